/* SPDX-License-Identifier: MIT */
#include "tests/faults/rig.h"

#include "common/log.h"
#include "conformance/stamp.h"
#include "libclient/private.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <regex.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/wait.h>

#define ANSWER_MS 60000

struct rig rig;
sigjmp_buf after_sigbus;

static int real_stderr, to_test;
static struct churn *next_churn;

void rig_start_pagerd(void)
{
	char options[2 * PATH_MAX];

	snprintf(options, sizeof(options), "--store %s %s", rig.store, rig.pagerd_options);
	rig.pagerd = start_pagerd(rig.dir, options);
}

void rig_start(const char *pagerd_options, const char *kernel_options)
{
	if (!rig.dir)
		rig.dir = scratch_dir();
	if (!*rig.store)
		snprintf(rig.store, sizeof(rig.store), "%s/store", scratch_dir());
	rig.pagerd_options = pagerd_options;
	rig_start_pagerd();
	rig.kernel = start_kernel(rig.dir, kernel_options);
}

void rig_stop(void)
{
	stop_daemon(rig.kernel);
	stop_daemon(rig.pagerd);
}

void rig_dial(struct channel *channel, const char *socket)
{
	char path[PATH_MAX];

	ck_assert_int_eq(rundir_file(rig.dir, socket, path), 0);
	ck_assert_int_eq(channel_connect(channel, path, PAGER__ROLE__ROLE_CLIENT, NULL), 0);
}

void expect_refusal(int fd, int error)
{
	struct channel channel;
	Pager__Message *answer;

	ck_assert_int_ge(fd, 0);
	channel_init(&channel, fd);
	ck_assert_int_eq(channel_receive(&channel, ANSWER_MS, &answer, NULL), 0);
	ck_assert_int_eq(answer->body_case, PAGER__MESSAGE__BODY_STATUS);
	ck_assert_int_eq(answer->status->error, error);
	ck_assert_int_eq(channel_receive(&channel, ANSWER_MS, &answer, NULL), -ECONNRESET);
	channel_close(&channel);
}

static const Pager__Message *ask(struct channel *channel, const char *socket,
				 const Pager__Message *request, Pager__Message__BodyCase wanted)
{
	Pager__Message *answer;

	rig_dial(channel, socket);
	ck_assert_int_eq(channel_call(channel, request, NULL, ANSWER_MS, &answer, NULL), 0);
	ck_assert_int_eq(answer->body_case, wanted);
	return answer;
}

uint64_t kernel_counter(const char *name)
{
	Pager__StatsRequest request = PAGER__STATS_REQUEST__INIT;
	struct channel channel;
	const Pager__Stats *stats =
		ask(&channel, KERNEL_SOCKET, &MESSAGE(2, STATS_REQUEST, stats_request, &request),
		    PAGER__MESSAGE__BODY_STATS)
			->stats;
	size_t i = 0;

	while (i < stats->n_counters && strcmp(stats->counters[i]->name, name))
		i++;
	ck_assert_msg(i < stats->n_counters, "the kernel has no counter %s", name);

	uint64_t value = stats->counters[i]->value;

	channel_close(&channel);
	return value;
}

size_t objects_in_pager(void)
{
	Pager__ObjectList request = PAGER__OBJECT_LIST__INIT;
	struct channel channel;
	size_t count = 0, listed;

	do {
		const Pager__Objects *some =
			ask(&channel, PAGER_SOCKET, &MESSAGE(2, OBJECT_LIST, object_list, &request),
			    PAGER__MESSAGE__BODY_OBJECTS)
				->objects;

		listed = some->n_objects;
		count += listed;
		request.after_id = listed ? some->objects[listed - 1]->id : 0;
		channel_close(&channel);
	} while (listed);
	return count;
}

uint64_t process_bytes(pid_t pid, const char *field)
{
	char path[64], text[4096] = "";

	snprintf(path, sizeof(path), "/proc/%d/status", pid);

	int fd = open(path, O_RDONLY | O_CLOEXEC);

	ck_assert_int_gt(read(fd, text, sizeof(text) - 1), 0);
	close(fd);

	const char *line = strstr(text, field);

	ck_assert_ptr_nonnull(line);
	return strtoull(line + strlen(field) + 1, NULL, 10) << 10;
}

size_t descriptor_count(pid_t pid)
{
	char path[64];
	size_t count = 0;

	snprintf(path, sizeof(path), "/proc/%d/fd", pid);

	DIR *folder = opendir(path);

	ck_assert_ptr_nonnull(folder);
	for (const struct dirent *entry; (entry = readdir(folder));)
		count += entry->d_name[0] != '.';
	closedir(folder);
	return count;
}

void suspend(pid_t pid)
{
	int status;

	kill(pid, SIGSTOP);
	ck_assert_int_eq(waitpid(pid, &status, WUNTRACED), pid);
	ck_assert(WIFSTOPPED(status));
}

void sleep_before(uint64_t deadline, const char *awaited)
{
	if (monotonic_ns() > deadline)
		ck_abort_msg("timed out waiting for %s", awaited);
	usleep(2000);
}

int capture_begin(void)
{
	int capture = memfd_create("stderr", MFD_CLOEXEC);

	fcntl(capture, F_SETFL, O_APPEND);
	real_stderr = dup(STDERR_FILENO);
	ck_assert_int_eq(dup2(capture, STDERR_FILENO), STDERR_FILENO);
	return capture;
}

void capture_end(void)
{
	dup2(real_stderr, STDERR_FILENO);
	close(real_stderr);
}

static const char *capture_text(int capture)
{
	static char text[3000];
	ssize_t length = pread(capture, text, sizeof(text) - 1, 0);

	text[length > 0 ? length : 0] = '\0';
	return text;
}

