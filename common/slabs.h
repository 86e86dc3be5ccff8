/* SPDX-License-Identifier: MIT */
/*
 * Room for strings of up to a page that come and go in any order. Those of about one length lie in
 * one array, whose last fills each gap, so what is freed goes back to the system at once.
 */
#ifndef COMMON_SLABS_H
#define COMMON_SLABS_H

#include "common/base.h"

#define SLAB_STRING_MAX 4096u
#define SLAB_STEP 64u

/* Says where a string is. It must stay at one address while the string is in. */
struct slab_ref {
	uint32_t index;
	uint16_t bytes;
};

/* All zeros is an empty one, and an empty one holds no memory. */
struct slabs {
	struct slab {
		uint8_t *items;
		size_t count, capacity;
	} by_length[SLAB_STRING_MAX / SLAB_STEP + 1];
};

/* What a string of that length takes. */
size_t slab_item_bytes(size_t bytes);
void slabs_add(struct slabs *slabs, struct slab_ref *ref, const void *string, size_t bytes);
void slabs_remove(struct slabs *slabs, const struct slab_ref *ref);
/* It lasts until the next change. */
const void *slabs_string(const struct slabs *slabs, const struct slab_ref *ref);

#endif
