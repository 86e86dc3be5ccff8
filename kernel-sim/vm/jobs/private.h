/* SPDX-License-Identifier: MIT */
/*
 * An object runs one job of its task's and one of its pager's at a time. A job is a list of
 * phases, each called on every run until it says that it is done.
 */
#ifndef KERNEL_SIM_VM_JOBS_PRIVATE_H
#define KERNEL_SIM_VM_JOBS_PRIVATE_H

#include "kernel-sim/vm/backing/backing.h"
#include "kernel-sim/vm/jobs/jobs.h"
#include "kernel-sim/vm/pagein/pagein.h"
#include "kernel-sim/vm/pageout/pageout.h"
#include "kernel-sim/vm/pager/pager.h"

struct job;

/* Returns whether the phase is over. It fails the job through job_fail. */
typedef bool job_phase(struct job *job);

#define PHASES(...) ((job_phase *const[]){ __VA_ARGS__, NULL })

struct job_kind {
	job_phase *const *phases; /* these stop at an error or at the deadline; may be NULL */
	job_phase *finally;	  /* whatever came of them, and with no deadline; may be NULL */
	void (*answer)(struct job *job); /* it may free the object */
	bool outlives_object;		 /* it goes on when the object is lost */
};

struct job {
	struct list link;
	const struct job_kind *kind;
	struct object *object;
	struct task *task; /* to answer; NULL if it is the pager, or gone */
	enum job_origin origin;
	uint64_t id;
	struct extent extent;
	unsigned phase;
	uint64_t cursor; /* starts each phase at the extent's first page */
	uint64_t furthest, progress_at;
	bool is_ending;
	int error;
	char reason[REASON_MAX];
	uint64_t call; /* the request to the pager that is awaited */
	bool call_answered;
	uint64_t changes;  /* how many of its task's came before it */
	bool is_unlimited; /* it wires beyond the budget */
	bool bars_pool;
	bool skips_blanks;
	bool returns_precious;
	bool endures; /* it tries failed writes again until the deadline */
	union {
		Pager__LockRequest lock;
		struct {
			struct capability capability;
			uint64_t serial;
		} target;
	};
};

struct job *job_add(struct object *object, const struct job_kind *kind, enum job_origin origin,
		    struct task *task, uint64_t id);
void jobs_cancel(struct object *object, enum job_origin origin);
/* Returns true, for a phase to return. */
bool job_fail(struct job *job, int error, const char *reason);
void job_reply(struct job *job);
/* Visits the frames from the cursor on, until one must be waited for. */
bool job_walk(struct job *job, bool (*visit)(struct job *job, struct frame *frame));
/* Sends the message once for each connection, and is true when it has been answered. */
bool job_call(struct job *job, Pager__Message *message);
void job_forget_call(struct job *job);

/* Phases that several kinds have. */
job_phase job_await_agent, job_await_pushes, job_freeze, job_drain_pool, job_clean, job_sync_pager;
bool job_clean_frame(struct job *job, struct frame *frame);

/* The mapping that a request names. NULL: the request has been refused. */
struct object *request_begin(struct task *task, uint64_t id, uint32_t mapping);
/* Notes an object's frames for the forked child that will name the target. */
void legacy_leave(const struct object *object, const struct capability *target);
/* Gives them to the child's object, or with NULL to nobody. False: there are none. */
bool legacy_claim(struct vm *vm, const struct capability *target, struct object *heir);
struct legacy *legacy_find(const struct vm *vm, const struct capability *target);
void copy_start(struct object *source, struct object *copy, uint64_t id);
/* Answers the request once the pager is ready, or at once with the error. */
void map_finish(struct object *object, uint64_t id, int error, const char *reason);
void unmap_start(struct object *object, uint64_t id, bool abandon);
void terminate_start(struct object *object, struct task *task, uint64_t id);

struct object *object_create(struct vm *vm, const struct capability *capability);
void object_attach(struct object *object, struct task *task, const Pager__VmMap *request,
		   struct shared_memory bitmap);
/* Frees the frames and leaves the task. */
void object_detach(struct object *object);
/* Forgets the flushes and unlocks that were under way. */
void object_reprieve(struct object *object);

#endif
