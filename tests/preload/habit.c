/* SPDX-License-Identifier: MIT */
#include "tests/preload/habit.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

uint8_t *heap;

void failed(const char *condition, const char *file, int line)
{
	fprintf(stderr, "%s:%d: %s (%s)\n", file, line, condition, strerror(errno));
	_exit(1);
}

void *fill(void *memory, size_t bytes, uint64_t seed)
{
	require(memory);
	for (uint64_t *word = memory; bytes >= sizeof(*word); bytes -= sizeof(*word))
		*word++ = random_next(&seed);
	__asm__ volatile("" : : "r"(memory) : "memory");
	return memory;
}

bool holds(const void *memory, size_t bytes, uint64_t seed)
{
	for (const uint64_t *word = memory; bytes >= sizeof(*word); bytes -= sizeof(*word))
		if (*word++ != random_next(&seed))
			return false;
	return true;
}

bool is_zero(const uint8_t *memory, size_t bytes)
{
	__asm__ volatile("" : : "r"(memory) : "memory");
	return memory && !memory[0] && !memcmp(memory, memory + 1, bytes - 1);
}

bool heap_intact(void)
{
	return holds(heap, HEAP_BYTES, 1);
}

const char *mapping_field(uintptr_t address, const char *label)
{
	static char line[512];
	FILE *maps = fopen("/proc/self/smaps", "re");
	size_t length = strlen(label);
	bool is_found = false;
	char *end;

	require(maps);
	while (fgets(line, sizeof(line), maps) && !(is_found && !strncmp(line, label, length)))
		is_found |= strtoul(line, &end, 16) <= address && *end == '-' &&
			    address < strtoul(end + 1, NULL, 16);
	require(is_found && !fclose(maps));
	return line + length;
}

uint8_t *map(size_t bytes)
{
	void *start = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	require(start != MAP_FAILED);
	return start;
}

void await_success(pid_t child)
{
	int status;

	require(child > 0 && waitpid(child, &status, 0) == child && status == 0);
}

pthread_t start_thread(void *(*body)(void *))
{
	pthread_t thread;

	require(!pthread_create(&thread, NULL, body, NULL));
	return thread;
}

void press(void)
{
	for (uint64_t round = 0; round < 2; round++)
		require(holds(fill(heap, HEAP_BYTES, 1 + !round), HEAP_BYTES, 1 + !round));
}

void fork_and_check(void)
{
	pid_t child = fork();

	if (child == 0)
		_exit(!heap_intact());
	await_success(child);
}

void conclude(void)
{
	require(!heap || heap_intact());
	puts("done");
	exit(0);
}

static uint8_t *new_heap(void)
{
#ifdef STATIC_HEAP
	static _Alignas(PAGE) uint8_t array[HEAP_BYTES];

	return array;
#else
	return aligned_alloc(PAGE, HEAP_BYTES);
#endif
}

int main(int argc, char **argv)
{
	for (const struct habit *habit = habits; habit->name; habit++) {
		if (argc != 2 || strcmp(argv[1], habit->name))
			continue;
		if (habit->has_heap)
			heap = fill(new_heap(), HEAP_BYTES, 1);
		habit->act();
		conclude();
	}
	return 2;
}
