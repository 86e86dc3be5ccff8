/* SPDX-License-Identifier: MIT */
/* kernel-sim reads the store's file for itself. */
#include "common/log.h"
#include "common/uring.h"
#include "conformance/stamp.h"
#include "tests/faults/rig.h"

#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define THREADS 96 /* more than may read at once */
#define HEAP_PAGES 4096u

static struct heap heap;

static void start_daemons(void)
{
	rig_start("--compress off", "--memory 2M");
}

/* Its first three quarters are stored, and every fault brings one page. */
static void make_heap(uint64_t stamp)
{
	heap = heap_create(NULL, HEAP_PAGES * PAGE_BYTES);
	ck_assert_int_eq(pager_advise(heap.object, heap.base, heap.bytes, PAGER_ADVICE_RANDOM), 0);
	heap_fill(&heap, stamp);
}

static void *rewrite_own_pages(void *first)
{
	for (uint64_t stamp = 1; stamp < 4; stamp++)
		for (uintptr_t page = (uintptr_t)first; page < HEAP_PAGES; page += THREADS) {
			if (!has_stamp(heap.base + page * PAGE_BYTES, page, stamp))
				die("wrong bytes in page %zu", (size_t)page);
			stamp_pages(heap.base + page * PAGE_BYTES, page, 1, stamp + 1);
		}
	return NULL;
}

START_TEST(many_threads_get_what_they_last_wrote)
{
	pthread_t threads[THREADS];

	start_daemons();
	make_heap(1);
	for (uintptr_t i = 0; i < THREADS; i++)
		ck_assert_int_eq(pthread_create(&threads[i], NULL, rewrite_own_pages, (void *)i),
				 0);
	for (size_t i = 0; i < THREADS; i++)
		pthread_join(threads[i], NULL);
	heap_verify(&heap, 4);
	ck_assert_uint_gt(kernel_counter("pageins_direct"), HEAP_PAGES);
	pager_disconnect(heap.task);
	rig_stop();
}
END_TEST

static void read_after_checkpoint(void)
{
	make_heap(1);
	checkpoint();
	heap_verify(&heap, 1);
}

START_TEST(a_damaged_page_raises_sigbus)
{
	start_daemons();

	struct child child = child_start(read_after_checkpoint);

	child_await(&child);
	damage_page_5();
	child_resume(&child);
	child_expect_sigbus(&child, "cannot supply a page: .*(checksum|damaged)");
	ck_assert_uint_gt(kernel_counter("pageins_misplaced"), 0);
	rig_stop();
}
END_TEST

static bool kernel_has_a_ring(void)
{
	char path[64];

	snprintf(path, sizeof(path), "/proc/%d/maps", rig.kernel);

	FILE *maps = fopen(path, "re");
	bool found = false;

	ck_assert_ptr_nonnull(maps);
	for (char line[PATH_MAX]; fgets(line, sizeof(line), maps);)
		found |= strstr(line, "[io_uring]") != NULL;
	fclose(maps);
	return found;
}

/* pagerd replaces its file whenever that is empty. */
START_TEST(each_new_file_is_read_and_the_old_one_is_let_go)
{
	start_daemons();
	for (uint64_t round = 1; round < 4; round++) {
		uint64_t before = kernel_counter("pageins_direct");

		make_heap(round);
		heap_verify(&heap, round);
		ck_assert_uint_gt(kernel_counter("pageins_direct") - before, HEAP_PAGES / 2);
		ck_assert(kernel_has_a_ring());
		pager_disconnect(heap.task);
		wait_for(!objects_in_pager());
	}
	wait_for(!kernel_has_a_ring());
	rig_stop();
}
END_TEST

static bool scratch_takes_direct_io(void)
{
	const char *root = getenv("TEST_TMP");
	int fd = open(root ? root : "/var/tmp", O_WRONLY | O_TMPFILE | O_DIRECT | O_CLOEXEC, 0600);

	return fd >= 0 && !close(fd);
}

int main(void)
{
	if (uring_obstacle())
		suite_skip("io_uring cannot be used here; see pagerctl doctor");
	if (!scratch_takes_direct_io())
		suite_skip("the scratch folder's file system refuses O_DIRECT");

	Suite *suite = suite_create("direct");
	TCase *tests = suite_case(suite, "direct", TEST_SECONDS);

	tcase_add_test(tests, many_threads_get_what_they_last_wrote);
	tcase_add_test(tests, a_damaged_page_raises_sigbus);
	tcase_add_test(tests, each_new_file_is_read_and_the_old_one_is_let_go);
	return suite_run(suite);
}
