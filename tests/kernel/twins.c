/* SPDX-License-Identifier: MIT */
/* V10: pages that a fork has left shared, held against what the simulated tasks really take. */
#include "tests/kernel/scene.h"

#include "common/alloc.h"

#include <stdlib.h>
#include <string.h>

#define FRAMES (16 * CHUNK_PAGES)
#define SEEDS 12

static uint64_t twins, peak;

static uint64_t pages_in_use(void)
{
	uint64_t pages = counter("compressed_bytes") / PAGE_BYTES;

	list_for_each(task, &scene.rig->tasks, struct rig_task, link)
		pages += task->sim->resident;
	return pages - twins;
}

static struct area *begin(struct rig_options options, uint64_t pages)
{
	options.cluster = CLUSTER_AUTO;
	options.policy = "clock";
	options.frames = options.frames ? options.frames : FRAMES;
	scene_open(options);
	rig_tune(scene.rig, "swapping=0");
	twins = peak = 0;

	struct area *area = area_new(NULL, pages, false);

	area_sweep(area, 0, pages, true);
	settle();
	return area;
}

/* Returns the task that is to be the child. */
static struct rig_task *prepare_fork(struct area *parent)
{
	struct rig_task *task = rig_task_new(scene.rig, true);
	Pager__VmSnapshot request = PAGER__VM_SNAPSHOT__INIT;

	rig_start_create(task, "", parent->pages);
	ck_assert_int_eq(rig_await_pager(&task->pager), 0);
	request.mapping = parent->mapping;
	request.target = &task->pager.handle;
	request.for_fork = true;
	parent->task->sim->has_reply = false;
	vm_snapshot(parent->task->sim->task, 1, &request);
	rig_poke(scene.rig);
	ck_assert_int_eq(rig_await_kernel(parent->task), 0);
	return task;
}

static void thaw(struct area *parent)
{
	rig_start_request(parent->task, PAGER__VM_REQUEST__KIND__THAW, parent->mapping, 0, 0, 0);
	ck_assert_int_eq(rig_await_kernel(parent->task), 0);
}

static struct area *adopt(const struct area *parent, struct rig_task *task)
{
	struct area *child = &scene.areas[scene.area_count++];
	Pager__VmMap map = PAGER__VM_MAP__INIT;

	map.pages = parent->pages;
	map.mapping = parent->mapping;
	map.temporary = true;
	map.inherits = &task->pager.handle;
	*child = (struct area){ task, map.mapping, map.pages,
				xcalloc(map.pages, sizeof(*child->versions)),
				rig_start_map(task, &map) };
	memcpy(child->versions, parent->versions, map.pages * sizeof(*child->versions));
	ck_assert_int_eq(rig_await_kernel(task), 0);
	return child;
}

static struct area *fork_area(struct area *parent)
{
	struct rig_task *task = prepare_fork(parent);

	sim_fork(parent->task->sim, task->sim, &twins);
	thaw(parent);
	return adopt(parent, task);
}

static void end(struct area *area)
{
	rig_task_free(area->task);
	area->task = NULL;
}

/* As fast as it can: no time passes unless the thread must wait. */
static void sweep(struct area *area, uint64_t first, uint64_t count, bool write)
{
	uint64_t limit = scene.rig->now + 60 * NS_PER_S;

	for (uint64_t page = first; page < first + count; page++)
		while (!area_try(area, page, write)) {
			ck_assert(rig_step(scene.rig, limit));
			peak = max_u64(peak, pages_in_use());
		}
	peak = max_u64(peak, pages_in_use());
}

static void expect_exact_count(void)
{
	rig_wait(scene.rig, NS_PER_S);
	ck_assert_pstr_eq(vm_check(scene.rig->vm), NULL);
	ck_assert_uint_eq(counter("resident_bytes") / PAGE_BYTES, pages_in_use());
}

START_TEST(readers_share_one_copy)
{
	struct area *parent = begin((struct rig_options){ 0 }, FRAMES / 2);

	for (int i = 0; i < 5; i++)
		sweep(fork_area(parent), 0, parent->pages, false);
	expect_exact_count();
	ck_assert_uint_eq(counter("pages_evicted"), 0);
	ck_assert_uint_eq(pages_in_use(), parent->pages);
}
END_TEST

