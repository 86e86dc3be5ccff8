/* SPDX-License-Identifier: MIT */
/*
 * The supervisor is the process that owns a run's daemons and folder. It has a
 * process group of its own, so it can clean up whatever becomes of pagerctl.
 */
#ifndef PAGERCTL_SUPERVISOR_H
#define PAGERCTL_SUPERVISOR_H

#include "pagerctl/run_options.h"

#include <limits.h>
#include <sys/types.h>

/* The run failed before its command began. */
#define EXIT_NOT_STARTED 125

struct supervisor {
	pid_t pid; /* 0 once it has been reaped */
	int socket;
	char dir[PATH_MAX];
};

/* Returns 0 once both daemons answer; else, with the cause logged, an exit status. */
int supervisor_start(struct supervisor *supervisor, struct run_options *options);

/* Returns once the daemons and the folder are gone. */
void supervisor_stop(struct supervisor *supervisor);

/* Lets it serve on alone, until no task is left. */
void supervisor_leave(struct supervisor *supervisor);

#endif
