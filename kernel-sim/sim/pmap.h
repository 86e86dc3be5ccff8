/* SPDX-License-Identifier: MIT */
/*
 * The simulated pmap: a task with no process behind it. Whoever drives it says
 * when its threads touch memory and when its agent works. It aborts on any
 * order that a real agent could not carry out.
 */
#ifndef KERNEL_SIM_SIM_PMAP_H
#define KERNEL_SIM_SIM_PMAP_H

#include "common/radix.h"
#include "kernel-sim/vm/vm.h"

#define SIM_THREADS 4
/* What stands in for the task's old bytes in a recycled frame. */
#define SIM_STALE_BYTE 0xa5

struct sim_task {
	struct task *task;
	bool may_pin;	       /* the agent refuses a PARK now and then */
	bool parks_in_place;   /* as for a shared object: a parked page can be read */
	bool keeps_no_spares;  /* as while Linux gives it no huge pages */
	uint64_t pinned_pages; /* it refuses every PARK among the first so many of a mapping */
	uint64_t random;

	bool has_reply; /* to the latest request */
	int reply_error;
	bool killed;
	uint64_t sigbus_count;
	uint64_t resident; /* pages, spares included */
	uint64_t *twins;   /* see sim_fork */
	uint64_t cpu_time;

	struct shared_memory window;
	struct radix pages;
	uint64_t waits_for[SIM_THREADS]; /* an address, or 0 */
	unsigned spares;
	Pager__Order *orders;
	size_t next_order, order_count, order_capacity;
	size_t peak_orders; /* that were waiting at once */
};

/* Mappings lie at fixed addresses, far apart. */
static inline uint64_t sim_address(uint32_t mapping, uint64_t page)
{
	return (uint64_t)mapping * OBJECT_BYTES_MAX + page * PAGE_BYTES;
}

struct sim_task *sim_task_new(struct vm *vm, struct shared_memory window, bool huge_frames);
void sim_task_free(struct sim_task *sim);
/* Gives a new task the parent's pages. *twins counts how many fewer there are for being shared. */
void sim_fork(struct sim_task *parent, struct sim_task *child, uint64_t *twins);

/* The page's bytes, or NULL if the thread has faulted, is still waiting, or got SIGBUS. */
uint8_t *sim_touch(struct sim_task *sim, unsigned thread, uint64_t address, bool write);

enum place sim_place(const struct sim_task *sim, uint64_t address);

/* Has the agent carry out one order. False if there was none. */
bool sim_agent_step(struct sim_task *sim);

/* What munmap does, once the kernel has answered an unmap. */
void sim_unmap(struct sim_task *sim, uint32_t mapping);

#endif
