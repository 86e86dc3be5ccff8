/* SPDX-License-Identifier: MIT */
#include "libclient/pmap.h"

#include <errno.h>
#include <sched.h>
#include <sys/mman.h>

enum spare_state {
	SPARE_NONE,
	SPARE_USED, /* A2: a pipe or a socket may still refer to it, and only Linux knows */
	SPARE_RENEWING,
	SPARE_NEW,
	SPARE_REUSABLE,
};

/* A read maps the huge zero page only where there is no page table. */
static bool frees_page_tables(const struct pmap *pmap)
{
	uint8_t *chunk = area_reserve(CHUNK_BYTES);

	if (!chunk)
		return false;

	bool frees = !mprotect(chunk, CHUNK_BYTES, PROT_READ) &&
		     !madvise(chunk, CHUNK_BYTES, MADV_NOHUGEPAGE) && !*(volatile uint8_t *)chunk &&
		     !madvise(chunk, CHUNK_BYTES, MADV_DONTNEED) &&
		     !madvise(chunk, CHUNK_BYTES, MADV_HUGEPAGE) && !*(volatile uint8_t *)chunk &&
		     chunk_is_huge(pmap, chunk);

	munmap(chunk, CHUNK_BYTES);
	return frees;
}

int spares_open(struct pmap *pmap)
{
	pmap->fresh = area_reserve(CHUNK_BYTES);
	pmap->spares = area_reserve(SPARE_FRAMES_MAX * CHUNK_BYTES);
	if (!pmap->fresh || !pmap->spares ||
	    mprotect(pmap->fresh, CHUNK_BYTES, PROT_READ | PROT_WRITE))
		return -ENOMEM;
	madvise(pmap->fresh, CHUNK_BYTES, MADV_HUGEPAGE);
	page_tables_linger = !frees_page_tables(pmap);

	int error = area_manage_quietly(pmap, pmap->spares, SPARE_FRAMES_MAX * CHUNK_BYTES);

	madvise(pmap->spares, SPARE_FRAMES_MAX * CHUNK_BYTES, MADV_HUGEPAGE);
	return error;
}

static uint8_t *slot(const struct pmap *pmap, unsigned index)
{
	INVARIANT(index < SPARE_FRAMES_MAX);
	return pmap->spares + index * CHUNK_BYTES;
}

/* Returns the index of the spare that it has changed, or -1. */
static int change_one(struct pmap *pmap, enum spare_state from, enum spare_state to)
{
	for (int i = 0; i < (int)SPARE_FRAMES_MAX; i++)
		if (pmap->spare_states[i] == from &&
		    atomic_compare_exchange_strong(&pmap->spare_states[i], &(uint8_t){ from }, to))
			return i;
	return -1;
}

/* Takes a spare off the books, of the first of three states that there is one in. */
static uint8_t *withdraw(struct pmap *pmap, const enum spare_state preferred[3],
			 enum spare_state *state)
{
	for (pmap->spare_count--;; sched_yield())
		for (size_t i = 0; i < 3; i++) {
			int index = change_one(pmap, *state = preferred[i], SPARE_NONE);

			if (index >= 0)
				return slot(pmap, (unsigned)index);
		}
}

/* It is given back just before a new one is asked for: unless it is in use, it is the one that
 * Linux gives. */
static bool renew(uint8_t *old, uint8_t *new)
{
	if (old != new)
		area_release(new, CHUNK_BYTES);
	if (old)
		area_release(old, CHUNK_BYTES);
	return !madvise(new, CHUNK_BYTES, MADV_POPULATE_WRITE);
}

void spares_renew(struct pmap *pmap)
{
	for (int index; (index = change_one(pmap, SPARE_USED, SPARE_RENEWING)) >= 0;) {
		renew(slot(pmap, (unsigned)index), slot(pmap, (unsigned)index));
		pmap->spare_states[index] = SPARE_NEW;
	}
}

bool spare_is_worth_taking(const struct pmap *pmap)
{
	return pmap->huge_frames && (pmap->spare_count || thrift_allows_huge(&pmap->thrift));
}

uint8_t *spare_take(struct pmap *pmap, bool *is_zero)
{
	static const enum spare_state readiest[] = { SPARE_REUSABLE, SPARE_NEW, SPARE_USED };
	enum spare_state state = SPARE_USED;
	uint8_t *frame = pmap->spare_count ? withdraw(pmap, readiest, &state) : NULL;

	*is_zero = state != SPARE_REUSABLE;
	if (state != SPARE_USED)
		return frame;

	uint64_t began = thread_ns();
	bool has_frame = renew(frame, pmap->fresh);

	if (!frame)
		thrift_note_huge(&pmap->thrift, thread_ns() - began);
	return has_frame ? pmap->fresh : NULL;
}

bool spare_keep(struct pmap *pmap, struct span span, bool parked, bool is_reusable)
{
	uint8_t *chunk = parked ? span.parked : span.mapped;

	/* Small pages are slow to move, and once among the spares they would go round for ever. */
	if (!pmap->huge_frames || pmap->spare_count == SPARE_FRAMES_MAX ||
	    span.bytes != CHUNK_BYTES || !chunk_is_huge(pmap, chunk) ||
	    (!parked && mapped_piece(pmap, chunk, CHUNK_BYTES) != CHUNK_BYTES))
		return false;

	unsigned index = 0;
	size_t done;

	while (pmap->spare_states[index] != SPARE_NONE)
		index++;

	uint8_t *to = slot(pmap, index);
	int error = parked ? uffd_move(pmap->quiet_uffd, (uintptr_t)to, (uintptr_t)chunk,
				       CHUNK_BYTES, &done)
			   : mapped_move_out(pmap, to, chunk, CHUNK_BYTES, &done);

	if (error) {
		area_release(to, CHUNK_BYTES);
		return false;
	}
	pmap->spare_count++;
	pmap->spare_states[index] = is_reusable ? SPARE_REUSABLE : SPARE_USED;
	return true;
}

void spares_trim(struct pmap *pmap, unsigned keep)
{
	static const enum spare_state least_ready[] = { SPARE_USED, SPARE_NEW, SPARE_REUSABLE };
	enum spare_state state;

	while (pmap->spare_count > keep)
		area_release(withdraw(pmap, least_ready, &state), CHUNK_BYTES);
}
