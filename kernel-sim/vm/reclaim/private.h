/* SPDX-License-Identifier: MIT */
/* What this folder's files share. */
#ifndef KERNEL_SIM_VM_RECLAIM_PRIVATE_H
#define KERNEL_SIM_VM_RECLAIM_PRIVATE_H

#include "kernel-sim/vm/agent/agent.h"
#include "kernel-sim/vm/backing/backing.h"
#include "kernel-sim/vm/pageout/pageout.h"
#include "kernel-sim/vm/reclaim/reclaim.h"

struct scanner {
	int64_t pages_left, cpu_left; /* until the next wake-up */
	uint64_t po_share, scanned_this_lap;
	bool freed_this_lap;
	bool awaits_preflush;
	uint64_t fruitless_at; /* 1 more than the pages flushed, at the latest small write */
	uint64_t collect_at, surveyed_at;
	uint64_t streamed, paced_at; /* as they were when last looked at */
	uint64_t pace;		     /* pages that large frames have taken lately */
	uint64_t pinned;	     /* pages, at the latest retry */
	uint64_t relief;	     /* by which the thresholds are lowered */
};

struct scheduler {
	uint64_t ticked_at;
	uint64_t avefree;
	uint64_t evicted, transfers, granted; /* as they were when last looked at */
	uint64_t changed_at, rest_until, rest;
};

void scheduler_run(struct vm *vm);

/* Moves the front hand as far as page-ins have paid for. */
void victims_sample(struct vm *vm, struct domain *domain);
/* Takes the next victim off its queue. *scanned grows by the pages looked at. */
struct frame *victims_take(struct vm *vm, struct domain *domain, uint64_t *scanned);
/* NULL with *wait: the pager's answer is due any moment. NULL without: choose without it. */
struct frame *nominees_take(struct object *object, bool *wait);

/* Has them surveyed now and then, and write-protected once memory is short. */
void twins_watch(struct vm *vm);
/* Whether the scanner should leave them for now. */
bool twins_are_spared(const struct vm *vm);
/* False while a task that may share them could not give them up too. */
bool twins_can_leave(const struct object *object);
/* Makes the next victims of what other tasks may share with this part of an object. */
void twins_hasten(const struct object *object, struct extent extent);

/* Reads the marks that programs have made since the last time. */
void garbage_collect(struct vm *vm, bool under_pressure);
/* Drops marked frames, and returns how many pages that was. */
uint64_t garbage_reclaim(struct vm *vm, uint64_t wanted);

#endif
