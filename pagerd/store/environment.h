/* SPDX-License-Identifier: MIT */
/* One space in one LMDB file. The calls block. */
#ifndef PAGERD_STORE_ENVIRONMENT_H
#define PAGERD_STORE_ENVIRONMENT_H

#include "pagerd/store/file_map.h"
#include "pagerd/store/folder.h"
#include "pagerd/store/layout.h"

#include <lmdb.h>
#include <pthread.h>
#include <stdatomic.h>

struct environment {
	const struct folder *folder;
	enum space_kind space;
	struct value_layout layout;
	char path[PATH_MAX];
	bool has_small_cache;
	bool shrinks_late; /* after a removal, as after discards */

	pthread_mutex_t lock; /* of what follows */
	MDB_env *env;	      /* NULL until there is something to keep */
	MDB_dbi dbi;
	struct file_map map;
	size_t size, page_size;
	uint64_t pieces;		  /* of the journal */
	size_t dirty_bytes, cached_bytes; /* rough, and too high rather than too low */
	bool has_reserve;		  /* with all of its disk blocks */
	size_t stubborn_bytes;		  /* of free room that could not be given back */
	uint64_t live_bytes;
	uint64_t peak_live_bytes[2]; /* since the last tidying, and before it */

	/* While there are values, any thread may read them from here, at their locations. */
	int fd;
	bool direct;
	_Atomic uint64_t file_bytes, disk_bytes;
};

void environment_init(struct environment *environment, const struct folder *folder,
		      enum space_kind space, struct value_layout layout);
void environment_close(struct environment *environment);

/* A value that cannot be read at a position in the file has the location 0. */
int environment_load(struct environment *environment, const struct store_loader *loader,
		     char reason[STORE_REASON_BYTES]);

/* Reads by the value's key, through the map. */
int environment_read(struct environment *environment, const struct store_read *read);

/* Fills in the outcome, and leaves done to the caller. */
void environment_commit(struct environment *environment, struct store_commit *commit);

/* Forgets old peaks, and gives back the room kept for them. Returns whether to do so again. */
bool environment_tidy(struct environment *environment);

#endif
