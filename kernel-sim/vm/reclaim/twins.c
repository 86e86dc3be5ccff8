/* SPDX-License-Identifier: MIT */
/*
 * V10. A page that a fork has left shared is freed only when every task has given it up, and each
 * must copy and write it first. So twins go late, and together.
 */
#include "kernel-sim/vm/reclaim/private.h"

/* Twins are passed over while they take at most the first share of memory, and leave the second. */
#define SPARED_SHARE 2
#define LEFT_SHARE 8
#define SURVEY_PAUSE_LEAST_NS (250 * NS_PER_MS)
/* Some fifty times what it takes to survey one. */
#define SURVEY_PAUSE_PER_TWIN_NS 1000

/* While memory is ample the program copies them unseen, and only the counters want to know. */
void twins_watch(struct vm *vm)
{
	struct scanner *scanner = vm->scanner;
	bool guards = budget_needs_guard(vm, 0);
	uint64_t pause = max_u64(SURVEY_PAUSE_LEAST_NS, vm->twins * SURVEY_PAUSE_PER_TWIN_NS);

	if (!vm->twins)
		scanner->surveyed_at = vm->now;
	if (!vm->twins || (!guards && !vm_is_due(vm, scanner->surveyed_at + pause)))
		return;
	scanner->surveyed_at = vm->now;
	list_for_each(object, &vm->objects, struct object, link)
		if (object->task && !object->frozen)
			agent_survey(object, guards);
}

static uint64_t yet_to_be_scanned(const struct domain *domain)
{
	return domain->queues[QUEUE_YOUNG].pages + domain->queues[QUEUE_WORKINGSET].pages +
	       domain->queues[QUEUE_ACTIVE].pages + domain->queues[QUEUE_INACTIVE].pages;
}

/* Their frames hold copied pages too, so their own count does not say what they leave. */
bool twins_are_spared(const struct vm *vm)
{
	uint64_t left = budget_available(vm) + vm->usage.leaving + yet_to_be_scanned(&vm->heap) +
			yet_to_be_scanned(&vm->cache);

	return vm->originals <= budget_pageable(vm) / SPARED_SHARE &&
	       left >= budget_pageable(vm) / LEFT_SHARE;
}

/* A fork leaves an object at its address. */
static bool may_be_related(const struct object *object, const struct object *other)
{
	return other != object && other->address == object->address && other->task &&
	       other->task->usage.forked && !other->task->stuck;
}

bool twins_can_leave(const struct object *object)
{
	list_for_each(other, &object->vm->objects, struct object, link)
		if (may_be_related(object, other) && !other->error &&
		    (other->frozen || !object_ready(other)))
			return false;
	return true;
}

void twins_hasten(const struct object *object, struct extent extent)
{
	list_for_each(other, &object->vm->objects, struct object, link)
		for_each_frame(frame, other, extent.page,
			       may_be_related(object, other) ? extent.end : 0)
			if (twins_in(frame) && frame->queue != QUEUE_NONE)
				queue_hasten(frame);
}
