/* SPDX-License-Identifier: MIT */
/*
 * What went wrong for the users of other userfaultfd pagers. Each test runs on
 * the frame path with UFFDIO_MOVE, then on the one without.
 */
#include "common/log.h"
#include "conformance/stamp.h"
#include "tests/faults/rig.h"
#include "tests/support/stall.h"

#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>

#define THREADS 4

static struct heap heap;
static atomic_bool done;

static void start(int old_path, const char *kernel_options, size_t bytes)
{
	setenv("PAGERD_NO_MOVE", old_path ? "1" : "0", true);
	rig_start("", kernel_options);
	if (bytes)
		heap = heap_create(NULL, bytes);
}

static void finish(void)
{
	pager_disconnect(heap.task);
	wait_for(kernel_counter("resident_bytes") == 0);
	wait_for(objects_in_pager() == 0);
	rig_stop();
}

static pthread_t spawn(void *(*run)(void *), uintptr_t argument)
{
	pthread_t thread;

	ck_assert_int_eq(pthread_create(&thread, NULL, run, (void *)argument), 0);
	return thread;
}

/* Pages the whole heap out and in while another thread is at something else. */
static void page_beside(void *(*meddle)(void *))
{
	pthread_t thread = spawn(meddle, 0);

	for (uint64_t stamp = 1; stamp <= 3; stamp++) {
		heap_fill(&heap, stamp);
		heap_verify(&heap, stamp);
	}
	done = true;
	pthread_join(thread, NULL);
}

/* UMap: a budget of a few pages, and unmapping during write-back. */
START_TEST(unmapping_during_write_back)
{
	start(_i, "--memory 256K", 0);
	for (uint64_t round = 1; round <= 10; round++) {
		struct heap brief = heap_create(round % 2 ? "brief" : NULL, MIB / 2);

		heap_fill(&brief, round);
		pager_disconnect(brief.task);
		if (round % 2 == 0)
			continue;
		brief = heap_open("brief");
		heap_verify(&brief, round);
		heap_fill(&brief, 0);
		ck_assert_int_eq(pager_object_destroy(brief.object), 0);
		pager_disconnect(brief.task);
	}
	finish();
}
END_TEST

/* UMap: thousands of objects in one task, and a clean error at the limit. */
START_TEST(objects_up_to_the_limit)
{
	static pager_object *objects[100000];
	size_t count = 0;
	int error = 0;

	/* Each object takes one of the kernel's descriptors, and this limit is soon reached. */
	ck_assert_int_eq(setrlimit(RLIMIT_NOFILE, &(struct rlimit){ 3000, 3000 }), 0);
	start(false, "--memory 4M", PAGE_BYTES);
	while (count < ARRAY_SIZE(objects) &&
	       !(error = pager_object_create(heap.task, NULL, PAGE_BYTES, 0, &objects[count]))) {
		stamp_pages(pager_object_base(objects[count]), count, 1, 1);
		count++;
	}
	ck_assert_uint_ge(count, 2000);
	ck_assert_msg(error == -EMFILE, "after %zu objects: %s", count, pager_strerror(error));
	/* Resuming them all must not use up the kernel's descriptors. */
	wait_for(objects_in_pager() == count + 1);
	stop_daemon(rig.pagerd);
	rig_start_pagerd();
	for (size_t i = 0; i < count; i++)
		ck_assert(has_stamp(pager_object_base(objects[i]), i, 1));
	/* Closing one always makes room for one, also just after a fault. */
	for (size_t i = 0; i < count / 2; i++) {
		ck_assert(has_stamp(pager_object_base(objects[i]), i, 1));
		ck_assert_int_eq(pager_object_close(objects[i]), 0);
		ck_assert_int_eq(pager_object_create(heap.task, NULL, PAGE_BYTES, 0, &objects[i]),
				 0);
	}
	finish();
}
END_TEST

static void *count_on_one_page(void *slot)
{
	volatile uint64_t *counter = (uint64_t *)heap.base + (uintptr_t)slot;

	for (uint64_t count = 0; !done; count++) {
		if (*counter != count)
			die("a store was lost");
		*counter = count + 1;
		if (count % 256 == 0)
			usleep(count % 4096 ? 20 : 3000);
	}
	return NULL;
}

/* UMap: several writers race the eviction of one page. */
START_TEST(writers_race_eviction)
{
	pthread_t threads[THREADS];

	start(_i, "--memory 256K", PAGE_BYTES);

	struct heap pressure = heap_create(NULL, MIB / 2);

	for (size_t i = 0; i < THREADS; i++)
		threads[i] = spawn(count_on_one_page, i);
	for (uint64_t round = 1; round <= 30; round++) {
		ck_assert_int_eq(
			pager_advise(heap.object, heap.base, PAGE_BYTES, PAGER_ADVICE_DONTNEED), 0);
		heap_fill(&pressure, round);
	}
	done = true;
	for (size_t i = 0; i < THREADS; i++)
		pthread_join(threads[i], NULL);
	pager_disconnect(pressure.task);
	finish();
}
END_TEST