/* In the second round the first fork has room for every copy, and so protects nothing. */
START_TEST(stores_wait_until_there_is_room_for_their_copies)
{
	struct area *parent = begin((struct rig_options){ 0 }, _i ? FRAMES / 4 : FRAMES * 5 / 8);

	for (int i = 0; i < 5; i++)
		fork_area(parent);
	for (unsigned i = 0; i < scene.area_count; i++)
		sweep(&scene.areas[i], 0, parent->pages, true);
	for (unsigned i = 0; i < scene.area_count; i++)
		sweep(&scene.areas[i], 0, parent->pages, false);
	ck_assert_uint_le(peak, FRAMES);
	expect_exact_count();
}
END_TEST

START_TEST(with_ample_memory_stores_do_not_fault_and_are_counted_later)
{
	struct area *parent = begin((struct rig_options){ 0 }, FRAMES / 4);
	struct area *child = fork_area(parent);

	for (uint64_t page = 0; page < child->pages; page += 3)
		ck_assert(area_try(page % 2 ? child : parent, page, true));
	expect_exact_count();
	ck_assert_uint_eq(pages_in_use(), parent->pages + div_round_up(parent->pages, 3));
}
END_TEST

START_TEST(a_page_that_was_copied_between_two_forks_is_two_pages)
{
	struct area *parent = begin((struct rig_options){ 0 }, FRAMES / 8);
	struct area *first = fork_area(parent);

	fork_area(first);
	sweep(parent, 0, parent->pages, true);
	fork_area(parent);
	expect_exact_count();
	ck_assert_uint_eq(pages_in_use(), 2 * parent->pages);
}
END_TEST

START_TEST(a_parent_does_not_store_before_its_child_is_counted)
{
	struct area *parent = begin((struct rig_options){ 0 }, FRAMES * 5 / 8);
	struct rig_task *task = prepare_fork(parent);

	sim_fork(parent->task->sim, task->sim, &twins);
	thaw(parent);
	ck_assert(!area_try(parent, 0, true));
	settle();
	ck_assert(!area_try(parent, 0, true));
	adopt(parent, task);
	sweep(parent, 0, parent->pages, true);
	ck_assert_uint_le(peak, FRAMES);
}
END_TEST

START_TEST(a_parent_goes_on_if_the_fork_has_failed)
{
	struct area *parent = begin((struct rig_options){ 0 }, FRAMES * 5 / 8);
	uint64_t began = scene.rig->now;

	prepare_fork(parent);
	thaw(parent);
	sweep(parent, 0, parent->pages, true);
	ck_assert_uint_lt(scene.rig->now - began, NS_PER_S);
	expect_exact_count();
}
END_TEST

START_TEST(a_child_is_reported_as_sharing_from_before_the_fork_unless_it_never_comes)
{
	struct area *parent = begin((struct rig_options){ 0 }, FRAMES / 2);
	struct rig_task *task = prepare_fork(parent);
	uint64_t bytes = parent->pages * PAGE_BYTES;

	ck_assert_uint_eq(counter("twin_bytes"), bytes);
	sim_fork(parent->task->sim, task->sim, &twins);
	thaw(parent);
	ck_assert_uint_eq(counter("twin_bytes"), bytes);
	adopt(parent, task);
	ck_assert_uint_eq(counter("twin_bytes"), bytes);

	prepare_fork(parent);
	thaw(parent);
	rig_wait(scene.rig, 2 * NS_PER_S);
	ck_assert_uint_eq(counter("twin_bytes"), bytes);
}
END_TEST

static void press(uint64_t pages)
{
	struct area *rival = area_new(NULL, pages, false);

	sweep(rival, 0, pages, true);
	settle();
}

START_TEST(twins_stay_while_they_take_half_of_memory_at_most)
{
	struct area *parent = begin((struct rig_options){ 0 }, FRAMES / 2);

	fork_area(parent);
	press(3 * FRAMES);
	ck_assert_uint_eq(twins, parent->pages);
	ck_assert_uint_le(peak, FRAMES);
}
END_TEST

