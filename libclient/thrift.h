/* SPDX-License-Identifier: MIT */
/*
 * A new huge page is usually several times cheaper than a chunk of small ones. But Linux may have
 * to compact memory for it, or a virtual machine to get it back from its host, and then it is many
 * times dearer. So the agent times both ways, and does without huge pages while they are dear.
 */
#ifndef LIBCLIENT_THRIFT_H
#define LIBCLIENT_THRIFT_H

#include "common/base.h"

#include <stdbool.h>

/* What a huge page is worth, in chunks of small ones: it is also quicker to use and to evict. */
#define THRIFT_WORTH 3
#define THRIFT_SMALL_NS_LEAST (NS_PER_MS / 2)
/* After so many chunks a huge page is tried again. */
#define THRIFT_CHUNKS 32u

/* All zeros to begin with. */
struct thrift {
	uint64_t huge_ns, small_ns; /* the latest of each */
	unsigned chunks_left;	    /* to be filled with small pages */
};

static inline bool thrift_is_dear(const struct thrift *thrift, uint64_t huge_ns)
{
	return huge_ns > THRIFT_WORTH * max_u64(thrift->small_ns, THRIFT_SMALL_NS_LEAST);
}

static inline bool thrift_allows_huge(const struct thrift *thrift)
{
	return !thrift->chunks_left || !thrift_is_dear(thrift, thrift->huge_ns);
}

/* One slow page may be chance. */
static inline void thrift_note_huge(struct thrift *thrift, uint64_t ns)
{
	thrift->chunks_left =
		thrift_is_dear(thrift, min_u64(ns, thrift->huge_ns)) ? THRIFT_CHUNKS : 0;
	thrift->huge_ns = ns;
	thrift->small_ns -= thrift->small_ns / THRIFT_CHUNKS;
}

static inline void thrift_note_small(struct thrift *thrift, uint64_t ns)
{
	thrift->small_ns = ns;
	thrift->chunks_left -= thrift->chunks_left > 0;
}

/* A chunk of small pages has left whole to make room for another: a huge page may be reused. */
static inline void thrift_note_reuse(struct thrift *thrift)
{
	thrift->chunks_left = (unsigned)excess_u64(thrift->chunks_left, THRIFT_CHUNKS / 2);
}

#endif
