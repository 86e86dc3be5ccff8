/* SPDX-License-Identifier: MIT */
/*
 * Pages that are offered to the helper for compressing. That thread may stop at any point for any
 * time, so it works on copies, and nothing ever waits for it.
 */
#include "kernel-sim/vm/pool/private.h"

#define USEFUL_BYTES (PAGE_BYTES * 3 / 4)

enum job_state {
	JOB_FREE,
	JOB_OFFERED,
	JOB_TAKEN,
	JOB_DONE,
	JOB_UNWANTED, /* taken, and then withdrawn */
};

static bool advance(struct compressor *compressor, unsigned job, uint8_t from, uint8_t to)
{
	return compressor->states[job] == from &&
	       atomic_compare_exchange_strong(&compressor->states[job], &from, to);
}

/* The task can change its window meanwhile, and LZ4 would then write what it cannot read. */
static void copy_in(struct compression *work, const uint8_t *page)
{
	memcpy(work->page, page, PAGE_BYTES);
}

static void compress(struct compression *work)
{
	int length =
		LZ4_compress_default(work->page, work->string, PAGE_BYTES, sizeof(work->string));

	work->bytes = length > 0 && (size_t)length <= USEFUL_BYTES ? (size_t)length : PAGE_BYTES;
}

void compress_now(struct compression *work, const uint8_t *page)
{
	copy_in(work, page);
	compress(work);
}

bool compressor_offer(struct compressor *compressor, const uint8_t *page, uint8_t *job)
{
	unsigned next = compressor->offers % COMPRESSOR_JOBS;

	if (compressor->states[next] != JOB_FREE)
		return false;
	copy_in(&compressor->jobs[next], page);
	compressor->states[next] = JOB_OFFERED;
	compressor->offers++;
	*job = (uint8_t)next;
	return true;
}

const struct compression *compressor_result(const struct compressor *compressor, unsigned job)
{
	return compressor->states[job] == JOB_DONE ? &compressor->jobs[job] : NULL;
}

void compressor_withdraw(struct compressor *compressor, unsigned job)
{
	if (!advance(compressor, job, JOB_OFFERED, JOB_FREE) &&
	    !advance(compressor, job, JOB_TAKEN, JOB_UNWANTED))
		compressor->states[job] = JOB_FREE;
}

bool compressor_work(struct compressor *compressor)
{
	for (unsigned i = 0; i < COMPRESSOR_JOBS; i++) {
		unsigned job = (compressor->cursor + i) % COMPRESSOR_JOBS;

		if (!advance(compressor, job, JOB_OFFERED, JOB_TAKEN))
			continue;
		compress(&compressor->jobs[job]);
		if (!advance(compressor, job, JOB_TAKEN, JOB_DONE))
			compressor->states[job] = JOB_FREE;
		compressor->cursor = job + 1;
		return true;
	}
	return false;
}
