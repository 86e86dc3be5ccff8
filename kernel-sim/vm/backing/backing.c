/* SPDX-License-Identifier: MIT */
#include "kernel-sim/vm/backing/backing.h"
#include "kernel-sim/vm/pager/pager.h"

static void forget_locations(struct chunk *chunk, const struct pageset *pages)
{
	for_each_run(first, count, pages)
		locations_forget(chunk->object, chunk_extent(chunk, first, count));
}

void backing_note(struct chunk *chunk, struct pageset pages)
{
	chunk->backed = pageset_or(chunk->backed, pages);
	forget_locations(chunk, &pages);
}

void backing_void(struct chunk *chunk, struct pageset pages, bool paged_out)
{
	struct object *object = chunk->object;
	/* A pager that pre-flushes hears of every page-out, even of pages that it never held. */
	bool is_news = paged_out && object->attributes.discard == PAGER__DISCARD_MODE__DISCARD_LAZY;
	struct pageset told = is_news ? pages : pageset_and(pages, chunk->backed);

	forget_locations(chunk, &told);
	pool_forget(chunk, pages);
	for_each_run(first, count, &told) {
		chunk->voided = true;
		pager_discard(object, chunk->first + first, count, is_news);
	}
	chunk->backed = pageset_without(chunk->backed, pages);
	chunk->clustered = pageset_without(chunk->clustered, pages);
}

void backing_lose(struct chunk *chunk, struct pageset pages, bool paged_out)
{
	backing_void(chunk, pages, paged_out);
	chunk->lost = pageset_or(chunk->lost, pages);
}

unsigned backing_revive(struct chunk *chunk, struct pageset pages)
{
	struct pageset lost = pageset_and(pages, chunk->lost);
	unsigned count = pageset_count(&lost, 0, CHUNK_PAGES);

	chunk->lost = pageset_without(chunk->lost, lost);
	chunk->object->vm->counters.pageins_noread += count;
	return count;
}

void backing_repeat_discards(struct object *object)
{
	for_each_chunk(chunk, object, 0, object->pages) {
		struct pageset blank =
			pageset_without(extent_pages(chunk_clip(chunk, EVERY_PAGE)), chunk->backed);

		if (chunk->voided)
			for_each_run(first, count, &blank)
				pager_discard(object, chunk->first + first, count, false);
	}
}
