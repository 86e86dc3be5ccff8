/* SPDX-License-Identifier: MIT */
/* From a frame to the clusters that must be written before it can go, or change. */
#include "kernel-sim/vm/internal.h"

void frame_set_cleaning(struct frame *frame, bool cleaning)
{
	if (frame->cleaning != cleaning)
		frame->object->cleaning += cleaning ? 1 : UINT64_MAX;
	frame->cleaning = cleaning;
}

/* V5: nothing is written to an object while the pager may be copying it. */
static bool creditors_can_be_paid(const struct frame *frame)
{
	list_for_each(debt, &frame->object->debts, struct debt, debtor_link) {
		struct pageset owed =
			pageset_and(debt_pages(debt, frame->page), frame_pages(frame));

		if (!pageset_empty(&owed) &&
		    (debt->creditor->frozen || !object_ready(debt->creditor)))
			return false;
	}
	return true;
}

bool launder_possible(const struct frame *frame)
{
	return !frame->object->task->stuck && frame->object->vm->connected &&
	       creditors_can_be_paid(frame);
}

static bool is_known_clean(const struct frame *frame)
{
	return frame->settled && !frame_creditors(frame) &&
	       !(frame->precious && (frame->evicting || frame->returning));
}

bool launder(struct frame *frame)
{
	struct window *window = frame->object->task->window;
	struct vm *vm = frame->object->vm;

	if (is_known_clean(frame)) {
		launder_finish(frame, 0);
		return true;
	}

	if (vm->now < vm->write_again_at) {
		vm_wake_by(vm, vm->write_again_at);
		return false;
	}

	unsigned slot =
		launder_possible(frame) ? slot_find(window, frame->count, TRAFFIC_OUT) : NO_SLOT;

	if (slot == NO_SLOT)
		return false;
	slot_take(window, slot, frame->count, TRAFFIC_OUT);
	frame_read(frame, slot, false);
	return true;
}

/* BSD's condition: next to the cluster, inactive, and not known to be clean. */
static struct frame *neighbour(const struct frame *victim, uint64_t page)
{
	struct frame *frame = frame_at(victim->object, page);

	if (!frame || chunk_start(page) != chunk_start(victim->page) || !frame_idle(frame) ||
	    frame->settled || frame->condemned || frame->referenced || frame_creditors(frame))
		return NULL;
	return frame->queue == QUEUE_INACTIVE || frame->queue == QUEUE_DOOMED ? frame : NULL;
}

static void extend_backward(const struct frame *victim, struct extent *cluster, uint64_t most)
{
	const struct frame *frame;

	while (cluster->page && (frame = neighbour(victim, cluster->page - 1)) &&
	       cluster->end - frame->page <= most)
		cluster->page = frame->page;
}

static void extend_forward(const struct frame *victim, struct extent *cluster, uint64_t most)
{
	const struct frame *frame;

	while ((frame = neighbour(victim, cluster->end)) &&
	       frame_end(frame) - cluster->page <= most)
		cluster->end = frame_end(frame);
}

/* Half a cluster backward, then forward, then backward again for what is still missing. */
static struct extent search_cluster(const struct frame *victim)
{
	const struct vm *vm = victim->object->vm;
	unsigned most = cluster_pages(vm);
	struct extent cluster = { victim->page, frame_end(victim) };

	if (victim->settled)
		return cluster;
	extend_backward(victim, &cluster, most / 2);
	extend_forward(victim, &cluster, most);
	extend_backward(victim, &cluster, most);
	return cluster;
}

/* The neighbours are only cleaned: they keep their place in the queue. */
bool evict(struct frame *victim)
{
	struct object *object = victim->object;
	struct window *window = object->task->window;
	struct extent cluster = search_cluster(victim);
	unsigned count = (unsigned)(cluster.end - cluster.page);

	frame_set_evicting(victim, true);
	if (is_known_clean(victim)) {
		launder_finish(victim, 0);
		return true;
	}

	unsigned slot = slot_find(window, count, TRAFFIC_OUT);

	if (slot == NO_SLOT) {
		frame_set_evicting(victim, false);
		return false;
	}
	slot_take(window, slot, count, TRAFFIC_OUT);
	for_each_frame(frame, object, cluster.page, cluster.end) {
		frame->saving = true;
		frame_read(frame, slot + (unsigned)(frame->page - cluster.page), true);
	}
	return true;
}

