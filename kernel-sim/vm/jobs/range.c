/* SPDX-License-Identifier: MIT */
/* What a task may ask about a mapping: sync, discard, wire, unwire, advise and unmap. */
#include "kernel-sim/vm/jobs/private.h"
#include "kernel-sim/vm/readahead/readahead.h"
#include "kernel-sim/vm/reclaim/reclaim.h"

/* Filled ahead with zeros, and never within the program's reach. */
static bool is_blank(const struct frame *frame)
{
	return frame && frame->state == FRAME_CLEAN && !frame->hashes;
}

/* Runtimes give back part of each range that they reserve, which would split every such frame. */
static bool pass_blank_ends(struct job *job)
{
	struct extent *extent = &job->extent;

	if (extent->page == extent->end)
		return true;

	const struct frame *first = frame_at(job->object, extent->page);
	const struct frame *last = frame_at(job->object, extent->end - 1);

	if ((first && frame_busy(first)) || (last && frame_busy(last)))
		return false;
	if (is_blank(first) && first->page < extent->page)
		extent->page = min_u64(frame_end(first), extent->end);
	if (is_blank(last) && frame_end(last) > extent->end)
		extent->end = max_u64(last->page, extent->page);
	return true;
}

static bool discard(struct job *job)
{
	return discard_range(job->object, &job->cursor, job->extent.end, discard_frame);
}

/* While half of memory is free, parking the garbage would only cost soft faults. */
static bool is_ample(const struct vm *vm)
{
	return budget_available(vm) > vm->config.frames / 2;
}

static bool begin_freeing(struct job *job)
{
	struct object *object = job->object;
	struct extent extent = job->extent;

	if (is_ample(object->vm) && !object->has_paged_out)
		return job_fail(job, -EAGAIN, "memory is ample");
	for_each_chunk(chunk, object, extent.page, extent.end)
		chunk->was_freed =
			extent.page <= chunk->first && chunk->first + CHUNK_PAGES <= extent.end;
	return true;
}

/* What an earlier shortage sent to the store is not worth reading back, however much is free. */
static bool free_lazily(struct job *job)
{
	return discard_range(job->object, &job->cursor, job->extent.end,
			     is_ample(job->object->vm) ? NULL : discard_when_wanted);
}

static bool check_wire_limit(struct job *job, uint64_t more)
{
	const struct vm *vm = job->object->vm;

	if (!job->is_unlimited && vm->wired + more > vm->config.frames / 2)
		job_fail(job, -ENOMEM,
			 "at most half of --memory may be wired: unwire some, or raise it");
	return !job->error;
}

static bool begin_wiring(struct job *job)
{
	struct extent extent = job->extent;
	uint64_t pages = extent.end - extent.page;

	for_each_frame(frame, job->object, extent.page, extent.end)
		if (frame->wired)
			pages -= min_u64(frame_end(frame), extent.end) -
				 max_u64(frame->page, extent.page);
	job->object->read_error = 0;
	return check_wire_limit(job, pages);
}

/* The next pages in a row that a job is to wire. */
static struct extent next_to_wire(const struct job *job)
{
	struct extent rest = { job->cursor, job->extent.end };

	for (struct chunk *chunk; job->skips_blanks && rest.page < rest.end;
	     rest.page = chunk->first + CHUNK_PAGES) {
		if (!(chunk = chunk_next_backed(job->object, rest.page, rest.end)))
			return (struct extent){ rest.end, rest.end };

		struct pageset held = pageset_and(pageset_or(chunk->resident, chunk->backed),
						  extent_pages(chunk_clip(chunk, rest)));

		for_each_run(first, count, &held)
			return chunk_extent(chunk, first, count);
	}
	return rest;
}

