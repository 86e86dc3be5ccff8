/* SPDX-License-Identifier: MIT */
/* Bringing what lies between each stream's edge and its goal, and the program's advice. */
#include "kernel-sim/vm/backing/backing.h"
#include "kernel-sim/vm/pagein/pagein.h"
#include "kernel-sim/vm/readahead/private.h"

int advice_at(const struct object *object, uint64_t page)
{
	const struct readahead *readahead = object->readahead;

	for (unsigned i = readahead ? readahead->advice_count : 0; i-- > 0;)
		if (page >= readahead->advice[i].extent.page &&
		    page < readahead->advice[i].extent.end)
			return readahead->advice[i].advice;
	return ADVICE_NORMAL;
}

void readahead_advise(struct object *object, struct extent extent, int advice)
{
	struct readahead *readahead = readahead_of(object);
	unsigned kept = 0;

	if (advice == ADVICE_WILLNEED) {
		struct stream *stream = stream_begin(object, extent.page, false);

		stream->used = CHUNK_PAGES;
		stream->is_willed = true;
		stream_set_goal(stream,
				min_u64(extent.end, extent.page + object->vm->config.frames / 2));
		return;
	}
	/* The new range replaces those that it covers, and the oldest if there is no room. */
	for (unsigned i = readahead->advice_count == ADVICE_RANGES; i < readahead->advice_count;
	     i++)
		if (readahead->advice[i].extent.page < extent.page ||
		    readahead->advice[i].extent.end > extent.end)
			readahead->advice[kept++] = readahead->advice[i];
	readahead->advice[kept].extent = extent;
	readahead->advice[kept].advice = advice;
	readahead->advice_count = kept + 1;
}

/* A frame there would be only in the books, and hide as much of what else fills a cgroup. */
static bool is_hole(const struct object *object, uint64_t page)
{
	const struct task *task = object->task;

	return task->ops->is_hole &&
	       task->ops->is_hole(task->pmap, object->address + page * PAGE_BYTES);
}

/* Untouched memory is filled ahead only densely, and read-ahead loses no marked page. */
static bool is_worth_bringing(const struct stream *stream, uint64_t page)
{
	struct object *object = stream->object;

	if (stream->is_willed || advice_at(object, page) == ADVICE_RANDOM)
		return stream->is_willed;
	if (stream->stride > 1 && !chunk_find(object, page))
		return !object->starts_empty;

	const struct chunk *chunk = chunk_get(object, page);
	struct pageset marked = marks_read(chunk);

	if (pageset_has(&chunk->backed, in_chunk(page)))
		return !pageset_has(&marked, in_chunk(page));
	return stream->stride == 1 && !is_hole(object, page);
}

/* Parked frames near the fault would each cost another. Those further on serve as markers. */
static void wake_neighbour(const struct stream *stream, struct frame *frame)
{
	if (chunk_start(stream->edge) != chunk_start(stream->position) || stream->is_willed ||
	    stream->stride > 1 || !frame_parked(frame) || !frame_idle(frame) || frame->flushing ||
	    frame->lock || frame->freed || twins_in(frame) || frame->object->frozen)
		return;
	agent_unpark(frame, false);
	queue_touch(frame);
}

/* Takes the stream one frame on. -EAGAIN: not now. -ENOENT: there is no more to bring. */
static int step(struct stream *stream)
{
	struct object *object = stream->object;
	uint64_t page = reflect(stream, stream->edge);
	struct frame *frame = frame_at(object, page);

	if (frame) {
		wake_neighbour(stream, frame);
	} else {
		uint64_t size = stream->stride > 1 ? 1 : budget_largest_frame(object->vm);
		struct extent places =
			places_from(stream->edge, min_u64(size, stream->goal - stream->edge));
		bool is_marker = stream->marker && stream->edge >= stream->marker;

		if (page >= object->pages || object->error || !is_worth_bringing(stream, page))
			return -ENOENT;

		struct extent run = pagein_run(object, page, reflect_extent(stream, places));

		if (run.page == run.end)
			return -ENOENT;
		frame = pagein_start(object, run, FILL_PREFETCH | (is_marker ? FILL_PARKED : 0));
		if (!frame)
			return -EAGAIN;
		stream->marker = is_marker ? 0 : stream->marker;
		stream_note_prefetch(stream, frame->count);
		if (frame->count == CHUNK_PAGES)
			laps_note_whole(stream, chunk_find(object, page));
	}
	stream->edge = stream->stride > 1 ? stream->edge + stream->stride
					  : reflect_extent(stream, frame_extent(frame)).end;
	return 0;
}

void readahead_run(struct vm *vm)
{
	list_for_each_safe(stream, &vm->streams, struct stream, link) {
		int error = stream->object->task->swapped ? -ENOENT : 0;

		while (!error && stream->edge < stream->goal)
			error = step(stream);
		if (error == -EAGAIN)
			continue;
		stream->goal = stream->edge;
		list_remove(&stream->link);
	}
}
