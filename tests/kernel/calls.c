/* SPDX-License-Identifier: MIT */
/* The calls that a simulated program makes, each a chain of steps that wait for answers. */
#include "tests/kernel/world.h"

#include "libclient/pagerclient.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define FAILING_TROUBLES \
	(TROUBLE_CRASHES | TROUBLE_WRITES | TROUBLE_READS | TROUBLE_FULL | TROUBLE_DEADLINE)

typedef void step(struct program *program, int error);

static uint32_t number(const struct program *program, const struct region *region)
{
	return region ? (uint32_t)(region - program->regions) + 1 : 0;
}

static void expect(struct program *program, const char *call, bool from_pager, step *then)
{
	const struct world *world = program->world;

	program->then = then;
	program->calls_pager = from_pager;
	program->called_at = world->rig->now;
	if (world->rig->options.verbose)
		fprintf(stderr,
			"%10" PRIu64 " program %td: %s %u (from %u) %" PRIu64 "+%" PRIu64 "\n",
			world->rig->now / 1000, program - world->programs, call,
			number(program, program->region), number(program, program->source),
			program->page, program->count);
}

static void request(struct program *program, const char *call, Pager__VmRequest__Kind kind,
		    step *then)
{
	expect(program, call, false, then);
	rig_start_request(program->task, kind, number(program, program->region), program->page,
			  program->count,
			  (int)rig_random(program->world->rig, PAGER_ADVICE_DONTNEED + 1));
}

/* Returns whether the call succeeded. */
static bool judge(struct program *program, int error, unsigned excuses)
{
	if (error && !(program->world->troubles & excuses))
		rig_fail(program->world->rig, "a call of program %td failed: %s",
			 program - program->world->programs, strerror(error));
	return !error;
}

void call_poll(struct program *program)
{
	const struct rig_task *task = program->task;
	step *then = program->then;

	if (!then || !(program->calls_pager ? task->pager.answered : task->sim->has_reply))
		return;
	program->then = NULL;
	then(program, program->calls_pager ? task->pager.error : task->sim->reply_error);
}

struct region *region_draw(struct program *program)
{
	struct region *region = &program->regions[rig_random(program->world->rig, REGIONS)];

	return region->usable ? region : NULL;
}

void range_draw(struct rig *rig, const struct region *region, uint64_t *page, uint64_t *count)
{
	uint64_t pages = region->shadow->count;

	*page = rig_random(rig, 4) ? rig_random(rig, pages) : 0;
	*count =
		1 + rig_random(rig, rig_random(rig, 2) ? pages - *page : min_u64(pages - *page, 8));
}

void region_end(struct program *program, struct region *region, bool written_back)
{
	if (region->name) {
		shadow_unmap(region->shadow, written_back);
		region->name->in_use = false;
	} else {
		free(region->shadow);
	}
	if (region->bitmap.header)
		rig_unshare(program->world->rig, region->bitmap.header);
	sim_unmap(program->task->sim, number(program, region));
	*region = (struct region){ 0 };
}

bool region_take_back(struct world *world, struct region *region, uint64_t page)
{
	uint64_t word = page / BITMAP_WORD_PAGES, lost = 0;

	if (bitmap_claimed(&region->bitmap, word) >> page % BITMAP_WORD_PAGES & 1)
		return false;
	bitmap_take_back(&region->bitmap, page, 1, &lost);
	if (!shadow_take_back(region->shadow, page, lost) ||
	    (lost && world->rig->options.discard == DISCARD_MODE_OFF))
		rig_fail(world->rig, "page %" PRIu64 " is wrongly counted as %s", page,
			 lost ? "lost" : "intact");
	return true;
}

static void give_up_mapping(struct program *program)
{
	if (program->source)
		program->source->shadow->copy = NULL;
	region_end(program, program->region, true);
	rig_hang_up(&program->task->pager);
}

static void on_mapped(struct program *program, int error)
{
	if (!judge(program, error, FAILING_TROUBLES)) {
		give_up_mapping(program);
		return;
	}
	if (program->source)
		program->source->shadow->copy = NULL;
	program->region->usable = true;
}

static void map(struct program *program)
{
	struct region *region = program->region;
	Pager__VmMap request = PAGER__VM_MAP__INIT;

	request.pages = region->shadow->count;
	request.mapping = number(program, region);
	request.temporary = !region->name;
	request.recycle = region->shadow->recycle;
	request.file_cache = !rig_random(program->world->rig, 5);
	request.copy_of = number(program, program->source);
	region->handle = program->task->pager.handle;
	region->handle.key.data = memcpy(region->key, program->task->pager.key, OBJECT_KEY_MAX);
	expect(program, "map", false, on_mapped);
	region->bitmap = rig_start_map(program->task, &request);
}

static void on_snapshot(struct program *program, int error)
{
	program->source->shadow->copy = NULL;
	program->source = NULL;
	if (judge(program, error, FAILING_TROUBLES))
		map(program);
	else
		give_up_mapping(program);
}

static void snapshot(struct program *program)
{
	Pager__VmSnapshot request = PAGER__VM_SNAPSHOT__INIT;

	request.mapping = number(program, program->source);
	request.target = &program->task->pager.handle;
	expect(program, "snapshot", false, on_snapshot);
	program->task->sim->has_reply = false;
	vm_snapshot(program->task->sim->task, 1, &request);
	rig_poke(program->world->rig);
}