START_TEST(beyond_that_they_leave_every_task_together)
{
	struct area *parent = begin((struct rig_options){ .store_ns = NS_PER_MS }, FRAMES * 3 / 4);
	unsigned children = 1 + (unsigned)_i;

	for (unsigned i = 0; i < children; i++)
		fork_area(parent);
	rig_tune(scene.rig, "charge_windows=1");
	press(3 * FRAMES);
	ck_assert_uint_le(area_resident(parent), FRAMES / 2);
	ck_assert_uint_ge(area_resident(parent), FRAMES / 4);
	for (unsigned i = 1; i <= children; i++)
		ck_assert_uint_eq(area_resident(&scene.areas[i]), area_resident(parent));
	ck_assert_uint_le(peak, FRAMES);
}
END_TEST

START_TEST(they_give_way_to_what_is_wired)
{
	struct area *parent = begin((struct rig_options){ 0 }, FRAMES / 2);
	struct area *other = area_new(NULL, FRAMES * 7 / 16, false);

	fork_area(parent);
	rig_start_request(other->task, PAGER__VM_REQUEST__KIND__WIRE, other->mapping, 0,
			  other->pages, 0);
	ck_assert_int_eq(rig_await_kernel(other->task), 0);
	press(FRAMES);
	ck_assert_uint_le(twins, (FRAMES - other->pages) / 2);
	ck_assert_uint_eq(counter("faults_failed"), 0);
}
END_TEST

START_TEST(they_give_way_if_the_copies_in_their_frames_fill_the_rest)
{
	struct area *parent = begin((struct rig_options){ .frames = 4 * FRAMES }, FRAMES * 3 / 4);
	struct area *child = fork_area(parent);

	for (uint64_t page = 0; page < child->pages; page += 5)
		sweep(child, page, min_u64(2, child->pages - page), true);
	expect_exact_count();
	rig_tune(scene.rig, "memory=32M");
	press(FRAMES);
	ck_assert_uint_le(pages_in_use(), FRAMES);
	ck_assert_uint_eq(counter("faults_failed"), 0);
}
END_TEST

START_TEST(none_leaves_while_a_task_that_shares_it_is_forking)
{
	struct area *parent = begin((struct rig_options){ 0 }, FRAMES * 3 / 4);
	struct area *child = fork_area(parent);

	prepare_fork(parent);
	rig_tune(scene.rig, "memory=20M");
	settle();
	ck_assert_uint_eq(area_resident(child), child->pages);
	thaw(parent);
	rig_wait(scene.rig, NS_PER_S);
	ck_assert_uint_le(pages_in_use(), 10 * CHUNK_PAGES);
	ck_assert_uint_eq(counter("pageouts_compressed"), 0);
}
END_TEST

START_TEST(a_fork_makes_room_first_so_that_a_brief_child_writes_nothing)
{
	struct area *parent = begin((struct rig_options){ 0 }, 2 * FRAMES);
	struct area *child = fork_area(parent);
	uint64_t evicted = counter("pages_evicted");

	for (uint64_t page = child->pages - 64; page < child->pages; page += 8)
		sweep(child, page, 1, true);
	settle();
	ck_assert_uint_eq(counter("pages_evicted"), evicted);
	ck_assert_uint_le(peak, FRAMES);
}
END_TEST

/* Those of single pages come to a sixteenth of what they map, and the other needs to a tenth. */
START_TEST(a_fork_makes_room_for_the_childs_page_tables)
{
	struct area *parent = begin((struct rig_options){ .cluster_pages = 1 }, FRAMES);

	rig_tune(scene.rig, "lotsfree=64");
	area_sweep(parent, 0, FRAMES, false);
	ck_assert_uint_lt(counter("free_bytes"), FRAMES * PAGE_BYTES / 32);
	prepare_fork(parent);
	ck_assert_uint_gt(counter("free_bytes"), FRAMES * PAGE_BYTES / 7);
}
END_TEST

