/* SPDX-License-Identifier: MIT */
#include "preload/fork.h"

#include "preload/heap.h"
#include "preload/keep.h"
#include "preload/mapping.h"
#include "preload/quarantine.h"
#include "preload/traps/traps.h"

#include <pthread.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <ucontext.h>
#include <unistd.h>

#define SPARE_STACK_BYTES ((size_t)1 << 20)

/* libc's lock over its list of streams, and its way to pthread_atfork. */
void _IO_list_lock(void);
void _IO_list_unlock(void);
void _IO_list_resetlock(void);
int __register_atfork(void (*prepare)(void), void (*parent)(void), void (*child)(void), void *dso);

static THREAD_LOCAL struct {
	bool failed;	 /* there is no copy for the child */
	bool holds_heap; /* jemalloc's locks */
	pid_t result;
	struct rlimit descriptors;
} forking;

/* The functions down to adopt_arena need the lock. */

/* Neighbours that differ only in protection take one call between them. */
static struct region run_from(struct region piece)
{
	for_each_piece(next, piece.end, space.end) {
		if (!is_paged(next))
			break;
		piece.end = next.end;
	}
	return piece;
}

#define for_each_paged_run(run)                     \
	for_each_piece(run, space.start, space.end) \
		if (is_paged(run) && (run = run_from(run), true))

/* A child that is made without these handlers must have no arena, rather than one with holes. */
static int set_inheritance(int advice)
{
	for_each_paged_run(run)
		if (madvise((void *)run.start, bytes_of(run), advice))
			return -errno;
	return 0;
}

static void keep_arena(void)
{
	if (!space.arena || forking.failed)
		return;
	set_inheritance(MADV_DONTFORK);
	client_fork_parent(space.arena);
	setrlimit(RLIMIT_NOFILE, &forking.descriptors);
}

/* The child needs connections of its own, however few descriptors the program allows itself. */
static int prepare_copy(void)
{
	struct rlimit *limit = &forking.descriptors;
	int error = space_survey(space.start, space.end);

	quarantine_empty(space.start, space.end);
	getrlimit(RLIMIT_NOFILE, limit);
	setrlimit(RLIMIT_NOFILE, &(struct rlimit){ limit->rlim_max, limit->rlim_max });
	keep_libc_records();
	if (error || (error = client_fork_prepare(space.arena)))
		setrlimit(RLIMIT_NOFILE, limit);
	return error;
}

static void copy_arena(void)
{
	int error = 0;

	forking.failed = false;
	if (space.arena && !(error = prepare_copy()) && (error = set_inheritance(MADV_DOFORK)))
		keep_arena();
	forking.failed = error;
	if (error)
		say("cannot copy its memory for a child: %s", pager_strerror(error));
}

/* Node withholds its whole heap. A hole costs one event, where a discard costs one for each frame.
 */
static int leave_out(struct region piece)
{
	if (is_in_arena(piece) && munmap((void *)piece.start, bytes_of(piece)))
		return -errno;
	mapping_note_native(piece.start, piece.end, KIND_NATIVE);
	return 0;
}

/* The child's copy starts out with no marks, wirings or advice. */
static int restore(struct region piece)
{
	void *start = (void *)piece.start;
	int error = 0;

	if (piece.state & DONT_FORK)
		return leave_out(piece);
	if (!is_in_arena(piece))
		return 0;
	space_set(piece.start, piece.end, piece.state & ~(unsigned)(WIRED | ADVISED));
	if (kind_of(piece) == KIND_MANAGED && (piece.state & KEPT))
		error = client_keep(space.arena, start, bytes_of(piece));
	if (!error && kind_of(piece) == KIND_MANAGED && (piece.state & WIPE_ON_FORK))
		return pager_discard(space.arena, start, bytes_of(piece));
	return error;
}

static _Noreturn void give_up(const char *reason)
{
	say("a forked child cannot have its memory: %s", reason);
	_exit(EXIT_NO_MEMORY);
}

/* Until this returns, a touch of the arena waits for ever, and the environment may lie there. */
static int attach_child(void)
{
	char **environment = environ;

	environ = NULL;

	int error = client_fork_child(space.arena);

	for_each_paged_run(run)
		error = error ? error
			      : client_fork_adopt(space.arena, (void *)run.start, bytes_of(run));
	if (!error)
		error = client_fork_resume(space.arena);
	environ = environment;
	return error;
}

