/* SPDX-License-Identifier: MIT */
/* The life of a mapped memory object. */
#include "libclient/client.h"
#include "proto/shared.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define KNOWN_FLAGS (PAGER_RECYCLE | PAGER_READONLY | PAGER_FILE_CACHE | PAGER_SHARED)

static int take_mapping(pager_object *object, int bitmap, const struct descriptors *sent)
{
	void *memory;
	int error = shared_map(bitmap, bitmap_bytes(object->pages), true, &memory);

	if (error)
		return failure(error, "cannot map the attribute bitmap: %s", error_text(error));
	bitmap_attach(&object->bitmap, memory, object->pages);
	return object->flags & PAGER_SHARED
		       ? shared_join(object, sent->count > 1 ? sent->fds[1] : -1)
		       : 0;
}

/* The kernel makes the bitmap, as a limit on the size of the program's files would cover it. */
int object_attach(pager_object *object, uint32_t copy_of, const struct capability *legacy)
{
	Pager__Capability capability = capability_message(&object->capability);
	Pager__Capability inherits;
	Pager__VmMap map = PAGER__VM_MAP__INIT;
	struct descriptors sent = { 0 };

	map.object = &capability;
	map.address = (uintptr_t)object->base;
	map.pages = object->pages;
	map.mapping = object_mapping(object);
	map.temporary = !object->named;
	map.recycle = (object->flags & PAGER_RECYCLE) != 0;
	map.file_cache = (object->flags & PAGER_FILE_CACHE) != 0;
	map.shared = (object->flags & PAGER_SHARED) != 0;
	map.copy_of = copy_of;
	if (legacy) {
		inherits = capability_message(legacy);
		map.inherits = &inherits;
	}

	int error = call_kernel(object->task, &MESSAGE(0, VM_MAP, vm_map, &map), NULL,
				PAGER__MESSAGE__BODY_VM_MAPPED, NULL, &sent);

	if (!error && (error = take_mapping(object, sent.count ? sent.fds[0] : -1, &sent)))
		call_vm(object, PAGER__VM_REQUEST__KIND__UNMAP, 0, 0, 0);
	descriptors_close(&sent);
	return error;
}

static uint8_t *reserve_addresses(const pager_object *object)
{
	uintptr_t place = object->task->place;
	size_t bytes = 2 * object_stride(object) - object->skipped;
	uint8_t *start = area_reserve_at(place + object->skipped, bytes);

	if (!object->skipped || !start)
		return start;
	if ((uintptr_t)start == place + object->skipped)
		return (uint8_t *)place;
	munmap(start, bytes);
	return NULL;
}

static int reserve_memory(pager_object *object)
{
	size_t bytes = object->pages * PAGE_BYTES, stride = object_stride(object);
	uint8_t *base = reserve_addresses(object);
	const struct pmap *pmap = &object->task->pmap;
	int error =
		base ? area_manage(pmap, base + object->skipped, bytes - object->skipped) : -ENOMEM;

	object->base = base;
	if (!error)
		error = area_manage_quietly(pmap, base + stride, bytes);
	if (!error && (object->flags & PAGER_READONLY) && mprotect(base, bytes, PROT_READ))
		error = -errno;
	if (error)
		return failure(
			error,
			"cannot reserve twice %zu bytes of address space: %s; check ulimit -v, "
			"vm.max_map_count and vm.overcommit_memory",
			bytes, error_text(error));
	return 0;
}

static void release_memory(pager_object *object)
{
	uint8_t *base = atomic_exchange(&object->base, NULL);

	(void)atomic_load(&object->task->agent.reports);
	if (base)
		munmap(base + object->skipped, 2 * object_stride(object) - object->skipped);
	shared_unmap(object->bitmap.header, bitmap_bytes(object->pages));
	object->bitmap.header = NULL;
}

static int destroy_in_pager(pager_object *object)
{
	Pager__Capability capability = capability_message(&object->capability);
	Pager__ObjectRef target = PAGER__OBJECT_REF__INIT;
	Pager__ObjectDestroy destroy = PAGER__OBJECT_DESTROY__INIT;

	target.object = &capability;
	destroy.target = &target;

	Pager__Message request = MESSAGE(0, OBJECT_DESTROY, object_destroy, &destroy);
	pager_task *task = object->task;
	int error = call_pager(task, &task->pager, &request, PAGER__MESSAGE__BODY_STATUS, NULL);

	if (error != -ENOENT || !task->repeated)
		return error;
	/* A first try whose answer was lost has ended our handle, and perhaps the object. */
	capability.key.len = 0;
	error = call_pager(task, &task->pager, &request, PAGER__MESSAGE__BODY_STATUS, NULL);
	return error == -ENOENT ? 0 : error;
}

