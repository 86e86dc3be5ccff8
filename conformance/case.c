/* SPDX-License-Identifier: MIT */
#include "conformance/case.h"

#include "common/log.h"
#include "common/text.h"

#include <errno.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

/* A whole case may take this many times as long as one answer. */
#define CASE_TIMEOUTS 6

enum verdict {
	PASSED = 0,
	FAILED = 1,
	SKIPPED = 77,
	ADVISED = 78
};

struct subject subject;

static void (*tidy_up)(void);
static bool ending, has_advice;

void case_on_end(void (*tidy)(void))
{
	tidy_up = tidy;
}

uint64_t case_deadline(void)
{
	return monotonic_ns() + (uint64_t)subject.timeout_ms * NS_PER_MS;
}

/* Trouble while tidying up leaves the first verdict standing. */
static _Noreturn void end(enum verdict verdict)
{
	static enum verdict first;

	if (!ending) {
		ending = true;
		first = verdict;
		if (tidy_up)
			tidy_up();
	}
	_exit((int)first);
}

static void say(const char *format, va_list arguments)
{
	char line[512];

	vsnprintf(line, sizeof(line), format, arguments);
	if (!ending)
		fprintf(stderr, "%s\n", text_escape(line).text);
}

void fail(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	say(format, arguments);
	va_end(arguments);
	end(FAILED);
}

void skip(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	say(format, arguments);
	va_end(arguments);
	end(has_advice ? ADVISED : SKIPPED);
}

void advise(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	say(format, arguments);
	va_end(arguments);
	has_advice = true;
}

/* Returns the wait status. What the case said is left in the file. */
static int run_apart(const struct test_case *test, FILE *said)
{
	int status;
	pid_t pid = fork();

	if (pid == 0) {
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		dup2(fileno(said), STDERR_FILENO);
		signal(SIGPIPE, SIG_IGN);
		alarm((unsigned)div_round_up((uint64_t)subject.timeout_ms * CASE_TIMEOUTS, 1000));
		test->run();
		end(has_advice ? ADVISED : PASSED);
	}
	if (pid < 0 || waitpid(pid, &status, 0) != pid)
		die("cannot run a case: %s", strerror(errno));
	rewind(said);
	return status;
}

static void explain(int status, FILE *said)
{
	char line[2048];

	while (fgets(line, sizeof(line), said))
		printf("# %.*s\n", (int)strcspn(line, "\n"), line);
	if (WIFSIGNALED(status) && WTERMSIG(status) == SIGALRM)
		puts("# the case ran out of time");
	else if (WIFSIGNALED(status))
		printf("# the case ended on a signal: %s\n", strsignal(WTERMSIG(status)));
}

bool case_run(const struct test_case *test, unsigned number)
{
	FILE *said = fdopen(memfd_create("case", MFD_CLOEXEC), "w+");

	if (!said)
		die("cannot run a case: %s", strerror(errno));
	fflush(stdout);

	int status = run_apart(test, said);
	int verdict = WIFEXITED(status) ? WEXITSTATUS(status) : FAILED;
	bool skipped = test->need != REQUIRED && verdict == SKIPPED;
	bool advised = !subject.must_follow_advice &&
		       (verdict == ADVISED || (test->need == ADVICE && verdict == FAILED));
	bool good = skipped || advised || verdict == PASSED;
	char why[256];

	printf("%s %u - %s %s", good ? "ok" : "not ok", number, test->rule, test->title);
	if (skipped && fgets(why, sizeof(why), said))
		printf(" # SKIP %.*s", (int)strcspn(why, "\n"), why);
	puts(advised ? " # ADVICE" : "");
	if (!good || advised)
		explain(status, said);
	fclose(said);
	return good;
}
