/* SPDX-License-Identifier: MIT */
#include "pagerd/server.h"

#include "common/alloc.h"
#include "common/listener.h"
#include "common/log.h"
#include "common/loop.h"
#include "common/peer.h"
#include "common/reserve.h"
#include "proto/rundir.h"
#include "proto/shared.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <unistd.h>

#define CONNECTIONS_MAX 4096

#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25 /* Linux 6.1 */
#endif

struct link {
	struct list link;
	struct server *server;
	struct peer *peer;
	struct pager_connection *connection;
	struct descriptors *descriptors; /* of the message being received */
};

static uint64_t now_ms(void *context)
{
	(void)context;
	return loop_now() / NS_PER_MS;
}

static void wake_at(void *context, uint64_t ms)
{
	struct server *server = context;
	uint64_t delay = ms - min_u64(ms, now_ms(context)) + 1;

	event_add(server->timer,
		  &(struct timeval){ (time_t)(delay / 1000), (suseconds_t)(delay % 1000 * 1000) });
}

static void fill_randomly(void *context, void *bytes, size_t count)
{
	(void)context;
	if (TEMP_FAILURE_RETRY(getrandom(bytes, count, 0)) != (ssize_t)count)
		die("cannot get random bytes: %s", strerror(errno));
}

static void write_log(void *context, const char *line)
{
	(void)context;
	log_line("%s", line);
}

/* Only this user and root can connect, and they could open the file anyway. */
static void send_with_file(const struct link *link, const Pager__Message *message)
{
	struct store *store = link->server->store;
	int file = store->open_file(store, message->data_located->file);

	if (file < 0)
		return;
	if (!descriptors_are_scarce(file))
		peer_send(link->peer, message, &file);
	close(file);
}

static void link_send(void *context, const Pager__Message *message)
{
	struct link *link = context;

	if (message->descriptors)
		send_with_file(link, message);
	else
		peer_send(link->peer, message, NULL);
}

static void link_close(void *context)
{
	peer_hang_up(((struct link *)context)->peer, -EPROTO);
}

static void link_pause(void *context, bool paused)
{
	peer_pause(((struct link *)context)->peer, paused);
}

/* Moves a mapping to a chunk's boundary, if it can, so that it may have huge pages. */
static void *align_mapping(void *memory, size_t bytes)
{
	size_t span = round_up(bytes, PAGE_BYTES) + CHUNK_BYTES;
	char *room = mmap(NULL, span, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (room == MAP_FAILED)
		return memory;

	size_t before = round_up((uintptr_t)room, CHUNK_BYTES) - (uintptr_t)room;
	void *moved = mremap(memory, bytes, bytes, MREMAP_MAYMOVE | MREMAP_FIXED, room + before);

	if (moved == MAP_FAILED) {
		munmap(room, span);
		return memory;
	}
	munmap(room, before);
	munmap(room + before + span - CHUNK_BYTES, CHUNK_BYTES - before);
	return moved;
}

static int link_map(void *context, size_t bytes, bool writable, void **address)
{
	const struct descriptors *descriptors = ((struct link *)context)->descriptors;
	int error = descriptors->count ? shared_map(descriptors->fds[0], bytes, writable, address)
				       : -EMFILE;

	if (!error && writable && (uintptr_t)*address % CHUNK_BYTES)
		*address = align_mapping(*address, bytes);
	return error;
}

static void unmap(void *context, void *address, size_t bytes)
{
	(void)context;
	shared_unmap(address, bytes);
}

/* A disk moves one huge page several times faster than 512 small ones. It may be refused. */
static void make_huge(void *context, void *chunk)
{
	(void)context;
	(void)*((volatile const char *)chunk +
		CHUNK_BYTES / 2); /* There must be a page to start from. */
	madvise(chunk, CHUNK_BYTES, MADV_COLLAPSE);
}

struct pager_host server_host(struct server *server)
{
	return (struct pager_host){ .context = server,
				    .now_ms = now_ms,
				    .wake_at = wake_at,
				    .random = fill_randomly,
				    .log = write_log,
				    .send = link_send,
				    .close = link_close,
				    .pause = link_pause,
				    .map = link_map,
				    .unmap = unmap,
				    .expect_bulk = make_huge };
}

static void on_message(void *context, const Pager__Message *message,
		       struct descriptors *descriptors)
{
	struct link *link = context;

	link->descriptors = descriptors;
	if (is_small_request(message))
		loop_expect_event();
	pager_receive(link->connection, message);
}

static void on_closed(void *context, int error)
{
	struct link *link = context;

	(void)error;
	pager_hang_up(link->connection);
	peer_free(link->peer);
	list_remove(&link->link);
	link->server->link_count--;
	free(link);
}

static void on_accepted(void *context, int fd)
{
	static const struct peer_ops ops = { .message = on_message, .closed = on_closed };
	struct server *server = context;

	if (server->link_count >= CONNECTIONS_MAX || descriptors_are_scarce(fd)) {
		listener_refuse(
			fd, -EMFILE,
			"pagerd has too many connections; close some, or raise its ulimit -n");
		return;
	}

	struct link *link = xcalloc(1, sizeof(*link));

	link->server = server;
	link->peer = peer_new(server->base, fd, &ops, link);
	link->connection = pager_accept(server->pager, link, peer_credentials(link->peer)->uid);
	list_append(&server->links, &link->link);
	server->link_count++;
}

static void on_timer(evutil_socket_t fd, short what, void *context)
{
	(void)fd, (void)what;
	pager_tick(((struct server *)context)->pager);
}

void server_listen(struct server *server, struct event_base *base, const char *dir)
{
	*server = (struct server){ .base = base, .timer = evtimer_new(base, on_timer, server) };
	if (!server->timer)
		die("out of memory");
	list_init(&server->links);
	server->listener = listener_open(base, dir, PAGER_SOCKET, on_accepted, server);
}

void server_stop(struct server *server)
{
	/* A kernel that stopped just before us has ended its temporary objects. */
	event_base_loop(server->base, EVLOOP_NONBLOCK | EVLOOP_ONCE);
	listener_close(server->listener);
	pager_stop(server->pager);
	while (!list_empty(&server->links))
		on_closed(container_of(list_pop(&server->links), struct link, link), 0);
	while (!pager_is_idle(server->pager))
		event_base_loop(server->base, EVLOOP_ONCE);
	pager_close(server->pager);
	event_free(server->timer);
}
