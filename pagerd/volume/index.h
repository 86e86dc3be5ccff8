/* SPDX-License-Identifier: MIT */
/*
 * The index says where every page is. It lives in memory, and changes only by
 * playing the records that a journal keeps, so a restart plays them again.
 */
#ifndef PAGERD_VOLUME_INDEX_H
#define PAGERD_VOLUME_INDEX_H

#include "pagerd/table.h"
#include "pagerd/volume/pagemap.h"

struct item {
	uint64_t id;
	struct node *pages;
	void *label;
	size_t label_bytes;
	uint64_t reach; /* only in a salvage: one past the last page that was written */
	bool is_origin;
	size_t dependants;   /* of an origin */
	struct item *origin; /* that the journal needs, to rebuild this temporary item */
};

struct index {
	struct table items;
	size_t item_counts[SPACES];
	struct extents extents;
	uint64_t last_id;
	struct item lost_origin; /* stands for any that a journal names and the other lacks */
};

/* A growing string of records. All zeros is an empty one. */
struct records {
	uint8_t *bytes;
	size_t count, capacity;
};

void records_append(struct records *records, const void *bytes, size_t count);
void records_free(struct records *records);

void record_label(struct records *records, uint64_t item, const void *label, size_t bytes);
void record_origin(struct records *records, uint64_t item);
void record_remove(struct records *records, uint64_t item);
void record_pages(struct records *records, uint64_t item, uint64_t page,
		  const struct entry *entries, size_t count);
void record_clear(struct records *records, uint64_t item, uint64_t page, uint64_t count);
void record_copy(struct records *records, uint64_t target, uint64_t source);
void record_extent(struct records *records, uint32_t number, uint64_t value,
		   const struct layout *layout, bool compressed);

/* Puts the records between two lists of the pages that they alter. */
void record_scope(struct records *records);

void index_init(struct index *index);
void index_free(struct index *index);

/* A checkpoint of the temporary space has been stored. */
void index_release_origins(struct index *index);

/* Plays the whole records at the start, and returns their length, or -EBADMSG. */
ssize_t index_play(struct index *index, const uint8_t *bytes, size_t count);

/* The item's map: NULL if it is empty or there is no such item. */
struct node *index_pages(const struct index *index, uint64_t item);

/* Every item, in the order of their ids. The caller frees the array. */
struct item **index_sorted(const struct index *index);

#endif
