/* SPDX-License-Identifier: MIT */
/* What this folder's files share. */
#ifndef KERNEL_SIM_VM_POOL_PRIVATE_H
#define KERNEL_SIM_VM_POOL_PRIVATE_H

#include "common/slabs.h"
#include "kernel-sim/vm/pool/pool.h"

#include <lz4.h>

/* LZ4 is quicker when it has room for the worst case. */
#define STRING_BYTES_MAX LZ4_COMPRESSBOUND(PAGE_BYTES)

struct pool {
	struct slabs slabs;
	struct list entries; /* the oldest first */
	struct list staged;  /* those that wait in a window to be compressed */
	uint64_t count, bytes;
	double target;	    /* pages of memory */
	double usual_bytes; /* of a compressed page */
	unsigned averaged;  /* over so many */
	uint64_t unsampled; /* pages until the next sample */
};

/* Returns the length, or a whole page's if it is not worth keeping. */
size_t compress_page(struct pool *pool, const uint8_t *data, uint8_t *to);

#endif
