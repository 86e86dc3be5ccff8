/* SPDX-License-Identifier: MIT */
/*
 * The agent, which carries out the kernel's orders. It takes no lock, and touches
 * neither malloc nor managed memory, so nothing that the program does can make it wait.
 *
 * It has two threads, one on duty and one standing by (rule A5). When the program changes its
 * user or groups, libc has every thread do the same in a signal handler, which may fault on the
 * program's arguments. So only the thread that stands by takes that signal, and then they change
 * places. It also ends the process if the one on duty is stuck.
 */
#include "libclient/client.h"
#include "proto/ready.h"

#include <dlfcn.h>
#include <errno.h>
#include <linux/futex.h>
#include <sched.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Mostly untouched: the program's thread-local storage is carved out of it. */
#define STACK_BYTES ((size_t)16 << 20)
#define RESULTS_MAX 256
#define SURVEYS_MAX 32
#define ORDERS_BYTES_USUAL ((size_t)32 << 10)
/* The deadline is counted in silences, so that time spent stopped does not count. */
#define SILENCES_MAX 5
#define TICK_MS 500
#define UNHURRIED_MS 1
#define UNHURRIED_MAX 32

#define KERNEL_GONE "kernel-sim has gone"
#define KERNEL_SILENT "kernel-sim has not answered within its deadline"

static int patience_ms(const pager_task *task)
{
	return (int)max_u64(task->deadline_ms / (SILENCES_MAX - 1), TICK_MS);
}

static void announce(_Atomic uint32_t *word, uint32_t value)
{
	*word = value;
	syscall(SYS_futex, word, FUTEX_WAKE_PRIVATE, INT_MAX, NULL, NULL, 0);
}

static void await_change(_Atomic uint32_t *word, uint32_t from)
{
	while (*word == from)
		syscall(SYS_futex, word, FUTEX_WAIT_PRIVATE, from, NULL, NULL, 0);
}

static void ring(const struct agent_thread *thread)
{
	eventfd_write(thread->bell, 1);
}

static struct agent_thread *partner_of(const struct agent_thread *self)
{
	struct agent_thread *threads = self->task->agent.threads;

	return self == threads ? threads + 1 : threads;
}

struct results {
	size_t count, surveys;
	uint32_t errors[RESULTS_MAX];
	struct pageset shared[SURVEYS_MAX];
};

static int report(pager_task *task, struct results *results)
{
	Pager__OrdersDone done = PAGER__ORDERS_DONE__INIT;

	done.errors = results->errors;
	done.n_errors = results->count;
	done.shared.data = (uint8_t *)results->shared;
	done.shared.len = results->surveys * sizeof(*results->shared);
	results->count = results->surveys = 0;
	finish_orders(task);
	task->agent.unreported = 0;
	task->agent.reports++;
	return channel_send(&task->agent.channel, &MESSAGE(0, ORDERS_DONE, orders_done, &done),
			    NULL);
}

/* With no order to report, it asks for a sign of life. */
static int report_unhurried(pager_task *task)
{
	return report(task, &(struct results){ .count = task->agent.unreported });
}

/* A run of soft faults gets one answer, which saves three system calls for each. */
static int obey_all(pager_task *task, const Pager__Orders *orders)
{
	struct results results = { .count = task->agent.unreported };
	bool can_wait = true;
	int error = 0;

	for (size_t i = 0; i < orders->n_orders && !error; i++) {
		const Pager__Order *order = orders->orders[i];
		bool store_can_start =
			order->kind == PAGER__ORDER__KIND__READ && order->count >= 128;
		int refusal = obey(task, order, &results.shared[results.surveys]);

		results.errors[results.count++] = (uint32_t)-refusal;
		results.surveys += order->kind == PAGER__ORDER__KIND__SURVEY;
		can_wait &= order->unhurried && !refusal;
		task->agent.pulse++;
		if (results.count == RESULTS_MAX || results.surveys == SURVEYS_MAX ||
		    store_can_start ||
		    (i + 1 == orders->n_orders && !(can_wait && results.count < UNHURRIED_MAX)))
			error = report(task, &results);
	}
	task->agent.unreported = (unsigned)results.count;
	return error;
}

static int take_messages(pager_task *task)
{
	Pager__Message *message;
	int error = channel_fill(&task->agent.channel);

	while (!error && !(error = channel_next(&task->agent.channel, &message, NULL))) {
		if (message->body_case == PAGER__MESSAGE__BODY_ORDERS)
			error = obey_all(task, message->orders);
		else if (message->body_case == PAGER__MESSAGE__BODY_STATUS)
			die_because(message->status->reason);
	}
	return error == -EAGAIN ? 0 : error;
}

static void lose_kernel(pager_task *task, const char *reason)
{
	task->agent.loss = reason;
	task->agent.unreported = 0;
	task->orphaned = true;
	shutdown(task->agent.channel.fd, SHUT_RDWR);
	shutdown(task->kernel.fd, SHUT_RDWR);
	orphan_begin(task);
}

