/* SPDX-License-Identifier: MIT */
#include "kernel-sim/vm/base/tunables.h"

#include "common/base.h"
#include "common/size.h"
#include "common/text.h"
#include "proto/protocol.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#define RATE_MOST UINT64_C(1000000000)
#define PAGES_MOST (UINT64_C(1) << 32)
#define TUNABLE(name, least, most)                                  \
	{                                                           \
#name, offsetof(struct tunables, name), least, most \
	}

/* The thresholds come first, from the highest to the lowest. */
#define THRESHOLDS 5

static const struct tunable {
	const char *name;
	size_t offset;
	uint64_t least, most;
} table[] = {
	TUNABLE(cachefree, 1, PAGES_MOST),
	TUNABLE(lotsfree, 1, PAGES_MOST),
	TUNABLE(desfree, 0, PAGES_MOST),
	TUNABLE(minfree, 0, PAGES_MOST),
	TUNABLE(throttlefree, 0, PAGES_MOST),
	TUNABLE(deficit, 0, PAGES_MOST),
	TUNABLE(handspreadpages, 1, PAGES_MOST),
	TUNABLE(slowscan, 1, RATE_MOST),
	TUNABLE(fastscan, 1, RATE_MOST),
	TUNABLE(min_percent_cpu, 1, 100),
	TUNABLE(max_percent_cpu, 1, 100),
	TUNABLE(maxpgio, 1, RATE_MOST),
	TUNABLE(async_request_size, 1, 1024),
	TUNABLE(po_share, 1, PO_SHARE_MOST),
	TUNABLE(priority_paging, 0, 1),
	TUNABLE(swapping, 0, 1),
	TUNABLE(maxslp, 1, 86400),
	TUNABLE(avefree_seconds, 1, 3600),
	TUNABLE(swap_pgio, 1, RATE_MOST),
	TUNABLE(max_percent_compressed, 0, 90),
	TUNABLE(charge_windows, 0, 1),
	TUNABLE(charge_stopped, 0, 1),
};

size_t tunables_count(void)
{
	return ARRAY_SIZE(table);
}

const char *tunable_name(size_t index)
{
	return table[index].name;
}

uint64_t tunable_value(const struct tunables *tunables, size_t index)
{
	return *(const uint64_t *)(const void *)((const char *)tunables + table[index].offset);
}

static void set_value(struct tunables *tunables, size_t index, uint64_t value)
{
	*(uint64_t *)(void *)((char *)tunables + table[index].offset) = value;
}

struct tunables tunables_default(uint64_t frames)
{
	/* Enough to keep the disk and the read-ahead busy, and no more. */
	uint64_t lotsfree = min_u64(max_u64(frames / 16, 1), 8 * CHUNK_PAGES);

	return (struct tunables){
		.cachefree = 2 * lotsfree,
		.lotsfree = lotsfree,
		.desfree = lotsfree / 2,
		.minfree = lotsfree / 4,
		.deficit = min_u64(lotsfree / 2, 128),
		.handspreadpages = frames / 3,
		.slowscan = 4000000,
		.fastscan = 16000000,
		.min_percent_cpu = 40,
		.max_percent_cpu = 80,
		.maxpgio = 200000,
		.async_request_size = 256,
		.po_share = 8,
		.priority_paging = 1,
		.swapping = 1,
		.maxslp = 20,
		.avefree_seconds = 1,
		.swap_pgio = 1000,
		.max_percent_compressed = 75,
	};
}

static struct tunables solaris8(uint64_t frames)
{
	uint64_t lotsfree = min_u64(max_u64(frames / 64, (512 << 10) / PAGE_BYTES), frames / 4);
	uint64_t fastscan = min_u64(frames / 2, 8192);

