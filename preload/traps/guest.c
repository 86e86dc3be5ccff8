/* SPDX-License-Identifier: MIT */
/*
 * A static program runs as the guest of a small dynamic one, which has the shim. Its calls are
 * trapped, and those that libc's interposers would have seen are handed to them.
 */
#include "preload/calls.h"
#include "preload/descriptors.h"
#include "preload/keep.h"
#include "preload/privileges.h"
#include "preload/static/exec.h"
#include "preload/traps/private.h"

#include <asm/prctl.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/futex.h>
#include <linux/prctl.h>
#include <linux/sched.h>
#include <signal.h>
#include <unistd.h>

#define OWN_PATH "/proc/self/exe"
#define PLAIN_FORK_FLAGS (CSIGNAL | CLONE_CHILD_SETTID | CLONE_CHILD_CLEARTID)

static struct {
	const char *path;
	uintptr_t host_storage; /* its thread's, which the guest's threads take turns to use */
	_Atomic uint32_t lock;
	uintptr_t first_break, current_break;
} guest;

static void *note_own_id(void *id)
{
	*(pid_t *)id = gettid();
	return NULL;
}

/* Linux counts a thread for a moment after it is joined, and statics are adopted only alone. */
static bool pass_a_thread(void)
{
	pthread_t thread;
	pid_t id = 0;

	if (pthread_create(&thread, NULL, note_own_id, &id) || pthread_join(thread, NULL))
		return false;
	while (id > 0 && !tgkill(getpid(), id, 0))
		usleep(50);
	return true;
}

const char *traps_admit_guest(const char *path)
{
	void *place = mmap(NULL, NATIVE_ALLOWANCE, PROT_DATA,
			   MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);

	/* With its first thread libc takes two signals, which the guest may want. */
	if (place == MAP_FAILED || !pass_a_thread())
		return "out of memory";
	guest.path = path;
	guest.first_break = guest.current_break = (uintptr_t)place;
	linux_call(SYS_arch_prctl, ARCH_GET_FS, (long)&guest.host_storage);
	space_lock();

	const char *obstacle = threads_set_traps(true);

	traps.has_guest = !obstacle;
	space_unlock();
	return obstacle;
}

void traps_start_guest(uintptr_t entry, void *stack)
{
	jump_to_guest(entry, stack);
}

static uintptr_t borrow_storage(void)
{
	uintptr_t own = 0;

	while (atomic_exchange(&guest.lock, true))
		linux_call(SYS_futex, (long)&guest.lock, FUTEX_WAIT_PRIVATE, true);
	linux_call(SYS_arch_prctl, ARCH_GET_FS, (long)&own);
	linux_call(SYS_arch_prctl, ARCH_SET_FS, (long)guest.host_storage);
	return own;
}

static void return_storage(uintptr_t own)
{
	linux_call(SYS_arch_prctl, ARCH_SET_FS, (long)own);
	guest.lock = false;
	linux_call(SYS_futex, (long)&guest.lock, FUTEX_WAKE_PRIVATE, 1);
}

/* Runs code that needs libc. */
static long on_host(const struct call *call, long (*work)(const struct call *call))
{
	uintptr_t own = traps.has_guest ? borrow_storage() : 0;

	call->thread->selector = SYSCALL_DISPATCH_FILTER_ALLOW;

	long result = work(call);

	call->thread->selector = SYSCALL_DISPATCH_FILTER_BLOCK;
	if (traps.has_guest)
		return_storage(own);
	return result;
}

static long keep(const struct call *call)
{
	keep_resident((void *)call->a[0], (size_t)call->a[1]);
	return 0;
}

void keep_on_host(const struct call *call, uintptr_t start, size_t bytes)
{
	if (touches_arena(start, bytes))
		on_host(&(struct call){ .a = { (long)start, (long)bytes }, .thread = call->thread },
			keep);
}

/* Not inlined, as the address of errno must be found after the storage is borrowed. */
__attribute__((noinline)) static long interpose(const struct call *call)
{
	return outcome(calls_interpose(call->number, call->a));
}

