/* SPDX-License-Identifier: MIT */
#include "common/loop.h"

#include "common/log.h"

#include <sched.h>
#include <signal.h>
#include <sys/resource.h>

/* A little more than one page read from a fast disk takes. */
#define POLL_NS 200000
#define YIELD_NS_MOST 150000
#define REST_FACTOR 4
/* The loop reads its clock this often, so a much longer step is time in which it did not run. */
#define BEAT_NS (400 * NS_PER_MS)

static uint64_t poll_until, rest_until;

uint64_t loop_now(void)
{
	static uint64_t latest, stopped;
	uint64_t now = monotonic_ns();

	if (latest && now - latest > 2 * BEAT_NS)
		stopped += now - latest - BEAT_NS;
	latest = now;
	return now - stopped;
}

static void on_beat(evutil_socket_t fd, short what, void *context)
{
	(void)fd, (void)what, (void)context;
	loop_now();
}

void loop_end_rest(void)
{
	rest_until = 0;
}

void loop_expect_event(void)
{
	poll_until = monotonic_ns() + POLL_NS;
}

/* Offers the processor to others, and returns when polling may go on. */
static uint64_t give_way(uint64_t now)
{
	sched_yield();

	uint64_t away = monotonic_ns() - now;

	if (away <= YIELD_NS_MOST)
		return 0;
	return now + REST_FACTOR * away * min_u64(away / YIELD_NS_MOST, REST_FACTOR * REST_FACTOR);
}

/* Waking from sleep costs as much as the read. But where others want the processor, polling loses.
 */
static void run(struct event_base *base, loop_glance *glance, void *context)
{
	bool may_give_way = true;

	do {
		uint64_t now = monotonic_ns();
		bool polls = now < poll_until && now >= rest_until;

		if (polls && may_give_way)
			rest_until = give_way(now);
		may_give_way = !(polls && glance && glance(context));
		event_base_loop(base, polls ? EVLOOP_NONBLOCK : EVLOOP_ONCE);
	} while (!event_base_got_break(base));
}

static void mask_stop_signals(int how)
{
	sigset_t signals;

	sigemptyset(&signals);
	sigaddset(&signals, SIGTERM);
	sigaddset(&signals, SIGINT);
	pthread_sigmask(how, &signals, NULL);
}

void loop_defer_stop(void)
{
	mask_stop_signals(SIG_BLOCK);
}

static void on_signal(evutil_socket_t signal, short what, void *base)
{
	(void)signal, (void)what;
	event_base_loopbreak(base);
}

void serve_until_signal(struct event_base *base, loop_glance *glance, void *context)
{
	struct event *term = evsignal_new(base, SIGTERM, on_signal, base);
	struct event *interrupt = evsignal_new(base, SIGINT, on_signal, base);
	struct event *beat = event_new(base, -1, EV_PERSIST, on_beat, NULL);
	struct rlimit limit;

	if (!beat || event_add(beat, &(struct timeval){ .tv_usec = BEAT_NS / 1000 }))
		die("out of memory");
	if (!getrlimit(RLIMIT_NOFILE, &limit)) {
		limit.rlim_cur = limit.rlim_max;
		setrlimit(RLIMIT_NOFILE, &limit);
	}
	signal(SIGPIPE, SIG_IGN);
	if (!term || !interrupt || event_add(term, NULL) || event_add(interrupt, NULL))
		die("cannot handle signals");
	mask_stop_signals(SIG_UNBLOCK);
	run(base, glance, context);
	mask_stop_signals(SIG_BLOCK);
	event_free(beat);
	event_free(term);
	event_free(interrupt);
}
