/* SPDX-License-Identifier: MIT */
/* The page-out daemon and the memory scheduler, on virtual time. */
#include "tests/kernel/scene.h"

#include <string.h>

static struct area *fill(struct rig_options options, uint64_t pages, bool write)
{
	scene_open(options);

	struct area *area = area_new(NULL, pages, false);

	area_sweep(area, 0, pages, write);
	return area;
}

static uint64_t growth(const char *name, uint64_t nanoseconds)
{
	uint64_t before = counter(name);

	rig_wait(scene.rig, nanoseconds);
	return counter(name) - before;
}

START_TEST(the_scan_rate_is_interpolated)
{
	fill((struct rig_options){ .frames = 4096 }, 4096 - 1536, false);
	rig_tune(scene.rig, "preset=solaris8 lotsfree=2048 fastscan=8192");
	settle();
	ck_assert_uint_eq(counter("scan_rate"), 2123);
	rig_wait(scene.rig, NS_PER_S);
	ck_assert_uint_eq(counter("free_bytes") / PAGE_BYTES, 2048);
	ck_assert_uint_eq(growth("pages_scanned", NS_PER_S), 0);
}
END_TEST

START_TEST(it_wakes_4_times_a_second_or_100_below_desfree)
{
	fill((struct rig_options){ .frames = 1024 }, 900, false);
	rig_tune(scene.rig, _i ? "lotsfree=500 desfree=500 slowscan=100 fastscan=100 swapping=0"
			       : "lotsfree=500 desfree=100 slowscan=100 fastscan=100 swapping=0");
	ck_assert_uint_eq(growth("scanner_wakeups", NS_PER_S - 1000), _i ? 100 : 4);
	ck_assert_uint_eq(counter("pages_scanned"), 100);
}
END_TEST

/* Each page costs a reading of the clock, and so a millisecond. */
START_TEST(its_processor_time_is_clamped)
{
	fill((struct rig_options){ .frames = 1024 }, 950, false);
	rig_tune(scene.rig, _i ? "lotsfree=512 min_percent_cpu=40 max_percent_cpu=40"
			       : "lotsfree=512 min_percent_cpu=4 max_percent_cpu=4");
	scene.rig->clock_step_ns = NS_PER_MS;

	uint64_t scanned = growth("pages_scanned", 240 * NS_PER_MS), allowed = _i ? 100 : 10;

	ck_assert_uint_le(scanned, allowed);
	ck_assert_uint_ge(scanned, allowed * 3 / 4);
}
END_TEST

START_TEST(maxpgio_bounds_the_writes)
{
	fill((struct rig_options){ .frames = 1024 }, 950, true);
	rig_tune(scene.rig, "lotsfree=512 maxpgio=40 swapping=0");
	rig_wait(scene.rig, NS_PER_S);
	ck_assert_uint_eq(growth("pageout_ops", 2 * NS_PER_S), 80);
}
END_TEST

static bool swallow_writes(const Pager__Message *message)
{
	return message->body_case == PAGER__MESSAGE__BODY_DATA_WRITE;
}

START_TEST(the_page_out_queue_is_bounded)
{
	struct area *area = fill((struct rig_options){ .frames = 1024 }, 950, true);

	scene.intercept = swallow_writes;
	rig_tune(scene.rig, "lotsfree=100 deficit=0 async_request_size=3");
	settle();
	ck_assert_str_eq(scene.writes, "0+1 1+1 2+1 ");
	rig_tune(scene.rig, "lotsfree=500");
	ck_assert_uint_eq(growth("pages_scanned", NS_PER_S), 0);
	ck_assert_uint_eq(area_resident(area), 950);
}
END_TEST

/* A page that is used again within the hands' spread stays. */
START_TEST(the_spread_of_the_hands_decides_what_stays)
{
	scene_open((struct rig_options){ .frames = 256 });
	rig_tune(scene.rig, _i ? "handspreadpages=128" : "handspreadpages=1");

	struct area *hot = area_new(NULL, 32, false), *cold = area_new(hot->task, 4096, false);

	for (uint64_t page = 0; page < cold->pages; page++) {
		area_touch(cold, page, false);
		if (page % 2)
			area_touch(hot, page / 2 % hot->pages, true);
	}
	if (_i)
		ck_assert_uint_eq(counter("pageins_read"), 0);
	else
		ck_assert_uint_gt(counter("pageins_read"), 4 * hot->pages);
}
END_TEST

