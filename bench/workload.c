/* SPDX-License-Identifier: MIT */
#include "bench/workload.h"

#include "common/log.h"
#include "common/size.h"

#include <errno.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define HUGE_BYTES ((size_t)2 << 20)

static const struct workload {
	const char *name, *summary;
	void (*run)(struct job *job);
} workloads[] = {
	{ "array", "fill with incompressible words, scan, make COUNT random updates", run_array },
	{ "sweep", "fill, then scan COUNT times", run_sweep },
	{ "mark", "mark and take back 2 MiB, COUNT times", run_mark },
	{ "loop", "read every page in order, COUNT times", run_loop },
	{ "hot-scan", "read a hot set COUNT times, scan the rest once, read the hot set",
	  run_hot_scan },
	{ "columns", "scan a matrix, then read COUNT of its columns", run_columns },
	{ "skewed", "touch COUNT pages, 80% of them in 20% of the memory, and so on", run_skewed },
	{ "scatter", "write COUNT runs of one to four pages at random places", run_scatter },
	{ "sharers", "four processes fill, read and update, then make COUNT random updates",
	  run_sharers },
	{ "semispace", "allocate COUNT MiB, and copy all that is live from half to half",
	  run_semispace },
	{ "regions", "allocate COUNT MiB, and evacuate the emptiest regions", run_regions },
	{ "lu", "LU decomposition with partial pivoting", run_lu },
	{ "sor", "COUNT sweeps of successive over-relaxation", run_sor },
};

struct setup {
	const char *backing;
	unsigned flags;
	bool random;
};

void phase_begin(struct job *job)
{
	job->phase_began_ns = monotonic_ns();
}

void phase_end(struct job *job, const char *phase, const char *figures)
{
	printf("%s seconds=%.6f %s\n", phase, (double)(monotonic_ns() - job->phase_began_ns) / 1e9,
	       figures);
	fflush(stdout);
	for (int c = 0; job->stepped && c != '\n' && c != EOF;)
		c = getchar();
	phase_begin(job);
}

void wrong_answer(const char *what)
{
	die("WRONG ANSWER: %s", what);
}

static _Noreturn void print_help(void)
{
	puts("Usage: bench-workload [OPTION...] WORKLOAD SIZE [COUNT]\n\n"
	     "  --backing KIND  pager (default), plain, or huge (plain, with huge pages)\n"
	     "  --file-cache    create the object with PAGER_FILE_CACHE\n"
	     "  --random        advise PAGER_ADVICE_RANDOM\n"
	     "  --shared        share the memory with child processes\n"
	     "  --hot SIZE      the hot set, or a collector's live data\n"
	     "  --row SIZE      a row of the matrix\n"
	     "  --seed N\n"
	     "  --step          wait for a line of input after each phase\n");
	for (size_t i = 0; i < ARRAY_SIZE(workloads); i++)
		printf("  %-9s %s\n", workloads[i].name, workloads[i].summary);
	exit(EXIT_SUCCESS);
}

static void read_options(struct job *job, struct setup *setup, int argc, char **argv)
{
	static const struct option known[] = {
		{ "backing", required_argument, NULL, 'b' },
		{ "hot", required_argument, NULL, 'H' },
		{ "row", required_argument, NULL, 'R' },
		{ "seed", required_argument, NULL, 'S' },
		{ "file-cache", no_argument, NULL, 'c' },
		{ "random", no_argument, NULL, 'r' },
		{ "shared", no_argument, NULL, 'm' },
		{ "step", no_argument, NULL, 's' },
		{ "version", no_argument, NULL, 'V' },
		{ "help", no_argument, NULL, 'h' },
		{ 0 },
	};

	for (int letter; (letter = getopt_long(argc, argv, "", known, NULL)) != -1;) {
		if (letter == 'b') {
			setup->backing = optarg;
		} else if (letter == 'H') {
			job->hot_bytes = size_option("--hot", optarg);
		} else if (letter == 'R') {
			job->row_bytes = size_option("--row", optarg);
		} else if (letter == 'S') {
			job->seed = count_option("--seed", optarg, 0, UINT64_MAX);
		} else if (letter == 'c') {
			setup->flags |= PAGER_FILE_CACHE;
		} else if (letter == 'm') {
			setup->flags |= PAGER_SHARED;
		} else if (letter == 'r') {
			setup->random = true;
		} else if (letter == 's') {
			job->stepped = true;
		} else if (letter == 'V') {
			puts("bench-workload " PACKAGE_VERSION);
			exit(EXIT_SUCCESS);
		} else if (letter == 'h') {
			print_help();
		} else {
			die_usage("bad option");
		}
	}
}

static pager_task *map_object(struct job *job, const struct setup *setup)
{
	pager_task *task;
	int error = pager_connect(NULL, &task);

	if (!error)
		error = pager_object_create(task, setup->flags & PAGER_SHARED ? "workload" : NULL,
					    job->bytes, setup->flags, &job->object);
	if (!error)
		job->base = pager_object_base(job->object);
	if (!error && setup->random)
		error = pager_advise(job->object, job->base, job->bytes, PAGER_ADVICE_RANDOM);
	if (error)
		die("%s", pager_strerror(error));
	return task;
}

static void map_anonymous(struct job *job, const struct setup *setup, int advice)
{
	void *area = mmap(NULL, job->bytes + HUGE_BYTES, PROT_READ | PROT_WRITE,
			  (setup->flags & PAGER_SHARED ? MAP_SHARED : MAP_PRIVATE) | MAP_ANONYMOUS,
			  -1, 0);

	if (area == MAP_FAILED)
		die("cannot map the memory: %s", strerror(errno));
	job->base = (void *)round_up((uintptr_t)area, HUGE_BYTES);
	madvise(job->base, job->bytes, advice);
}

static const struct workload *find_workload(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(workloads); i++)
		if (!strcmp(name, workloads[i].name))
			return &workloads[i];
	die_usage("'%s' is not a workload", name);
}

int main(int argc, char **argv)
{
	struct setup setup = { .backing = "pager" };
	struct job job = { .count = 1 };
	pager_task *task = NULL;

	read_options(&job, &setup, argc, argv);
	if (argc - optind < 2 || argc - optind > 3)
		die_usage("name a workload and a size");

	const struct workload *workload = find_workload(argv[optind]);

	job.bytes = round_down(size_option("SIZE", argv[optind + 1]), PAGER_PAGE_SIZE);
	if (argv[optind + 2])
		job.count = count_option("COUNT", argv[optind + 2], 1, UINT32_MAX);
	if (job.bytes < 16 * PAGER_PAGE_SIZE || job.hot_bytes > job.bytes)
		die_usage("SIZE must be at least 64K, and hold the hot set");
	if (!strcmp(setup.backing, "pager"))
		task = map_object(&job, &setup);
	else if (!strcmp(setup.backing, "plain"))
		map_anonymous(&job, &setup, MADV_NOHUGEPAGE);
	else if (!strcmp(setup.backing, "huge"))
		map_anonymous(&job, &setup, MADV_HUGEPAGE);
	else
		die_usage("'%s' is not a backing", setup.backing);
	phase_begin(&job);
	workload->run(&job);
	if (task && (setup.flags & PAGER_SHARED))
		pager_object_destroy(job.object);
	if (task)
		pager_disconnect(task);
	return EXIT_SUCCESS;
}
