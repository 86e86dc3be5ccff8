/* SPDX-License-Identifier: MIT */
#include "tests/kernel/scene.h"

#include "common/alloc.h"
#include "tests/kernel/shadow.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct scene scene;

static void record(char *text, uint64_t offset, uint64_t length, char end)
{
	size_t used = strlen(text);

	snprintf(text + used, sizeof(scene.writes) - used, "%" PRIu64 "+%" PRIu64 "%c",
		 offset / PAGE_BYTES, length / PAGE_BYTES, end);
}

static bool watch(struct rig *rig, const Pager__Message *message)
{
	(void)rig;
	if (message->body_case == PAGER__MESSAGE__BODY_DATA_REQUEST)
		record(scene.reads, message->data_request->offset, message->data_request->length,
		       ' ');
	if (message->body_case == PAGER__MESSAGE__BODY_DATA_WRITE)
		for (size_t i = 0, count = message->data_write->n_clusters; i < count; i++)
			record(scene.writes, message->data_write->clusters[i]->offset,
			       message->data_write->clusters[i]->length, i + 1 < count ? ',' : ' ');
	return scene.intercept && scene.intercept(message);
}

struct rig *scene_open(struct rig_options options)
{
	options.verbose = getenv("SIM_VERBOSE");
	scene = (struct scene){ .rig = rig_new(&options) };
	scene.rig->intercept = watch;
	return scene.rig;
}

void scene_close(void)
{
	if (!scene.rig)
		return;
	ck_assert_pstr_eq(vm_check(scene.rig->vm), NULL);
	for (unsigned i = 0; i < scene.area_count; i++) {
		rig_unshare(scene.rig, scene.areas[i].bitmap.header);
		free(scene.areas[i].versions);
	}
	rig_free(scene.rig);
	scene.rig = NULL;
}

TCase *scene_case(Suite *suite, const char *name)
{
	TCase *tcase = suite_case(suite, name, 120);

	tcase_add_checked_fixture(tcase, NULL, scene_close);
	return tcase;
}

uint64_t counter(const char *name)
{
	return vm_counter(scene.rig->vm, name);
}

void settle(void)
{
	rig_wait(scene.rig, 50 * NS_PER_MS);
}

static struct area *area_map(struct rig_task *task, const char *name, Pager__VmMap *map)
{
	struct area *area = &scene.areas[scene.area_count++];

	rig_start_create(task, name, map->pages);
	ck_assert_int_eq(rig_await_pager(&task->pager), 0);
	map->mapping = scene.area_count;
	map->temporary = !*name;
	*area = (struct area){ task, map->mapping, map->pages,
			       xcalloc(map->pages, sizeof(*area->versions)),
			       rig_start_map(task, map) };
	ck_assert_int_eq(rig_await_kernel(task), 0);
	return area;
}

struct area *area_new(struct rig_task *task, uint64_t pages, bool file_cache)
{
	Pager__VmMap map = PAGER__VM_MAP__INIT;

	map.pages = pages;
	map.file_cache = file_cache;
	return area_map(task ? task : rig_task_new(scene.rig, true), "", &map);
}

struct area *area_named(const char *name, uint64_t pages)
{
	Pager__VmMap map = PAGER__VM_MAP__INIT;

	map.pages = pages;
	return area_map(rig_task_new(scene.rig, true), name, &map);
}

struct area *area_copy(struct area *source)
{
	Pager__VmMap map = PAGER__VM_MAP__INIT;

	map.pages = source->pages;
	map.copy_of = source->mapping;

	struct area *copy = area_map(source->task, "", &map);

	memcpy(copy->versions, source->versions, source->pages * sizeof(*copy->versions));
	return copy;
}

bool area_try(struct area *area, uint64_t page, bool write)
{
	struct sim_task *sim = area->task->sim;

	if (sim->waits_for[0])
		return false;

	uint8_t *bytes = sim_touch(sim, 0, sim_address(area->mapping, page), write);

	if (!bytes) {
		rig_poke(scene.rig);
		return false;
	}
	if (page_version(bytes, page) != area->versions[page])
		ck_abort_msg("page %" PRIu64 " has wrong bytes", page);
	if (write)
		page_stamp(bytes, page, ++area->versions[page]);
	return true;
}

void area_touch(struct area *area, uint64_t page, bool write)
{
	uint64_t limit = scene.rig->now + 20 * NS_PER_S;

	while (!area_try(area, page, write))
		if (area->task->sim->sigbus_count || !rig_step(scene.rig, limit))
			ck_abort_msg("page %" PRIu64 " never came", page);
	rig_wait(scene.rig, 1000);
}

void area_sweep(struct area *area, uint64_t page, uint64_t count, bool write)
{
	for (uint64_t i = 0; i < count; i++)
		area_touch(area, page + i, write);
}

void area_advise(struct area *area, uint64_t page, uint64_t count, int advice)
{
	rig_start_request(area->task, PAGER__VM_REQUEST__KIND__ADVISE, area->mapping, page, count,
			  advice);
	ck_assert_int_eq(rig_await_kernel(area->task), 0);
	settle();
}

void area_discard(struct area *area, uint64_t page, uint64_t count)
{
	rig_start_request(area->task, PAGER__VM_REQUEST__KIND__DISCARD, area->mapping, page, count,
			  0);
	ck_assert_int_eq(rig_await_kernel(area->task), 0);
	memset(area->versions + page, 0, count * sizeof(*area->versions));
}

bool area_is_parked(const struct area *area, uint64_t page)
{
	return sim_place(area->task->sim, sim_address(area->mapping, page)) == PLACE_PARKED;
}

bool area_has(const struct area *area, uint64_t page)
{
	return radix_get(&area->task->sim->pages, sim_address(area->mapping, page) / PAGE_BYTES);
}

uint64_t area_resident_below(const struct area *area, uint64_t end)
{
	uint64_t count = 0;

	for (uint64_t page = 0; page < end; page++)
		count += area_has(area, page);
	return count;
}

uint64_t area_resident(const struct area *area)
{
	return area_resident_below(area, area->pages);
}

void reclaim(uint64_t pages)
{
	char settings[64];

	snprintf(settings, sizeof(settings), "deficit=0 lotsfree=%" PRIu64,
		 counter("free_bytes") / PAGE_BYTES + pages);
	rig_tune(scene.rig, settings);
	settle();
}

void area_store(struct area *area)
{
	uint64_t frames = scene.rig->options.frames;
	struct area *rival = area_new(area->task, 2 * frames, false);

	area_sweep(area, 0, area->pages, true);
	area_advise(area, 0, area->pages, PAGER_ADVICE_DONTNEED);
	area_sweep(rival, 0, rival->pages, false);
	rig_start_request(area->task, PAGER__VM_REQUEST__KIND__UNMAP, rival->mapping, 0, 0, 0);
	ck_assert_int_eq(rig_await_kernel(area->task), 0);
	sim_unmap(area->task->sim, rival->mapping);
	ck_assert_uint_eq(area_resident(area), 0);
	scene.reads[0] = scene.writes[0] = '\0';
}
