/* SPDX-License-Identifier: MIT */
/*
 * The arena fills upward, the way that programs go through what they have mapped, so that
 * read-ahead finds one stream. Linux fills downward and takes hints, and some programs count on it.
 */
#include "preload/placement.h"

/* So many times in a row are a habit. */
#define HABIT 8
#define NEARBY_BYTES ((size_t)64 << 30)

static struct mapping {
	uintptr_t start, end, hint;
	struct region kept; /* what is left of it, as long as it has only lost each end once */
} latest;

/*
 * Most hints outside the arena are only whims, such as V8's, and are passed over. A program that
 * keeps giving mappings straight back for not being in one part of the address space, as ZGC does,
 * gets its way. One that tries all over it, as Go does, takes any place in the end.
 */
static size_t insisted_bytes;
static uintptr_t refused_hint;
static unsigned refusals;

/*
 * A program that keeps only the end of each mapping, as Ruby does to align its pages, expects the
 * next one to cover the rest. Going upward would leave a hole each time, and every hole costs two
 * of the 65,530 mappings that Linux allows.
 */
static size_t descending_bytes;
static unsigned head_trims;

/* How many more of the latest mappings lost an end, and kept the rest, than did not. */
static unsigned trims;

static uintptr_t find_upward(uintptr_t from, size_t bytes, size_t alignment)
{
	const struct regions *map = &space.regions;

	for (size_t i = regions_search(map, from); i < map->count && is_in_arena(map->all[i]);
	     i++) {
		if (!is_clean(map->all[i])) {
			from = map->all[i].end;
			continue;
		}
		from = (from + alignment - 1) & -alignment;
		if (from < map->all[i].end && bytes <= map->all[i].end - from)
			return from;
	}
	return 0;
}

/* Free neighbours may differ in protection, and what was trimmed off a mapping is among them. */
static uintptr_t find_downward(size_t bytes, size_t alignment)
{
	const struct regions *map = &space.regions;
	uintptr_t top = space.end;

	for (size_t i = regions_search(map, top - 1) + 1; i-- && map->all[i].end > space.floor;) {
		if (!is_clean(map->all[i]))
			top = map->all[i].start;
		else if (bytes <= top && ((top - bytes) & -alignment) >= map->all[i].start)
			return (top - bytes) & -alignment;
	}
	return 0;
}

/* The lower half is left for as long as it can be to those who ask for an address. */
uintptr_t placement_find(size_t bytes, size_t alignment)
{
	if (bytes == descending_bytes)
		return find_downward(bytes, alignment);

	uintptr_t found =
		space.is_cramped ? 0 : find_upward(space.start + ARENA_BYTES / 2, bytes, alignment);

	return found ? found : find_upward(space.floor, bytes, alignment);
}

void placement_note_mapping(uintptr_t start, uintptr_t end, uintptr_t hint)
{
	size_t bytes = latest.end - latest.start, kept = bytes_of(latest.kept);

	if (kept && kept < bytes)
		trims += trims < 2 * HABIT;
	else
		trims -= trims > 0;
	head_trims = end - start == bytes && latest.kept.start > latest.start ? head_trims + 1 : 0;
	if (head_trims >= HABIT)
		descending_bytes = end - start;
	latest = (struct mapping){ start, end, hint, .kept = { start, end, 0 } };
}

static void note_refusal(void)
{
	uintptr_t distance =
		max_u64(latest.hint, refused_hint) - min_u64(latest.hint, refused_hint);

	refusals = distance <= NEARBY_BYTES ? refusals + 1 : 1;
	refused_hint = latest.hint;
	if (refusals >= HABIT)
		insisted_bytes = latest.end - latest.start;
}

enum unmapping placement_note_unmapping(uintptr_t start, uintptr_t end)
{
	struct region *kept = &latest.kept;

	if (start == latest.start && end == latest.end && latest.hint &&
	    (regions_piece(&space.regions, start, end).state & UNOPENED))
		note_refusal();
	if (end <= kept->start || start >= kept->end)
		return UNMAPPING_PLAIN;
	if (start == latest.start && start == kept->start && end < kept->end) {
		kept->start = end;
	} else if (end == latest.end && end == kept->end && start > kept->start) {
		kept->end = start;
	} else {
		*kept = (struct region){ 0 };
		return UNMAPPING_PLAIN;
	}
	return trims >= HABIT ? UNMAPPING_USUAL_TRIM : UNMAPPING_TRIM;
}

bool placement_is_insisted(size_t bytes)
{
	return bytes == insisted_bytes;
}
