/* SPDX-License-Identifier: MIT */
/* A run's processes, which are pagerctl and all its descendants, and the memory that they use. */
#ifndef PAGERCTL_FAMILY_H
#define PAGERCTL_FAMILY_H

#include "common/figures.h"

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* Every process seen at the last look, in order of id, so that only new ones are asked about. */
struct family {
	struct process {
		pid_t pid, parent;
		bool is_member;
	} * processes;
	size_t count;
	uint64_t counted_ns;
};

/* In bytes. */
struct family_memory {
	uint64_t own;	 /* anonymous memory and page tables, summed */
	uint64_t shared; /* shared memory, and ... */
	uint64_t mapped; /* ... files, of whichever has most: the others mostly map the same */
};

void family_init(struct family *family, pid_t founder);
void family_free(struct family *family);
struct family_memory family_measure(struct family *family);

/* Calls visit for each member, with its /proc status. */
void family_visit(struct family *family,
		  void (*visit)(void *context, pid_t pid, const struct figures *status),
		  void *context);

/*
 * What its living members have read from disks, but for the founder, the supervisor and its
 * daemons. It is quick, and may miss a process in its first tenth of a second.
 */
uint64_t family_bytes_read(struct family *family, pid_t supervisor);

#endif
