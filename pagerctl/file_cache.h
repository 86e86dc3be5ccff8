/* SPDX-License-Identifier: MIT */
/*
 * How much room to leave for Linux's file cache. With no swap, Linux cannot take frames to make
 * room for a file, however idle they are: it reads the same pages again and again. No I/O.
 */
#ifndef PAGERCTL_FILE_CACHE_H
#define PAGERCTL_FILE_CACHE_H

#include "pagerctl/budget.h"

struct cache_counts {
	uint64_t ns, refaults, major_faults, store_faults, command_reads, hard_faults, evictions;
};

/* What is remembered of one cgroup. */
struct file_cache {
	uint64_t window;		 /* the most bytes that Linux reads for one fault */
	uint64_t windows;		 /* bytes of such reads, of late */
	uint64_t in_use;		 /* bytes of what is mapped that were lately read again */
	uint64_t won;			 /* bytes taken from frames, as files waited longer */
	uint64_t file_waits, heap_waits; /* of late, as the bytes that take as long to read */
	struct cache_counts latest;
};

void file_cache_init(struct file_cache *cache);

/* Takes in the figures as they are now, and returns the bytes to leave. */
uint64_t file_cache_follow(struct file_cache *cache, const struct enclosure *enclosure,
			   const struct paging *paging, uint64_t now_ns);

/* The next figures are another cgroup's, and say nothing beside the latest. */
void file_cache_rebase(struct file_cache *cache);

/* The bytes to leave where nothing tells which files are in use. */
uint64_t file_cache_guess(const struct enclosure *enclosure, const struct paging *paging);

/* Whether the read-ahead of one file can take more than is kept free of that much room. */
bool file_cache_outgrows_margin(uint64_t room);

#endif
