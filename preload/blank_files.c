/* SPDX-License-Identifier: MIT */
/*
 * A fault on a mapped file may bring megabytes around it. While those are locked, a full cgroup has
 * nothing to reclaim, and Linux kills. In a new output file, such as a linker's, they are only
 * zeros.
 */
#include "preload/blank_files.h"

#include "preload/environment.h"
#include "preload/space.h"

#include <errno.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <stdlib.h>
#include <sys/ioctl.h>

#define EXTENTS_MOST 16

/* False if there is no telling. SEEK_DATA would move the program's position in the file. */
static bool is_blank(int fd, off_t offset, size_t bytes)
{
	union {
		struct fiemap map;
		char room[sizeof(struct fiemap) + EXTENTS_MOST * sizeof(struct fiemap_extent)];
	} query = { .room = { 0 } };

	query.map.fm_start = (__u64)offset;
	query.map.fm_length = bytes;
	query.map.fm_extent_count = EXTENTS_MOST;
	if (ioctl(fd, FS_IOC_FIEMAP, &query))
		return false;
	for (unsigned i = 0; i < query.map.fm_mapped_extents; i++)
		if (!(query.map.fm_extents[i].fe_flags & FIEMAP_EXTENT_UNWRITTEN))
			return false;
	return query.map.fm_mapped_extents < EXTENTS_MOST;
}

/* Otherwise it does no harm, and makes filling the file twice as fast. */
static bool read_ahead_could_kill(void)
{
	return space.arena && space_under_pressure() && getenv(READ_AHEAD_VARIABLE);
}

void blank_files_advise(void *start, size_t bytes, int prot, int flags, int fd, off_t offset)
{
	int error = errno;

	if (bytes > CHUNK_BYTES && (prot & PROT_WRITE) &&
	    (flags & (MAP_SHARED | MAP_ANONYMOUS)) == MAP_SHARED && read_ahead_could_kill() &&
	    is_blank(fd, offset, bytes))
		madvise(start, bytes, MADV_RANDOM);
	errno = error;
}
