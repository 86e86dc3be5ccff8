/* SPDX-License-Identifier: MIT */
/*
 * A discard waits for the kernel and the agent, and the place must then be faulted in again. So
 * what the program unmaps is only marked and kept from use for a while, and neighbours go together.
 * All of these need the space's lock.
 */
#ifndef PRELOAD_QUARANTINE_H
#define PRELOAD_QUARANTINE_H

#include "preload/space.h"

bool quarantine_takes(struct region piece);
/* The piece has been made inaccessible. */
void quarantine_add(struct region piece);
/* Discards what it holds in a range. What cannot be discarded stays. */
void quarantine_empty(uintptr_t start, uintptr_t end);

#endif
