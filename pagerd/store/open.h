/* SPDX-License-Identifier: MIT */
/* The stores that pagerd has. */
#ifndef PAGERD_STORE_OPEN_H
#define PAGERD_STORE_OPEN_H

#include "pagerd/store/store.h"

#include <event2/event.h>

/* Paths of PEM files. Each may be NULL. */
struct tls_files {
	const char *authorities;       /* in place of the system's */
	const char *certificate, *key; /* the client's; the key may be in the certificate's file */
};

struct store_config {
	const char *path; /* the folder: all of an LMDB store, or a Redis store's index */
	bool read_only, has_small_buffers, shrinks_late;

	const char *url;	   /* redis[s]://[USER@]HOST[:PORT][,HOST[:PORT]...] */
	const char *password;	   /* NULL: none */
	unsigned patience_seconds; /* with a server that is away */
	bool uses_tls;
	struct tls_files tls;
};

int lmdb_store_open(struct event_base *base, const struct store_config *config,
		    struct store **store, char reason[STORE_REASON_BYTES]);

/* Only with HAVE_REDIS. */
int redis_store_open(struct event_base *base, const struct store_config *config,
		     struct store **store, char reason[STORE_REASON_BYTES]);

#endif