static pager_object *free_entry(pager_task *task)
{
	for (uint32_t i = 0; i < task->objects_used; i++)
		if (!task->objects[i].base && !task->objects[i].is_parents)
			return &task->objects[i];
	return task->objects_used < TASK_OBJECTS_MAX ? &task->objects[task->objects_used++] : NULL;
}

/* A handle that was never mapped lasts as long as the connection that got it. */
static void give_handle_back(pager_object *object, bool created)
{
	if (created && object->named && !(object->flags & PAGER_SHARED))
		destroy_in_pager(object);
	channel_close(&object->task->pager);
}

static int attach(pager_object *object, const char *name, uint32_t copy_of)
{
	pager_object *source = copy_of ? &object->task->objects[copy_of - 1] : NULL;

	if (object->flags & PAGER_SHARED) {
		object->task->has_had_shared = true;
		memcpy(shared_name(object), name, strlen(name) + 1);
		return shared_attach(object);
	}
	if (!source || !(source->flags & PAGER_SHARED))
		return object_attach(object, copy_of, NULL);

	/* Its frames are not this task's, so the copy cannot wait for them to be pushed. */
	int error = snapshot(source, &object->capability);

	return error ? error : object_attach(object, 0, NULL);
}

static int obtain_locked(pager_task *task, Pager__Message *request, const char *name,
			 unsigned flags, uint32_t copy_of, pager_object **result)
{
	pager_object *object = free_entry(task);

	if (!object)
		return failure(-EMFILE, "a task may have %u objects at most: close some",
			       TASK_OBJECTS_MAX);

	int error =
		call_for_handle(task, &task->pager, request, &object->capability, &object->size);

	if (error)
		return error;
	object->task = task;
	object->pages = div_round_up(object->size, PAGE_BYTES);
	object->skipped = task->skipped;
	object->flags = flags;
	object->named = name;
	task->has_had_named |= object->named;
	error = reserve_memory(object);
	if (!error)
		error = attach(object, name, copy_of);
	if (error) {
		release_memory(object);
		give_handle_back(object, request->body_case == PAGER__MESSAGE__BODY_OBJECT_CREATE);
	} else {
		*result = object;
	}
	return error;
}

static int check_arguments(const char *name, unsigned flags, pager_object **result)
{
	if (!result)
		return failure(-EINVAL, "there is nowhere to put the object");
	*result = NULL;
	if (flags & ~KNOWN_FLAGS)
		return failure(-EINVAL, "unknown flags %#x: see pagerclient.h",
			       flags & ~KNOWN_FLAGS);
	if (name && !*name)
		return failure(-EINVAL, "the name is empty: pass NULL for a temporary object");
	if (name && strlen(name) > OBJECT_NAME_MAX)
		return failure(-ENAMETOOLONG, "a name may be %d bytes at most", OBJECT_NAME_MAX);
	return 0;
}

static int obtain(pager_task *task, Pager__Message *request, const char *name, unsigned flags,
		  uint32_t copy_of, pager_object **result)
{
	int cancel_state, error = check_arguments(name, flags, result);

	if (!error)
		error = task_enter(task, &cancel_state);
	if (error)
		return error;
	if (flags & PAGER_SHARED)
		error = shared_check(task, name);
	if (!error)
		error = obtain_locked(task, request, name, flags, copy_of, result);
	task_leave(task, cancel_state);
	return error;
}

static int create(pager_task *task, const char *name, size_t bytes, unsigned flags,
		  uint32_t copy_of, pager_object **object)
{
	Pager__ObjectCreate request = PAGER__OBJECT_CREATE__INIT;

	if (!bytes || bytes > OBJECT_BYTES_MAX)
		return failure(-EINVAL, "an object's size must be from 1 byte to 16 TiB, not %zu",
			       bytes);
	if (flags & PAGER_READONLY)
		return failure(-EINVAL, "PAGER_READONLY is for pager_object_open");
	if (name)
		request.name = (char *)name;
	request.size = bytes;
	request.shared = (flags & PAGER_SHARED) != 0;
	return obtain(task, &MESSAGE(0, OBJECT_CREATE, object_create, &request), name, flags,
		      copy_of, object);
}

int pager_object_create(pager_task *task, const char *name, size_t bytes, unsigned flags,
			pager_object **object)
{
	return create(task, name, bytes, flags, 0, object);
}

