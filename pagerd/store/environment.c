/* SPDX-License-Identifier: MIT */
/*
 * LMDB finds room for a value and makes it part of a transaction, but its bytes
 * go between the caller's buffer and the disk by O_DIRECT, with no copy and no
 * page cache. That relies on MDB_WRITEMAP, under which a reserved value is a
 * stretch of the file that LMDB does not touch, and never moves.
 */
#include "pagerd/store/environment.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#define MIB ((size_t)1 << 20)
#define FIRST_SIZE (MIB / 2)
#define GROWTH_LEAST (32 * MIB)
#define GROWTH_MOST (256 * MIB)
#define KEPT_EMPTY_BYTES (4 * MIB)
#define PIECE_BYTES (MIB / 4)
#define DIRTY_BYTES_MAX (2 * MIB)
#define CACHED_BYTES_MAX (12 * MIB)
/* A value that is nearly full takes a full one's room, so that its hole suits any other. */
#define FULL_VALUE_BYTES (2 * MIB)
#define NEARLY_FULL_BYTES (FULL_VALUE_BYTES * 3 / 4)
/* An overflow page begins with its number, and has this much before the data. */
#define LMDB_HEADER_BYTES (sizeof(size_t) + 8)
/* A value starts with this much padding, so that its body starts on a block. */
#define PADDING_BYTES (STORE_BLOCK_BYTES - LMDB_HEADER_BYTES)

/* A key is big-endian: one of these, or-ed with the piece's or value's number. */
#define KEY_JOURNAL ((uint64_t)'j' << 56)
#define KEY_VALUE ((uint64_t)'v' << 56)
#define KEY_NUMBER_MASK (UINT64_MAX >> 8)
#define KEY(number) (&(MDB_val){ sizeof(uint64_t), &(uint64_t){ htobe64(number) } })

/* In this file a code is LMDB's kind: a positive errno value, or one of its own. */
static int failure(const struct environment *environment, int code, char *reason)
{
	const char *file = environment->folder->files[environment->space];

	if (code == ENOSPC || code == EDQUOT || code == EFBIG)
		return store_failure(
			reason, -ENOSPC,
			"the store is full (%s); free some disk space or remove objects",
			strerror(code));
	if (code > 0)
		return store_failure(reason, -code, "the store's file %s: %s", file,
				     strerror(code));
	return store_failure(
		reason, -EIO, "the store's file %s is damaged (%s); %s", file, mdb_strerror(code),
		environment->space == SPACE_DURABLE ? "restore it from a copy"
						    : "remove it, and lose only temporary objects");
}

void environment_init(struct environment *environment, const struct folder *folder,
		      enum space_kind space)
{
	*environment = (struct environment){ .folder = folder, .space = space, .fd = -1 };
	snprintf(environment->path, sizeof(environment->path), "%s/%s", folder->path,
		 folder->files[space]);
}

static void close_lmdb(struct environment *environment)
{
	if (environment->env)
		mdb_env_close(environment->env);
	environment->env = NULL;
}

void environment_close(struct environment *environment)
{
	close_lmdb(environment);
	if (environment->fd >= 0)
		close(environment->fd);
	environment->fd = -1;
}

static int lmdb_fd(const struct environment *environment)
{
	int fd = -1;

	mdb_env_get_fd(environment->env, &fd);
	return fd;
}

static void note_mapping(struct environment *environment)
{
	MDB_envinfo info;
	MDB_stat stat;

	mdb_env_info(environment->env, &info);
	mdb_env_stat(environment->env, &stat);
	environment->size = info.me_mapsize;
	environment->file_bytes = info.me_mapsize;
	environment->page_size = stat.ms_psize;
	environment->map = NULL;
}

static int open_lmdb(struct environment *environment, const char *path, size_t size)
{
	/* The folder is locked, and there are no readers but the writer. */
	unsigned flags = MDB_NOSUBDIR | MDB_NOLOCK | MDB_NORDAHEAD |
			 (environment->folder->read_only ? MDB_RDONLY : MDB_WRITEMAP) |
			 (environment->space == SPACE_TEMPORARY ? MDB_NOSYNC : 0);
	int code = mdb_env_create(&environment->env);

	if (!code)
		code = mdb_env_set_mapsize(environment->env, size);
	if (!code)
		code = mdb_env_open(environment->env, path, flags, 0600);
	if (code)
		close_lmdb(environment);
	else
		note_mapping(environment);
	return code;
}

