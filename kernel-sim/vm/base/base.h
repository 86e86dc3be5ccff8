/* SPDX-License-Identifier: MIT */
/* What every folder needs: the clock, a task's tables and messages, and the budget. */
#ifndef KERNEL_SIM_VM_BASE_BASE_H
#define KERNEL_SIM_VM_BASE_BASE_H

#include "common/alloc.h"
#include "common/invariant.h"
#include "kernel-sim/vm/base/state.h"

#define ACCESS_READ ((unsigned)PAGER__ACCESS__ACCESS_READ)
#define ACCESS_WRITE ((unsigned)PAGER__ACCESS__ACCESS_WRITE)
#define ACCESS_ALL ((unsigned)PAGER__ACCESS__ACCESS_ALL)

/* With more tasks than this, frames get smaller. */
#define FEW_TASKS 4u

enum traffic {
	TRAFFIC_DEMAND,
	TRAFFIC_PREFETCH,
	TRAFFIC_OUT,
};

static inline unsigned in_chunk(uint64_t page)
{
	return page % CHUNK_PAGES;
}

static inline uint64_t chunk_start(uint64_t page)
{
	return page - in_chunk(page);
}

/* Whether the pager takes requests and writes for it now. */
static inline bool object_ready(const struct object *object)
{
	return object->announced && object->attributes.ready && !object->error;
}

/* Whether so many pages are handled as a few single ones, rather than as a stream's. */
static inline bool is_small(uint64_t pages)
{
	return pages <= SMALL_CLUSTER_PAGES;
}

void vm_read_clock(struct vm *vm);
void vm_wake_by(struct vm *vm, uint64_t time);
/* Whether that time has come. If not, the VM will run when it does. */
bool vm_is_due(struct vm *vm, uint64_t time);
PRINTF_LIKE(2) void vm_log(struct vm *vm, const char *format, ...);
/* Why a wait has come to nothing. task may be NULL. */
const char *vm_trouble(const struct vm *vm, const struct task *task);

struct object *task_object_at(const struct task *task, uint64_t address);
/* A task has one request open at a time. False: it has been refused for that. */
bool task_begin_call(struct task *task, uint64_t id);
void task_answer(struct task *task, const Pager__Message *message);
void task_reply(struct task *task, uint64_t id, int error, const char *reason);
void task_notice(const struct task *task, const char *text);
void task_kill(struct task *task, const char *reason);

#define for_each_object(item, task)                                                             \
	for (uint64_t item##_key = 0, item##_once = 1; item##_once; item##_once = 0)            \
		for (struct object * item; (item = radix_next(&(task)->mappings, &item##_key)); \
		     item##_key++)

/* Rule V1. A change of usage may be negative, as the sums wrap. */
void budget_charge(struct task *task, struct usage change);
void budget_set_stuck(struct task *task, bool stuck);
/* Brings the budget into line with what was asked for, and with what stopped tasks hold. */
void budget_fit(struct vm *vm);
/* The budget, less what cannot be paged; at least half of it. */
uint64_t budget_pageable(const struct vm *vm);
/* The budget, and beyond it twins, and whatever cannot be paged and does not fit in half of it. */
uint64_t budget_limit(const struct vm *vm);
/* The most that the pool may take of it. */
uint64_t budget_pool_limit(const struct vm *vm);
/* The most that windows can be charged. */
uint64_t budget_window_limit(const struct vm *vm);
uint64_t budget_available(const struct vm *vm);
/* The most that one page-in may bring. */
unsigned budget_largest_frame(const struct vm *vm);
/* The most that a victim and its neighbours may come to. */
unsigned budget_cluster_pages(const struct vm *vm);
/* Room for a new frame, or -EAGAIN, and the scanner has been told. 1: it is one of the spares. */
int budget_grant(struct task *task, unsigned count, enum traffic traffic);
/* Whether there is room for so many more pages. If not, the scanner has been told. */
bool budget_has_room(struct vm *vm, unsigned count);
/* The same for a fork of the object. Room is far cheaper to make before than after. */
bool budget_has_room_for_fork(const struct object *object);
void budget_note_scattered_fault(struct vm *vm);
/* Whether time goes on faults of a few pages, and not on streams of large frames. */
bool budget_is_scattered(const struct vm *vm);
bool budget_has_room_for_spare(const struct task *task);
void budget_trim_spare(struct task *task);
/* V10: whether there would be no room to copy every twin, and so many more pages. */
bool budget_needs_guard(const struct vm *vm, uint64_t more);
bool budget_can_evict_twins(const struct vm *vm, unsigned count);
bool budget_is_overdrawn(const struct vm *vm);
/* Frees spares until so many pages fit, and returns whether they do. */
bool budget_make_room(struct vm *vm, unsigned count);

#endif
