/* SPDX-License-Identifier: MIT */
/*
 * A thread that waits for a page leaves its processor idle, and in a virtual machine it takes
 * longer to start that again from outside than to serve the fault. The waker is a thread that
 * polls there meanwhile, at the lowest priority there is, and wakes the other from close by.
 *
 * It only hastens a wake-up that the event loop makes as well, so nothing depends on its running.
 * It also spends that idle time on a chore, if there is one.
 */
#ifndef KERNEL_SIM_LIVE_WAKER_H
#define KERNEL_SIM_LIVE_WAKER_H

#include <event2/event.h>
#include <stdbool.h>
#include <stdint.h>

struct waker;

/* Takes a few microseconds at most. False: there was nothing to do. */
typedef bool waker_chore(void *context);

/* With less than two processors' time to use, it has no thread and does nothing. */
struct waker *waker_new(struct event_base *base, waker_chore *chore, void *context);
void waker_free(struct waker *waker);

/* It attends to the latest fault. */
void waker_note_fault(struct waker *waker, int uffd, uint32_t thread, uint64_t address);
/* For a small fault or a chore, it polls for a moment. False: it has no thread. */
bool waker_rouse(struct waker *waker);
/* Copies pages in, and wakes their waiters. False: it cannot help, and uffd_fill must. */
bool waker_fill(struct waker *waker, int uffd, uint64_t to, const void *from, size_t bytes,
		bool protect);

#endif
