/* SPDX-License-Identifier: MIT */
/*
 * A large C++ library has megabytes of tables that the loader fills in and then makes read-only.
 * Few are ever read, but with no swap Linux must keep them all.
 */
#include "preload/relocated.h"

#include "preload/environment.h"
#include "preload/nameless.h"
#include "preload/space.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Less is not worth a file, and leaves out libc and the loader, which change theirs later. */
#define RELOCATED_LEAST ((size_t)1 << 20)

static atomic_bool has_any;

static void note_segment(uintptr_t start, size_t bytes)
{
	space_lock();
	if (!space_reserve()) {
		space_set(round_up(start, PAGE_BYTES), round_down(start + bytes, PAGE_BYTES),
			  KIND_NATIVE | RELOCATED);
		has_any = true;
	}
	space_unlock();
}

static int note_object(struct dl_phdr_info *object, size_t size, void *context)
{
	(void)size, (void)context;
	for (size_t i = 0; i < object->dlpi_phnum; i++) {
		const ElfW(Phdr) *segment = &object->dlpi_phdr[i];

		if (segment->p_type == PT_GNU_RELRO && segment->p_memsz >= RELOCATED_LEAST)
			note_segment(object->dlpi_addr + segment->p_vaddr, segment->p_memsz);
	}
	return 0;
}

/* A core dump leaves out what is in a file. */
void relocated_setup(void)
{
	if (!getenv(CORE_VARIABLE))
		dl_iterate_phdr(note_object, NULL);
}

void relocated_leave(uintptr_t start, uintptr_t end)
{
	for_each_piece(piece, start, has_any ? end : start)
		if (piece.state & RELOCATED)
			space_set(piece.start, piece.end, KIND_NATIVE);
}

void relocated_leave_all(void)
{
	if (!has_any)
		return;
	/* Another thread may be at it. */
	space_lock();
	has_any = false;
	space_unlock();
}

/* The program may have changed the protection without libc. */
static bool is_read_only(struct region range)
{
	for (uintptr_t page = range.start; page < range.end; page += PAGE_BYTES)
		if (client_can_store((void *)page))
			return false;
	return true;
}

/* Past the file cache, for which there is no room now. */
static void *map_copy(struct region range)
{
	size_t bytes = bytes_of(range);
	int fd = nameless_open(bytes, O_DIRECT);
	void *copy = MAP_FAILED;

	if (fd < 0)
		return MAP_FAILED;
	if (syscall(SYS_write, fd, range.start, bytes) == (long)bytes)
		copy = mmap(NULL, bytes, PROT_READ, MAP_PRIVATE, fd, 0);
	syscall(SYS_close, fd);
	return copy;
}

static void spill(struct region range)
{
	size_t bytes = bytes_of(range);
	void *copy = bytes >= RELOCATED_LEAST && is_read_only(range) ? map_copy(range) : MAP_FAILED;

	if (copy == MAP_FAILED)
		return;
	madvise(copy, bytes, MADV_RANDOM);
	if (mremap(copy, bytes, bytes, MREMAP_MAYMOVE | MREMAP_FIXED, range.start) == MAP_FAILED)
		munmap(copy, bytes);
}

void relocated_spill(void)
{
	if (!has_any || !space_under_pressure())
		return;
	space_lock();
	for_each_piece(piece, 0, has_any ? UINTPTR_MAX : 0)
		if (piece.state & RELOCATED)
			spill(piece);
	has_any = false;
	space_unlock();
}
