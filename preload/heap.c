/* SPDX-License-Identifier: MIT */
#include "preload/heap.h"

#include "preload/keep.h"
#include "preload/limits.h"
#include "preload/mapping.h"
#include "preload/relocated.h"

#include <jemalloc/jemalloc.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define ARENAS_MOST 8
#define POOL_BYTES ((size_t)256 << 20)
/* From this size on, a message to the kernel costs little beside the pages' own handling. */
#define LARGE_BYTES ((size_t)256 << 10)
#define GROWING_BLOCKS 251

/* What jemalloc offers and what it calls, under the names that jemalloc.syms gives. */
int heap_mallctl(const char *name, void *old, size_t *old_bytes, void *value, size_t bytes);
char *heap_getenv(const char *name);
int heap_atfork(void (*prepare)(void), void (*parent)(void), void (*child)(void));
void *heap_mmap(void *hint, size_t bytes, int prot, int flags, int fd, off_t offset);
int heap_munmap(void *start, size_t bytes);
int heap_madvise(void *start, size_t bytes, int advice);

struct heap heap;

static unsigned arena_count;

/* With no decay, jemalloc reports each extent as it falls free. MALLOC_CONF is not for this copy.
 */
char *heap_getenv(const char *name)
{
	static char options[160];

	(void)name;
	snprintf(options, sizeof(options),
		 "narenas:%u,dirty_decay_ms:%d,muzzy_decay_ms:0,oversize_threshold:0,retain:true,"
		 "dss:disabled,trust_madvise:true",
		 arena_count, heap.managed ? 0 : -1);
	return options;
}

int heap_atfork(void (*prepare)(void), void (*parent)(void), void (*child)(void))
{
	heap.parent = parent;
	heap.child = child;
	heap.prepare = prepare;
	return 0;
}

static void *obtain(size_t bytes, size_t alignment)
{
	static size_t pool_used;
	long start = -ENOMEM;

	alignment = max_u64(alignment, bytes % CHUNK_BYTES ? PAGE_BYTES : CHUNK_BYTES);
	space_lock();
	if (heap.managed) {
		start = mapping_allocate(bytes, alignment, PROT_DATA);
	} else if (bytes + alignment <= POOL_BYTES - pool_used) {
		start = (long)round_up(heap.start + pool_used, alignment);
		pool_used = (uintptr_t)start + bytes - heap.start;
	}
	space_unlock();
	return start < 0 ? NULL : (void *)start;
}

void *heap_mmap(void *hint, size_t bytes, int prot, int flags, int fd, off_t offset)
{
	(void)prot, (void)flags, (void)fd, (void)offset;

	void *start = hint ? NULL : obtain(bytes, PAGE_BYTES);

	return start ? start : MAP_FAILED;
}

/* jemalloc retains what it maps, but for a probe and some trimmings, which it never touched. */
int heap_munmap(void *start, size_t bytes)
{
	(void)start, (void)bytes;
	return 0;
}

int heap_madvise(void *start, size_t bytes, int advice)
{
	(void)start, (void)bytes, (void)advice;
	return -1;
}

/* The extent hooks. Each returns false for success. */

static void *allocate_extent(extent_hooks_t *hooks, void *place, size_t bytes, size_t alignment,
			     bool *zero, bool *committed, unsigned arena)
{
	(void)hooks, (void)arena;
	*zero = *committed = true;
	return place ? NULL : obtain(bytes, alignment);
}

/* This leaves old bytes in place, so jemalloc is never asked for zeros: see heap_calloc. */
static bool commit_extent(extent_hooks_t *hooks, void *start, size_t size, size_t offset,
			  size_t bytes, unsigned arena)
{
	(void)hooks, (void)size, (void)arena;
	return pager_mark_needed(space.arena, (char *)start + offset, bytes) < 0;
}

static bool decommit_extent(extent_hooks_t *hooks, void *extent, size_t size, size_t offset,
			    size_t bytes, unsigned arena)
{
	char *start = (char *)extent + offset;

	(void)hooks, (void)size, (void)arena;
	keep_no_longer(start, bytes);
	/* A mark may be taken back before the kernel sees it, and the garbage then read in. */
	if (bytes >= LARGE_BYTES && space_under_pressure()) {
		space_lock();
		pager_discard(space.arena, start, bytes);
		space_unlock();
	}
	return pager_mark_discardable(space.arena, start, bytes);
}

