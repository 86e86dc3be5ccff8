/* SPDX-License-Identifier: MIT */
/*
 * Victims wait in their windows to be compressed. A fault that comes meanwhile waits too, so the
 * work is left to the host's helper for as long as that keeps at it.
 */
#include "kernel-sim/vm/pool/private.h"

/* About what can be compressed while a thread gets from one fault to its next. */
#define PAGES_BETWEEN_FAULTS 1u
#define PAGES_WHILE_STARVED 16u
/* A helper that has finished nothing for this long has no processor. */
#define HELPER_AWAY_NS (NS_PER_MS / 10)

static void collect(struct vm *vm)
{
	struct pool *pool = vm->pool;

	list_for_each_safe(entry, &pool->offered, struct entry, link) {
		const struct compression *work = compressor_result(&pool->compressor, entry->job);

		if (!work)
			break;
		entry_store(entry, work);
		pool->helped_until = vm->now + HELPER_AWAY_NS;
	}
}

static void offer(struct vm *vm)
{
	struct pool *pool = vm->pool;

	if (list_empty(&pool->staged) || !vm->ops->rouse_helper || !vm->ops->rouse_helper(vm->host))
		return;
	list_for_each_safe(entry, &pool->staged, struct entry, link) {
		if (!compressor_offer(&pool->compressor, entry_staged_data(entry), &entry->job))
			break;
		list_remove(&entry->link);
		list_append(&pool->offered, &entry->link);
	}
}

/* Returns how many more it might have done. */
static unsigned compress_some(struct list *entries, unsigned left)
{
	struct compression work;

	for (; left && !list_empty(entries); left--) {
		struct entry *entry = list_first(entries, struct entry, link);

		compress_now(&work, entry_staged_data(entry));
		entry_store(entry, &work);
	}
	return left;
}

void pool_run(struct vm *vm)
{
	struct pool *pool = vm->pool;

	/* V1: the room that it was promised is still its victims'. */
	if (budget_is_overdrawn(vm) && vm->usage.leaving)
		return;
	collect(vm);

	bool is_helped = vm->now < pool->helped_until;
	bool can_wait = is_helped && !vm->demand && !vm->window_used_at_refusal;
	unsigned left = vm->starved ? PAGES_WHILE_STARVED : can_wait ? 0 : PAGES_BETWEEN_FAULTS;

	/* The oldest go first, unless the helper is about to do those. */
	if (!is_helped)
		left = compress_some(&pool->offered, left);
	offer(vm);
	left = compress_some(&pool->staged, left);
	compress_some(&pool->offered, left);
	if (!list_empty(&pool->staged) || !list_empty(&pool->offered))
		vm_wake_by(vm, can_wait ? pool->helped_until : vm->now + 1);
}

struct compressor *vm_compressor(struct vm *vm)
{
	return &vm->pool->compressor;
}
