/* SPDX-License-Identifier: MIT */
/* The program's changes to its own mappings, as the VM core sees them. */
#include "tests/kernel/scene.h"

/* Returns the address of a page that the agent has been told to take. */
static uint64_t page_in_transit(struct area *area)
{
	const struct sim_task *sim = area->task->sim;

	area_sweep(area, 0, area->pages / 2, true);
	settle();
	area->task->stalled_until = VM_NEVER;
	reclaim(8);
	ck_assert_uint_lt(sim->next_order, sim->order_count);
	return sim_address(area->mapping, sim->orders[sim->next_order].page);
}

START_TEST(the_agent_gets_no_zeros_where_moved_pages_are_due)
{
	scene_open((struct rig_options){ .frames = 128 });

	struct area *area = area_new(NULL, 200, false);
	struct sim_task *sim = area->task->sim;
	uint64_t to = page_in_transit(area), from = sim_address(area->mapping, area->pages - 1);

	if (_i)
		vm_mappings_changed(sim->task, (struct change){ from, from + PAGE_BYTES, to,
								.kind = CHANGE_MOVE });
	vm_fault(sim->task, to, 0, FAULT_BY_AGENT);
	ck_assert_int_eq(sim->killed, _i);
}
END_TEST

int main(void)
{
	Suite *suite = suite_create("changes");

	tcase_add_loop_test(scene_case(suite, "moves"),
			    the_agent_gets_no_zeros_where_moved_pages_are_due, 0, 2);
	return suite_run(suite);
}
