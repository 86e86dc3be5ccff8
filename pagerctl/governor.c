/* SPDX-License-Identifier: MIT */
#include "pagerctl/governor.h"

#include "common/figures.h"
#include "common/log.h"
#include "common/size.h"
#include "pagerctl/counters.h"
#include "proto/protocol.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <string.h>
#include <unistd.h>

#define PATIENCE_MS 200
#define PAUSE_LEAST_NS (5 * NS_PER_MS)
#define PAUSE_MOST_NS (200 * NS_PER_MS)
#define SEARCH_PAUSE_NS (100 * NS_PER_MS)
/* About the fastest that memory can be taken. */
#define BYTES_PER_NS 8
#define CHANGE_LEAST (MIB / 4)
#define MAJOR_FAULTS_FIELD 12

/* What frames could have, by each thing that bounds them. */
struct rooms {
	uint64_t enclosure, limit, share;
};

bool bound_is_fixed(struct bound bound)
{
	return bound.kind == BOUND_FRAMES && !bound.share;
}

static const struct enclosure *measure_fullest(struct governor *governor)
{
	if (monotonic_ns() < governor->search_ns) {
		enclosure_refresh(&governor->fullest);
	} else {
		struct enclosure fullest = enclosure_fullest();

		if (strcmp(fullest.folder, governor->fullest.folder))
			file_cache_rebase(&governor->cache);
		governor->fullest = fullest;
		governor->search_ns = monotonic_ns() + SEARCH_PAUSE_NS;
	}
	return &governor->fullest;
}

static struct rooms measure_rooms(struct governor *governor, const struct paging *paging)
{
	const struct bound *bound = &governor->bound;
	const struct enclosure *around = measure_fullest(governor);
	uint64_t for_files = file_cache_follow(&governor->cache, around, paging, monotonic_ns());
	struct rooms rooms = { budget_room(around, paging) - for_files, OBJECT_BYTES_MAX,
			       OBJECT_BYTES_MAX };

	if (bound->kind == BOUND_NONE)
		return rooms;

	struct family_memory ours = family_measure(&governor->family);
	struct enclosure run = { .limit = bound->bytes,
				 .used = excess_u64(ours.own, paging->twins) +
					 max_u64(ours.shared, paging->windows),
				 .mapped = ours.mapped };
	uint64_t left_by_others = excess_u64(around->limit, excess_u64(around->used, run.used));

	if (bound->share)
		run.limit = (uint64_t)(bound->share * (double)left_by_others);
	if (bound->kind == BOUND_FRAMES)
		rooms.share = max_u64(run.limit, MEMORY_LEAST);
	else
		rooms.limit = budget_room(&run, paging) - file_cache_guess(&run, paging);
	return rooms;
}

static uint64_t decide(struct governor *governor, struct rooms rooms)
{
	uint64_t now_ns = monotonic_ns();
	uint64_t budget = min_u64(budget_forecast(&governor->enclosure, rooms.enclosure, now_ns),
				  budget_forecast(&governor->limit, rooms.limit, now_ns));

	return round_down(min_u64(budget, rooms.share), PAGE_BYTES);
}

static void warn_of_excess(struct bound bound)
{
	struct enclosure smallest = enclosure_smallest();

	if (bound.bytes <= smallest.limit)
		return;
	log_line("warning: %s %s is more than the %s %s; %s",
		 bound.kind == BOUND_FRAMES ? "--memory" : "--limit", size_format(bound.bytes).text,
		 size_format(smallest.limit).text,
		 smallest.hierarchy ? "that the cgroup allows" : "that the machine has",
		 bound.kind == BOUND_FRAMES
			 ? "Linux may kill the command; without the option, the budget fits itself"
			 : "keeping within that instead");
}

void governor_init(struct governor *governor, struct bound bound, pid_t founder)
{
	*governor = (struct governor){ .bound = bound, .budget = bound.bytes, .due_ns = NEVER };
	family_init(&governor->family, founder);
	warn_of_excess(bound);
	if (bound_is_fixed(bound))
		return;
	file_cache_init(&governor->cache);
	governor->budget = decide(governor, measure_rooms(governor, &(struct paging){ 0 }));
	governor->proposed = governor->budget;
	/* The daemons' start is no surge. */
	governor->enclosure = governor->limit = (struct forecast){ 0 };
}

void governor_free(struct governor *governor)
{
	governor_stop(governor);
	family_free(&governor->family);
}

void governor_start(struct governor *governor, const char *dir)
{
	if (bound_is_fixed(governor->bound))
		return;
	if (link_open(&governor->kernel, dir, DAEMON_KERNEL)) {
		log_line("the budget will not follow the limit: %s", governor->kernel.reason);
		return;
	}
	governor->kernel.patience_ms = PATIENCE_MS;
	governor->due_ns = 0;
	governor_attend(governor);
}

