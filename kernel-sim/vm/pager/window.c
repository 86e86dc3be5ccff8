/* SPDX-License-Identifier: MIT */
/* Slots in the tasks' transfer windows, and a bound on what all the windows cost. */
#include "kernel-sim/vm/pager/pager.h"

#include <limits.h>

#define LARGE_TRANSFER_PAGES 64
#define IDLE_NS (25 * NS_PER_MS)
/* Tasks take turns at the processors, so each seems idle for longer. */
#define IDLE_TURNS_MOST 8

struct window {
	struct vm *vm;
	struct task *task;
	struct list link; /* those used longest ago come first */
	struct shared_memory memory;
	uint32_t id;
	bool announced;
	unsigned used_pages;
	uint16_t users[VM_WINDOW_CHUNKS * CHUNK_PAGES];
	struct pageset used[VM_WINDOW_CHUNKS], outbound[VM_WINDOW_CHUNKS];
	struct pageset warm[VM_WINDOW_CHUNKS];	 /* they take memory */
	struct pageset recent[VM_WINDOW_CHUNKS]; /* used since the last tidying */
};

/*
 * What one task may have on its way out, or coming in unasked. Only streams gain by more than a
 * chunk, and only a large budget can spare that.
 */
static uint64_t one_way_pages(const struct vm *vm)
{
	uint64_t most = budget_is_scattered(vm) ? 1 : 3;

	return clamp_u64(vm->config.frames / 16 / CHUNK_PAGES, 1, most) * CHUNK_PAGES;
}

/* A window costs much to cool and warm again, so where they are charged each may stay warm. */
static uint64_t warm_limit(const struct vm *vm)
{
	uint64_t others = vm->config.tunables.charge_windows ? excess_u64(vm->task_count, 1) : 0;

	return 2 * (one_way_pages(vm) + others * budget_largest_frame(vm)) + CHUNK_PAGES +
	       vm->resident / 400;
}

struct window *window_new(struct task *task, struct shared_memory memory)
{
	struct window *window = xcalloc(1, sizeof(*window));

	window->vm = task->vm;
	window->task = task;
	window->memory = memory;
	do
		window->id = (uint32_t)++task->vm->last_id;
	while (!window->id);
	list_append(&task->vm->windows, &window->link);
	return window;
}

static unsigned total(const struct pageset *sets)
{
	unsigned pages = 0;

	for (unsigned chunk = 0; chunk < VM_WINDOW_CHUNKS; chunk++)
		pages += pageset_count(&sets[chunk], 0, CHUNK_PAGES);
	return pages;
}

static void window_free(struct window *window)
{
	Pager__WindowClose close = PAGER__WINDOW_CLOSE__INIT;
	struct vm *vm = window->vm;

	close.window = window->id;
	if (window->announced)
		pager_send(vm, &MESSAGE(0, WINDOW_CLOSE, window_close, &close), NULL);
	vm->window_warm -= total(window->warm);
	vm->ops->release(vm->host, window->memory);
	list_remove(&window->link);
	free(window);
}

void window_orphan(struct window *window)
{
	window->task = NULL;
	if (!window->used_pages)
		window_free(window);
}

/* Over all the tasks that are not stuck. */
static bool traffic_allowed(const struct window *asker, unsigned count, enum traffic traffic)
{
	const struct vm *vm = asker->vm;
	uint64_t in = vm->window_in, out = vm->window_out;
	uint64_t one_way = one_way_pages(vm) + (vm->task_count > 1 ? CHUNK_PAGES : 0);

	if (in + out + count > one_way_pages(vm))
		list_for_each(task, &vm->tasks, struct task, link)
			if (task->stuck) {
				out -= total(task->window->outbound);
				in -= task->window->used_pages - total(task->window->outbound);
			}
	if (traffic == TRAFFIC_OUT)
		return out + count <= one_way;
	return in + count <= (traffic == TRAFFIC_DEMAND ? one_way + CHUNK_PAGES : one_way);
}

/*
 * A large transfer makes its chunk one huge page, which the disk fills several times faster. Among
 * scattered faults that memory saves more as frames.
 */
static bool is_large(const struct vm *vm, unsigned count)
{
	return count >= LARGE_TRANSFER_PAGES && vm->config.frames >= 8 * CHUNK_PAGES &&
	       !budget_is_scattered(vm) &&
	       (vm->task_count <= FEW_TASKS || budget_largest_frame(vm) == CHUNK_PAGES);
}

