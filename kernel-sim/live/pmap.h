/* SPDX-License-Identifier: MIT */
/* The live pmap: one real process, through its userfaultfd and its agent. */
#ifndef KERNEL_SIM_LIVE_PMAP_H
#define KERNEL_SIM_LIVE_PMAP_H

#include "kernel-sim/live/server.h"

struct client {
	struct list link;
	struct server *server;
	struct peer *peer;
	bool greeted;

	/* Once it is a task. */
	struct task *task;
	struct peer *agent;
	int uffd, pidfd;
	struct event *faults, *exited;
	struct shared_memory window;
	uint32_t agent_tid;
	clockid_t cpu_clock;
	bool has_cpu_clock;
};

/* Makes the client a task, and answers it. On failure *why names the cause. */
int pmap_start(struct client *client, uint64_t id, const Pager__TaskCreate *request,
	       struct descriptors *descriptors, const char **why);
void pmap_stop(struct client *client);

/* Hands the VM the faults that are waiting. -EAGAIN: there are none. */
int pmap_take_faults(struct client *client);

#endif
