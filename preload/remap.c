/* SPDX-License-Identifier: MIT */
/* mremap. The pager knows a page by its place, so managed pages move by being copied. */
#include "preload/mapping.h"

#include <string.h>

#define REMAP_FLAGS (MREMAP_MAYMOVE | MREMAP_FIXED | MREMAP_DONTUNMAP)
#define ANONYMOUS (MAP_PRIVATE | MAP_ANONYMOUS)

struct remap {
	struct region old;
	size_t new_bytes;
	int flags;
	uintptr_t target;
};

static bool is_valid(const struct remap *call)
{
	const struct region *old = &call->old;
	int flags = call->flags;

	if ((flags & ~REMAP_FLAGS) || old->start % PAGE_BYTES || old->end < old->start ||
	    !call->new_bytes || (flags && !(flags & MREMAP_MAYMOVE)))
		return false;
	if ((flags & MREMAP_DONTUNMAP) && call->new_bytes != bytes_of(*old))
		return false;
	return !(flags & MREMAP_FIXED) ||
	       (call->target % PAGE_BYTES == 0 && call->target + call->new_bytes > call->target &&
		(call->target >= old->end || call->target + call->new_bytes <= old->start));
}

/* Whether Linux would hold the range in one mapping. */
static bool is_one_mapping(struct region range)
{
	for_each_piece(piece, range.start, range.end)
		if ((piece.state ^ range.state) & ~(unsigned)(KEPT | UNOPENED))
			return false;
	return true;
}

static bool allows(struct region piece, int populate)
{
	return !madvise((void *)piece.start, PAGE_BYTES, populate) || errno != EINVAL;
}

/* Found by trying, as mprotect may have been called without libc. It takes Linux 5.14. */
static unsigned true_protection(struct region piece)
{
	unsigned noted = (unsigned)prot_of(piece);

	if (key_of(piece) || madvise(NULL, 0, MADV_POPULATE_READ))
		return noted;
	if (allows(piece, MADV_POPULATE_WRITE))
		return noted & PROT_WRITE ? noted : (noted & PROT_EXEC) | PROT_DATA;
	if (allows(piece, MADV_POPULATE_READ))
		return (noted & PROT_EXEC) | PROT_READ;
	return noted == PROT_EXEC ? noted : PROT_NONE;
}

static int learn_protections(uintptr_t start, uintptr_t end)
{
	for_each_piece(piece, start, end) {
		if (kind_of(piece) != KIND_MANAGED)
			continue;
		if (space_reserve())
			return -ENOMEM;
		piece.end = piece.start +
			    max_u64(PAGE_BYTES, client_own_bytes(space.arena, (void *)piece.start,
								 bytes_of(piece)));
		space_set(piece.start, piece.end,
			  (piece.state & ~(unsigned)PROT_BITS) | true_protection(piece));
	}
	return space_reserve();
}

static void restore_protection(uintptr_t start, size_t bytes, struct region old)
{
	mapping_protect(start, bytes, prot_of(old), key_of(old) ? key_of(old) : -1);
}

/* Gives a new range the protection and the flags of the old. */
static void inherit(uintptr_t start, size_t bytes, struct region old)
{
	restore_protection(start, bytes, old);
	if (old.state & DONT_FORK)
		mapping_advise(start, bytes, MADV_DONTFORK);
	if (old.state & WIPE_ON_FORK)
		mapping_advise(start, bytes, MADV_WIPEONFORK);
	if (old.state & WIRED)
		mapping_wire(start, bytes, true, 0);
	if (old.state & ADVISED)
		for_each_piece(piece, start, start + bytes)
			if (kind_of(piece) == KIND_MANAGED)
				space_set(piece.start, piece.end, piece.state | ADVISED);
}

static void copy_pages(uint8_t *to, const uint8_t *from, size_t bytes)
{
	for (size_t at = 0; at < bytes; at += PAGE_BYTES)
		if (!page_is_zero(from + at))
			memcpy(to + at, from + at, PAGE_BYTES);
}

/* Each part is let go once it is copied, so that the move needs no more memory. */
static void transfer(uintptr_t to, struct region old, size_t bytes)
{
	for_each_piece(piece, old.start, old.start + bytes) {
		for (uintptr_t at = piece.start, stop; at < piece.end; at = stop) {
			stop = min_u64(piece.end, round_down(at, CHUNK_BYTES) + CHUNK_BYTES);
			copy_pages((uint8_t *)to + (at - old.start), (const uint8_t *)at,
				   stop - at);
			if (kind_of(piece) == KIND_MANAGED && space_under_pressure())
				pager_discard(space.arena, (void *)at, stop - at);
		}
	}
}

static long move_by_copying(const struct remap *call)
{
	struct region old = call->old;
	bool fixed = call->flags & MREMAP_FIXED;
	long to = mapping_map(fixed ? call->target : 0, call->new_bytes, PROT_DATA,
			      ANONYMOUS | (fixed ? MAP_FIXED : 0), -1, 0);

	if (to < 0)
		return to;

	size_t kept = min_u64(bytes_of(old), call->new_bytes);

	if (mapping_protect(old.start, kept, PROT_READ, key_of(old) ? 0 : -1)) {
		mapping_unmap((uintptr_t)to, call->new_bytes);
		return -ENOMEM;
	}
	transfer((uintptr_t)to, old, kept);
	inherit((uintptr_t)to, call->new_bytes, old);
	if (call->flags & MREMAP_DONTUNMAP) {
		mapping_wire(old.start, kept, false, 0);
		mapping_advise(old.start, kept, MADV_DONTNEED);
		restore_protection(old.start, kept, old);
	} else {
		mapping_unmap(old.start, bytes_of(old));
	}
	return to;
}