START_TEST(pages_shared_more_than_po_share_are_passed_over)
{
	struct area *shared = fill((struct rig_options){ .frames = 256 }, 16, true);

	area_copy(shared);
	area_copy(shared);
	area_sweep(area_new(NULL, 200, false), 0, 200, true);
	rig_tune(scene.rig, _i ? "po_share=2" : "po_share=3");
	reclaim(40);
	ck_assert_uint_eq(area_resident(shared), _i ? 16 : 0);
}
END_TEST

START_TEST(po_share_gives_way_when_nothing_else_is_left)
{
	struct area *shared = fill((struct rig_options){ .frames = 64 }, 56, true);
	struct area *copy = area_copy(shared);

	rig_tune(scene.rig, "po_share=1");
	reclaim(20);
	ck_assert_uint_eq(area_resident(shared), 36);
	area_sweep(copy, 0, 56, false);
}
END_TEST

START_TEST(priority_paging_keeps_a_heap_from_a_streaming_cache)
{
	scene_open((struct rig_options){ .frames = 512,
					 .cluster = _i / 2 ? CLUSTER_AUTO : CLUSTER_BSD });
	rig_tune(scene.rig, _i % 2 ? "priority_paging=1" : "priority_paging=0");

	struct area *heap = area_new(NULL, 256, false), *cache = area_new(NULL, 4096, true);

	area_sweep(heap, 0, heap->pages, true);
	area_sweep(cache, 0, cache->pages, true);
	area_sweep(cache, 0, cache->pages, false);
	ck_assert_uint_eq(area_resident(heap), _i % 2 ? heap->pages : 0);
}
END_TEST

START_TEST(a_sleeping_task_is_swapped_out_under_pressure)
{
	struct area *sleeper = fill((struct rig_options){ .frames = 256 }, 64, true);
	struct area *cache = area_new(NULL, 1024, true);

	/* The scanner takes only from the cache, so the sleeper's pages go only by swapping. */
	rig_tune(scene.rig, _i ? "maxslp=2" : "maxslp=2 swapping=0");
	for (uint64_t page = 0; page < 4000; page++) {
		area_touch(cache, page % cache->pages, false);
		rig_wait(scene.rig, NS_PER_MS);
		if (page == 1500)
			ck_assert_uint_eq(area_resident(sleeper), 64);
	}
	ck_assert_uint_eq(area_resident(sleeper), _i ? 0 : 64);
	ck_assert_uint_eq(counter("swapouts"), _i ? 1 : 0);
	area_sweep(sleeper, 0, 64, false);
}
END_TEST

/* Its agent is slow, so to try all of them takes longer than the pause between two tries. */
START_TEST(many_pinned_pages_do_not_keep_others_from_leaving)
{
	const uint64_t pinned = 4 * CHUNK_PAGES;
	struct rig_options options = { .frames = 256, .delay_ns = NS_PER_MS };

	scene_open(options);

	struct area *area = area_new(NULL, pinned + 4 * options.frames, false);

	area->task->sim->pinned_pages = pinned;
	area_sweep(area, 0, area->pages, true);
	area_sweep(area, pinned, area->pages - pinned, true);
	ck_assert_uint_eq(counter("pinned_bytes"), pinned * PAGE_BYTES);

	uint64_t refused = counter("pageouts_refused"), began = scene.rig->now;

	area_sweep(area, pinned, area->pages - pinned, true);
	ck_assert_uint_le((counter("pageouts_refused") - refused) * NS_PER_S,
			  1000 * (scene.rig->now - began));

	area->task->sim->pinned_pages = 0;
	began = scene.rig->now;
	for (uint64_t step = 0; counter("pinned_bytes"); step++)
		area_touch(area, pinned + step % (area->pages - pinned), true);
	ck_assert_uint_lt(scene.rig->now - began, 3 * NS_PER_S);
}
END_TEST

START_TEST(a_stopped_task_keeps_its_room_if_it_is_charged)
{
	const uint64_t frames = 4 * CHUNK_PAGES, held = frames / 2;
	struct area *stopped = fill((struct rig_options){ .frames = frames }, held, true);
	struct area *runner = area_new(NULL, 2 * frames, false);

	rig_tune(scene.rig, _i ? "swapping=0 charge_stopped=1" : "swapping=0");
	stopped->task->stalled_until = VM_NEVER;
	area_sweep(runner, 0, runner->pages, true);
	rig_wait(scene.rig, NS_PER_S);
	area_sweep(runner, 0, runner->pages, true);
	ck_assert_uint_eq(area_resident(stopped), held);
	ck_assert_int_eq(counter("peak_resident_bytes") <= frames * PAGE_BYTES, _i);
	ck_assert_uint_eq(counter("budget_bytes"), frames * PAGE_BYTES);

	stopped->task->stalled_until = 0;
	settle();
	area_sweep(runner, 0, runner->pages, false);
	ck_assert_uint_gt(area_resident(runner), frames - held);
	area_sweep(stopped, 0, held, false);
}
END_TEST

