/* SPDX-License-Identifier: MIT */
#include "preload/loaded.h"

#include "preload/space.h"

#include <dlfcn.h>
#include <string.h>

#define OLD_VERSION 0x8000

const ElfW(Phdr) * loaded_segment(const struct dl_phdr_info *object, unsigned type)
{
	for (size_t i = 0; i < object->dlpi_phnum; i++)
		if (object->dlpi_phdr[i].p_type == type)
			return &object->dlpi_phdr[i];
	return NULL;
}

bool loaded_protect(const struct dl_phdr_info *object, const ElfW(Phdr) * segment, int prot)
{
	uintptr_t start = round_down(object->dlpi_addr + segment->p_vaddr, PAGE_BYTES);
	uintptr_t end = object->dlpi_addr + segment->p_vaddr + segment->p_memsz;

	/* As the loader does: other data may share its last page. */
	if (segment->p_type == PT_GNU_RELRO)
		end = round_down(end, PAGE_BYTES);
	return !mprotect((void *)start, end - start,
			 prot | (segment->p_flags & PF_X ? PROT_EXEC : 0));
}

/* 0 if there is none. */
static uintptr_t dynamic_value(const struct dl_phdr_info *object, ElfW(Sxword) tag)
{
	const ElfW(Dyn) *entry =
		(void *)(object->dlpi_addr + loaded_segment(object, PT_DYNAMIC)->p_vaddr);

	while (entry->d_tag && entry->d_tag != tag)
		entry++;
	return entry->d_un.d_val;
}

uintptr_t loaded_table(const struct dl_phdr_info *object, ElfW(Sxword) tag)
{
	uintptr_t place = dynamic_value(object, tag);

	/* The loader relocates them on most processors. */
	return !place || place >= object->dlpi_addr ? place : object->dlpi_addr + place;
}

/* By the GNU hash table: four words, a Bloom filter, the buckets, and a word for each symbol. */
ElfW(Sym) * loaded_symbol(const struct dl_phdr_info *object, const char *name)
{
	const uint32_t *table = (void *)loaded_table(object, DT_GNU_HASH);
	ElfW(Sym) *symbols = (void *)loaded_table(object, DT_SYMTAB);
	const char *names = (void *)loaded_table(object, DT_STRTAB);
	const ElfW(Versym) *versions = (void *)loaded_table(object, DT_VERSYM);
	uint32_t hash = 5381;

	if (!table || !symbols || !names)
		return NULL;
	for (const char *at = name; *at; at++)
		hash = hash * 33 + (uint8_t)*at;

	const uint32_t *buckets = table + 4 + table[2] * sizeof(ElfW(Addr)) / sizeof(*table);
	const uint32_t *chains = buckets + table[0] - table[1];

	for (uint32_t i = buckets[hash % table[0]]; i; i = chains[i] & 1 ? 0 : i + 1)
		if (!strcmp(names + symbols[i].st_name, name) &&
		    !(versions && (versions[i] & OLD_VERSION)))
			return &symbols[i];
	return NULL;
}

static bool rebind_in(const struct dl_phdr_info *object, ElfW(Sxword) table, ElfW(Sxword) size,
		      rebinder *choose)
{
	const ElfW(Rela) *relocations = (void *)loaded_table(object, table);
	const ElfW(Sym) *symbols = (void *)loaded_table(object, DT_SYMTAB);
	const char *names = (void *)loaded_table(object, DT_STRTAB);
	const ElfW(Phdr) *fixed = loaded_segment(object, PT_GNU_RELRO);
	size_t count = dynamic_value(object, size) / sizeof(*relocations);

	for (size_t i = 0; relocations && symbols && names && i < count; i++) {
		const ElfW(Sym) *symbol = &symbols[ELF64_R_SYM(relocations[i].r_info)];
		uintptr_t *place = (uintptr_t *)(object->dlpi_addr + relocations[i].r_offset);
		uintptr_t function = ELF64_ST_TYPE(symbol->st_info) == STT_FUNC
					     ? choose(names + symbol->st_name, *place)
					     : 0;

		if (!function)
			continue;
		if (!fixed || !loaded_protect(object, fixed, PROT_DATA))
			return false;
		*place = function;
		loaded_protect(object, fixed, PROT_READ);
	}
	return true;
}

bool loaded_rebind(const struct dl_phdr_info *object, rebinder *choose)
{
	return rebind_in(object, DT_RELA, DT_RELASZ, choose) &&
	       rebind_in(object, DT_JMPREL, DT_PLTRELSZ, choose);
}

struct search {
	const char *name;
	void *found;
};

static int search_in(struct dl_phdr_info *object, size_t size, void *context)
{
	struct search *search = context;
	const ElfW(Sym) *symbol =
		loaded_segment(object, PT_DYNAMIC) ? loaded_symbol(object, search->name) : NULL;

	(void)size;
	if (symbol && symbol->st_shndx != SHN_UNDEF)
		search->found = (void *)(object->dlpi_addr + symbol->st_value);
	return search->found != NULL;
}

void *loaded_definition(const char *name)
{
	struct search search = { name, NULL };
	void *first = dlsym(RTLD_DEFAULT, name);
	const ElfW(Sym) * symbol;
	Dl_info owner;

	/* An executable that only takes a function's address has an undefined symbol for it there.
	 */
	if (!dladdr1(first, &owner, (void **)&symbol, RTLD_DL_SYMENT) || !symbol ||
	    symbol->st_shndx != SHN_UNDEF)
		return first;
	dl_iterate_phdr(search_in, &search);
	return search.found;
}
