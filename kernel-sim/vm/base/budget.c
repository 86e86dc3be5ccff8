/* SPDX-License-Identifier: MIT */
/* V1: frames and spares together stay within the budget, if they can be paged. */
#include "kernel-sim/vm/base/base.h"

/* A scattered fault counts for so many pages in large frames, and is remembered for so many. */
#define SCATTERED_FAULT_PAGES 8
#define SCATTERED_PAGES_MOST (8 * CHUNK_PAGES)
/* Each further task has a few frames on their way or in its window, which must be a small share. */
#define FRAMES_PER_TASK 16
/* Read-ahead waits while the agents have this much to fill. */
#define ARRIVING_PAGES_LEAST (4 * CHUNK_PAGES)
#define ARRIVING_SHARE 64
#define RESERVE_PAGES (4 * CHUNK_PAGES)
#define RESERVE_SHARE 16
/* A child's first stores come to about this share of what it inherits. */
#define CHILD_SHARE 32
/* Its page tables: ours, the legacy that ours is made from, and Linux's two for each chunk. */
#define CHILD_BYTES_PER_FRAME 256
#define CHILD_BYTES_PER_CHUNK (2048 + 2 * PAGE_BYTES)
/* Protecting twins takes a moment, so it begins while this share of the budget is still free. */
#define GUARD_SHARE 8
/* Those that run must be able to go on, as one of them may be what stopped the other. */
#define RUNNING_PAGES_LEAST (CHUNK_PAGES / 2)

static void add(struct usage *usage, struct usage change, uint64_t sign)
{
	usage->resident += sign * change.resident;
	usage->leaving += sign * change.leaving;
	usage->spare += sign * change.spare;
	usage->trimming += sign * change.trimming;
	usage->arriving += sign * change.arriving;
	usage->pinned += sign * change.pinned;
	usage->forked += sign * change.forked;
}

static uint64_t footprint(struct usage usage)
{
	return usage.resident + usage.spare + usage.trimming;
}

static uint64_t held(const struct vm *vm)
{
	return vm->wired + vm->usage.pinned;
}

void budget_charge(struct task *task, struct usage change)
{
	struct vm *vm = task->vm;

	add(&task->usage, change, 1);
	add(&vm->usage, change, !task->stuck);
	vm->resident += footprint(change);
	vm->forked += change.forked;
	vm->counters.peak_held_bytes = max_u64(vm->counters.peak_held_bytes, held(vm) * PAGE_BYTES);
	INVARIANT(task->usage.leaving <= task->usage.resident && task->usage.spare <= vm->resident);
}

/* Only a process can give up its own pages, so the others must do without a stopped one's. */
void budget_set_stuck(struct task *task, bool stuck)
{
	if (task->stuck == stuck)
		return;
	task->stuck = stuck;
	add(&task->vm->usage, task->usage, stuck ? UINT64_MAX : 1);
	task->vm->retry_at = 0;
}

uint64_t budget_pageable(const struct vm *vm)
{
	return vm->config.frames - min_u64(held(vm), vm->config.frames / 2);
}

uint64_t budget_window_limit(const struct vm *vm)
{
	return budget_pageable(vm) / 4;
}

/* A stuck task's frames are left out already. */
static uint64_t counted_twins(const struct vm *vm)
{
	return excess_u64(vm->twins, vm->forked - vm->usage.forked);
}

void budget_fit(struct vm *vm)
{
	const struct vm_config *asked = &vm->asked;
	uint64_t stopped =
		excess_u64(vm->resident - footprint(vm->usage), vm->twins - counted_twins(vm));
	uint64_t frames = asked->frames;

	if (asked->tunables.charge_stopped)
		frames -= min_u64(stopped, excess_u64(frames, RUNNING_PAGES_LEAST));
	vm->config.frames = frames;
	vm->config.tunables = frames == asked->frames ? asked->tunables
						      : tunables_resized(&asked->tunables, frames);
}

/* To evict a twin is first to copy it, so some room is kept for that. */
static uint64_t reserve_for(const struct vm *vm, uint64_t twins)
{
	return min_u64(twins, min_u64(RESERVE_PAGES, vm->config.frames / RESERVE_SHARE));
}

static uint64_t twin_reserve(const struct vm *vm)
{
	return reserve_for(vm, counted_twins(vm));
}

uint64_t budget_limit(const struct vm *vm)
{
	uint64_t windows = vm->config.tunables.charge_windows ? vm->window_warm : 0;

	return excess_u64(budget_pageable(vm) + held(vm) + counted_twins(vm) - twin_reserve(vm),
			  vm->pool_pages + min_u64(windows, budget_window_limit(vm)));
}

/* The fixed cluster modes are the papers', which have no pool. */
uint64_t budget_pool_limit(const struct vm *vm)
{
	return vm->config.cluster == CLUSTER_AUTO
		       ? budget_pageable(vm) * vm->config.tunables.max_percent_compressed / 100
		       : 0;
}

uint64_t budget_available(const struct vm *vm)
{
	return excess_u64(budget_limit(vm), vm->usage.resident);
}

