/* SPDX-License-Identifier: MIT */
#include "common/listener.h"

#include "common/alloc.h"
#include "common/log.h"
#include "common/loop.h"
#include "proto/channel.h"
#include "proto/rundir.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

/* A daemon that was just killed holds its lock until it has quite gone. */
#define LOCK_PATIENCE_MS 1000

struct listener {
	int fd, lock_fd, dir_fd;
	const char *name;
	struct event *incoming, *retry;
	bool starved;
	void (*accepted)(void *context, int fd);
	void *context;
};

static int open_folder(char *path)
{
	struct stat status;

	for (char *slash = strchr(path + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
		*slash = '\0';
		mkdir(path, 0700);
		*slash = '/';
	}
	if (mkdir(path, 0700) && errno != EEXIST)
		die("cannot make %s: %s; choose another --dir", path, strerror(errno));

	int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	if (fd < 0 || fstat(fd, &status))
		die("cannot open %s: %s; choose another --dir", path, strerror(errno));
	if (status.st_uid != geteuid() && status.st_uid != 0 && geteuid() != 0)
		die("%s belongs to another user; choose another --dir", path);
	return fd;
}

static int lock_name(int dir_fd, const char *dir, const char *name)
{
	char file[NAME_MAX];

	snprintf(file, sizeof(file), "%s.lock", name);

	int fd = openat(dir_fd, file, O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0600);

	if (fd < 0)
		die("cannot write in %s: %s; choose another --dir", dir, strerror(errno));
	for (int waited_ms = 0; flock(fd, LOCK_EX | LOCK_NB); waited_ms += 10) {
		if (waited_ms >= LOCK_PATIENCE_MS)
			die("another %s is already running in %s; stop it or choose another --dir",
			    program_invocation_short_name, dir);
		usleep(10000);
	}
	return fd;
}

static int listen_at(int dir_fd, const char *dir, const char *name)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
	size_t room = sizeof(address.sun_path);

	if ((size_t)snprintf(address.sun_path, room, "%s/%s", dir, name) >= room)
		snprintf(address.sun_path, room, "/proc/self/fd/%d/%s", dir_fd, name);
	unlinkat(dir_fd, name, 0);
	/* bind gives the file the socket's mode. */
	if (fd < 0 || fchmod(fd, 0600) || bind(fd, (struct sockaddr *)&address, sizeof(address)) ||
	    listen(fd, SOMAXCONN))
		die("cannot listen on %s/%s: %s", dir, name, strerror(errno));
	return fd;
}

void listener_refuse(int fd, int error, const char *reason)
{
	Pager__Status status = PAGER__STATUS__INIT;
	struct channel channel;

	status.error = (uint32_t)-error;
	status.reason = (char *)reason;
	channel_init(&channel, fd);
	channel_send(&channel, &MESSAGE(0, STATUS, status, &status), NULL);
	channel_close(&channel);
}

static bool find_user(int fd, uid_t *user)
{
	struct ucred peer = { 0 };
	bool is_known =
		!getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){ sizeof(peer) });

	*user = peer.uid;
	return is_known;
}

/* A listening socket names its own maker, which geteuid does not under fakeroot. */
bool listener_trusts(const struct listener *listener, int fd)
{
	uid_t own, other;

	return find_user(listener->fd, &own) && find_user(fd, &other) && (other == own || !other);
}

static void on_incoming(evutil_socket_t socket, short what, void *context)
{
	static const struct timeval rest = { .tv_usec = 100000 };
	struct listener *listener = context;
	int fd = accept4(socket, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);

	(void)what;
	if (fd >= 0) {
		listener->starved = false;
		if (listener_trusts(listener, fd))
			listener->accepted(listener->context, fd);
		else
			listener_refuse(fd, -EACCES, "this daemon serves another user");
	} else if (errno != EAGAIN && errno != EINTR && errno != ECONNABORTED) {
		/* The connection stays queued, so listening on would spin. */
		if (!listener->starved)
			log_line("cannot accept a connection: %s", strerror(errno));
		listener->starved = true;
		event_del(listener->incoming);
		event_add(listener->retry, &rest);
	}
}

static void on_retry(evutil_socket_t fd, short what, void *context)
{
	struct listener *listener = context;

	(void)fd, (void)what;
	event_add(listener->incoming, NULL);
}

struct listener *listener_open(struct event_base *base, const char *dir, const char *name,
			       void (*accepted)(void *context, int fd), void *context)
{
	char path[PATH_MAX];

	if (rundir_resolve(dir, path))
		die("the folder's name is empty or too long; choose another --dir");

	struct listener *listener = xcalloc(1, sizeof(*listener));

	/* Once the socket is there, a stop must be clean: it waits for the loop. */
	loop_defer_stop();
	listener->name = name;
	listener->accepted = accepted;
	listener->context = context;
	listener->dir_fd = open_folder(path);
	listener->lock_fd = lock_name(listener->dir_fd, path, name);
	listener->fd = listen_at(listener->dir_fd, path, name);
	listener->incoming =
		event_new(base, listener->fd, EV_READ | EV_PERSIST, on_incoming, listener);
	listener->retry = evtimer_new(base, on_retry, listener);
	if (!listener->incoming || !listener->retry || event_add(listener->incoming, NULL))
		die("out of memory");
	return listener;
}

void listener_close(struct listener *listener)
{
	event_free(listener->incoming);
	event_free(listener->retry);
	unlinkat(listener->dir_fd, listener->name, 0);
	close(listener->fd);
	close(listener->lock_fd);
	close(listener->dir_fd);
	free(listener);
}
