/* SPDX-License-Identifier: MIT */
/*
 * With no swap, Linux cannot evict shared memory. A nameless file behaves the same in every call
 * and across a fork, but is written back even while memory is ample, so only large ones get one.
 */
#include "preload/backed_sharing.h"

#include "preload/environment.h"
#include "preload/nameless.h"
#include "preload/space.h"

#include <stdlib.h>

#define HARMLESS_FLAGS (MAP_FIXED | MAP_FIXED_NOREPLACE | MAP_NORESERVE | MAP_POPULATE)

static bool is_large(size_t bytes)
{
	const char *most = getenv(SHARED_VARIABLE);

	return most && bytes > strtoull(most, NULL, 10);
}

int backed_sharing_open(size_t bytes, int flags)
{
	if ((flags & ~HARMLESS_FLAGS) != (MAP_SHARED | MAP_ANONYMOUS) || !is_large(bytes))
		return -1;
	space_lock();

	int fd = nameless_open(round_up(bytes, PAGE_BYTES), 0);

	space_unlock();
	return fd;
}