	return (struct tunables){
		.cachefree = 2 * lotsfree,
		.lotsfree = lotsfree,
		.desfree = lotsfree / 2,
		.minfree = lotsfree / 4,
		.throttlefree = lotsfree / 4,
		.handspreadpages = fastscan,
		.slowscan = min_u64(100, fastscan),
		.fastscan = fastscan,
		.min_percent_cpu = 4,
		.max_percent_cpu = 80,
		.maxpgio = 60,
		.async_request_size = 256,
		.po_share = 8,
		.swapping = 1,
		.maxslp = 20,
		.avefree_seconds = 30,
		.swap_pgio = 60,
		.is_solaris8 = true,
	};
}

#define REFUSE(why, ...) (snprintf(why, TUNABLES_ERROR_MAX, __VA_ARGS__), false)

static bool apply_preset(struct tunables *tunables, uint64_t frames, const char *name, char *why)
{
	if (!strcmp(name, "default"))
		*tunables = tunables_default(frames);
	else if (!strcmp(name, "solaris8"))
		*tunables = solaris8(frames);
	else
		return REFUSE(why, "unknown preset '%.64s': use default or solaris8",
			      text_escape(name).text);
	return true;
}

/* A number of pages may also be given as a size, with its unit. */
static bool parse_value(const struct tunable *tunable, const char *text, uint64_t *value)
{
	if (count_parse(text, value)) {
		if (tunable->most != PAGES_MOST || size_parse(text, value))
			return false;
		*value = div_round_up(*value, PAGE_BYTES);
	}
	return *value >= tunable->least && *value <= tunable->most;
}

static bool refuse_name(const char *setting, char *why)
{
	int used =
		snprintf(why, TUNABLES_ERROR_MAX, "'%.64s' is not NAME=VALUE with one of: memory",
			 text_escape(setting).text);

	for (size_t i = 0; i < ARRAY_SIZE(table); i++)
		used += snprintf(why + used, TUNABLES_ERROR_MAX - (size_t)used, " %s",
				 table[i].name);
	return false;
}

static bool apply_setting(struct tunables *tunables, const char *setting, bool *named, char *why)
{
	for (size_t i = 0; i < ARRAY_SIZE(table); i++) {
		size_t length = strlen(table[i].name);
		uint64_t value;

		if (strncmp(setting, table[i].name, length) || setting[length] != '=')
			continue;
		if (!parse_value(&table[i], setting + length + 1, &value))
			return REFUSE(why,
				      "%s: '%.64s' is not a whole number from %" PRIu64
				      " to %" PRIu64,
				      table[i].name, text_escape(setting + length + 1).text,
				      table[i].least, table[i].most);
		set_value(tunables, i, value);
		named[i] = true;
		tunables->chosen |= 1u << i;
		return true;
	}
	return refuse_name(setting, why);
}

static void make_way(struct tunables *tunables, const bool *named)
{
	for (size_t fixed = 0; fixed < THRESHOLDS; fixed++) {
		uint64_t bound = tunable_value(tunables, fixed);

		for (size_t i = 0; i < THRESHOLDS && named[fixed]; i++) {
			uint64_t value = tunable_value(tunables, i);

			if (!named[i])
				set_value(tunables, i,
					  i < fixed ? max_u64(value, bound)
						    : min_u64(value, bound));
		}
	}
}

static bool makes_sense(const struct tunables *tunables, uint64_t frames, char *why)
{
	for (size_t i = 1; i < THRESHOLDS; i++)
		if (tunable_value(tunables, i) > tunable_value(tunables, i - 1))
			return REFUSE(why, "%s may not exceed %s", table[i].name,
				      table[i - 1].name);
	if (tunables->cachefree > frames / 2 || tunables->deficit > frames / 4)
		return REFUSE(
			why,
			"cachefree, lotsfree and the lower thresholds may be half of the %" PRIu64
			" pages of memory at most, and deficit a quarter",
			frames);
	if (tunables->throttlefree > frames / 4)
		return REFUSE(why, "throttlefree may be a quarter of the memory at most");
	if (tunables->handspreadpages >= frames)
		return REFUSE(why,
			      "handspreadpages must be less than the %" PRIu64 " pages of memory",
			      frames);
	if (tunables->slowscan > tunables->fastscan)
		return REFUSE(why,
			      "slowscan (%" PRIu64 ") may not exceed fastscan (%" PRIu64
			      "): set both",
			      tunables->slowscan, tunables->fastscan);
	if (tunables->min_percent_cpu > tunables->max_percent_cpu)
		return REFUSE(why, "min_percent_cpu may not exceed max_percent_cpu: set both");
	return true;
}

