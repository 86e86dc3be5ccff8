/* SPDX-License-Identifier: MIT */
/* The pool's pages on their way to the pager. */
#include "kernel-sim/vm/pageout/private.h"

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

void writeback_done(struct frame *frame, enum laundry laundry, int error)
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
void writeback_trim(struct vm *vm)
{
	struct extent pages;
	struct chunk *chunk;

	if (vm->pool_pages <= pool_target(vm) + pool_slack(vm) || vm->cleaning_pages)
		return;
	for (uint64_t left = min_u64(pool_surplus(vm, pool_target(vm)), CHUNK_PAGES / 2);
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

bool writeback_range(struct object *object, uint64_t *cursor, uint64_t end, enum laundry laundry,
		     bool empties)
{
	uint64_t cleaning = object->vm->cleaning_pages;
	bool is_done = true;

	for (uint64_t page = chunk_start(*cursor);
	     radix_next(&object->pooled, &page) && chunk_start(page) < end;
	     page = chunk_start(page) + CHUNK_PAGES) {
		struct chunk *chunk = chunk_find(object, page);
		bool has_room = clean(chunk, chunk->pooled, laundry);

		if (empties && pageset_empty(&chunk->unsaved))
			clean(chunk, chunk->pooled, LAUNDRY_EVICT);
		is_done &= pageset_empty(empties ? &chunk->pooled : &chunk->unsaved);
		if (is_done)
			*cursor = chunk->first + CHUNK_PAGES;
		if (!has_room)
			break;
	}
	if (object->vm->cleaning_pages != cleaning)
		flush_writes(object->vm);
	return is_done;
}
