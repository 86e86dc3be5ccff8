/* SPDX-License-Identifier: MIT */
/* From a frame to the clusters that must be written before it can go, or change. */
#include "kernel-sim/vm/pageout/private.h"

bool launder_possible(const struct frame *frame)
{
	const struct object *object = frame->object;

	/* V5: nothing is written to an object while the pager may be copying it. */
	list_for_each(link, &object->copies, struct copy_link, in_source) {
		struct pageset pages =
			pageset_and(copy_link_pages(link, frame->page), frame_pages(frame));

		if (!pageset_empty(&pages) && (link->copy->frozen || !object_ready(link->copy)))
			return false;
	}
	return !object->task->stuck && object->vm->connected;
}

/* A pager keeps no copy of a precious page, so that goes back even if it is clean. */
static bool must_return(const struct frame *frame)
{
	return frame->precious &&
	       (frame->laundry < LAUNDRY_CLEAN ? frame->object->returns_precious[frame->laundry]
					       : frame->laundry == LAUNDRY_EVICT);
}

/* V3: a frame is let go only when the pager has acknowledged all that it holds. */
void launder_finish(struct frame *frame, int error)
{
	struct object *object = frame->object;
	enum laundry laundry = frame->laundry;

	frame_set_laundry(frame, LAUNDRY_NONE);
	if (error && laundry < LAUNDRY_CLEAN && (!object->write_error[laundry] || error != -EAGAIN))
		object->write_error[laundry] = error;
	if (frame->state == FRAME_CLEANING) {
		writeback_done(frame, laundry, error);
		return;
	}
	if (laundry != LAUNDRY_EVICT)
		return;
	if (error || frame->state != FRAME_CLEAN || frame_copies(frame)) {
		queue_move(frame, error ? QUEUE_UNEVICTABLE : QUEUE_RECLAIM);
		return;
	}
	object->vm->counters.pages_evicted += frame->count;
	object->has_paged_out = true;
	history_note_eviction(frame);
	atomic_fetch_add(&object->bitmap.header->pressure, 1);
	agent_drop(frame, DROP_SAVED);
}

void launder_write(struct frame *frame, struct object *target, unsigned slot, struct pageset pages,
		   bool clean)
{
	struct object *source = frame->object;

	for_each_run(first, count, &pages) {
		struct cluster cluster = { .source = source->serial,
					   .target = target->serial,
					   .page = chunk_start(frame->page) + first,
					   .count = count,
					   .slot = slot + first - in_chunk(frame->page),
					   .clean = clean };

		backing_note(chunk_get(target, frame->page), pageset_range(first, count));
		slot_share(source->task->window, cluster.slot, count);
		frame->writing += count;
		source->writing += count;
		target->writing += count;
		cluster_add(source->task, cluster);
	}
}

/* A copy began with all that the pager held, so only dirty pages need be written to it. */
static void push(struct frame *frame, unsigned slot, struct pageset dirty)
{
	list_for_each_safe(link, &frame->object->copies, struct copy_link, in_source) {
		struct pageset pages =
			pageset_and(copy_link_pages(link, frame->page), frame_pages(frame));

		launder_write(frame, link->copy, slot, pageset_and(pages, dirty), false);
		copy_link_pushed(link, frame->page, pageset_without(pages, dirty));
	}
}

/* V4: a marked page is not written. The pager forgets it, rather than keep an older version. */
static void save(struct frame *frame, unsigned slot, struct pageset dirty)
{
	struct chunk *chunk = chunk_get(frame->object, frame->page);
	struct pageset marked = pageset_and(dirty, marks_read(chunk));

	backing_void(chunk, marked, false);
	frame_mark_dirty(frame, marked);
	launder_write(frame, frame->object, slot, pageset_without(dirty, marked), false);
	if (must_return(frame))
		launder_write(frame, frame->object, slot,
			      pageset_without(frame_pages(frame), dirty), true);
}