static void adopt_arena(void)
{
	space.pid = getpid();
	traps_resume_in_child();
	if (forking.failed)
		_exit(EXIT_NO_MEMORY);
	if (!space.arena)
		return;

	int error = attach_child();

	if (error)
		give_up(pager_strerror(error));
	setrlimit(RLIMIT_NOFILE, &forking.descriptors);

	const char *obstacle =
		client_handles_kernel_faults(space.task) ? NULL : traps_guard_buffers(true);

	if (obstacle)
		give_up(obstacle);
	for_each_piece(piece, 0, UINTPTR_MAX)
		if ((error = space_reserve()) || (error = restore(piece)))
			give_up(pager_strerror(error));
}

/* jemalloc takes the space's lock under its own, and starts under the space's. */
static void lock_heap_and_space(void)
{
	for (;; space_unlock()) {
		forking.holds_heap = heap.ready;
		if (forking.holds_heap)
			heap.prepare();
		space_lock();
		if (forking.holds_heap == heap.ready)
			return;
	}
}

/* The list of streams is native, and must not come to name a buffer that the copy lacks. */
static void before_fork(void)
{
	_IO_list_lock();
	lock_heap_and_space();
	copy_arena();
}

static void in_parent(void)
{
	int error = errno;

	keep_arena();
	if (forking.holds_heap)
		heap.parent();
	_IO_list_unlock();
	space_unlock();
	errno = error;
}

/* A native heap serves the loader as the agent starts. A managed one needs the agent. */
static void in_child(void)
{
	if (forking.holds_heap && !heap.managed)
		heap.child();
	adopt_arena();
	if (forking.holds_heap && heap.managed)
		heap.child();
	_IO_list_resetlock();
	space_unlock();
}

/* The first to be registered, ours prepare last and run first in the child. */
void fork_setup(void)
{
	static atomic_flag done = ATOMIC_FLAG_INIT;

	if (!atomic_flag_test_and_set(&done))
		next()->__register_atfork(before_fork, in_parent, in_child, NULL);
}

int __register_atfork(void (*prepare)(void), void (*parent)(void), void (*child)(void), void *dso)
{
	fork_setup();
	return next()->__register_atfork(prepare, parent, child, dso);
}

/* A handler cannot call the fork off, so a child without a copy has exited at once. */
static pid_t conclude(pid_t child)
{
	if (child <= 0 || !forking.failed)
		return child;
	TEMP_FAILURE_RETRY(waitpid(child, NULL, 0));
	errno = ENOMEM;
	return -1;
}

static void fork_with_handlers(void)
{
	forking.result = conclude(next()->fork());
}

static void fork_without_handlers(void)
{
	space_lock();
	copy_arena();

	pid_t child = forking.failed ? -1 : next()->_Fork();
	int error = forking.failed ? ENOMEM : errno;

	if (child)
		keep_arena();
	else
		adopt_arena();
	space_unlock();
	errno = error;
	forking.result = child;
}

/* A coroutine's stack may be in the arena, which the child lacks at first. */
static void call_on_spare_stack(void (*call)(void))
{
	ucontext_t caller, callee;
	void *stack = mmap(NULL, SPARE_STACK_BYTES, PROT_DATA, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (stack == MAP_FAILED)
		return;
	getcontext(&callee);
	callee.uc_stack = (stack_t){ .ss_sp = stack, .ss_size = SPARE_STACK_BYTES };
	callee.uc_link = &caller;
	makecontext(&callee, call, 0);
	swapcontext(&caller, &callee);
	munmap(stack, SPARE_STACK_BYTES);
}

static unsigned state_at(const void *address)
{
	space_lock();

	struct region place = regions_piece(&space.regions, (uintptr_t)address, UINTPTR_MAX);

	space_unlock();
	return place.state & (KIND_BITS | KEPT);
}

static pid_t fork_by(void (*way)(void))
{
	fork_setup();
	forking.result = -1;
	if (!space.arena || (state_at(__builtin_frame_address(0)) & KIND_BITS) != KIND_MANAGED) {
		way();
	} else if (state_at(&forking) != KIND_MANAGED) {
		call_on_spare_stack(way);
	} else {
		say("cannot fork from a thread whose stack is managed: map the stack with MAP_STACK");
		errno = ENOMEM;
	}
	return forking.result;
}

pid_t fork(void)
{
	return fork_by(fork_with_handlers);
}

pid_t _Fork(void)
{
	return fork_by(fork_without_handlers);
}
