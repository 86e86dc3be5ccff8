/* SPDX-License-Identifier: MIT */
/* Faults wait in a list, and each run takes every one as far as it will go. */
#include "kernel-sim/vm/fault/fault.h"
#include "kernel-sim/vm/pagein/pagein.h"
#include "kernel-sim/vm/pageout/pageout.h"
#include "kernel-sim/vm/pager/pager.h"
#include "kernel-sim/vm/pool/pool.h"
#include "kernel-sim/vm/readahead/readahead.h"

#define TASK_FAULTS_MAX 32768
/* Long enough for the faulting thread to run into the broken page. */
#define BROKEN_NS (100 * NS_PER_MS)
/* Linux maps nothing until a thread whose event has been read has woken. */
#define RETRY_NS (NS_PER_MS / 10)
#define COPY_GROWTH 4u

static const uint8_t zeros[PAGE_BYTES];

static void fault_free(struct fault *fault)
{
	fault->task->waiting_faults--;
	fault->task->vm->waiting_faults--;
	list_remove(&fault->link);
	free(fault->failure);
	free(fault);
}

/* The agent ran into a page that the program dropped by itself, so its contents are zeros. */
static void repair_for_agent(struct task *task, uint64_t address)
{
	struct object *object = task_object_at(task, address);
	struct frame *frame =
		object ? frame_at(object, (address - object->address) / PAGE_BYTES) : NULL;

	if (!frame || !frame_busy(frame))
		task_kill(task, "its agent touched paged-out memory");
	else if (changes_move_to(task, address))
		task_kill(task,
			  "it called mremap without libc onto pages that were being paged out");
	else if (!task->ops->enter(task->pmap, address, zeros, PAGE_BYTES, true))
		task->ops->unprotect(task->pmap, address, true);
}

/* A signal makes a waiting thread fault again. */
static struct fault *find_waiting(const struct task *task, uint64_t address, uint32_t thread)
{
	if (task->waiting_faults)
		list_for_each(fault, &task->vm->faults, struct fault, link)
			if (fault->task == task && fault->thread == thread &&
			    fault->address == address)
				return fault;
	return NULL;
}

void vm_fault(struct task *task, uint64_t address, uint32_t thread, unsigned flags)
{
	struct vm *vm = task->vm;

	vm_read_clock(vm);
	address = round_down(address, PAGE_BYTES);
	if (task->waiting_faults == TASK_FAULTS_MAX)
		task_kill(task, "it has too many faults waiting");
	if (task->killed)
		return;
	if (flags & FAULT_BY_AGENT) {
		repair_for_agent(task, address);
		return;
	}

	struct fault *fault = find_waiting(task, address, thread);

	if (!fault) {
		fault = xcalloc(1, sizeof(*fault));
		*fault = (struct fault){ .task = task, .address = address, .thread = thread };
		fault->arrived = fault->since = task->ran_at = vm->now;
		list_append(&vm->faults, &fault->link);
		task->waiting_faults++;
		vm->waiting_faults++;
	}
	fault->flags = flags;
	fault->served = false;
}

void vm_fail_address(struct task *task, uint64_t address, const char *reason)
{
	agent_break_address(task, address, reason);
}

/* Once for each fault, however long it waits. */
static void plan(struct fault *fault, struct object *object, uint64_t page, bool hard)
{
	if (fault->plan.end)
		return;
	fault->plan = readahead_plan(object, page);

	const struct chunk *chunk = chunk_get(object, page);
	uint64_t count = fault->plan.end - fault->plan.page;

	if (pageset_has(&chunk->backed, in_chunk(page)) && !frame_at(object, page)) {
		pool_note_refault(chunk, page, count);
		if (is_small(count))
			budget_note_scattered_fault(object->vm);
	}
	++*(hard ? &fault->task->faults_hard : &fault->task->faults_soft);
	++*(hard ? &object->vm->counters.faults_hard : &object->vm->counters.faults_soft);
}

static void break_page(struct object *object, uint64_t page, const char *reason)
{
	struct vm *vm = object->vm;

	agent_break(frame_new(object, page, 1), reason);
	vm->counters.faults_failed++;
	if (!vm->mend_at)
		vm->mend_at = vm->now + BROKEN_NS;
}

