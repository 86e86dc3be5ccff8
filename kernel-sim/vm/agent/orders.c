/* SPDX-License-Identifier: MIT */
/* The queue of a task's orders. */
#include "kernel-sim/vm/agent/private.h"

#define ORDERS_PER_MESSAGE 256
/* Under a megabyte of them. */
#define BACKLOG_MOST (16 * ORDERS_PER_MESSAGE)

struct order *order_new(struct task *task, Pager__Order__Kind kind)
{
	struct order *order = xcalloc(1, sizeof(*order));

	pager__order__init(&order->message);
	order->message.kind = kind;
	order->message.reason = NULL;
	order->slot = NO_SLOT;
	list_append(&task->unsent, &order->link);
	task->order_count++;
	return order;
}

bool agent_has_backlog(const struct task *task)
{
	return task->order_count >= BACKLOG_MOST;
}

struct order *order_frame(struct frame *frame, Pager__Order__Kind kind, enum frame_state state)
{
	struct order *order = order_new(frame->object->task, kind);

	order->frame = frame;
	order->message.mapping = frame->object->mapping;
	order->message.page = frame->page;
	order->message.count = frame->count;
	order->message.parked = frame_parked(frame);
	order->message.protect = frame->protect;
	frame_become(frame, state);
	return order;
}

void order_set_slot(struct order *order, unsigned slot)
{
	order->slot = slot;
	order->message.window_offset = slot * PAGE_BYTES;
}

static void order_free(struct task *task, struct order *order)
{
	if (order->slot != NO_SLOT)
		slot_release(task->window, order->slot, order->message.count);
	free(order->message.reason);
	free(order->message.places.data);
	free(order);
	task->order_count--;
}

static void trimmed(struct task *task, const struct order *order, int error)
{
	(void)order, (void)error;
	budget_charge(task, (struct usage){ .trimming = -(uint64_t)CHUNK_PAGES });
}

void agent_send(struct task *task)
{
	/* V1: these go first, as the fills may be counting on their room. */
	for (; task->trims; task->trims--) {
		struct order *order = order_new(task, PAGER__ORDER__KIND__TRIM);

		order->done = trimmed;
		list_remove(&order->link);
		list_append(task->unsent.next, &order->link);
	}
	if (list_empty(&task->unanswered) && !list_empty(&task->unsent))
		task->heard_at = task->vm->now;
	while (!list_empty(&task->unsent)) {
		Pager__Order *batch[ORDERS_PER_MESSAGE];
		Pager__Orders orders = PAGER__ORDERS__INIT;

		orders.orders = batch;
		while (!list_empty(&task->unsent) && orders.n_orders < ARRAY_SIZE(batch)) {
			struct list *link = list_pop(&task->unsent);

			list_append(&task->unanswered, link);
			batch[orders.n_orders++] = &container_of(link, struct order, link)->message;
		}
		task->ops->order(task->pmap, &orders);
	}
}

static int refusal_of(uint32_t error)
{
	return error == EINPROGRESS ? -EINPROGRESS : error ? -EBUSY : 0;
}

void vm_orders_done(struct task *task, const Pager__OrdersDone *done)
{
	vm_read_clock(task->vm);
	task->heard_at = task->vm->now;
	if (task->killed)
		return;
	budget_set_stuck(task, false);
	/* The agent asks for a sign of life. */
	if (!done->n_errors)
		task->ops->order(task->pmap, &(Pager__Orders)PAGER__ORDERS__INIT);
	for (size_t i = 0, surveys = 0; i < done->n_errors; i++) {
		if (list_empty(&task->unanswered)) {
			task_kill(task, "its agent answered orders that were never given");
			return;
		}

		struct order *order = container_of(list_pop(&task->unanswered), struct order, link);
		struct pageset shared = { 0 };

		if (order->message.kind == PAGER__ORDER__KIND__SURVEY) {
			if (++surveys * sizeof(shared) <= done->shared.len)
				memcpy(&shared, done->shared.data + (surveys - 1) * sizeof(shared),
				       sizeof(shared));
			order->shared = &shared;
		}
		if (order->done)
			order->done(task, order, refusal_of(done->errors[i]));
		order_free(task, order);
	}
}

void agent_forget(struct task *task)
{
	while (!list_empty(&task->unsent))
		list_append(&task->unanswered, list_pop(&task->unsent));
	while (!list_empty(&task->unanswered))
		order_free(task, container_of(list_pop(&task->unanswered), struct order, link));
}
