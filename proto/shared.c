/* SPDX-License-Identifier: MIT */
#include "proto/shared.h"

#include "proto/protocol.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25
#endif

int shared_create(const char *name, size_t bytes)
{
	int fd = memfd_create(name, MFD_CLOEXEC | MFD_ALLOW_SEALING);

	if (fd < 0)
		return -errno;
	if (ftruncate(fd, (off_t)bytes) ||
	    fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL)) {
		int error = -errno;

		close(fd);
		return error;
	}
	return fd;
}

/* Finds room on a chunk boundary, so that a huge page of the file is mapped as one. */
static void *aligned_room(size_t bytes)
{
	uint8_t *room = mmap(NULL, bytes + CHUNK_BYTES, PROT_NONE,
			     MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK, -1, 0);

	if (room == MAP_FAILED)
		return NULL;

	size_t head = -(uintptr_t)room % CHUNK_BYTES;

	if (head)
		munmap(room, head);
	munmap(room + head + bytes, CHUNK_BYTES - head);
	return room + head;
}

int shared_map(int fd, size_t bytes, bool writable, void **address)
{
	int seals = fcntl(fd, F_GET_SEALS);
	struct statfs file_system;
	struct stat status;

	/* A hugetlb memfd can be sealed too, and still fail to supply a page. */
	if (seals < 0 || !(seals & F_SEAL_SHRINK) || fstatfs(fd, &file_system) ||
	    file_system.f_type != TMPFS_MAGIC)
		return -EPERM;
	if (fstat(fd, &status) || (size_t)status.st_size < bytes)
		return -EINVAL;

	void *room = bytes % CHUNK_BYTES ? NULL : aligned_room(bytes);
	void *memory = mmap(room, bytes, PROT_READ | (writable ? PROT_WRITE : 0),
			    MAP_SHARED | MAP_NORESERVE | (room ? MAP_FIXED : 0), fd, 0);

	if (memory == MAP_FAILED) {
		int error = -errno;

		shared_unmap(room, bytes);
		return error;
	}
	madvise(memory, bytes, MADV_DONTFORK);
	/* gcore would read its holes, which then take memory. */
	madvise(memory, bytes, MADV_DONTDUMP);
	*address = memory;
	return 0;
}

void shared_make_huge(void *chunk)
{
	/* There must be a page to begin with. Reading makes one, and disturbs no transfer. */
	(void)*(volatile const char *)chunk;
	madvise(chunk, CHUNK_BYTES, MADV_COLLAPSE);
}

void shared_unmap(void *address, size_t bytes)
{
	if (address)
		munmap(address, bytes);
}

int shared_memory_new(const char *name, size_t bytes, struct shared_memory *memory)
{
	*memory = (struct shared_memory){ .bytes = bytes, .fd = shared_create(name, bytes) };
	if (memory->fd < 0)
		return memory->fd;

	int error = shared_map(memory->fd, bytes, true, &memory->address);

	if (error)
		close(memory->fd);
	return error;
}

void shared_memory_free(struct shared_memory memory)
{
	shared_unmap(memory.address, memory.bytes);
	close(memory.fd);
}
