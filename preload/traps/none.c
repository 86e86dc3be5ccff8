/* SPDX-License-Identifier: MIT */
/* For processors on which calls are not trapped. */
#include "preload/traps/traps.h"
#include "proto/uffd.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>

const char *traps_guard_buffers(bool is_alone)
{
	(void)is_alone;
	return "on this processor, system calls could not reach paged-out memory: " UFFD_CURE;
}

void traps_foresee_need(void)
{
}

void traps_foresee_ring(void)
{
}

long traps_populate(uintptr_t start, size_t bytes, int advice)
{
	return madvise((void *)start, bytes, advice) ? -errno : 0;
}

struct traps_pause traps_pause(void)
{
	struct traps_pause pause = { 0 };
	sigset_t all, before;

	sigfillset(&all);
	pthread_sigmask(SIG_BLOCK, &all, &before);
	memcpy(&pause.mask, &before, sizeof(pause.mask));
	return pause;
}

void traps_resume(struct traps_pause pause)
{
	sigset_t before;

	sigemptyset(&before);
	memcpy(&before, &pause.mask, sizeof(pause.mask));
	pthread_sigmask(SIG_SETMASK, &before, NULL);
}

void traps_resume_in_child(void)
{
}
