/* SPDX-License-Identifier: MIT */
/*
 * Fortran programs, and some in C, keep their data in static arrays. For such a program the arena
 * begins at those, and they become a mapping like any other in it.
 */
#include "preload/statics.h"

#include "preload/mapping.h"

#include <unistd.h>

/* Less is not worth connecting for. */
#define STATICS_LEAST ((size_t)16 << 20)

/* The whole chunks of a segment that begin as zeros. */
static struct region blank_chunks(const ElfW(Phdr) * segment, uintptr_t bias)
{
	uintptr_t start = round_up(bias + segment->p_vaddr + segment->p_filesz, CHUNK_BYTES);
	uintptr_t end = round_down(bias + segment->p_vaddr + segment->p_memsz, CHUNK_BYTES);
	bool is_data = segment->p_type == PT_LOAD && segment->p_flags == (PF_R | PF_W);

	return (struct region){ start, is_data ? max_u64(start, end) : start, 0 };
}

static void adopt_run(uintptr_t start, uintptr_t end)
{
	if (start == end || space_reserve())
		return;
	space_set(start, end, KIND_FOREIGN);
	if (!mapping_claim(start, end, PROT_DATA))
		return;
	space_set(start, end, KIND_NATIVE);
	if (mmap((void *)start, end - start, PROT_DATA, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1,
		 0) == MAP_FAILED) {
		say("cannot map its static data again");
		_exit(EXIT_NO_MEMORY);
	}
}

/* What the loader has stored to stays native: libc's own variables, which the agent uses, do. */
static void adopt_untouched(struct region range)
{
	uintptr_t run = range.start;

	for (uintptr_t chunk = range.start; chunk < range.end; chunk += CHUNK_BYTES) {
		if (client_is_untouched(space.task, (void *)chunk))
			continue;
		adopt_run(run, chunk);
		run = chunk + CHUNK_BYTES;
	}
	adopt_run(run, range.end);
}

void statics_adopt(const ElfW(Phdr) * segments, size_t count, uintptr_t bias)
{
	struct region all = { UINTPTR_MAX, 0, 0 };
	size_t bytes = 0;

	for (size_t i = 0; i < count; i++) {
		struct region range = blank_chunks(&segments[i], bias);

		bytes += bytes_of(range);
		all.start = min_u64(all.start, bytes_of(range) ? range.start : UINTPTR_MAX);
		all.end = max_u64(all.end, bytes_of(range) ? range.end : 0);
	}
	if (bytes < STATICS_LEAST || !native_is_alone())
		return;
	space_lock();
	if (space_connect_around(all))
		for (size_t i = 0; i < count; i++)
			adopt_untouched(blank_chunks(&segments[i], bias));
	space_unlock();
}

static int note_first(struct dl_phdr_info *object, size_t size, void *first)
{
	(void)size;
	*(struct dl_phdr_info *)first = *object;
	return 1;
}

/* A malloc of its own keeps its state there, and a forked child calls it before it has an arena. */
void statics_adopt_own(void)
{
	struct dl_phdr_info own;

	next();
	if (native.allocator != ALLOCATOR_BUILT_IN && dl_iterate_phdr(note_first, &own))
		statics_adopt(own.dlpi_phdr, own.dlpi_phnum, own.dlpi_addr);
}
