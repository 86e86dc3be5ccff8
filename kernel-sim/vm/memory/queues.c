/* SPDX-License-Identifier: MIT */
/* The page queues, and what they tell the one policy that chooses among an object's frames. */
#include "kernel-sim/vm/memory/private.h"
#include "kernel-sim/vm/pager/pager.h"

/* The young queue keeps the access that faults a page in from counting as a reuse. */
#define YOUNG_SHARE 12
/* The working set grows freely up to this share of memory. */
#define WORKINGSET_SHARE 4

void domain_open(struct domain *domain, const struct vm_config *config)
{
	for (unsigned kind = 0; kind < QUEUE_KINDS; kind++)
		list_init(&domain->queues[kind].frames);
	if (config->policy)
		domain->replacer = replacer_new(config->policy, config->seed);
}

static void tell_policy(struct frame *frame, enum page_event event)
{
	struct object *object = frame->object;
	struct replacer *replacer = object_domain(object)->replacer;
	uint64_t key = object->serial << 32 | frame->page;
	/* The pager forgets a frame as it names it. */
	bool is_news = !frame->nominated || event != PAGE_EVENT_LEAVE;

	frame->nominated = false;
	if (event != PAGE_EVENT_TOUCH)
		object->judged += event == PAGE_EVENT_ENTER ? 1 : UINT64_MAX;
	if (object->delegated && is_news && object_ready(object))
		pager_note_event(object, frame->page, event);
	if (object->delegated || !replacer)
		return;
	if (event == PAGE_EVENT_ENTER)
		replacer_enter(replacer, key, frame->written);
	else if (event == PAGE_EVENT_TOUCH)
		replacer_touch(replacer, key, frame->written);
	else
		replacer_leave(replacer, key);
}

void queue_move(struct frame *frame, enum queue_kind kind)
{
	struct queue *queues = object_domain(frame->object)->queues;
	bool was_judged = frame_judged(frame);

	if (frame->queue != QUEUE_NONE)
		queues[frame->queue].pages -= frame->count;
	list_remove(&frame->link);
	frame->queue = (uint8_t)kind;
	frame->referenced = false;
	if (kind != QUEUE_NONE) {
		queues[kind].pages += frame->count;
		list_append(&queues[kind].frames, &frame->link);
	}
	if (frame_judged(frame) != was_judged)
		tell_policy(frame, was_judged ? PAGE_EVENT_LEAVE : PAGE_EVENT_ENTER);
}

void queue_rotate(struct frame *frame)
{
	list_remove(&frame->link);
	list_append(&object_domain(frame->object)->queues[frame->queue].frames, &frame->link);
}

void queue_hasten(struct frame *frame)
{
	queue_move(frame, QUEUE_RECLAIM);
	list_remove(&frame->link);
	list_append(object_domain(frame->object)->queues[QUEUE_RECLAIM].frames.next, &frame->link);
}

void queue_split(struct frame *frame, struct frame *tail)
{
	list_init(&tail->link);
	tail->nominated = false;
	if (frame->queue != QUEUE_NONE)
		list_append(frame->link.next, &tail->link);
	if (frame_judged(frame))
		tell_policy(tail, PAGE_EVENT_ENTER);
}

void queue_marked(struct chunk *chunk)
{
	if (chunk->object->attributes.discard != PAGER__DISCARD_MODE__DISCARD_KERNEL ||
	    pageset_empty(&chunk->resident))
		return;
	list_remove(&chunk->marked_link);
	list_append(&chunk->object->vm->marked, &chunk->marked_link);
}

void queue_age(struct domain *domain, const struct frame *kept)
{
	for (struct frame *frame;
	     (frame = queue_oldest(domain, QUEUE_YOUNG)) != kept &&
	     domain->queues[QUEUE_YOUNG].pages > frame->object->vm->config.frames / YOUNG_SHARE;) {
		queue_move(frame, frame_mapped(frame) ? QUEUE_ACTIVE : QUEUE_INACTIVE);
		if (frame->born_marked)
			queue_marked(chunk_find(frame->object, frame->page));
		frame->born_marked = false;
	}
}

/*
 * A newcomer that only the set's excess had driven out takes the place of the oldest member, which
 * may be long dead. If that comes back, it drives out no other.
 */
static void join_workingset(struct domain *domain, struct frame *frame)
{
	const struct chunk *chunk = chunk_find(frame->object, frame->page);
	uint64_t excess = excess_u64(domain->queues[QUEUE_WORKINGSET].pages,
				     frame->object->vm->config.frames / WORKINGSET_SHARE);

	if (history_distance(chunk, frame->page) < excess &&
	    !pageset_has(&chunk->demoted, in_chunk(frame->page)))
		domain->workingset_due += frame->count;
	queue_move(frame, QUEUE_WORKINGSET);
}

void queue_admit(struct frame *frame)
{
	struct domain *domain = object_domain(frame->object);
	const struct vm *vm = frame->object->vm;

	if (frame->wired)
		return;
	if (frame->early && !frame->born_marked && !frame_is_sampled(frame)) {
		join_workingset(domain, frame);
	} else {
		queue_move(frame, QUEUE_YOUNG);
		queue_age(domain, frame);
	}
	/* Sampling costs soft faults, so it keeps pace with the need for victims. */
	if (budget_available(vm) < vm->config.frames / 4 && !vm->garbage_suffices)
		domain->sample_credit += 2 * frame->count;
}

void queue_touch(struct frame *frame)
{
	if (frame->queue == QUEUE_YOUNG || frame->wired)
		return;
	if (frame->queue == QUEUE_INACTIVE && !object_domain(frame->object)->replacer)
		frame->referenced = true;
	else
		queue_move(frame, QUEUE_ACTIVE);
	tell_policy(frame, PAGE_EVENT_TOUCH);
}

void queue_delegate(struct object *object, bool to_pager)
{
	if (!to_pager && !object->delegated)
		return;
	for_each_frame(frame, object, 0, object->pages)
		if (frame_judged(frame) && !object->delegated)
			tell_policy(frame, PAGE_EVENT_LEAVE);
	pager_drop_events(object);
	object->delegated = to_pager;
	object->judged = 0;
	for_each_frame(frame, object, 0, object->pages)
		if (frame_judged(frame))
			tell_policy(frame, PAGE_EVENT_ENTER);
}
