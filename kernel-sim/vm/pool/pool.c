/* SPDX-License-Identifier: MIT */
/* The compressed pages, and their order. */
#include "kernel-sim/vm/pool/private.h"

#define USEFUL_BYTES (PAGE_BYTES * 3 / 4)
/* The entry, malloc's header, and a pointer in the object's table. */
#define ENTRY_BYTES (sizeof(struct entry) + 2 * sizeof(void *))
#define AVERAGED_PAGES 64

struct entry {
	struct list link;
	struct chunk *chunk;
	struct slab_ref string;
	uint16_t page; /* in the chunk */
};

void pool_open(struct vm *vm)
{
	vm->pool = xcalloc(1, sizeof(*vm->pool));
	vm->pool->usual_bytes = PAGE_BYTES;
	list_init(&vm->pool->entries);
}

void pool_close(struct vm *vm)
{
	INVARIANT(!vm->pool->count && !vm->pool_pages);
	free(vm->pool);
}

size_t compress_page(struct pool *pool, const uint8_t *data, uint8_t *to)
{
	char page[PAGE_BYTES];

	/* The task can change its window meanwhile, and LZ4 would then write what it cannot read.
	 */
	memcpy(page, data, PAGE_BYTES);

	int length = LZ4_compress_default(page, (char *)to, PAGE_BYTES, STRING_BYTES_MAX);
	size_t bytes = length > 0 && (size_t)length <= USEFUL_BYTES ? (size_t)length : PAGE_BYTES;

	pool->averaged += pool->averaged < AVERAGED_PAGES;
	pool->usual_bytes += ((double)bytes - pool->usual_bytes) / pool->averaged;
	return bytes;
}

static void count(struct vm *vm, const struct entry *entry, uint64_t sign)
{
	vm->pool->count += sign;
	vm->pool->bytes += sign * (slab_item_bytes(entry->string.bytes) + ENTRY_BYTES);
	vm->pool_pages = div_round_up(vm->pool->bytes, PAGE_BYTES);
}

void pool_put(struct chunk *chunk, uint64_t page, const uint8_t *data, bool is_dirty)
{
	struct vm *vm = chunk->object->vm;
	struct pool *pool = vm->pool;
	struct entry *entry = xcalloc(1, sizeof(*entry));
	uint8_t string[STRING_BYTES_MAX];
	size_t bytes = compress_page(pool, data, string);

	INVARIANT(!pageset_has(&chunk->pooled, in_chunk(page)));
	entry->chunk = chunk;
	entry->page = (uint16_t)in_chunk(page);
	slabs_add(&pool->slabs, &entry->string, bytes < PAGE_BYTES ? string : data, bytes);
	/* One that does not shrink is only passing through. */
	list_append(bytes < PAGE_BYTES ? &pool->entries : pool->entries.next, &entry->link);
	radix_set(&chunk->object->pooled, page, entry);
	pageset_add(&chunk->pooled, entry->page, 1);
	pageset_add(&chunk->unsaved, entry->page, is_dirty);
	count(vm, entry, 1);
	vm->counters.pageouts_compressed++;
}

/* Over the pages of the set that are in the pool. */
#define for_each_entry(item, chunk, pages)                                                  \
	for (unsigned item##_at = 0; item##_at < CHUNK_PAGES; item##_at = CHUNK_PAGES)      \
		for (struct entry * item; (item = next_entry(chunk, &(pages), &item##_at)); \
		     item##_at++)

static struct entry *next_entry(const struct chunk *chunk, const struct pageset *pages,
				unsigned *at)
{
	struct pageset pooled = pageset_and(*pages, chunk->pooled);

	*at = pageset_find(&pooled, *at, true);
	return *at < CHUNK_PAGES ? radix_get(&chunk->object->pooled, chunk->first + *at) : NULL;
}

void pool_read(const struct frame *frame, uint8_t *data)
{
	const struct chunk *chunk = chunk_find(frame->object, frame->page);
	struct pageset pages = frame_pages(frame);

	for_each_entry(entry, chunk, pages) {
		const char *string = slabs_string(&frame->object->vm->pool->slabs, &entry->string);
		char *to = (char *)data + (entry->page - in_chunk(frame->page)) * PAGE_BYTES;
		int bytes = entry->string.bytes;

		if (bytes == PAGE_BYTES)
			memcpy(to, string, PAGE_BYTES);
		else
			bytes = LZ4_decompress_safe(string, to, bytes, PAGE_BYTES);
		INVARIANT(bytes == PAGE_BYTES);
	}
}

void pool_forget(struct chunk *chunk, struct pageset pages)
{
	struct vm *vm = chunk->object->vm;

	for_each_entry(entry, chunk, pages) {
		count(vm, entry, UINT64_MAX);
		radix_set(&chunk->object->pooled, chunk->first + entry->page, NULL);
		slabs_remove(&vm->pool->slabs, &entry->string);
		list_remove(&entry->link);
		free(entry);
	}
	chunk->pooled = pageset_without(chunk->pooled, pages);
	pool_note_saved(chunk, pages);
}

void pool_note_saved(struct chunk *chunk, struct pageset pages)
{
	chunk->unsaved = pageset_without(chunk->unsaved, pages);
}

uint64_t pool_surplus(const struct vm *vm, uint64_t room)
{
	return vm->pool_pages > room ? vm->pool->count - vm->pool->count * room / vm->pool_pages
				     : 0;
}

struct chunk *pool_oldest(struct vm *vm, unsigned most, struct extent *pages)
{
	const struct entry *first = list_first(&vm->pool->entries, struct entry, link);
	unsigned count = 0;

	if (!first)
		return NULL;
	for (const struct entry *entry = first; entry && entry->chunk == first->chunk &&
						entry->page == first->page + count && count < most;
	     entry = list_after(&vm->pool->entries, entry, struct entry, link))
		count++;
	pages->page = first->chunk->first + first->page;
	pages->end = pages->page + count;
	return first->chunk;
}

void pool_rotate(struct chunk *chunk, struct pageset pages)
{
	for_each_entry(entry, chunk, pages) {
		list_remove(&entry->link);
		list_append(&chunk->object->vm->pool->entries, &entry->link);
	}
}
