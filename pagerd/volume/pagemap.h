/* SPDX-License-Identifier: MIT */
/*
 * Entries by page number: a radix tree whose nodes hold only the children that
 * exist. Nodes are counted and shared, and copied when a sharer changes them, so
 * a whole map is copied in constant time. NULL is an empty map.
 */
#ifndef PAGERD_VOLUME_PAGEMAP_H
#define PAGERD_VOLUME_PAGEMAP_H

#include "pagerd/volume/extent.h"

#define NODE_BITS 6
#define NODE_FANOUT (1u << NODE_BITS)
/* Leaves are level 0. */
#define ROOT_LEVEL 5u
#define PAGEMAP_PAGES (UINT64_C(1) << (NODE_BITS * (ROOT_LEVEL + 1)))

struct node {
	uint64_t present;
	_Atomic uint32_t references;
	uint32_t level;
	union cell {
		struct node *child;
		struct entry entry;
	} cells[];
};

static inline unsigned node_cell_count(const struct node *node)
{
	return (unsigned)__builtin_popcountll(node->present);
}

/* How many pages a node of that level covers. */
static inline uint64_t node_pages(unsigned level)
{
	return UINT64_C(1) << (NODE_BITS * (level + 1));
}

/* A map in which every page has this entry, which must have no slot. It is one node a level. */
struct node *pagemap_uniform(struct entry entry);
bool pagemap_has_node(const struct node *uniform, const struct node *node);

/* What it returns does not change until it is released, so another thread may walk it. */
struct node *pagemap_hold(struct node *map);
void pagemap_release(struct extents *extents, struct node *map);

void pagemap_get(const struct node *map, uint64_t page, size_t count, struct entry *entries);
void pagemap_set(struct extents *extents, struct node **map, uint64_t page, size_t count,
		 const struct entry *entries);
void pagemap_clear(struct extents *extents, struct node **map, uint64_t page, uint64_t count);

/* Makes the map's node of that level around that page the same as the source's. */
void pagemap_share(struct extents *extents, struct node **map, struct node *source, uint64_t page,
		   unsigned level);

/* The same for any range, at a cost that does not grow with it. */
void pagemap_share_range(struct extents *extents, struct node **map, struct node *source,
			 uint64_t page, uint64_t end);

/* The first page from this one on that has an entry, or UINT64_MAX. */
uint64_t pagemap_next(const struct node *map, uint64_t page);
uint64_t pagemap_count(const struct node *map);

/* Whether replacing this page would free a slot. */
bool pagemap_owns(const struct extents *extents, const struct node *map, uint64_t page);

/* Visits nodes from the top with their first page, and their children if visit returns true. */
typedef bool node_visitor(void *context, const struct node *node, uint64_t page);
void pagemap_walk(const struct node *map, node_visitor *visit, void *context);

#endif
