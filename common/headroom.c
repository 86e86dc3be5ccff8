/* SPDX-License-Identifier: MIT */
#include "common/headroom.h"

#include "common/base.h"
#include "common/figures.h"

#include <dirent.h>
#include <limits.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define UNLIMITED (UINT64_C(1) << 60)
#define READ_AHEAD_KB_USUAL 128

/* What the two versions of cgroups call things. */
struct hierarchy {
	const char *membership, *mount;
	const char *limits[2], *usage;
	const char *reclaimable[3], *mapped, *shared, *dirty, *writeback;
	const char *refaults, *major_faults;
};

static const struct hierarchy version_1 = {
	.membership = ":memory:",
	.mount = "sys/fs/cgroup/memory",
	.limits = { "memory.limit_in_bytes" },
	.usage = "memory.usage_in_bytes",
	.reclaimable = { "total_active_file ", "total_inactive_file " },
	.mapped = "total_mapped_file ",
	.shared = "total_shmem ",
	.dirty = "total_dirty ",
	.writeback = "total_writeback ",
	.refaults = "total_workingset_refault_file ",
	.major_faults = "total_pgmajfault ",
};

static const struct hierarchy version_2 = {
	.membership = "0::",
	.mount = "sys/fs/cgroup",
	/* Without swap, a cgroup above memory.high all but stops. */
	.limits = { "memory.max", "memory.high" },
	.usage = "memory.current",
	.reclaimable = { "active_file ", "inactive_file ", "slab_reclaimable " },
	.mapped = "file_mapped ",
	.shared = "shmem ",
	.dirty = "file_dirty ",
	.writeback = "file_writeback ",
	.refaults = "workingset_refault_file ",
	.major_faults = "pgmajfault ",
};

/* Version 1's processor controller is mounted alone, or with its accounting. */
static const struct hierarchy processors_1[] = {
	{ .membership = ":cpu:", .mount = "sys/fs/cgroup/cpu" },
	{ .membership = ":cpu,cpuacct:", .mount = "sys/fs/cgroup/cpu,cpuacct" },
};

/* A walk from this process's cgroup up to the highest that it can see. */
struct ascent {
	char folder[PATH_MAX];
	size_t mount_length;
};

static const char *system_root(void)
{
	const char *root = secure_getenv("PAGERD_SYSTEM_ROOT");

	return root ? root : "";
}

static bool ascent_begin(struct ascent *ascent, const struct hierarchy *hierarchy)
{
	struct figures groups;

	figures_read(&groups, system_root(), "proc/self/cgroup");

	char *group = strstr(groups.text, hierarchy->membership);
	size_t length = (size_t)snprintf(ascent->folder, PATH_MAX, "%s/%s", system_root(),
					 hierarchy->mount);

	if (!group || length >= PATH_MAX)
		return false;
	ascent->mount_length = length;
	group += strlen(hierarchy->membership);
	group[strcspn(group, "\n")] = '\0';
	/* A container may be told the host's path, but see only its own part of the tree. */
	for (; group && *group && group[1]; group = strchr(group + 1, '/')) {
		snprintf(ascent->folder + length, PATH_MAX - length, "%s", group);
		if (!access(ascent->folder, F_OK))
			return true;
	}
	ascent->folder[length] = '\0';
	return true;
}

static bool ascent_step(struct ascent *ascent)
{
	char *last = strrchr(ascent->folder + ascent->mount_length, '/');

	if (last)
		*last = '\0';
	return last;
}

static uint64_t read_number(const char *folder, const char *name, uint64_t absent)
{
	struct figures file;

	figures_read(&file, folder, name);
	return min_u64(figure(&file, "", absent), UNLIMITED);
}

static uint64_t least_on_ascent(const struct hierarchy *hierarchy, const char *name)
{
	uint64_t least = UNLIMITED;
	struct ascent ascent;

	for (bool more = ascent_begin(&ascent, hierarchy); more; more = ascent_step(&ascent))
		least = min_u64(least, read_number(ascent.folder, name, UNLIMITED));
	return least;
}

static void read_cgroup(struct enclosure *group)
{
	const struct hierarchy *names = group->hierarchy;
	const char *folder = group->folder;
	struct figures stat;

	group->limit = UNLIMITED;
	group->used = group->mapped = group->dirty = 0;
	for (size_t i = 0; i < ARRAY_SIZE(names->limits) && names->limits[i]; i++)
		group->limit =
			min_u64(group->limit, read_number(folder, names->limits[i], UNLIMITED));
	if (group->limit == UNLIMITED)
		return;
	group->used = read_number(folder, names->usage, 0);
	figures_read(&stat, folder, "memory.stat");
	for (size_t i = 0; i < ARRAY_SIZE(names->reclaimable) && names->reclaimable[i]; i++)
		group->used = excess_u64(group->used, figure(&stat, names->reclaimable[i], 0));
	group->mapped =
		excess_u64(figure(&stat, names->mapped, 0), figure(&stat, names->shared, 0));
	group->refaults = figure(&stat, names->refaults, UINT64_MAX);
	group->major_faults = figure(&stat, names->major_faults, 0);
	group->dirty = figure(&stat, names->dirty, 0) + figure(&stat, names->writeback, 0);
}

