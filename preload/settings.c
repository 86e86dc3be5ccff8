/* SPDX-License-Identifier: MIT */
#include "preload/settings.h"

#include "preload/environment.h"
#include "preload/native.h"

#include <elf.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

/* A list, and not all that begin alike, as some of the daemons' are secret. */
static const char *const own_names[] = { DIR_VARIABLE,	      HOST_VARIABLE,   JVM_AGENT_VARIABLE,
					 READ_AHEAD_VARIABLE, SHARED_VARIABLE, CORE_VARIABLE,
					 "PAGERD_NO_MOVE" };

/* Copies, as a program may write its title over its environment. */
static char texts[4 * PATH_MAX], *kept[ARRAY_SIZE(own_names) + ARRAY_SIZE(library_settings) + 1];
static bool are_hidden;

_Static_assert(ARRAY_SIZE(kept) + 2 <= SETTINGS_MAX, "room for LD_PRELOAD and two markers");

static char *value_of(char *setting, const char *name)
{
	size_t length = strlen(name);

	return !strncmp(setting, name, length) && setting[length] == '=' ? setting + length + 1
									 : NULL;
}

char *setting_in(char *const environment[], const char *name)
{
	char *value = NULL;

	for (size_t i = 0; environment && environment[i] && !value; i++)
		value = value_of(environment[i], name);
	return value;
}

char *setting_of_run(const char *name)
{
	return setting_in(kept, name);
}

static bool is_of_run(char *setting)
{
	for (size_t i = 0; i < ARRAY_SIZE(own_names); i++)
		if (value_of(setting, own_names[i]))
			return true;
	for (size_t i = 0; i < ARRAY_SIZE(library_settings); i++) {
		const char *value = value_of(setting, library_settings[i].name);

		if (value)
			return !strcmp(value, library_settings[i].value);
	}
	return false;
}

static void keep_copies(char *const environment[])
{
	char *text = texts, **slot = kept;

	for (; *environment && slot < kept + ARRAY_SIZE(kept) - 1; environment++) {
		if (!is_of_run(*environment) ||
		    strlen(*environment) >= (size_t)(texts + sizeof(texts) - text))
			continue;
		*slot++ = text;
		text = stpcpy(text, *environment) + 1;
	}
}

/* What settings_append has added, unless a program without the shim has changed it since. */
static char **find_added(char **environment, size_t *count)
{
	while (*environment && !value_of(*environment, HIDDEN_VARIABLE))
		environment++;
	for (*count = 0; environment[*count]; ++*count) {
		char *setting = environment[*count];

		if (!is_of_run(setting) && !value_of(setting, HIDDEN_VARIABLE) &&
		    !value_of(setting, "LD_PRELOAD"))
			return NULL;
	}
	return *count && *count % 2 == 0 ? environment : NULL;
}

/*
 * The loader knows where the auxiliary vector is, but Go and static programs look for it straight
 * after the environment. So the gap becomes entries of that vector, of two words each.
 */
void settings_adopt(char **environment)
{
	size_t count;
	char **added = find_added(environment, &count);

	keep_copies(added ? added : environment);
	if (!added)
		return;
	are_hidden = true;
	added[0] = NULL;
	for (size_t i = 1; i <= count; i++)
		added[i] = (char *)AT_IGNORE;
}

void settings_append(char **end, char *preload_setting)
{
	char **start = end;

	*end++ = HIDDEN_VARIABLE "=";
	for (char **setting = kept; *setting; setting++)
		*end++ = *setting;
	*end++ = preload_setting;
	if ((end - start) % 2)
		*end++ = *start;
	*end = NULL;
}

/* A library that asks for its setting by name gets it, though no listing shows it. */
char *getenv(const char *name)
{
	char *value = next()->getenv(name);

	for (size_t i = 0; are_hidden && !value && i < ARRAY_SIZE(library_settings); i++)
		if (!strcmp(name, library_settings[i].name))
			value = setting_of_run(name);
	return value;
}
