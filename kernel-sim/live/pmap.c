/* SPDX-License-Identifier: MIT */
#include "kernel-sim/live/pmap.h"

#include "common/log.h"
#include "common/loop.h"
#include "kernel-sim/live/share.h"
#include "kernel-sim/live/waker.h"
#include "proto/shared.h"
#include "proto/uffd.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#define LINGER_SECONDS 2
/* An agent wakes now and then to watch over itself, which is not the task running. */
#define AGENT_TICK_NS 300000

static void live_reply(void *pmap, const Pager__Message *message)
{
	struct client *client = pmap;
	Pager__Message reply = *message;

	reply.descriptors =
		client->new_bitmap >= 0 && reply.body_case == PAGER__MESSAGE__BODY_VM_MAPPED;
	peer_send(client->peer, &reply, &client->new_bitmap);
	client->new_bitmap = -1;
}

static void live_order(void *pmap, Pager__Orders *orders)
{
	struct client *client = pmap;

	peer_send(client->agent, &MESSAGE(0, ORDERS, orders, orders), NULL);
}

static bool live_enter(void *pmap, uint64_t address, const void *from, size_t bytes, bool protect)
{
	struct client *client = pmap;
	size_t done;

	loop_expect_event();
	if (waker_fill(client->server->waker, client->uffd, address, from, bytes, protect)) {
		loop_end_rest();
		return true;
	}
	return !uffd_fill(client->uffd, address, from, bytes, protect, &done);
}

static void live_unprotect(void *pmap, uint64_t address, bool only_wake)
{
	struct client *client = pmap;

	if (only_wake || uffd_protect(client->uffd, address, PAGE_BYTES, false))
		uffd_wake(client->uffd, address, PAGE_BYTES);
}

static void live_wake_claims(void *pmap, struct bitmap *bitmap)
{
	(void)pmap;
	bitmap_wake(bitmap);
}

static bool live_is_hole(void *pmap, uint64_t address)
{
	struct client *client = pmap;

	return uffd_check(client->uffd, address, PAGE_BYTES) == -ENOENT;
}

static void live_trim_window(void *pmap, size_t offset, size_t bytes)
{
	struct client *client = pmap;

	fallocate(client->window.fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)offset,
		  (off_t)bytes);
}

static void live_warm_window(void *pmap, size_t offset)
{
	struct client *client = pmap;

	shared_make_huge((uint8_t *)client->window.address + offset);
}

static void live_change_settled(void *pmap)
{
	struct client *client = pmap;

	client->changes_listed--;
	gate_strike_first(client->gate.address);
}

static uint64_t live_cpu_time(void *pmap)
{
	struct client *client = pmap;
	struct timespec used;

	if (!client->has_cpu_clock || clock_gettime(client->cpu_clock, &used))
		return 0;

	uint64_t total = (uint64_t)used.tv_sec * NS_PER_S + (uint64_t)used.tv_nsec;

	if (total - client->cpu_seen > AGENT_TICK_NS)
		client->cpu_counted += total - client->cpu_seen;
	client->cpu_seen = total;
	return client->cpu_counted;
}

void pmap_kill(void *pmap, const char *reason)
{
	struct client *client = pmap;

	peer_send_status(client->agent, 0, -ENOMEM, reason);
	peer_flush(client->agent);
	peer_hang_up(client->peer, -ENOMEM);
}

static const struct pmap_ops live_ops = {
	.reply = live_reply,
	.order = live_order,
	.enter = live_enter,
	.unprotect = live_unprotect,
	.wake_claims = live_wake_claims,
	.is_hole = live_is_hole,
	.warm_window = live_warm_window,
	.trim_window = live_trim_window,
	.change_settled = live_change_settled,
	.cpu_time = live_cpu_time,
	.kill = pmap_kill,
};

static void on_agent_message(void *context, const Pager__Message *message,
			     struct descriptors *descriptors)
{
	struct client *client = context;

	(void)descriptors;
	if (message->body_case == PAGER__MESSAGE__BODY_ORDERS_DONE)
		vm_orders_done(client->task, message->orders_done);
	else
		peer_hang_up(client->agent, -EPROTO);
	server_kick(client->server);
}

static void on_agent_closed(void *context, int error)
{
	struct client *client = context;

	peer_hang_up(client->peer, error);
}

/* A forked child may hold the sockets open, so their closing cannot be relied on. */
static void on_exited(evutil_socket_t fd, short what, void *context)
{
	struct client *client = context;

	(void)fd, (void)what;
	peer_hang_up(client->peer, -ESRCH);
}

