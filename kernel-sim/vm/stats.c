/* SPDX-License-Identifier: MIT */
/* What the VM reports: counters, tunables, and maps of its tasks. */
#include "kernel-sim/vm/backing/backing.h"
#include "kernel-sim/vm/jobs/jobs.h"
#include "kernel-sim/vm/reclaim/reclaim.h"

#include <stdio.h>

#define COUNTERS_MAX 80
#define CELLS_MAX 256u
#define MAPPINGS_LISTED 8u
#define CELLS_LISTED_MAX 65536u

static uint64_t latency_percentile(const struct counters *counters, unsigned percent)
{
	uint64_t total = 0, seen = 0;
	unsigned bucket = 0;

	for (unsigned i = 0; i < LATENCY_BUCKETS; i++)
		total += counters->latencies[i];
	while ((seen += counters->latencies[bucket]) * 100 < total * percent)
		bucket++;

	unsigned shift = bucket >> LATENCY_STEP_BITS ? (bucket >> LATENCY_STEP_BITS) - 1 : 0;

	return (uint64_t)(bucket - (shift << LATENCY_STEP_BITS)) << shift;
}

struct sheet {
	Pager__Stats stats;
	Pager__Counter counters[COUNTERS_MAX], *pointers[COUNTERS_MAX];
};

static void sheet_add(struct sheet *sheet, const char *name, uint64_t value)
{
	Pager__Counter *counter = &sheet->counters[sheet->stats.n_counters];

	pager__counter__init(counter);
	counter->name = (char *)name;
	counter->value = value;
	sheet->stats.counters = sheet->pointers;
	sheet->pointers[sheet->stats.n_counters++] = counter;
}

void vm_stats(struct vm *vm, vm_report *report, void *context)
{
	struct sheet sheet = { .stats = PAGER__STATS__INIT };
	char size_names[SMALL_CLUSTER_PAGES][32];
	uint64_t now = vm->ops->now(vm->host);
	bool is_scanning = vm->scanner_woke_at && now - vm->scanner_woke_at < NS_PER_S;
	unsigned mappings = 0;

#define ADD_COUNTER(name) sheet_add(&sheet, #name, vm->counters.name);
	VM_COUNTERS(ADD_COUNTER)
	list_for_each(object, &vm->objects, struct object, link)
		mappings += object->task != NULL;
	sheet_add(&sheet, "budget_bytes", vm->asked.frames * PAGE_BYTES);
	sheet_add(&sheet, "resident_bytes",
		  excess_u64(vm->resident + vm->pool_pages, vm->twins) * PAGE_BYTES);
	sheet_add(&sheet, "compressed_bytes", vm->pool_pages * PAGE_BYTES);
	sheet_add(&sheet, "free_bytes", budget_available(vm) * PAGE_BYTES);
	sheet_add(&sheet, "wired_bytes", vm->wired * PAGE_BYTES);
	sheet_add(&sheet, "pinned_bytes", vm->usage.pinned * PAGE_BYTES);
	sheet_add(&sheet, "arriving_bytes", vm->usage.arriving * PAGE_BYTES);
	sheet_add(&sheet, "twin_bytes",
		  (vm->twins + legacies_expected_pages(vm, now)) * PAGE_BYTES);
	sheet_add(&sheet, "window_bytes", vm->window_warm * PAGE_BYTES);
	sheet_add(&sheet, "tasks", vm->task_count);
	sheet_add(&sheet, "mappings", mappings);
	sheet_add(&sheet, "scan_rate", is_scanning ? vm->scan_rate : 0);
	sheet_add(&sheet, "fault_p50_ns", latency_percentile(&vm->counters, 50));
	sheet_add(&sheet, "fault_p99_ns", latency_percentile(&vm->counters, 99));
	for (unsigned i = 0; i < SMALL_CLUSTER_PAGES; i++) {
		snprintf(size_names[i], sizeof(size_names[i]), "pageout_size_%u", i + 1);
		sheet_add(&sheet, size_names[i], vm->counters.write_sizes[i]);
	}
	sheet_add(&sheet, "pageout_size_more", vm->counters.write_sizes[SMALL_CLUSTER_PAGES]);
	report(context, &MESSAGE(0, STATS, stats, &sheet.stats));
}

static void pick_counter(void *context, Pager__Message *message)
{
	Pager__Counter *wanted = context;

	for (size_t i = 0; i < message->stats->n_counters; i++) {
		if (!strcmp(message->stats->counters[i]->name, wanted->name)) {
			wanted->value = message->stats->counters[i]->value;
			return;
		}
	}
	abort();
}