static unsigned cold_pages(const struct window *window, unsigned slot, unsigned count)
{
	const struct pageset *warm = &window->warm[slot / CHUNK_PAGES];

	return is_large(window->vm, count) ? CHUNK_PAGES - pageset_count(warm, 0, CHUNK_PAGES)
					   : count - pageset_count(warm, in_chunk(slot), count);
}

/* Whoever set the budget has left no room for more. */
static bool exceeds_charge(const struct vm *vm, uint64_t warm_pages)
{
	return vm->config.tunables.charge_windows && warm_pages > budget_window_limit(vm);
}

static bool may_warm(struct window *window, unsigned cold, enum traffic traffic)
{
	struct vm *vm = window->vm;

	if (cold && exceeds_charge(vm, vm->window_warm + cold))
		return false;
	if (cold && vm->config.tunables.charge_windows && !budget_make_room(vm, cold))
		return false;
	return !cold || vm->window_warm + cold <= warm_limit(vm) ||
	       window->used_pages < CHUNK_PAGES || traffic == TRAFFIC_DEMAND || vm->task_count == 1;
}

static void cool(struct window *window, unsigned chunk, struct pageset kept)
{
	struct pageset idle =
		pageset_without(window->warm[chunk], pageset_or(window->used[chunk], kept));

	for_each_run(first, count, &idle) {
		window->task->ops->trim_window(window->task->pmap,
					       chunk * CHUNK_BYTES + first * PAGE_BYTES,
					       count * PAGE_BYTES);
		window->vm->window_warm -= count;
	}
	window->warm[chunk] = pageset_without(window->warm[chunk], idle);
	window->recent[chunk] = (struct pageset){ { 0 } };
}

/*
 * A task with no transfer under way gets one that there is no room for, at the expense of the
 * others' idle pages. If those are too few it waits for their transfers, so only one is in excess.
 */
static bool takes_turn(struct window *asker, unsigned cold)
{
	struct vm *vm = asker->vm;
	uint64_t enough = excess_u64(vm->window_warm, cold);
	bool can_wait = false;

	list_for_each(window, &vm->windows, struct window, link) {
		if (window == asker || !window->task)
			continue;
		for (unsigned chunk = 0; chunk < VM_WINDOW_CHUNKS && vm->window_warm > enough;
		     chunk++)
			cool(window, chunk, window->used[chunk]);
		can_wait |= window->used_pages && !window->task->stuck;
	}
	return !can_wait || vm->window_warm <= enough;
}

/*
 * Small and large transfers start from opposite ends, so that the same few pages stay warm. One
 * transfer of each task may go, where it costs least. Any other can wait for that one's slot.
 */
static unsigned slot_find(struct window *window, unsigned count, enum traffic traffic)
{
	unsigned cheapest = NO_SLOT, least = UINT_MAX;

	if (!traffic_allowed(window, count, traffic))
		return NO_SLOT;
	for (unsigned i = 0; i < VM_WINDOW_CHUNKS; i++) {
		unsigned chunk = is_large(window->vm, count) ? VM_WINDOW_CHUNKS - 1 - i : i;
		unsigned page = pageset_find_gap(&window->used[chunk], count);

		if (page == CHUNK_PAGES)
			continue;

		unsigned slot = chunk * CHUNK_PAGES + page, cold = cold_pages(window, slot, count);

		if (may_warm(window, cold, traffic))
			return slot;
		if (cold < least)
			least = cold, cheapest = slot;
	}
	return !window->used_pages && takes_turn(window, least) ? cheapest : NO_SLOT;
}

static void warm(struct window *window, unsigned slot, unsigned count)
{
	unsigned chunk = slot / CHUNK_PAGES, cold = cold_pages(window, slot, count);
	bool is_whole = is_large(window->vm, count);
	struct pageset pages =
		is_whole ? pageset_range(0, CHUNK_PAGES) : pageset_range(in_chunk(slot), count);

	if (cold && is_whole && window->task->ops->warm_window)
		window->task->ops->warm_window(window->task->pmap, chunk * CHUNK_BYTES);
	window->vm->window_warm += cold;
	window->warm[chunk] = pageset_or(window->warm[chunk], pages);
	window->recent[chunk] = pageset_or(window->recent[chunk], pages);
}

