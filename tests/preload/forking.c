/* SPDX-License-Identifier: MIT */
/* What a forked child sees, and what it costs. */
#include "tests/preload/habit.h"

#include <fcntl.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define CELLS 32
#define KEYS 40

static volatile uint64_t *cells[CELLS], native_cell;
static atomic_bool stops;
static pthread_key_t keys[KEYS];

static void *sweep(void *unused)
{
	for (uint64_t value = 1; !stops; value++)
		for (size_t i = 0; i < CELLS; i++)
			*cells[i] = value;
	return unused;
}

static bool is_one_instant(void)
{
	for (size_t i = 1; i < CELLS; i++)
		if (*cells[i] > *cells[i - 1] || *cells[0] - *cells[i] > 1)
			return false;
	return true;
}

static void forks_during_stores(void)
{
	for (size_t i = 0; i < CELLS; i++)
		cells[i] = i == CELLS / 2 ? &native_cell : (uint64_t *)(void *)map(MIB / 4);

	pthread_t sweeper = start_thread(sweep);

	for (int round = 0; round < 60; round++) {
		if (round % 20 == 0)
			press();

		pid_t child = fork();

		if (!child)
			_exit(!is_one_instant());
		await_success(child);
	}
	stops = true;
	pthread_join(sweeper, NULL);
}

static void forks_and_reads(void)
{
	for (int round = 0; round < 5; round++) {
		pid_t child = fork();

		if (!child)
			_exit(!heap_intact());
		await_success(child);
	}
}

static void *fork_once(void *unused)
{
	fork_and_check();
	return unused;
}

/* The thread has no blocks at hand, so the child's first needs the allocator's locks. */
static void forks_on_new_thread(void)
{
	require(!pthread_join(start_thread(fork_once), NULL));
}

static void forks_and_diverges(void)
{
	pid_t child = fork();

	for (int round = 0; round < 3; round++, usleep(100000))
		require(holds(fill(heap, HEAP_BYTES, 2 + !child), HEAP_BYTES, 2 + !child));
	press();
	if (!child)
		_exit(0);
	await_success(child);
}

static void diverges_until_input_ends(void)
{
	pid_t child = fork();

	fill(heap, HEAP_BYTES, 2 + !child);
	require(read(STDIN_FILENO, &(char){ 0 }, 1) == 0);
	if (!child)
		_exit(0);
	await_success(child);
	fill(heap, HEAP_BYTES, 1);
}

static void forks_and_stores_once(void)
{
	int ends[2];

	require(!pipe(ends));

	pid_t child = fork();

	if (!child)
		_exit(read(ends[0], heap, 1) != 1);
	for (size_t at = 0; at < HEAP_BYTES; at += MIB)
		((volatile uint8_t *)heap)[at] += 0;
	require(write(ends[1], "x", 1) == 1);
	await_success(child);
	for (int round = 0; round < 4; round++)
		require(heap_intact());
}

/* With no room for a copy of all of it, the heap is write-protected. */
static void forks_and_receives(void)
{
	int source = open("/dev/zero", O_RDONLY);
	pid_t child = fork();

	for (size_t at = child ? MIB / 2 : 0; at < HEAP_BYTES; at += MIB)
		require(read(source, heap + at, 3 * PAGE) == 3 * PAGE &&
			is_zero(heap + at, 3 * PAGE));
	if (!child)
		_exit(0);
	await_success(child);
	fill(heap, HEAP_BYTES, 1);
}

static void outlives_parent(void)
{
	pid_t child = fork();

	require(child >= 0);
	if (child)
		_exit(0);
	usleep(50000);
	fork_and_check();
}

static void *set_keys_and_wait(void *unused)
{
	for (size_t i = 0; i < KEYS; i++)
		require(!pthread_setspecific(keys[i], heap));
	while (!stops)
		usleep(1000);
	return unused;
}

/* libc changes its own records in the child, which may lie among the program's. */
static void forks_with_libc_records(void)
{
	uint8_t *blocks[200];
	FILE *stream = fopen("/dev/null", "w");

	for (size_t i = 0; i < KEYS; i++)
		require(!pthread_key_create(&keys[i], NULL));

	pthread_t thread = start_thread(set_keys_and_wait);

	for (size_t i = 0; i < ARRAY_SIZE(blocks); i++)
		blocks[i] = fill(malloc(512), 512, i);
	press();

	pid_t child = fork();

	for (size_t i = 0; i < ARRAY_SIZE(blocks); i++) {
		require(holds(blocks[i], 512, i));
		free(blocks[i]);
	}
	require(stream && fputs("text", stream) > 0 && !fclose(stream));
	if (!child)
		_exit(!heap_intact());
	await_success(child);
	stops = true;
	pthread_join(thread, NULL);
}

const struct habit habits[] = {
	{ "forks-during-stores", forks_during_stores, true },
	{ "forks-and-reads", forks_and_reads, true },
	{ "forks-on-new-thread", forks_on_new_thread, true },
	{ "forks-and-diverges", forks_and_diverges, true },
	{ "diverges-until-input-ends", diverges_until_input_ends, true },
	{ "forks-and-stores-once", forks_and_stores_once, true },
	{ "forks-and-receives", forks_and_receives, true },
	{ "outlives-parent", outlives_parent, true },
	{ "forks-with-libc-records", forks_with_libc_records, true },
	{ NULL, NULL, false },
};
