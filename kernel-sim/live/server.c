/* SPDX-License-Identifier: MIT */
#include "kernel-sim/live/server.h"

#include "common/invariant.h"
#include "common/listener.h"
#include "common/log.h"
#include "common/loop.h"
#include "common/reserve.h"
#include "common/text.h"
#include "common/uring.h"
#include "kernel-sim/live/pmap.h"
#include "kernel-sim/live/share.h"
#include "kernel-sim/live/store_files.h"
#include "kernel-sim/live/waker.h"
#include "proto/rundir.h"
#include "proto/shared.h"

#include <errno.h>
#include <malloc.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MAPPED_BLOCK_BYTES (64 << 10)
#define TRIM_SECONDS 1
#define REDIAL_WANTED_US 10000
#define REDIAL_IDLE_US 100000

static void set_timer(struct server *server, uint64_t due)
{
	uint64_t wait_us = div_round_up(due - min_u64(due, loop_now()), 1000);

	server->timer_due = due;
	event_add(server->timer, &(struct timeval){ (time_t)(wait_us / 1000000),
						    (suseconds_t)(wait_us % 1000000) });
}

/* A test build spends a twentieth of its time on this. */
static void check_now_and_then(struct vm *vm)
{
#ifdef WHOLE_CHECKS
	static uint64_t due;
	uint64_t began = monotonic_ns();

	if (began < due)
		return;

	const char *broken = vm_check(vm);

	if (broken)
		invariant_broken(broken);
	due = began + 20 * (monotonic_ns() - began);
#endif
	(void)vm;
}

/* malloc keeps what was freed below its newest block, which after many small frames is much. */
static void on_trim(evutil_socket_t fd, short what, void *context)
{
	(void)fd, (void)what, (void)context;
	malloc_trim(0);
}

static void on_run(evutil_socket_t fd, short what, void *context)
{
	struct server *server = context;

	(void)fd;
	if (what & EV_TIMEOUT)
		server->timer_due = VM_NEVER;

	uint64_t due = vm_run(server->vm);

	check_now_and_then(server->vm);
	if (!evtimer_pending(server->trim, NULL))
		evtimer_add(server->trim, &(struct timeval){ .tv_sec = TRIM_SECONDS });
	if (due < server->timer_due)
		set_timer(server, due);
}

void server_kick(struct server *server)
{
	event_active(server->run, EV_READ, 0);
}

static bool glance(void *context)
{
	struct server *server = context;

	if (store_files_glance(server->store_files))
		return true;
	if (!server->latest_to_fault || events_glance(server->latest_to_fault))
		return false;
	on_run(-1, 0, server);
	return store_files_glance(server->store_files);
}

static void take_greeting(struct server *server, const Pager__Message *message)
{
	if (message->body_case == PAGER__MESSAGE__BODY_WELCOME &&
	    message->welcome->version == PROTOCOL_VERSION) {
		server->pager_welcomed = true;
		vm_pager_connected(server->vm, message->welcome);
		return;
	}
	log_line("the pager refuses us: %s", message->body_case == PAGER__MESSAGE__BODY_STATUS
						     ? text_escape(message->status->reason).text
						     : "it speaks another protocol");
	peer_hang_up(server->pager, -EPROTO);
}

static void on_store_read(void *context, uint64_t id, const void *data)
{
	struct server *server = context;

	vm_store_read(server->vm, id, data);
	server_kick(server);
}

static void on_pager_message(void *context, const Pager__Message *message,
			     struct descriptors *descriptors)
{
	struct server *server = context;

	if (message->body_case == PAGER__MESSAGE__BODY_DATA_LOCATED && descriptors->count &&
	    message->data_located->file < VM_STORE_FILES && server->pager_welcomed)
		store_files_adopt(server->store_files, message->data_located->file,
				  descriptors->fds[0]);
	if (!server->pager_welcomed)
		take_greeting(server, message);
	else if (message->body_case == PAGER__MESSAGE__BODY_STATUS && !message->id)
		log_line("the pager says: %s", text_escape(message->status->reason).text);
	else
		vm_pager_message(server->vm, message);
	server_kick(server);
}

static void redial_later(struct server *server, bool was_refused)
{
	struct timeval rest = { was_refused,
				server->client_count ? REDIAL_WANTED_US : REDIAL_IDLE_US };

	event_add(server->redial, &rest);
}

static void on_pager_closed(void *context, int error)
{
	struct server *server = context;

	if (server->pager_welcomed)
		vm_pager_lost(server->vm);
	peer_free(server->pager);
	server->pager = NULL;
	server->pager_welcomed = false;
	redial_later(server, error == -EPROTO || error == -EACCES);
	server_kick(server);
}

