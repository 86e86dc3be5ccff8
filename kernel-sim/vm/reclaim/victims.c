/* SPDX-License-Identifier: MIT */
/*
 * Which frame goes next. There are no reference bits to read, so a front hand
 * parks the frames that have been mapped longest, and a soft fault tells the
 * policy that one was used. With no policy, a back hand follows the front one.
 */
#include "kernel-sim/vm/reclaim/private.h"

/* How many times longer than the others a frame stays for having come back early. */
#define WORKINGSET_TURNS 16

void reclaim_deactivate(struct object *object, struct extent extent)
{
	for_each_frame(frame, object, extent.page, extent.end) {
		if (frame->queue == QUEUE_NONE || frame->queue == QUEUE_BROKEN || frame->freed)
			continue;
		if (frame_idle(frame))
			frame = frame_trim(frame, extent.page, extent.end);
		/* Parked, so that using it again reprieves it. That saves a small one little. */
		if (frame_idle(frame) && frame_mapped(frame) && !object->frozen &&
		    !twins_in(frame) &&
		    !(is_small(frame->count) && agent_has_backlog(object->task)))
			agent_park(frame);
		if (frame->page >= extent.page && frame_end(frame) <= extent.end)
			queue_move(frame, QUEUE_RECLAIM);
	}
}

static uint64_t judged_pages(const struct domain *domain)
{
	return domain->queues[QUEUE_ACTIVE].pages + domain->queues[QUEUE_INACTIVE].pages;
}

static uint64_t hand_spread(const struct vm *vm, const struct domain *domain)
{
	uint64_t judged = judged_pages(domain);

	if (domain->replacer)
		return judged / 3;
	return min_u64(vm->config.tunables.handspreadpages, judged - judged / 8);
}

/* Returns the pages passed. */
static unsigned advance_front_hand(struct domain *domain)
{
	struct frame *frame = queue_oldest(domain, QUEUE_ACTIVE);
	const struct object *object = frame->object;

	if (frame_is_sampled(frame) && !twins_in(frame) && frame_idle(frame) &&
	    frame_mapped(frame) && !object->frozen && !object->task->stuck)
		agent_park(frame);
	queue_move(frame, QUEUE_INACTIVE);
	return frame->count;
}

void victims_sample(struct vm *vm, struct domain *domain)
{
	/* Small frames are parked in batches, to share the agent's wake-up. */
	if (domain->sample_credit < (int64_t)min_u64(vm->config.frames / 16, 128))
		return;
	while (domain->sample_credit > 0 && queue_oldest(domain, QUEUE_ACTIVE)) {
		/* Past the spread it only creeps on, for policies that keep unused frames. */
		bool is_ahead = domain->queues[QUEUE_INACTIVE].pages >= hand_spread(vm, domain);

		if (is_ahead && !domain->replacer)
			break;
		domain->sample_credit -= (int64_t)advance_front_hand(domain) * (is_ahead ? 8 : 1);
	}
	if (domain->sample_credit > 0)
		domain->sample_credit = 0;
}

static struct frame *back_hand_victim(struct vm *vm, struct domain *domain, uint64_t *scanned)
{
	for (;;) {
		while (queue_oldest(domain, QUEUE_ACTIVE) &&
		       domain->queues[QUEUE_INACTIVE].pages <= hand_spread(vm, domain))
			advance_front_hand(domain);

		struct frame *frame = queue_oldest(domain, QUEUE_INACTIVE);

		if (!frame || !frame->referenced)
			return frame;
		*scanned += frame->count;
		queue_move(frame, QUEUE_ACTIVE);
	}
}

/* The kernel's policy knows nothing of a pager's frames: of those, the oldest goes. */
static struct frame *policy_victim(struct vm *vm, struct domain *domain, struct frame *oldest)
{
	uint64_t key;

	if (oldest->object->delegated || !replacer_evict(domain->replacer, &key))
		return oldest;
	return frame_at(radix_get(&vm->by_serial, key >> 32), (uint32_t)key);
}

/* Objects give in proportion to their share of the frames that lie unused. */
static struct frame *judged_victim(struct vm *vm, struct domain *domain, struct frame *oldest,
				   uint64_t *scanned)
{
	const struct queue *queue = &domain->queues[oldest->queue];
	bool wait = false;
	struct frame *victim = nominees_take(oldest->object, &wait);

	if (wait)
		return NULL;
	if (victim || (domain->replacer && queue->pages > oldest->object->resident))
		queue_rotate(oldest);
	++*(victim ? &vm->counters.victims_by_pager : &vm->counters.victims_by_kernel);
	if (victim)
		return victim;
	return domain->replacer ? policy_victim(vm, domain, oldest)
				: back_hand_victim(vm, domain, scanned);
}

static struct frame *next_victim(struct vm *vm, struct domain *domain, uint64_t *scanned)
{
	struct frame *victim = queue_oldest(domain, QUEUE_RECLAIM);
	struct frame *oldest = queue_oldest(
		domain, queue_oldest(domain, QUEUE_INACTIVE) ? QUEUE_INACTIVE : QUEUE_ACTIVE);

	if (victim)
		return victim;
	if (oldest)
		return judged_victim(vm, domain, oldest, scanned);
	if ((victim = queue_oldest(domain, QUEUE_WORKINGSET)))
		return victim;
	/* A cache may be stripped down to what it has just read; a heap, for a fault, further. */
	return vm->starved && (domain == &vm->heap || !vm->heap.queues[QUEUE_YOUNG].pages)
		       ? queue_oldest(domain, QUEUE_YOUNG)
		       : NULL;
}

/* The working set's oldest frames go to the policy, at a fraction of the pace of the others. */
static void age_workingset(struct domain *domain, unsigned evicted)
{
	uint64_t others = judged_pages(domain) + domain->queues[QUEUE_YOUNG].pages + evicted;
	struct frame *frame;

	domain->workingset_due += (double)(evicted * domain->queues[QUEUE_WORKINGSET].pages) /
				  (double)(WORKINGSET_TURNS * others);
	while ((frame = queue_oldest(domain, QUEUE_WORKINGSET)) &&
	       domain->workingset_due >= frame->count) {
		domain->workingset_due -= frame->count;
		queue_move(frame, QUEUE_ACTIVE);
	}
}

struct frame *victims_take(struct vm *vm, struct domain *domain, uint64_t *scanned)
{
	/* The budget has shrunk. */
	if (vm->usage.resident > budget_limit(vm))
		queue_age(domain, NULL);

	struct frame *victim = next_victim(vm, domain, scanned);

	if (!victim)
		return NULL;
	*scanned += victim->count;
	queue_move(victim, QUEUE_NONE);
	age_workingset(domain, victim->count);
	return victim;
}
