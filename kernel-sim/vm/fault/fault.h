/* SPDX-License-Identifier: MIT */
/* What Linux reports of a task: its faults, and the changes that it makes to its own mappings. */
#ifndef KERNEL_SIM_VM_FAULT_FAULT_H
#define KERNEL_SIM_VM_FAULT_FAULT_H

#include "kernel-sim/vm/memory/memory.h"

/* Each takes every one that waits as far as it will go. */
void faults_run(struct vm *vm);
void changes_run(struct vm *vm);

/* For a task that is ending. */
void faults_forget(struct task *task);
void changes_forget(struct task *task);

/* Whether a fault there must wait for a change. */
bool changes_cover(const struct task *task, uint64_t address);
/* Whether pages may yet be delivered there. */
bool changes_move_to(const struct task *task, uint64_t address);

#endif
