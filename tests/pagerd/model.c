/* SPDX-License-Identifier: MIT */
#include "tests/pagerd/model.h"

#include "common/alloc.h"
#include "pagerd/blocks.h"

#include <check.h>
#include <inttypes.h>
#include <string.h>

#define ITEMS 5
#define DURABLE_ITEMS 2
#define PAGES 200
/* The pages straddle a boundary at every level of a page map. */
#define BASE ((UINT64_C(1) << 30) - PAGES / 2)
#define RUNS_MAX 12
#define RUN_PAGES_MAX 40

struct model {
	struct rig *rig;
	uint64_t seed, random, last_stamp;
	uint64_t items[ITEMS];
	uint64_t stamps[ITEMS][PAGES];
	uint64_t compacted_bytes;
};

struct expectation {
	uint64_t seed, count, stamps[PAGES];
	uint8_t *buffer;
};

static uint64_t below(struct model *model, uint64_t bound)
{
	return random_next(&model->random) % bound;
}

static void expect_success(void *buffer, int error, const char *reason)
{
	if (error)
		ck_abort_msg("%s", reason);
	free(buffer);
}

static struct volume_run pick_run(struct model *model, size_t which)
{
	uint64_t count = below(model, 2) ? 1 : 1 + below(model, RUN_PAGES_MAX);

	return (struct volume_run){ model->items[which], BASE + below(model, PAGES - count + 1),
				    count, NULL };
}

static void write_some(struct model *model, size_t which)
{
	struct volume_run runs[RUNS_MAX];
	size_t count = 1 + below(model, RUNS_MAX), pages = 0;
	bool compressible = !below(model, 3);

	for (size_t i = 0; i < count; pages += runs[i++].count)
		runs[i] = pick_run(model, which);

	uint8_t *buffer = blocks_alloc(pages * PAGE_BYTES), *next = buffer;

	for (size_t i = 0; i < count; i++) {
		runs[i].data = next;
		for (size_t page = 0; page < runs[i].count; page++, next += PAGE_BYTES) {
			uint64_t stamp =
				below(model, 20) ? (model->last_stamp += 3) | compressible : 0;

			model->stamps[which][runs[i].page - BASE + page] = stamp;
			stamp_page(next, stamp);
		}
	}
	volume_write(model->rig->volume, runs, count,
		     (struct volume_done){ expect_success, buffer });
}

static void on_read(void *context, const uint8_t *states)
{
	struct expectation *expected = context;

	for (size_t i = 0; i < expected->count; i++)
		if (!page_has_stamp(expected->buffer + i * PAGE_BYTES, states[i],
				    expected->stamps[i]))
			ck_abort_msg("seed %" PRIu64 ": a wrong page, in state %d", expected->seed,
				     states[i]);
	free(expected->buffer);
	free(expected);
}

static void read_run(struct model *model, size_t which, struct volume_run run)
{
	struct expectation *expected = xcalloc(1, sizeof(*expected));

	expected->seed = model->seed;
	expected->count = run.count;
	expected->buffer = blocks_alloc(run.count * PAGE_BYTES);
	memcpy(expected->stamps, &model->stamps[which][run.page - BASE],
	       run.count * sizeof(uint64_t));
	volume_read(model->rig->volume, run.item, run.page, run.count, expected->buffer, on_read,
		    expected);
}

static void read_all(struct model *model)
{
	for (size_t i = 0; i < ITEMS; i++)
		read_run(model, i, (struct volume_run){ model->items[i], BASE, PAGES, NULL });
}

static void renew(struct model *model, size_t which)
{
	struct volume *volume = model->rig->volume;
	struct volume_done done = { expect_success, NULL };

	if (model->items[which])
		volume_remove(volume, model->items[which], done);
	model->items[which] =
		volume_new_id(volume, which < DURABLE_ITEMS ? SPACE_DURABLE : SPACE_TEMPORARY);
	volume_label(volume, model->items[which], "item", 4, done);
	memset(model->stamps[which], 0, sizeof(model->stamps[which]));
}

static void restart(struct model *model)
{
	rig_drain(model->rig);

	struct volume_stats before = volume_stats(model->rig->volume);

	model->compacted_bytes += before.compacted_bytes;
	rig_reopen(model->rig);
	ck_assert_uint_eq(volume_stats(model->rig->volume).live_bytes, before.live_bytes);
	read_all(model);
}

static void take_step(struct model *model)
{
	size_t which = below(model, ITEMS),
	       target = DURABLE_ITEMS + below(model, ITEMS - DURABLE_ITEMS);
	struct volume_run run = pick_run(model, which);
	struct volume_done done = { expect_success, NULL };
	uint64_t dice = below(model, 200);

	if (dice < 60) {
		write_some(model, which);
	} else if (dice < 100) {
		read_run(model, which, run);
	} else if (dice < 115) {
		volume_discard(model->rig->volume, &run, 1, done);
		memset(&model->stamps[which][run.page - BASE], 0, run.count * sizeof(uint64_t));
	} else if (dice < 123) {
		volume_copy(model->rig->volume, run.item, model->items[target], done);
		memmove(model->stamps[target], model->stamps[which], sizeof(model->stamps[0]));
	} else if (dice < 125) {
		renew(model, which);
	} else if (dice < 126) {
		restart(model);
	} else {
		rig_step(model->rig);
		rig_step(model->rig);
	}
}

void model_run(struct rig *rig, uint64_t seed, unsigned steps)
{
	struct model *model = xcalloc(1, sizeof(*model));

	*model = (struct model){ .rig = rig, .seed = seed, .random = seed };
	/* Never reached, but low enough to keep compaction busy. */
	rig->config.limit_bytes = (ITEMS * PAGES + CHUNK_PAGES) * PAGE_BYTES;
	rig->config.compression = seed % 2 ? COMPRESSION_ON : COMPRESSION_OFF;
	rig->config.has_small_buffers = seed / 2 % 2;
	rig_open(rig);
	for (size_t i = 0; i < ITEMS; i++)
		renew(model, i);
	while (steps--)
		take_step(model);
	restart(model);
	ck_assert_uint_gt(model->compacted_bytes, 0);
	for (size_t i = 0; i < ITEMS; i++)
		ck_assert_int_eq(rig_remove(rig, model->items[i]), 0);

	struct volume_stats left = volume_stats(rig->volume);

	ck_assert_uint_eq(left.live_bytes + left.dead_bytes + left.extents, 0);
	rig_close(rig);
	free(model);
}
