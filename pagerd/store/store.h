/* SPDX-License-Identifier: MIT */
/*
 * What a store does: in each of two spaces it keeps values, which never change,
 * and one journal, which grows until it is replaced. It knows nothing of pages
 * or objects. Completions come from the owner's loop, never from the call itself.
 */
#ifndef PAGERD_STORE_STORE_H
#define PAGERD_STORE_STORE_H

#include "common/list.h"

#include <sys/uio.h>

/* Buffers, offsets and lengths of values are multiples of this. */
#define STORE_BLOCK_BYTES ((size_t)4096)
/* A journal is kept in pieces of at most this. */
#define STORE_PIECE_BYTES ((size_t)256 << 10)
#define STORE_REASON_BYTES 256

enum space_kind {
	SPACE_TEMPORARY, /* a commit survives the end of the process */
	SPACE_DURABLE,	 /* and power loss */
	SPACES,
};

struct store_value {
	uint64_t id;
	const struct iovec *parts;
	size_t part_count, bytes;
	uint64_t location; /* set by the store, and given back with each read */
};

typedef int journal_writer(void *context, const void *bytes, size_t count);

/* The start of a new journal, which may be too large to have in memory. */
struct store_checkpoint {
	/* Writes all of it, or returns the writer's first failure. Any one thread may call it,
	 * again and again. */
	int (*spell)(struct store_checkpoint *checkpoint, journal_writer *write, void *context);
	uint64_t bytes; /* once it has been written */
};

/* All of it or nothing. A space takes one commit at a time. */
struct store_commit {
	enum space_kind space;
	struct store_checkpoint *checkpoint; /* NULL, or it replaces the journal */
	const void *journal;		     /* to be appended */
	size_t journal_bytes;
	struct store_value **values;
	size_t value_count;
	const uint64_t *deletions; /* of values that no read is using, if they exist */
	size_t deletion_count;
	/* These tell how much free room is worth keeping. */
	uint64_t live_bytes;
	bool ends_a_removal; /* its deletions are the last of an object's */
	void (*done)(struct store_commit *commit);

	struct store_outcome {
		int error;
		bool in_doubt;	     /* it failed, yet may have taken effect */
		bool deletions_left; /* it succeeded, but they have to be repeated */
		uint64_t nanoseconds;
		char reason[STORE_REASON_BYTES];
	} outcome;
};

struct store_read {
	enum space_kind space;
	uint64_t value, location;
	size_t offset, bytes;
	void *buffer;
	void (*done)(struct store_read *read);

	int error;	  /* -ENODATA: the store has lost the value */
	bool evicted;	  /* and that is why */
	struct list link; /* for the store's use */
};

struct store_loader {
	/* The journal in order, cut at any byte. */
	void (*journal)(void *context, const void *bytes, size_t count);
	void (*value)(void *context, uint64_t id, uint64_t location);
	void *context;
	/* Optional. Some of the journal is missing here. Without it, that fails the load. */
	void (*gap)(void *context);
};

/* Of its local files. */
struct store_size {
	uint64_t file_bytes;
	uint64_t disk_bytes; /* less, where they have holes */
};

struct store {
	/* Blocks. It is called once for each space, before anything else. */
	int (*load)(struct store *store, enum space_kind space, const struct store_loader *loader,
		    char reason[STORE_REASON_BYTES]);
	void (*commit)(struct store *store, struct store_commit *commit);
	void (*read)(struct store *store, struct store_read *read);
	struct store_size (*size)(struct store *store);
	/* Nothing may be in flight. */
	void (*close)(struct store *store);
	/*
	 * Only where a location is a position in a file: opens a space's file for direct
	 * reading. Returns a descriptor, or -1.
	 */
	int (*open_file)(struct store *store, enum space_kind space);
};

#endif
