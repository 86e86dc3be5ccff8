/* SPDX-License-Identifier: MIT */
#include "pagerd/volume/extent.h"

#include "common/alloc.h"
#include "common/invariant.h"

#include <stdlib.h>
#include <string.h>

unsigned slot_set_rank(const struct slot_set *set, unsigned slot)
{
	int rank = 0;

	for (unsigned i = 0; i < slot / 64; i++)
		rank += __builtin_popcountll(set->words[i]);
	if (slot % 64)
		rank += __builtin_popcountll(set->words[slot / 64] << (64 - slot % 64));
	return (unsigned)rank;
}

void id_stack_push(struct id_stack *stack, uint64_t id)
{
	stack->ids = xgrow(stack->ids, stack->count, &stack->capacity, sizeof(id));
	stack->ids[stack->count++] = id;
}

void extents_init(struct extents *extents)
{
	*extents = (struct extents){ .loading = true };
	for (unsigned kind = 0; kind < SPACES; kind++)
		for (unsigned i = 0; i < FULLNESS_CLASSES; i++)
			list_init(&extents->spaces[kind].by_fullness[i]);
}

struct extent *extent_find(const struct extents *extents, uint32_t number)
{
	const struct extent_space *space = &extents->spaces[number % SPACES];

	return number / SPACES < space->count ? space->by_index[number / SPACES] : NULL;
}

static struct extent *find_or_make(struct extents *extents, uint32_t number)
{
	struct extent_space *space = &extents->spaces[number % SPACES];
	struct extent *extent = extent_find(extents, number);

	if (extent)
		return extent;
	while (space->count <= number / SPACES) {
		space->by_index =
			xgrow(space->by_index, space->count, &space->capacity, sizeof(extent));
		space->by_index[space->count++] = NULL;
	}
	extent = xcalloc(1, sizeof(*extent));
	list_init(&extent->link);
	extent->number = number;
	extents->count++;
	return space->by_index[number / SPACES] = extent;
}

struct extent *extent_new(struct extents *extents, enum space_kind kind)
{
	struct extent_space *space = &extents->spaces[kind];
	struct id_stack *unused = &space->free_indexes;
	/* Index 0 would be mistaken for a page without a slot. */
	uint64_t index = unused->count ? unused->ids[--unused->count] : max_u64(1, space->count);

	if (index >= EXTENT_NUMBERS / SPACES)
		return NULL;

	struct extent *extent = find_or_make(extents, (uint32_t)index * SPACES + kind);

	extent->pinned = true;
	return extent;
}

void value_review(struct extents *extents, struct value *value)
{
	struct list *classes = extents->spaces[value->space].by_fullness;
	uint32_t room = value->pages + 1; /* the store's own header takes about a page */

	list_remove(&value->link);
	if (value->live_pages && value->live_pages * 8 <= room * 7 && !value->moving &&
	    !value->unreadable)
		list_append(&classes[value->live_pages * FULLNESS_CLASSES / room], &value->link);
}

struct value *value_emptiest(const struct extent_space *space, bool might_be_alone)
{
	for (unsigned i = 0; i < FULLNESS_CLASSES; i++) {
		const struct list *class = &space->by_fullness[i];
		struct value *value = list_first(class, struct value, link);

		if (value && (!might_be_alone || value->live_pages < value->pages ||
			      class->next != class->prev))
			return value;
	}
	return NULL;
}

static struct value *value_hold(struct extents *extents, enum space_kind kind, uint64_t id,
				uint32_t pages)
{
	struct extent_space *space = &extents->spaces[kind];
	struct value *value = table_get(&space->values, id);

	if (!value) {
		value = xcalloc(1, sizeof(*value));
		*value = (struct value){ .id = id, .pages = pages, .space = (uint8_t)kind };
		list_init(&value->link);
		list_init(&value->extents);
		table_put(&space->values, id, value);
		space->last_value = max_u64(space->last_value, id);
		extents->stored_pages += pages;
	}
	value->pieces++;
	return value;
}

void piece_release(struct extents *extents, struct piece *piece)
{
	struct value *value = piece->value;
	struct extent_space *space = &extents->spaces[value->space];

	INVARIANT(piece->references && value->pieces);
	if (--piece->references)
		return;
	free(piece);
	if (--value->pieces)
		return;
	if (!extents->loading) {
		id_stack_push(&space->garbage, value->id);
		space->small_garbage += value->pages <= SMALL_VALUE_PAGES;
	}
	extents->stored_pages -= value->pages;
	table_remove(&space->values, value->id);
	list_remove(&value->link);
	free(value);
}

