/* SPDX-License-Identifier: MIT */
/* System calls on memory that is paged out, or that would be while they wait. */
#include "tests/preload/habit.h"
#include "tests/preload/inline_call.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <linux/io_uring.h>
#include <net/if.h>
#include <poll.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <threads.h>
#include <unistd.h>

#define PARTS 100

static int ends[2];

/* A copy that is far from any other, so that neither brings the other in. */
static void *apart(const void *bytes, size_t count)
{
	return memcpy(map(4 * MIB) + 2 * MIB - 8, bytes, count);
}

#define APART(type, ...) ((type *)apart(&(type){ __VA_ARGS__ }, sizeof(type)))
#define TEXT(text) ((char *)apart(text, sizeof(text)))

static void passes_paths_and_structures(void)
{
	char *path = TEXT("."), *missing = TEXT("no/such/file");
	struct stat *status = APART(struct stat, 0);
	struct pollfd *watched = APART(struct pollfd, STDOUT_FILENO, POLLOUT, 0);
	uint32_t *word = APART(uint32_t, 7);

	press();
	require(!stat(path, status) && S_ISDIR(status->st_mode));
	require(inline_call(SYS_openat, AT_FDCWD, (long)missing, O_RDONLY, 0, 0, 0) == -1 &&
		errno == ENOENT);
	require(poll(watched, 1, 0) == 1 && watched->revents == POLLOUT);
	require(syscall(SYS_futex, word, FUTEX_WAIT_PRIVATE, 8, NULL) == -1 && errno == EAGAIN);
}

static void passes_bad_pointers(void)
{
	uint8_t *pages = fill(map(4 * MIB), 4 * MIB, 2);
	int zeros = open("/dev/zero", O_RDONLY);

	require(!mprotect(pages, MIB, PROT_NONE) && !mprotect(pages + MIB, MIB, PROT_READ) &&
		!munmap(pages + 3 * MIB, MIB));
	press();
	for (size_t i = 0; i < 4; i++)
		require(read(zeros, pages + i * MIB, PAGE) == (i == 2 ? (ssize_t)PAGE : -1));
	require(read(zeros, pages + 3 * MIB - PAGE, 2 * PAGE) == PAGE);
	require(readv(zeros, (void *)pages, 1) == -1 && errno == EFAULT);
	require(inline_call(SYS_rt_sigaction, 10, (long)pages, 0, 8, 0, 0) == -1 &&
		errno == EFAULT);
	require(inline_call(SYS_rt_sigprocmask, 0, 0, 1, 8, 0, 0) == -1 && errno == EFAULT);

	/* None of these may bring in all that its length covers. The fence is for if one does. */
	long buffer = (long)map(64 * MIB + PAGE);

	require(!mprotect((uint8_t *)buffer + 64 * MIB, PAGE, PROT_NONE));
	require(inline_call(SYS_getdents64, -1, buffer, -1, 0, 0, 0) == -1);
	require(inline_call(SYS_getdents64, -1, PAGE, (2048 + 64) * MIB, 0, 0, 0) == -1);
	require(inline_call(SYS_epoll_pwait, -1, buffer, -1, 0, 0, 0) == -1);
}

static void *read_from_pipe(void *unused)
{
	uint8_t *buffer = map(4 * MIB);

	(void)unused;
	require(read(ends[0], buffer, 4 * MIB) == PAGE && holds(buffer, PAGE, 2));
	return NULL;
}

static void waits_with_buffer(void)
{
	uint64_t page[PAGE / sizeof(uint64_t)];

	require(!pipe(ends));

	pthread_t reader = start_thread(read_from_pipe);

	for (int round = 0; round < 3; round++, usleep(300000))
		press();
	fork_and_check();
	require(write(ends[1], fill(page, PAGE, 2), PAGE) == PAGE && !pthread_join(reader, NULL));
}

static struct iovec *scatter(uint64_t seed)
{
	struct iovec parts[PARTS];

	for (size_t i = 0; i < PARTS; i++)
		parts[i] = (struct iovec){ fill(map(MIB / 4), 64, seed + i), 64 };
	return apart(parts, sizeof(parts));
}

static void sends_vectors_and_descriptors(void)
{
	struct cmsghdr header = { CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS };
	struct cmsghdr *out = apart(&header, sizeof(header)), *in = apart("", 1);
	struct msghdr *sent = APART(struct msghdr, NULL, 0, scatter(1000), PARTS, out,
				    CMSG_SPACE(sizeof(int)), 0);
	struct msghdr *got =
		APART(struct msghdr, NULL, 0, scatter(2000), PARTS, in, CMSG_SPACE(sizeof(int)), 0);

	*(int *)(void *)CMSG_DATA(out) = STDOUT_FILENO;
	require(!socketpair(AF_UNIX, SOCK_DGRAM, 0, ends));
	press();
	require(sendmsg(ends[0], sent, 0) == PARTS * 64 && recvmsg(ends[1], got, 0) == PARTS * 64);
	require(write(*(int *)(void *)CMSG_DATA(in), "passed\n", 7) == 7);
	for (size_t i = 0; i < PARTS; i++)
		require(holds(got->msg_iov[i].iov_base, 64, 1000 + i));
}

static void *send_heap(void *unused)
{
	(void)unused;
	require(write(ends[1], heap, HEAP_BYTES) == HEAP_BYTES);
	return NULL;
}

