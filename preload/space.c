/* SPDX-License-Identifier: MIT */
#include "preload/space.h"

#include "preload/limits.h"
#include "preload/linkage.h"
#include "preload/reveal.h"
#include "preload/traps/traps.h"
#include "proto/rundir.h"

#include <errno.h>
#include <linux/futex.h>
#include <signal.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#define ARENA_BYTES_LEAST ((size_t)16 << 20)
/* Left free above an executable for its break to grow into. */
#define BREAK_BYTES ((size_t)256 << 30)
#define PRESSURE_LASTS_NS NS_PER_S
#define CHANGES_PER_CALL 8

struct space space;

char daemons_dir[PATH_MAX];

/* Not a mutex: programs interpose those, and a forked child must unlock it. */
static _Atomic enum {
	UNLOCKED,
	LOCKED,
	CONTENDED
} lock;
static THREAD_LOCAL unsigned depth;
static THREAD_LOCAL struct {
	struct traps_pause pause;
	int error;
} before_lock;

void space_lock(void)
{
	if (depth) {
		depth++;
		return;
	}
	before_lock.pause = traps_pause();
	before_lock.error = errno;
	depth = 1;
	if (atomic_exchange(&lock, LOCKED) != UNLOCKED)
		while (atomic_exchange(&lock, CONTENDED) != UNLOCKED)
			syscall(SYS_futex, &lock, FUTEX_WAIT_PRIVATE, CONTENDED, NULL, NULL, 0);
}

void space_unlock(void)
{
	if (--depth)
		return;
	if (atomic_exchange(&lock, UNLOCKED) == CONTENDED)
		syscall(SYS_futex, &lock, FUTEX_WAKE_PRIVATE, 1, NULL, NULL, 0);
	errno = before_lock.error;
	traps_resume(before_lock.pause);
}

bool space_under_pressure(void)
{
	static _Atomic uint32_t seen;
	static _Atomic uint64_t until;
	uint32_t pressure = client_pressure(space.arena);

	if (pressure != seen) {
		seen = pressure;
		until = monotonic_ns() + PRESSURE_LASTS_NS;
	}
	return until && monotonic_ns() < until;
}

void space_setup(void)
{
	if (space.pid)
		return;
	space.pid = getpid();
	rundir_resolve(NULL, daemons_dir);
}

/*
 * Runtimes ask for low addresses: HotSpot from 2 GiB on, and Go from 768 GiB. So the arena covers
 * those, short of where an executable at a fixed address has its break.
 */
static uintptr_t arena_place(void)
{
	return (uintptr_t)sbrk(0) < ARENA_BYTES ? BREAK_BYTES : (uintptr_t)2 << 30;
}

bool space_would_cover(uintptr_t address)
{
	return address - arena_place() < ARENA_BYTES;
}

static int create_arena(pager_task *task, size_t bytes, struct region statics, pager_object **arena)
{
	size_t skipped = bytes_of(statics) + BREAK_BYTES;
	int error;

	if (statics.end && bytes == ARENA_BYTES && skipped < ARENA_BYTES / 2 &&
	    !client_create_at(task, statics.start, skipped, bytes, arena)) {
		space.floor = statics.start + skipped;
		return 0;
	}
	do {
		bytes = round_up(bytes, CHUNK_BYTES);
		error = client_create_at(task, arena_place(), 0, bytes, arena);
		bytes /= 2;
	} while ((error == -ENOMEM || error == -EFBIG) && bytes >= ARENA_BYTES_LEAST);
	space.floor = error ? 0 : (uintptr_t)pager_object_base(*arena);
	return error;
}

/* Returns why not, or NULL. */
static const char *open_arena(struct region statics)
{
	pager_task *task;
	pager_object *arena;

	if (native.has_valgrind)
		return "it runs under Valgrind";
	if (native.allocator == ALLOCATOR_BUILT_IN && !linkage_has_loader())
		return "it has a malloc of its own built in, which takes glibc 2.34 or later";

	bool was_alone = native_is_alone();
	size_t bytes = limits_make_room();
	int error = space_reserve();

	if (!error)
		error = client_connect_following(daemons_dir, &task);
	if (error)
		return pager_strerror(error);

	reveal_on_crash();

	const char *obstacle =
		client_handles_kernel_faults(task) ? NULL : traps_guard_buffers(was_alone);

	if (obstacle || (error = create_arena(task, bytes, statics, &arena))) {
		pager_disconnect(task);
		return obstacle ? obstacle : pager_strerror(error);
	}
	space.task = task;
	space.arena = arena;
	space.start = (uintptr_t)pager_object_base(arena);
	space.end = space.start + pager_object_size(arena);
	space.is_cramped = pager_object_size(arena) < ARENA_BYTES;
	/* What was never handed out stays accessible, so that a huge frame can overhang it. */
	space_set(space.floor, space.end, KIND_FREE | PROT_DATA);
	return NULL;
}

