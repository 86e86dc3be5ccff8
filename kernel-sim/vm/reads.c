/* SPDX-License-Identifier: MIT */
/* Requests for pages, and the answers of the pager or of its file. */
#include "kernel-sim/vm/internal.h"

#include <stdio.h>

/* What became of a page: its lock value, and these. */
#define OUTCOME_PRECIOUS 0x10u
#define OUTCOME_FAILED 0x20u

struct read {
	struct object *object; /* NULL: given up, but the pager may still fill the slot */
	struct window *window;
	uint64_t control;
	uint64_t page;
	unsigned count, slot, flags;
	struct extent asked; /* from the first page that the pager may hold to the last */
	struct pageset awaited;
	bool is_direct; /* the pager has not heard of it */
	bool has_data;
	char *reason;
	uint8_t outcomes[];
};

static uint8_t *read_data(const struct read *read, unsigned index)
{
	return slot_data(read->window, read->slot + index - in_chunk(read->page));
}

static void ask_pager(uint64_t id, const struct read *read, bool misplaced)
{
	Pager__DataRequest request = PAGER__DATA_REQUEST__INIT;
	Pager__Slot slot;

	request.control = read->control;
	request.offset = read->asked.page * PAGE_BYTES;
	request.length = (read->asked.end - read->asked.page) * PAGE_BYTES;
	request.access = ACCESS_READ;
	request.slot = slot_message(read->window,
				    read->slot + (unsigned)(read->asked.page - read->page), &slot);
	request.misplaced = misplaced;
	pager_send(read->window->vm, &MESSAGE(id, DATA_REQUEST, data_request, &request), NULL);
}

static void set_direct(struct vm *vm, struct read *read, bool is_direct)
{
	vm->located.reads += (unsigned)is_direct - read->is_direct;
	read->is_direct = is_direct;
}

static bool ask_file(struct vm *vm, uint64_t id, struct read *read)
{
	uint64_t count = read->asked.end - read->asked.page;
	uint64_t position =
		count <= VM_DIRECT_READ_PAGES_MAX ? locations_find(read->object, read->asked) : 0;

	set_direct(vm, read,
		   position && vm->ops->read_store(vm->host, id, position, count * PAGE_BYTES));
	return read->is_direct;
}

void read_start(struct frame *frame, unsigned slot, unsigned flags)
{
	struct object *object = frame->object;
	struct vm *vm = object->vm;
	struct read *read = xcalloc(1, sizeof(*read) + frame->count);
	struct pageset backed =
		pageset_and(frame_pages(frame), chunk_get(object, frame->page)->backed);
	unsigned first = pageset_find(&backed, 0, true), end = first;
	uint64_t base = chunk_start(frame->page), id = ++vm->last_id;

	for_each_run(page, count, &backed)
		end = page + count;
	*read = (struct read){ .object = object,
			       .window = object->task->window,
			       .control = object->control,
			       .page = frame->page,
			       .count = frame->count,
			       .slot = slot,
			       .flags = flags,
			       .asked = { base + first, base + end },
			       .awaited = pageset_range(first, end - first) };
	object->paging_in++;
	radix_set(&vm->reads, id, read);
	if (!ask_file(vm, id, read))
		ask_pager(id, read, false);
}

/* In the fixed cluster modes every page is a frame of its own, as in BSD. */
static void fill(struct frame *frame, unsigned slot, unsigned flags)
{
	struct object *object = frame->object;
	uint64_t first = frame->page, end = frame_end(frame);

	if (object->vm->config.cluster == CLUSTER_AUTO) {
		frame_fill(frame, slot, flags);
		return;
	}
	for (uint64_t page = first; page < end; page++)
		frame_fill(frame_trim(frame_at(object, page), page, page + 1),
			   slot + (unsigned)(page - first), flags);
}

