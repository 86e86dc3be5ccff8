/* SPDX-License-Identifier: MIT */
#include "libclient/pmap.h"

#include "common/base.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#ifndef PIDFD_SELF_THREAD
#define PIDFD_SELF_THREAD (-10000)
#endif

/* Few, as on a kernel with no shared zero page they take memory, outside the budget. */
#define ZEROS_BYTES (CHUNK_BYTES / 8)

void pmap_init(struct pmap *pmap)
{
	*pmap = (struct pmap){ .gate = NULL };
	for (size_t i = 0; i < PMAP_DESCRIPTORS; i++)
		pmap->fds[i] = -1;
}

int pmap_open(struct pmap *pmap, bool with_events, bool old_path)
{
	pmap->quiet_uffd = descriptor_raise(uffd_open(&pmap->can));
	if (pmap->quiet_uffd < 0)
		return pmap->quiet_uffd;
	if (old_path)
		pmap->can.move = pmap->can.poison = false;
	if (with_events)
		pmap->uffd = descriptor_raise(uffd_open_with_events(&pmap->can));
	else if (!pmap->can.poison)
		pmap->uffd = descriptor_raise(uffd_open_movable(&pmap->can));
	else
		pmap->uffd = pmap->quiet_uffd;
	inspect_open(pmap);
	return pmap->uffd < 0 ? pmap->uffd : 0;
}

int pmap_equip(struct pmap *pmap)
{
	if (pipe2(pmap->pipe, O_CLOEXEC | O_NONBLOCK))
		return -errno;
	for (size_t i = 0; i < ARRAY_SIZE(pmap->pipe); i++)
		pmap->pipe[i] = descriptor_raise(pmap->pipe[i]);
	pmap->huge_frames = pmap->can.move && huge_pages_enabled();
	pmap->zeros = area_reserve(ZEROS_BYTES);
	if (!pmap->zeros || mprotect(pmap->zeros, ZEROS_BYTES, PROT_READ))
		return -ENOMEM;
	return pmap->huge_frames ? spares_open(pmap) : 0;
}

void pmap_forget(struct pmap *pmap)
{
	if (pmap->quiet_uffd == pmap->uffd)
		pmap->quiet_uffd = -1;
	for (size_t i = 0; i < PMAP_DESCRIPTORS; i++)
		if (pmap->fds[i] >= 0)
			close(pmap->fds[i]);
	pmap_init(pmap);
}

void pmap_close(struct pmap *pmap)
{
	if (pmap->zeros)
		munmap(pmap->zeros, ZEROS_BYTES);
	if (pmap->fresh)
		munmap(pmap->fresh, CHUNK_BYTES);
	if (pmap->spares)
		munmap(pmap->spares, SPARE_FRAMES_MAX * CHUNK_BYTES);
	pmap_forget(pmap);
}

static int copy(struct pmap *pmap, struct span span, bool parked, const uint8_t *from)
{
	if (!parked)
		return mapped_copy_in(pmap, span.mapped, from, span.bytes, span.protect);

	size_t done;
	int error =
		uffd_copy(pmap->quiet_uffd, (uintptr_t)span.parked, from, span.bytes, false, &done);

	if (error != -EEXIST && error != -EAGAIN && error != -ENOENT)
		return error;
	/* It has stopped at a page that an onlooker left (A9), or where a lock has cut the area. */
	memcpy(span.parked + done, from + done, span.bytes - done);
	return 0;
}

/* From the end, so that a thread that waits at the start wakes to find them all there. */
static int copy_zeros(struct pmap *pmap, struct span span, bool parked)
{
	int error = 0;

	for (size_t left = span.bytes; left && !error;) {
		size_t piece = min_u64(left, ZEROS_BYTES);

		left -= piece;
		error = copy(pmap, span_part(span, left, piece), parked, pmap->zeros);
	}
	return error;
}

/* Gives away pages that only the agent can reach. MOVE cannot write-protect. */
static int put(struct pmap *pmap, struct span span, bool parked, uint8_t *from)
{
	size_t done = 0;

	if (parked) {
		area_release(span.parked, span.bytes);
		uffd_move(pmap->quiet_uffd, (uintptr_t)span.parked, (uintptr_t)from, span.bytes,
			  &done);
	} else if (pmap->can.move && !span.protect) {
		mapped_move_in(pmap, span.mapped, from, span.bytes, &done);
	}
	if (done == span.bytes)
		return 0;

	int error = copy(pmap, span_part(span, done, span.bytes - done), parked, from + done);

	return error ? error : area_release(from + done, span.bytes - done);
}

int pmap_unpark(struct pmap *pmap, struct span span)
{
	return put(pmap, span, false, span.parked);
}

static int fill_small(struct pmap *pmap, struct span span, bool parked, const uint8_t *from)
{
	uint64_t began = span.bytes == CHUNK_BYTES ? thread_ns() : 0;
	int error = from ? copy(pmap, span, parked, from) : copy_zeros(pmap, span, parked);

	if (began)
		thrift_note_small(&pmap->thrift, thread_ns() - began);
	return error;
}

int pmap_fill(struct pmap *pmap, struct span span, bool parked, const uint8_t *from, bool anything)
{
	bool huge = span.bytes == CHUNK_BYTES && (parked || !span.protect) &&
		    spare_is_worth_taking(pmap);
	bool is_zero = false;
	uint8_t *frame = huge ? spare_take(pmap, &is_zero) : NULL;

	if (!frame)
		return fill_small(pmap, span, parked, from);
	if (from)
		memcpy(frame, from, CHUNK_BYTES);
	else if (!is_zero && !anything)
		memset(frame, 0, CHUNK_BYTES);
	return put(pmap, span, parked, frame);
}

