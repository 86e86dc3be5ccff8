/* SPDX-License-Identifier: MIT */
/* What comes in together: read-ahead, promotion and advice. */
#include "kernel-sim/vm/base/state.h"
#include "tests/kernel/scene.h"

static struct area *stored_area(void)
{
	scene_open((struct rig_options){ .frames = 1024, .cluster = CLUSTER_AUTO });

	struct area *area = area_new(NULL, 4096, false);

	area_store(area);
	return area;
}

START_TEST(streams_are_read_ahead)
{
	static const int64_t strides[] = { 1, -1, 20, -20 };
	struct area *area = stored_area();
	uint64_t faults = counter("faults_hard"), used = counter("prefetch_used"), touched = 0;

	for (uint64_t page = strides[_i] > 0 ? 0 : area->pages - 1; page < area->pages;
	     page += (uint64_t)strides[_i], touched++)
		area_touch(area, page, false);
	ck_assert_uint_lt(counter("faults_hard") - faults, touched / 8);
	ck_assert_uint_gt(counter("prefetch_used") - used, touched / 2);
	ck_assert_uint_lt(counter("pageins_read"), touched + touched / 4);
}
END_TEST

static uint64_t read_short_runs(struct area *area, unsigned runs)
{
	uint64_t before = counter("pageins_read");

	while (runs--)
		area_sweep(area, rig_random(scene.rig, area->pages - 2), 2, false);
	return counter("pageins_read") - before;
}

START_TEST(wasted_read_ahead_backs_off)
{
	scene_open((struct rig_options){ .frames = 4096, .cluster = CLUSTER_AUTO });

	struct area *area = area_new(NULL, 32768, false);

	area_store(area);

	uint64_t wasted = counter("prefetch_wasted");

	/* Long runs make the first window large. */
	rig_tune(scene.rig, "max_percent_compressed=0");
	for (unsigned i = 0; i < 10; i++)
		area_sweep(area, 400 * i, 200, false);

	uint64_t early = read_short_runs(area, 30);

	read_short_runs(area, 200);
	ck_assert_uint_gt(counter("prefetch_wasted"), wasted);
	ck_assert_uint_lt(read_short_runs(area, 30), early / 2);
}
END_TEST

static void read_records(struct area *area, unsigned pages, uint64_t count)
{
	while (count--)
		area_sweep(area, rig_random(scene.rig, area->pages - pages), pages, false);
}

START_TEST(records_of_one_size_come_in_few_faults_and_single_pages_end_that)
{
	static const unsigned sizes[] = { 12, 40, 100 };
	const uint64_t count = 50;

	scene_open((struct rig_options){ .frames = 8 * CHUNK_PAGES, .cluster = CLUSTER_AUTO });

	struct area *area = area_new(NULL, 96 * CHUNK_PAGES, false);

	area_store(area);
	read_records(area, sizes[_i], 20);

	uint64_t faults = counter("faults_hard"), read = counter("pageins_read");

	read_records(area, sizes[_i], count);
	ck_assert_uint_lt(counter("faults_hard") - faults, count * 3);
	ck_assert_uint_lt(counter("pageins_read") - read, count * sizes[_i] * 2);
	/* R5 learns from one fault in 32. */
	read_records(area, 1, 2000);
	read = counter("pageins_read");
	read_records(area, 1, count);
	ck_assert_uint_lt(counter("pageins_read") - read, 2 * count);
}
END_TEST

/* Walks with gaps outrun any window too, without using much of it. */
START_TEST(a_first_window_that_has_shrunk_grows_again_only_for_dense_walks)
{
	const uint64_t step = _i ? 5 : 1;

	scene_open((struct rig_options){ .frames = 8 * CHUNK_PAGES, .cluster = CLUSTER_AUTO });
	rig_tune(scene.rig, "max_percent_compressed=0");

	struct area *area = area_new(NULL, 96 * CHUNK_PAGES, false);

	area_store(area);
	area_sweep(area, 80 * CHUNK_PAGES, 16 * CHUNK_PAGES, false);
	read_short_runs(area, 30);
	for (uint64_t walk = 0; walk < 30; walk++)
		for (uint64_t page = 0; page < 100; page += step)
			area_touch(area, walk * CHUNK_PAGES + page, false);

	/* The last page of a block, so that R5 does not bring the next. */
	area_touch(area, 50 * CHUNK_PAGES + 207, false);

	uint64_t read = counter("pageins_read");

	area_touch(area, 50 * CHUNK_PAGES + 208, false);
	ck_assert_int_eq(counter("pageins_read") - read > 16, step == 1);
}
END_TEST

