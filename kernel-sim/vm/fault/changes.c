/* SPDX-License-Identifier: MIT */
/*
 * Catching up with a program that has dropped, unmapped or moved its own memory. Linux sees to
 * the pages that are mapped, and this to those that are parked or stored. Until a change is
 * settled, faults on its ranges and the task's later requests wait (rule A3).
 */
#include "kernel-sim/vm/backing/backing.h"
#include "kernel-sim/vm/fault/fault.h"
#include "kernel-sim/vm/pagein/pagein.h"
#include "kernel-sim/vm/pageout/pageout.h"

/* So that a backlog does not make every run long. */
#define CHANGES_AT_ONCE 64

struct open_change {
	struct list link;
	struct change change;
	uint64_t cursor; /* the address up to which it has been done */
	uint64_t progress_at;
	bool is_disowning, is_disowned;
};

void vm_mappings_changed(struct task *task, struct change change)
{
	struct open_change *open = xcalloc(1, sizeof(*open));

	open->change = change;
	open->cursor = change.start;
	list_append(&task->changes, &open->link);
	task->changes_seen++;
	task->moves += change.kind == CHANGE_MOVE;
	task->vm->changes++;
	task->vm->counters.mapping_changes++;
}

bool changes_move_to(const struct task *task, uint64_t address)
{
	list_for_each(open, &task->changes, struct open_change, link)
		if (open->change.kind == CHANGE_MOVE &&
		    address - open->change.to < open->change.end - open->change.start)
			return true;
	return false;
}

bool changes_cover(const struct task *task, uint64_t address)
{
	list_for_each(open, &task->changes, struct open_change, link)
		if (open->change.start <= address && address < open->change.end)
			return true;
	return changes_move_to(task, address);
}

/* MADV_FREE has the same event, and after it a mapped page may have been written again. */
static void lose_removed(struct frame *frame)
{
	if (frame_mapped(frame))
		agent_vacate(frame);
	else
		discard_frame(frame);
}

static void lose_unmapped(struct frame *frame)
{
	if (!frame_mapped(frame)) {
		discard_frame(frame);
		return;
	}
	backing_lose(chunk_get(frame->object, frame->page), frame_pages(frame), false);
	frame_free(frame);
}

/* Maps what is left of one chunk, which the agent does at the new address. True: nothing is. */
static bool deliver_chunk(struct chunk *chunk, struct extent part)
{
	struct object *object = chunk->object;

	for_each_frame(frame, object, part.page, part.end) {
		if (!frame_idle(frame))
			continue;
		frame = frame_trim(frame, part.page, part.end);
		if (frame_parked(frame))
			agent_unpark(frame, true);
		else
			lose_unmapped(frame);
	}

	struct pageset stored =
		pageset_without(pageset_and(extent_pages(part), chunk->backed), chunk->resident);

	for_each_run(first, count, &stored)
		pagein_start(object, chunk_extent(chunk, first, count), 0);
	return pageset_empty(&stored) && !frame_next(object, part.page, part.end);
}

static bool deliver(struct object *object, uint64_t *cursor, uint64_t last)
{
	for (struct chunk *chunk; (chunk = chunk_next_backed(object, *cursor, last));) {
		struct extent part = chunk_clip(chunk, (struct extent){ *cursor, last });

		if (!deliver_chunk(chunk, part))
			return false;
		*cursor = part.end;
	}
	return true;
}

static bool follow_in(struct object *object, struct open_change *open)
{
	uint64_t from = max_u64(open->cursor, object->address);
	uint64_t cursor = (from - object->address) / PAGE_BYTES;
	uint64_t end = min_u64((open->change.end - object->address) / PAGE_BYTES, object->pages);
	bool is_done;

	if (object->frozen)
		return false;
	if (open->change.kind == CHANGE_MOVE)
		is_done = deliver(object, &cursor, end);
	else
		is_done = discard_range(object, &cursor, end,
					open->change.kind == CHANGE_REMOVE ? lose_removed
									   : lose_unmapped);
	open->cursor = object->address + (is_done ? end : cursor) * PAGE_BYTES;
	return is_done;
}

static struct object *next_object(const struct task *task, const struct open_change *open)
{
	struct object *object;

	for (uint64_t key = open->cursor / CHUNK_BYTES;
	     open->cursor < open->change.end && (object = radix_next(&task->addresses, &key));
	     key++)
		if (object->address + object->pages * PAGE_BYTES > open->cursor)
			return object->address < open->change.end ? object : NULL;
	return NULL;
}

/* The agent's orders are carried out in turn, so none need be waited for once it is given. */
static bool follow(struct task *task, struct open_change *open)
{
	struct vm *vm = task->vm;
	uint64_t before = open->cursor;
	struct object *object;

	while ((object = next_object(task, open)) && follow_in(object, open))
		;
	if (!object)
		return true;
	if (open->cursor != before || !open->progress_at || task->stuck || object->frozen)
		open->progress_at = max_u64(vm->now, 1);
	if (object->error && open->change.kind == CHANGE_MOVE)
		task_kill(task, object->reason);
	else if (vm_is_due(vm, open->progress_at + vm->config.deadline_ns))
		task_kill(task, vm_trouble(vm, task));
	return false;
}

/* The pager knows a page by its place, so what has moved cannot stay under it. */
static bool disown(struct task *task, struct open_change *open)
{
	uint64_t bytes = open->change.end - open->change.start;

	if (open->is_disowning || !bytes)
		return open->is_disowned || !bytes;
	open->is_disowning = true;
	agent_disown(task, open->change.to, bytes, &open->is_disowned);
	task->vm->counters.unmanaged_bytes += bytes;
	if (!task->was_told_of_moves)
		task_notice(task, "has called mremap without libc: what it moves in that way "
				  "leaves the budget");
	task->was_told_of_moves = true;
	return false;
}

static void settle(struct task *task, struct open_change *open)
{
	task->changes_settled++;
	task->moves -= open->change.kind == CHANGE_MOVE;
	task->vm->changes--;
	list_remove(&open->link);
	free(open);
}

static void run_task(struct task *task)
{
	unsigned unsettled = 0;

	list_for_each_safe(open, &task->changes, struct open_change, link) {
		bool moves = open->change.kind == CHANGE_MOVE;

		if (follow(task, open) && !unsettled && (!moves || disown(task, open))) {
			settle(task, open);
			task->ops->change_settled(task->pmap);
		} else if (moves || ++unsettled == CHANGES_AT_ONCE || task->killed) {
			/* A later change would lose pages that are yet to be delivered. */
			break;
		}
	}
}

void changes_run(struct vm *vm)
{
	if (vm->changes)
		list_for_each(task, &vm->tasks, struct task, link)
			if (!task->killed)
				run_task(task);
}

void changes_forget(struct task *task)
{
	list_for_each_safe(open, &task->changes, struct open_change, link)
		settle(task, open);
}
