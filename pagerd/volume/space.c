/* SPDX-License-Identifier: MIT */
/* A space's changes go to the store in order, a batch at a time. */
#include "pagerd/volume/private.h"

#include "common/alloc.h"
#include "common/size.h"
#include "pagerd/volume/checkpoint.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* A larger batch would keep its first writer waiting for too long. */
#define COMMIT_BYTES_ENOUGH ((size_t)4 << 20)
#define JOURNAL_SLACK_BYTES ((size_t)256 << 10)
#define TIMED_COMMIT_PAGES_LEAST 256

static void on_committed(struct store_commit *commit);

void space_init(struct space *space, struct volume *volume, enum space_kind kind)
{
	*space = (struct space){ .volume = volume, .kind = kind };
	space->checkpoint_at = JOURNAL_SLACK_BYTES;
	list_init(&space->queue);
	list_init(&space->committing);
}

static struct id_stack *garbage_of(const struct space *space)
{
	return &space->volume->index.extents.spaces[space->kind].garbage;
}

struct change *change_new(const struct volume_run *runs, size_t count, struct volume_done done)
{
	struct change *change = xcalloc(1, sizeof(*change) + count * sizeof(*runs));

	list_init(&change->reads);
	change->done = done;
	change->run_count = count;
	if (count)
		memcpy(change->runs, runs, count * sizeof(*runs));
	return change;
}

void change_fail(struct change *change, int error, const char *reason)
{
	if (change->error)
		return;
	change->error = error;
	change->reason = xstrdup(reason);
}

void space_add(struct space *space, struct change *change)
{
	list_append(&space->queue, &change->link);
}

void space_add_first(struct space *space, struct change *change)
{
	list_append(space->queue.next, &change->link);
}

static struct change *last_in(struct list *changes, uint64_t item, uint64_t page, uint64_t count)
{
	for (struct list *link = changes->prev; link != changes; link = link->prev) {
		struct change *change = container_of(link, struct change, link);
		const struct volume_run *run = change->runs;

		for (size_t left = change->run_count; left; left--, run++)
			if (run->page < page + count && page < run->page + run->count &&
			    run->item == item)
				return change;
	}
	return NULL;
}

struct change *space_last_change(struct space *space, uint64_t item, uint64_t page, uint64_t count)
{
	struct change *change = last_in(&space->queue, item, page, count);

	return change ? change : last_in(&space->committing, item, page, count);
}

static void report_health(struct space *space, const char *failure)
{
	const struct volume_config *config = &space->volume->config;

	if (space->failing != (failure != NULL) && config->health)
		config->health(config->context, failure);
	space->failing = failure;
}

static void play_change(struct space *space, const struct change *change)
{
	struct volume *volume = space->volume;
	struct index *index = &volume->index;
	size_t garbage = garbage_of(space)->count;

	index_play(index, change->records.bytes, change->records.count);
	space->removing |= change->removes && garbage_of(space)->count > garbage;

	struct value *value =
		table_get(&index->extents.spaces[space->kind].values, change->value.id);

	if (value)
		value->location = change->value.location;
	volume->stats.peak_live_bytes =
		max_u64(volume->stats.peak_live_bytes, index->extents.live_pages * PAGE_BYTES);
}

static void finish_change(struct space *space, struct change *change)
{
	struct extents *extents = &space->volume->index.extents;

	if (!change->error || change->insists)
		play_change(space, change);
	if (change->error && change->insists)
		records_append(&space->owed, change->records.bytes, change->records.count);
	if (change->extent)
		extent_unpin(extents, change->extent);
	reads_resume(&change->reads);
	if (change->done.call)
		change->done.call(change->done.context, change->error,
				  change->error ? change->reason : "");
	records_free(&change->records);
	free(change->reason);
	free(change->parts);
	free(change->buffer);
	free(change);
}

static void finish_batch(struct space *space)
{
	while (!list_empty(&space->committing))
		finish_change(space,
			      container_of(list_pop(&space->committing), struct change, link));
}

static bool exceeds_limit(const struct volume *volume, const struct change *change)
{
	const struct index *index = &volume->index;
	uint64_t limit = volume->config.limit_bytes / PAGE_BYTES, freed = 0;
	uint64_t pages = index->extents.live_pages + change->new_pages;

	for (unsigned kind = 0; kind < SPACES; kind++)
		pages += volume->spaces[kind].committing_pages;
	if (!volume->config.limit_bytes || !change->new_pages || pages <= limit)
		return false;
	for (size_t i = 0; i < change->run_count; i++) {
		const struct volume_run *run = &change->runs[i];
		const struct node *map = index_pages(index, run->item);

		for (uint64_t page = run->page; page < run->page + run->count; page++)
			freed += pagemap_owns(&index->extents, map, page);
	}
	return freed < change->new_pages && pages - freed > limit;
}

