/* SPDX-License-Identifier: MIT */
/* Victims on their way into the pool, and the pool's pages on their way to the pager. */
#include "kernel-sim/vm/pageout/private.h"

/* About what can be compressed while a thread gets from one fault to its next. */
#define PAGES_BETWEEN_FAULTS 1u
#define PAGES_WHILE_AWAITED 16u
#define PAGES_AHEAD_MOST 128u

static uint64_t target(const struct vm *vm)
{
	return min_u64(vm->pool_target, budget_pool_limit(vm));
}

/* The pool passes its target by this much before it is trimmed, so that writes are large. */
static uint64_t slack(const struct vm *vm)
{
	return min_u64(target(vm) / 32, CHUNK_PAGES / 4);
}

/* V9: only what no pager or copy has a say in. */
bool compress_suits(const struct frame *frame)
{
	const struct object *object = frame->object;
	const struct vm *vm = object->vm;

	return pool_wants(frame) && target(vm) &&
	       vm->pool_pages <= target(vm) + target(vm) / 8 + slack(vm) && object->temporary &&
	       !object->file_cache && !object->pool_bars && !object->error &&
	       !object->task->swapped && !frame->lock && !frame->precious && !frame_copies(frame);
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

/* Writes dirty pages that have no frame. They get one meanwhile, for which all else waits. */
static bool write_back(struct chunk *chunk, struct extent pages, enum laundry laundry)
{
	struct object *object = chunk->object;
	struct window *window = object->task->window;
	unsigned count = (unsigned)(pages.end - pages.page);

	if (!object_ready(object) || !vm_is_due(object->vm, object->vm->write_again_at))
		return false;

	unsigned slot = slot_take(window, count, TRAFFIC_OUT);

	if (slot == NO_SLOT)
		return false;

	struct frame *frame = frame_new(object, pages.page, count);

	frame_become(frame, FRAME_CLEANING);
	frame_set_laundry(frame, laundry);
	pool_read(frame, slot_data(window, slot));
	frame_take_changes(frame, slot_data(window, slot));
	launder_write(frame, object, slot, frame_pages(frame), false);
	slot_release(window, slot, count);
	return true;
}

void compress_written(struct frame *frame, enum laundry laundry, int error)
{
	struct chunk *chunk = chunk_find(frame->object, frame->page);

	if (!error) {
		locations_note_departure(frame, true);
		pool_note_saved(chunk, frame_pages(frame));
	}
	if (!error && laundry == LAUNDRY_EVICT)
		pool_forget(chunk, frame_pages(frame));
	frame_free(frame);
}

/* Returns whether all that can go has been started on. V4: what is marked is not written. */
static bool clean(struct chunk *chunk, struct pageset pages, enum laundry laundry)
{
	marks_discard_stored(chunk, pageset_and(pages, marks_read(chunk)));
	pages = pageset_without(pageset_and(pages, chunk->pooled), chunk->resident);

	struct pageset dirty = pageset_and(pages, chunk->unsaved);

	if (laundry == LAUNDRY_EVICT)
		pool_forget(chunk, pageset_without(pages, dirty));
	for_each_run(first, count, &dirty)
		for (unsigned end = first + count, at = first, piece; at < end; at += piece) {
			piece = (unsigned)min_u64(end - at,
						  budget_largest_frame(chunk->object->vm));
			if (!write_back(chunk, chunk_extent(chunk, at, piece), laundry))
				return false;
		}
	return true;
}

static void flush_writes(struct vm *vm)
{
	list_for_each(task, &vm->tasks, struct task, link)
		writes_flush(task);
	vm->again = true;
}

/* One batch at a time, as what it frees is known only when it has been written. */
void compress_trim(struct vm *vm)
{
	struct extent pages;
	struct chunk *chunk;

	if (vm->pool_pages <= target(vm) + slack(vm) || vm->cleaning_pages)
		return;
	for (uint64_t left = min_u64(pool_surplus(vm, target(vm)), CHUNK_PAGES);
	     left && (chunk = pool_oldest(vm, (unsigned)left, &pages));
	     left -= pages.end - pages.page) {
		if (!clean(chunk, extent_pages(pages), LAUNDRY_EVICT) &&
		    object_ready(chunk->object))
			break;
		pool_rotate(chunk, extent_pages(pages));
	}
	if (vm->cleaning_pages)
		flush_writes(vm);
}

bool compress_drain(struct object *object, enum laundry laundry, bool empties, uint64_t *started)
{
	uint64_t cleaning = object->vm->cleaning_pages;
	bool is_done = true;

	for (uint64_t page = 0; radix_next(&object->pooled, &page);
	     page = chunk_start(page) + CHUNK_PAGES) {
		struct chunk *chunk = chunk_find(object, page);
		bool has_room = clean(chunk, chunk->pooled, laundry);

		if (empties && pageset_empty(&chunk->unsaved))
			clean(chunk, chunk->pooled, LAUNDRY_EVICT);
		is_done &= pageset_empty(empties ? &chunk->pooled : &chunk->unsaved);
		if (!has_room)
			break;
	}
	*started += object->vm->cleaning_pages - cleaning;
	if (object->vm->cleaning_pages != cleaning)
		flush_writes(object->vm);
	return is_done;
}
