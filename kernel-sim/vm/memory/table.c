/* SPDX-License-Identifier: MIT */
/* The sparse page table: an object's chunks, and in those one huge frame or groups of small ones.
 */
#include "kernel-sim/vm/memory/private.h"

struct frame_group {
	unsigned pages;
	struct frame *frames[GROUP_PAGES];
};

void memory_close(struct object *object)
{
	for_each_frame(frame, object, 0, object->pages)
		frame_destroy(frame);
	for (struct chunk *chunk; (chunk = chunk_next(object, 0, object->pages));) {
		radix_set(&object->chunks, chunk->first / CHUNK_PAGES, NULL);
		list_remove(&chunk->marked_link);
		free(chunk->history);
		free(chunk);
	}
	object->vm->chunk_count -= object->chunk_count;
	object->chunk_count = 0;
	INVARIANT(!object->frame_count && !object->resident);
	INVARIANT(!object->busy && !object->cleaning && !object->judged);
}

struct chunk *chunk_find(const struct object *object, uint64_t page)
{
	return radix_get(&object->chunks, page / CHUNK_PAGES);
}

struct chunk *chunk_get(struct object *object, uint64_t page)
{
	struct chunk *chunk = chunk_find(object, page);

	if (chunk)
		return chunk;
	INVARIANT(page < object->pages);
	chunk = xcalloc(1, sizeof(*chunk));
	object->chunk_count++;
	object->vm->chunk_count++;
	chunk->object = object;
	chunk->first = chunk_start(page);
	if (!object->starts_empty)
		chunk->backed = extent_pages(chunk_clip(chunk, EVERY_PAGE));
	list_init(&chunk->marked_link);
	radix_set(&object->chunks, page / CHUNK_PAGES, chunk);
	return chunk;
}

struct chunk *chunk_next(const struct object *object, uint64_t page, uint64_t end)
{
	uint64_t index = page / CHUNK_PAGES;
	struct chunk *chunk = page < end ? radix_next(&object->chunks, &index) : NULL;

	return chunk && chunk->first < end ? chunk : NULL;
}

struct chunk *chunk_next_backed(struct object *object, uint64_t page, uint64_t end)
{
	return object->starts_empty || page >= end ? chunk_next(object, page, end)
						   : chunk_get(object, page);
}

struct extent chunk_clip(const struct chunk *chunk, struct extent extent)
{
	uint64_t end = min_u64(chunk->first + CHUNK_PAGES, chunk->object->pages);

	return (struct extent){ max_u64(extent.page, chunk->first), min_u64(extent.end, end) };
}

static struct frame *chunk_frame(const struct chunk *chunk, unsigned page)
{
	const struct frame_group *group = chunk->groups[page / GROUP_PAGES];

	return group ? group->frames[page % GROUP_PAGES] : chunk->whole;
}

struct frame *frame_at(const struct object *object, uint64_t page)
{
	const struct chunk *chunk = chunk_find(object, page);

	return chunk ? chunk_frame(chunk, in_chunk(page)) : NULL;
}

struct frame *frame_next(const struct object *object, uint64_t page, uint64_t end)
{
	for_each_chunk(chunk, object, page, end) {
		unsigned found = pageset_find(&chunk->resident,
					      page > chunk->first ? in_chunk(page) : 0, true);

		if (found < CHUNK_PAGES)
			return chunk->first + found < end ? chunk_frame(chunk, found) : NULL;
	}
	return NULL;
}

static void point_page(struct chunk *chunk, unsigned page, struct frame *frame)
{
	struct frame_group *group = chunk->groups[page / GROUP_PAGES];

	if (!group)
		group = xcalloc(1, sizeof(*group));
	group->pages += (unsigned)(frame != NULL) - (group->frames[page % GROUP_PAGES] != NULL);
	group->frames[page % GROUP_PAGES] = frame;
	chunk->groups[page / GROUP_PAGES] = group->pages ? group : NULL;
	if (!group->pages)
		free(group);
}

void table_point(const struct frame *frame, struct frame *target)
{
	struct chunk *chunk = chunk_get(frame->object, frame->page);
	unsigned first = in_chunk(frame->page);

	chunk->whole = frame->count == CHUNK_PAGES ? target : NULL;
	for (unsigned i = 0; i < frame->count && frame->count < CHUNK_PAGES; i++)
		point_page(chunk, first + i, target);
	if (target)
		pageset_add(&chunk->resident, first, frame->count);
	else
		pageset_remove(&chunk->resident, first, frame->count);
}
