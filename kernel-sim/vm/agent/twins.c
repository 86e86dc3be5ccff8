/* SPDX-License-Identifier: MIT */
/* V10: orders that keep Linux from copying a forked page before there is room for it. */
#include "kernel-sim/vm/agent/private.h"

static void surveyed(struct task *task, const struct order *order, int error)
{
	(void)task, (void)error;
	frame_become(order->frame, FRAME_MAPPED);
	twins_part(order->frame, pageset_without(frame_pages(order->frame), *order->shared));
}

static bool awaits_guard(const struct frame *frame)
{
	return frame->forked && frame_mapped(frame) && !frame->protect;
}

void agent_survey(struct object *object, bool guards)
{
	if (!object->is_unguarded)
		return;
	twins_prune(object);
	object->is_unguarded = false;
	for_each_frame(frame, object, 0, object->pages) {
		if (awaits_guard(frame) && !frame_busy(frame)) {
			frame->protect = guards;
			order_frame(frame, PAGER__ORDER__KIND__SURVEY, FRAME_MAPPING)->done =
				surveyed;
		}
		object->is_unguarded |= awaits_guard(frame);
	}
}

static void guarded(struct task *task, const struct order *order, int error)
{
	(void)task, (void)error;
	frame_become(order->frame, FRAME_MAPPED);
}

/* One frame's order takes in those that follow it in the chunk, and the gaps between them. */
void agent_guard(struct object *object)
{
	Pager__Order *run = NULL;

	object->is_unguarded = false;
	for_each_frame(frame, object, 0, object->pages) {
		bool can_join = frame->forked && !frame_busy(frame);

		if (!can_join || (run && chunk_start(run->page) != chunk_start(frame->page)))
			run = NULL;
		object->is_unguarded |= awaits_guard(frame) && !can_join;
		if (!awaits_guard(frame) || !can_join)
			continue;
		frame->protect = true;
		if (!run) {
			struct order *order =
				order_frame(frame, PAGER__ORDER__KIND__PROTECT, FRAME_MAPPING);

			order->done = guarded;
			run = &order->message;
		}
		run->count = (uint32_t)(frame_end(frame) - run->page);
	}
}

static void unshared(struct task *task, const struct order *order, int error)
{
	(void)error;
	frame_become(order->frame, FRAME_MAPPED);
	budget_charge(task, (struct usage){ .arriving = -(uint64_t)order->message.count });
}

/* All of it is copied now, so that the memory in use is what the budget says. */
void agent_unshare(struct frame *frame)
{
	INVARIANT(frame->state == FRAME_MAPPED && !frame_needs_protection(frame));
	twins_end(frame);
	frame->protect = false;

	struct order *order = order_frame(frame, PAGER__ORDER__KIND__PROTECT, FRAME_MAPPING);

	order->done = unshared;
	order->message.unshare = true;
	budget_charge(frame->object->task, (struct usage){ .arriving = frame->count });
}

void order_end_of_guard(struct frame *frame)
{
	if (!frame_mapped(frame) || !frame->protect || frame_needs_protection(frame))
		return;
	frame->protect = false;

	Pager__Order *message =
		&order_new(frame->object->task, PAGER__ORDER__KIND__PROTECT)->message;

	message->mapping = frame->object->mapping;
	message->page = frame->page;
	message->count = frame->count;
}
