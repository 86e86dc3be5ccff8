/* SPDX-License-Identifier: MIT */
/* A child of vfork makes these calls, so they allocate only on the stack. */
#include "preload/static/exec.h"

#include "preload/environment.h"
#include "preload/native.h"
#include "preload/static/image.h"

#include <dlfcn.h>
#include <errno.h>
#include <limits.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define USUAL_PATH "/bin:/usr/bin"
#define PRELOAD_SETTING "LD_PRELOAD="

static size_t length_of(char *const list[])
{
	size_t length = 0;

	while (list && list[length])
		length++;
	return length;
}

static const char *setting_in(char *const environment[], const char *name_and_sign)
{
	for (size_t i = 0; environment && environment[i]; i++)
		if (!strncmp(environment[i], name_and_sign, strlen(name_and_sign)))
			return environment[i] + strlen(name_and_sign);
	return NULL;
}

/* Whatever else is ahead of it passes its calls on, but tcmalloc maps memory by itself. */
static bool has_shim_in_place(const char *list)
{
	const char *shim = strstr(list, native.shim.dlpi_name),
		   *allocator = strstr(list, "tcmalloc");

	return shim ? !allocator || allocator > shim : strstr(list, SHIM_FILE) != NULL;
}

/* A script that preloads an allocator of its choice does not mean to leave the budget. */
static long start_with_shim(exec_way *way, void *context, const char *path, char *const argv[],
			    char *const environment[])
{
	const char *others = setting_in(environment, PRELOAD_SETTING);

	if (!others || !*others || strlen(others) > PATH_MAX || has_shim_in_place(others) ||
	    !setting_in(environment, HOST_VARIABLE "="))
		return way(context, path, argv, environment);

	size_t settings = length_of(environment);
	char *mended[settings + 1], setting[sizeof(PRELOAD_SETTING ":") +
					    strlen(native.shim.dlpi_name) + strlen(others)];

	stpcpy(stpcpy(stpcpy(stpcpy(setting, PRELOAD_SETTING), native.shim.dlpi_name), ":"),
	       others);
	for (size_t i = 0; i < settings; i++)
		mended[i] = environment[i] + strlen(PRELOAD_SETTING) == others ? setting
									       : environment[i];
	mended[settings] = NULL;
	return way(context, path, argv, mended);
}

static long start_host(exec_way *way, void *context, const char *host, const char *path,
		       const struct script *script, char *const argv[], char *const environment[])
{
	size_t words = length_of(argv), settings = length_of(environment), added = 0;
	char *longer[words + 3], *larger[settings + 2],
		setting[sizeof(GUEST_VARIABLE "=") + PATH_MAX];

	if (script->interpreter) {
		longer[added++] = script->interpreter;
		if (script->argument)
			longer[added++] = script->argument;
	}
	memcpy(longer + added, argv, (words + 1) * sizeof(*argv));
	if (script->interpreter)
		longer[added] = (char *)path;
	memcpy(larger, environment, settings * sizeof(*larger));
	stpcpy(stpcpy(setting, GUEST_VARIABLE "="),
	       script->interpreter ? script->interpreter : path);
	larger[settings] = setting;
	larger[settings + 1] = NULL;
	return start_with_shim(way, context, host, longer, larger);
}

long exec_by(exec_way *way, void *context, const char *path, char *const argv[],
	     char *const environment[])
{
	const char *host = setting_in(environment, HOST_VARIABLE "=");
	struct script script;

	if (!host || !setting_in(environment, PRELOAD_SETTING) || !length_of(argv) ||
	    !image_needs_host(path, &script) || !image_can_run(host))
		return start_with_shim(way, context, path, argv, environment);
	return start_host(way, context, host, path, &script, argv, environment);
}

/* As execvp would find it. A name that is not found is left for libc to fail on. */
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
			break;
	}
	return name;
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

static bool is_for_host(const char *path)
{
	struct script script;

	return strchr(path, '/') && image_needs_host(path, &script);
}

static long by_execvpe(void *context, const char *name, char *const argv[],
		       char *const environment[])
{
	(void)context;
	return next()->execvpe(name, argv, environment);
}

int execvpe(const char *name, char *const argv[], char *const environment[])
{
	char buffer[PATH_MAX];
	const char *path = search(name, buffer);

	return is_for_host(path) ? execve(path, argv, environment)
				 : (int)start_with_shim(by_execvpe, NULL, name, argv, environment);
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
	char buffer[PATH_MAX];
	const char *path = search(name, buffer);

	return is_for_host(path)
		       ? posix_spawn(child, path, actions, attributes, argv, environment)
		       : (int)start_with_shim(by_spawning, &spawning, name, argv, environment);
}