/* Every task must be able to keep a few at once. A store that fails may have room for little. */
unsigned budget_largest_frame(const struct vm *vm)
{
	const struct vm_config *config = &vm->config;

	if (vm->store_error)
		return 1;
	if (config->cluster != CLUSTER_AUTO)
		return (unsigned)min_u64(budget_cluster_pages(vm),
					 max_u64(budget_pageable(vm) / 8, 1));

	uint64_t room =
		min_u64(budget_pageable(vm), 2 * excess_u64(budget_pageable(vm), vm->pool_pages));
	uint64_t most =
		min_u64(room / max_u64(8, FRAMES_PER_TASK * excess_u64(vm->task_count, FEW_TASKS)),
			config->cluster_pages ? config->cluster_pages : CHUNK_PAGES);

	return 1u << (63 - __builtin_clzll(most | 1));
}

unsigned budget_cluster_pages(const struct vm *vm)
{
	if (vm->config.cluster == CLUSTER_NONE)
		return 1;
	if (vm->config.cluster == CLUSTER_AUTO)
		return (unsigned)min_u64(SMALL_CLUSTER_PAGES, budget_largest_frame(vm));
	return vm->config.cluster_pages ? vm->config.cluster_pages : SMALL_CLUSTER_PAGES;
}

bool budget_needs_guard(const struct vm *vm, uint64_t more)
{
	return budget_available(vm) < vm->twins + more + vm->config.frames / GUARD_SHARE;
}

bool budget_can_evict_twins(const struct vm *vm, unsigned count)
{
	return vm->usage.resident + count <= budget_limit(vm) + twin_reserve(vm);
}

bool budget_is_overdrawn(const struct vm *vm)
{
	return footprint(vm->usage) > budget_limit(vm);
}

bool budget_has_room_for_spare(const struct task *task)
{
	return task->huge_frames && !task->swapped && !budget_is_overdrawn(task->vm) &&
	       task->usage.spare < SPARE_FRAMES_MAX / 2 * CHUNK_PAGES;
}

void budget_trim_spare(struct task *task)
{
	task->trims++;
	budget_charge(task,
		      (struct usage){ .spare = -(uint64_t)CHUNK_PAGES, .trimming = CHUNK_PAGES });
}

/* Spares count as available, but must be freed before their room can be used for anything else. */
bool budget_make_room(struct vm *vm, unsigned count)
{
	uint64_t limit = budget_limit(vm);

	if (vm->usage.resident + vm->usage.spare + count > limit)
		list_for_each(task, &vm->tasks, struct task, link)
			while (!task->stuck && task->usage.spare &&
			       vm->usage.resident + vm->usage.spare + count > limit)
				budget_trim_spare(task);
	return footprint(vm->usage) + count <= limit;
}

/* An eviction waits behind the fills that were ordered before it, even if the budget has shrunk. */
static bool agents_are_behind(const struct vm *vm)
{
	return vm->usage.arriving >=
	       max_u64(ARRIVING_PAGES_LEAST, vm->config.frames / ARRIVING_SHARE);
}

static bool ask_for_room(struct vm *vm, unsigned count, enum traffic traffic, bool is_spare)
{
	/* Whoever asked first must not be overtaken for ever by smaller requests. */
	if (!vm->starved && budget_available(vm) >= count + vm->config.tunables.throttlefree &&
	    (is_spare || budget_make_room(vm, count)))
		return true;
	vm->demand += count;
	vm->starved |= traffic == TRAFFIC_DEMAND;
	return false;
}

bool budget_has_room(struct vm *vm, unsigned count)
{
	return ask_for_room(vm, count, TRAFFIC_DEMAND, false);
}

bool budget_has_room_for_fork(const struct object *object)
{
	struct vm *vm = object->vm;
	uint64_t reserve = reserve_for(vm, counted_twins(vm) + object->resident) - twin_reserve(vm);
	uint64_t for_child = min_u64(object->resident / CHILD_SHARE, RESERVE_PAGES) +
			     (object->frame_count * CHILD_BYTES_PER_FRAME +
			      object->chunk_count * CHILD_BYTES_PER_CHUNK) /
				     PAGE_BYTES;

	/* The scanner is to have nothing to do afterwards. */
	return budget_has_room(vm,
			       (unsigned)min_u64(reserve + for_child + vm->config.tunables.lotsfree,
						 vm->config.frames / 4));
}

int budget_grant(struct task *task, unsigned count, enum traffic traffic)
{
	struct vm *vm = task->vm;
	bool is_spare = count == CHUNK_PAGES && task->usage.spare;

	if (task->stuck || (traffic == TRAFFIC_PREFETCH && !is_spare && agents_are_behind(vm)) ||
	    !ask_for_room(vm, count, traffic, is_spare))
		return -EAGAIN;
	if (is_spare)
		budget_charge(task, (struct usage){ .spare = -(uint64_t)CHUNK_PAGES });
	task->filled_at = vm->now;
	vm->granted++;
	vm->streamed += is_small(count) ? 0 : count;
	vm->counters.huge_frames += count == CHUNK_PAGES;
	vm->counters.peak_resident_bytes =
		max_u64(vm->counters.peak_resident_bytes,
			excess_u64(vm->resident + vm->pool_pages + count, vm->twins) * PAGE_BYTES);
	return is_spare;
}

void budget_note_scattered_fault(struct vm *vm)
{
	vm->scattered_until =
		clamp_u64(vm->scattered_until, vm->streamed, vm->streamed + SCATTERED_PAGES_MOST) +
		SCATTERED_FAULT_PAGES;
}

bool budget_is_scattered(const struct vm *vm)
{
	return vm->streamed < vm->scattered_until;
}
