/* SPDX-License-Identifier: MIT */
/* Mapping and unmapping, from the task's request to the pager's last answer. */
#include "kernel-sim/vm/jobs/private.h"

#define TASK_MAPPINGS_MAX 16384u
#define CACHED_OBJECTS_MAX 100

static bool await_ready(struct job *job)
{
	return job->object->ever_ready;
}

/* V10: before a forked child runs. */
static bool guard_twins(struct job *job)
{
	if (job->object->is_unguarded && budget_needs_guard(job->object->vm, 0))
		agent_guard(job->object);
	return true;
}

static void answer_map(struct job *job)
{
	Pager__VmMapped mapped = PAGER__VM_MAPPED__INIT;

	if (job->error)
		map_finish(job->object, job->id, job->error, job->reason);
	else
		task_answer(job->task, &MESSAGE(job->id, VM_MAPPED, vm_mapped, &mapped));
}

static const struct job_kind map_job = { PHASES(guard_twins, await_ready, job_await_agent),
					 .answer = answer_map };

void map_finish(struct object *object, uint64_t id, int error, const char *reason)
{
	if (!error) {
		job_add(object, &map_job, FROM_TASK, object->task, id);
		return;
	}
	task_reply(object->task, id, error, reason);
	object_detach(object);
	terminate_start(object, NULL, 0);
}

static struct object *find_cached(struct vm *vm, const struct capability *capability)
{
	list_for_each(object, &vm->cached, struct object, cached_link)
		if (capability_equals(&object->capability, capability))
			return object;
	return NULL;
}

static const char *find_fault(const struct task *task, const Pager__VmMap *request,
			      size_t bitmap_size)
{
	uint64_t chunk = request->address / CHUNK_BYTES;
	const struct object *above = radix_next(&task->addresses, &chunk);
	const struct object *source = radix_get(&task->mappings, request->copy_of);

	if (!request->pages || request->pages > OBJECT_BYTES_MAX / PAGE_BYTES ||
	    bitmap_size < bitmap_bytes(request->pages))
		return "the size is out of range";
	if (request->address % CHUNK_BYTES || request->address >> 62 ||
	    (above && above->address < request->address + request->pages * PAGE_BYTES))
		return "the address is not 2 MiB-aligned, or is in use";
	if (request->mapping - 1 >= TASK_MAPPINGS_MAX ||
	    radix_get(&task->mappings, request->mapping))
		return "the mapping's number is out of range, or in use";
	if (request->copy_of && (!source || source->pages != request->pages))
		return "there is no mapping of that size to copy";
	return NULL;
}

void vm_map(struct task *task, uint64_t id, const Pager__VmMap *request,
	    struct shared_memory bitmap)
{
	struct vm *vm = task->vm;
	struct capability capability, legacy;
	const char *fault = capability_parse(&capability, request->object)
				    ? find_fault(task, request, bitmap.bytes)
				    : "the capability is malformed";
	bool may_begin = task_begin_call(task, id);

	if (!may_begin || fault) {
		if (may_begin)
			task_reply(task, id, -EINVAL, fault);
		vm->ops->release(vm->host, bitmap);
		return;
	}

	struct object *cached = request->copy_of ? NULL : find_cached(vm, &capability);
	struct object *object = cached ? cached : object_create(vm, &capability);

	object->unborn = request->copy_of;
	object_attach(object, task, request, bitmap);
	if (request->copy_of)
		copy_start(radix_get(&task->mappings, request->copy_of), object, id);
	else if (request->inherits && !(capability_parse(&legacy, request->inherits) &&
					legacy_claim(vm, &legacy, object)))
		map_finish(object, id, -ETIMEDOUT, "the fork has taken longer than the deadline");
	else
		map_finish(object, id, 0, "");
}

