/* SPDX-License-Identifier: MIT */
#include "preload/keep.h"

#include "preload/mapping.h"
#include "preload/traps/traps.h"

#include <dlfcn.h>
#include <sched.h>
#include <stdarg.h>
#include <stdio.h>
#include <threads.h>

/* No less than a stream with its lock, or the block of a thread's values for 32 keys. */
#define RECORD_BYTES 1024
#define KEYS_PER_BLOCK 32
/* A thread's control block names its blocks of values within this much. */
#define CONTROL_BLOCK_BYTES 1536

/* libc's walk over its list of streams. */
FILE *_IO_iter_begin(void);
FILE *_IO_iter_next(FILE *stream);

struct thread_start {
	void *(*body)(void *), *argument;
	uintptr_t stack_end;
};

static atomic_bool has_kept;

void keep_resident(const void *start, size_t bytes)
{
	uintptr_t first = round_down((uintptr_t)start, PAGE_BYTES);
	uintptr_t end = page_end(first, (uintptr_t)start - first + bytes);

	if (!touches_arena((uintptr_t)start, bytes))
		return;
	space_lock();
	has_kept = true;
	for_each_piece(piece, first, end)
		if (kind_of(piece) == KIND_MANAGED && !(piece.state & KEPT) && !space_reserve() &&
		    !client_keep(space.arena, (void *)piece.start, bytes_of(piece)))
			space_set(piece.start, piece.end, piece.state | KEPT);
	space_unlock();
}

void keep_no_longer(void *start, size_t bytes)
{
	if (!has_kept)
		return;
	space_lock();
	for_each_piece(piece, (uintptr_t)start, (uintptr_t)start + bytes) {
		if (!(piece.state & KEPT) || space_reserve())
			continue;
		if (!(piece.state & WIRED))
			pager_unwire(space.arena, (void *)piece.start, bytes_of(piece));
		space_set(piece.start, piece.end, piece.state & ~(unsigned)KEPT);
	}
	space_unlock();
}

static void keep_what_is_named(uintptr_t start, size_t bytes)
{
	for (size_t i = 0; i < bytes / sizeof(void *); i++)
		keep_resident(((void *const *)start)[i], RECORD_BYTES);
}

void keep_libc_records(void)
{
	if (native.allocator != ALLOCATOR_BUILT_IN)
		return;
	for (FILE *stream = _IO_iter_begin(); stream; stream = _IO_iter_next(stream))
		keep_resident(stream, RECORD_BYTES);
	for (size_t i = 0; i < native.libc.dlpi_phnum; i++) {
		const ElfW(Phdr) *segment = &native.libc.dlpi_phdr[i];

		if (segment->p_type == PT_LOAD && (segment->p_flags & PF_W))
			keep_what_is_named(round_down(native.libc.dlpi_addr + segment->p_vaddr,
						      sizeof(void *)),
					   segment->p_memsz);
	}
}

/* In a forked child libc clears the other threads' values, which beyond the first keys it has
 * allocated. */
int pthread_setspecific(pthread_key_t key, const void *value)
{
	static THREAD_LOCAL uint64_t blocks_kept;
	__typeof__(pthread_setspecific) *set = next()->pthread_setspecific;
	uint64_t block = UINT64_C(1) << key / KEYS_PER_BLOCK % 64;
	int error =
		(set ? set : (__typeof__(set))dlsym(RTLD_NEXT, "pthread_setspecific"))(key, value);

	if (key >= KEYS_PER_BLOCK && value && native.allocator == ALLOCATOR_BUILT_IN &&
	    !(blocks_kept & block)) {
		blocks_kept |= block;
		keep_what_is_named(pthread_self(), CONTROL_BLOCK_BYTES);
	}
	return error;
}

/* Linux marks a robust mutex when its owner dies, and hands over one that inherits priority. */
int pthread_mutex_init(pthread_mutex_t *mutex, const pthread_mutexattr_t *attributes)
{
	int robustness = PTHREAD_MUTEX_STALLED, protocol = PTHREAD_PRIO_NONE;

	if (attributes) {
		pthread_mutexattr_getrobust(attributes, &robustness);
		pthread_mutexattr_getprotocol(attributes, &protocol);
	}
	if (robustness == PTHREAD_MUTEX_ROBUST || protocol == PTHREAD_PRIO_INHERIT)
		keep_resident(mutex, sizeof(*mutex));
	return next()->pthread_mutex_init(mutex, attributes);
}

/* Above the first frame lie the word that wakes pthread_join, and the list of robust mutexes. */
static void *start_on_managed_stack(void *context)
{
	struct thread_start start = *(struct thread_start *)context;

	keep_resident(&start, start.stack_end - (uintptr_t)&start);
	next()->free(context);
	return start.body(start.argument);
}

/* Before glibc 2.34 it is in a library that may have been loaded since the start. */
static int create_thread(pthread_t *thread, const pthread_attr_t *attributes, void *(*body)(void *),
			 void *argument)
{
	__typeof__(pthread_create) *create = next()->pthread_create;

	if (!create)
		create = dlsym(RTLD_NEXT, "pthread_create");
	return create ? create(thread, attributes, body, argument) : EAGAIN;
}

int pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*body)(void *),
		   void *argument)
{
	void *stack = NULL;
	size_t bytes = 0;

	if (attributes)
		pthread_attr_getstack(attributes, &stack, &bytes);

	uintptr_t end = (uintptr_t)stack + bytes;

	traps_foresee_need();
	if (!touches_arena(end - 1, 1))
		return create_thread(thread, attributes, body, argument);

	struct thread_start *start = next()->malloc(sizeof(*start));

	if (!start)
		return EAGAIN;
	*start = (struct thread_start){ body, argument, end };

	int error = create_thread(thread, attributes, start_on_managed_stack, start);

	if (error)
		next()->free(start);
	return error;
}

__typeof__(pthread_create) __wrap_pthread_create;
int __wrap_pthread_create(pthread_t *thread, const pthread_attr_t *attributes,
			  void *(*body)(void *), void *argument)
{
	__typeof__(pthread_create) *create = next()->own_pthread_create;

	traps_foresee_need();
	return (create ? create : create_thread)(thread, attributes, body, argument);
}

/* libc does not make this go through pthread_create. */
int thrd_create(thrd_t *thread, thrd_start_t body, void *argument)
{
	__typeof__(thrd_create) *create = dlsym(RTLD_NEXT, "thrd_create");

	traps_foresee_need();
	return create ? create(thread, body, argument) : thrd_error;
}

int clone(int (*body)(void *), void *stack, int flags, void *argument, ...)
{
	va_list rest;

	va_start(rest, argument);

	pid_t *parent_tid = va_arg(rest, pid_t *);
	void *tls = va_arg(rest, void *);
	pid_t *child_tid = va_arg(rest, pid_t *);

	va_end(rest);
	if (flags & CLONE_CHILD_CLEARTID)
		keep_resident(child_tid, sizeof(*child_tid));
	return next()->clone(body, stack, flags, argument, parent_tid, tls, child_tid);
}