static void answer_bell(struct agent_thread *self)
{
	struct agent *agent = &self->task->agent;
	const long *call = agent->call;
	eventfd_t rings;

	eventfd_read(self->bell, &rings);
	if (!self->has_call)
		return;
	syscall(call[0], call[1], call[2], call[3], call[4], call[5]);
	announce(&self->has_call, false);
}

/* Returns whether fd, unless it is -1, can be read. -EINTR: a handler has run. */
static int await(struct agent_thread *self, int fd, int timeout_ms, const sigset_t *mask)
{
	int ready = await_readable((int[]){ self->bell, fd }, fd < 0 ? 1 : 2, timeout_ms, mask);

	if (ready == -EBADF)
		die_because("the program has closed the pager's descriptors");
	if (ready > 0 && (ready & 1))
		answer_bell(self);
	return ready > 0 ? ready >> 1 : ready ? ready : -ETIMEDOUT;
}

static void serve_once(struct agent_thread *self)
{
	pager_task *task = self->task;
	struct agent *agent = &task->agent;
	int source = task->orphaned ? task->pmap.uffd : agent->channel.fd;

	agent->wait_ms = patience_ms(task);

	int outcome = await(self, source, agent->unreported ? UNHURRIED_MS : agent->wait_ms, NULL);
	int error = 0;

	agent->pulse++;
	if (task->orphaned) {
		if (outcome > 0)
			orphan_take_fault(task, &agent->loss);
	} else if (outcome > 0) {
		agent->silences = 0;
		agent->is_busy = true;
		error = take_messages(task);
		agent->is_busy = false;
	} else if (agent->unreported) {
		error = report_unhurried(task);
	} else if (outcome == -ETIMEDOUT) {
		error = ++agent->silences == SILENCES_MAX ? outcome : report_unhurried(task);
	}
	if (error)
		lose_kernel(task, error == -ETIMEDOUT ? KERNEL_SILENT : KERNEL_GONE);
}

/* Inside the gate, as the kernel must know whose fault it has read. */
static void hand_over(struct agent_thread *self)
{
	pager_task *task = self->task;
	struct agent_thread *partner = partner_of(self);
	struct gate *gate = task->orphaned ? NULL : task->gate;

	task->agent.is_busy = task->pmap.awaits_kernel = true;
	while (gate && !gate_enter(gate))
		;
	task->agent.is_busy = task->pmap.awaits_kernel = false;
	if (gate) {
		gate->agent_tid = partner->tid;
		gate_leave(gate);
	}
	task->agent.on_duty = partner;
	ring(partner);
}

static void serve(struct agent_thread *self)
{
	struct agent *agent = &self->task->agent;

	self->wants_duty = false;
	while (!agent->stopping && !partner_of(self)->wants_duty)
		serve_once(self);
	if (!agent->stopping)
		hand_over(self);
}

/* The thread on duty has shown no sign of life for so many ticks. */
static void check_on_partner(pager_task *task, int ticks)
{
	const struct agent *agent = &task->agent;

	/* An order that needs the kernel's help will now never end. */
	if (ticks > 1 && agent->is_busy && send(agent->channel.fd, "", 0, MSG_NOSIGNAL) < 0 &&
	    errno == EPIPE)
		die_because(KERNEL_GONE);
	if (ticks > SILENCES_MAX * (agent->wait_ms / TICK_MS + 1))
		die_because(task->pmap.awaits_kernel ? KERNEL_SILENT
						     : "this process's own agent thread is stuck");
}

static void stand_by(struct agent_thread *self)
{
	struct agent *agent = &self->task->agent;
	sigset_t all_but_libcs;
	unsigned pulse = agent->pulse;

	sigfillset(&all_but_libcs);
	for (int ticks = 0; !agent->stopping && agent->on_duty != self;) {
		spares_renew(&self->task->pmap);

		int outcome = await(self, -1, TICK_MS, self->wants_duty ? NULL : &all_but_libcs);

		if (outcome == -EINTR) {
			self->wants_duty = true;
			ring(partner_of(self));
		} else if (outcome == -ETIMEDOUT) {
			ticks = pulse == agent->pulse ? ticks + 1 : 0;
			pulse = agent->pulse;
			check_on_partner(self->task, ticks);
		}
	}
}

static void *agent_main(void *context)
{
	struct agent_thread *self = context;
	struct agent *agent = &self->task->agent;
	const uint64_t every_signal = UINT64_MAX;

	/* libc's own signals too, which pthread_sigmask would leave out. */
	syscall(SYS_rt_sigprocmask, SIG_SETMASK, &every_signal, NULL, sizeof(every_signal));
	prctl(PR_SET_NAME, self == agent->threads ? "pager-agent" : "pager-standby");
	announce(&self->tid, (uint32_t)gettid());
	while (!agent->stopping) {
		if (agent->on_duty == self)
			serve(self);
		else
			stand_by(self);
	}
	return NULL;
}

_Atomic unsigned *_Atomic client_libc_threads;

/* Early, as the loader's lock must not be wanted from inside malloc. */
__attribute__((constructor)) static void find_libc_threads(void)
{
	static atomic_flag is_sought = ATOMIC_FLAG_INIT;

	if (!atomic_flag_test_and_set(&is_sought))
		client_libc_threads = dlsym(RTLD_DEFAULT, "__nptl_nthreads");
}

