/* SPDX-License-Identifier: MIT */
/* The page table, a frame's states and queues, and what is known of its contents. */
#ifndef KERNEL_SIM_VM_MEMORY_MEMORY_H
#define KERNEL_SIM_VM_MEMORY_MEMORY_H

#include "kernel-sim/vm/base/base.h"

static inline uint64_t frame_end(const struct frame *frame)
{
	return frame->page + frame->count;
}

/* A1. A transfer lets go in a moment; a buffer that is registered does not. */
static inline bool frame_stays_pinned(const struct frame *frame)
{
	return frame->pinned && frame->refused_again;
}

static inline struct extent frame_extent(const struct frame *frame)
{
	return (struct extent){ frame->page, frame_end(frame) };
}

/* For an extent within one chunk. */
static inline struct pageset extent_pages(struct extent extent)
{
	INVARIANT(extent.end - extent.page <= CHUNK_PAGES - in_chunk(extent.page));
	return pageset_range(in_chunk(extent.page), (unsigned)(extent.end - extent.page));
}

static inline struct extent chunk_extent(const struct chunk *chunk, unsigned first, unsigned count)
{
	return (struct extent){ chunk->first + first, chunk->first + first + count };
}

#define STATES_MAPPED (1u << FRAME_MAPPING | 1u << FRAME_MAPPED)
#define STATES_PARKED (1u << FRAME_PARKING | 1u << FRAME_PARKED | 1u << FRAME_CLEAN)
#define STATES_BROKEN (1u << FRAME_BREAKING | 1u << FRAME_BROKEN)
#define STATES_BUSY \
	(1u << FRAME_MAPPING | 1u << FRAME_PARKING | 1u << FRAME_DROPPING | 1u << FRAME_BREAKING)

#define frame_pages(frame) extent_pages(frame_extent(frame))
#define frame_in(frame, states) (((states) >> (frame)->state & 1) != 0)
#define frame_mapped(frame) frame_in(frame, STATES_MAPPED)
#define frame_parked(frame) frame_in(frame, STATES_PARKED)
#define frame_filled(frame) frame_in(frame, STATES_MAPPED | STATES_PARKED)
#define frame_busy(frame) frame_in(frame, STATES_BUSY)
/* V2: only an idle frame may be split, laundered or dropped. */
#define frame_idle(frame) (frame_filled(frame) && !frame_busy(frame) && !(frame)->writing)
#define frame_leaving(frame) ((frame)->laundry == LAUNDRY_EVICT || (frame)->state == FRAME_DROPPING)
#define frame_room(frame) ((frame)->state == FRAME_CLEANING ? 0u : (frame)->count)
/* A policy, the kernel's or the pager's, has been told of it. */
#define frame_judged(frame) ((frame)->queue == QUEUE_ACTIVE || (frame)->queue == QUEUE_INACTIVE)
#define object_domain(object) ((object)->file_cache ? &(object)->vm->cache : &(object)->vm->heap)
#define queue_oldest(domain, kind) list_first(&(domain)->queues[kind].frames, struct frame, link)

/*
 * A soft fault costs about as much as bringing a small frame back, so those are left mapped, and
 * judged by how soon they returned. The papers' modes and the two hands sample every frame.
 */
static inline bool frame_is_sampled(const struct frame *frame)
{
	const struct vm_config *config = &frame->object->vm->config;

	return !is_small(frame->count) || !config->policy || config->cluster != CLUSTER_AUTO;
}

/* Frees every frame, whatever its state: the agent has gone, or has done with them. */
void memory_close(struct object *object);

