/* SPDX-License-Identifier: MIT */
#include "tests/kernel/shadow.h"

#include "common/alloc.h"
#include "common/base.h"
#include "kernel-sim/sim/pmap.h"

#include <string.h>

/* Prime, so that the stamps fall on the first and the last word of a page. */
#define STAMP_STRIDE (73 * sizeof(uint64_t))

struct shadow *shadow_new(uint64_t count, bool recycle)
{
	struct shadow *shadow = xcalloc(1, sizeof(*shadow) + count * sizeof(shadow->pages[0]));

	shadow->count = count;
	shadow->recycle = recycle;
	return shadow;
}

struct shadow *shadow_copy(struct shadow *source)
{
	source->copy = shadow_new(source->count, source->recycle);
	memcpy(source->copy->pages, source->pages, source->count * sizeof(source->pages[0]));
	shadow_unmap(source->copy, true);
	return source->copy;
}

unsigned noisy_pages_in;

void page_stamp(uint8_t *bytes, uint64_t page, uint32_t version)
{
	uint64_t stamp = page << 32 | version, random = stamp;

	if (noisy_pages_in && page % noisy_pages_in == 0)
		for (size_t at = 0; at < PAGE_BYTES; at += sizeof(random))
			memcpy(bytes + at, &(uint64_t){ random_next(&random) }, sizeof(random));
	for (size_t at = 0; at < PAGE_BYTES; at += STAMP_STRIDE)
		memcpy(bytes + at, &stamp, sizeof(stamp));
}

uint32_t page_version(const uint8_t *bytes, uint64_t page)
{
	uint64_t stamp;

	memcpy(&stamp, bytes, sizeof(stamp));
	for (size_t at = 0; at < PAGE_BYTES; at += STAMP_STRIDE)
		if (memcmp(bytes + at, &stamp, sizeof(stamp)) != 0)
			return UINT32_MAX;
	return !stamp || stamp >> 32 == page ? (uint32_t)stamp : UINT32_MAX;
}

static void settle(struct shadow_page *state, uint32_t version)
{
	state->least = state->most = version;
	state->may_be_zeros = false;
}

bool shadow_read(struct shadow *shadow, uint64_t page, const uint8_t *bytes)
{
	struct shadow_page *state = &shadow->pages[page];
	uint32_t version = page_version(bytes, page);
	bool is_kept = version >= state->least && version <= state->most;
	bool is_blank = !version || (bytes[0] == SIM_STALE_BYTE && version == UINT32_MAX &&
				     state->may_be_stale);

	if (state->marked || state->discarding) {
		state->seen_lost |= !is_kept && !state->may_be_zeros;
		return is_kept || is_blank;
	}
	if (!is_kept && !(is_blank && (state->may_be_zeros || !state->least)))
		return false;
	settle(state, is_blank ? 0 : version);
	state->may_be_stale &= is_blank;
	return true;
}

void shadow_write(struct shadow *shadow, uint64_t page, uint32_t version)
{
	struct shadow_page *state = &shadow->pages[page];

	settle(state, version);
	state->written_while_marked = state->marked;
	state->may_be_stale &= state->marked;
	if (shadow->copy)
		shadow->copy->pages[page].most = version;
}

static void endanger(struct shadow *shadow, uint64_t page)
{
	shadow->pages[page].synced = shadow->pages[page].syncing = 0;
	shadow->pages[page].may_be_stale |= shadow->recycle;
	if (shadow->copy) {
		shadow->copy->pages[page].may_be_zeros = true;
		shadow->copy->pages[page].may_be_stale |= shadow->recycle;
	}
}

void shadow_mark(struct shadow *shadow, uint64_t page)
{
	endanger(shadow, page);
	shadow->pages[page].marked = true;
}

bool shadow_take_back(struct shadow *shadow, uint64_t page, bool lost)
{
	struct shadow_page *state = &shadow->pages[page];

	if (lost ? !state->marked : state->seen_lost)
		return false;
	if (lost && state->written_while_marked)
		state->may_be_zeros = true;
	else if (lost)
		settle(state, 0);
	state->marked = state->written_while_marked = state->seen_lost = false;
	return true;
}

void shadow_begin_discard(struct shadow *shadow, uint64_t page)
{
	endanger(shadow, page);
	shadow->pages[page].discarding = shadow->pages[page].may_be_zeros = true;
}

void shadow_end_discard(struct shadow *shadow, uint64_t page, bool succeeded)
{
	shadow->pages[page].discarding = false;
	if (succeeded)
		settle(&shadow->pages[page], 0);
}

void shadow_begin_sync(struct shadow *shadow)
{
	for (struct shadow_page *at = shadow->pages; at < shadow->pages + shadow->count; at++)
		at->syncing = at->marked || at->may_be_zeros ? 0 : at->least;
}

void shadow_end_sync(struct shadow *shadow)
{
	for (struct shadow_page *at = shadow->pages; at < shadow->pages + shadow->count; at++)
		at->synced = at->syncing;
}

void shadow_unmap(struct shadow *shadow, bool written_back)
{
	shadow->copy = NULL;
	for (struct shadow_page *at = shadow->pages; at < shadow->pages + shadow->count; at++) {
		uint32_t least = written_back ? at->least : at->synced;
		bool may_be_zeros = at->may_be_zeros || at->marked;

		/* An unsynced discard may be undone, which brings back any older version. */
		*at = (struct shadow_page){
			.least = least,
			.most = written_back ? at->most : UINT32_MAX - 1,
			.synced = may_be_zeros ? 0 : least,
			.may_be_zeros = may_be_zeros,
			.may_be_stale = at->may_be_stale || (shadow->recycle && !least),
		};
	}
}
