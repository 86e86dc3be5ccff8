/* SPDX-License-Identifier: MIT */
/* Finding streams among an object's faults: forward, backward and strided. */
#include "kernel-sim/vm/readahead/private.h"

/* A stream's fault lies within so many pages of where it is expected; a long one's, a chunk. */
#define SLACK 8u
/* With a shorter stride, the pages on it cost more than the whole chunk does. */
#define STRIDE_LEAST (FAULT_PAGES / 2)

struct readahead *readahead_of(struct object *object)
{
	if (!object->readahead) {
		object->readahead = xcalloc(1, sizeof(*object->readahead));
		object->readahead->first_window = SMALL_CLUSTER_PAGES;
	}
	return object->readahead;
}

static void stream_end(struct stream *stream)
{
	if (!stream->object)
		return;
	stream->object->vm->counters.prefetch_wasted += stream->unconfirmed;
	list_remove(&stream->link);
}

void readahead_free(struct object *object)
{
	for (unsigned i = 0; object->readahead && i < STREAMS; i++)
		stream_end(&object->readahead->streams[i]);
	free(object->readahead);
	object->readahead = NULL;
}

/* A stream that has proved itself outlasts the stray faults around it. The latest stays. */
static uint64_t worth(const struct stream *stream)
{
	if (stream->object && stream->faulted_at == stream->object->readahead->faults)
		return UINT64_MAX;
	return stream->faulted_at + min_u64(stream->used, 2 * CHUNK_PAGES);
}

struct stream *stream_begin(struct object *object, uint64_t page, bool backward)
{
	struct readahead *readahead = readahead_of(object);
	struct stream *stream = readahead->streams;

	for (unsigned i = 1; i < STREAMS; i++)
		if (worth(&readahead->streams[i]) < worth(stream))
			stream = &readahead->streams[i];
	stream_end(stream);
	*stream = (struct stream){ .object = object,
				   .backward = backward,
				   .stride = 1,
				   .faulted_at = ++readahead->faults };
	list_init(&stream->link);
	stream->position = stream->edge = stream->goal = reflect(stream, page);
	return stream;
}

void stream_set_goal(struct stream *stream, uint64_t goal)
{
	stream->goal = max_u64(stream->goal, goal);
	if (list_empty(&stream->link))
		list_append(&stream->object->vm->streams, &stream->link);
}

void stream_note_prefetch(struct stream *stream, uint64_t pages)
{
	stream->unconfirmed += pages;
	stream->object->vm->counters.prefetch_pages += pages;
}

/*
 * A stream faults next at its edge, or at the start of a frame that is parked or on its way. An
 * absent page behind the edge has gone again unused, and so the stream ends there.
 */
static uint64_t expected_place(const struct stream *stream, uint64_t page,
			       const struct frame *frame)
{
	return reflect(stream, page) < stream->edge && frame
		       ? reflect_extent(stream, frame_extent(frame)).page
		       : stream->edge;
}

static bool stream_expects(const struct stream *stream, uint64_t page, const struct frame *frame)
{
	uint64_t place = reflect(stream, page), expected = expected_place(stream, page, frame);

	if (place <= stream->position || (stream->is_willed && place < stream->goal))
		return false;
	if (stream->stride > 1)
		return place <= stream->edge && (place - stream->position) % stream->stride == 0;
	/* Among enough random faults, one is bound to fall in a wide slack. */
	if (stream->object->readahead->faults - stream->faulted_at > STREAMS)
		return place - expected < SLACK / 4;
	return place - expected < (stream->used < LONG_STREAM_PAGES ? SLACK : CHUNK_PAGES);
}

/* One fault does not show which way a stream runs. */
static bool turns_back(struct stream *stream, uint64_t page)
{
	if (stream->used || stream->backward || stream->position - 1 - page >= SLACK)
		return false;
	stream->backward = true;
	stream->position = reflect(stream, stream->position);
	stream->edge = stream->goal = stream->position + 1;
	return true;
}

/* A stride that divides a chunk may hit the start of every one, so that does not show that there
 * are no gaps. */
static void note_gap(struct stream *stream, uint64_t place, uint64_t expected)
{
	if (place > expected)
		stream->gaps += stream->gaps < GAPS_MOST;
	else if (in_chunk(place) || (stream->gaps && stream->gaps < GAPS_MOST))
		stream->gaps -= stream->gaps > -GAPS_MOST;
}

static void stream_advance(struct stream *stream, uint64_t page, const struct frame *frame)
{
	uint64_t place = reflect(stream, page),
		 passed = (place - stream->position) / stream->stride;
	uint64_t confirmed = min_u64(passed, stream->unconfirmed);

	note_gap(stream, place, expected_place(stream, page, frame));
	stream->position = place;
	stream->used += passed;
	stream->unconfirmed -= confirmed;
	stream->faulted_at = ++stream->object->readahead->faults;
	stream->is_willed = false;
	stream->object->vm->counters.prefetch_used += confirmed;
}

/* Three strays at equal distances begin a strided stream. */
static struct stream *stream_for_stray(struct object *object, uint64_t page)
{
	uint64_t *strays = object->readahead->strays;
	uint64_t stride = page > strays[0] ? page - strays[0] : strays[0] - page;
	bool is_strided = stride >= STRIDE_LEAST && page - strays[0] == strays[0] - strays[1];
	struct stream *stream = stream_begin(object, page, is_strided && page < strays[0]);

	if (is_strided) {
		stream->stride = stride;
		stream->used = 2;
	}
	strays[1] = strays[0];
	strays[0] = page;
	return stream;
}

struct stream *stream_for(struct object *object, uint64_t page, const struct frame *frame)
{
	struct stream *streams = readahead_of(object)->streams, *found = NULL;

	for (struct stream *stream = streams; stream < streams + STREAMS; stream++)
		if (stream->object && (!found || stream->faulted_at > found->faulted_at) &&
		    stream_expects(stream, page, frame))
			found = stream;
	for (struct stream *stream = streams; stream < streams + STREAMS && !found; stream++)
		if (stream->object && turns_back(stream, page))
			found = stream;
	if (found)
		stream_advance(found, page, frame);
	else
		found = stream_for_stray(object, page);
	/* Each page on a stride may be the start of a run. */
	if (found->stride > 1 && !frame) {
		struct stream *run = stream_begin(object, page, false);

		run->edge = ++run->goal;
		run->misses = 1;
	}
	return found;
}
