/* SPDX-License-Identifier: MIT */
/* A daemon's main loop. */
#ifndef COMMON_LOOP_H
#define COMMON_LOOP_H

#include <event2/event.h>
#include <stdbool.h>
#include <stdint.h>

/*
 * The clock for deadlines, on the loop's thread. It stands still while the process is stopped or
 * frozen, as when a whole job is suspended.
 */
uint64_t loop_now(void);

/* Holds SIGTERM and SIGINT back until the loop runs. */
void loop_defer_stop(void);

/* A small page fault is under way: the loop polls for a moment instead of sleeping. */
void loop_expect_event(void);
/* Some processor has been seen to be idle, so polling takes from nobody. */
void loop_end_rest(void);

/*
 * Looks straight at where the next event is likely to come from, which is quicker than epoll.
 * True: it is due too soon for the processor to be offered to others.
 */
typedef bool loop_glance(void *context);

/*
 * Runs the loop until SIGTERM or SIGINT, with all the descriptors that the system allows.
 * The glance, if there is one, is taken in each round of polling.
 */
void serve_until_signal(struct event_base *base, loop_glance *glance, void *context);

#endif
