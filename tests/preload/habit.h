/* SPDX-License-Identifier: MIT */
/* A program that does one of the things that real programs do, chosen by its one argument. */
#ifndef TESTS_PRELOAD_HABIT_H
#define TESTS_PRELOAD_HABIT_H

#include "common/base.h"

#include <pthread.h>
#include <stdbool.h>
#include <sys/types.h>

#define PAGE ((size_t)4096)
#define MIB ((size_t)1 << 20)
#define HEAP_BYTES (32 * MIB)

#define require(condition) ((condition) ? (void)0 : failed(#condition, __FILE__, __LINE__))

struct habit {
	const char *name;
	void (*act)(void);
	bool has_heap;
};

/* The program's own, up to one with no name. */
extern const struct habit habits[];

/* Larger than the tests' budgets, and checked at the end. */
extern uint8_t *heap;

_Noreturn void failed(const char *condition, const char *file, int line);

/* Checks the heap, says "done" and exits. */
_Noreturn void conclude(void);

void *fill(void *memory, size_t bytes, uint64_t seed);
bool holds(const void *memory, size_t bytes, uint64_t seed);
bool is_zero(const uint8_t *memory, size_t bytes);
bool heap_intact(void);

/* Works on the heap until all else that can be paged out has been. */
void press(void);

/* What follows the label in smaps, for the mapping at that address. It lasts until the next call.
 */
const char *mapping_field(uintptr_t address, const char *label);

uint8_t *map(size_t bytes);
pthread_t start_thread(void *(*body)(void *));
void await_success(pid_t child);
void fork_and_check(void);

#endif
