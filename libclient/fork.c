/* SPDX-License-Identifier: MIT */
/* A forked child's own copy of an object. */
#include "libclient/client.h"

#include <errno.h>
#include <sys/mman.h>
#include <sys/random.h>

static void let_child_have_twin(const pager_object *object, int advice)
{
	madvise(object->base + object_stride(object), object->pages * PAGE_BYTES, advice);
}

static int call_for_snapshot(pager_object *object, const struct capability *target, bool for_fork,
			     bool frames_only)
{
	Pager__Capability capability = capability_message(target);
	Pager__VmSnapshot request = PAGER__VM_SNAPSHOT__INIT;

	request.mapping = object_mapping(object);
	request.target = &capability;
	request.for_fork = for_fork;
	request.frames_only = frames_only;
	return call_kernel(object->task, &MESSAGE(0, VM_SNAPSHOT, vm_snapshot, &request), NULL,
			   PAGER__MESSAGE__BODY_STATUS, NULL, NULL);
}

int snapshot(pager_object *object, const struct capability *target)
{
	return call_for_snapshot(object, target, false, false);
}

static int create_like(const pager_object *object, struct channel *channel,
		       struct capability *capability)
{
	Pager__ObjectCreate create = PAGER__OBJECT_CREATE__INIT;

	create.size = object->size;
	return call_for_handle(object->task, channel,
			       &MESSAGE(0, OBJECT_CREATE, object_create, &create), capability,
			       NULL);
}

/* Until a page has gone out, the parent need not wait for the pager. -ENODATA: one has. */
static int leave_frames(pager_object *object)
{
	struct capability *name = &object->task->fork.copy;

	*name = (struct capability){ .key_length = sizeof(name->key) };
	if (getrandom(name->key, sizeof(name->key), GRND_NONBLOCK) != sizeof(name->key))
		return -ENODATA;
	return call_for_snapshot(object, name, true, true);
}

/* The copy is made over a connection that the child inherits, so it outlives the parent. */
static int leave_frames_and_copy(pager_object *object)
{
	pager_task *task = object->task;
	int error = create_like(object, &task->fork.pager, &task->fork.copy);

	return error ? error : call_for_snapshot(object, &task->fork.copy, true, false);
}

static void end_preparations(pager_task *task)
{
	channel_close(&task->fork.pager);
	task_leave(task, task->fork.cancel_state);
}

int client_fork_prepare(pager_object *object)
{
	pager_task *task = object->task;
	int cancel_state, error = task_enter(task, &cancel_state);

	if (error)
		return error;
	task->fork.cancel_state = cancel_state;
	if (!task->fork.needs_copy)
		task->fork.needs_copy = (error = leave_frames(object)) == -ENODATA;
	if (task->fork.needs_copy)
		error = leave_frames_and_copy(object);
	if (error)
		end_preparations(task);
	else
		let_child_have_twin(object, MADV_DOFORK);
	return error;
}

void client_fork_parent(pager_object *object)
{
	let_child_have_twin(object, MADV_DONTFORK);
	tell_vm(object, PAGER__VM_REQUEST__KIND__THAW);
	end_preparations(object->task);
}

void task_forget_parent(pager_task *task)
{
	channel_close(&task->kernel);
	channel_close(&task->pager);
	agent_forget(task);
	pmap_forget(&task->pmap);
	task->window = NULL;
	task->gate = NULL;
	task->orphaned = false;
	task->lock = (pthread_mutex_t)PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
	pthread_setcancelstate(task->fork.cancel_state, NULL);
}

int client_fork_child(pager_object *object)
{
	pager_task *task = object->task;

	task_forget_parent(task);
	task->pager = task->fork.pager;
	channel_init(&task->fork.pager, -1);
	holds_forget();
	object->capability = task->fork.copy;

	int error = task_open_pmap(task);

	if (error)
		return error;
	error = area_manage_quietly(&task->pmap, object->base + object_stride(object),
				    object->pages * PAGE_BYTES);
	return error ? failure(error, "cannot map the child's copy: %s", error_text(error)) : 0;
}

static int drop_zero_pages(const struct pmap *pmap, uint8_t *start, const uint8_t *end)
{
	for (;;) {
		struct iovec run = inspect_find_zero_pages(pmap, start, (size_t)(end - start));
		int error = run.iov_len ? area_release(run.iov_base, run.iov_len) : 0;

		if (error || !run.iov_len)
			return error;
		start = (uint8_t *)run.iov_base + run.iov_len;
	}
}

/* A9. Zeros can be dropped without an event only while more may come, so it looks again. */
int client_fork_adopt(pager_object *object, void *start, size_t bytes)
{
	const struct pmap *pmap = &object->task->pmap;

	for (;;) {
		int error = area_register(pmap, start, bytes);

		if (error || !inspect_find_zero_pages(pmap, start, bytes).iov_len)
			return error;
		if ((error = uffd_unregister(pmap->uffd, (uintptr_t)start, bytes)) ||
		    (error = drop_zero_pages(pmap, start, (uint8_t *)start + bytes)))
			return error;
	}
}

int client_fork_resume(pager_object *object)
{
	pager_task *task = object->task;
	int error = task_start(task);

	if (!error && !task->fork.needs_copy)
		error = create_like(object, &task->pager, &object->capability);
	return error ? error : object_attach(object, 0, &task->fork.copy);
}