/* The file gets its name only once it is whole. */
static int create_file(struct environment *environment)
{
	bool durable = environment->space == SPACE_DURABLE;
	char draft[PATH_MAX + 8];

	snprintf(draft, sizeof(draft), "%s.new", environment->path);
	unlink(draft);

	int code = open_lmdb(environment, draft, FIRST_SIZE);

	if (!code)
		code = posix_fallocate(lmdb_fd(environment), 0, FIRST_SIZE);
	if (!code && durable)
		code = fsync(lmdb_fd(environment)) ? errno : -folder_sync(environment->folder);
	if (!code && rename(draft, environment->path))
		code = errno;
	if (!code && durable && fsync(environment->folder->fd)) {
		code = errno;
		unlink(environment->path);
	}
	if (code) {
		close_lmdb(environment);
		unlink(draft);
		environment->file_bytes = 0;
	}
	return code;
}

static int open_for_values(struct environment *environment)
{
	int flags = O_CLOEXEC | (environment->folder->read_only ? O_RDONLY : O_RDWR);

	environment->fd = open(environment->path, flags | O_DIRECT);
	environment->direct = environment->fd >= 0;
	if (!environment->direct)
		environment->fd = open(environment->path, flags);
	if (environment->fd < 0)
		return errno;
	posix_fadvise(environment->fd, 0, 0, POSIX_FADV_RANDOM);
	return 0;
}

static int open_file(struct environment *environment, bool create)
{
	struct stat status;
	int code;

	if (stat(environment->path, &status))
		code = errno == ENOENT && create ? create_file(environment) : errno;
	else if (!status.st_size) /* LMDB would take it for a new one. */
		code = MDB_INVALID;
	else
		code = open_lmdb(environment, environment->path, (size_t)status.st_size);
	if (!code && environment->fd < 0)
		code = open_for_values(environment);
	if (code)
		close_lmdb(environment);
	return code;
}

static int begin(struct environment *environment, unsigned flags, MDB_txn **txn)
{
	int code = mdb_txn_begin(environment->env, NULL, flags, txn);

	if (!code && (code = mdb_dbi_open(*txn, NULL, 0, &environment->dbi)))
		mdb_txn_abort(*txn);
	return code;
}

/* Where in the file a value's body is. LMDB does not say where its map is, but a page does. */
static uint64_t locate(struct environment *environment, const MDB_val *value)
{
	const uint8_t *page = (const uint8_t *)value->mv_data - LMDB_HEADER_BYTES;

	if (!environment->map) {
		size_t number;

		memcpy(&number, page, sizeof(number));
		environment->map = page - number * environment->page_size;
	}
	return (uint64_t)(page - environment->map) + STORE_BLOCK_BYTES;
}

/*
 * Keeps the pages that go through LMDB's map from piling up in memory. Dirty ones
 * are written early. Clean ones stay longer, as each costs a read when it is reused.
 */
static void shed_cache(struct environment *environment, size_t touched_bytes)
{
	environment->dirty_bytes += touched_bytes;
	environment->cached_bytes += touched_bytes;
	if (environment->dirty_bytes < DIRTY_BYTES_MAX)
		return;
	environment->dirty_bytes = 0;
	if (environment->map)
		madvise((void *)environment->map, environment->size, MADV_DONTNEED);
	sync_file_range(environment->fd, 0, 0, SYNC_FILE_RANGE_WRITE);
	if (environment->cached_bytes < CACHED_BYTES_MAX)
		return;
	environment->cached_bytes = 0;
	posix_fadvise(environment->fd, 0, 0, POSIX_FADV_DONTNEED);
}

