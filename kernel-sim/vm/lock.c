/* SPDX-License-Identifier: MIT */
/* memory_object_lock_request: restrict, write back, flush. Wired pages are only written back. */
#include "kernel-sim/vm/jobs.h"

#define OBJECT_JOBS_MAX 65536

static bool await_thaw(struct job *job)
{
	return !job->object->frozen;
}

/* A frame that was wired while it was locked must still be let off. */
static bool loosen_wired(struct job *job, struct frame *frame)
{
	if (!(frame->lock & ~job->lock.lock))
		return true;
	if (!frame_idle(frame) || job->object->frozen)
		return false;
	frame = frame_trim(frame, job->page, job->end);
	frame->lock &= (uint8_t)job->lock.lock;
	frame->unlock_asked = 0;
	if (frame->protect && !frame_needs_protection(frame))
		frame_protect(frame, false);
	return true;
}

/* A page that is awaited is skipped: what the pager supplies comes with its own lock. */
static bool restrict_frame(struct job *job, struct frame *frame)
{
	const Pager__LockRequest *request = &job->lock;
	bool sets_lock = request->lock != PAGER__ACCESS__ACCESS_NO_CHANGE;

	if (frame->wired)
		return !sets_lock || loosen_wired(job, frame);
	if (frame->place == PLACE_ABSENT || (!sets_lock && !request->flush))
		return true;
	if (!frame_idle(frame) || job->object->frozen)
		return false;
	frame = frame_trim(frame, job->page, job->end);
	frame->condemned = request->flush;
	if (sets_lock) {
		frame->lock = (uint8_t)request->lock;
		frame->unlock_asked = 0;
	}
	if (frame->place == PLACE_PARKED)
		return true;
	if (frame->condemned || (frame->lock & ACCESS_READ))
		frame_park(frame);
	else if ((frame->lock & ACCESS_WRITE) && !frame->protect)
		frame_protect(frame, true);
	return true;
}

static bool restrict_range(struct job *job)
{
	return job_walk(job, restrict_frame);
}

/* A pinned page refuses to be parked, and is asked again until it is not. */
static bool is_restricted(struct job *job, struct frame *frame)
{
	bool must_be_parked = frame->condemned || (frame->lock & ACCESS_READ);

	if (frame->place == PLACE_MAPPED && must_be_parked && frame_idle(frame) &&
	    !job->object->frozen)
		frame_park(frame);
	return !frame->busy && !(must_be_parked && frame->place == PLACE_MAPPED);
}

static bool await_restriction(struct job *job)
{
	return job_walk(job, is_restricted);
}

static bool write_back(struct job *job)
{
	return job->lock.should_return == PAGER__RETURN__RETURN_NONE || job_clean(job);
}

static bool flush_frame(struct job *job, struct frame *frame)
{
	if (!frame->condemned || frame->place == PLACE_ABSENT)
		return true;
	if (!frame_idle(frame) || job->object->frozen)
		return false;
	if (frame_creditors(frame)) {
		launder(frame);
		return false;
	}
	/* Marked pages were not written: they go by a claim, or are written if taken back since. */
	if (job->lock.should_return != PAGER__RETURN__RETURN_NONE && !frame->settled) {
		if (!discard_frame(frame, true))
			job_clean_frame(job, frame);
		return false;
	}
	/* The pager may have other contents in mind, so the next fault must ask it. */
	pageset_add(&chunk_get(job->object, frame->page)->backed, in_chunk(frame->page),
		    frame->count);
	frame_drop(frame);
	return true;
}

static bool flush_range(struct job *job)
{
	return !job->lock.flush || job_walk(job, flush_frame);
}

static bool flush_marked_frame(struct job *job, struct frame *frame)
{
	struct pageset marked = chunk_discardable(chunk_get(job->object, frame->page));

	if (!pageset_count(&marked, in_chunk(frame->page), frame->count) || frame->wired ||
	    frame->place == PLACE_ABSENT)
		return true;
	if (!frame_idle(frame) || job->object->frozen)
		return false;
	frame = frame_trim(frame, job->page, job->end);
	if (frame_creditors(frame)) {
		launder(frame);
		return false;
	}
	discard_frame(frame, true);
	return true;
}

static bool flush_marked_frames(struct job *job)
{
	return job_walk(job, flush_marked_frame);
}

static bool flush_marked_store(struct job *job)
{
	struct object *object = job->object;

	if (object->frozen || !object->task)
		return !object->task;
	for (uint64_t index = bitmap_next_ever(&object->bitmap, job->page / CHUNK_PAGES);
	     index != UINT64_MAX && index * CHUNK_PAGES < job->end;
	     index = bitmap_next_ever(&object->bitmap, index + 1)) {
		uint64_t from = max_u64(job->page, index * CHUNK_PAGES),
			 to = min_u64(job->end, (index + 1) * CHUNK_PAGES);

		discard_absent(object, from, to);
	}
	return true;
}

void object_reprieve(struct object *object)
{
	for_each_frame(frame, object, 0, object->pages) {
		frame->condemned = false;
		frame->unlock_asked = 0;
	}
}

static void complete(struct job *job)
{
	Pager__LockCompleted completed = PAGER__LOCK_COMPLETED__INIT;
	struct vm *vm = job->object->vm;

	completed.control = job->lock.control;
	completed.offset = job->lock.offset;
	completed.length = job->lock.length;
	if (job->error)
		object_reprieve(job->object);
	if (job->id && job->error)
		pager_send_status(vm, job->id, job->error, job->reason);
	else if (job->id)
		pager_send(vm, &MESSAGE(job->id, LOCK_COMPLETED, lock_completed, &completed), NULL);
}

static const struct job_kind lock_job = {
	.phases = (job_phase *const[]){ await_thaw, restrict_range, await_restriction, write_back,
					flush_range, job_await_agent, NULL },
	.finish = complete,
};

static const struct job_kind preflush_job = {
	.phases = (job_phase *const[]){ flush_marked_frames, flush_marked_store, job_await_agent,
					NULL },
	.finish = complete,
};

void lock_start(struct object *object, uint64_t id, const Pager__LockRequest *request)
{
	bool is_sound = request->offset % PAGE_BYTES == 0 &&
			(request->discardable_only ||
			 (request->lock <= PAGER__ACCESS__ACCESS_NO_CHANGE &&
			  (unsigned)request->should_return <= PAGER__RETURN__RETURN_ALL));

	if (!is_sound) {
		pager_refuse(object->vm, id, EINVAL,
			     "a lock request needs a page's offset and known values");
		return;
	}
	if (object->job_count >= OBJECT_JOBS_MAX) {
		pager_refuse(object->vm, id, ENOBUFS, "too many lock requests are waiting");
		return;
	}

	struct job *job = job_add(object, request->discardable_only ? &preflush_job : &lock_job,
				  FROM_PAGER, NULL, id);

	job->lock = *request;
	job->page = min_u64(request->offset / PAGE_BYTES, object->pages);
	job->end = min_u64(job->page + div_round_up(request->length, PAGE_BYTES), object->pages);
	job->returns_precious = request->should_return == PAGER__RETURN__RETURN_ALL;
	if (!request->discardable_only)
		locations_forget(object, job->page, job->end);
}
