/* SPDX-License-Identifier: MIT */
/*
 * The shim's private copy of jemalloc. As a rule it lives in the arena and
 * serves the program. When the program brings its own allocator, which then
 * gets managed memory from mmap, this one is native and serves libc.
 */
#ifndef PRELOAD_HEAP_H
#define PRELOAD_HEAP_H

#include "preload/native.h"

/* The names are given by jemalloc.syms. */
void *heap_malloc(size_t bytes);
void *heap_realloc(void *memory, size_t bytes);
void *heap_memalign(size_t alignment, size_t bytes);
void heap_free(void *memory);
size_t heap_malloc_usable_size(void *memory);

void *heap_calloc(size_t bytes);
/* As heap_realloc, but a large block that keeps growing is given room to. */
void *heap_resize(void *memory, size_t bytes);

struct heap {
	_Atomic uintptr_t start;
	_Atomic size_t bytes;
	atomic_bool ready, managed;
	/* jemalloc's fork handlers, or NULL. */
	void (*prepare)(void), (*parent)(void), (*child)(void);
};

extern struct heap heap;

static inline bool heap_owns(const void *memory)
{
	size_t bytes = atomic_load_explicit(&heap.bytes, memory_order_acquire);

	return (uintptr_t)memory - atomic_load_explicit(&heap.start, memory_order_relaxed) < bytes;
}

/* Whether the heap can be used. The first call sets it up. */
bool heap_start(void);

#endif
