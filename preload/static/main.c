/* SPDX-License-Identifier: MIT */
/* pagerd-host: the dynamic program inside which a static one runs, so that it can have the shim. */
#include "preload/environment.h"
#include "preload/static/host.h"

#include <dlfcn.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#define EXIT_CANNOT_RUN 126

int main(int argc, char **argv)
{
	__typeof__(pagerd_host) *host = dlsym(RTLD_DEFAULT, "pagerd_host");
	const char *guest = getenv(GUEST_VARIABLE);

	/* pagerctl run has no shim of its own to send the command here. */
	if (!guest && argc > 1)
		execvp(argv[1], argv + 1);
	if (guest && !unsetenv(GUEST_VARIABLE) && host)
		host(guest, argv);
	/* The shim's execv would send it back here. */
	if (guest)
		syscall(SYS_execve, guest, argv, environ);
	if (guest || argc > 1)
		fprintf(stderr, "pager: cannot run '%s': %s\n", guest ? guest : argv[1],
			strerror(errno));
	else
		fputs("pagerd-host is for pagerctl run to start\n", stderr);
	return EXIT_CANNOT_RUN;
}