static int scan(struct environment *environment, MDB_cursor *cursor,
		const struct store_loader *loader)
{
	MDB_val key, data;
	int code;

	while (!(code = mdb_cursor_get(cursor, &key, &data, MDB_NEXT))) {
		uint64_t number = 0;

		memcpy(&number, key.mv_data, min_u64(key.mv_size, sizeof(number)));
		number = be64toh(number);
		if (number == (KEY_JOURNAL | environment->pieces)) {
			environment->pieces++;
			loader->journal(loader->context, data.mv_data, data.mv_size);
		} else if ((number & ~KEY_NUMBER_MASK) == KEY_VALUE) {
			loader->value(loader->context, number & KEY_NUMBER_MASK,
				      locate(environment, &data));
		} else {
			return MDB_CORRUPTED;
		}
	}
	return code == MDB_NOTFOUND ? 0 : code;
}

int environment_load(struct environment *environment, const struct store_loader *loader,
		     char reason[STORE_REASON_BYTES])
{
	MDB_txn *txn;
	MDB_cursor *cursor;
	int code = open_file(environment, false);

	if (code == ENOENT)
		return 0;
	if (code || (code = begin(environment, MDB_RDONLY, &txn)))
		return failure(environment, code, reason);
	code = mdb_cursor_open(txn, environment->dbi, &cursor);
	if (!code) {
		code = scan(environment, cursor, loader);
		mdb_cursor_close(cursor);
	}
	mdb_txn_abort(txn);
	shed_cache(environment, CACHED_BYTES_MAX);
	return code ? failure(environment, code, reason) : 0;
}

/* The end of the file is kept from values, so that a full store can still record deletions. */
static size_t room_for_values(const struct environment *environment)
{
	return environment->size - min_u64(environment->size, MIB + environment->size / 64);
}

/* Large steps for page data, but never much of what the file system has left. */
static size_t growth_step(const struct environment *environment, size_t needed)
{
	size_t step = min_u64(max_u64(environment->size / 8, GROWTH_LEAST), GROWTH_MOST);
	struct statvfs disk;

	if (needed < MIB / 4)
		step = min_u64(step, environment->size);
	if (!fstatvfs(environment->fd, &disk) && disk.f_blocks)
		step = min_u64(step, disk.f_bavail * disk.f_frsize / 8);
	return step;
}

/* Every mapped byte has its disk block, or a full disk would raise SIGBUS. */
static int grow(struct environment *environment, size_t needed)
{
	size_t least = round_up(needed + 1, MIB / 4), size = environment->size;
	size_t step = growth_step(environment, needed);
	int fd = lmdb_fd(environment), code;

	for (;; step /= 4) {
		step = round_up(max_u64(step, least), MIB / 4);
		code = posix_fallocate(fd, (off_t)size, (off_t)step);
		if (!code)
			break;
		if (ftruncate(fd, (off_t)size) || step == least)
			return code;
	}
	code = mdb_env_set_mapsize(environment->env, size + step);
	if (code)
		close_lmdb(environment);
	else
		note_mapping(environment);
	return code;
}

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
	for (uint64_t piece = 0; !code && commit->replaces_journal; piece++)
		code = mdb_del(txn, environment->dbi, KEY(KEY_JOURNAL | piece), NULL);
	return code == MDB_NOTFOUND ? 0 : code;
}

static int reserve_values(struct environment *environment, MDB_txn *txn,
			  const struct store_commit *commit)
{
	MDB_envinfo info;

	mdb_env_info(environment->env, &info);

	size_t used = (info.me_last_pgno + 1) * environment->page_size;

	for (size_t i = 0; i < commit->value_count; i++) {
		struct store_value *value = commit->values[i];
		MDB_val data = { PADDING_BYTES + value->bytes, NULL };

		/* Only a value larger than half an LMDB page gets pages of its own. */
		data.mv_size = max_u64(data.mv_size, environment->page_size);
		if (value->bytes >= NEARLY_FULL_BYTES)
			data.mv_size = max_u64(data.mv_size, PADDING_BYTES + FULL_VALUE_BYTES);

		int code = mdb_put(txn, environment->dbi, KEY(KEY_VALUE | value->id), &data,
				   MDB_RESERVE);

		if (code)
			return code;
		value->location = locate(environment, &data);
		if (value->location + data.mv_size - PADDING_BYTES >
		    max_u64(used, room_for_values(environment)))
			return MDB_MAP_FULL;
	}
	return 0;
}

