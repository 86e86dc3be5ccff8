/* SPDX-License-Identifier: MIT */
/* ulimit -v and -d, which would count the arena's address space as the program's. */
#ifndef PRELOAD_LIMITS_H
#define PRELOAD_LIMITS_H

#include <stdbool.h>
#include <stddef.h>

/* At the start of a program, which has no arena whatever its predecessor had. */
void limits_restore(void);
bool limits_are_absent(void);
/* These two need the space's lock. The first returns how large an arena there is room for. */
size_t limits_make_room(void);
bool limits_allow(size_t more_bytes, int prot);

#endif
