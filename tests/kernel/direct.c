/* SPDX-License-Identifier: MIT */
/* The kernel's own reads of the store's file. */
#include "tests/kernel/scene.h"

static struct area *stored_area(bool reads_store)
{
	scene_open((struct rig_options){ .frames = 256,
					 .cluster = CLUSTER_AUTO,
					 .store_ns = NS_PER_MS,
					 .reads_store = reads_store });
	rig_tune(scene.rig, "max_percent_compressed=0");

	struct area *area = area_new(NULL, 1024, false);

	area_store(area);
	area_advise(area, 0, area->pages, PAGER_ADVICE_RANDOM);
	return area;
}

START_TEST(a_kernel_that_can_read_the_file_does_not_ask_the_pager)
{
	struct area *area = stored_area(_i);

	area_touch(area, 100, false);
	ck_assert_str_eq(scene.reads, _i ? "" : "100+1 ");
	ck_assert_uint_eq(counter("pageins_direct"), (unsigned)_i);
	ck_assert_uint_eq(counter("pageins_read"), 1);
	ck_assert_uint_eq(counter("pagein_ops"), 1);
	ck_assert_int_eq(scene.rig->has_file[SPACE_TEMPORARY], _i);
}
END_TEST

START_TEST(a_named_object_is_read_from_its_own_file_if_the_kernel_takes_two)
{
	scene_open(
		(struct rig_options){ .frames = 256, .reads_store = true, .knows_one_file = !_i });

	struct area *named = area_named("kept", 1024), *temporary = area_new(NULL, 1024, false);

	area_store(named);
	area_store(temporary);
	area_sweep(named, 0, 100, false);
	ck_assert_int_eq(counter("pageins_direct") >= 100, _i);
	area_sweep(temporary, 0, 100, false);
	ck_assert_uint_ge(counter("pageins_direct"), _i ? 200 : 100);
	ck_assert_uint_eq(counter("pageins_misplaced"), 0);
	rig_task_free(temporary->task);
	settle();
	ck_assert(!scene.rig->has_file[SPACE_TEMPORARY]);
	ck_assert_int_eq(scene.rig->has_file[SPACE_DURABLE], _i);
}
END_TEST

START_TEST(pages_are_followed_when_they_are_written_again)
{
	struct area *area = stored_area(true);

	for (unsigned lap = 0; lap < 3; lap++)
		area_sweep(area, 0, area->pages, lap != 1);
	ck_assert_uint_gt(counter("pageins_direct"), 2 * area->pages);
	ck_assert_uint_eq(counter("pageins_misplaced"), 0);
	ck_assert_str_eq(scene.reads, "");
}
END_TEST

START_TEST(other_bytes_or_a_failed_read_send_it_to_the_pager)
{
	struct area *area = stored_area(true);

	*(_i ? &scene.rig->misplaced_percent : &scene.rig->store->read_failure_percent) = 100;
	ck_assert(!area_try(area, 100, false));
	for (uint64_t limit = scene.rig->now + NS_PER_S; !scene.reads[0];)
		ck_assert(rig_step(scene.rig, limit));
	scene.rig->store->read_failure_percent = 0;
	area_touch(area, 100, false);
	ck_assert_str_eq(scene.reads, "100+1 ");
	ck_assert_uint_eq(counter("pageins_misplaced"), 1);
	ck_assert_uint_eq(counter("pageins_direct"), 0);
}
END_TEST

static void locate_all_at(uint64_t position, uint64_t pages)
{
	Pager__Location location = PAGER__LOCATION__INIT, *locations[] = { &location };
	Pager__DataLocated located = PAGER__DATA_LOCATED__INIT;

	location.length = pages * PAGE_BYTES;
	location.position = position;
	located.control = scene.rig->controls[0];
	located.locations = locations;
	located.n_locations = 1;
	rig_tell_kernel(scene.rig, &MESSAGE(0, DATA_LOCATED, data_located, &located));
	settle();
}

