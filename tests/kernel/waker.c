/* SPDX-License-Identifier: MIT */
/* The waker, on a real userfaultfd, and the processor quotas that turn it off. */
#include "kernel-sim/live/waker.h"
#include "common/headroom.h"
#include "proto/protocol.h"
#include "proto/uffd.h"
#include "tests/support/suite.h"

#include <linux/userfaultfd.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

static atomic_bool loses_wakers_calls;
static cpu_set_t allowed;

int __real_uffd_wake(int uffd, uintptr_t start, size_t bytes);
int __wrap_uffd_wake(int uffd, uintptr_t start, size_t bytes);

int __wrap_uffd_wake(int uffd, uintptr_t start, size_t bytes)
{
	return loses_wakers_calls && gettid() != getpid() ? 0
							  : __real_uffd_wake(uffd, start, bytes);
}

static void stay_on(unsigned nth_allowed)
{
	cpu_set_t one;
	size_t processor = 0;

	while (!CPU_ISSET(processor, &allowed) || nth_allowed--)
		processor++;
	CPU_ZERO(&one);
	CPU_SET(processor, &one);
	ck_assert_int_eq(sched_setaffinity(0, sizeof(one), &one), 0);
}

static void *read_byte(void *page)
{
	stay_on(1);
	return (void *)(uintptr_t)(*(volatile uint8_t *)page);
}

static bool has_no_chore(void *context)
{
	(void)context;
	return false;
}

/* 0: the event loop never runs. 1: it is as if the waker had lost its processor. */
START_TEST(either_the_waker_or_the_event_loop_is_enough)
{
	static uint8_t data[PAGE_BYTES] = { 42 };
	struct event_base *base = event_base_new();
	struct waker *waker = waker_new(base, has_no_chore, NULL);
	int uffd = uffd_open(&(struct uffd_abilities){ 0 });
	void *page = mmap(NULL, PAGE_BYTES, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), *byte;
	struct uffd_msg fault;
	pthread_t reader;

	ck_assert_int_eq(uffd_register(uffd, (uintptr_t)page, PAGE_BYTES, true), 0);
	ck_assert_int_eq(pthread_create(&reader, NULL, read_byte, page), 0);
	stay_on(0);
	while (read(uffd, &fault, sizeof(fault)) != sizeof(fault))
		sched_yield();
	waker_note_fault(waker, uffd, fault.arg.pagefault.feat.ptid, fault.arg.pagefault.address);
	loses_wakers_calls = _i;
	while (!waker_fill(waker, uffd, (uintptr_t)page, data, PAGE_BYTES, false))
		sched_yield();
	if (_i)
		event_base_loop(base, EVLOOP_NONBLOCK);
	ck_assert_int_eq(pthread_join(reader, &byte), 0);
	ck_assert_uint_eq((uintptr_t)byte, data[0]);
	waker_free(waker);
	event_base_free(base);
}
END_TEST

static void put(const char *name, const char *text)
{
	char path[PATH_MAX];
	int root = snprintf(path, sizeof(path), "%s/", getenv("PAGERD_SYSTEM_ROOT"));

	snprintf(path + root, sizeof(path) - (size_t)root, "%s", name);
	for (char *slash = path + root; (slash = strchr(slash, '/')); *slash++ = '/') {
		*slash = '\0';
		mkdir(path, 0700);
	}

	FILE *file = fopen(path, "w");

	ck_assert(file && fprintf(file, "%s\n", text) > 0 && !fclose(file));
}

static void prepare_system(void)
{
	setenv("PAGERD_SYSTEM_ROOT", scratch_dir(), true);
}

START_TEST(the_tightest_quota_of_version_2_counts)
{
	put("proc/self/cgroup", "0::/outer/inner");
	put("sys/fs/cgroup/outer/inner/cpu.max", "max 100000");
	ck_assert_double_eq(processor_headroom(), CPU_COUNT(&allowed));
	put("sys/fs/cgroup/outer/cpu.max", "75000 50000");
	ck_assert_double_eq(processor_headroom(), 1.5);
	stay_on(0);
	ck_assert_double_eq(processor_headroom(), 1);
}
END_TEST

START_TEST(so_does_that_of_version_1)
{
	put("proc/self/cgroup", "3:cpuset:/\n2:cpu,cpuacct:/job");
	put("sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_period_us", "100000");
	put("sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_quota_us", "-1");
	ck_assert_double_eq(processor_headroom(), CPU_COUNT(&allowed));
	put("sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_quota_us", "50000");
	ck_assert_double_eq(processor_headroom(), 0.5);
}
END_TEST

static nlink_t thread_links(void)
{
	struct stat threads;

	ck_assert_int_eq(stat("/proc/self/task", &threads), 0);
	return threads.st_nlink;
}

START_TEST(no_thread_polls_away_a_small_quota)
{
	struct event_base *base = event_base_new();
	nlink_t before = thread_links();

	put("proc/self/cgroup", "0::/");
	put("sys/fs/cgroup/cpu.max", _i ? "200000 100000" : "190000 100000");

	struct waker *waker = waker_new(base, has_no_chore, NULL);

	ck_assert_uint_eq(thread_links() - before, (unsigned)_i);
	waker_free(waker);
	event_base_free(base);
}
END_TEST

START_TEST(without_a_thread_it_fills_nothing)
{
	static uint8_t data[PAGE_BYTES];
	struct event_base *base = event_base_new();
	int uffd = uffd_open(&(struct uffd_abilities){ 0 });
	uintptr_t page =
		(uintptr_t)mmap(NULL, PAGE_BYTES, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	stay_on(0);

	struct waker *waker = waker_new(base, has_no_chore, NULL);

	ck_assert_int_eq(uffd_register(uffd, page, PAGE_BYTES, true), 0);
	waker_note_fault(waker, uffd, (uint32_t)gettid(), page);
	ck_assert(!waker_fill(waker, uffd, page, data, PAGE_BYTES, false));
	waker_free(waker);
	event_base_free(base);
}
END_TEST

int main(void)
{
	if (sched_getaffinity(0, sizeof(allowed), &allowed) || CPU_COUNT(&allowed) < 2)
		suite_skip("the waker needs two processors");
	if (uffd_open(&(struct uffd_abilities){ 0 }) < 0)
		suite_skip("there is no userfaultfd");

	Suite *suite = suite_create("waker");
	TCase *tcase = suite_case(suite, "waker", 60);

	tcase_add_checked_fixture(tcase, prepare_system, NULL);
	tcase_add_loop_test(tcase, either_the_waker_or_the_event_loop_is_enough, 0, 2);
	tcase_add_test(tcase, the_tightest_quota_of_version_2_counts);
	tcase_add_test(tcase, so_does_that_of_version_1);
	tcase_add_loop_test(tcase, no_thread_polls_away_a_small_quota, 0, 2);
	tcase_add_test(tcase, without_a_thread_it_fills_nothing);
	return suite_run(suite);
}
