/* SPDX-License-Identifier: MIT */
/* Calls that change a mapping while the agent's own madvise on it waits for kernel-sim: rule A8. */
#include "tests/preload/habit.h"
#include "tests/preload/inline_call.h"
#include "tests/support/stall.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#define BYTES (24 * MIB)
#define TOGGLING_ROUNDS 6

static uint8_t *memory, *second_page;
static _Atomic bool is_over;

static void *sweep(void *unused)
{
	for (size_t at = 0; at < BYTES; at += PAGE)
		(void)*(volatile uint8_t *)(memory + at);
	press();
	return unused;
}

static void fill_pages(void)
{
	for (size_t at = 0; at < BYTES; at += PAGE)
		fill(memory + at, PAGE, at);
}

static void check_pages(const uint8_t *dropped)
{
	for (size_t at = 0; at < BYTES; at += PAGE)
		require(memory + at == dropped ? is_zero(dropped, PAGE)
					       : holds(memory + at, PAGE, at));
}

static void signal_kernel(int number)
{
	const char *text = getenv("KERNEL_SIM_PID");
	pid_t pid = text ? (pid_t)strtol(text, NULL, 10) : 0;

	require(pid > 1 && !kill(pid, number));
}

/* Read-only pages are taken with madvise whether or not Linux has MOVE. */
static void amid_own_call(void *(*change)(void *))
{
	memory = map(BYTES);
	fill_pages();
	require(!mprotect(memory, BYTES, PROT_READ) && stall_arm_for_advice(memory, BYTES));

	pthread_t sweeper = start_thread(sweep), changer = start_thread(change);

	pthread_join(changer, NULL);
	pthread_join(sweeper, NULL);
}

/* Returns once the agent waits for its event to be read. */
static void stop_kernel_before_the_event(void)
{
	second_page = stall_await() + PAGE;
	signal_kernel(SIGSTOP);
	usleep(2 * STALL_US);
}

static void *protect_by_libc(void *unused)
{
	stop_kernel_before_the_event();
	require(!mprotect(second_page, PAGE, PROT_READ | PROT_WRITE));
	signal_kernel(SIGCONT);
	return unused;
}

static void *protect_inline(void *unused)
{
	stop_kernel_before_the_event();
	require(!inline_call(SYS_mprotect, (long)second_page, PAGE, PROT_READ | PROT_WRITE));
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
	require(!inline_call(SYS_madvise, (long)second_page, PAGE, MADV_DONTNEED));
	pthread_join(continuer, NULL);
	return unused;
}

static void protects(void)
{
	amid_own_call(protect_by_libc);
	check_pages(NULL);
}

static void protects_inline(void)
{
	amid_own_call(protect_inline);
	check_pages(NULL);
}

static void drops_inline(void)
{
	amid_own_call(drop_inline);
	check_pages(second_page);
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
	{ "protects", protects, true },
	{ "protects-inline", protects_inline, true },
	{ "drops-inline", drops_inline, true },
	{ "toggles", toggles, false },
	{ NULL, NULL, false },
};
