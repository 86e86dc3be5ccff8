/* SPDX-License-Identifier: MIT */
/* mmap, munmap and mprotect. */
#include "preload/mapping.h"
#include "preload/limits.h"
#include "preload/placement.h"
#include "preload/quarantine.h"
#include "preload/relocated.h"

#include <sys/syscall.h>
#include <unistd.h>

#define PLACING_FLAGS (MAP_FIXED | MAP_FIXED_NOREPLACE)
#define HARMLESS_FLAGS                                                                 \
	(PLACING_FLAGS | MAP_NORESERVE | MAP_POPULATE | MAP_NONBLOCK | MAP_DENYWRITE | \
	 MAP_EXECUTABLE)
/* Below this size a mapping stays native while the allowance lasts, arena or no arena. */
#define SMALL_BYTES ((size_t)64 << 10)

bool mapping_is_heap(int prot, int flags)
{
	return !(prot & ~PROT_DATA) && (flags & ~HARMLESS_FLAGS) == (MAP_PRIVATE | MAP_ANONYMOUS);
}

static long protect_range(struct region range, int prot, int key)
{
	long result = outcome(key == -1 ? mprotect((void *)range.start, bytes_of(range), prot)
					: syscall(SYS_pkey_mprotect, range.start, bytes_of(range),
						  (long)prot, (long)key));

	if (space.task)
		client_note_cut(space.task, range.start, range.end);
	return result;
}

/* Gives a range the protection, and the key, that a new mapping would have. */
static int protect_afresh(struct region range, int prot)
{
	static bool lacks_keys;

	if (!lacks_keys && !protect_range(range, prot, 0))
		return 0;

	int error = (int)protect_range(range, prot, -1);

	lacks_keys |= !error;
	return error;
}

/* Runtimes reserve more than they need and trim it, which would break up every huge frame. */
static int discard(struct region piece)
{
	if ((piece.state & UNOPENED) && !protect_afresh(piece, PROT_READ))
		piece.start = space_skip_zeros(piece.start, piece.end);
	return pager_discard(space.arena, (void *)piece.start, bytes_of(piece));
}

/*
 * Takes back all that the program did to a piece of the arena, save for its protection. Its frames
 * cannot simply be cleared and used again, as a pipe or a socket may still refer to them.
 */
static int make_blank(struct region piece)
{
	void *start = (void *)piece.start;

	if (is_clean(piece))
		return 0;
	if (piece.state & (WIRED | KEPT))
		pager_unwire(space.arena, start, bytes_of(piece));
	if (piece.state & ADVISED)
		pager_advise(space.arena, start, bytes_of(piece), PAGER_ADVICE_NORMAL);

	int error = kind_of(piece) == KIND_FOREIGN
			    ? client_reclaim_range(space.arena, start, bytes_of(piece))
			    : discard(piece);

	if (!error)
		space_set(piece.start, piece.end, KIND_MANAGED | (unsigned)prot_of(piece));
	return error;
}

int mapping_claim(uintptr_t start, uintptr_t end, int prot)
{
	for_each_piece(piece, start, end)
		if (make_blank(piece))
			return -ENOMEM;
	if (protect_afresh((struct region){ start, end, 0 }, prot))
		return -ENOMEM;
	/* Linux cannot always join pieces that have had lives of their own, and mremap needs one.
	 */
	if (client_own_bytes(space.arena, (void *)start, end - start) != end - start &&
	    (client_reclaim_range(space.arena, (void *)start, end - start) ||
	     mprotect((void *)start, end - start, prot)))
		return -ENOMEM;
	space_set(start, end, KIND_MANAGED | (prot ? (unsigned)prot : UNOPENED));
	return 0;
}

long mapping_allocate(size_t bytes, size_t alignment, int prot)
{
	uintptr_t start;

	if (!limits_allow(bytes, prot))
		return -ENOMEM;
	relocated_spill();
	do {
		start = placement_find(bytes, alignment);
		if (!start || space_survey(start, start + bytes))
			return -ENOMEM;
	} while (!space_is_free(start, start + bytes));
	return mapping_claim(start, start + bytes, prot) ? -ENOMEM : (long)start;
}

static int release(struct region piece, enum unmapping unmapping)
{
	if (unmapping == UNMAPPING_PLAIN && quarantine_takes(piece) &&
	    !protect_afresh(piece, PROT_NONE)) {
		quarantine_add(piece);
		return 0;
	}
	/* It was only asked for to align the rest, so no pipe or socket was given its zeros. */
	if (unmapping == UNMAPPING_USUAL_TRIM && kind_of(piece) == KIND_MANAGED)
		piece.state |= UNOPENED;
	/* If the pager is gone, the place is only kept from other use. */
	if (make_blank(piece))
		return (int)outcome(mmap((void *)piece.start, bytes_of(piece), PROT_NONE,
					 MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1,
					 0) == MAP_FAILED
					    ? -1
					    : 0);

	int error = protect_afresh(piece, PROT_NONE);

	if (!error)
		space_set(piece.start, piece.end, KIND_FREE);
	return error;
}

long mapping_unmap(uintptr_t start, size_t bytes)
{
	uintptr_t end = page_end(start, bytes);
	long error = 0;

	if (start % PAGE_BYTES || end <= start)
		return -EINVAL;
	if (space_survey(start, end))
		return -ENOMEM;

	enum unmapping unmapping = placement_note_unmapping(start, end);

	/* Linux refuses a range that goes beyond user space, and unmaps none of it. */
	if (start < space.end && end > space.end)
		error = outcome(munmap((void *)space.end, end - space.end));
	for_each_piece(piece, start, end) {
		if (error || kind_of(piece) == KIND_FREE)
			continue;
		if (is_in_arena(piece))
			error = release(piece, unmapping);
		else if (!(error = outcome(munmap((void *)piece.start, bytes_of(piece)))))
			space_set(piece.start, piece.end, KIND_NATIVE);
	}
	return error;
}

