/* SPDX-License-Identifier: MIT */
/* The gate's list of changes, against an address space in which each change really happens. */
#include "proto/gate.h"
#include "common/base.h"
#include "tests/support/suite.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define PAGES 64u
#define BASE (UINT64_C(1) << 30)

static struct gate *gate;

static uint64_t address(uint64_t page)
{
	return BASE + page * PAGE_BYTES;
}

/* space[n] is the page that has come to lie at n, counted from 1. */
static struct change change_at_random(uint64_t *seed, unsigned space[PAGES])
{
	uint64_t count = 1 + random_next(seed) % 12, page = random_next(seed) % (PAGES - count);
	uint64_t to = random_next(seed) % (PAGES - count);
	bool moves = random_next(seed) % 2 && (to >= page + count || page >= to + count);

	if (moves)
		memcpy(space + to, space + page, count * sizeof(*space));
	memset(space + page, 0, count * sizeof(*space));
	return (struct change){ address(page), address(page + count), address(to),
				.kind = moves ? CHANGE_MOVE : CHANGE_REMOVE };
}

static uint64_t place_of(const unsigned space[PAGES], uint64_t page)
{
	for (unsigned at = 0; at < PAGES; at++)
		if (space[at] == page + 1)
			return address(at);
	return 0;
}

START_TEST(pages_are_followed_to_where_they_now_belong)
{
	uint64_t seed = (uint64_t)_i;
	unsigned space[PAGES];

	for (unsigned page = 0; page < PAGES; page++)
		space[page] = page + 1;
	for (uint32_t listed = 0; listed < 8; listed++) {
		gate_list(gate, listed, change_at_random(&seed, space));
		for (uint64_t page = 0; page < PAGES;) {
			size_t bytes = (PAGES - page) * PAGE_BYTES;
			uint64_t to = gate_follow(gate, address(page), &bytes);

			ck_assert_uint_gt(bytes, 0);
			for (size_t at = 0; at < bytes; at += PAGE_BYTES)
				ck_assert_uint_eq(place_of(space, page++), to ? to + at : 0);
		}
	}
}
END_TEST

static void sift(uint64_t page, uint64_t count, unsigned told[PAGES])
{
	struct change event = { address(page), address(page + count), .kind = CHANGE_REMOVE }, part;

	if (gate_take_repeat(gate, &event))
		return;
	while (gate_sift(gate, &event, &part))
		for (uint64_t at = part.start; at < part.end; at += PAGE_BYTES)
			told[(at - BASE) / PAGE_BYTES]++;
}

static void require_told(const unsigned told[PAGES], uint64_t page, uint64_t count)
{
	for (uint64_t at = 0; at < PAGES; at++)
		ck_assert_uint_eq(told[at], at - page < count);
}

/* As the kernel reads: true unless it must wait for the end of the agent's call. */
static bool read_event(uint64_t page, uint64_t count, unsigned told[PAGES])
{
	if (!gate_try(gate, false))
		return false;
	sift(page, count, told);
	gate_release(gate);
	return true;
}

/* Whichever is read first. */
START_TEST(the_programs_event_is_told_apart_from_the_agents)
{
	uint64_t seed = (uint64_t)_i;
	uint64_t own = random_next(&seed) % 32, own_count = 2 + random_next(&seed) % 30;
	uint64_t page = random_next(&seed) % 32, count = 1 + random_next(&seed) % 30;
	unsigned told[PAGES] = { 0 };

	gate_expect(gate, CHANGE_REMOVE, address(own), own_count * PAGE_BYTES);
	if (_i % 2)
		sift(page, count, told);
	sift(own, own_count, told);
	gate_call_is_over(gate);
	if (_i % 2 == 0)
		ck_assert(read_event(page, count, told));
	require_told(told, page, count);
}
END_TEST

/* The agent's call is on pages 8 to 23. */
static void protect_amid_call(uint64_t page, uint64_t end)
{
	gate_expect(gate, CHANGE_REMOVE, address(8), 16 * PAGE_BYTES);
	gate_note_cut(gate, address(page), address(end));
}

