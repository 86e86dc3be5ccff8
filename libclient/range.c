/* SPDX-License-Identifier: MIT */
/* What a program can say about a range of an object. */
#include "libclient/client.h"

#include <errno.h>
#include <sched.h>

_Static_assert((int)PAGER_ADVICE_DONTNEED == (int)ADVICE_DONTNEED, "advice is sent as it is");

enum rounding {
	PAGES_INSIDE,
	PAGES_TOUCHED,
};

struct range {
	uint64_t page, count;
	Pager__VmRequest__Kind kind;
	int advice;
};

static int find_pages(const pager_object *object, const void *start, size_t bytes,
		      enum rounding rounding, struct range *range)
{
	if (!object || (!object->base && !object->is_parents))
		return failure(-EINVAL, "the object is NULL or closed");
	if (!*object->task->is_ours || object->is_parents)
		return failure(-ECHILD, NOT_INHERITED);

	size_t limit = object->pages * PAGE_BYTES;
	size_t offset = (uintptr_t)start - (uintptr_t)object->base;

	if (offset > limit || bytes > limit - offset)
		return failure(
			-EINVAL,
			"the range of %zu bytes at %p is outside the object: keep within its "
			"%zu bytes at %p",
			bytes, start, object->size, (void *)object->base);

	uint64_t first = offset / PAGE_BYTES, end = div_round_up(offset + bytes, PAGE_BYTES);

	if (rounding == PAGES_INSIDE) {
		first = div_round_up(offset, PAGE_BYTES);
		end = (offset + bytes) / PAGE_BYTES;
	}
	range->page = first;
	range->count = bytes && end > first ? end - first : 0;
	return 0;
}

static int find_pages_to_lose(const pager_object *object, const void *start, size_t bytes,
			      struct range *range)
{
	int error = find_pages(object, start, bytes, PAGES_INSIDE, range);

	if (!error && (object->flags & PAGER_READONLY))
		return failure(-EROFS, "the object was opened with PAGER_READONLY");
	return error;
}

int pager_mark_discardable(pager_object *object, void *start, size_t bytes)
{
	struct range range = { 0 };
	int error = find_pages_to_lose(object, start, bytes, &range);

	if (!error)
		bitmap_mark(&object->bitmap, range.page, range.count);
	return error;
}

static ssize_t take_back(pager_object *object, const struct range *range)
{
	uint64_t lost = 0;

	while (!bitmap_take_back(&object->bitmap, range->page, range->count, &lost))
		if (object->task->orphaned)
			return failure(-ENOTCONN, "kernel-sim has gone in the middle of a discard");
	return (ssize_t)lost;
}

ssize_t pager_mark_needed(pager_object *object, void *start, size_t bytes)
{
	struct range range = { 0 };
	int error = find_pages(object, start, bytes, PAGES_TOUCHED, &range);

	return error ? error : take_back(object, &range);
}

static int request_locked(pager_object *object, const void *argument)
{
	const struct range *range = argument;

	return call_vm(object, range->kind, range->page, range->count, range->advice);
}

int pager_discard(pager_object *object, void *start, size_t bytes)
{
	struct range range = { .kind = PAGER__VM_REQUEST__KIND__DISCARD };
	int error = find_pages_to_lose(object, start, bytes, &range);

	if (error || !range.count)
		return error;

	ssize_t lost = take_back(object, &range);

	return lost < 0 ? (int)lost : object_locked(object, request_locked, &range);
}

static int request(pager_object *object, void *start, size_t bytes, Pager__VmRequest__Kind kind,
		   int advice)
{
	struct range range = { .kind = kind, .advice = advice };
	int error = find_pages(object, start, bytes, PAGES_TOUCHED, &range);

	return error || !range.count ? error : object_locked(object, request_locked, &range);
}

int pager_advise(pager_object *object, void *start, size_t bytes, int advice)
{
	if (advice < PAGER_ADVICE_NORMAL || advice > PAGER_ADVICE_DONTNEED)
		return failure(-EINVAL, "unknown advice %d: use a PAGER_ADVICE_ value", advice);
	return request(object, start, bytes, PAGER__VM_REQUEST__KIND__ADVISE, advice);
}

int pager_wire(pager_object *object, void *start, size_t bytes)
{
	return request(object, start, bytes, PAGER__VM_REQUEST__KIND__WIRE, 0);
}

int pager_unwire(pager_object *object, void *start, size_t bytes)
{
	return request(object, start, bytes, PAGER__VM_REQUEST__KIND__UNWIRE, 0);
}

int client_keep(pager_object *object, void *start, size_t bytes)
{
	return request(object, start, bytes, PAGER__VM_REQUEST__KIND__KEEP, 0);
}

int client_fetch(pager_object *object)
{
	return request(object, object->base, object->size, PAGER__VM_REQUEST__KIND__FETCH, 0);
}

int client_free_lazily(pager_object *object, void *start, size_t bytes)
{
	struct range range = { .kind = PAGER__VM_REQUEST__KIND__FREE };
	int error = find_pages_to_lose(object, start, bytes, &range);

	return error || !range.count ? error : object_locked(object, request_locked, &range);
}

uint32_t client_pressure(const pager_object *object)
{
	return atomic_load(&object->bitmap.header->pressure);
}

int client_reclaim_range(pager_object *object, void *start, size_t bytes)
{
	int error = pager_discard(object, start, bytes);

	if (!error)
		error = area_clear(start, bytes);
	return error ? error : area_manage(&object->task->pmap, start, bytes);
}

size_t client_own_bytes(pager_object *object, const void *start, size_t bytes)
{
	return mapped_piece(&object->task->pmap, start, bytes);
}

bool client_is_untouched(pager_task *task, const void *chunk)
{
	return inspect_is_vacant(&task->pmap, chunk, CHUNK_BYTES);
}

bool client_can_store(void *page)
{
	return area_write_nothing(page);
}

/* The kernel starts on a request only when it is done with the changes that came before it. */
void client_await_changes(pager_object *object)
{
	pager_task *task = object->task;

	while (gate_is_being_read(task->gate) && !task->orphaned)
		sched_yield();
	if (gate_has_changes(task->gate))
		object_locked(object, request_locked,
			      &(struct range){ .kind = PAGER__VM_REQUEST__KIND__DISCARD });
}
