/* SPDX-License-Identifier: MIT */
#include "tests/pagerd/memory_store.h"

#include "common/alloc.h"

#include <assert.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define PIECE_BYTES_MAX 6000
#define VALUE_SPACING ((uint64_t)4 << 20)

struct kept_value {
	uint64_t id;
	size_t bytes;
	uint8_t data[];
};

static struct memory_store *memory_of(struct store *store)
{
	return container_of(store, struct memory_store, store);
}

static uint64_t below(struct memory_store *store, uint64_t bound)
{
	return random_next(&store->random) % bound;
}

static uint64_t location_of(uint64_t id)
{
	return id * VALUE_SPACING;
}

static int load(struct store *base, enum space_kind kind, const struct store_loader *loader,
		char reason[STORE_REASON_BYTES])
{
	struct memory_store *store = memory_of(base);
	const struct memory_space *space = &store->spaces[kind];
	const struct kept_value *value;

	(void)reason;
	store->crashed = false;
	for (size_t at = 0, piece; at < space->journal_bytes; at += piece) {
		piece = min_u64(space->journal_bytes - at, 1 + below(store, PIECE_BYTES_MAX));
		loader->journal(loader->context, space->journal + at, piece);
	}
	for (size_t cursor = 0; (value = table_next(&space->values, &cursor));)
		loader->value(loader->context, value->id, location_of(value->id));
	return 0;
}

static void delete_value(struct memory_store *store, struct memory_space *space, uint64_t id)
{
	struct kept_value *value = table_get(&space->values, id);

	store->value_bytes -= value ? value->bytes : 0;
	table_remove(&space->values, id);
	free(value);
}

static void put_value(struct memory_store *store, struct memory_space *space,
		      struct store_value *given)
{
	struct kept_value *value = xreallocarray(NULL, 1, sizeof(*value) + given->bytes);

	assert(given->bytes && given->bytes % STORE_BLOCK_BYTES == 0);
	assert(!table_get(&space->values, given->id));
	*value = (struct kept_value){ given->id, 0 };
	for (size_t i = 0; i < given->part_count; value->bytes += given->parts[i++].iov_len)
		memcpy(value->data + value->bytes, given->parts[i].iov_base,
		       given->parts[i].iov_len);
	table_put(&space->values, value->id, value);
	given->location = location_of(value->id);
	store->value_bytes += value->bytes;
}

static int append_journal(void *context, const void *bytes, size_t count)
{
	struct memory_space *space = context;

	if (space->journal_bytes + count > space->journal_capacity) {
		space->journal_capacity = 2 * (space->journal_bytes + count);
		space->journal = xreallocarray(space->journal, space->journal_capacity, 1);
	}
	if (count)
		memcpy(space->journal + space->journal_bytes, bytes, count);
	space->journal_bytes += count;
	return 0;
}

static void apply(struct memory_store *store, const struct store_commit *commit)
{
	struct memory_space *space = &store->spaces[commit->space];

	for (size_t i = 0; i < commit->deletion_count; i++)
		delete_value(store, space, commit->deletions[i]);
	for (size_t i = 0; i < commit->value_count; i++)
		put_value(store, space, commit->values[i]);
	if (commit->checkpoint) {
		space->journal_bytes = 0;
		commit->checkpoint->spell(commit->checkpoint, append_journal, space);
	}
	append_journal(space, commit->journal, commit->journal_bytes);
}

static void complete_commit(struct memory_store *store, struct memory_space *space)
{
	struct store_commit *commit = space->commit;
	struct store_outcome *outcome = &commit->outcome;

	*outcome = (struct store_outcome){ .reason = "a failure that the test asked for" };
	if (store->crashed) {
		outcome->error = -ECANCELED;
	} else if (store->full && commit->value_count) {
		outcome->error = -ENOSPC;
	} else if (below(store, 100) < store->commit_failure_percent) {
		outcome->error = -EIO;
		outcome->in_doubt = below(store, 2);
	}
	if (!outcome->error || (outcome->in_doubt && below(store, 2)))
		apply(store, commit);
	space->commit = NULL;
	commit->done(commit);
}

