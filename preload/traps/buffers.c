/* SPDX-License-Identifier: MIT */
/* T4: what memory each system call uses. */
#include "preload/traps/private.h"

#include <limits.h>
#include <linux/aio_abi.h>
#include <linux/futex.h>
#include <linux/io_uring.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

/* The calls up to this one are in the table, or point at nothing larger than a path. */
#define LAST_KNOWN 456
#define ELEMENT_BYTES_MOST 32
#define STRING_BYTES_MOST (32 * PAGE_BYTES)
#define STRUCTURE_BYTES_USUAL 256
#define GUESSED_BYTES_MOST ((size_t)512 << 20)

/*
 * A letter for each argument, up to the last pointer.
 *   -    no pointer                  .    a path or a structure, of a page at most
 *   i o  bytes in or out, and the next argument says how many
 *   a A  an array, and the next or the previous argument says how long
 *   v V  a vector in or out, likewise     m M  a message in or out     n N  many of those
 *   s    a list of strings           f    a set of descriptors         c    a byte for each page
 *   l    bytes out, and the next argument points at how many          b    requests for AIO
 * After a "?" the call may have pointers that nothing describes.
 */
static const char *const signatures[LAST_KNOWN + 1] = {
#define CALL(name, signature) [SYS_##name] = signature
	CALL(read, "-o"),
	CALL(write, "-i"),
	CALL(pread64, "-o"),
	CALL(pwrite64, "-i"),
	CALL(readv, "-V"),
	CALL(writev, "-v"),
	CALL(preadv, "-V"),
	CALL(pwritev, "-v"),
	CALL(preadv2, "-V"),
	CALL(pwritev2, "-v"),
	CALL(vmsplice, "-V"),
	CALL(process_vm_readv, "-V-v"),
	CALL(process_vm_writev, "-v-V"),
	CALL(process_madvise, "-a"),
	CALL(recvfrom, "-o--.."),
	CALL(sendto, "-i--."),
	CALL(recvmsg, "-M"),
	CALL(sendmsg, "-m"),
	CALL(recvmmsg, "-N--."),
	CALL(sendmmsg, "-n"),
	CALL(getsockopt, "?---l."),
	CALL(setsockopt, "?---i"),
	CALL(getdents, "-o"),
	CALL(getdents64, "-o"),
	CALL(getrandom, "o"),
	CALL(syslog, "-o"),
	CALL(getxattr, "..o"),
	CALL(lgetxattr, "..o"),
	CALL(fgetxattr, "-.o"),
	CALL(setxattr, "..i"),
	CALL(lsetxattr, "..i"),
	CALL(fsetxattr, "-.i"),
	CALL(listxattr, ".o"),
	CALL(llistxattr, ".o"),
	CALL(flistxattr, "-o"),
	CALL(poll, "a"),
	CALL(ppoll, "a-."),
	CALL(select, "-fff."),
	CALL(pselect6, "-fff.."),
	CALL(epoll_wait, "-a"),
	CALL(epoll_pwait, "-a"),
	CALL(epoll_pwait2, "-a-."),
	CALL(execve, ".ss"),
	CALL(execveat, "-.ss"),
	CALL(getgroups, "-A"),
	CALL(setgroups, "-A"),
	CALL(msgsnd, "-a"),
	CALL(msgrcv, "-a"),
	CALL(semop, "-a"),
	CALL(semtimedop, "-a-."),
	CALL(mq_timedsend, "-i--."),
	CALL(mq_timedreceive, "-o-.."),
	CALL(io_submit, "--b"),
	CALL(io_getevents, "---A."),
	CALL(io_pgetevents, "?---A.."),
	CALL(io_uring_enter, "?----."),
	CALL(io_uring_register, "?--."),
	CALL(mincore, "--c"),
	CALL(move_pages, "?--A..."),
	CALL(init_module, "i-."),
	CALL(add_key, "..i"),
	CALL(modify_ldt, "-o"),
	CALL(fsconfig, "?--.."),
	CALL(futex_waitv, "?.--."),
	CALL(ioctl, "?--."),
	CALL(prctl, "?-...."),
	CALL(keyctl, "?-...."),
	CALL(bpf, "?-."),
	CALL(ptrace, "?---."),
	CALL(seccomp, "?--."),
	CALL(semctl, "?---."),
	CALL(kexec_load, "?--."),
	CALL(perf_event_open, "?."),

	/* These are frequent, and a register that they do not use often holds some old pointer. */
	CALL(close, ""),
	CALL(lseek, ""),
	CALL(sched_yield, ""),
	CALL(getpid, ""),
	CALL(gettid, ""),
	CALL(mmap, ""),
	CALL(munmap, ""),
	CALL(mprotect, ""),
	CALL(madvise, ""),
	CALL(mremap, ""),
	CALL(brk, ""),
	CALL(kill, ""),
	CALL(tgkill, ""),
	CALL(exit_group, ""),
	CALL(pause, ""),
	CALL(fsync, ""),
	CALL(fdatasync, ""),
	CALL(ftruncate, ""),
	CALL(dup2, ""),
	CALL(getppid, ""),
	CALL(openat, "-."),
	CALL(open, "."),
	CALL(access, "."),
	CALL(stat, ".."),
	CALL(lstat, ".."),
	CALL(fstat, "-."),
	CALL(newfstatat, "-.."),
	CALL(statx, "-.--."),
	CALL(readlink, ".."),
	CALL(fcntl, "--."),
	CALL(epoll_ctl, "---."),
	CALL(accept4, "-.."),
	CALL(wait4, "-.-."),
	CALL(nanosleep, ".."),
	CALL(clock_nanosleep, "--.."),
	CALL(clock_gettime, "-."),
	CALL(getrusage, "-."),
	CALL(futex, ".--.."),
#undef CALL
};

