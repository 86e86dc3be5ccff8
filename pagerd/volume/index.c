/* SPDX-License-Identifier: MIT */
#include "pagerd/volume/index.h"

#include "common/alloc.h"
#include "pagerd/volume/record.h"
#include "pagerd/volume/volume.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static void *extend(struct records *records, size_t count)
{
	if (!records->bytes || records->capacity - records->count < count) {
		records->capacity = max_u64(2 * records->capacity, records->count + count + 1);
		records->bytes = xreallocarray(records->bytes, records->capacity, 1);
	}
	records->count += count;
	return records->bytes + records->count - count;
}

void records_append(struct records *records, const void *bytes, size_t count)
{
	if (count)
		memcpy(extend(records, count), bytes, count);
}

void records_free(struct records *records)
{
	free(records->bytes);
	*records = (struct records){ 0 };
}

void record_add(struct records *records, enum record_kind kind, uint64_t subject, uint64_t argument,
		const void *payload, size_t bytes)
{
	struct record header = { 0, (uint16_t)kind, (uint16_t)bytes, subject, argument };
	struct record *record = extend(records, record_bytes(&header));

	*record = header;
	if (bytes) {
		record->payload[(bytes - 1) / sizeof(uint64_t)] = 0;
		memcpy(record->payload, payload, bytes);
	}
	record->checksum = record_checksum(record);
}

void record_label(struct records *records, uint64_t item, const void *label, size_t bytes)
{
	record_add(records, RECORD_LABEL, item, 0, label, bytes);
}

void record_origin(struct records *records, uint64_t item)
{
	record_add(records, RECORD_ORIGIN, item, 0, NULL, 0);
}

void record_remove(struct records *records, uint64_t item)
{
	record_add(records, RECORD_REMOVE, item, 0, NULL, 0);
}

void record_pages(struct records *records, uint64_t item, uint64_t page,
		  const struct entry *entries, size_t count)
{
	record_add(records, RECORD_PAGES, item, page, entries, count * sizeof(*entries));
}

void record_clear(struct records *records, uint64_t item, uint64_t page, uint64_t count)
{
	record_add(records, RECORD_CLEAR, item, page, &count, sizeof(count));
}

void record_copy(struct records *records, uint64_t target, uint64_t source)
{
	record_add(records, RECORD_SHARE, target, 0, &(struct share){ source, ROOT_LEVEL },
		   sizeof(struct share));
}

void record_extent(struct records *records, uint32_t number, uint64_t value,
		   const struct layout *layout, bool compressed)
{
	record_add(records, RECORD_EXTENT, number, value, layout,
		   offsetof(struct layout, ends) + ends_bytes(&layout->slots, compressed));
}

void index_init(struct index *index)
{
	*index = (struct index){ 0 };
	extents_init(&index->extents);
}

static void item_free(struct index *index, struct item *item)
{
	index->item_counts[volume_space_of(item->id)]--;
	pagemap_release(&index->extents, item->pages);
	free(item->label);
	free(item);
}

void index_free(struct index *index)
{
	struct item *item;

	for (size_t cursor = 0; (item = table_next(&index->items, &cursor));)
		item_free(index, item);
	table_free(&index->items);
	extents_free(&index->extents);
}

static void set_origin(struct item *item, struct item *origin)
{
	if (item->origin)
		item->origin->dependants--;
	if (origin)
		origin->dependants++;
	item->origin = origin;
}

void index_release_origins(struct index *index)
{
	struct item *item;

	for (size_t cursor = 0; (item = table_next(&index->items, &cursor));)
		set_origin(item, NULL);
}

struct node *index_pages(const struct index *index, uint64_t id)
{
	const struct item *item = table_get(&index->items, id);

	return item ? item->pages : NULL;
}

static int by_id(const void *a, const void *b)
{
	const struct item *const *left = a, *const *right = b;

	return ((*left)->id > (*right)->id) - ((*left)->id < (*right)->id);
}

struct item **index_sorted(const struct index *index)
{
	struct item **items = xcalloc(index->items.count + 1, sizeof(*items));

	for (size_t i = 0, cursor = 0; i < index->items.count; i++)
		items[i] = table_next(&index->items, &cursor);
	qsort(items, index->items.count, sizeof(*items), by_id);
	return items;
}

static void play_label(struct index *index, struct item *item, const struct record *record)
{
	if (!item) {
		item = xcalloc(1, sizeof(*item));
		item->id = record->subject;
		table_put(&index->items, item->id, item);
		index->item_counts[volume_space_of(item->id)]++;
		index->last_id = max_u64(index->last_id, item->id);
	}
	item->is_origin = record->kind == RECORD_ORIGIN;
	item->label_bytes = record->payload_bytes;
	item->label = xreallocarray(item->label, item->label_bytes + 1, 1);
	memcpy(item->label, record->payload, item->label_bytes);
}

static void play_leaf(struct index *index, struct item *item, const struct record *record)
{
	const struct entry *next = (const void *)(record->payload + 1);
	struct entry entries[NODE_FANOUT] = { 0 };

	for (uint64_t left = record->payload[0]; left; left &= left - 1)
		entries[__builtin_ctzll(left)] = *next++;
	pagemap_set(&index->extents, &item->pages, record->argument, NODE_FANOUT, entries);
}

static void play_share(struct index *index, struct item *item, const struct record *record)
{
	const struct share *share = (const void *)record->payload;
	struct item *source = table_get(&index->items, share->source);

	pagemap_share(&index->extents, &item->pages, source ? source->pages : NULL,
		      record->argument, (unsigned)share->level);
	if (volume_space_of(share->source) != volume_space_of(item->id))
		set_origin(item, source && source->is_origin ? source : &index->lost_origin);
	else if (share->level == ROOT_LEVEL)
		set_origin(item, source ? source->origin : NULL);
}

static void play(struct index *index, const struct record *record)
{
	struct item *item = table_get(&index->items, record->subject);
	struct extents *extents = &index->extents;
	const void *payload = record->payload;

	if (record->kind == RECORD_EXTENT)
		extent_define(extents, (uint32_t)record->subject, record->argument, payload,
			      record->payload_bytes > offsetof(struct layout, ends));
	else if (record->kind == RECORD_LABEL || record->kind == RECORD_ORIGIN)
		play_label(index, item, record);
	else if (!item) /* Its label could not be stored. */
		return;
	else if (record->kind == RECORD_PAGES)
		pagemap_set(extents, &item->pages, record->argument,
			    record->payload_bytes / sizeof(struct entry), payload);
	else if (record->kind == RECORD_LEAF)
		play_leaf(index, item, record);
	else if (record->kind == RECORD_CLEAR)
		pagemap_clear(extents, &item->pages, record->argument, record->payload[0]);
	else if (record->kind == RECORD_SHARE)
		play_share(index, item, record);
	else if (record->kind == RECORD_REMOVE) {
		set_origin(item, NULL);
		table_remove(&index->items, item->id);
		item_free(index, item);
	}
}

ssize_t index_play(struct index *index, const uint8_t *bytes, size_t count)
{
	size_t played = 0;

	while (count - played >= sizeof(struct record)) {
		const struct record *record = (const void *)(bytes + played);

		if (record_bytes(record) > count - played)
			break;
		if (record->checksum != record_checksum(record))
			return -EBADMSG;
		play(index, record);
		played += record_bytes(record);
	}
	return (ssize_t)played;
}
