/* SPDX-License-Identifier: MIT */
/* A checkpoint is spelled out as it is written, while the rest of the volume goes on changing. */
#include "common/figures.h"
#include "pagerd/blocks.h"
#include "tests/pagerd/rig.h"
#include "tests/support/suite.h"

#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>

#define PENDING 1

static struct rig rig;

static void note_error(void *context, int error, const char *reason)
{
	(void)reason;
	*(int *)context = error;
}

static uint64_t own_figure(const char *label)
{
	struct figures status;

	figures_read(&status, "/proc/self", "status");
	return figure(&status, label, 0);
}

static uint64_t forget_peak(void)
{
	FILE *file = fopen("/proc/self/clear_refs", "we");

	ck_assert(file && fputs("5", file) >= 0 && !fclose(file));
	return own_figure("VmRSS:");
}

/* Pages of one repeated word fill the index, and not the disk. */
START_TEST(a_large_one_takes_little_memory_and_is_read_back)
{
	enum {
		CHECKPOINTS = 4,
		REPEATED_STAMP = 1
	};
	uint8_t *data = blocks_alloc(CHUNK_BYTES);
	uint64_t pages = 0, greatest_rise = 0;

	rig = (struct rig){ .real = { .path = scratch_dir(), .has_small_buffers = true } };
	rig_open(&rig);
	for (size_t i = 0; i < CHUNK_PAGES; i++)
		stamp_page(data + i * PAGE_BYTES, REPEATED_STAMP);

	uint64_t item = rig_new_item(&rig, SPACE_TEMPORARY),
		 copy = rig_new_item(&rig, SPACE_TEMPORARY);

	for (; volume_stats(rig.volume).checkpoints < CHECKPOINTS; pages += CHUNK_PAGES + 1) {
		uint64_t before = forget_peak();

		volume_write(rig.volume, &(struct volume_run){ item, pages, CHUNK_PAGES, data }, 1,
			     VOLUME_UNHEEDED);
		rig_write(&rig, item, pages + CHUNK_PAGES, 1, pages);
		greatest_rise = max_u64(greatest_rise, excess_u64(own_figure("VmHWM:"), before));
		if (pages == 500 * (CHUNK_PAGES + 1))
			rig_copy(&rig, item, copy);
	}
	ck_assert_uint_gt(volume_stats(rig.volume).journal_bytes, 10 << 20);
	/* A sanitizer's allocator, which has no figures, keeps what is freed. */
	if (mallinfo2().uordblks)
		ck_assert_uint_lt(greatest_rise, 4 << 20);
	rig_reopen(&rig);
	ck_assert_uint_eq(volume_page_count(rig.volume, item), pages);
	ck_assert_uint_eq(volume_page_count(rig.volume, copy), 501 * (CHUNK_PAGES + 1));
	for (uint64_t page = 0; page < pages; page += CHUNK_PAGES + 1)
		ck_assert_uint_eq(rig_stamp_at(&rig, item, page + CHUNK_PAGES), noisy_stamp(page));
	rig_close(&rig);
	free(data);
}
END_TEST

/* Returns the commit, which the store then knows nothing of. */
static struct store_commit *stall_a_named_checkpoint(uint64_t named)
{
	static const char label[4096];
	struct store_commit **slot = &rig.memory->spaces[SPACE_DURABLE].commit, *commit;

	do {
		rig_drain(&rig);
		volume_label(rig.volume, named, label, sizeof(label), VOLUME_UNHEEDED);
		volume_flush(rig.volume);
	} while (!(*slot)->checkpoint);
	commit = *slot;
	*slot = NULL;
	return commit;
}

START_TEST(a_write_waits_for_room_that_only_a_checkpoint_holds)
{
	uint8_t *data = blocks_alloc(8 * PAGE_BYTES);
	int error = PENDING;

	rig = (struct rig){ .memory = memory_store_new(1), .config.limit_bytes = 16 * PAGE_BYTES };
	rig_open(&rig);
	for (size_t i = 0; i < 8; i++)
		stamp_page(data + i * PAGE_BYTES, noisy_stamp(200 + i));

	uint64_t named = rig_new_item(&rig, SPACE_DURABLE),
		 copy = rig_new_item(&rig, SPACE_TEMPORARY),
		 other = rig_new_item(&rig, SPACE_TEMPORARY);

	rig_write(&rig, named, 0, 8, 0);
	rig_copy(&rig, named, copy);
	ck_assert_int_eq(rig_write(&rig, named, 0, 8, 100), 0);

	struct store_commit *stalled = stall_a_named_checkpoint(named);

	volume_remove(rig.volume, copy, VOLUME_UNHEEDED);
	volume_write(rig.volume, &(struct volume_run){ other, 0, 8, data }, 1,
		     (struct volume_done){ note_error, &error });
	volume_flush(rig.volume);
	memory_store_drain(rig.memory);
	ck_assert_int_eq(error, PENDING);
	rig.memory->spaces[SPACE_DURABLE].commit = stalled;
	rig_drain(&rig);
	ck_assert_int_eq(error, 0);
	rig_reopen(&rig);
	ck_assert_uint_eq(rig_stamp_at(&rig, named, 3), noisy_stamp(103));
	ck_assert_uint_eq(rig_stamp_at(&rig, other, 3), noisy_stamp(203));
	ck_assert_uint_eq(volume_stats(rig.volume).live_bytes, 16 * PAGE_BYTES);
	rig_close(&rig);
	memory_store_free(rig.memory);
	free(data);
}
END_TEST

int main(void)
{
	Suite *suite = suite_create("checkpoint");
	TCase *tcase = suite_case(suite, "checkpoint", 120);

	tcase_add_test(tcase, a_large_one_takes_little_memory_and_is_read_back);
	tcase_add_test(tcase, a_write_waits_for_room_that_only_a_checkpoint_holds);
	return suite_run(suite);
}