static bool split_extent(extent_hooks_t *hooks, void *start, size_t size, size_t first,
			 size_t second, bool committed, unsigned arena)
{
	(void)hooks, (void)start, (void)size, (void)first, (void)second, (void)committed,
		(void)arena;
	relocated_spill();
	return false;
}

static bool merge_extents(extent_hooks_t *hooks, void *first, size_t first_size, void *second,
			  size_t second_size, bool committed, unsigned arena)
{
	(void)hooks, (void)first, (void)first_size, (void)second, (void)second_size;
	(void)committed, (void)arena;
	return false;
}

static bool install_hooks(void)
{
	static extent_hooks_t table = { .alloc = allocate_extent,
					.commit = commit_extent,
					.decommit = decommit_extent,
					.split = split_extent,
					.merge = merge_extents };
	extent_hooks_t *hooks = &table;
	char name[40];

	for (unsigned i = 0; i < arena_count; i++) {
		snprintf(name, sizeof(name), "arena.%u.extent_hooks", i);
		if (heap_mallctl(name, NULL, NULL, &hooks, sizeof(hooks)))
			return false;
	}
	return true;
}

static bool start_in_arena(void)
{
	heap.managed = true;
	heap.start = space.floor;
	heap.bytes = space.end - space.floor;
	arena_count = (unsigned)min_u64(2 * (uint64_t)sysconf(_SC_NPROCESSORS_ONLN), ARENAS_MOST);
	return install_hooks();
}

static bool start_in_pool(void)
{
	void *pool = mmap(NULL, POOL_BYTES, PROT_DATA, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE,
			  -1, 0);

	if (pool == MAP_FAILED)
		return false;
	heap.start = (uintptr_t)pool;
	heap.bytes = POOL_BYTES;
	arena_count = 1;
	heap_free(heap_malloc(1));
	return true;
}

bool heap_start(void)
{
	static bool tried;

	if (heap.ready)
		return true;
	space_lock();
	if (!tried && (native.allocator != ALLOCATOR_LIBC || space_connect())) {
		tried = true;
		heap.ready =
			native.allocator == ALLOCATOR_LIBC ? start_in_arena() : start_in_pool();
	}
	space_unlock();
	return heap.ready;
}

/* A large block may be meant to stay sparse, so its whole pages are not touched. */
static bool clear_sparsely(char *memory, size_t bytes)
{
	uintptr_t start = (uintptr_t)memory, end = start + bytes;
	uintptr_t first = round_up(start, PAGE_BYTES), last = round_down(end, PAGE_BYTES);

	space_lock();

	int error = space_zero(first, last);

	space_unlock();
	memset(memory, 0, first - start);
	memset((void *)last, 0, end - last);
	return !error;
}

void *heap_calloc(size_t bytes)
{
	char *memory = heap_malloc(bytes);

	if (memory && !(bytes >= LARGE_BYTES && heap.managed && clear_sparsely(memory, bytes)))
		memset(memory, 0, bytes);
	return memory;
}

static size_t block_hash(const void *memory)
{
	return (uintptr_t)memory / PAGE_BYTES % GROWING_BLOCKS;
}

/*
 * libc moves a large block's pages, where jemalloc must copy them, and programs that grow one in
 * small steps count on that. What is noted here is only a hint, so blocks may share an entry.
 */
void *heap_resize(void *memory, size_t bytes)
{
	static _Atomic size_t asked[GROWING_BLOCKS];

	if (bytes < LARGE_BYTES || bytes > ARENA_BYTES || !heap.managed)
		return heap_realloc(memory, bytes);

	size_t usable = heap_malloc_usable_size(memory);
	size_t before = atomic_exchange(&asked[block_hash(memory)], 0);
	bool is_growing = before && before <= usable && before <= bytes && bytes > usable / 3;
	void *moved = NULL;

	if (is_growing && bytes <= usable)
		moved = memory;
	else if (is_growing && limits_are_absent())
		moved = heap_realloc(memory, 2 * bytes);
	if (!moved)
		moved = heap_realloc(memory, bytes);
	if (moved && (is_growing || bytes > usable))
		asked[block_hash(moved)] = bytes;
	return moved;
}
