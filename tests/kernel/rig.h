/* SPDX-License-Identifier: MIT */
/* The VM core and the pager's core in one process, on virtual time, with seeded delays. */
#ifndef TESTS_KERNEL_RIG_H
#define TESTS_KERNEL_RIG_H

#include "kernel-sim/sim/pmap.h"
#include "pagerd/core/pager.h"
#include "tests/pagerd/memory_store.h"

#define RIG_SHARES 256

struct rig_options {
	uint64_t seed;
	uint64_t frames;
	const char *policy;	  /* the kernel's; NULL: two-hand */
	const char *pager_policy; /* NULL: the kernel chooses */
	enum cluster_mode cluster;
	unsigned cluster_pages;
	enum discard_mode discard;
	uint64_t deadline_ns; /* 0: 30 seconds */
	uint64_t delay_ns;    /* the usual most that any one step takes */
	uint64_t store_ns;    /* and what the store takes besides */
	uint64_t store_limit;
	bool inline_data;    /* the pager offers no windows */
	bool reads_store;    /* the kernel reads the store's file itself */
	bool knows_one_file; /* as a kernel whose hello has no last_file */
	bool has_helper;     /* which now and then stalls */
	bool verbose;	     /* print the logs and the messages */
};

/* The far end of one of the pager's connections. */
struct rig_link {
	struct rig *rig;
	struct pager_connection *connection;
	bool paused;

	/* A client's latest answer. */
	bool answered;
	int error;
	Pager__Capability handle;
	uint8_t key[OBJECT_KEY_MAX];
};

struct rig_task {
	struct list link;
	struct sim_task *sim;
	struct rig_link pager;
	uint64_t agent_due; /* 0: not yet drawn */
	uint64_t stalled_until;
};

struct rig {
	struct rig_options options;
	uint64_t now, random;
	uint64_t clock_step_ns; /* what passes whenever the VM reads the clock */
	/* Sees each message between the cores as it is sent. True swallows it. */
	bool (*intercept)(struct rig *rig, const Pager__Message *message);

	struct vm *vm;
	struct pager *pager; /* NULL while it is down */
	struct memory_store *store;
	struct list tasks;

	struct rig_link kernel;
	bool kernel_connected; /* as far as the kernel knows */
	struct list to_pager, to_kernel;
	struct list file_reads;
	bool has_file[VM_STORE_FILES];
	unsigned misplaced_percent; /* of those reads: they find what lies elsewhere */
	uint64_t vm_due, pager_due, store_due, helper_due;
	uint64_t helps;	      /* pages that the helper has compressed */
	uint64_t controls[8]; /* of the latest mappings */
	unsigned inits;
	bool store_is_idle;
	unsigned reruns;
	struct rig_share {
		void *address;
		size_t bytes;
		unsigned users;
	} shares[RIG_SHARES], *incoming_share;
};

/* rig.c */
PRINTF_LIKE(2) _Noreturn void rig_fail(const struct rig *rig, const char *format, ...);
struct rig *rig_new(const struct rig_options *options);
void rig_free(struct rig *rig);
uint64_t rig_random(struct rig *rig, uint64_t bound);
uint64_t rig_after_delay(struct rig *rig);
/* Says that the VM has had an event, and so is to run. */
void rig_poke(struct rig *rig);
/* Does the next thing that is due by the limit. If there is none, the limit is now: false. */
bool rig_step(struct rig *rig, uint64_t limit);
void rig_wait(struct rig *rig, uint64_t nanoseconds);
void rig_crash_pager(struct rig *rig);
void rig_start_pager(struct rig *rig);
/* Speaks for the pager. */
void rig_tell_kernel(struct rig *rig, const Pager__Message *message);
/* Starts a client's call, connecting if need be. link->answered tells when it is over. */
void rig_call_pager(struct rig_link *link, const Pager__Message *message);
void rig_hang_up(struct rig_link *link);
/* The user is whoever it is handed to; rig_unshare is for any further one. */
struct shared_memory rig_share(struct rig *rig, size_t bytes);
void rig_unshare(struct rig *rig, const void *address);
uint64_t rig_pager_counter(struct rig *rig, const char *name);

/* file.c: the kernel's reads of the store's file. */
bool rig_file_read(void *host, uint64_t id, unsigned file, uint64_t position, size_t bytes);
void rig_file_close(void *host, unsigned file);
uint64_t rig_file_due(const struct rig *rig);
void rig_file_step(struct rig *rig);

/* client.c: what libclient does. Requests to the kernel end with sim->has_reply. */
struct rig_task *rig_task_new(struct rig *rig, bool huge_frames);
void rig_task_free(struct rig_task *task);
void rig_start_create(struct rig_task *task, const char *name, uint64_t pages);
/* Fills in the address, and returns the bitmap, which lasts until rig_unshare of its header. */
struct bitmap rig_start_map(struct rig_task *task, Pager__VmMap *map);
void rig_start_request(struct rig_task *task, Pager__VmRequest__Kind kind, uint32_t mapping,
		       uint64_t page, uint64_t count, int advice);
/* These wait, and return 0 or an errno value. */
int rig_await_pager(struct rig_link *link);
int rig_await_kernel(struct rig_task *task);
/* Applies settings that are separated by spaces. */
void rig_tune(struct rig *rig, const char *settings);

#endif
