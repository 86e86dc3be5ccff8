/* SPDX-License-Identifier: MIT */
/* A process's connection to the daemons. */
#include "libclient/client.h"
#include "proto/rundir.h"
#include "proto/shared.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <unistd.h>

#define FIRST_DEADLINE_MS 30000

/* The task, then the page that a fork wipes. */
#define TASK_BYTES (round_up(sizeof(pager_task), PAGE_BYTES) + PAGE_BYTES)

int task_open_pmap(pager_task *task)
{
	int error = pmap_open(&task->pmap, task->follows_changes, task->old_path);

	if (error == -EPERM || error == -EACCES)
		return failure(-EPERM, "userfaultfd is refused: allow the call in the container's "
				       "seccomp profile, or " UFFD_CURE);
	if (error == -ENOSYS)
		return failure(error, "userfaultfd is not available: it needs " UFFD_LINUX
				      ", and a seccomp profile that allows it");
	if (error == -EOPNOTSUPP)
		return failure(error, "userfaultfd lacks %s: it needs " UFFD_LINUX,
			       task->pmap.can.lack);
	return error ? failure(error, "cannot set up userfaultfd: %s", error_text(error)) : 0;
}

static int map_gate(pager_task *task, int fd)
{
	void *gate;
	int error = shared_map(fd, sizeof(struct gate), true, &gate);

	if (error)
		return failure(error, "cannot map the agent's gate: %s", error_text(error));
	task->gate = gate;
	task->pmap.gate = task->follows_changes ? gate : NULL;
	return 0;
}

static int map_window(pager_task *task, const Pager__TaskCreated *created, int fd)
{
	void *window;
	int error = shared_map(fd, created->window_size, true, &window);

	if (error)
		return failure(error, "cannot map the transfer window: %s", error_text(error));
	task->window_size = created->window_size;
	task->window = window;
	task->deadline_ms = created->deadline_ms;
	return 0;
}

static int introduce(pager_task *task, int agent_socket)
{
	Pager__TaskCreate create = PAGER__TASK_CREATE__INIT;
	Pager__Message request = MESSAGE(0, TASK_CREATE, task_create, &create), *reply;
	struct descriptors shared = { 0 };
	int fds[] = { task->pmap.uffd, agent_socket };
	char command[17] = "";

	prctl(PR_GET_NAME, command);
	create.command = command;
	create.agent_tid = task->agent.on_duty->tid;
	create.wants_gate = true;
	create.may_be_small = create.follows_changes = task->follows_changes;
	create.huge_frames = task->pmap.huge_frames;
	request.descriptors = ARRAY_SIZE(fds);

	int error = call_kernel(task, &request, fds, PAGER__MESSAGE__BODY_TASK_CREATED, &reply,
				&shared);

	if (!error)
		error = map_window(task, reply->task_created, shared.count ? shared.fds[0] : -1);
	if (!error && shared.count > 1)
		error = map_gate(task, shared.fds[1]);
	else if (!error)
		error = failure(-EPROTO, "kernel-sim is older than this library: restart it");
	descriptors_close(&shared);
	return error;
}

int task_start(pager_task *task)
{
	int sockets[2];

	*(bool *)task->is_ours = true;

	int error = pmap_equip(&task->pmap);

	if (error)
		return failure(error, "cannot set up the agent: %s", error_text(error));
	error = connect_daemon(task, &task->kernel, KERNEL_SOCKET);
	if (error)
		return error;
	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, sockets))
		return failure(-errno, "cannot make the agent's socket: %s", error_text(-errno));
	error = agent_start(task, descriptor_raise(sockets[0]));
	if (!error)
		error = introduce(task, sockets[1]);
	close(sockets[1]);
	return error;
}

static pager_task *task_new(void)
{
	const char *no_move = getenv("PAGERD_NO_MOVE");
	pager_task *task = mmap(NULL, TASK_BYTES, PROT_READ | PROT_WRITE,
				MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK, -1, 0);

	if (task == MAP_FAILED)
		return NULL;

	bool *wiped = (bool *)task + TASK_BYTES - PAGE_BYTES;

	madvise(task, TASK_BYTES, MADV_NOHUGEPAGE);
	madvise(wiped, PAGE_BYTES, MADV_WIPEONFORK);
	*wiped = true;
	task->is_ours = wiped;
	task->old_path = no_move && *no_move && strcmp(no_move, "0");
	task->deadline_ms = FIRST_DEADLINE_MS;
	task->lock = (pthread_mutex_t)PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
	pmap_init(&task->pmap);
	agent_init(task);
	channel_init(&task->kernel, -1);
	channel_init(&task->pager, -1);
	channel_init(&task->fork.pager, -1);
	return task;
}