/* The last MiB of the object is given over to these two. */
static void *drop_the_tail(void *unused)
{
	for (uint8_t *tail = heap.base + heap.bytes; !done; usleep(500)) {
		for (size_t at = 0; at < MIB; at += 16 * PAGE_BYTES)
			tail[at] = 1;
		madvise(tail, MIB, MADV_DONTNEED);
	}
	return unused;
}

/* In the way that docs/limits.md gives. */
static void map_over(uint8_t *start, size_t bytes)
{
	if (mmap(start, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1,
		 0) == MAP_FAILED ||
	    pager_discard(heap.object, start, bytes))
		die("cannot map over the object");
}

static void *map_over_the_tail(void *unused)
{
	uint8_t *tail = heap.base + heap.bytes;

	for (size_t at = 0; at < MIB; at += 16 * PAGE_BYTES) {
		memset(tail + at, 1, 16 * PAGE_BYTES);
		map_over(tail + at, 16 * PAGE_BYTES);
		stamp_pages(tail + at, at / PAGE_BYTES, 16, 7);
	}
	return unused;
}

static void *map_over_a_victim(void *unused)
{
	stall_await();
	map_over(heap.base + heap.bytes, MIB);
	stamp_pages(heap.base + heap.bytes, 0, MIB / PAGE_BYTES, 7);
	return unused;
}

/* Firecracker: madvise while faults are pending. */
START_TEST(madvise_beside_faults)
{
	start(_i, "--memory 1M", 4 * MIB);
	heap.bytes -= MIB;
	page_beside(drop_the_tail);
	finish();
}
END_TEST

/* Firecracker: MAP_FIXED over a managed range. What was put there must be left alone. */
START_TEST(map_fixed_beside_faults)
{
	start(_i, "--memory 1M", 4 * MIB);
	heap.bytes -= MIB;
	page_beside(map_over_the_tail);
	heap_verify(&heap, 3);
	heap_verify(&(struct heap){ .base = heap.base + heap.bytes, .bytes = MIB }, 7);
	finish();
}
END_TEST

/* The same, when the agent has just seen that the range is the object's. */
START_TEST(map_fixed_amid_an_eviction)
{
	start(_i, "--memory 2M", 5 * MIB);
	heap.bytes -= MIB;
	ck_assert(stall_arm(heap.base + heap.bytes, MIB));
	memset(heap.base + heap.bytes, 1, MIB);
	page_beside(map_over_a_victim);
	heap_verify(&(struct heap){ .base = heap.base + heap.bytes, .bytes = MIB }, 7);
	finish();
}
END_TEST

static void *prefetch(void *unused)
{
	for (uint64_t seed = 1; !done; usleep(500)) {
		size_t at = random_next(&seed) % (heap.bytes - MIB / 4);

		if (pager_advise(heap.object, heap.base + at, MIB / 4, PAGER_ADVICE_WILLNEED))
			die("a prefetch failed");
	}
	return unused;
}

/* CRIU: prefetch races a fault, and the page is supplied twice. */
START_TEST(prefetch_beside_faults)
{
	start(_i, "--memory 2M", 4 * MIB);
	page_beside(prefetch);
	finish();
}
END_TEST

static void *verify_for_ever(void *unused)
{
	while (!done)
		heap_verify(&heap, 1);
	return unused;
}

static void fork_and_exit_amid_faults(void)
{
	int status;

	heap = heap_create(NULL, 2 * MIB);
	heap_fill(&heap, 1);
	checkpoint();
	for (size_t i = 0; i < THREADS; i++)
		spawn(verify_for_ever, 0);
	usleep(30000);
	if (fork() == 0) {
		signal(SIGSEGV, SIG_DFL);
		heap_verify(&heap, 1);
		_exit(0);
	}
	/* It has its own copy, or no mapping. */
	if (wait(&status) < 0 || (status && WTERMSIG(status) != SIGSEGV))
		die("the forked child ended with wait status %#x", status);
}

/* CRIU: a client forks, or exits, with faults queued. */
START_TEST(fork_and_exit_with_faults_queued)
{
	start(_i, "--memory 512K", 0);

	struct child child = child_start(fork_and_exit_amid_faults);

	child_await(&child);
	suspend(rig.pagerd);
	child_resume(&child);
	child_expect_success(&child);
	kill(rig.pagerd, SIGCONT);
	work_through(MIB);
	finish();
}
END_TEST

