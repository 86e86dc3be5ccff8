/* SPDX-License-Identifier: MIT */
/* The store is full, slow, damaged or long in use. */
#include "conformance/stamp.h"
#include "tests/faults/rig.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define FULL "full|limit|no space"

static void work_through_6_mib(void)
{
	work_through(6 * MIB);
}

START_TEST(work_resumes_when_there_is_room)
{
	int log = capture_begin();

	rig_start("--store-limit 8M", "--memory 1M");
	capture_end();

	struct heap ballast = heap_create("ballast", 6 * MIB);

	heap_fill(&ballast, 1);
	ck_assert_int_eq(pager_object_sync(ballast.object), 0);

	struct child child = child_start(work_through_6_mib);

	wait_for(captured(log, FULL));
	usleep(100000);
	ck_assert(child_is_running(&child));
	ck_assert_int_eq(pager_object_destroy(ballast.object), 0);
	child_expect_success(&child);
	ck_assert_uint_le(kernel_counter("peak_resident_bytes"), MIB);
	pager_disconnect(ballast.task);
	rig_stop();
}
END_TEST

START_TEST(failed_sync_keeps_dirty_pages)
{
	rig_start("--store-limit 2M", "--memory 16M --deadline 1");

	struct heap heap = heap_create("large", 4 * MIB);

	heap_fill(&heap, 1);

	int error = pager_object_sync(heap.object);

	ck_assert_msg(error == -ENOSPC, "sync gave %d: %s", error, pager_strerror(error));
	heap_verify(&heap, 1);
	stop_daemon(rig.pagerd);
	rig.pagerd_options = "";
	rig_start_pagerd();
	ck_assert_int_eq(pager_object_sync(heap.object), 0);
	pager_disconnect(heap.task);
	heap = heap_open("large");
	heap_verify(&heap, 1);
	pager_disconnect(heap.task);
	rig_stop();
}
END_TEST

static void grow_without_end(void)
{
	work_through(64 * MIB);
}

static void stay_small(void)
{
	struct heap heap = heap_create(NULL, MIB / 4), more = heap_create(NULL, MIB / 4);

	heap_fill(&heap, 1);
	checkpoint();
	heap_fill(&more, 2);
	heap_verify(&heap, 1);
	heap_verify(&more, 2);
}

START_TEST(out_of_memory_fails_the_largest_task)
{
	int log = capture_begin();

	rig_start("--store-limit 2M", "--memory 2M --deadline 1");
	capture_end();

	struct child small = child_start(stay_small);

	child_await(&small);

	struct child large = child_start(grow_without_end);

	/* So that the small task is waiting for a frame too. */
	wait_for(captured(log, FULL));
	child_resume(&small);
	child_expect_sigbus(&large, FULL);
	child_expect_success(&small);
	work_through(3 * MIB / 2);
	rig_stop();
}
END_TEST

static void read_around_damage(void)
{
	struct heap heap = heap_open("damaged");

	for (size_t page = 0; page < heap.bytes / PAGE_BYTES; page++)
		if (page != 5)
			ck_assert(has_stamp(heap.base + page * PAGE_BYTES, page, 1));
	checkpoint();
	heap_verify(&heap, 1);
}

/* Leaves pagerd stopped. */
static void store_a_damaged_page(void)
{
	rig_start("", "--memory 4M");

	struct heap heap = heap_create("damaged", MIB / 4);

	heap_fill(&heap, 1);
	pager_disconnect(heap.task);
	stop_daemon(rig.pagerd);
	damage_page_5();
}

START_TEST(damaged_page_raises_sigbus)
{
	store_a_damaged_page();
	rig_start_pagerd();

	struct child child = child_start(read_around_damage);

	child_await(&child);
	child_resume(&child);
	child_expect_sigbus(&child, "cannot supply a page: .*(checksum|damaged)");
	rig_stop();
}
END_TEST

/* The page is tried afresh ten times a second, and at no moment may it do anything else. */
static void insist_on_damaged_page(void)
{
	static uint64_t until;
	struct heap heap = heap_open("damaged");

	until = monotonic_ns() + NS_PER_S;
	survive_sigbus();
	if (!sigsetjmp(after_sigbus, true) || monotonic_ns() < until)
		ck_abort_msg("the damaged page holds %d", heap.base[5 * PAGE_BYTES]);
}

