/* SPDX-License-Identifier: MIT */
#include "preload/linkage.h"

#include "preload/heap.h"
#include "preload/space.h"

#include <dlfcn.h>
#include <gnu/libc-version.h>
#include <malloc.h>
#include <stdlib.h>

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

static const ElfW(Phdr) * find_segment(const struct dl_phdr_info *object, unsigned type)
{
	for (size_t i = 0; i < object->dlpi_phnum; i++)
		if (object->dlpi_phdr[i].p_type == type)
			return &object->dlpi_phdr[i];
	return NULL;
}

static bool protect(const struct dl_phdr_info *object, const ElfW(Phdr) * segment, int prot)
{
	uintptr_t start = object->dlpi_addr + segment->p_vaddr,
		  first = round_down(start, PAGE_BYTES);

	return !mprotect((void *)first, start + segment->p_memsz - first,
			 prot | (segment->p_flags & PF_X ? PROT_EXEC : 0));
}

/* 0 if there is none. */
static uintptr_t dynamic_value(const struct dl_phdr_info *object, ElfW(Sxword) tag)
{
	const ElfW(Dyn) *entry =
		(void *)(object->dlpi_addr + find_segment(object, PT_DYNAMIC)->p_vaddr);

	while (entry->d_tag && entry->d_tag != tag)
		entry++;
	return entry->d_un.d_val;
}

static uintptr_t dynamic_table(const struct dl_phdr_info *object, ElfW(Sxword) tag)
{
	uintptr_t place = dynamic_value(object, tag);

	/* The loader relocates them on most processors. */
	return !place || place >= object->dlpi_addr ? place : object->dlpi_addr + place;
}

/* By the GNU hash table: four words, a Bloom filter, the buckets, and a word for each symbol. */
static ElfW(Sym) * find_symbol(const struct dl_phdr_info *object, const char *name)
{
	const uint32_t *table = (void *)dynamic_table(object, DT_GNU_HASH);
	ElfW(Sym) *symbols = (void *)dynamic_table(object, DT_SYMTAB);
	const char *names = (void *)dynamic_table(object, DT_STRTAB);
	uint32_t hash = 5381;

	if (!table)
		return NULL;
	for (const char *at = name; *at; at++)
		hash = hash * 33 + (uint8_t)*at;

	const uint32_t *buckets = table + 4 + table[2] * sizeof(ElfW(Addr)) / sizeof(*table);
	const uint32_t *chains = buckets + table[0] - table[1];

	for (uint32_t i = buckets[hash % table[0]]; i; i = chains[i] & 1 ? 0 : i + 1)
		if (!strcmp(names + symbols[i].st_name, name))
			return &symbols[i];
	return NULL;
}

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
	const ElfW(Phdr) *first = find_segment(libc, PT_LOAD);

	if (!first || dynamic_table(libc, DT_STRTAB) - libc->dlpi_addr >= first->p_memsz ||
	    !protect(libc, first, PROT_DATA))
		return;
	for (size_t i = 0; i < ARRAY_SIZE(own); i++) {
		ElfW(Sym) *symbol = find_symbol(libc, own[i].name);

		if (symbol)
			symbol->st_value = own[i].function - libc->dlpi_addr;
	}
	protect(libc, first, PROT_READ);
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

static void rebind(const struct dl_phdr_info *object, ElfW(Sxword) table, ElfW(Sxword) size,
		   struct binding binding)
{
	const ElfW(Rela) *relocations = (void *)dynamic_table(object, table);
	const ElfW(Sym) *symbols = (void *)dynamic_table(object, DT_SYMTAB);
	const char *names = (void *)dynamic_table(object, DT_STRTAB);
	size_t count = dynamic_value(object, size) / sizeof(*relocations);

	if (!relocations || !symbols || !names)
		return;
	for (size_t i = 0; i < count; i++)
		if (!strcmp(names + symbols[ELF64_R_SYM(relocations[i].r_info)].st_name,
			    binding.name))
			*(uintptr_t *)(object->dlpi_addr + relocations[i].r_offset) =
				binding.function;
}

/* As libc reuses a thread's stack, it frees the thread-local storage that the loader allocated. */
static bool redirect_libc_free(void)
{
	const struct binding binding = { "free", (uintptr_t)loader_free };
	const struct dl_phdr_info *libc = &native.libc;
	const ElfW(Phdr) *fixed = find_segment(libc, PT_GNU_RELRO);

	if (!fixed || !protect(libc, fixed, PROT_DATA))
		return false;
	rebind(libc, DT_RELA, DT_RELASZ, binding);
	rebind(libc, DT_JMPREL, DT_PLTRELSZ, binding);
	protect(libc, fixed, PROT_READ);
	return true;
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
	const ElfW(Phdr) *fixed = find_segment(loader, PT_GNU_RELRO);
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
	if (!redirect_libc_free() || !protect(loader, fixed, PROT_DATA))
		return false;
	for (size_t i = 0; i < ARRAY_SIZE(own); i++)
		*pointers[i] = own[i].function;
	protect(loader, fixed, PROT_READ);
	return true;
}

void linkage_setup(void)
{
	if (native.allocator == ALLOCATOR_LIBC)
		redirect_libc();
	else if (native.allocator == ALLOCATOR_BUILT_IN)
		has_loader = redirect_loader();
}

bool linkage_has_loader(void)
{
	return has_loader;
}
