/* SPDX-License-Identifier: MIT */
/* What takes a mount, a second user or locked memory. The mounts are private, and end with their
 * test. */
#include "tests/faults/rig.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <linux/capability.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#define NOBODY 65534

static bool mount_privately(const char *dir, const char *options)
{
	return !unshare(CLONE_NEWNS) && !mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) &&
	       !mount("small", dir, "tmpfs", 0, options);
}

static void work_through_8_mib(void)
{
	work_through(8 * MIB);
}

static void fill_and_sync_8_mib(void)
{
	struct heap heap = heap_create("named", 8 * MIB);

	heap_fill(&heap, 1);
	ck_assert_int_eq(pager_object_sync(heap.object), 0);
	heap_verify(&heap, 1);
}

START_TEST(work_resumes_when_the_disk_has_room)
{
	const char *disk = scratch_dir();
	char path[PATH_MAX];

	ck_assert(mount_privately(disk, "size=48m"));
	snprintf(rig.store, sizeof(rig.store), "%s/store", disk);
	snprintf(path, sizeof(path), "%s/ballast", disk);

	int log = capture_begin();

	rig_start("", "--memory 1M");
	capture_end();
	wait_for(captured(log, "tmpfs"));

	int ballast = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);

	ck_assert_int_eq(posix_fallocate(ballast, 0, 44 * MIB), 0);

	struct child child = child_start(_i ? fill_and_sync_8_mib : work_through_8_mib);

	wait_for(captured(log, "full|no space"));
	usleep(100000);
	ck_assert(child_is_running(&child));
	ck_assert_int_eq(ftruncate(ballast, 0), 0);
	child_expect_success(&child);
	rig_stop();
}
END_TEST

static void fill_8_mib(void)
{
	struct heap heap = heap_create(NULL, 8 * MIB);

	heap_fill(&heap, 1);
}

START_TEST(disk_can_be_unmounted_once_the_daemons_have_ended)
{
	const char *disk = scratch_dir();

	ck_assert(mount_privately(disk, "size=48m"));
	snprintf(rig.store, sizeof(rig.store), "%s/store", disk);
	rig_start("", "--memory 1M");

	struct child child = child_start(fill_8_mib);

	child_expect_success(&child);
	rig_stop();
	ck_assert_int_eq(umount(disk), 0);
}
END_TEST

static void knock_as_nobody(void)
{
	const char *sockets[] = { PAGER_SOCKET, KERNEL_SOCKET };

	/* The folders above are private. */
	ck_assert_int_eq(chdir(rig.dir), 0);
	ck_assert_int_eq(chmod(".", 0777) | chmod(sockets[0], 0777) | chmod(sockets[1], 0777), 0);
	ck_assert_int_eq(setuid(NOBODY), 0);
	for (size_t i = 0; i < ARRAY_SIZE(sockets); i++)
		expect_refusal(channel_dial(sockets[i]), EACCES);
}

START_TEST(another_user_is_refused_whatever_the_modes)
{
	rig_start("", "--memory 1M");

	struct child child = child_start(knock_as_nobody);

	child_expect_success(&child);
	rig_stop();
}
END_TEST

static void work_without_the_device(void)
{
	struct __user_cap_header_struct header = { .version = _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct capabilities[2] = { 0 };

	ck_assert(mount_privately("/dev", "size=1m"));
	ck_assert_int_eq(mknod("/dev/userfaultfd", S_IFREG, 0), 0);
	ck_assert_int_eq(syscall(SYS_capset, &header, capabilities), 0);
	ck_assert_int_eq(open("/dev/userfaultfd", O_RDWR), -1);
	ck_assert_int_eq(errno, EACCES);
	work_through(2 * MIB);
}

/* As in userfaultfd-rs: the device is there, and cannot be opened. */
START_TEST(unreadable_device_falls_back_to_the_call)
{
	rig_start("", "--memory 1M");

	struct child child = child_start(work_without_the_device);

	child_expect_success(&child);
	rig_stop();
}
END_TEST

/* libc has every thread read the list, the agent's too. */
static void set_groups_from_paged_out_list(void)
{
	struct heap heap = heap_create(NULL, 8 * MIB);
	gid_t *list = (gid_t *)(void *)heap.base;

	for (gid_t round = 1; round <= 5; round++) {
		*list = round;
		memset(heap.base + PAGE_BYTES, (int)round, heap.bytes - PAGE_BYTES);
		if (setgroups(1, list) || !group_member(round))
			_exit(1);
	}
}

START_TEST(groups_can_be_set_from_an_object)
{
	rig_start("", "--memory 1M");

	struct child child = child_start(set_groups_from_paged_out_list);

	child_expect_success(&child);
	rig_stop();
}
END_TEST

static int lock_flags;

static void work_with_memory_locked(void)
{
	if (lock_flags & MCL_FUTURE)
		ck_assert_int_eq(mlockall(lock_flags), 0);

	struct heap heap = heap_create(NULL, 32 * MIB);

	heap_fill(&heap, 1);
	if (!(lock_flags & MCL_FUTURE))
		ck_assert_int_eq(mlockall(lock_flags), 0);
	heap_verify(&heap, 1);
	heap_fill(&heap, 2);
	heap_verify(&heap, 2);
	pager_disconnect(heap.task);
}

START_TEST(objects_are_paged_in_spite_of_mlockall)
{
	static const int ways[] = { MCL_CURRENT | MCL_FUTURE, MCL_CURRENT,
				    MCL_CURRENT | MCL_ONFAULT };

	setenv("PAGERD_NO_MOVE", _i % 2 ? "1" : "0", true);
	lock_flags = ways[_i / 2];
	rig_start("", "--memory 16M");

	struct child child = child_start(work_with_memory_locked);

	child_expect_success(&child);
	ck_assert_uint_le(kernel_counter("peak_resident_bytes"), 16 * MIB);
	rig_stop();
}
END_TEST

static bool has_privilege(void)
{
	int status;
	pid_t pid = fork();

	if (pid == 0)
		_exit(!mount_privately("/dev", "size=1m") || setuid(NOBODY));
	return waitpid(pid, &status, 0) == pid && status == 0;
}

int main(void)
{
	if (!has_privilege())
		suite_skip("it takes root, with the right to mount");

	Suite *suite = suite_create("privileged");
	TCase *tests = suite_case(suite, "privileged", TEST_SECONDS);

	tcase_add_loop_test(tests, work_resumes_when_the_disk_has_room, 0, 2);
	tcase_add_test(tests, disk_can_be_unmounted_once_the_daemons_have_ended);
	tcase_add_test(tests, another_user_is_refused_whatever_the_modes);
	tcase_add_test(tests, unreadable_device_falls_back_to_the_call);
	tcase_add_test(tests, groups_can_be_set_from_an_object);
	tcase_add_loop_test(tests, objects_are_paged_in_spite_of_mlockall, 0, 6);
	return suite_run(suite);
}
