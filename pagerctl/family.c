/* SPDX-License-Identifier: MIT */
#include "pagerctl/family.h"

#include "common/alloc.h"
#include "common/base.h"
#include "common/figures.h"

#include <dirent.h>
#include <linux/kcmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#define NEW_GENERATIONS_MAX 64
#define CENSUS_LASTS_NS (100 * NS_PER_MS)

void family_init(struct family *family, pid_t founder)
{
	family->processes = xcalloc(1, sizeof(*family->processes));
	family->processes[0] = (struct process){ .pid = founder, .is_member = true };
	family->count = 1;
	family->counted_ns = 0;
}

void family_free(struct family *family)
{
	free(family->processes);
}

static void read_file_of(struct figures *file, pid_t pid, const char *name)
{
	char folder[32];

	snprintf(folder, sizeof(folder), "/proc/%d", pid);
	figures_read(file, folder, name);
}

static int compare_ids(const void *one, const void *other)
{
	return ((const struct process *)one)->pid - ((const struct process *)other)->pid;
}

/* A new process is a member if its nearest known ancestor is. */
static struct process identify(const struct family *family, pid_t pid, unsigned generations)
{
	struct process process = { .pid = pid };
	const struct process *known =
		bsearch(&process, family->processes, family->count, sizeof(*known), compare_ids);
	struct figures status;

	if (known)
		return *known;
	read_file_of(&status, pid, "status");
	process.parent = (pid_t)figure(&status, "PPid:", 0);
	process.is_member = process.parent && generations &&
			    identify(family, process.parent, generations - 1).is_member;
	return process;
}

/* Between vfork and exec, its memory is its parent's, and must not count twice. */
static bool borrows_memory(const struct process *process)
{
	return process->parent && !syscall(SYS_kcmp, process->pid, process->parent, KCMP_VM, 0, 0);
}

static void take_census(struct family *family)
{
	DIR *folder = opendir("/proc");
	struct family found = { .counted_ns = monotonic_ns() };
	size_t capacity = 0;

	if (!folder)
		return;
	for (const struct dirent *entry; (entry = readdir(folder));) {
		pid_t pid = (pid_t)strtol(entry->d_name, NULL, 10);

		if (pid <= 0)
			continue;
		found.processes =
			xgrow(found.processes, found.count, &capacity, sizeof(*found.processes));
		found.processes[found.count++] = identify(family, pid, NEW_GENERATIONS_MAX);
	}
	closedir(folder);
	if (!found.processes)
		return;
	qsort(found.processes, found.count, sizeof(*found.processes), compare_ids);
	family_free(family);
	*family = found;
}

void family_visit(struct family *family,
		  void (*visit)(void *context, pid_t pid, const struct figures *status),
		  void *context)
{
	struct figures status;

	take_census(family);
	for (size_t i = 0; i < family->count; i++) {
		if (!family->processes[i].is_member || borrows_memory(&family->processes[i]))
			continue;
		read_file_of(&status, family->processes[i].pid, "status");
		visit(context, family->processes[i].pid, &status);
	}
}

static void add_memory(void *context, pid_t pid, const struct figures *status)
{
	struct family_memory *memory = context;

	(void)pid;
	memory->own += figure(status, "RssAnon:", 0) + figure(status, "VmPTE:", 0);
	memory->shared = max_u64(memory->shared, figure(status, "RssShmem:", 0));
	memory->mapped = max_u64(memory->mapped, figure(status, "RssFile:", 0));
}

struct family_memory family_measure(struct family *family)
{
	struct family_memory memory = { 0 };

	family_visit(family, add_memory, &memory);
	return memory;
}

/* The founder is the one member whose parent is not noted. */
static bool is_of_command(const struct process *process, pid_t supervisor)
{
	return process->is_member && process->parent && process->pid != supervisor &&
	       process->parent != supervisor;
}

uint64_t family_bytes_read(struct family *family, pid_t supervisor)
{
	uint64_t total = 0;
	struct figures io;

	if (monotonic_ns() > family->counted_ns + CENSUS_LASTS_NS)
		take_census(family);
	for (size_t i = 0; i < family->count; i++) {
		if (!is_of_command(&family->processes[i], supervisor))
			continue;
		read_file_of(&io, family->processes[i].pid, "io");
		total += figure(&io, "read_bytes:", 0);
	}
	return total;
}
