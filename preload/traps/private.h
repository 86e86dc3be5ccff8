/* SPDX-License-Identifier: MIT */
/*
 * What this folder's files share. Their code runs in signal handlers, on threads that libc may
 * know nothing of. So it has no thread-local storage, errno included, except inside on_host.
 */
#ifndef PRELOAD_TRAPS_PRIVATE_H
#define PRELOAD_TRAPS_PRIVATE_H

#include "preload/mapping.h"
#include "preload/traps/traps.h"

#include <errno.h>
#include <limits.h>
#include <signal.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <ucontext.h>

#define SIGNALS 64
#define BIT(signal) (UINT64_C(1) << ((signal)-1))
#define THREAD_STACK_BYTES ((size_t)192 << 10)
/* A result: a signal came before the call began, so the program must make it again. */
#define CALL_AGAIN (-513L)

/* Linux's signal frame. The floating-point state lies above it. */
struct frame {
	void (*return_address)(void);
	unsigned long flags;
	void *link;
	stack_t stack;
	mcontext_t context;
	uint64_t mask;
	siginfo_t info;
};

#define REGISTER(frame, name) ((frame)->context.gregs[REG_##name])

/* As rt_sigaction takes it. */
struct action {
	void (*handler)(int, siginfo_t *, void *);
	unsigned long flags;
	void (*restorer)(void);
	uint64_t mask;
};

struct actions {
	atomic_flag lock;
	struct action of[SIGNALS + 1];
};

struct thread {
	/* T1: Linux's alternate stack for it, by which a handler finds the rest. */
	uint8_t stack[THREAD_STACK_BYTES];
	struct thread *next;
	_Atomic uint32_t is_taken;
	bool is_lent;		/* to a child of vfork, whose parent takes it back */
	bool wants_tracing;	/* that child has asked for it, and is yet to be traced */
	volatile char selector; /* Linux reads it at each call */
	/* T2: what the program takes Linux to have. */
	stack_t program_stack;
	uint64_t hidden_mask;
	struct actions *actions, own_actions;
	siginfo_t deferred; /* T3 */
	struct holds holds;
};

struct call {
	long number, a[SYSCALL_ARGUMENTS];
	struct thread *thread;
	struct frame *frame;
	bool is_uninterruptible;
};

struct traps {
	atomic_bool are_set;
	atomic_bool guard_buffers;
	bool has_guest;
	struct actions actions;
};

extern struct traps traps;

/* entry.S: the only code whose system calls are never trapped. */
extern const char untrapped_start[], untrapped_end[];
extern const char call_opened[], call_made[], call_closed[];
long call_linux(const long *number_and_arguments);
/* With that signal mask for the length of the call. Afterwards every signal is blocked. */
long call_linux_openly(const long *number_and_arguments, const uint64_t *mask);
/* The child goes on in thread_begin, on the frame that it is given. */
long call_clone(const long *number_and_arguments, struct thread *child, struct frame *frame);
_Noreturn void call_exit(long status, _Atomic uint32_t *cleared);
void return_from_signal(void);
_Noreturn void jump_to_guest(uintptr_t entry, void *stack);

#define linux_call(...) call_linux((long[1 + SYSCALL_ARGUMENTS]){ __VA_ARGS__ })

static inline void spin_lock(atomic_flag *lock)
{
	while (atomic_flag_test_and_set(lock))
		linux_call(SYS_sched_yield);
}

/* dispatch.c */
void dispatch(struct thread *thread, struct frame *frame);
/* Makes the call as the program would have, which a signal may interrupt. */
long call_make(const struct call *call);

/* signals.c */
/* Takes over every action that is not ours yet. */
void signals_adopt(struct actions *actions);
/* Copies the frame to just below the address. */
struct frame *frame_copy(const struct frame *frame, uintptr_t below);
/* Turns a frame as the program would see it into one for Linux. */
void frame_conceal(struct thread *thread, struct frame *frame);
/* Has the frame go on in the program's handler. mask: what was blocked when the signal came. */
void signal_deliver(struct thread *thread, struct frame *frame, siginfo_t info, uint64_t mask);
long signal_set_action(const struct call *call);
long signal_set_mask(const struct call *call);
long signal_set_stack(const struct call *call);
void signal_return(const struct call *call);

/* threads.c */
/* Sets traps for this thread, during a pause. Returns why not, or NULL. */
const char *threads_set_traps(bool is_alone);
void thread_begin(struct thread *thread, struct frame *frame);
long thread_clone(struct call *call);
_Noreturn void thread_exit(const struct call *call);

/* memory.c */
/* Whether the program could read or write all of the range. It brings that in, and holds nothing.
 */
bool memory_allows(uintptr_t start, size_t bytes, bool write);
/* T4: keeps what is managed of the range in place, until the holds are cleared. */
void memory_hold(void *holds, uintptr_t start, size_t bytes, bool write);
/* The managed pages that the range touches. With none, it ends at 0. */
struct region memory_managed_part(uintptr_t start, size_t bytes);
/* As memory_hold, for such pages once they have been listed among some holds. */
void memory_secure(uintptr_t start, uintptr_t end, bool write);

/* buffers.c: what memory a call uses. */
typedef void buffer_visit(void *context, uintptr_t start, size_t bytes, bool write);
void visit_vector(buffer_visit *visit, void *context, uintptr_t vector, size_t count, bool write);
void visit_message(buffer_visit *visit, void *context, uintptr_t message, bool write);
/* The address of the signal mask that the call waits with, or 0. */
uintptr_t call_waiting_mask(const struct call *call);
/* Holds what the call is known to use. Returns whether it may use more. */
bool call_hold_buffers(const struct call *call);
/* Makes the call with all of that in place. */
long call_guarded(const struct call *call);

/* transfers.c: the same, but a large read or write a piece at a time. */
long call_in_pieces(const struct call *call);

/* rings.c: io_uring, whose requests outlast the call. */
long ring_set_up(const struct call *call);
long ring_enter(const struct call *call);
long ring_register(const struct call *call);
void ring_forget(int fd);

/* guest.c */
/* keep_resident, from any thread. */
void keep_on_host(const struct call *call, uintptr_t start, size_t bytes);
/* Returns whether it has dealt with the call. */
bool guest_interpose(struct call *call, long *result);
/* Whether libc's fork can stand in for that clone, and so give the child the arena. */
bool guest_can_fork(uint64_t flags, uintptr_t stack);
long guest_fork(const struct call *call, uint64_t flags, uintptr_t child_tid);

#endif