__attribute__((noinline)) static long fork_with_arena(const struct call *call)
{
	(void)call;
	return outcome(fork());
}

bool guest_can_fork(uint64_t flags, uintptr_t stack)
{
	return !(flags & ~(uint64_t)PLAIN_FORK_FLAGS) && !stack;
}

long guest_fork(const struct call *call, uint64_t flags, uintptr_t child_tid)
{
	long child = on_host(call, fork_with_arena);

	if (!child && (flags & CLONE_CHILD_SETTID))
		*(pid_t *)child_tid = (pid_t)linux_call(SYS_gettid);
	if (!child)
		linux_call(SYS_set_tid_address, flags & CLONE_CHILD_CLEARTID ? (long)child_tid : 0);
	return child;
}

/* The break ends with the allowance, and allocators then turn to mmap. */
static long set_break(uintptr_t wanted)
{
	if (wanted - guest.first_break > NATIVE_ALLOWANCE)
		return (long)guest.current_break;
	if (wanted < guest.current_break)
		memset((void *)wanted, 0, guest.current_break - wanted);
	return (long)(guest.current_break = wanted);
}

static bool names_host(long path)
{
	return memory_allows((uintptr_t)path, sizeof(OWN_PATH), false) &&
	       !memcmp((char *)path, OWN_PATH, sizeof(OWN_PATH));
}

static long read_own_link(const long *buffer)
{
	size_t bytes = min_u64(strlen(guest.path), (size_t)(int)buffer[1]);

	if (!memory_allows((uintptr_t)buffer[0], bytes, true))
		return -EFAULT;
	memcpy((char *)buffer[0], guest.path, bytes);
	return (long)bytes;
}

static long execute(void *context, const char *path, char *const argv[], char *const environment[])
{
	struct call call = *(struct call *)context;

	call.a[0] = (long)path;
	call.a[1] = (long)argv;
	call.a[2] = (long)environment;
	return call_guarded(&call);
}

/* The pointers are taken on trust, once the first of each is good. */
static long execute_as_guest(struct call *call)
{
	for (size_t i = 0; i < 3; i++)
		if (!memory_allows((uintptr_t)call->a[i], 1, false))
			return call_guarded(call);
	return exec_by(execute, call, (char *)call->a[0], (char **)call->a[1], (char **)call->a[2]);
}

static bool is_interposed(const struct call *call)
{
	switch (call->number) {
	case SYS_mmap:
	case SYS_munmap:
	case SYS_mprotect:
	case SYS_pkey_mprotect:
	case SYS_mremap:
	case SYS_madvise:
	case SYS_mlock:
	case SYS_mlock2:
	case SYS_munlock:
	case SYS_close_range:
	case SYS_unshare:
	case SYS_setns:
	case SYS_chroot:
	case SYS_prlimit64:
	case SYS_mlockall:
		return true;
	case SYS_close:
		return descriptor_may_be_kept((int)call->a[0]);
	case SYS_dup2:
	case SYS_dup3:
		return descriptor_may_be_kept((int)call->a[1]);
	default:
		return changes_privileges(call->number, call->a[0]);
	}
}

bool guest_interpose(struct call *call, long *result)
{
	bool is_relative = call->number == SYS_readlinkat || call->number == SYS_openat;
	long *path = &call->a[is_relative];

	if (is_interposed(call)) {
		if (call->number == SYS_chroot || call->number == SYS_prlimit64 ||
		    changes_privileges(call->number, call->a[0]))
			call_hold_buffers(call);
		*result = on_host(call, interpose);
		return true;
	}
	if (call->number == SYS_brk) {
		*result = set_break((uintptr_t)call->a[0]);
		return true;
	}
	if ((call->number == SYS_readlink || call->number == SYS_readlinkat) && names_host(*path)) {
		*result = read_own_link(path + 1);
		return true;
	}
	if ((call->number == SYS_open || call->number == SYS_openat ||
	     call->number == SYS_execve) &&
	    names_host(*path))
		*path = (long)guest.path;
	if (call->number == SYS_execve)
		*result = execute_as_guest(call);
	return call->number == SYS_execve;
}