struct contest {
	uint64_t pageins, finished_at, longest_wait;
};

/* Either task fits in memory, but not both. */
static struct contest thrash(const char *settings)
{
	struct rig *rig = scene_open((struct rig_options){ .frames = 128, .store_ns = 400000 });
	struct area *areas[] = { area_new(NULL, 100, false), area_new(NULL, 100, false) };
	uint64_t done[2] = { 0 }, moved_at[2] = { rig->now, rig->now }, work = 40000;
	struct contest contest = { 0 };

	rig_tune(rig, settings);
	while (done[0] < work || done[1] < work) {
		for (size_t i = 0; i < 2; i++) {
			if (done[i] == work || !area_try(areas[i], done[i] % 100, true))
				continue;
			done[i]++;
			contest.longest_wait =
				max_u64(contest.longest_wait, rig->now - moved_at[i]);
			moved_at[i] = rig->now;
		}
		rig_wait(rig, 100000);
	}
	contest.pageins = counter("pageins_read");
	contest.finished_at = rig->now;
	scene_close();
	return contest;
}

START_TEST(two_thrashers_do_better_by_turns)
{
	struct contest together = thrash("swapping=0"), by_turns = thrash("swapping=1");

	ck_assert_uint_lt(by_turns.pageins, together.pageins / 4);
	ck_assert_uint_lt(by_turns.finished_at, together.finished_at);
	ck_assert_uint_lt(by_turns.longest_wait, 3 * NS_PER_S);
}
END_TEST

START_TEST(out_of_memory_fails_the_largest_task_alone)
{
	struct rig *rig = scene_open((struct rig_options){
		.frames = 128, .cluster = (enum cluster_mode)_i, .deadline_ns = NS_PER_S });
	struct area *large = area_new(NULL, 200, false), *small = area_new(NULL, 64, false);

	area_sweep(large, 0, large->pages, true);
	settle();
	rig->store->full = true;
	for (uint64_t page = 0, limit = rig->now + 5 * NS_PER_S; !large->task->sim->killed;) {
		ck_assert(rig->now < limit);
		page += area_try(small, page, true);
		ck_assert_uint_lt(page, small->pages);
		rig_wait(rig, NS_PER_MS);
	}
	rig_task_free(large->task);
	area_sweep(small, 0, small->pages, true);
	ck_assert(!small->task->sim->killed);
	ck_assert_uint_eq(counter("oom_kills"), 1);
}
END_TEST

static bool swallow_victims(const Pager__Message *message)
{
	return message->body_case == PAGER__MESSAGE__BODY_VICTIMS;
}

static bool falsify_victims(const Pager__Message *message)
{
	if (swallow_victims(message))
		for (size_t i = 0; i < message->victims->n_pages; i++)
			message->victims->pages[i] = UINT64_MAX - i;
	return false;
}

START_TEST(a_late_or_lying_pager_does_not_stall_reclaim)
{
	bool (*const pagers[])(const Pager__Message *) = { NULL, swallow_victims, falsify_victims };
	struct rig *rig = scene_open(
		(struct rig_options){ .frames = 128, .policy = "clock", .pager_policy = "lru" });
	struct area *area = area_new(NULL, 2048, false);
	uint64_t began = rig->now;

	scene.intercept = pagers[_i];
	area_sweep(area, 0, area->pages, true);
	area_sweep(area, 0, area->pages, false);
	ck_assert_uint_lt(rig->now - began, 30 * NS_PER_MS);
	ck_assert_uint_eq(counter(_i ? "victims_by_pager" : "victims_by_kernel"), 0);
}
END_TEST

