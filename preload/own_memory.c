/* SPDX-License-Identifier: MIT */
/*
 * A transfer through /proc/self/mem cannot wait for a fault, with any privilege, and stops at a
 * page that is not mapped. Julia writes its compiled code that way. The rest is tried again, wired.
 */
#include "preload/space.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

/* Another thread may be doing the same, and unwire the pages. */
#define FAILURES_MOST 8

struct transfer {
	int fd;
	uint8_t *buffer;
	size_t bytes;
	uintptr_t address;
	bool writes;
};

static ssize_t attempt(const struct transfer *transfer, size_t from, size_t bytes)
{
	off_t offset = (off_t)(transfer->address + from);

	return transfer->writes
		       ? next()->pwrite(transfer->fd, transfer->buffer + from, bytes, offset)
		       : next()->pread(transfer->fd, transfer->buffer + from, bytes, offset);
}

static bool is_memory(int fd)
{
	char name[32], target[64] = { 0 };
	int error = errno;

	snprintf(name, sizeof(name), "/proc/self/fd/%d", fd);

	bool is_in_proc = readlink(name, target, sizeof(target) - 1) > 0 &&
			  !strncmp(target, "/proc/", strlen("/proc/"));

	errno = error;
	return is_in_proc && !strcmp(strrchr(target, '/'), "/mem");
}

static void for_unwired(uintptr_t start, size_t bytes, int (*act)(pager_object *, void *, size_t))
{
	space_lock();
	for_each_piece(piece, start, start + bytes)
		if (kind_of(piece) == KIND_MANAGED && !(piece.state & (WIRED | KEPT)))
			act(space.arena, (void *)piece.start, bytes_of(piece));
	space_unlock();
}

static ssize_t finish_wired(const struct transfer *transfer, size_t done)
{
	for (unsigned failures = 0; done < transfer->bytes && failures < FAILURES_MOST;) {
		uintptr_t start = transfer->address + done;
		size_t bytes = min_u64(transfer->bytes - done, CHUNK_BYTES - start % CHUNK_BYTES);

		for_unwired(start, bytes, client_keep);

		ssize_t moved = attempt(transfer, done, bytes);

		for_unwired(start, bytes, pager_unwire);
		done += moved > 0 ? (size_t)moved : 0;
		failures = moved > 0 ? 0 : failures + 1;
	}
	return done ? (ssize_t)done : -1;
}

static ssize_t carry_out(struct transfer transfer)
{
	ssize_t moved = attempt(&transfer, 0, transfer.bytes);
	bool is_cut_short = moved < 0 ? errno == EIO : moved && (size_t)moved < transfer.bytes;

	return is_cut_short && touches_arena(transfer.address, transfer.bytes) &&
			       is_memory(transfer.fd)
		       ? finish_wired(&transfer, moved > 0 ? (size_t)moved : 0)
		       : moved;
}

ssize_t pread(int fd, void *buffer, size_t bytes, off_t offset)
{
	return carry_out((struct transfer){ fd, buffer, bytes, (uintptr_t)offset, false });
}

ssize_t pwrite(int fd, const void *buffer, size_t bytes, off_t offset)
{
	return carry_out((struct transfer){ fd, (void *)buffer, bytes, (uintptr_t)offset, true });
}

ssize_t pread64(int fd, void *buffer, size_t bytes, off64_t offset)
{
	return pread(fd, buffer, bytes, offset);
}

ssize_t pwrite64(int fd, const void *buffer, size_t bytes, off64_t offset)
{
	return pwrite(fd, buffer, bytes, offset);
}
