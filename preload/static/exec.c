/* SPDX-License-Identifier: MIT */
/* A child of vfork makes these calls, so they allocate only on the stack. */
#include "preload/static/exec.h"

#include "preload/environment.h"
#include "preload/native.h"
#include "preload/settings.h"
#include "preload/static/image.h"

#include <limits.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define USUAL_PATH "/bin:/usr/bin"
#define PRELOAD_SETTING "LD_PRELOAD="

struct start {
	exec_way *way;
	void *context;
	const char *path; /* or a name, if the way searches */
	char *const *argv, *const *environment;
	const char *preloads; /* the value of LD_PRELOAD there, or NULL */
	bool is_clean;	      /* of the run's settings, which are to be added */
};

static size_t length_of(char *const list[])
{
	size_t length = 0;

	while (list && list[length])
		length++;
	return length;
}

static long start_as_is(struct start start)
{
	return start.way(start.context, start.path, start.argv, start.environment);
}

static long start_with_setting(struct start start, char *preload_setting)
{
	size_t settings = length_of(start.environment);
	char *mended[settings + 1];

	for (size_t i = 0; i < settings; i++)
		mended[i] = start.environment[i] + strlen(PRELOAD_SETTING) == start.preloads
				    ? preload_setting
				    : start.environment[i];
	mended[settings] = NULL;
	start.environment = mended;
	return start_as_is(start);
}

/* Whatever else is ahead of it passes its calls on, but tcmalloc maps memory by itself. */
static bool has_shim_in_place(const char *list)
{
	const char *shim = strstr(list, native.shim.dlpi_name),
		   *allocator = strstr(list, "tcmalloc");

	return shim ? !allocator || allocator > shim : strstr(list, SHIM_FILE) != NULL;
}

/* A script that preloads an allocator of its choice does not mean to leave the budget. */
static long start_with_shim(struct start start)
{
	if (has_shim_in_place(start.preloads))
		return start_as_is(start);

	const char *shim = native.shim.dlpi_name;
	char setting[sizeof(PRELOAD_SETTING ":") + strlen(shim) + strlen(start.preloads)];

	stpcpy(stpcpy(stpcpy(stpcpy(setting, PRELOAD_SETTING), shim), ":"), start.preloads);
	return start_with_setting(start, setting);
}

static long start_without_shim(struct start start)
{
	const char *shim = native.shim.dlpi_name, *found = strstr(start.preloads, shim);
	char setting[sizeof(PRELOAD_SETTING) + strlen(start.preloads)];

	if (!found)
		return start_as_is(start);
	stpcpy(mempcpy(stpcpy(setting, PRELOAD_SETTING), start.preloads,
		       (size_t)(found - start.preloads)),
	       found + strlen(shim));
	return start_with_setting(start, setting);
}

/*
 * The loader takes the last LD_PRELOAD. That names the shim's library too, which this process may
 * have found by an LD_LIBRARY_PATH that the next lacks.
 */
static long start_with_hidden_shim(struct start start)
{
	const char *parts[] = { native.shim.dlpi_name, start.preloads, native.protobuf_path };
	size_t settings = length_of(start.environment), bytes = sizeof(PRELOAD_SETTING);

	for (size_t i = 0; i < ARRAY_SIZE(parts); i++)
		bytes += parts[i] ? strlen(parts[i]) + 1 : 0;

	char *larger[settings + SETTINGS_MAX + 1], setting[bytes];
	char *end = stpcpy(setting, PRELOAD_SETTING);

	for (size_t i = 0; i < ARRAY_SIZE(parts); i++)
		if (parts[i])
			end = stpcpy(stpcpy(end, i ? ":" : ""), parts[i]);
	for (size_t i = 0; i < settings; i++)
		larger[i] = start.environment[i];
	settings_append(larger + settings, setting);
	start.environment = larger;
	return start_as_is(start);
}

static long start_dynamic(struct start start)
{
	return start.is_clean ? start_with_hidden_shim(start) : start_with_shim(start);
}

static long start_host(struct start start, const char *host, const char *path,
		       const struct script *script)
{
	size_t words = length_of(start.argv), settings = length_of(start.environment), added = 0;
	char *longer[words + 3], *larger[settings + 2],
		setting[sizeof(GUEST_VARIABLE "=") + PATH_MAX];

	if (script->interpreter) {
		longer[added++] = script->interpreter;
		if (script->argument)
			longer[added++] = script->argument;
	}
	memcpy(longer + added, start.argv, (words + 1) * sizeof(*longer));
	if (script->interpreter)
		longer[added] = (char *)path;
	for (size_t i = 0; i < settings; i++)
		larger[i] = start.environment[i];
	stpcpy(stpcpy(setting, GUEST_VARIABLE "="),
	       script->interpreter ? script->interpreter : path);
	larger[settings] = setting;
	larger[settings + 1] = NULL;
	start.path = host;
	start.argv = longer;
	start.environment = larger;
	return start_dynamic(start);
}

/* Valgrind's tools would map over the arena, and what runs under them cannot trap its calls. */
static bool can_be_guest(struct start start)
{
	return length_of(start.argv) && !native.has_valgrind &&
	       !setting_in(start.environment, "VALGRIND_LAUNCHER");
}

/* A sandbox may lack it, and LD_PRELOAD cannot quote. */
static bool can_preload(const char *library)
{
	return *library == '/' && !strpbrk(library, " :$") && image_can_read(library);
}

