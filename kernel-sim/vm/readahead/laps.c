/* SPDX-License-Identifier: MIT */
/*
 * R6. Whole chunks are the quickest way through pages that lie close together, once. But a program
 * that reads a matrix by columns goes over the same few again and again, and by themselves those
 * would stay in memory. Nothing shows how many they are, so that is tried.
 */
#include "kernel-sim/vm/readahead/private.h"

/* The laps that are read whole before the first try. */
#define PATIENCE_FIRST 2
/* So the tries that fail cost ever less beside the laps between them. */
#define PATIENCE_GROWTH 4
/* Enough faults to span a few chunks, however dense they are. */
#define SAMPLE_FAULTS (4 * CHUNK_PAGES)
/* In chunks. */
#define DOUBTS_MOST 16
#define TRUST_MOST 1024

/* One that began on huge frames has had no chance to show them. */
static bool may_have_gaps(const struct stream *stream)
{
	return stream->gaps ? stream->gaps > 0 : stream->used >= LONG_STREAM_PAGES;
}

static void give_up(struct laps *laps)
{
	laps->patience = PATIENCE_GROWTH * max_u64(laps->patience, PATIENCE_FIRST);
	laps->trust = 0;
	laps->failed_sample = div_round_up(laps->faults, SAMPLE_FAULTS);
	laps->faults = laps->failed_sample * SAMPLE_FAULTS;
	laps->chunks = 0;
}

/* Some other pass wants what lies between, and would have had that with the whole chunk. */
static void note_overrun(struct chunk *chunk)
{
	struct laps *laps = &chunk->object->readahead->laps;

	if (chunk->sample > laps->failed_sample && --laps->trust == -DOUBTS_MOST)
		give_up(laps);
	chunk->sample = 0;
}

void laps_note_whole(const struct stream *stream, struct chunk *chunk)
{
	note_overrun(chunk);
	chunk->laps = may_have_gaps(stream) && chunk->history ? chunk->laps + 1 : 0;
	if (chunk->laps)
		stream->object->readahead->laps.pages =
			history_distance(chunk, chunk->first) + chunk->object->vm->usage.resident;
}

static void take_sample(struct laps *laps, struct chunk *chunk)
{
	uint64_t sample = laps->faults++ / SAMPLE_FAULTS + 1;

	if (chunk->sample != sample) {
		laps->chunks++;
		laps->trust += chunk->sample && laps->trust < TRUST_MOST;
	}
	chunk->sample = sample;
	if (laps->faults % SAMPLE_FAULTS)
		return;
	/* At that density a lap would not fit. */
	if (laps->pages * SAMPLE_FAULTS / (laps->chunks * CHUNK_PAGES) >
	    chunk->object->vm->config.frames * 3 / 4)
		give_up(laps);
	laps->chunks = 0;
}

bool laps_are_sparse(struct stream *stream, struct chunk *chunk)
{
	struct laps *laps = &stream->object->readahead->laps;

	if (stream->is_sparse)
		chunk->laps = max_u64(chunk->laps, stream->laps);
	stream->laps = chunk->laps;
	stream->is_sparse =
		may_have_gaps(stream) && chunk->laps >= max_u64(laps->patience, PATIENCE_FIRST);
	if (stream->is_sparse)
		take_sample(laps, chunk);
	else if (stream->gaps == -GAPS_MOST)
		note_overrun(chunk);
	return stream->is_sparse;
}