void governor_stop(struct governor *governor)
{
	if (governor->due_ns != NEVER)
		link_close(&governor->kernel);
	governor->due_ns = NEVER;
}

static uint64_t major_faults_of(pid_t pid)
{
	char folder[32];

	snprintf(folder, sizeof(folder), "/proc/%d", pid);
	return figure_in_stat(folder, MAJOR_FAULTS_FIELD, 0);
}

/* -ECANCELED if someone else has set the budget. */
static int ask_kernel(struct governor *governor, struct paging *paging)
{
	Pager__StatsRequest request = PAGER__STATS_REQUEST__INIT;
	const Pager__Message *reply =
		LINK_CALL(&governor->kernel, STATS_REQUEST, stats_request, &request, STATS);

	if (!reply)
		return governor->kernel.error;

	uint64_t budget = stats_counter(reply->stats, "budget_bytes");

	if (budget != governor->budget && budget != governor->proposed)
		return -ECANCELED;
	governor->budget = governor->proposed = budget;
	paging->windows = stats_counter(reply->stats, "window_bytes");
	paging->charged = stats_counter(reply->stats, "resident_bytes") + paging->windows;
	/* Or else other use would seem less by as much, and the budget would be too large. */
	paging->charged =
		excess_u64(paging->charged, stats_counter(reply->stats, "arriving_bytes"));
	paging->twins = stats_counter(reply->stats, "twin_bytes");
	paging->hard_faults = stats_counter(reply->stats, "faults_hard");
	paging->evictions = stats_counter(reply->stats, "pages_evicted");
	return 0;
}

static int propose(struct governor *governor, uint64_t budget)
{
	Pager__Tune request = PAGER__TUNE__INIT;
	char setting[32], *settings[] = { setting };

	snprintf(setting, sizeof(setting), "memory=%" PRIu64, budget);
	request.n_settings = ARRAY_SIZE(settings);
	request.settings = settings;
	governor->proposed = budget;
	if (!LINK_CALL(&governor->kernel, TUNE, tune, &request, STATS))
		return governor->kernel.error;
	governor->budget = budget;
	return 0;
}

static bool has_lost_room(const struct governor *governor, struct rooms rooms)
{
	return rooms.enclosure + CHANGE_LEAST < governor->enclosure.room ||
	       rooms.limit + CHANGE_LEAST < governor->limit.room;
}

static int survey(struct governor *governor, struct paging *paging, struct rooms *rooms)
{
	int error = ask_kernel(governor, paging);

	if (error)
		return error;
	paging->command_reads = family_bytes_read(&governor->family, getpid());
	paging->store_faults = major_faults_of(governor->pager);
	*rooms = measure_rooms(governor, paging);
	if (!has_lost_room(governor, *rooms))
		return 0;

	/* Frames that came in between the two readings have been taken for someone else's use. */
	struct paging before = *paging;

	if ((error = ask_kernel(governor, paging)))
		return error;
	rooms->enclosure += excess_u64(paging->charged, before.charged);
	rooms->limit += excess_u64(paging->charged, before.charged);
	/* And so has all that a child shares, if it was forked then. */
	if (paging->twins > before.twins)
		rooms->limit = governor->limit.room;
	return 0;
}

static int step(struct governor *governor)
{
	struct paging paging = { 0 };
	struct rooms rooms;
	int error = survey(governor, &paging, &rooms);

	if (error)
		return error;

	uint64_t budget = decide(governor, rooms), unused = excess_u64(budget, paging.charged);
	uint64_t change = max_u64(budget, governor->budget) - min_u64(budget, governor->budget);

	/* Neither haste nor precision matters while much of the budget is unused. */
	governor->due_ns =
		monotonic_ns() + clamp_u64(unused / BYTES_PER_NS, PAUSE_LEAST_NS, PAUSE_MOST_NS);
	return change > max_u64(CHANGE_LEAST, unused / 64) ? propose(governor, budget) : 0;
}

/* Questions to a kernel-sim that is stopped would pile up until they blocked the supervisor. */
static bool is_still_silent(const struct link *kernel)
{
	return kernel->error == -ETIMEDOUT &&
	       !poll(&(struct pollfd){ .fd = kernel->channel.fd, .events = POLLIN }, 1, 0);
}

void governor_attend(struct governor *governor)
{
	if (monotonic_ns() < governor->due_ns)
		return;
	governor->due_ns = monotonic_ns() + PAUSE_LEAST_NS;
	if (is_still_silent(&governor->kernel))
		return;
	governor->kernel.error = 0;

	int error = step(governor);

	/* The supervisor reports a kernel-sim that has died. */
	if (error == -EINVAL)
		log_line("the budget no longer follows the limit: %s", governor->kernel.reason);
	if (error && error != -ETIMEDOUT)
		governor_stop(governor);
}
