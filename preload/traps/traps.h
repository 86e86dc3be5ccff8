/* SPDX-License-Identifier: MIT */
/*
 * Seeing the program's system calls, however they are made: Linux turns each into a SIGSYS, by
 * syscall user dispatch. An ordinary user needs that because a system call cannot wait for a
 * fault, and a static program because it has no libc to interpose on. docs/architecture.md has the
 * rules.
 */
#ifndef PRELOAD_TRAPS_TRAPS_H
#define PRELOAD_TRAPS_TRAPS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/*
 * From now on a call's memory is in place for as long as it runs. is_alone: there is no other
 * thread but the agent's. It needs a pause. Returns why not, or NULL.
 */
const char *traps_guard_buffers(bool is_alone);
/* Traps must come before a second thread or an io_uring, so this sets them if they may be needed.
 */
void traps_foresee_need(void);
/* The same at the start of a program that is linked with liburing, which bypasses libc. */
void traps_foresee_ring(void);
/* MADV_POPULATE_READ or _WRITE, whether or not Linux may wait for a fault. Fails in Linux's way. */
long traps_populate(uintptr_t start, size_t bytes, int advice);

struct traps_pause {
	uint64_t mask;
	bool was_paused;
};

/* In between, the thread takes no signal and its calls go straight to Linux. */
struct traps_pause traps_pause(void);
void traps_resume(struct traps_pause pause);
/* After a fork that was made during a pause. */
void traps_resume_in_child(void);

/* For the static program at that path, which is loaded. The first returns why not, or NULL. */
const char *traps_admit_guest(const char *path);
_Noreturn void traps_start_guest(uintptr_t entry, void *stack);

#endif
