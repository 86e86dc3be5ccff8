/* SPDX-License-Identifier: MIT */
/* Both daemons in a folder of their own, and clients in processes of their own. */
#ifndef TESTS_FAULTS_RIG_H
#define TESTS_FAULTS_RIG_H

#include "common/base.h"
#include "libclient/pagerclient.h"
#include "proto/channel.h"
#include "proto/rundir.h"
#include "tests/faults/churn.h"
#include "tests/support/daemons.h"
#include "tests/support/suite.h"

#include <setjmp.h>
#include <signal.h>
#include <unistd.h>

#define MIB ((size_t)1 << 20)
#define TEST_SECONDS 120

struct rig {
	const char *dir;
	char store[PATH_MAX]; /* may be set before rig_start */
	const char *pagerd_options;
	pid_t pagerd, kernel;
	bool follows_changes; /* heaps are made as the shim makes its own */
};

extern struct rig rig;

void rig_start(const char *pagerd_options, const char *kernel_options);
void rig_start_pagerd(void);

/* Both daemons must still be there, and end cleanly. */
void rig_stop(void);

/* A client's connection, after the handshake. */
void rig_dial(struct channel *channel, const char *socket);

/* The daemon gives this error and hangs up. Closes fd. */
void expect_refusal(int fd, int error);

uint64_t kernel_counter(const char *name);
size_t objects_in_pager(void);

/* A figure in KiB from /proc/PID/status, as bytes. */
uint64_t process_bytes(pid_t pid, const char *field);
size_t descriptor_count(pid_t pid);

/* Returns once every thread of the child has stopped. */
void suspend(pid_t pid);

void sleep_before(uint64_t deadline, const char *awaited);

#define wait_for(condition)                                                     \
	for (uint64_t deadline = monotonic_ns() + 60 * NS_PER_S; !(condition);) \
	sleep_before(deadline, #condition)

/* What is written to stderr from begin to end, by processes started meanwhile too. */
int capture_begin(void);
void capture_end(void);

/* Whether the capture matches the extended regular expression, in any case. */
bool captured(int capture, const char *pattern);

/* An object on a task of its own. */
struct heap {
	pager_task *task;
	pager_object *object;
	uint8_t *base;
	size_t bytes;
};

struct heap heap_create(const char *name, size_t bytes);
struct heap heap_open(const char *name);
void heap_fill(const struct heap *heap, uint64_t stamp);
void heap_verify(const struct heap *heap, uint64_t stamp);

/* Flips a bit wherever the store's files hold that page with stamp 1. */
void damage_page_5(void);

/* Fills and verifies a new heap, and ends its task. */
void work_through(size_t bytes);

struct child {
	pid_t pid;
	int socket, capture;
};

struct child child_start(void (*run)(void));

/* The child calls checkpoint, which returns once the test has awaited and resumed it. */
void checkpoint(void);
void child_await(const struct child *child);
void child_resume(const struct child *child);

/* From now on SIGBUS jumps to after_sigbus. */
extern sigjmp_buf after_sigbus;
void survive_sigbus(void);

bool child_is_running(const struct child *child);
void child_expect_success(const struct child *child);

/* The child dies of SIGBUS, after a line that matches the pattern. */
void child_expect_sigbus(const struct child *child, const char *pattern);

struct churner {
	struct child child;
	struct churn *churn;
};

struct churner churner_start(uint64_t seed, uint64_t pages);

/* Waits until it has taken that many more steps. */
void churner_advance(const struct churner *churner, uint64_t steps);
void churner_finish(const struct churner *churner);

#endif
