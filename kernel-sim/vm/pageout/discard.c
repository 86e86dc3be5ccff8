/* SPDX-License-Identifier: MIT */
/* Pages that leave without a write, because the program has no more use for them. */
#include "kernel-sim/vm/pageout/private.h"

unsigned discard_marked(struct frame *frame, bool flushed)
{
	struct object *object = frame->object;
	struct vm *vm = object->vm;
	struct chunk *chunk = chunk_get(object, frame->page);
	struct pageset pages = pageset_and(marks_read(chunk), frame_pages(frame));
	unsigned total = 0;

	if (pageset_empty(&pages) || frame->wired || frame_copies(frame))
		return 0;
	pages = marks_claim(chunk, pages);
	backing_lose(chunk, pages, !flushed);
	for_each_run(first, count, &pages) {
		uint64_t page = chunk->first + first;

		agent_drop(frame_trim(frame_at(object, page), page, page + count), DROP_CLAIMED);
		total += count;
	}
	*(flushed ? &vm->counters.pageouts_flush : &vm->counters.pageouts_discard) += total;
	vm->garbage_suffices |= flushed && total;
	return total;
}

void discard_frame(struct frame *frame)
{
	backing_lose(chunk_get(frame->object, frame->page), frame_pages(frame), false);
	frame->object->vm->counters.pageouts_discard += frame->count;
	agent_drop(frame, DROP_GARBAGE);
}

/* Small frames would each cost a soft fault, where their chunk can come back whole for one. */
void discard_when_wanted(struct frame *frame)
{
	if (frame->wired)
		return;
	if ((frame->count < CHUNK_PAGES && frame->object->task->huge_frames) || twins_in(frame)) {
		discard_frame(frame);
		return;
	}
	if (frame_mapped(frame))
		agent_park(frame);
	frame->freed = true;
	queue_hasten(frame);
}

/*
 * The store goes first at each step, so that read-ahead cannot bring back what lies behind.
 * Without `lose`, frames stay as they are.
 */
bool discard_range(struct object *object, uint64_t *cursor, uint64_t end,
		   void (*lose)(struct frame *frame))
{
	for (struct chunk *chunk; (chunk = chunk_next_backed(object, *cursor, end));) {
		struct extent part = chunk_clip(chunk, (struct extent){ *cursor, end });
		struct pageset stored = pageset_without(chunk->backed, chunk->resident);

		if (agent_has_backlog(object->task))
			return false;
		backing_lose(chunk, pageset_and(extent_pages(part), stored), false);
		for_each_frame(frame, object, part.page, part.end) {
			uint64_t after = min_u64(frame_end(frame), part.end);

			if (frame_in(frame, STATES_BROKEN))
				backing_lose(chunk, frame_pages(frame), false);
			else if (!lose)
				continue;
			else if ((frame = launder_isolate(frame, part)))
				lose(frame);
			else
				return false;
			*cursor = after;
		}
		*cursor = part.end;
	}
	return true;
}
