/* SPDX-License-Identifier: MIT */
#ifndef PRELOAD_STATICS_H
#define PRELOAD_STATICS_H

#include <link.h>
#include <stddef.h>
#include <stdint.h>

/* Pages the large static arrays of a program that is loaded at that bias and has not begun. */
void statics_adopt(const ElfW(Phdr) * segments, size_t count, uintptr_t bias);
/* The same for the process's own executable. */
void statics_adopt_own(void);

#endif