/* MemAvailable already keeps some of the file cache back. */
static void read_machine(struct enclosure *machine)
{
	struct figures info;

	figures_read(&info, system_root(), "proc/meminfo");
	machine->limit = figure(&info, "MemTotal:", UNLIMITED);
	machine->used = excess_u64(machine->limit, figure(&info, "MemAvailable:", UNLIMITED));
}

void enclosure_refresh(struct enclosure *enclosure)
{
	(enclosure->hierarchy ? read_cgroup : read_machine)(enclosure);
}

static struct enclosure least_by(int64_t (*measure)(const struct enclosure *))
{
	static const struct hierarchy *const hierarchies[] = { &version_1, &version_2 };
	struct enclosure least = { 0 }, group = { 0 };
	struct ascent ascent;

	read_machine(&least);
	for (size_t i = 0; i < ARRAY_SIZE(hierarchies); i++) {
		group.hierarchy = hierarchies[i];
		for (bool more = ascent_begin(&ascent, group.hierarchy); more;
		     more = ascent_step(&ascent)) {
			memcpy(group.folder, ascent.folder, PATH_MAX);
			read_cgroup(&group);
			if (measure(&group) < measure(&least))
				least = group;
		}
	}
	return least;
}

static int64_t bytes_left(const struct enclosure *enclosure)
{
	return (int64_t)enclosure->limit - (int64_t)enclosure->used;
}

static int64_t bytes_allowed(const struct enclosure *enclosure)
{
	return (int64_t)enclosure->limit;
}

struct enclosure enclosure_fullest(void)
{
	return least_by(bytes_left);
}

struct enclosure enclosure_smallest(void)
{
	return least_by(bytes_allowed);
}

uint64_t memory_headroom(void)
{
	struct figures info;

	figures_read(&info, system_root(), "proc/meminfo");

	uint64_t memory = figure(&info, "MemAvailable:", UNLIMITED);
	uint64_t swap = figure(&info, "SwapFree:", UNLIMITED);

	memory = min_u64(memory, least_on_ascent(&version_1, "memory.limit_in_bytes"));
	memory = min_u64(memory, least_on_ascent(&version_2, "memory.max"));
	swap = min_u64(swap, least_on_ascent(&version_2, "memory.swap.max"));
	return min_u64(memory + swap, least_on_ascent(&version_1, "memory.memsw.limit_in_bytes"));
}

uint64_t read_ahead_bytes(void)
{
	char folder[PATH_MAX], name[NAME_MAX + sizeof("/read_ahead_kb")];
	uint64_t most_kb = READ_AHEAD_KB_USUAL;

	snprintf(folder, sizeof(folder), "%s/sys/class/bdi", system_root());

	DIR *devices = opendir(folder);

	for (const struct dirent *device; devices && (device = readdir(devices));) {
		snprintf(name, sizeof(name), "%s/read_ahead_kb", device->d_name);
		most_kb = max_u64(most_kb, read_number(folder, name, 0));
	}
	if (devices)
		closedir(devices);
	return most_kb << 10;
}

/* Version 2 has the quota and its period in one file. No quota is "max" there, and else -1. */
static double least_quota(const struct hierarchy *hierarchy, const char *name, double least)
{
	struct ascent ascent;
	struct figures file;

	for (bool more = ascent_begin(&ascent, hierarchy); more; more = ascent_step(&ascent)) {
		char *rest;

		figures_read(&file, ascent.folder, name);

		double quota = strtod(file.text, &rest), period = strtod(rest, NULL);

		if (period <= 0)
			period = (double)read_number(ascent.folder, "cpu.cfs_period_us", 0);
		if (quota > 0 && quota < least * period)
			least = quota / period;
	}
	return least;
}

double processor_headroom(void)
{
	cpu_set_t allowed;
	double least =
		sched_getaffinity(0, sizeof(allowed), &allowed) ? CPU_SETSIZE : CPU_COUNT(&allowed);

	for (size_t i = 0; i < ARRAY_SIZE(processors_1); i++)
		least = least_quota(&processors_1[i], "cpu.cfs_quota_us", least);
	return least_quota(&version_2, "cpu.max", least);
}