START_TEST(advice_and_freeing_do_not_copy_them)
{
	struct area *parent = begin((struct rig_options){ 0 }, FRAMES * 5 / 8);
	struct area *child = fork_area(parent), *other = fork_area(parent);

	area_advise(child, 0, child->pages, PAGER_ADVICE_DONTNEED);
	rig_start_request(other->task, PAGER__VM_REQUEST__KIND__FREE, other->mapping, 0,
			  other->pages, 0);
	ck_assert_int_eq(rig_await_kernel(other->task), 0);
	ck_assert_uint_eq(pages_in_use(), parent->pages);
}
END_TEST

START_TEST(a_wired_page_is_never_protected)
{
	struct area *parent = begin((struct rig_options){ 0 }, FRAMES * 5 / 8);

	rig_start_request(parent->task, PAGER__VM_REQUEST__KIND__WIRE, parent->mapping, 7, 1, 0);
	ck_assert_int_eq(rig_await_kernel(parent->task), 0);

	struct area *child = fork_area(parent);

	rig_start_request(child->task, PAGER__VM_REQUEST__KIND__WIRE, child->mapping, 9, 1, 0);
	ck_assert_int_eq(rig_await_kernel(child->task), 0);
	ck_assert(area_try(parent, 7, true) && area_try(child, 7, true) &&
		  area_try(child, 9, true));
	ck_assert(!area_try(parent, 9, true));
}
END_TEST

START_TEST(a_family_keeps_its_bytes_and_its_budget)
{
	struct rig_options options = { .seed = (uint64_t)_i,
				       .delay_ns = 20000,
				       .store_ns = 200000 };
	uint64_t pages = begin(options, FRAMES * (1 + (unsigned)_i % 4) / 4)->pages;

	for (int step = 0; step < 120; step++) {
		struct area *area = &scene.areas[rig_random(scene.rig, scene.area_count)];
		uint64_t choice = rig_random(scene.rig, 40), first = rig_random(scene.rig, pages);
		uint64_t count = rig_random(scene.rig, choice % 2 ? 20 : pages);

		count = min_u64(count, pages - first);
		if (!area->task)
			continue;
		if (choice < 5 && scene.area_count < ARRAY_SIZE(scene.areas))
			fork_area(area);
		else if (choice == 5 && area != scene.areas)
			end(area);
		else if (choice == 6)
			area_discard(area, first, count);
		else
			sweep(area, first, count, choice % 3);
	}
	/* V1: a frame that is leaving may be there twice. */
	ck_assert_uint_le(peak, FRAMES + CHUNK_PAGES);
	expect_exact_count();
}
END_TEST

int main(void)
{
	Suite *suite = suite_create("twins");
	TCase *tcase = scene_case(suite, "twins");

	tcase_add_test(tcase, readers_share_one_copy);
	tcase_add_loop_test(tcase, stores_wait_until_there_is_room_for_their_copies, 0, 2);
	tcase_add_test(tcase, with_ample_memory_stores_do_not_fault_and_are_counted_later);
	tcase_add_test(tcase, a_page_that_was_copied_between_two_forks_is_two_pages);
	tcase_add_test(tcase, a_parent_does_not_store_before_its_child_is_counted);
	tcase_add_test(tcase, a_parent_goes_on_if_the_fork_has_failed);
	tcase_add_test(tcase,
		       a_child_is_reported_as_sharing_from_before_the_fork_unless_it_never_comes);
	tcase_add_test(tcase, twins_stay_while_they_take_half_of_memory_at_most);
	tcase_add_loop_test(tcase, beyond_that_they_leave_every_task_together, 0, 3);
	tcase_add_test(tcase, they_give_way_to_what_is_wired);
	tcase_add_test(tcase, they_give_way_if_the_copies_in_their_frames_fill_the_rest);
	tcase_add_test(tcase, none_leaves_while_a_task_that_shares_it_is_forking);
	tcase_add_test(tcase, a_fork_makes_room_first_so_that_a_brief_child_writes_nothing);
	tcase_add_test(tcase, a_fork_makes_room_for_the_childs_page_tables);
	tcase_add_test(tcase, advice_and_freeing_do_not_copy_them);
	tcase_add_test(tcase, a_wired_page_is_never_protected);
	tcase_add_loop_test(tcase, a_family_keeps_its_bytes_and_its_budget, 0, SEEDS);
	return suite_run(suite);
}
