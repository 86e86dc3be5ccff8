/* SPDX-License-Identifier: MIT */
/* habits NAME: does one thing that real programs do, with a heap that is mostly paged out. */
#include "tests/preload/habit.h"

#include <errno.h>
#include <fcntl.h>
#include <locale.h>
#include <malloc.h>
#include <pthread.h>
#include <pwd.h>
#include <semaphore.h>
#include <signal.h>
#include <spawn.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <ucontext.h>
#include <unistd.h>

#define GARBAGE_BYTES (64 * MIB)
#define GARBAGE_ROUNDS 4

static atomic_bool done;

static void system_calls(void)
{
	int file = memfd_create("copy", 0);

	require(write(file, heap, HEAP_BYTES) == HEAP_BYTES);
	fill(heap, HEAP_BYTES, 2);
	require(pread(file, heap, HEAP_BYTES, 0) == HEAP_BYTES);
}

static void closes_everything(void)
{
	for (int fd = 3; fd < 1100; fd++) {
		close(fd);
		syscall(SYS_close, fd);
		if (dup2(STDERR_FILENO, fd) == fd)
			close(fd);
	}

	int high = fcntl(STDERR_FILENO, F_DUPFD, 1000);

	require(high >= 0 && !close_range(3, ~0u, 0) && fcntl(high, F_GETFD) < 0);
	closefrom(3);
	require(!syscall(SYS_close_range, 3, ~0u, 0));
}

static void spawns(void)
{
	static char *argv[2];
	pid_t child;

	argv[0] = strdup("true");
	require(argv[0] && heap_intact() &&
		!posix_spawnp(&child, argv[0], NULL, NULL, argv, environ));
	await_success(child);
	child = vfork(); /* NOLINT(clang-analyzer-security.insecureAPI.vfork) */
	if (child == 0) {
		execvp(argv[0], argv);
		_exit(1);
	}
	await_success(child);
	child = _Fork();
	if (child == 0)
		_exit(!heap_intact());
	await_success(child);
	require(system("exit 5") == W_EXITCODE(5, 0));
	free(argv[0]);
}

static void *stay_busy(void *unused)
{
	for (uint64_t seed = 0; !done;) {
		size_t bytes = 1 + random_next(&seed) % (64 << 10);
		void *block = fill(malloc(bytes), bytes, bytes), *pages = map(bytes);
		FILE *stream = fopen("/dev/null", "w");

		require(stream && fputs("text", stream) >= 0 && holds(block, bytes, bytes));
		fclose(stream);
		munmap(pages, bytes);
		free(block);
	}
	return unused;
}

static uint64_t *counted_by_handler;

static void count_fork(void)
{
	++*counted_by_handler;
}

static void forks_among_threads(void)
{
	pthread_t threads[] = { start_thread(stay_busy), start_thread(stay_busy) };
	FILE *stream = fopen("/dev/null", "w");

	counted_by_handler = calloc(1, sizeof(*counted_by_handler));
	require(stream && counted_by_handler && !pthread_atfork(count_fork, NULL, NULL));
	getpwuid(0);
	for (uint64_t round = 1; round <= 10; round++) {
		pid_t child = fork();

		if (child == 0)
			_exit(*counted_by_handler != round || fputs("text", stream) < 0 ||
			      !holds(heap, MIB, 1) || !is_zero(calloc(1, MIB), MIB));
		await_success(child);
	}
	done = true;
	for (size_t i = 0; i < ARRAY_SIZE(threads); i++)
		pthread_join(threads[i], NULL);
	fclose(stream);
}

/* As a shell does, once its heap is managed. */
static void forks_with_own_settings(void)
{
	environ = calloc(2, sizeof(*environ));
	require(environ);
	environ[0] = strdup("LC_ALL=C.UTF-8");
	setlocale(LC_ALL, "");
	fork_and_check();
}

