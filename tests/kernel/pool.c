/* SPDX-License-Identifier: MIT */
/* The pool of compressed pages, and what keeps memory for the program. */
#include "kernel-sim/vm/base/state.h"
#include "tests/kernel/scene.h"
#include "tests/kernel/shadow.h"

#define FRAMES 1024

static void touch_at_random(struct area *area, uint64_t pages, uint64_t count, bool write)
{
	while (count--)
		area_touch(area, rig_random(scene.rig, pages), write);
}

static struct area *stored_area(void)
{
	scene_open((struct rig_options){ .frames = FRAMES,
					 .cluster = CLUSTER_AUTO,
					 .policy = "mach",
					 .discard = DISCARD_MODE_KERNEL });

	struct area *area = area_new(NULL, 2 * FRAMES, false);

	area_store(area);
	return area;
}

/* Most of its absent pages are in the pool, and newer than the pager's. */
static struct area *pooled_area(void)
{
	struct area *area = stored_area();

	touch_at_random(area, area->pages, 8 * area->pages, true);
	settle();
	ck_assert_uint_gt(counter("compressed_bytes"), 0);
	return area;
}

START_TEST(scattered_faults_come_to_be_served_from_the_pool)
{
	struct area *area = pooled_area();
	uint64_t read = counter("pageins_read"), written = counter("pageouts_write");
	uint64_t expanded = counter("pageins_compressed");

	touch_at_random(area, area->pages, 2000, true);
	ck_assert_uint_gt(counter("pageins_compressed") - expanded, 800);
	ck_assert_uint_lt(counter("pageins_read") - read, 100);
	ck_assert_uint_lt(counter("pageouts_write") - written, 200);
	ck_assert_uint_le(counter("peak_resident_bytes"), FRAMES * PAGE_BYTES);
	ck_assert_uint_le(area_resident(area) * PAGE_BYTES + counter("compressed_bytes"),
			  FRAMES * PAGE_BYTES);
}
END_TEST

/* 1: it never gets a processor. */
START_TEST(the_helper_compresses_but_is_not_waited_for)
{
	struct area *area = pooled_area();
	uint64_t compressed = counter("pageouts_compressed");

	scene.rig->options.has_helper = true;
	scene.rig->helper_due = _i ? VM_NEVER - 1 : VM_NEVER;
	touch_at_random(area, area->pages, 2000, true);
	settle();
	compressed = counter("pageouts_compressed") - compressed;
	ck_assert_uint_gt(compressed, 800);
	ck_assert(_i ? !scene.rig->helps : scene.rig->helps > 0);
	ck_assert_uint_eq(scene.rig->vm->window_out, 0);
}
END_TEST

START_TEST(pages_that_do_not_shrink_are_not_kept)
{
	noisy_pages_in = 1;

	struct area *area = stored_area();

	touch_at_random(area, area->pages, 4 * area->pages, true);
	noisy_pages_in = 0;
	ck_assert_uint_eq(counter("pageouts_compressed"), 0);
}
END_TEST

START_TEST(the_pool_can_be_turned_off_while_it_holds_pages)
{
	struct area *area = pooled_area();

	rig_tune(scene.rig, "max_percent_compressed=0");
	touch_at_random(area, area->pages, 2000, false);
	settle();
	ck_assert_uint_eq(counter("compressed_bytes"), 0);
	area_sweep(area, 0, area->pages, false);
}
END_TEST

START_TEST(a_scan_of_large_frames_goes_past_the_pool)
{
	scene_open((struct rig_options){ .frames = 16 * CHUNK_PAGES, .cluster = CLUSTER_AUTO });

	struct area *area = area_new(NULL, 48 * CHUNK_PAGES, false);

	for (unsigned lap = 0; lap < 3; lap++)
		area_sweep(area, 0, area->pages, true);
	ck_assert_uint_lt(counter("pageouts_compressed"), area->pages / 20);
}
END_TEST

