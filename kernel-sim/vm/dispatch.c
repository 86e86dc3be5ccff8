/* SPDX-License-Identifier: MIT */
/* The connection to the pager: its coming and going, and its messages. */
#include "kernel-sim/vm/backing/backing.h"
#include "kernel-sim/vm/jobs/jobs.h"
#include "kernel-sim/vm/pagein/pagein.h"
#include "kernel-sim/vm/pageout/pageout.h"
#include "kernel-sim/vm/pager/pager.h"
#include "kernel-sim/vm/reclaim/reclaim.h"

void vm_pager_connected(struct vm *vm, const Pager__Welcome *welcome)
{
	vm->connected = true;
	vm->has_windows = welcome->windows;
	vm->has_bitmaps = welcome->bitmaps;
	list_for_each(object, &vm->objects, struct object, link)
		pager_announce(object);
}

void vm_pager_lost(struct vm *vm)
{
	vm->connected = false;
	windows_forget(vm);
	jobs_lose_pager(vm);
	reads_forget(vm);
	writes_fail_all(vm);
}

static int error_of(uint32_t error)
{
	return error < 256 ? -(int)error : -EIO;
}

static void take_status(struct vm *vm, const Pager__Message *message)
{
	int error = error_of(message->status->error);

	if (error && read_answered(vm, message))
		return;
	if (!write_answered(vm, message->id, error, message->status->reason))
		job_answered(vm, message->id, error, message->status->reason);
}

static void take_attributes(struct object *object, uint64_t id, const Pager__Attributes *attributes)
{
	if ((unsigned)attributes->copy_strategy > PAGER__COPY_STRATEGY__COPY_CALL ||
	    (unsigned)attributes->discard > PAGER__DISCARD_MODE__DISCARD_KERNEL) {
		pager_refuse(object->vm, id, -EINVAL, "unknown copy strategy or discard mode");
		return;
	}
	object_set_attributes(object, attributes);
	if (id)
		pager_send_status(object->vm, id, 0, "");
}

static void send_attributes(const struct object *object, uint64_t id)
{
	Pager__Attributes attributes = object->attributes;

	attributes.control = object->control;
	pager_send(object->vm, &MESSAGE(id, ATTRIBUTES, attributes, &attributes), NULL);
}

/* NULL: the message has been refused. An object that is ending can still be destroyed. */
static struct object *object_for(struct vm *vm, const Pager__Message *message, uint64_t control)
{
	struct object *object = radix_get(&vm->by_control, control);

	if (object && (!object->terminating || message->body_case == PAGER__MESSAGE__BODY_DESTROY))
		return object;
	if (message->id)
		pager_send_status(vm, message->id, -ESTALE, "no such control");
	return NULL;
}

static void take_locations(struct vm *vm, const Pager__Message *message)
{
	const Pager__DataLocated *located = message->data_located;

	if (located->file >= VM_STORE_FILES)
		return;
	vm->has_file[located->file] |= message->descriptors && vm->ops->read_store;

	struct object *object = object_for(vm, message, located->control);

	if (object && vm->has_file[located->file])
		locations_learn(object, located);
}

void vm_pager_message(struct vm *vm, const Pager__Message *message)
{
	struct object *object;

	vm_read_clock(vm);
	switch (message->body_case) {
	case PAGER__MESSAGE__BODY_STATUS:
		take_status(vm, message);
		break;
	case PAGER__MESSAGE__BODY_DATA_PROVIDED:
		if (message->id)
			read_answered(vm, message);
		else if ((object = object_for(vm, message, message->data_provided->control)))
			read_offered(object, message->data_provided);
		break;
	case PAGER__MESSAGE__BODY_DATA_UNAVAILABLE:
	case PAGER__MESSAGE__BODY_DATA_ERROR:
		read_answered(vm, message);
		break;
	case PAGER__MESSAGE__BODY_DATA_LOCATED:
		take_locations(vm, message);
		break;
	case PAGER__MESSAGE__BODY_SET_ATTRIBUTES:
		if ((object = object_for(vm, message, message->set_attributes->control)))
			take_attributes(object, message->id, message->set_attributes);
		break;
	case PAGER__MESSAGE__BODY_GET_ATTRIBUTES:
		if ((object = object_for(vm, message, message->get_attributes->control)))
			send_attributes(object, message->id);
		break;
	case PAGER__MESSAGE__BODY_LOCK_REQUEST:
		if ((object = object_for(vm, message, message->lock_request->control)))
			job_lock(object, message->id, message->lock_request);
		break;
	case PAGER__MESSAGE__BODY_DESTROY:
		if ((object = object_for(vm, message, message->destroy->control)))
			object_lose(object,
				    message->destroy->error ? error_of(message->destroy->error)
							    : -EIO,
				    message->destroy->reason);
		break;
	case PAGER__MESSAGE__BODY_VICTIMS:
		if ((object = object_for(vm, message, message->victims->control)))
			reclaim_nominate(object, message->victims);
		break;
	default:
		if (message->id)
			pager_send_status(vm, message->id, -EOPNOTSUPP,
					  "a kernel does not take that message");
	}
}
