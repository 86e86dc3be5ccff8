/* SPDX-License-Identifier: MIT */
/* The agent's dealings with the program's side of a mapping. Rule A3. */
#include "common/base.h"
#include "common/invariant.h"
#include "libclient/pmap.h"

#include <errno.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#define YIELDS_MOST 200
#define NAP_US 50
/* With no events to wait for, EAGAIN only means that a page was busy. */
#define UNWATCHED_ATTEMPTS 100

/* A range that is worked through in steps, each inside the gate. */
struct walk {
	uint8_t *mapped, *other;
	size_t bytes, done;
	size_t piece; /* for the steps that only look */
	bool protect;
	unsigned skipped_changes;
};

/* -EAGAIN: there is more to do, or an event must be read first. */
typedef int step(struct pmap *pmap, struct walk *walk);

static uintptr_t position(const struct walk *walk)
{
	return (uintptr_t)walk->mapped + walk->done;
}

static size_t left(const struct walk *walk)
{
	return walk->bytes - walk->done;
}

static int advance(struct walk *walk, size_t bytes, int error)
{
	INVARIANT(bytes <= left(walk) && bytes % PAGE_BYTES == 0);
	walk->done += bytes;
	return !error && left(walk) ? -EAGAIN : error;
}

void give_way(unsigned attempts)
{
	if (attempts < YIELDS_MOST)
		sched_yield();
	else
		usleep(NAP_US);
}

/* Rule A10. Linux says EAGAIN until all of a call's events have been read, and so listed. */
static int measure_moves(const struct pmap *pmap)
{
	for (struct change *move; (move = gate_unmeasured_move(pmap->gate));) {
		if (uffd_check(pmap->uffd, move->to, PAGE_BYTES) == -EAGAIN)
			return -EAGAIN;

		uint64_t end = gate_end_if_shrunk(pmap->gate, move);

		if (end != move->end && uffd_check(pmap->uffd, move->to, move->end - move->start))
			move->end = end;
		move->is_measured = true;
	}
	return 0;
}

static int in_gate(struct pmap *pmap, step *take_step, struct walk *walk)
{
	struct gate *gate = pmap->gate;
	int error = -EAGAIN;

	for (unsigned attempts = 0; error == -EAGAIN; attempts++) {
		size_t before = walk->done;

		if (!gate && attempts > UNWATCHED_ATTEMPTS)
			break;
		if (!gate || gate_enter(gate)) {
			error = gate ? measure_moves(pmap) : 0;
			error = error ? error : take_step(pmap, walk);
			if (gate)
				gate_leave(gate);
		}
		if (walk->done != before)
			attempts = 0;
		pmap->awaits_kernel = error == -EAGAIN && walk->done == before;
		if (pmap->awaits_kernel)
			give_way(attempts);
	}
	pmap->awaits_kernel = false;
	return error;
}

static uintptr_t follow(const struct pmap *pmap, uintptr_t start, size_t *bytes)
{
	return pmap->gate ? gate_follow(pmap->gate, start, bytes) : start;
}

static bool is_unchanged(const struct pmap *pmap, const struct walk *walk)
{
	size_t bytes = left(walk);

	return follow(pmap, position(walk), &bytes) == position(walk) && bytes == left(walk);
}

/* Cuts *bytes to one piece of ours, or to 0. */
static int find_piece(const struct pmap *pmap, uintptr_t start, size_t *bytes)
{
	int error = uffd_check(pmap->uffd, start, *bytes);
	size_t inside = 0, beyond = *bytes;

	if (error != -ENOENT)
		return error;
	/* The first page first, as what is not ours can only be passed a page at a time. */
	for (size_t tried = PAGE_BYTES; beyond - inside > PAGE_BYTES;
	     tried = round_down((inside + beyond) / 2, PAGE_BYTES)) {
		error = uffd_check(pmap->uffd, start, tried);
		if (error == -EAGAIN)
			return error;
		*(error ? &beyond : &inside) = tried;
	}
	*bytes = inside;
	return 0;
}

size_t mapped_piece(struct pmap *pmap, const uint8_t *start, size_t bytes)
{
	for (unsigned attempts = 0; find_piece(pmap, (uintptr_t)start, &bytes); attempts++)
		give_way(attempts);
	return bytes;
}

/* Pages that were being parked by copying have taken their lazy free with them (rule A1). */
static int keep_moved_pages(struct pmap *pmap, uintptr_t start, size_t bytes)
{
	for (uintptr_t page = start; page < start + bytes; page += PAGE_BYTES) {
		if (!page_is_present((uint8_t *)page))
			continue;
		if (uffd_protect(pmap->uffd, page, PAGE_BYTES, false) == -EAGAIN)
			return -EAGAIN;
		if (!area_keep((uint8_t *)page))
			return -EIO;
	}
	return 0;
}

static int copy_in(struct pmap *pmap, struct walk *walk)
{
	size_t bytes = left(walk), done;
	uintptr_t to = follow(pmap, position(walk), &bytes);
	int error = to && to != position(walk) ? keep_moved_pages(pmap, to, bytes) : 0;

	if (error)
		return error;
	done = bytes;
	if (to)
		error = uffd_fill(pmap->uffd, to, walk->other + walk->done, bytes, walk->protect,
				  &done);
	if (to != position(walk))
		uffd_wake(pmap->uffd, position(walk), bytes);
	return advance(walk, done, error);
}

