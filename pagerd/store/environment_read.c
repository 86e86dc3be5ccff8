/* SPDX-License-Identifier: MIT */
/* Reading through LMDB, whose pages may be damaged: all of a file at the start, or one value. */
#include "pagerd/store/environment_private.h"

#include <errno.h>
#include <string.h>

struct reading {
	struct environment *environment;
	int (*read)(struct reading *reading);
	MDB_txn *txn;
	MDB_cursor *cursor;
	int code;

	const struct store_read *request;

	const struct store_loader *loader;
	uint64_t next_key; /* the least that may come */
	size_t keys_seen, key_count;
};

static void read_in_transaction(void *context)
{
	struct reading *reading = context;
	struct environment *environment = reading->environment;
	MDB_txn *txn;
	int code = environment_open(environment, false);

	if (!code)
		code = environment_begin(environment, MDB_RDONLY, &txn);
	if (!code)
		code = mdb_cursor_open(reading->txn = txn, environment->dbi, &reading->cursor);
	reading->code = code ? code : reading->read(reading);
}

static int read_warily(struct reading *reading)
{
	reading->txn = NULL;
	reading->cursor = NULL;

	bool survived = call_survives(read_in_transaction, reading);

	if (reading->cursor)
		mdb_cursor_close(reading->cursor);
	if (reading->txn)
		mdb_txn_abort(reading->txn);
	return survived ? reading->code : CODE_CRASHED;
}

static int take_entry(struct reading *reading, const MDB_val *key, const MDB_val *data)
{
	const struct store_loader *loader = reading->loader;
	uint64_t number;

	if (key->mv_size != sizeof(number))
		return MDB_CORRUPTED;
	memcpy(&number, key->mv_data, sizeof(number));
	number = be64toh(number);
	if (number == reading->next_key && number < KEY_VALUE &&
	    data->mv_size <= STORE_PIECE_BYTES) {
		reading->environment->pieces++;
		loader->journal(loader->context, data->mv_data, data->mv_size);
		environment_shed_cache(reading->environment, TOUCH_BYTES + data->mv_size);
	} else if ((number & ~KEY_NUMBER_MASK) == KEY_VALUE) {
		loader->value(loader->context, number & KEY_NUMBER_MASK,
			      environment_locate(reading->environment, data));
	} else {
		return MDB_CORRUPTED;
	}
	reading->next_key = number + 1;
	reading->keys_seen++;
	return 0;
}

static int scan(struct reading *reading)
{
	uint64_t first = htobe64(reading->next_key);
	MDB_val key = { sizeof(first), &first }, data;
	MDB_cursor_op step = reading->next_key == KEY_JOURNAL ? MDB_FIRST : MDB_SET_RANGE;
	MDB_stat stat;
	int code = mdb_stat(reading->txn, reading->environment->dbi, &stat);

	reading->key_count = code ? 0 : min_u64(stat.ms_entries, reading->environment->size);
	for (; !code; step = MDB_NEXT) {
		code = mdb_cursor_get(reading->cursor, &key, &data, step);
		if (!code)
			code = take_entry(reading, &key, &data);
	}
	return code == MDB_NOTFOUND ? 0 : code;
}

/* Values that the scan does not reach have no location, and so are sought by key. */
static void scan_past_damage(struct reading *reading, int code)
{
	const struct store_loader *loader = reading->loader;

	while (code && reading->next_key < KEY_VALUE) {
		loader->gap(loader->context);
		if ((++reading->next_key & KEY_NUMBER_MASK) >= reading->key_count)
			break;
		code = read_warily(reading);
	}
}

int environment_load(struct environment *environment, const struct store_loader *loader,
		     char reason[STORE_REASON_BYTES])
{
	struct reading reading = { environment, scan, .loader = loader, .next_key = KEY_JOURNAL };

	environment_enter(environment);

	int code = read_warily(&reading);

	/* The keys that are missing could be the journal's last. */
	if (!code && reading.keys_seen != reading.key_count) {
		code = MDB_CORRUPTED;
		reading.next_key = KEY_JOURNAL | reading.key_count;
	}
	if (code < 0 && loader->gap && reading.key_count) {
		scan_past_damage(&reading, code);
		code = 0;
	}
	if (!code) {
		environment_shed_cache(environment, CACHED_BYTES_MAX);
		/* A copy of the file may have holes where it was. */
		if (!environment->folder->read_only)
			room_fill_reserve(environment);
	}
	environment_leave(environment);
	return code && code != ENOENT ? environment_failure(environment, code, reason) : 0;
}

static int copy_out(struct reading *reading)
{
	const struct store_read *request = reading->request;
	MDB_val data;
	int code = mdb_cursor_get(reading->cursor, KEY(KEY_VALUE | request->value), &data, MDB_SET);

	if (code)
		return code;
	if (request->offset + request->bytes > round_down(data.mv_size, STORE_BLOCK_BYTES))
		return MDB_CORRUPTED;
	memcpy(request->buffer, value_body(&data) + request->offset, request->bytes);
	environment_shed_cache(reading->environment, request->bytes);
	return 0;
}

int environment_read(struct environment *environment, const struct store_read *read)
{
	environment_enter(environment);

	int code = read_warily(&(struct reading){ environment, copy_out, .request = read });

	environment_leave(environment);
	return code < 0 || code == ENOENT ? -ENODATA : -code;
}
