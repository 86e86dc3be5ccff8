/* SPDX-License-Identifier: MIT */
/*
 * R5. A stray fault brings its neighbours while those are wanted sooner than the victims that would
 * make room for them. Nothing shows that a mapped page was used, so both are measured in the
 * control blocks, where no neighbour is brought and each therefore faults.
 */
#include "kernel-sim/vm/backing/backing.h"
#include "kernel-sim/vm/pagein/pagein.h"
#include "kernel-sim/vm/readahead/private.h"

/* Soon is before this share of the budget has been evicted. */
#define SOON_SHARE 8
/* Each fault in a control block leaves so much of the weight of those before it. */
#define DECAY (1 - 1.0 / 256)

_Static_assert(1u << RINGS == CONTROL_PAGES, "the rings fill a control block");

/* The gain in odds that pays for moving a page. A fault that the pool serves saves less. */
static const double margins[] = { [TIER_STORE] = 0.05, [TIER_POOL] = 0.2 };

static enum tier tier_of(const struct chunk *chunk, uint64_t page)
{
	return pageset_has(&chunk->pooled, in_chunk(page)) ? TIER_POOL : TIER_STORE;
}

/* Ring 0 completes the centre's aligned pair, and each further one doubles that. */
static unsigned ring_of(uint64_t page, uint64_t centre)
{
	return 63 - (unsigned)__builtin_clzll((page ^ centre) % CONTROL_PAGES);
}

static struct extent absent_around(struct chunk *chunk, uint64_t page, uint64_t pages)
{
	uint64_t first = round_down(page, pages);

	return pagein_run(chunk->object, page, (struct extent){ first, first + pages });
}

static void decay(struct odds *odds)
{
	odds->successes *= DECAY;
	odds->trials *= DECAY;
}

static void begin_watch(struct chunk *chunk, uint64_t centre, uint64_t until)
{
	struct extent run = absent_around(chunk, centre, CONTROL_PAGES);
	enum tier tier = tier_of(chunk, centre);

	chunk->watch = (struct watch){ .until = until,
				       .centre = centre % CONTROL_PAGES,
				       .tier = (uint8_t)tier };
	for (uint64_t page = run.page; page < run.end; page++) {
		if (page == centre || !pageset_has(&chunk->backed, in_chunk(page)) ||
		    tier_of(chunk, page) != tier)
			continue;
		chunk->watch.pages |= (uint16_t)(1u << page % CONTROL_PAGES);
		chunk->object->readahead->neighbours[tier][ring_of(page, centre)].trials++;
	}
}

void neighbours_note_miss(struct chunk *chunk, uint64_t page, bool is_stray)
{
	struct readahead *readahead = chunk->object->readahead;
	struct vm *vm = chunk->object->vm;
	struct watch *watch = &chunk->watch;
	uint64_t now = vm->counters.pages_evicted, soon = vm->config.frames / SOON_SHARE;
	unsigned bit = 1u << page % CONTROL_PAGES;

	if (!history_is_control(page) || !pageset_has(&chunk->backed, in_chunk(page)))
		return;
	decay(&vm->returns);
	vm->returns.successes += history_distance(chunk, page) <= soon;
	for (unsigned ring = 0; ring < RINGS; ring++) {
		decay(&readahead->neighbours[TIER_STORE][ring]);
		decay(&readahead->neighbours[TIER_POOL][ring]);
	}
	if (now >= watch->until && is_stray) {
		begin_watch(chunk, page, now + soon);
	} else if (now < watch->until && (watch->pages & bit)) {
		watch->pages &= (uint16_t)~bit;
		readahead->neighbours[watch->tier][ring_of(page, watch->centre)].successes++;
	}
}

/* The size of block that would have gained most, of those whose gain chance does not explain. */
static unsigned best_block(const struct object *object, enum tier tier)
{
	const struct odds *rings = object->readahead->neighbours[tier];
	struct odds returns = object->vm->returns;
	double cost = returns.successes / (returns.trials + 1) + margins[tier];
	double gain = 0, trials = 0, best_gain = 0;
	unsigned best = 1;

	for (unsigned ring = 0; ring < RINGS; ring++) {
		gain += rings[ring].successes - cost * rings[ring].trials;
		trials += rings[ring].trials;
		/* A trial's variance is at most a quarter, so this is 1.4 standard deviations. */
		if (gain > best_gain && gain * gain > trials / 2) {
			best_gain = gain;
			best = 2u << ring;
		}
	}
	return best;
}

/* The neighbours must not send the fault by a slower way: to the store, or through the pager. */
static bool comes_as_quickly(const struct chunk *chunk, uint64_t page, struct extent run)
{
	unsigned count = (unsigned)(run.end - run.page);

	if (tier_of(chunk, page) == TIER_POOL)
		return pageset_count(&chunk->pooled, in_chunk(run.page), count) == count;
	return locations_find(chunk->object, run) ||
	       !locations_find(chunk->object, (struct extent){ page, page + 1 });
}

struct extent neighbours_wanted(struct chunk *chunk, uint64_t page, uint64_t largest)
{
	bool may_widen = !history_is_control(page) && pageset_has(&chunk->backed, in_chunk(page));

	for (unsigned pages = may_widen ? best_block(chunk->object, tier_of(chunk, page)) : 1;
	     pages > 1; pages /= 2) {
		struct extent run = absent_around(chunk, page, pages);

		if (pages <= largest && run.page < run.end && comes_as_quickly(chunk, page, run))
			return run;
	}
	return (struct extent){ page, page + 1 };
}