static void finish_run(struct read *read, unsigned at, unsigned count)
{
	struct object *object = read->object;
	uint64_t page = read->page + at;
	struct frame *frame = frame_trim(frame_at(object, page), page, page + count);
	unsigned outcome = read->outcomes[at];

	if (outcome & OUTCOME_FAILED) {
		frame_free(frame);
		slot_release(read->window, read->slot + at, count);
		faults_fail(object, page, page + count, read->reason);
		object->read_error = EIO;
		return;
	}
	frame->lock = outcome & ACCESS_ALL;
	frame->precious = outcome & OUTCOME_PRECIOUS;
	object->has_precious |= frame->precious;
	fill(frame, read->slot + at, read->flags);
}

static void finish(struct read *read)
{
	struct chunk *chunk = chunk_get(read->object, read->page);
	struct pageset blank =
		pageset_without(pageset_range(in_chunk(read->page), read->count), chunk->backed);

	read->object->paging_in--;
	read->object->vm->counters.pagein_ops += read->has_data;
	for_each_run(page, count, &blank)
		memset(read_data(read, page), 0, count * PAGE_BYTES);
	for (unsigned at = 0, end = 1; at < read->count; end++) {
		if (end < read->count && read->outcomes[end] == read->outcomes[at])
			continue;
		finish_run(read, at, end - at);
		at = end;
	}
}

static void read_free(struct vm *vm, uint64_t id, struct read *read)
{
	if (!read->object)
		slot_release(read->window, read->slot, read->count);
	set_direct(vm, read, false);
	radix_set(&vm->reads, id, NULL);
	free(read->reason);
	free(read);
}

/* Takes a range off what is awaited. False unless it is whole pages, all of them awaited. */
static bool take_range(struct read *read, uint64_t offset, uint64_t length, unsigned outcome)
{
	uint64_t at = offset / PAGE_BYTES - read->page, count = length / PAGE_BYTES;
	unsigned first = in_chunk(offset / PAGE_BYTES);

	if ((offset | length) % PAGE_BYTES || at >= read->count || count > read->count - at ||
	    pageset_count(&read->awaited, first, (unsigned)count) != count)
		return false;
	pageset_remove(&read->awaited, first, (unsigned)count);
	memset(read->outcomes + at, (int)outcome, count);
	return true;
}

static void note_failure(struct read *read, const char *reason, uint32_t error)
{
	char text[REASON_MAX];

	snprintf(text, sizeof(text), "%s", *reason ? reason : strerror((int)error));
	if (!read->reason)
		read->reason = xstrdup(text);
}

static void fail_the_rest(struct read *read, const char *reason, uint32_t error)
{
	for_each_run(page, count, &read->awaited)
		memset(read->outcomes + page - in_chunk(read->page), OUTCOME_FAILED, count);
	read->awaited = (struct pageset){ { 0 } };
	note_failure(read, reason, error);
}

static bool take_data(struct vm *vm, struct read *read, const Pager__DataProvided *provided)
{
	bool is_inline = provided->data.len || !vm->has_windows;

	if ((provided->lock & ~ACCESS_ALL) ||
	    (is_inline && provided->data.len != provided->length) ||
	    !take_range(read, provided->offset, provided->length,
			provided->lock | (provided->precious ? OUTCOME_PRECIOUS : 0)))
		return false;
	if (provided->data.len)
		memcpy(read_data(read, in_chunk(provided->offset / PAGE_BYTES)),
		       provided->data.data, provided->data.len);
	vm->counters.pageins_read += provided->length / PAGE_BYTES;
	read->has_data = true;
	return true;
}

static bool take_answer(struct vm *vm, struct read *read, const Pager__Message *message)
{
	switch (message->body_case) {
	case PAGER__MESSAGE__BODY_DATA_PROVIDED:
		return message->data_provided->control != read->control ||
		       take_data(vm, read, message->data_provided);
	case PAGER__MESSAGE__BODY_DATA_UNAVAILABLE: {
		const Pager__DataUnavailable *zeros = message->data_unavailable;

		if (zeros->control != read->control)
			return true;
		if (!take_range(read, zeros->offset, zeros->length, 0))
			return false;
		if (zeros->length)
			memset(read_data(read, in_chunk(zeros->offset / PAGE_BYTES)), 0,
			       zeros->length);
		return true;
	}
	case PAGER__MESSAGE__BODY_DATA_ERROR: {
		const Pager__DataError *error = message->data_error;

		if (error->control != read->control)
			return true;
		note_failure(read, error->reason, error->error);
		return take_range(read, error->offset, error->length, OUTCOME_FAILED);
	}
	default:
		fail_the_rest(read, message->status->reason, message->status->error);
		return true;
	}
}

