/* SPDX-License-Identifier: MIT */
/* Victims on their way into the pool. */
#include "kernel-sim/vm/pageout/private.h"

/* V9: only what no pager or copy has a say in. */
bool compress_suits(const struct frame *frame)
{
	const struct object *object = frame->object;

	return pool_wants(frame) && object->temporary && !object->file_cache &&
	       !object->pool_bars && !object->error && !object->task->swapped && !frame->lock &&
	       !frame->precious && !frame->avoids_pool && !frame_copies(frame);
}

/* A page that the pager never held, and that is still zeros, needs no keeping. */
void compress_frame(struct frame *frame, unsigned slot)
{
	const uint8_t *data = slot_data(frame->object->task->window, slot);
	struct chunk *chunk = chunk_find(frame->object, frame->page);
	struct pageset dirty = frame_take_changes(frame, data);

	backing_note(chunk, dirty);
	chunk->clustered = pageset_without(chunk->clustered, frame_pages(frame));
	for (uint64_t page = frame->page; page < frame_end(frame); page++, slot++)
		if (pageset_has(&chunk->backed, in_chunk(page)))
			pool_put(chunk, page, slot, pageset_has(&dirty, in_chunk(page)));
	frame_become(frame, FRAME_CLEAN);
}
