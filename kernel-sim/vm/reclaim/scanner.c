/* SPDX-License-Identifier: MIT */
/*
 * The page-out daemon, after Solaris's. Each wake-up gives it so many pages to
 * scan and so much processor time, both by how little is free; it spends them
 * whenever memory is short.
 */
#include "kernel-sim/vm/reclaim/private.h"

#define CALM_WAKEUPS 4
#define URGENT_WAKEUPS 100
#define UNEVICTABLE_NS (250 * NS_PER_MS)
#define PINNED_RETRY_PAGES 128
#define PINNED_RETRY_GROWTH 4
#define DEFERRED_MAX 64
#define SMALL_LOTSFREE 256
#define PACE_NS (10 * NS_PER_MS)

struct pass {
	uint64_t wanted; /* pages */
	uint64_t began;
	struct frame *deferred[DEFERRED_MAX];
	unsigned deferred_count;
};

static uint64_t threshold(const struct vm *vm)
{
	return tunables_threshold(&vm->config.tunables, vm->cache.resident);
}

void reclaim_reset(struct vm *vm)
{
	if (!vm->scanner) {
		vm->scanner = xcalloc(1, sizeof(*vm->scanner));
		vm->scheduler = xcalloc(1, sizeof(*vm->scheduler));
		vm->scheduler->ticked_at = vm->now;
		vm->scheduler->avefree = vm->config.tunables.cachefree;
	}
	*vm->scanner = (struct scanner){ .po_share = vm->config.tunables.po_share,
					 .streamed = vm->streamed };
	vm->scanner_woke_at = 0;
}

void reclaim_free(struct vm *vm)
{
	free(vm->scanner);
	free(vm->scheduler);
}

static uint64_t wakeups_per_second(const struct vm *vm)
{
	return vm->starved || budget_available(vm) < vm->config.tunables.desfree ? URGENT_WAKEUPS
										 : CALM_WAKEUPS;
}

static uint64_t next_wakeup(const struct vm *vm)
{
	return vm->scanner_woke_at ? vm->scanner_woke_at + NS_PER_S / wakeups_per_second(vm) : 0;
}

static void top_up(int64_t *left, uint64_t grant)
{
	*left = (*left < 0 ? *left : 0) + (int64_t)grant;
}

static void wake(struct vm *vm)
{
	const struct tunables *tunables = &vm->config.tunables;
	struct scanner *scanner = vm->scanner;
	uint64_t free = vm->starved ? 0 : budget_available(vm), wakeups = wakeups_per_second(vm);
	uint64_t percent = interpolate(tunables->min_percent_cpu, tunables->max_percent_cpu, free,
				       threshold(vm));

	vm->scanner_woke_at = vm->now;
	vm->scan_rate = interpolate(tunables->slowscan, tunables->fastscan, free, threshold(vm));
	top_up(&scanner->pages_left, div_round_up(vm->scan_rate, wakeups));
	top_up(&scanner->cpu_left, NS_PER_S / wakeups * percent / 100);
	vm->counters.scanner_wakeups++;
}

/* How many more pages must be on their way out. Once started, it goes on past the line by the
 * deficit. */
static uint64_t shortage(const struct vm *vm, uint64_t line)
{
	const struct tunables *tunables = &vm->config.tunables;
	uint64_t coming = budget_available(vm) + vm->usage.leaving;
	uint64_t overdraft = excess_u64(vm->usage.resident, budget_limit(vm));
	uint64_t demand = min_u64(vm->demand, vm->config.frames / 4);

	line = max_u64(line - vm->scanner->relief, demand + tunables->throttlefree) + overdraft;
	return coming < line ? line + tunables->deficit - coming : 0;
}

/* Only large frames need lotsfree. For small ones it would be memory that lies idle. */
static void relax(struct vm *vm)
{
	const struct tunables *tunables = &vm->config.tunables;
	struct scanner *scanner = vm->scanner;
	uint64_t halvings = min_u64(vm->now / PACE_NS - scanner->paced_at / PACE_NS, 63);

	scanner->pace = (scanner->pace >> halvings) + vm->streamed - scanner->streamed;
	scanner->streamed = vm->streamed;
	scanner->paced_at = vm->now;
	scanner->relief = tunables_may_relax(tunables)
				  ? excess_u64(tunables->lotsfree, SMALL_LOTSFREE + scanner->pace)
				  : 0;
}

