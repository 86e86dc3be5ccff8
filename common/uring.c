/* SPDX-License-Identifier: MIT */
#include "common/uring.h"

#ifdef HAVE_URING

#include <errno.h>
#include <stddef.h>
#include <sys/syscall.h>
#include <unistd.h>

const char *uring_obstacle(void)
{
	/* A call that is allowed gets as far as its missing argument, and makes no ring. */
	if (syscall(SYS_io_uring_setup, 1, NULL) < 0 && errno == EFAULT)
		return NULL;
	return errno == ENOSYS ? "Linux lacks it, or hides it" : "it is refused";
}

#else

const char *uring_obstacle(void)
{
	return "this build has no liburing";
}

#endif
