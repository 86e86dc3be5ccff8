/* SPDX-License-Identifier: MIT */
/* One trapped call, from the program's registers back to them. */
#include "preload/traps/private.h"

#include <cpuid.h>
#include <linux/audit.h>
#include <linux/prctl.h>
#include <sys/ptrace.h>

#define SYSCALL_INSTRUCTION_BYTES 2
#define XSAVE_LEAF 0xd
#define XSAVE_KEYS 9
#define XSAVE_HEADER_OFFSET 512

/* Where a frame has the rights to protection keys. 0 until the program has a key. */
static _Atomic unsigned keys_offset;

static uint32_t *keys_in(const struct frame *frame)
{
	return (uint32_t *)((char *)frame->context.fpregs + keys_offset);
}

static uint64_t *saved_states(const struct frame *frame)
{
	return (uint64_t *)((char *)frame->context.fpregs + XSAVE_HEADER_OFFSET);
}

/* A handler starts with the default rights, and a call must have the program's. */
static void take_keys(const struct frame *frame)
{
	uint32_t rights = *saved_states(frame) >> XSAVE_KEYS & 1 ? *keys_in(frame) : 0;

	__asm__ volatile("wrpkru" : : "a"(rights), "c"(0), "d"(0) : "memory");
}

static long allocate_key(const struct call *call)
{
	unsigned size, offset, unused;

	if (!keys_offset && __get_cpuid_count(7, 0, &size, &unused, &offset, &unused) &&
	    (offset & bit_OSPKE)) {
		__cpuid_count(XSAVE_LEAF, XSAVE_KEYS, size, offset, unused, unused);
		keys_offset = offset;
		take_keys(call->frame);
	}

	long key = call_linux(&call->number);

	if (key >= 0 && keys_offset) {
		__asm__ volatile("rdpkru" : "=a"(*keys_in(call->frame)), "=d"(unused) : "c"(0));
		*saved_states(call->frame) |= 1u << XSAVE_KEYS;
	}
	return key;
}

long call_make(const struct call *call)
{
	if (call->is_uninterruptible)
		return call_linux(&call->number);
	return call->thread->deferred.si_signo
		       ? CALL_AGAIN
		       : call_linux_openly(&call->number, &call->frame->mask);
}

static long advise(const struct call *call)
{
	if (call->a[2] == MADV_POPULATE_READ || call->a[2] == MADV_POPULATE_WRITE)
		return traps_populate((uintptr_t)call->a[0], (size_t)call->a[1], (int)call->a[2]);
	return call_make(call);
}

static long carry_out_with_rings(const struct call *call)
{
	switch (call->number) {
	case SYS_io_uring_setup:
		return ring_set_up(call);
	case SYS_io_uring_enter:
		return ring_enter(call);
	case SYS_io_uring_register:
		return ring_register(call);
	case SYS_close:
		ring_forget((int)call->a[0]);
		return call_make(call);
	default:
		return call_in_pieces(call);
	}
}

/*
 * A traced process stops at each signal, and so at each trap. A child of vfork would wait there for
 * a parent that waits for it, as gdb's does. So it is traced from its exec on, and if that fails no
 * longer trapped.
 */
static bool postpones_tracing(const struct call *call)
{
	struct thread *thread = call->thread;

	if (call->number == SYS_ptrace && call->a[0] == PTRACE_TRACEME && thread->is_lent)
		return thread->wants_tracing = true;
	if (thread->wants_tracing && (call->number == SYS_execve || call->number == SYS_execveat)) {
		thread->wants_tracing = false;
		thread->selector = SYSCALL_DISPATCH_FILTER_ALLOW;
		linux_call(SYS_ptrace, PTRACE_TRACEME);
	}
	return false;
}

static long carry_out(struct call *call)
{
	long result;

	if (postpones_tracing(call))
		return 0;
	if (traps.has_guest && guest_interpose(call, &result))
		return result;
	switch (call->number) {
	case SYS_rt_sigaction:
		return signal_set_action(call);
	case SYS_rt_sigprocmask:
		return signal_set_mask(call);
	case SYS_sigaltstack:
		return signal_set_stack(call);
	case SYS_clone:
	case SYS_clone3:
	case SYS_fork:
	case SYS_vfork:
		return thread_clone(call);
	case SYS_exit:
		thread_exit(call);
	case SYS_pkey_alloc:
		return allocate_key(call);
	case SYS_madvise:
		return advise(call);
	/* Linux goes on using these for as long as the thread lives. */
	case SYS_set_tid_address:
	case SYS_set_robust_list:
	case SYS_rseq:
		keep_on_host(call, (uintptr_t)call->a[0],
			     call->number == SYS_set_tid_address ? sizeof(pid_t)
								 : (uint32_t)call->a[1]);
		break;
	case SYS_prctl:
		if ((int)call->a[0] == PR_SET_SYSCALL_USER_DISPATCH)
			return -EINVAL;
		break;
	default:
		break;
	}
	return traps.guard_buffers ? carry_out_with_rings(call) : call_make(call);
}

/* A wait with a mask of its own leaves that one in force for the handler. */
static uint64_t mask_at_signal(const struct call *call, long result)
{
	uintptr_t own = result == -EINTR ? call_waiting_mask(call) : 0;

	return own && memory_allows(own, sizeof(uint64_t), false) ? *(uint64_t *)own
								  : call->frame->mask;
}

void dispatch(struct thread *thread, struct frame *frame)
{
	struct call call = { frame->info.si_syscall,
			     { REGISTER(frame, RDI), REGISTER(frame, RSI), REGISTER(frame, RDX),
			       REGISTER(frame, R10), REGISTER(frame, R8), REGISTER(frame, R9) },
			     .thread = thread,
			     .frame = frame };

	if (keys_offset)
		take_keys(frame);
	if (call.number == SYS_rt_sigreturn) {
		signal_return(&call);
		return;
	}

	long result = frame->info.si_arch == AUDIT_ARCH_X86_64 ? carry_out(&call) : -ENOSYS;

	thread->holds.count = 0;
	if (result == CALL_AGAIN)
		REGISTER(frame, RIP) -= SYSCALL_INSTRUCTION_BYTES;
	else
		REGISTER(frame, RAX) = result;
	if (thread->deferred.si_signo)
		signal_deliver(thread, frame, thread->deferred, mask_at_signal(&call, result));
	thread->deferred.si_signo = 0;
}