START_TEST(one_miss_brings_the_new_places_of_a_whole_chunk)
{
	struct area *area = stored_area(true);

	locate_all_at((uint64_t)1 << 40, CHUNK_PAGES);
	area_sweep(area, 0, 200, false);
	ck_assert_str_eq(scene.reads, "0+1 ");
	ck_assert_uint_eq(counter("pageins_direct"), 199);
}
END_TEST

START_TEST(a_lock_request_withdraws_the_leave_even_from_a_read_under_way)
{
	struct area *area = stored_area(true);
	Pager__LockRequest request = PAGER__LOCK_REQUEST__INIT;

	request.control = scene.rig->controls[0];
	request.offset = 100 * PAGE_BYTES;
	request.length = PAGE_BYTES;
	request.lock = PAGER__ACCESS__ACCESS_WRITE;
	if (_i) {
		ck_assert(!area_try(area, 100, false));
		rig_wait(scene.rig, NS_PER_MS / 2);
		ck_assert(!list_empty(&scene.rig->file_reads));
	}
	rig_tell_kernel(scene.rig, &MESSAGE(0, LOCK_REQUEST, lock_request, &request));
	settle();
	area_sweep(area, 99, 3, false);
	ck_assert_str_eq(scene.reads, "100+1 ");
}
END_TEST

static bool expect_no_locations(const Pager__Message *message)
{
	ck_assert_int_ne(message->body_case, PAGER__MESSAGE__BODY_DATA_LOCATED);
	return false;
}

START_TEST(what_a_snapshot_has_written_is_not_located)
{
	scene_open((struct rig_options){ .frames = 64, .reads_store = true });

	struct area *area = area_new(NULL, 8, false);
	Pager__ObjectRef target = PAGER__OBJECT_REF__INIT;
	Pager__ObjectSnapshot request = PAGER__OBJECT_SNAPSHOT__INIT;
	struct rig_link admin = { .rig = scene.rig };

	area_sweep(area, 0, 8, true);
	scene.intercept = expect_no_locations;
	target.object = &area->task->pager.handle;
	request.target = &target;
	rig_call_pager(&admin, &MESSAGE(2, OBJECT_SNAPSHOT, object_snapshot, &request));
	ck_assert_int_eq(rig_await_pager(&admin), 0);
	ck_assert_uint_eq(counter("pageouts_write"), 8);
	rig_hang_up(&admin);
}
END_TEST

START_TEST(the_file_is_let_go_with_the_last_object_or_the_pager)
{
	struct area *area = stored_area(true);

	if (_i)
		rig_crash_pager(scene.rig);
	else
		rig_task_free(area->task);
	settle();
	ck_assert(!scene.rig->has_file[SPACE_TEMPORARY]);
}
END_TEST

int main(void)
{
	Suite *suite = suite_create("direct");
	TCase *tcase = scene_case(suite, "reads");

	tcase_add_loop_test(tcase, a_kernel_that_can_read_the_file_does_not_ask_the_pager, 0, 2);
	tcase_add_loop_test(tcase, a_named_object_is_read_from_its_own_file_if_the_kernel_takes_two,
			    0, 2);
	tcase_add_test(tcase, pages_are_followed_when_they_are_written_again);
	tcase_add_loop_test(tcase, other_bytes_or_a_failed_read_send_it_to_the_pager, 0, 2);
	tcase_add_test(tcase, one_miss_brings_the_new_places_of_a_whole_chunk);
	tcase_add_loop_test(tcase, a_lock_request_withdraws_the_leave_even_from_a_read_under_way, 0,
			    2);
	tcase_add_test(tcase, what_a_snapshot_has_written_is_not_located);
	tcase_add_loop_test(tcase, the_file_is_let_go_with_the_last_object_or_the_pager, 0, 2);
	return suite_run(suite);
}
