/* SPDX-License-Identifier: MIT */
/* How pages leave: written to the pager, pushed to a copy, or dropped as garbage. */
#ifndef KERNEL_SIM_VM_PAGEOUT_PAGEOUT_H
#define KERNEL_SIM_VM_PAGEOUT_PAGEOUT_H

#include "kernel-sim/vm/memory/memory.h"

/*
 * Has an idle frame read, pushes it to the copies that wait for it and, unless the laundry is NONE,
 * writes its changed pages. False: not now.
 */
bool launder(struct frame *frame, enum laundry laundry);
bool launder_possible(const struct frame *frame);
/* Launders an idle victim with its neighbours, and drops it. False: not now. */
bool launder_evict(struct frame *victim);
/* Keeps a victim that is wanted again, though its write goes on. False: it leaves anyway. */
bool launder_reprieve(struct frame *victim);
/* Starts the pushes that a range of a copy waits for. True when there are none. */
bool launder_for_copy(struct object *copy, struct extent extent);
/* The frame's part of the extent, once that is idle and no copy waits for it; or NULL. */
struct frame *launder_isolate(struct frame *frame, struct extent extent);

/* Sends the pool's oldest pages to the pager, if it is over its target. */
void writeback_trim(struct vm *vm);
/*
 * Writes the pool's dirty pages, of the chunks from *cursor on. True when none is left or, with
 * `empties`, no page at all.
 */
bool writeback_range(struct object *object, uint64_t *cursor, uint64_t end, enum laundry laundry,
		     bool empties);

/* Drops an idle frame's marked pages, and returns how many. The frame may be split. */
unsigned discard_marked(struct frame *frame, bool flushed);
/* Drops an isolated frame, marked or not. */
void discard_frame(struct frame *frame);
/* The same, but only when memory is wanted, and not if the program touches it first. */
void discard_when_wanted(struct frame *frame);
/*
 * Loses what the pager holds from *cursor on, and has `lose` take each frame there, once it is
 * isolated. False: it must be called again.
 */
bool discard_range(struct object *object, uint64_t *cursor, uint64_t end,
		   void (*lose)(struct frame *frame));

/* Queues the task's buffer, full or not. */
void writes_flush(struct task *task);
/* Sends queued writes, as many as maxpgio and async_request_size allow. */
void writes_run(struct vm *vm);
/* Returns whether the id was a write's. */
bool write_answered(struct vm *vm, uint64_t id, int error, const char *reason);
/* V3: what was not acknowledged is still in its frames, dirty, and will be written again. */
void writes_fail_all(struct vm *vm);
/* A store that has not been tried for some time is taken to be well again. */
void writes_forgive(struct vm *vm);

#endif