static bool can_follow(void)
{
	return setting_of_run(DIR_VARIABLE) && can_preload(native.shim.dlpi_name) &&
	       (!native.protobuf_path || can_preload(native.protobuf_path));
}

/*
 * Whoever empties LD_PRELOAD, or takes out only that, wants no shim. A clean environment says
 * nothing of it.
 */
static long start_file(struct start start, const char *file)
{
	start.preloads = setting_in(start.environment, "LD_PRELOAD");
	if (start.preloads && (!*start.preloads || strlen(start.preloads) > PATH_MAX))
		return start_as_is(start);
	start.is_clean = !setting_in(start.environment, DIR_VARIABLE) && can_follow();

	const char *host = start.is_clean ? setting_of_run(HOST_VARIABLE)
					  : setting_in(start.environment, HOST_VARIABLE);

	if (!host || (!start.preloads && !start.is_clean))
		return start_as_is(start);

	struct script script;
	enum image_kind kind = file ? image_identify(file, &script) : IMAGE_OTHER;

	if (kind == IMAGE_STATIC && can_be_guest(start) && image_can_run(host))
		return start_host(start, host, file, &script);
	if (kind == IMAGE_MUSL && start.preloads)
		return start_without_shim(start);
	return kind == IMAGE_USUAL || !start.is_clean ? start_dynamic(start) : start_as_is(start);
}

static struct start start_of(exec_way *way, void *context, const char *path, char *const argv[],
			     char *const environment[])
{
	return (struct start){ .way = way,
			       .context = context,
			       .path = path,
			       .argv = argv,
			       .environment = environment };
}

long exec_by(exec_way *way, void *context, const char *path, char *const argv[],
	     char *const environment[])
{
	return start_file(start_of(way, context, path, argv, environment), path);
}

/* As execvp would find it, or NULL. */
static const char *search(const char *name, char path[PATH_MAX])
{
	const char *folders = getenv("PATH");

	for (folders = folders ? folders : USUAL_PATH; !strchr(name, '/'); folders++) {
		size_t length = strcspn(folders, ":");

		if (length + strlen(name) + sizeof("./") < PATH_MAX) {
			stpcpy(stpcpy(length ? mempcpy(path, folders, length) : stpcpy(path, "."),
				      "/"),
			       name);
			if (image_can_run(path))
				return path;
		}
		if (!*(folders += length))
			return NULL;
	}
	return name;
}

static long exec_by_name(exec_way *way, void *context, const char *name, char *const argv[],
			 char *const environment[])
{
	char path[PATH_MAX];

	return start_file(start_of(way, context, name, argv, environment), search(name, path));
}

static long by_execve(void *context, const char *path, char *const argv[],
		      char *const environment[])
{
	(void)context;
	return next()->execve(path, argv, environment);
}

int execve(const char *path, char *const argv[], char *const environment[])
{
	return (int)exec_by(by_execve, NULL, path, argv, environment);
}

int execv(const char *path, char *const argv[])
{
	return execve(path, argv, environ);
}

static long by_execvpe(void *context, const char *name, char *const argv[],
		       char *const environment[])
{
	(void)context;
	return next()->execvpe(name, argv, environment);
}

int execvpe(const char *name, char *const argv[], char *const environment[])
{
	return (int)exec_by_name(by_execvpe, NULL, name, argv, environment);
}

int execvp(const char *name, char *const argv[])
{
	return execvpe(name, argv, environ);
}

static int execute_list(__typeof__(execve) *execute, const char *path, const char *first,
			va_list rest, bool has_environment)
{
	size_t count = 1;
	va_list counted;

	va_copy(counted, rest);
	for (const char *word = first; word; word = va_arg(counted, char *))
		count++;
	va_end(counted);

	char *argv[count];

	argv[0] = (char *)first;
	for (size_t i = 1; i < count; i++)
		argv[i] = va_arg(rest, char *);
	return execute(path, argv, has_environment ? va_arg(rest, char **) : environ);
}

#define LIST_FORM(name, execute, has_environment)                                       \
	int name(const char *path, const char *first, ...)                              \
	{                                                                               \
		va_list rest;                                                           \
		va_start(rest, first);                                                  \
		int failed = execute_list(execute, path, first, rest, has_environment); \
		va_end(rest);                                                           \
		return failed;                                                          \
	}

LIST_FORM(execl, execve, false)
LIST_FORM(execle, execve, true)
LIST_FORM(execlp, execvpe, false)

struct spawning {
	__typeof__(posix_spawn) *spawn;
	pid_t *child;
	const posix_spawn_file_actions_t *actions;
	const posix_spawnattr_t *attributes;
};

static long by_spawning(void *context, const char *path, char *const argv[],
			char *const environment[])
{
	const struct spawning *spawning = context;

	return spawning->spawn(spawning->child, path, spawning->actions, spawning->attributes, argv,
			       environment);
}

int posix_spawn(pid_t *child, const char *path, const posix_spawn_file_actions_t *actions,
		const posix_spawnattr_t *attributes, char *const argv[], char *const environment[])
{
	struct spawning spawning = { next()->posix_spawn, child, actions, attributes };

	return (int)exec_by(by_spawning, &spawning, path, argv, environment);
}

int posix_spawnp(pid_t *child, const char *name, const posix_spawn_file_actions_t *actions,
		 const posix_spawnattr_t *attributes, char *const argv[], char *const environment[])
{
	struct spawning spawning = { next()->posix_spawnp, child, actions, attributes };

	return (int)exec_by_name(by_spawning, &spawning, name, argv, environment);
}