static void forks_on_coroutine(void)
{
	ucontext_t caller, callee;

	getcontext(&callee);
	callee.uc_stack = (stack_t){ .ss_sp = map(4 * MIB), .ss_size = 4 * MIB };
	callee.uc_link = &caller;
	makecontext(&callee, fork_and_check, 0);
	swapcontext(&caller, &callee);
}

/* The daemon's parent is gone before the daemon reads its memory. */
static void daemonizes(void)
{
	int answer[2];
	bool intact = false;

	require(!pipe(answer));

	pid_t child = fork();

	if (child == 0) {
		intact = !daemon(1, 1) && heap_intact();
		_exit(write(answer[1], &intact, 1) != 1);
	}
	close(answer[1]);
	await_success(child);
	require(read(answer[0], &intact, 1) == 1 && intact);
}

static sem_t stopped, resumed;

static void stand_still(int signal_number)
{
	int error = errno;

	(void)signal_number;
	sem_post(&stopped);
	while (sem_wait(&resumed))
		;
	errno = error;
}

static void *keep_mapping(void *unused)
{
	while (!done)
		munmap(fill(map(MIB), PAGE, 3), MIB);
	return unused;
}

static void stops_the_world(void)
{
	sem_init(&stopped, 0, 0);
	sem_init(&resumed, 0, 0);
	sigaction(SIGUSR1, &(struct sigaction){ .sa_handler = stand_still }, NULL);

	pthread_t thread = start_thread(keep_mapping);

	for (int round = 0; round < 50; round++) {
		usleep(200);
		pthread_kill(thread, SIGUSR1);
		sem_wait(&stopped);
		munmap(fill(map(MIB), PAGE, 4), MIB);
		sem_post(&resumed);
	}
	done = true;
	pthread_join(thread, NULL);
}

static atomic_size_t barrier_hits;

static void lift_barrier(int signal_number, siginfo_t *info, void *context)
{
	(void)signal_number, (void)context;
	barrier_hits++;
	mprotect((void *)round_down((uintptr_t)info->si_addr, PAGE), PAGE, PROT_READ | PROT_WRITE);
}

static void write_barrier(void)
{
	struct sigaction action = { .sa_sigaction = lift_barrier,
				    .sa_flags = SA_SIGINFO | SA_ONSTACK };
	stack_t stack = { .ss_sp = map(MIB), .ss_size = MIB };
	const size_t stride = 17 * PAGE;

	require(!sigaltstack(&stack, NULL) && !sigaction(SIGSEGV, &action, NULL));
	require(!mprotect(heap, HEAP_BYTES, PROT_READ) && heap_intact());
	for (volatile uint8_t *at = heap; at < heap + HEAP_BYTES; at += stride)
		*at = *at;
	require(barrier_hits == div_round_up(HEAP_BYTES, stride));
}

static void *allocate_somehow(size_t bytes, uint64_t choice)
{
	size_t alignment = (size_t)16 << choice % 13;
	void *block = NULL;

	if (choice % 2) {
		block = calloc(bytes, 1);
		require(is_zero(block, bytes));
	} else {
		require(!posix_memalign(&block, alignment, bytes));
		require((uintptr_t)block % alignment == 0);
	}
	return block;
}

static void allocates(void)
{
	static struct {
		void *memory;
		size_t bytes;
	} blocks[100];
	volatile size_t too_much = SIZE_MAX / 2;
	uint64_t seed = 5;

	for (int step = 0; step < 2000; step++) {
		size_t i = random_next(&seed) % ARRAY_SIZE(blocks);
		size_t bytes = 1 + random_next(&seed) % ((size_t)2 << random_next(&seed) % 20);
		void *block = blocks[i].memory;

		if (step % 3) {
			require(holds(block, blocks[i].bytes, i));
			free(block);
			block = allocate_somehow(bytes, random_next(&seed));
		} else {
			block = realloc(block, bytes);
			require(block && holds(block, min_u64(bytes, blocks[i].bytes), i));
		}
		require(malloc_usable_size(block) >= bytes);
		blocks[i].memory = fill(block, bytes, i);
		blocks[i].bytes = bytes;
	}

	void *volatile refused = calloc(too_much, 4);

	require(!refused && errno == ENOMEM);
}