static void on_handle(struct program *program, int error)
{
	struct region *region = program->region;

	/* The name may be held by a killed program's creation, which the store can yet refuse. */
	if (region->name &&
	    (!error || (error == EEXIST && !(program->world->troubles & FAILING_TROUBLES))))
		region->name->exists = true;
	if (!judge(program, error,
		   FAILING_TROUBLES | (error == EBUSY ? TROUBLE_KILLS | TROUBLE_SNAPSHOTS : 0) |
			   (error == EEXIST ? TROUBLE_KILLS : 0))) {
		give_up_mapping(program);
		return;
	}
	if (program->source) {
		free(region->shadow);
		region->shadow = shadow_copy(program->source->shadow);
	}
	if (program->source && !rig_random(program->world->rig, 3))
		snapshot(program);
	else
		map(program);
}

static void open_named(struct program *program, struct name *name)
{
	Pager__ObjectOpen request = PAGER__OBJECT_OPEN__INIT;

	name->in_use = true;
	*program->region = (struct region){ .shadow = name->shadow, .name = name };
	request.name = name->text;
	expect(program, name->text, true, on_handle);
	if (name->exists)
		rig_call_pager(&program->task->pager,
			       &MESSAGE(2, OBJECT_OPEN, object_open, &request));
	else
		rig_start_create(program->task, name->text, name->shadow->count);
}

static void obtain(struct program *program)
{
	struct world *world = program->world;
	struct name *name = &world->names[rig_random(world->rig, NAMES)];

	if (!name->in_use && !rig_random(world->rig, 3)) {
		open_named(program, name);
		return;
	}
	program->source = region_draw(program);

	uint64_t pages = program->source ? program->source->shadow->count
					 : 1 + rig_random(world->rig, world->object_pages);

	program->region->shadow = shadow_new(pages, !rig_random(world->rig, 4));
	expect(program, "create", true, on_handle);
	rig_start_create(program->task, "", pages);
}

static void on_closed(struct program *program, int error)
{
	region_end(program, program->region,
		   judge(program, error, TROUBLE_DEADLINE | TROUBLE_WRITES));
}

void call_close(struct program *program, struct region *region)
{
	for (unsigned i = 0; i < SIM_THREADS; i++)
		if (program->threads[i].region == region && program->threads[i].left)
			return;
	region->usable = false;
	program->region = region;
	request(program, "unmap", PAGER__VM_REQUEST__KIND__UNMAP, on_closed);
}

static void on_discarded(struct program *program, int error)
{
	for (uint64_t i = 0; i < program->count; i++)
		shadow_end_discard(program->region->shadow, program->page + i,
				   judge(program, error, TROUBLE_DEADLINE));
}

static void discard(struct program *program)
{
	for (uint64_t i = 0; i < program->count; i++)
		if (!region_take_back(program->world, program->region, program->page + i))
			return;
	for (uint64_t i = 0; i < program->count; i++)
		shadow_begin_discard(program->region->shadow, program->page + i);
	request(program, "discard", PAGER__VM_REQUEST__KIND__DISCARD, on_discarded);
}

static void on_done(struct program *program, int error)
{
	judge(program, error, program->calls_pager ? FAILING_TROUBLES : TROUBLE_DEADLINE);
}

static void set_wired(struct program *program, bool wired)
{
	for (uint64_t i = 0; i < program->count; i++)
		program->region->shadow->pages[program->page + i].wired = wired;
}

static void on_wired(struct program *program, int error)
{
	if (error != ENOMEM && judge(program, error, TROUBLE_READS | TROUBLE_DEADLINE))
		set_wired(program, true);
}

static void wire(struct program *program)
{
	request(program, "wire", PAGER__VM_REQUEST__KIND__WIRE, on_wired);
}

static void unwire(struct program *program)
{
	set_wired(program, false);
	request(program, "unwire", PAGER__VM_REQUEST__KIND__UNWIRE, on_done);
}

static void advise(struct program *program)
{
	request(program, "advise", PAGER__VM_REQUEST__KIND__ADVISE, on_done);
}

static void on_synced(struct program *program, int error)
{
	if (judge(program, error, FAILING_TROUBLES))
		shadow_end_sync(program->region->shadow);
}

static void sync_region(struct program *program)
{
	shadow_begin_sync(program->region->shadow);
	request(program, "sync", PAGER__VM_REQUEST__KIND__SYNC, on_synced);
}

static void flush(struct program *program)
{
	Pager__FlushDiscardable message = PAGER__FLUSH_DISCARDABLE__INIT;

	message.object = &program->region->handle;
	expect(program, "flush", true, on_done);
	rig_call_pager(&program->task->pager,
		       &MESSAGE(2, FLUSH_DISCARDABLE, flush_discardable, &message));
}

static void close_region(struct program *program)
{
	call_close(program, program->region);
}

void call_start(struct program *program)
{
	static void (*const calls[])(struct program *) = { discard, wire,	  unwire,
							   advise,  advise,	  sync_region,
							   flush,   close_region, close_region };
	struct rig *rig = program->world->rig;

	program->source = NULL;
	program->region = &program->regions[rig_random(rig, REGIONS)];
	if (!program->region->shadow) {
		obtain(program);
		return;
	}
	range_draw(rig, program->region, &program->page, &program->count);
	calls[rig_random(rig, ARRAY_SIZE(calls))](program);
}
