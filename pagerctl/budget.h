/* SPDX-License-Identifier: MIT */
/* How much of a limit can go to frames, given what everything else is seen to use. No I/O. */
#ifndef PAGERCTL_BUDGET_H
#define PAGERCTL_BUDGET_H

#include "common/headroom.h"

#define MIB (UINT64_C(1) << 20)
#define MEMORY_LEAST (MIB / 16) /* that kernel-sim takes */
/* The daemons, their windows and a small program leave few frames in this. */
#define LIMIT_LEAST (16 * MIB)

/* A run's part in an enclosure's use. */
struct paging {
	uint64_t charged; /* bytes that the budget bounds: frames, the pool and windows */
	uint64_t windows;
	uint64_t twins; /* bytes that count in several processes, and are in memory once */
	uint64_t hard_faults, evictions; /* ever */
	uint64_t store_faults;		 /* pagerd's own waits for its mapped file, ever */
	uint64_t command_reads;		 /* bytes that the command has read from disks */
};

/* What is remembered of one limit. Zeros to begin with. */
struct forecast {
	uint64_t room;	/* what frames could have had at the worst recent moment */
	uint64_t surge; /* how much of that was lost just now, and so may be lost again */
	uint64_t at_ns;
};

/* What frames and the file cache have between them at this moment. */
uint64_t budget_room(const struct enclosure *enclosure, const struct paging *paging);

/* What is left of an amount that dwindles over that span. */
uint64_t budget_faded(uint64_t amount, uint64_t elapsed_ns, uint64_t span_ns);

/* What is kept free of that much room while nothing grows. */
uint64_t budget_margin(uint64_t room);

/* Takes in the room as it is now, and returns the budget that it allows. */
uint64_t budget_forecast(struct forecast *forecast, uint64_t room, uint64_t now_ns);

#endif
