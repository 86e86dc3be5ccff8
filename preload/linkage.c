/* SPDX-License-Identifier: MIT */
#include "preload/linkage.h"

#include "preload/heap.h"
#include "preload/loaded.h"
#include "preload/space.h"

#include <dlfcn.h>
#include <gnu/libc-version.h>
#include <malloc.h>
#include <stdlib.h>
#include <unistd.h>

#define OWN(name)                        \
	{                                \
#name, (uintptr_t)(name) \
	}

struct binding {
	const char *name;
	uintptr_t function;
};

static void *(*program_realloc)(void *, size_t);
static void (*program_free)(void *);
static bool has_loader;

/*
 * A library that is opened with RTLD_DEEPBIND looks in libc first, whose free cannot take the
 * managed heap's blocks. So libc's own symbols are made to lead here.
 */
static void redirect_libc(void)
{
	const struct binding own[] = { OWN(malloc),	    OWN(calloc),
				       OWN(realloc),	    OWN(free),
				       OWN(memalign),	    OWN(aligned_alloc),
				       OWN(posix_memalign), OWN(malloc_usable_size) };
	const struct dl_phdr_info *libc = &native.libc;
	const ElfW(Phdr) *first = loaded_segment(libc, PT_LOAD);

	if (!first || loaded_table(libc, DT_STRTAB) - libc->dlpi_addr >= first->p_memsz ||
	    !loaded_protect(libc, first, PROT_DATA))
		return;
	for (size_t i = 0; i < ARRAY_SIZE(own); i++) {
		ElfW(Sym) *symbol = loaded_symbol(libc, own[i].name);

		if (symbol)
			symbol->st_value = own[i].function - libc->dlpi_addr;
	}
	loaded_protect(libc, first, PROT_READ);
}

static void *loader_malloc(size_t bytes)
{
	return heap_start() ? heap_malloc(bytes) : NULL;
}

static void *loader_calloc(size_t count, size_t size)
{
	size_t bytes;

	return !__builtin_mul_overflow(count, size, &bytes) && heap_start() ? heap_calloc(bytes)
									    : NULL;
}

static void *loader_realloc(void *memory, size_t bytes)
{
	if (!memory)
		return loader_malloc(bytes);
	return heap_owns(memory) ? heap_realloc(memory, bytes) : program_realloc(memory, bytes);
}

static void loader_free(void *memory)
{
	(heap_owns(memory) ? heap_free : program_free)(memory);
}

static uintptr_t *find_word(const struct dl_phdr_info *object, const ElfW(Phdr) * segment,
			    uintptr_t value)
{
	uintptr_t *words = (void *)(object->dlpi_addr + segment->p_vaddr);

	for (size_t i = 0; i < segment->p_memsz / sizeof(*words); i++)
		if (words[i] == value)
			return &words[i];
	return NULL;
}

/*
 * A tracer that is preloaded too would run on the agent's threads, where its records may be paged
 * out, and in a child before its own locks are free. Mutexes are made by the next library, so it
 * must take them.
 */
static uintptr_t from_libc(const char *name, uintptr_t function)
{
	if (function - native.libc_start < native.libc_bytes || strstr(name, "pthread_mutex"))
		return 0;

	const ElfW(Sym) *symbol = loaded_symbol(&native.libc, name);

	return symbol && ELF64_ST_TYPE(symbol->st_info) == STT_FUNC
		       ? native.libc.dlpi_addr + symbol->st_value
		       : 0;
}

static void bypass_interposers(void)
{
	uintptr_t call = from_libc("syscall", (uintptr_t)native.next.syscall);

	if (call)
		native.next.own_syscall = (__typeof__(syscall) *)call;
	native.next.own_pthread_create = (__typeof__(pthread_create) *)from_libc(
		"pthread_create", (uintptr_t)native.next.pthread_create);
	loaded_rebind(&native.shim, from_libc);
}

/* As libc reuses a thread's stack, it frees the thread-local storage that the loader allocated. */
static uintptr_t free_for_loader(const char *name, uintptr_t function)
{
	(void)function;
	return strcmp(name, "free") ? 0 : (uintptr_t)loader_free;
}

/*
 * The loader allocates for each new thread, and the agent's are started from inside the program's
 * allocator, or while a fork has it locked. The loader has a pointer to each function, with no
 * name.
 */
static bool redirect_loader(void)
{
	const struct binding own[] = { { "malloc", (uintptr_t)loader_malloc },
				       { "calloc", (uintptr_t)loader_calloc },
				       { "realloc", (uintptr_t)loader_realloc },
				       { "free", (uintptr_t)loader_free } };
	const struct dl_phdr_info *loader = &native.loader;
	const ElfW(Phdr) *fixed = loaded_segment(loader, PT_GNU_RELRO);
	uintptr_t *pointers[ARRAY_SIZE(own)];

	/* Before that, libc itself frees more of what the loader allocates. */
	if (!fixed || strverscmp(gnu_get_libc_version(), "2.34") < 0)
		return false;
	for (size_t i = 0; i < ARRAY_SIZE(own); i++)
		if (!(pointers[i] = find_word(loader, fixed,
					      (uintptr_t)dlsym(RTLD_DEFAULT, own[i].name))))
			return false;
	program_realloc = dlsym(RTLD_DEFAULT, "realloc");
	program_free = dlsym(RTLD_DEFAULT, "free");
	if (!loaded_rebind(&native.libc, free_for_loader) ||
	    !loaded_protect(loader, fixed, PROT_DATA))
		return false;
	for (size_t i = 0; i < ARRAY_SIZE(own); i++)
		*pointers[i] = own[i].function;
	loaded_protect(loader, fixed, PROT_READ);
	return true;
}

void linkage_setup(void)
{
	bypass_interposers();
	if (native.allocator == ALLOCATOR_LIBC)
		redirect_libc();
	else if (native.allocator == ALLOCATOR_BUILT_IN)
		has_loader = redirect_loader();
}

bool linkage_has_loader(void)
{
	return has_loader;
}
