/* SPDX-License-Identifier: MIT */
/* What this folder's files share. */
#ifndef KERNEL_SIM_VM_PAGEOUT_PRIVATE_H
#define KERNEL_SIM_VM_PAGEOUT_PRIVATE_H

#include "kernel-sim/vm/agent/agent.h"
#include "kernel-sim/vm/backing/backing.h"
#include "kernel-sim/vm/pageout/pageout.h"
#include "kernel-sim/vm/pager/pager.h"

/* Contiguous pages on their way to the pager. Objects are named by serial, as they may end. */
struct cluster {
	uint64_t source, target;
	uint64_t page;
	unsigned count, slot;
	bool clean;
};

/* One DataWrite. */
struct write {
	struct list link;
	struct window *window;
	struct cluster *clusters;
	size_t cluster_count, capacity;
	unsigned pages;
	bool is_fallback;
};

bool compress_suits(const struct frame *frame);
/* Gives the pool a victim that lies in the slot. */
void compress_frame(struct frame *frame, unsigned slot);
/* The pager has answered for all of a frame that stood for pages of the pool. */
void writeback_done(struct frame *frame, enum laundry laundry, int error);

/* Writes some pages of a frame that lies in the slot. */
void launder_write(struct frame *frame, struct object *target, unsigned slot, struct pageset pages,
		   bool clean);
/* Once nothing of the frame is being written. It frees one that stood for pages of the pool. */
void launder_finish(struct frame *frame, int error);

void cluster_add(struct task *task, struct cluster cluster);
/* Queues the parts of a write for which the store had no room. False: it cannot be divided. */
bool write_divide(struct vm *vm, const struct write *write);
/* The pager has answered for the cluster. */
void launder_written(struct vm *vm, const struct cluster *cluster, int error);

#endif
