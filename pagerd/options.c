/* SPDX-License-Identifier: MIT */
#include "pagerd/options.h"

#include "common/log.h"
#include "common/size.h"
#include "common/text.h"
#include "pagerd/store/folder.h"
#include "policy/replacer.h"
#include "proto/rundir.h"

#include <errno.h>
#include <getopt.h>
#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define DEFAULT_POLICY "clock-pro"
#define DEFAULT_PREFLUSH_PAGES 16384
#define DEFAULT_ORPHAN_SECONDS 120
#define DEFAULT_REDIS_SECONDS 20
#define SECONDS_MAX (365 * 24 * 3600)
#define REDIS_SCHEME "redis://"
#define REDIS_TLS_SCHEME "rediss://"

static void print_help(void)
{
	printf("Usage: pagerd [OPTION]...\n"
	       "Keep the pages of memory objects for kernel-sim and its programs.\n\n"
	       "  --dir DIR             where the sockets are (default: $PAGERD_DIR, else a\n"
	       "                        private runtime folder)\n"
	       "  --store PATH|URL      a folder, redis://HOST:PORT, or rediss://HOST:PORT for TLS\n"
	       "                        (default: DIR/store; for the runtime folder,\n"
	       "                        ~/.local/state/pagerd/store)\n"
	       "  --redis-index PATH    the local folder of a Redis store (default: DIR/redis-index)\n"
	       "  --store-limit SIZE    the most page data to keep, such as 8G (default: no limit)\n"
	       "  --compress MODE       auto, on or off: LZ4, by default while the store is slow\n"
	       "  --small-buffers       save a few MiB of memory, and go slower\n"
	       "  --shrink-late         give a removed object's room back to the disk seconds later\n"
	       "  --policy NAME|FILE.so who chooses victims (default: " DEFAULT_POLICY ")\n"
	       "  --discard MODE        off, lazy, preflush or kernel (default: kernel)\n"
	       "  --preflush-pages N    pages in one pre-flush (default: %d)\n"
	       "  --orphan-seconds N    how long objects wait for their kernel after a restart\n"
	       "                        (default: %d)\n"
	       "  --metrics ADDRESS     serve Prometheus metrics at PORT or HOST:PORT\n"
	       "  --redis-password-file FILE\n"
	       "                        (default: the password in $PAGERD_REDIS_PASSWORD, if any)\n"
	       "  --redis-ca-file FILE  the authorities to trust for TLS (default: the system's)\n"
	       "  --redis-cert-file FILE, --redis-key-file FILE\n"
	       "                        a client certificate, and its key unless that is with it\n"
	       "  --redis-seconds N     how long to wait for a server that is away (default: %d)\n"
	       "  --check               verify a store that is not in use, and exit\n"
	       "  --salvage NEW         copy all that verifies in a damaged --store into the new\n"
	       "                        folder NEW, list what is lost, and exit\n"
	       "  --keep-doubtful       with --salvage: also copy pages that may be out of date\n"
	       "  --help, --version\n\n"
	       "Policies: kernel (leaves the choice to kernel-sim), %s\n",
	       DEFAULT_PREFLUSH_PAGES, DEFAULT_ORPHAN_SECONDS, DEFAULT_REDIS_SECONDS,
	       policy_names());
}

/* The word's position in a list such as "a, b, c". */
static unsigned choice_option(const char *option, const char *word, const char *choices)
{
	unsigned position = 0;

	for (const char *choice = choices; *choice; position++) {
		size_t length = strcspn(choice, ",");

		if (length == strlen(word) && !strncmp(choice, word, length))
			return position;
		choice += length + strspn(choice + length, ", ");
	}
	die_usage("%s cannot be '%s'; choose one of %s", option, text_escape(word).text, choices);
}

static const struct pager_policy *policy_option(const char *name)
{
	char why[1024];

	if (!strcmp(name, "kernel"))
		return NULL;

	const struct pager_policy *policy = policy_find(name, why, sizeof(why));

	if (!policy)
		die_usage("--policy: %s", why);
	return policy;
}

