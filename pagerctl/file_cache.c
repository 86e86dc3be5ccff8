/* SPDX-License-Identifier: MIT */
#include "pagerctl/file_cache.h"

#include "common/base.h"
#include "proto/protocol.h"

/* Room for what was in use is tried for frames again over this long. */
#define IN_USE_NS (4 * NS_PER_S)
#define WAITS_NS (100 * NS_PER_MS)
/* Reading this much of a file takes at least as long as one of the heap's faults. */
#define FAULT_BYTES (32 * PAGE_BYTES)
#define FRAMES_LEAST_SHARE 8
/* Linux begins the next window of a file while the last is being used. */
#define WINDOWS_AT_ONCE 2

void file_cache_init(struct file_cache *cache)
{
	*cache = (struct file_cache){ .window = read_ahead_bytes() };
}

/*
 * Code must stay in memory, but a large file that is mapped or written need not.
 * The two overlap: the store's dirty pages are mapped.
 */
static uint64_t least_for(uint64_t mapped, uint64_t dirty, uint64_t room)
{
	return max_u64(min_u64(mapped, room / 4), min_u64(dirty, room / 16));
}

uint64_t file_cache_guess(const struct enclosure *enclosure, const struct paging *paging)
{
	return least_for(enclosure->mapped, enclosure->dirty, budget_room(enclosure, paging));
}

/* How far a counter has gone since the latest reading, which it replaces. */
static uint64_t advance(uint64_t *reading, uint64_t now)
{
	uint64_t gone = excess_u64(now, *reading);

	*reading = now;
	return gone;
}

/*
 * The bytes that were read again while someone waited. Room would not help a file's first reading,
 * which has no refaults, nor a stream, which is read ahead and seldom waits. Nor would it help
 * pagerd, which drops its own cache, and waits the more often the fewer frames there are.
 */
static uint64_t files_lack(const struct file_cache *cache, const struct cache_counts *gone)
{
	uint64_t waits = excess_u64(gone->major_faults, gone->store_faults);

	return min_u64(gone->refaults * PAGE_BYTES, waits * cache->window);
}

/*
 * What is mapped says nothing of a file that does not fit, as reclaim unmaps it. So the side that
 * waits longer takes room from the other.
 */
static void contend(struct file_cache *cache, const struct cache_counts *gone)
{
	uint64_t heap_waited = gone->hard_faults * FAULT_BYTES;

	cache->file_waits =
		budget_faded(cache->file_waits, gone->ns, WAITS_NS) + files_lack(cache, gone);
	cache->heap_waits = budget_faded(cache->heap_waits, gone->ns, WAITS_NS) + heap_waited;
	if (cache->file_waits > cache->heap_waits)
		cache->won += files_lack(cache, gone);
	else
		cache->won =
			excess_u64(cache->won, max_u64(gone->evictions * PAGE_BYTES, heap_waited));
}

/*
 * While files are read, however long the heap waits. A window that does not fit pushes out its own
 * pages unused. Worse, pages that are being read cannot be reclaimed, and Linux kills if they are
 * all that it finds.
 */
static uint64_t room_for_windows(struct file_cache *cache, const struct cache_counts *gone)
{
	cache->windows = budget_faded(cache->windows, gone->ns, IN_USE_NS) +
			 max_u64(gone->command_reads, files_lack(cache, gone));
	cache->windows = min_u64(cache->windows, (WINDOWS_AT_ONCE + 1) * cache->window);
	/* A lone read is over before room can be made for it. */
	return excess_u64(cache->windows, cache->window);
}

uint64_t file_cache_follow(struct file_cache *cache, const struct enclosure *enclosure,
			   const struct paging *paging, uint64_t now_ns)
{
	struct cache_counts *latest = &cache->latest;

	if (enclosure->refaults == UINT64_MAX)
		return file_cache_guess(enclosure, paging);
	if (!latest->ns)
		latest->refaults = enclosure->refaults;

	uint64_t room = budget_room(enclosure, paging);
	struct cache_counts gone = {
		.ns = advance(&latest->ns, now_ns),
		.refaults = advance(&latest->refaults, enclosure->refaults),
		.major_faults = advance(&latest->major_faults, enclosure->major_faults),
		.store_faults = advance(&latest->store_faults, paging->store_faults),
		.command_reads = advance(&latest->command_reads, paging->command_reads),
		.hard_faults = advance(&latest->hard_faults, paging->hard_faults),
		.evictions = advance(&latest->evictions, paging->evictions),
	};

	/* Most of a large program's code has run once, if at all, and is not read again. */
	cache->in_use =
		budget_faded(cache->in_use, gone.ns, IN_USE_NS) + gone.refaults * PAGE_BYTES;
	cache->in_use = min_u64(cache->in_use, enclosure->mapped);
	contend(cache, &gone);
	cache->won = min_u64(cache->won, room - room / FRAMES_LEAST_SHARE);

	uint64_t least = max_u64(least_for(cache->in_use, enclosure->dirty, room),
				 min_u64(room_for_windows(cache, &gone), room / 2));

	return max_u64(cache->won, least);
}

bool file_cache_outgrows_margin(uint64_t room)
{
	return WINDOWS_AT_ONCE * read_ahead_bytes() > budget_margin(room);
}

void file_cache_rebase(struct file_cache *cache)
{
	cache->latest.ns = 0;
}
