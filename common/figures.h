/* SPDX-License-Identifier: MIT */
/* Linux's small text files under /proc and /sys: one number, or lines of a name and a number. */
#ifndef COMMON_FIGURES_H
#define COMMON_FIGURES_H

#include <stdbool.h>
#include <stdint.h>

struct figures {
	char text[8192];
};

/* False, with the text empty, if the file cannot be read. */
bool figures_read(struct figures *figures, const char *folder, const char *name);

/*
 * The number after `label` on the first line that begins with it, in bytes if the line says kB;
 * or `absent`. An empty label gives a file's one number.
 */
uint64_t figure(const struct figures *figures, const char *label, uint64_t absent);

/* A field of a process's or a thread's `stat`, by its number in proc(5), from 4 on; or `absent`. */
uint64_t figure_in_stat(const char *folder, unsigned field, uint64_t absent);

#endif
