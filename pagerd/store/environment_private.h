/* SPDX-License-Identifier: MIT */
/* What an environment's own files share. A code is LMDB's kind: a positive errno, or its own. */
#ifndef PAGERD_STORE_ENVIRONMENT_PRIVATE_H
#define PAGERD_STORE_ENVIRONMENT_PRIVATE_H

#include "pagerd/store/environment.h"

#include <endian.h>

#define MIB ((size_t)1 << 20)
#define CACHED_BYTES_MAX (12 * MIB)
/* Entries lie far apart, so to touch one takes a page of the cache and a page table. */
#define TOUCH_BYTES (2 * STORE_BLOCK_BYTES)
/* LMDB trusts its own pages, so damage to them can crash it. */
#define CODE_CRASHED (-1)

/* A key is big-endian: one of these, or-ed with the piece's or value's number. */
#define KEY_JOURNAL ((uint64_t)'j' << 56)
#define KEY_VALUE ((uint64_t)'v' << 56)
#define KEY_NUMBER_MASK (UINT64_MAX >> 8)
#define KEY(number) (&(MDB_val){ sizeof(uint64_t), &(uint64_t){ htobe64(number) } })

/* A value is padding, and then a body of whole blocks. */
static inline uint8_t *value_body(const MDB_val *value)
{
	return (uint8_t *)value->mv_data + value->mv_size % STORE_BLOCK_BYTES;
}

/* environment.c */
/* Bracket each use: they lock, and guard the map. */
void environment_enter(struct environment *environment);
void environment_leave(struct environment *environment);
/* Unless it is open. */
int environment_open(struct environment *environment, bool create);
void environment_close_lmdb(struct environment *environment);
int environment_resize(struct environment *environment, size_t size);
void environment_replace_if_empty(struct environment *environment);
int environment_begin(struct environment *environment, unsigned flags, MDB_txn **txn);
/* Where in the file a value's body can be read and written directly, or 0. */
uint64_t environment_locate(const struct environment *environment, const MDB_val *value);
void environment_shed_cache(struct environment *environment, size_t touched_bytes);
/* Returns a negative errno value. */
int environment_failure(const struct environment *environment, int code, char *reason);

/* room.c */
/* LMDB has never used what lies past this. */
size_t room_frontier(const struct environment *environment);
/* How far into the file values may reach. */
size_t room_for_values(const struct environment *environment);
int room_grow(struct environment *environment, size_t needed);
/* After a commit: gives free room back to the file system, if there is too much. */
void room_review(struct environment *environment, const struct store_commit *commit);
/* Gives it back now. Returns whether there was any. */
bool room_give_back(struct environment *environment);
/* The reserve is blocks that a full disk can be given, so that deletions can be recorded. */
int room_fill_reserve(struct environment *environment);
/* Gives up more of it at each call, until it returns false. Start *spent at 0. */
bool room_spend_reserve(struct environment *environment, size_t *spent);

#endif