static void note_scanned(struct vm *vm, uint64_t pages)
{
	struct scanner *scanner = vm->scanner;

	vm->counters.pages_scanned += pages;
	scanner->pages_left -= (int64_t)pages;
	scanner->scanned_this_lap += pages;
	if (scanner->scanned_this_lap < vm->config.frames)
		return;
	scanner->po_share = scanner->freed_this_lap
				    ? max_u64(scanner->po_share / 2, vm->config.tunables.po_share)
				    : min_u64(scanner->po_share * 2, PO_SHARE_MOST);
	scanner->scanned_this_lap = 0;
	scanner->freed_this_lap = false;
}

static void count_as_leaving(struct pass *pass, uint64_t pages)
{
	pass->wanted = excess_u64(pass->wanted, pages);
}

static void reclaim_the_rest(struct object *object, uint64_t page, uint64_t end)
{
	for_each_frame(rest, object, page, end)
		if (!frame_leaving(rest))
			queue_move(rest, QUEUE_RECLAIM);
}

/*
 * A pager pre-flushes when it sees a write. While that keeps making room, one
 * small write is enough to set it off, and huge frames of live data can stay.
 */
static bool start_small(struct vm *vm, struct frame *victim)
{
	struct scanner *scanner = vm->scanner;
	uint64_t page = victim->page, end = frame_end(victim);

	if (!victim->object->attributes.preflushes || (victim->hashes && !victim->written) ||
	    scanner->fruitless_at == vm->counters.pageouts_flush + 1)
		return false;
	scanner->awaits_preflush =
		launder_evict(frame_trim(victim, page, page + SMALL_CLUSTER_PAGES));
	if (scanner->awaits_preflush)
		scanner->fruitless_at = vm->counters.pageouts_flush + 1;
	reclaim_the_rest(victim->object, page, end);
	return true;
}

/* This and the next return false when the pass can get no further. */
static bool take_twin(struct vm *vm, struct frame *victim)
{
	unsigned twins = twins_in(victim);
	bool is_mostly_shared = twins > victim->count / 2;

	if (is_mostly_shared && twins_are_spared(vm)) {
		queue_move(victim, QUEUE_UNEVICTABLE);
		return true;
	}

	/* Its copy takes room until it has been written. With none, they go one by one. */
	bool has_room = !vm->usage.leaving || budget_can_evict_twins(vm, twins);

	if (is_mostly_shared) {
		victim->avoids_pool = true;
		twins_hasten(victim->object, frame_extent(victim));
	}
	if (has_room && twins_can_leave(victim->object) && launder_evict(victim))
		vm->again = true;
	else
		queue_hasten(victim);
	return false;
}

static bool take(struct vm *vm, struct pass *pass, struct frame *victim)
{
	struct object *object = victim->object;
	uint64_t page = victim->page;
	unsigned count = victim->count;

	if (object->task->stuck || object->frozen || victim->flushing) {
		queue_move(victim, QUEUE_UNEVICTABLE);
		return true;
	}
	if (!frame_idle(victim)) {
		pass->deferred[pass->deferred_count++] = victim;
		count_as_leaving(pass, count);
		return pass->deferred_count < DEFERRED_MAX;
	}

	/* Most of a large frame can go, if one page of it is what stays in use. */
	if (frame_stays_pinned(victim) && count > SMALL_CLUSTER_PAGES) {
		frame_trim(victim, page, page + SMALL_CLUSTER_PAGES);
		reclaim_the_rest(object, page + SMALL_CLUSTER_PAGES, page + count);
		count = SMALL_CLUSTER_PAGES;
	}
	if (victim->freed && !frame_copies(victim)) {
		discard_frame(victim);
		count_as_leaving(pass, count);
		return true;
	}

	unsigned discarded = discard_marked(victim, false);

	if (discarded) {
		reclaim_the_rest(object, page, page + count);
		count = discarded;
	} else if (1 + frame_copies(victim) > vm->scanner->po_share) {
		queue_move(victim, QUEUE_ACTIVE);
		return true;
	} else if (object->error && !frame_copies(victim)) {
		agent_drop(victim, DROP_UNSAVED);
	} else if ((!object_ready(object) && !object->error) || !launder_possible(victim)) {
		queue_move(victim, QUEUE_UNEVICTABLE);
		return true;
	} else if (twins_in(victim)) {
		return take_twin(vm, victim);
	} else if (start_small(vm, victim)) {
		return false;
	} else if (!launder_evict(victim)) {
		/* The last to have a twin keeps its turn, or else the others wrote theirs in vain.
		 */
		if (victim->forked)
			queue_hasten(victim);
		else
			queue_move(victim, QUEUE_RECLAIM);
		return false;
	}
	vm->scanner->freed_this_lap = true;
	vm->garbage_suffices = false;
	count_as_leaving(pass, count);
	return true;
}