/* An origin may hold pages that nothing else does, and a checkpoint would free them. */
static bool waits_for_origins(const struct space *space)
{
	const struct volume *volume = space->volume;
	const struct change *next = list_first(&space->queue, struct change, link);

	return next && volume->origins.count && !volume->spaces[SPACE_TEMPORARY].resting &&
	       exceeds_limit(volume, next);
}

static bool must_free_origins(const struct space *space)
{
	return space->kind == SPACE_TEMPORARY &&
	       (waits_for_origins(space) ||
		waits_for_origins(&space->volume->spaces[SPACE_DURABLE]));
}

static void refuse(struct space *space, struct change *change)
{
	char reason[STORE_REASON_BYTES];

	snprintf(reason, sizeof(reason),
		 "the store is full at its limit of %s; remove objects or raise --store-limit",
		 size_format(space->volume->config.limit_bytes).text);
	change_fail(change, -ENOSPC, reason);
	report_health(space, reason);
}

/* Moves changes from the queue into the commit. */
static void gather(struct space *space)
{
	struct store_commit *commit = &space->commit;
	size_t bytes = 0;

	list_for_each_safe(change, &space->queue, struct change, link) {
		if (change->held || bytes >= COMMIT_BYTES_ENOUGH ||
		    commit->value_count == COMMIT_VALUES_MAX ||
		    compaction_holds_up(space->volume, change))
			break;
		if (!change->error && exceeds_limit(space->volume, change)) {
			/* What is ahead of it may make room. */
			if (!list_empty(&space->committing) || waits_for_origins(space))
				break;
			refuse(space, change);
		}
		list_remove(&change->link);
		list_append(&space->committing, &change->link);
		if (change->error)
			continue;
		records_append(&space->text, change->records.bytes, change->records.count);
		if (change->value.id)
			space->values[commit->value_count++] = &change->value;
		space->committing_pages += change->new_pages;
		bytes += change->value.bytes + change->records.count;
	}
}

/* Then an empty checkpoint lets the store give its file back. */
static bool is_deserted(const struct space *space)
{
	const struct index *index = &space->volume->index;

	return space->journal_bytes && !index->item_counts[space->kind] &&
	       !index->extents.spaces[space->kind].values.count && !garbage_of(space)->count &&
	       list_empty(&space->queue);
}

static bool checkpoint_is_due(const struct space *space)
{
	return space->journal_bytes > space->checkpoint_at || is_deserted(space) ||
	       must_free_origins(space);
}

/* Small values come many to a commit or a round of compaction, and have to go as fast. */
static void take_garbage(struct space *space)
{
	struct extent_space *extents = &space->volume->index.extents.spaces[space->kind];
	struct id_stack *garbage = &extents->garbage;
	size_t extra =
		min_u64(extents->small_garbage, COMMIT_DELETIONS_MAX - COMMIT_DELETIONS_USUAL);
	size_t *count = &space->commit.deletion_count;

	extents->small_garbage -= extra;
	while (garbage->count && *count < COMMIT_DELETIONS_USUAL + extra)
		space->deletions[(*count)++] = garbage->ids[--garbage->count];
}

/* With no item left there is no need to tell of a removal: the whole file will go. */
static void describe_room(struct space *space)
{
	const struct index *index = &space->volume->index;
	struct store_commit *commit = &space->commit;

	commit->live_bytes = index->extents.spaces[space->kind].live_pages * PAGE_BYTES;
	if (garbage_of(space)->count)
		return;
	commit->ends_a_removal = space->removing && index->item_counts[space->kind];
	space->removing = false;
}

static void prepare_commit(struct space *space)
{
	struct store_commit *commit = &space->commit;

	*commit = (struct store_commit){ .space = space->kind,
					 .values = space->values,
					 .deletions = space->deletions,
					 .done = on_committed };
	space->text.count = 0;
	if (space->in_doubt || checkpoint_is_due(space))
		commit->checkpoint = checkpoint_new(&space->volume->index, space->kind);
	else
		records_append(&space->text, space->owed.bytes, space->owed.count);
	/* A checkpoint that can wait goes alone, so that its failure costs nothing. */
	if (space->in_doubt || !commit->checkpoint)
		gather(space);
	if (space->kind == SPACE_DURABLE)
		record_scope(&space->text);
	take_garbage(space);
	describe_room(space);
	commit->journal = space->text.bytes;
	commit->journal_bytes = space->text.count;
}

