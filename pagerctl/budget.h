/* SPDX-License-Identifier: MIT */
/* How much of a limit can go to frames, given what everything else is seen to use. No I/O. */
#ifndef PAGERCTL_BUDGET_H
#define PAGERCTL_BUDGET_H

#include "common/headroom.h"

#define MIB (UINT64_C(1) << 20)
#define MEMORY_LEAST (MIB / 16) /* that kernel-sim takes */
/* The daemons, their windows and a small program leave few frames in this. */
#define LIMIT_LEAST (16 * MIB)

/* kernel-sim's part in an enclosure's use, in bytes. */
struct paging {
	uint64_t charged; /* all that its budget bounds: frames, the pool and windows */
	uint64_t windows;
};

/* What is remembered of one limit. Zeros to begin with. */
struct forecast {
	uint64_t room;	/* what frames could have had at the worst recent moment */
	uint64_t surge; /* how much of that was lost just now, and so may be lost again */
	uint64_t at_ns;
};

/* What is remembered of a cgroup's file cache. Zeros to begin with. */
struct cache_need {
	uint64_t bytes, refaults, at_ns;
};

/* How much of the enclosure's mapped files has shown that it is in use. */
uint64_t budget_mapped_in_use(struct cache_need *need, const struct enclosure *enclosure,
			      uint64_t now_ns);

/* The most that frames could have at this moment, with nothing to spare. */
uint64_t budget_room(const struct enclosure *enclosure, const struct paging *paging);

/* Takes in the room as it is now, and returns the budget that it allows. */
uint64_t budget_forecast(struct forecast *forecast, uint64_t room, uint64_t now_ns);

#endif
