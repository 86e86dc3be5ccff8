/* SPDX-License-Identifier: MIT */
/* Victims on their way into the pool. */
#include "kernel-sim/vm/pageout/private.h"

/* About what can be compressed while a thread gets from one fault to its next. */
#define PAGES_BETWEEN_FAULTS 1u
#define PAGES_WHILE_AWAITED 16u
#define PAGES_AHEAD_MOST 128u

/* V9: only what no pager or copy has a say in. */
bool compress_suits(const struct frame *frame)
{
	const struct object *object = frame->object;

	return pool_wants(frame) && object->temporary && !object->file_cache &&
	       !object->pool_bars && !object->error && !object->task->swapped && !frame->lock &&
	       !frame->precious && !frame_copies(frame);
}

void compress_later(struct frame *frame, unsigned slot)
{
	struct task *task = frame->object->task;
	struct compression *work = xcalloc(1, sizeof(*work));

	*work = (struct compression){ .frame = frame, .slot = slot };
	list_append(&task->compressions, &work->link);
	slot_share(task->window, slot, frame->count);
	frame->writing += frame->count;
	frame->object->writing += frame->count;
}

/* A page that the pager never held, and that is still zeros, needs no keeping. */
static void put_pages(struct frame *frame, const uint8_t *data)
{
	struct chunk *chunk = chunk_find(frame->object, frame->page);
	struct pageset dirty = frame_take_changes(frame, data);

	backing_note(chunk, dirty);
	chunk->clustered = pageset_without(chunk->clustered, frame_pages(frame));
	for (uint64_t page = frame->page; page < frame_end(frame); page++, data += PAGE_BYTES)
		if (pageset_has(&chunk->backed, in_chunk(page)))
			pool_put(chunk, page, data, pageset_has(&dirty, in_chunk(page)));
	frame_become(frame, FRAME_CLEAN);
}

/* The frame may have been wanted again since it was read. Returns its size. */
static unsigned complete(struct compression *work, bool is_cancelled)
{
	struct frame *frame = work->frame;
	struct object *object = frame->object;
	unsigned count = frame->count;

	if (frame->laundry == LAUNDRY_COMPRESS && !is_cancelled && compress_suits(frame))
		put_pages(frame, slot_data(object->task->window, work->slot));
	slot_release(object->task->window, work->slot, count);
	object->writing -= count;
	frame->writing -= count;
	launder_finish(frame, 0);
	list_remove(&work->link);
	free(work);
	return count;
}

/* V1: the pool grows before the frames go, so with no room to spare it waits for the agent. */
static bool awaits_drops(struct task *task)
{
	if (budget_make_room(task->vm, 0) || task->stuck || !agent_has_orders(task))
		task->compressed_ahead = 0;
	return task->compressed_ahead >= PAGES_AHEAD_MOST;
}

void compress_run(struct vm *vm)
{
	bool is_urgent = vm->starved || budget_is_overdrawn(vm);

	list_for_each(task, &vm->tasks, struct task, link) {
		unsigned left = is_urgent ? PAGES_WHILE_AWAITED : PAGES_BETWEEN_FAULTS;

		list_for_each_safe(work, &task->compressions, struct compression, link) {
			if (awaits_drops(task))
				break;
			if (!left) {
				vm_wake_by(vm, vm->now + 1);
				break;
			}

			unsigned pages = complete(work, false);

			task->compressed_ahead += pages;
			left = (unsigned)excess_u64(left, pages);
		}
	}
}

void compress_cancel(struct object *object)
{
	list_for_each_safe(work, &object->task->compressions, struct compression, link)
		if (work->frame->object == object)
			complete(work, true);
}
