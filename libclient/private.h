/* SPDX-License-Identifier: MIT */
/*
 * What the preload shim needs beyond pagerclient.h. It links the library's
 * objects in; none of this is exported.
 *
 * Nothing in the library calls malloc, except through pthread_create, in
 * connecting and in client_fork_resume. It does call mmap, munmap, madvise and
 * close by those names, from the caller's thread and from the agent.
 *
 * mprotect may be applied to any part of an object at any time.
 */
#ifndef LIBCLIENT_PRIVATE_H
#define LIBCLIENT_PRIVATE_H

#include "libclient/pagerclient.h"

#include <stdbool.h>
#include <stdint.h>

#define CLIENT_CALL_WORDS 6

/*
 * As pager_connect, for a program that treats an object as any anonymous memory: the
 * task learns from Linux of every madvise, munmap and mremap, however it was called.
 */
int client_connect_following(const char *dir, pager_task **task);

/*
 * A temporary object, at that 2 MiB-aligned address if there is room. If it skips some chunks at
 * its start, it is there or nowhere, and those stay as they are until they are reclaimed.
 */
int client_create_at(pager_task *task, uintptr_t place, size_t skipped, size_t bytes,
		     pager_object **object);
/* Whether a chunk of the process's own anonymous memory is known to have no page. */
bool client_is_untouched(pager_task *task, const void *chunk);
/* Whether a store to a page outside any object would succeed. */
bool client_can_store(void *page);
/* Returns once the task has caught up with every such call that has returned. */
void client_await_changes(pager_object *object);

/*
 * Returns once the agent has finished the order that it is at, which may yet take the pages of
 * a mapping that has just replaced part of the object (rule A7). Later orders pass that over.
 */
void client_await_order(pager_task *task);

/* After an mprotect, which may have cut a call of the agent's in two (rule A8). */
void client_note_cut(pager_task *task, uintptr_t start, uintptr_t end);

/* How much from start on is one of Linux's mappings, and still the object's. */
size_t client_own_bytes(pager_object *object, const void *start, size_t bytes);

/* As pager_wire, but what the budget cannot hold stays in memory beyond it. */
int client_keep(pager_object *object, void *start, size_t bytes);

/* The same for every page that holds anything. */
int client_fetch(pager_object *object);
/*
 * The whole pages inside the range are garbage until they are next touched: they are neither
 * written nor read, and are the first to go when memory is wanted, the latest freed before the
 * others. A page that went reads as zeros. -EAGAIN: memory is ample, so nothing was done.
 */
int client_free_lazily(pager_object *object, void *start, size_t bytes);
/* Has the agent's threads make a system call: its number, then arguments outside any object. */
void client_repeat_on_agent(pager_task *task, const long call[CLIENT_CALL_WORDS]);

/* libc's count of threads, which leaves out the agents'. NULL: this libc does not show it. */
extern _Atomic unsigned *_Atomic client_libc_threads;
/* For a call that only a process of one thread may make. No object may be touched in between. */
void client_suspend_agent(pager_task *task);
void client_resume_agent(pager_task *task);
/* Whether system calls can touch paged-out memory. */
bool client_handles_kernel_faults(const pager_task *task);

/*
 * Rule A6. The ranges that one system call uses, or one ring: the agent takes no page of them.
 * Holding brings nothing in, so the holder goes on to touch them. These calls use no thread-local
 * storage, and only one thread at a time may make them on one list. A list is never freed.
 */
#define HOLDS_MAX 1040
struct holds {
	struct holds *next;
	_Atomic unsigned count;
	struct hold {
		_Atomic uintptr_t start, end;
	} ranges[HOLDS_MAX];
};

void client_enlist_holds(struct holds *holds);
/* Once the list is full, its last range grows. */
void client_hold(struct holds *holds, uintptr_t start, uintptr_t end);
/* Returns whether the agent has begun to take a page of the range, and so must be waited for. */
bool client_is_taking(uintptr_t start, uintptr_t end);

/* Changes whenever the kernel has had to evict needed pages. No system call. */
uint32_t client_pressure(const pager_object *object);

/* Brings back a range that something else was mapped over: readable, writable and all zeros. */
int client_reclaim_range(pager_object *object, void *start, size_t bytes);

/* The lowest of the task's descriptors that is at least fd, or -1. */
int client_next_descriptor(const pager_task *task, int fd);

/*
 * A forked child has no mapping of any object. These let it inherit one, whose pages Linux then
 * shares copy-on-write. After a prepare that succeeds, call client_fork_parent in the parent, even
 * if fork failed, and client_fork_child in the child. In between, the task's other calls wait, and
 * so do faults.
 *
 * The caller has the child inherit the object's ranges. The child adopts each of them and resumes,
 * and the same handles then serve.
 */
int client_fork_prepare(pager_object *object);
void client_fork_parent(pager_object *object);
int client_fork_child(pager_object *object);
int client_fork_adopt(pager_object *object, void *start, size_t bytes);
int client_fork_resume(pager_object *object);

#endif
