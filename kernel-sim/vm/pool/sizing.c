/* SPDX-License-Identifier: MIT */
/*
 * The pool is as large as pays. A page of memory that is given to it holds several that would
 * have been read, and no longer one that was mapped. So each read moves its target up and each
 * hit down, by what the fault cost and by how little memory would have saved it.
 */
#include "kernel-sim/vm/pool/private.h"

/* In hits: what a read takes beyond one, with its write; and each further page of a hit. */
#define READ_COST 4.0
#define PAGE_COST 0.3
/* Pages that shrink less cost more to compress than they save, as most are still read. */
#define RATIO_LEAST 1.75
/* Distances count alike up to these shares of the budget, and for less and less beyond. */
#define NEAR_HIT 0.125
#define NEAR_READ 2.0
/* So many near hits take the target across the whole budget. */
#define STEPS 4096
#define SAMPLED_EVERY 64

static double weight(const struct vm *vm, uint64_t distance, double near)
{
	double budgets = (double)distance / (double)vm->config.frames;

	return budgets > near ? near / budgets : 1;
}

static void move_target(struct vm *vm, double hits)
{
	struct pool *pool = vm->pool;
	/* It does not run far ahead of what the pool has found to hold. */
	double most =
		(double)min_u64(budget_pool_limit(vm), vm->pool_pages + vm->config.frames / 8);

	pool->target += hits * (double)vm->config.frames / STEPS;
	pool->target = pool->target < 0 ? 0 : pool->target > most ? most : pool->target;
}

uint64_t pool_target(const struct vm *vm)
{
	return min_u64((uint64_t)vm->pool->target, budget_pool_limit(vm));
}

/* So that its writes are large. */
uint64_t pool_slack(const struct vm *vm)
{
	return min_u64(pool_target(vm) / 32, CHUNK_PAGES / 4);
}

/* By how much the pages that were lately tried shrink more than they must. */
static double spare_ratio(const struct pool *pool)
{
	return PAGE_BYTES / (pool->usual_bytes + SLAB_STEP) - RATIO_LEAST;
}

void pool_note_refault(const struct chunk *chunk, uint64_t page, uint64_t count)
{
	struct vm *vm = chunk->object->vm;
	struct pool *pool = vm->pool;
	uint64_t distance = history_distance(chunk, page);

	if (pageset_has(&chunk->pooled, in_chunk(page)))
		move_target(vm, -(1 + (double)(count - 1) * PAGE_COST) *
					weight(vm, min_u64(distance, pool->count), NEAR_HIT));
	else if (is_small(count))
		move_target(vm, READ_COST * spare_ratio(pool) *
					weight(vm, excess_u64(distance, pool->count), NEAR_READ));
}

/* The disk moves a large frame sooner than LZ4 does, unless it comes back a page at a time. */
bool pool_wants(const struct frame *frame)
{
	const struct vm *vm = frame->object->vm;
	uint64_t target = pool_target(vm);

	return target && vm->pool_pages <= target + target / 8 + pool_slack(vm) &&
	       spare_ratio(vm->pool) > 0 && (is_small(frame->count) || budget_is_scattered(vm));
}

void pool_sample(struct vm *vm, const uint8_t *data, unsigned count)
{
	struct compression work;
	struct pool *pool = vm->pool;

	if (!budget_pool_limit(vm))
		return;
	for (; pool->unsampled < count; pool->unsampled += SAMPLED_EVERY) {
		compress_now(&work, data + pool->unsampled * PAGE_BYTES);
		note_compression(pool, &work);
	}
	pool->unsampled -= count;
}