unsigned slot_take(struct window *window, unsigned count, enum traffic traffic)
{
	unsigned slot = slot_find(window, count, traffic);
	unsigned chunk = slot / CHUNK_PAGES, page = in_chunk(slot);
	struct vm *vm = window->vm;

	if (slot == NO_SLOT) {
		vm->window_used_at_refusal =
			max_u64(vm->window_used_at_refusal, vm->window_in + vm->window_out);
		return slot;
	}
	pageset_add(&window->used[chunk], page, count);
	if (traffic == TRAFFIC_OUT)
		pageset_add(&window->outbound[chunk], page, count);
	*(traffic == TRAFFIC_OUT ? &vm->window_out : &vm->window_in) += count;
	warm(window, slot, count);
	window->used_pages += count;
	slot_share(window, slot, count);
	list_remove(&window->link);
	list_append(&vm->windows, &window->link);
	return slot;
}

void slot_share(struct window *window, unsigned slot, unsigned count)
{
	for (unsigned i = slot; i < slot + count; i++)
		window->users[i]++;
}

void slot_release(struct window *window, unsigned slot, unsigned count)
{
	unsigned chunk = slot / CHUNK_PAGES;
	struct vm *vm = window->vm;

	for (unsigned i = slot; i < slot + count; i++) {
		uint64_t bit = UINT64_C(1) << (i % 64);
		unsigned word = in_chunk(i) / 64;

		INVARIANT(window->users[i]);
		if (--window->users[i])
			continue;
		--*(window->outbound[chunk].words[word] & bit ? &vm->window_out : &vm->window_in);
		window->outbound[chunk].words[word] &= ~bit;
		window->used[chunk].words[word] &= ~bit;
		window->used_pages--;
	}
	if (!window->task && !window->used_pages)
		window_free(window);
}

/* No message follows a slot that is freed within a run, as the pool's are. */
void windows_retry_refused(struct vm *vm)
{
	if (vm->window_in + vm->window_out < vm->window_used_at_refusal)
		vm_wake_by(vm, vm->now + 1);
	vm->window_used_at_refusal = 0;
}

uint8_t *slot_data(const struct window *window, unsigned slot)
{
	return (uint8_t *)window->memory.address + slot * PAGE_BYTES;
}

Pager__Slot *slot_message(struct window *window, unsigned slot, Pager__Slot *message)
{
	if (!window->vm->has_windows)
		return NULL;
	if (!window->announced) {
		Pager__WindowOpen open = PAGER__WINDOW_OPEN__INIT;
		Pager__Message announcement = MESSAGE(0, WINDOW_OPEN, window_open, &open);

		open.window = window->id;
		open.size = window->memory.bytes;
		announcement.descriptors = 1;
		pager_send(window->vm, &announcement, &window->memory.fd);
		window->announced = true;
	}
	pager__slot__init(message);
	message->window = window->id;
	message->offset = slot * PAGE_BYTES;
	return message;
}

void windows_forget(struct vm *vm)
{
	list_for_each(window, &vm->windows, struct window, link)
		window->announced = false;
}

uint64_t windows_in_use(const struct vm *vm)
{
	uint64_t pages = 0;

	list_for_each(window, &vm->windows, struct window, link)
		pages += total(window->used);
	return pages;
}

static bool is_too_warm(const struct vm *vm)
{
	return vm->window_warm > warm_limit(vm) + 2 * CHUNK_PAGES ||
	       exceeds_charge(vm, excess_u64(vm->window_warm, CHUNK_PAGES / 2));
}

/* Frees idle pages, and those of the windows used longest ago down to the limit. */
void windows_tidy(struct vm *vm)
{
	bool is_due = vm->now >= vm->windows_tidied_at +
					 IDLE_NS * clamp_u64(vm->task_count, 1, IDLE_TURNS_MOST);

	if (!is_due && !is_too_warm(vm))
		return;
	if (is_due)
		vm->windows_tidied_at = vm->now;
	for (unsigned chunk = 0; chunk < VM_WINDOW_CHUNKS; chunk++)
		list_for_each(window, &vm->windows, struct window, link) {
			if (!window->task)
				continue;
			if (is_too_warm(vm) && pageset_empty(&window->used[chunk]))
				cool(window, chunk, window->used[chunk]);
			else if (is_due)
				cool(window, chunk, window->recent[chunk]);
		}
}
