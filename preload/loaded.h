/* SPDX-License-Identifier: MIT */
/* The tables of the executable and the libraries, as the dynamic loader has left them. */
#ifndef PRELOAD_LOADED_H
#define PRELOAD_LOADED_H

#include <link.h>
#include <stdbool.h>

/* These three give NULL or 0 for what the object lacks. */
const ElfW(Phdr) * loaded_segment(const struct dl_phdr_info *object, unsigned type);
uintptr_t loaded_table(const struct dl_phdr_info *object, ElfW(Sxword) tag);
ElfW(Sym) * loaded_symbol(const struct dl_phdr_info *object, const char *name);

/* Code stays executable. */
bool loaded_protect(const struct dl_phdr_info *object, const ElfW(Phdr) * segment, int prot);

/* What an imported function is to be bound to instead, or 0. */
typedef uintptr_t rebinder(const char *name, uintptr_t function);
bool loaded_rebind(const struct dl_phdr_info *object, rebinder *choose);

/* The function that a call of that name reaches. */
void *loaded_definition(const char *name);

#endif