static void write_pages(struct frame *frame, struct object *target, unsigned slot,
			struct pageset pages, bool clean)
{
	struct object *source = frame->object;

	for_each_run(first, count, &pages) {
		struct cluster cluster = { .source = source->serial,
					   .target = target->serial,
					   .page = chunk_start(frame->page) + first,
					   .count = count,
					   .slot = slot + first - in_chunk(frame->page),
					   .clean = clean };

		pageset_add(&chunk_get(target, frame->page)->backed, first, count);
		locations_forget(target, cluster.page, cluster.page + count);
		slot_share(source->task->window, cluster.slot, count);
		frame->writing += count;
		source->writing += count;
		target->writing += count;
		cluster_add(source->task, cluster);
	}
}

static void keep_dirty(struct frame *frame, struct pageset pages)
{
	uint64_t base = chunk_start(frame->page);

	for_each_run(first, count, &pages)
		frame_mark_dirty(frame, base + first, base + first + count);
}

/* A copy began with all that the pager held, so only dirty pages need be paid. */
static void pay_debts(struct frame *frame, unsigned slot, struct pageset dirty)
{
	list_for_each_safe(debt, &frame->object->debts, struct debt, debtor_link) {
		struct pageset owed =
			pageset_and(debt_pages(debt, frame->page), frame_pages(frame));
		struct pageset held_already = pageset_without(owed, dirty);
		struct object *creditor = debt->creditor;

		write_pages(frame, creditor, slot, pageset_and(owed, dirty), false);
		for_each_run(first, count, &held_already)
			debt_forgive(frame->object, creditor, chunk_start(frame->page) + first,
				     count);
	}
}

/* V4: a marked page is not written. The pager forgets it, rather than keep an older version. */
static void save(struct frame *frame, unsigned slot, struct pageset dirty)
{
	struct chunk *chunk = chunk_get(frame->object, frame->page);
	struct pageset marked = pageset_and(dirty, chunk_discardable(chunk));

	if (!pageset_empty(&marked)) {
		pages_void(chunk, marked, false);
		keep_dirty(frame, marked);
	}
	write_pages(frame, frame->object, slot, pageset_without(dirty, marked), false);
	if (frame->precious && (frame->evicting || frame->returning))
		write_pages(frame, frame->object, slot, pageset_without(frame_pages(frame), dirty),
			    true);
}

void launder_examine(struct frame *frame, unsigned slot)
{
	struct object *object = frame->object;
	bool saves = frame->saving || frame->cleaning;

	if (!launder_possible(frame) || (saves && !object_ready(object) && !object->error)) {
		launder_finish(frame, EAGAIN);
		return;
	}

	struct pageset dirty = frame_take_changes(frame, slot_data(object->task->window, slot));

	frame->settled = frame->place == PLACE_PARKED;
	pay_debts(frame, slot, dirty);
	if (saves && !object->error)
		save(frame, slot, dirty);
	else
		keep_dirty(frame, dirty);
	if (!frame->writing)
		launder_finish(frame, 0);
}

/* V3: a frame is let go only when the pager has acknowledged all that it holds. */
void launder_finish(struct frame *frame, int error)
{
	struct object *object = frame->object;

	if (error && frame->cleaning && (!object->write_error[frame->cleaner] || error != EAGAIN))
		object->write_error[frame->cleaner] = error;
	frame_set_cleaning(frame, false);
	frame->saving = frame->returning = false;
	if (!frame->evicting)
		return;
	if (!error && frame->settled && !frame->busy && !frame_creditors(frame)) {
		object->vm->counters.pages_evicted += frame->count;
		object->has_paged_out = true;
		atomic_fetch_add(&object->bitmap.header->pressure, 1);
		frame_drop(frame);
		locations_note_departure(frame, true);
		return;
	}
	frame_set_evicting(frame, false);
	queue_move(frame, error ? QUEUE_HELD : QUEUE_DOOMED);
}
