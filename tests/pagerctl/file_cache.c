/* SPDX-License-Identifier: MIT */
/* The room that is left for files, on made-up figures and virtual time. */
#include "pagerctl/file_cache.h"

#include "common/base.h"
#include "proto/protocol.h"
#include "tests/support/suite.h"

#define WINDOW (8 * MIB)
#define WINDOW_PAGES (WINDOW / PAGE_BYTES)
#define TICKS_A_SECOND 100u

static struct file_cache cache = { .window = WINDOW };
static struct enclosure group = { .limit = 256 * MIB };
static struct paging paging;
static uint64_t now_ns;

/* Seconds in whose every tick that much happens. Returns the room at their end. */
static uint64_t room_after(unsigned seconds, struct cache_counts each)
{
	uint64_t room = 0;

	for (unsigned tick = 0; tick < seconds * TICKS_A_SECOND; tick++) {
		group.refaults += each.refaults;
		group.major_faults += each.major_faults;
		paging.store_faults += each.store_faults;
		paging.command_reads += each.command_reads;
		paging.hard_faults += each.hard_faults;
		now_ns += NS_PER_S / TICKS_A_SECOND;
		room = file_cache_follow(&cache, &group, &paging, now_ns);
	}
	return room;
}

/* One fault that reads a window, beside those of the heap. */
static struct cache_counts window_beside(uint64_t hard_faults)
{
	return (struct cache_counts){ .refaults = WINDOW_PAGES,
				      .major_faults = 1,
				      .hard_faults = hard_faults };
}

START_TEST(the_pagers_own_waits_win_nothing)
{
	struct cache_counts each = { .refaults = WINDOW_PAGES, .major_faults = 50 };

	each.store_faults = each.major_faults;
	ck_assert_uint_eq(room_after(2, each), 0);
}
END_TEST

START_TEST(a_few_long_waits_outweigh_many_short_ones)
{
	ck_assert_uint_eq(room_after(2, window_beside(20)), group.limit / 8 * 7);
}
END_TEST

START_TEST(two_windows_fit_however_long_the_heap_waits)
{
	ck_assert_uint_eq(room_after(2, window_beside(500)), 2 * WINDOW);
	group.limit = 3 * WINDOW;
	ck_assert_uint_eq(room_after(1, window_beside(500)), group.limit / 2);
	ck_assert_uint_lt(room_after(20, (struct cache_counts){ .hard_faults = 500 }), MIB);
}
END_TEST

START_TEST(a_first_reading_gets_its_windows_and_no_more)
{
	ck_assert_uint_eq(room_after(2, (struct cache_counts){ .command_reads = MIB }), 2 * WINDOW);
}
END_TEST

START_TEST(a_lone_read_costs_the_heap_nothing)
{
	room_after(1, (struct cache_counts){ 0 });
	paging.command_reads += WINDOW;
	ck_assert_uint_eq(room_after(1, (struct cache_counts){ 0 }), 0);
}
END_TEST

int main(void)
{
	Suite *suite = suite_create("file cache");
	TCase *room = suite_case(suite, "room", 10);

	tcase_add_test(room, the_pagers_own_waits_win_nothing);
	tcase_add_test(room, a_few_long_waits_outweigh_many_short_ones);
	tcase_add_test(room, two_windows_fit_however_long_the_heap_waits);
	tcase_add_test(room, a_first_reading_gets_its_windows_and_no_more);
	tcase_add_test(room, a_lone_read_costs_the_heap_nothing);
	return suite_run(suite);
}
