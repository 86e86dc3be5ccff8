/* SPDX-License-Identifier: MIT */
/*
 * The process's address space as the shim sees it. All that is managed lies in
 * the arena: one large, sparse memory object, made when it is first needed.
 */
#ifndef PRELOAD_SPACE_H
#define PRELOAD_SPACE_H

#include "libclient/private.h"
#include "preload/native.h"
#include "preload/regions.h"
#include "proto/protocol.h"

#include <string.h>
#include <sys/mman.h>

/*
 * What a process may keep native, in mappings and again in malloc. Below it
 * there is no connection, and a fork costs nothing.
 */
#define NATIVE_ALLOWANCE ((size_t)3 << 20)

#define ARENA_BYTES ((size_t)2 << 40)

#define EXIT_NO_MEMORY 127

#define PROT_DATA (PROT_READ | PROT_WRITE)

/*
 * A region's state: its protection, one kind, flags, and a protection key. The program can change
 * protections without libc, so nothing may be skipped on the strength of the one noted here.
 */
enum {
	PROT_BITS = PROT_READ | PROT_WRITE | PROT_EXEC,

	KIND_NATIVE = 0x00,  /* outside the arena, and Linux's business */
	KIND_SMALL = 0x10,   /* outside the arena, and counted against the allowance */
	KIND_FREE = 0x20,    /* unmapped, as the program sees it; all zeros unless QUARANTINED */
	KIND_MANAGED = 0x30, /* under the pager */
	KIND_FOREIGN =
		0x40, /* a native mapping, or a hole, that the program put inside the arena */
	KIND_BITS = 0x70,

	KEPT = 0x100, /* wired for as long as it is allocated: see keep.c */
	ADVISED = 0x200,
	WIRED = 0x400,
	DONT_FORK = 0x800,
	WIPE_ON_FORK = 0x1000,
	UNOPENED = 0x2000,    /* reserved, and not made accessible since as far as libc knows */
	QUARANTINED = 0x4000, /* free, but its old pages are yet to be discarded */
	RELOCATED = 0x8000,   /* native, and as the loader left it: see relocated.c */

	KEY_SHIFT = 16,
	KEY_BITS = 0xff << KEY_SHIFT,
};

struct space {
	struct regions regions;
	size_t small_bytes, managed_bytes, writable_bytes; /* the last is of the managed */
	size_t quarantined_bytes;
	pager_task *_Atomic task;
	pager_object *_Atomic arena;
	_Atomic uintptr_t start, end; /* of the arena */
	uintptr_t floor;	      /* below it only static data is the arena's */
	bool is_cramped;	      /* a limit that could not be lifted has made it small */
	pid_t pid;		      /* a vfork child shares all this, under another pid */
};

extern struct space space;
extern char daemons_dir[];

static inline unsigned kind_of(struct region region)
{
	return region.state & KIND_BITS;
}

static inline int prot_of(struct region region)
{
	return (int)(region.state & PROT_BITS);
}

static inline int key_of(struct region region)
{
	return (int)((region.state & KEY_BITS) >> KEY_SHIFT);
}

static inline size_t bytes_of(struct region region)
{
	return region.end - region.start;
}

static inline bool is_in_arena(struct region region)
{
	return kind_of(region) >= KIND_FREE;
}

static inline bool is_paged(struct region region)
{
	return kind_of(region) == KIND_FREE || kind_of(region) == KIND_MANAGED;
}

static inline bool is_clean(struct region region)
{
	return kind_of(region) == KIND_FREE && !(region.state & QUARANTINED);
}

static inline bool page_is_zero(const uint8_t *page)
{
	return !page[0] && !memcmp(page, page + 1, PAGE_BYTES - 1);
}

/* Needs no lock. */
static inline bool touches_arena(uintptr_t start, size_t bytes)
{
	return start < space.end && (start >= space.start || bytes > space.start - start);
}

/* The body may change the state of the piece. */
#define for_each_piece(piece, from, to)                                                         \
	for (struct region piece = regions_piece(&space.regions, from, to); piece.start < (to); \
	     piece = regions_piece(&space.regions, piece.end, to))

/*
 * The lock nests, and keeps errno. Its holder takes no signal, so that neither
 * a handler nor a collector that stops the world can find it taken for good.
 */
void space_lock(void);
void space_unlock(void);

/* Whether the pager has lately had to evict needed pages. Needs no lock. */
bool space_under_pressure(void);

/* The rest need the lock. */

/* Notes the daemons' folder and the pid. */
void space_setup(void);

/* Whether there is an arena. The first call makes it, or says why it cannot. */
bool space_connect(void);
/* The same, with an arena that begins at this static data. False if it does not. */
bool space_connect_around(struct region statics);
/* Whether the arena would cover the address, if it were made now. */
bool space_would_cover(uintptr_t address);

/* Makes room for the changes that one call can make to the regions. */
int space_reserve(void);

/* The same, after noting what the program has unmapped or replaced in a range without libc. */
int space_survey(uintptr_t start, uintptr_t end);
void space_set(uintptr_t start, uintptr_t end, unsigned state);

bool space_is_free(uintptr_t start, uintptr_t end);
bool space_is_arena(uintptr_t start, uintptr_t end);

/* Where the resident zeros at the start of a readable range end. It looks at one chunk at most. */
uintptr_t space_skip_zeros(uintptr_t start, uintptr_t end);

/* Makes part of a block from malloc read as zeros, in the cheapest way. */
int space_zero(uintptr_t start, uintptr_t end);

#endif
