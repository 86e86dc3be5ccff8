/* SPDX-License-Identifier: MIT */
/* Files on the store's disk that end with their last mapping. */
#ifndef PRELOAD_NAMELESS_H
#define PRELOAD_NAMELESS_H

#include <stddef.h>

/* A descriptor of one of that size, opened with these further flags, or -1. Needs the lock. */
int nameless_open(size_t bytes, int flags);

#endif
