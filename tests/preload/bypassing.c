/* SPDX-License-Identifier: MIT */
/* Mappings that change without passing through libc. */
#include "tests/preload/habit.h"
#include "tests/preload/inline_call.h"

#include <setjmp.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define BYTES (24 * MIB)
#define DATA (PROT_READ | PROT_WRITE)
#define ANONYMOUS (MAP_PRIVATE | MAP_ANONYMOUS)

/* Some of it is mapped, some parked and the rest stored. */
static uint8_t *filled(uint64_t seed)
{
	return fill(map(BYTES), BYTES, seed);
}

static void drops(void)
{
	uint8_t *memory = filled(2);

	for (uint64_t seed = 3; seed < 6; seed++) {
		require(!inline_call(SYS_madvise, (long)memory, BYTES, MADV_DONTNEED));
		require(is_zero(memory, BYTES) && holds(fill(memory, BYTES, seed), BYTES, seed));
	}
}

static void drops_page_by_page(void)
{
	uint8_t *memory = memset(map(BYTES), 7, BYTES);

	for (size_t at = BYTES; at; at -= 2 * PAGE)
		require(!inline_call(SYS_madvise, (long)(memory + at - PAGE), PAGE, MADV_DONTNEED));
	press();
	for (size_t at = 0; at < BYTES; at += 2 * PAGE)
		require(memory[at] == 7 && is_zero(memory + at + PAGE, PAGE));
}

/* The store comes before the pager can have caught up, and must be kept. */
static void frees_lazily(void)
{
	uint8_t *memory = filled(2);

	for (size_t at = BYTES; at; at -= MIB) {
		require(!inline_call(SYS_madvise, (long)(memory + at - MIB), MIB, MADV_FREE));
		fill(memory + at - MIB, MIB, at);
	}
	press();
	for (size_t at = BYTES; at; at -= MIB)
		require(holds(memory + at - MIB, MIB, at));
}

/* Read-ahead is on its way to the very pages that are dropped. */
static void *drop_ahead_of_sweep(void *unused)
{
	const size_t bytes = 8 * MIB, step = 37 * PAGE;
	uint8_t *memory = map(bytes);

	for (int round = 1; round <= 6; round++) {
		memset(memory, round, bytes);
		for (size_t at = 0; at + 2 * step <= bytes; at += 2 * step) {
			require(memory[at] == round && memory[at + step - 1] == round);
			require(!inline_call(SYS_madvise, (long)(memory + at + step), (long)step,
					     MADV_DONTNEED));
			require(is_zero(memory + at + step, step));
		}
	}
	return unused;
}

static void drops_among_threads(void)
{
	pthread_t threads[3];

	for (size_t i = 0; i < ARRAY_SIZE(threads); i++)
		threads[i] = start_thread(drop_ahead_of_sweep);
	for (size_t i = 0; i < ARRAY_SIZE(threads); i++)
		pthread_join(threads[i], NULL);
}

static void never_ends(void)
{
	for (;;)
		drops();
}

static void unmaps(void)
{
	uint8_t *memory = filled(2);

	require(!inline_call(SYS_munmap, (long)memory, BYTES));
	require(madvise(memory, BYTES, MADV_DONTNEED) && errno == ENOMEM);
	require(mmap(memory, BYTES, DATA, ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0) == memory);
	require(is_zero(memory, BYTES));
	fill(memory, BYTES, 3);
	press();
	require(holds(memory, BYTES, 3));
}

static void maps_over(void)
{
	uint8_t *memory = filled(2), *freed = filled(3);

	require(inline_call(SYS_mmap, (long)memory, BYTES, DATA, ANONYMOUS | MAP_FIXED, -1, 0) ==
		(long)memory);
	require(is_zero(memory, BYTES));
	fill(memory, BYTES, 4);
	require(!munmap(freed, BYTES));
	require(inline_call(SYS_mmap, (long)freed, BYTES, DATA, ANONYMOUS | MAP_FIXED, -1, 0) ==
		(long)freed);
	fill(freed, BYTES, 5);
	require(filled(6) != freed);
	press();
	require(holds(memory, BYTES, 4) && holds(freed, BYTES, 5));
	require(!madvise(memory, BYTES, MADV_DONTNEED) && is_zero(memory, BYTES));
}

static uint8_t *move(uint8_t *memory, size_t bytes, size_t new_bytes, int flags, uint8_t *to)
{
	long result = inline_call(SYS_mremap, (long)memory, (long)bytes, (long)new_bytes,
				  MREMAP_MAYMOVE | flags, (long)to);

	require(result != -1);
	return (uint8_t *)result;
}

