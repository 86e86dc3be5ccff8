/* SPDX-License-Identifier: MIT */
/* Pages that a pager sends unasked. They are parked, and taken only while there is room. */
#include "kernel-sim/vm/pagein/private.h"

static bool take_page(struct object *object, uint64_t page, const uint8_t *data,
		      const Pager__DataProvided *offer)
{
	struct window *window = object->task->window;
	struct chunk *chunk = chunk_get(object, page);
	/* The pager may have sent it before it heard of the discard. */
	bool was_discarded = chunk->voided && !pageset_has(&chunk->backed, in_chunk(page));

	if (was_discarded || pageset_has(&chunk->pooled, in_chunk(page)) ||
	    pagein_run(object, page, (struct extent){ page, page + 1 }).end == page ||
	    budget_grant(object->task, 1, TRAFFIC_PREFETCH) < 0)
		return false;

	unsigned slot = slot_take(window, 1, TRAFFIC_PREFETCH);

	if (slot == NO_SLOT)
		return false;

	struct frame *frame = frame_new(object, page, 1);

	backing_note(chunk, frame_pages(frame));
	frame->lock = (uint8_t)offer->lock;
	frame->precious = offer->precious;
	object->has_precious |= offer->precious;
	object->vm->counters.pageins_read++;
	agent_fill(frame, data, slot, FILL_PARKED);
	return true;
}

void read_offered(struct object *object, const Pager__DataProvided *offer)
{
	uint64_t first = offer->offset / PAGE_BYTES;

	if ((offer->offset | offer->length) % PAGE_BYTES || offer->data.len != offer->length ||
	    (offer->lock & ~ACCESS_ALL) || !object->task || object->frozen || !object->ever_ready)
		return;
	for (uint64_t i = 0; i < offer->length / PAGE_BYTES && first + i < object->pages; i++)
		if (!take_page(object, first + i, offer->data.data + i * PAGE_BYTES, offer))
			return;
}
