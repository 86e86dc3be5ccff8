/* SPDX-License-Identifier: MIT */
/*
 * How long ago each page was evicted, counted in the pages evicted since. That is about how much
 * more memory would have kept it: Linux's refault distance.
 */
#include "kernel-sim/vm/memory/memory.h"

#define EPOCHS_PER_BUDGET 16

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
	chunk->demoted = pageset_without(chunk->demoted, frame_pages(frame));
	pageset_add(&chunk->demoted, in_chunk(frame->page), frame->early ? frame->count : 0);
	for (unsigned i = 0; i < frame->count; i++)
		chunk->history[in_chunk(frame->page) + i] = (uint16_t)vm->epoch;
}

uint64_t history_distance(const struct chunk *chunk, uint64_t page)
{
	const struct vm *vm = chunk->object->vm;

	if (!chunk->history)
		return UINT64_MAX;
	return (uint16_t)(vm->epoch - chunk->history[in_chunk(page)]) * epoch_pages(vm);
}
