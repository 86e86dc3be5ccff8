/* SPDX-License-Identifier: MIT */
#include "preload/nameless.h"

#include "preload/space.h"

#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Not in the run's own folder, which is closed to a service that has changed its user. */
static int open_beside_run(int flags)
{
	char parent[PATH_MAX];

	space_setup();
	memcpy(parent, daemons_dir, sizeof(parent));
	return (int)syscall(SYS_openat, AT_FDCWD, dirname(parent),
			    O_TMPFILE | O_RDWR | O_CLOEXEC | flags, 0600);
}

/* Beyond the limit on a file's size, the program would get SIGXFSZ. */
int nameless_open(size_t bytes, int flags)
{
	struct rlimit size;
	int fd = getrlimit(RLIMIT_FSIZE, &size) || size.rlim_cur < bytes ? -1
									 : open_beside_run(flags);

	if (fd < 0 || !ftruncate(fd, (off_t)bytes))
		return fd;
	syscall(SYS_close, fd);
	return -1;
}
