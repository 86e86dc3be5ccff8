/* SPDX-License-Identifier: MIT */
/* What pagerctl run tells the shim, and the libraries of its command. */
#ifndef PRELOAD_ENVIRONMENT_H
#define PRELOAD_ENVIRONMENT_H

#include <stdbool.h>

#define SHIM_FILE "pagerd-preload.so"
/* Part of the path of a loader that starts no program if it is given the shim. */
#define MUSL_LOADER "/ld-musl-"

#define DIR_VARIABLE "PAGERD_DIR"

/* From here on, the environment is not the program's: see settings.h. */
#define HIDDEN_VARIABLE "PAGERD_HIDDEN"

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

static const struct library_setting {
	const char *name, *value;
	bool is_for_all; /* or else only where Linux cannot wait for a page */
} library_settings[] = {
	/* gperftools would take its heap from the break, which is not managed. */
	{ "TCMALLOC_SKIP_SBRK", "1", true },
	/* MPI's ranks would copy from each other's heaps. */
	{ "OMPI_MCA_btl_vader_single_copy_mechanism", "none", false },
	{ "OMPI_MCA_smsc", "^cma", false },
	{ "MPIR_CVAR_CH4_CMA_ENABLE", "0", false },
	{ "UCX_MAX_RNDV_RAILS", "0", false }, /* with UCX_TLS=^cma, TCP may hang at the end */
	{ "FI_SHM_DISABLE_CMA", "1", false },
};

#endif