/* Uncounted, so that the process ends when the last of the program's threads calls pthread_exit. */
static void count_in_libc(int threads)
{
	find_libc_threads();
	if (client_libc_threads)
		*client_libc_threads += (unsigned)threads;
}

/* On a stack of our own, as a cached one leads into the heap. */
static int spawn(struct agent_thread *thread)
{
	pthread_attr_t attributes;
	sigset_t all, before;

	if (!thread->stack) {
		void *stack = mmap(NULL, STACK_BYTES, PROT_READ | PROT_WRITE,
				   MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK, -1, 0);

		if (stack == MAP_FAILED)
			return -ENOMEM;
		thread->stack = stack;
	}
	pthread_attr_init(&attributes);
	pthread_attr_setstack(&attributes, thread->stack, STACK_BYTES);
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);

	int error = -pthread_create(&thread->thread, &attributes, agent_main, thread);

	pthread_sigmask(SIG_SETMASK, &before, NULL);
	pthread_attr_destroy(&attributes);
	thread->running = !error;
	if (!error)
		count_in_libc(-1);
	return error;
}

#define for_each_thread(thread, agent)                       \
	for (struct agent_thread *thread = (agent)->threads; \
	     thread < (agent)->threads + AGENT_THREADS; thread++)

void agent_init(pager_task *task)
{
	struct agent *agent = &task->agent;

	channel_init(&agent->channel, -1);
	agent->on_duty = agent->threads;
	agent->silences = 0;
	agent->unreported = 0;
	agent->wait_ms = patience_ms(task);
	agent->is_busy = false;
	for_each_thread(thread, agent)
		*thread = (struct agent_thread){ .task = task, .stack = thread->stack, .bell = -1 };
}

static int start_threads(struct agent *agent)
{
	int error = 0;

	agent->stopping = false;
	for_each_thread(thread, agent)
		error = error ? error : spawn(thread);
	if (error)
		return failure(error, "cannot start the agent's threads: %s", error_text(error));
	for_each_thread(thread, agent)
		await_change(&thread->tid, 0);
	return 0;
}

static void stop_threads(struct agent *agent)
{
	count_in_libc(agent->threads[0].running + agent->threads[1].running);
	agent->stopping = true;
	for_each_thread(thread, agent) {
		if (!thread->running)
			continue;
		ring(thread);
		pthread_join(thread->thread, NULL);
		thread->running = false;
	}
}

int agent_start(pager_task *task, int fd)
{
	struct agent *agent = &task->agent;

	channel_init(&agent->channel, fd);

	/* The program may limit its address space later. */
	int error = channel_reserve(&agent->channel, ORDERS_BYTES_USUAL);

	for_each_thread(thread, agent)
		if (!error && (thread->bell = descriptor_raise(eventfd(0, EFD_CLOEXEC))) < 0)
			error = -errno;
	return error ? failure(error, "cannot set up the agent: %s", error_text(error))
		     : start_threads(agent);
}

void agent_stop(pager_task *task)
{
	struct agent *agent = &task->agent;

	stop_threads(agent);
	for_each_thread(thread, agent) {
		if (thread->bell >= 0)
			close(thread->bell);
		if (thread->stack)
			munmap(thread->stack, STACK_BYTES);
	}
	channel_close(&agent->channel);
}

void agent_wake_standby(pager_task *task)
{
	ring(partner_of(task->agent.on_duty));
}

void client_await_order(pager_task *task)
{
	const struct agent *agent = &task->agent;
	unsigned pulse = agent->pulse, attempts = 0;

	/* A child made without libc has a copy of these fields, and no agent. */
	while (*task->is_ours && agent->is_busy && agent->pulse == pulse)
		give_way(attempts++);
}

void client_note_cut(pager_task *task, uintptr_t start, uintptr_t end)
{
	struct gate *gate = *task->is_ours ? task->pmap.gate : NULL;

	if (gate)
		gate_note_cut(gate, start, end);
}

void client_suspend_agent(pager_task *task)
{
	stop_threads(&task->agent);
	/* A thread that has been joined is still on its way out. */
	for_each_thread(thread, &task->agent) {
		while (thread->tid && !tgkill(getpid(), (pid_t)thread->tid, 0))
			sched_yield();
		thread->tid = 0;
	}
}

void client_resume_agent(pager_task *task)
{
	if (start_threads(&task->agent))
		die_because("this process's own agent threads cannot be started again");
	task->gate->agent_tid = task->agent.on_duty->tid;
}

void agent_forget(pager_task *task)
{
	/* The channel's buffers may have been in the middle of a change. */
	close(task->agent.channel.fd);
	for_each_thread(thread, &task->agent)
		close(thread->bell);
	agent_init(task);
}

void client_repeat_on_agent(pager_task *task, const long call[CLIENT_CALL_WORDS])
{
	memcpy(task->agent.call, call, sizeof(task->agent.call));
	for_each_thread(thread, &task->agent) {
		thread->has_call = true;
		ring(thread);
	}
	for_each_thread(thread, &task->agent)
		await_change(&thread->has_call, true);
}
