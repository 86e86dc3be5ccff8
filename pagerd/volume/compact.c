/* SPDX-License-Identifier: MIT */
/*
 * A round of compaction reads the emptiest values one by one, a slice at a time, and packs
 * their live pages into one new value, as large as the store can place.
 */
#include "pagerd/volume/private.h"

#include "common/alloc.h"
#include "pagerd/blocks.h"

#include <errno.h>
#include <string.h>

#define WASTED_PAGES_IGNORED 4096
#define ROUND_VALUES_MAX 64
#define SMALL_ROUND_PAGES 128
#define SMALL_SLICE_BYTES (CHUNK_BYTES / 8)

struct round {
	struct space *space;
	struct value *source; /* the latest */
	size_t source_bytes;
	struct store_read io; /* a slice of it */
	size_t source_count;
	struct move {
		struct extent *extent; /* pinned */
		struct layout layout;
		unsigned slot, rank; /* the next to be packed */
	} * moves;
	size_t move_count, move_capacity;
	size_t packed_moves, packed_pages, packed_bytes;
	uint8_t *packed;
	bool storing;
};

static uint64_t dead_pages(const struct volume *volume)
{
	const struct extents *extents = &volume->index.extents;

	return extents->stored_pages - min_u64(extents->stored_pages, extents->live_pages);
}

/* A value costs about a page more than its pages, which counts where values are small. */
static uint64_t wasted_pages(const struct volume *volume)
{
	return dead_pages(volume) + extents_value_count(&volume->index.extents);
}

/* Whether there is more than so many eighths of what is allowed. */
static bool exceeds_allowance(const struct volume *volume, uint64_t eighths)
{
	uint64_t live = volume->index.extents.live_pages;
	uint64_t limit = volume->config.limit_bytes / PAGE_BYTES;
	/* That keeps the store within 1.5 times the live pages, and near its limit. */
	uint64_t waste_allowed = max_u64(live * 5 / 16, WASTED_PAGES_IGNORED);
	uint64_t dead_allowed = max_u64(limit - min_u64(limit, live), limit / 4);

	return 8 * wasted_pages(volume) > eighths * waste_allowed ||
	       (limit && 8 * dead_pages(volume) > eighths * dead_allowed);
}

bool compaction_holds_up(const struct volume *volume, const struct change *change)
{
	return volume->round && change->new_pages && !change->error && exceeds_allowance(volume, 9);
}

static struct value *next_source(const struct volume *volume, enum space_kind kind, bool is_first)
{
	return value_emptiest(&volume->index.extents.spaces[kind], is_first);
}

/* The sources that are left get their turn again. Those that were emptied are gone. */
static void end_round(void *context, int error, const char *reason)
{
	struct round *round = context;
	struct volume *volume = round->space->volume;
	struct extents *extents = &volume->index.extents;

	(void)reason;
	for (size_t i = 0; i < round->move_count; i++) {
		struct extent *extent = round->moves[i].extent;

		extent->piece->value->moving = false;
		value_review(extents, extent->piece->value);
		extent_unpin(extents, extent);
	}
	volume->compaction_rests |= error != 0;
	volume->round = NULL;
	free(round->moves);
	free(round);
}

static void store_packed(struct round *round)
{
	struct change *change = change_new(NULL, 0, (struct volume_done){ end_round, round });

	change->parts = xcalloc(1, sizeof(*change->parts));
	change->parts[0] = (struct iovec){ round->packed, round->packed_bytes };
	change_set_value(round->space, change, 1);
	for (size_t i = 0; i < round->move_count; i++) {
		struct move *move = &round->moves[i];

		move->layout.value_pages = (uint32_t)round->packed_pages;
		if (slot_set_rank(&move->layout.slots, EXTENT_SLOTS))
			record_extent(&change->records, move->extent->number, change->value.id,
				      &move->layout, move->extent->piece->compressed);
	}
	round->space->volume->stats.compacted_bytes += round->packed_bytes;
	round->storing = true;
	/* It alters no page, so it need not wait for its turn. */
	space_add_first(round->space, change);
}

/*
 * The bytes move as they are, so their checksums stay good. Returns whether the extent is done
 * with. If not, *wanted is where in the source its next live page lies.
 */
