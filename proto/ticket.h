/* SPDX-License-Identifier: MIT */
/*
 * A way to the daemons of pagerctl run for a process that can no longer reach their folder,
 * having changed its user or its root. The ticket is a socket that it connected beforehand, and
 * that only its descendants inherit. The run's supervisor connects for whoever has one.
 */
#ifndef PROTO_TICKET_H
#define PROTO_TICKET_H

#define TICKET_SOCKET "ticket.sock"

/* Gets this process a ticket, unless it has one or there is none to be had. */
void ticket_obtain(const char *dir);
/* Looks for one that has come through exec. */
void ticket_find(void);
/* -1: there is none. */
int ticket_descriptor(void);
/* Returns a socket on which the handshake has been made, as a client's, or a negative errno value.
 */
int ticket_connect(const char *path);

/* The supervisor's side. Returns a socket to poll, or a negative errno value. */
int ticket_office_open(const char *dir);
void ticket_office_serve(int office, const char *dir);

#endif
