/* SPDX-License-Identifier: MIT */
#include "pagerctl/run_options.h"

#include "common/alloc.h"
#include "common/log.h"
#include "common/size.h"
#include "common/text.h"
#include "pagerctl/commands.h"
#include "proto/protocol.h"

#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const char help[] =
	"Usage: pagerctl run [--memory SIZE | --limit SIZE] [OPTION...] -- COMMAND [ARG...]\n"
	"Run COMMAND under a memory budget, on a private pagerd and kernel-sim.\n"
	"By default it may use what its cgroup has left, or else the memory available.\n\n"
	"  --limit SIZE           the most for everything, daemons included: 128M, 1.5G, 50%\n"
	"  --memory SIZE          the budget for resident pages alone\n"
	"  --pager SOCKET         use the pager that listens there, in place of a private pagerd\n"
	"  --no-preload           leave the ordinary heap alone; page only libclient's objects\n"
	"  --core                 have core dumps hold the heap, paged out or not\n"
	"  --stats FILE           write the final counters there as JSON\n"
	"  --quiet                print no summary on a terminal\n\n"
	"For a private pagerd:\n"
	"  --store PATH|URL       a store to keep (default: a temporary one on disk)\n"
	"  --store-limit SIZE     the most that the store may hold\n"
	"  --policy NAME|FILE.so  the replacement policy (for a heap, by default kernel-sim's lru)\n"
	"  --discard MODE         off, lazy, preflush or kernel (default)\n"
	"  --preflush-pages N     pages in one pre-flush\n"
	"  --metrics ADDRESS      serve Prometheus metrics\n"
	"  --compress MODE        auto (default), on or off\n"
	"  --redis-password-file FILE, --redis-seconds N\n"
	"  --redis-ca-file FILE, --redis-cert-file FILE, --redis-key-file FILE\n"
	"                         for Redis over TLS, with --store rediss://HOST:PORT\n\n"
	"For kernel-sim:\n"
	"  --kernel-policy NAME   its own policy; alone, it implies --policy kernel\n"
	"  --cluster MODE         none, bsd, multi or auto (default)\n"
	"  --cluster-pages N      pages in one cluster\n"
	"  --deadline SECONDS     how long a fault may wait before SIGBUS\n"
	"  --record FILE          write the page references as a trace for 'kernel-sim replay'\n"
	"  --preset NAME          a set of tunables, such as solaris8\n"
	"  --tune NAME=VALUE      one tunable; also written --NAME VALUE:\n"
	"      lotsfree desfree minfree throttlefree cachefree deficit slowscan fastscan\n"
	"      handspreadpages maxpgio maxslp po_share min_percent_cpu max_percent_cpu\n"
	"      priority_paging async_request_size swapping avefree_seconds swap_pgio\n"
	"      max_percent_compressed charge_windows charge_stopped\n\n"
	"The exit status is COMMAND's, or 128 + the signal that ended it; 125 if it could not be\n"
	"put under the pager, 126 if it cannot be run, 127 if it is not found.\n";

enum meaning {
	HELP = 'h',
	QUIET = 'q',
	MEMORY = 256,
	LIMIT,
	PAGER,
	NO_PRELOAD,
	CORE,
	STATS,
	STORE,
	POLICY,
	DISCARD,
	KERNEL_POLICY,
	FOR_PAGER,
	FOR_KERNEL,
	TUNABLE
};

#define VALUED(name, meaning)                          \
	{                                              \
		name, required_argument, NULL, meaning \
	}

static const struct option known[] = {
	{ "help", no_argument, NULL, HELP },
	{ "quiet", no_argument, NULL, QUIET },
	{ "no-preload", no_argument, NULL, NO_PRELOAD },
	{ "core", no_argument, NULL, CORE },
	VALUED("memory", MEMORY),
	VALUED("limit", LIMIT),
	VALUED("pager", PAGER),
	VALUED("stats", STATS),
	VALUED("store", STORE),
	VALUED("policy", POLICY),
	VALUED("discard", DISCARD),
	VALUED("kernel-policy", KERNEL_POLICY),
	VALUED("store-limit", FOR_PAGER),
	VALUED("preflush-pages", FOR_PAGER),
	VALUED("metrics", FOR_PAGER),
	VALUED("compress", FOR_PAGER),
	VALUED("redis-password-file", FOR_PAGER),
	VALUED("redis-seconds", FOR_PAGER),
	VALUED("redis-ca-file", FOR_PAGER),
	VALUED("redis-cert-file", FOR_PAGER),
	VALUED("redis-key-file", FOR_PAGER),
	VALUED("cluster", FOR_KERNEL),
	VALUED("cluster-pages", FOR_KERNEL),
	VALUED("deadline", FOR_KERNEL),
	VALUED("record", FOR_KERNEL),
	VALUED("preset", FOR_KERNEL),
	VALUED("tune", FOR_KERNEL),
	VALUED("lotsfree", TUNABLE),
	VALUED("desfree", TUNABLE),
	VALUED("minfree", TUNABLE),
	VALUED("throttlefree", TUNABLE),
	VALUED("cachefree", TUNABLE),
	VALUED("deficit", TUNABLE),
	VALUED("slowscan", TUNABLE),
	VALUED("fastscan", TUNABLE),
	VALUED("handspreadpages", TUNABLE),
	VALUED("maxpgio", TUNABLE),
	VALUED("maxslp", TUNABLE),
	VALUED("po_share", TUNABLE),
	VALUED("min_percent_cpu", TUNABLE),
	VALUED("max_percent_cpu", TUNABLE),
	VALUED("priority_paging", TUNABLE),
	VALUED("async_request_size", TUNABLE),
	VALUED("swapping", TUNABLE),
	VALUED("avefree_seconds", TUNABLE),
	VALUED("swap_pgio", TUNABLE),
	VALUED("max_percent_compressed", TUNABLE),
	VALUED("charge_windows", TUNABLE),
	VALUED("charge_stopped", TUNABLE),
	{ 0 },
};