static bool may_scan(const struct vm *vm, const struct pass *pass)
{
	return vm->scanner->pages_left > 0 &&
	       (int64_t)(vm->ops->now(vm->host) - pass->began) < vm->scanner->cpu_left;
}

static void scan(struct vm *vm, struct domain *domain, uint64_t wanted)
{
	struct pass pass;

	pass.wanted = wanted;
	pass.began = vm->ops->now(vm->host);
	pass.deferred_count = 0;
	while (pass.wanted && may_scan(vm, &pass)) {
		uint64_t scanned = 0;
		struct frame *victim = victims_take(vm, domain, &scanned);

		note_scanned(vm, scanned);
		if (!victim || !take(vm, &pass, victim))
			break;
	}
	for (unsigned i = 0; i < pass.deferred_count; i++)
		queue_move(pass.deferred[i], QUEUE_RECLAIM);
	vm->scanner->cpu_left -= (int64_t)(vm->ops->now(vm->host) - pass.began);
}

static uint64_t evictable(const struct domain *domain)
{
	return domain->queues[QUEUE_ACTIVE].pages + domain->queues[QUEUE_INACTIVE].pages +
	       domain->queues[QUEUE_WORKINGSET].pages + domain->queues[QUEUE_RECLAIM].pages;
}

/* A swapped-out task's pages go whether or not memory is short at this moment. */
static uint64_t swapping_out(const struct domain *domain)
{
	const struct frame *frame = queue_oldest(domain, QUEUE_RECLAIM);

	return frame && frame->object->task->swapped
		       ? min_u64(domain->queues[QUEUE_RECLAIM].pages, CHUNK_PAGES)
		       : 0;
}

/*
 * A1. To try every pinned frame each time could take all of the time, and no other would get to
 * leave. So they take turns, which come faster as Linux lets go of them.
 */
static void retry_unevictable(struct domain *domain, uint64_t unpinned)
{
	uint64_t ration = PINNED_RETRY_PAGES + PINNED_RETRY_GROWTH * unpinned;

	list_for_each_safe(frame, &domain->queues[QUEUE_UNEVICTABLE].frames, struct frame, link) {
		bool is_rationed = frame_stays_pinned(frame);

		if (!is_rationed || ration)
			queue_move(frame, QUEUE_RECLAIM);
		if (is_rationed)
			ration = excess_u64(ration, frame->count);
	}
}

static void page_out(struct vm *vm)
{
	if (vm->now >= next_wakeup(vm))
		wake(vm);
	if (vm->now >= vm->retry_at) {
		uint64_t unpinned = excess_u64(vm->scanner->pinned, vm->usage.pinned);

		vm->retry_at = vm->now + UNEVICTABLE_NS;
		vm->scanner->pinned = vm->usage.pinned;
		retry_unevictable(&vm->heap, unpinned);
		retry_unevictable(&vm->cache, unpinned);
	}
	writeback_trim(vm);
	if (vm->cache.resident)
		scan(vm, &vm->cache,
		     max_u64(shortage(vm, threshold(vm)), swapping_out(&vm->cache)));

	uint64_t wanted = evictable(&vm->cache) ? 0 : shortage(vm, vm->config.tunables.lotsfree);

	scan(vm, &vm->heap, max_u64(wanted, swapping_out(&vm->heap)));
	if (vm->scanner->pages_left <= 0 || vm->scanner->cpu_left <= 0)
		vm_wake_by(vm, next_wakeup(vm));
}

void reclaim_run(struct vm *vm)
{
	twins_watch(vm);
	relax(vm);

	uint64_t wanted = shortage(vm, threshold(vm));

	if (shortage(vm, vm->config.tunables.lotsfree)) {
		garbage_collect(vm, true);
		vm->garbage_suffices |= garbage_reclaim(vm, wanted) >= wanted;
		wanted = shortage(vm, threshold(vm));
	}

	/* A failing store is tried again only for a fault, and the page-out queue is bounded. */
	bool can_write = vm->connected && (!vm->store_error || vm->starved) &&
			 list_empty(&vm->queued_writes);

	vm->scanner->awaits_preflush &= vm->usage.leaving > 0;
	if (can_write && !vm->scanner->awaits_preflush &&
	    (wanted || swapping_out(&vm->heap) || swapping_out(&vm->cache)))
		page_out(vm);
	if (vm->starved)
		vm_wake_by(vm, max_u64(next_wakeup(vm), vm->now + NS_PER_S / URGENT_WAKEUPS));
	victims_sample(vm, &vm->heap);
	victims_sample(vm, &vm->cache);
	scheduler_run(vm);
}
