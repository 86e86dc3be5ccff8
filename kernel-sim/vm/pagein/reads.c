/* SPDX-License-Identifier: MIT */
/* Requests for pages, and the answers of the pager or of its file. */
#include "kernel-sim/vm/pagein/private.h"

#include <stdio.h>

/* What became of a page: its lock value, and these. */
#define OUTCOME_PRECIOUS 0x10u
#define OUTCOME_FAILED 0x20u

struct read {
	struct frame *frame; /* NULL: given up, but the pager may still fill the slot */
	struct window *window;
	uint64_t id, control, page;
	unsigned count, slot, flags;
	struct extent asked; /* from the first page that the pager may hold to the last */
	struct pageset awaited;
	bool is_direct; /* the pager has not heard of it */
	bool has_data;
	char *reason;
	uint8_t outcomes[];
};

static unsigned slot_of(const struct read *read, uint64_t page)
{
	return read->slot + in_chunk(page) - in_chunk(read->page);
}

static void ask_pager(struct vm *vm, const struct read *read, bool misplaced)
{
	Pager__DataRequest request = PAGER__DATA_REQUEST__INIT;
	Pager__Slot slot;

	request.control = read->control;
	request.offset = read->asked.page * PAGE_BYTES;
	request.length = (read->asked.end - read->asked.page) * PAGE_BYTES;
	request.access = ACCESS_READ;
	request.slot = slot_message(read->window, slot_of(read, read->asked.page), &slot);
	request.misplaced = misplaced;
	pager_send(vm, &MESSAGE(read->id, DATA_REQUEST, data_request, &request), NULL);
}

void read_start(struct frame *frame, struct pageset stored, unsigned slot, unsigned flags)
{
	struct object *object = frame->object;
	struct vm *vm = object->vm;
	struct read *read = xcalloc(1, sizeof(*read) + frame->count);
	uint64_t base = chunk_start(frame->page);

	*read = (struct read){ .frame = frame,
			       .window = object->task->window,
			       .id = ++vm->last_id,
			       .control = object->control,
			       .page = frame->page,
			       .count = frame->count,
			       .slot = slot,
			       .flags = flags,
			       .asked.page = base + pageset_find(&stored, 0, true) };
	for_each_run(first, count, &stored)
		read->asked.end = base + first + count;
	read->awaited = extent_pages(read->asked);
	object->reading++;
	radix_set(&vm->reads, read->id, read);

	uint64_t pages = read->asked.end - read->asked.page;
	uint64_t position =
		pages <= VM_DIRECT_READ_PAGES_MAX ? locations_find(object, read->asked) : 0;

	read->is_direct = position && vm->ops->read_store(vm->host, read->id, object->file,
							  position, pages * PAGE_BYTES);
	vm->direct_reads += read->is_direct;
	if (!read->is_direct)
		ask_pager(vm, read, false);
}

/* Only a whole frame can use the spare that was set aside for it. V1: its parts need that room. */
static void give_up_spare(struct read *read, struct task *task)
{
	if (read->flags & FILL_SPARE) {
		budget_charge(task, (struct usage){ .spare = CHUNK_PAGES });
		budget_trim_spare(task);
	}
	read->flags &= ~(unsigned)FILL_SPARE;
}

static void fail(const struct read *read, struct frame *frame)
{
	struct object *object = frame->object;

	list_for_each(fault, &object->vm->faults, struct fault, link)
		if (fault->task == object->task && !fault->failure &&
		    (fault->address - object->address) / PAGE_BYTES - frame->page < frame->count)
			fault->failure = xstrdup(read->reason);
	object->read_error = -EIO;
	slot_release(read->window, slot_of(read, frame->page), frame->count);
	frame_free(frame);
}

/*
 * The frame is split where outcomes differ. In the fixed cluster modes, as in BSD, at every page.
 * data NULL: it is in the slot.
 */
static void finish(struct read *read, const uint8_t *data)
{
	struct object *object = read->frame->object;
	bool keeps_runs = object->vm->config.cluster == CLUSTER_AUTO;

	object->reading--;
	object->vm->counters.pagein_ops += read->has_data;
	for (unsigned at = 0, end = 1; at < read->count; at = end++) {
		unsigned outcome = read->outcomes[at];

		while (keeps_runs && end < read->count && read->outcomes[end] == outcome)
			end++;
		if (end - at < read->count || outcome == OUTCOME_FAILED)
			give_up_spare(read, object->task);

		struct frame *frame =
			frame_trim(frame_at(object, read->page + at), 0, read->page + end);

		if (outcome == OUTCOME_FAILED) {
			fail(read, frame);
			continue;
		}
		frame->lock = outcome & ACCESS_ALL;
		frame->precious = outcome & OUTCOME_PRECIOUS;
		object->has_precious |= frame->precious;
		if (data)
			agent_fill(frame, data + at * PAGE_BYTES, read->slot + at, read->flags);
		else
			fill_from_slot(frame, read->slot + at, read->flags);
	}
}

