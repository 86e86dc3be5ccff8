/* SPDX-License-Identifier: MIT */
/* A text and a descriptor in one message, on a socket that keeps messages apart. */
#ifndef PROTO_PASSING_H
#define PROTO_PASSING_H

#include <limits.h>

/* With sendmsg's flags. */
int send_with_descriptor(int socket, const char *text, int fd, int flags);
/* Returns the descriptor, or a negative errno value. */
int receive_with_descriptor(int socket, char text[PATH_MAX]);

#endif
