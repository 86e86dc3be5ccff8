/* SPDX-License-Identifier: MIT */
/* The store that keeps everything in its folder. */
#include "common/alloc.h"
#include "pagerd/store/local.h"
#include "pagerd/store/open.h"
#include "pagerd/store/reader.h"

#include <fcntl.h>
#include <stdlib.h>

struct lmdb_store {
	struct local_store local;
	struct reader *reader;
};

static struct lmdb_store *lmdb_of(struct store *store)
{
	return container_of(store, struct lmdb_store, local.store);
}

static int lmdb_load(struct store *store, enum space_kind space, const struct store_loader *loader,
		     char reason[STORE_REASON_BYTES])
{
	return environment_load(&lmdb_of(store)->local.environments[space], loader, reason);
}

static void lmdb_write(struct local_store *local, struct store_commit *commit)
{
	environment_commit(&local->environments[commit->space], commit);
}

static void lmdb_read(struct store *store, struct store_read *read)
{
	reader_submit(lmdb_of(store)->reader, read);
}

static int lmdb_open_file(struct store *store, enum space_kind space)
{
	return open(lmdb_of(store)->local.environments[space].path,
		    O_RDONLY | O_DIRECT | O_CLOEXEC);
}

static void lmdb_close(struct store *store)
{
	struct lmdb_store *lmdb = lmdb_of(store);

	reader_free(lmdb->reader);
	local_store_close(&lmdb->local);
	free(lmdb);
}

int lmdb_store_open(struct event_base *base, const struct store_config *config,
		    struct store **store, char reason[STORE_REASON_BYTES])
{
	struct lmdb_store *lmdb = xcalloc(1, sizeof(*lmdb));
	struct local_store *local = &lmdb->local;
	int error = local_store_open(local, base, config->path, "lmdb", config->read_only, reason);

	if (error) {
		free(lmdb);
		return error;
	}
	for (unsigned space = 0; space < SPACES; space++) {
		local->environments[space].has_small_cache = config->has_small_buffers;
		local->environments[space].shrinks_late = config->shrinks_late;
	}
	lmdb->reader = reader_new(base, local->environments);
	local->write = lmdb_write;
	local->store.load = lmdb_load;
	local->store.read = lmdb_read;
	local->store.close = lmdb_close;
	local->store.open_file = lmdb_open_file;
	*store = &local->store;
	return 0;
}