static bool wire(struct job *job)
{
	struct object *object = job->object;

	/* Other tasks may have wired more meanwhile. */
	for (struct extent next = next_to_wire(job);
	     next.page < next.end && check_wire_limit(job, 0); next = next_to_wire(job)) {
		struct frame *frame = frame_at(object, next.page);

		if (object->read_error)
			return job_fail(job, object->read_error,
					"the pager cannot supply the range");
		if (!frame)
			frame = pagein_start(object, next, 0);
		if (!frame || frame->flushing || !(frame = launder_isolate(frame, job->extent)))
			return false;
		if (frame->lock & ACCESS_READ)
			return job_fail(job, -EACCES, "the pager has locked the range");
		frame_set_wired(frame, true);
		if (frame_parked(frame))
			agent_unpark(frame, true);
		else
			agent_unprotect(frame);
		queue_move(frame, QUEUE_NONE);
		job->cursor = frame_end(frame);
	}
	return true;
}

static bool unwire_frame(struct job *job, struct frame *frame)
{
	if (!frame->wired || !frame_idle(frame))
		return !frame->wired;
	frame = frame_trim(frame, job->extent.page, job->extent.end);
	frame_set_wired(frame, false);
	queue_admit(frame);
	queue_marked(chunk_get(job->object, frame->page));
	return true;
}

static bool unwire(struct job *job)
{
	return job_walk(job, unwire_frame);
}

#define KIND(name) PAGER__VM_REQUEST__KIND__##name
#define WIRING PHASES(begin_wiring, job_await_pushes, wire, job_await_agent)

static const struct job_kind kinds[] = {
	[KIND(SYNC)] = { PHASES(job_drain_pool, job_clean, job_sync_pager), .answer = job_reply },
	[KIND(DISCARD)] = { PHASES(pass_blank_ends, job_await_pushes, discard, job_await_agent),
			    .answer = job_reply },
	[KIND(WIRE)] = { WIRING, .answer = job_reply },
	[KIND(KEEP)] = { WIRING, .answer = job_reply },
	[KIND(FETCH)] = { WIRING, .answer = job_reply },
	[KIND(FREE)] = { PHASES(begin_freeing, job_await_pushes, free_lazily, job_await_agent),
			 .answer = job_reply },
	[KIND(UNWIRE)] = { PHASES(unwire), .answer = job_reply },
};

struct object *request_begin(struct task *task, uint64_t id, uint32_t mapping)
{
	struct object *object = radix_get(&task->mappings, mapping);

	if (!task_begin_call(task, id))
		return NULL;
	if (!object)
		task_reply(task, id, -EINVAL, "no such mapping");
	return object;
}

void vm_request(struct task *task, uint64_t id, const Pager__VmRequest *request)
{
	struct object *object = request_begin(task, id, request->mapping);
	struct extent extent = { request->page, request->page + request->count };
	unsigned kind = (unsigned)request->kind;

	if (!object)
		return;
	if (kind == KIND(UNMAP) || kind == KIND(ABANDON)) {
		unmap_start(object, id, kind == KIND(ABANDON));
	} else if (kind == KIND(THAW)) {
		object->is_forking = false;
		task_reply(task, id, 0, "");
	} else if (extent.page > object->pages || request->count > object->pages - extent.page) {
		task_reply(task, id, -EINVAL, "the range is outside the object");
	} else if (kind == KIND(ADVISE) && request->advice <= ADVICE_DONTNEED) {
		if (request->advice == ADVICE_DONTNEED)
			reclaim_deactivate(object, extent);
		else
			readahead_advise(object, extent, (int)request->advice);
		task_reply(task, id, 0, "");
	} else if (kind >= ARRAY_SIZE(kinds) || !kinds[kind].phases) {
		task_reply(task, id, -EOPNOTSUPP, "unknown request");
	} else {
		struct job *job = job_add(object, &kinds[kind], FROM_TASK, task, id);

		job->is_unlimited = kind == KIND(KEEP) || kind == KIND(FETCH);
		job->skips_blanks = kind == KIND(FETCH);
		job->extent = kind == KIND(SYNC) ? job->extent : extent;
	}
}