static void count_live(struct extents *extents, const struct extent *extent, int change)
{
	if (!extent->piece)
		return;
	extent->piece->value->live_pages += (uint32_t)change;
	value_review(extents, extent->piece->value);
}

static void set_piece(struct extents *extents, struct extent *extent, struct piece *piece)
{
	count_live(extents, extent, -extent->live_pages);
	list_remove(&extent->link);
	if (extent->piece)
		piece_release(extents, extent->piece);
	extent->piece = piece;
	if (piece)
		list_append(&piece->value->extents, &extent->link);
	count_live(extents, extent, extent->live_pages);
}

static void extent_free(struct extents *extents, struct extent *extent)
{
	struct extent_space *space = &extents->spaces[extent->number % SPACES];

	set_piece(extents, extent, NULL);
	space->by_index[extent->number / SPACES] = NULL;
	id_stack_push(&space->free_indexes, extent->number / SPACES);
	extents->count--;
	free(extent->sharers);
	free(extent);
}

static void free_if_unused(struct extents *extents, struct extent *extent)
{
	if (!extent->live_pages && !extent->pinned && !extents->loading)
		extent_free(extents, extent);
}

void extent_unpin(struct extents *extents, struct extent *extent)
{
	extent->pinned = false;
	free_if_unused(extents, extent);
}

void extent_define(struct extents *extents, uint32_t number, uint64_t value,
		   const struct layout *layout, bool compressed)
{
	size_t bytes = ends_bytes(&layout->slots, compressed);
	struct piece *piece = xcalloc(1, sizeof(*piece) + bytes);

	piece->value = value_hold(extents, number % SPACES, value, layout->value_pages);
	piece->references = 1;
	piece->offset = layout->offset;
	piece->compressed = compressed;
	piece->slots = layout->slots;
	memcpy(piece->ends, layout->ends, bytes);
	set_piece(extents, find_or_make(extents, number), piece);
}

void entry_hold(struct extents *extents, struct entry entry)
{
	if (!entry_has_slot(entry))
		return;

	struct extent *extent = find_or_make(extents, entry.place >> SLOT_BITS);
	unsigned slot = entry_slot(entry);

	if (slot_set_has(&extent->live, slot)) {
		if (!extent->sharers)
			extent->sharers = xcalloc(EXTENT_SLOTS, sizeof(*extent->sharers));
		extent->sharers[slot]++;
	} else {
		slot_set_flip(&extent->live, slot);
		extent->live_pages++;
		extents->live_pages++;
		extents->spaces[extent->number % SPACES].live_pages++;
		count_live(extents, extent, 1);
	}
}

bool entry_is_shared(const struct extents *extents, struct entry entry)
{
	const struct extent *extent = extent_find(extents, entry.place >> SLOT_BITS);

	return extent->sharers && extent->sharers[entry_slot(entry)];
}

void entry_release(struct extents *extents, struct entry entry)
{
	if (!entry_has_slot(entry))
		return;

	struct extent *extent = extent_find(extents, entry.place >> SLOT_BITS);

	/* A slot that is released twice would be given away while an item still reads it. */
	INVARIANT(extent && slot_set_has(&extent->live, entry_slot(entry)));
	if (entry_is_shared(extents, entry)) {
		extent->sharers[entry_slot(entry)]--;
		return;
	}
	slot_set_flip(&extent->live, entry_slot(entry));
	extent->live_pages--;
	extents->live_pages--;
	extents->spaces[extent->number % SPACES].live_pages--;
	count_live(extents, extent, -1);
	free_if_unused(extents, extent);
}

void extents_sweep(struct extents *extents)
{
	extents->loading = false;
	for (unsigned kind = 0; kind < SPACES; kind++) {
		struct extent_space *space = &extents->spaces[kind];

		for (size_t index = 1; index < space->count; index++) {
			if (space->by_index[index])
				free_if_unused(extents, space->by_index[index]);
			else
				id_stack_push(&space->free_indexes, index);
		}
	}
}

void extents_free(struct extents *extents)
{
	for (unsigned kind = 0; kind < SPACES; kind++) {
		struct extent_space *space = &extents->spaces[kind];

		for (size_t index = 0; index < space->count; index++)
			if (space->by_index[index])
				extent_free(extents, space->by_index[index]);
		free(space->by_index);
		free(space->free_indexes.ids);
		free(space->garbage.ids);
		table_free(&space->values);
	}
}
