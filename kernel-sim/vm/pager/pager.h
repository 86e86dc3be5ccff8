/* SPDX-License-Identifier: MIT */
/* What the kernel sends to the pager, and the windows through which pages pass. */
#ifndef KERNEL_SIM_VM_PAGER_PAGER_H
#define KERNEL_SIM_VM_PAGER_PAGER_H

#include "kernel-sim/vm/base/base.h"

#define NO_SLOT UINT32_MAX

/* Without a connection, messages are dropped. */
void pager_send(struct vm *vm, const Pager__Message *message, const int *fds);
void pager_send_status(struct vm *vm, uint64_t id, int error, const char *reason);
/* Closing the connection would end every temporary object, so without an id it is only logged. */
void pager_refuse(struct vm *vm, uint64_t id, int error, const char *reason);
/* Sends Init, unless it has on this connection, and the bitmap. */
void pager_announce(struct object *object);
/* Gives up the object's control. */
void pager_forget(struct object *object);

/* Discards are batched, but go out before any later message. */
void pager_discard(struct object *object, uint64_t page, uint64_t count, bool paged_out);
void pager_flush(struct vm *vm);

/* For a pager that chooses victims. Events go in batches, or with a request for victims. */
void pager_note_event(struct object *object, uint64_t page, enum page_event event);
void pager_send_events(struct object *object, uint32_t victims_wanted);
void pager_drop_events(struct object *object);

/* A window outlives its task while the pager may still use it. */
struct window *window_new(struct task *task, struct shared_memory memory);
void window_orphan(struct window *window);
/* A new pager knows none of them. */
void windows_forget(struct vm *vm);
void windows_tidy(struct vm *vm);
/* Asks for another run, if a slot has come free since one was refused. */
void windows_retry_refused(struct vm *vm);
uint64_t windows_in_use(const struct vm *vm);

/* A slot is a page number in a window. Each page has a count of users. NO_SLOT: not now. */
unsigned slot_take(struct window *window, unsigned count, enum traffic traffic);
void slot_share(struct window *window, unsigned slot, unsigned count);
void slot_release(struct window *window, unsigned slot, unsigned count);
uint8_t *slot_data(const struct window *window, unsigned slot);
/* Fills *message and returns it, or NULL if the pager takes its data inline. */
Pager__Slot *slot_message(struct window *window, unsigned slot, Pager__Slot *message);

#endif
