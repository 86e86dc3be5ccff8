/* SPDX-License-Identifier: MIT */
/*
 * Which pages a fault brings with it. A stream of faults earns read-ahead in
 * proportion to what it has consumed, up to huge frames that are fetched before
 * they are reached.
 */
#include "kernel-sim/vm/streams.h"

#define STRIDES_AHEAD_MOST 16u

static struct extent pages_of(const struct stream *stream, uint64_t from, uint64_t to)
{
	struct extent extent = { from, to };

	if (stream->backward)
		extent = (struct extent){ MIRROR + 1 - to, MIRROR + 1 - from };
	extent.end = min_u64(extent.end, stream->object->pages);
	return extent;
}

void readahead_free(struct object *object)
{
	streams_free(object);
	free(object->advice);
	object->advice = NULL;
	object->advice_count = 0;
	object->density = (struct density){ 0 };
	object->probations = (struct probations){ 0 };
}

static uint64_t earned(const struct stream *stream)
{
	return stream->consumed * BOLDNESS >> stream->caution;
}

static unsigned frame_size(const struct stream *stream)
{
	uint64_t size = min_u64(earned(stream), density_largest_frame(stream->object));

	return size ? 1u << (63 - __builtin_clzll(size)) : 1;
}

static uint64_t frame_limit(uint64_t place, unsigned size)
{
	return min_u64(place + size, chunk_start(place) + CHUNK_PAGES);
}

static void note_prefetch(struct stream *stream, uint64_t pages)
{
	stream->unconfirmed += pages;
	stream->object->vm->counters.prefetch_pages += pages;
}

static void set_goal(struct stream *stream, uint64_t ahead)
{
	if (!ahead || stream->edge - stream->position > 2 * ahead)
		return;
	stream->is_willed = false;
	stream->goal = stream->edge + ahead;
	stream->needs_marker = true;
	if (list_empty(&stream->link))
		list_append(&stream->object->vm->streams, &stream->link);
}

static struct extent whole_chunk(const struct chunk *chunk)
{
	return (struct extent){ chunk->first,
				min_u64(chunk->first + CHUNK_PAGES, chunk->object->pages) };
}

/* The pages that went out together with this one. */
static struct extent cluster_around(const struct chunk *chunk, uint64_t page)
{
	unsigned first = in_chunk(page);

	while (first && pageset_has(&chunk->clustered, first))
		first--;
	return (struct extent){ chunk->first + first,
				chunk->first + pageset_find(&chunk->clustered, in_chunk(page) + 1,
							    false) };
}

static bool is_dense(struct chunk *chunk)
{
	const struct readahead *readahead = chunk->object->readahead;

	return density_note_fault(chunk, readahead->faults, readahead->caution == CAUTION_MOST);
}

/* On probation a stream counts only the pages that it has touched in a row. */
static unsigned size_at(struct stream *stream, struct chunk *chunk, uint64_t page)
{
	unsigned usual = habit_size_at(stream, chunk, page);

	if (!probation_covers(chunk, page) && is_dense(chunk))
		return CHUNK_PAGES;
	if (usual)
		return usual;
	if (!probation_covers(chunk, page))
		return frame_size(stream);

	unsigned run = probation_run_behind(chunk, page, stream->backward);

	stream->consumed = min_u64(stream->consumed, run);
	return (unsigned)min_u64(frame_size(stream), max_u64(run, 1));
}

static bool has_short_stride(const struct stream *stream)
{
	return stream->stride && stream->stride <= CHUNK_PAGES / DENSE_FAULTS / 2;
}

/* Where small reads have been tried, or are not to be for now, a stream goes back to large ones. */
static void heed_probation(struct stream *stream, struct chunk *chunk, uint64_t page)
{
	bool has_failed = probation_fails_at(chunk, page) && stream->consumed;

	if (!has_failed && !(has_short_stride(stream) && probation_is_waived(chunk)))
		return;
	stream->stride = 0;
	stream->edge = stream->goal = stream->position;
	stream->consumed = CHUNK_PAGES;
}

static struct extent plan_for_stream(struct stream *stream, struct chunk *chunk, uint64_t page)
{
	const struct vm *vm = stream->object->vm;
	const struct frame *frame = frame_at(stream->object, page);
	unsigned size = size_at(stream, chunk, page);
	struct extent extent = { page, page + 1 };

	if (size == CHUNK_PAGES) {
		density_note_growth(chunk);
		streams_end_strides_in(chunk);
	}
	if (stream->position >= stream->edge) {
		uint64_t from =
			size == CHUNK_PAGES ? chunk_start(stream->position) : stream->position;

		extent = pages_of(stream, from, frame_limit(from, size));
		if (size == 1 && !frame)
			extent = cluster_around(chunk, page);
		else if (!frame)
			note_prefetch(stream, frame_limit(from, size) - stream->position - 1);
		stream->edge = reflect(stream, stream->backward ? extent.page : extent.end - 1) + 1;
		if (!stream->consumed)
			stream->origin = frame ? frame->page : extent.page;
	}
	if (frame)
		stream->edge = max_u64(
			stream->edge,
			reflect(stream, stream->backward ? frame->page : frame_end(frame) - 1) + 1);
	if (size == density_largest_frame(stream->object) && size >= SMALL_CLUSTER_PAGES) {
		uint64_t frames =
			min_u64(max_u64(vm->config.frames / 32 / vm->task_count / size, 1), 4);

		set_goal(stream, min_u64(frames, earned(stream) / 2 / size) * size);
	}
	return extent;
}

