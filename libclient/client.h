/* SPDX-License-Identifier: MIT */
/* What the library's files share. */
#ifndef LIBCLIENT_CLIENT_H
#define LIBCLIENT_CLIENT_H

#include "common/base.h"
#include "common/pageset.h"
#include "libclient/pmap.h"
#include "libclient/private.h"
#include "proto/bitmap.h"
#include "proto/capability.h"
#include "proto/channel.h"

#include <limits.h>
#include <pthread.h>

#define TASK_OBJECTS_MAX 16384u
#define NOT_INHERITED "the object belongs to the parent process"

/* Any other model may allocate on a thread's first use. */
#define THREAD_LOCAL _Thread_local __attribute__((tls_model("initial-exec")))

struct pager_object {
	pager_task *task;
	uint8_t *_Atomic base; /* NULL: this entry of the task's table is free */
	size_t size;
	size_t skipped; /* bytes at its start that it has not reserved */
	uint64_t pages;
	unsigned flags;
	bool named;
	bool is_parents; /* the entry of a mapping that this forked child has not got */
	struct bitmap bitmap;
	struct capability capability;
};

#define AGENT_THREADS 2

struct agent_thread {
	pager_task *task;
	pthread_t thread;
	void *stack;
	int bell; /* an eventfd */
	bool running;
	_Atomic uint32_t tid, has_call;
	atomic_bool wants_duty;
};

struct agent {
	struct channel channel;
	struct agent_thread threads[AGENT_THREADS];
	struct agent_thread *_Atomic on_duty;
	_Atomic unsigned reports; /* orders its reads of the table before an entry's reuse */
	_Atomic unsigned pulse;	  /* grows with each order, and each wait */
	_Atomic int
		wait_ms; /* of the latest wait, which may be from before the deadline was known */
	atomic_bool is_busy, stopping;
	int silences;
	unsigned unreported; /* orders that were done, and whose answer can wait */
	const char *loss;    /* why there is no kernel, until that has been said */
	long call[CLIENT_CALL_WORDS];
};

struct pager_task {
	pthread_mutex_t lock; /* over the two channels and the table */
	struct channel kernel, pager;
	uint64_t last_id;
	bool repeated; /* the latest request to the pager was sent more than once */
	_Atomic uint32_t deadline_ms;
	struct pmap pmap;
	struct agent agent;
	uint8_t *_Atomic window;
	size_t window_size;
	struct gate *_Atomic gate;
	bool old_path, follows_changes;
	atomic_bool has_had_named, has_had_shared;
	pager_task *_Atomic next; /* in the process */
	const bool *is_ours;	  /* on a page that a fork wipes */
	_Atomic bool orphaned;	  /* the kernel is gone */
	char dir[PATH_MAX];
	uintptr_t place; /* for new objects, if it is free */
	size_t skipped;
	struct {
		struct channel pager;
		struct capability copy; /* unless one is needed, only a name for the legacy */
		bool needs_copy;	/* the pager has held some page */
		int cancel_state;
		bool is_held;
	} fork;
	uint32_t objects_used;
	pager_object objects[TASK_OBJECTS_MAX]; /* entry n is mapping n + 1 */
	char shared_names[TASK_OBJECTS_MAX][OBJECT_NAME_MAX + 1];
};

static inline uint32_t object_mapping(const pager_object *object)
{
	return (uint32_t)(object - object->task->objects) + 1;
}

/* From the base to the parked twin, with a gap that catches overruns. */
static inline size_t object_stride(const pager_object *object)
{
	return round_up((object->pages + 1) * PAGE_BYTES, CHUNK_BYTES);
}

/* error.c: notes the cause for pager_strerror and returns error. */
PRINTF_LIKE(2) int failure(int error, const char *format, ...);
const char *error_text(int error);

/* One line on stderr, with no use of stdio or malloc. */
void complain(const char *subject, const char *reason);

/* task.c */
int task_open_pmap(pager_task *task);
int task_start(pager_task *task);
int task_enter(pager_task *task, int *cancel_state);
void task_leave(pager_task *task, int cancel_state);

/* agent.c */
void agent_init(pager_task *task);
int agent_start(pager_task *task, int fd);
void agent_stop(pager_task *task);
void agent_wake_standby(pager_task *task);

/* In a forked child, which has the agent's descriptors and not its threads. */
void agent_forget(pager_task *task);

/* orders.c: on the agent. An order is done only after finish_orders. A survey sets *shared. */
int obey(pager_task *task, const Pager__Order *order, struct pageset *shared);
void finish_orders(pager_task *task);
void orphan_begin(pager_task *task);
void orphan_take_fault(pager_task *task, const char **reason);
_Noreturn void die_because(const char *reason);

/* process.c: the tasks that are seen to when the process exits or forks. */
void process_enlist(pager_task *task);
void process_delist(pager_task *task);

/* calls.c: all under the task's lock. A reply lasts until the next call. */
int connect_daemon(const pager_task *task, struct channel *channel, const char *socket);
int call_kernel(pager_task *task, Pager__Message *request, const int *fds,
		Pager__Message__BodyCase expected, Pager__Message **reply,
		struct descriptors *descriptors);
int call_pager(pager_task *task, struct channel *channel, Pager__Message *request,
	       Pager__Message__BodyCase expected, Pager__Message **reply);
int call_vm(pager_object *object, Pager__VmRequest__Kind kind, uint64_t page, uint64_t count,
	    int advice);
void tell_vm(pager_object *object, Pager__VmRequest__Kind kind);
int call_for_handle(pager_task *task, struct channel *channel, Pager__Message *request,
		    struct capability *capability, size_t *size);

/* object.c: gives the object a bitmap, and the kernel its mapping. */
int object_attach(pager_object *object, uint32_t copy_of, const struct capability *legacy);

/* Makes a call on an open object, under its task's lock. */
int object_locked(pager_object *object, int (*call)(pager_object *, const void *),
		  const void *argument);

/* fork.c */
/* Makes the target a copy of the object. */
int snapshot(pager_object *object, const struct capability *target);
/* In a child: lets go of all that ties the task to its parent. */
void task_forget_parent(pager_task *task);

/* shared.c: objects that are one memory for many tasks. */
static inline char *shared_name(const pager_object *object)
{
	return object->task->shared_names[object_mapping(object) - 1];
}

int shared_check(const pager_task *task, const char *name);
/* Maps the memfd that the kernel has sent over the object's place. */
int shared_join(pager_object *object, int memfd);
/* Attaches by the handle that the object has, or if it has none that is still good, by its name. */
int shared_attach(pager_object *object);
/* Around a fork, under the task's lock. */
void shared_bequeath(pager_task *task, bool is_inherited);
void shared_inherit(pager_task *task);

#endif
