/* SPDX-License-Identifier: MIT */
#include "proto/passing.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

union one_descriptor {
	struct cmsghdr header;
	char room[CMSG_SPACE(sizeof(int))];
};

int send_with_descriptor(int socket, const char *text, int fd, int flags)
{
	union one_descriptor control = { .header = { .cmsg_len = CMSG_LEN(sizeof(fd)),
						     .cmsg_level = SOL_SOCKET,
						     .cmsg_type = SCM_RIGHTS } };
	struct msghdr message = { .msg_iov = &(struct iovec){ (char *)text, strlen(text) + 1 },
				  .msg_iovlen = 1,
				  .msg_control = &control,
				  .msg_controllen = sizeof(control) };

	memcpy(CMSG_DATA(&control.header), &fd, sizeof(fd));
	return TEMP_FAILURE_RETRY(sendmsg(socket, &message, flags | MSG_NOSIGNAL)) < 0 ? -errno : 0;
}

int receive_with_descriptor(int socket, char text[PATH_MAX])
{
	union one_descriptor control = { .room = "" };
	struct msghdr message = { .msg_iov = &(struct iovec){ text, PATH_MAX - 1 },
				  .msg_iovlen = 1,
				  .msg_control = &control,
				  .msg_controllen = CMSG_LEN(sizeof(int)) };
	ssize_t length = TEMP_FAILURE_RETRY(recvmsg(socket, &message, MSG_CMSG_CLOEXEC));
	int fd;

	if (length < 0 || control.header.cmsg_len != CMSG_LEN(sizeof(fd)))
		return -ECONNREFUSED;
	text[length] = '\0';
	memcpy(&fd, CMSG_DATA(&control.header), sizeof(fd));
	return fd;
}
