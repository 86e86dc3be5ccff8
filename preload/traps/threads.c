/* SPDX-License-Identifier: MIT */
/* Setting the traps, which Linux takes from every new thread and process. */
#include "preload/traps/private.h"
#include "proto/uffd.h"

#include <linux/prctl.h>
#include <linux/sched.h>
#include <sys/mman.h>

/* libc cancels threads and changes their user by these two, which it lets nobody block. */
#define LIBC_SIGNALS (BIT(32) | BIT(33))

struct traps traps;
static struct thread *_Atomic threads;

static struct thread *thread_take(void)
{
	struct thread *thread;

	for (thread = threads; thread; thread = thread->next)
		if (!thread->is_taken && !atomic_exchange(&thread->is_taken, true))
			return thread;

	long place = linux_call(SYS_mmap, 0, sizeof(*thread), PROT_DATA,
				MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK, -1);

	if (place < 0)
		return NULL;
	thread = (struct thread *)place;
	thread->is_taken = true;
	thread->next = threads;
	while (!atomic_compare_exchange_weak(&threads, &thread->next, thread))
		;
	client_enlist_holds(&thread->holds);
	return thread;
}

static struct thread *thread_self(void)
{
	stack_t stack = { 0 };

	if (traps.are_set)
		linux_call(SYS_sigaltstack, 0, (long)&stack);
	return stack.ss_size ? stack.ss_sp : NULL;
}

static long dispatch_to_us(struct thread *thread)
{
	return linux_call(SYS_prctl, PR_SET_SYSCALL_USER_DISPATCH, PR_SYS_DISPATCH_ON,
			  (long)untrapped_start, untrapped_end - untrapped_start,
			  (long)&thread->selector);
}

static long use_own_stack(struct thread *thread, stack_t *old)
{
	return linux_call(
		SYS_sigaltstack,
		(long)&(stack_t){ .ss_sp = thread->stack, .ss_size = sizeof(thread->stack) },
		(long)old);
}

const char *threads_set_traps(bool is_alone)
{
	struct thread *thread = thread_self();

	if (!thread && !is_alone)
		return "it has threads whose system calls cannot be followed";
	if (!thread) {
		if (linux_call(SYS_madvise, 0, 0, MADV_POPULATE_READ) ||
		    !(thread = thread_take()) || dispatch_to_us(thread))
			return "following its system calls takes Linux 5.14 or later: or else " UFFD_CURE;
		if (use_own_stack(thread, &thread->program_stack))
			return "it has outgrown its allowance inside a signal handler";
		thread->actions = &traps.actions;
		traps.are_set = true;
	}
	/* libc sets some up with its first thread, which may have been the agent's. */
	signals_adopt(thread->actions);
	return NULL;
}

struct traps_pause traps_pause(void)
{
	const uint64_t blocked = ~(LIBC_SIGNALS | BIT(SIGSYS));
	struct traps_pause pause = { 0 };

	linux_call(SYS_rt_sigprocmask, SIG_BLOCK, (long)&blocked, (long)&pause.mask,
		   sizeof(blocked));

	struct thread *thread = thread_self();

	if (thread) {
		pause.was_paused = thread->selector == SYSCALL_DISPATCH_FILTER_ALLOW;
		thread->selector = SYSCALL_DISPATCH_FILTER_ALLOW;
	}
	return pause;
}

void traps_resume(struct traps_pause pause)
{
	struct thread *thread = pause.was_paused ? NULL : thread_self();

	/* The traps may have been set meanwhile. */
	if (thread) {
		thread->hidden_mask |= pause.mask & BIT(SIGSYS);
		pause.mask &= ~BIT(SIGSYS);
		linux_call(SYS_rt_sigprocmask, SIG_UNBLOCK, (long)&(uint64_t){ BIT(SIGSYS) }, 0,
			   sizeof(pause.mask));
		thread->selector = SYSCALL_DISPATCH_FILTER_BLOCK;
	}
	linux_call(SYS_rt_sigprocmask, SIG_SETMASK, (long)&pause.mask, 0, sizeof(pause.mask));
}

static void forget_others(struct thread *self)
{
	for (struct thread *thread = threads; thread; thread = thread->next)
		thread->is_taken = thread == self;
	atomic_flag_clear(&self->actions->lock);
}

void traps_resume_in_child(void)
{
	struct thread *thread = thread_self();

	if (!thread)
		return;
	forget_others(thread);
	dispatch_to_us(thread);
}