static void locks(void)
{
	unsigned char states[16];
	size_t bytes = sizeof(states) * PAGE;

	require(!mlock(heap, bytes) && heap_intact() && !mincore(heap, bytes, states));
	for (size_t i = 0; i < sizeof(states); i++)
		require(states[i] & 1);
	require(madvise(heap, bytes, MADV_DONTNEED) && errno == EINVAL && !munlock(heap, bytes));
}

static void ends_by_pthread_exit(void)
{
	require(heap_intact());
	puts("ending");
	pthread_exit(NULL);
}

/* The last garbage is pushed out by a mapping, which cannot reuse it. */
static void frees(void)
{
	static void *blocks[GARBAGE_BYTES / 256];

	for (size_t round = 0, bytes = 256; round < GARBAGE_ROUNDS; round++, bytes *= 16) {
		for (size_t i = 0; i < GARBAGE_BYTES / bytes; i++)
			blocks[i] = fill(malloc(bytes), bytes, i);
		for (size_t i = 0; i < GARBAGE_BYTES / bytes; i++)
			free(blocks[i]);
	}
	fill(map(GARBAGE_BYTES), GARBAGE_BYTES, 6);
}

static void leave_garbage(int advice)
{
	uint8_t *start = map(GARBAGE_ROUNDS * GARBAGE_BYTES);

	for (int round = 0; round < GARBAGE_ROUNDS; round++, start += GARBAGE_BYTES) {
		fill(start, GARBAGE_BYTES, 7);
		require(!(advice ? madvise(start, GARBAGE_BYTES, advice)
				 : munmap(start, GARBAGE_BYTES)));
	}
}

#define CHARACTERS 300000

static FILE *stream;
static atomic_ulong character_sum;

static void *put_characters(void *unused)
{
	for (int i = 0; i < CHARACTERS; i++)
		require((i % 2 ? putc : fputc)(i, stream) == i % 256);
	return unused;
}

static void *get_characters(void *unused)
{
	unsigned long sum = 0;

	for (int i = 0; i < CHARACTERS; i++)
		sum += (unsigned long)(i % 2 ? getc : fgetc)(stream);
	character_sum += sum;
	return unused;
}

static void alone_then_together(void *(*work)(void *))
{
	work(NULL);

	pthread_t other = start_thread(work);

	work(NULL);
	require(!pthread_join(other, NULL));
}

/* The shim leaves a stream's lock out, but only while the program has one thread. */
static void shares_a_stream(void)
{
	unsigned long expected = 0;

	require((stream = fdopen(memfd_create("characters", 0), "w+")));
	alone_then_together(put_characters);
	require(ftell(stream) == 3L * CHARACTERS);
	rewind(stream);
	alone_then_together(get_characters);
	for (unsigned long i = 0; i < CHARACTERS; i++)
		expected += 3 * (i % 256);
	require(character_sum == expected && getc(stream) == EOF && feof(stream));
}

static unsigned count_mappings(void)
{
	FILE *maps = fopen("/proc/self/maps", "r");
	unsigned lines = 0;

	require(maps);
	for (int character; (character = getc(maps)) != EOF;)
		lines += character == '\n';
	fclose(maps);
	return lines;
}

/* As Ruby does. Linux leaves no holes between such blocks, so they are one of its mappings. */
static void trims_heads(void)
{
	enum {
		BLOCKS = 1000,
		BLOCK_BYTES = 4 * PAGE
	};
	uint8_t *blocks[BLOCKS];
	unsigned before = count_mappings();

	for (unsigned i = 0; i < BLOCKS; i++) {
		uint8_t *start = map(2 * BLOCK_BYTES);
		size_t head = BLOCK_BYTES - (uintptr_t)start % BLOCK_BYTES;

		blocks[i] = start + head;
		require(!munmap(start, head));
		require(head == BLOCK_BYTES ||
			!munmap(blocks[i] + BLOCK_BYTES, BLOCK_BYTES - head));
		require(is_zero(blocks[i], BLOCK_BYTES));
		fill(blocks[i], BLOCK_BYTES, i);
	}
	require(count_mappings() < before + BLOCKS / 10);
	press();
	for (unsigned i = 0; i < BLOCKS; i++)
		require(holds(blocks[i], BLOCK_BYTES, i));
}

