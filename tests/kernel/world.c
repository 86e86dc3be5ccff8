/* SPDX-License-Identifier: MIT */
#include "tests/kernel/world.h"

#include "common/alloc.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define HUGE_SEEDS 100 /* one in so many has room for huge frames */
#define TROUBLE_NS (600 * NS_PER_MS)
/* Less than the scheduler's tick, which would otherwise hide a lost wake-up. */
#define CALM_PATIENCE_NS (90 * NS_PER_MS)
#define PATIENCE_NS (20 * NS_PER_S)

static void program_start(struct world *world, struct program *program)
{
	enum {
		SHARES,
		COPIES,
		MOVES
	} kind = (unsigned)min_u64(rig_random(world->rig, 6), MOVES);

	*program =
		(struct program){ .world = world, .task = rig_task_new(world->rig, kind == MOVES) };
	program->task->sim->parks_in_place = kind == SHARES;
	program->task->sim->may_pin = world->troubles & TROUBLE_PINS;
	program->task->sim->random = rig_random(world->rig, UINT64_MAX);
}

static void program_end(struct program *program)
{
	for (struct region *region = program->regions; region < program->regions + REGIONS;
	     region++)
		if (region->shadow)
			region_end(program, region, false);
	rig_task_free(program->task);
}

static void program_restart(struct program *program)
{
	program_end(program);
	program_start(program->world, program);
}

static void thread_begin(struct program *program, struct thread *thread)
{
	static const int strides[] = { 1, 1, 1, 1, -1, -1, 2, -3, 7, 0, 0 };
	struct rig *rig = program->world->rig;
	struct region *region = region_draw(program);
	uint64_t page, count;

	if (!region)
		return;
	range_draw(rig, region, &page, &count);
	if (!rig_random(rig, 5)) {
		for (uint64_t i = 0; i < count; i++)
			if (region->shadow->pages[page + i].discarding)
				return;
		bitmap_mark(&region->bitmap, page, count);
		for (uint64_t i = 0; i < count; i++)
			shadow_mark(region->shadow, page + i);
		return;
	}
	*thread = (struct thread){
		.region = region,
		.page = page,
		.left = count,
		.stride = (uint64_t)strides[rig_random(rig, ARRAY_SIZE(strides))],
		.write_percent = 50 * (unsigned)rig_random(rig, 3),
		.takes_back = rig_random(rig, 4),
	};
}

static void thread_advance(struct rig *rig, struct thread *thread)
{
	uint64_t pages = thread->region->shadow->count;

	thread->waiting_since = 0;
	thread->writes = rig_random(rig, 100) < thread->write_percent;
	thread->page = thread->stride ? thread->page + thread->stride : rig_random(rig, pages);
	thread->left = thread->page < pages ? thread->left - 1 : 0;
	if (!thread->stride)
		thread->left = min_u64(thread->left, 40);
}

static void use_page(struct program *program, const struct thread *thread, uint8_t *bytes)
{
	struct world *world = program->world;
	struct shadow *shadow = thread->region->shadow;
	const struct shadow_page *state = &shadow->pages[thread->page];

	if (!shadow_read(shadow, thread->page, bytes))
		rig_fail(world->rig,
			 "program %td, mapping %td, page %" PRIu64 " has version %u, not %u to %u",
			 program - world->programs, thread->region - program->regions + 1,
			 thread->page, page_version(bytes, thread->page), state->least,
			 state->most);
	if (thread->writes && !state->discarding) {
		page_stamp(bytes, thread->page, ++world->version);
		shadow_write(shadow, thread->page, world->version);
	}
}

/* Returns whether the thread got past its page. */
static bool thread_step(struct program *program, unsigned index)
{
	struct thread *thread = &program->threads[index];
	struct world *world = program->world;
	struct sim_task *sim = program->task->sim;
	uint64_t signals = sim->sigbus_count;
	uint32_t mapping = (uint32_t)(thread->region - program->regions) + 1;

	if (!thread->waiting_since)
		thread->waiting_since = world->rig->now;
	if (sim->waits_for[index] ||
	    (thread->takes_back && !region_take_back(world, thread->region, thread->page)))
		return false;

	uint8_t *bytes = sim_touch(sim, index, sim_address(mapping, thread->page), thread->writes);

	if (bytes) {
		use_page(program, thread, bytes);
	} else if (signals == sim->sigbus_count) {
		if (thread->region->shadow->pages[thread->page].wired && !program->then &&
		    !(world->troubles & (TROUBLE_DEADLINE | TROUBLE_SNAPSHOTS)))
			rig_fail(world->rig, "wired page %" PRIu64 " faulted", thread->page);
		rig_poke(world->rig);
		return false;
	} else if (!(world->troubles & (TROUBLE_READS | TROUBLE_DEADLINE))) {
		rig_fail(world->rig, "page %" PRIu64 " raised SIGBUS", thread->page);
	}
	thread_advance(world->rig, thread);
	return true;
}

