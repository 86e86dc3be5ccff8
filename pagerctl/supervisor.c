/* SPDX-License-Identifier: MIT */
#include "pagerctl/supervisor.h"

#include "common/log.h"
#include "pagerctl/outside.h"
#include "pagerctl/outside_pager.h"
#include "pagerctl/places.h"
#include "proto/ticket.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#define SMALL_BUDGET (512 * MIB)
#define START_PATIENCE_NS (120 * NS_PER_S)
#define STOP_PATIENCE_NS (30 * NS_PER_S)
#define RESTART_PAUSE_NS (500 * NS_PER_MS)
#define TASK_POLL_NS (100 * NS_PER_MS)
/* A descendant that is starting, or between two programs, has no task for a moment. */
#define TASKLESS_GRACE_NS (2 * NS_PER_S)

/* What pagerctl tells its supervisor. */
enum order {
	ORDER_NONE,
	ORDER_STOP,
	ORDER_LEAVE,
	ORDER_ORPHANED /* it died without a word */
};

struct child {
	char **argv; /* NULL if it is not ours to run */
	pid_t pid;   /* 0 while it is not running */
	int status;
};

struct household {
	char dir[PATH_MAX];
	struct child daemons[DAEMON_COUNT];
	struct governor governor;
	int socket, signals, ticket_office;
	int log[2]; /* the daemons' stderr, which the supervisor copies to its own */
	enum order order;
	bool serving;
	uint64_t restart_ns;
};

static void spawn(struct household *house, struct child *child)
{
	pid_t parent = getpid();
	sigset_t none;

	child->pid = fork();
	if (child->pid < 0) {
		log_line("cannot start %s: %s", child->argv[0], strerror(errno));
		child->pid = 0;
		house->restart_ns = monotonic_ns() + RESTART_PAUSE_NS;
	} else if (child->pid == 0) {
		sigemptyset(&none);
		sigprocmask(SIG_SETMASK, &none, NULL);
		dup2(house->log[1], STDERR_FILENO);
		if (!prctl(PR_SET_PDEATHSIG, SIGKILL) && getppid() == parent)
			exec_sibling(child->argv);
		_exit(EXIT_NOT_STARTED);
	}
}

static void relay_log(const struct household *house)
{
	char text[4096];

	for (ssize_t length; (length = read(house->log[0], text, sizeof(text))) > 0;)
		fwrite(text, 1, (size_t)length, stderr);
}

static void report_end(const struct child *child, const char *consequence)
{
	if (WIFSIGNALED(child->status))
		log_line("%s was ended by signal %d (%s)%s", child->argv[0],
			 WTERMSIG(child->status), strsignal(WTERMSIG(child->status)), consequence);
	else
		log_line("%s exited with status %d%s", child->argv[0], WEXITSTATUS(child->status),
			 consequence);
}

static void reap(struct household *house, enum daemon daemon)
{
	struct child *child = &house->daemons[daemon];

	if (!child->pid || waitpid(child->pid, &child->status, WNOHANG) <= 0)
		return;
	child->pid = 0;
	relay_log(house);
	if (!house->serving) {
		if (WIFSIGNALED(child->status))
			report_end(child, "");
	} else if (daemon == DAEMON_KERNEL) {
		report_end(child, "; the command's paged-out memory is lost");
	} else {
		/* One that failed by itself may do so again at once. */
		bool was_stopped = child->status == 0 || child->status == SIGKILL;

		report_end(child, "; starting it again");
		house->restart_ns = monotonic_ns() + (was_stopped ? 0 : RESTART_PAUSE_NS);
	}
}

static void take_signals(struct household *house)
{
	struct signalfd_siginfo info;

	while (read(house->signals, &info, sizeof(info)) == sizeof(info)) {
		/* While pagerctl lives, the command decides when the run ends. */
		if (info.ssi_signo == SIGTERM && house->order != ORDER_NONE)
			house->order = ORDER_STOP;
	}
	reap(house, DAEMON_KERNEL);
	reap(house, DAEMON_PAGER);
}

static bool lacks_pager(const struct household *house)
{
	const struct child *pager = &house->daemons[DAEMON_PAGER];

	return house->serving && pager->argv && !pager->pid;
}

