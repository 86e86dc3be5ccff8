/* SPDX-License-Identifier: MIT */
/* Requests that take many steps, a task's or the pager's, and the objects that they make and end.
 */
#ifndef KERNEL_SIM_VM_JOBS_JOBS_H
#define KERNEL_SIM_VM_JOBS_JOBS_H

#include "kernel-sim/vm/memory/memory.h"

void jobs_run(struct vm *vm);
/* The pager's Status for a job's request. */
void job_answered(struct vm *vm, uint64_t id, int error, const char *reason);
/* Ends the task's mappings without writing them back. */
void jobs_end_task(struct task *task);
/* Every object loses its control, and requests are sent again to the next pager. */
void jobs_lose_pager(struct vm *vm);

void job_lock(struct object *object, uint64_t id, const Pager__LockRequest *request);
void object_set_attributes(struct object *object, const Pager__Attributes *attributes);
/* From now on its absent pages raise SIGBUS. */
void object_lose(struct object *object, int error, const char *reason);
void object_free(struct object *object);
/* What Linux has given to new children, or is about to, that have yet to map their objects. */
uint64_t legacies_expected_pages(const struct vm *vm, uint64_t now);
/* Forgets the frames of forks before that time whose children have not come for them. */
void legacies_expire(struct vm *vm, uint64_t before);

#endif
