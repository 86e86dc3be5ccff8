/* SPDX-License-Identifier: MIT */
/* What this folder's files share. */
#ifndef KERNEL_SIM_VM_POOL_PRIVATE_H
#define KERNEL_SIM_VM_POOL_PRIVATE_H

#include "common/slabs.h"
#include "kernel-sim/vm/pool/pool.h"

#include <lz4.h>
#include <stdatomic.h>

#define COMPRESSOR_JOBS 16u
#define NO_JOB UINT8_MAX

struct compression {
	size_t bytes; /* a whole page's if it is not worth keeping */
	char page[PAGE_BYTES];
	/* LZ4 is quicker when it has room for the worst case. */
	char string[LZ4_COMPRESSBOUND(PAGE_BYTES)];
};

/* The jobs lie between what each thread writes, to keep those in different cache lines. */
struct compressor {
	unsigned offers;
	struct compression jobs[COMPRESSOR_JOBS];
	_Atomic uint8_t states[COMPRESSOR_JOBS];
	unsigned cursor; /* the helper's */
};

struct entry {
	struct list link;
	struct chunk *chunk;
	/* While it is staged: its slot in the task's window, and the length that is expected. */
	struct slab_ref string;
	uint16_t page; /* in the chunk */
	bool is_staged;
	uint8_t job; /* the compressor's */
};

struct pool {
	struct slabs slabs;
	struct list entries; /* the oldest first */
	struct list staged;  /* those that wait in a window to be compressed */
	struct list offered; /* the same, and the compressor has a copy */
	uint64_t helped_until;
	uint64_t count, bytes;
	double target;	    /* pages of memory */
	double usual_bytes; /* of a compressed page */
	unsigned averaged;  /* over so many */
	uint64_t unsampled; /* pages until the next sample */
	struct compressor compressor;
};

/* pool.c */
void note_compression(struct pool *pool, const struct compression *work);
const uint8_t *entry_staged_data(const struct entry *entry);
/* Ends its staging. */
void entry_store(struct entry *entry, const struct compression *work);

/* compressor.c */
void compress_now(struct compression *work, const uint8_t *page);
/* False: it has no room. A job lasts until it is withdrawn. */
bool compressor_offer(struct compressor *compressor, const uint8_t *page, uint8_t *job);
/* NULL until it is done. It lasts until the next offer. */
const struct compression *compressor_result(const struct compressor *compressor, unsigned job);
void compressor_withdraw(struct compressor *compressor, unsigned job);

#endif
