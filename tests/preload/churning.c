/* SPDX-License-Identifier: MIT */
/* Mappings and blocks that come, grow and go in small steps, while memory is ample. */
#include "tests/preload/habit.h"

#include <fcntl.h>
#include <malloc.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/uio.h>
#include <unistd.h>

#define BLOCK (16 * PAGE)
#define ROUNDS 1000

static int ends[2];
static uint8_t back[PAGE];

static void lend(void *page)
{
	require(ends[1] || !pipe(ends));
	require(vmsplice(ends[1], &(struct iovec){ page, PAGE }, 1, 0) == PAGE);
}

static const uint8_t *take_back(void)
{
	require(read(ends[0], back, PAGE) == PAGE);
	return back;
}

static uint8_t *map_and_fill(size_t bytes, uint64_t seed)
{
	uint8_t *start = map(bytes);

	require(is_zero(start, bytes));
	return fill(start, bytes, seed);
}

static void maps_and_unmaps(void)
{
	for (unsigned i = 0; i < ROUNDS; i++) {
		uint8_t *block = map_and_fill(BLOCK, i + 1);

		require(!i || holds(take_back(), PAGE, i));
		lend(block);
		require(!munmap(block, BLOCK));
		require(write(ends[1], block, 1) < 0);
	}
}

static void maps_the_same_place(void)
{
	static const int ways[] = { 0, MAP_FIXED, MAP_FIXED_NOREPLACE };
	uint8_t *block = map_and_fill(2 * BLOCK, 1), *second = block + BLOCK;

	for (unsigned i = 0; i < ARRAY_SIZE(ways); i++) {
		require(!munmap(fill(second, BLOCK, 2), BLOCK));
		require(mmap(second, BLOCK, PROT_READ | PROT_WRITE,
			     MAP_PRIVATE | MAP_ANONYMOUS | ways[i], -1, 0) == second);
		require(is_zero(second, BLOCK));
	}
	require(!munmap(fill(second, BLOCK, 3), BLOCK));
	require(mremap(block, BLOCK, 2 * BLOCK, 0) == block && is_zero(second, BLOCK));
}

/* Whatever the budget has left then goes to zeros, which are never written. */
static void unmaps_before_pressure(void)
{
	uint8_t *blocks = map_and_fill(96 * BLOCK, 1);

	for (unsigned i = 0; i < 96; i++)
		require(!munmap(blocks + i * BLOCK, BLOCK));
	require(is_zero(map(128 * MIB), 128 * MIB));
}

static void trims(void)
{
	for (unsigned i = 0; i < ROUNDS; i++) {
		uint8_t *block = map(2 * BLOCK);

		require(is_zero(block, BLOCK) && !munmap(block + BLOCK, BLOCK));
		fill(block, BLOCK, 1);
	}
}

static void lends_what_it_trims(void)
{
	trims();

	uint8_t *block = map(2 * BLOCK);

	lend(fill(block + BLOCK, PAGE, 2));
	require(!munmap(block + BLOCK, BLOCK));
	map_and_fill(2 * BLOCK, 3);
	require(holds(take_back(), PAGE, 2));
}

/* It unmaps an end at a time too, but keeps nothing. */
static void streams_zeros(void)
{
	uint8_t *block = NULL;

	for (unsigned i = 1; i <= ROUNDS; i++) {
		require(is_zero(block = map(2 * BLOCK), 2 * BLOCK));
		if (i == ROUNDS)
			lend(block);
		require(!munmap(block, BLOCK) && !munmap(block + BLOCK, BLOCK));
	}
	require(mmap(block, BLOCK, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED,
		     -1, 0) == block);
	fill(block, BLOCK, 1);
	require(is_zero(take_back(), PAGE));
}

/* Returns how many bytes were in the block, all told, at the times that it moved. */
static size_t grow(uint8_t **block, size_t most)
{
	size_t copied = 0;

	for (size_t bytes = 0; bytes < most; bytes += BLOCK) {
		uintptr_t before = (uintptr_t)*block;

		require((*block = realloc(*block, bytes + BLOCK)));
		copied += (uintptr_t)*block == before ? 0 : bytes;
		fill(*block + bytes, BLOCK, bytes);
		/* A neighbour keeps it from growing in place. */
		require(bytes % MIB || fill(malloc(bytes / 2 + 1), 0, 0));
	}
	for (size_t at = 0; at < most; at += BLOCK)
		require(holds(*block + at, BLOCK, at));
	return copied;
}

static void grows_a_block(void)
{
	uint8_t *block = NULL;

	require(grow(&block, 64 * MIB) < 2 * (64 * MIB));
	require((block = realloc(block, 48 * MIB)) && malloc_usable_size(block) < 56 * MIB);
	free(block);
}

static void grows_under_a_limit(void)
{
	uint8_t *block = NULL;

	require(!setrlimit(RLIMIT_AS, &(struct rlimit){ 4096 * MIB, RLIM_INFINITY }));
	for (size_t bytes = BLOCK; bytes < 32 * MIB; bytes += BLOCK)
		require((block = realloc(block, bytes)) &&
			malloc_usable_size(block) < bytes * 3 / 2);
	free(block);
}

const struct habit habits[] = {
	{ "maps-and-unmaps", maps_and_unmaps, true },
	{ "maps-the-same-place", maps_the_same_place, true },
	{ "unmaps-before-pressure", unmaps_before_pressure, false },
	{ "trims", trims, true },
	{ "lends-what-it-trims", lends_what_it_trims, true },
	{ "streams-zeros", streams_zeros, true },
	{ "grows-a-block", grows_a_block, true },
	{ "grows-under-a-limit", grows_under_a_limit, true },
	{ NULL, NULL, false },
};
