/* SPDX-License-Identifier: MIT */
/* The mapping calls as libc offers them. */
#include "preload/calls.h"
#include "preload/backed_sharing.h"
#include "preload/blank_files.h"
#include "preload/descriptors.h"
#include "preload/keep.h"
#include "preload/mapping.h"
#include "preload/privileges.h"
#include "preload/relocated.h"
#include "preload/traps/traps.h"

#include <sched.h>
#include <stdarg.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Ends a call that took the lock, in libc's way. */
static long finish(long result)
{
	space_unlock();
	if (result >= 0)
		return result;
	errno = (int)-result;
	return -1;
}

static void *map(void *start, size_t bytes, int prot, int flags, int fd, off_t offset)
{
	if (!start && !mapping_is_heap(prot, flags))
		return (void *)next()->syscall(SYS_mmap, start, bytes, (long)prot, (long)flags,
					       (long)fd, offset);
	space_lock();
	return (void *)finish(mapping_map((uintptr_t)start, bytes, prot, flags, fd, offset));
}

static void *map_and_advise(void *start, size_t bytes, int prot, int flags, int fd, off_t offset)
{
	void *result = map(start, bytes, prot, flags, fd, offset);

	if (result != MAP_FAILED)
		blank_files_advise(result, bytes, prot, flags, fd, offset);
	return result;
}

/* MAP_FAILED leaves errno alone, as anonymous memory may still do: a disk can forbid PROT_EXEC. */
static void *map_backed(void *start, size_t bytes, int prot, int flags)
{
	int error = errno, fd = backed_sharing_open(bytes, flags);

	if (fd < 0)
		return MAP_FAILED;

	void *result =
		map_and_advise(start, bytes, prot, flags & ~(MAP_ANONYMOUS | MAP_POPULATE), fd, 0);

	next()->syscall(SYS_close, fd);
	errno = error;
	return result;
}

static void *map_anywhere(void *start, size_t bytes, int prot, int flags, int fd, off_t offset)
{
	void *result = offset ? MAP_FAILED : map_backed(start, bytes, prot, flags);

	return result == MAP_FAILED ? map_and_advise(start, bytes, prot, flags, fd, offset)
				    : result;
}

static long advise(void *start, size_t bytes, int advice)
{
	bool is_noted = advice == MADV_DONTFORK || advice == MADV_DOFORK ||
			advice == MADV_WIPEONFORK || advice == MADV_KEEPONFORK;

	/* Without the lock, as the caller may be the agent of the program's own libclient. */
	if (!is_noted && !touches_arena((uintptr_t)start, bytes))
		return next()->syscall(SYS_madvise, start, bytes, (long)advice);
	space_lock();
	return finish(mapping_advise((uintptr_t)start, bytes, advice));
}

static bool has_hole(void *start, size_t bytes)
{
	if ((uintptr_t)start % PAGE_BYTES || !touches_arena((uintptr_t)start, bytes))
		return false;
	space_lock();
	return finish(mapping_check((uintptr_t)start, bytes));
}

int msync(void *start, size_t bytes, int flags)
{
	return has_hole(start, bytes) ? -1
				      : (int)next()->syscall(SYS_msync, start, bytes, (long)flags);
}

int mincore(void *start, size_t bytes, unsigned char *states)
{
	return has_hole(start, bytes) ? -1
				      : (int)next()->syscall(SYS_mincore, start, bytes, states);
}

