/* SPDX-License-Identifier: MIT */
/* A frame's life, and the counts that follow from it. docs/architecture.md has the diagram. */
#include "kernel-sim/vm/memory/private.h"

#define TO(state) (1u << FRAME_##state)

static const unsigned legal_moves[] = {
	/* The kernel may enter a few pages by itself, and a forked child has its frames already. */
	[FRAME_ABSENT] = TO(MAPPING) | TO(MAPPED) | TO(PARKING) | TO(PARKED) | TO(BREAKING) |
			 TO(CLEANING) | TO(FREE),
	[FRAME_MAPPING] = TO(MAPPED),
	/* It is freed as it is when it joins a huge frame, or the program has unmapped it. */
	[FRAME_MAPPED] = TO(MAPPING) | TO(PARKING) | TO(DROPPING) | TO(FREE),
	/* A1: the agent refuses to park what Linux is using. */
	[FRAME_PARKING] = TO(PARKED) | TO(MAPPED),
	[FRAME_PARKED] = TO(MAPPING) | TO(PARKING) | TO(CLEAN) | TO(DROPPING) | TO(FREE),
	/* V3: a write that fails leaves it dirty. */
	[FRAME_CLEAN] = TO(MAPPING) | TO(PARKING) | TO(PARKED) | TO(DROPPING) | TO(FREE),
	/* A wired frame is filled again. */
	[FRAME_DROPPING] = TO(ABSENT) | TO(FREE),
	[FRAME_CLEANING] = TO(FREE),
	[FRAME_BREAKING] = TO(BROKEN),
	[FRAME_BROKEN] = TO(BREAKING) | TO(DROPPING),
	[FRAME_FREE] = 0,
};

/* Each change of a frame is bracketed by these, so that no count can drift from what it counts. */
static void count(const struct frame *frame, uint64_t sign)
{
	struct object *object = frame->object;
	uint64_t pages = sign * frame_room(frame);

	object->resident += pages;
	object_domain(object)->resident += pages;
	object->busy += sign * frame_busy(frame);
	object->cleaning += sign * (frame->laundry < LAUNDRY_CLEAN);
	object->vm->cleaning_pages += sign * frame->count - pages;
	object->vm->wired += pages * frame->wired;
	budget_charge(object->task, (struct usage){ .resident = pages,
						    .leaving = pages * frame_leaving(frame),
						    .pinned = pages * frame->pinned,
						    .forked = pages * frame->forked });
}

#define count_in(frame) count(frame, 1)
#define count_out(frame) count(frame, UINT64_MAX)

void frame_become(struct frame *frame, enum frame_state state)
{
	INVARIANT(legal_moves[frame->state] & 1u << state);
	/* V3 */
	INVARIANT(!frame->writing || (state != FRAME_DROPPING && state != FRAME_FREE));
	/* The agent can move a page only by making it the task's own. */
	if (!frame_mapped(frame) || !(STATES_MAPPED >> state & 1))
		twins_end(frame);
	count_out(frame);
	frame->state = (uint8_t)state;
	count_in(frame);
}

void frame_set_laundry(struct frame *frame, enum laundry laundry)
{
	count_out(frame);
	frame->laundry = (uint8_t)laundry;
	count_in(frame);
}

void frame_set_wired(struct frame *frame, bool wired)
{
	twins_end(frame);
	count_out(frame);
	frame->wired = wired;
	frame->pinned = false;
	count_in(frame);
}

void frame_set_pinned(struct frame *frame, bool pinned)
{
	count_out(frame);
	frame->pinned = pinned;
	count_in(frame);
}

void frame_set_forked(struct frame *frame, bool forked)
{
	if (frame->forked == forked)
		return;
	count_out(frame);
	frame->forked = forked;
	count_in(frame);
}

struct frame *frame_new(struct object *object, uint64_t page, unsigned pages)
{
	struct frame *frame = xcalloc(1, sizeof(*frame));

	INVARIANT(pages && in_chunk(page) + pages <= CHUNK_PAGES && page + pages <= object->pages);
	INVARIANT(!frame_next(object, page, page + pages));
	list_init(&frame->link);
	frame->object = object;
	frame->page = page;
	frame->count = (uint16_t)pages;
	frame->laundry = LAUNDRY_NONE;
	table_point(frame, frame);
	object->frame_count++;
	count_in(frame);
	return frame;
}

void frame_destroy(struct frame *frame)
{
	twins_end(frame);
	queue_move(frame, QUEUE_NONE);
	count_out(frame);
	table_point(frame, NULL);
	frame->object->frame_count--;
	free(frame->hashes);
	free(frame);
}

void frame_free(struct frame *frame)
{
	frame_become(frame, FRAME_FREE);
	frame_destroy(frame);
}

/* Returns the part from page on. */
static struct frame *split(struct frame *frame, uint64_t page)
{
	struct frame *tail = xcalloc(1, sizeof(*tail));
	uint16_t kept = (uint16_t)(page - frame->page);
	bool was_whole = frame->count == CHUNK_PAGES;

	/* V2 */
	INVARIANT(frame_idle(frame) || frame->state == FRAME_ABSENT);
	INVARIANT(frame->laundry == LAUNDRY_NONE && kept < frame->count);
	memcpy(tail, frame, sizeof(*tail));
	tail->page = page;
	tail->count = (uint16_t)(frame->count - kept);
	frame->count = kept;
	if (frame->hashes) {
		tail->hashes = xreallocarray(NULL, tail->count, sizeof(*tail->hashes));
		memcpy(tail->hashes, frame->hashes + kept, tail->count * sizeof(*tail->hashes));
		frame->hashes = xreallocarray(frame->hashes, kept, sizeof(*frame->hashes));
	}
	if (was_whole)
		table_point(frame, frame);
	table_point(tail, tail);
	tail->object->frame_count++;
	queue_split(frame, tail);
	return tail;
}

struct frame *frame_trim(struct frame *frame, uint64_t page, uint64_t end)
{
	if (page > frame->page)
		frame = split(frame, page);
	if (end < frame_end(frame))
		split(frame, end);
	return frame;
}