/* Sleeps until something happens, or until that time, and deals with it. */
static void attend(struct household *house, uint64_t until_ns)
{
	struct pollfd watched[] = {
		{ .fd = house->log[0], .events = POLLIN },
		{ .fd = house->signals, .events = POLLIN },
		{ .fd = house->order == ORDER_NONE ? house->socket : -1, .events = POLLIN },
		{ .fd = house->ticket_office, .events = POLLIN },
	};
	struct child *pager = &house->daemons[DAEMON_PAGER];

	house->governor.pager = house->daemons[DAEMON_PAGER].pid;
	governor_attend(&house->governor);
	until_ns = min_u64(until_ns, house->governor.due_ns);

	uint64_t now_ns = monotonic_ns();

	if (lacks_pager(house) && now_ns >= house->restart_ns)
		spawn(house, pager);
	if (lacks_pager(house))
		until_ns = min_u64(until_ns, house->restart_ns);

	uint64_t left_ns = max_u64(until_ns, now_ns) - now_ns;
	struct timespec left = { (time_t)(left_ns / NS_PER_S), (long)(left_ns % NS_PER_S) };

	if (ppoll(watched, ARRAY_SIZE(watched), until_ns == NEVER ? NULL : &left, NULL) <= 0)
		return;
	if (watched[0].revents)
		relay_log(house);
	if (watched[1].revents)
		take_signals(house);
	if (watched[2].revents && recv(house->socket, &house->order, sizeof(house->order), 0) <= 0)
		house->order = ORDER_ORPHANED;
	if (watched[3].revents)
		ticket_office_serve(house->ticket_office, house->dir);
}

/* Returns 0 once the daemon answers, else an exit status. */
static int await_start(struct household *house, enum daemon daemon)
{
	const struct child *child = &house->daemons[daemon];
	uint64_t began_ns = monotonic_ns();
	struct link link;

	while (link_open(&link, house->dir, daemon)) {
		uint64_t waited_ns = monotonic_ns() - began_ns;

		if (!child->pid && WEXITSTATUS(child->status) == EXIT_USAGE)
			return EXIT_USAGE;
		if (!child->pid || house->order != ORDER_NONE)
			return EXIT_NOT_STARTED;
		if (waited_ns > START_PATIENCE_NS) {
			log_line("gave up waiting: %s", link.reason);
			return EXIT_NOT_STARTED;
		}
		attend(house, began_ns + waited_ns + waited_ns / 16 + NS_PER_MS / 5);
	}
	link_close(&link);
	return 0;
}

static void stop(struct household *house, enum daemon daemon)
{
	const struct child *child = &house->daemons[daemon];
	uint64_t limit_ns = monotonic_ns() + STOP_PATIENCE_NS;

	/* A later SIGCONT could cancel the stop with which a leak checker attaches at exit. */
	if (child->pid) {
		kill(child->pid, SIGCONT);
		kill(child->pid, SIGTERM);
	}
	while (child->pid && monotonic_ns() < limit_ns)
		attend(house, limit_ns);
	if (child->pid)
		kill(child->pid, SIGKILL);
	while (child->pid)
		attend(house, NEVER);
}

static bool has_tasks(const struct household *house)
{
	struct link kernel;

	/* A kernel that is too busy to say may well have some. */
	if (link_open(&kernel, house->dir, DAEMON_KERNEL))
		return kernel.error != -ENOENT && kernel.error != -ECONNREFUSED;

	const Pager__Tasks *tasks = link_list_tasks(&kernel, 1);
	bool some = !tasks || tasks->n_tasks;

	link_close(&kernel);
	return some;
}

static void serve_survivors(struct household *house)
{
	uint64_t grace_ns = house->order == ORDER_LEAVE ? TASKLESS_GRACE_NS : 0;
	uint64_t needed_ns = monotonic_ns();

	/* Whoever reads pagerctl's stderr must not be kept waiting for its end. */
	dup2(STDOUT_FILENO, STDERR_FILENO);
	while (house->order != ORDER_STOP && house->daemons[DAEMON_KERNEL].pid) {
		if (has_tasks(house))
			needed_ns = monotonic_ns();
		else if (monotonic_ns() - needed_ns >= grace_ns)
			break;
		for (uint64_t next_ns = monotonic_ns() + TASK_POLL_NS; monotonic_ns() < next_ns;)
			attend(house, next_ns);
	}
}

/* They are meant for the command. */
static void lift_soft_limits(void)
{
	static const int resources[] = { RLIMIT_AS, RLIMIT_DATA, RLIMIT_FSIZE, RLIMIT_CPU };
	struct rlimit limit;

	for (size_t i = 0; i < ARRAY_SIZE(resources); i++)
		if (!getrlimit(resources[i], &limit))
			setrlimit(resources[i], &(struct rlimit){ limit.rlim_max, limit.rlim_max });
}

/*
 * Leaves the terminal's signals, and every descriptor but stderr and the socket. It stays in the
 * session, as Linux may schedule each as a group, and the waker would not give way to the command.
 */
static int move_out(struct household *house, int socket)
{
	sigset_t signals;

	setpgid(0, 0);
	lift_soft_limits();
	sigfillset(&signals);
	sigprocmask(SIG_SETMASK, &signals, NULL);
	house->socket = STDERR_FILENO + 1;
	if (socket != house->socket && dup3(socket, house->socket, O_CLOEXEC) < 0)
		return -errno;
	closefrom(house->socket + 1);

	int null = open("/dev/null", O_RDWR | O_CLOEXEC);

	house->signals = signalfd(-1, &signals, SFD_NONBLOCK | SFD_CLOEXEC);
	if (null < 0 || dup2(null, STDIN_FILENO) < 0 || dup2(null, STDOUT_FILENO) < 0 ||
	    house->signals < 0 || pipe2(house->log, O_CLOEXEC) ||
	    fcntl(house->log[0], F_SETFL, O_NONBLOCK))
		return -errno;
	close(null);
	return 0;
}