long calls_interpose(long number, const long a[SYSCALL_ARGUMENTS])
{
	void *start = (void *)a[0];
	size_t bytes = (size_t)a[1];

	if (number == SYS_seccomp || (number == SYS_prctl && (int)a[0] == PR_SET_SECCOMP))
		relocated_leave_all();
	switch (number) {
	case SYS_mmap:
		return (long)map_anywhere(start, bytes, (int)a[2], (int)a[3], (int)a[4], a[5]);
	case SYS_munmap:
		space_lock();
		return finish(mapping_unmap((uintptr_t)start, bytes));
	case SYS_mprotect:
	case SYS_pkey_mprotect:
		space_lock();
		return finish(mapping_protect((uintptr_t)start, bytes, (int)a[2],
					      number == SYS_mprotect ? -1 : (int)a[3]));
	case SYS_mremap:
		space_lock();
		return finish(mapping_remap((uintptr_t)start, bytes, (size_t)a[2], (int)a[3],
					    a[3] & MREMAP_FIXED ? (uintptr_t)a[4] : 0));
	case SYS_madvise:
		return advise(start, bytes, (int)a[2]);
	case SYS_mlock:
	case SYS_mlock2:
	case SYS_munlock:
		space_lock();
		return finish(mapping_wire((uintptr_t)start, bytes, number != SYS_munlock,
					   number == SYS_mlock2 ? (unsigned)a[2] : 0));
	case SYS_mlockall:
		say("mlockall is refused: a program in a memory budget cannot lock all of its memory");
		errno = ENOMEM;
		return -1;
	case SYS_close:
		if (descriptor_refused((int)a[0]))
			return -1;
		break;
#ifdef SYS_dup2
	case SYS_dup2:
#endif
	case SYS_dup3:
		if (descriptor_refused((int)a[1]))
			return -1;
		break;
	case SYS_chroot:
		return chroot(start);
	case SYS_close_range:
		return close_range((unsigned)a[0], (unsigned)a[1], (int)a[2]);
	case SYS_unshare:
		return unshare((int)a[0]);
	case SYS_setns:
		return setns((int)a[0], (int)a[1]);
	case SYS_prlimit64:
		return prlimit((pid_t)a[0], (int)a[1], (void *)a[2], (void *)a[3]);
	case SYS_io_uring_setup:
		traps_foresee_need();
		break;
	case SYS_set_tid_address:
		keep_resident(start, sizeof(pid_t));
		break;
	case SYS_set_robust_list:
		keep_resident(start, bytes);
		break;
	default:
		if (changes_privileges(number, a[0]))
			return privileges_change(number, a);
		break;
	}
	return next()->syscall(number, a[0], a[1], a[2], a[3], a[4], a[5]);
}

/*
 * MPI libraries overwrite such a function with a jump to their own, which ends in `syscall`. So
 * nothing that `syscall` calls may lead back to one of these.
 */
#define INTERPOSE(name, ...) calls_interpose(SYS_##name, (long[SYSCALL_ARGUMENTS]){ __VA_ARGS__ })

void *mmap(void *start, size_t bytes, int prot, int flags, int fd, off_t offset)
{
	return (void *)INTERPOSE(mmap, (long)start, (long)bytes, prot, flags, fd, offset);
}

void *mmap64(void *, size_t, int, int, int, off64_t) __attribute__((alias("mmap")));

int munmap(void *start, size_t bytes)
{
	return (int)INTERPOSE(munmap, (long)start, (long)bytes);
}

int mprotect(void *start, size_t bytes, int prot)
{
	return (int)INTERPOSE(mprotect, (long)start, (long)bytes, prot);
}

int pkey_mprotect(void *start, size_t bytes, int prot, int key)
{
	return (int)INTERPOSE(pkey_mprotect, (long)start, (long)bytes, prot, key);
}

void *mremap(void *start, size_t bytes, size_t new_bytes, int flags, ...)
{
	va_list rest;

	va_start(rest, flags);

	void *target = flags & MREMAP_FIXED ? va_arg(rest, void *) : NULL;

	va_end(rest);
	return (void *)INTERPOSE(mremap, (long)start, (long)bytes, (long)new_bytes, flags,
				 (long)target);
}

int madvise(void *start, size_t bytes, int advice)
{
	return (int)INTERPOSE(madvise, (long)start, (long)bytes, advice);
}

int mlock(const void *start, size_t bytes)
{
	return (int)INTERPOSE(mlock, (long)start, (long)bytes);
}

int mlock2(const void *start, size_t bytes, unsigned flags)
{
	return (int)INTERPOSE(mlock2, (long)start, (long)bytes, flags);
}

int munlock(const void *start, size_t bytes)
{
	return (int)INTERPOSE(munlock, (long)start, (long)bytes);
}

int mlockall(int flags)
{
	return (int)INTERPOSE(mlockall, flags);
}

int prctl(int option, ...)
{
	long a[SYSCALL_ARGUMENTS] = { option };
	va_list rest;

	va_start(rest, option);
	for (size_t i = 1; i < SYSCALL_ARGUMENTS - 1; i++)
		a[i] = va_arg(rest, long);
	va_end(rest);
	return (int)calls_interpose(SYS_prctl, a);
}

/* A mapping that is made this way is meant to escape interposers, and does unless it is placed. */
long syscall(long number, ...)
{
	long a[SYSCALL_ARGUMENTS];
	va_list rest;

	va_start(rest, number);
	for (size_t i = 0; i < SYSCALL_ARGUMENTS; i++)
		a[i] = va_arg(rest, long);
	va_end(rest);
	if (number == SYS_mmap && !touches_arena((uintptr_t)a[0], (size_t)a[1]))
		return next()->syscall(number, a[0], a[1], a[2], a[3], a[4], a[5]);
	return calls_interpose(number, a);
}
