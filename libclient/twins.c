/* SPDX-License-Identifier: MIT */
/*
 * After a fork, parent and child each have all the frames, and Linux has one page for the two
 * until either stores to it. Only Linux knows how many are still shared, so the agent asks.
 */
#include "libclient/client.h"

#include <string.h>
#include <unistd.h>

#define PAUSE_LEAST_NS (20 * NS_PER_MS)
/* Asking takes time in proportion to the memory, and gets this share of a processor at most. */
#define PAUSE_PER_COST 20
/* Each worker of a pool shares this much for good, and together they would ask all the time. */
#define FEW_PAGES (4 * CHUNK_PAGES)
#define PAUSE_FOR_FEW_NS (500 * NS_PER_MS)

void twins_assume(pager_task *task)
{
	/* Each time another number, so that a measurement from before cannot replace it. */
	if (atomic_exchange(&task->gate->twin_pages, UINT64_MAX - task->last_id) > FEW_PAGES)
		return;
	task->twins_due_ns = monotonic_ns() + PAUSE_LEAST_NS;
	agent_wake_standby(task);
}

static uint64_t kib_in(const char *text, const char *heading)
{
	const char *line = strstr(text, heading);

	uint64_t kib = 0;

	/* strtoul would read the locale, which may lie in managed memory. */
	for (line = line ? line + strlen(heading) : "\n"; *line && *line != '\n'; line++)
		if (*line >= '0' && *line <= '9')
			kib = kib * 10 + (uint64_t)(*line - '0');
	return kib;
}

/* A process's proportional share of a page is less than the page by what the others have of it. */
static uint64_t count_twins(const struct pmap *pmap)
{
	char text[2048] = "";

	if (pread(pmap->totals, text, sizeof(text) - 1, 0) <= 0 || !strstr(text, "\nPss_Anon:"))
		return 0;
	return excess_u64(kib_in(text, "\nAnonymous:"), kib_in(text, "\nPss_Anon:")) * 1024 /
	       PAGE_BYTES;
}

/* By the clock, one wait for the processor would put the next measurement off twenty times as long.
 */
static uint64_t worked_ns(void)
{
	struct timespec used;

	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
	return (uint64_t)used.tv_sec * NS_PER_S + (uint64_t)used.tv_nsec;
}

int twins_measure(pager_task *task, int most_ms)
{
	struct gate *gate = task->gate;
	uint64_t before = gate ? gate->twin_pages : 0;

	if (!before)
		return most_ms;

	uint64_t began = monotonic_ns();

	if (began >= task->twins_due_ns) {
		uint64_t worked = worked_ns(), twins = count_twins(&task->pmap);

		task->twins_due_ns =
			began + max_u64(twins > FEW_PAGES ? PAUSE_LEAST_NS : PAUSE_FOR_FEW_NS,
					PAUSE_PER_COST * (worked_ns() - worked));
		/* Last, so that the long pause cannot outlast a fork meanwhile. */
		if (!atomic_compare_exchange_strong(&gate->twin_pages, &before, twins) &&
		    twins <= FEW_PAGES)
			task->twins_due_ns = began + PAUSE_LEAST_NS;
	}
	return (int)clamp_u64(div_round_up(excess_u64(task->twins_due_ns, began), NS_PER_MS), 1,
			      (uint64_t)most_ms);
}
