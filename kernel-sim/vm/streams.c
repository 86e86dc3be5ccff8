/* SPDX-License-Identifier: MIT */
/*
 * Finding streams among an object's faults: forward, backward and strided. One
 * that ends with its read-ahead unused makes those after it warier.
 */
#include "kernel-sim/vm/streams.h"

#define RUN_PAGES_LEAST 32u

/* No fault can confirm the last pages of a stream that has met resident memory, or the end. */
static bool has_run_out_of_road(const struct stream *stream)
{
	uint64_t page = reflect(stream, stream->edge);

	return stream->consumed >= RUN_PAGES_LEAST &&
	       (page >= stream->object->pages || frame_at(stream->object, page));
}

static void stream_end(struct stream *stream)
{
	struct readahead *readahead = stream->object->readahead;

	if (has_run_out_of_road(stream))
		stream->unconfirmed = 0;
	stream->object->vm->counters.prefetch_wasted += stream->unconfirmed;
	/* The verdict is on the caution that it began under, which may be long past. */
	if (stream->unconfirmed > 2 * stream->confirmed + 1)
		readahead->caution = (unsigned)min_u64(stream->caution + 1, CAUTION_MOST);
	else if (stream->confirmed > 2 * stream->unconfirmed && stream->caution)
		readahead->caution = stream->caution - 1;
	list_remove(&stream->link);
}

void streams_free(struct object *object)
{
	for (unsigned i = 0; object->readahead && i < STREAMS; i++)
		if (object->readahead->streams[i].object)
			stream_end(&object->readahead->streams[i]);
	free(object->readahead);
	object->readahead = NULL;
}

/* A stream that has proved itself outlasts the stray faults around it. */
struct stream *stream_begin(struct object *object, uint64_t page, bool backward)
{
	struct stream *streams = object->readahead->streams, *stream = streams;

	for (unsigned i = 1; i < STREAMS; i++)
		if (streams[i].used_at + min_u64(streams[i].consumed, 1024) <
		    stream->used_at + min_u64(stream->consumed, 1024))
			stream = &streams[i];
	if (stream->object)
		stream_end(stream);
	*stream = (struct stream){ .object = object, .backward = backward, .origin = page };
	stream->caution = object->readahead->caution;
	list_init(&stream->link);
	stream->position = stream->edge = reflect(stream, page);
	return stream;
}

static bool is_next_in_line(const struct stream *stream, uint64_t page, const struct frame *frame)
{
	uint64_t place = reflect(stream, page);

	if (place >= stream->edge)
		return place <= stream->edge + 1;
	return frame && (stream->backward ? frame_end(frame) - 1 - page : page - frame->page) < 2;
}

static bool stream_expects(struct stream *stream, uint64_t page, const struct frame *frame)
{
	uint64_t place = reflect(stream, page);

	if (stream->is_willed && place < stream->goal)
		return false;
	/* Among enough random faults, one is bound to fall in a wide window. */
	if (stream->object->readahead->faults - stream->used_at > STREAMS &&
	    !is_next_in_line(stream, page, frame))
		return false;
	if (stream->stride)
		return place > stream->position && place <= stream->edge &&
		       (place - stream->position) % stream->stride == 0;
	if (place > stream->position &&
	    place <= stream->edge + 1 + min_u64(stream->consumed / 8, 64))
		return true;
	if (stream->consumed || page >= stream->origin || page + 2 < stream->origin)
		return false;
	stream->backward = true;
	stream->position = reflect(stream, stream->origin);
	stream->edge = stream->position + 1;
	return true;
}

static void stream_advance(struct stream *stream, uint64_t page)
{
	uint64_t place = reflect(stream, page);
	uint64_t passed = (place - stream->position) / max_u64(stream->stride, 1);
	uint64_t used = min_u64(passed, stream->unconfirmed);

	stream->position = place;
	stream->consumed += passed;
	stream->unconfirmed -= used;
	stream->confirmed += used;
	stream->object->vm->counters.prefetch_used += used;
}

static bool is_huge(const struct object *object, uint64_t page)
{
	const struct chunk *chunk = page < object->pages ? chunk_find(object, page) : NULL;

	return chunk && chunk->whole;
}

static struct stream *stream_for_stray(struct object *object, uint64_t page)
{
	uint64_t *strays = object->readahead->strays;
	bool is_strided = page != strays[0] && page - strays[0] == strays[0] - strays[1];
	bool leaves_upward = in_chunk(page) == 0 && is_huge(object, page - 1);
	bool leaves_downward = in_chunk(page + 1) == 0 && is_huge(object, page + 1);
	struct stream *stream =
		stream_begin(object, page, is_strided ? page < strays[0] : leaves_downward);

	if (leaves_upward || leaves_downward) {
		stream->consumed = CHUNK_PAGES / BOLDNESS;
	} else if (is_strided) {
		stream->stride = stream->position - reflect(stream, strays[0]);
		stream->consumed = 2;
	}
	strays[1] = strays[0];
	strays[0] = page;
	return stream;
}

struct stream *stream_for(struct object *object, uint64_t page)
{
	struct stream *streams = object->readahead->streams;
	const struct frame *frame = frame_at(object, page);

	for (unsigned i = 0; i < STREAMS; i++) {
		if (!streams[i].object || !stream_expects(&streams[i], page, frame))
			continue;
		stream_advance(&streams[i], page);
		/* What it brought has gone again unused: there is no room for so much. */
		if (streams[i].position < streams[i].edge && !frame && !streams[i].stride) {
			streams[i].edge = streams[i].position;
			streams[i].consumed = min_u64(streams[i].consumed, CHUNK_PAGES) / 4 + 1;
		}
		return &streams[i];
	}
	return stream_for_stray(object, page);
}

/* Running ahead of a stream of huge frames, their single pages would break every one up. */
void streams_end_strides_in(const struct chunk *chunk)
{
	struct stream *streams = chunk->object->readahead->streams;

	for (struct stream *stream = streams; stream < streams + STREAMS; stream++) {
		if (!stream->stride ||
		    chunk_start(reflect(stream, stream->position)) != chunk->first)
			continue;
		stream_end(stream);
		*stream = (struct stream){ 0 };
	}
}
