/* SPDX-License-Identifier: MIT */
#include "kernel-sim/live/waker.h"

#include "common/alloc.h"
#include "common/base.h"
#include "common/figures.h"
#include "common/headroom.h"
#include "common/log.h"
#include "proto/uffd.h"

#include <linux/futex.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Of its own time: none passes while the program runs. */
#define POLL_NS 300000
/* A longer step of the clock was another thread's time. */
#define STEP_NS_MOST 2000
/* Linux owes even this thread some time, and once it has chosen it, looks again only at a tick. */
#define TURN_NS 10000
/* Time to get the processor from a thread that has just faulted, or to finish a chore. */
#define PATIENCE_NS 8000
#define HEAD_START_NS 2000
#define FOLLOW_NS NS_PER_MS
#define PROCESSOR_FIELD 39
#define CACHE_LINE_BYTES 64

struct waker {
	/* The event loop's own. */
	pthread_t thread;
	cpu_set_t allowed;    /* as at the start */
	struct event *repeat; /* NULL: there is no thread */
	uint64_t posted_at;   /* 0: the latest wake-up has been repeated */
	uint64_t followed_at, fault_address;
	uint32_t fault_thread;
	int fault_uffd;

	/* To the thread. It may read half of a change, as a needless wake-up does no harm. */
	_Alignas(CACHE_LINE_BYTES) _Atomic uint64_t posts, start, bytes;
	_Atomic int uffd, processor;
	_Atomic uint32_t is_asleep;
	atomic_bool stops;
	waker_chore *chore;
	void *context;

	_Alignas(CACHE_LINE_BYTES) _Atomic uint64_t taken, taken_at; /* of the posts */
};

/* Where it last ran, or -1. In another pid namespace the id misleads, which costs only time. */
static int processor_of(uint32_t thread)
{
	char folder[48];

	snprintf(folder, sizeof(folder), "/proc/%u/task/%u", thread, thread);
	return (int)figure_in_stat(folder, PROCESSOR_FIELD, UINT64_MAX);
}

/* Not on the waker's thread: a descriptor opened there would upset the count of free ones. */
static void follow(struct waker *waker)
{
	uint64_t now = monotonic_ns();

	if (!waker->repeat || now - waker->followed_at < FOLLOW_NS)
		return;
	waker->processor = processor_of(waker->fault_thread);
	waker->followed_at = now;
}

static void move_to(int processor, const cpu_set_t *allowed)
{
	cpu_set_t set;

	if (processor < 0 || processor == sched_getcpu() || !CPU_ISSET((size_t)processor, allowed))
		return;
	CPU_ZERO(&set);
	CPU_SET((size_t)processor, &set);
	sched_setaffinity(0, sizeof(set), &set);
}

static void sleep_until_roused(struct waker *waker)
{
	waker->is_asleep = true;
	if (!waker->stops && waker->taken == waker->posts)
		syscall(SYS_futex, &waker->is_asleep, FUTEX_WAIT_PRIVATE, true, NULL, NULL, 0);
	waker->is_asleep = false;
}

static void *poll_for_posts(void *context)
{
	struct waker *waker = context;
	uint64_t polled = POLL_NS, yielded_at = 0;

	prctl(PR_SET_NAME, "kernel-waker");
	/* Linux also takes a processor that runs only such a thread for idle, and so prefers it. */
	if (sched_setscheduler(0, SCHED_IDLE, &(struct sched_param){ 0 }))
		return NULL;
	for (uint64_t before = 0, now; !waker->stops; before = now) {
		now = monotonic_ns();
		polled += min_u64(now - before, STEP_NS_MOST);
		if (waker->taken != waker->posts) {
			waker->taken_at = now;
			waker->taken = waker->posts;
			uffd_wake(waker->uffd, waker->start, waker->bytes);
			polled = 0;
		} else if (now - yielded_at > TURN_NS) {
			sched_yield();
			yielded_at = monotonic_ns();
		} else if (waker->chore(waker->context)) {
			polled = 0;
		} else if (polled > POLL_NS) {
			sleep_until_roused(waker);
			polled = 0;
		}
		move_to(waker->processor, &waker->allowed);
	}
	return NULL;
}

static uint64_t repeat_due(const struct waker *waker)
{
	return waker->taken == waker->posts ? waker->taken_at + HEAD_START_NS
					    : waker->posted_at + PATIENCE_NS;
}

static void repeat_wake_up(evutil_socket_t fd, short what, void *context)
{
	struct waker *waker = context;

	(void)fd, (void)what;
	while (monotonic_ns() < repeat_due(waker))
		;
	uffd_wake(waker->uffd, waker->start, waker->bytes);
	waker->posted_at = 0;
	follow(waker);
}

struct waker *waker_new(struct event_base *base, waker_chore *chore, void *context)
{
	struct waker *waker = aligned_alloc(_Alignof(struct waker), sizeof(*waker));
	sigset_t all, before;

	if (!waker)
		die("out of memory");
	*waker = (struct waker){
		.fault_uffd = -1, .chore = chore, .context = context, .processor = -1
	};
	sched_getaffinity(0, sizeof(waker->allowed), &waker->allowed);
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	if (processor_headroom() >= 2 &&
	    !pthread_create(&waker->thread, NULL, poll_for_posts, waker) &&
	    !(waker->repeat = event_new(base, -1, 0, repeat_wake_up, waker)))
		die("out of memory");
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	return waker;
}

void waker_free(struct waker *waker)
{
	if (waker->repeat) {
		waker->stops = true;
		waker_rouse(waker);
		pthread_join(waker->thread, NULL);
		event_free(waker->repeat);
	}
	free(waker);
}

void waker_note_fault(struct waker *waker, int uffd, uint32_t thread, uint64_t address)
{
	waker->fault_uffd = uffd;
	waker->fault_address = address;
	waker->fault_thread = thread;
}

static void end_sleep(struct waker *waker)
{
	if (waker->is_asleep && atomic_exchange(&waker->is_asleep, false))
		syscall(SYS_futex, &waker->is_asleep, FUTEX_WAKE_PRIVATE, 1, NULL, NULL, 0);
}

bool waker_rouse(struct waker *waker)
{
	follow(waker);
	end_sleep(waker);
	return waker->repeat;
}

bool waker_fill(struct waker *waker, int uffd, uint64_t to, const void *from, size_t bytes,
		bool protect)
{
	if (!waker->repeat || waker->posted_at || uffd != waker->fault_uffd ||
	    waker->fault_address - to >= bytes)
		return false;
	/* While a post lies untaken, another thread has the waker's processor. */
	if (waker->is_asleep || waker->taken != waker->posts ||
	    waker->processor == sched_getcpu()) {
		waker_rouse(waker);
		return false;
	}
	if (uffd_copy_quietly(uffd, to, from, bytes, protect))
		return false;
	atomic_store_explicit(&waker->uffd, uffd, memory_order_relaxed);
	atomic_store_explicit(&waker->start, to, memory_order_relaxed);
	atomic_store_explicit(&waker->bytes, bytes, memory_order_relaxed);
	waker->posts++;
	end_sleep(waker);
	waker->posted_at = monotonic_ns();
	event_active(waker->repeat, EV_WRITE, 0);
	return true;
}