/* A hard fault. This and those below return whether the fault is done with. */
static bool resolve_absent(struct fault *fault, struct object *object, uint64_t page)
{
	if (fault->failure || object->error) {
		break_page(object, page, fault->failure ? fault->failure : object->reason);
		return true;
	}
	if (!launder_for_copy(object, (struct extent){ page, page + 1 }))
		return false;
	plan(fault, object, page, true);

	struct frame *frame = pagein_around(object, page, fault->plan);

	fault->served = frame;
	if (frame && (fault->flags & FAULT_WRITE))
		frame->written = true;
	return frame && frame->state == FRAME_MAPPED;
}

static void ask_to_unlock(struct frame *frame, unsigned access)
{
	Pager__DataUnlock unlock = PAGER__DATA_UNLOCK__INIT;

	if (!(access & ~frame->unlock_asked) || !object_ready(frame->object))
		return;
	frame->unlock_asked |= (uint8_t)access;
	unlock.control = frame->object->control;
	unlock.offset = frame->page * PAGE_BYTES;
	unlock.length = frame->count * PAGE_BYTES;
	unlock.access = frame->unlock_asked;
	pager_send(frame->object->vm, &MESSAGE(0, DATA_UNLOCK, data_unlock, &unlock), NULL);
}

/* Whether the access must wait for the pager's leave, or for a copy to get the old contents. */
static bool is_barred(const struct fault *fault, struct frame *frame, uint64_t page)
{
	unsigned access = fault->flags & FAULT_WRITE ? ACCESS_READ | ACCESS_WRITE : ACCESS_READ;

	if (frame->lock & access) {
		ask_to_unlock(frame_idle(frame) ? frame_trim(frame, page, page + 1) : frame,
			      access);
		return true;
	}
	if (!(access & ACCESS_WRITE) || !frame_copies(frame))
		return false;
	if (frame_idle(frame))
		launder(frame, LAUNDRY_NONE);
	return true;
}

/* A few pages, or more than lie copied just before them, as the stores then come in order. */
static struct extent extent_to_copy(const struct frame *frame, uint64_t page)
{
	const struct frame *before = frame_at(frame->object, frame->page - 1);
	uint64_t first = round_down(page, SMALL_CLUSTER_PAGES), count = SMALL_CLUSTER_PAGES;

	if (first <= frame->page && before && !before->forked)
		count = max_u64(count, min_u64(COPY_GROWTH * before->count,
					       budget_largest_frame(frame->object->vm)));
	return (struct extent){ first, first + count };
}

/* V10 */
static bool resolve_twin(struct frame *frame, uint64_t page)
{
	struct extent extent = extent_to_copy(frame, page);

	if (!frame_idle(frame))
		return false;
	frame = frame_trim(frame, extent.page, extent.end);
	if (!budget_has_room(frame->object->vm, twins_in(frame)))
		return false;
	agent_unshare(frame);
	queue_touch(frame);
	return true;
}

static bool resolve_mapped(struct fault *fault, struct frame *frame, uint64_t page)
{
	struct task *task = fault->task;

	if ((fault->flags & FAULT_PROTECTED) && frame->protect && twins_in(frame))
		return resolve_twin(frame, page);
	if (fault->flags & FAULT_PROTECTED) {
		if (!agent_unprotect(frame))
			task->ops->unprotect(task->pmap, fault->address, frame->protect);
		return true;
	}
	/* Either it is there by now, and this only wakes, or the program dropped it. */
	return task->ops->enter(task->pmap, fault->address, zeros, PAGE_BYTES, frame->protect) ||
	       vm_is_due(task->vm, task->vm->now + RETRY_NS);
}

/* A soft fault, or one on a frame that is in transit. */
static bool resolve_resident(struct fault *fault, struct frame *frame, uint64_t page)
{
	if (frame->state == FRAME_BROKEN) {
		agent_break(frame, "");
		return true;
	}
	/* The program has caught up with read-ahead. */
	if (frame->state == FRAME_ABSENT)
		plan(fault, frame->object, page, true);
	if (!frame_filled(frame) || frame->flushing)
		return false;
	if (frame->state == FRAME_MAPPED && fault->served)
		return true;
	if (frame->laundry == LAUNDRY_EVICT && !launder_reprieve(frame))
		return false;
	if (frame_busy(frame) || is_barred(fault, frame, page))
		return false;
	if (frame_mapped(frame))
		return resolve_mapped(fault, frame, page);
	if (twins_in(frame) && !budget_has_room(fault->task->vm, twins_in(frame)))
		return false;
	plan(fault, frame->object, page, false);
	frame->written |= (fault->flags & FAULT_WRITE) != 0;
	agent_unpark(frame, false);
	queue_touch(frame);
	return true;
}