static void complete_read(struct memory_store *store, size_t index)
{
	struct list *link = store->reads.next;

	while (index--)
		link = link->next;

	struct store_read *read = container_of(link, struct store_read, link);
	const struct kept_value *value = table_get(&store->spaces[read->space].values, read->value);

	list_remove(link);
	store->read_count--;
	read->error = value && read->location == location_of(value->id) ? 0 : -ENODATA;
	if (store->crashed || below(store, 100) < store->read_failure_percent)
		read->error = -EIO;
	if (!read->error) {
		assert(read->offset + read->bytes <= value->bytes);
		memcpy(read->buffer, value->data + read->offset, read->bytes);
	}
	read->done(read);
}

bool memory_store_step(struct memory_store *store)
{
	for (uint64_t first = below(store, SPACES + 1), i = 0; i <= SPACES; i++) {
		uint64_t choice = (first + i) % (SPACES + 1);

		if (choice == SPACES && store->read_count)
			complete_read(store, below(store, min_u64(store->read_count, 8)));
		else if (choice < SPACES && store->spaces[choice].commit)
			complete_commit(store, &store->spaces[choice]);
		else
			continue;
		return true;
	}
	return false;
}

void memory_store_drain(struct memory_store *store)
{
	while (memory_store_step(store))
		;
}

static void submit_commit(struct store *store, struct store_commit *commit)
{
	assert(!memory_of(store)->spaces[commit->space].commit);
	memory_of(store)->spaces[commit->space].commit = commit;
}

static void submit_read(struct store *store, struct store_read *read)
{
	assert(read->bytes && (read->offset | read->bytes) % STORE_BLOCK_BYTES == 0);
	list_append(&memory_of(store)->reads, &read->link);
	memory_of(store)->read_count++;
}

static struct store_size size_of(struct store *store)
{
	const struct memory_store *memory = memory_of(store);

	return (struct store_size){ memory->value_bytes + memory->unused_bytes,
				    memory->value_bytes };
}

static void keep_contents(struct store *store)
{
	assert(!memory_of(store)->read_count);
	(void)store;
}

static int refuse_to_open(struct store *store, enum space_kind space)
{
	(void)store, (void)space;
	return -1;
}

const void *memory_store_peek(struct memory_store *store, enum space_kind space, uint64_t position,
			      size_t bytes)
{
	const struct kept_value *value =
		table_get(&store->spaces[space].values, position / VALUE_SPACING);

	if (!value || position % VALUE_SPACING + bytes > value->bytes)
		return NULL;
	return value->data + position % VALUE_SPACING;
}

struct memory_store *memory_store_new(uint64_t seed)
{
	struct memory_store *store = xcalloc(1, sizeof(*store));

	store->store = (struct store){ load,	submit_commit, submit_read,
				       size_of, keep_contents, refuse_to_open };
	store->random = seed;
	list_init(&store->reads);
	return store;
}

void memory_store_crash(struct memory_store *store)
{
	for (unsigned kind = 0; kind < SPACES && !store->crashed; kind++)
		if (store->spaces[kind].commit && !store->full && below(store, 2))
			apply(store, store->spaces[kind].commit);
	store->crashed = true;
}

static void empty_space(struct memory_store *store, struct memory_space *space)
{
	struct kept_value *value;

	for (size_t cursor = 0; (value = table_next(&space->values, &cursor)); free(value))
		store->value_bytes -= value->bytes;
	table_free(&space->values);
	free(space->journal);
	*space = (struct memory_space){ 0 };
}

void memory_store_reboot(struct memory_store *store)
{
	empty_space(store, &store->spaces[SPACE_TEMPORARY]);
}

bool memory_store_damage(struct memory_store *store)
{
	struct kept_value *value, *chosen = NULL;
	uint64_t seen = 0;

	for (unsigned kind = 0; kind < SPACES; kind++)
		for (size_t cursor = 0; (value = table_next(&store->spaces[kind].values, &cursor));)
			chosen = below(store, ++seen) ? chosen : value;
	if (chosen)
		chosen->data[below(store, chosen->bytes)] ^= (uint8_t)(1u << below(store, 8));
	return chosen;
}

void memory_store_free(struct memory_store *store)
{
	for (unsigned kind = 0; kind < SPACES; kind++)
		empty_space(store, &store->spaces[kind]);
	free(store);
}
