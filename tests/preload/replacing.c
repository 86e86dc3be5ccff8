/* SPDX-License-Identifier: MIT */
/* Native mappings that replace managed memory just as the agent is about to take its pages. */
#include "tests/preload/habit.h"
#include "tests/support/stall.h"

#include <sys/mman.h>

#define BYTES (24 * MIB)

static uint8_t *memory;

static void *sweep(void *unused)
{
	for (size_t at = 0; at < BYTES; at += PAGE)
		(void)*(volatile uint8_t *)(memory + at);
	press();
	return unused;
}

/* The shim leaves stacks to Linux. */
static void *map_natively(uint8_t *start, int flags)
{
	void *page = mmap(start, PAGE, PROT_READ | PROT_WRITE,
			  MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK | flags, -1, 0);

	require(page != MAP_FAILED);
	return page;
}

static void replace_a_victim(void (*replace)(uint8_t *page))
{
	require(stall_arm(memory = map(BYTES), BYTES));

	pthread_t sweeper = start_thread(sweep);
	uint8_t *page = stall_await();

	replace(page);
	pthread_join(sweeper, NULL);
	require(holds(page, PAGE, 2));
}

static void map_over(uint8_t *page)
{
	fill(map_natively(page, MAP_FIXED), PAGE, 2);
}

static void move_over(uint8_t *page)
{
	require(mremap(fill(map_natively(NULL, 0), PAGE, 2), PAGE, PAGE,
		       MREMAP_MAYMOVE | MREMAP_FIXED, page) == page);
}

static void maps_over(void)
{
	replace_a_victim(map_over);
}

static void moves_over(void)
{
	replace_a_victim(move_over);
}

const struct habit habits[] = {
	{ "maps-over", maps_over, true },
	{ "moves-over", moves_over, true },
	{ NULL, NULL, false },
};