struct tunables tunables_resized(const struct tunables *tunables, uint64_t frames)
{
	struct tunables sized = tunables->is_solaris8 ? solaris8(frames) : tunables_default(frames);
	bool chosen[ARRAY_SIZE(table)];

	sized.chosen = tunables->chosen;
	for (size_t i = 0; i < ARRAY_SIZE(table); i++)
		if ((chosen[i] = sized.chosen >> i & 1))
			set_value(&sized, i, tunable_value(tunables, i));
	make_way(&sized, chosen);
	for (size_t i = 0; i < THRESHOLDS; i++)
		set_value(&sized, i, min_u64(tunable_value(&sized, i), frames / 2));
	sized.throttlefree = min_u64(sized.throttlefree, frames / 4);
	sized.deficit = min_u64(sized.deficit, frames / 4);
	sized.handspreadpages = min_u64(sized.handspreadpages, frames - 1);
	sized.slowscan = min_u64(sized.slowscan, sized.fastscan);
	return sized;
}

static bool resize(struct tunables *tunables, uint64_t *frames, const char *size, char *why)
{
	uint64_t bytes;

	if (size_parse(size, &bytes) || bytes / PAGE_BYTES < VM_FRAMES_LEAST ||
	    bytes > OBJECT_BYTES_MAX)
		return REFUSE(why, "memory: '%.64s' is not a size from 64K to 16T, such as 128M",
			      text_escape(size).text);
	*frames = bytes / PAGE_BYTES;
	*tunables = tunables_resized(tunables, *frames);
	return true;
}

static const char *value_of(const char *setting, const char *name)
{
	size_t length = strlen(name);

	return !strncmp(setting, name, length) && setting[length] == '=' ? setting + length + 1
									 : NULL;
}

bool tunables_apply(struct tunables *tunables, uint64_t *frames, char *const *settings,
		    size_t count, char why[TUNABLES_ERROR_MAX])
{
	struct tunables changed = *tunables;
	uint64_t budget = *frames;
	bool named[ARRAY_SIZE(table)] = { false };
	const char *value;

	for (size_t i = 0; i < count; i++)
		if ((value = value_of(settings[i], "memory")) &&
		    !resize(&changed, &budget, value, why))
			return false;
	for (size_t i = 0; i < count; i++)
		if ((value = value_of(settings[i], "preset")) &&
		    !apply_preset(&changed, budget, value, why))
			return false;
	for (size_t i = 0; i < count; i++)
		if (!value_of(settings[i], "memory") && !value_of(settings[i], "preset") &&
		    !apply_setting(&changed, settings[i], named, why))
			return false;
	make_way(&changed, named);
	if (!makes_sense(&changed, budget, why))
		return false;
	*tunables = changed;
	*frames = budget;
	return true;
}

uint64_t tunables_threshold(const struct tunables *tunables, bool has_file_cache)
{
	return tunables->priority_paging && has_file_cache ? tunables->cachefree
							   : tunables->lotsfree;
}

bool tunables_may_relax(const struct tunables *tunables)
{
	return !tunables->is_solaris8 && !(tunables->chosen & ((1u << THRESHOLDS) - 1));
}

uint64_t interpolate(uint64_t calm, uint64_t desperate, uint64_t free, uint64_t threshold)
{
	free = min_u64(free, threshold);
	return (desperate * (threshold - free) + calm * free) / threshold;
}