static long remap_managed(const struct remap *call)
{
	struct region old = call->old;
	uintptr_t new_end = old.start + call->new_bytes;

	if (!(call->flags & ~MREMAP_MAYMOVE) && new_end > old.end && new_end <= space.end &&
	    mapping_is_vacant(old.end, new_end) && !mapping_claim(old.end, new_end, prot_of(old))) {
		inherit(old.end, new_end - old.end, old);
		return (long)old.start;
	}
	return call->flags ? move_by_copying(call) : -ENOMEM;
}

/* Takes back the hole that a foreign mapping left, unless another thread was given it first. */
static void fill_hole(struct region hole)
{
	if (mmap((void *)hole.start, bytes_of(hole), PROT_NONE, ANONYMOUS | MAP_FIXED_NOREPLACE, -1,
		 0) != MAP_FAILED)
		mapping_unmap(hole.start, bytes_of(hole));
}

/* Rule A7: these pages come with their bytes, so the agent must be done with the place first. */
static void clear_target(const struct remap *call)
{
	void *old = (void *)call->old.start;

	/* A call that fails for want of a source leaves its target as it was. */
	if ((call->flags & MREMAP_FIXED) && touches_arena(call->target, call->new_bytes) &&
	    mremap(old, PAGE_BYTES, PAGE_BYTES, 0) == old)
		mapping_map(call->target, call->new_bytes, PROT_DATA,
			    ANONYMOUS | MAP_FIXED | MAP_NORESERVE | MAP_STACK, -1, 0);
}

static long remap_natively(const struct remap *call)
{
	clear_target(call);

	struct region old = call->old;
	long to = outcome((long)mremap((void *)old.start, bytes_of(old), call->new_bytes,
				       call->flags, (void *)call->target));

	if (to < 0)
		return to;
	if (bytes_of(old) && !(call->flags & MREMAP_DONTUNMAP)) {
		if (is_in_arena(old))
			fill_hole(old);
		else if (!touches_arena(old.start, bytes_of(old)))
			space_set(old.start, old.end, KIND_NATIVE);
	}
	mapping_note_native((uintptr_t)to, (uintptr_t)to + call->new_bytes,
			    kind_of(old) == KIND_SMALL ? old.state : KIND_NATIVE);
	if (is_in_arena(old) && touches_arena((uintptr_t)to, call->new_bytes))
		space_set((uintptr_t)to, (uintptr_t)to + call->new_bytes, old.state);
	return to;
}

/* A small mapping comes under the pager when it outgrows the allowance, or moves into the arena. */
static bool joins_arena(const struct remap *call)
{
	if (kind_of(call->old) != KIND_SMALL || !is_one_mapping(call->old) || !bytes_of(call->old))
		return false;
	if (call->flags & MREMAP_FIXED)
		return touches_arena(call->target, call->new_bytes);
	return call->flags && call->new_bytes > NATIVE_ALLOWANCE && space_connect();
}

long mapping_remap(uintptr_t start, size_t bytes, size_t new_bytes, int flags, uintptr_t target)
{
	struct remap call = {
		.old = { start, page_end(start, bytes), 0 },
		.new_bytes = page_end(0, new_bytes),
		.flags = flags,
		.target = target,
	};
	uintptr_t kept_end = start + min_u64(bytes_of(call.old), call.new_bytes);

	if (!is_valid(&call))
		return -EINVAL;
	if (space_survey(start, max_u64(call.old.end, start + call.new_bytes)) ||
	    space_survey(target, target + call.new_bytes) ||
	    ((flags & ~MREMAP_MAYMOVE || call.new_bytes > bytes) &&
	     learn_protections(start, kept_end)))
		return -ENOMEM;
	call.old.state = regions_piece(&space.regions, start, start + 1).state;
	if (kind_of(call.old) == KIND_FREE)
		return -EFAULT;
	if (joins_arena(&call))
		return move_by_copying(&call);
	if (!is_in_arena(call.old))
		return touches_arena(start, bytes) ? -EFAULT : remap_natively(&call);
	if (!(flags & ~MREMAP_MAYMOVE) && call.new_bytes <= bytes_of(call.old)) {
		long error = kept_end < call.old.end
				     ? mapping_unmap(kept_end, call.old.end - kept_end)
				     : 0;

		return error ? error : (long)start;
	}
	if (!is_one_mapping((struct region){ start, kept_end, call.old.state }))
		return -EFAULT;
	if (kind_of(call.old) == KIND_MANAGED)
		return bytes ? remap_managed(&call) : -EINVAL;
	if (kept_end < call.old.end)
		mapping_unmap(kept_end, call.old.end - kept_end);
	call.old.end = kept_end;
	return remap_natively(&call);
}
