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

uint64_t budget_room(const struct enclosure *enclosure, const struct paging *paging)
{
	return excess_u64(enclosure->limit, excess_u64(enclosure->used, paging->charged));
}

uint64_t budget_faded(uint64_t amount, uint64_t elapsed_ns, uint64_t span_ns)
{
	return (uint64_t)((double)amount * (double)span_ns / (double)(span_ns + elapsed_ns));
}

uint64_t budget_margin(uint64_t room)
{
	uint64_t least = clamp_u64(room / HUGE_MARGIN_SHARE, MARGIN_LEAST, HUGE_MARGIN);

	return clamp_u64(room / MARGIN_SHARE, least, MARGIN_MOST);
}

uint64_t budget_forecast(struct forecast *forecast, uint64_t room, uint64_t now_ns)
{
	uint64_t elapsed_ns = now_ns - forecast->at_ns;

	if (!forecast->at_ns)
		forecast->room = room;
	forecast->surge = budget_faded(forecast->surge, elapsed_ns, REACTION_NS) +
			  excess_u64(forecast->room, room);
	forecast->room =
		room - budget_faded(excess_u64(room, forecast->room), elapsed_ns, RECOVERY_NS);
	forecast->at_ns = now_ns;

	uint64_t margin = budget_margin(room) + min_u64(forecast->surge, forecast->room / 2);

	return max_u64(excess_u64(forecast->room, margin), BUDGET_LEAST);
}
