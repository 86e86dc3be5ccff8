/* SPDX-License-Identifier: MIT */
#include "tests/support/stall.h"

#include "common/base.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

/* UFFDIO_MOVE, under names that cannot clash with newer headers. */
struct move {
	uint64_t to, from, bytes, mode, moved;
};

#define MOVE _IOWR(0xAA, 0x05, struct move)
#define LOAD(field, half)                  \
	BPF_STMT(BPF_LD | BPF_W | BPF_ABS, \
		 offsetof(struct seccomp_data, field) + (size_t)4 * (half))
#define IF_EQUAL(value, then, otherwise) \
	BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, (uint32_t)(value), then, otherwise)

static uintptr_t watched, caught;
static size_t watched_bytes;
static int only_advice;
static _Atomic int listener = -1;
static sem_t has_caught;

static uintptr_t page_taken_by(const struct seccomp_data *call)
{
	if (only_advice)
		return call->nr == SYS_madvise && (int)call->args[2] == only_advice ? call->args[0]
										    : 0;
	if (call->nr == SYS_ioctl)
		return ((const struct move *)(uintptr_t)call->args[2])->from;
	return call->args[2] == MADV_DONTNEED || call->args[2] == MADV_FREE ? call->args[0] : 0;
}

static void *pass_calls(void *unused)
{
	while (listener < 0)
		sched_yield();
	for (;;) {
		struct seccomp_notif call = { 0 };

		if (ioctl(listener, SECCOMP_IOCTL_NOTIF_RECV, &call))
			continue;
		if (!caught && page_taken_by(&call.data) - watched < watched_bytes) {
			caught = page_taken_by(&call.data);
			sem_post(&has_caught);
			usleep(STALL_US);
		}
		ioctl(listener, SECCOMP_IOCTL_NOTIF_SEND,
		      &(struct seccomp_notif_resp){ .id = call.id,
						    .flags = SECCOMP_USER_NOTIF_FLAG_CONTINUE });
	}
	return unused;
}

/* Any other madvise passes unseen: a sanitizer makes some while it has all threads stopped. */
static int open_listener(void)
{
	struct sock_filter rules[] = {
		LOAD(nr, 0),
		IF_EQUAL(SYS_ioctl, 0, 2),
		LOAD(args[1], 0),
		IF_EQUAL(MOVE, 7, 8),
		IF_EQUAL(SYS_madvise, 0, 7),
		LOAD(args[0], 1),
		IF_EQUAL(watched >> 32, 1, 0),
		IF_EQUAL((watched + watched_bytes) >> 32, 0, 4),
		LOAD(args[0], 0),
		BPF_STMT(BPF_ALU | BPF_SUB | BPF_K, (uint32_t)watched),
		BPF_JUMP(BPF_JMP | BPF_JGE | BPF_K, (uint32_t)watched_bytes, 1, 0),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_USER_NOTIF),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};

	if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0))
		return -1;
	return (int)syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER,
			    SECCOMP_FILTER_FLAG_NEW_LISTENER | SECCOMP_FILTER_FLAG_TSYNC |
				    SECCOMP_FILTER_FLAG_TSYNC_ESRCH,
			    &(struct sock_fprog){ ARRAY_SIZE(rules), rules });
}

/* The thread comes first, as making it may need the agent. */
bool stall_arm(void *start, size_t bytes)
{
	pthread_t thread;

	watched = (uintptr_t)start;
	watched_bytes = bytes;
	if (sem_init(&has_caught, 0, 0) || pthread_create(&thread, NULL, pass_calls, NULL))
		return false;
	listener = open_listener();
	return listener >= 0;
}

bool stall_arm_for_advice(void *start, size_t bytes, int advice)
{
	only_advice = advice;
	return stall_arm(start, bytes);
}

uint8_t *stall_await(void)
{
	while (sem_wait(&has_caught))
		;
	return (uint8_t *)caught;
}