/* The library reads this name from a paged-out page while it holds the task's lock. */
static void *call_with_paged_arguments(void *unused)
{
	char *name = (char *)heap.base + heap.bytes;
	pager_object **result = (pager_object **)(name + MIB / 2);

	for (memcpy(name, "paged", sizeof("paged")); !done; usleep(2000))
		if (pager_object_create(heap.task, name, PAGE_BYTES, 0, result) ||
		    pager_object_set_policy(heap.object, name) >= 0 ||
		    pager_object_destroy(*result))
			die("a call with paged arguments went wrong");
	return unused;
}

/* libfabric: a fault while the faulting thread holds a lock that the handler might need. */
START_TEST(fault_inside_the_library)
{
	start(_i, "--memory 256K", 2 * MIB);
	heap.bytes -= MIB;
	page_beside(call_with_paged_arguments);
	finish();
}
END_TEST

static uint64_t in_core(uint8_t *start, size_t bytes)
{
	unsigned char pages[32 * MIB / PAGE_BYTES];
	uint64_t total = 0;

	ck_assert_int_eq(mincore(start, bytes, pages), 0);
	for (size_t i = 0; i < bytes / PAGE_BYTES; i++)
		total += (pages[i] & 1) * PAGE_BYTES;
	return total;
}

/* Less a sanitizer's terabytes of shadow: with no shared zero page, reading them takes memory. */
static uint64_t own_anonymous_bytes(void)
{
	FILE *smaps = fopen("/proc/self/smaps", "re");
	uint64_t total = 0;
	bool is_shadow = false;
	char line[256];

	ck_assert_ptr_nonnull(smaps);
	while (fgets(line, sizeof(line), smaps)) {
		if (!strncmp(line, "Size:", strlen("Size:")))
			is_shadow = strtoull(line + strlen("Size:"), NULL, 10) >> 30;
		else if (!strncmp(line, "Anonymous:", strlen("Anonymous:")) && !is_shadow)
			total += strtoull(line + strlen("Anonymous:"), NULL, 10) << 10;
	}
	fclose(smaps);
	return total;
}

/* Go: the residency that is reported is what the system shows. */
START_TEST(residency_is_true)
{
	start(_i, "--memory 16M", 32 * MIB);

	uint64_t before = own_anonymous_bytes();

	stamp_pages(heap.base, 0, 4 * MIB / PAGE_BYTES, 1);
	ck_assert_uint_ge(kernel_counter("resident_bytes"), 4 * MIB);
	wait_for(kernel_counter("resident_bytes") >= in_core(heap.base, heap.bytes));
	heap_fill(&heap, 1);
	wait_for(own_anonymous_bytes() <= before + kernel_counter("resident_bytes") + 2 * MIB);
	ck_assert_uint_le(kernel_counter("resident_bytes"), 16 * MIB);
	ck_assert_int_eq(pager_discard(heap.object, heap.base, heap.bytes), 0);
	ck_assert_uint_eq(in_core(heap.base, heap.bytes), 0);
	wait_for(own_anonymous_bytes() <= before + kernel_counter("resident_bytes") + 2 * MIB);
	finish();
}
END_TEST

/* Frames that are only in the books would hide as much of what else fills a cgroup. */
START_TEST(read_ahead_into_a_hole_is_not_counted)
{
	const size_t used = 24 * MIB;

	start(_i, "--memory 256M", 2 * used);
	ck_assert_int_eq(munmap(heap.base + used, used), 0);
	stamp_pages(heap.base, 0, used / PAGE_BYTES, 1);
	ck_assert_uint_eq(kernel_counter("resident_bytes"), used);
	finish();
}
END_TEST

int main(void)
{
	Suite *suite = suite_create("field reports");
	TCase *reports = suite_case(suite, "reports", TEST_SECONDS);

	tcase_add_loop_test(reports, unmapping_during_write_back, 0, 2);
	tcase_add_test(reports, objects_up_to_the_limit);
	tcase_add_loop_test(reports, writers_race_eviction, 0, 2);
	tcase_add_loop_test(reports, madvise_beside_faults, 0, 2);
	tcase_add_loop_test(reports, map_fixed_beside_faults, 0, 2);
	tcase_add_loop_test(reports, map_fixed_amid_an_eviction, 0, 2);
	tcase_add_loop_test(reports, prefetch_beside_faults, 0, 2);
	tcase_add_loop_test(reports, fork_and_exit_with_faults_queued, 0, 2);
	tcase_add_loop_test(reports, fault_inside_the_library, 0, 2);
	tcase_add_loop_test(reports, residency_is_true, 0, 2);
	tcase_add_loop_test(reports, read_ahead_into_a_hole_is_not_counted, 0, 2);
	return suite_run(suite);
}