uint64_t vm_counter(struct vm *vm, const char *name)
{
	Pager__Counter wanted = { .name = (char *)name };

	vm_stats(vm, pick_counter, &wanted);
	return wanted.value;
}

void vm_tune(struct vm *vm, const Pager__Tune *request, vm_report *report, void *context)
{
	struct sheet sheet = { .stats = PAGER__STATS__INIT };
	Pager__Status refusal = PAGER__STATUS__INIT;
	char why[TUNABLES_ERROR_MAX];
	uint64_t frames = vm->asked.frames;

	if (!tunables_apply(&vm->asked.tunables, &vm->asked.frames, request->settings,
			    request->n_settings, why)) {
		refusal.error = EINVAL;
		refusal.reason = why;
		report(context, &MESSAGE(0, STATUS, status, &refusal));
		return;
	}
	budget_fit(vm);
	/* The budget may be set many times a second, which must not keep the scanner waking. */
	if (request->n_settings > 1 || (request->n_settings && vm->asked.frames == frames))
		reclaim_reset(vm);
	budget_make_room(vm, 0);
	for (size_t i = 0; i < tunables_count(); i++)
		sheet_add(&sheet, tunable_name(i), tunable_value(&vm->asked.tunables, i));
	report(context, &MESSAGE(0, STATS, stats, &sheet.stats));
}

static void tally(uint64_t *cells, uint64_t cell_pages, const struct chunk *chunk,
		  struct pageset pages)
{
	for_each_run(first, count, &pages) {
		for (uint64_t page = chunk->first + first, end = page + count; page < end;) {
			uint64_t cell = page / cell_pages,
				 stop = min_u64(end, (cell + 1) * cell_pages);

			cells[cell] += stop - page;
			page = stop;
		}
	}
}

static Pager__MappingInfo *describe_mapping(const struct object *object, unsigned cells)
{
	Pager__MappingInfo *info = xcalloc(1, sizeof(*info) + 3 * cells * sizeof(uint64_t));
	uint64_t cell_pages = div_round_up(object->pages, cells);

	pager__mapping_info__init(info);
	info->object_id = object->capability.id;
	info->pages = object->pages;
	info->n_resident = info->n_stored = info->n_discardable = cells;
	info->resident = (uint64_t *)(info + 1);
	info->stored = info->resident + cells;
	info->discardable = info->stored + cells;
	for_each_chunk(chunk, object, 0, object->pages) {
		struct pageset inside = extent_pages(chunk_clip(chunk, EVERY_PAGE));

		tally(info->resident, cell_pages, chunk, chunk->resident);
		tally(info->stored, cell_pages, chunk,
		      pageset_without(chunk->backed, chunk->resident));
		tally(info->discardable, cell_pages, chunk, pageset_and(inside, marks_read(chunk)));
	}
	return info;
}

static Pager__TaskInfo *describe_task(struct task *task, unsigned cells, unsigned *cells_left)
{
	Pager__TaskInfo *info = xcalloc(1, sizeof(*info) + MAPPINGS_LISTED * sizeof(void *));
	const struct object *object;

	pager__task_info__init(info);
	info->pid = task->pid;
	info->command = task->command;
	info->state = task->stuck ? "stuck" : task->swapped ? "swapped" : "running";
	info->resident_pages = task->usage.resident + task->usage.spare;
	info->faults_hard = task->faults_hard;
	info->faults_soft = task->faults_soft;
	info->mappings = (Pager__MappingInfo **)(info + 1);
	for (uint64_t key = 0; info->n_mappings < MAPPINGS_LISTED && *cells_left >= cells &&
			       (object = radix_next(&task->mappings, &key));
	     key++, *cells_left -= cells)
		info->mappings[info->n_mappings++] = describe_mapping(object, cells);
	return info;
}

void vm_list_tasks(struct vm *vm, unsigned cells, vm_report *report, void *context)
{
	Pager__Tasks tasks = PAGER__TASKS__INIT;
	unsigned cells_left = CELLS_LISTED_MAX;

	cells = (unsigned)min_u64(max_u64(cells, 1), CELLS_MAX);
	tasks.tasks = xcalloc(vm->task_count, sizeof(*tasks.tasks));
	list_for_each(task, &vm->tasks, struct task, link)
		tasks.tasks[tasks.n_tasks++] = describe_task(task, cells, &cells_left);
	report(context, &MESSAGE(0, TASKS, tasks, &tasks));
	for (size_t i = 0; i < tasks.n_tasks; i++) {
		for (size_t j = 0; j < tasks.tasks[i]->n_mappings; j++)
			free(tasks.tasks[i]->mappings[j]);
		free(tasks.tasks[i]);
	}
	free(tasks.tasks);
}