static bool pack_extent(struct round *round, struct move *move, size_t *wanted)
{
	const struct piece *piece = move->extent->piece;
	const struct store_read *slice = &round->io;
	struct layout *layout = &move->layout;

	if (!move->slot)
		layout->offset = (uint32_t)round->packed_bytes;
	for (; move->slot < EXTENT_SLOTS; move->rank += slot_set_has(&piece->slots, move->slot++)) {
		if (!slot_set_has(&piece->slots, move->slot) ||
		    !slot_set_has(&move->extent->live, move->slot))
			continue;

		size_t from = piece_offset(piece, move->rank),
		       end = piece_offset(piece, move->rank + 1);

		*wanted = from;
		if (from < slice->offset || end > slice->offset + slice->bytes)
			return false;
		memcpy(round->packed + round->packed_bytes,
		       (const uint8_t *)slice->buffer + (from - slice->offset), end - from);
		round->packed_bytes += end - from;
		layout->ends[slot_set_rank(&layout->slots, move->slot)] =
			(uint16_t)((round->packed_bytes - layout->offset) / GRAIN_BYTES);
		slot_set_flip(&layout->slots, move->slot);
		round->packed_pages++;
	}

	size_t padded = round_up(round->packed_bytes, STORE_BLOCK_BYTES);

	memset(round->packed + round->packed_bytes, 0, padded - round->packed_bytes);
	round->packed_bytes = padded;
	return true;
}

static void on_source_read(struct store_read *io);

static void read_slice(struct round *round, size_t offset)
{
	struct volume *volume = round->space->volume;
	const struct value *value = round->source;
	size_t most = volume->config.has_small_buffers ? SMALL_SLICE_BYTES : CHUNK_BYTES;

	round->io = (struct store_read){ value->space,
					 value->id,
					 value->location,
					 offset,
					 min_u64(round->source_bytes - offset, most),
					 volume->round_buffers,
					 .done = on_source_read };
	volume->store->read(volume->store, &round->io);
}

static void read_source(struct round *round, struct value *value)
{
	struct volume *volume = round->space->volume;
	size_t bytes = 0;

	value->moving = true;
	value_review(&volume->index.extents, value);
	round->source = value;
	round->source_count++;
	list_for_each(extent, &value->extents, struct extent, link) {
		const struct piece *piece = extent->piece;

		round->moves = xgrow(round->moves, round->move_count, &round->move_capacity,
				     sizeof(*round->moves));
		round->moves[round->move_count++] = (struct move){ .extent = extent };
		extent->pinned = true;
		bytes = max_u64(bytes,
				piece_offset(piece, slot_set_rank(&piece->slots, EXTENT_SLOTS)));
	}
	round->source_bytes = round_up(bytes, STORE_BLOCK_BYTES);
	read_slice(round, 0);
}

static size_t round_pages_most(const struct volume *volume)
{
	return min_u64(value_pages_most(volume),
		       volume->config.has_small_buffers ? SMALL_ROUND_PAGES : EXTENT_SLOTS);
}

static void on_source_read(struct store_read *io)
{
	struct round *round = container_of(io, struct round, io);
	struct volume *volume = round->space->volume;
	struct value *next = next_source(volume, io->space, false);

	for (size_t wanted; !io->error && round->packed_moves < round->move_count;
	     round->packed_moves++) {
		if (!pack_extent(round, &round->moves[round->packed_moves], &wanted)) {
			read_slice(round, round_down(wanted, STORE_BLOCK_BYTES));
			return;
		}
	}
	/* Live pages that the value does not have were lost in a crash, and cannot be moved. */
	round->source->unreadable = io->error == -ENODATA || (!io->error && !round->packed_pages);
	if (io->error || !round->packed_pages)
		end_round(round, io->error == -ENODATA ? 0 : io->error, NULL);
	else if (next && round->packed_pages + next->live_pages <= round_pages_most(volume) &&
		 round->source_count < ROUND_VALUES_MAX)
		read_source(round, next);
	else
		store_packed(round);
	volume_flush(volume);
}

void compact_if_due(struct volume *volume)
{
	if (volume->round || volume->compaction_rests || !exceeds_allowance(volume, 8))
		return;

	struct value *first = next_source(volume, SPACE_TEMPORARY, true);
	struct value *other = next_source(volume, SPACE_DURABLE, true);

	if (!first ||
	    (other && other->live_pages * first->pages < first->live_pages * other->pages))
		first = other;
	if (!first)
		return;
	/* In small pages, only as much as the rounds touch takes memory. */
	if (!volume->round_buffers)
		volume->round_buffers = volume->config.has_small_buffers
						? blocks_alloc(2 * CHUNK_BYTES)
						: chunks_alloc(2);
	volume->round = xcalloc(1, sizeof(*volume->round));
	volume->round->space = &volume->spaces[first->space];
	volume->round->packed = volume->round_buffers + CHUNK_BYTES;
	read_source(volume->round, first);
}