/* A task that waits is answered at the deadline; the pager is told whenever it comes back. */
static bool call_terminate(struct job *job)
{
	Pager__Terminate terminate = PAGER__TERMINATE__INIT;
	struct object *object = job->object;
	struct vm *vm = object->vm;
	uint64_t deadline = job->progress_at + vm->config.deadline_ns;

	if (object->error || object->unborn || (!object->announced && !object->ever_announced))
		return true;
	if (job->task && (vm->now >= deadline || (object->temporary && !vm->connected))) {
		task_reply(job->task, job->id, object->temporary ? 0 : -ETIMEDOUT,
			   vm_trouble(vm, NULL));
		job->task = NULL;
	}
	if (job->task)
		vm_wake_by(vm, deadline);
	if (!list_empty(&object->jobs[FROM_PAGER]) && !job->call)
		return false;
	terminate.control = object->control;
	object->terminating = object->announced;
	/* Whoever closes a removed file last waits for the disk, and that should be the pager. */
	locations_end(object);
	return job_call(job, &MESSAGE(0, TERMINATE, terminate, &terminate));
}

static void answer_terminate(struct job *job)
{
	if (job->error == -ESTALE)
		job->error = 0;
	job_reply(job);
	object_free(job->object);
}

static const struct job_kind terminate_job = {
	.finally = call_terminate,
	.answer = answer_terminate,
	.outlives_object = true,
};

void terminate_start(struct object *object, struct task *task, uint64_t id)
{
	list_remove(&object->cached_link);
	job_add(object, &terminate_job, FROM_TASK, task, id);
}

static bool push_frame(struct job *job, struct frame *frame)
{
	(void)job;
	return !frame_copies(frame) || (frame_idle(frame) && launder(frame, LAUNDRY_NONE));
}

/* A push that fails leaves its link, and so the walk starts over. */
static bool push_to_copies(struct job *job)
{
	struct object *object = job->object;

	if (list_empty(&object->copies))
		return true;
	if (job_walk(job, push_frame) && !object->busy && !object->writing) {
		job->cursor = 0;
		vm_wake_by(object->vm, object->vm->now + NS_PER_MS);
	}
	return false;
}

static bool write_back(struct job *job)
{
	const struct object *object = job->object;

	if (object->temporary && !object->has_precious)
		return true;
	return object->error ? job_fail(job, object->error, object->reason) : job_clean(job);
}

/* Discards have no acknowledgement of their own, and after this they could not be repeated. */
static bool confirm_discards(struct job *job)
{
	struct object *object = job->object;

	for_each_chunk(chunk, object, 0, object->temporary ? 0 : object->pages)
		if (chunk->voided)
			return object->error ? job_fail(job, object->error, object->reason)
					     : job_sync_pager(job);
	return true;
}

static void cache(struct object *object)
{
	struct vm *vm = object->vm;
	unsigned count = 0;

	list_append(&vm->cached, &object->cached_link);
	for (const struct list *link = vm->cached.next; link != &vm->cached; link = link->next)
		count++;
	if (count > CACHED_OBJECTS_MAX)
		terminate_start(list_first(&vm->cached, struct object, cached_link), NULL, 0);
}

/* Whatever came of the writing, the agent must be done with the frames before they are freed. */
static bool await_agent(struct job *job)
{
	return job_freeze(job) && !job->object->busy;
}

static void release(struct job *job)
{
	struct object *object = job->object;
	bool is_kept = object->attributes.may_cache && !object->temporary && !object->error;

	object_detach(object);
	if (job->error || is_kept)
		job_reply(job);
	if (is_kept)
		cache(object);
	else
		terminate_start(object, job->error ? NULL : job->task, job->id);
}

static const struct job_kind unmap_job = {
	.phases = PHASES(push_to_copies, job_freeze, write_back, confirm_discards),
	.finally = await_agent,
	.answer = release,
	.outlives_object = true,
};

static const struct job_kind abandon_job = {
	.phases = PHASES(push_to_copies),
	.finally = await_agent,
	.answer = release,
	.outlives_object = true,
};

void unmap_start(struct object *object, uint64_t id, bool abandon)
{
	struct job *job =
		job_add(object, abandon ? &abandon_job : &unmap_job, FROM_TASK, object->task, id);

	job->returns_precious = job->endures = true;
}
