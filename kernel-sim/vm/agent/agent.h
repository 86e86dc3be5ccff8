/* SPDX-License-Identifier: MIT */
/*
 * Orders to a task's agent. They are sent at the end of the run, and carried out in turn. V2: a
 * frame has at most one, and is busy until it is answered.
 */
#ifndef KERNEL_SIM_VM_AGENT_AGENT_H
#define KERNEL_SIM_VM_AGENT_AGENT_H

#include "kernel-sim/vm/copies/copies.h"

enum fill_flags {
	FILL_PREFETCH = 1, /* no thread waits for it */
	FILL_PARKED = 2,
	FILL_SPARE = 4,	   /* one of the task's spares is set aside for it */
	FILL_ANYTHING = 8, /* the spare's old bytes will do */
};

enum drop_kind {
	DROP_SAVED,   /* the pager holds just what it does */
	DROP_UNSAVED, /* the pager has flushed it, or lost the object */
	DROP_GARBAGE, /* the program has given it up */
	DROP_CLAIMED, /* the same, by a mark: the claim is released afterwards */
};

/* -EBUSY: the pages cannot be taken or read now. The slot is released afterwards. */
typedef void agent_has_read(struct frame *frame, unsigned slot, int error);

/*
 * Fills an absent frame with data, or with zeros if there is no slot. The slot is the frame's to
 * release. Data that lies elsewhere is copied there only if the agent must do the work.
 */
void agent_fill(struct frame *frame, const uint8_t *data, unsigned slot, unsigned flags);
/* Makes one huge frame of a chunk's idle frames, and of zeros for the rest. */
struct frame *agent_join(struct chunk *chunk, unsigned flags);
void agent_park(struct frame *frame);
/* The agent wakes the threads that wait for it. Only a job needs a prompt answer. */
void agent_unpark(struct frame *frame, bool is_urgent);
void agent_protect(struct frame *frame);
/* Lets the program write again, unless a lock, a copy or a fork forbids it. Returns whether it did.
 */
bool agent_unprotect(struct frame *frame);
/* V10: write-protects what a fork shares. No page may be entered until that is answered. */
void agent_guard(struct object *object);
/* Learns which twins the program has copied unseen, and may protect them first. */
void agent_survey(struct object *object, bool guards);
/* Lets the program write to a frame with twins, and makes the task's own copy of those. */
void agent_unshare(struct frame *frame);
void agent_read(struct frame *frame, unsigned slot, bool park_first, agent_has_read *then);
void agent_drop(struct frame *frame, enum drop_kind kind);
/* A4: frees a mapped frame if the program has dropped all of its pages. */
void agent_vacate(struct frame *frame);
/* Touching the page raises SIGBUS until it is mended. */
void agent_break(struct frame *frame, const char *reason);
void agent_mend(struct frame *frame);
/* These two are for addresses in no object. *is_done, unless NULL, is set afterwards. */
void agent_break_address(struct task *task, uint64_t address, const char *reason);
void agent_disown(struct task *task, uint64_t address, uint64_t bytes, bool *is_done);

/* Work on a range waits then: an order for each frame would take memory when none is left. */
bool agent_has_backlog(const struct task *task);
void agent_send(struct task *task);
void agent_forget(struct task *task);

static inline bool frame_needs_protection(const struct frame *frame)
{
	return (frame->lock & ACCESS_WRITE) || frame_copies(frame);
}

#endif