static void read_password(struct options *options, const char *path)
{
	FILE *file = fopen(path, "re");

	if (!file)
		die("cannot read %s: %s", text_escape(path).text, strerror(errno));
	if (!fgets(options->password, sizeof(options->password), file))
		options->password[0] = '\0';
	fclose(file);
	options->password[strcspn(options->password, "\r\n")] = '\0';
	if (!options->password[0])
		die("%s has no password on its first line", text_escape(path).text);
	options->store.password = options->password;
}

static const char *setting(const char *name)
{
	const char *value = getenv(name);

	return value && *value ? value : NULL;
}

/* The runtime folder is usually in memory, and is emptied at each boot. */
static int state_folder(char path[PATH_MAX], const char *name)
{
	const char *state = setting("XDG_STATE_HOME"), *home = setting("HOME");
	const struct passwd *user = state || home ? NULL : getpwuid(geteuid());

	if (state)
		return snprintf(path, PATH_MAX, "%s/pagerd/%s", state, name);
	if (!home && !user)
		die("there is no home folder to keep a store in; give --store");
	return snprintf(path, PATH_MAX, "%s/.local/state/pagerd/%s", home ? home : user->pw_dir,
			name);
}

/* Whether this is the folder that is used when neither --dir nor $PAGERD_DIR says otherwise. */
static bool is_runtime_folder(const char *dir)
{
	const char *runtime = setting("XDG_RUNTIME_DIR");
	char path[PATH_MAX];

	if (runtime)
		snprintf(path, sizeof(path), "%s/pagerd", runtime);
	else
		snprintf(path, sizeof(path), "/tmp/pagerd-%u", geteuid());
	return !strcmp(dir, path);
}

static bool has_scheme(const char *store, const char *scheme)
{
	return store && !strncmp(store, scheme, strlen(scheme));
}

static void choose_store(struct options *options, const char *store)
{
	char dir[PATH_MAX], *path = options->store_path;

	options->store.uses_tls = has_scheme(store, REDIS_TLS_SCHEME);
	if (options->store.uses_tls || has_scheme(store, REDIS_SCHEME))
		options->store.url = store;
	else if (store && (!*store || strstr(store, "://")))
		die_usage(
			"--store takes a folder or redis://HOST:PORT, or rediss://HOST:PORT for TLS");
	if (options->store.path && !options->store.url)
		die_usage("--redis-index goes with --store redis://HOST:PORT");
	if (store && !options->store.url)
		options->store.path = store;
	if (options->store.path)
		return;
	options->store.path = path;
	if (rundir_resolve(options->dir, dir))
		die_usage("the folder's name is empty or too long; choose another --dir");

	const char *name = options->store.url ? "redis-index" : "store";
	int length = is_runtime_folder(dir) && path_is_in_memory(dir)
			     ? state_folder(path, name)
			     : snprintf(path, PATH_MAX, "%s/%s", dir, name);

	if (length >= PATH_MAX)
		die_usage("the store's path is too long; choose another --store");
}

/* Nobody should believe that pages are encrypted when they are not. */
static void check_tls_options(const struct store_config *store)
{
	const struct tls_files *tls = &store->tls;

	if (!store->uses_tls && (tls->authorities || tls->certificate || tls->key))
		die_usage(
			"--redis-ca-file, --redis-cert-file and --redis-key-file go with --store rediss://HOST:PORT");
	if (tls->key && !tls->certificate)
		die_usage("--redis-key-file goes with --redis-cert-file");
}

static void check_salvage_options(const struct options *options)
{
	const char *folder = options->salvage;

	if (folder && (!*folder || *folder == '-' || strstr(folder, "://")))
		die_usage("--salvage takes a new folder: pagerd --store DAMAGED --salvage NEW");
	if (folder && options->check)
		die_usage("give --check or --salvage, not both");
	if (!folder && options->keeps_doubtful)
		die_usage("--keep-doubtful goes with --salvage");
}