void server_dial(struct server *server)
{
	static const struct peer_ops ops = { .message = on_pager_message,
					     .closed = on_pager_closed };
	Pager__Hello hello = PAGER__HELLO__INIT;

	if (server->pager)
		return;

	int fd = channel_dial(server->pager_path);

	if (fd < 0) {
		redial_later(server, false);
		return;
	}
	server->pager = peer_new(server->base, fd, &ops, server);
	if (!listener_trusts(server->listener, fd)) {
		log_line("%s belongs to another user: run both daemons as one", server->pager_path);
		peer_hang_up(server->pager, -EACCES);
		return;
	}
	hello.version = PROTOCOL_VERSION;
	hello.role = PAGER__ROLE__ROLE_KERNEL;
	hello.reads_store = !uring_obstacle();
	hello.last_file = VM_STORE_FILES - 1;
	peer_send(server->pager, &MESSAGE(1, HELLO, hello, &hello), NULL);
}

static void on_redial(evutil_socket_t fd, short what, void *server)
{
	(void)fd, (void)what;
	server_dial(server);
}

static uint64_t host_now(void *host)
{
	(void)host;
	return loop_now();
}

static void host_to_pager(void *host, const Pager__Message *message, const int *fds)
{
	struct server *server = host;

	/* A bitmap is only a hint to the pager, and not worth the connection. */
	if (message->body_case == PAGER__MESSAGE__BODY_BITMAP_ATTACH &&
	    descriptors_are_scarce(fds[0]))
		return;
	peer_send(server->pager, message, fds);
	if (is_small_request(message))
		loop_expect_event();
	/* Queued descriptors are duplicates, and a resume may bring thousands. */
	if (message->descriptors)
		peer_flush(server->pager);
}

static void host_release(void *host, struct shared_memory memory)
{
	(void)host;
	shared_memory_free(memory);
}

static void host_log(void *host, const char *line)
{
	(void)host;
	log_line("%s", line);
}

static bool host_read_store(void *host, uint64_t id, unsigned file, uint64_t position, size_t bytes)
{
	struct server *server = host;

	loop_expect_event();
	waker_rouse(server->waker);
	return store_files_read(server->store_files, id, file, position, bytes);
}

static void host_close_store(void *host, unsigned file)
{
	struct server *server = host;

	store_files_close(server->store_files, file);
}

static bool host_rouse_helper(void *host)
{
	struct server *server = host;

	return waker_rouse(server->waker);
}

static bool help(void *compressor)
{
	return compressor_work(compressor);
}

static FILE *open_record(const char *path)
{
	FILE *file = path ? fopen(path, "we") : NULL;

	if (path && !file)
		die("--record: cannot write %s: %s", path, strerror(errno));
	if (file)
		fputs("# page faults, hard and soft, recorded by kernel-sim\n", file);
	return file;
}

int serve(const struct serve_options *options)
{
	static const struct vm_host host = { .now = host_now,
					     .to_pager = host_to_pager,
					     .release = host_release,
					     .log = host_log,
					     .read_store = host_read_store,
					     .close_store = host_close_store,
					     .rouse_helper = host_rouse_helper };
	struct server server = { .base = event_base_new(),
				 .options = options,
				 .timer_due = VM_NEVER };

	if (!server.base)
		die("cannot make an event loop");
	if (rundir_file(options->dir, PAGER_SOCKET, server.pager_path))
		die("the folder's name is empty or too long; choose another --dir");
	list_init(&server.clients);
	list_init(&server.shares);
	/* The pool's slabs must go back to the system as they shrink. */
	mallopt(M_MMAP_THRESHOLD, MAPPED_BLOCK_BYTES);
	/* A memfd counts as a file. */
	signal(SIGXFSZ, SIG_IGN);

	server.listener =
		listener_open(server.base, options->dir, KERNEL_SOCKET, client_accept, &server);

	server.record = open_record(options->record);
	server.store_files = store_files_new(server.base, on_store_read, &server);
	server.vm = vm_new(&options->config, &host, &server);
	server.waker = waker_new(server.base, help, vm_compressor(server.vm));
	server.run = event_new(server.base, -1, 0, on_run, &server);
	server.timer = evtimer_new(server.base, on_run, &server);
	server.redial = evtimer_new(server.base, on_redial, &server);
	server.trim = evtimer_new(server.base, on_trim, NULL);
	if (!server.run || !server.timer || !server.redial || !server.trim)
		die("out of memory");
	server_dial(&server);
	serve_until_signal(server.base, glance, &server);

	listener_close(server.listener);
	clients_close(&server);
	shares_close(&server);
	waker_free(server.waker);
	vm_free(server.vm);
	store_files_free(server.store_files);
	peer_free(server.pager);
	event_free(server.run);
	event_free(server.timer);
	event_free(server.redial);
	event_free(server.trim);
	event_base_free(server.base);
	if (server.record && (ferror(server.record) | fclose(server.record)))
		die("--record: cannot write all of %s", options->record);
	return EXIT_SUCCESS;
}