static void check_wait(struct program *program, uint64_t since, const char *what, uint64_t page)
{
	struct world *world = program->world;

	if (since && world->rig->now - since > world->patience_ns)
		rig_fail(world->rig, "%s of program %td has waited too long, at page %" PRIu64,
			 what, program - world->programs, page);
}

/* Returns whether the program is in the middle of anything. */
static bool program_step(struct program *program, bool may_begin)
{
	struct world *world = program->world;
	struct rig *rig = world->rig;
	bool is_busy = false;

	if (program->task->sim->killed && !(world->troubles & TROUBLE_DEADLINE))
		rig_fail(rig, "program %td was killed", program - world->programs);
	if (program->task->sim->killed)
		program_restart(program);
	if (rig->now < program->task->stalled_until)
		return true;
	call_poll(program);
	if (may_begin && !program->then && !rig_random(rig, 4))
		call_start(program);
	check_wait(program, program->then ? program->called_at : 0, "a call", program->page);
	for (unsigned i = 0; i < world->thread_count; i++) {
		struct thread *thread = &program->threads[i];

		if (may_begin && !thread->left && !rig_random(rig, 2))
			thread_begin(program, thread);
		for (uint64_t burst = 1 + rig_random(rig, rig->options.frames / 4);
		     burst && thread->left && thread_step(program, i); burst--)
			continue;
		check_wait(program, thread->waiting_since, "a thread", thread->page);
		is_busy |= thread->left != 0;
	}
	return is_busy || program->then;
}

static void flush_some_pages(struct world *world)
{
	struct rig *rig = world->rig;
	Pager__LockRequest request = PAGER__LOCK_REQUEST__INIT;

	request.control = rig->controls[rig_random(rig, ARRAY_SIZE(rig->controls))];
	request.offset = rig_random(rig, world->object_pages / 2) * PAGE_BYTES;
	request.length = rig_random(rig, world->object_pages) * PAGE_BYTES;
	request.should_return = PAGER__RETURN__RETURN_DIRTY;
	request.lock = PAGER__ACCESS__ACCESS_NO_CHANGE;
	request.flush = true;
	if (rig->kernel.connection)
		rig_tell_kernel(rig, &MESSAGE(0, LOCK_REQUEST, lock_request, &request));
}

static void take_snapshot(struct world *world, struct region *region)
{
	Pager__ObjectRef target = PAGER__OBJECT_REF__INIT;
	Pager__ObjectSnapshot request = PAGER__OBJECT_SNAPSHOT__INIT;

	rig_hang_up(&world->admin);
	if (!region)
		return;
	target.object = &region->handle;
	request.target = &target;
	rig_call_pager(&world->admin, &MESSAGE(2, OBJECT_SNAPSHOT, object_snapshot, &request));
}

static void cause_trouble(struct world *world)
{
	struct rig *rig = world->rig;
	struct program *program = &world->programs[rig_random(rig, world->program_count)];
	uint64_t until = rig->now + (rig_random(rig, TROUBLE_NS) >> 4 * rig_random(rig, 4));

	switch (world->troubles & 1u << rig_random(rig, 9)) {
	case TROUBLE_FLUSHES:
		flush_some_pages(world);
		break;
	case TROUBLE_SNAPSHOTS:
		take_snapshot(world, region_draw(program));
		break;
	case TROUBLE_KILLS:
		program_restart(program);
		break;
	case TROUBLE_STALLS:
		program->task->stalled_until = until;
		world->has_stalled = true;
		break;
	case TROUBLE_CRASHES:
		rig_hang_up(&world->admin);
		if (rig->pager)
			rig_crash_pager(rig);
		world->pager_back_at = until;
		break;
	case TROUBLE_WRITES:
		rig->store->commit_failure_percent = 30;
		world->store_well_at = until;
		break;
	case TROUBLE_READS:
		rig->store->read_failure_percent = 20;
		world->store_well_at = until;
		break;
	case TROUBLE_FULL:
		rig->store->full = true;
		world->store_well_at = until;
		break;
	default:
		break;
	}
}

