/* SPDX-License-Identifier: MIT */
/*
 * A program that reads records at scattered places starts a short stream at each. Left to earn
 * its read-ahead, every one would fault several times and then overshoot. So a new stream gets
 * at once what most of the latest ones proved to need, and as much again if it gets that far.
 */
#include "kernel-sim/vm/streams.h"

static unsigned usual_reach(const struct habit *habit, unsigned most)
{
	for (unsigned pages = most; pages > 1; pages /= 2) {
		unsigned reached = 0;

		for (unsigned i = 0; i < HABIT_RUNS; i++)
			reached += habit->reaches[i] >= pages;
		if (reached > HABIT_RUNS / 2)
			return pages;
	}
	return 0;
}

static bool begins_with_a_read(const struct stream *stream, const struct chunk *chunk,
			       uint64_t page)
{
	return !stream->run && stream->position == stream->edge && stream->origin == page &&
	       !stream->consumed && pageset_has(&chunk->backed, in_chunk(page)) &&
	       !pageset_has(&chunk->resident, in_chunk(page));
}

unsigned habit_size_at(struct stream *stream, const struct chunk *chunk, uint64_t page)
{
	struct habit *habit = &stream->object->readahead->habit;

	if (begins_with_a_read(stream, chunk, page)) {
		stream->head_start = usual_reach(habit, density_largest_frame(stream->object) / 4);
		stream->run = ++habit->runs;
	}
	if (!stream->run || stream->backward)
		return 0;

	uint64_t reach = page - stream->origin;

	if (habit->runs - stream->run < HABIT_RUNS)
		habit->reaches[stream->run % HABIT_RUNS] = (uint16_t)min_u64(reach, CHUNK_PAGES);
	return reach < 2 * stream->head_start ? stream->head_start : 0;
}
