/* SPDX-License-Identifier: MIT */
/* What pagerctl run tells the shim, besides PAGERD_DIR. */
#ifndef PRELOAD_ENVIRONMENT_H
#define PRELOAD_ENVIRONMENT_H

#define SHIM_FILE "pagerd-preload.so"

/* The path of the agent to load into each JVM. Unset or empty: none. */
#define JVM_AGENT_VARIABLE "PAGERD_JVM_AGENT"

/* Set: a process that is about to dump core first brings its heap in. */
#define CORE_VARIABLE "PAGERD_CORE"

/* Set: a disk reads further ahead than the cgroup has room for. */
#define READ_AHEAD_VARIABLE "PAGERD_LARGE_READ_AHEAD"

/* The most bytes of an anonymous shared mapping that is left in memory. Unset: any. */
#define SHARED_VARIABLE "PAGERD_SHARED_BYTES"

/* The path of pagerd-host, and of the static program that it is to load. */
#define HOST_VARIABLE "PAGERD_HOST"
#define GUEST_VARIABLE "PAGERD_GUEST"

#endif
