/* SPDX-License-Identifier: MIT */
/* Orders that take frames out of a task's memory. */
#include "kernel-sim/vm/agent/private.h"

void end_drop(struct frame *frame)
{
	if (!frame->wired) {
		frame_free(frame);
		return;
	}
	/* A discarded page that is wired comes straight back, as zeros. */
	frame_become(frame, FRAME_ABSENT);
	frame_set_hashes(frame, NULL);
	agent_fill(frame, NULL, NO_SLOT, 0);
}

static void dropped(struct task *task, const struct order *order, int error)
{
	struct frame *frame = order->frame;

	if (order->drop_kind == DROP_CLAIMED)
		marks_release(chunk_find(frame->object, frame->page), frame_pages(frame));
	if (order->message.spare && !error)
		budget_charge(task, (struct usage){ .spare = CHUNK_PAGES });
	end_drop(frame);
}

static void dropped_range(struct task *task, const struct order *order, int error)
{
	struct object *object = order->frame->object;

	(void)error;
	task->range_drops--;
	for_each_frame(frame, object, order->message.page,
		       order->message.page + order->message.count)
		if (frame->state == FRAME_DROPPING)
			end_drop(frame);
}

/* Whether it drops mapped garbage in the frame's chunk, with no other frame between the two. */
static bool drops_up_to(const struct order *order, const struct frame *frame)
{
	const Pager__Order *message = &order->message;

	return message->kind == PAGER__ORDER__KIND__DROP && !message->parked &&
	       order->drop_kind == DROP_GARBAGE && order->frame->object == frame->object &&
	       frame == frame_next(frame->object, message->page + message->count,
				   chunk_start(message->page) + CHUNK_PAGES);
}

/*
 * The agent waits for us at each drop of mapped pages (A8), which takes as long as a fault. So the
 * frames of a range that is being given up share an order, which takes in the gaps too.
 */
static bool join_latest_drop(struct frame *frame)
{
	struct task *task = frame->object->task;

	if (!frame_mapped(frame) || list_empty(&task->unsent))
		return false;

	struct order *latest = container_of(task->unsent.prev, struct order, link);

	if (!drops_up_to(latest, frame))
		return false;
	task->range_drops += latest->done != dropped_range;
	latest->done = dropped_range;
	latest->message.count = (uint32_t)(frame_end(frame) - latest->message.page);
	frame_become(frame, FRAME_DROPPING);
	return true;
}

static void order_drop(struct frame *frame, enum drop_kind kind)
{
	const struct object *object = frame->object;
	struct order *order = order_frame(frame, PAGER__ORDER__KIND__DROP, FRAME_DROPPING);

	order->done = dropped;
	order->drop_kind = kind;
	order->message.spare = frame->count == CHUNK_PAGES && !frame->wired &&
			       budget_has_room_for_spare(object->task);
	/* A2: under PAGER_RECYCLE, giving a page up says that no pipe or socket wants it either. */
	order->message.reusable = kind >= DROP_GARBAGE && object->recycle;
}

void agent_drop(struct frame *frame, enum drop_kind kind)
{
	/* V3, V5 */
	INVARIANT(frame_idle(frame) && !frame_copies(frame));
	INVARIANT(kind != DROP_SAVED || frame->state == FRAME_CLEAN);
	if (kind != DROP_GARBAGE || !join_latest_drop(frame))
		order_drop(frame, kind);
	queue_move(frame, QUEUE_NONE);
	locations_note_departure(frame, kind == DROP_SAVED);
}