/* As G1 fills its regions: each from the bottom, and the next one below it. */
START_TEST(a_heap_that_grows_by_regions_gets_huge_frames_in_few_faults)
{
	scene_open((struct rig_options){ .frames = 128 * CHUNK_PAGES, .cluster = CLUSTER_AUTO });

	struct area *area = area_new(NULL, 80 * CHUNK_PAGES, false);

	for (uint64_t end = area->pages; end; end -= 2 * CHUNK_PAGES)
		area_sweep(area, end - 2 * CHUNK_PAGES, 2 * CHUNK_PAGES, false);
	/* R4: all but the first eight. */
	ck_assert_uint_eq(counter("huge_frames"), 72);
	ck_assert_uint_lt(counter("faults_hard"), 3 * 80);
}
END_TEST

/* As V8 aligns its pages: it reserves twice the room, and gives back the ends. */
START_TEST(a_discard_splits_a_frame_only_if_the_program_may_have_written_to_it)
{
	scene_open((struct rig_options){ .frames = 128 * CHUNK_PAGES, .cluster = CLUSTER_AUTO });

	struct area *area = area_new(NULL, 80 * CHUNK_PAGES, false);
	uint64_t marker = 40 * CHUNK_PAGES;

	area_sweep(area, 0, marker, true);
	settle();
	while (area_has(area, marker) && !area_is_parked(area, marker))
		marker += CHUNK_PAGES;
	ck_assert(area_is_parked(area, marker));
	area_discard(area, marker + 64, 64);
	ck_assert_uint_eq(counter("pageouts_discard"), 0);
	area_touch(area, marker + 64, true);
	area_discard(area, marker + 64, 64);
	ck_assert_uint_eq(counter("pageouts_discard"), 64);
	area_sweep(area, marker, CHUNK_PAGES, false);
}
END_TEST

/* 0: for a collector on libclient. 1: not for an unmodified program. */
START_TEST(a_chunk_that_was_lost_whole_comes_back_whole)
{
	scene_open((struct rig_options){ .frames = 16 * CHUNK_PAGES, .cluster = CLUSTER_AUTO });

	struct area *area = area_new(NULL, 32 * CHUNK_PAGES, false);

	area->task->sim->task->may_be_small = _i;
	area_store(area);
	area_discard(area, 4 * CHUNK_PAGES, CHUNK_PAGES);
	area_discard(area, 8 * CHUNK_PAGES, CHUNK_PAGES / 2);
	area_touch(area, 8 * CHUNK_PAGES, true);
	area_touch(area, 4 * CHUNK_PAGES, true);
	ck_assert(!area_has(area, 8 * CHUNK_PAGES + 100));
	ck_assert_int_eq(area_has(area, 4 * CHUNK_PAGES + 100), !_i);
}
END_TEST

START_TEST(a_small_heap_stays_small)
{
	scene_open((struct rig_options){ .frames = 128 * CHUNK_PAGES, .cluster = CLUSTER_AUTO });

	struct area *area = area_new(NULL, 80 * CHUNK_PAGES, false);
	uint64_t used = 0;

	for (uint64_t heap = 0; heap < 3; heap++, used += 700)
		area_sweep(area, heap * 20 * CHUNK_PAGES, 700, false);
	ck_assert_uint_lt(counter("peak_resident_bytes"), used * PAGE_BYTES * 5 / 4);
}
END_TEST

START_TEST(scattered_faults_promote_a_chunk_only_while_memory_is_free)
{
	static const unsigned pages[] = { 7,   300, 41,	 480, 150, 90,	420, 200, 20,  350,
					  260, 65,  500, 120, 390, 230, 175, 450, 325, 280 };
	const uint64_t chunks = 32, count = ARRAY_SIZE(pages);

	scene_open((struct rig_options){ .frames = 16 * CHUNK_PAGES, .cluster = CLUSTER_AUTO });

	struct area *area = area_new(NULL, chunks * CHUNK_PAGES, false);

	area_store(area);
	if (_i)
		rig_tune(scene.rig, "memory=1G");
	for (uint64_t i = 0; i < chunks * count; i++)
		area_touch(area, i / count * CHUNK_PAGES + pages[(i + i / count) % count], false);
	if (_i)
		ck_assert_uint_gt(counter("pageins_read"), area->pages * 9 / 10);
	else
		ck_assert_uint_lt(counter("pageins_read"), 14 * CHUNK_PAGES);
}
END_TEST

