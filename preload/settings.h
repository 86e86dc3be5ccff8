/* SPDX-License-Identifier: MIT */
/*
 * The run's settings. Build tools give their children a clean environment, so the shim puts these
 * at its end, where the child's shim takes them off again before the program can see them.
 */
#ifndef PRELOAD_SETTINGS_H
#define PRELOAD_SETTINGS_H

#include <stddef.h>

/* The most entries that settings_append adds. */
#define SETTINGS_MAX 16

/* Keeps a copy of them, as the program starts, and takes out those that its parent has added. */
void settings_adopt(char **environment);

/* These use no thread-local storage. */

/* The value in a list of NAME=VALUE, or NULL. */
char *setting_in(char *const environment[], const char *name);
/* The value with which this process started, or NULL. */
char *setting_of_run(const char *name);
/* Ends an environment with the run's settings and this one, in the form that the child hides. */
void settings_append(char **end, char *preload_setting);

#endif
