/* SPDX-License-Identifier: MIT */
/*
 * Linux gives a forked child its parent's pages, mapped and parked, and the pager a copy of what
 * it holds. A legacy is the page table that goes with both, kept until the child maps its object.
 */
#include "kernel-sim/vm/jobs/private.h"

/* A child may be stopped before it has come for it. */
#define KEPT_DEADLINES 10
/* After that the fork is taken to have failed. */
#define EXPECTED_NS NS_PER_S

struct legacy {
	struct list link;
	struct capability target;
	uint64_t left_at, resident;
	bool starts_empty;
	struct bequest *bequests;
	size_t count, capacity;
};

/* A frame, or with no pages, what a chunk shares and what the pager holds of it. */
struct bequest {
	struct extent extent;
	bool is_parked;
	struct kin *kin;
	void *contents; /* the frame's hashes, or the chunk's page set */
};

static void add(struct legacy *legacy, struct bequest bequest, const void *contents, size_t bytes)
{
	if (contents)
		bequest.contents = memcpy(xcalloc(1, bytes), contents, bytes);
	legacy->bequests =
		xgrow(legacy->bequests, legacy->count, &legacy->capacity, sizeof(bequest));
	legacy->bequests[legacy->count++] = bequest;
}

void legacy_leave(const struct object *object, const struct capability *target)
{
	/* The pager keeps no precious page, so those must match nothing. */
	static struct page_hash unsaved[CHUNK_PAGES];
	struct legacy *legacy = xcalloc(1, sizeof(*legacy));
	struct vm *vm = object->vm;

	legacies_expire(vm, excess_u64(vm->now, KEPT_DEADLINES * vm->config.deadline_ns));
	legacy->target = *target;
	legacy->left_at = vm->now;
	legacy->starts_empty = object->starts_empty;
	list_append(&vm->legacies, &legacy->link);
	for_each_frame(frame, object, 0, object->pages) {
		if (!frame_filled(frame))
			continue;
		legacy->resident += frame->count;
		add(legacy,
		    (struct bequest){ frame_extent(frame), .is_parked = frame_parked(frame) },
		    frame->precious ? unsaved : frame->hashes,
		    frame->count * sizeof(struct page_hash));
	}
	for_each_chunk(chunk, object, 0, object->pages)
		add(legacy,
		    (struct bequest){ { chunk->first, chunk->first },
				      .kin = twins_bequeath(chunk) },
		    &chunk->backed, sizeof(chunk->backed));
}

static void inherit(struct object *heir, struct bequest *bequest)
{
	struct extent extent = bequest->extent;

	if (extent.end > heir->pages || extent.page >= heir->pages)
		return;
	if (extent.page == extent.end) {
		backing_note(chunk_get(heir, extent.page), *(struct pageset *)bequest->contents);
		twins_inherit(chunk_get(heir, extent.page), bequest->kin);
		return;
	}

	struct frame *frame = frame_new(heir, extent.page, (unsigned)(extent.end - extent.page));

	frame_become(frame, bequest->is_parked ? FRAME_PARKED : FRAME_MAPPED);
	frame_set_hashes(frame, bequest->contents);
	bequest->contents = NULL;
	queue_move(frame, bequest->is_parked ? QUEUE_INACTIVE : QUEUE_ACTIVE);
}

static void legacy_free(struct legacy *legacy)
{
	for (size_t i = 0; i < legacy->count; i++) {
		free(legacy->bequests[i].contents);
		twins_free(legacy->bequests[i].kin);
	}
	free(legacy->bequests);
	list_remove(&legacy->link);
	free(legacy);
}

struct legacy *legacy_find(const struct vm *vm, const struct capability *target)
{
	list_for_each(legacy, &vm->legacies, struct legacy, link)
		if (capability_equals(&legacy->target, target))
			return legacy;
	return NULL;
}

bool legacy_claim(struct vm *vm, const struct capability *target, struct object *heir)
{
	struct legacy *legacy = legacy_find(vm, target);

	if (!legacy)
		return false;
	if (heir)
		heir->starts_empty = legacy->starts_empty;
	for (size_t i = 0; heir && i < legacy->count; i++)
		inherit(heir, &legacy->bequests[i]);
	legacy_free(legacy);
	return true;
}

uint64_t legacies_expected_pages(const struct vm *vm, uint64_t now)
{
	uint64_t pages = 0;

	list_for_each(legacy, &vm->legacies, struct legacy, link)
		if (now - legacy->left_at < EXPECTED_NS)
			pages += legacy->resident;
	return pages;
}

void legacies_expire(struct vm *vm, uint64_t before)
{
	list_for_each_safe(legacy, &vm->legacies, struct legacy, link)
		if (legacy->left_at < before)
			legacy_free(legacy);
}
