/* SPDX-License-Identifier: MIT */
/* A daemon is killed, stopped or started twice. */
#include "tests/faults/rig.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>

#define SMALL "--memory 1M"
#define HASTY "--memory 1M --deadline 1"

/* Only for when no mapping has to be resumed: a busy machine could make that late. */
static void restart_pagerd_to_collect(void)
{
	kill_daemon(rig.pagerd);
	rig.pagerd_options = "--orphan-seconds 1";
	rig_start_pagerd();
}

START_TEST(pagerd_killed_under_load)
{
	static const char *const modes[] = { "--discard kernel", "--discard preflush --policy arc",
					     "--discard lazy" };
	struct churner churners[3];
	uint64_t seed = (uint64_t)_i;

	if (_i == 2)
		setenv("PAGERD_NO_MOVE", "1", true);
	rig_start(modes[_i], "--memory 4M");
	for (size_t i = 0; i < ARRAY_SIZE(churners); i++)
		churners[i] = churner_start(random_next(&seed), i ? 300 : 1100);
	for (size_t kills = 0; kills < 10; kills++) {
		/* Every third kill may come while the mappings are being resumed. */
		for (size_t i = 0; kills % 3 != 2 && i < ARRAY_SIZE(churners); i++)
			churner_advance(&churners[i], 20);
		usleep((useconds_t)(random_next(&seed) % 50000));
		kill_daemon(rig.pagerd);
		rig_start_pagerd();
	}
	for (size_t i = 0; i < ARRAY_SIZE(churners); i++)
		churner_finish(&churners[i]);
	ck_assert_uint_gt(kernel_counter("pageins_read"), 0);
	/* A kill may have cut off the answer that told a client of its new object. */
	restart_pagerd_to_collect();
	wait_for(objects_in_pager() == 0);
	rig_stop();
}
END_TEST

static void verify_after_checkpoint(void)
{
	struct heap heap = heap_create(NULL, 4 * MIB);

	heap_fill(&heap, 1);
	checkpoint();
	heap_verify(&heap, 1);
}

static struct child start_paged_out(const char *kernel_options, void (*run)(void))
{
	rig_start("", kernel_options);

	struct child child = child_start(run);

	child_await(&child);
	return child;
}

START_TEST(pagerd_stopped_and_started_again)
{
	struct child child = start_paged_out(SMALL, verify_after_checkpoint);

	stop_daemon(rig.pagerd);
	child_resume(&child);
	usleep(100000);
	ck_assert(child_is_running(&child));
	rig_start_pagerd();
	child_expect_success(&child);
	rig_stop();
}
END_TEST

START_TEST(pagerd_away_past_deadline)
{
	struct child child = start_paged_out(HASTY, verify_after_checkpoint);

	kill(rig.pagerd, _i ? SIGSTOP : SIGKILL);
	child_resume(&child);
	child_expect_sigbus(&child, "cannot supply a page: .*pager");
	restart_pagerd_to_collect();
	work_through(2 * MIB);
	wait_for(objects_in_pager() == 0);
	rig_stop();
}
END_TEST

static void verify_through_sigbus(void)
{
	static bool reported;
	struct heap heap = heap_create(NULL, 4 * MIB);

	heap_fill(&heap, 1);
	checkpoint();
	survive_sigbus();
	if (sigsetjmp(after_sigbus, true)) {
		if (!reported)
			checkpoint();
		reported = true;
	}
	heap_verify(&heap, 1);
}

START_TEST(deadline_loses_nothing)
{
	bool is_stopped = _i % 2;

	setenv("PAGERD_NO_MOVE", _i >= 2 ? "1" : "0", true);
	rig.follows_changes = _i == 3;

	struct child child = start_paged_out(HASTY, verify_through_sigbus);

	if (is_stopped)
		suspend(rig.pagerd);
	else
		kill_daemon(rig.pagerd);
	child_resume(&child);
	child_await(&child);
	if (is_stopped)
		kill(rig.pagerd, SIGCONT);
	else
		rig_start_pagerd();
	child_resume(&child);
	child_expect_success(&child);
	rig_stop();
}
END_TEST

START_TEST(pagerd_back_on_another_store)
{
	struct child child = start_paged_out(SMALL, verify_after_checkpoint);

	kill_daemon(rig.pagerd);
	snprintf(rig.store, sizeof(rig.store), "%s/store", scratch_dir());
	rig_start_pagerd();
	child_resume(&child);
	child_expect_sigbus(&child, "cannot supply a page");
	rig_stop();
}
END_TEST

static void *verify_heap(void *heap)
{
	heap_verify(heap, 1);
	return NULL;
}

static void verify_in_threads(void)
{
	struct heap heap = heap_create(NULL, 4 * MIB);
	pthread_t threads[4];

	heap_fill(&heap, 1);
	checkpoint();
	for (size_t i = 0; i < ARRAY_SIZE(threads); i++)
		pthread_create(&threads[i], NULL, verify_heap, &heap);
	for (size_t i = 0; i < ARRAY_SIZE(threads); i++)
		pthread_join(threads[i], NULL);
}

