/* SPDX-License-Identifier: MIT */
/* The invariants, recounted from the page tables. */
#include "kernel-sim/vm/agent/agent.h"
#include "kernel-sim/vm/pager/pager.h"

#define REQUIRE(condition)                 \
	do {                               \
		if (!(condition))          \
			return #condition; \
	} while (0)

struct tally {
	struct usage usage;
	uint64_t wired, twins, queued[QUEUE_KINDS], kernel_judged;
	uint64_t chunks, located_objects[VM_STORE_FILES], location_groups;
};

static const char *check_frame(const struct frame *frame)
{
	REQUIRE(frame->count && chunk_start(frame->page) == chunk_start(frame_end(frame) - 1));
	REQUIRE(frame_end(frame) <= frame->object->pages);
	REQUIRE(frame_at(frame->object, frame_end(frame) - 1) == frame);
	REQUIRE(frame->queue != QUEUE_NONE || !frame_idle(frame) || frame->wired);
	REQUIRE((frame->queue == QUEUE_BROKEN) == frame_in(frame, STATES_BROKEN));
	REQUIRE(frame->laundry == LAUNDRY_NONE || !frame_idle(frame));
	REQUIRE(!frame->writing || frame_filled(frame) || frame->state == FRAME_CLEANING);
	REQUIRE(!frame->wired || (frame->queue == QUEUE_NONE && !frame->pinned));
	REQUIRE(!frame_filled(frame) ||
		!pageset_count(&chunk_find(frame->object, frame->page)->pooled,
			       in_chunk(frame->page), frame->count));
	REQUIRE(!frame->forked || (frame_filled(frame) && !frame->wired));
	REQUIRE(!frame->nominated || frame_judged(frame));
	REQUIRE(!frame_mapped(frame) || frame->protect || !frame_needs_protection(frame) ||
		frame->flushing || (frame->lock & ACCESS_READ));
	return NULL;
}

static const char *check_object(const struct object *object, struct tally *tally)
{
	uint64_t resident = 0, busy = 0, cleaning = 0, judged = 0, reading = 0;

	for_each_frame(frame, object, 0, object->pages) {
		const char *broken = check_frame(frame);
		uint64_t charged = object->task->stuck ? 0 : frame_room(frame);

		if (broken)
			return broken;
		resident += frame_room(frame);
		busy += frame_busy(frame);
		cleaning += frame->laundry < LAUNDRY_CLEAN;
		judged += frame_judged(frame);
		reading += frame->state == FRAME_ABSENT;
		tally->usage.resident += charged;
		tally->usage.leaving += frame_leaving(frame) ? charged : 0;
		tally->usage.pinned += frame->pinned ? charged : 0;
		tally->twins += twins_in(frame);
		tally->wired += frame->wired ? frame->count : 0;
		tally->queued[frame->queue] += frame->count;
	}
	REQUIRE(resident == object->resident && busy == object->busy && reading == object->reading);
	REQUIRE(cleaning == object->cleaning && judged == object->judged);
	for_each_chunk(chunk, object, 0, object->pages) {
		struct pageset unbacked = pageset_without(chunk->pooled, chunk->backed);
		struct pageset unpooled = pageset_without(chunk->unsaved, chunk->pooled);

		/* V9 */
		REQUIRE(pageset_empty(&unbacked) && pageset_empty(&unpooled));
		for (size_t i = 0; i < ARRAY_SIZE(chunk->locations); i++)
			tally->location_groups += chunk->locations[i] != NULL;
	}
	tally->located_objects[object->file] += object->is_located;
	tally->chunks += object->chunk_count;
	tally->kernel_judged += object->delegated ? 0 : judged;
	return NULL;
}

const char *vm_check(struct vm *vm)
{
	struct tally tally = { 0 };

	list_for_each(object, &vm->objects, struct object, link) {
		const char *broken = check_object(object, &tally);

		if (broken)
			return broken;
	}
	REQUIRE(tally.usage.resident == vm->usage.resident &&
		tally.usage.leaving == vm->usage.leaving);
	REQUIRE(tally.usage.pinned == vm->usage.pinned && tally.wired == vm->wired);
	/* V10 */
	REQUIRE(tally.twins == vm->twins + vm->originals);
	REQUIRE(tally.chunks == vm->chunk_count && tally.location_groups == vm->location_groups);
	for (unsigned file = 0; file < VM_STORE_FILES; file++)
		REQUIRE(tally.located_objects[file] == vm->located_objects[file]);
	for (unsigned kind = QUEUE_NONE + 1; kind < QUEUE_KINDS; kind++)
		REQUIRE(tally.queued[kind] ==
			vm->heap.queues[kind].pages + vm->cache.queues[kind].pages);
	if (vm->config.policy)
		REQUIRE(tally.kernel_judged ==
			replacer_count(vm->heap.replacer) + replacer_count(vm->cache.replacer));
	REQUIRE(windows_in_use(vm) == vm->window_in + vm->window_out);
	return NULL;
}