void words_add(struct words *words, const char *word)
{
	words->words = xreallocarray(words->words, words->count + 2, sizeof(*words->words));
	words->words[words->count++] = xstrdup(word);
	words->words[words->count] = NULL;
}

static void pass_on(struct words *daemon, const char *name, const char *value)
{
	char option[32];

	snprintf(option, sizeof(option), "--%s", name);
	words_add(daemon, option);
	words_add(daemon, value);
}

static void pass_on_tunable(struct words *kernel, const char *name, const char *value)
{
	char *setting;

	if (asprintf(&setting, "%s=%s", name, value) < 0)
		die("out of memory");
	pass_on(kernel, "tune", setting);
	free(setting);
}

static double share_option(const char *option, const char *text)
{
	char *end;
	double percent = strtod(text, &end);

	if (strcmp(end, "%") != 0 || !(percent > 0 && percent <= 100))
		die_usage("%s: '%s' is not a share above 0%% and up to 100%%, such as 50%%", option,
			  text_escape(text).text);
	return percent / 100;
}

static void take_bound(struct bound *bound, bool is_limit, const char *text)
{
	const char *option = is_limit ? "--limit" : "--memory";
	uint64_t least = is_limit ? LIMIT_LEAST : MEMORY_LEAST;
	struct bound given = { .kind = is_limit ? BOUND_EVERYTHING : BOUND_FRAMES };

	if (bound->kind != BOUND_NONE && bound->kind != given.kind)
		die_usage("give --memory or --limit, not both");
	if (strchr(text, '%'))
		given.share = share_option(option, text);
	else if ((given.bytes = size_option(option, text)) < least)
		die_usage("%s: '%s' is too small; the least that works is %" PRIu64 "%c", option,
			  text, least >> (least % MIB ? 10 : 20), least % MIB ? 'K' : 'M');
	else if (given.bytes > OBJECT_BYTES_MAX)
		die_usage("%s: '%s' is too large; the most is 16T", option, text);
	*bound = given;
}

void run_options_parse(struct run_options *options, int argc, char **argv)
{
	struct words *pager = &options->daemons[DAEMON_PAGER];
	struct words *kernel = &options->daemons[DAEMON_KERNEL];
	bool has_policy = false, has_kernel_policy = false;
	int meaning, index = 0;

	*options = (struct run_options){ 0 };
	words_add(pager, daemon_name(DAEMON_PAGER));
	words_add(kernel, daemon_name(DAEMON_KERNEL));
	words_add(kernel, "serve");
	/* One command's processes wait for each other, so holding one back holds up the rest. */
	pass_on_tunable(kernel, "swapping", "0");
	while ((meaning = getopt_long(argc, argv, "+:hq", known, &index)) != -1) {
		const char *name = known[index].name;

		switch (meaning) {
		case HELP:
			fputs(help, stdout);
			exit(EXIT_SUCCESS);
		case QUIET:
			options->quiet = true;
			break;
		case NO_PRELOAD:
			options->no_preload = true;
			break;
		case CORE:
			options->dumps_heap = true;
			break;
		case STATS:
			options->stats_file = optarg;
			break;
		case PAGER:
			options->pager_socket = optarg;
			break;
		case MEMORY:
		case LIMIT:
			take_bound(&options->bound, meaning == LIMIT, optarg);
			break;
		case KERNEL_POLICY:
			has_kernel_policy = true;
			pass_on(kernel, "policy", optarg);
			break;
		case DISCARD:
			options->discard_off = !strcmp(optarg, "off");
			pass_on(pager, name, optarg);
			break;
		case STORE:
		case POLICY:
		case FOR_PAGER:
			options->has_store |= meaning == STORE;
			options->has_compress |= !strcmp(name, "compress");
			has_policy |= meaning == POLICY;
			pass_on(pager, name, optarg);
			break;
		case FOR_KERNEL:
			pass_on(kernel, name, optarg);
			break;
		case TUNABLE:
			pass_on_tunable(kernel, name, optarg);
			break;
		default:
			die_of_option(meaning, argv);
		}
	}
	if (optind == argc)
		die_usage("run needs a command: pagerctl run [OPTION...] -- COMMAND [ARG...]");
	if (options->pager_socket && pager->count > 1)
		die_usage("%s is for a private pagerd; with --pager, set up that pager yourself",
			  pager->words[1]);
	/* A heap's newest pages are its hottest, and pagerd's default gives those little room. */
	if (!has_policy && !has_kernel_policy && !options->no_preload) {
		pass_on(kernel, "policy", "lru");
		has_kernel_policy = true;
	}
	if (has_kernel_policy && !has_policy)
		pass_on(pager, "policy", "kernel");
	options->command = argv + optind;
}

void run_options_free(struct run_options *options)
{
	for (size_t daemon = 0; daemon < DAEMON_COUNT; daemon++) {
		for (size_t i = 0; i < options->daemons[daemon].count; i++)
			free(options->daemons[daemon].words[i]);
		free(options->daemons[daemon].words);
	}
}
