/* SPDX-License-Identifier: MIT */
#include "kernel-sim/vm/jobs/private.h"

#include <stdio.h>

struct job *job_add(struct object *object, const struct job_kind *kind, enum job_origin origin,
		    struct task *task, uint64_t id)
{
	struct job *job = xcalloc(1, sizeof(*job));

	*job = (struct job){
		.kind = kind, .object = object, .task = task, .origin = origin, .id = id
	};
	job->extent.end = object->pages;
	job->changes = task ? task->changes_seen : 0;
	list_append(&object->jobs[origin], &job->link);
	if (!object->job_count++ && list_empty(&object->working_link))
		list_append(&object->vm->working, &object->working_link);
	object->vm->again = true;
	return job;
}

bool job_fail(struct job *job, int error, const char *reason)
{
	job->error = error;
	snprintf(job->reason, sizeof(job->reason), "%s", *reason ? reason : strerror(-error));
	return true;
}

void job_reply(struct job *job)
{
	if (job->task)
		task_reply(job->task, job->id, job->error, job->reason);
}

bool job_walk(struct job *job, bool (*visit)(struct job *job, struct frame *frame))
{
	for (struct frame *frame;
	     (frame = frame_next(job->object, job->cursor, job->extent.end));) {
		uint64_t next = frame_end(frame);

		if (agent_has_backlog(job->object->task) || !visit(job, frame))
			return false;
		job->cursor = next;
	}
	job->cursor = job->extent.end;
	return true;
}

bool job_call(struct job *job, Pager__Message *message)
{
	struct vm *vm = job->object->vm;

	if (job->call_answered) {
		job->call_answered = false;
		return true;
	}
	if (!job->call && job->object->announced) {
		message->id = job->call = ++vm->last_id;
		radix_set(&vm->calls, job->call, job);
		pager_send(vm, message, NULL);
	}
	return false;
}

void job_forget_call(struct job *job)
{
	if (job->call)
		radix_set(&job->object->vm->calls, job->call, NULL);
	job->call = 0;
}

void job_answered(struct vm *vm, uint64_t id, int error, const char *reason)
{
	struct job *job = radix_get(&vm->calls, id);

	if (!job)
		return;
	job_forget_call(job);
	job->call_answered = true;
	if (error)
		job_fail(job, error, reason);
}

static bool is_not_busy(struct job *job, struct frame *frame)
{
	(void)job;
	return !frame_busy(frame);
}

bool job_await_agent(struct job *job)
{
	return job_walk(job, is_not_busy);
}

bool job_await_pushes(struct job *job)
{
	return launder_for_copy(job->object, job->extent);
}

bool job_freeze(struct job *job)
{
	job->object->frozen = true;
	reads_abandon(job->object);
	return true;
}

bool job_clean_frame(struct job *job, struct frame *frame)
{
	struct object *object = job->object;

	if (!frame_filled(frame))
		return true;
	/* V5: a copy would miss the pager's write, and then not be pushed a page that looks clean.
	 */
	if (!frame_idle(frame) || !object_ready(object) ||
	    (object->frozen && job->origin == FROM_PAGER))
		return false;
	object->returns_precious[job->origin] = job->returns_precious;
	return launder(frame_trim(frame, job->extent.page, job->extent.end),
		       (enum laundry)job->origin);
}

/* Returns whether the phase is over, or must start again because the pager went away meanwhile. */
static bool conclude_writes(struct job *job)
{
	struct object *object = job->object;
	int error = object->write_error[job->origin];

	object->write_error[job->origin] = 0;
	if (!error)
		return true;
	if (error == -EBUSY)
		return job_fail(job, error, "the agent cannot read some pages: is /proc mounted?");
	if (error != -EAGAIN && !job->endures)
		return job_fail(job, error, object->vm->store_reason);
	job->cursor = job->extent.page;
	return vm_is_due(object->vm, object->vm->now + NS_PER_MS);
}

/* Writes the range's dirty pages. */
bool job_clean(struct job *job)
{
	return job_walk(job, job_clean_frame) && !job->object->cleaning && conclude_writes(job);
}

/* V9. A pager that locks or flushes pages must also be asked for them, so for it none stays. */
bool job_drain_pool(struct job *job)
{
	struct object *object = job->object;

	object->pool_bars += !job->bars_pool;
	job->bars_pool = true;
	if (!object->pooled.root)
		return true;
	if (!conclude_writes(job) || job->error)
		return job->error;
	/* A read may be waiting to take some, and the pager may hold its answer back. */
	if (job->origin == FROM_PAGER)
		reads_abandon(object);
	return writeback_range(object, &job->cursor, job->extent.end, (enum laundry)job->origin,
			       job->origin == FROM_PAGER);
}

bool job_sync_pager(struct job *job)
{
	Pager__Sync sync = PAGER__SYNC__INIT;

	sync.control = job->object->control;
	return object_ready(job->object) && job_call(job, &MESSAGE(0, SYNC, sync, &sync));
}

/* The deadline counts from the job's latest step forward, and not while its task is stopped. */
static bool is_overdue(struct job *job)
{
	struct vm *vm = job->object->vm;
	const struct task *task = job->object->task;
	uint64_t reached = (uint64_t)job->phase << 40 | job->cursor;

	if (reached > job->furthest || (task && task->stuck)) {
		job->furthest = max_u64(job->furthest, reached);
		job->progress_at = vm->now;
	}
	return vm_is_due(vm, job->progress_at + vm->config.deadline_ns) &&
	       job_fail(job, vm->store_error ? vm->store_error : -ETIMEDOUT, vm_trouble(vm, task));
}

/* Returns whether they are over. */
static bool run_phases(struct job *job)
{
	struct object *object = job->object;

	if (!job->progress_at) {
		job->progress_at = max_u64(object->vm->now, 1);
		job->cursor = job->extent.page;
		object->write_error[job->origin] = 0;
	}
	if (object->error && !job->kind->outlives_object && !job->error)
		job_fail(job, object->error, object->reason);
	for (; !job->error && job->kind->phases && job->kind->phases[job->phase]; job->phase++) {
		if (!job->kind->phases[job->phase](job))
			return job->error || is_overdue(job);
		job->cursor = job->extent.page;
	}
	return true;
}

/* Returns whether the job is over. */
static bool advance(struct job *job)
{
	/* A3. A change has a deadline of its own. */
	if (job->task && job->task->changes_settled < job->changes)
		return false;
	if (!job->is_ending && run_phases(job)) {
		job->is_ending = true;
		job->cursor = job->extent.page;
		job_forget_call(job);
	}
	return job->is_ending && (!job->kind->finally || job->kind->finally(job));
}

static void job_unlink(struct job *job)
{
	job_forget_call(job);
	list_remove(&job->link);
	job->object->job_count--;
	job->object->pool_bars -= job->bars_pool;
}

void jobs_run(struct vm *vm)
{
	list_for_each_safe(object, &vm->working, struct object, working_link) {
		if (!object->job_count)
			list_remove(&object->working_link);
		for (unsigned origin = 0; origin < JOB_ORIGINS; origin++) {
			struct job *job = list_first(&object->jobs[origin], struct job, link);

			if (!job || !advance(job))
				continue;
			vm->again = true;
			job_unlink(job);
			job->kind->answer(job);
			free(job);
			break;
		}
	}
}

void jobs_cancel(struct object *object, enum job_origin origin)
{
	list_for_each_safe(job, &object->jobs[origin], struct job, link) {
		if (origin == FROM_PAGER && job->id)
			pager_send_status(object->vm, job->id, -ESTALE, "the object has ended");
		job_unlink(job);
		free(job);
	}
}
