/* SPDX-License-Identifier: MIT */
#include "pagerd/volume/pagemap.h"

#include "common/alloc.h"
#include "common/invariant.h"

#include <stdlib.h>
#include <string.h>

/* How many pages a cell of that level covers. */
static uint64_t cell_pages(unsigned level)
{
	return UINT64_C(1) << (NODE_BITS * level);
}

static unsigned digit_of(uint64_t page, unsigned level)
{
	return (unsigned)(page >> (NODE_BITS * level)) % NODE_FANOUT;
}

static bool has(const struct node *node, unsigned digit)
{
	return node && node->present >> digit & 1;
}

static unsigned rank_of(const struct node *node, unsigned digit)
{
	return (unsigned)__builtin_popcountll(node->present & ((UINT64_C(1) << digit) - 1));
}

static struct node *child_of(const struct node *node, unsigned digit)
{
	return has(node, digit) ? node->cells[rank_of(node, digit)].child : NULL;
}

static struct node *descend(const struct node *node, uint64_t page, unsigned level)
{
	while (node && node->level > level)
		node = child_of(node, digit_of(page, node->level));
	return (struct node *)node;
}

static struct node *resize(struct node *node, unsigned cells)
{
	return xreallocarray(node, 1, sizeof(*node) + cells * sizeof(union cell));
}

struct node *pagemap_hold(struct node *map)
{
	if (map)
		map->references++;
	return map;
}

struct node *pagemap_uniform(struct entry entry)
{
	union cell cell = { .entry = entry };

	for (unsigned level = 0; level <= ROOT_LEVEL; level++) {
		struct node *node = resize(NULL, NODE_FANOUT);

		*node = (struct node){ UINT64_MAX, level == ROOT_LEVEL ? 1 : NODE_FANOUT, level };
		for (unsigned i = 0; i < NODE_FANOUT; i++)
			node->cells[i] = cell;
		cell.child = node;
	}
	return cell.child;
}

bool pagemap_has_node(const struct node *uniform, const struct node *node)
{
	return descend(uniform, 0, node->level) == node;
}

void pagemap_release(struct extents *extents, struct node *map)
{
	INVARIANT(!map || map->references);
	if (!map || --map->references)
		return;
	for (unsigned i = 0, count = node_cell_count(map); i < count; i++) {
		if (map->level)
			pagemap_release(extents, map->cells[i].child);
		else
			entry_release(extents, map->cells[i].entry);
	}
	free(map);
}

/* Trades a reference to a node, or NULL, for a node that may be changed. */
static struct node *unshare_node(struct extents *extents, struct node *node, unsigned level)
{
	if (node && node->references == 1)
		return node;

	unsigned count = node ? node_cell_count(node) : 0;
	struct node *copy = resize(NULL, count);

	copy->present = node ? node->present : 0;
	copy->references = 1;
	copy->level = level;
	for (unsigned i = 0; i < count; i++) {
		copy->cells[i] = node->cells[i];
		if (level)
			pagemap_hold(copy->cells[i].child);
		else
			entry_hold(extents, copy->cells[i].entry);
	}
	if (node)
		node->references--;
	return copy;
}

/* Sets or removes one cell of an unshared node. Returns the node, or NULL if it is now empty. */
static struct node *put_cell(struct node *node, unsigned digit, union cell cell, bool wanted)
{
	unsigned rank = rank_of(node, digit), count = node_cell_count(node);

	/* A change to a shared node would reach a copy. */
	INVARIANT(node->references == 1);
	if (wanted && !has(node, digit)) {
		node = resize(node, count + 1);
		memmove(node->cells + rank + 1, node->cells + rank, (count - rank) * sizeof(cell));
		node->present |= UINT64_C(1) << digit;
	} else if (!wanted && has(node, digit)) {
		memmove(node->cells + rank, node->cells + rank + 1,
			(count - rank - 1) * sizeof(cell));
		node->present &= ~(UINT64_C(1) << digit);
		node = resize(node, count - 1);
	}
	if (wanted)
		node->cells[rank] = cell;
	if (node->present)
		return node;
	free(node);
	return NULL;
}

/* A change to the one node of that level around that page. */
struct edit {
	struct extents *extents;
	uint64_t page;
	unsigned level;
	const struct entry *entries; /* for a leaf, from that page on */
	size_t count;
	struct node *replacement; /* if there are no entries */
};

static void expand(const struct node *leaf, struct entry entries[NODE_FANOUT])
{
	for (unsigned digit = 0, rank = 0; digit < NODE_FANOUT; digit++)
		entries[digit] = has(leaf, digit) ? leaf->cells[rank++].entry : (struct entry){ 0 };
}

static struct node *edit_leaf(struct node *leaf, const struct edit *edit)
{
	struct entry entries[NODE_FANOUT], *changed = entries + digit_of(edit->page, 0);
	uint64_t present = 0;

