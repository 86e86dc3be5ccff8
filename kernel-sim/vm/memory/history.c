/* SPDX-License-Identifier: MIT */
/*
 * How long ago each page was evicted, counted in the pages evicted since. That is about how much
 * more memory would have kept it: Linux's refault distance.
 */
#include "kernel-sim/vm/memory/memory.h"

#define EPOCH_BITS 12
#define LAP_BITS 4
#define EPOCHS_PER_BUDGET 16
#define EPOCHS (1u << EPOCH_BITS)
#define LAPS_MOST ((1u << LAP_BITS) - 1)

static uint64_t epoch_pages(const struct vm *vm)
{
	return max_u64(vm->config.frames / EPOCHS_PER_BUDGET, 1);
}

void history_note_eviction(const struct frame *frame)
{
	struct chunk *chunk = chunk_find(frame->object, frame->page);
	struct vm *vm = frame->object->vm;

	if (!chunk->history)
		chunk->history = xcalloc(CHUNK_PAGES, sizeof(*chunk->history));
	vm->evicted_this_epoch += frame->count;
	vm->epoch += vm->evicted_this_epoch / epoch_pages(vm);
	vm->evicted_this_epoch %= epoch_pages(vm);
	for (unsigned i = 0; i < frame->count; i++)
		chunk->history[in_chunk(frame->page) + i] =
			(uint16_t)(vm->epoch << LAP_BITS | frame->laps);
}

static unsigned record_of(const struct chunk *chunk, uint64_t page)
{
	return chunk->history ? chunk->history[in_chunk(page)] : 0;
}

uint64_t history_distance(const struct chunk *chunk, uint64_t page)
{
	const struct vm *vm = chunk->object->vm;

	return (vm->epoch - (record_of(chunk, page) >> LAP_BITS)) % EPOCHS * epoch_pages(vm);
}

/* Each early return doubles the laps, so a page in constant use is seldom evicted to find that out.
 */
void history_recall(struct frame *frame)
{
	const struct chunk *chunk = chunk_find(frame->object, frame->page);
	unsigned laps = record_of(chunk, frame->page) & LAPS_MOST;
	bool is_early = history_distance(chunk, frame->page) < frame->object->vm->usage.resident;

	frame->laps = frame->laps_left =
		(uint8_t)(is_early ? min_u64(2 * laps + 1, LAPS_MOST) : laps / 2);
}
