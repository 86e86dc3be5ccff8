/* SPDX-License-Identifier: MIT */
#include "pagerctl/budget.h"

#include "common/base.h"
#include "proto/protocol.h"

#define BUDGET_LEAST (2 * MIB)
/* For what can be taken between one look and the next: a huge page at the least. */
#define MARGIN_LEAST (3 * MIB)
#define MARGIN_MOST (256 * MIB)
#define MARGIN_SHARE 64
/* With huge frames, a chunk of a window can run ahead of the budget too. */
#define HUGE_MARGIN (4 * MIB)
#define HUGE_MARGIN_SHARE 12
/* Room that was lost is trusted again over this long. */
#define RECOVERY_NS (500 * NS_PER_MS)
/* Growth is expected to go on for as long as it may take to notice it and write frames out. */
#define REACTION_NS (100 * NS_PER_MS)
/* Room for mapped files is tried for frames again over this long. */
#define CACHE_MEMORY_NS (4 * NS_PER_S)

uint64_t budget_room(const struct enclosure *enclosure, const struct paging *paging)
{
	uint64_t room = excess_u64(enclosure->limit, excess_u64(enclosure->used, paging->charged));

	/*
	 * Code must stay in memory, but a large file that is mapped or written need not.
	 * The two overlap: the store's dirty pages are mapped.
	 */
	return room -
	       max_u64(min_u64(enclosure->mapped, room / 4), min_u64(enclosure->dirty, room / 16));
}

/* What is left of an amount that dwindles over that span. */
static uint64_t faded(uint64_t amount, uint64_t elapsed_ns, uint64_t span_ns)
{
	return (uint64_t)((double)amount * (double)span_ns / (double)(span_ns + elapsed_ns));
}

/*
 * Most of a large program's code has run once, if at all. Linux knows which, but reclaims it only
 * when pressed. So room is kept for as much as it has lately had to read again.
 */
uint64_t budget_mapped_in_use(struct cache_need *need, const struct enclosure *enclosure,
			      uint64_t now_ns)
{
	uint64_t refaulted = need->at_ns ? excess_u64(enclosure->refaults, need->refaults) : 0;

	if (enclosure->refaults == UINT64_MAX)
		return enclosure->mapped;
	need->bytes = min_u64(faded(need->bytes, now_ns - need->at_ns, CACHE_MEMORY_NS) +
				      refaulted * PAGE_BYTES,
			      enclosure->mapped);
	need->refaults = enclosure->refaults;
	need->at_ns = now_ns;
	return need->bytes;
}

uint64_t budget_forecast(struct forecast *forecast, uint64_t room, uint64_t now_ns)
{
	uint64_t elapsed_ns = now_ns - forecast->at_ns;

	if (!forecast->at_ns)
		forecast->room = room;
	forecast->surge =
		faded(forecast->surge, elapsed_ns, REACTION_NS) + excess_u64(forecast->room, room);
	forecast->room = room - faded(excess_u64(room, forecast->room), elapsed_ns, RECOVERY_NS);
	forecast->at_ns = now_ns;

	uint64_t least = clamp_u64(room / HUGE_MARGIN_SHARE, MARGIN_LEAST, HUGE_MARGIN);
	uint64_t margin = clamp_u64(room / MARGIN_SHARE, least, MARGIN_MOST) +
			  min_u64(forecast->surge, forecast->room / 2);

	return max_u64(excess_u64(forecast->room, margin), BUDGET_LEAST);
}
