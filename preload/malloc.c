/* SPDX-License-Identifier: MIT */
/*
 * malloc and its kin. A process starts on libc's own, and goes over to the
 * managed heap once it outgrows the allowance. An address tells whose block it is.
 */
#include "preload/heap.h"
#include "preload/space.h"

#include <errno.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>

#define CALLER ((uintptr_t)__builtin_return_address(0))
#define WEIGH_EVERY_BYTES ((size_t)512 << 10)
#define RECORD_BYTES_LEAST 128
#define RECORD_BYTES_MOST 4096

/*
 * In a forked child libc resets its streams, name services and threads before
 * any handler can map the arena, and the loader allocates for the agent before
 * the agent can serve a fault. So their records stay native.
 */
static inline bool is_libc_record(size_t bytes, uintptr_t caller)
{
	return caller - native.loader_start < native.loader_bytes ||
	       (caller - native.libc_start < native.libc_bytes && bytes >= RECORD_BYTES_LEAST &&
		bytes <= RECORD_BYTES_MOST);
}

static bool outgrows_allowance(size_t bytes)
{
	static THREAD_LOCAL size_t credit;
	static atomic_bool outgrown;

	if (bytes < credit) {
		credit -= bytes + 1;
		return false;
	}
	credit = WEIGH_EVERY_BYTES;
	if (!outgrown) {
		struct mallinfo2 held = mallinfo2();

		outgrown = bytes > NATIVE_ALLOWANCE ||
			   held.arena + held.hblkhd + bytes > NATIVE_ALLOWANCE;
	}
	return outgrown;
}

static bool starts_heap(size_t bytes, uintptr_t caller)
{
	next();
	if (native.allocator == ALLOCATOR_LIBRARY)
		return is_libc_record(bytes, caller) && heap_start();
	return native.allocator == ALLOCATOR_LIBC && !is_libc_record(bytes, caller) &&
	       outgrows_allowance(bytes) && heap_start();
}

static inline bool uses_heap(size_t bytes, uintptr_t caller)
{
	if (!atomic_load_explicit(&heap.ready, memory_order_acquire))
		return starts_heap(bytes, caller);
	return atomic_load_explicit(&heap.managed, memory_order_relaxed) !=
	       is_libc_record(bytes, caller);
}

/* What does not fit in an arena that a limit has made small may still fit outside it. */
static inline bool overflows(const void *memory)
{
	return !memory && space.is_cramped;
}

static inline void *allocate(size_t bytes, uintptr_t caller)
{
	void *memory;

	return uses_heap(bytes, caller) && !overflows(memory = heap_malloc(bytes))
		       ? memory
		       : native.next.malloc(bytes);
}

void *malloc(size_t bytes)
{
	return allocate(bytes, CALLER);
}

void free(void *memory)
{
	if (heap_owns(memory))
		heap_free(memory);
	else if (memory)
		next()->free(memory);
}

void *calloc(size_t count, size_t size)
{
	size_t bytes;

	if (__builtin_mul_overflow(count, size, &bytes)) {
		errno = ENOMEM;
		return NULL;
	}

	void *memory;

	return uses_heap(bytes, CALLER) && !overflows(memory = heap_calloc(bytes))
		       ? memory
		       : native.next.calloc(count, size);
}

size_t malloc_usable_size(void *memory)
{
	return heap_owns(memory) ? heap_malloc_usable_size(memory)
				 : next()->malloc_usable_size(memory);
}

void *realloc(void *memory, size_t bytes)
{
	if (!memory)
		return allocate(bytes, CALLER);

	bool was_ours = heap_owns(memory), is_ours = bytes ? uses_heap(bytes, CALLER) : was_ours;

	void *moved = NULL;

	if (!was_ours && !is_ours)
		return native.next.realloc(memory, bytes);
	if (is_ours)
		moved = was_ours ? heap_resize(memory, bytes) : heap_malloc(bytes);
	if (was_ours && is_ours && (!bytes || !overflows(moved)))
		return moved;
	if (!is_ours || overflows(moved))
		moved = native.next.malloc(bytes);
	if (moved) {
		memcpy(moved, memory, min_u64(bytes, malloc_usable_size(memory)));
		free(memory);
	}
	return moved;
}

void *memalign(size_t alignment, size_t bytes)
{
	if (alignment > SIZE_MAX / 2 + 1) {
		errno = EINVAL;
		return NULL;
	}

	/* libc rounds an odd alignment up, where jemalloc would refuse it. */
	size_t power = sizeof(void *);

	while (power < alignment)
		power *= 2;

	void *memory;

	if (!uses_heap(bytes, CALLER) || overflows(memory = heap_memalign(power, bytes)))
		memory = native.next.memalign(power, bytes);
	if (!memory)
		errno = ENOMEM;
	return memory;
}

void *aligned_alloc(size_t alignment, size_t bytes)
{
	return memalign(alignment, bytes);
}

int posix_memalign(void **result, size_t alignment, size_t bytes)
{
	if (alignment < sizeof(void *) || (alignment & (alignment - 1)))
		return EINVAL;

	void *memory = memalign(alignment, bytes);

	if (!memory)
		return ENOMEM;
	*result = memory;
	return 0;
}

void *valloc(size_t bytes)
{
	return memalign(PAGE_BYTES, bytes);
}

void *pvalloc(size_t bytes)
{
	return valloc(bytes > SIZE_MAX - PAGE_BYTES ? bytes : round_up(bytes, PAGE_BYTES));
}

static char *copy_text(const char *text, size_t length)
{
	next();

	char *copy = native.program_malloc(length + 1);

	if (copy) {
		memcpy(copy, text, length);
		copy[length] = '\0';
	}
	return copy;
}

/* These two are here only so that their strings are not taken for libc's records. */
char *strndup(const char *text, size_t most)
{
	return copy_text(text, strnlen(text, most));
}

char *strdup(const char *text)
{
	return copy_text(text, strlen(text));
}
