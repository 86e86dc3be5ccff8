/* SPDX-License-Identifier: MIT */
/* Gives a large anonymous shared mapping a file, to which Linux can page it. */
#ifndef PRELOAD_BACKED_SHARING_H
#define PRELOAD_BACKED_SHARING_H

#include <stddef.h>

/* A descriptor to map in its place and then close, or -1: it stays as it is. Keeps errno. */
int backed_sharing_open(size_t bytes, int flags);

#endif