START_TEST(writes_from_the_pool_keep_to_the_cluster_size)
{
	scene_open((struct rig_options){
		.frames = FRAMES, .cluster = CLUSTER_AUTO, .cluster_pages = 4 });

	struct area *area = area_new(NULL, 2 * FRAMES, false);

	touch_at_random(area, area->pages, 8 * area->pages, true);
	area_sweep(area, 0, area->pages, true);
	ck_assert_uint_gt(counter("compressed_bytes"), 0);
	area_copy(area);
	ck_assert_uint_eq(counter("pageout_size_more"), 0);
}
END_TEST

START_TEST(a_copy_has_what_was_only_in_the_pool)
{
	struct area *area = pooled_area(), *copy = area_copy(area);

	touch_at_random(area, area->pages, area->pages, true);
	area_sweep(copy, 0, copy->pages, false);
	area_sweep(area, 0, area->pages, false);
}
END_TEST

static void flush(uint64_t page, uint64_t count)
{
	Pager__LockRequest request = PAGER__LOCK_REQUEST__INIT;

	request.control = scene.rig->controls[0];
	request.offset = page * PAGE_BYTES;
	request.length = count * PAGE_BYTES;
	request.should_return = PAGER__RETURN__RETURN_DIRTY;
	request.lock = PAGER__ACCESS__ACCESS_NO_CHANGE;
	request.flush = true;
	rig_tell_kernel(scene.rig, &MESSAGE(0, LOCK_REQUEST, lock_request, &request));
	settle();
}

START_TEST(a_flush_leaves_the_pager_with_everything)
{
	struct area *area = pooled_area();

	flush(0, area->pages);
	ck_assert_uint_eq(counter("resident_bytes"), 0);
	area_sweep(area, 0, area->pages, false);
}
END_TEST

START_TEST(a_flush_of_one_chunk_leaves_the_others_in_the_pool)
{
	struct area *area = pooled_area();
	uint64_t pooled = counter("compressed_bytes");

	flush(CHUNK_PAGES, CHUNK_PAGES);
	ck_assert_uint_gt(counter("compressed_bytes"), pooled / 2);

	uint64_t read = counter("pageins_read");

	area_sweep(area, CHUNK_PAGES, CHUNK_PAGES, false);
	ck_assert_uint_ge(counter("pageins_read") - read, CHUNK_PAGES);
}
END_TEST

START_TEST(an_offer_does_not_replace_a_newer_page_in_the_pool)
{
	static uint8_t stale[PAGE_BYTES];
	Pager__DataProvided offer = PAGER__DATA_PROVIDED__INIT;
	struct area *area = pooled_area();

	offer.control = scene.rig->controls[0];
	offer.length = PAGE_BYTES;
	offer.data = (ProtobufCBinaryData){ PAGE_BYTES, stale };
	for (uint64_t page = 0, offers = 0; offers < 20; page++) {
		area_touch(area, page, true);

		uint64_t written = counter("pageouts_write");

		area_advise(area, page, 1, PAGER_ADVICE_DONTNEED);
		touch_at_random(area, area->pages, 100, false);
		/* Otherwise it has gone, and not to the pager. */
		if (area_has(area, page) || counter("pageouts_write") != written)
			continue;
		page_stamp(stale, page, area->versions[page] - 1);
		offer.offset = page * PAGE_BYTES;
		rig_tell_kernel(scene.rig, &MESSAGE(0, DATA_PROVIDED, data_provided, &offer));
		settle();
		area_touch(area, page, false);
		offers++;
	}
}
END_TEST

START_TEST(marked_pages_leave_the_pool_unwritten)
{
	struct area *area = pooled_area();
	uint64_t written = counter("pageouts_write");

	bitmap_mark(&area->bitmap, 0, area->pages);
	reclaim(FRAMES / 4);
	ck_assert_uint_eq(counter("compressed_bytes"), 0);
	ck_assert_uint_eq(counter("pageouts_write"), written);
}
END_TEST

START_TEST(the_pool_keeps_what_a_full_store_refuses)
{
	struct area *area = pooled_area();

	scene.rig->store->full = true;
	rig_tune(scene.rig, "max_percent_compressed=0");
	reclaim(16);
	ck_assert_uint_gt(counter("write_failures"), 0);
	ck_assert_uint_gt(counter("compressed_bytes"), 0);
	scene.rig->store->full = false;
	area_sweep(area, 0, area->pages, false);
}
END_TEST

