/* SPDX-License-Identifier: MIT */
/* Keeps a run's budget at what its limit leaves, by measuring it again and again. */
#ifndef PAGERCTL_GOVERNOR_H
#define PAGERCTL_GOVERNOR_H

#include "pagerctl/budget.h"
#include "pagerctl/family.h"
#include "pagerctl/file_cache.h"
#include "pagerctl/link.h"

#define NEVER UINT64_MAX

/* What the command line asks for. */
struct bound {
	enum {
		BOUND_NONE,
		BOUND_FRAMES,	 /* --memory */
		BOUND_EVERYTHING /* --limit */
	} kind;
	uint64_t bytes;
	double share; /* if not 0, in place of bytes: of what others leave */
};

/* Whether it names the budget itself, which then needs no governing. */
bool bound_is_fixed(struct bound bound);

struct governor {
	struct bound bound;
	struct family family;
	struct enclosure fullest;
	uint64_t search_ns; /* when to see whether another has become the fullest */
	struct file_cache cache;
	struct forecast enclosure, limit;
	struct link kernel;
	pid_t pager;	   /* the run's own pagerd, or 0 */
	uint64_t budget;   /* kernel-sim's, as last seen */
	uint64_t proposed; /* what it was last told */
	uint64_t due_ns;   /* of the next step, or NEVER */
};

/* Sets the budget to start with. Warns of a bound that the machine or a cgroup cannot give. */
void governor_init(struct governor *governor, struct bound bound, pid_t founder);
void governor_free(struct governor *governor);

/* Begins to govern the kernel-sim that listens in that folder, unless the budget is fixed. */
void governor_start(struct governor *governor, const char *dir);
void governor_stop(struct governor *governor);

/* Takes a step, if one is due. */
void governor_attend(struct governor *governor);

#endif