/* Returns whether the message's id was a read's. */
bool read_answered(struct vm *vm, const Pager__Message *message)
{
	struct read *read = radix_get(&vm->reads, message->id);

	if (!read || read->is_direct)
		return false;
	if (!take_answer(vm, read, message))
		fail_the_rest(read, "the pager's answer was malformed", EPROTO);
	if (!pageset_empty(&read->awaited))
		return true;
	if (read->object)
		finish(read);
	read_free(vm, message->id, read);
	return true;
}

void vm_store_read(struct vm *vm, uint64_t id, const void *data)
{
	struct read *read = radix_get(&vm->reads, id);

	if (!read)
		return;

	uint64_t count = read->asked.end - read->asked.page;

	vm->now = vm->ops->now(vm->host);
	set_direct(vm, read, false);
	if (!read->object) {
		read_free(vm, id, read);
	} else if (data && locations_verify(read->object, read->asked, data)) {
		memcpy(read_data(read, in_chunk(read->asked.page)), data, count * PAGE_BYTES);
		vm->counters.pageins_read += count;
		vm->counters.pageins_direct += count;
		read->has_data = true;
		finish(read);
		read_free(vm, id, read);
	} else {
		vm->counters.pageins_misplaced += count;
		locations_forget(read->object, read->asked.page, read->asked.end);
		ask_pager(id, read, true);
	}
}

static bool take_offered_page(struct object *object, uint64_t page, const uint8_t *data,
			      const Pager__DataProvided *offer)
{
	struct window *window = object->task->window;
	struct chunk *chunk = chunk_get(object, page);
	struct extent absent = absent_around(object, page, (struct extent){ page, page + 1 });
	unsigned slot = slot_find(window, 1, TRAFFIC_PREFETCH);
	bool discarded = chunk->voided && !pageset_has(&chunk->backed, in_chunk(page)), spare;

	if (absent.end == page || discarded || slot == NO_SLOT ||
	    !memory_grant(object->task, 1, TRAFFIC_PREFETCH, &spare))
		return false;

	struct frame *frame = frame_new(object, page, 1);

	slot_take(window, slot, 1, TRAFFIC_PREFETCH);
	memcpy(slot_data(window, slot), data, PAGE_BYTES);
	pageset_add(&chunk->backed, in_chunk(page), 1);
	frame->lock = (uint8_t)offer->lock;
	frame->precious = offer->precious;
	object->has_precious |= offer->precious;
	object->vm->counters.pageins_read++;
	frame_fill(frame, slot, SUPPLY_PARKED);
	return true;
}

void read_offered(struct object *object, const Pager__DataProvided *offer)
{
	uint64_t first = offer->offset / PAGE_BYTES;

	if ((offer->offset | offer->length) % PAGE_BYTES || offer->data.len != offer->length ||
	    (offer->lock & ~ACCESS_ALL) || !object->task || object->frozen || !object->ever_ready)
		return;
	for (uint64_t i = 0; i < offer->length / PAGE_BYTES && first + i < object->pages; i++)
		if (!take_offered_page(object, first + i, offer->data.data + i * PAGE_BYTES, offer))
			return;
}

static void abandon(struct read *read)
{
	frame_free(frame_at(read->object, read->page));
	read->object->paging_in--;
	read->object = NULL;
}

void reads_abandon(struct object *object)
{
	struct read *read;

	for (uint64_t id = 0; object->paging_in && (read = radix_next(&object->vm->reads, &id));
	     id++)
		if (read->object == object)
			abandon(read);
}

void reads_forget(struct vm *vm)
{
	struct read *read;

	for (uint64_t id = 0; (read = radix_next(&vm->reads, &id)); id++) {
		if (read->object)
			abandon(read);
		read_free(vm, id, read);
	}
}
