/* SPDX-License-Identifier: MIT */
/* Holds up this process's agent between its look at a range and the call that takes the pages. */
#ifndef TESTS_SUPPORT_STALL_H
#define TESTS_SUPPORT_STALL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define STALL_US 100000

/* Once in a process. The first call that takes pages of the range will wait for STALL_US. */
bool stall_arm(void *start, size_t bytes);
/* The same for the first madvise with this advice. */
bool stall_arm_for_advice(void *start, size_t bytes, int advice);

/* Returns as that wait begins, with the first page of the call. */
uint8_t *stall_await(void);

#endif
