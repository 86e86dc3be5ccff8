/* SPDX-License-Identifier: MIT */
/* Reading a task's userfaultfd: its faults, and what it does to its own mappings. */
#include "kernel-sim/live/pmap.h"
#include "kernel-sim/live/share.h"
#include "kernel-sim/live/waker.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <linux/userfaultfd.h>
#include <sched.h>
#include <sys/uio.h>
#include <unistd.h>

#define EVENTS_PER_READ 64
/* The agent is inside the gate for one system call, unless it has been stopped there. */
#define GATE_POLL_NS 200000
#define GATE_REST_US_MOST 100000

/* The client shares the descriptor's flags, and could make a plain read wait. */
static ssize_t read_without_waiting(int uffd, struct iovec buffer)
{
	ssize_t got = preadv2(uffd, &buffer, 1, -1, RWF_NOWAIT);

	if (got >= 0 || errno != EOPNOTSUPP)
		return got;
	fcntl(uffd, F_SETFL, O_NONBLOCK);
	return readv(uffd, &buffer, 1);
}

static void take_fault(struct client *client, const struct uffd_msg *message)
{
	uint64_t address = message->arg.pagefault.address, kind = message->arg.pagefault.flags;
	uint32_t thread = message->arg.pagefault.feat.ptid;
	unsigned flags = (kind & UFFD_PAGEFAULT_FLAG_WRITE ? FAULT_WRITE : 0) |
			 (kind & UFFD_PAGEFAULT_FLAG_WP ? FAULT_PROTECTED : 0) |
			 (thread == client->agent_tid ? FAULT_BY_AGENT : 0);

	if (client->server->record)
		fprintf(client->server->record, "%c 0x%" PRIx64 "\n",
			flags & FAULT_WRITE ? 'W' : 'R', address);
	waker_note_fault(client->server->waker, client->uffd, thread, address);
	if (!share_take_fault(client, address, thread, flags))
		vm_fault(client->task, address, thread, flags);
}

static int take_change(struct client *client, struct change event)
{
	struct gate *gate = client->gate.address;
	struct change part;

	if (!client->follows_changes || gate_take_repeat(gate, &event))
		return 0;
	while (gate_sift(gate, &event, &part)) {
		if (client->changes_listed == GATE_CHANGES_MAX)
			return -ENOBUFS;
		gate_list(gate, client->changes_listed++, part);
		vm_mappings_changed(client->task, part);
	}
	return 0;
}

static int take_event(struct client *client, const struct uffd_msg *message)
{
	uint64_t start = message->arg.remove.start, end = message->arg.remove.end;
	uint64_t from = message->arg.remap.from;

	switch (message->event) {
	case UFFD_EVENT_PAGEFAULT:
		take_fault(client, message);
		return 0;
	case UFFD_EVENT_REMOVE:
		return take_change(client, (struct change){ start, end, .kind = CHANGE_REMOVE });
	case UFFD_EVENT_UNMAP:
		return take_change(client, (struct change){ start, end, .kind = CHANGE_UNMAP });
	case UFFD_EVENT_REMAP:
		return take_change(client,
				   (struct change){ from, from + message->arg.remap.len,
						    message->arg.remap.to, .kind = CHANGE_MOVE });
	case UFFD_EVENT_FORK:
		close((int)message->arg.fork.ufd);
		return 0;
	default:
		return 0;
	}
}

static int read_events(struct client *client, size_t most)
{
	struct uffd_msg messages[EVENTS_PER_READ];
	ssize_t got = read_without_waiting(client->uffd,
					   (struct iovec){ messages, most * sizeof(messages[0]) });
	int error = 0;

	if (got <= 0)
		return got < 0 && errno == EAGAIN ? -EAGAIN : -EPROTO;
	client->server->latest_to_fault = client;
	for (ssize_t i = 0; i < got / (ssize_t)sizeof(messages[0]) && !error; i++)
		error = take_event(client, &messages[i]);
	return error;
}

/* -EBUSY: the agent is inside, or at the end of its own call. */
static int read_in_gate(struct client *client, bool insist)
{
	struct gate *gate = client->gate.address;

	if (gate && !gate_try(gate, insist))
		return -EBUSY;
	if (gate)
		client->agent_tid = gate->agent_tid;

	int error = read_events(client, gate && gate_has_own_call(gate) ? 1 : EVENTS_PER_READ);

	if (gate)
		gate_release(gate);
	if (error == -ENOBUFS)
		pmap_kill(client, "it changes its mappings faster than its agent can follow");
	client->gate_shut_since = 0;
	return error;
}

int events_glance(struct client *client)
{
	return read_in_gate(client, false);
}

/* The agent stays out until the kernel has been in, even if the fault is withdrawn meanwhile. */
static void try_again(struct client *client)
{
	uint64_t now = monotonic_ns();

	if (!client->gate_shut_since)
		client->gate_shut_since = now;

	uint64_t waited = now - client->gate_shut_since;

	if (waited < GATE_POLL_NS) {
		event_add(client->gate_timer, &(struct timeval){ 0 });
		sched_yield();
		return;
	}
	event_del(client->faults);
	event_add(client->gate_timer,
		  &(struct timeval){
			  .tv_usec = (suseconds_t)min_u64(waited / 4000, GATE_REST_US_MOST) });
}

void events_on_ready(evutil_socket_t fd, short what, void *context)
{
	struct client *client = context;
	int error = read_in_gate(client, true);

	(void)fd;
	if (error == -EBUSY) {
		try_again(client);
		return;
	}
	if (what & EV_TIMEOUT)
		event_add(client->faults, NULL);
	/* Either its thread was interrupted, or the descriptor polls as broken because it may
	 * block. */
	if (error == -EAGAIN)
		fcntl(client->uffd, F_SETFL, O_NONBLOCK);
	else if (error)
		peer_hang_up(client->peer, error);
	server_kick(client->server);
}