static size_t run_length(const uint8_t *places, size_t page)
{
	size_t end = page + 1;

	while (end < CHUNK_PAGES && places[end] == places[page])
		end++;
	return end - page;
}

#define for_each_run(page, count, places)                                                      \
	for (size_t page = 0, count; page < CHUNK_PAGES && (count = run_length(places, page)); \
	     page += count)

static struct span pages_of(struct span span, size_t page, size_t count)
{
	return span_part(span, page * PAGE_BYTES, count * PAGE_BYTES);
}

static int map_piecemeal(struct pmap *pmap, struct span span, const uint8_t *places)
{
	int error = 0;

	for_each_run(page, count, places) {
		if (places[page] == PLACE_PARKED && !error)
			error = pmap_unpark(pmap, pages_of(span, page, count));
		else if (places[page] == PLACE_ABSENT && !error)
			error = pmap_fill(pmap, pages_of(span, page, count), false, NULL, false);
	}
	return error;
}

int pmap_join(struct pmap *pmap, struct span span, const uint8_t *given_places, bool anything)
{
	bool can_join = spare_is_worth_taking(pmap) &&
			mapped_piece(pmap, span.mapped, span.bytes) == span.bytes;
	uint8_t places[CHUNK_PAGES];
	bool is_zero = false;

	memcpy(places, given_places, sizeof(places));
	for_each_run(page, count, given_places) {
		if (!can_join || places[page] != PLACE_MAPPED)
			continue;

		int error = pmap_park(pmap, pages_of(span, page, count));

		if (error && !is_refusal(error))
			return error;
		can_join = !error;
		memset(places + page, error ? PLACE_MAPPED : PLACE_PARKED, count);
	}

	uint8_t *frame = can_join ? spare_take(pmap, &is_zero) : NULL;

	if (!frame)
		return map_piecemeal(pmap, span, places);
	for_each_run(page, count, places) {
		size_t offset = page * PAGE_BYTES;

		if (places[page] == PLACE_PARKED)
			memcpy(frame + offset, span.parked + offset, count * PAGE_BYTES);
		else if (!is_zero && !anything)
			memset(frame + offset, 0, count * PAGE_BYTES);
	}
	area_release(span.parked, CHUNK_BYTES);
	return put(pmap, span, false, frame);
}

int pmap_drop(struct pmap *pmap, struct span span, bool parked)
{
	if (!parked)
		return mapped_advise(pmap, span.mapped, span.bytes, MADV_DONTNEED);
	if (span.bytes == CHUNK_BYTES || pmap->drops_singly)
		return area_release(span.parked, span.bytes);
	pmap->drops[pmap->drop_count++] = (struct iovec){ span.parked, span.bytes };
	return pmap->drop_count == DROPS_MAX ? pmap_finish_drops(pmap) : 0;
}

/* Linux takes them in one call from 6.15 on. */
int pmap_finish_drops(struct pmap *pmap)
{
	size_t count = pmap->drop_count, bytes = 0;
	int error = 0;

	pmap->drop_count = 0;
	for (size_t i = 0; i < count; i++)
		bytes += pmap->drops[i].iov_len;
	if (count > 1) {
		if (syscall(SYS_process_madvise, PIDFD_SELF_THREAD, pmap->drops, count,
			    MADV_DONTNEED, 0) == (long)bytes)
			return 0;
		pmap->drops_singly = true;
	}
	for (size_t i = 0; i < count && !error; i++)
		error = area_release(pmap->drops[i].iov_base, pmap->drops[i].iov_len);
	return error;
}

/* Touching a file beyond its end raises SIGBUS too. */
static int cover_with_empty_file(struct pmap *pmap, uint8_t *page)
{
	int empty = memfd_create("pager-failed-page", MFD_CLOEXEC);
	int error = empty < 0 ? -errno : mapped_cover(pmap, page, empty);

	if (empty >= 0)
		close(empty);
	return error;
}

int pmap_break(struct pmap *pmap, uint8_t *page)
{
	int error = 0;

	if (pmap->can.poison)
		error = uffd_poison(pmap->uffd, (uintptr_t)page);
	else if (!page_is_present(page))
		error = cover_with_empty_file(pmap, page);
	/* If the page is not broken after all, its thread faults again. */
	uffd_wake(pmap->uffd, (uintptr_t)page, PAGE_BYTES);
	return error == -EEXIST || error == -ENOENT || error == -EAGAIN ? 0 : error;
}

/* In one step, so that a thread that keeps trying the page meets nothing in between. */
static int uncover(struct pmap *pmap, uint8_t *page)
{
	uint8_t *fresh = area_reserve(PAGE_BYTES);

	if (!fresh)
		return -ENOMEM;

	int error = area_manage(pmap, fresh, PAGE_BYTES);

	if (!error)
		error = mapped_replace(pmap, page, fresh);
	/* Or else the unmapping would be an event. */
	uffd_unregister(pmap->uffd, (uintptr_t)fresh, PAGE_BYTES);
	munmap(fresh, PAGE_BYTES);
	return error;
}

int pmap_mend(struct pmap *pmap, uint8_t *page, bool may_raise_event)
{
	if (pmap->can.poison || mapped_piece(pmap, page, PAGE_BYTES))
		return mapped_advise(pmap, page, PAGE_BYTES, MADV_DONTNEED);
	if (may_raise_event && !uncover(pmap, page))
		return 0;

	int error = area_clear(page, PAGE_BYTES);

	return error ? error : area_manage(pmap, page, PAGE_BYTES);
}