START_TEST(a_stride_does_not_run_ahead_of_the_scan_that_follows_it)
{
	scene_open((struct rig_options){ .frames = 16 * CHUNK_PAGES, .cluster = CLUSTER_AUTO });

	struct area *area = area_new(NULL, 64 * CHUNK_PAGES, false);

	area_store(area);
	for (uint64_t page = 0; page < 2 * CHUNK_PAGES; page += 128)
		area_touch(area, page, false);

	uint64_t huge = counter("huge_frames");

	area_sweep(area, 2 * CHUNK_PAGES - 128, area->pages - 2 * CHUNK_PAGES, false);
	ck_assert_uint_gt(counter("huge_frames") - huge, 48);
}
END_TEST

/* An area of four times the memory, all of which has been read back in bulk. */
static struct area *area_read_once(void)
{
	scene_open((struct rig_options){
		.frames = 16 * CHUNK_PAGES, .cluster = CLUSTER_AUTO, .pager_policy = "clock-pro" });

	struct area *area = area_new(NULL, 64 * CHUNK_PAGES, false);

	area_store(area);
	area_sweep(area, 0, area->pages, false);
	return area;
}

/* Returns the pages read for each hard fault, in hundredths. */
static uint64_t touch_at_random(struct area *area, uint64_t pages, uint64_t touches)
{
	uint64_t faults = counter("faults_hard"), read = counter("pageins_read");

	while (touches--)
		area_touch(area, rig_random(scene.rig, pages), false);
	return 100 * (counter("pageins_read") - read) / (counter("faults_hard") - faults);
}

START_TEST(stray_faults_bring_neighbours_only_while_victims_are_colder)
{
	static const uint64_t wider[] = { 20, 32, 64 };
	const uint64_t fitting = 12 * CHUNK_PAGES;
	struct area *area = area_read_once();
	uint64_t faults = counter("faults_hard");

	rig_tune(scene.rig, "max_percent_compressed=0");
	touch_at_random(area, fitting, 4 * fitting);
	ck_assert_uint_lt(counter("faults_hard") - faults, fitting / 2);
	touch_at_random(area, wider[_i] * CHUNK_PAGES, 30000);
	ck_assert_uint_lt(touch_at_random(area, wider[_i] * CHUNK_PAGES, 20000), 120);
}
END_TEST

struct sweep {
	unsigned stride, run;
};

static void sweep_in_runs(struct area *area, struct sweep sweep, unsigned laps)
{
	while (laps--)
		for (uint64_t page = 0; page + sweep.run <= area->pages; page += sweep.stride)
			area_sweep(area, page, sweep.run, false);
}

START_TEST(a_sparse_sweep_that_would_fit_comes_to_stay_in_memory)
{
	static const struct sweep sweeps[] = {
		{ 16, 1 }, { 64, 4 }, { 37, 3 }, { 8, 1 }, { 7, 1 }
	};
	struct area *area = area_read_once();

	sweep_in_runs(area, sweeps[_i], 12);

	uint64_t read = counter("pageins_read");

	sweep_in_runs(area, sweeps[_i], 4);
	ck_assert_uint_lt(counter("pageins_read") - read, area->pages / 8);
}
END_TEST

START_TEST(a_dense_sweep_that_would_not_fit_stays_with_huge_frames)
{
	static const struct sweep sweeps[] = { { 1, 1 }, { 2, 1 }, { 4, 1 }, { 8, 4 } };
	struct area *area = area_read_once();
	uint64_t read = counter("pageins_read"), huge = counter("huge_frames");

	sweep_in_runs(area, sweeps[_i], 8);
	ck_assert_uint_gt((counter("huge_frames") - huge) * CHUNK_PAGES,
			  (counter("pageins_read") - read) * 4 / 5);
}
END_TEST