bool space_has_chores(const struct space *space)
{
	return space->owed.count || space->in_doubt || garbage_of(space)->count ||
	       is_deserted(space) || must_free_origins(space);
}

static bool has_work(const struct space *space)
{
	const struct volume *volume = space->volume;
	const struct space *other = &volume->spaces[!space->kind];
	const struct change *next = list_first(&space->queue, struct change, link);

	if (next && compaction_holds_up(volume, next))
		return false;
	/* The other's pages may turn out not to be new, and its checkpoint may hold dead ones. */
	if (next && (other->committing_pages || other->commit.checkpoint) &&
	    exceeds_limit(volume, next))
		return false;
	return (next && !next->held && !waits_for_origins(space)) ||
	       (!space->resting && space_has_chores(space));
}

void space_advance(struct space *space)
{
	struct store_commit *commit = &space->commit;

	while (!space->busy && has_work(space)) {
		prepare_commit(space);
		space->busy = commit->journal_bytes || commit->checkpoint || commit->deletion_count;
		if (space->busy)
			space->volume->store->commit(space->volume->store, commit);
		else
			finish_batch(space);
		/* Whoever was told may have queued something in the other space. */
		space->volume->flush_again |= !space->busy;
	}
}

static void note_success(struct space *space)
{
	const struct store_commit *commit = &space->commit;
	struct volume_stats *stats = &space->volume->stats;
	uint64_t bytes = 0;

	for (size_t i = 0; i < commit->value_count; i++)
		bytes += commit->values[i]->bytes;
	stats->commits++;
	stats->written_bytes += bytes;
	if (bytes >= TIMED_COMMIT_PAGES_LEAST * PAGE_BYTES)
		space->ns_per_page = (31 * space->ns_per_page +
				      commit->outcome.nanoseconds / (bytes / PAGE_BYTES)) /
				     32;
	if (commit->checkpoint) {
		stats->checkpoints++;
		space->journal_bytes = commit->checkpoint->bytes;
		space->checkpoint_at = 3 * space->journal_bytes + JOURNAL_SLACK_BYTES;
		if (space->kind == SPACE_TEMPORARY)
			index_release_origins(&space->volume->index);
	}
	space->journal_bytes += commit->journal_bytes;
	space->in_doubt = false;
	records_free(&space->owed);
	if (bytes)
		report_health(space, NULL);
}

/* Values are the likeliest cause, so the rest of a batch that had any gets another try. */
static void note_failure(struct space *space)
{
	const struct store_commit *commit = &space->commit;
	const struct store_outcome *outcome = &commit->outcome;

	space->volume->stats.failed_commits++;
	space->in_doubt |= outcome->in_doubt;
	if (commit->checkpoint)
		space->checkpoint_at = space->journal_bytes + JOURNAL_SLACK_BYTES;
	report_health(space, outcome->reason);
	for (size_t i = 0; i < commit->value_count; i++)
		id_stack_push(garbage_of(space), commit->values[i]->id);
	list_for_each(change, &space->committing, struct change, link)
		if (change->value.id || !commit->value_count)
			change_fail(change, outcome->error, outcome->reason);
	while (commit->value_count && !list_empty(&space->committing)) {
		struct change *last = container_of(space->committing.prev, struct change, link);

		list_remove(&last->link);
		space_add_first(space, last);
	}
}

static void on_committed(struct store_commit *commit)
{
	struct space *space = container_of(commit, struct space, commit);

	space->committing_pages = 0;
	space->resting = commit->outcome.error || commit->outcome.deletions_left;
	for (size_t i = 0; space->resting && i < commit->deletion_count; i++)
		id_stack_push(garbage_of(space), commit->deletions[i]);
	if (commit->outcome.error)
		note_failure(space);
	else
		note_success(space);
	if (commit->checkpoint)
		checkpoint_free(commit->checkpoint, &space->volume->index);
	commit->checkpoint = NULL;
	if (space->text.capacity > JOURNAL_SLACK_BYTES)
		records_free(&space->text);
	finish_batch(space);
	space->busy = false;
	volume_flush(space->volume);
}
