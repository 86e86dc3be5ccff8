/* SPDX-License-Identifier: MIT */
/* What this folder's files share. */
#ifndef KERNEL_SIM_VM_READAHEAD_PRIVATE_H
#define KERNEL_SIM_VM_READAHEAD_PRIVATE_H

#include "kernel-sim/vm/readahead/readahead.h"

#define STREAMS 32
#define ADVICE_RANGES 32u
/* A fault takes about as long as moving this many small pages. */
#define FAULT_PAGES 32u
/* A stream that has gone this far is trusted with whole chunks. */
#define LONG_STREAM_PAGES (2 * CHUNK_PAGES)
/* The bound on a stream's count of gaps, either way. */
#define GAPS_MOST 3
/* A stray fault may bring up to 1 << RINGS pages. */
#define RINGS 4
/* A backward stream is a forward one in a mirror that keeps chunks aligned. */
#define MIRROR ((UINT64_C(1) << 40) - 1)

/* Faults that follow one another. Its places go through the mirror if it runs backward. */
struct stream {
	struct list link; /* while it has a goal to reach */
	struct object *object;
	bool backward;
	bool has_gaps;	   /* it has jumped over an absent page */
	bool is_sparse;	   /* it is bringing single pages, by R6 */
	bool is_willed;	   /* the program asked for just this range */
	uint64_t stride;   /* 1: every page */
	uint64_t position; /* its latest fault */
	uint64_t edge;	   /* the first place that it has not brought */
	uint64_t goal;
	uint64_t marker;      /* the first frame from here on stays parked; 0: none */
	uint64_t used;	      /* pages that it has gone past */
	uint64_t unconfirmed; /* pages that it has brought, and not yet gone past */
	uint64_t faulted_at;  /* by the object's count */
	unsigned misses;      /* its faults on absent pages */
	int gaps;	      /* how many more of its latest faults came after a gap than not */
	uint64_t laps;	      /* of the chunk that it is in */
};

enum tier {
	TIER_STORE,
	TIER_POOL,
	TIERS
};

/* What tries of single pages have shown. */
struct laps {
	uint64_t pages;		 /* that the latest came to, in whole chunks */
	uint64_t faults, chunks; /* of sparse streams; the second in the present sample */
	uint64_t patience;	 /* 0 until a try has failed */
	uint64_t failed_sample;	 /* the last of that try, which is to fail only once */
	int trust;		 /* chunks that had another sparse lap, less those overrun */
};

struct readahead {
	struct stream streams[STREAMS];
	uint64_t faults;
	uint64_t strays[2];    /* the latest faults that belonged to no stream */
	unsigned first_window; /* what a stream gets at its second fault */
	struct laps laps;
	struct odds neighbours[TIERS][RINGS]; /* that one is wanted soon after a stray fault */
	struct {
		struct extent extent;
		int advice;
	} advice[ADVICE_RANGES];
	unsigned advice_count;
};

static inline uint64_t reflect(const struct stream *stream, uint64_t place)
{
	return stream->backward ? MIRROR - place : place;
}

/* From places to pages, or the other way. */
static inline struct extent reflect_extent(const struct stream *stream, struct extent extent)
{
	return stream->backward
		       ? (struct extent){ MIRROR + 1 - extent.end, MIRROR + 1 - extent.page }
		       : extent;
}

/* As many of so many places as lie in the first one's chunk. */
static inline struct extent places_from(uint64_t place, uint64_t count)
{
	return (struct extent){ place, place + min_u64(count, CHUNK_PAGES - in_chunk(place)) };
}

struct readahead *readahead_of(struct object *object);
struct stream *stream_begin(struct object *object, uint64_t page, bool backward);
/* The stream that this fault carries on, or a new one. frame is the page's, or NULL. */
struct stream *stream_for(struct object *object, uint64_t page, const struct frame *frame);
void stream_set_goal(struct stream *stream, uint64_t goal);
void stream_note_prefetch(struct stream *stream, uint64_t pages);
/* Takes each fault on an absent page. */
void neighbours_note_miss(struct chunk *chunk, uint64_t page, bool is_stray);
struct extent neighbours_wanted(struct chunk *chunk, uint64_t page, uint64_t largest);
/* The stream is bringing all of the chunk. */
void laps_note_whole(const struct stream *stream, struct chunk *chunk);
/* Takes each fault of a stream, and returns whether that is to bring only its own page. */
bool laps_are_sparse(struct stream *stream, struct chunk *chunk);
int advice_at(const struct object *object, uint64_t page);

#endif
