/* SPDX-License-Identifier: MIT */
#include "common/base.h"
#include "libclient/pmap.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

/* MAP_STACK keeps the preload shim from taking these for part of the heap. */
#define RESERVE_FLAGS (MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK)

_Atomic bool page_tables_linger;

/* Under mlockall, Linux would fill an area and refuse to empty it. */
static void unlock(uint8_t *start, size_t bytes)
{
	syscall(SYS_munlock, start, bytes);
}

uint8_t *area_reserve(size_t bytes)
{
	return area_reserve_at(0, bytes);
}

uint8_t *area_reserve_at(uintptr_t hint, size_t bytes)
{
	uint8_t *raw = mmap((void *)hint, bytes + CHUNK_BYTES, PROT_NONE, RESERVE_FLAGS, -1, 0);

	if (raw == MAP_FAILED)
		return NULL;

	size_t head = -(uintptr_t)raw % CHUNK_BYTES;

	if (head)
		munmap(raw, head);
	munmap(raw + head + bytes, CHUNK_BYTES - head);
	madvise(raw + head, bytes, MADV_DONTFORK);
	unlock(raw + head, bytes);
	return raw + head;
}

int area_clear(uint8_t *start, size_t bytes)
{
	return mmap(start, bytes, PROT_NONE, RESERVE_FLAGS | MAP_FIXED, -1, 0) == MAP_FAILED
		       ? -errno
		       : 0;
}

static int prepare(uint8_t *start, size_t bytes, bool asks_for_huge_pages)
{
	unlock(start, bytes);
	madvise(start, bytes, asks_for_huge_pages ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
	madvise(start, bytes, MADV_DONTDUMP);
	return madvise(start, bytes, MADV_DONTFORK) ? -errno : 0;
}

static int make_usable(uint8_t *start, size_t bytes)
{
	return mprotect(start, bytes, PROT_READ | PROT_WRITE) ? -errno : 0;
}

int area_register(const struct pmap *pmap, uint8_t *start, size_t bytes)
{
	int error = prepare(start, bytes, page_tables_linger);

	return error ? error : uffd_register(pmap->uffd, (uintptr_t)start, bytes, true);
}

int area_manage(const struct pmap *pmap, uint8_t *start, size_t bytes)
{
	int error = area_register(pmap, start, bytes);

	return error ? error : make_usable(start, bytes);
}

/* Registered only so that pages can be moved and copied there. */
int area_manage_quietly(const struct pmap *pmap, uint8_t *start, size_t bytes)
{
	int error = prepare(start, bytes, false);

	if (!error)
		error = uffd_register(pmap->quiet_uffd, (uintptr_t)start, bytes, false);
	return error ? error : make_usable(start, bytes);
}

void area_populate(uint8_t *start, size_t bytes)
{
	/* Only for the moment, or a single page parked here later would cost a whole chunk. */
	bool is_huge = bytes == CHUNK_BYTES && !madvise(start, bytes, MADV_HUGEPAGE);

	madvise(start, bytes, MADV_POPULATE_WRITE);
	if (is_huge)
		madvise(start, bytes, MADV_NOHUGEPAGE);
}

int area_release(uint8_t *start, size_t bytes)
{
	if (!madvise(start, bytes, MADV_DONTNEED))
		return 0;
	unlock(start, bytes);
	return madvise(start, bytes, MADV_DONTNEED) ? -errno : 0;
}

bool area_write_nothing(uint8_t *page)
{
	uint32_t nobody = 0;

	return syscall(SYS_futex, &nobody, FUTEX_WAKE_OP_PRIVATE, 0, NULL, page,
		       FUTEX_OP(FUTEX_OP_ADD, 0, FUTEX_OP_CMP_EQ, 0x5a7)) >= 0;
}

bool area_lock(uint8_t *start, size_t bytes)
{
	return !syscall(SYS_mlock2, start, bytes, MLOCK_ONFAULT);
}

bool area_keep(uint8_t *page)
{
	/* The second look is for a page that the program has just unmapped. */
	return area_write_nothing(page) || !page_is_present(page) || area_lock(page, PAGE_BYTES) ||
	       !page_is_present(page);
}

int descriptor_raise(int fd)
{
	struct rlimit limit;

	if (fd < 0 || getrlimit(RLIMIT_NOFILE, &limit) || limit.rlim_cur < 128)
		return fd;

	int raised = fcntl(fd, F_DUPFD_CLOEXEC, (int)min_u64(limit.rlim_cur, 1024) - 48);

	if (raised < 0)
		return fd;
	close(fd);
	return raised;
}
