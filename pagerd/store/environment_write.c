/* SPDX-License-Identifier: MIT */
/*
 * LMDB finds room for a value and makes it part of a transaction, but its bytes
 * go between the caller's buffer and the disk by O_DIRECT, with no copy and no
 * page cache. That relies on MDB_WRITEMAP, under which a reserved value is a
 * stretch of the file that LMDB does not touch, and never moves. Where that
 * does not hold, the bytes are copied to where LMDB says.
 */
#include "pagerd/store/environment_private.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

/* A value that is nearly full takes a full one's room, so that its hole suits any other. */
#define FULL_VALUE_BYTES (2 * MIB)
#define NEARLY_FULL_BYTES (FULL_VALUE_BYTES * 15 / 16)

static int write_body(const struct environment *environment, const struct store_value *value)
{
	off_t at = (off_t)value->location;

	for (size_t part = 0, done = 0; part < value->part_count;) {
		const struct iovec *next = &value->parts[part];
		ssize_t written =
			done ? pwrite(environment->fd, (const char *)next->iov_base + done,
				      next->iov_len - done, at)
			     : pwritev(environment->fd, next, (int)(value->part_count - part), at);

		if (written <= 0)
			return written ? errno : EIO;
		at += written;
		for (done += (size_t)written;
		     part < value->part_count && done >= value->parts[part].iov_len;)
			done -= value->parts[part++].iov_len;
	}
	return 0;
}

static int delete_keys(struct environment *environment, MDB_txn *txn,
		       const struct store_commit *commit)
{
	int code = 0;

	for (size_t i = 0; (!code || code == MDB_NOTFOUND) && i < commit->deletion_count; i++)
		code = mdb_del(txn, environment->dbi, KEY(KEY_VALUE | commit->deletions[i]), NULL);
	if (code && code != MDB_NOTFOUND)
		return code;
	code = 0;
	for (uint64_t piece = 0; !code && commit->checkpoint; piece++) {
		code = mdb_del(txn, environment->dbi, KEY(KEY_JOURNAL | piece), NULL);
		environment_shed_cache(environment, TOUCH_BYTES);
	}
	return code == MDB_NOTFOUND ? 0 : code;
}

static void copy_body(uint8_t *body, const struct store_value *value)
{
	for (size_t part = 0; part < value->part_count; part++)
		body = mempcpy(body, value->parts[part].iov_base, value->parts[part].iov_len);
}

static int reserve_values(struct environment *environment, MDB_txn *txn,
			  const struct store_commit *commit)
{
	size_t end = room_for_values(environment), farthest = room_frontier(environment);

	for (size_t i = 0; i < commit->value_count; i++) {
		struct store_value *value = commit->values[i];
		size_t bytes = value->bytes >= NEARLY_FULL_BYTES
				       ? max_u64(value->bytes, FULL_VALUE_BYTES)
				       : value->bytes;
		MDB_val data = { environment->layout.padding + bytes, NULL };
		int code = mdb_put(txn, environment->dbi, KEY(KEY_VALUE | value->id), &data,
				   MDB_RESERVE);

		if (code)
			return code;
		value->location = environment_locate(environment, &data);
		farthest += STORE_BLOCK_BYTES + bytes;
		if ((value->location ? value->location + bytes : farthest) > end)
			return MDB_MAP_FULL;
		if (!value->location)
			copy_body(value_body(&data), value);
	}
	return 0;
}

struct journal_end {
	struct environment *environment;
	MDB_txn *txn;
	uint64_t pieces;
};

static int append_journal(struct journal_end *end, const void *bytes, size_t count)
{
	int code = 0;

	for (size_t at = 0; !code && at < count; at += STORE_PIECE_BYTES)
		code = mdb_put(
			end->txn, end->environment->dbi, KEY(KEY_JOURNAL | end->pieces++),
			&(MDB_val){ min_u64(STORE_PIECE_BYTES, count - at), (char *)bytes + at },
			0);
	return code;
}

/* Left in the cache, it would take as much memory as it was written in parts to save. */
static int append_checkpoint(void *context, const void *bytes, size_t count)
{
	struct journal_end *end = context;
	int code = append_journal(end, bytes, count);

	environment_shed_cache(end->environment, count);
	return code || !end->environment->map.detached ? code : ENOSPC;
}

/* The fault that detached the map was for want of a block, unless the page cannot be read. */
static int cause_of_detachment(const struct environment *environment)
{
	char byte;

	return pread(environment->map.fd, &byte, 1, (off_t)environment->map.fault_offset) < 0
		       ? errno
		       : ENOSPC;
}

