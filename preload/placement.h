/* SPDX-License-Identifier: MIT */
/* Where in the arena a new mapping goes. All of these need the space's lock. */
#ifndef PRELOAD_PLACEMENT_H
#define PRELOAD_PLACEMENT_H

#include "preload/space.h"

enum unmapping {
	UNMAPPING_PLAIN,
	UNMAPPING_TRIM,	      /* an end of the latest mapping, which the next may have to cover */
	UNMAPPING_USUAL_TRIM, /* the same, by a program that aligns each mapping in that way */
};

/* A free place of that size, or 0. */
uintptr_t placement_find(size_t bytes, size_t alignment);

/* What the program was given by a call that left the place to us, and what it gives back. */
void placement_note_mapping(uintptr_t start, uintptr_t end, uintptr_t hint);
enum unmapping placement_note_unmapping(uintptr_t start, uintptr_t end);

/* Whether the program has shown that a mapping of this size must be where it hints. */
bool placement_is_insisted(size_t bytes);

#endif
