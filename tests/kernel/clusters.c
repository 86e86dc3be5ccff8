/* SPDX-License-Identifier: MIT */
/* What goes out together. */
#include "tests/kernel/scene.h"

#include <errno.h>

/* Dirties the pages, puts them on the inactive list in this order, and fills most of memory. */
static struct area *line_up(enum cluster_mode mode, unsigned buffer, const unsigned *pages,
			    size_t count)
{
	scene_open((struct rig_options){ .frames = 256, .cluster = mode, .cluster_pages = buffer });

	struct area *area = area_new(NULL, 64, false);

	for (size_t i = 0; i < count; i++) {
		area_touch(area, pages[i], true);
		area_advise(area, pages[i], 1, PAGER_ADVICE_DONTNEED);
	}
	area_sweep(area_new(area->task, 150 - count, false), 0, 150 - count, false);
	return area;
}

/* The figures are from the paper on mClustering. Its three VM areas lie apart here. */
START_TEST(figure_1_three_clusters_go_in_one_write)
{
	static const unsigned pages[] = { 2, 6, 1, 8, 4, 3 };

	line_up(_i ? CLUSTER_MULTI : CLUSTER_BSD, 6, pages, ARRAY_SIZE(pages));
	reclaim(6);
	ck_assert_str_eq(scene.writes, _i ? "1+4,6+1,8+1 " : "1+4 6+1 8+1 ");
	ck_assert_uint_eq(counter("pageout_ops"), _i ? 1 : 3);
}
END_TEST

START_TEST(figure_2_a_cluster_is_never_split)
{
	static const unsigned pages[] = { 1, 4, 7, 2, 5, 8, 9 };
	struct area *area = line_up(_i ? CLUSTER_MULTI : CLUSTER_BSD, 6, pages, ARRAY_SIZE(pages));

	reclaim(7);
	ck_assert_str_eq(scene.writes, _i ? "1+2,4+2 7+3 " : "1+2 4+2 7+3 ");
	ck_assert_uint_eq(area_resident(area), 0);
	area_touch(area, 8, false);
	area_sweep(area, 7, 3, false);
	ck_assert_str_eq(scene.reads, "7+3 ");
	ck_assert_uint_eq(counter("pagein_ops"), 1);
}
END_TEST

START_TEST(the_search_goes_backward_then_forward)
{
	static const struct {
		unsigned victim;
		const char *write;
	} cases[] = { { 20, "13+16 " }, { 2, "0+16 " }, { 38, "24+16 " } };
	unsigned pages[40];

	for (unsigned i = 0; i < ARRAY_SIZE(pages); i++)
		pages[i] = (cases[_i].victim + i) % ARRAY_SIZE(pages);

	struct area *area = line_up(CLUSTER_BSD, 0, pages, ARRAY_SIZE(pages));

	reclaim(1);
	ck_assert_str_eq(scene.writes, cases[_i].write);
	ck_assert_uint_eq(area_resident(area), ARRAY_SIZE(pages) - 1);
}
END_TEST

static bool refuse_more_than_two_pages(const Pager__Message *message)
{
	Pager__Status status = PAGER__STATUS__INIT;

	if (message->body_case != PAGER__MESSAGE__BODY_DATA_WRITE ||
	    (message->data_write->n_clusters == 1 &&
	     message->data_write->clusters[0]->length <= 2 * PAGE_BYTES))
		return false;
	status.error = ENOSPC;
	rig_tell_kernel(scene.rig, &MESSAGE(message->id, STATUS, status, &status));
	return true;
}

START_TEST(without_room_it_falls_back_to_clusters_then_halves)
{
	static const unsigned pages[] = { 1, 6, 2, 3, 4, 7 };
	struct area *area = line_up(CLUSTER_MULTI, 6, pages, ARRAY_SIZE(pages));

	scene.intercept = refuse_more_than_two_pages;
	reclaim(6);
	ck_assert_str_eq(scene.writes, "1+4,6+2 1+4 6+2 1+2 3+2 ");
	area_sweep(area, 0, 8, false);
}
END_TEST

START_TEST(auto_packs_scattered_pages)
{
	unsigned pages[20];

	for (unsigned i = 0; i < ARRAY_SIZE(pages); i++)
		pages[i] = i * i % 61;
	scene_open((struct rig_options){ .frames = 256, .cluster = CLUSTER_AUTO });

	struct area *area = area_new(NULL, 64, false);

	area_advise(area, 0, 64, PAGER_ADVICE_RANDOM);
	for (size_t i = 0; i < ARRAY_SIZE(pages); i++)
		area_touch(area, pages[i], true);
	area_advise(area, 0, 64, PAGER_ADVICE_DONTNEED);
	area_sweep(area_new(area->task, 140, false), 0, 140, false);
	reclaim(ARRAY_SIZE(pages));
	ck_assert_uint_eq(counter("pageouts_write"), ARRAY_SIZE(pages));
	ck_assert_uint_eq(counter("pageout_ops"), 1);
}
END_TEST

START_TEST(auto_grows_to_huge_frames)
{
	scene_open((struct rig_options){ .frames = 4096, .cluster = CLUSTER_AUTO });

	struct area *area = area_new(NULL, 32 * CHUNK_PAGES, false);

	area_sweep(area, 0, area->pages, true);
	ck_assert_uint_ge(counter("huge_frames"), 20);
	ck_assert_uint_ge(counter("pageouts_write") / counter("pageout_ops"), 128);
}
END_TEST

START_TEST(clean_pages_are_not_written_again)
{
	scene_open((struct rig_options){ .frames = 128, .cluster = (enum cluster_mode)_i });

	struct area *area = area_new(NULL, 512, false);

	area_store(area);
	ck_assert_uint_eq(counter("pageouts_write"), 512);
	area_touch(area, 7, true);
	area_sweep(area, 0, 512, false);
	area_sweep(area, 0, 512, false);
	ck_assert_str_eq(scene.writes, "7+1 ");
}
END_TEST

int main(void)
{
	Suite *suite = suite_create("clusters");
	TCase *tcase = scene_case(suite, "clusters");

	tcase_add_loop_test(tcase, figure_1_three_clusters_go_in_one_write, 0, 2);
	tcase_add_loop_test(tcase, figure_2_a_cluster_is_never_split, 0, 2);
	tcase_add_loop_test(tcase, the_search_goes_backward_then_forward, 0, 3);
	tcase_add_test(tcase, without_room_it_falls_back_to_clusters_then_halves);
	tcase_add_test(tcase, auto_packs_scattered_pages);
	tcase_add_test(tcase, auto_grows_to_huge_frames);
	tcase_add_loop_test(tcase, clean_pages_are_not_written_again, 0, CLUSTER_AUTO + 1);
	return suite_run(suite);
}
