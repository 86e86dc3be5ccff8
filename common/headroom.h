/* SPDX-License-Identifier: MIT */
/* What the machine and the enclosing cgroups, of either version, allow this process. */
#ifndef COMMON_HEADROOM_H
#define COMMON_HEADROOM_H

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>

/* One cgroup or the machine, in bytes. */
struct enclosure {
	uint64_t limit;
	uint64_t used;		/* by everyone in it; not what Linux can reclaim */
	uint64_t mapped, dirty; /* file cache that is slow to do without, or to reclaim */
	uint64_t refaults;	/* pages of it that were wanted again, ever; UINT64_MAX: unknown */
	uint64_t major_faults;	/* waits for a page of a mapped file, ever */
	const struct hierarchy *hierarchy; /* NULL for the machine */
	char folder[PATH_MAX];
};

/* The one with the least left. */
struct enclosure enclosure_fullest(void);

/* The one with the lowest limit. */
struct enclosure enclosure_smallest(void);

/* Reads its figures again, which is quicker than finding it again. */
void enclosure_refresh(struct enclosure *enclosure);

/*
 * The most that this process could use before the kernel killed it: the machine's available memory
 * or its cgroups' tightest limit, and free swap. malloc does not fail at that point.
 */
uint64_t memory_headroom(void);

/* The most that Linux reads of a file at once, on any device. */
uint64_t read_ahead_bytes(void);

/* How many processors it may keep busy, by its affinity and its cgroups' quotas. */
double processor_headroom(void);

#endif