START_TEST(senseless_tunables_are_refused_whole)
{
	static const char *const cases[][3] = {
		{ "lotsfree=10", "desfree=20", "desfree may not exceed lotsfree" },
		{ "maxpgio=5", "lotsfree=600", "half of the 1024 pages" },
		{ "maxpgio=5", "throttlefree=300", "a quarter" },
		{ "maxpgio=5", "handspreadpages=1024", "less than the 1024 pages" },
		{ "slowscan=9", "fastscan=8", "may not exceed fastscan" },
		{ "maxpgio=5", "min_percent_cpu=90", "may not exceed max_percent_cpu" },
		{ "maxslp=5", "maxpgio=0", "from 1 to" },
		{ "maxslp=5", "maxpgio=-1", "from 1 to" },
		{ "maxslp=5", "lotsfre=1", "cachefree lotsfree" },
		{ "maxslp=5", "preset=solaris9", "default or solaris8" },
		{ "maxslp=5", "memory=0", "from 64K to 16T" },
		{ "memory=1M", "lotsfree=200", "half of the 256 pages" },
	};
	const struct tunables before = tunables_default(1024);

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct tunables tunables = before;
		uint64_t frames = 1024;
		char why[TUNABLES_ERROR_MAX];

		ck_assert(!tunables_apply(&tunables, &frames, (char *const *)cases[i], 2, why));
		ck_assert_msg(strstr(why, cases[i][2]), "%s", why);
		ck_assert_mem_eq(&tunables, &before, sizeof(before));
		ck_assert_uint_eq(frames, 1024);
	}
}
END_TEST

START_TEST(presets_suit_any_memory_and_thresholds_give_way)
{
	char *settings[] = { "preset=default", "preset=solaris8", "desfree=2M" };
	char why[TUNABLES_ERROR_MAX];
	struct tunables tunables;

	for (uint64_t frames = VM_FRAMES_LEAST; frames <= UINT64_C(1) << 32; frames += frames / 3)
		for (size_t i = 0; i < 2; i++)
			ck_assert_msg(tunables_apply(&tunables, &frames, settings + i, 1, why),
				      "%s", why);
	ck_assert(tunables_apply(&tunables, &(uint64_t){ 4096 }, settings + 1, 2, why));
	ck_assert_uint_eq(tunables.desfree, 512);
	ck_assert_uint_eq(tunables.lotsfree, 512);
	ck_assert_uint_eq(tunables.minfree, 32);
}
END_TEST

START_TEST(a_running_budget_shrinks_and_grows)
{
	struct area *area = fill((struct rig_options){ .frames = 16 * CHUNK_PAGES,
						       .cluster = (enum cluster_mode)_i },
				 4 * CHUNK_PAGES, true);

	rig_tune(scene.rig, "lotsfree=1000");
	rig_tune(scene.rig, "memory=256K");
	rig_wait(scene.rig, NS_PER_S);
	ck_assert_uint_eq(counter("budget_bytes"), 256 << 10);
	ck_assert_uint_le(area->task->sim->resident, 64);
	area_sweep(area, 0, area->pages, false);
	ck_assert_uint_le(area->task->sim->resident, 64);
	rig_tune(scene.rig, "memory=32M");
	area_sweep(area, 0, area->pages, false);
	settle();
	ck_assert_uint_eq(area_resident(area), area->pages);
}
END_TEST

/* pagerctl subtracts the one from the other, to learn what else is using its cgroup. */
START_TEST(frames_that_are_yet_to_be_filled_are_reported_as_arriving)
{
	uint64_t most = 0;

	scene_open((struct rig_options){ .frames = 128 * CHUNK_PAGES, .cluster = CLUSTER_AUTO });

	struct area *area = area_new(NULL, 32 * CHUNK_PAGES, false);

	for (uint64_t page = 0; page < area->pages;) {
		if (area_try(area, page, true)) {
			page++;
			continue;
		}
		rig_step(scene.rig, VM_NEVER);
		most = max_u64(most, counter("arriving_bytes"));
		ck_assert_uint_le(counter("resident_bytes") - counter("arriving_bytes"),
				  area->task->sim->resident * PAGE_BYTES);
	}
	ck_assert_uint_gt(most, CHUNK_BYTES);
	ck_assert_uint_le(most, 5 * CHUNK_BYTES);
	settle();
	ck_assert_uint_eq(counter("arriving_bytes"), 0);
}
END_TEST

START_TEST(only_spares_that_the_agent_has_kept_are_reported_as_resident)
{
	scene_open((struct rig_options){ .frames = 64 * CHUNK_PAGES, .cluster = CLUSTER_AUTO });

	struct area *area = area_new(NULL, 32 * CHUNK_PAGES, false);

	area->task->sim->keeps_no_spares = _i;
	area_sweep(area, 0, area->pages, true);
	area_discard(area, 0, area->pages);
	ck_assert_int_eq(area->task->sim->spares == 0, _i);
	ck_assert_uint_eq(counter("resident_bytes"), area->task->sim->resident * PAGE_BYTES);
}
END_TEST

