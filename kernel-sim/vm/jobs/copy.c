/* SPDX-License-Identifier: MIT */
/* Copies of a mapping. The source is frozen meanwhile, so that a copy shows one moment. */
#include "kernel-sim/vm/jobs/private.h"

/* The fork may have failed, or the child be stopped. */
#define CHILD_PATIENCE_NS (100 * NS_PER_MS)
/* There may be nothing that can be evicted, and that is no reason to fail a fork. */
#define ROOM_PATIENCE_NS NS_PER_S

static struct object *copy_of(const struct job *job)
{
	return radix_get(&job->object->vm->by_serial, job->target.serial);
}

static bool check_strategy(struct job *job)
{
	return job->object->attributes.copy_strategy == PAGER__COPY_STRATEGY__COPY_CALL ||
	       job_fail(job, -EOPNOTSUPP, "this pager cannot copy objects");
}

static bool await_quiet(struct job *job)
{
	return !job->object->busy && !job->object->writing;
}

static bool protect_frame(struct job *job, struct frame *frame)
{
	(void)job;
	if (frame_busy(frame))
		return false;
	agent_protect(frame);
	return true;
}

static bool protect(struct job *job)
{
	return job_walk(job, protect_frame);
}

static bool call_pager(struct job *job)
{
	Pager__Capability target = capability_message(&job->target.capability);
	Pager__Copy copy = PAGER__COPY__INIT;

	copy.control = job->object->control;
	copy.target = &target;
	/* V5 */
	return object_ready(job->object) && !job->object->writing &&
	       job_call(job, &MESSAGE(0, COPY, copy, &copy));
}

static void thaw(struct object *object)
{
	object->frozen = false;
	object->vm->deadlines_from = object->vm->now;
	object->vm->retry_at = 0;
}

static bool give_birth(struct job *job)
{
	copy_links_create(job->object, copy_of(job));
	copy_of(job)->unborn = false;
	pager_announce(copy_of(job));
	thaw(job->object);
	return true;
}

/* Without the fuller userfaultfd permission, a system call cannot write to a protected page. */
static bool release_wired_frame(struct job *job, struct frame *frame)
{
	if (!frame->wired || !frame->protect || copy_of(job)->error)
		return true;
	if (launder_isolate(frame, EVERY_PAGE))
		agent_unprotect(frame);
	return !frame->protect || (frame->lock & ACCESS_WRITE);
}

static bool release_wired(struct job *job)
{
	return !job->object->vm->wired || job_walk(job, release_wired_frame);
}

static bool unprotect_frame(struct job *job, struct frame *frame)
{
	(void)job;
	agent_unprotect(frame);
	return !frame->wired || !frame_busy(frame);
}

/* Whatever came of the copy, wired pages are writable again before the task hears of it. */
static bool end_freeze(struct job *job)
{
	if (job->object->frozen)
		thaw(job->object);
	return job_walk(job, unprotect_frame);
}

static void answer_copy(struct job *job)
{
	map_finish(copy_of(job), job->id, job->error, job->reason);
}

static const struct job_kind copy_job = {
	.phases = PHASES(check_strategy, job_drain_pool, job_freeze, await_quiet, protect,
			 job_await_agent, call_pager, give_birth, release_wired),
	.finally = end_freeze,
	.answer = answer_copy,
};

void copy_start(struct object *source, struct object *copy, uint64_t id)
{
	struct job *job = job_add(source, &copy_job, FROM_TASK, source->task, id);

	job->target.capability = copy->capability;
	job->target.serial = copy->serial;
}

static const struct job_kind snapshot_job = {
	.phases = PHASES(check_strategy, job_await_pushes, job_drain_pool, job_freeze, await_quiet,
			 protect, job_await_agent, job_clean, call_pager),
	.finally = end_freeze,
	.answer = job_reply,
};

static bool await_room(struct job *job)
{
	struct vm *vm = job->object->vm;

	/* Each new height is a step forward, and renews the patience. */
	job->cursor = budget_available(vm);
	return vm_is_due(vm, job->progress_at + ROOM_PATIENCE_NS) ||
	       budget_has_room_for_fork(job->object);
}

static bool fork_needs_guard(const struct object *object)
{
	return budget_needs_guard(object->vm, object->resident);
}

/* V10: a page that has been copied since an earlier fork must not pass for its original. */
static bool survey_twins(struct job *job)
{
	agent_survey(job->object, fork_needs_guard(job->object));
	return true;
}

static bool make_twins(struct job *job)
{
	twins_prepare(job->object);
	if (fork_needs_guard(job->object))
		agent_guard(job->object);
	return true;
}

static bool bequeath(struct job *job)
{
	legacy_leave(job->object, &job->target.capability);
	job->object->is_forking = true;
	job_reply(job);
	job->task = NULL;
	return true;
}

static bool await_fork(struct job *job)
{
	return !job->object->is_forking;
}

/* V10: until the child's frames are counted, the parent's do not seem to be twins. */
static bool await_child(struct job *job)
{
	struct vm *vm = job->object->vm;

	return job->object->is_unguarded || !legacy_find(vm, &job->target.capability) ||
	       vm_is_due(vm, job->progress_at + CHILD_PATIENCE_NS);
}

/* V8: once the frames may change, only a child that has come for them can have them. */
static bool end_fork(struct job *job)
{
	if (job->object->is_forking)
		legacy_claim(job->object->vm, &job->target.capability, NULL);
	job->object->is_forking = false;
	return end_freeze(job);
}

#define FORKING \
	survey_twins, await_quiet, make_twins, await_quiet, bequeath, await_fork, await_child

static const struct job_kind fork_job = {
	.phases = PHASES(check_strategy, await_room, job_await_pushes, job_drain_pool, job_freeze,
			 await_quiet, call_pager, await_quiet, FORKING),
	.finally = end_fork,
	.answer = job_reply,
};

static bool check_nothing_stored(struct job *job)
{
	struct object *object = job->object;
	bool is_stored = !object->starts_empty;

	for_each_chunk(chunk, object, 0, is_stored ? 0 : object->pages)
		is_stored |= !pageset_empty(&chunk->backed);
	return !is_stored || job_fail(job, -ENODATA, "the pager holds some of the pages");
}

static const struct job_kind frames_only_fork_job = {
	.phases = PHASES(await_room, job_await_pushes, job_freeze, await_quiet,
			 check_nothing_stored, FORKING),
	.finally = end_fork,
	.answer = job_reply,
};

static const struct job_kind *kind_for(const Pager__VmSnapshot *request)
{
	if (!request->for_fork)
		return &snapshot_job;
	return request->frames_only ? &frames_only_fork_job : &fork_job;
}

void vm_snapshot(struct task *task, uint64_t id, const Pager__VmSnapshot *request)
{
	struct object *object = request_begin(task, id, request->mapping);
	struct capability target;

	if (object && capability_parse(&target, request->target))
		job_add(object, kind_for(request), FROM_TASK, task, id)->target.capability = target;
	else if (object)
		task_reply(task, id, -EINVAL, "the target's capability is malformed");
}
