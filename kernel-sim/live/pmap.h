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
	struct list sharers;
	int new_bitmap; /* to go with the answer to its VmMap, or -1 */
	struct shared_memory window;
	struct shared_memory gate; /* with no address: the client has none */
	struct event *gate_timer;
	uint64_t gate_shut_since; /* 0: it was open at the last try */
	bool follows_changes;	  /* only with a gate */
	uint32_t changes_listed;
	uint32_t agent_tid;
	clockid_t cpu_clock;
	uint64_t cpu_seen, cpu_counted;
	bool has_cpu_clock;
};

/* Makes the client a task, and answers it. On failure *why names the cause. */
int pmap_start(struct client *client, uint64_t id, const Pager__TaskCreate *request,
	       struct descriptors *descriptors, const char **why);
void pmap_stop(struct client *client);

/* Ends the task with SIGBUS. */
void pmap_kill(void *client, const char *reason);

/* events.c: what the userfaultfd tells. */

/* Hands the VM the faults and changes that are waiting. -EAGAIN: there are none. */
int events_glance(struct client *client);
void events_on_ready(evutil_socket_t fd, short what, void *client);

#endif
