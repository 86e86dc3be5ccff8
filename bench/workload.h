/* SPDX-License-Identifier: MIT */
/* The programs that the benchmarks time. Each checks every value that it reads. */
#ifndef BENCH_WORKLOAD_H
#define BENCH_WORKLOAD_H

#include <pagerclient.h>
#include <stdbool.h>
#include <stdint.h>

struct job {
	void *base;
	size_t bytes;
	pager_object *object; /* NULL on ordinary memory */
	uint64_t count;	      /* of rounds or accesses, as the workload sees fit */
	uint64_t hot_bytes, row_bytes;
	uint64_t seed;
	bool stepped;
	uint64_t phase_began_ns;
};

void phase_begin(struct job *job);

/* Prints "PHASE seconds=S FIGURES"; then, if the job is stepped, waits for a line of input. */
void phase_end(struct job *job, const char *phase, const char *figures);

_Noreturn void wrong_answer(const char *what);

void run_array(struct job *job);
void run_sweep(struct job *job);
void run_mark(struct job *job);
void run_loop(struct job *job);
void run_hot_scan(struct job *job);
void run_columns(struct job *job);
void run_skewed(struct job *job);
void run_scatter(struct job *job);
void run_sharers(struct job *job);
void run_semispace(struct job *job);
void run_regions(struct job *job);
void run_lu(struct job *job);
void run_sor(struct job *job);

#endif