/* Only an absent page can be broken. Anything else that cannot go on takes its task with it. */
static bool give_up(struct fault *fault, struct object *object, uint64_t page)
{
	const char *reason = object->error ? object->reason : vm_trouble(object->vm, fault->task);
	const struct frame *frame = frame_at(object, page);

	if (frame && frame->state == FRAME_ABSENT)
		reads_abandon(object);
	if (frame_at(object, page))
		task_kill(fault->task, reason);
	else
		break_page(object, page, reason);
	return true;
}

static void resolve_stray(const struct fault *fault)
{
	struct task *task = fault->task;

	/* If its object has been unmapped since, Linux has the last word. */
	if (fault->had_object)
		task->ops->unprotect(task->pmap, fault->address, true);
	else if (task->was_told_of_moves)
		agent_disown(task, fault->address, PAGE_BYTES, NULL);
	else
		agent_break_address(task, fault->address, "the address is in no memory object");
}

static bool resolve(struct fault *fault)
{
	struct task *task = fault->task;
	struct object *object = task_object_at(task, fault->address);
	struct vm *vm = task->vm;
	/* A3 */
	bool awaits_change = changes_cover(task, fault->address) || (!object && task->moves);

	if (task->killed)
		return true;
	if (!awaits_change && (!object || !object->ever_ready)) {
		resolve_stray(fault);
		return true;
	}
	fault->had_object = true;
	if (awaits_change || task->stuck || task->swapped == SWAPPED_HARD) {
		fault->since = vm->now;
		return false;
	}
	/* The job that froze it has a deadline of its own. */
	if (object->frozen)
		return false;

	uint64_t page = (fault->address - object->address) / PAGE_BYTES;
	struct frame *frame = frame_at(object, page);

	if (frame ? resolve_resident(fault, frame, page) : resolve_absent(fault, object, page))
		return true;
	frame = frame_at(object, page);
	/* A silent agent and a full store are the memory scheduler's to deal with. */
	if ((frame && frame_busy(frame)) || ((!frame || frame->forked) && vm->exhausted_since))
		return false;
	return vm_is_due(vm, max_u64(fault->since, vm->deadlines_from) + vm->config.deadline_ns) &&
	       give_up(fault, object, page);
}

static void mend_pages(struct vm *vm, const struct domain *domain)
{
	list_for_each_safe(frame, &domain->queues[QUEUE_BROKEN].frames, struct frame, link) {
		if (frame_busy(frame))
			vm->mend_at = vm->now + BROKEN_NS;
		else
			agent_mend(frame);
	}
}

static void note_latency(struct vm *vm, uint64_t nanoseconds)
{
	unsigned shift = 63 - LATENCY_STEP_BITS -
			 (unsigned)__builtin_clzll(nanoseconds | 1u << LATENCY_STEP_BITS);

	vm->counters.fault_ns_total += nanoseconds;
	vm->counters.latencies[(shift << LATENCY_STEP_BITS) + (nanoseconds >> shift)]++;
}

void faults_run(struct vm *vm)
{
	if (vm->mend_at && vm->now >= vm->mend_at) {
		vm->mend_at = 0;
		mend_pages(vm, &vm->heap);
		mend_pages(vm, &vm->cache);
	}
	list_for_each_safe(fault, &vm->faults, struct fault, link) {
		if (!resolve(fault))
			continue;
		/* One that needed no answer has been served in this very run. */
		note_latency(vm, vm->ops->now(vm->host) - fault->arrived);
		fault_free(fault);
	}
	if (vm->mend_at)
		vm_wake_by(vm, vm->mend_at);
}

void faults_forget(struct task *task)
{
	list_for_each_safe(fault, &task->vm->faults, struct fault, link)
		if (fault->task == task)
			fault_free(fault);
}