static void transfers_more_than_fits(void)
{
	uint8_t *copy = map(HEAP_BYTES);
	struct iovec halves[] = { { copy, HEAP_BYTES / 2 + 8 },
				  { copy + HEAP_BYTES / 2 + 8, HEAP_BYTES / 2 - 8 } };
	int file = open(".", O_TMPFILE | O_RDWR, 0600);

	require(write(file, heap, HEAP_BYTES) == HEAP_BYTES &&
		lseek(file, 0, SEEK_CUR) == HEAP_BYTES);
	require(preadv(file, halves, 2, 0) == HEAP_BYTES && holds(copy, HEAP_BYTES, 1));
	require(pread(file, copy, HEAP_BYTES, (off_t)MIB) == HEAP_BYTES - MIB &&
		!memcmp(copy, heap + MIB, HEAP_BYTES - MIB));
	require(!socketpair(AF_UNIX, SOCK_STREAM, 0, ends));

	pthread_t sender = start_thread(send_heap);

	require(recv(ends[0], copy, HEAP_BYTES, MSG_WAITALL) == HEAP_BYTES &&
		holds(copy, HEAP_BYTES, 1));
	pthread_join(sender, NULL);
}

/* The request's number says nothing of its structure, which points at a buffer. */
static void controls_device(void)
{
	struct ifconf *list = APART(struct ifconf, (int)MIB, { (char *)map(4 * MIB) });
	int any = socket(AF_INET, SOCK_DGRAM, 0);

	press();
	require(!ioctl(any, SIOCGIFCONF, list) && list->ifc_len > 0);
	puts(list->ifc_req->ifr_name);
}

static void spawns_with_arguments(void)
{
	char *words[] = { TEXT("/bin/sh"), TEXT("-c"), TEXT("echo $0 $SETTING"), TEXT("spawned"),
			  NULL };
	char *settings[] = { TEXT("SETTING=found"), NULL };
	char **argv = apart(words, sizeof(words)),
	     **environment = apart(settings, sizeof(settings));
	pid_t child;

	press();
	require(!posix_spawn(&child, words[0], NULL, NULL, argv, environment));
	await_success(child);
}

/* The read is under way long after the call that asked for it. */
static void reads_by_ring(void)
{
	struct io_uring_params shape = { 0 };
	int ring = (int)syscall(SYS_io_uring_setup, 1, &shape);
	uint8_t *queues = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, ring, 0);
	struct io_uring_sqe *request =
		mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, ring, IORING_OFF_SQES);

	require(queues != MAP_FAILED && request != MAP_FAILED && !pipe(ends));
	if (!heap)
		heap = fill(map(HEAP_BYTES), HEAP_BYTES, 1);

	uint8_t *buffer = map(4 * MIB);

	*request = (struct io_uring_sqe){ .opcode = IORING_OP_READV,
					  .fd = ends[0],
					  .len = 1,
					  .addr = (uintptr_t)APART(struct iovec, buffer, PAGE) };
	++*(volatile uint32_t *)(void *)(queues + shape.sq_off.tail);
	press();
	require(syscall(SYS_io_uring_enter, ring, 1, 0, 0, NULL, 0) == 1);
	press();
	require(write(ends[1], heap, PAGE) == PAGE);
	require(!syscall(SYS_io_uring_enter, ring, 0, 1, IORING_ENTER_GETEVENTS, NULL, 0));
	require(((struct io_uring_cqe *)(void *)(queues + shape.cq_off.cqes))->res == PAGE &&
		holds(buffer, PAGE, 1));
}

static int write_from_new_heap(void *unused)
{
	(void)unused;
	heap = fill(map(HEAP_BYTES), HEAP_BYTES, 1);
	return pipe(ends) || write(ends[1], heap, PAGE) != PAGE;
}

static void begins_with_c11_thread(void)
{
	thrd_t thread;
	int result;

	require(thrd_create(&thread, write_from_new_heap, NULL) == thrd_success);
	require(thrd_join(thread, &result) == thrd_success && !result);
}

/* As Julia does with the code that it has compiled. */
static void writes_through_proc(void)
{
	int memory = open("/proc/self/mem", O_RDWR);
	uint8_t *code = mmap(NULL, 4 * MIB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	uint8_t *copy = map(HEAP_BYTES);

	require(code != MAP_FAILED && !mprotect(code, 4 * MIB, PROT_READ | PROT_EXEC));
	require(pwrite(memory, heap, 3 * MIB, (off_t)(code + 8)) == 3 * MIB);
	press();
	require(holds(code + 8, 3 * MIB, 1));
	require(pread(memory, copy, HEAP_BYTES, (off_t)heap) == HEAP_BYTES);
	require(holds(copy, HEAP_BYTES, 1));
	require(pread(memory, copy, PAGE, (off_t)PAGE) == -1 && errno == EIO);
}

static void populates(void)
{
	uint8_t *pages = map(4 * MIB);

	require(!madvise(pages, 2 * MIB, MADV_POPULATE_WRITE));
	require(!inline_call(SYS_madvise, (long)(pages + 2 * MIB), 2 * MIB, MADV_POPULATE_READ, 0,
			     0, 0));
	require(is_zero(pages, 4 * MIB));
}

const struct habit habits[] = {
	{ "passes-paths-and-structures", passes_paths_and_structures, true },
	{ "passes-bad-pointers", passes_bad_pointers, true },
	{ "waits-with-buffer", waits_with_buffer, true },
	{ "sends-vectors-and-descriptors", sends_vectors_and_descriptors, true },
	{ "transfers-more-than-fits", transfers_more_than_fits, true },
	{ "controls-device", controls_device, true },
	{ "spawns-with-arguments", spawns_with_arguments, true },
	{ "reads-by-ring", reads_by_ring, true },
	{ "begins-with-ring", reads_by_ring, false },
	{ "begins-with-c11-thread", begins_with_c11_thread, false },
	{ "writes-through-proc", writes_through_proc, true },
	{ "populates", populates, true },
	{ NULL, NULL, false },
};
