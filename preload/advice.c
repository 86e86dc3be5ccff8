/* SPDX-License-Identifier: MIT */
/* madvise and mlock. */
#include "preload/mapping.h"
#include "preload/quarantine.h"
#include "preload/relocated.h"
#include "preload/traps/traps.h"

#include <sys/syscall.h>
#include <unistd.h>

static void set_flag(struct region piece, unsigned flag, bool on)
{
	if (kind_of(piece) == KIND_SMALL || kind_of(piece) == KIND_MANAGED)
		space_set(piece.start, piece.end, on ? piece.state | flag : piece.state & ~flag);
}

static void note_inheritance(struct region piece, int advice)
{
	if (advice == MADV_DONTFORK || advice == MADV_DOFORK)
		set_flag(piece, DONT_FORK, advice == MADV_DONTFORK);
	else if (advice == MADV_WIPEONFORK || advice == MADV_KEEPONFORK)
		set_flag(piece, WIPE_ON_FORK, advice == MADV_WIPEONFORK);
}

static long advise_natively(struct region piece, int advice)
{
	long error = outcome(madvise((void *)piece.start, bytes_of(piece), advice));

	if (!error)
		note_inheritance(piece, advice);
	return error;
}

static long discard(struct region piece)
{
	if (!pager_discard(space.arena, (void *)piece.start, bytes_of(piece)))
		return 0;

	/* The pager is gone, and the program counts on zeros. */
	long result = mapping_map(piece.start, bytes_of(piece), prot_of(piece),
				  MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0);

	return result < 0 ? result : 0;
}

static long pass_on(struct region piece, enum pager_advice advice)
{
	pager_advise(space.arena, (void *)piece.start, bytes_of(piece), (int)advice);
	if (advice <= PAGER_ADVICE_SEQUENTIAL)
		set_flag(piece, ADVISED, advice != PAGER_ADVICE_NORMAL);
	return 0;
}

static long advise_managed(struct region piece, int advice)
{
	switch (advice) {
	/* Nothing would tell us of the write that cancels a lazy free, so it happens now. */
	case MADV_FREE:
	case MADV_DONTNEED:
		return piece.state & WIRED ? -EINVAL : discard(piece);
	case MADV_DONTNEED_LOCKED:
		return discard(piece);
	case MADV_NORMAL:
		return piece.state & ADVISED ? pass_on(piece, PAGER_ADVICE_NORMAL) : 0;
	case MADV_RANDOM:
		return pass_on(piece, PAGER_ADVICE_RANDOM);
	case MADV_SEQUENTIAL:
		return pass_on(piece, PAGER_ADVICE_SEQUENTIAL);
	case MADV_WILLNEED:
		return pass_on(piece, PAGER_ADVICE_WILLNEED);
	case MADV_COLD:
	case MADV_PAGEOUT:
		return piece.state & WIRED ? -EINVAL : pass_on(piece, PAGER_ADVICE_DONTNEED);
	case MADV_POPULATE_READ:
	case MADV_POPULATE_WRITE:
		return traps_populate(piece.start, bytes_of(piece), advice);
	case MADV_DONTFORK:
	case MADV_DOFORK:
	case MADV_WIPEONFORK:
	case MADV_KEEPONFORK:
		note_inheritance(piece, advice);
		return 0;
	case MADV_HUGEPAGE:
	case MADV_NOHUGEPAGE:
	case MADV_MERGEABLE:
	case MADV_UNMERGEABLE:
	case MADV_DONTDUMP:
	case MADV_DODUMP:
		return 0;
	default:
		return -EINVAL;
	}
}

/* Linux passes over holes, and reports them at the end. */
long mapping_advise(uintptr_t start, size_t bytes, int advice)
{
	uintptr_t end = page_end(start, bytes);
	long result = 0;

	if (start % PAGE_BYTES || end <= start)
		return outcome(madvise((void *)start, bytes, advice));
	if (space_survey(start, end))
		return -EAGAIN;
	relocated_leave(start, end);
	for_each_piece(piece, start, end) {
		long error = -ENOMEM;

		if (kind_of(piece) == KIND_MANAGED)
			error = advise_managed(piece, advice);
		else if (kind_of(piece) != KIND_FREE)
			error = advise_natively(piece, advice);
		else if (madvise(NULL, 0, advice))
			error = -EINVAL;
		if (error && error != -ENOMEM)
			return error;
		result = error ? error : result;
	}
	return result;
}

static long wire_piece(struct region piece, bool wire, unsigned flags)
{
	void *start = (void *)piece.start;
	long locking = flags ? SYS_mlock2 : SYS_mlock; /* Valgrind knows only the second */

	if (kind_of(piece) == KIND_FREE)
		return -ENOMEM;
	if (kind_of(piece) != KIND_MANAGED)
		return outcome(
			syscall(wire ? locking : SYS_munlock, start, bytes_of(piece), flags));
	if (wire == !!(piece.state & WIRED) || (piece.state & KEPT))
		return 0;
	return (wire ? pager_wire : pager_unwire)(space.arena, start, bytes_of(piece)) ? -ENOMEM
										       : 0;
}

long mapping_wire(uintptr_t start, size_t bytes, bool wire, unsigned flags)
{
	uintptr_t first = round_down(start, PAGE_BYTES),
		  end = page_end(first, start - first + bytes);

	if (end < first || (flags & ~(unsigned)MLOCK_ONFAULT))
		return -EINVAL;
	if (space_survey(first, end))
		return -ENOMEM;
	relocated_leave(first, end);
	for_each_piece(piece, first, end) {
		long error = wire_piece(piece, wire, flags);

		if (error)
			return error;
		set_flag(piece, WIRED, wire);
	}
	return 0;
}

long mapping_check(uintptr_t start, size_t bytes)
{
	uintptr_t end = page_end(start, bytes);

	space_survey(start, end);
	/* This is how a program waits for the agent to be done with what it has unmapped. */
	quarantine_empty(start, end);
	for_each_piece(piece, start, end)
		if (kind_of(piece) == KIND_FREE)
			return -ENOMEM;
	return 0;
}