struct chunk *chunk_find(const struct object *object, uint64_t page);
struct chunk *chunk_get(struct object *object, uint64_t page);
struct chunk *chunk_next(const struct object *object, uint64_t page, uint64_t end);
/* The same, but of an object that began with contents every chunk counts. */
struct chunk *chunk_next_backed(struct object *object, uint64_t page, uint64_t end);
/* The part of an extent that lies in the chunk, and in its object. */
struct extent chunk_clip(const struct chunk *chunk, struct extent extent);
struct frame *frame_at(const struct object *object, uint64_t page);
struct frame *frame_next(const struct object *object, uint64_t page, uint64_t end);

#define EVERY_PAGE ((struct extent){ 0, UINT64_MAX })

#define for_each_chunk(chunk, object, from, end)                         \
	for (struct chunk *chunk = chunk_next(object, from, end); chunk; \
	     chunk = chunk_next(object, chunk->first + CHUNK_PAGES, end))

/* The body may free or trim its frame. */
#define for_each_frame(item, object, from, end)                                          \
	for (uint64_t item##_at = (from), item##_once = 1; item##_once; item##_once = 0) \
		for (struct frame * item; (item = frame_next(object, item##_at, end)) && \
					  (item##_at = frame_end(item));)

struct frame *frame_new(struct object *object, uint64_t page, unsigned count);
void frame_free(struct frame *frame);
/* The one way to change its state. */
void frame_become(struct frame *frame, enum frame_state state);
/* Splits off what lies outside the range, and returns the rest. */
struct frame *frame_trim(struct frame *frame, uint64_t page, uint64_t end);
void frame_set_laundry(struct frame *frame, enum laundry laundry);
void frame_set_wired(struct frame *frame, bool wired);
void frame_set_pinned(struct frame *frame, bool pinned);

/* How many of its pages another task has too. Storing to those copies them, as does moving them. */
unsigned twins_in(const struct frame *frame);
/* These pages of the frame are the task's own by now, or about to be. */
void twins_part(struct frame *frame, struct pageset pages);
void twins_end(struct frame *frame);
/* Forgets the forks of which nothing is left but this object. */
void twins_prune(struct object *object);
/* Before a fork, which will share every frame that is filled and not wired. */
void twins_prepare(struct object *object);
/* What a child is to share of a chunk; may be NULL. The heir takes it once it has the frames. */
struct kin *twins_bequeath(const struct chunk *chunk);
void twins_inherit(struct chunk *heir, const struct kin *kin);
void twins_free(struct kin *kin);

void domain_open(struct domain *domain, const struct vm_config *config);
void queue_move(struct frame *frame, enum queue_kind kind);
/* For a frame that has been filled or unwired. */
void queue_admit(struct frame *frame);
void queue_touch(struct frame *frame);
/* To the end of its queue, with no word to the policy. */
void queue_rotate(struct frame *frame);
/* Makes it the next victim. */
void queue_hasten(struct frame *frame);
/* Judges the oldest young frames, until the rest are their share of memory or only `kept` is left.
 */
void queue_age(struct domain *domain, const struct frame *kept);
/* Has the scanner look for garbage among the chunk's frames. */
void queue_marked(struct chunk *chunk);
/* Says whose policy follows the object's frames, and tells it of them afresh. */
void queue_delegate(struct object *object, bool to_pager);

/* Each chunk has an aligned block of so many pages, where read-ahead takes its measurements. */
#define CONTROL_PAGES 16u
bool history_is_control(uint64_t page);
void history_note_eviction(const struct frame *frame);
/* How many pages have been evicted since this one was. UINT64_MAX: it never was. */
uint64_t history_distance(const struct chunk *chunk, uint64_t page);

struct page_hash page_hash(const struct vm *vm, const void *page);
/* Says what the pager holds, in an array from malloc. NULL: zeros. */
void frame_set_hashes(struct frame *frame, struct page_hash *hashes);
/* Returns the pages that differ from the pager's, and takes them as saved. */
struct pageset frame_take_changes(struct frame *frame, const uint8_t *data);
bool frame_is_known_dirty(const struct frame *frame);
void frame_mark_dirty(struct frame *frame, struct pageset pages);

#endif