static void note_protection(struct region piece, int prot, int key)
{
	unsigned state =
		(piece.state & ~(unsigned)(PROT_BITS | UNOPENED)) | ((unsigned)prot & PROT_BITS);

	if (key != -1)
		state = (state & ~(unsigned)KEY_BITS) | ((unsigned)key << KEY_SHIFT & KEY_BITS);
	if (kind_of(piece) == KIND_SMALL || kind_of(piece) == KIND_MANAGED)
		space_set(piece.start, piece.end, state);
}

long mapping_protect(uintptr_t start, size_t bytes, int prot, int key)
{
	uintptr_t end = page_end(start, bytes);

	if (start % PAGE_BYTES || end <= start)
		return protect_range((struct region){ start, start + bytes, 0 }, prot, key);
	if (space_reserve())
		return -ENOMEM;
	relocated_leave(start, end);
	for_each_piece(piece, start, end) {
		/* Only what is noted as free needs a second look: Linux sees to the rest. */
		if (kind_of(piece) == KIND_FREE && space_survey(piece.start, piece.end))
			return -ENOMEM;
		piece = regions_piece(&space.regions, piece.start, piece.end);

		long error =
			kind_of(piece) == KIND_FREE ? -ENOMEM : protect_range(piece, prot, key);

		if (error)
			return error;
		note_protection(piece, prot, key);
	}
	return 0;
}

void mapping_note_native(uintptr_t start, uintptr_t end, unsigned state)
{
	for_each_piece(piece, start, end)
		space_set(piece.start, piece.end, is_in_arena(piece) ? KIND_FOREIGN : state);
}

static long map_natively(uintptr_t start, size_t bytes, int prot, int flags, int fd, off_t offset)
{
	long result = outcome((long)mmap((void *)start, bytes, prot, flags, fd, offset));
	bool is_small = mapping_is_heap(prot, flags) && !(flags & PLACING_FLAGS);

	if (result >= 0)
		mapping_note_native((uintptr_t)result, page_end((uintptr_t)result, bytes),
				    is_small ? KIND_SMALL | (unsigned)prot : KIND_NATIVE);
	return result;
}

bool mapping_is_vacant(uintptr_t start, uintptr_t end)
{
	for_each_piece(piece, start, end) {
		if (kind_of(piece) == KIND_FREE)
			continue;
		if (kind_of(piece) == KIND_MANAGED ||
		    mmap((void *)piece.start, bytes_of(piece), PROT_NONE,
			 MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0) == MAP_FAILED)
			return false;
		munmap((void *)piece.start, bytes_of(piece));
	}
	return true;
}

static long map_in_place(uintptr_t start, size_t bytes, int prot, int flags, int fd, off_t offset)
{
	uintptr_t end = start + bytes;

	if ((flags & MAP_FIXED_NOREPLACE) && !mapping_is_vacant(start, end))
		return -EEXIST;
	if (mapping_is_heap(prot, flags) && space_is_arena(start, end) &&
	    !mapping_claim(start, end, prot))
		return (long)start;

	/* The kernel learns from Linux of the managed memory that this replaces. */
	long result =
		map_natively(start, bytes, prot, (flags & ~PLACING_FLAGS) | MAP_FIXED, fd, offset);

	client_await_order(space.task);
	return result;
}

static bool belongs_in_arena(size_t bytes)
{
	if (bytes <= NATIVE_ALLOWANCE && space.small_bytes + bytes <= NATIVE_ALLOWANCE)
		return space.arena && bytes >= SMALL_BYTES;
	return space_connect();
}

long mapping_map(uintptr_t start, size_t bytes, int prot, int flags, int fd, off_t offset)
{
	size_t whole = page_end(0, bytes);
	bool placed = flags & PLACING_FLAGS;
	uintptr_t hint = round_down(start, PAGE_BYTES);

	if (!space.arena && mapping_is_heap(prot, flags) && space_would_cover(hint))
		belongs_in_arena(whole);
	if (start ? space_survey(hint, hint + whole) : space_reserve())
		return -ENOMEM;
	if (!whole || (size_t)offset % PAGE_BYTES ||
	    (placed && (start % PAGE_BYTES || start + whole < start)))
		return outcome((long)mmap((void *)start, bytes, prot, flags, fd, offset));
	if (placed && touches_arena(start, whole))
		return map_in_place(start, whole, prot, flags, fd, offset);
	if (!placed && space_is_free(hint, hint + whole))
		return map_in_place(hint, whole, prot, flags, fd, offset);
	if (!placed && mapping_is_heap(prot, flags) && !(hint && placement_is_insisted(whole)) &&
	    belongs_in_arena(whole)) {
		/* As Linux does, so that they can have huge pages. */
		long result = mapping_allocate(
			whole, whole % CHUNK_BYTES ? PAGE_BYTES : CHUNK_BYTES, prot);

		if (result >= 0)
			placement_note_mapping((uintptr_t)result, (uintptr_t)result + whole, hint);
		if (result >= 0 || !limits_allow(whole, prot))
			return result;
	}
	return map_natively(start, bytes, prot, flags, fd, offset);
}