static int examine(struct frame *frame, unsigned slot)
{
	struct object *object = frame->object;
	bool saves = frame->laundry != LAUNDRY_NONE && !object->error;

	if (!launder_possible(frame) || (saves && !object_ready(object)))
		return -EAGAIN;

	struct pageset dirty = frame_take_changes(frame, slot_data(object->task->window, slot));

	if (!pageset_empty(&dirty))
		pool_sample(object->vm, slot_data(object->task->window, slot), frame->count);
	if (frame_parked(frame))
		frame_become(frame, FRAME_CLEAN);
	push(frame, slot, dirty);
	if (saves)
		save(frame, slot, dirty);
	else
		frame_mark_dirty(frame, dirty);
	return 0;
}

static void was_read(struct frame *frame, unsigned slot, int error)
{
	struct task *task = frame->object->task;

	if (!error && frame->laundry == LAUNDRY_EVICT && compress_suits(frame))
		compress_frame(frame, slot);
	else if (!error)
		error = examine(frame, slot);
	if (!frame->writing)
		launder_finish(frame, error);
	/* The buffer waits for the frames that are still on their way, and no longer. */
	if (!--task->copying)
		writes_flush(task);
}

static void start_reading(struct frame *frame, unsigned slot, bool park_first)
{
	INVARIANT(frame_idle(frame));
	frame->object->task->copying++;
	agent_read(frame, slot, park_first, was_read);
}

/* Gives the frame its laundry, and returns whether there was nothing to do. */
static bool finish_at_once(struct frame *frame, enum laundry laundry)
{
	frame_set_laundry(frame, laundry);
	if (frame->state != FRAME_CLEAN || frame_copies(frame) || must_return(frame))
		return false;
	launder_finish(frame, 0);
	return true;
}

bool launder(struct frame *frame, enum laundry laundry)
{
	struct vm *vm = frame->object->vm;
	unsigned slot = NO_SLOT;

	if (finish_at_once(frame, laundry))
		return true;
	if (vm_is_due(vm, vm->write_again_at) && launder_possible(frame))
		slot = slot_take(frame->object->task->window, frame->count, TRAFFIC_OUT);
	if (slot == NO_SLOT)
		frame_set_laundry(frame, LAUNDRY_NONE);
	else
		start_reading(frame, slot, false);
	return slot != NO_SLOT;
}

/* BSD's condition: next to the cluster, inactive, and not known to be clean. */
static const struct frame *neighbour(const struct frame *victim, uint64_t page)
{
	const struct frame *frame = frame_at(victim->object, page);

	if (!frame || chunk_start(page) != chunk_start(victim->page) || !frame_idle(frame) ||
	    frame->state == FRAME_CLEAN || frame->flushing || frame->referenced || frame->freed ||
	    frame_copies(frame))
		return NULL;
	return frame->queue == QUEUE_INACTIVE || frame->queue == QUEUE_RECLAIM ? frame : NULL;
}

static void extend_backward(const struct frame *victim, struct extent *cluster, uint64_t most)
{
	for (const struct frame *frame;
	     (frame = neighbour(victim, cluster->page - 1)) && cluster->end - frame->page <= most;)
		cluster->page = frame->page;
}

/* Half a cluster backward, then forward, then backward again for what is still missing. */
static struct extent search_cluster(const struct frame *victim)
{
	bool goes_alone = victim->state == FRAME_CLEAN || compress_suits(victim);
	unsigned most = goes_alone ? 0 : budget_cluster_pages(victim->object->vm);
	struct extent cluster = frame_extent(victim);

	extend_backward(victim, &cluster, most / 2);
	for (const struct frame *frame;
	     (frame = neighbour(victim, cluster.end)) && frame_end(frame) - cluster.page <= most;)
		cluster.end = frame_end(frame);
	extend_backward(victim, &cluster, most);
	return cluster;
}

