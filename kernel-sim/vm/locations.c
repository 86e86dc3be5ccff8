/* SPDX-License-Identifier: MIT */
/*
 * A fault that reads the pager's file itself saves two hand-offs between processes. The pager
 * says where pages lie, but moves them without a word. So a location is only leave to try:
 * V7, what is read there is used only if it hashes as the page did when it left.
 */
#include "kernel-sim/vm/internal.h"

/* With pagerd's index, this keeps the tables within 0.5% of the pages in use. */
#define BYTES_FREE ((size_t)2 << 20)
#define BYTES_PER_CHUNK ((size_t)3 << 10)

static struct location_group *group_at(const struct chunk *chunk, uint64_t page)
{
	return chunk->locations[in_chunk(page) / GROUP_PAGES];
}

static bool has_room_for_a_group(const struct vm *vm)
{
	return vm->located.groups * sizeof(struct location_group) <
	       BYTES_FREE + vm->chunk_count * BYTES_PER_CHUNK;
}

static void learn_page(struct chunk *chunk, uint64_t page, uint32_t block)
{
	struct location_group **group = &chunk->locations[in_chunk(page) / GROUP_PAGES];
	struct vm *vm = chunk->object->vm;

	if (!*group && has_room_for_a_group(vm)) {
		*group = xcalloc(1, sizeof(**group));
		vm->located.groups++;
	}
	if (*group)
		(*group)->blocks[page % GROUP_PAGES] = block;
}

static void learn(struct object *object, const Pager__Location *location)
{
	uint64_t first = location->offset / PAGE_BYTES, block = location->position / PAGE_BYTES;
	uint64_t end = first + min_u64(location->length / PAGE_BYTES, TRANSFER_PAGES_MAX);

	if (!block || block + (end - first) > UINT32_MAX)
		return;
	for_each_chunk(chunk, object, first, end)
		for (uint64_t page = max_u64(first, chunk->first);
		     page < min_u64(end, chunk->first + CHUNK_PAGES); page++)
			if (pageset_has(&chunk->backed, in_chunk(page)))
				learn_page(chunk, page, (uint32_t)(block + page - first));
}

void locations_learn(struct object *object, const Pager__DataLocated *located)
{
	object->vm->located.objects += !object->is_located;
	object->is_located = true;
	for (size_t i = 0; i < located->n_locations; i++)
		learn(object, located->locations[i]);
}

static void forget_in_group(struct chunk *chunk, uint64_t page, uint64_t count)
{
	static const uint32_t none[GROUP_PAGES];
	struct location_group **group = &chunk->locations[in_chunk(page) / GROUP_PAGES];

	if (!*group)
		return;
	memset((*group)->blocks + page % GROUP_PAGES, 0, count * sizeof(*none));
	if (memcmp((*group)->blocks, none, sizeof(none)) != 0)
		return;
	free(*group);
	*group = NULL;
	chunk->object->vm->located.groups--;
}

void locations_forget(struct object *object, uint64_t from, uint64_t end)
{
	if (!object->is_located)
		return;
	for_each_chunk(chunk, object, from, end)
		for (uint64_t page = max_u64(from, chunk->first), next;
		     page < min_u64(end, chunk->first + CHUNK_PAGES); page = next) {
			next = min_u64(end, round_down(page, GROUP_PAGES) + GROUP_PAGES);
			forget_in_group(chunk, page, next - page);
		}
}

void locations_end(struct object *object)
{
	locations_forget(object, 0, object->pages);
	object->vm->located.objects -= object->is_located;
	object->is_located = false;
}

/* The pager cannot give a file's room back to the disk while we have it open. */
void locations_tidy(struct vm *vm)
{
	if (!vm->located.has_file || vm->located.objects || vm->located.reads)
		return;
	vm->located.has_file = false;
	vm->ops->close_store(vm->host);
}

void locations_note_departure(const struct frame *frame, bool is_saved)
{
	const struct chunk *chunk = chunk_find(frame->object, frame->page);

	for (uint64_t page = frame->page; page < frame_end(frame); page++) {
		struct location_group *group = group_at(chunk, page);

		if (group)
			group->checks[page % GROUP_PAGES] =
				is_saved && frame->hashes ? frame->hashes[page - frame->page].high
							  : 0;
	}
}

uint64_t locations_find(const struct object *object, struct extent pages)
{
	const struct chunk *chunk = chunk_find(object, pages.page);
	const struct location_group *group = group_at(chunk, pages.page);
	uint64_t block = group ? group->blocks[pages.page % GROUP_PAGES] : 0;

	for (uint64_t page = pages.page; block && page < pages.end; page++) {
		group = group_at(chunk, page);
		if (!group || !group->checks[page % GROUP_PAGES] ||
		    group->blocks[page % GROUP_PAGES] != block + (page - pages.page))
			return 0;
	}
	return block * PAGE_BYTES;
}

bool locations_verify(const struct object *object, struct extent pages, const uint8_t *data)
{
	const struct chunk *chunk = chunk_find(object, pages.page);

	/* The leave may have been withdrawn since the read began. */
	if (!locations_find(object, pages))
		return false;
	for (uint64_t page = pages.page; page < pages.end; page++, data += PAGE_BYTES)
		if (page_hash(object->vm, data).high !=
		    group_at(chunk, page)->checks[page % GROUP_PAGES])
			return false;
	return true;
}
