/* SPDX-License-Identifier: MIT */
/* The page-out daemon's and the memory scheduler's parameters, under their Solaris names. */
#ifndef KERNEL_SIM_VM_TUNABLES_H
#define KERNEL_SIM_VM_TUNABLES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define VM_FRAMES_LEAST 16u
#define PO_SHARE_MOST UINT64_C(134217728)
#define TUNABLES_ERROR_MAX 512

struct tunables {
	/* In pages. */
	uint64_t cachefree, lotsfree, desfree, minfree, throttlefree, deficit, handspreadpages;
	/* In pages a second. */
	uint64_t slowscan, fastscan;
	uint64_t min_percent_cpu, max_percent_cpu;
	uint64_t maxpgio;	     /* writes a second */
	uint64_t async_request_size; /* writes in flight */
	uint64_t po_share;
	uint64_t priority_paging, swapping;	 /* 0 or 1 */
	uint64_t maxslp;			 /* seconds */
	uint64_t avefree_seconds;		 /* how long free memory is averaged over */
	uint64_t swap_pgio;			 /* transfers a second that count as excessive */
	uint64_t max_percent_compressed;	 /* of the budget */
	uint64_t charge_windows, charge_stopped; /* 0 or 1 */
	uint32_t chosen;			 /* a bit for each that was set by name */
	uint32_t is_solaris8;			 /* the preset that the others follow */
};

size_t tunables_count(void);
const char *tunable_name(size_t index);
uint64_t tunable_value(const struct tunables *tunables, size_t index);

struct tunables tunables_default(uint64_t frames);

/* What was set by name stays, as far as it fits. The rest follows the budget. */
struct tunables tunables_resized(const struct tunables *tunables, uint64_t frames);

/*
 * Applies "NAME=VALUE", "preset=NAME" and "memory=SIZE" settings, all or none. Thresholds that
 * are not named give way to those that are.
 */
bool tunables_apply(struct tunables *tunables, uint64_t *frames, char *const *settings,
		    size_t count, char why[TUNABLES_ERROR_MAX]);

/* The scanner starts below this much free memory. */
uint64_t tunables_threshold(const struct tunables *tunables, bool has_file_cache);

/* Whether it may start later than that, as nobody has asked for just those thresholds. */
bool tunables_may_relax(const struct tunables *tunables);

/* What goes from `calm` at the threshold to `desperate` when nothing is free. */
uint64_t interpolate(uint64_t calm, uint64_t desperate, uint64_t free, uint64_t threshold);

#endif