START_TEST(kernel_killed_with_threads_waiting)
{
	struct child child = start_paged_out("--memory 1M --deadline 600", verify_in_threads);

	suspend(rig.pagerd);
	child_resume(&child);
	usleep(100000);
	kill_daemon(rig.kernel);
	child_expect_sigbus(&child, "cannot supply a page: .*kernel-sim");
	kill(rig.pagerd, SIGCONT);
	rig.kernel = start_kernel(rig.dir, SMALL);
	work_through(2 * MIB);
	wait_for(objects_in_pager() == 0);
	rig_stop();
}
END_TEST

START_TEST(kernel_stopped_with_threads_waiting)
{
	struct child child = start_paged_out(HASTY, verify_in_threads);

	suspend(rig.kernel);
	child_resume(&child);
	child_expect_sigbus(&child, "cannot supply a page: .*kernel-sim");
	kill(rig.kernel, SIGCONT);
	wait_for(kernel_counter("tasks") == 0);
	rig_stop();
}
END_TEST

START_TEST(all_suspended_past_deadline)
{
	struct child child = start_paged_out(SMALL " --deadline 4", verify_after_checkpoint);
	uint64_t faults = kernel_counter("faults_hard");

	/* So that a fault is waiting. */
	suspend(rig.pagerd);
	child_resume(&child);
	wait_for(kernel_counter("faults_hard") > faults);
	usleep(200000);
	suspend(rig.kernel);
	suspend(child.pid);
	sleep(5);
	kill(child.pid, SIGCONT);
	kill(rig.kernel, SIGCONT);
	ck_assert_uint_eq(kernel_counter("faults_failed"), 0);
	kill(rig.pagerd, SIGCONT);
	child_expect_success(&child);
	rig_stop();
}
END_TEST

START_TEST(kernel_ends_cleanly_under_a_client)
{
	struct child child = start_paged_out(SMALL, verify_after_checkpoint);

	stop_daemon(rig.kernel);
	child_resume(&child);
	child_expect_sigbus(&child, "cannot supply a page: .*kernel-sim");
	stop_daemon(rig.pagerd);
}
END_TEST

static void sync_and_wait(void)
{
	struct heap named = heap_create("kept", 4 * MIB), temporary = heap_create(NULL, 2 * MIB);

	heap_fill(&temporary, 2);
	heap_fill(&named, 1);
	ck_assert_int_eq(pager_object_sync(named.object), 0);
	checkpoint();
}

/* With pagerd killed too, this is what a reboot looks like. Both sockets are left stale. */
START_TEST(synced_object_survives_and_orphans_go)
{
	struct child child = start_paged_out(SMALL, sync_and_wait);

	if (_i)
		suspend(rig.pagerd);
	kill_daemon(rig.kernel);
	if (_i)
		restart_pagerd_to_collect();
	kill_daemon(child.pid);
	rig.kernel = start_kernel(rig.dir, SMALL);

	struct heap heap = heap_open("kept");

	heap_verify(&heap, 1);
	wait_for(objects_in_pager() == 1);
	pager_disconnect(heap.task);
	rig_stop();
}
END_TEST

static void expect_refused(char *const *command, const char *pattern)
{
	int capture = capture_begin(), status;
	pid_t pid = fork();

	if (pid == 0) {
		execvp(command[0], command);
		_exit(127);
	}
	capture_end();
	ck_assert_int_eq(waitpid(pid, &status, 0), pid);
	ck_assert(WIFEXITED(status) && WEXITSTATUS(status) == 1);
	ck_assert(captured(capture, pattern));
}

START_TEST(second_daemon_is_refused)
{
	struct child child = start_paged_out(SMALL, verify_after_checkpoint);
	char *dir = (char *)rig.dir, *other = (char *)scratch_dir();
	char *const commands[][8] = {
		{ "pagerd", "--dir", dir, "--store", other },
		{ "pagerd", "--dir", other, "--store", rig.store },
		{ "kernel-sim", "serve", "--dir", dir, "--memory", "1M" },
	};

	expect_refused(commands[_i], "another|in use");
	child_resume(&child);
	child_expect_success(&child);
	work_through(2 * MIB);
	rig_stop();
}
END_TEST

int main(void)
{
	Suite *suite = suite_create("crashes");
	TCase *load = suite_case(suite, "load", TEST_SECONDS);
	TCase *pagerd = suite_case(suite, "pagerd", TEST_SECONDS);
	TCase *kernel = suite_case(suite, "kernel", TEST_SECONDS);

	tcase_add_loop_test(load, pagerd_killed_under_load, 0, 3);
	tcase_add_test(pagerd, pagerd_stopped_and_started_again);
	tcase_add_loop_test(pagerd, pagerd_away_past_deadline, 0, 2);
	tcase_add_loop_test(pagerd, deadline_loses_nothing, 0, 4);
	tcase_add_test(pagerd, pagerd_back_on_another_store);
	tcase_add_loop_test(pagerd, second_daemon_is_refused, 0, 3);
	tcase_add_test(kernel, kernel_killed_with_threads_waiting);
	tcase_add_test(kernel, kernel_stopped_with_threads_waiting);
	tcase_add_test(kernel, all_suspended_past_deadline);
	tcase_add_test(kernel, kernel_ends_cleanly_under_a_client);
	tcase_add_loop_test(kernel, synced_object_survives_and_orphans_go, 0, 2);
	return suite_run(suite);
}
