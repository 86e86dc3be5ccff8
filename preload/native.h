/* SPDX-License-Identifier: MIT */
/*
 * What lies behind the shim. The linker sends the shim's and libclient's own
 * calls of mmap, close and the like straight to Linux: see local.mk.
 */
#ifndef PRELOAD_NATIVE_H
#define PRELOAD_NATIVE_H

#include "common/base.h"

#include <link.h>
#include <pthread.h>
#include <spawn.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/types.h>

/* Any other model may allocate on a thread's first use. */
#define THREAD_LOCAL _Thread_local __attribute__((tls_model("initial-exec")))

#define SYSCALL_ARGUMENTS 6

/* The definitions that the program would have had without the shim. */
struct next {
	void *(*malloc)(size_t);
	void *(*calloc)(size_t, size_t);
	void *(*realloc)(void *, size_t);
	void *(*memalign)(size_t, size_t);
	void (*free)(void *);
	size_t (*malloc_usable_size)(void *);
	int (*getc)(FILE *), (*fgetc)(FILE *), (*getchar)(void);
	int (*putc)(int, FILE *), (*fputc)(int, FILE *), (*putchar)(int);
	int (*close)(int);
	ssize_t (*pread)(int, void *, size_t, off_t), (*pwrite)(int, const void *, size_t, off_t);
	pid_t (*fork)(void);
	pid_t (*_Fork)(void);
	int (*__register_atfork)(void (*)(void), void (*)(void), void (*)(void), void *);
	int (*pthread_create)(pthread_t *, const pthread_attr_t *, void *(*)(void *), void *);
	int (*pthread_mutex_init)(pthread_mutex_t *, const pthread_mutexattr_t *);
	int (*clone)(int (*)(void *), void *, int, void *, ...);
	int (*pthread_setspecific)(pthread_key_t, const void *);
	char *(*getenv)(const char *);
	int (*execve)(const char *, char *const[], char *const[]);
	int (*execvpe)(const char *, char *const[], char *const[]);
	__typeof__(posix_spawn) *posix_spawn, *posix_spawnp;
	long (*syscall)(long, ...);
	/* libc's, for the shim's own use. The second is NULL unless another comes between. */
	long (*own_syscall)(long, ...);
	__typeof__(pthread_create) *own_pthread_create;
};

enum allocator {
	ALLOCATOR_LIBC,
	ALLOCATOR_LIBRARY,  /* a shared library of the program's */
	ALLOCATOR_BUILT_IN, /* one that comes before the shim's: the executable's, or preloaded */
};

struct native {
	struct next next;
	enum allocator allocator;
	void *(*program_malloc)(size_t); /* the one that the program calls */
	struct dl_phdr_info libc, loader, shim;
	uintptr_t libc_start, libc_bytes, loader_start, loader_bytes, shim_start, shim_bytes;
	struct stat loader_file;
	const char *protobuf_path; /* of the one library that the shim needs beside libc's */
	bool has_valgrind; /* which runs one thread at a time, so the agent could serve no fault */
	atomic_bool ready;
};

extern struct native native;

void native_setup(void);

/* Other libraries' constructors call the shim before its own has run. */
static inline const struct next *next(void)
{
	if (!atomic_load_explicit(&native.ready, memory_order_acquire))
		native_setup();
	return &native.next;
}

/* Whether the process has one thread. */
bool native_is_alone(void);

/* One line on stderr, with no use of stdio's streams or of malloc. */
PRINTF_LIKE(1) void say(const char *format, ...);

#endif