static void end_trouble(struct world *world)
{
	struct rig *rig = world->rig;

	if (rig->now >= world->store_well_at) {
		rig->store->commit_failure_percent = rig->store->read_failure_percent = 0;
		rig->store->full = false;
	}
	if (!rig->pager && rig->now >= world->pager_back_at)
		rig_start_pager(rig);
}

/* Wired and pinned pages get half of the budget, and the rest of them stay outside it. */
static uint64_t held_beyond_budget(struct rig *rig)
{
	uint64_t held = vm_counter(rig->vm, "peak_held_bytes") / PAGE_BYTES;

	return held - min_u64(held, rig->options.frames / 2);
}

static void check_invariants(struct world *world)
{
	struct rig *rig = world->rig;
	const char *broken = rig_random(rig, rig->options.frames / 4) ? NULL : vm_check(rig->vm);
	uint64_t resident = 0;

	if (broken)
		rig_fail(rig, "this does not hold: %s", broken);
	for (unsigned i = 0; i < world->program_count; i++) {
		const struct program *program = &world->programs[i];
		/* The kernel counts a mapping's frames as gone just before munmap takes them. */
		bool may_be_unmapping = program->then && !program->region->usable;

		if (!may_be_unmapping && !program->task->sim->killed)
			resident += program->task->sim->resident;
	}
	/* A stopped task's frames are left out of the budget. */
	if (resident > rig->options.frames && !world->has_stalled &&
	    resident > rig->options.frames + held_beyond_budget(rig))
		rig_fail(rig, "%" PRIu64 " pages are resident, of %" PRIu64, resident,
			 rig->options.frames);
}

/* Returns whether any program is in the middle of anything. */
static bool world_step(struct world *world, bool may_begin)
{
	struct rig *rig = world->rig;
	bool is_busy = false;

	end_trouble(world);
	for (unsigned i = 0; i < world->program_count; i++)
		is_busy |= program_step(&world->programs[i], may_begin);
	for (uint64_t steps = 1 + rig_random(rig, 8); steps--;) {
		bool has_acted = rig_step(rig, rig->now + 2 * NS_PER_MS);

		check_invariants(world);
		if (!has_acted)
			break;
	}
	return is_busy;
}

static void world_settle(struct world *world)
{
	while (world_step(world, false))
		continue;
}

static void read_back_and_close(struct program *program)
{
	for (struct region *region = program->regions; region < program->regions + REGIONS;
	     region++) {
		if (region->usable)
			program->threads[0] = (struct thread){ .region = region,
							       .stride = 1,
							       .left = region->shadow->count,
							       .takes_back = true };
		world_settle(program->world);
		if (region->usable)
			call_close(program, region);
		world_settle(program->world);
	}
}

static void expect_nothing_left(struct world *world)
{
	struct rig *rig = world->rig;
	struct rig_link link = { .rig = rig };

	world->pager_back_at = world->store_well_at = 0;
	end_trouble(world);
	rig_hang_up(&world->admin);
	for (unsigned i = 0; i < world->program_count; i++)
		program_end(&world->programs[i]);
	rig_wait(rig, 100 * NS_PER_S);
	for (struct name *name = world->names; name < world->names + NAMES; name++) {
		Pager__ObjectRef target = PAGER__OBJECT_REF__INIT;
		Pager__ObjectDestroy destroy = PAGER__OBJECT_DESTROY__INIT;

		target.name = name->text;
		destroy.target = &target;
		rig_call_pager(&link, &MESSAGE(2, OBJECT_DESTROY, object_destroy, &destroy));
		if (rig_await_pager(&link) && name->exists)
			rig_fail(rig, "%s cannot be destroyed: %s", name->text,
				 strerror(link.error));
		free(name->shadow);
	}
	rig_hang_up(&link);
	rig_wait(rig, 100 * NS_PER_S);
	if (rig_pager_counter(rig, "objects") || rig_pager_counter(rig, "store_bytes") ||
	    rig->store->value_bytes || vm_counter(rig->vm, "resident_bytes"))
		rig_fail(rig, "%" PRIu64 " objects and %" PRIu64 " stored bytes are left",
			 rig_pager_counter(rig, "objects"), rig->store->value_bytes);
	if (rig->has_file[SPACE_TEMPORARY] || rig->has_file[SPACE_DURABLE])
		rig_fail(rig, "the kernel still has a file of the store's");
}