/* Returns NULL if none of the hints was followed. */
static uint8_t *reserve_at_hints(size_t bytes, unsigned tries, uintptr_t step, unsigned repeats)
{
	for (unsigned i = 0; i < tries; i++) {
		void *hint = (void *)(((uintptr_t)16 << 40) + i / repeats * step);
		void *got = mmap(hint, bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

		require(got != MAP_FAILED);
		if (got == hint)
			return got;
		require(!munmap(got, bytes));
	}
	return NULL;
}

/* As Go 1.26 does for its heap. Nothing else here is large, so only that can be paged. */
static void hints_all_over(void)
{
	uint8_t *start = reserve_at_hints(HEAP_BYTES, 64, (uintptr_t)1 << 40, 4);

	start = start ? start : map(HEAP_BYTES);
	require(!mprotect(start, HEAP_BYTES, PROT_READ | PROT_WRITE));
	heap = fill(start, HEAP_BYTES, 1);
}

/* As ZGC does. */
static void insists_on_place(void)
{
	require(reserve_at_hints(HEAP_BYTES, 64, 512 * MIB, 1));
}

static void unmaps(void)
{
	leave_garbage(0);
}

static void dontneed(void)
{
	leave_garbage(MADV_DONTNEED);
}

static void lazy_free(void)
{
	leave_garbage(MADV_FREE);
}

static void maps_a_stack(void)
{
	void *stack = mmap(NULL, 96 * MIB, PROT_READ | PROT_WRITE,
			   MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);

	require(stack != MAP_FAILED);
	madvise(stack, 96 * MIB, MADV_HUGEPAGE);
	fill(stack, 96 * MIB, 8);
}

/* The break lies just above static data, and with MAP_32BIT so may other mappings. */
static void moves_the_break(void)
{
	uint8_t *old = sbrk(8 * MIB);

	require(old != (void *)-1);
	fill(old, 8 * MIB, 9);
#ifdef MAP_32BIT
	for (unsigned i = 0; i < 64; i++) {
		void *low = mmap(NULL, 64 * MIB, PROT_READ | PROT_WRITE,
				 MAP_PRIVATE | MAP_ANONYMOUS | MAP_32BIT, -1, 0);

		require(low != MAP_FAILED && !munmap(low, 64 * MIB));
	}
#endif
	press();
	require(holds(old, 8 * MIB, 9));
}

const struct habit habits[] = {
	{ "system-calls", system_calls, true },
	{ "closes-everything", closes_everything, true },
	{ "spawns", spawns, true },
	{ "forks-among-threads", forks_among_threads, true },
	{ "forks-on-coroutine", forks_on_coroutine, true },
	{ "forks-with-own-settings", forks_with_own_settings, true },
	{ "daemonizes", daemonizes, true },
	{ "stops-the-world", stops_the_world, true },
	{ "write-barrier", write_barrier, true },
	{ "allocates", allocates, true },
	{ "locks", locks, true },
	{ "ends-by-pthread-exit", ends_by_pthread_exit, true },
	{ "shares-a-stream", shares_a_stream, true },
	{ "trims-heads", trims_heads, true },
	{ "hints-all-over", hints_all_over, false },
	{ "insists-on-place", insists_on_place, true },
	{ "frees", frees, false },
	{ "unmaps", unmaps, false },
	{ "dontneed", dontneed, false },
	{ "lazy-free", lazy_free, false },
	{ "maps-a-stack", maps_a_stack, false },
	{ "moves-the-break", moves_the_break, true },
	{ NULL, NULL, false },
};
