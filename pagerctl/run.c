/* SPDX-License-Identifier: MIT */
/* pagerctl run: stands in for the command, while a supervisor looks after the daemons. */
#include "common/log.h"
#include "common/size.h"
#include "common/text.h"
#include "pagerctl/commands.h"
#include "pagerctl/counters.h"
#include "pagerctl/preload.h"
#include "pagerctl/supervisor.h"
#include "preload/environment.h"

#include <dirent.h>
#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

/* An anonymous shared mapping of more than this share of the limit gets a file. */
#define SHARED_MAPPING_SHARE 3
#define EXIT_CANNOT_RUN 126
#define EXIT_NOT_FOUND 127
#define EXIT_SIGNAL_BASE 128

struct run {
	struct run_options options;
	struct supervisor supervisor;
	FILE *stats;
	uint64_t largest_bytes; /* the peak of any one of the command's processes */
	/* As pagerctl found them, and as the command gets them. */
	sigset_t inherited_mask;
	struct sigaction inherited_sigchld;
};

static _Noreturn void become_command(const struct run *run, pid_t parent)
{
	char **command = run->options.command;

	/* SIGKILL is the one signal that cannot be passed on by hand. */
	if (prctl(PR_SET_PDEATHSIG, SIGKILL) || getppid() != parent)
		_exit(EXIT_NOT_STARTED);
	sigaction(SIGCHLD, &run->inherited_sigchld, NULL);
	sigprocmask(SIG_SETMASK, &run->inherited_mask, NULL);
	execvp(command[0], command);

	int error = errno;

	log_line("cannot run '%s': %s", text_escape(command[0]).text, strerror(error));
	_exit(error == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN);
}

/* The terminal signals the whole process group, but tells only a session's leader of a hangup. */
static bool has_reached_command(const siginfo_t *info, pid_t command)
{
	if (info->si_code != SI_KERNEL)
		return info->si_pid == command;
	if (info->si_signo == SIGALRM || (info->si_signo == SIGHUP && getsid(0) == getpid()))
		return false;
	return getpgid(command) == getpgrp();
}

/* Reaps all that have ended, adopted descendants too. True if the command is among them. */
static bool reap(struct run *run, pid_t command, int *command_status)
{
	bool ended = false;
	struct rusage usage;
	int status;

	for (pid_t pid; (pid = wait4(-1, &status, WNOHANG, &usage)) > 0;) {
		if (pid != run->supervisor.pid)
			run->largest_bytes =
				max_u64(run->largest_bytes, (uint64_t)usage.ru_maxrss * 1024);
		if (pid == command) {
			*command_status = status;
			ended = true;
		} else if (pid == run->supervisor.pid) {
			log_line("the daemons were killed; the command's paged-out memory is lost");
			run->supervisor.pid = 0;
		}
	}
	return ended;
}

/* Returns the command's wait status. */
static int supervise(struct run *run)
{
	static const int handled[] = { SIGCHLD, SIGHUP,	 SIGINT,  SIGQUIT, SIGTERM,
				       SIGUSR1, SIGUSR2, SIGALRM, SIGWINCH };
	pid_t self = getpid();
	sigset_t signals;
	siginfo_t info;
	int status = 0;

	sigemptyset(&signals);
	for (size_t i = 0; i < ARRAY_SIZE(handled); i++)
		sigaddset(&signals, handled[i]);
	sigprocmask(SIG_BLOCK, &signals, &run->inherited_mask);
	prctl(PR_SET_CHILD_SUBREAPER, 1);

	pid_t command = fork();

	if (command == 0)
		become_command(run, self);
	if (command < 0) {
		log_line("cannot start the command: %s", strerror(errno));
		return W_EXITCODE(EXIT_NOT_STARTED, 0);
	}
	while (!reap(run, command, &status))
		if (sigwaitinfo(&signals, &info) > 0 && info.si_signo != SIGCHLD &&
		    !has_reached_command(&info, command))
			kill(command, info.si_signo);
	return status;
}

/* The command's surviving descendants have become this process's children. */
static bool has_survivors(const struct run *run)
{
	DIR *processes = opendir("/proc");
	bool found = !processes;

	for (const struct dirent *entry; !found && (entry = readdir(processes));) {
		pid_t pid = (pid_t)strtol(entry->d_name, NULL, 10);
		siginfo_t info = { 0 };

		found = pid > 0 && pid != run->supervisor.pid &&
			!waitid(P_PID, (id_t)pid, &info, WEXITED | WNOHANG) && !info.si_pid;
	}
	if (processes)
		closedir(processes);
	return found;
}