static struct extent plan_for_stride(struct stream *stream, struct chunk *chunk, uint64_t page)
{
	uint64_t most = min_u64(STRIDES_AHEAD_MOST, memory_largest_frame(stream->object->vm) / 2);

	stream->edge = max_u64(stream->edge, stream->position + stream->stride);
	set_goal(stream, min_u64(earned(stream) / 4, most) * stream->stride);
	if (has_short_stride(stream) && !probation_covers(chunk, page) && is_dense(chunk))
		return whole_chunk(chunk);
	return (struct extent){ page, page + 1 };
}

struct extent readahead_plan(struct object *object, uint64_t page)
{
	enum cluster_mode mode = object->vm->config.cluster;
	struct chunk *chunk = chunk_get(object, page);
	int advice = advice_at(object, page);

	if (mode == CLUSTER_NONE || advice == ADVICE_RANDOM)
		return (struct extent){ page, page + 1 };
	if (mode != CLUSTER_AUTO && advice == ADVICE_SEQUENTIAL)
		return (struct extent){ page, min_u64(frame_limit(page, cluster_pages(object->vm)),
						      object->pages) };
	if (mode != CLUSTER_AUTO)
		return cluster_around(chunk, page);
	if (!object->readahead)
		object->readahead = xcalloc(1, sizeof(*object->readahead));

	struct stream *stream = stream_for(object, page);

	stream->used_at = ++object->readahead->faults;
	heed_probation(stream, chunk, page);
	if (advice == ADVICE_SEQUENTIAL)
		stream->consumed = max_u64(stream->consumed, CHUNK_PAGES << CAUTION_MOST);
	if (frame_size(stream) < CHUNK_PAGES && density_take_voucher(chunk))
		return whole_chunk(chunk);
	return stream->stride ? plan_for_stride(stream, chunk, page)
			      : plan_for_stream(stream, chunk, page);
}

/* Untouched memory is filled ahead only densely, and read-ahead loses no marked page. */
static bool is_worth_bringing(struct stream *stream, uint64_t page)
{
	struct object *object = stream->object;

	if (stream->is_willed)
		return true;
	if (advice_at(object, page) == ADVICE_RANDOM)
		return false;
	if (stream->stride && !chunk_find(object, page))
		return !object->starts_empty;

	struct chunk *chunk = chunk_get(object, page);
	struct pageset marked = chunk_discardable(chunk);

	if (!stream->stride && probation_covers(chunk, page))
		return false;
	if (pageset_has(&chunk->backed, in_chunk(page)))
		return !pageset_has(&marked, in_chunk(page));
	return !stream->stride;
}

/* The first frame of each batch stays parked: the fault on it calls for the next batch. */
static bool stream_step(struct stream *stream)
{
	struct object *object = stream->object;
	uint64_t page = reflect(stream, stream->edge);

	if (page >= object->pages || object->error || !is_worth_bringing(stream, page)) {
		stream->goal = stream->edge;
		return true;
	}

	const struct frame *frame = frame_at(object, page);
	struct extent extent =
		frame ? (struct extent){ frame->page, frame_end(frame) } : (struct extent){ 0, 0 };

	if (!frame) {
		unsigned size = stream->stride ? 1 : frame_size(stream);
		uint64_t limit = min_u64(frame_limit(stream->edge, size),
					 stream->is_willed ? stream->goal : MIRROR);

		extent = absent_around(object, page, pages_of(stream, stream->edge, limit));
		if (extent.end == extent.page) {
			stream->goal = stream->edge;
			return true;
		}
		if (page_in(object, extent,
			    SUPPLY_PREFETCH | (stream->needs_marker ? SUPPLY_PARKED : 0)) ==
		    extent.page)
			return false;
		stream->needs_marker = false;
		note_prefetch(stream, extent.end - extent.page);
	}
	if (stream->stride)
		stream->edge += stream->stride;
	else
		stream->edge = reflect(stream, stream->backward ? extent.page : extent.end - 1) + 1;
	return true;
}

void readahead_run(struct vm *vm)
{
	list_for_each_safe(stream, &vm->streams, struct stream, link) {
		bool may_go_on = !stream->object->task->swapped;

		while (may_go_on && stream->edge < stream->goal)
			may_go_on = stream_step(stream);
		if (stream->edge >= stream->goal || stream->object->task->swapped)
			list_remove(&stream->link);
	}
}

void readahead_range(struct object *object, uint64_t page, uint64_t end)
{
	if (!object->readahead)
		object->readahead = xcalloc(1, sizeof(*object->readahead));

	struct stream *stream = stream_begin(object, page, false);

	stream->used_at = object->readahead->faults;
	stream->consumed = CHUNK_PAGES << CAUTION_MOST;
	stream->is_willed = true;
	stream->goal = min_u64(end, page + object->vm->config.frames / 2);
	list_append(&object->vm->streams, &stream->link);
}
