/* SPDX-License-Identifier: MIT */
/* The compressed pages, and their order. */
#include "kernel-sim/vm/pager/pager.h"
#include "kernel-sim/vm/pool/private.h"

/* The entry, malloc's header, and a pointer in the object's table. */
#define ENTRY_BYTES (sizeof(struct entry) + 2 * sizeof(void *))
#define AVERAGED_PAGES 64

void pool_open(struct vm *vm)
{
	vm->pool = xcalloc(1, sizeof(*vm->pool));
	vm->pool->usual_bytes = PAGE_BYTES;
	list_init(&vm->pool->entries);
	list_init(&vm->pool->staged);
	list_init(&vm->pool->offered);
}

void pool_close(struct vm *vm)
{
	INVARIANT(!vm->pool->count && !vm->pool_pages);
	free(vm->pool);
}

void note_compression(struct pool *pool, const struct compression *work)
{
	pool->averaged += pool->averaged < AVERAGED_PAGES;
	pool->usual_bytes += ((double)work->bytes - pool->usual_bytes) / pool->averaged;
}

static void count(struct vm *vm, const struct entry *entry, uint64_t sign)
{
	vm->pool->count += sign;
	vm->pool->bytes += sign * (slab_item_bytes(entry->string.bytes) + ENTRY_BYTES);
	vm->pool_pages = div_round_up(vm->pool->bytes, PAGE_BYTES);
}

#define window_of(entry) (entry)->chunk->object->task->window

void pool_put(struct chunk *chunk, uint64_t page, unsigned slot, bool is_dirty)
{
	struct vm *vm = chunk->object->vm;
	struct entry *entry = xcalloc(1, sizeof(*entry));

	INVARIANT(!pageset_has(&chunk->pooled, in_chunk(page)));
	*entry = (struct entry){ .chunk = chunk,
				 .string = { slot, (uint16_t)vm->pool->usual_bytes },
				 .page = (uint16_t)in_chunk(page),
				 .is_staged = true,
				 .job = NO_JOB };
	slot_share(window_of(entry), slot, 1);
	list_append(&vm->pool->staged, &entry->link);
	radix_set(&chunk->object->pooled, page, entry);
	pageset_add(&chunk->pooled, entry->page, 1);
	pageset_add(&chunk->unsaved, entry->page, is_dirty);
	count(vm, entry, 1);
	vm->counters.pageouts_compressed++;
}

static void take_out(struct vm *vm, struct entry *entry)
{
	count(vm, entry, UINT64_MAX);
	list_remove(&entry->link);
	if (entry->job != NO_JOB)
		compressor_withdraw(&vm->pool->compressor, entry->job);
	entry->job = NO_JOB;
	if (entry->is_staged)
		slot_release(window_of(entry), entry->string.index, 1);
	else
		slabs_remove(&vm->pool->slabs, &entry->string);
}

const uint8_t *entry_staged_data(const struct entry *entry)
{
	return slot_data(window_of(entry), entry->string.index);
}

void entry_store(struct entry *entry, const struct compression *work)
{
	struct vm *vm = entry->chunk->object->vm;
	struct pool *pool = vm->pool;
	bool has_shrunk = work->bytes < PAGE_BYTES;

	note_compression(pool, work);
	take_out(vm, entry);
	entry->is_staged = false;
	slabs_add(&pool->slabs, &entry->string, has_shrunk ? work->string : work->page,
		  work->bytes);
	/* One that does not shrink is only passing through. */
	list_append(has_shrunk ? &pool->entries : pool->entries.next, &entry->link);
	count(vm, entry, 1);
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

static void expand(const struct pool *pool, const struct entry *entry, char *to)
{
	int bytes = entry->string.bytes;

	if (entry->is_staged)
		memcpy(to, entry_staged_data(entry), PAGE_BYTES);
	else if (bytes == PAGE_BYTES)
		memcpy(to, slabs_string(&pool->slabs, &entry->string), PAGE_BYTES);
	else
		bytes = LZ4_decompress_safe(slabs_string(&pool->slabs, &entry->string), to, bytes,
					    PAGE_BYTES);
	INVARIANT(entry->is_staged || bytes == PAGE_BYTES);
}

void pool_read(const struct frame *frame, uint8_t *data)
{
	const struct chunk *chunk = chunk_find(frame->object, frame->page);
	struct pageset pages = frame_pages(frame);

	for_each_entry(entry, chunk, pages)
		expand(frame->object->vm->pool, entry,
		       (char *)data + (entry->page - in_chunk(frame->page)) * PAGE_BYTES);
}

void pool_forget(struct chunk *chunk, struct pageset pages)
{
	for_each_entry(entry, chunk, pages) {
		take_out(chunk->object->vm, entry);
		radix_set(&chunk->object->pooled, chunk->first + entry->page, NULL);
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