int mapped_copy_in(struct pmap *pmap, uint8_t *to, const uint8_t *from, size_t bytes, bool protect)
{
	struct walk walk = { to, (uint8_t *)from, bytes, .protect = protect };

	return in_gate(pmap, copy_in, &walk);
}

/* MOVE has been seen to move a page and not count it. */
static bool has_moved_uncounted(const uint8_t *to, const uint8_t *from, int error)
{
	return (error == -EEXIST || error == -ENOENT) && page_is_present(to) &&
	       !page_is_present(from);
}

static int move_in(struct pmap *pmap, struct walk *walk)
{
	uint8_t *to = walk->mapped + walk->done, *from = walk->other + walk->done;
	size_t moved;

	if (!is_unchanged(pmap, walk))
		return -EINVAL;

	int error = uffd_move(pmap->uffd, (uintptr_t)to, (uintptr_t)from, left(walk), &moved);

	if (!moved && has_moved_uncounted(to, from, error)) {
		uffd_wake(pmap->uffd, (uintptr_t)to, PAGE_BYTES);
		moved = PAGE_BYTES;
	}
	return advance(walk, moved, moved ? 0 : error);
}

int mapped_move_in(struct pmap *pmap, uint8_t *to, uint8_t *from, size_t bytes, size_t *done)
{
	struct walk walk = { to, from, .bytes = bytes };
	int error = 0;

	/* The chunk is empty, but a page table left there would split a huge frame. */
	if (bytes == CHUNK_BYTES && !page_tables_linger)
		error = mapped_advise(pmap, to, bytes, MADV_DONTNEED);
	if (!error)
		error = in_gate(pmap, move_in, &walk);
	*done = walk.done;
	return error;
}

/* MOVE takes pages from any mapping, ours or not. */
static int check_takeable(const struct pmap *pmap, const struct walk *walk)
{
	int error = pmap->gate ? uffd_check(pmap->uffd, position(walk), left(walk)) : 0;

	if (error)
		return error == -ENOENT ? -ESTALE : error;
	return is_unchanged(pmap, walk) ? 0 : -EBUSY;
}

static int move_out(struct pmap *pmap, struct walk *walk)
{
	uint8_t *to = walk->other + walk->done, *from = walk->mapped + walk->done;
	int error = check_takeable(pmap, walk);
	size_t moved;

	if (error)
		return error;
	error = uffd_move(pmap->quiet_uffd, (uintptr_t)to, (uintptr_t)from, left(walk), &moved);
	/* A9: an onlooker's page is in the way. Only a store finds ours if that is in swap. */
	if (!moved && error == -EEXIST && (page_is_present(from) || area_write_nothing(from)))
		return area_release(to, left(walk)) ? error : -EAGAIN;
	if (!moved && has_moved_uncounted(to, from, error))
		moved = PAGE_BYTES;
	return advance(walk, moved, moved ? 0 : error);
}

int mapped_move_out(struct pmap *pmap, uint8_t *to, uint8_t *from, size_t bytes, size_t *done)
{
	struct walk walk = { from, to, .bytes = bytes };

	if (bytes == CHUNK_BYTES)
		area_release(to, bytes);

	int error = in_gate(pmap, move_out, &walk);

	*done = walk.done;
	return error;
}

static int freeze(struct pmap *pmap, struct walk *walk)
{
	int error = check_takeable(pmap, walk);

	if (!error)
		error = uffd_protect(pmap->uffd, position(walk), left(walk), true);
	return error == -ENOENT && uffd_check(pmap->uffd, position(walk), left(walk)) ? -ESTALE
										      : error;
}

int mapped_freeze(struct pmap *pmap, uint8_t *start, size_t bytes)
{
	return in_gate(pmap, freeze, &(struct walk){ start, .bytes = bytes });
}

static int look_for_changes(struct pmap *pmap, struct walk *walk)
{
	if (uffd_check(pmap->uffd, position(walk), PAGE_BYTES) == -EAGAIN)
		return -EAGAIN;
	return is_unchanged(pmap, walk) ? 0 : -EBUSY;
}

bool mapped_has_changed(struct pmap *pmap, uint8_t *start, size_t bytes)
{
	return pmap->gate &&
	       in_gate(pmap, look_for_changes, &(struct walk){ start, .bytes = bytes });
}

/* Goes on to the next piece that is ours. At the end of the range, walk->piece is 0. */
static int seek_piece(struct pmap *pmap, struct walk *walk)
{
	size_t bytes = left(walk);

	walk->piece = 0;
	if (pmap->gate && gate_is_target(pmap->gate, walk->skipped_changes, position(walk), &bytes))
		return advance(walk, bytes, 0);

	int error = find_piece(pmap, position(walk), &bytes);

	if (error || !bytes)
		return error ? error : advance(walk, PAGE_BYTES, 0);
	walk->piece = bytes;
	return 0;
}