bool captured(int capture, const char *pattern)
{
	regex_t compiled;

	ck_assert_int_eq(regcomp(&compiled, pattern, REG_EXTENDED | REG_ICASE | REG_NEWLINE), 0);

	bool matches = !regexec(&compiled, capture_text(capture), 0, NULL, 0);

	regfree(&compiled);
	return matches;
}

static struct heap heap_of(const char *name, size_t bytes)
{
	struct heap heap = { 0 };
	int error = (rig.follows_changes ? client_connect_following : pager_connect)(rig.dir,
										     &heap.task);

	if (!error)
		error = bytes ? pager_object_create(heap.task, name, bytes, 0, &heap.object)
			      : pager_object_open(heap.task, name, 0, &heap.object);
	if (error)
		die("no heap: %s", pager_strerror(error));
	heap.base = pager_object_base(heap.object);
	heap.bytes = pager_object_size(heap.object);
	return heap;
}

struct heap heap_create(const char *name, size_t bytes)
{
	return heap_of(name, bytes);
}

struct heap heap_open(const char *name)
{
	return heap_of(name, 0);
}

void heap_fill(const struct heap *heap, uint64_t stamp)
{
	stamp_pages(heap->base, 0, heap->bytes / PAGE_BYTES, stamp);
}

void heap_verify(const struct heap *heap, uint64_t stamp)
{
	for (size_t page = 0; page < heap->bytes / PAGE_BYTES; page++)
		if (!has_stamp(heap->base + page * PAGE_BYTES, page, stamp))
			die("wrong bytes in page %zu", page);
}

void work_through(size_t bytes)
{
	struct heap heap = heap_create(NULL, bytes);

	heap_fill(&heap, 99);
	heap_verify(&heap, 99);
	pager_disconnect(heap.task);
}

struct child child_start(void (*run)(void))
{
	struct child child = { .capture = capture_begin() };
	int sockets[2];

	ck_assert_int_eq(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, sockets), 0);
	child.pid = fork();
	if (child.pid == 0) {
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		setrlimit(RLIMIT_CORE, &(struct rlimit){ 0 });
		/* A sanitizer has a handler of its own. */
		signal(SIGBUS, SIG_DFL);
		to_test = sockets[1];
		run();
		_exit(0);
	}
	capture_end();
	ck_assert_int_gt(child.pid, 0);
	close(sockets[1]);
	child.socket = sockets[0];
	return child;
}

void checkpoint(void)
{
	char byte = 0;

	if (write(to_test, &byte, 1) != 1 || read(to_test, &byte, 1) != 1)
		_exit(1);
}

void child_await(const struct child *child)
{
	char byte;

	ck_assert_msg(read(child->socket, &byte, 1) == 1, "the client ended early: %s",
		      capture_text(child->capture));
}

void child_resume(const struct child *child)
{
	ck_assert_msg(send(child->socket, "", 1, MSG_NOSIGNAL) == 1, "the client ended early: %s",
		      capture_text(child->capture));
}

static void on_sigbus(int signal)
{
	(void)signal;
	siglongjmp(after_sigbus, 1);
}

void survive_sigbus(void)
{
	signal(SIGBUS, on_sigbus);
}

bool child_is_running(const struct child *child)
{
	siginfo_t info = { 0 };

	return !waitid(P_PID, (id_t)child->pid, &info, WEXITED | WNOHANG | WNOWAIT) && !info.si_pid;
}

static void expect_status(const struct child *child, int wanted)
{
	int status;

	wait_for(!child_is_running(child));
	waitpid(child->pid, &status, 0);
	ck_assert_msg((status & ~WCOREFLAG) == wanted, "the client ended with wait status %#x: %s",
		      status, capture_text(child->capture));
}

void child_expect_success(const struct child *child)
{
	expect_status(child, 0);
}

void child_expect_sigbus(const struct child *child, const char *pattern)
{
	expect_status(child, SIGBUS);
	ck_assert_msg(captured(child->capture, pattern), "no line matches %s in: %s", pattern,
		      capture_text(child->capture));
}

static void run_churn(void)
{
	churn_run(next_churn);
}

struct churner churner_start(uint64_t seed, uint64_t pages)
{
	next_churn = mmap(NULL, sizeof(*next_churn), PROT_READ | PROT_WRITE,
			  MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	ck_assert_ptr_ne(next_churn, MAP_FAILED);
	*next_churn = (struct churn){ .dir = rig.dir, .seed = seed, .pages = pages };
	return (struct churner){ child_start(run_churn), next_churn };
}

void churner_advance(const struct churner *churner, uint64_t steps)
{
	uint64_t goal = churner->churn->steps + steps;

	wait_for(churner->churn->steps >= goal || !child_is_running(&churner->child));
	if (churner->churn->steps < goal)
		child_expect_success(&churner->child);
}

void churner_finish(const struct churner *churner)
{
	churner->churn->stop = true;
	child_expect_success(&churner->child);
}

static size_t damaged;

static int damage(const char *path, const struct stat *status, int kind, struct FTW *where)
{
	uint8_t page[PAGE_BYTES];
	size_t size = (size_t)status->st_size;

	(void)where;
	if (kind != FTW_F || !size)
		return 0;

	int fd = open(path, O_RDWR | O_CLOEXEC);
	uint8_t *bytes = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

	ck_assert_ptr_ne(bytes, MAP_FAILED);
	stamp_pages(page, 5, 1, 1);
	for (uint8_t *found; (found = memmem(bytes, size, page + 100, 64)); damaged++)
		*found ^= 1;
	munmap(bytes, size);
	return close(fd);
}

void damage_page_5(void)
{
	ck_assert_int_eq(nftw(rig.store, damage, 8, FTW_PHYS), 0);
	ck_assert_uint_gt(damaged, 0);
}