/* As NumPy's a[:, j] does. The rows are not whole pages, so each column has a few new ones. */
START_TEST(the_columns_of_a_matrix_are_read_about_once)
{
	static const unsigned row_bytes[] = { 32000, 32768, 24000 };
	static const char *const policies[] = { "lru", "clock-pro" };
	const uint64_t row = row_bytes[_i / 2], step = 128;

	scene_open((struct rig_options){
		.frames = 16 * CHUNK_PAGES, .cluster = CLUSTER_AUTO, .policy = policies[_i % 2] });

	struct area *area = area_new(NULL, 32 * CHUNK_PAGES, false);

	area_store(area);
	for (uint64_t column = 0; column < row; column += step)
		for (uint64_t at = column; at < area->pages * PAGE_BYTES; at += row)
			area_touch(area, at / PAGE_BYTES, false);
	ck_assert_uint_lt(counter("pageins_read"), 8 * area->pages);
}
END_TEST

/* As a collector that visits headers, and then all that they lead to. */
START_TEST(sparse_sweeps_between_dense_ones_stay_with_huge_frames)
{
	struct area *area = area_read_once();
	uint64_t faults = 0;

	for (unsigned round = 0; round < 4; round++) {
		faults = counter("faults_hard");
		sweep_in_runs(area, (struct sweep){ 7, 1 }, 3);
		sweep_in_runs(area, (struct sweep){ 1, 1 }, 1);
	}
	ck_assert_uint_lt(counter("faults_hard") - faults, area->pages / 7 / 4);
}
END_TEST

START_TEST(one_scan_does_not_end_sparse_sweeps_for_good)
{
	scene_open((struct rig_options){
		.frames = 32 * CHUNK_PAGES, .cluster = CLUSTER_AUTO, .policy = "lru" });

	struct area *area = area_new(NULL, 96 * CHUNK_PAGES, false);

	area_store(area);
	sweep_in_runs(area, (struct sweep){ 7, 1 }, 3);
	sweep_in_runs(area, (struct sweep){ 1, 1 }, 1);
	sweep_in_runs(area, (struct sweep){ 7, 1 }, 14);

	uint64_t read = counter("pageins_read");

	sweep_in_runs(area, (struct sweep){ 7, 1 }, 2);
	ck_assert_uint_lt(counter("pageins_read") - read, area->pages / 8);
}
END_TEST

START_TEST(a_scan_after_sparse_sweeps_gets_huge_frames_again)
{
	struct area *area = area_read_once();

	sweep_in_runs(area, (struct sweep){ 16, 1 }, 12);
	sweep_in_runs(area, (struct sweep){ 1, 1 }, 2);

	uint64_t huge = counter("huge_frames");

	sweep_in_runs(area, (struct sweep){ 1, 1 }, 1);
	ck_assert_uint_gt(counter("huge_frames") - huge, 40);
}
END_TEST

static bool make_last_page_precious(const Pager__Message *message)
{
	if (message->body_case != PAGER__MESSAGE__BODY_DATA_PROVIDED ||
	    message->data_provided->length != CHUNK_BYTES)
		return false;

	Pager__DataProvided last = *message->data_provided;

	last.offset += message->data_provided->length -= PAGE_BYTES;
	last.length = PAGE_BYTES;
	last.precious = true;
	rig_tell_kernel(scene.rig, &MESSAGE(message->id, DATA_PROVIDED, data_provided, &last));
	return false;
}

START_TEST(a_huge_read_that_is_split_does_not_keep_its_spare_too)
{
	struct area *area = area_read_once();

	scene.intercept = make_last_page_precious;
	for (uint64_t page = 0; page < area->pages; page++) {
		area_touch(area, page, false);
		ck_assert_uint_le(area->task->sim->resident, scene.rig->options.frames);
	}
}
END_TEST

START_TEST(random_advice_stops_read_ahead_and_normal_restores_it)
{
	struct area *area = stored_area();

	area_advise(area, 0, area->pages, PAGER_ADVICE_RANDOM);
	area_sweep(area, 0, 100, false);
	ck_assert_uint_eq(counter("pagein_ops"), 100);
	ck_assert_uint_eq(counter("pageins_read"), 100);
	area_advise(area, 0, area->pages, PAGER_ADVICE_NORMAL);
	area_sweep(area, 1000, 100, false);
	ck_assert_uint_lt(counter("pagein_ops"), 120);
}
END_TEST

