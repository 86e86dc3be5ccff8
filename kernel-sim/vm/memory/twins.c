/* SPDX-License-Identifier: MIT */
/* V10: which tasks a fork has left sharing each page of memory. */
#include "kernel-sim/vm/memory/private.h"

/* The pages of a chunk that one fork was the first to share. */
struct generation {
	unsigned holders; /* chunks, and children that are yet to come */
	uint16_t tasks[CHUNK_PAGES];
};

/* A chunk's part in one generation. No page is in two. */
struct kin {
	struct kin *next;
	struct generation *generation;
	struct pageset pages;
};

#define for_each_page(page, set)                      \
	for_each_run(page##_first, page##_count, set) \
		for (unsigned page = page##_first; page < page##_first + page##_count; page++)

static struct kin *kin_new(struct kin *next, struct generation *generation, struct pageset pages)
{
	struct kin *kin = xcalloc(1, sizeof(*kin));

	*kin = (struct kin){ next, generation, pages };
	generation->holders++;
	return kin;
}

/* Returns the next. */
static struct kin *kin_free(struct kin *kin)
{
	struct kin *next = kin->next;

	if (!--kin->generation->holders)
		free(kin->generation);
	free(kin);
	return next;
}

static struct pageset pages_with_kin(const struct chunk *chunk)
{
	struct pageset pages = { 0 };

	for (const struct kin *kin = chunk->kin; kin; kin = kin->next)
		pages = pageset_or(pages, kin->pages);
	return pages;
}

static void mark_frames(struct chunk *chunk, struct extent extent)
{
	struct pageset pages = pages_with_kin(chunk);

	for_each_frame(frame, chunk->object, extent.page, extent.end)
		frame_set_forked(frame, pageset_count(&pages, in_chunk(frame->page), frame->count));
}

static void join(struct chunk *chunk, struct generation *generation, struct pageset pages)
{
	struct vm *vm = chunk->object->vm;

	if (pageset_empty(&pages))
		return;
	chunk->kin = kin_new(chunk->kin, generation, pages);
	for_each_page(page, &pages)
	{
		vm->twins += generation->tasks[page] >= 1;
		vm->originals += generation->tasks[page]++ == 1;
	}
}

static void leave(struct chunk *chunk, struct pageset pages)
{
	struct vm *vm = chunk->object->vm;

	for (struct kin **link = &chunk->kin, *kin; (kin = *link);) {
		struct pageset gone = pageset_and(kin->pages, pages);

		for_each_page(page, &gone)
		{
			vm->originals -= --kin->generation->tasks[page] == 1;
			vm->twins -= kin->generation->tasks[page] >= 1;
		}
		kin->pages = pageset_without(kin->pages, gone);
		if (pageset_empty(&kin->pages))
			*link = kin_free(kin);
		else
			link = &kin->next;
	}
}

unsigned twins_in(const struct frame *frame)
{
	unsigned count = 0;

	if (!frame->forked)
		return 0;
	for (const struct kin *kin = chunk_find(frame->object, frame->page)->kin; kin;
	     kin = kin->next) {
		struct pageset pages = pageset_and(kin->pages, frame_pages(frame));

		for_each_page(page, &pages) count += kin->generation->tasks[page] > 1;
	}
	return count;
}

void twins_part(struct frame *frame, struct pageset pages)
{
	struct chunk *chunk = chunk_find(frame->object, frame->page);

	leave(chunk, pageset_and(pages, frame_pages(frame)));
	mark_frames(chunk, frame_extent(frame));
}

void twins_end(struct frame *frame)
{
	if (frame->forked)
		twins_part(frame, frame_pages(frame));
}

/* Returns whether there were any. */
static bool leave_dead_generations(struct chunk *chunk)
{
	struct pageset alone = { 0 };

	for (const struct kin *kin = chunk->kin; kin; kin = kin->next)
		if (kin->generation->holders == 1)
			alone = pageset_or(alone, kin->pages);
	leave(chunk, alone);
	return !pageset_empty(&alone);
}

void twins_prune(struct object *object)
{
	for_each_chunk(chunk, object, 0, object->pages)
		if (leave_dead_generations(chunk))
			mark_frames(chunk, chunk_clip(chunk, EVERY_PAGE));
}

void twins_prepare(struct object *object)
{
	object->is_unguarded = true;
	for_each_chunk(chunk, object, 0, object->pages) {
		struct pageset pages = chunk->resident;

		/* Linux may write to a wired page where no fault can be served. */
		for_each_frame(frame, object, chunk->first, chunk->first + CHUNK_PAGES) {
			frame_set_forked(frame, frame_filled(frame) && !frame->wired);
			if (!frame->forked)
				pageset_remove(&pages, in_chunk(frame->page), frame->count);
		}
		leave_dead_generations(chunk);
		pages = pageset_without(pages, pages_with_kin(chunk));
		if (!pageset_empty(&pages))
			join(chunk, xcalloc(1, sizeof(struct generation)), pages);
	}
}

struct kin *twins_bequeath(const struct chunk *chunk)
{
	struct kin *copy = NULL;

	for (const struct kin *kin = chunk->kin; kin; kin = kin->next)
		copy = kin_new(copy, kin->generation, kin->pages);
	return copy;
}

void twins_inherit(struct chunk *heir, const struct kin *kin)
{
	for (; kin; kin = kin->next)
		join(heir, kin->generation, pageset_and(kin->pages, heir->resident));
	mark_frames(heir, chunk_clip(heir, EVERY_PAGE));
	heir->object->is_unguarded = true;
}

void twins_free(struct kin *kin)
{
	while (kin)
		kin = kin_free(kin);
}
