/* SPDX-License-Identifier: MIT */
/*
 * With no swap, Linux cannot evict shared memory. A nameless file behaves the same in every call
 * and across a fork, but is written back even while memory is ample, so only large ones get one.
 */
#include "preload/backed_sharing.h"

#include "preload/environment.h"
#include "preload/space.h"

#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#define HARMLESS_FLAGS (MAP_FIXED | MAP_FIXED_NOREPLACE | MAP_NORESERVE | MAP_POPULATE)

static bool is_large(size_t bytes)
{
	const char *most = getenv(SHARED_VARIABLE);

	return most && bytes > strtoull(most, NULL, 10);
}

/* Not in the run's own folder, which is closed to a service that has changed its user. */
static int open_beside_run(void)
{
	char parent[PATH_MAX];

	space_setup();
	memcpy(parent, daemons_dir, sizeof(parent));
	return (int)syscall(SYS_openat, AT_FDCWD, dirname(parent), O_TMPFILE | O_RDWR | O_CLOEXEC,
			    0600);
}

/* Beyond the limit on a file's size, the program would get SIGXFSZ. */
static int open_file(size_t bytes)
{
	struct rlimit size;
	int fd = getrlimit(RLIMIT_FSIZE, &size) || size.rlim_cur < bytes ? -1 : open_beside_run();

	if (fd < 0 || !ftruncate(fd, (off_t)bytes))
		return fd;
	syscall(SYS_close, fd);
	return -1;
}

int backed_sharing_open(size_t bytes, int flags)
{
	if ((flags & ~HARMLESS_FLAGS) != (MAP_SHARED | MAP_ANONYMOUS) || !is_large(bytes))
		return -1;
	space_lock();

	int fd = open_file(round_up(bytes, PAGE_BYTES));

	space_unlock();
	return fd;
}