/* With no sampling and no working set, each of them would fault once in every 1,000 accesses. */
START_TEST(small_frames_in_constant_use_seldom_leave)
{
	const uint64_t hot = 200, rounds = 10000;

	scene_open((struct rig_options){
		.frames = FRAMES, .cluster = CLUSTER_AUTO, .policy = "mach" });
	rig_tune(scene.rig, "max_percent_compressed=0");

	struct area *area = area_new(NULL, 32 * FRAMES, false);
	uint64_t misses = 0;

	area_advise(area, 0, area->pages, PAGER_ADVICE_RANDOM);
	for (uint64_t round = 0; round < 3 * rounds; round++) {
		misses += round >= 2 * rounds && !area_has(area, round % hot);
		area_touch(area, round % hot, true);
		area_touch(area, hot + round, true);
	}
	ck_assert_uint_lt(misses, 2 * hot);
	ck_assert_uint_lt(counter("faults_soft"), hot);
}
END_TEST

START_TEST(a_working_set_outlasts_a_scan_but_not_for_ever)
{
	const uint64_t pages = FRAMES / 4;

	scene_open((struct rig_options){
		.frames = FRAMES, .cluster = CLUSTER_AUTO, .policy = "mach" });
	rig_tune(scene.rig, "max_percent_compressed=0");

	struct area *area = area_new(NULL, 32 * FRAMES, false);

	area_advise(area, 0, area->pages, PAGER_ADVICE_RANDOM);
	area_sweep(area, 0, pages, true);
	area_sweep(area, FRAMES, FRAMES, true);
	area_sweep(area, 0, pages, true);
	area_sweep(area, 2 * FRAMES, 2 * FRAMES, true);
	ck_assert_uint_gt(area_resident_below(area, pages), pages / 2);
	area_sweep(area, 4 * FRAMES, 28 * FRAMES, true);
	ck_assert_uint_lt(area_resident_below(area, pages), pages / 4);
}
END_TEST

/* Each group is in use for a while, and then never again. */
START_TEST(a_working_set_that_has_moved_on_leaves_room_for_the_next)
{
	const uint64_t group = FRAMES / 8, fresh = FRAMES / 2;
	uint64_t next = 0, misses = 0;

	scene_open((struct rig_options){
		.frames = FRAMES, .cluster = CLUSTER_AUTO, .policy = "mach" });
	rig_tune(scene.rig, "max_percent_compressed=0");

	struct area *area = area_new(NULL, 32 * FRAMES, false);

	area_advise(area, 0, area->pages, PAGER_ADVICE_RANDOM);
	for (unsigned round = 0; round < 8; round++) {
		uint64_t first = next;

		area_sweep(area, first, group, true);
		for (next += group;
		     area_resident_below(area, first + group) > area_resident_below(area, first);
		     next += 16)
			area_sweep(area, next, 16, true);
		area_sweep(area, first, group, true);
	}
	area_sweep(area, next, fresh, true);
	for (uint64_t page = next; page < next + fresh; page++)
		misses += !area_has(area, page);
	ck_assert_uint_eq(misses, 0);
}
END_TEST

START_TEST(the_part_of_a_window_that_small_frames_do_not_use_is_given_back)
{
	scene_open((struct rig_options){ .frames = 16 * CHUNK_PAGES, .cluster = CLUSTER_AUTO });
	rig_tune(scene.rig, "max_percent_compressed=0");

	struct area *area = area_new(NULL, 32 * CHUNK_PAGES, false);

	area_advise(area, 0, area->pages, PAGER_ADVICE_RANDOM);
	area_store(area);
	for (uint64_t page = 0; page < 20; page++) {
		area_touch(area, page, false);
		rig_wait(scene.rig, 40 * NS_PER_MS);
	}
	ck_assert_uint_gt(counter("window_bytes"), 0);
	ck_assert_uint_le(counter("window_bytes"), 4 * PAGE_BYTES);
}
END_TEST

