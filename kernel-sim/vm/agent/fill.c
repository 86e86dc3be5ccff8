/* SPDX-License-Identifier: MIT */
/* Giving a frame its contents. */
#include "kernel-sim/vm/agent/private.h"

/* Up to this many pages, entering them ourselves beats waking the agent. */
#define DIRECT_PAGES_MAX 16u
/* For a thread that waits it pays for longer, as the agent may be busy with huge frames. */
#define AWAITED_PAGES_MAX 64u

/* Never written. */
static uint8_t zeros[AWAITED_PAGES_MAX * PAGE_BYTES];

/* Hashing waits until now, so that the thread does not wait for it. */
static void admit(struct frame *frame, const uint8_t *data)
{
	if (data && !frame->hashes)
		frame_take_changes(frame, data);
	queue_admit(frame);
}

static uint64_t new_pages(const struct order *order)
{
	return order->message.spare ? 0 : order->message.count;
}

static void filled(struct task *task, const struct order *order, int error)
{
	struct frame *frame = order->frame;

	(void)error;
	frame_become(frame, frame_mapped(frame) ? FRAME_MAPPED : FRAME_PARKED);
	if (frame_parked(frame) && !frame_is_known_dirty(frame))
		frame_become(frame, FRAME_CLEAN);
	budget_charge(task, (struct usage){ .trimming = -order->joined_pages,
					    .arriving = -new_pages(order) });
	admit(frame, order->slot == NO_SLOT ? NULL : slot_data(task->window, order->slot));
}

static bool should_enter(const struct frame *frame, bool is_awaited)
{
	const struct task *task = frame->object->task;

	/* Only the agent goes by the gate (A3), and waits for a drop that may take in this gap. */
	if (!list_empty(&task->changes) || task->range_drops)
		return false;
	/* An agent that copies every page is the slowest stage, so it is helped if no other task
	 * waits. */
	return frame->count <= (is_awaited ? AWAITED_PAGES_MAX : DIRECT_PAGES_MAX) ||
	       (!task->huge_frames && task->vm->waiting_faults == task->waiting_faults);
}

static bool enter(const struct frame *frame, const uint8_t *data)
{
	struct task *task = frame->object->task;
	uint64_t address = frame->object->address + frame->page * PAGE_BYTES;

	/* From the end, so that a thread that waits at the start wakes to find them all there. */
	for (size_t left = frame->count * PAGE_BYTES, piece; left; left -= piece) {
		piece = data ? left : min_u64(left, sizeof(zeros));
		if (!task->ops->enter(task->pmap, address + left - piece, data ? data : zeros,
				      piece, frame->protect))
			return false;
	}
	return true;
}

void agent_fill(struct frame *frame, const uint8_t *data, unsigned slot, unsigned flags)
{
	struct window *window = frame->object->task->window;
	bool parks = (flags & FILL_PARKED) || (frame->lock & ACCESS_READ);

	INVARIANT(frame->state == FRAME_ABSENT && !data == (slot == NO_SLOT));
	frame->protect = frame_needs_protection(frame);
	if (!parks && !(flags & FILL_SPARE) &&
	    should_enter(frame, data && !(flags & FILL_PREFETCH)) && enter(frame, data)) {
		frame_become(frame, FRAME_MAPPED);
		admit(frame, data);
		if (data)
			slot_release(window, slot, frame->count);
		return;
	}

	struct order *order =
		order_frame(frame, PAGER__ORDER__KIND__FILL, parks ? FRAME_PARKING : FRAME_MAPPING);

	order->done = filled;
	order->message.parked = parks;
	order->message.spare = (flags & FILL_SPARE) != 0;
	budget_charge(frame->object->task, (struct usage){ .arriving = new_pages(order) });
	if (data) {
		if (data != slot_data(window, slot))
			memcpy(slot_data(window, slot), data, frame->count * PAGE_BYTES);
		order->message.source = PAGER__ORDER__SOURCE__WINDOW;
		order_set_slot(order, slot);
	} else if (flags & FILL_ANYTHING) {
		order->message.source = PAGER__ORDER__SOURCE__ANYTHING;
		frame_set_hashes(frame, xcalloc(frame->count, sizeof(struct page_hash)));
	}
}

struct frame *agent_join(struct chunk *chunk, unsigned flags)
{
	struct object *object = chunk->object;
	struct page_hash *hashes = xreallocarray(NULL, CHUNK_PAGES, sizeof(*hashes));
	uint8_t *places = xcalloc(CHUNK_PAGES, 1);
	uint64_t joined_pages = pageset_count(&chunk->resident, 0, CHUNK_PAGES);

	for (unsigned i = 0; i < CHUNK_PAGES; i++)
		hashes[i] = object->vm->zero_hash;
	for_each_frame(part, object, chunk->first, chunk->first + CHUNK_PAGES) {
		memset(places + in_chunk(part->page),
		       frame_mapped(part) ? PLACE_MAPPED : PLACE_PARKED, part->count);
		if (part->hashes)
			memcpy(hashes + in_chunk(part->page), part->hashes,
			       part->count * sizeof(*hashes));
		frame_free(part);
	}

	struct frame *whole = frame_new(object, chunk->first, CHUNK_PAGES);
	struct order *order = order_frame(whole, PAGER__ORDER__KIND__JOIN, FRAME_MAPPING);

	frame_set_hashes(whole, hashes);
	order->done = filled;
	order->message.places = (ProtobufCBinaryData){ CHUNK_PAGES, places };
	order->message.spare = (flags & FILL_SPARE) != 0;
	/* Until it is done, the parts take up room beside the frame that they go into. */
	order->joined_pages = joined_pages;
	budget_charge(object->task,
		      (struct usage){ .trimming = joined_pages, .arriving = new_pages(order) });
	return whole;
}