static int append_journal(struct environment *environment, MDB_txn *txn,
			  const struct store_commit *commit, uint64_t *pieces)
{
	int code = 0;

	for (size_t at = 0; !code && at < commit->journal_bytes; at += PIECE_BYTES)
		code = mdb_put(txn, environment->dbi, KEY(KEY_JOURNAL | (*pieces)++),
			       &(MDB_val){ min_u64(PIECE_BYTES, commit->journal_bytes - at),
					   (char *)commit->journal + at },
			       0);
	return code;
}

static int transact(struct environment *environment, struct store_commit *commit)
{
	uint64_t pieces = commit->replaces_journal ? 0 : environment->pieces;
	MDB_txn *txn;
	int code = begin(environment, 0, &txn);

	if (code)
		return code;
	code = delete_keys(environment, txn, commit);
	if (!code)
		code = reserve_values(environment, txn, commit);
	if (!code)
		code = append_journal(environment, txn, commit, &pieces);
	for (size_t i = 0; !code && i < commit->value_count; i++)
		code = write_body(environment, commit->values[i]);
	if (code) {
		mdb_txn_abort(txn);
		return code;
	}
	code = mdb_txn_commit(txn);
	if (!code)
		environment->pieces = pieces;
	if (code && code != MDB_MAP_FULL) {
		commit->outcome.in_doubt = true;
		close_lmdb(environment);
	}
	return code;
}

/* Freed pages can be used again only by the transaction after next. */
static int pass_a_transaction(struct environment *environment)
{
	MDB_txn *txn;
	int code = begin(environment, 0, &txn);

	if (code)
		return code;
	mdb_put(txn, environment->dbi, KEY(0), &(MDB_val){ 0 }, 0);
	mdb_del(txn, environment->dbi, KEY(0), NULL);
	return mdb_txn_commit(txn);
}

static int transact_with_room(struct environment *environment, struct store_commit *commit,
			      size_t bytes)
{
	int code;

	while ((code = transact(environment, commit)) == MDB_MAP_FULL) {
		int refusal = grow(environment, bytes);

		if (!refusal)
			continue;
		if (environment->env && pass_a_transaction(environment))
			close_lmdb(environment);
		code = environment->env ? transact(environment, commit) : refusal;
		return code == MDB_MAP_FULL ? refusal : code;
	}
	return code;
}

/*
 * LMDB never shrinks a file, but one that has nothing in it can make way for a small
 * one. That is made at once: on a full disk, no object could be opened without it.
 */
static void give_back_if_empty(struct environment *environment)
{
	MDB_stat stat;

	if (environment->size <= KEPT_EMPTY_BYTES || mdb_env_stat(environment->env, &stat) ||
	    stat.ms_entries || unlink(environment->path))
		return;

	int old = environment->fd;

	environment->fd = -1;
	close_lmdb(environment);
	environment->file_bytes = 0;
	/* A kernel may still have it open, so closing it would not make room. */
	if (open_file(environment, true) && !ftruncate(old, 0))
		open_file(environment, true);
	close(old);
}

void environment_commit(struct environment *environment, struct store_commit *commit)
{
	uint64_t began = monotonic_ns();
	size_t bytes = 0;
	int code = 0;

	for (size_t i = 0; i < commit->value_count; i++)
		bytes += commit->values[i]->bytes;
	if (!environment->env)
		code = open_file(environment, true);
	if (!code)
		code = transact_with_room(environment, commit, bytes);
	if (code)
		commit->outcome.error = failure(environment, code, commit->outcome.reason);
	else if (!environment->pieces)
		give_back_if_empty(environment);
	if (environment->env)
		shed_cache(environment, (environment->direct ? 0 : bytes) + commit->journal_bytes +
						commit->value_count * 2 * STORE_BLOCK_BYTES);
	commit->outcome.nanoseconds = monotonic_ns() - began;
}
