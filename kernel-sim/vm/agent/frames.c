/* SPDX-License-Identifier: MIT */
/* Orders about frames that have their contents, each with what follows when it is answered. */
#include "kernel-sim/vm/agent/private.h"

/* A1. A transfer lets go in a moment, so the user hears only of a second refusal. A6 is no news. */
static void note_refusal(struct frame *frame, int error)
{
	struct task *task = frame->object->task;

	/* The agent also refuses what the program is changing. */
	if (frame->wired || !list_empty(&task->changes))
		return;
	frame->refused_again = frame->pinned;
	if (frame->refused_again && error == -EBUSY && !task->was_told_of_pins) {
		task->was_told_of_pins = true;
		task_notice(task,
			    "has pages that cannot be paged out safely, such as buffers that "
			    "Linux is using: they stay in memory, if need be beyond the budget");
	}
	task->vm->counters.pageouts_refused += frame->count;
	frame_set_pinned(frame, true);
}

/* The frame comes to rest: where the order left it, or mapped if it could not be parked. */
static void rested(struct task *task, const struct order *order, int error)
{
	struct frame *frame = order->frame;
	bool was_to_park = frame_parked(frame) && !order->message.parked;

	(void)task;
	frame_become(frame,
		     frame_mapped(frame) || (was_to_park && error) ? FRAME_MAPPED : FRAME_PARKED);
	if (was_to_park && error)
		note_refusal(frame, error);
	else if (was_to_park && frame->pinned)
		frame_set_pinned(frame, false);
}

static void parked(struct task *task, const struct order *order, int error)
{
	rested(task, order, error);
	if (!error)
		return;
	order->frame->freed = false;
	if (frame_stays_pinned(order->frame))
		queue_move(order->frame, QUEUE_UNEVICTABLE);
	else
		queue_touch(order->frame);
}

void agent_park(struct frame *frame)
{
	INVARIANT(frame->state == FRAME_MAPPED);
	order_end_of_guard(frame);
	order_frame(frame, PAGER__ORDER__KIND__PARK, FRAME_PARKING)->done = parked;
}

void agent_unpark(struct frame *frame, bool is_urgent)
{
	INVARIANT(frame_parked(frame));
	frame->freed = false;
	frame->protect = frame_needs_protection(frame);

	struct order *order = order_frame(frame, PAGER__ORDER__KIND__UNPARK, FRAME_MAPPING);

	order->done = rested;
	order->message.unhurried = !is_urgent && !frame->protect;
}

static void set_protection(struct frame *frame, bool protect)
{
	INVARIANT(frame->state == FRAME_MAPPED);
	frame->protect = protect;
	order_frame(frame, PAGER__ORDER__KIND__PROTECT, FRAME_MAPPING)->done = rested;
}

void agent_protect(struct frame *frame)
{
	if (frame_mapped(frame) && !frame->protect)
		set_protection(frame, true);
}

bool agent_unprotect(struct frame *frame)
{
	if (frame->state != FRAME_MAPPED || !frame->protect || frame_needs_protection(frame) ||
	    twins_in(frame))
		return false;
	twins_end(frame);
	set_protection(frame, false);
	return true;
}

static void was_read(struct task *task, const struct order *order, int error)
{
	rested(task, order, error);
	order->has_read(order->frame, order->slot, error ? -EBUSY : 0);
}

void agent_read(struct frame *frame, unsigned slot, bool park_first, agent_has_read *then)
{
	bool ends_parked = park_first || frame_parked(frame);

	if (park_first)
		order_end_of_guard(frame);

	struct order *order = order_frame(frame, PAGER__ORDER__KIND__READ,
					  ends_parked ? FRAME_PARKING : FRAME_MAPPING);

	order->done = was_read;
	order->has_read = then;
	order->message.park_first = park_first && !order->message.parked;
	order_set_slot(order, slot);
}

static void vacated(struct task *task, const struct order *order, int error)
{
	struct frame *frame = order->frame;

	rested(task, order, error);
	if (error)
		return;
	backing_lose(chunk_find(frame->object, frame->page), frame_pages(frame), false);
	task->vm->counters.pageouts_discard += frame->count;
	frame_become(frame, FRAME_DROPPING);
	end_drop(frame);
}

void agent_vacate(struct frame *frame)
{
	order_frame(frame, PAGER__ORDER__KIND__VACATE, FRAME_MAPPING)->done = vacated;
}

static void broken(struct task *task, const struct order *order, int error)
{
	(void)task, (void)error;
	frame_become(order->frame, FRAME_BROKEN);
}

void agent_break(struct frame *frame, const char *reason)
{
	struct order *order = order_frame(frame, PAGER__ORDER__KIND__FAIL, FRAME_BREAKING);

	order->done = broken;
	order->message.reason = xstrdup(reason);
	queue_move(frame, QUEUE_BROKEN);
}

static void mended(struct task *task, const struct order *order, int error)
{
	(void)task, (void)error;
	end_drop(order->frame);
}

void agent_mend(struct frame *frame)
{
	order_frame(frame, PAGER__ORDER__KIND__MEND, FRAME_DROPPING)->done = mended;
	queue_move(frame, QUEUE_NONE);
}

void agent_break_address(struct task *task, uint64_t address, const char *reason)
{
	Pager__Order *message = &order_new(task, PAGER__ORDER__KIND__FAIL)->message;

	message->page = address / PAGE_BYTES;
	message->reason = xstrdup(reason);
}

static void disowned(struct task *task, const struct order *order, int error)
{
	(void)task, (void)error;
	*order->is_done = true;
}

void agent_disown(struct task *task, uint64_t address, uint64_t bytes, bool *is_done)
{
	struct order *order = order_new(task, PAGER__ORDER__KIND__DISOWN);

	order->message.page = address / PAGE_BYTES;
	order->message.count = (uint32_t)min_u64(bytes / PAGE_BYTES, UINT32_MAX);
	order->done = is_done ? disowned : NULL;
	order->is_done = is_done;
}
