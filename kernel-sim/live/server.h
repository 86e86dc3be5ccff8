/* SPDX-License-Identifier: MIT */
/* kernel-sim serve: the VM on an event loop, with real processes under it. */
#ifndef KERNEL_SIM_LIVE_SERVER_H
#define KERNEL_SIM_LIVE_SERVER_H

#include "common/list.h"
#include "common/peer.h"
#include "kernel-sim/vm/vm.h"

#include <limits.h>
#include <stdio.h>

struct serve_options {
	const char *dir;
	const char *record;
	struct vm_config config;
};

struct server {
	struct event_base *base;
	struct vm *vm;
	struct listener *listener;
	const struct serve_options *options;
	struct event *run, *timer, *redial, *trim;
	uint64_t timer_due;
	char pager_path[PATH_MAX];
	struct peer *pager;
	bool pager_welcomed;
	struct store_files *store_files;
	struct waker *waker;
	struct list clients, shares;
	unsigned client_count;
	struct client *latest_to_fault;
	FILE *record;
};

/* options.c */
void serve_parse(int argc, char **argv, struct serve_options *options);
void serve_usage(void);

/* server.c */
int serve(const struct serve_options *options);
/* Has the VM run once the events at hand are in. */
void server_kick(struct server *server);
void server_dial(struct server *server);

/* client.c */
void client_accept(void *server, int fd);
void clients_close(struct server *server);

#endif