/* The folder is made absolute, as the program may change directory before it reconnects. */
static int find_dir(const char *dir, char path[PATH_MAX])
{
	char given[PATH_MAX], current[PATH_MAX];
	int error = rundir_resolve(dir, given);

	if (!error && given[0] != '/' && getcwd(current, sizeof(current)))
		error = rundir_file(current, given, path);
	else if (!error)
		memcpy(path, given, strlen(given) + 1);
	return error ? failure(error, "the daemons' folder has an empty or too long name") : 0;
}

static int connect_task(const char *dir, bool follows_changes, pager_task **result)
{
	if (!result)
		return failure(-EINVAL, "pager_connect needs somewhere to put the task");
	*result = NULL;
	if (getpagesize() != PAGER_PAGE_SIZE)
		return failure(-EOPNOTSUPP, "the pager needs a system with 4 KiB pages");

	pager_task *task = task_new();

	if (!task)
		return failure(-ENOMEM, "out of address space");

	int error = find_dir(dir, task->dir);

	task->follows_changes = follows_changes;
	if (!error)
		error = task_open_pmap(task);
	if (!error)
		error = task_start(task);
	if (!error)
		error = connect_daemon(task, &task->pager, PAGER_SOCKET);
	if (error)
		pager_disconnect(task);
	else
		*result = task;
	return error;
}

int pager_connect(const char *dir, pager_task **task)
{
	int error = connect_task(dir, false, task);

	if (!error)
		process_enlist(*task);
	return error;
}

int client_connect_following(const char *dir, pager_task **task)
{
	return connect_task(dir, true, task);
}

void pager_disconnect(pager_task *task)
{
	if (!task || !*task->is_ours)
		return;
	for (uint32_t i = task->objects_used; i-- > 0;)
		if (task->objects[i].base)
			pager_object_close(&task->objects[i]);
	process_delist(task);
	agent_stop(task);
	channel_close(&task->kernel);
	channel_close(&task->pager);
	pmap_close(&task->pmap);
	shared_unmap(task->window, task->window_size);
	shared_unmap(task->gate, sizeof(struct gate));
	pthread_mutex_destroy(&task->lock);
	munmap(task, TASK_BYTES);
}

int task_enter(pager_task *task, int *cancel_state)
{
	if (!task)
		return failure(-EINVAL, "the task is NULL");
	if (!*task->is_ours)
		return failure(-ECHILD, "the task belongs to the parent process: connect again");
	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, cancel_state);
	if (!pthread_mutex_lock(&task->lock))
		return 0;
	pthread_setcancelstate(*cancel_state, NULL);
	return failure(-EDEADLK, "a signal handler has interrupted another call on the task");
}

void task_leave(pager_task *task, int cancel_state)
{
	pthread_mutex_unlock(&task->lock);
	pthread_setcancelstate(cancel_state, NULL);
}

bool client_handles_kernel_faults(const pager_task *task)
{
	return task->pmap.can.kernel_faults;
}

static int lowest_from(int fd, const int *fds, size_t count, int lowest)
{
	for (size_t i = 0; i < count; i++)
		if (fds[i] >= 0 && fds[i] >= fd && (lowest < 0 || fds[i] < lowest))
			lowest = fds[i];
	return lowest;
}

int client_next_descriptor(const pager_task *task, int fd)
{
	const struct agent *agent = &task->agent;
	const int fds[] = { task->kernel.fd,   task->pager.fd,	       task->fork.pager.fd,
			    agent->channel.fd, agent->threads[0].bell, agent->threads[1].bell };

	return lowest_from(fd, fds, ARRAY_SIZE(fds),
			   lowest_from(fd, task->pmap.fds, PMAP_DESCRIPTORS, -1));
}