/* Commits unless the code is a failure, and returns how it went. */
static int conclude(struct environment *environment, MDB_txn *txn, int code, bool *in_doubt)
{
	bool commits = !code && !environment->map.detached;

	if (commits)
		code = mdb_txn_commit(txn);
	else
		mdb_txn_abort(txn);
	if (environment->map.detached) {
		code = cause_of_detachment(environment);
		environment_close_lmdb(environment);
	} else if (commits && code && code != MDB_MAP_FULL) {
		*in_doubt = true;
		environment_close_lmdb(environment);
	}
	return code;
}

static int transact(struct environment *environment, struct store_commit *commit)
{
	MDB_txn *txn;
	int code = environment_begin(environment, 0, &txn);

	if (code)
		return code;

	struct journal_end end = { environment, txn, commit->checkpoint ? 0 : environment->pieces };

	code = delete_keys(environment, txn, commit);
	if (!code)
		code = reserve_values(environment, txn, commit);
	if (!code && commit->checkpoint)
		code = commit->checkpoint->spell(commit->checkpoint, append_checkpoint, &end);
	if (!code)
		code = append_journal(&end, commit->journal, commit->journal_bytes);
	for (size_t i = 0; !code && !environment->map.detached && i < commit->value_count; i++)
		if (commit->values[i]->location)
			code = write_body(environment, commit->values[i]);
	code = conclude(environment, txn, code, &commit->outcome.in_doubt);
	if (!code)
		environment->pieces = end.pieces;
	return code;
}

/* Freed pages can be used again only by the transaction after next. */
static void pass_a_transaction(struct environment *environment)
{
	MDB_txn *txn;

	if (environment_begin(environment, 0, &txn))
		return;

	int code = mdb_put(txn, environment->dbi, KEY(0), &(MDB_val){ 0, "" }, 0);

	if (!code)
		code = mdb_del(txn, environment->dbi, KEY(0), NULL);
	conclude(environment, txn, code, &(bool){ false });
}

static size_t value_bytes(const struct store_commit *commit)
{
	size_t bytes = 0;

	for (size_t i = 0; i < commit->value_count; i++)
		bytes += commit->values[i]->bytes;
	return bytes;
}

static int transact_with_room(struct environment *environment, struct store_commit *commit)
{
	int code = environment_open(environment, true);

	if (!code && commit->value_count && !environment->has_reserve)
		code = room_fill_reserve(environment);
	if (code)
		return code;
	while ((code = transact(environment, commit)) == MDB_MAP_FULL) {
		int refusal = room_grow(environment, value_bytes(commit));

		if (!refusal)
			continue;
		if (environment->env)
			pass_a_transaction(environment);
		code = environment->env ? transact(environment, commit) : refusal;
		return code == MDB_MAP_FULL ? refusal : code;
	}
	return code;
}

static bool may_find_blocks(struct environment *environment, int code)
{
	return (code == ENOSPC || code == EDQUOT) && !environment_open(environment, false);
}

/* LMDB may choose a hole while other free pages have blocks. Those, it can have. */
static int transact_on_any_disk(struct environment *environment, struct store_commit *commit)
{
	int code = transact_with_room(environment, commit);

	if (may_find_blocks(environment, code) && room_give_back(environment))
		code = transact_with_room(environment, commit);
	for (size_t spent = 0; !commit->value_count && may_find_blocks(environment, code) &&
			       room_spend_reserve(environment, &spent);)
		code = transact_with_room(environment, commit);
	return code;
}

static size_t bytes_through_cache(const struct environment *environment,
				  const struct store_commit *commit)
{
	bool direct = environment->direct && environment->layout.is_direct;

	return (direct ? 0 : value_bytes(commit)) + commit->journal_bytes +
	       commit->value_count * TOUCH_BYTES;
}

void environment_commit(struct environment *environment, struct store_commit *commit)
{
	uint64_t began = monotonic_ns();

	environment_enter(environment);

	int code = transact_on_any_disk(environment, commit);

	if (code)
		commit->outcome.error =
			environment_failure(environment, code, commit->outcome.reason);
	else if (!environment->pieces && !environment->shrinks_late)
		environment_replace_if_empty(environment);
	if (environment->env && !code)
		room_review(environment, commit);
	if (environment->env)
		environment_shed_cache(environment, bytes_through_cache(environment, commit));
	environment_leave(environment);
	commit->outcome.nanoseconds = monotonic_ns() - began;
}
