/* SPDX-License-Identifier: MIT */
/*
 * An extent is the pages of one write, in numbered slots. At first it has a value
 * in the store to itself. Compaction packs the live slots of several extents into
 * a new value. Page maps name slots, so it leaves them alone.
 */
#ifndef PAGERD_VOLUME_EXTENT_H
#define PAGERD_VOLUME_EXTENT_H

#include "pagerd/store/store.h"
#include "pagerd/table.h"
#include "proto/protocol.h"

#define SLOT_BITS 9
#define EXTENT_SLOTS (1u << SLOT_BITS)
#define EXTENT_NUMBERS (1u << (32 - SLOT_BITS))
/* Compressed pages start on multiples of this. */
#define GRAIN_BYTES ((size_t)64)
#define FULLNESS_CLASSES 16
#define SMALL_VALUE_PAGES 32

/* What a page map knows of a page. All zeros is a page of zeros. */
struct entry {
	uint32_t place; /* extent number << SLOT_BITS | slot, or PLACE_FILLED */
	uint32_t check; /* the page's checksum, or the word that fills it */
};

#define PLACE_FILLED 1u
#define PLACE_LOST 2u /* only in a salvage's index, and never stored */

static inline bool entry_has_slot(struct entry entry)
{
	return entry.place >= EXTENT_SLOTS;
}

static inline unsigned entry_slot(struct entry entry)
{
	return entry.place % EXTENT_SLOTS;
}

struct slot_set {
	uint64_t words[EXTENT_SLOTS / 64];
};

static inline bool slot_set_has(const struct slot_set *set, unsigned slot)
{
	return set->words[slot / 64] >> slot % 64 & 1;
}

static inline void slot_set_flip(struct slot_set *set, unsigned slot)
{
	set->words[slot / 64] ^= UINT64_C(1) << slot % 64;
}

/* How many members come before this slot, which may be EXTENT_SLOTS. */
unsigned slot_set_rank(const struct slot_set *set, unsigned slot);

/* Where in a value an extent's pages are. The journal holds this, as far as it is used. */
struct layout {
	uint32_t offset;      /* of the first, on a block's boundary */
	uint32_t value_pages; /* of all the value's extents together */
	struct slot_set slots;
	uint16_t ends[EXTENT_SLOTS]; /* if compressed: where each page ends, in grains */
};

static inline size_t ends_bytes(const struct slot_set *slots, bool compressed)
{
	return compressed ? slot_set_rank(slots, EXTENT_SLOTS) * sizeof(uint16_t) : 0;
}

struct value {
	struct list link; /* in its fullness class, if it is wasteful */
	struct list extents;
	uint64_t id, location;
	uint32_t pieces;
	uint32_t pages, live_pages;
	uint8_t space;
	bool unreadable; /* compaction has given up on it */
	bool moving;	 /* compaction is at work on it */
};

/* An extent's part of a value. A read or a checkpoint holds on to it, while the extent moves or
 * ends. */
struct piece {
	struct value *value;
	uint32_t references;
	uint32_t offset;
	bool compressed;
	struct slot_set slots;
	uint16_t ends[];
};

/* Where in the value the piece's page of that rank begins, or the one before it ends. */
static inline size_t piece_offset(const struct piece *piece, unsigned rank)
{
	if (!piece->compressed)
		return piece->offset + rank * PAGE_BYTES;
	return piece->offset + (rank ? piece->ends[rank - 1] * GRAIN_BYTES : 0);
}

struct extent {
	struct list link; /* among its value's */
	struct piece *piece;
	uint32_t *sharers; /* for each slot, references beyond the first; NULL if never any */
	uint32_t number;   /* the low bit is the space */
	uint16_t live_pages;
	bool pinned; /* a change that defines it is on its way */
	struct slot_set live;
};

struct id_stack {
	uint64_t *ids;
	size_t count, capacity;
};

void id_stack_push(struct id_stack *stack, uint64_t id);

struct extents {
	struct extent_space {
		struct extent **by_index;
		size_t count, capacity;
		struct id_stack free_indexes;
		struct id_stack garbage; /* values to delete */
		size_t small_garbage;	 /* about how many of those are small */
		struct table values;	 /* by id */
		uint64_t last_value, live_pages;
		struct list by_fullness[FULLNESS_CLASSES];
	} spaces[SPACES];
	uint64_t count, live_pages, stored_pages;
	bool loading; /* references come in any order, so nothing is freed */
};

void extents_init(struct extents *extents);

/* Ends loading: frees the extents that nothing refers to. */
void extents_sweep(struct extents *extents);
void extents_free(struct extents *extents);

struct extent *extent_find(const struct extents *extents, uint32_t number);

/* A new extent, pinned; NULL if the space has no number left. */
struct extent *extent_new(struct extents *extents, enum space_kind space);
void extent_unpin(struct extents *extents, struct extent *extent);

/* Gives the extent a piece of a value, in place of any it had. */
void extent_define(struct extents *extents, uint32_t number, uint64_t value,
		   const struct layout *layout, bool compressed);

static inline uint64_t extents_value_count(const struct extents *extents)
{
	return extents->spaces[SPACE_TEMPORARY].values.count +
	       extents->spaces[SPACE_DURABLE].values.count;
}

/*
 * The value that wastes about the largest share of its room, or NULL if none wastes an eighth.
 * If it might be moved alone, it has dead pages, or there is another like it.
 */
struct value *value_emptiest(const struct extent_space *space, bool might_be_alone);

/* Files the value where value_emptiest finds it, unless it is moving or unreadable. */
void value_review(struct extents *extents, struct value *value);

void entry_hold(struct extents *extents, struct entry entry);
void entry_release(struct extents *extents, struct entry entry);
bool entry_is_shared(const struct extents *extents, struct entry entry);

void piece_release(struct extents *extents, struct piece *piece);

#endif