/* The frame holds the flags of the clone, in place of its result. */
void thread_begin(struct thread *thread, struct frame *frame)
{
	uint64_t flags = (uint64_t)REGISTER(frame, RAX);

	if (flags & CLONE_VM)
		use_own_stack(thread, NULL);
	else
		forget_others(thread);
	if (flags & CLONE_CLEAR_SIGHAND)
		signals_adopt(thread->actions);
	thread->selector = SYSCALL_DISPATCH_FILTER_BLOCK;
	thread->holds.count = 0;
	dispatch_to_us(thread);
	REGISTER(frame, RAX) = 0;
	frame_conceal(thread, frame);
}

/* In clone3's terms, but with the stack's top. False: Linux will refuse them. */
static bool read_arguments(const struct call *call, struct clone_args *arguments)
{
	const long *a = call->a;

	if (call->number == SYS_clone3) {
		size_t bytes = min_u64((size_t)a[1], sizeof(*arguments));

		if (!memory_allows((uintptr_t)a[0], bytes, false))
			return false;
		memcpy(arguments, (void *)a[0], bytes);
		arguments->stack += arguments->stack_size;
	} else if (call->number == SYS_clone) {
		*arguments = (struct clone_args){ .flags = (uint32_t)a[0],
						  .stack = (uint64_t)a[1],
						  .parent_tid = (uint64_t)a[2],
						  .child_tid = (uint64_t)a[3] };
	} else if (call->number == SYS_vfork) {
		arguments->flags = CLONE_VM | CLONE_VFORK;
	}
	return true;
}

static void guard_arguments(struct call *call, const struct clone_args *arguments)
{
	const uint64_t words[] = { arguments->parent_tid, arguments->pidfd, arguments->set_tid,
				   call->number == SYS_clone3 ? (uint64_t)call->a[0] : 0 };

	for (size_t i = 0; i < ARRAY_SIZE(words); i++)
		memory_hold(&call->thread->holds, words[i], sizeof(*arguments), true);
	if (arguments->flags & (CLONE_CHILD_SETTID | CLONE_CHILD_CLEARTID))
		keep_on_host(call, arguments->child_tid, sizeof(pid_t));
}

static struct thread *child_of(const struct thread *parent, uint64_t flags)
{
	struct thread *child = thread_take();

	if (!child)
		return NULL;
	child->is_lent = flags & CLONE_VFORK;
	child->wants_tracing = false;
	child->deferred.si_signo = 0;
	child->actions = flags & CLONE_SIGHAND ? parent->actions : &child->own_actions;
	if (child->actions != parent->actions) {
		memcpy(child->own_actions.of, parent->actions->of, sizeof(child->own_actions.of));
		atomic_flag_clear(&child->own_actions.lock);
	}
	return child;
}

/* The child starts out in this handler too, on a copy of the frame that holds the flags for it. */
long thread_clone(struct call *call)
{
	struct clone_args arguments = { 0 };

	if (!read_arguments(call, &arguments))
		return -EFAULT;
	guard_arguments(call, &arguments);

	uint64_t flags = arguments.flags;

	if (traps.has_guest && guest_can_fork(flags, arguments.stack))
		return guest_fork(call, flags, arguments.child_tid);

	struct thread *child = flags & CLONE_VM ? child_of(call->thread, flags) : call->thread;

	if (!child)
		return -ENOMEM;

	/* A process with memory of its own has only the upper half of the stack in use. */
	struct frame *frame =
		frame_copy(call->frame, (uintptr_t)child->stack + sizeof(child->stack) / 2);

	REGISTER(frame, RAX) = (greg_t)flags;
	if (arguments.stack)
		REGISTER(frame, RSP) = (greg_t)arguments.stack;
	if ((flags & (CLONE_VM | CLONE_VFORK)) == CLONE_VM)
		frame->stack = (stack_t){ .ss_flags = SS_DISABLE };

	long result = call_clone(&call->number, child, frame);

	if (child != call->thread && (result < 0 || (flags & CLONE_VFORK))) {
		child->holds.count = 0;
		child->is_taken = false;
	}
	return result;
}

static bool is_last(const struct thread *self)
{
	for (const struct thread *thread = threads; thread; thread = thread->next)
		if (thread->is_taken && thread != self)
			return false;
	return true;
}

void thread_exit(const struct call *call)
{
	static _Atomic uint32_t unheeded;
	struct thread *thread = call->thread;

	/* The agent's threads must not keep the process alive. */
	if (traps.has_guest && is_last(thread))
		linux_call(SYS_exit_group, call->a[0]);
	call_exit(call->a[0], thread->is_lent ? &unheeded : &thread->is_taken);
}