START_TEST(sequential_advice_reads_ahead_at_once)
{
	struct area *area = stored_area();

	area_advise(area, 1024, 1024, PAGER_ADVICE_SEQUENTIAL);
	area_touch(area, 1024, false);
	settle();
	ck_assert_uint_ge(area_resident(area), 128);
}
END_TEST

START_TEST(willneed_brings_just_the_range)
{
	scene_open((struct rig_options){ .frames = 512, .cluster = (enum cluster_mode)_i });

	struct area *area = area_new(NULL, 1024, false);

	area_store(area);
	area_advise(area, 500, 100, PAGER_ADVICE_WILLNEED);
	ck_assert_uint_eq(area_resident(area), 100);
	ck_assert(area_has(area, 500) && area_has(area, 599));

	uint64_t faults = counter("faults_hard");

	area_sweep(area, 500, 100, false);
	ck_assert_uint_eq(counter("faults_hard"), faults);
}
END_TEST

START_TEST(dontneed_is_evicted_first_and_kept)
{
	scene_open((struct rig_options){ .frames = 256, .policy = "lru" });

	struct area *area = area_new(NULL, 200, false);

	area_sweep(area, 0, 200, true);
	area_advise(area, 150, 20, PAGER_ADVICE_DONTNEED);
	ck_assert_uint_eq(area_resident(area), 200);
	reclaim(20);
	for (uint64_t page = 0; page < 200; page++)
		ck_assert(area_has(area, page) == (page < 150 || page >= 170));
	area_sweep(area, 0, 200, false);
}
END_TEST

int main(void)
{
	Suite *suite = suite_create("readahead");
	TCase *tcase = scene_case(suite, "page selection");

	tcase_add_loop_test(tcase, streams_are_read_ahead, 0, 4);
	tcase_add_test(tcase, wasted_read_ahead_backs_off);
	tcase_add_loop_test(tcase, records_of_one_size_come_in_few_faults_and_single_pages_end_that,
			    0, 3);
	tcase_add_loop_test(tcase, a_first_window_that_has_shrunk_grows_again_only_for_dense_walks,
			    0, 2);
	tcase_add_test(tcase, a_heap_that_grows_by_regions_gets_huge_frames_in_few_faults);
	tcase_add_test(tcase, a_discard_splits_a_frame_only_if_the_program_may_have_written_to_it);
	tcase_add_loop_test(tcase, a_chunk_that_was_lost_whole_comes_back_whole, 0, 2);
	tcase_add_test(tcase, a_small_heap_stays_small);
	tcase_add_loop_test(tcase, scattered_faults_promote_a_chunk_only_while_memory_is_free, 0,
			    2);
	tcase_add_test(tcase, a_stride_does_not_run_ahead_of_the_scan_that_follows_it);
	tcase_add_loop_test(tcase, a_sparse_sweep_that_would_fit_comes_to_stay_in_memory, 0, 5);
	tcase_add_loop_test(tcase, a_dense_sweep_that_would_not_fit_stays_with_huge_frames, 0, 4);
	tcase_add_loop_test(tcase, the_columns_of_a_matrix_are_read_about_once, 0, 6);
	tcase_add_test(tcase, sparse_sweeps_between_dense_ones_stay_with_huge_frames);
	tcase_add_test(tcase, one_scan_does_not_end_sparse_sweeps_for_good);
	tcase_add_test(tcase, a_scan_after_sparse_sweeps_gets_huge_frames_again);
	tcase_add_loop_test(tcase, stray_faults_bring_neighbours_only_while_victims_are_colder, 0,
			    3);
	tcase = scene_case(suite, "spares");
	tcase_add_test(tcase, a_huge_read_that_is_split_does_not_keep_its_spare_too);
	tcase = scene_case(suite, "advice");
	tcase_add_test(tcase, random_advice_stops_read_ahead_and_normal_restores_it);
	tcase_add_test(tcase, sequential_advice_reads_ahead_at_once);
	tcase_add_loop_test(tcase, willneed_brings_just_the_range, 0, CLUSTER_AUTO + 1);
	tcase_add_test(tcase, dontneed_is_evicted_first_and_kept);
	return suite_run(suite);
}
