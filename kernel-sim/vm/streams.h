/* SPDX-License-Identifier: MIT */
#ifndef KERNEL_SIM_VM_STREAMS_H
#define KERNEL_SIM_VM_STREAMS_H

#include "kernel-sim/vm/internal.h"

#define STREAMS 32
#define BOLDNESS 8u /* pages brought for each one consumed, at no caution */
#define CAUTION_MOST 4u
#define HABIT_RUNS 8u
/* A backward stream is a forward one in a mirror that keeps chunks aligned. */
#define MIRROR ((UINT64_C(1) << 40) - 1)

/* Places are as the stream sees them: through the mirror if it runs backward. */
struct stream {
	struct list link; /* while it has a goal to reach */
	struct object *object;
	bool backward;
	bool needs_marker;
	bool is_willed;	   /* the program asked for just this range */
	uint64_t stride;   /* 0: every page */
	uint64_t origin;   /* the first page that its first fault brought */
	uint64_t position; /* its latest fault */
	uint64_t edge;	   /* the first place that it has not brought */
	uint64_t goal;
	uint64_t consumed, unconfirmed, confirmed; /* pages */
	uint64_t used_at;
	unsigned caution;
	uint64_t run;	     /* its number among the habit's runs; 0: it is not one */
	unsigned head_start; /* pages */
};

/* How far the latest streams that began with a read have got. */
struct habit {
	uint64_t runs;
	uint16_t reaches[HABIT_RUNS];
};

struct readahead {
	struct stream streams[STREAMS];
	struct habit habit;
	uint64_t faults;
	uint64_t strays[2]; /* the latest faults that belonged to no stream */
	unsigned caution;
};

static inline uint64_t reflect(const struct stream *stream, uint64_t place)
{
	return stream->backward ? MIRROR - place : place;
}

struct stream *stream_begin(struct object *object, uint64_t page, bool backward);
/* The stream that this fault carries on, or a new one. */
struct stream *stream_for(struct object *object, uint64_t page);
void streams_end_strides_in(const struct chunk *chunk);
void streams_free(struct object *object);

/* habit.c */
/* Takes each fault of a stream with no stride, and returns the pages to bring, or 0 for no view. */
unsigned habit_size_at(struct stream *stream, const struct chunk *chunk, uint64_t page);

#endif
