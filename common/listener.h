/* SPDX-License-Identifier: MIT */
/* A daemon's socket in the run folder. */
#ifndef COMMON_LISTENER_H
#define COMMON_LISTENER_H

#include <event2/event.h>
#include <stdbool.h>

struct listener;

/*
 * Makes the folder if need be, locks the name against a second daemon, replaces
 * a stale socket and listens. Only the daemon's user and root are let in.
 * Failure ends the program with the cause and the cure. dir NULL is the default.
 */
struct listener *listener_open(struct event_base *base, const char *dir, const char *name,
			       void (*accepted)(void *context, int fd), void *context);

/* Whether the other end of a connection is the daemon's user or root. */
bool listener_trusts(const struct listener *listener, int fd);

/* Removes the socket too. */
void listener_close(struct listener *listener);

/* Tells a new connection why it is not wanted, and closes it. */
void listener_refuse(int fd, int error, const char *reason);

#endif
