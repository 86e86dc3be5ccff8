/* SPDX-License-Identifier: MIT */
/* Taking pages out of the program's reach, but never those that Linux is still filling: rule A1. */
#include "common/base.h"
#include "common/invariant.h"
#include "libclient/pmap.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#define PIPE_BYTES_USUAL (16 * PAGE_BYTES)
#define PIPE_BYTES_MOST (256 * PAGE_BYTES)
#define DOUBT_NS NS_PER_S
/* Linux would not reclaim a page. */
#define IN_USE ETXTBSY

static bool is_writable(struct span piece)
{
	for (size_t at = 0; at < piece.bytes; at += PAGE_BYTES) {
		if (area_write_nothing(piece.mapped + at))
			return true;
		if (page_is_present(piece.mapped + at))
			break;
	}
	return false;
}

/* Returns how much it took. The pipe's reference keeps Linux from reclaiming those pages. */
static size_t lend_to_pipe(const struct pmap *pmap, struct span piece)
{
	struct iovec pages = { piece.mapped, piece.bytes };
	ssize_t lent = vmsplice(pmap->pipe[1], &pages, 1, SPLICE_F_NONBLOCK);

	return lent > 0 ? (size_t)lent : 0;
}

/* Frees the start of a piece lazily, and copies it as it is after that. */
static int free_and_copy(struct pmap *pmap, struct span *piece)
{
	size_t lent = lend_to_pipe(pmap, *piece);

	/* A pipe takes no unreadable page. Those are copied first too, in case Linux is quick. */
	if (!lent && inspect_read(pmap, piece->mapped, piece->parked, piece->bytes))
		return -EBUSY;
	piece->bytes = lent ? lent : piece->bytes;
	mapped_advise(pmap, piece->mapped, piece->bytes, MADV_FREE);
	if (lent)
		return read(pmap->pipe[0], piece->parked, lent) == (ssize_t)lent ? 0 : -EIO;
	inspect_reread(pmap, piece->mapped, piece->parked, piece->bytes);
	return 0;
}

/* How much of a piece the process could lock, found by trying on its twin. */
static size_t lockable_bytes(struct span piece)
{
	while (piece.bytes && !area_lock(piece.parked, piece.bytes))
		piece.bytes = round_down(piece.bytes / 2, PAGE_BYTES);
	syscall(SYS_munlock, piece.parked, piece.bytes);
	return piece.bytes;
}

/* Brings back the pages that went. Linux would take the others as soon as they fell out of use. */
static int put_back(struct pmap *pmap, struct span piece)
{
	int error = mapped_protect(pmap, piece.mapped, piece.bytes, piece.protect);

	for (uint8_t *page = piece.mapped; page < piece.mapped + piece.bytes; page += PAGE_BYTES)
		if (!area_write_nothing(page) && mapped_piece(pmap, page, PAGE_BYTES) &&
		    !area_keep(page))
			error = -EIO;
	if (!error)
		error = mapped_copy_in(pmap, piece.mapped, piece.parked, piece.bytes,
				       piece.protect);
	return error ? -EIO : -IN_USE;
}

/*
 * Parks the start of a frozen piece, and says how much that was. Linux reclaims a lazily freed page
 * only if nothing else refers to it, and nothing has written to it since: one that stays is in use.
 */
static int copy_some(struct pmap *pmap, struct span piece, bool can_write, size_t *done)
{
	uint8_t states[CHUNK_PAGES];

	*done = 0;
	/* Reading a page that has just been moved here would fault, with nobody to deliver it. */
	if (mapped_has_changed(pmap, piece.mapped, piece.bytes))
		return -EBUSY;
	if (!can_write)
		piece.bytes = lockable_bytes(piece);

	int error = piece.bytes ? free_and_copy(pmap, &piece) : -EBUSY;

	if (error)
		return error;
	madvise(piece.mapped, piece.bytes, MADV_PAGEOUT);
	inspect_pages(pmap, piece.mapped, piece.bytes, states);
	if (memchr(states, PAGE_PRIVATE, piece.bytes / PAGE_BYTES))
		return put_back(pmap, piece);
	*done = piece.bytes;
	if (memchr(states, PAGE_SHARED, piece.bytes / PAGE_BYTES))
		return mapped_advise(pmap, piece.mapped, piece.bytes, MADV_DONTNEED) ? -EIO : 0;
	return 0;
}

/* The way without MOVE, and for pages that it does not take, such as read-only ones. */
static int park_by_copying(struct pmap *pmap, struct span piece, size_t *done)
{
	bool can_write = !piece.protect && is_writable(piece);
	bool is_large = piece.bytes > PIPE_BYTES_USUAL;
	int error = mapped_freeze(pmap, piece.mapped, piece.bytes);

	*done = 0;
	if (error)
		return error;
	area_populate(piece.parked, piece.bytes);
	/* This splits a huge page, which MADV_FREE cannot do while the pipe refers to it. */
	if (pmap->huge_frames)
		madvise(piece.mapped, PAGE_BYTES, MADV_COLD);
	/* Only for the moment, as all of a user's pipes share one quota. */
	if (is_large)
		fcntl(pmap->pipe[1], F_SETPIPE_SZ, (int)min_u64(piece.bytes, PIPE_BYTES_MOST));
	for (size_t some; *done < piece.bytes && !error; *done += some)
		error = copy_some(pmap, span_part(piece, *done, piece.bytes - *done), can_write,
				  &some);
	if (is_large)
		fcntl(pmap->pipe[1], F_SETPIPE_SZ, (int)PIPE_BYTES_USUAL);
	if (!error || error == -EIO)
		return error;
	piece = span_part(piece, *done, piece.bytes - *done);
	area_release(piece.parked, piece.bytes);
	return mapped_protect(pmap, piece.mapped, piece.bytes, piece.protect) ? -EIO : error;
}

