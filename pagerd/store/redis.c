/* SPDX-License-Identifier: MIT */
/*
 * The store that keeps values in Redis. The journals stay in the local folder, so
 * no failover can take the index back in time, and a lost page is known to be lost.
 */
#include "common/alloc.h"
#include "common/log.h"
#include "pagerd/store/local.h"
#include "pagerd/store/open.h"
#include "pagerd/store/redis_command.h"
#include "pagerd/store/redis_tls.h"
#include "pagerd/store/redis_watch.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define READER_THREADS 2
#define BATCH_READS_MAX 128
#define BATCH_BYTES_ENOUGH ((size_t)1 << 20)
#define FIRST_ANSWER_SECONDS 2
#define SILENCE_SECONDS 5
#define START_PAUSE_MS 200

struct redis_store {
	struct local_store local;
	struct event_base *base;
	struct redis_target target;
	unsigned patience_seconds;
	struct redis_cluster *for_writers[SPACES], *for_readers[READER_THREADS];
	struct redis_watch *watch;
	struct worker *readers;
	struct event *submission; /* so that the reads of one turn share a round trip */
	struct list waiting;
	bool has_answered;
	int last_read_error;
};

struct batch {
	struct list link;
	uint64_t issued_ns;
	int error;
	char reason[STORE_REASON_BYTES];
	size_t count;
	struct redis_command commands[BATCH_READS_MAX];
};

static struct redis_store *redis_of(struct store *store)
{
	return container_of(store, struct redis_store, local.store);
}

static size_t key_prefix(const struct redis_store *redis, enum space_kind space,
			 char key[REDIS_KEY_BYTES])
{
	return (size_t)snprintf(key, REDIS_KEY_BYTES, "pagerd:%s:%c:", redis->local.folder.identity,
				space == SPACE_DURABLE ? 'n' : 't');
}

static struct redis_command command_for(const struct redis_store *redis, const char *verb,
					enum space_kind space, uint64_t value)
{
	struct redis_command command = { .verb = verb };
	size_t length = key_prefix(redis, space, command.key);

	snprintf(command.key + length, sizeof(command.key) - length, "%" PRIu64, value);
	return command;
}

static void on_key(void *context, const char *key)
{
	const struct store_loader *loader = context;
	const char *colon = strrchr(key, ':');

	if (colon)
		loader->value(loader->context, strtoull(colon + 1, NULL, 10), 0);
}

/* A wrong address should not take long to hear of. */
static uint64_t start_patience_ns(const struct redis_store *redis)
{
	return NS_PER_S * (redis->has_answered ? redis->patience_seconds : FIRST_ANSWER_SECONDS);
}

static int find_values(struct redis_store *redis, enum space_kind space,
		       const struct store_loader *loader, char *reason)
{
	struct redis_cluster *cluster = redis->for_writers[space];
	char pattern[REDIS_KEY_BYTES + 1];
	uint64_t began = monotonic_ns();

	memcpy(pattern + key_prefix(redis, space, pattern), "*", 2);
	for (;; usleep(START_PAUSE_MS * 1000)) {
		int error = redis_cluster_survey(cluster, &redis->has_answered, reason);

		if (!error)
			error = redis_cluster_vet(cluster, reason);
		if (!error && !redis->local.folder.is_new)
			error = redis_cluster_scan(cluster, pattern, on_key, (void *)loader,
						   reason);
		if (error != -EAGAIN || monotonic_ns() - began > start_patience_ns(redis))
			return error;
	}
}

static int redis_load(struct store *store, enum space_kind space, const struct store_loader *loader,
		      char reason[STORE_REASON_BYTES])
{
	struct redis_store *redis = redis_of(store);
	int error = environment_load(&redis->local.environments[space], loader, reason);

	if (!error)
		error = find_values(redis, space, loader, reason);
	if (error || redis->for_readers[0]->node_count)
		return error;
	for (unsigned i = 0; i < READER_THREADS; i++)
		redis_cluster_teach(redis->for_readers[i], redis->for_writers[space]);
	if (!redis->local.folder.read_only)
		redis->watch = redis_watch_start(redis->base, redis->for_writers[space]);
	return 0;
}

static int put_values(struct redis_store *redis, struct store_commit *commit)
{
	struct redis_command *commands = xcalloc(commit->value_count, sizeof(*commands));

	for (size_t i = 0; i < commit->value_count; i++) {
		commands[i] = command_for(redis, "SET", commit->space, commit->values[i]->id);
		commands[i].value = commit->values[i];
	}

	int error =
		redis_commands_run(redis->for_writers[commit->space], commands, commit->value_count,
				   redis->patience_seconds, monotonic_ns(), commit->outcome.reason);

	free(commands);
	return error;
}

/* It has no patience: nobody should wait on garbage. */
static int delete_values(struct redis_store *redis, const struct store_commit *commit)
{
	struct redis_command *commands = xcalloc(commit->deletion_count, sizeof(*commands));
	char reason[STORE_REASON_BYTES];

	for (size_t i = 0; i < commit->deletion_count; i++)
		commands[i] = command_for(redis, "DEL", commit->space, commit->deletions[i]);

	int error = redis_commands_run(redis->for_writers[commit->space], commands,
				       commit->deletion_count, 0, monotonic_ns(), reason);

	free(commands);
	return error;
}

