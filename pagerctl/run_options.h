/* SPDX-License-Identifier: MIT */
/* pagerctl run's command line, sorted by whom it is for. */
#ifndef PAGERCTL_RUN_OPTIONS_H
#define PAGERCTL_RUN_OPTIONS_H

#include "pagerctl/governor.h"
#include "pagerctl/link.h"

/* A growing argv: it owns its words and ends with NULL. */
struct words {
	char **words;
	size_t count;
};

void words_add(struct words *words, const char *word);

struct run_options {
	struct words daemons[DAEMON_COUNT];
	char **command;
	struct bound bound;
	const char *stats_file;
	const char *pager_socket; /* in place of a private pagerd */
	bool no_preload, quiet, discard_off, has_store;
	bool has_compress, dumps_heap;
};

/* A mistake, or --help, ends the program. */
void run_options_parse(struct run_options *options, int argc, char **argv);
void run_options_free(struct run_options *options);

#endif
