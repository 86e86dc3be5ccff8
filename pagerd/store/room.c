/* SPDX-License-Identifier: MIT */
/* The disk blocks under an LMDB file: taking them in steps, and punching out those not needed. */
#include "pagerd/store/environment_private.h"

#include "pagerd/store/free_list.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#define GROWTH_LEAST (16 * MIB)
#define GROWTH_MOST (256 * MIB)
/* Free room that is kept beyond a step of growth, as it is likely to be used again. */
#define SLACK_BYTES (8 * MIB)
/* With the reserve and a step of growth, this stays under 1.5 times the live data. */
#define PEAK_PERCENT 144
#define HOLE_BYTES_LEAST (MIB / 32)
#define RESERVE_FIRST_SPENT (MIB / 16)

static size_t bytes_in_use(const struct environment *environment)
{
	MDB_stat stat;

	mdb_env_stat(environment->env, &stat);
	return (stat.ms_branch_pages + stat.ms_leaf_pages + stat.ms_overflow_pages) * stat.ms_psize;
}

size_t room_frontier(const struct environment *environment)
{
	MDB_envinfo info;

	mdb_env_info(environment->env, &info);
	return (info.me_last_pgno + 1) * environment->page_size;
}

/* The end of the file is kept from values. It has room for a checkpoint. */
static size_t reserve_bytes(const struct environment *environment)
{
	return round_up(MIB + bytes_in_use(environment) / 64, STORE_BLOCK_BYTES);
}

size_t room_for_values(const struct environment *environment)
{
	size_t size = environment->size;

	return max_u64(room_frontier(environment),
		       size - min_u64(size, reserve_bytes(environment)));
}

static size_t usual_step(const struct environment *environment)
{
	return min_u64(GROWTH_LEAST + bytes_in_use(environment) / 64, GROWTH_MOST);
}

/* Large steps for page data, but never much of what the file system has left. */
static size_t growth_step(const struct environment *environment, size_t needed)
{
	size_t step = usual_step(environment);
	struct statvfs disk;

	if (needed < MIB / 4)
		step = min_u64(step, environment->size);
	if (!fstatvfs(environment->fd, &disk) && disk.f_blocks)
		step = min_u64(step, disk.f_bavail * disk.f_frsize / 8);
	return step;
}

int room_grow(struct environment *environment, size_t needed)
{
	size_t least = round_up(needed + 1, MIB / 4), size = environment->size;
	int fd = environment->map.fd;

	for (size_t step = growth_step(environment, needed);; step /= 4) {
		step = round_up(max_u64(step, least), MIB / 4);

		int code = posix_fallocate(fd, (off_t)size, (off_t)step);

		if (!code)
			return environment_resize(environment, size + step);
		if (ftruncate(fd, (off_t)size) || step == least)
			return code;
	}
}

static void punch(const struct environment *environment, size_t start, size_t end)
{
	if (end >= start + HOLE_BYTES_LEAST)
		fallocate(environment->map.fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
			  (off_t)start, (off_t)(end - start));
}

/* Blocks that hold nothing, and are not the reserve. */
static size_t measure_spare(struct environment *environment)
{
	size_t needed = bytes_in_use(environment) + reserve_bytes(environment);
	struct stat status;

	if (!fstat(environment->map.fd, &status))
		environment->disk_bytes = (uint64_t)status.st_blocks * S_BLKSIZE;
	return environment->disk_bytes - min_u64(environment->disk_bytes, needed);
}

static void punch_free_pages(struct environment *environment)
{
	size_t page_size = environment->page_size;
	MDB_txn *txn;

	/* If the latest commit is not on the disk, the one before it may need these pages. */
	if ((environment->space == SPACE_DURABLE && mdb_env_sync(environment->env, true)) ||
	    environment_begin(environment, MDB_RDONLY, &txn))
		return;

	struct free_runs found = free_list_read(txn, environment->dbi);

	mdb_txn_abort(txn);
	for (size_t i = 0; i < found.count; i++)
		punch(environment, found.runs[i].page * page_size,
		      (found.runs[i].page + found.runs[i].count) * page_size);
	free(found.runs);
	punch(environment, room_frontier(environment), room_for_values(environment));
	environment->stubborn_bytes = measure_spare(environment);
	environment->has_reserve = false; /* it grows with the data, perhaps over a hole */
}

/* Blocks are slow to give back, and a collector's live data swings, so its peak is what counts. */
static size_t spare_allowed(const struct environment *environment, bool is_shrinking)
{
	uint64_t peak = max_u64(environment->peak_live_bytes[0], environment->peak_live_bytes[1]);
	uint64_t share = is_shrinking ? 0 : peak * PEAK_PERCENT / 100;

	return usual_step(environment) + SLACK_BYTES + share -
	       min_u64(share, bytes_in_use(environment));
}

static void trim(struct environment *environment, bool is_shrinking)
{
	size_t spare = measure_spare(environment);

	environment->stubborn_bytes = min_u64(environment->stubborn_bytes, spare);
	if (spare - environment->stubborn_bytes > spare_allowed(environment, is_shrinking))
		punch_free_pages(environment);
	if (!environment->has_reserve)
		room_fill_reserve(environment);
}

void room_review(struct environment *environment, const struct store_commit *commit)
{
	uint64_t *peaks = environment->peak_live_bytes;
	bool is_shrinking = commit->ends_a_removal && !environment->shrinks_late;

	if (is_shrinking)
		peaks[0] = peaks[1] = 0;
	environment->live_bytes = commit->live_bytes;
	peaks[0] = max_u64(peaks[0], commit->live_bytes);
	trim(environment, is_shrinking);
}

bool environment_tidy(struct environment *environment)
{
	uint64_t *peaks = environment->peak_live_bytes;

	environment_enter(environment);
	peaks[1] = peaks[0];
	peaks[0] = environment->live_bytes;
	if (environment->env)
		trim(environment, false);

	bool has_old_peak = peaks[1] > peaks[0];

	environment_leave(environment);
	return has_old_peak;
}

bool room_give_back(struct environment *environment)
{
	measure_spare(environment);

	uint64_t before = environment->disk_bytes;

	punch_free_pages(environment);
	return environment->disk_bytes < before;
}

int room_fill_reserve(struct environment *environment)
{
	size_t start = room_for_values(environment), size = environment->size;
	int code = start < size ? posix_fallocate(environment->map.fd, (off_t)start,
						  (off_t)(size - start))
				: 0;

	environment->has_reserve = code != ENOSPC && code != EDQUOT;
	measure_spare(environment);
	return environment->has_reserve ? 0 : code;
}

/* A little at a time, as whatever has filled the disk may take it first. */
bool room_spend_reserve(struct environment *environment, size_t *spent)
{
	size_t size = environment->size, reserve = size - room_for_values(environment);

	if (*spent >= reserve)
		return false;
	*spent = min_u64(2 * *spent + RESERVE_FIRST_SPENT, reserve);
	punch(environment, size - *spent, size);
	environment->has_reserve = false;
	return true;
}
