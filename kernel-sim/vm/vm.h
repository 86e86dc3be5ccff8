/* SPDX-License-Identifier: MIT */
/*
 * The machine-independent VM. It makes no system call and has no clock: events
 * come in through the vm_ functions, and actions go out through the host and
 * through each task's pmap, neither of which may call back in. Events only
 * change state; vm_run then does whatever has become possible.
 */
#ifndef KERNEL_SIM_VM_VM_H
#define KERNEL_SIM_VM_VM_H

#include "kernel-sim/vm/base/tunables.h"
#include "policy/replacer.h"
#include "proto/bitmap.h"
#include "proto/gate.h"
#include "proto/protocol.h"
#include "proto/shared.h"

#define VM_WINDOW_CHUNKS 5u
#define VM_WINDOW_BYTES (VM_WINDOW_CHUNKS * CHUNK_BYTES)
#define VM_DIRECT_READ_PAGES_MAX 128u
#define VM_STORE_FILES 2u
#define VM_NEVER UINT64_MAX

struct compressor;
struct vm;
struct task;

enum cluster_mode {
	CLUSTER_NONE,
	CLUSTER_BSD,
	CLUSTER_MULTI,
	CLUSTER_AUTO,
};

struct vm_config {
	uint64_t frames;
	const struct pager_policy *policy; /* NULL: the two-handed clock */
	enum cluster_mode cluster;
	unsigned cluster_pages; /* 0: the mode's default */
	uint64_t deadline_ns;
	uint64_t seed; /* for page hashes and policies */
	struct tunables tunables;
};

struct vm_host {
	uint64_t (*now)(void *host);
	void (*to_pager)(void *host, const Pager__Message *message, const int *fds);
	void (*release)(void *host, struct shared_memory memory);
	void (*log)(void *host, const char *line);
	/*
	 * For a host that passes on DataLocated: starts to read a file of the pager's, to be
	 * answered through vm_store_read. False: not now.
	 */
	bool (*read_store)(void *host, uint64_t id, unsigned file, uint64_t position, size_t bytes);
	/* No object has a use for the file any more, and no read of it is awaited. */
	void (*close_store)(void *host, unsigned file);
	/* May be NULL. There is work for the helper. False: the host has none. */
	bool (*rouse_helper)(void *host);
};

struct pmap_ops {
	void (*reply)(void *pmap, const Pager__Message *message);
	/* Answered, in order, through vm_orders_done. */
	void (*order)(void *pmap, Pager__Orders *orders);
	/* Maps the pages that are absent, without the agent, and wakes their waiters. */
	bool (*enter)(void *pmap, uint64_t address, const void *from, size_t bytes, bool protect);
	/* Wakes the page's writers. */
	void (*unprotect)(void *pmap, uint64_t address, bool only_wake);
	/* Gives idle window pages back to the system. */
	void (*trim_window)(void *pmap, size_t offset, size_t bytes);
	/* These three may be NULL. */
	void (*wake_claims)(void *pmap, struct bitmap *bitmap);
	/* The program has unmapped the page, or has something else there. */
	bool (*is_hole)(void *pmap, uint64_t address);
	/* A chunk of the window is about to carry large transfers. */
	void (*warm_window)(void *pmap, size_t offset);
	/* For a pmap that reports changes: the oldest of them has been dealt with. */
	void (*change_settled)(void *pmap);
	/* Grows while the task runs. */
	uint64_t (*cpu_time)(void *pmap);
	/* Ends the task with SIGBUS. vm_task_destroy follows in due course. */
	void (*kill)(void *pmap, const char *reason);
};

enum fault_flags {
	FAULT_WRITE = 1,
	FAULT_PROTECTED = 2, /* the page is mapped, but write-protected */
	FAULT_BY_AGENT = 4,
};

struct vm *vm_new(const struct vm_config *config, const struct vm_host *ops, void *host);

/* After every task is destroyed. */
void vm_free(struct vm *vm);

/* Returns when it must be called again if no event comes first, or VM_NEVER. */
uint64_t vm_run(struct vm *vm);

/*
 * The one call for a second thread, the helper: it compresses a page that vm_run would have, if
 * there is any. Nothing waits for it. It may poll, as it touches no other memory of the VM's.
 */
bool compressor_work(struct compressor *compressor);
struct compressor *vm_compressor(struct vm *vm);

void vm_pager_connected(struct vm *vm, const Pager__Welcome *welcome);
void vm_pager_lost(struct vm *vm);

void vm_pager_message(struct vm *vm, const Pager__Message *message);

/* The data lasts for the call, and no task may see it. NULL: the read failed. */
void vm_store_read(struct vm *vm, uint64_t id, const void *data);

/* The VM owns the window, of VM_WINDOW_BYTES. */
struct task *vm_task_create(struct vm *vm, const Pager__TaskCreate *request, uint32_t pid,
			    struct shared_memory window, const struct pmap_ops *ops, void *pmap);
void vm_task_destroy(struct task *task);

/* These three are answered through the pmap's reply. The VM owns the bitmap. */
void vm_map(struct task *task, uint64_t id, const Pager__VmMap *request,
	    struct shared_memory bitmap);
void vm_request(struct task *task, uint64_t id, const Pager__VmRequest *request);
void vm_snapshot(struct task *task, uint64_t id, const Pager__VmSnapshot *request);

void vm_fault(struct task *task, uint64_t address, uint32_t thread, unsigned flags);
/* The program has changed its own mappings. Orders already given must allow for it: see gate.h. */
void vm_mappings_changed(struct task *task, struct change change);
/* Makes a page that is in none of the task's own objects raise SIGBUS. */
void vm_fail_address(struct task *task, uint64_t address, const char *reason);
void vm_orders_done(struct task *task, const Pager__OrdersDone *done);

/* Reports are handed to a callback, and last for the call. */
typedef void vm_report(void *context, Pager__Message *message);

void vm_stats(struct vm *vm, vm_report *report, void *context);
void vm_list_tasks(struct vm *vm, unsigned cells, vm_report *report, void *context);
void vm_tune(struct vm *vm, const Pager__Tune *request, vm_report *report, void *context);

/* One of vm_stats's counters; the name must be known. */
uint64_t vm_counter(struct vm *vm, const char *name);

/* Returns the first invariant that does not hold, or NULL. Slow. */
const char *vm_check(struct vm *vm);

#endif
