/* SPDX-License-Identifier: MIT */
#include "pagerd/volume/checkpoint.h"

#include "common/alloc.h"
#include "pagerd/volume/record.h"
#include "pagerd/volume/volume.h"

#include <stdlib.h>
#include <string.h>

struct checkpoint {
	struct store_checkpoint for_store;
	struct held_extent {
		uint32_t number;
		struct piece *piece;
	} * extents;
	struct held_item {
		uint64_t id;
		struct node *pages;
		struct records heading;
	} * items;
	size_t extent_count, item_count;
};

struct spelling {
	struct store_checkpoint *checkpoint;
	journal_writer *write;
	void *context;
	int error;
	struct records unwritten;
	const struct held_item *item;
	struct table spelled; /* for each shared node, the item that it was spelled out for */
};

static void write_part(struct spelling *spelling, size_t bytes)
{
	struct records *unwritten = &spelling->unwritten;

	if (!spelling->error)
		spelling->error = spelling->write(spelling->context, unwritten->bytes, bytes);
	spelling->checkpoint->bytes += bytes;
	unwritten->count -= bytes;
	memmove(unwritten->bytes, unwritten->bytes + bytes, unwritten->count);
}

/* Where the next record goes. */
static struct records *room_in(struct spelling *spelling)
{
	if (spelling->unwritten.count >= STORE_PIECE_BYTES)
		write_part(spelling, STORE_PIECE_BYTES);
	return &spelling->unwritten;
}

static void spell_extent(struct spelling *spelling, const struct held_extent *extent)
{
	const struct piece *piece = extent->piece;
	struct layout layout;

	layout.offset = piece->offset;
	layout.value_pages = piece->value->pages;
	layout.slots = piece->slots;
	memcpy(layout.ends, piece->ends, ends_bytes(&piece->slots, piece->compressed));
	record_extent(room_in(spelling), extent->number, piece->value->id, &layout,
		      piece->compressed);
}

/* A node's count may change meanwhile, but stays above one if the checkpoint reaches it twice. */
static bool spell_node(void *context, const struct node *node, uint64_t page)
{
	struct spelling *spelling = context;
	uint64_t item = spelling->item->id;

	if (node->references > 1) {
		const struct held_item *first = table_get(&spelling->spelled, (uintptr_t)node);

		if (first) {
			record_add(room_in(spelling), RECORD_SHARE, item, page,
				   &(struct share){ first->id, node->level }, sizeof(struct share));
			return false;
		}
		table_put(&spelling->spelled, (uintptr_t)node, (void *)spelling->item);
	}
	if (!node->level) {
		uint64_t payload[1 + NODE_FANOUT];
		size_t bytes = node_cell_count(node) * sizeof(struct entry);

		payload[0] = node->present;
		memcpy(payload + 1, node->cells, bytes);
		record_add(room_in(spelling), RECORD_LEAF, item, page, payload,
			   sizeof(*payload) + bytes);
	}
	return !spelling->error;
}

static int spell(struct store_checkpoint *for_store, journal_writer *write, void *context)
{
	const struct checkpoint *checkpoint = container_of(for_store, struct checkpoint, for_store);
	struct spelling spelling = { .checkpoint = for_store, .write = write, .context = context };

	for_store->bytes = 0;
	for (size_t i = 0; i < checkpoint->extent_count; i++)
		spell_extent(&spelling, &checkpoint->extents[i]);
	for (size_t i = 0; i < checkpoint->item_count; i++) {
		spelling.item = &checkpoint->items[i];
		records_append(room_in(&spelling), spelling.item->heading.bytes,
			       spelling.item->heading.count);
		pagemap_walk(spelling.item->pages, spell_node, &spelling);
	}
	if (room_in(&spelling)->count)
		write_part(&spelling, spelling.unwritten.count);
	records_free(&spelling.unwritten);
	table_free(&spelling.spelled);
	return spelling.error;
}

static void hold_extents(struct checkpoint *checkpoint, const struct extent_space *space)
{
	checkpoint->extents = xcalloc(space->count + 1, sizeof(*checkpoint->extents));
	for (size_t i = 0; i < space->count; i++) {
		const struct extent *extent = space->by_index[i];

		if (!extent || !extent->piece)
			continue;
		extent->piece->references++;
		checkpoint->extents[checkpoint->extent_count++] =
			(struct held_extent){ extent->number, extent->piece };
	}
}

static void hold_items(struct checkpoint *checkpoint, struct index *index, enum space_kind space)
{
	const struct item *item;

	checkpoint->items = xcalloc(index->item_counts[space] + 1, sizeof(*checkpoint->items));
	for (size_t cursor = 0; (item = table_next(&index->items, &cursor));) {
		if (volume_space_of(item->id) != space)
			continue;

		struct held_item *held = &checkpoint->items[checkpoint->item_count++];

		*held = (struct held_item){ .id = item->id, .pages = pagemap_hold(item->pages) };
		if (item->is_origin)
			record_origin(&held->heading, item->id);
		else
			record_label(&held->heading, item->id, item->label, item->label_bytes);
	}
}

struct store_checkpoint *checkpoint_new(struct index *index, enum space_kind space)
{
	struct checkpoint *checkpoint = xcalloc(1, sizeof(*checkpoint));

	checkpoint->for_store.spell = spell;
	hold_extents(checkpoint, &index->extents.spaces[space]);
	hold_items(checkpoint, index, space);
	return &checkpoint->for_store;
}

void checkpoint_free(struct store_checkpoint *for_store, struct index *index)
{
	struct checkpoint *checkpoint = container_of(for_store, struct checkpoint, for_store);

	for (size_t i = 0; i < checkpoint->item_count; i++) {
		pagemap_release(&index->extents, checkpoint->items[i].pages);
		records_free(&checkpoint->items[i].heading);
	}
	for (size_t i = 0; i < checkpoint->extent_count; i++)
		piece_release(&index->extents, checkpoint->extents[i].piece);
	free(checkpoint->items);
	free(checkpoint->extents);
	free(checkpoint);
}
