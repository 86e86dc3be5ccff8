/* SPDX-License-Identifier: MIT */
/* An object's ties to its task and to its pager. */
#include "kernel-sim/vm/jobs/private.h"
#include "kernel-sim/vm/readahead/readahead.h"
#include "kernel-sim/vm/reclaim/reclaim.h"

#include <stdio.h>

struct object *object_create(struct vm *vm, const struct capability *capability)
{
	struct object *object = xcalloc(1, sizeof(*object));

	object->vm = vm;
	object->capability = *capability;
	pager__attributes__init(&object->attributes);
	list_init(&object->jobs[FROM_TASK]);
	list_init(&object->jobs[FROM_PAGER]);
	list_init(&object->working_link);
	list_init(&object->cached_link);
	copies_open(object);
	list_append(&vm->objects, &object->link);
	vm->object_count++;
	return object;
}

void object_reprieve(struct object *object)
{
	for_each_frame(frame, object, 0, object->pages) {
		frame->flushing = false;
		frame->unlock_asked = 0;
	}
}

static void lose_control(struct object *object)
{
	pager_forget(object);
	object->accepted = object->terminating = false;
	object->attributes.ready = false;
	locations_end(object);
	reclaim_forget_nominees(object);
	jobs_cancel(object, FROM_PAGER);
	object_reprieve(object);
}

void jobs_lose_pager(struct vm *vm)
{
	struct job *job;

	list_for_each(object, &vm->objects, struct object, link)
		lose_control(object);
	for (uint64_t id = 0; (job = radix_next(&vm->calls, &id)); id++)
		job_forget_call(job);
}

/* Enters the object in the tables that lead to it, or takes it out. */
static void point(const struct object *object, struct object *target)
{
	uint64_t last_chunk = (object->address + object->pages * PAGE_BYTES - 1) / CHUNK_BYTES;

	radix_set(&object->vm->by_serial, object->serial, target);
	radix_set(&object->task->mappings, object->mapping, target);
	radix_set(&object->task->addresses, last_chunk, target);
}

void object_attach(struct object *object, struct task *task, const Pager__VmMap *request,
		   struct shared_memory bitmap)
{
	struct vm *vm = object->vm;

	/* Serials are half of a policy's key, so they wrap at 32 bits. */
	do
		object->serial = ++vm->last_serial;
	while (!object->serial || radix_get(&vm->by_serial, object->serial));
	object->task = task;
	object->mapping = request->mapping;
	object->address = request->address;
	object->pages = request->pages;
	object->temporary = request->temporary;
	object->recycle = request->recycle;
	object->shared = request->shared;
	object->file_cache = request->file_cache && vm->config.tunables.priority_paging;
	object->bitmap_memory = bitmap;
	bitmap_attach(&object->bitmap, bitmap.address, object->pages);
	point(object, object);
	list_remove(&object->cached_link);
	pager_announce(object);
}

static void forget_sources(struct object *copy)
{
	list_for_each_safe(link, &copy->sources, struct copy_link, in_copy)
		copy_link_free(link);
}

static void forget_pooled(struct object *object)
{
	for_each_chunk(chunk, object, 0, object->pages)
		pool_forget(chunk, chunk->pooled);
}

void object_detach(struct object *object)
{
	struct vm *vm = object->vm;

	writes_flush(object->task);
	reads_abandon(object);
	/* A copy that still waits for pages has lost them, and must not pass the pager's off as its
	 * own. */
	for (struct copy_link *link;
	     (link = list_first(&object->copies, struct copy_link, in_source));)
		object_lose(link->copy, -EIO,
			    "its source was closed before the pager had its pages");
	forget_sources(object);
	readahead_free(object);
	locations_forget(object, EVERY_PAGE);
	forget_pooled(object);
	memory_close(object);
	vm->ops->release(vm->host, object->bitmap_memory);
	point(object, NULL);
	object->task = NULL;
	object->writing = 0;
	object->starts_empty = object->frozen = object->has_paged_out = object->has_precious =
		false;
}

void jobs_end_task(struct task *task)
{
	list_for_each(object, &task->vm->working, struct object, working_link)
		list_for_each(job, &object->jobs[FROM_TASK], struct job, link)
			if (job->task == task)
				job->task = NULL;
	for_each_object(object, task)
		forget_sources(object);
	for_each_object(object, task) {
		jobs_cancel(object, FROM_TASK);
		object_detach(object);
		terminate_start(object, NULL, 0);
	}
}

void object_free(struct object *object)
{
	lose_control(object);
	jobs_cancel(object, FROM_TASK);
	list_remove(&object->working_link);
	list_remove(&object->cached_link);
	list_remove(&object->link);
	object->vm->object_count--;
	free(object->reason);
	free(object);
}

void object_set_attributes(struct object *object, const Pager__Attributes *attributes)
{
	Pager__Attributes *own = &object->attributes;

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
		own->empty = object->starts_empty |=
			attributes->empty && list_empty(&object->sources);
	object->ever_ready = true;
	if (!object->accepted)
		backing_repeat_discards(object);
	object->accepted = true;
	reclaim_forget_nominees(object);
	queue_delegate(object, own->chooses_victims);
	object->vm->retry_at = 0;
}

void object_lose(struct object *object, int error, const char *reason)
{
	Pager__Terminate terminate = PAGER__TERMINATE__INIT;
	struct vm *vm = object->vm;
	char text[REASON_MAX];

	forget_sources(object);
	if (object->error)
		return;
	terminate.control = object->control;
	if (object->accepted && !object->terminating)
		pager_send(vm, &MESSAGE(++vm->last_id, TERMINATE, terminate, &terminate), NULL);
	snprintf(text, sizeof(text), "the object is lost: %.200s",
		 *reason ? reason : strerror(-error));
	object->error = error;
	object->reason = xstrdup(text);
	reads_abandon(object);
	forget_pooled(object);
	lose_control(object);
	if (!list_empty(&object->cached_link))
		terminate_start(object, NULL, 0);
}