/* In this order, a crash at any point leaves at worst keys that nothing refers to. */
static void redis_write(struct local_store *local, struct store_commit *commit)
{
	struct redis_store *redis = redis_of(&local->store);
	struct store_commit journal = *commit;
	uint64_t began = monotonic_ns();

	if (commit->value_count)
		commit->outcome.error = put_values(redis, commit);
	if (!commit->outcome.error && (commit->journal_bytes || commit->checkpoint)) {
		journal.value_count = journal.deletion_count = 0;
		environment_commit(&local->environments[commit->space], &journal);
		commit->outcome = journal.outcome;
	}
	if (!commit->outcome.error && commit->deletion_count)
		commit->outcome.deletions_left = delete_values(redis, commit);
	commit->outcome.nanoseconds = monotonic_ns() - began;
}

static void run_batch(void *context, struct list *job, unsigned thread)
{
	struct batch *batch = container_of(job, struct batch, link);
	struct redis_store *redis = context;

	batch->error = redis_commands_run(redis->for_readers[thread], batch->commands, batch->count,
					  redis->patience_seconds, batch->issued_ns, batch->reason);
}

static void finish_batch(void *context, struct list *job)
{
	struct batch *batch = container_of(job, struct batch, link);
	struct redis_store *redis = context;

	if (batch->error && batch->error != redis->last_read_error)
		log_line("cannot read: %s", batch->reason);
	redis->last_read_error = batch->error;
	for (size_t i = 0; i < batch->count; i++) {
		struct store_read *read = batch->commands[i].range;

		read->evicted = batch->commands[i].error == -ESTALE;
		read->error = read->evicted ? -ENODATA : batch->commands[i].error;
		read->done(read);
	}
	free(batch);
}

static void submit_waiting(evutil_socket_t fd, short what, void *context)
{
	struct redis_store *redis = context;

	(void)fd, (void)what;
	while (!list_empty(&redis->waiting)) {
		struct batch *batch = xreallocarray(NULL, 1, sizeof(*batch));
		size_t bytes = 0;

		batch->issued_ns = monotonic_ns();
		for (batch->count = 0; !list_empty(&redis->waiting) &&
				       batch->count < BATCH_READS_MAX && bytes < BATCH_BYTES_ENOUGH;
		     batch->count++) {
			struct store_read *read =
				container_of(list_pop(&redis->waiting), struct store_read, link);

			batch->commands[batch->count] =
				command_for(redis, "GETRANGE", read->space, read->value);
			batch->commands[batch->count].range = read;
			bytes += read->bytes;
		}
		worker_submit(redis->readers, &batch->link);
	}
}

static void redis_read(struct store *store, struct store_read *read)
{
	list_append(&redis_of(store)->waiting, &read->link);
	event_active(redis_of(store)->submission, 0, 0);
}

static void redis_close(struct store *store)
{
	struct redis_store *redis = redis_of(store);

	redis_watch_stop(redis->watch);
	event_free(redis->submission);
	worker_free(redis->readers);
	local_store_close(&redis->local);
	for (unsigned i = 0; i < SPACES; i++)
		redis_cluster_free(redis->for_writers[i]);
	for (unsigned i = 0; i < READER_THREADS; i++)
		redis_cluster_free(redis->for_readers[i]);
	SSL_CTX_free(redis->target.tls);
	free(redis);
}

int redis_store_open(struct event_base *base, const struct store_config *config,
		     struct store **store, char reason[STORE_REASON_BYTES])
{
	static const struct worker_ops reading = { run_batch, finish_batch };
	struct redis_store *redis = xcalloc(1, sizeof(*redis));
	struct local_store *local = &redis->local;
	int error = redis_parse_url(config->url, &redis->target, reason);

	if (!error && config->uses_tls)
		error = redis_tls_configure(&config->tls, &redis->target.tls, reason);
	if (!error)
		error = local_store_open(local, base, config->path, "redis", config->read_only,
					 reason);
	if (error) {
		SSL_CTX_free(redis->target.tls);
		free(redis);
		return error;
	}
	redis->target.password = config->password;
	redis->target.silence_seconds =
		(unsigned)min_u64(config->patience_seconds, SILENCE_SECONDS);
	redis->base = base;
	redis->patience_seconds = config->patience_seconds;
	for (unsigned i = 0; i < SPACES; i++)
		redis->for_writers[i] = redis_cluster_new(&redis->target);
	for (unsigned i = 0; i < READER_THREADS; i++)
		redis->for_readers[i] = redis_cluster_new(&redis->target);
	redis->readers = worker_new(base, READER_THREADS, &reading, redis);
	redis->submission = event_new(base, -1, 0, submit_waiting, redis);
	if (!redis->submission)
		die("out of memory");
	list_init(&redis->waiting);
	local->write = redis_write;
	local->store.load = redis_load;
	local->store.read = redis_read;
	local->store.close = redis_close;
	*store = &local->store;
	return 0;
}
