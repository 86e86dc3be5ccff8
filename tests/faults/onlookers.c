/* SPDX-License-Identifier: MIT */
/* A debugger, a profiler or a scanner reads a task's memory, and changes nothing by that: rule A9.
 */
#include "tests/faults/rig.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>

#define HEAP_BYTES (48 * MIB)
#define BUDGET_BYTES (16 * MIB)
#define ROUNDS 3

/* Linux maps its page of zeros wherever that finds none, unless the fault is the kernel's to serve.
 */
static void read_all_memory(pid_t pid)
{
	char path[64], line[PATH_MAX + 128], byte;
	size_t pages = 0;

	snprintf(path, sizeof(path), "/proc/%d/maps", pid);

	FILE *maps = fopen(path, "re");

	snprintf(path, sizeof(path), "/proc/%d/mem", pid);

	int memory = open(path, O_RDONLY | O_CLOEXEC);

	ck_assert(maps && memory >= 0);
	while (fgets(line, sizeof(line), maps)) {
		char *rest;
		uint64_t start = strtoull(line, &rest, 16), end = strtoull(rest + 1, NULL, 16);

		/* A sanitizer's tables are far larger. */
		for (uint64_t at = start; at < end && end - start <= 2 * HEAP_BYTES;
		     at += PAGE_BYTES)
			pages += pread(memory, &byte, 1, (off_t)at) == 1;
	}
	ck_assert_uint_gt(pages, HEAP_BYTES / PAGE_BYTES);
	close(memory);
	fclose(maps);
}

static void work_in_rounds(void)
{
	struct heap heap = heap_create(NULL, HEAP_BYTES);

	for (uint64_t stamp = 1; stamp <= ROUNDS; stamp++) {
		heap_fill(&heap, stamp);
		checkpoint();
		heap_verify(&heap, stamp);
	}
	pager_disconnect(heap.task);
}

START_TEST(a_task_whose_memory_is_read_keeps_its_bytes_and_its_budget)
{
	/* Small frames, huge ones, and the same without MOVE. */
	static const char *const options[] = { "--memory 16M --cluster-pages 64", "--memory 16M" };

	setenv("PAGERD_NO_MOVE", _i / 2 ? "1" : "0", 1);
	rig_start("", options[_i % 2]);

	struct child child = child_start(work_in_rounds);

	for (int round = 0; round < ROUNDS; round++) {
		child_await(&child);
		read_all_memory(child.pid);
		child_resume(&child);
	}
	child_expect_success(&child);
	ck_assert_uint_le(kernel_counter("peak_resident_bytes"), BUDGET_BYTES);
	ck_assert(!captured(child.capture, "cannot be paged out"));
	rig_stop();
}
END_TEST

int main(void)
{
	Suite *suite = suite_create("onlookers");
	TCase *tests = suite_case(suite, "onlookers", TEST_SECONDS);

	tcase_add_loop_test(tests, a_task_whose_memory_is_read_keeps_its_bytes_and_its_budget, 0,
			    4);
	return suite_run(suite);
}
