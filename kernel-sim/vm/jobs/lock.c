/* SPDX-License-Identifier: MIT */
/* memory_object_lock_request: restrict, write back, flush. Wired pages are only written back. */
#include "kernel-sim/vm/jobs/private.h"

#define OBJECT_JOBS_MAX 65536

static bool await_thaw(struct job *job)
{
	return !job->object->frozen;
}

static bool must_be_parked(const struct frame *frame)
{
	return frame_mapped(frame) && (frame->flushing || (frame->lock & ACCESS_READ));
}

/* A page that is awaited is skipped: what the pager supplies comes with its own lock. */
static bool restrict_frame(struct job *job, struct frame *frame)
{
	bool sets_lock = job->lock.lock != PAGER__ACCESS__ACCESS_NO_CHANGE;
	/* A frame that was wired while it was locked must still be let off. */
	uint8_t lock = (uint8_t)(frame->wired ? frame->lock & job->lock.lock : job->lock.lock);

	if (frame->wired ? !sets_lock || lock == frame->lock
			 : !frame_filled(frame) || (!sets_lock && !job->lock.flush))
		return true;
	if (!frame_idle(frame) || job->object->frozen)
		return false;
	frame = frame_trim(frame, job->extent.page, job->extent.end);
	frame->flushing = job->lock.flush && !frame->wired;
	if (sets_lock) {
		frame->lock = lock;
		frame->unlock_asked = 0;
	}
	if (frame->wired)
		agent_unprotect(frame);
	else if (must_be_parked(frame))
		agent_park(frame);
	else if (frame->lock & ACCESS_WRITE)
		agent_protect(frame);
	return true;
}

static bool restrict_range(struct job *job)
{
	return job_walk(job, restrict_frame);
}

/* A1: a pinned page refuses to be parked, and is asked again until it is not. */
static bool is_restricted(struct job *job, struct frame *frame)
{
	if (must_be_parked(frame) && frame_idle(frame) && !job->object->frozen)
		agent_park(frame);
	return !frame_busy(frame) && !must_be_parked(frame);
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
	if (!frame->flushing || !frame_filled(frame))
		return true;
	if (job->object->frozen || !launder_isolate(frame, EVERY_PAGE))
		return false;
	/* Marked pages were not written: they go by a claim, or are written if taken back since. */
	if (job->lock.should_return != PAGER__RETURN__RETURN_NONE && frame->state != FRAME_CLEAN) {
		if (!discard_marked(frame, true))
			job_clean_frame(job, frame);
		return false;
	}
	/* The pager may have other contents in mind, so the next fault must ask it. */
	backing_note(chunk_get(job->object, frame->page), frame_pages(frame));
	agent_drop(frame, DROP_UNSAVED);
	return true;
}

static bool flush_range(struct job *job)
{
	return !job->lock.flush || job_walk(job, flush_frame);
}

static bool flush_marked_frame(struct job *job, struct frame *frame)
{
	struct pageset marked = marks_read(chunk_get(job->object, frame->page));

	if (!pageset_count(&marked, in_chunk(frame->page), frame->count) || frame->wired ||
	    !frame_filled(frame))
		return true;
	if (job->object->frozen || !(frame = launder_isolate(frame, job->extent)))
		return false;
	discard_marked(frame, true);
	return true;
}

static bool flush_marked_frames(struct job *job)
{
	return job_walk(job, flush_marked_frame);
}

static bool flush_marked_store(struct job *job)
{
	struct object *object = job->object;
	struct extent extent = job->extent;

	if (object->frozen || !object->task)
		return !object->task;
	for (uint64_t index = bitmap_next_ever(&object->bitmap, extent.page / CHUNK_PAGES);
	     index != UINT64_MAX && max_u64(extent.page, index * CHUNK_PAGES) < extent.end;
	     index = bitmap_next_ever(&object->bitmap, index + 1))
		marks_discard_absent(
			object,
			(struct extent){ max_u64(extent.page, index * CHUNK_PAGES), extent.end });
	return true;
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
	.phases = PHASES(job_drain_pool, await_thaw, restrict_range, await_restriction, write_back,
			 flush_range, job_await_agent),
	.answer = complete,
};

static const struct job_kind preflush_job = {
	.phases = PHASES(flush_marked_frames, flush_marked_store, job_await_agent),
	.answer = complete,
};

void job_lock(struct object *object, uint64_t id, const Pager__LockRequest *request)
{
	bool is_known = request->lock <= PAGER__ACCESS__ACCESS_NO_CHANGE &&
			(unsigned)request->should_return <= PAGER__RETURN__RETURN_ALL;

	if (request->offset % PAGE_BYTES || !(is_known || request->discardable_only)) {
		pager_refuse(object->vm, id, -EINVAL,
			     "a lock request needs a page's offset and known values");
		return;
	}
	if (object->job_count >= OBJECT_JOBS_MAX) {
		pager_refuse(object->vm, id, -ENOBUFS, "too many lock requests are waiting");
		return;
	}

	struct job *job = job_add(object, request->discardable_only ? &preflush_job : &lock_job,
				  FROM_PAGER, NULL, id);
	uint64_t page = min_u64(request->offset / PAGE_BYTES, object->pages);

	job->lock = *request;
	job->extent =
		(struct extent){ page, min_u64(page + div_round_up(request->length, PAGE_BYTES),
					       object->pages) };
	job->returns_precious = request->should_return == PAGER__RETURN__RETURN_ALL;
	if (!request->discardable_only)
		locations_forget(object, job->extent);
}
