/* SPDX-License-Identifier: MIT */
/* Calls that change a mapping while the agent is taking its pages with madvise: rule A8. */
#include "tests/preload/habit.h"
#include "tests/preload/inline_call.h"
#include "tests/support/stall.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#define BYTES (24 * MIB)
#define TOGGLING_ROUNDS 6

static uint8_t *memory, *changed_page, *elsewhere;
static _Atomic bool is_over;

static void fill_pages(void)
{
	for (size_t at = 0; at < BYTES; at += PAGE)
		fill(memory + at, PAGE, at);
}

static void check_pages(const uint8_t *except)
{
	for (size_t at = 0; at < BYTES; at += PAGE)
		require(memory + at == except || holds(memory + at, PAGE, at));
}

static void signal_kernel(int number)
{
	const char *text = getenv("KERNEL_SIM_PID");
	pid_t pid = text ? (pid_t)strtol(text, NULL, 10) : 0;

	require(pid > 1 && !kill(pid, number));
}

/* Read-only pages are taken with madvise whether or not Linux has MOVE. */
static void amid_own_call(int advice, void *(*change)(void *))
{
	memory = map(BYTES);
	fill_pages();
	require(!mprotect(memory, BYTES, PROT_READ) && stall_arm_for_advice(memory, BYTES, advice));

	pthread_t changer = start_thread(change);

	press();
	pthread_join(changer, NULL);
}

/* Returns once the agent waits for its event to be read. */
static void stop_kernel_before_the_event(void)
{
	changed_page = stall_await() + PAGE;
	signal_kernel(SIGSTOP);
	usleep(2 * STALL_US);
}

static void *protect_by_libc(void *unused)
{
	stop_kernel_before_the_event();
	require(!mprotect(changed_page, PAGE, PROT_READ | PROT_WRITE));
	signal_kernel(SIGCONT);
	return unused;
}

static void *protect_inline(void *unused)
{
	stop_kernel_before_the_event();
	require(!inline_call(SYS_mprotect, (long)changed_page, PAGE, PROT_READ | PROT_WRITE));
	signal_kernel(SIGCONT);
	return unused;
}

static void *continue_kernel_soon(void *unused)
{
	while (!is_over)
		usleep(1000);
	usleep(STALL_US);
	signal_kernel(SIGCONT);
	return unused;
}

/* Its event looks like the one that Linux repeats after a cut. */
static void *drop_inline(void *unused)
{
	pthread_t continuer = start_thread(continue_kernel_soon);

	stop_kernel_before_the_event();
	is_over = true;
	require(!inline_call(SYS_madvise, (long)changed_page, PAGE, MADV_DONTNEED));
	pthread_join(continuer, NULL);
	return unused;
}

static void protects(void)
{
	amid_own_call(MADV_FREE, protect_by_libc);
	check_pages(NULL);
}

static void protects_inline(void)
{
	amid_own_call(MADV_FREE, protect_inline);
	check_pages(NULL);
}

static void drops_inline(void)
{
	amid_own_call(MADV_FREE, drop_inline);
	require(is_zero(changed_page, PAGE));
	check_pages(changed_page);
}

/* MADV_FREE does its work up to the file, and then fails. */
static void *map_a_file(void *unused)
{
	changed_page = stall_await() + PAGE;
	require(inline_call(SYS_mmap, (long)changed_page, PAGE, PROT_READ, MAP_SHARED | MAP_FIXED,
			    memfd_create("cutting", 0), 0) == (long)changed_page);
	return unused;
}

static void maps_file(void)
{
	amid_own_call(MADV_FREE, map_a_file);
	check_pages(changed_page);
}

static void move_inline(uint8_t *from, uint8_t *to)
{
	require(inline_call(SYS_mremap, (long)from, PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_FIXED,
			    (long)to) == (long)to);
}

/* The page is lazily freed by now, and takes that with it. */
static void *move_away(void *unused)
{
	changed_page = stall_await() + PAGE;
	move_inline(changed_page, elsewhere);
	return unused;
}

/* Read-only as it is, only a lock could keep it. */
static void *move_away_unlockable(void *unused)
{
	changed_page = stall_await() + PAGE;
	require(!setrlimit(RLIMIT_MEMLOCK, &(struct rlimit){ 0, 0 }));
	move_inline(changed_page, elsewhere);
	return unused;
}

static void moves_away(void)
{
	elsewhere = mmap(NULL, PAGE, PROT_NONE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	amid_own_call(MADV_PAGEOUT, getenv("CANNOT_LOCK") ? move_away_unlockable : move_away);
	inline_call(SYS_madvise, (long)elsewhere, PAGE, MADV_PAGEOUT);
	require(holds(elsewhere, PAGE, (uint64_t)(changed_page - memory)));
	check_pages(changed_page);
}

/* A chunk is copied in two halves, and the agent is at the first. */
static void *move_into_the_chunk(void *unused)
{
	changed_page = (uint8_t *)round_down((uintptr_t)stall_await(), 2 * MIB) + 2 * MIB - PAGE;
	require(!inline_call(SYS_munmap, (long)changed_page, PAGE));
	move_inline(elsewhere, changed_page);
	return unused;
}

static void moves_in(void)
{
	elsewhere = fill(map(4 * MIB), PAGE, 1);
	press();
	amid_own_call(MADV_FREE, move_into_the_chunk);
	require(holds(changed_page, PAGE, 1));
	check_pages(changed_page);
}

static void *toggle(void *unused)
{
	for (size_t at = PAGE; !is_over; at = (at + 2 * MIB) % BYTES)
		require(!mprotect(memory + at, PAGE, PROT_READ) &&
			!mprotect(memory + at, PAGE, PROT_READ | PROT_WRITE));
	return unused;
}

/* As a collector's barrier or a JIT does. This meets the call that comes before a huge frame. */
static void toggles(void)
{
	memory = map(BYTES);
	fill_pages();

	pthread_t toggler = start_thread(toggle);

	for (int round = 0; round < TOGGLING_ROUNDS; round++)
		check_pages(NULL);
	is_over = true;
	pthread_join(toggler, NULL);
}

const struct habit habits[] = {
	{ "protects", protects, true },		{ "protects-inline", protects_inline, true },
	{ "drops-inline", drops_inline, true }, { "maps-file", maps_file, true },
	{ "moves-away", moves_away, true },	{ "moves-in", moves_in, true },
	{ "toggles", toggles, false },		{ NULL, NULL, false },
};