/* MADV_POPULATE_WRITE would wait at a page that the program has dropped. */
void pmap_unshare(struct span span)
{
	for (size_t at = 0; at < span.bytes; at += PAGE_BYTES)
		area_write_nothing(span.mapped + at);
}

/*
 * A page that a fork has shared moves only after a store, even if the other process has gone. And
 * what is left of a huge page that the two have parted over moves only once it is split.
 */
static void unshare_pages(struct span span, bool splits)
{
	if (splits)
		madvise(span.mapped, PAGE_BYTES, MADV_COLD);
	pmap_unshare(span);
}

/*
 * A page that was lately mapped or touched may wait in some processor's batch, which counts as a
 * use. Linux empties all of those before it migrates pages, even if it is given none.
 */
static bool empty_batches(void)
{
	return !syscall(SYS_move_pages, 0, 0UL, NULL, &(int){ 0 }, NULL, 0);
}

/* Parks some pages from the start of the span, and says how many. */
static int park_some(struct pmap *pmap, struct span span, size_t *done)
{
	/* Inside the gate a move looks for itself whether the span is one piece. */
	if (pmap->gate && pmap->can.move &&
	    (!mapped_move_out(pmap, span.parked, span.mapped, span.bytes, done) || *done))
		return 0;

	size_t piece = mapped_piece(pmap, span.mapped, span.bytes), copied;
	int error = piece ? -EINVAL : -ENOENT;

	if (piece && pmap->can.move)
		error = mapped_move_out(pmap, span.parked, span.mapped, piece, done);
	if (error == -ENOENT) {
		/* Dropped or replaced behind our back. Parked spans have no holes. */
		memset(span.parked + *done, 0, PAGE_BYTES);
		*done += PAGE_BYTES;
		return 0;
	}
	if (error != -EINVAL)
		return error;
	error = park_by_copying(pmap, span_part(span, *done, piece - *done), &copied);
	*done += copied;
	return error;
}

static bool is_in_doubt(const struct pmap *pmap, struct span span)
{
	for (const struct doubt *doubt = pmap->doubts; doubt < pmap->doubts + DOUBTS_MAX; doubt++)
		if (span.mapped < doubt->end && doubt->start < span.mapped + span.bytes &&
		    monotonic_ns() < doubt->until)
			return true;
	return false;
}

static int park_all(struct pmap *pmap, struct span span)
{
	unsigned unsharings = pmap->can.move ? 2 : 0;

	for (size_t at = 0, retried_at = SIZE_MAX; at < span.bytes;) {
		size_t done = 0;
		int error = park_some(pmap, span_part(span, at, span.bytes - at), &done);

		at += done;
		INVARIANT(at <= span.bytes);
		if (error == -EIO)
			return error;
		if (error == -IN_USE && at != retried_at && empty_batches()) {
			retried_at = at;
		} else if (error == -EBUSY && unsharings) {
			unshare_pages(span_part(span, at, span.bytes - at), !--unsharings);
		} else if (error && error != -ESTALE) {
			error = at ? pmap_unpark(pmap, span_part(span, 0, at)) : 0;
			return error ? error : -EBUSY;
		}
	}
	return 0;
}

int pmap_park(struct pmap *pmap, struct span span)
{
	if (pmap->gate && is_in_doubt(pmap, span))
		return -EBUSY;
	if (!holds_exclude(span))
		return -EINPROGRESS;

	int error = park_all(pmap, span);

	holds_admit();
	return error;
}

static uint64_t distance(const struct doubt *doubt, struct span span)
{
	if (span.mapped > doubt->end)
		return (uint64_t)(span.mapped - doubt->end);
	return doubt->start > span.mapped + span.bytes
		       ? (uint64_t)(doubt->start - (span.mapped + span.bytes))
		       : 0;
}

/* With no entry free, the nearest one grows. */
static void cast_doubt(struct pmap *pmap, struct span span)
{
	struct doubt *chosen = pmap->doubts;
	uint64_t now = monotonic_ns();

	for (struct doubt *doubt = pmap->doubts; doubt < pmap->doubts + DOUBTS_MAX; doubt++) {
		if (doubt->until <= now) {
			*doubt = (struct doubt){ span.mapped, span.mapped + span.bytes,
						 now + DOUBT_NS };
			return;
		}
		if (distance(doubt, span) < distance(chosen, span))
			chosen = doubt;
	}
	if (span.mapped < chosen->start)
		chosen->start = span.mapped;
	if (span.mapped + span.bytes > chosen->end)
		chosen->end = span.mapped + span.bytes;
	chosen->until = now + DOUBT_NS;
}

/*
 * Rule A4. The event comes before the call does its work, and does not say which call it is.
 * Pages that stay were freed lazily and written again, or else the call has yet to reach them.
 */
int pmap_vacate(struct pmap *pmap, struct span span)
{
	if (inspect_is_vacant(pmap, span.mapped, span.bytes))
		return 0;
	/* The first waits for the caller to wake, the second for it to let go of the mappings. */
	mapped_piece(pmap, span.mapped, PAGE_BYTES);
	mprotect(pmap->zeros, PAGE_BYTES, PROT_READ);
	madvise(span.mapped, span.bytes, MADV_PAGEOUT);
	if (inspect_is_vacant(pmap, span.mapped, span.bytes))
		return 0;
	cast_doubt(pmap, span);
	return -EBUSY;
}
