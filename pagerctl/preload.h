/* SPDX-License-Identifier: MIT */
/* Puts a command's ordinary heap under the pager. */
#ifndef PAGERCTL_PRELOAD_H
#define PAGERCTL_PRELOAD_H

#include <stdbool.h>
#include <stdint.h>

/* Whether the shim can follow system calls here, as an ordinary user and a static program need. */
bool preload_can_trap(void);
/*
 * Sets the environment that the command inherits, and may put one more word before the command,
 * where there must be room. Nonzero, after a message: do not start it.
 */
int preload_prepare(char ***command, bool discard_off);

/* Says so if much memory stayed outside the budget. largest is the peak of any one process. */
void preload_report(uint64_t largest, uint64_t peak_resident_bytes);

#endif
