/* SPDX-License-Identifier: MIT */
/* For tests of behaviour: one rig, with calls that wait, and a record of the kernel's transfers. */
#ifndef TESTS_KERNEL_SCENE_H
#define TESTS_KERNEL_SCENE_H

#include "libclient/pagerclient.h"
#include "tests/kernel/rig.h"
#include "tests/support/suite.h"

/* A mapped object. Every access checks its bytes. */
struct area {
	struct rig_task *task;
	uint32_t mapping;
	uint64_t pages;
	uint32_t *versions;
	struct bitmap bitmap;
};

extern struct scene {
	struct rig *rig;
	struct area areas[8];
	unsigned area_count;
	/* As "2+3,8+1 20+1 ": a space ends a message, and a cluster is page+count. */
	char writes[4096], reads[4096];
	bool (*intercept)(const Pager__Message *message);
} scene;

struct rig *scene_open(struct rig_options options);
/* A teardown for each test. */
void scene_close(void);
TCase *scene_case(Suite *suite, const char *name);
uint64_t counter(const char *name);
/* Long enough for all that is under way, if no rate holds it back. */
void settle(void);

/* With task NULL, in a new one. */
struct area *area_new(struct rig_task *task, uint64_t pages, bool file_cache);
struct area *area_named(const char *name, uint64_t pages);
struct area *area_copy(struct area *source);
/* False if the task's thread must wait. */
bool area_try(struct area *area, uint64_t page, bool write);
void area_touch(struct area *area, uint64_t page, bool write);
void area_sweep(struct area *area, uint64_t page, uint64_t count, bool write);
void area_advise(struct area *area, uint64_t page, uint64_t count, int advice);
void area_discard(struct area *area, uint64_t page, uint64_t count);
bool area_has(const struct area *area, uint64_t page);
bool area_is_parked(const struct area *area, uint64_t page);
uint64_t area_resident_below(const struct area *area, uint64_t end);
uint64_t area_resident(const struct area *area);
/* Has the scanner take so many pages, at most half of the memory with what is free. */
void reclaim(uint64_t pages);
/* Fills the area, and pushes all of it out to the store. */
void area_store(struct area *area);

#endif