void visit_vector(buffer_visit *visit, void *context, uintptr_t address, size_t count, bool write)
{
	const struct iovec *vector = (void *)address;

	if (count > IOV_MAX || !memory_allows(address, count * sizeof(*vector), false))
		return;
	visit(context, address, count * sizeof(*vector), false);
	for (size_t i = 0; i < count; i++)
		visit(context, (uintptr_t)vector[i].iov_base, vector[i].iov_len, write);
}

void visit_message(buffer_visit *visit, void *context, uintptr_t address, bool write)
{
	const struct msghdr *message = (void *)address;

	if (!message || !memory_allows(address, sizeof(*message), false))
		return;
	visit(context, address, sizeof(struct mmsghdr), true);
	visit(context, (uintptr_t)message->msg_name, message->msg_namelen, write);
	visit(context, (uintptr_t)message->msg_control, message->msg_controllen, write);
	visit_vector(visit, context, (uintptr_t)message->msg_iov, message->msg_iovlen, write);
}

static bool read_word(uintptr_t address, uintptr_t *word)
{
	return memory_allows(address, sizeof(*word), false) &&
	       memcpy(word, (void *)address, sizeof(*word));
}

static void hold_string(struct holds *holds, uintptr_t string)
{
	for (uintptr_t at = string, rest; at - string < STRING_BYTES_MOST && touches_arena(at, 1);
	     at += rest) {
		rest = PAGE_BYTES - at % PAGE_BYTES;
		memory_hold(holds, at, rest, false);
		if (!memory_allows(at, rest, false) || memchr((void *)at, '\0', rest))
			break;
	}
}

static void hold_strings(struct holds *holds, uintptr_t list)
{
	for (uintptr_t string = 1; string && read_word(list, &string); list += sizeof(string)) {
		memory_hold(holds, list, sizeof(string), false);
		hold_string(holds, string);
	}
}

/* A direct transfer has pinned its buffer by the time the call returns, and any other is over. */
static void hold_requests(struct holds *holds, uintptr_t list, long count)
{
	for (uintptr_t address; count-- > 0 && read_word(list, &address); list += sizeof(address)) {
		const struct iocb *request = (void *)address;

		memory_hold(holds, list, sizeof(address), false);
		if (!memory_allows(address, sizeof(*request), false))
			break;
		memory_hold(holds, address, sizeof(*request), true);
		if (request->aio_lio_opcode == IOCB_CMD_PREADV ||
		    request->aio_lio_opcode == IOCB_CMD_PWRITEV)
			visit_vector(memory_hold, holds, request->aio_buf, request->aio_nbytes,
				     true);
		else
			memory_hold(holds, request->aio_buf, request->aio_nbytes, true);
	}
}

/* Linux refuses a negative one. */
static size_t count_in(long argument)
{
	return (int)argument < 0 ? 0 : (uint32_t)argument;
}

static void hold_argument(const struct call *call, size_t index, char kind)
{
	struct holds *holds = &call->thread->holds;
	uintptr_t address = (uintptr_t)call->a[index];
	size_t after = index + 1 < SYSCALL_ARGUMENTS ? (size_t)call->a[index + 1] : 0;
	size_t before = index ? count_in(call->a[index - 1]) : 0;

	switch (kind) {
	case '.':
		memory_hold(holds, address, PATH_MAX, true);
		break;
	case 'i':
	case 'o':
		memory_hold(holds, address, after, kind == 'o');
		break;
	case 'a':
	case 'A':
		memory_hold(holds, address,
			    (1 + (kind == 'a' ? count_in((long)after) : before)) *
				    ELEMENT_BYTES_MOST,
			    true);
		break;
	case 'v':
	case 'V':
		visit_vector(memory_hold, holds, address, after, kind == 'V');
		break;
	case 'm':
	case 'M':
		visit_message(memory_hold, holds, address, kind == 'M');
		break;
	case 'n':
	case 'N':
		for (size_t i = 0; i < min_u64((uint32_t)after, IOV_MAX); i++)
			visit_message(memory_hold, holds, address + i * sizeof(struct mmsghdr),
				      kind == 'N');
		break;
	case 's':
		hold_strings(holds, address);
		break;
	case 'f':
		memory_hold(holds, address, count_in(call->a[0]) / CHAR_BIT + sizeof(long), true);
		break;
	case 'c':
		memory_hold(holds, address, (size_t)call->a[1] / PAGE_BYTES + 1, true);
		break;
	case 'l':
		if (memory_allows(after, sizeof(socklen_t), false))
			memory_hold(holds, address, *(socklen_t *)after, true);
		break;
	case 'b':
		hold_requests(holds, address, (long)before);
		break;
	default:
		break;
	}
}