START_TEST(a_transfer_among_scattered_faults_warms_only_its_own_pages)
{
	scene_open((struct rig_options){ .frames = 8 * CHUNK_PAGES, .cluster = CLUSTER_AUTO });
	rig_tune(scene.rig, "max_percent_compressed=0");

	struct area *area = area_new(NULL, 16 * CHUNK_PAGES, false);

	area_advise(area, 0, area->pages, PAGER_ADVICE_RANDOM);
	area_sweep(area, 0, area->pages, true);
	if (_i)
		area_sweep(area, CHUNK_PAGES, 16, false);
	reclaim(CHUNK_PAGES);
	rig_start_request(area->task, PAGER__VM_REQUEST__KIND__ADVISE, area->mapping, 0, 64,
			  PAGER_ADVICE_WILLNEED);
	ck_assert_int_eq(rig_await_kernel(area->task), 0);
	rig_wait(scene.rig, 10 * NS_PER_MS);
	ck_assert(area_has(area, 63));
	ck_assert_int_eq(counter("window_bytes") < CHUNK_BYTES, _i);
}
END_TEST

START_TEST(small_frames_need_little_free_memory_unless_it_is_asked_for)
{
	scene_open((struct rig_options){ .frames = 32 * CHUNK_PAGES, .cluster = CLUSTER_AUTO });
	if (_i)
		rig_tune(scene.rig, "lotsfree=1024");

	struct area *area = area_new(NULL, 40 * CHUNK_PAGES, false);

	area_advise(area, 0, area->pages, PAGER_ADVICE_RANDOM);
	area_sweep(area, 0, area->pages, false);
	settle();
	ck_assert_int_eq(counter("free_bytes") >= 1024 * PAGE_BYTES, _i);
	ck_assert_uint_gt(counter("free_bytes"), 0);
}
END_TEST

START_TEST(windows_that_are_charged_take_the_place_of_frames)
{
	const uint64_t frames = 32 * CHUNK_PAGES;

	scene_open((struct rig_options){ .frames = frames, .cluster = CLUSTER_AUTO });
	rig_tune(scene.rig, _i ? "charge_windows=1" : "charge_windows=0");

	struct area *area = area_new(NULL, 2 * frames, false);

	for (unsigned lap = 0; lap < 2; lap++)
		area_sweep(area, 0, area->pages, true);
	settle();
	ck_assert_uint_gt(counter("window_bytes"), 0);
	ck_assert_uint_eq(area_resident(area) * PAGE_BYTES + counter("compressed_bytes") +
				  counter("free_bytes") + (_i ? counter("window_bytes") : 0),
			  frames * PAGE_BYTES);
}
END_TEST

START_TEST(windows_do_not_outgrow_what_can_be_charged)
{
	const uint64_t frames[] = { 3 * CHUNK_PAGES, 8 * CHUNK_PAGES, 10 * CHUNK_PAGES };
	uint64_t most = 0;

	scene_open((struct rig_options){
		.frames = frames[_i], .cluster = CLUSTER_AUTO, .store_ns = NS_PER_MS });
	rig_tune(scene.rig, "charge_windows=1");

	struct area *area = area_new(NULL, 4 * frames[_i], false);

	for (uint64_t page = 0; page < 3 * area->pages; page += 64) {
		area_sweep(area, page % area->pages, 64, true);
		area_touch(area, rig_random(scene.rig, area->pages), true);
		most = max_u64(most, counter("window_bytes"));
	}
	ck_assert_uint_gt(most, 0);
	ck_assert_uint_le(most, frames[_i] / 4 * PAGE_BYTES);
}
END_TEST

START_TEST(the_windows_of_many_tasks_share_the_charge)
{
	const uint64_t frames = 4 * CHUNK_PAGES, pages = 2 * frames;
	struct area *areas[ARRAY_SIZE(scene.areas)];
	uint64_t reached[ARRAY_SIZE(areas)] = { 0 }, most = 0;

	scene_open((struct rig_options){
		.frames = frames, .cluster = CLUSTER_AUTO, .store_ns = NS_PER_MS });
	rig_tune(scene.rig, "charge_windows=1 swapping=0");
	for (size_t i = 0; i < ARRAY_SIZE(areas); i++)
		areas[i] = area_new(NULL, pages, false);
	for (size_t running = 1; running; rig_wait(scene.rig, NS_PER_MS / 10)) {
		running = 0;
		for (size_t i = 0; i < ARRAY_SIZE(areas); i++) {
			while (reached[i] < 2 * pages &&
			       area_try(areas[i], reached[i] % pages, true))
				reached[i]++;
			running += reached[i] < 2 * pages;
		}
		most = max_u64(most, counter("window_bytes"));
	}
	ck_assert_uint_gt(most, 0);
	ck_assert_uint_le(most, frames / 4 * PAGE_BYTES);
}
END_TEST

