/* SPDX-License-Identifier: MIT */
/* Gives the data that the loader has relocated a file, to which Linux can page it. */
#ifndef PRELOAD_RELOCATED_H
#define PRELOAD_RELOCATED_H

#include <stdint.h>

/* As the program starts, so that only objects that are never unloaded are noted. */
void relocated_setup(void);

/* Takes the hint that the heap is growing. It acts once, when the pager has had to evict. */
void relocated_spill(void);

/* The program has a use of its own for the range. Needs the lock, and room for a change. */
void relocated_leave(uintptr_t start, uintptr_t end);

/* The program is about to filter its system calls, and may not allow those that this takes. */
void relocated_leave_all(void);

#endif
