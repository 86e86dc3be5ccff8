/* SPDX-License-Identifier: MIT */
/* An object's ties to its task and to its pager. */
#include "kernel-sim/vm/jobs.h"

#include <stdio.h>

struct object *object_by_serial(const struct vm *vm, uint64_t serial)
{
	return radix_get(&vm->by_serial, serial);
}

struct object *vm_object_new(struct vm *vm, const struct capability *capability)
{
	struct object *object = xcalloc(1, sizeof(*object));

	object->vm = vm;
	object->capability = *capability;
	pager__attributes__init(&object->attributes);
	list_init(&object->jobs[FROM_TASK]);
	list_init(&object->jobs[FROM_PAGER]);
	list_init(&object->working_link);
	list_init(&object->cached_link);
	list_init(&object->debts);
	list_init(&object->credits);
	list_append(&vm->objects, &object->link);
	vm->object_count++;
	return object;
}

static void send_bitmap(struct object *object)
{
	Pager__BitmapAttach attach = PAGER__BITMAP_ATTACH__INIT;
	Pager__Message message = MESSAGE(0, BITMAP_ATTACH, bitmap_attach, &attach);

	attach.control = object->control;
	message.descriptors = 1;
	if (object->vm->has_bitmaps && object->task)
		pager_send(object->vm, &message, &object->bitmap_memory.fd);
}

void object_announce(struct object *object)
{
	Pager__Capability capability = capability_message(&object->capability);
	Pager__Init init = PAGER__INIT__INIT;
	struct vm *vm = object->vm;

	if (!vm->connected || object->unborn || object->error)
		return;
	object->control = ++vm->last_id;
	object->announced = object->ever_announced = true;
	radix_set(&vm->by_control, object->control, object);
	init.control = object->control;
	init.object = &capability;
	init.page_size = PAGE_BYTES;
	init.resume = object->ever_ready;
	pager_send(vm, &MESSAGE(0, INIT, init, &init), NULL);
	send_bitmap(object);
}

void object_lose_control(struct object *object)
{
	if (object->vm->discards.object == object)
		discards_send(object->vm);
	if (object->announced)
		radix_set(&object->vm->by_control, object->control, NULL);
	object->announced = object->accepted = object->terminating = false;
	object->attributes.ready = false;
	locations_end(object);
	jobs_cancel(object, FROM_PAGER);
	object_reprieve(object);
}

static uint64_t last_chunk(const struct object *object)
{
	return (object->address + object->pages * PAGE_BYTES - 1) / CHUNK_BYTES;
}

void object_attach(struct object *object, struct task *task, const Pager__VmMap *request,
		   struct shared_memory bitmap)
{
	struct vm *vm = object->vm;

	/* Serials are half of a policy's key, so they wrap at 32 bits. */
	do
		object->serial = ++vm->last_serial;
	while (!object->serial || object_by_serial(vm, object->serial));
	object->task = task;
	object->mapping = request->mapping;
	object->address = request->address;
	object->pages = request->pages;
	object->temporary = request->temporary;
	object->recycle = request->recycle;
	object->file_cache = request->file_cache && vm->config.tunables.priority_paging;
	object->bitmap_memory = bitmap;
	bitmap_attach(&object->bitmap, bitmap.address, object->pages);
	radix_set(&vm->by_serial, object->serial, object);
	radix_set(&task->mappings, object->mapping, object);
	radix_set(&task->addresses, last_chunk(object), object);
	list_remove(&object->cached_link);
	if (object->announced)
		send_bitmap(object);
	else
		object_announce(object);
}

void object_detach(struct object *object)
{
	struct task *task = object->task;
	struct vm *vm = object->vm;
	bool chooses_victims = object->attributes.chooses_victims;

	clusters_flush(task);
	reads_abandon(object);
	debts_free(object);
	readahead_free(object);
	/* Only a pager that will see the object again needs to hear of each frame going. */
	object->attributes.chooses_victims &= object->attributes.may_cache;
	chunks_free(object);
	object->attributes.chooses_victims = chooses_victims;
	vm->ops->release(vm->host, object->bitmap_memory);
	radix_set(&vm->by_serial, object->serial, NULL);
	radix_set(&task->mappings, object->mapping, NULL);
	radix_set(&task->addresses, last_chunk(object), NULL);
	object->task = NULL;
	object->busy = object->writing = 0;
	object->starts_empty = object->frozen = object->has_paged_out = object->has_precious =
		false;
}

void object_free(struct object *object)
{
	object_lose_control(object);
	jobs_cancel(object, FROM_TASK);
	list_remove(&object->working_link);
	list_remove(&object->cached_link);
	list_remove(&object->link);
	object->vm->object_count--;
	free(object->counsel.events);
	free(object->counsel.victims);
	free(object->reason);
	free(object);
}

void object_set_attributes(struct object *object, const Pager__Attributes *attributes)
{
	Pager__Attributes *own = &object->attributes;
	bool was_counselled = own->ready && own->chooses_victims;

	own->ready = attributes->ready;
	own->may_cache = attributes->may_cache;
	own->copy_strategy = attributes->copy_strategy;
	own->discard = attributes->discard;
	own->preflushes = attributes->preflushes;
	own->chooses_victims = attributes->chooses_victims;
	if (!own->may_cache && !list_empty(&object->cached_link))
		terminate_start(object, NULL, 0);
	if (!own->ready)
		return;
	if (!object->ever_ready)
		own->empty = object->starts_empty =
			attributes->empty && list_empty(&object->credits);
	object->ever_ready = true;
	if (!object->accepted)
		discards_repeat(object);
	object->accepted = true;
	if (!was_counselled || own->chooses_victims)
		counsel_restart(object);
	object->vm->retry_at = 0;
}

void object_give_up(struct object *object, int error, const char *reason)
{
	Pager__Terminate terminate = PAGER__TERMINATE__INIT;
	struct vm *vm = object->vm;
	char text[REASON_MAX];

	if (object->error)
		return;
	terminate.control = object->control;
	if (object->accepted && !object->terminating)
		pager_send(vm, &MESSAGE(++vm->last_id, TERMINATE, terminate, &terminate), NULL);
	snprintf(text, sizeof(text), "the object is lost: %.200s",
		 *reason ? reason : strerror(error));
	object->error = error;
	object->reason = xstrdup(text);
	reads_abandon(object);
	credits_free(object);
	object_lose_control(object);
	if (!list_empty(&object->cached_link))
		terminate_start(object, NULL, 0);
}
