/* SPDX-License-Identifier: MIT */
/* A program with megabytes of relocated data, as those that use LLVM have. */
#include "tests/preload/habit.h"
#include "tests/preload/inline_call.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#define ENTRIES (4 * MIB / sizeof(char *))
#define PAGE_ENTRIES (PAGE / sizeof(char *))
#define CHOSEN (ENTRIES / 2)

static char target[2];
__extension__ static char *const table[ENTRIES]
	__attribute__((aligned(PAGE))) = { [0 ... ENTRIES - 1] = target };
/* So that the compiler does not know what it holds. */
static char *volatile *volatile entries = (char **)table;

static _Atomic bool is_over;

static bool has_entries(size_t from, size_t to)
{
	while (from < to && entries[from] == target)
		from++;
	return from == to;
}

static bool is_anonymous(size_t entry)
{
	return strtoul(mapping_field((uintptr_t)&entries[entry], "Anonymous:"), NULL, 10) > 0;
}

static void grow_by_mapping(void)
{
	press();
	map(4 * MIB);
}

static void grow_by_malloc(void)
{
	static void *volatile block;

	block = malloc(8 * MIB);
	free(block);
	press();
	block = malloc(MIB);
	free(block);
}

static void change_chosen(void)
{
	entries[CHOSEN] = target + 1;
}

static void check_change(void)
{
	require(entries[CHOSEN] == target + 1 && has_entries(0, CHOSEN) &&
		has_entries(CHOSEN + 1, ENTRIES));
}

static void open_chosen(void)
{
	require(!mprotect((void *)&entries[CHOSEN], PAGE, PROT_READ | PROT_WRITE));
}

static void *keep_reading(void *unused)
{
	while (!is_over)
		require(has_entries(0, ENTRIES));
	return unused;
}

static void spills_among_readers(void)
{
	pthread_t reader = start_thread(keep_reading);

	require(is_anonymous(CHOSEN));
	grow_by_mapping();
	is_over = true;
	require(!pthread_join(reader, NULL) && !is_anonymous(CHOSEN) && has_entries(0, ENTRIES));
}

static void changes_it_later(void)
{
	grow_by_malloc();
	require(!is_anonymous(CHOSEN));

	pid_t child = fork();

	if (!child) {
		open_chosen();
		change_chosen();
		check_change();
		_exit(0);
	}
	await_success(child);
	require(has_entries(0, ENTRIES));
}

static void changes_it_first(void)
{
	open_chosen();
	grow_by_mapping();
	change_chosen();
	check_change();
	require(!is_anonymous(CHOSEN - PAGE_ENTRIES) && !is_anonymous(CHOSEN + PAGE_ENTRIES));
}

static void changes_it_without_libc(void)
{
	require(!inline_call(SYS_mprotect, (long)&entries[CHOSEN], PAGE, PROT_READ | PROT_WRITE));
	grow_by_mapping();
	change_chosen();
	check_change();
}

static void locks_it(void)
{
	require(!mlock((void *)&entries[CHOSEN], PAGE));
	grow_by_mapping();
	require(is_anonymous(CHOSEN) && !is_anonymous(CHOSEN + PAGE_ENTRIES));
}

static void keeps_it(void)
{
	grow_by_mapping();
	require(is_anonymous(CHOSEN) && has_entries(0, ENTRIES));
}

static void limits_its_files(void)
{
	require(!setrlimit(RLIMIT_FSIZE, &(struct rlimit){ MIB, RLIM_INFINITY }));
	keeps_it();
}

static const struct sock_fprog *fatal_truncation(void)
{
	static struct sock_filter steps[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_ftruncate, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};
	static const struct sock_fprog filter = { ARRAY_SIZE(steps), steps };

	require(!prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
	return &filter;
}

static void filters_by_prctl(void)
{
	require(!prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, fatal_truncation()));
	keeps_it();
}

static void filters_by_seccomp(void)
{
	require(!syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, fatal_truncation()));
	keeps_it();
}

const struct habit habits[] = {
	{ "spills-among-readers", spills_among_readers, true },
	{ "changes-it-later", changes_it_later, true },
	{ "changes-it-first", changes_it_first, true },
	{ "changes-it-without-libc", changes_it_without_libc, true },
	{ "locks-it", locks_it, true },
	{ "keeps-it", keeps_it, true },
	{ "limits-its-files", limits_its_files, true },
	{ "filters-by-prctl", filters_by_prctl, true },
	{ "filters-by-seccomp", filters_by_seccomp, true },
	{ NULL, NULL, false },
};
