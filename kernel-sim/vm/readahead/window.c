/* SPDX-License-Identifier: MIT */
/* How much a fault brings: its stream's window, or the whole chunk. */
#include "kernel-sim/vm/pagein/pagein.h"
#include "kernel-sim/vm/readahead/private.h"

/* A batch that is fetched ahead takes at most this share of a task's memory, and so many frames. */
#define BATCH_SHARE 32
#define BATCH_FRAMES_MOST 4
#define GUESS_SHARE 8
#define SHORT_SHARE 4
/* A huge frame costs about as much as so many faults. */
#define HUGE_FRAME_FAULTS 16

static bool is_memory_free(const struct vm *vm)
{
	return budget_available(vm) >= vm->config.frames / 4;
}

static bool is_memory_short(const struct object *object)
{
	return object->has_paged_out || !is_memory_free(object->vm);
}

/*
 * R1. A stream's window is what it has used or, while memory is short, a share of that. Its second
 * fault shows no more than a direction, so that counts as the object's first window, which settles
 * where half of the streams outrun it. One that leaves gaps outruns any window, so it gets little.
 */
static uint64_t window_of(struct stream *stream, bool is_miss)
{
	unsigned *first = &stream->object->readahead->first_window;
	bool is_short = is_memory_short(stream->object);

	/* One touch of a resident frame does not show that all of it was used. */
	if (is_miss && !stream->misses++)
		stream->used = 0;
	else if (is_miss && is_short)
		stream->has_gaps |=
			!frame_at(stream->object, reflect(stream, stream->position - 1));

	uint64_t least = stream->has_gaps ? min_u64(*first, SMALL_CLUSTER_PAGES) : *first;
	uint64_t window = stream->used ? max_u64(stream->used, least) : 1;

	/* From any less, rounding would take back each step up. */
	if (is_miss && stream->misses == 2 && is_short)
		*first = (unsigned)max_u64(*first - (*first + 2) / 4, SHORT_SHARE);
	else if (is_miss && stream->misses == 3 && !stream->has_gaps)
		*first = (unsigned)min_u64(*first + *first * 3 / 4 + 1, CHUNK_PAGES);
	return is_short && stream->used < LONG_STREAM_PAGES ? max_u64(window / SHORT_SHARE, 1)
							    : window;
}

/* A collector fills its spaces from end to end. An ordinary heap may reuse one sparsely. */
static bool is_free_space(const struct chunk *chunk)
{
	return chunk->was_freed || (!chunk->object->task->may_be_small &&
				    pageset_count(&chunk->lost, 0, CHUNK_PAGES) == CHUNK_PAGES);
}

/*
 * R2. A chunk comes whole when a window would cover a quarter of it. Scattered faults show nothing
 * of the other pages, so they promote it only while those would take nobody's place.
 */
static bool is_promoted(struct chunk *chunk, uint64_t window)
{
	bool is_dense = is_free_space(chunk) || window >= CHUNK_PAGES / 4 ||
			(is_memory_free(chunk->object->vm) && ++chunk->misses >= HUGE_FRAME_FAULTS);

	chunk->was_freed = false;
	chunk->misses %= HUGE_FRAME_FAULTS;
	return is_dense;
}

/* R4. Until memory is short, a guess adds little to a small program that has never paged. */
static uint64_t guess_limit(const struct object *object)
{
	return !object->starts_empty || !object->task->may_be_small || is_memory_short(object)
		       ? UINT64_MAX
		       : max_u64(object->resident / GUESS_SHARE, FAULT_PAGES);
}

/* R3. How many places a stream fetches at a time before it reaches them: whole frames, or none. */
static uint64_t batch_of(const struct stream *stream, uint64_t largest)
{
	const struct vm *vm = stream->object->vm;
	uint64_t share = vm->config.frames / BATCH_SHARE / vm->task_count;
	uint64_t cap = clamp_u64(share, largest, BATCH_FRAMES_MOST * largest);

	/* Each page on a stride is a read of its own, and counts as a fault's worth. */
	if (stream->stride > 1)
		return min_u64(stream->used, div_round_up(cap, FAULT_PAGES)) * stream->stride;
	if (advice_at(stream->object, reflect(stream, stream->position)) != ADVICE_SEQUENTIAL)
		cap = min_u64(cap, guess_limit(stream->object) / 2);
	return stream->misses && !stream->is_sparse
		       ? round_down(min_u64(stream->used, cap), max_u64(largest, 1))
		       : 0;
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

static struct extent longer(struct extent one, struct extent other)
{
	return other.end - other.page > one.end - one.page ? other : one;
}

/* The places that come with the fault itself. */
static struct extent own_places(struct stream *stream, struct chunk *chunk, bool is_miss,
				uint64_t largest)
{
	uint64_t place = stream->position;

	if (stream->stride > 1)
		return (struct extent){ place, place + stream->stride };

	if (laps_are_sparse(stream, chunk))
		return places_from(place, 1);

	uint64_t window = window_of(stream, is_miss);
	bool is_stray = is_miss && !stream->used && !stream->backward;

	if (is_miss)
		neighbours_note_miss(chunk, reflect(stream, place), is_stray);
	if (is_miss && largest == CHUNK_PAGES && is_promoted(chunk, window)) {
		laps_note_whole(stream, chunk);
		return places_from(chunk_start(place), CHUNK_PAGES);
	}
	if (is_stray)
		return longer(cluster_around(chunk, place),
			      neighbours_wanted(chunk, place, largest));
	return places_from(place, min_u64(window, largest));
}

static struct extent plan_for_stream(struct chunk *chunk, uint64_t page, int advice)
{
	struct object *object = chunk->object;
	const struct frame *frame = frame_at(object, page);
	struct stream *stream = stream_for(object, page, frame);
	uint64_t largest = budget_largest_frame(object->vm);

	if (advice == ADVICE_SEQUENTIAL) {
		stream->used = max_u64(stream->used, BATCH_FRAMES_MOST * CHUNK_PAGES);
		stream->misses += !stream->misses;
	} else {
		largest = min_u64(largest, guess_limit(object));
	}

	struct extent own = own_places(stream, chunk, !frame, largest);
	struct extent pages = stream->stride > 1 ? (struct extent){ page, page + 1 }
						 : reflect_extent(stream, own);
	struct extent run = pagein_run(object, page, pages);
	uint64_t batch = batch_of(stream, largest);

	stream_note_prefetch(stream, excess_u64(run.end - run.page, 1));
	if (stream->position >= stream->edge)
		stream->edge = own.page;
	stream_set_goal(stream, own.end);
	if (frame && stream->stride == 1)
		stream_set_goal(stream, reflect_extent(stream, frame_extent(frame)).end);
	/* The fault on the batch's first frame, which stays parked, will call for the next batch.
	 */
	if (stream->goal - stream->position <= 2 * batch) {
		stream->marker = stream->goal;
		stream_set_goal(stream, stream->goal + batch);
	}
	return chunk_clip(chunk, pages);
}

struct extent readahead_plan(struct object *object, uint64_t page)
{
	struct chunk *chunk = chunk_get(object, page);
	int advice = advice_at(object, page);

	if (advice == ADVICE_RANDOM)
		return (struct extent){ page, page + 1 };
	if (object->vm->config.cluster == CLUSTER_AUTO)
		return plan_for_stream(chunk, page, advice);
	if (advice == ADVICE_SEQUENTIAL)
		return chunk_clip(chunk,
				  (struct extent){ page, page + budget_largest_frame(object->vm) });
	return cluster_around(chunk, page);
}