static void read_free(struct vm *vm, struct read *read)
{
	if (!read->frame)
		slot_release(read->window, read->slot, read->count);
	vm->direct_reads -= read->is_direct;
	radix_set(&vm->reads, read->id, NULL);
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
		memcpy(slot_data(read->window, slot_of(read, provided->offset / PAGE_BYTES)),
		       provided->data.data, provided->data.len);
	vm->counters.pageins_read += provided->length / PAGE_BYTES;
	read->has_data = true;
	return true;
}

static bool take_zeros(struct read *read, const Pager__DataUnavailable *zeros)
{
	if (!take_range(read, zeros->offset, zeros->length, 0))
		return false;
	memset(slot_data(read->window, slot_of(read, zeros->offset / PAGE_BYTES)), 0,
	       zeros->length);
	return true;
}

/* False: it is malformed. One for an older control is passed over. */
static bool take_answer(struct vm *vm, struct read *read, const Pager__Message *message)
{
	switch (message->body_case) {
	case PAGER__MESSAGE__BODY_DATA_PROVIDED:
		return message->data_provided->control != read->control ||
		       take_data(vm, read, message->data_provided);
	case PAGER__MESSAGE__BODY_DATA_UNAVAILABLE:
		return message->data_unavailable->control != read->control ||
		       take_zeros(read, message->data_unavailable);
	case PAGER__MESSAGE__BODY_DATA_ERROR:
		if (message->data_error->control != read->control)
			return true;
		note_failure(read, message->data_error->reason, message->data_error->error);
		return take_range(read, message->data_error->offset, message->data_error->length,
				  OUTCOME_FAILED);
	default:
		fail_the_rest(read, message->status->reason, message->status->error);
		return true;
	}
}

bool read_answered(struct vm *vm, const Pager__Message *message)
{
	struct read *read = radix_get(&vm->reads, message->id);

	if (!read || read->is_direct)
		return false;
	if (!take_answer(vm, read, message))
		fail_the_rest(read, "the pager's answer was malformed", EPROTO);
	if (!pageset_empty(&read->awaited))
		return true;
	if (read->frame)
		finish(read, NULL);
	read_free(vm, read);
	return true;
}

/* The hashes that prove the data become the frame's, and it is entered from where it lies. */
static void finish_direct(struct vm *vm, struct read *read, const uint8_t *data,
			  struct page_hash *hashes)
{
	const struct chunk *chunk = chunk_find(read->frame->object, read->page);
	uint64_t count = read->asked.end - read->asked.page;

	vm->counters.pageins_read += count;
	vm->counters.pageins_direct += count;
	read->has_data = true;
	if (count == read->count &&
	    !pageset_count(&chunk->pooled, in_chunk(read->page), read->count)) {
		frame_set_hashes(read->frame, hashes);
		finish(read, data);
		return;
	}
	free(hashes);
	memcpy(slot_data(read->window, slot_of(read, read->asked.page)), data, count * PAGE_BYTES);
	finish(read, NULL);
}

void vm_store_read(struct vm *vm, uint64_t id, const void *data)
{
	struct read *read = radix_get(&vm->reads, id);

	if (!read)
		return;

	struct page_hash *hashes =
		read->frame && data ? locations_verify(read->frame->object, read->asked, data)
				    : NULL;

	vm_read_clock(vm);
	if (hashes)
		finish_direct(vm, read, data, hashes);
	if (hashes || !read->frame) {
		read_free(vm, read);
		return;
	}
	read->is_direct = false;
	vm->direct_reads--;
	vm->counters.pageins_misplaced += read->asked.end - read->asked.page;
	locations_forget(read->frame->object, read->asked);
	ask_pager(vm, read, true);
}

static void abandon(struct read *read)
{
	give_up_spare(read, read->frame->object->task);
	read->frame->object->reading--;
	frame_free(read->frame);
	read->frame = NULL;
}

void reads_abandon(struct object *object)
{
	struct read *read;

	for (uint64_t id = 0; object->reading && (read = radix_next(&object->vm->reads, &id)); id++)
		if (read->frame && read->frame->object == object)
			abandon(read);
}

void reads_forget(struct vm *vm)
{
	struct read *read;

	for (uint64_t id = 0; (read = radix_next(&vm->reads, &id)); id++) {
		if (read->frame)
			abandon(read);
		read_free(vm, read);
	}
}