static void moves(void)
{
	uint8_t *memory = filled(2), *other = filled(3), *target = filled(4);

	/* The second move comes while the first is being followed. */
	memory = move(move(memory, BYTES, 2 * BYTES, 0, NULL), 2 * BYTES, 4 * BYTES, 0, NULL);
	require(is_zero(memory + BYTES, 3 * BYTES) && holds(memory, BYTES, 2));
	require(move(other, BYTES, BYTES, MREMAP_FIXED | MREMAP_DONTUNMAP, target) == target);
	require(is_zero(other, BYTES) && holds(target, BYTES, 3));

	/* Near the end of the address space, below the stack. */
	uint8_t *high = (uint8_t *)round_down((uintptr_t)&other - 64 * MIB, PAGE);

	fill(other, MIB, 5);
	press();
	require(move(other, MIB, 2 * MIB, MREMAP_FIXED, high) == high && holds(high, MIB, 5));
	press();

	pid_t child = fork();

	if (child == 0)
		_exit(!holds(memory, BYTES, 2) || !is_zero(memory + BYTES, 3 * BYTES) ||
		      !holds(target, BYTES, 3) || !is_zero(high + MIB, MIB));
	await_success(child);
}

/* What is cut off must not arrive behind the target, nor take that out of the pager's care. */
static void shrinks_as_it_moves(void)
{
	uint8_t *memory = map(4 * MIB), *target = map(4 * MIB);

	fill(memory, MIB, 2);
	fill(memory + MIB, 3 * MIB, 3);
	fill(target + MIB, 2 * MIB, 4);
	press();
	require(move(memory, 4 * MIB, MIB, MREMAP_FIXED, target) == target);
	require(holds(target, MIB, 2) && holds(target + MIB, 2 * MIB, 4));
	require(is_zero(target + 3 * MIB, MIB));
}

static sigjmp_buf on_fault;

static void jump_back(int signal_number)
{
	siglongjmp(on_fault, signal_number);
}

static bool can_write(volatile uint8_t *byte)
{
	signal(SIGSEGV, jump_back);
	if (sigsetjmp(on_fault, true))
		return false;
	*byte = *byte;
	return true;
}

static uint8_t *reserve(void)
{
	return mmap(NULL, BYTES, PROT_NONE, ANONYMOUS, -1, 0);
}

static void check_after_opening(int (*open_up)(uint8_t *memory, int prot))
{
	uint8_t *memory = reserve();

	require(!open_up(memory, DATA));
	require(!madvise(fill(memory, BYTES, 2), BYTES, MADV_DONTNEED) && is_zero(memory, BYTES));
	fill(memory, BYTES, 3);
	memory = mremap(memory, BYTES, BYTES, MREMAP_MAYMOVE | MREMAP_FIXED, reserve());
	require(holds(memory, BYTES, 3) && can_write(memory) && !open_up(memory, PROT_READ));

	pid_t child = fork();

	if (child == 0)
		_exit(!holds(memory, BYTES, 3) || can_write(memory));
	await_success(child);
	require(!munmap(memory, BYTES));
	for (int i = 0; i < 2; i++)
		require(is_zero(memory = map(BYTES), BYTES) && can_write(memory));
}

/* As far as libc can tell, it was never opened. */
static void check_after_closing(int (*protect)(uint8_t *memory, int prot))
{
	uint8_t *memory = reserve();

	require(!protect(memory, DATA));
	fill(memory + PAGE, PAGE, 2);
	require(!protect(memory, PROT_NONE) && !munmap(memory, BYTES) &&
		is_zero(map(BYTES), BYTES));
}

static int protect_inline(uint8_t *memory, int prot)
{
	return (int)inline_call(SYS_mprotect, (long)memory, BYTES, prot);
}

static int key;

static int protect_with_key(uint8_t *memory, int prot)
{
	return pkey_mprotect(memory, BYTES, prot, key);
}

static void protects(void)
{
	check_after_closing(protect_inline);
	check_after_opening(protect_inline);
}

/* With no keys in the processor, this is key -1. */
static void protects_with_key(void)
{
	key = pkey_alloc(0, 0);
	check_after_opening(protect_with_key);
	if (key >= 0)
		require(!pkey_set(key, PKEY_DISABLE_ACCESS) && can_write(map(BYTES)));
}

const struct habit habits[] = {
	{ "drops", drops, true },
	{ "drops-page-by-page", drops_page_by_page, true },
	{ "frees-lazily", frees_lazily, true },
	{ "drops-among-threads", drops_among_threads, true },
	{ "never-ends", never_ends, true },
	{ "unmaps", unmaps, true },
	{ "maps-over", maps_over, true },
	{ "moves", moves, true },
	{ "shrinks-as-it-moves", shrinks_as_it_moves, true },
	{ "protects", protects, true },
	{ "protects-with-key", protects_with_key, true },
	{ NULL, NULL, false },
};
