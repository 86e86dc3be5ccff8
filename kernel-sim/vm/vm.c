/* SPDX-License-Identifier: MIT */
/* The VM's life and its tasks', and the order in which a run takes the work. */
#include "kernel-sim/vm/agent/agent.h"
#include "kernel-sim/vm/fault/fault.h"
#include "kernel-sim/vm/jobs/jobs.h"
#include "kernel-sim/vm/pageout/pageout.h"
#include "kernel-sim/vm/pager/pager.h"
#include "kernel-sim/vm/pool/pool.h"
#include "kernel-sim/vm/readahead/readahead.h"
#include "kernel-sim/vm/reclaim/reclaim.h"

#include "common/text.h"

#include <stdio.h>

struct vm *vm_new(const struct vm_config *config, const struct vm_host *ops, void *host)
{
	static const uint8_t zeros[PAGE_BYTES];
	struct vm *vm = xcalloc(1, sizeof(*vm));
	struct list *lists[] = { &vm->tasks,	     &vm->objects,	 &vm->cached,  &vm->windows,
				 &vm->faults,	     &vm->working,	 &vm->streams, &vm->marked,
				 &vm->partly_marked, &vm->queued_writes, &vm->legacies };

	vm->config = vm->asked = *config;
	vm->ops = ops;
	vm->host = host;
	vm->zero_hash = page_hash(vm, zeros);
	for (size_t i = 0; i < ARRAY_SIZE(lists); i++)
		list_init(lists[i]);
	vm_read_clock(vm);
	domain_open(&vm->heap, config);
	domain_open(&vm->cache, config);
	pool_open(vm);
	reclaim_reset(vm);
	return vm;
}

void vm_free(struct vm *vm)
{
	vm_pager_lost(vm);
	list_for_each_safe(object, &vm->objects, struct object, link)
		object_free(object);
	if (vm->config.policy) {
		replacer_free(vm->heap.replacer);
		replacer_free(vm->cache.replacer);
	}
	legacies_expire(vm, VM_NEVER);
	reclaim_free(vm);
	pool_close(vm);
	free(vm->discards);
	free(vm);
}

/* What comes earlier has the first call on memory. */
uint64_t vm_run(struct vm *vm)
{
	vm_read_clock(vm);
	do {
		vm->wake_at = VM_NEVER;
		vm->again = vm->starved = false;
		vm->demand = 0;
		budget_fit(vm);
		changes_run(vm);
		jobs_run(vm);
		faults_run(vm);
		readahead_run(vm);
		pool_run(vm);
		writes_run(vm);
		reclaim_run(vm);
	} while (vm->again);
	pager_flush(vm);
	list_for_each(task, &vm->tasks, struct task, link)
		agent_send(task);
	windows_retry_refused(vm);
	windows_tidy(vm);
	/* The pager cannot give a file's room back to the disk while we have it open. */
	for (unsigned file = 0; file < VM_STORE_FILES && !vm->direct_reads; file++) {
		if (vm->has_file[file] && !vm->located_objects[file]) {
			vm->has_file[file] = false;
			vm->ops->close_store(vm->host, file);
		}
	}
	return vm->wake_at;
}

struct task *vm_task_create(struct vm *vm, const Pager__TaskCreate *request, uint32_t pid,
			    struct shared_memory window, const struct pmap_ops *ops, void *pmap)
{
	struct task *task = xcalloc(1, sizeof(*task));
	bool is_name_fit =
		text_is_utf8(request->command) && strlen(request->command) < sizeof(task->command);

	vm_read_clock(vm);
	task->vm = vm;
	task->ops = ops;
	task->pmap = pmap;
	task->pid = pid;
	task->huge_frames = request->huge_frames;
	task->may_be_small = request->may_be_small;
	task->swapped_at = task->ran_at = vm->now;
	task->window = window_new(task, window);
	snprintf(task->command, sizeof(task->command), "%s", is_name_fit ? request->command : "?");
	list_init(&task->changes);
	list_init(&task->unsent);
	list_init(&task->unanswered);
	list_append(&vm->tasks, &task->link);
	vm->task_count++;
	return task;
}

void vm_task_destroy(struct task *task)
{
	faults_forget(task);
	agent_forget(task);
	changes_forget(task);
	jobs_end_task(task);
	budget_charge(task, (struct usage){ .spare = -task->usage.spare,
					    .trimming = -task->usage.trimming,
					    .arriving = -task->usage.arriving });
	window_orphan(task->window);
	list_remove(&task->link);
	task->vm->task_count--;
	task->vm->retry_at = 0;
	free(task);
}
