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

/* Its place differs from chunk to chunk, so that no layout of the program's lines up with it. */
bool history_is_control(uint64_t page)
{
	uint64_t hash = page / CHUNK_PAGES * UINT64_C(0x9e3779b97f4a7c15) >> 32;

	return in_chunk(page) / CONTROL_PAGES == hash % (CHUNK_PAGES / CONTROL_PAGES);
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
	for (uint64_t page = frame->page; page < frame_end(frame); page++) {
		chunk->history[in_chunk(page)] = (uint16_t)vm->epoch;
		vm->returns.trials += history_is_control(page);
	}
}

uint64_t history_distance(const struct chunk *chunk, uint64_t page)
{
	const struct vm *vm = chunk->object->vm;

	if (!chunk->history)
		return UINT64_MAX;
	return (uint16_t)(vm->epoch - chunk->history[in_chunk(page)]) * epoch_pages(vm);
}