static int protect(struct pmap *pmap, struct walk *walk)
{
	int error = seek_piece(pmap, walk);

	if (!walk->piece)
		return error;
	error = uffd_protect(pmap->uffd, position(walk), walk->piece, walk->protect);
	/* An mprotect may have cut the piece meanwhile. */
	if (error == -ENOENT && uffd_check(pmap->uffd, position(walk), walk->piece))
		return -EAGAIN;
	return advance(walk, error ? 0 : walk->piece, error);
}

int mapped_protect(struct pmap *pmap, uint8_t *start, size_t bytes, bool on)
{
	return in_gate(pmap, protect, &(struct walk){ start, .bytes = bytes, .protect = on });
}

static int announce(struct pmap *pmap, struct walk *walk, enum change_kind kind)
{
	int error = seek_piece(pmap, walk);

	if (pmap->gate)
		gate_expect(pmap->gate, kind, position(walk), walk->piece);
	return error;
}

static int announce_removal(struct pmap *pmap, struct walk *walk)
{
	return announce(pmap, walk, CHANGE_REMOVE);
}

static int announce_unmapping(struct pmap *pmap, struct walk *walk)
{
	return announce(pmap, walk, CHANGE_UNMAP);
}

static int announce_move(struct pmap *pmap, struct walk *walk)
{
	return announce(pmap, walk, CHANGE_MOVE);
}

typedef int range_call(uint8_t *start, size_t bytes, intptr_t argument);

/* Such a call has an event like the program's, so it waits outside the gate: rule A8. */
static int call_on_pieces(struct pmap *pmap, struct walk walk, step *announce_call,
			  range_call *call, intptr_t argument)
{
	int error = 0;

	while (left(&walk) && !error && !(error = in_gate(pmap, announce_call, &walk)) &&
	       walk.piece) {
		pmap->awaits_kernel = true;
		error = call(walk.mapped + walk.done, walk.piece, argument);
		pmap->awaits_kernel = false;
		walk.done += walk.piece;
		if (pmap->gate)
			gate_call_is_over(pmap->gate);
	}
	return error;
}

static int advise(uint8_t *start, size_t bytes, intptr_t advice)
{
	/* ENOMEM: the program has just unmapped some of it. */
	return madvise(start, bytes, (int)advice) && errno != ENOMEM ? -errno : 0;
}

static int unlock_and_advise(uint8_t *start, size_t bytes, intptr_t advice)
{
	syscall(SYS_munlock, start, bytes);
	return advise(start, bytes, advice);
}

int mapped_advise(struct pmap *pmap, uint8_t *start, size_t bytes, int advice)
{
	struct walk walk = { start, .bytes = bytes };
	int error = call_on_pieces(pmap, walk, announce_removal, advise, advice);

	/* It stops at a locked page, and park.c locks some. A second call has events of its own. */
	if (error == -EINVAL)
		error = call_on_pieces(pmap, walk, announce_removal, unlock_and_advise, advice);
	return error;
}

static int cover(uint8_t *start, size_t bytes, intptr_t file)
{
	void *got =
		mmap(start, bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, (int)file, 0);

	return got == MAP_FAILED ? -errno : 0;
}

int mapped_cover(struct pmap *pmap, uint8_t *page, int file)
{
	return call_on_pieces(pmap, (struct walk){ page, .bytes = PAGE_BYTES }, announce_unmapping,
			      cover, file);
}

static int remap(uint8_t *start, size_t bytes, intptr_t to)
{
	int flags = MREMAP_MAYMOVE | MREMAP_FIXED | MREMAP_DONTUNMAP;

	return mremap(start, bytes, bytes, flags, (void *)to) == MAP_FAILED ? -errno : 0;
}

int mapped_replace(struct pmap *pmap, uint8_t *page, uint8_t *fresh)
{
	return call_on_pieces(pmap, (struct walk){ fresh, .bytes = PAGE_BYTES }, announce_move,
			      remap, (intptr_t)page);
}

static int look_at_first_move(struct pmap *pmap, struct walk *walk)
{
	const struct change *move = &pmap->gate->changes[pmap->gate->first % GATE_CHANGES_MAX];

	if (move->to == position(walk))
		walk->bytes = move->end - move->start;
	return 0;
}

size_t mapped_bytes_moved(struct pmap *pmap, uint8_t *to, size_t told)
{
	struct walk walk = { to, .bytes = told };

	if (pmap->gate)
		in_gate(pmap, look_at_first_move, &walk);
	return walk.bytes;
}

static int disown(struct pmap *pmap, struct walk *walk)
{
	int error = seek_piece(pmap, walk);
	uint8_t *start = walk->mapped + walk->done;

	if (!walk->piece)
		return error;
	madvise(start, walk->piece, MADV_DOFORK);
	madvise(start, walk->piece, MADV_DODUMP);
	uffd_unregister(pmap->uffd, position(walk), walk->piece);
	return advance(walk, walk->piece, 0);
}

int mapped_disown(struct pmap *pmap, uint8_t *start, size_t bytes)
{
	return in_gate(pmap, disown, &(struct walk){ start, .bytes = bytes, .skipped_changes = 1 });
}
