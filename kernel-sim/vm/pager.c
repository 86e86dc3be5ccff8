/* SPDX-License-Identifier: MIT */
/* The connection to the pager: its coming and going, and its messages. */
#include "kernel-sim/vm/jobs.h"

void pager_send(struct vm *vm, const Pager__Message *message, const int *fds)
{
	discards_send(vm);
	if (vm->connected)
		vm->ops->to_pager(vm->host, message, fds);
}

void pager_send_status(struct vm *vm, uint64_t id, int error, const char *reason)
{
	Pager__Status status = PAGER__STATUS__INIT;

	status.error = (uint32_t)error;
	status.reason = (char *)reason;
	pager_send(vm, &MESSAGE(id, STATUS, status, &status), NULL);
}

/* Closing the connection would end every temporary object, so without an id it is only logged. */
void pager_refuse(struct vm *vm, uint64_t id, int error, const char *reason)
{
	if (id)
		pager_send_status(vm, id, error, reason);
	else
		vm_log(vm, "a message from the pager was ignored: %s", reason);
}

const char *pager_trouble(const struct vm *vm)
{
	if (!vm->connected)
		return "pagerd has been away for longer than the deadline: start it again sooner, or raise --deadline";
	return vm->store_error ? vm->store_reason
			       : "the pager has not answered within the deadline";
}

void vm_pager_connected(struct vm *vm, const Pager__Welcome *welcome)
{
	vm->connected = true;
	vm->has_windows = welcome->windows;
	vm->has_bitmaps = welcome->bitmaps;
	list_for_each(object, &vm->objects, struct object, link)
		object_announce(object);
}

void vm_pager_lost(struct vm *vm)
{
	vm->connected = false;
	list_for_each(window, &vm->windows, struct window, link)
		window->announced = false;
	list_for_each(object, &vm->objects, struct object, link)
		object_lose_control(object);
	jobs_forget_calls(vm);
	reads_forget(vm);
	writes_fail_all(vm);
}

static int error_of(uint32_t error)
{
	return error < 256 ? (int)error : EIO;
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
		pager_refuse(object->vm, id, EINVAL, "unknown copy strategy or discard mode");
		return;
	}
	object_set_attributes(object, attributes);
	if (id)
		pager_send_status(object->vm, id, 0, "");
}

static uint64_t control_of(const Pager__Message *message)
{
	switch (message->body_case) {
	case PAGER__MESSAGE__BODY_SET_ATTRIBUTES:
		return message->set_attributes->control;
	case PAGER__MESSAGE__BODY_GET_ATTRIBUTES:
		return message->get_attributes->control;
	case PAGER__MESSAGE__BODY_DATA_PROVIDED:
		return message->data_provided->control;
	case PAGER__MESSAGE__BODY_LOCK_REQUEST:
		return message->lock_request->control;
	case PAGER__MESSAGE__BODY_DESTROY:
		return message->destroy->control;
	case PAGER__MESSAGE__BODY_DATA_LOCATED:
		return message->data_located->control;
	default:
		return message->victims->control;
	}
}

static void take_object_message(struct vm *vm, const Pager__Message *message)
{
	struct object *object = radix_get(&vm->by_control, control_of(message));
	bool is_destroy = message->body_case == PAGER__MESSAGE__BODY_DESTROY;

	if (!object || (object->terminating && !is_destroy)) {
		if (message->id)
			pager_send_status(vm, message->id, ESTALE, "no such control");
		return;
	}
	switch (message->body_case) {
	case PAGER__MESSAGE__BODY_SET_ATTRIBUTES:
		take_attributes(object, message->id, message->set_attributes);
		break;
	case PAGER__MESSAGE__BODY_GET_ATTRIBUTES:
		object->attributes.control = object->control;
		pager_send(vm, &MESSAGE(message->id, ATTRIBUTES, attributes, &object->attributes),
			   NULL);
		break;
	case PAGER__MESSAGE__BODY_DATA_PROVIDED:
		read_offered(object, message->data_provided);
		break;
	case PAGER__MESSAGE__BODY_LOCK_REQUEST:
		lock_start(object, message->id, message->lock_request);
		break;
	case PAGER__MESSAGE__BODY_DESTROY:
		object_give_up(object,
			       message->destroy->error ? error_of(message->destroy->error) : EIO,
			       message->destroy->reason);
		break;
	case PAGER__MESSAGE__BODY_DATA_LOCATED:
		if (vm->located.has_file)
			locations_learn(object, message->data_located);
		break;
	default:
		counsel_receive(object, message->victims);
	}
}

void vm_pager_message(struct vm *vm, const Pager__Message *message)
{
	vm->now = vm->ops->now(vm->host);
	switch (message->body_case) {
	case PAGER__MESSAGE__BODY_STATUS:
		take_status(vm, message);
		break;
	case PAGER__MESSAGE__BODY_DATA_PROVIDED:
		if (message->id)
			read_answered(vm, message);
		else
			take_object_message(vm, message);
		break;
	case PAGER__MESSAGE__BODY_DATA_UNAVAILABLE:
	case PAGER__MESSAGE__BODY_DATA_ERROR:
		read_answered(vm, message);
		break;
	case PAGER__MESSAGE__BODY_DATA_LOCATED:
		vm->located.has_file |= message->descriptors && vm->ops->read_store;
		take_object_message(vm, message);
		break;
	case PAGER__MESSAGE__BODY_SET_ATTRIBUTES:
	case PAGER__MESSAGE__BODY_GET_ATTRIBUTES:
	case PAGER__MESSAGE__BODY_LOCK_REQUEST:
	case PAGER__MESSAGE__BODY_DESTROY:
	case PAGER__MESSAGE__BODY_VICTIMS:
		take_object_message(vm, message);
		break;
	default:
		if (message->id)
			pager_send_status(vm, message->id, EOPNOTSUPP,
					  "a kernel does not take that message");
	}
}
