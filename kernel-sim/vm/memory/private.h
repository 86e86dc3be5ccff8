/* SPDX-License-Identifier: MIT */
/* What this folder's files share. */
#ifndef KERNEL_SIM_VM_MEMORY_PRIVATE_H
#define KERNEL_SIM_VM_MEMORY_PRIVATE_H

#include "kernel-sim/vm/memory/memory.h"

/* Makes the frame's pages lead to target: itself, or nothing. */
void table_point(const struct frame *frame, struct frame *target);
void frame_set_forked(struct frame *frame, bool forked);
void frame_destroy(struct frame *frame);
/* The tail takes its place behind the frame that it was split from. */
void queue_split(struct frame *frame, struct frame *tail);

#endif