static struct size_text pages_text(const json_t *counters, const char *name)
{
	return size_format(counter(counters, name) * PAGE_BYTES);
}

static void print_summary(const json_t *counters)
{
	uint64_t dropped =
		counter(counters, "pageouts_discard") + counter(counters, "pageouts_flush");

	log_line("peak %s of %s; %s written, %s read, %s discarded; %" PRIu64 " hard faults",
		 size_format(counter(counters, "peak_resident_bytes")).text,
		 size_format(counter(counters, "budget_bytes")).text,
		 pages_text(counters, "pageouts_write").text,
		 pages_text(counters, "pageins_read").text, size_format(dropped * PAGE_BYTES).text,
		 counter(counters, "faults_hard"));
}

/* An outside pager need not keep counters, and any that it has cover other runs too. */
static bool fetch_counters(const struct run *run, json_t *counters)
{
	struct link kernel;

	if (run->options.pager_socket)
		return !counters_fetch_from(&kernel, counters, run->supervisor.dir, DAEMON_KERNEL);
	return counters_fetch(counters, run->supervisor.dir, false) == DAEMON_COUNT;
}

/* False if the counters were asked for and could not be written. */
static bool report(struct run *run)
{
	bool summarise = !run->options.quiet && isatty(STDERR_FILENO), written = true;
	json_t *counters = counters_new();

	if (!fetch_counters(run, counters))
		log_line("a daemon is down, so its counters are missing or zero");
	else if (!run->options.no_preload)
		preload_report(run->largest_bytes, counter(counters, "peak_resident_bytes"));
	if (summarise && counter(counters, "peak_resident_bytes"))
		print_summary(counters);
	if (run->stats) {
		counters_print_json(counters, run->stats);
		written = !fflush(run->stats) && !ferror(run->stats);
	}
	if (!written)
		log_line("cannot write %s: %s", run->options.stats_file, strerror(errno));
	json_decref(counters);
	return written;
}

static int exit_status_of(int status)
{
	if (WIFEXITED(status))
		return WEXITSTATUS(status);
	/* A shell leaves its loop or script only if its child itself died of the interrupt. */
	if (WTERMSIG(status) == SIGINT) {
		sigset_t interrupt;

		sigemptyset(&interrupt);
		sigaddset(&interrupt, SIGINT);
		raise(SIGINT);
		sigprocmask(SIG_UNBLOCK, &interrupt, NULL);
	}
	return EXIT_SIGNAL_BASE + WTERMSIG(status);
}

static void inform_shim(const struct run *run)
{
	uint64_t limit = enclosure_smallest().limit;
	char shared_bytes[32];

	if (run->options.dumps_heap)
		setenv(CORE_VARIABLE, "1", 1);
	if (file_cache_outgrows_margin(limit))
		setenv(READ_AHEAD_VARIABLE, "1", 1);
	snprintf(shared_bytes, sizeof(shared_bytes), "%" PRIu64, limit / SHARED_MAPPING_SHARE);
	setenv(SHARED_VARIABLE, shared_bytes, 1);
}

static int run_on_daemons(struct run *run)
{
	setenv(DIR_VARIABLE, run->supervisor.dir, 1);
	inform_shim(run);
	if (!run->options.no_preload &&
	    preload_prepare(&run->options.command, run->options.discard_off)) {
		supervisor_stop(&run->supervisor);
		return EXIT_NOT_STARTED;
	}

	int status = supervise(run);

	if (!report(run) && status == 0)
		status = W_EXITCODE(EXIT_FAILURE, 0);
	if (has_survivors(run))
		supervisor_leave(&run->supervisor);
	else
		supervisor_stop(&run->supervisor);
	return exit_status_of(status);
}

int command_run(int argc, char **argv)
{
	struct run run = { 0 };

	run_options_parse(&run.options, argc, argv);
	sigaction(SIGCHLD, &(struct sigaction){ .sa_handler = SIG_DFL }, &run.inherited_sigchld);
	/* Opened now, so that a long run does not end in a bad path. */
	if (run.options.stats_file && !(run.stats = fopen(run.options.stats_file, "we")))
		die_usage("--stats: cannot write %s: %s", run.options.stats_file, strerror(errno));

	int status = supervisor_start(&run.supervisor, &run.options);

	if (!status)
		status = run_on_daemons(&run);
	if (run.stats)
		fclose(run.stats);
	run_options_free(&run.options);
	return status;
}
