/* SPDX-License-Identifier: MIT */
#include "proto/ticket.h"

#include "proto/channel.h"
#include "proto/passing.h"
#include "proto/rundir.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

/* Where the next program looks for it: the highest that the usual limit allows. */
#define TICKET_DESCRIPTOR 1023

static _Atomic int ticket = -1;

/* By way of a descriptor, as the folder's name may be too long for an address. */
static int open_socket(const char *dir, int flags, __typeof__(connect) *tie)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	int folder = open(dir, O_PATH | O_DIRECTORY | O_CLOEXEC);
	int fd = folder < 0 ? -1 : socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | flags, 0);

	snprintf(address.sun_path, sizeof(address.sun_path), "/proc/self/fd/%d/" TICKET_SOCKET,
		 folder);

	int error =
		fd < 0 || fchmod(fd, 0600) || tie(fd, (struct sockaddr *)&address, sizeof(address))
			? -errno
			: 0;

	if (error && fd >= 0)
		close(fd);
	if (folder >= 0)
		close(folder);
	return error ? error : fd;
}

void ticket_obtain(const char *dir)
{
	int fd = ticket < 0 ? open_socket(dir, 0, connect) : -1;

	if (fd < 0)
		return;
	ticket = fcntl(fd, F_DUPFD, TICKET_DESCRIPTOR);
	if (ticket < 0)
		ticket = fd;
	else
		close(fd);
}

void ticket_find(void)
{
	struct sockaddr_un peer = { 0 };
	socklen_t length = sizeof(peer) - 1;

	if (!getpeername(TICKET_DESCRIPTOR, (struct sockaddr *)&peer, &length) &&
	    peer.sun_family == AF_UNIX && strstr(peer.sun_path, "/" TICKET_SOCKET))
		ticket = TICKET_DESCRIPTOR;
}

int ticket_descriptor(void)
{
	return ticket;
}

int ticket_connect(const char *path)
{
	char answer[PATH_MAX];
	int ends[2];

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends))
		return -errno;

	int error = send_with_descriptor(ticket, path, ends[1], 0);

	close(ends[1]);

	int fd = error ? error : receive_with_descriptor(ends[0], answer);

	close(ends[0]);
	return fd;
}

int ticket_office_open(const char *dir)
{
	return open_socket(dir, SOCK_NONBLOCK, bind);
}

static bool names_socket(const char *path, const char *dir, const char *name)
{
	char own[PATH_MAX];

	return !rundir_file(dir, name, own) && !strcmp(path, own);
}

void ticket_office_serve(int office, const char *dir)
{
	char path[PATH_MAX];
	int asker = receive_with_descriptor(office, path);
	struct channel channel;

	if (asker < 0)
		return;
	if ((names_socket(path, dir, KERNEL_SOCKET) || names_socket(path, dir, PAGER_SOCKET)) &&
	    !channel_connect(&channel, path, PAGER__ROLE__ROLE_CLIENT, NULL)) {
		send_with_descriptor(asker, "", channel.fd, MSG_DONTWAIT);
		channel_close(&channel);
	}
	close(asker);
}