/* NULL one time in four. */
static const char *draw_policy(uint64_t *random, char name[32])
{
	const char *names = policy_names(), *at = names;

	for (uint64_t skips = random_next(random) % 64; skips--;) {
		at += strcspn(at, ", ");
		at += strspn(at, ", ");
		at = *at ? at : names;
	}
	snprintf(name, 32, "%.*s", (int)strcspn(at, ", "), at);
	return random_next(random) % 4 ? name : NULL;
}

static struct rig_options draw_options(uint64_t seed, char policies[2][32])
{
	uint64_t random = ~seed;
	struct rig_options options = { .seed = seed };
	bool is_huge = seed % HUGE_SEEDS == 0;

	options.frames = is_huge ? 8 * CHUNK_PAGES : VM_FRAMES_LEAST << random_next(&random) % 3;
	options.frames += random_next(&random) % 2 * (seed % (options.frames / 2));
	options.policy = draw_policy(&random, policies[0]);
	options.pager_policy = draw_policy(&random, policies[1]);
	options.cluster =
		is_huge ? CLUSTER_AUTO
			: (enum cluster_mode)min_u64(random_next(&random) % 6, CLUSTER_AUTO);
	if (!is_huge && random_next(&random) % 4 == 0)
		options.cluster_pages = 1 + (unsigned)(random_next(&random) % 40);
	options.discard = (enum discard_mode)min_u64(random_next(&random) % 5, DISCARD_MODE_KERNEL);
	options.delay_ns = 1000u << random_next(&random) % 5;
	options.inline_data = random_next(&random) % 4 == 0;
	options.reads_store = random_next(&random) % 3 != 0;
	options.has_helper = random_next(&random) % 3 != 0;
	return options;
}

static unsigned draw_troubles(uint64_t seed)
{
	uint64_t random = seed << 20, bits = random_next(&random);

	return seed % 3 ? (unsigned)(bits & bits >> 32 & TROUBLE_ALL) |
				  (bits >> 16 & TROUBLE_CRASHES)
			: 0;
}

static void world_open(struct world *world, const struct rig_options *options)
{
	struct rig *rig = world->rig = rig_new(options);

	rig->misplaced_percent = 10;
	world->admin.rig = rig;
	world->program_count = 1 + (unsigned)rig_random(rig, PROGRAMS);
	world->thread_count = 1 + (unsigned)rig_random(rig, SIM_THREADS);
	world->object_pages = options->frames * (options->frames < CHUNK_PAGES ? 2 : 3);
	world->patience_ns = world->troubles ? PATIENCE_NS : CALM_PATIENCE_NS;
	if (!world->troubles)
		rig_tune(rig, "swapping=0");
	else if (!rig_random(rig, 4))
		rig_tune(rig, "async_request_size=2 maxpgio=2000 swap_pgio=1 po_share=2");
	if (!rig_random(rig, 4))
		rig_tune(rig, "charge_windows=1 max_percent_compressed=10");
	if (!rig_random(rig, 4))
		rig_tune(rig, "charge_stopped=1");
	for (unsigned i = 0; i < NAMES; i++) {
		snprintf(world->names[i].text, sizeof(world->names[i].text), "name%u", i);
		world->names[i].shadow =
			shadow_new(1 + rig_random(rig, world->object_pages), !rig_random(rig, 4));
	}
	for (unsigned i = 0; i < world->program_count; i++)
		program_start(world, &world->programs[i]);
}

void world_run(uint64_t seed, bool verbose)
{
	char policies[2][32];
	struct rig_options options = draw_options(seed, policies);
	struct world world = { .troubles = draw_troubles(seed) };

	options.verbose = verbose;
	noisy_pages_in = seed % 4 ? 0 : 5;
	options.deadline_ns = world.troubles & TROUBLE_DEADLINE ? TROUBLE_NS / 4 : 0;
	world_open(&world, &options);
	if (verbose)
		fprintf(stderr, "frames %" PRIu64 ", cluster %d, discard %d, troubles %#x\n",
			options.frames, options.cluster, options.discard, world.troubles);
	for (uint64_t steps = 100 + rig_random(world.rig, 400); steps--;) {
		if (!rig_random(world.rig, 10))
			cause_trouble(&world);
		world_step(&world, true);
	}
	world_settle(&world);
	for (unsigned i = 0; i < world.program_count; i++)
		read_back_and_close(&world.programs[i]);
	expect_nothing_left(&world);
	rig_free(world.rig);
}