START_TEST(damaged_page_goes_on_raising_sigbus)
{
	setenv("PAGERD_NO_MOVE", _i % 2 ? "1" : "0", true);
	store_a_damaged_page();
	rig_start_pagerd();
	rig.follows_changes = _i >= 2;

	struct child child = child_start(insist_on_damaged_page);

	child_expect_success(&child);
	ck_assert_uint_gt(kernel_counter("faults_failed"), 1);
	rig_stop();
}
END_TEST

START_TEST(page_lost_in_a_salvage_raises_sigbus)
{
	char command[3 * PATH_MAX];

	store_a_damaged_page();

	const char *salvaged = scratch_dir();

	snprintf(
		command, sizeof(command),
		"pagerd --store '%s' --salvage '%s' | grep -qx \"object 'damaged', offset 20480, length 4096: lost\"",
		rig.store, salvaged);
	ck_assert_int_eq(system(command), 0);
	snprintf(rig.store, sizeof(rig.store), "%s", salvaged);
	rig_start_pagerd();

	struct child child = child_start(read_around_damage);

	child_await(&child);
	child_resume(&child);
	child_expect_sigbus(&child, "cannot supply a page: .*lost the page");

	struct heap heap = heap_open("damaged");

	ck_assert_int_eq(pager_discard(heap.object, heap.base + 5 * PAGE_BYTES, PAGE_BYTES), 0);
	ck_assert_uint_eq(heap.base[5 * PAGE_BYTES], 0);
	pager_disconnect(heap.task);
	rig_stop();
}
END_TEST

static void dirty_burst(void)
{
	work_through(32 * MIB);
}

/* The Hurd's libpager deadlock. */
START_TEST(burst_against_slow_store_stays_bounded)
{
	rig_start("", "--memory 2M");

	uint64_t before = process_bytes(rig.kernel, "RssAnon");
	struct child child = child_start(dirty_burst);

	for (int pause = 0; pause < 5; pause++) {
		usleep(20000);
		suspend(rig.pagerd);
		usleep(100000);
		ck_assert_uint_lt(process_bytes(rig.kernel, "RssAnon"), before + 16 * MIB);
		kill(rig.pagerd, SIGCONT);
	}
	child_expect_success(&child);
	ck_assert_uint_le(kernel_counter("peak_resident_bytes"), 2 * MIB);
	rig_stop();
}
END_TEST

static uint64_t file_bytes;

static int add_size(const char *path, const struct stat *status, int kind, struct FTW *where)
{
	(void)path, (void)kind, (void)where;
	file_bytes += (uint64_t)status->st_blocks * 512;
	return 0;
}

static uint64_t size_after_writing(const struct churner *churner, uint64_t bytes)
{
	while (kernel_counter("pageouts_write") * PAGE_BYTES < bytes)
		churner_advance(churner, 100);
	file_bytes = 0;
	ck_assert_int_eq(nftw(rig.store, add_size, 8, FTW_PHYS), 0);
	return file_bytes;
}

/* Erigon's and Reth's files, which grew under churn of mixed sizes. */
START_TEST(store_file_levels_off)
{
	rig_start("", "--memory 4M");

	struct churner churner = churner_start(4, 1024);
	/* Compaction ignores the first 16 MiB of waste, and the file grows 16 MiB at a time. */
	uint64_t early = size_after_writing(&churner, 64 * MIB);

	ck_assert_uint_le(size_after_writing(&churner, 192 * MIB), early + 40 * MIB);
	churner_finish(&churner);
	rig_stop();
}
END_TEST

int main(void)
{
	Suite *suite = suite_create("stores");
	TCase *full = suite_case(suite, "full", TEST_SECONDS);
	TCase *worn = suite_case(suite, "worn", TEST_SECONDS);

	tcase_add_test(full, work_resumes_when_there_is_room);
	tcase_add_test(full, failed_sync_keeps_dirty_pages);
	tcase_add_test(full, out_of_memory_fails_the_largest_task);
	tcase_add_test(worn, damaged_page_raises_sigbus);
	tcase_add_loop_test(worn, damaged_page_goes_on_raising_sigbus, 0, 4);
	tcase_add_test(worn, page_lost_in_a_salvage_raises_sigbus);
	tcase_add_test(worn, burst_against_slow_store_stays_bounded);
	tcase_add_test(worn, store_file_levels_off);
	return suite_run(suite);
}