static const struct option known[] = {
	{ "dir", required_argument, NULL, 'd' },
	{ "store", required_argument, NULL, 's' },
	{ "store-limit", required_argument, NULL, 'l' },
	{ "compress", required_argument, NULL, 'z' },
	{ "small-buffers", no_argument, NULL, 'b' },
	{ "shrink-late", no_argument, NULL, 'L' },
	{ "policy", required_argument, NULL, 'p' },
	{ "discard", required_argument, NULL, 'D' },
	{ "preflush-pages", required_argument, NULL, 'f' },
	{ "orphan-seconds", required_argument, NULL, 'o' },
	{ "metrics", required_argument, NULL, 'm' },
	{ "redis-password-file", required_argument, NULL, 'P' },
	{ "redis-ca-file", required_argument, NULL, 'A' },
	{ "redis-cert-file", required_argument, NULL, 'C' },
	{ "redis-key-file", required_argument, NULL, 'K' },
	{ "redis-index", required_argument, NULL, 'i' },
	{ "redis-seconds", required_argument, NULL, 'r' },
	{ "check", no_argument, NULL, 'c' },
	{ "salvage", required_argument, NULL, 'S' },
	{ "keep-doubtful", no_argument, NULL, 'k' },
	{ "help", no_argument, NULL, 'h' },
	{ "version", no_argument, NULL, 'V' },
	{ 0 },
};

static void take_option(struct options *options, int letter, const char *value)
{
	struct pager_config *pager = &options->pager;

	switch (letter) {
	case 'd':
		options->dir = value;
		break;
	case 'l':
		pager->store_limit = size_option("--store-limit", value);
		if (pager->store_limit < PAGE_BYTES)
			die_usage("--store-limit must be at least one page, 4K");
		break;
	case 'z':
		pager->compression = choice_option("--compress", value, "auto, off, on");
		break;
	case 'L':
		options->store.shrinks_late = true;
		break;
	case 'b':
		pager->has_small_buffers = options->store.has_small_buffers = true;
		break;
	case 'p':
		pager->policy = policy_option(value);
		break;
	case 'D':
		pager->discard = choice_option("--discard", value, "off, lazy, preflush, kernel");
		break;
	case 'f':
		pager->preflush_pages = (unsigned)count_option("--preflush-pages", value, 1, 65536);
		break;
	case 'o':
		pager->orphan_ms = 1000 * count_option("--orphan-seconds", value, 1, SECONDS_MAX);
		break;
	case 'm':
		options->metrics = value;
		break;
	case 'P':
		read_password(options, value);
		break;
	case 'A':
		options->store.tls.authorities = value;
		break;
	case 'C':
		options->store.tls.certificate = value;
		break;
	case 'K':
		options->store.tls.key = value;
		break;
	case 'i':
		options->store.path = value;
		break;
	case 'r':
		options->store.patience_seconds =
			(unsigned)count_option("--redis-seconds", value, 1, 3600);
		break;
	case 'c':
		options->check = options->store.read_only = true;
		break;
	case 'S':
		options->salvage = value;
		options->store.read_only = true;
		break;
	case 'k':
		options->keeps_doubtful = true;
		break;
	case 'h':
		print_help();
		exit(EXIT_SUCCESS);
	default:
		puts("pagerd " PACKAGE_VERSION);
		exit(EXIT_SUCCESS);
	}
}

void options_parse(int argc, char **argv, struct options *options)
{
	const char *store = NULL;

	*options = (struct options){ .pager = { .discard = DISCARD_MODE_KERNEL,
						.preflush_pages = DEFAULT_PREFLUSH_PAGES,
						.policy = policy_option(DEFAULT_POLICY),
						.orphan_ms = 1000 * DEFAULT_ORPHAN_SECONDS },
				     .store = { .password = setting("PAGERD_REDIS_PASSWORD"),
						.patience_seconds = DEFAULT_REDIS_SECONDS } };
	for (int letter; (letter = getopt_long(argc, argv, ":h", known, NULL)) != -1;) {
		const char *word = argv[optind - 1];

		if (letter == ':')
			die_usage("%s needs a value", text_escape(word).text);
		if (letter == '?')
			die_usage("unknown option '%.*s'",
				  (int)strcspn(text_escape(word).text, "="),
				  text_escape(word).text);
		if (letter == 's')
			store = optarg;
		else
			take_option(options, letter, optarg);
	}
	check_salvage_options(options);
	if (optind < argc)
		die_usage("every argument must follow an option, such as --dir or --store");
	choose_store(options, store);
	check_tls_options(&options->store);
}
