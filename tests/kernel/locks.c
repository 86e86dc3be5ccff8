/* SPDX-License-Identifier: MIT */
/* A pager's lock requests. */
#include "tests/kernel/scene.h"

static void ask_for_pages_back(bool flush)
{
	Pager__LockRequest request = PAGER__LOCK_REQUEST__INIT;

	request.control = scene.rig->controls[0];
	request.length = CHUNK_BYTES;
	request.should_return = PAGER__RETURN__RETURN_DIRTY;
	request.lock = PAGER__ACCESS__ACCESS_NO_CHANGE;
	request.flush = flush;
	rig_tell_kernel(scene.rig, &MESSAGE(0, LOCK_REQUEST, lock_request, &request));
}

START_TEST(a_flush_counts_marked_pages_as_lost)
{
	scene_open((struct rig_options){ .frames = 64, .discard = DISCARD_MODE_LAZY });

	struct area *area = area_new(NULL, 4, false);
	uint64_t lost = 0;

	area_sweep(area, 0, 4, true);
	bitmap_mark(&area->bitmap, 2, 2);
	ask_for_pages_back(true);
	settle();
	ck_assert_uint_eq(area_resident(area), 0);
	ck_assert_str_eq(scene.writes, "0+1 1+1 ");
	ck_assert(bitmap_take_back(&area->bitmap, 0, 4, &lost));
	ck_assert_uint_eq(lost, 2);
}
END_TEST

START_TEST(nothing_is_sampled_while_flushes_make_room)
{
	scene_open((struct rig_options){ .frames = 256, .discard = DISCARD_MODE_LAZY });

	struct area *garbage = area_new(NULL, 4, false),
		    *live = area_new(garbage->task, 230, false);

	area_sweep(garbage, 0, 4, true);
	bitmap_mark(&garbage->bitmap, 0, 4);
	if (_i)
		ask_for_pages_back(true);
	settle();
	area_sweep(live, 0, live->pages, true);
	area_sweep(live, 0, live->pages, true);
	ck_assert_int_eq(counter("faults_soft") == 0, _i);
}
END_TEST

static bool clean_during_copy(const Pager__Message *message)
{
	if (message->body_case == PAGER__MESSAGE__BODY_COPY)
		ask_for_pages_back(false);
	return false;
}

START_TEST(a_write_back_during_a_copy_reaches_the_copy)
{
	scene_open((struct rig_options){ .frames = 64, .store_ns = NS_PER_MS });

	struct area *area = area_new(NULL, 4, false);

	area_sweep(area, 0, 4, true);
	scene.intercept = clean_during_copy;

	struct area *copy = area_copy(area);

	settle();
	area_sweep(copy, 0, 4, false);
}
END_TEST

int main(void)
{
	Suite *suite = suite_create("locks");
	TCase *tcase = scene_case(suite, "lock requests");

	tcase_add_test(tcase, a_flush_counts_marked_pages_as_lost);
	tcase_add_loop_test(tcase, nothing_is_sampled_while_flushes_make_room, 0, 2);
	tcase_add_test(tcase, a_write_back_during_a_copy_reaches_the_copy);
	return suite_run(suite);
}