/* Victims hold their slots until they are compressed, and no message follows that. */
START_TEST(a_fault_goes_on_when_the_pool_frees_a_slot)
{
	const uint64_t frames = 64 + 8 * (uint64_t)_i;
	struct area *areas[3];

	scene_open((struct rig_options){
		.frames = frames, .cluster = CLUSTER_AUTO, .policy = "mach" });
	rig_tune(scene.rig, "charge_windows=1 swapping=0");
	/* The windows of the tasks that pause leave the one that runs a single transfer. */
	for (size_t i = 0; i < ARRAY_SIZE(areas); i++)
		areas[i] = area_new(NULL, frames, false);
	for (uint64_t touch = 0; touch < 4000; touch++) {
		uint64_t began = scene.rig->now;

		area_touch(areas[touch / frames % ARRAY_SIZE(areas)],
			   touch % 2 ? touch % frames : rig_random(scene.rig, frames), true);
		ck_assert_uint_lt(scene.rig->now - began, 50 * NS_PER_MS);
	}
	ck_assert_uint_gt(counter("pageins_compressed"), 0);
}
END_TEST

int main(void)
{
	Suite *suite = suite_create("pool");
	TCase *tcase = scene_case(suite, "size");

	tcase_add_test(tcase, scattered_faults_come_to_be_served_from_the_pool);
	tcase_add_loop_test(tcase, the_helper_compresses_but_is_not_waited_for, 0, 2);
	tcase_add_test(tcase, pages_that_do_not_shrink_are_not_kept);
	tcase_add_test(tcase, the_pool_can_be_turned_off_while_it_holds_pages);
	tcase_add_test(tcase, a_scan_of_large_frames_goes_past_the_pool);
	tcase_add_test(tcase, writes_from_the_pool_keep_to_the_cluster_size);
	tcase = scene_case(suite, "contents");
	tcase_add_test(tcase, a_copy_has_what_was_only_in_the_pool);
	tcase_add_test(tcase, a_flush_leaves_the_pager_with_everything);
	tcase_add_test(tcase, a_flush_of_one_chunk_leaves_the_others_in_the_pool);
	tcase_add_test(tcase, an_offer_does_not_replace_a_newer_page_in_the_pool);
	tcase_add_test(tcase, marked_pages_leave_the_pool_unwritten);
	tcase_add_test(tcase, the_pool_keeps_what_a_full_store_refuses);
	tcase = scene_case(suite, "small frames");
	tcase_add_test(tcase, small_frames_in_constant_use_seldom_leave);
	tcase_add_test(tcase, a_working_set_outlasts_a_scan_but_not_for_ever);
	tcase_add_test(tcase, a_working_set_that_has_moved_on_leaves_room_for_the_next);
	tcase_add_loop_test(tcase, a_transfer_among_scattered_faults_warms_only_its_own_pages, 0,
			    2);
	tcase_add_test(tcase, the_part_of_a_window_that_small_frames_do_not_use_is_given_back);
	tcase_add_loop_test(tcase, small_frames_need_little_free_memory_unless_it_is_asked_for, 0,
			    2);
	tcase_add_loop_test(tcase, windows_that_are_charged_take_the_place_of_frames, 0, 2);
	tcase_add_test(tcase, the_windows_of_many_tasks_share_the_charge);
	tcase_add_loop_test(tcase, windows_do_not_outgrow_what_can_be_charged, 0, 3);
	tcase_add_loop_test(tcase, a_fault_goes_on_when_the_pool_frees_a_slot, 0, 4);
	return suite_run(suite);
}