static void connect_once(struct region statics)
{
	static bool tried;

	space_setup();
	if (!tried && getpid() == space.pid) {
		tried = true;

		const char *reason = open_arena(statics);

		if (reason)
			say("its memory stays outside the budget: %s", reason);
	}
}

bool space_connect(void)
{
	connect_once((struct region){ 0 });
	return space.arena;
}

bool space_connect_around(struct region statics)
{
	connect_once(statics);
	return space.start == statics.start;
}

int space_reserve(void)
{
	return regions_reserve(&space.regions, CHANGES_PER_CALL);
}

static void count_piece(struct region piece, size_t sign)
{
	if (kind_of(piece) == KIND_SMALL)
		space.small_bytes += sign * bytes_of(piece);
	if (kind_of(piece) == KIND_MANAGED)
		space.managed_bytes += sign * bytes_of(piece);
	if (kind_of(piece) == KIND_MANAGED && (piece.state & PROT_WRITE))
		space.writable_bytes += sign * bytes_of(piece);
	if (piece.state & QUARANTINED)
		space.quarantined_bytes += sign * bytes_of(piece);
}

void space_set(uintptr_t start, uintptr_t end, unsigned state)
{
	for_each_piece(piece, start, end)
		count_piece(piece, SIZE_MAX);
	count_piece((struct region){ start, end, state }, 1);
	regions_set(&space.regions, start, end, state);
}

static int survey_piece(struct region piece)
{
	for (uintptr_t at = piece.start; at < piece.end;) {
		uintptr_t gone = at;
		size_t own = 0;

		while (at < piece.end &&
		       !(own = client_own_bytes(space.arena, (void *)at, piece.end - at)))
			at += PAGE_BYTES;
		if (at > gone && space_reserve())
			return -ENOMEM;
		if (at > gone)
			space_set(gone, at, KIND_FOREIGN);
		at += own;
	}
	return 0;
}

int space_survey(uintptr_t start, uintptr_t end)
{
	if (start >= end || !touches_arena(start, end - start))
		return space_reserve();
	client_await_changes(space.arena);
	for_each_piece(piece, start, end)
		if (is_paged(piece) && survey_piece(piece))
			return -ENOMEM;
	return space_reserve();
}

bool space_is_free(uintptr_t start, uintptr_t end)
{
	for_each_piece(piece, start, end)
		if (kind_of(piece) != KIND_FREE)
			return false;
	return start < end;
}

bool space_is_arena(uintptr_t start, uintptr_t end)
{
	for_each_piece(piece, start, end)
		if (!is_in_arena(piece))
			return false;
	return true;
}

static size_t resident_prefix(uintptr_t start, size_t bytes)
{
	unsigned char states[CHUNK_PAGES];
	size_t pages = 0;

	if (mincore((void *)start, bytes, states))
		return 0;
	while (pages < bytes / PAGE_BYTES && (states[pages] & 1))
		pages++;
	return pages * PAGE_BYTES;
}

uintptr_t space_skip_zeros(uintptr_t start, uintptr_t end)
{
	end = start + resident_prefix(start, min_u64(end - start, CHUNK_BYTES));
	while (start < end && page_is_zero((const uint8_t *)start))
		start += PAGE_BYTES;
	return start;
}

/* Clearing a resident page is far cheaper than dropping it and faulting it in again. */
int space_zero(uintptr_t start, uintptr_t end)
{
	for (bool intact = !space_under_pressure(); intact && start < end;) {
		size_t bytes = min_u64(end - start, CHUNK_BYTES);
		size_t resident = resident_prefix(start, bytes);

		memset((void *)start, 0, resident);
		start += resident;
		intact = resident == bytes;
	}
	return pager_discard(space.arena, (void *)start, end - start);
}
