/* SPDX-License-Identifier: MIT */
/* Putting pages in place before a call, by touching them as the program would. */
#include "preload/traps/private.h"

/* -EFAULT: a page would fault, which Linux may not do for us. Any other: it is out of bounds. */
static long populate(uintptr_t start, size_t bytes, bool write)
{
	return linux_call(SYS_madvise, (long)start, (long)bytes,
			  write ? MADV_POPULATE_WRITE : MADV_POPULATE_READ);
}

static void touch(uintptr_t page, bool write)
{
	if (write)
		__asm__ volatile("lock orb $0, %0" : "+m"(*(char *)page));
	else
		(void)*(const volatile char *)page;
}

/* Returns where it had to stop. */
static uintptr_t bring(uintptr_t start, uintptr_t end, bool write)
{
	if (!populate(start, end - start, write))
		return end;
	for (long error; start < end; start += PAGE_BYTES) {
		if ((error = populate(start, PAGE_BYTES, write)) &&
		    (error != -EFAULT || !touches_arena(start, 1)))
			break;
		if (error)
			touch(start, write);
	}
	return start;
}

bool memory_allows(uintptr_t start, size_t bytes, bool write)
{
	uintptr_t first = round_down(start, PAGE_BYTES),
		  end = page_end(first, start - first + bytes);

	return !bytes || (bytes < SIZE_MAX / 2 && end > first && bring(first, end, write) == end);
}

/* What is not known to be written may be read-only. */
void memory_secure(uintptr_t start, uintptr_t end, bool write)
{
	while (client_is_taking(start, end))
		linux_call(SYS_sched_yield);
	start = bring(start, end, write);
	if (write && start < end)
		bring(start, end, false);
}

/* Static data runs on into the arena. A wild pointer has a hole before it, where Linux stops. */
static bool reaches_arena(uintptr_t start)
{
	uintptr_t first = round_down(start, PAGE_BYTES);

	return first >= space.start ||
	       !linux_call(SYS_msync, (long)first, (long)(space.start - first), MS_ASYNC);
}

struct region memory_managed_part(uintptr_t start, size_t bytes)
{
	/* No buffer is that long, so the call will fail or use only its start. */
	if (bytes > ARENA_BYTES)
		bytes = CHUNK_BYTES;
	if (!bytes || !touches_arena(start, bytes) || !reaches_arena(start))
		return (struct region){ 0 };
	return (struct region){ .start = round_down(max_u64(start, space.start), PAGE_BYTES),
				.end = round_up(start + min_u64(bytes, space.end - start),
						PAGE_BYTES) };
}

void memory_hold(void *holds, uintptr_t start, size_t bytes, bool write)
{
	struct region part = memory_managed_part(start, bytes);

	if (!part.end)
		return;
	client_hold(holds, part.start, part.end);
	memory_secure(part.start, part.end, write);
}