/* The neighbours are only cleaned: they keep their place in the queue. */
bool launder_evict(struct frame *victim)
{
	struct object *object = victim->object;

	if (finish_at_once(victim, LAUNDRY_EVICT))
		return true;

	struct extent cluster = search_cluster(victim);
	unsigned slot = slot_take(object->task->window, (unsigned)(cluster.end - cluster.page),
				  TRAFFIC_OUT);

	if (slot == NO_SLOT) {
		frame_set_laundry(victim, LAUNDRY_NONE);
		return false;
	}
	for_each_frame(frame, object, cluster.page, cluster.end) {
		if (frame != victim)
			frame_set_laundry(frame, LAUNDRY_CLEAN);
		start_reading(frame, slot + (unsigned)(frame->page - cluster.page), true);
	}
	return true;
}

bool launder_reprieve(struct frame *victim)
{
	const struct vm *vm = victim->object->vm;
	bool is_for_pool = frame_busy(victim) && compress_suits(victim);

	/* Some page of a large frame is always wanted, and it can have that from the pool. */
	if (is_for_pool && !is_small(victim->count))
		return false;
	/* V10: it may be a twin's copy, for which there was no room. */
	if (vm->twins && vm->usage.resident > budget_limit(vm))
		return false;
	frame_set_laundry(victim, is_for_pool ? LAUNDRY_NONE : LAUNDRY_CLEAN);
	queue_touch(victim);
	return true;
}

void launder_written(struct vm *vm, const struct cluster *cluster, int error)
{
	struct object *source = radix_get(&vm->by_serial, cluster->source);
	struct object *target = radix_get(&vm->by_serial, cluster->target);
	struct extent extent = { cluster->page, cluster->page + cluster->count };

	if (target)
		target->writing -= cluster->count;
	if (!source)
		return;
	source->writing -= cluster->count;
	list_for_each_safe(link, &source->copies, struct copy_link, in_source)
		if (link->copy == target && !error)
			copy_link_pushed(link, extent.page, extent_pages(extent));
	for_each_frame(frame, source, extent.page, extent.end) {
		frame->writing -= (uint32_t)(min_u64(extent.end, frame_end(frame)) -
					     max_u64(extent.page, frame->page));
		if (error) {
			frame_mark_dirty(frame, extent_pages(extent));
			frame->write_error = (int16_t)error;
		}
		if (!frame->writing) {
			int outcome = frame->write_error;

			frame->write_error = 0;
			launder_finish(frame, outcome);
		}
	}
}

/* Returns whether the copy waits for anything in the range. It stops when the window is full. */
static bool start_pushes(const struct copy_link *link, struct extent extent)
{
	bool waits = false;

	for (uint64_t index = extent.page / CHUNK_PAGES;
	     radix_next(&link->chunks, &index) && index * CHUNK_PAGES < extent.end; index++) {
		struct extent part =
			chunk_clip(chunk_find(link->source, index * CHUNK_PAGES), extent);
		struct pageset wanted =
			pageset_and(copy_link_pages(link, part.page), extent_pages(part));

		for_each_frame(frame, link->source, part.page, part.end) {
			if (!pageset_count(&wanted, in_chunk(frame->page), frame->count))
				continue;
			waits = true;
			if (frame_idle(frame) && !launder(frame, LAUNDRY_NONE))
				return true;
		}
	}
	return waits;
}

bool launder_for_copy(struct object *copy, struct extent extent)
{
	bool waits = false;

	list_for_each(link, &copy->sources, struct copy_link, in_copy)
		waits |= start_pushes(link, extent);
	return !waits;
}

struct frame *launder_isolate(struct frame *frame, struct extent extent)
{
	if (!frame_idle(frame))
		return NULL;
	frame = frame_trim(frame, extent.page, extent.end);
	if (!frame_copies(frame))
		return frame;
	launder(frame, LAUNDRY_NONE);
	return NULL;
}