/* As a conservative collector would: whatever looks like a pointer is taken for one. */
struct guess {
	unsigned depth;
	size_t reach, left;
};

static void hold_by_guess(struct holds *holds, uintptr_t address, size_t bytes, unsigned depth,
			  struct guess *guess)
{
	if (address < PAGE_BYTES || address >> 47)
		return;
	if (touches_arena(address, 1) && guess->left) {
		guess->left = excess_u64(guess->left, guess->reach);
		memory_hold(holds, address, guess->reach, true);
	}
	if (depth == guess->depth || !memory_allows(address, 1, false))
		return;
	if (!memory_allows(address, bytes, false))
		bytes = PAGE_BYTES - address % PAGE_BYTES;
	for (uintptr_t at = 0, word; at + sizeof(word) <= bytes; at += sizeof(uint32_t)) {
		memcpy(&word, (char *)address + at, sizeof(word));
		hold_by_guess(holds, word, STRUCTURE_BYTES_USUAL, depth + 1, guess);
	}
}

/* Returns whether there was anything managed to hold. */
static bool hold_all_by_guess(const struct call *call, struct guess guess)
{
	bool is_ioctl = call->number == SYS_ioctl;
	size_t bytes = is_ioctl ? _IOC_SIZE((uint32_t)call->a[1]) : 0;

	for (size_t i = is_ioctl ? 2 : 0; i < (is_ioctl ? 3 : SYSCALL_ARGUMENTS); i++)
		hold_by_guess(&call->thread->holds, (uintptr_t)call->a[i],
			      bytes ? bytes : STRUCTURE_BYTES_USUAL, 0, &guess);
	return guess.left < GUESSED_BYTES_MOST;
}

/* A terminal's requests are frequent, and none of them points further. */
static bool needs_first_guess(const struct call *call)
{
	return call->number > LAST_KNOWN ||
	       (call->number == SYS_ioctl && _IOC_TYPE((uint32_t)call->a[1]) != 'T');
}

/* T5. A call that still fails for an address is made again with more in place. */
static long call_by_guesses(const struct call *call)
{
	static const struct guess guesses[] = { { 1, (size_t)64 << 10, GUESSED_BYTES_MOST },
						{ 2, (size_t)1 << 20, GUESSED_BYTES_MOST },
						{ 3, (size_t)64 << 20, GUESSED_BYTES_MOST } };
	long result = needs_first_guess(call) ? -EFAULT : call_make(call);

	for (size_t i = 0; i < ARRAY_SIZE(guesses) && result == -EFAULT; i++)
		if (hold_all_by_guess(call, guesses[i]) || (!i && needs_first_guess(call)))
			result = call_make(call);
	return result;
}

uintptr_t call_waiting_mask(const struct call *call)
{
	uintptr_t mask = 0;

	switch (call->number) {
	case SYS_rt_sigsuspend:
		return (uintptr_t)call->a[0];
	case SYS_ppoll:
		return (uintptr_t)call->a[3];
	case SYS_epoll_pwait:
	case SYS_epoll_pwait2:
		return (uintptr_t)call->a[4];
	case SYS_io_uring_enter:
		if (!(call->a[3] & IORING_ENTER_EXT_ARG))
			return (uintptr_t)call->a[4];
		return call->a[4] && read_word((uintptr_t)call->a[4], &mask) ? mask : 0;
	case SYS_pselect6:
	case SYS_io_pgetevents:
		return call->a[5] && read_word((uintptr_t)call->a[5], &mask) ? mask : 0;
	default:
		return 0;
	}
}

/* These read their words only as they begin, so a waiter need keep no page in memory. */
static bool can_try_first(const struct call *call)
{
	int operation = (int)call->a[1] & FUTEX_CMD_MASK;

	return call->number == SYS_futex &&
	       (operation == FUTEX_WAIT || operation == FUTEX_WAIT_BITSET ||
		operation == FUTEX_WAKE || operation == FUTEX_WAKE_BITSET);
}

bool call_hold_buffers(const struct call *call)
{
	const char *known =
		(unsigned long)call->number > LAST_KNOWN ? "?" : signatures[call->number];
	const char *signature = known ? known + (*known == '?') : "......";

	for (size_t i = 0; signature[i]; i++)
		hold_argument(call, i, signature[i]);
	memory_hold(&call->thread->holds, call_waiting_mask(call), sizeof(uint64_t), false);
	return known && *known == '?';
}

long call_guarded(const struct call *call)
{
	long result;

	if (!traps.guard_buffers || !space.end)
		return call_make(call);
	if (can_try_first(call) && (result = call_make(call)) != -EFAULT)
		return result;
	return call_hold_buffers(call) ? call_by_guesses(call) : call_make(call);
}
