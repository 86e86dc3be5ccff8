/* SPDX-License-Identifier: MIT */
/* The core's host in the real world: sockets, shared memory and a timer. */
#ifndef PAGERD_SERVER_H
#define PAGERD_SERVER_H

#include "pagerd/core/pager.h"

#include <event2/event.h>

struct server {
	struct event_base *base;
	struct listener *listener;
	struct event *timer;
	struct store *store; /* the owner sets these two before the loop runs */
	struct pager *pager;
	struct list links;
	size_t link_count;
};

/* Failure ends the program. */
void server_listen(struct server *server, struct event_base *base, const char *dir);
struct pager_host server_host(struct server *server);

/* Hangs up on everyone, lets the store finish, and closes the pager. */
void server_stop(struct server *server);

#endif