START_TEST(mapped_frames_of_a_range_are_dropped_a_chunk_at_a_time)
{
	const uint64_t chunks = 3;

	scene_open((struct rig_options){ .frames = 4 * CHUNK_PAGES, .cluster = CLUSTER_NONE });

	struct area *area = area_new(NULL, chunks * CHUNK_PAGES, false);

	for (uint64_t page = 0; page < area->pages; page += 3)
		area_touch(area, page, true);
	area_discard(area, 1, area->pages - 4);
	ck_assert_uint_eq(area->task->sim->peak_orders, chunks);
	ck_assert_uint_eq(area_resident(area), 2);
	area_sweep(area, 0, area->pages, false);
}
END_TEST

/* Then no two can share an order. */
static void discard_with_every_other_frame_parked(struct area *area)
{
	for (uint64_t page = 0; page < area->pages; page += 2)
		area_advise(area, page, 1, PAGER_ADVICE_DONTNEED);
	area_discard(area, 0, area->pages);
}

/* Each takes some 200 bytes of the kernel's, for which a full cgroup has no room. */
START_TEST(the_orders_for_a_range_of_small_frames_are_not_all_given_at_once)
{
	const uint64_t frames = 20 * CHUNK_PAGES;

	scene_open((struct rig_options){ .frames = 4 * frames, .cluster = CLUSTER_NONE });

	struct area *area = area_new(NULL, frames, false);

	area_sweep(area, 0, frames, true);
	if (_i == 0)
		discard_with_every_other_frame_parked(area);
	else if (_i == 1)
		area_advise(area, 0, frames, PAGER_ADVICE_DONTNEED);
	else
		area_copy(area);
	ck_assert_uint_gt(area->task->sim->peak_orders, 1);
	ck_assert_uint_lt(area->task->sim->peak_orders, frames / 2);
	ck_assert_uint_eq(area_resident(area), _i ? frames : 0);
	area_sweep(area, 0, frames, false);
}
END_TEST

int main(void)
{
	Suite *suite = suite_create("scanner");
	TCase *tcase = scene_case(suite, "scanner");

	tcase_add_test(tcase, the_scan_rate_is_interpolated);
	tcase_add_loop_test(tcase, it_wakes_4_times_a_second_or_100_below_desfree, 0, 2);
	tcase_add_loop_test(tcase, its_processor_time_is_clamped, 0, 2);
	tcase_add_test(tcase, maxpgio_bounds_the_writes);
	tcase_add_test(tcase, the_page_out_queue_is_bounded);
	tcase_add_loop_test(tcase, the_spread_of_the_hands_decides_what_stays, 0, 2);
	tcase_add_loop_test(tcase, pages_shared_more_than_po_share_are_passed_over, 0, 2);
	tcase_add_test(tcase, po_share_gives_way_when_nothing_else_is_left);
	tcase_add_loop_test(tcase, priority_paging_keeps_a_heap_from_a_streaming_cache, 0, 4);
	tcase_add_loop_test(tcase, a_late_or_lying_pager_does_not_stall_reclaim, 0, 3);
	tcase_add_test(tcase, senseless_tunables_are_refused_whole);
	tcase_add_test(tcase, presets_suit_any_memory_and_thresholds_give_way);
	tcase_add_loop_test(tcase, a_running_budget_shrinks_and_grows, 0, CLUSTER_AUTO + 1);
	tcase = scene_case(suite, "budget");
	tcase_add_test(tcase, frames_that_are_yet_to_be_filled_are_reported_as_arriving);
	tcase_add_loop_test(tcase, only_spares_that_the_agent_has_kept_are_reported_as_resident, 0,
			    2);
	tcase_add_test(tcase, mapped_frames_of_a_range_are_dropped_a_chunk_at_a_time);
	tcase_add_loop_test(tcase, the_orders_for_a_range_of_small_frames_are_not_all_given_at_once,
			    0, 3);
	tcase_add_test(tcase, many_pinned_pages_do_not_keep_others_from_leaving);
	tcase = scene_case(suite, "scheduler");
	tcase_add_loop_test(tcase, a_sleeping_task_is_swapped_out_under_pressure, 0, 2);
	tcase_add_loop_test(tcase, a_stopped_task_keeps_its_room_if_it_is_charged, 0, 2);
	tcase_add_test(tcase, two_thrashers_do_better_by_turns);
	tcase_add_loop_test(tcase, out_of_memory_fails_the_largest_task_alone, 0, CLUSTER_AUTO + 1);
	return suite_run(suite);
}