int client_create_at(pager_task *task, uintptr_t place, size_t skipped, size_t bytes,
		     pager_object **object)
{
	task->place = place;
	task->skipped = skipped;
	return create(task, NULL, bytes, 0, 0, object);
}

int pager_object_copy(pager_object *object, pager_object **copy)
{
	if (!object)
		return failure(-EINVAL, "the object is NULL");
	return create(object->task, NULL, object->size,
		      object->flags & ~(PAGER_READONLY | PAGER_SHARED), object_mapping(object),
		      copy);
}

int pager_object_open(pager_task *task, const char *name, unsigned flags, pager_object **object)
{
	Pager__ObjectOpen request = PAGER__OBJECT_OPEN__INIT;

	if (!name)
		return failure(-EINVAL, "only a named object can be opened");
	request.name = (char *)name;
	request.read_only = (flags & PAGER_READONLY) != 0;
	request.shared = (flags & PAGER_SHARED) != 0;
	return obtain(task, &MESSAGE(0, OBJECT_OPEN, object_open, &request), name, flags, 0,
		      object);
}

void *pager_object_base(const pager_object *object)
{
	return object ? object->base : NULL;
}

size_t pager_object_size(const pager_object *object)
{
	return object ? object->size : 0;
}

static int end_locked(pager_object *object, bool destroy)
{
	int refusal = 0;

	if (destroy && (object->flags & PAGER_SHARED))
		refusal = call_vm(object, PAGER__VM_REQUEST__KIND__CORNER, 0, 0, 0);
	if (destroy && object->named && !refusal)
		refusal = destroy_in_pager(object);

	int error = call_vm(object,
			    destroy && !refusal ? PAGER__VM_REQUEST__KIND__ABANDON
						: PAGER__VM_REQUEST__KIND__UNMAP,
			    0, 0, 0);

	release_memory(object);
	return refusal ? refusal : error;
}

static int close_locked(pager_object *object, const void *unused)
{
	(void)unused;
	return end_locked(object, false);
}

static int destroy_locked(pager_object *object, const void *unused)
{
	(void)unused;
	return end_locked(object, true);
}

static int sync_locked(pager_object *object, const void *unused)
{
	(void)unused;
	return object->named ? call_vm(object, PAGER__VM_REQUEST__KIND__SYNC, 0, 0, 0) : 0;
}

static int flush_locked(pager_object *object, const void *unused)
{
	Pager__Capability capability = capability_message(&object->capability);
	Pager__FlushDiscardable flush = PAGER__FLUSH_DISCARDABLE__INIT;

	(void)unused;
	flush.object = &capability;
	return call_pager(object->task, &object->task->pager,
			  &MESSAGE(0, FLUSH_DISCARDABLE, flush_discardable, &flush),
			  PAGER__MESSAGE__BODY_STATUS, NULL);
}

static int set_policy_locked(pager_object *object, const void *policy)
{
	Pager__Capability capability = capability_message(&object->capability);
	Pager__ObjectRef target = PAGER__OBJECT_REF__INIT;
	Pager__SetPolicy set = PAGER__SET_POLICY__INIT;

	if (!policy)
		return failure(-EINVAL, "the policy's name is NULL");
	target.object = &capability;
	set.target = &target;
	set.policy = (char *)policy;
	return call_pager(object->task, &object->task->pager,
			  &MESSAGE(0, SET_POLICY, set_policy, &set), PAGER__MESSAGE__BODY_STATUS,
			  NULL);
}

int object_locked(pager_object *object, int (*call)(pager_object *, const void *),
		  const void *argument)
{
	if (!object)
		return failure(-EINVAL, "the object is NULL");

	pager_task *task = object->task;
	int cancel_state, error = task_enter(task, &cancel_state);

	if (error)
		return error;
	if (object->is_parents)
		error = failure(-ECHILD, NOT_INHERITED);
	else
		error = object->base ? call(object, argument)
				     : failure(-EBADF, "the object is closed");
	task_leave(task, cancel_state);
	return error;
}

int pager_object_close(pager_object *object)
{
	return object_locked(object, close_locked, NULL);
}

int pager_object_destroy(pager_object *object)
{
	return object_locked(object, destroy_locked, NULL);
}

int pager_object_sync(pager_object *object)
{
	return object_locked(object, sync_locked, NULL);
}

int pager_flush_discardable(pager_object *object)
{
	return object_locked(object, flush_locked, NULL);
}

int pager_object_set_policy(pager_object *object, const char *policy)
{
	return object_locked(object, set_policy_locked, policy);
}
