/* SPDX-License-Identifier: MIT */
#include "kernel-sim/vm/pagein/private.h"

/* A fault that brings no more pages than this pays mostly for itself. */
#define LONE_PAGES_MOST 4

struct extent pagein_run(struct object *object, uint64_t page, struct extent extent)
{
	const struct chunk *chunk = chunk_get(object, page);
	struct pageset absent =
		pageset_without(extent_pages(chunk_clip(chunk, extent)),
				pageset_or(chunk->resident, pages_unpushed(object, page)));

	for_each_run(first, count, &absent)
		if (in_chunk(page) - first < count)
			return chunk_extent(chunk, first, count);
	return (struct extent){ page, page };
}

/* Without a pager, pages that it never held can still be filled with zeros. */
static bool may_page_in(const struct object *object)
{
	return !object->frozen && !object->error &&
	       (object->attributes.ready || !object->vm->connected);
}

/* V9: what the pool has is newer than the pager's. What neither has is zeros. */
void fill_from_slot(struct frame *frame, unsigned slot, unsigned flags)
{
	struct object *object = frame->object;
	struct chunk *chunk = chunk_find(object, frame->page);
	struct pageset blank = pageset_without(frame_pages(frame), chunk->backed);
	unsigned pooled = pageset_count(&chunk->pooled, in_chunk(frame->page), frame->count);
	uint8_t *data = slot_data(object->task->window, slot);

	for_each_run(first, count, &blank)
		memset(data + (first - in_chunk(frame->page)) * PAGE_BYTES, 0, count * PAGE_BYTES);
	if (pooled) {
		pool_read(frame, data);
		frame_take_changes(frame, data);
		frame_mark_dirty(frame, chunk->unsaved);
	}
	agent_fill(frame, data, slot, flags);
	/* The thread need not wait for this. */
	if (pooled)
		pool_forget(chunk, frame_pages(frame));
	object->vm->counters.pageins_compressed += pooled;
}

static struct frame *start_frame(struct chunk *chunk, struct extent extent, unsigned flags)
{
	enum traffic traffic = flags & FILL_PREFETCH ? TRAFFIC_PREFETCH : TRAFFIC_DEMAND;
	struct pageset marked = pageset_and(extent_pages(extent), marks_read(chunk));
	struct object *object = chunk->object;
	struct window *window = object->task->window;
	unsigned count = (unsigned)(extent.end - extent.page), slot = NO_SLOT;

	/* V4 */
	marks_discard_stored(chunk, marked);

	struct pageset backed = pageset_and(extent_pages(extent), chunk->backed);
	struct pageset stored = pageset_without(backed, chunk->pooled);

	if ((!pageset_empty(&stored) && !object_ready(object)) ||
	    (!pageset_empty(&backed) && (slot = slot_take(window, count, traffic)) == NO_SLOT))
		return NULL;

	int spares = budget_grant(object->task, count, traffic);

	if (spares < 0 && slot != NO_SLOT)
		slot_release(window, slot, count);
	if (spares < 0)
		return NULL;

	struct frame *frame = frame_new(object, extent.page, count);
	bool all_lost = backing_revive(chunk, extent_pages(extent)) == count;

	frame->born_marked = !pageset_empty(&marked);
	frame->early = slot != NO_SLOT && traffic == TRAFFIC_DEMAND && count <= LONE_PAGES_MOST &&
		       history_distance(chunk, extent.page) < object->vm->usage.resident;
	flags |= spares ? FILL_SPARE : 0;
	if (!pageset_empty(&stored))
		read_start(frame, stored, slot, flags);
	else if (slot != NO_SLOT)
		fill_from_slot(frame, slot, flags);
	else
		agent_fill(frame, NULL, NO_SLOT,
			   flags | (spares && all_lost && object->recycle ? FILL_ANYTHING : 0));
	return frame;
}

struct frame *pagein_start(struct object *object, struct extent extent, unsigned flags)
{
	if (!may_page_in(object))
		return NULL;
	extent.end = min_u64(extent.end, extent.page + budget_largest_frame(object->vm));
	extent = pagein_run(object, extent.page, extent);
	return extent.page < extent.end ? start_frame(chunk_get(object, extent.page), extent, flags)
					: NULL;
}

static bool can_join(struct chunk *chunk)
{
	struct object *object = chunk->object;

	marks_discard_stored(chunk, marks_read(chunk));

	struct pageset elsewhere = pageset_or(pageset_without(chunk->backed, chunk->resident),
					      pages_unpushed(object, chunk->first));

	for_each_frame(frame, object, chunk->first, chunk->first + CHUNK_PAGES)
		if (!frame_idle(frame) || frame->wired || frame->lock || frame->protect ||
		    frame->precious || frame->flushing || frame_copies(frame))
			return false;
	return object->task->huge_frames && pageset_empty(&elsewhere);
}

static struct frame *join(struct chunk *chunk)
{
	int spares = budget_grant(chunk->object->task, CHUNK_PAGES, TRAFFIC_DEMAND);

	if (spares < 0)
		return NULL;
	backing_revive(chunk, pageset_without(pageset_range(0, CHUNK_PAGES), chunk->resident));

	struct frame *whole = agent_join(chunk, spares ? FILL_SPARE : 0);

	whole->born_marked = true;
	return whole;
}

struct frame *pagein_around(struct object *object, uint64_t page, struct extent extent)
{
	struct chunk *chunk = chunk_get(object, page);

	if (!may_page_in(object))
		return NULL;
	/* The limit may have fallen since the extent was chosen. */
	if (extent.end - extent.page > budget_largest_frame(object->vm))
		extent.page = page;
	if (extent.end - extent.page == CHUNK_PAGES &&
	    budget_largest_frame(object->vm) == CHUNK_PAGES && !pageset_empty(&chunk->resident) &&
	    can_join(chunk))
		return join(chunk);
	return pagein_start(object, pagein_run(object, page, extent), 0);
}
