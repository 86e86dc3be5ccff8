/* SPDX-License-Identifier: MIT */
/* Any bytes and descriptors, cut up in any way, into a channel. */
#include "common/base.h"
#include "proto/channel.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define DESCRIPTORS_MOST 7u

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void send_piece(int fd, const uint8_t *bytes, size_t length, unsigned descriptors)
{
	union {
		struct cmsghdr header;
		char room[CMSG_SPACE(DESCRIPTORS_MOST * sizeof(int))];
	} control = { .header = { .cmsg_len = CMSG_LEN(descriptors * sizeof(int)),
				  .cmsg_level = SOL_SOCKET,
				  .cmsg_type = SCM_RIGHTS } };
	struct iovec piece = { (void *)bytes, length };
	struct msghdr message = { .msg_iov = &piece, .msg_iovlen = 1 };
	int passed = STDERR_FILENO;

	for (unsigned i = 0; i < descriptors; i++) {
		memcpy(CMSG_DATA(&control.header) + i * sizeof(int), &passed, sizeof(int));
		message.msg_control = &control;
		message.msg_controllen = CMSG_SPACE(descriptors * sizeof(int));
	}
	if (sendmsg(fd, &message, 0) != (ssize_t)length)
		abort();
}

/* False when the stream is beyond repair. */
static bool receive_all(struct channel *channel)
{
	struct descriptors descriptors;
	Pager__Message *message;
	int error;

	while (!(error = channel_fill(channel))) {
		while (!(error = channel_next(channel, &message, &descriptors))) {
			/* Packing visits every byte of the message. */
			uint8_t *packed = malloc(pager__message__get_packed_size(message) + 1);

			if (!packed || descriptors.count > message->descriptors)
				abort();
			pager__message__pack(message, packed);
			free(packed);
			descriptors_close(&descriptors);
		}
		if (error != -EAGAIN)
			return false;
	}
	return error == -EAGAIN;
}

/* Each piece comes after a byte that gives its length, and one that says what goes with it. */
static void feed(int fd, struct channel *channel, const uint8_t *data, size_t size)
{
	while (size > 2) {
		size_t length = min_u64(data[0] + 1u, size - 2);
		uint8_t prefix[4] = { 0, 0, (uint8_t)(length >> 8), (uint8_t)length };
		unsigned descriptors = data[1] & DESCRIPTORS_MOST;
		bool is_framed = data[1] & 8;

		if (is_framed)
			send_piece(fd, prefix, sizeof(prefix), descriptors);
		send_piece(fd, data + 2, length, is_framed ? 0 : descriptors);
		if (!receive_all(channel))
			return;
		data += 2 + length;
		size -= 2 + length;
	}
}

/* One that leaked would be among the lowest. */
static uint64_t open_descriptors(void)
{
	uint64_t set = 0;

	for (int fd = 0; fd < 64; fd++)
		set |= (uint64_t)(fcntl(fd, F_GETFD) >= 0) << fd;
	return set;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	uint64_t before = open_descriptors();
	struct channel channel;
	int fds[2];

	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, fds))
		abort();
	channel_init(&channel, fds[0]);
	feed(fds[1], &channel, data, size);
	channel_close(&channel);
	close(fds[1]);
	if (open_descriptors() != before)
		abort();
	return 0;
}
