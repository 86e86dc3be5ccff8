/* SPDX-License-Identifier: MIT */
/*
 * Starting a program so that the shim is in it. A static one, which no preloaded library can enter,
 * becomes the guest of pagerd-host.
 */
#ifndef PRELOAD_STATIC_EXEC_H
#define PRELOAD_STATIC_EXEC_H

typedef long exec_way(void *context, const char *path, char *const argv[],
		      char *const environment[]);

/* Has `way` start the program, or the host in its place. It uses no thread-local storage. */
long exec_by(exec_way *way, void *context, const char *path, char *const argv[],
	     char *const environment[]);

#endif
