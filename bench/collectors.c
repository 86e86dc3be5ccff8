/* SPDX-License-Identifier: MIT */
/*
 * Two collectors of other shapes than example-gc's, under one program. That keeps records of
 * mixed sizes in a table, and replaces a few of them often and the others seldom.
 */
#include "bench/workload.h"

#include "common/alloc.h"
#include "common/log.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define WORDS_LEAST 8
#define WORDS_SPREAD 112
#define YOUNG_SHARE 32 /* of the table */
#define OLD_EVERY 16   /* replacements */
#define REGION_BYTES ((size_t)1 << 20)
#define REGIONS_FREE_LEAST 4

struct record {
	uint32_t root, words;
	uint64_t body[];
};

struct root {
	struct record *record;
	uint32_t bytes, stamp;
};

struct heap {
	struct job *job;
	struct root *roots;
	size_t root_count;
	uint8_t *next, *end; /* of the space that is being filled */
	/* Moves `next` to where there is room. */
	void (*refill)(struct heap *heap);
	struct region {
		size_t used, live; /* bytes */
	} * regions;
	size_t free_regions, latest_region;
	bool is_evacuating;
};

static void give_up(const struct job *job, void *start, size_t bytes)
{
	if (job->object ? pager_mark_discardable(job->object, start, bytes)
			: madvise(start, bytes, MADV_DONTNEED))
		die("cannot give up a space");
}

static void begin_space(struct heap *heap, uint8_t *start, size_t bytes)
{
	if (heap->job->object && pager_mark_needed(heap->job->object, start, bytes) < 0)
		die("cannot take a space back");
	heap->next = start;
	heap->end = start + bytes;
}

static struct region *region_of(const struct heap *heap, const void *address)
{
	return &heap->regions[(size_t)((const uint8_t *)address - (uint8_t *)heap->job->base) /
			      REGION_BYTES];
}

/* Gives the root a new record, whose contents are the caller's to write. */
static struct record *allocate(struct heap *heap, struct root *root, uint32_t bytes)
{
	while (bytes > (size_t)(heap->end - heap->next))
		heap->refill(heap);
	if (root->record)
		region_of(heap, root->record)->live -= root->bytes;
	root->record = (void *)heap->next;
	root->bytes = bytes;
	heap->next += bytes;
	region_of(heap, root->record)->live += bytes;
	region_of(heap, root->record)->used += bytes;
	return root->record;
}

static void relocate(struct heap *heap, struct root *root)
{
	const struct record *old = root->record;

	memcpy(allocate(heap, root, root->bytes), old, root->bytes);
}

static void flip(struct heap *heap)
{
	size_t half = round_down(heap->job->bytes / 2, REGION_BYTES);
	uint8_t *low = heap->job->base, *from = heap->end == low + half ? low : low + half;

	begin_space(heap, from == low ? low + half : low, half);
	for (struct root *root = heap->roots; root < heap->roots + heap->root_count; root++)
		if (root->record)
			relocate(heap, root);
	give_up(heap->job, from, half);
}

static void evacuate_emptiest(struct heap *heap)
{
	size_t chosen = SIZE_MAX;

	for (size_t i = 0; i < heap->job->bytes / REGION_BYTES; i++)
		if (heap->regions[i].used && i != heap->latest_region &&
		    (chosen == SIZE_MAX || heap->regions[i].live < heap->regions[chosen].live))
			chosen = i;

	uint8_t *start = (uint8_t *)heap->job->base + chosen * REGION_BYTES;

	for (uint8_t *at = start; heap->regions[chosen].live;) {
		const struct record *record = (void *)at;

		if (record->root >= heap->root_count)
			wrong_answer("a record has lost its header");
		if (heap->roots[record->root].record == record)
			relocate(heap, &heap->roots[record->root]);
		at += sizeof(*record) + record->words * sizeof(*record->body);
	}
	give_up(heap->job, start, REGION_BYTES);
	heap->regions[chosen].used = 0;
	heap->free_regions++;
}

static void take_region(struct heap *heap)
{
	do
		heap->latest_region = (heap->latest_region + 1) % (heap->job->bytes / REGION_BYTES);
	while (heap->regions[heap->latest_region].used);
	heap->free_regions--;
	begin_space(heap, (uint8_t *)heap->job->base + heap->latest_region * REGION_BYTES,
		    REGION_BYTES);
	if (heap->is_evacuating)
		return;
	heap->is_evacuating = true;
	while (heap->free_regions < REGIONS_FREE_LEAST)
		evacuate_emptiest(heap);
	heap->is_evacuating = false;
}

static uint64_t word_of(const struct root *root, uint32_t index)
{
	return ((uint64_t)root->stamp << 32 | index) * UINT64_C(0x9e3779b97f4a7c15);
}

/* Returns its size. */
static size_t replace(struct heap *heap, size_t index, uint64_t random)
{
	struct root *root = &heap->roots[index];
	uint32_t words = WORDS_LEAST + (uint32_t)(random >> 40) % WORDS_SPREAD;
	struct record *record = allocate(heap, root, (words + 1) * sizeof(uint64_t));

	root->stamp = (uint32_t)random;
	*record = (struct record){ (uint32_t)index, words };
	for (uint32_t i = 0; i < words; i++)
		record->body[i] = word_of(root, i);
	return root->bytes;
}

static void check(const struct root *root)
{
	for (uint32_t i = 0; i < root->bytes / sizeof(uint64_t) - 1; i++)
		if (root->record->body[i] != word_of(root, i))
			wrong_answer("a record has changed");
}

static void run_program(struct job *job, void (*refill)(struct heap *heap), uint64_t live_most)
{
	size_t regions = job->bytes / REGION_BYTES;
	struct heap heap = { .job = job, .refill = refill, .free_regions = regions };
	uint64_t state = job->seed;
	size_t young_count = job->hot_bytes /
			     ((WORDS_LEAST + WORDS_SPREAD / 2) * sizeof(uint64_t)) / YOUNG_SHARE;

	if (!young_count || job->hot_bytes > live_most || regions < 4 * REGIONS_FREE_LEAST)
		die_usage("SIZE must be at least 16M, and leave room around the --hot live data");
	heap.root_count = young_count * YOUNG_SHARE;
	heap.roots = xcalloc(heap.root_count, sizeof(*heap.roots));
	heap.regions = xcalloc(regions, sizeof(*heap.regions));
	for (size_t i = 0; i < heap.root_count; i++)
		replace(&heap, i, random_next(&state));
	for (uint64_t allocated = 0, turn = 0; allocated < job->count << 20; turn++) {
		bool is_young = turn % OLD_EVERY;
		uint64_t among = is_young ? young_count : heap.root_count;
		size_t index = (random_next(&state) >> 32) * among >> 32;

		if (is_young)
			check(&heap.roots[index]);
		allocated += replace(&heap, index, random_next(&state));
	}
	for (size_t i = 0; i < heap.root_count; i++)
		check(&heap.roots[i]);
	phase_end(job, "collector", "");
	free(heap.regions);
	free(heap.roots);
}

void run_semispace(struct job *job)
{
	run_program(job, flip, job->bytes / 3);
}

void run_regions(struct job *job)
{
	run_program(job, take_region, job->bytes * 2 / 3);
}