static void launch(struct household *house, enum daemon daemon, struct words *words)
{
	words_add(words, "--dir");
	words_add(words, house->dir);
	house->daemons[daemon].argv = words->words;
	spawn(house, &house->daemons[daemon]);
}

static void launch_pager(struct household *house, struct run_options *options)
{
	struct words *words = &options->daemons[DAEMON_PAGER];
	char store[PATH_MAX + sizeof("/store")];
	struct rlimit limit;

	if (house->governor.budget < SMALL_BUDGET)
		words_add(words, "--small-buffers");
	/* A limit that is meant for the command's files binds the store too. */
	if (!options->has_compress && !getrlimit(RLIMIT_FSIZE, &limit) &&
	    limit.rlim_max != RLIM_INFINITY)
		words_add(words, "--compress=on");
	if (!options->has_store) {
		snprintf(store, sizeof(store), "%s/store", house->dir);
		words_add(words, "--store");
		words_add(words, store);
		words_add(words, "--shrink-late");
	}
	launch(house, DAEMON_PAGER, words);
}

static void launch_kernel(struct household *house, struct words *words)
{
	char budget[24];

	snprintf(budget, sizeof(budget), "%" PRIu64, house->governor.budget);
	words_add(words, "--memory");
	words_add(words, budget);
	/* Either would take the room faster than the governor can look. */
	if (!bound_is_fixed(house->governor.bound)) {
		words_add(words, "--charge_windows=1");
		words_add(words, "--charge_stopped=1");
	}
	launch(house, DAEMON_KERNEL, words);
}

static int start_daemons(struct household *house, struct run_options *options)
{
	if (!options->pager_socket)
		launch_pager(house, options);
	else if (outside_pager_adopt(options->pager_socket, house->dir))
		return EXIT_NOT_STARTED;
	launch_kernel(house, &options->daemons[DAEMON_KERNEL]);

	int status = await_start(house, DAEMON_KERNEL);

	return status || options->pager_socket ? status : await_start(house, DAEMON_PAGER);
}

static int keep_house(struct run_options *options, int socket)
{
	struct household house = { 0 };
	int error = move_out(&house, socket);

	if (error)
		log_line("cannot start the daemons: %s", strerror(-error));
	if (error || scratch_create(house.dir))
		return EXIT_NOT_STARTED;

	house.ticket_office = ticket_office_open(house.dir);
	outside_note_founder(house.dir, getppid());
	governor_init(&house.governor, options->bound, getppid());

	int status = start_daemons(&house, options);

	if (!status) {
		house.serving = true;
		governor_start(&house.governor, house.dir);
		send(house.socket, house.dir, strlen(house.dir) + 1, MSG_NOSIGNAL);
		while (house.order == ORDER_NONE)
			attend(&house, NEVER);
		if (house.order != ORDER_STOP)
			serve_survivors(&house);
		house.serving = false;
	}
	governor_free(&house.governor);
	/* The kernel goes first, while it still has a pager to write to. */
	stop(&house, DAEMON_KERNEL);
	stop(&house, DAEMON_PAGER);
	scratch_remove(house.dir);
	return status;
}

int supervisor_start(struct supervisor *supervisor, struct run_options *options)
{
	int ends[2], status = 0;

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) ||
	    (supervisor->pid = fork()) < 0) {
		log_line("cannot start the daemons: %s", strerror(errno));
		return EXIT_NOT_STARTED;
	}
	if (supervisor->pid == 0)
		_exit(keep_house(options, ends[1]));
	close(ends[1]);
	supervisor->socket = ends[0];
	if (TEMP_FAILURE_RETRY(
		    recv(supervisor->socket, supervisor->dir, sizeof(supervisor->dir), 0)) > 0)
		return 0;
	waitpid(supervisor->pid, &status, 0);
	return WEXITSTATUS(status) ? WEXITSTATUS(status) : EXIT_NOT_STARTED;
}

static void dismiss(struct supervisor *supervisor, enum order order)
{
	send(supervisor->socket, &order, sizeof(order), MSG_NOSIGNAL);
	close(supervisor->socket);
}

void supervisor_stop(struct supervisor *supervisor)
{
	int status = -1;

	dismiss(supervisor, ORDER_STOP);
	if (supervisor->pid)
		TEMP_FAILURE_RETRY(waitpid(supervisor->pid, &status, 0));
	if (status)
		scratch_remove(supervisor->dir);
}

void supervisor_leave(struct supervisor *supervisor)
{
	/* If it has just been killed, nobody is left to clear up later. */
	if (supervisor->pid && waitpid(supervisor->pid, NULL, WNOHANG) > 0)
		supervisor->pid = 0;
	if (supervisor->pid)
		dismiss(supervisor, ORDER_LEAVE);
	else
		supervisor_stop(supervisor);
}