	leaf = unshare_node(edit->extents, leaf, 0);
	expand(leaf, entries);
	for (size_t i = 0; i < edit->count; i++) {
		entry_hold(edit->extents, edit->entries[i]);
		entry_release(edit->extents, changed[i]);
		changed[i] = edit->entries[i];
	}
	for (unsigned digit = 0; digit < NODE_FANOUT; digit++)
		present |= (uint64_t)(entries[digit].place != 0) << digit;
	if (!present) {
		free(leaf);
		return NULL;
	}
	leaf->present = present;
	leaf = resize(leaf, node_cell_count(leaf));
	for (unsigned rank = 0; present; present &= present - 1)
		leaf->cells[rank++].entry = entries[__builtin_ctzll(present)];
	return leaf;
}

static struct node *apply(struct node *node, unsigned level, const struct edit *edit)
{
	if (level == edit->level && edit->entries)
		return edit_leaf(node, edit);
	if (level == edit->level) {
		pagemap_release(edit->extents, node);
		return edit->replacement;
	}
	node = unshare_node(edit->extents, node, level);

	unsigned digit = digit_of(edit->page, level);
	struct node *child = apply(child_of(node, digit), level - 1, edit);

	return put_cell(node, digit, (union cell){ .child = child }, child);
}

static size_t leaf_share(uint64_t page, uint64_t count)
{
	return min_u64(count, NODE_FANOUT - digit_of(page, 0));
}

void pagemap_get(const struct node *map, uint64_t page, size_t count, struct entry *entries)
{
	for (size_t step; count; page += step, entries += step, count -= step) {
		struct entry all[NODE_FANOUT];

		step = leaf_share(page, count);
		expand(descend(map, page, 0), all);
		memcpy(entries, all + digit_of(page, 0), step * sizeof(*entries));
	}
}

void pagemap_set(struct extents *extents, struct node **map, uint64_t page, size_t count,
		 const struct entry *entries)
{
	for (size_t step; count; page += step, entries += step, count -= step) {
		step = leaf_share(page, count);
		*map = apply(*map, ROOT_LEVEL,
			     &(struct edit){ extents, page, .entries = entries, .count = step });
	}
}

void pagemap_clear(struct extents *extents, struct node **map, uint64_t page, uint64_t count)
{
	static const struct entry zeros[NODE_FANOUT];

	for (uint64_t end = page + count; (page = pagemap_next(*map, page)) < end;) {
		size_t step = leaf_share(page, end - page);

		pagemap_set(extents, map, page, step, zeros);
		page += step;
	}
}

void pagemap_share(struct extents *extents, struct node **map, struct node *source, uint64_t page,
		   unsigned level)
{
	struct node *shared = pagemap_hold(descend(source, page, level));

	*map = apply(*map, ROOT_LEVEL,
		     &(struct edit){ extents, page, level, .replacement = shared });
}

void pagemap_share_range(struct extents *extents, struct node **map, struct node *source,
			 uint64_t page, uint64_t end)
{
	for (uint64_t step; page < end; page += step) {
		struct entry entries[NODE_FANOUT];
		unsigned level = ROOT_LEVEL;

		while (level && (page % node_pages(level) || end - page < node_pages(level)))
			level--;
		step = level ? node_pages(level) : leaf_share(page, end - page);
		if (level) {
			pagemap_share(extents, map, source, page, level);
		} else {
			pagemap_get(source, page, step, entries);
			pagemap_set(extents, map, page, step, entries);
		}
	}
}

uint64_t pagemap_next(const struct node *map, uint64_t page)
{
	if (!map || page >= PAGEMAP_PAGES)
		return UINT64_MAX;

	uint64_t span = cell_pages(map->level), base = round_down(page, span * NODE_FANOUT);

	for (uint64_t left = map->present & UINT64_MAX << digit_of(page, map->level); left;
	     left &= left - 1) {
		unsigned digit = (unsigned)__builtin_ctzll(left);
		uint64_t found = max_u64(page, base + digit * span);

		if (map->level)
			found = pagemap_next(child_of(map, digit), found);
		if (found != UINT64_MAX)
			return found;
	}
	return UINT64_MAX;
}

uint64_t pagemap_count(const struct node *map)
{
	uint64_t cells = map ? node_cell_count(map) : 0, pages = 0;

	if (!map || !map->level)
		return cells;
	for (unsigned i = 0; i < cells; i++)
		pages += pagemap_count(map->cells[i].child);
	return pages;
}

bool pagemap_owns(const struct extents *extents, const struct node *map, uint64_t page)
{
	while (map && map->references == 1 && map->level)
		map = child_of(map, digit_of(page, map->level));
	if (!has(map, digit_of(page, 0)) || map->references > 1)
		return false;

	struct entry entry = map->cells[rank_of(map, digit_of(page, 0))].entry;

	return entry_has_slot(entry) && !entry_is_shared(extents, entry);
}

static void walk(const struct node *node, uint64_t page, node_visitor *visit, void *context)
{
	if (!visit(context, node, page) || !node->level)
		return;
	for (uint64_t left = node->present, rank = 0; left; left &= left - 1)
		walk(node->cells[rank++].child,
		     page + (unsigned)__builtin_ctzll(left) * cell_pages(node->level), visit,
		     context);
}

void pagemap_walk(const struct node *map, node_visitor *visit, void *context)
{
	if (map)
		walk(map, 0, visit, context);
}