/* Linux tells of each part if it was cut before the call, and of the rest again if during it. */
START_TEST(a_call_that_is_cut_stays_the_agents)
{
	unsigned told[PAGES] = { 0 };

	protect_amid_call(12, 14);
	ck_assert(read_event(8, _i ? 16 : 4, told));
	ck_assert(read_event(12, 2, told));
	ck_assert(read_event(14, 10, told));
	require_told(told, 0, 0);
	gate_call_is_over(gate);
	ck_assert(read_event(14, 10, told));
	require_told(told, 14, 10);
}
END_TEST

/* The mapping is cut before the call, and during it is joined again and cut lower down. */
START_TEST(a_repeat_may_reach_beyond_the_first_event)
{
	unsigned told[PAGES] = { 0 };

	protect_amid_call(16, 24);
	ck_assert(read_event(8, 8, told));
	ck_assert(read_event(12, 12, told));
	require_told(told, 0, 0);
}
END_TEST

START_TEST(the_kernel_waits_for_the_end_of_a_call_but_not_for_ever)
{
	unsigned told[PAGES] = { 0 };

	protect_amid_call(0, 8);
	ck_assert(read_event(8, 16, told));

	uint64_t first_heard = gate->own.heard_at;

	while (!read_event(12, 12, told))
		usleep(1000);
	ck_assert_uint_ge(gate->own.heard_at - first_heard, GATE_OWN_CALL_NS);
	require_told(told, 0, 0);
}
END_TEST

START_TEST(a_kernel_that_insists_has_the_next_turn)
{
	ck_assert(gate_enter(gate));
	ck_assert(!gate_try(gate, true));
	gate_leave(gate);
	ck_assert(!gate_enter(gate));
	ck_assert(gate_try(gate, false));
	ck_assert(!gate_enter(gate));
	gate_release(gate);
	ck_assert(gate_enter(gate));
}
END_TEST

static void list(enum change_kind kind, uint64_t page, uint64_t end)
{
	gate_list(gate, gate->end - gate->first,
		  (struct change){ address(page), address(end), address(50), .kind = kind });
}

/* A move that shrinks, on Linux 6.12 and on 7.3; and three that do not. */
START_TEST(a_move_that_shrank_is_told_by_its_unmappings)
{
	const struct {
		uint64_t told, unmapped[2][2], end;
	} calls[] = { { 20, { { 14, 20 }, { 10, 14 } }, 14 },
		      { 14, { { 14, 20 }, { 10, 14 } }, 14 },
		      { 20, { { 10, 20 }, { 14, 20 } }, 20 },
		      { 20, { { 14, 20 }, { 30, 31 } }, 20 },
		      { 20, { { 10, 14 }, { 14, 20 } }, 20 } };

	list(CHANGE_UNMAP, 12, 20);
	ck_assert_ptr_null(gate_unmeasured_move(gate));
	list(CHANGE_MOVE, 10, calls[_i].told);
	for (size_t i = 0; i < 2; i++) {
		list(CHANGE_REMOVE, 11, 20);
		list(CHANGE_UNMAP, calls[_i].unmapped[i][0], calls[_i].unmapped[i][1]);
	}
	ck_assert_uint_eq(gate_end_if_shrunk(gate, gate_unmeasured_move(gate)),
			  address(calls[_i].end));
}
END_TEST

static void make_gate(void)
{
	gate = calloc(1, sizeof(*gate));
}

int main(void)
{
	Suite *suite = suite_create("gate");
	TCase *tests = suite_case(suite, "gate", 30);

	tcase_add_checked_fixture(tests, make_gate, NULL);
	tcase_add_loop_test(tests, pages_are_followed_to_where_they_now_belong, 0, 100);
	tcase_add_loop_test(tests, the_programs_event_is_told_apart_from_the_agents, 0, 100);
	tcase_add_loop_test(tests, a_call_that_is_cut_stays_the_agents, 0, 2);
	tcase_add_loop_test(tests, a_move_that_shrank_is_told_by_its_unmappings, 0, 5);
	tcase_add_test(tests, a_repeat_may_reach_beyond_the_first_event);
	tcase_add_test(tests, the_kernel_waits_for_the_end_of_a_call_but_not_for_ever);
	tcase_add_test(tests, a_kernel_that_insists_has_the_next_turn);
	return suite_run(suite);
}
