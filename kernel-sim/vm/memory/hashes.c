/* SPDX-License-Identifier: MIT */
/*
 * MOVE cannot write-protect, and write faults are dear, so a page is dirty when
 * its 128-bit hash differs from that of what the pager holds.
 */
#include "kernel-sim/vm/memory/memory.h"

#include <xxhash.h>
#ifdef HAVE_XXH_X86DISPATCH_H
#include <xxh_x86dispatch.h>
#endif

struct page_hash page_hash(const struct vm *vm, const void *page)
{
	XXH128_hash_t hash = XXH3_128bits_withSeed(page, PAGE_BYTES, vm->config.seed);

	return (struct page_hash){ hash.low64 | 1, hash.high64 };
}

void frame_set_hashes(struct frame *frame, struct page_hash *hashes)
{
	free(frame->hashes);
	frame->hashes = hashes;
}

static struct page_hash *hashes_of(struct frame *frame)
{
	if (frame->hashes)
		return frame->hashes;
	frame->hashes = xreallocarray(NULL, frame->count, sizeof(*frame->hashes));
	for (unsigned i = 0; i < frame->count; i++)
		frame->hashes[i] = frame->object->vm->zero_hash;
	return frame->hashes;
}

struct pageset frame_take_changes(struct frame *frame, const uint8_t *data)
{
	struct page_hash *hashes = hashes_of(frame);
	struct pageset changed = { { 0 } };

	for (unsigned i = 0; i < frame->count; i++) {
		struct page_hash hash = page_hash(frame->object->vm, data + i * PAGE_BYTES);

		if (hash.low != hashes[i].low || hash.high != hashes[i].high)
			pageset_add(&changed, in_chunk(frame->page) + i, 1);
		hashes[i] = hash;
	}
	return changed;
}

bool frame_is_known_dirty(const struct frame *frame)
{
	for (unsigned i = 0; frame->hashes && i < frame->count; i++)
		if (!frame->hashes[i].low)
			return true;
	return false;
}

void frame_mark_dirty(struct frame *frame, struct pageset pages)
{
	pages = pageset_and(pages, frame_pages(frame));
	for_each_run(first, count, &pages) {
		memset(hashes_of(frame) + first - in_chunk(frame->page), 0,
		       count * sizeof(struct page_hash));
		if (frame->state == FRAME_CLEAN)
			frame_become(frame, FRAME_PARKED);
	}
}