static bool is_userfaultfd(int fd)
{
	char path[32], target[32] = "";

	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	return readlink(path, target, sizeof(target) - 1) < 0 ||
	       !strcmp(target, "anon_inode:[userfaultfd]");
}

static bool is_stream_socket(int fd)
{
	int type;
	socklen_t length = sizeof(type);

	return !getsockopt(fd, SOL_SOCKET, SO_TYPE, &type, &length) && type == SOCK_STREAM;
}

static struct event *watch(struct client *client, int fd, short what, event_callback_fn callback)
{
	struct event *event = event_new(client->server->base, fd, what, callback, client);

	if (!event)
		die("out of memory");
	if (fd >= 0 && event_add(event, NULL))
		peer_hang_up(client->peer, -EPROTO);
	return event;
}

static int open_gate(struct client *client, uint32_t agent_tid)
{
	int error = shared_memory_new("pager-gate", sizeof(struct gate), &client->gate);

	if (!error)
		((struct gate *)client->gate.address)->agent_tid = agent_tid;
	return error;
}

int pmap_start(struct client *client, uint64_t id, const Pager__TaskCreate *request,
	       struct descriptors *descriptors, const char **why)
{
	static const struct peer_ops agent_ops = { .message = on_agent_message,
						   .closed = on_agent_closed };
	Pager__TaskCreated created = PAGER__TASK_CREATED__INIT;
	Pager__Message reply = MESSAGE(id, TASK_CREATED, task_created, &created);
	struct server *server = client->server;

	*why = "kernel-sim is out of descriptors or memory: raise its ulimit -n and ulimit -f";
	if (descriptors->count < 2)
		return -EMFILE;
	if (!is_userfaultfd(descriptors->fds[0]) || !is_stream_socket(descriptors->fds[1])) {
		*why = "a task needs a userfaultfd and a stream socket";
		return -EINVAL;
	}

	int error = shared_memory_new("pager-window", VM_WINDOW_BYTES, &client->window);

	if (error)
		return error;
	if (request->wants_gate && (error = open_gate(client, request->agent_tid))) {
		shared_memory_free(client->window);
		return error;
	}
	client->uffd = descriptors_take(descriptors, 0);
	client->agent =
		peer_new(server->base, descriptors_take(descriptors, 1), &agent_ops, client);

	/* Its own connection may have been made for it: see ticket.h. */
	pid_t pid = peer_credentials(client->agent)->pid;

	list_init(&client->sharers);
	client->new_bitmap = -1;
	client->agent_tid = request->agent_tid;
	client->follows_changes = request->wants_gate && request->follows_changes;
	client->pidfd = (int)syscall(SYS_pidfd_open, pid, 0);
	client->has_cpu_clock = pid > 0 && !clock_getcpuclockid(pid, &client->cpu_clock);
	client->faults = watch(client, client->uffd, EV_READ | EV_PERSIST, events_on_ready);
	client->gate_timer = watch(client, -1, 0, events_on_ready);
	client->exited = watch(client, client->pidfd, EV_READ, on_exited);
	client->task = vm_task_create(server->vm, request, (uint32_t)pid, client->window, &live_ops,
				      client);
	created.window_size = client->window.bytes;
	created.deadline_ms =
		(uint32_t)div_round_up(server->options->config.deadline_ns, NS_PER_MS);
	reply.descriptors = request->wants_gate ? 2 : 1;
	peer_send(client->peer, &reply, (int[]){ client->window.fd, client->gate.fd });
	if (request->wants_gate)
		close(client->gate.fd);
	return 0;
}

static void close_lingering(evutil_socket_t pidfd, short what, void *uffd)
{
	(void)what;
	close((int)(intptr_t)uffd);
	if (pidfd >= 0)
		close(pidfd);
}

/*
 * When the last descriptor closes, paged-out pages read as zeros. A program may
 * have closed its own, so ours stays until its agent has had time to notice.
 */
void pmap_stop(struct client *client)
{
	static const struct timeval linger = { .tv_sec = LINGER_SECONDS };

	if (client->server->latest_to_fault == client)
		client->server->latest_to_fault = NULL;
	shares_leave(client);
	vm_task_destroy(client->task);
	event_free(client->faults);
	event_free(client->gate_timer);
	event_free(client->exited);
	shared_unmap(client->gate.address, client->gate.bytes);
	peer_free(client->agent);
	event_base_once(client->server->base, client->pidfd,
			client->pidfd < 0 ? EV_TIMEOUT : EV_READ, close_lingering,
			(void *)(intptr_t)client->uffd, &linger);
}
