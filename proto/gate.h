/* SPDX-License-Identifier: MIT */
/*
 * The gate: memory that a task's agent shares with the kernel, so that no order
 * undoes a change that the program has made to its own mappings.
 *
 * Linux holds a thread that calls madvise, munmap or mremap on managed memory
 * until its event is read from the userfaultfd, and no longer. Orders given
 * before then may still be on their way. So the kernel reads only inside the
 * gate, and lists the changes there until it has caught up with them; and the
 * agent moves pages only inside the gate, going by that list.
 *
 * The kernel never waits for the gate, and trusts nothing in it.
 */
#ifndef PROTO_GATE_H
#define PROTO_GATE_H

#include "proto/protocol.h"

#include <stdatomic.h>

#define GATE_CHANGES_MAX (1u << 18)
/* An agent that takes longer over its call is asleep in another event, not merely preempted. */
#define GATE_OWN_CALL_NS (100 * NS_PER_MS)

enum change_kind {
	CHANGE_REMOVE, /* MADV_DONTNEED or MADV_FREE, which Linux is about to carry out */
	CHANGE_UNMAP,
	CHANGE_MOVE,
};

/* Addresses. */
struct change {
	uint64_t start, end, to;
	uint32_t kind;
	uint32_t is_measured; /* by the agent, if it is a move: rule A10 */
};

/* A call of the agent's that raises events, as the program's do. Rule A8. */
struct own_call {
	_Atomic uint64_t start, end;
	uint32_t kind;
	_Atomic uint32_t was_cut, is_over;
	_Atomic uint64_t heard_at;    /* of its latest event, or 0 */
	uint8_t awaited[CHUNK_PAGES]; /* the pages for which no event has come yet */
};

struct gate {
	_Atomic uint32_t holder;
	_Atomic uint32_t kernel_waits, agent_waits;
	_Atomic uint32_t agent_tid;  /* the thread that carries out orders */
	_Atomic uint32_t first, end; /* of the changes that are listed */
	struct own_call own;
	struct change changes[GATE_CHANGES_MAX];
};

/* The agent's side. */

/* False after a short wait in vain. */
bool gate_enter(struct gate *gate);
void gate_leave(struct gate *gate);

/* From outside: a change whose call has returned is being read, is listed, or is dealt with. */
bool gate_is_being_read(const struct gate *gate); /* still, after a moment */
bool gate_has_changes(const struct gate *gate);

/* Announces a call on one chunk at most. Its end is told from outside. */
void gate_expect(struct gate *gate, enum change_kind kind, uint64_t start, size_t bytes);
void gate_call_is_over(struct gate *gate);

/* From any thread, after an mprotect. It only saves the kernel a wait. */
void gate_note_cut(struct gate *gate, uint64_t start, uint64_t end);

/* The first listed move that is yet to be measured, or NULL. */
struct change *gate_unmeasured_move(struct gate *gate);
/* Where its source ends, if the unmappings that follow it are those of a call that shrank it. */
uint64_t gate_end_if_shrunk(const struct gate *gate, const struct change *move);

/* Where the page that was at start now belongs, or 0. *bytes is cut to those that go with it. */
uint64_t gate_follow(const struct gate *gate, uint64_t start, size_t *bytes);

/* Whether a listed change, after the first few, has moved something to start. *bytes as above. */
bool gate_is_target(const struct gate *gate, unsigned skipped, uint64_t start, size_t *bytes);

/* The kernel's side. */

/*
 * Also fails, for a while, between an event of the agent's own call and the end of that call.
 * With `insist`, a failure keeps the agent from entering again before the kernel has.
 */
bool gate_try(struct gate *gate, bool insist);
void gate_release(struct gate *gate);

/* If so, read one message only: the next must wait for the gate again. */
bool gate_has_own_call(const struct gate *gate);

/* Takes an event that tells of the rest of the agent's call, whose mapping has been cut. */
bool gate_take_repeat(struct gate *gate, const struct change *event);

/*
 * Cuts the next part that is the program's doing off any other event. False: none is left.
 * Events do not name their thread, so the first for a page is taken as the agent's.
 */
bool gate_sift(struct gate *gate, struct change *event, struct change *part);

/* The kernel keeps count by itself: `listed` are there already. */
void gate_list(struct gate *gate, uint32_t listed, struct change change);
void gate_strike_first(struct gate *gate);

#endif
