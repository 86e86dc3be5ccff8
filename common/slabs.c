/* SPDX-License-Identifier: MIT */
#include "common/slabs.h"

#include "common/alloc.h"
#include "common/invariant.h"

#include <stdlib.h>
#include <string.h>

#define SLACK_BYTES 16384u
#define SLACK_SHARE 256u

struct item {
	struct slab_ref *ref;
	uint8_t string[];
};

static size_t class_of(size_t bytes)
{
	return div_round_up(bytes, SLAB_STEP);
}

size_t slab_item_bytes(size_t bytes)
{
	return sizeof(struct item) + class_of(bytes) * SLAB_STEP;
}

static struct item *item_at(const struct slab *slab, size_t index, size_t size)
{
	return (struct item *)(void *)(slab->items + index * size);
}

/* Keeps the capacity a little above the count. */
static void fit(struct slab *slab, size_t size)
{
	size_t slack = SLACK_BYTES / size + slab->count / SLACK_SHARE;

	if (!slab->count) {
		free(slab->items);
		*slab = (struct slab){ 0 };
	} else if (slab->count > slab->capacity || slab->count + 2 * slack < slab->capacity) {
		slab->capacity = slab->count + slack;
		slab->items = xreallocarray(slab->items, slab->capacity, size);
	}
}

void slabs_add(struct slabs *slabs, struct slab_ref *ref, const void *string, size_t bytes)
{
	INVARIANT(bytes <= SLAB_STRING_MAX);

	struct slab *slab = &slabs->by_length[class_of(bytes)];

	INVARIANT(slab->count < UINT32_MAX);
	*ref = (struct slab_ref){ (uint32_t)slab->count++, (uint16_t)bytes };
	fit(slab, slab_item_bytes(bytes));

	struct item *item = item_at(slab, ref->index, slab_item_bytes(bytes));

	item->ref = ref;
	memcpy(item->string, string, bytes);
}

void slabs_remove(struct slabs *slabs, const struct slab_ref *ref)
{
	struct slab *slab = &slabs->by_length[class_of(ref->bytes)];
	size_t size = slab_item_bytes(ref->bytes);
	struct item *gap = item_at(slab, ref->index, size);
	const struct item *last = item_at(slab, --slab->count, size);

	INVARIANT(gap->ref == ref);
	last->ref->index = ref->index;
	memmove(gap, last, size);
	fit(slab, size);
}

const void *slabs_string(const struct slabs *slabs, const struct slab_ref *ref)
{
	const struct item *item = item_at(&slabs->by_length[class_of(ref->bytes)], ref->index,
					  slab_item_bytes(ref->bytes));

	INVARIANT(item->ref == ref);
	return item->string;
}
