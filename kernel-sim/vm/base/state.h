/* SPDX-License-Identifier: MIT */
/*
 * The structures that the VM's folders share. Any of them may read a field. A comment that begins
 * "Set by" names those that may change the fields below it, and .ci/check_layers.py holds them to
 * it.
 */
#ifndef KERNEL_SIM_VM_BASE_STATE_H
#define KERNEL_SIM_VM_BASE_STATE_H

#include "common/list.h"
#include "common/pageset.h"
#include "common/radix.h"
#include "kernel-sim/vm/vm.h"
#include "proto/capability.h"

#define SMALL_CLUSTER_PAGES 16u
#define GROUP_PAGES 32u
#define CHUNK_GROUPS (CHUNK_PAGES / GROUP_PAGES)
#define REASON_MAX 256
#define LATENCY_BUCKETS 512u
#define LATENCY_STEP_BITS 3 /* a bucket is an eighth of a doubling wide */

_Static_assert(PAGESET_PAGES == CHUNK_PAGES, "a page set is a chunk's");

/* memory/frame.c has the legal moves. In the states that end in -ING an answer is awaited. */
enum frame_state {
	FRAME_ABSENT,  /* it has its room in the budget, and awaits its contents */
	FRAME_MAPPING, /* the order will leave it mapped */
	FRAME_MAPPED,
	FRAME_PARKING, /* the order will leave it parked */
	FRAME_PARKED,  /* in the task's memory, out of the program's reach */
	FRAME_CLEAN,   /* parked, and all that differed from the pager's has been sent */
	FRAME_DROPPING,
	FRAME_CLEANING, /* for pages of the pool, while they are written. It takes no room */
	FRAME_BREAKING,
	FRAME_BROKEN, /* it stands for a page that raises SIGBUS */
	FRAME_FREE,
};

enum queue_kind {
	QUEUE_NONE,	   /* in transit, leaving or wired */
	QUEUE_YOUNG,	   /* too new to judge: no policy has heard of it */
	QUEUE_WORKINGSET,  /* it came back soon, and is kept from the policy for a while */
	QUEUE_ACTIVE,	   /* mapped */
	QUEUE_INACTIVE,	   /* parked, to see whether it is used again */
	QUEUE_RECLAIM,	   /* to be evicted first */
	QUEUE_UNEVICTABLE, /* for now */
	QUEUE_BROKEN,
	QUEUE_KINDS,
};

enum job_origin {
	FROM_TASK,
	FROM_PAGER,
	JOB_ORIGINS,
};

/* Why a frame's changed pages are being written to its own object. */
enum laundry {
	LAUNDRY_FOR_TASK = FROM_TASK, /* a job waits for it */
	LAUNDRY_FOR_PAGER = FROM_PAGER,
	LAUNDRY_CLEAN, /* it lies next to a victim, or was one until it was used again */
	LAUNDRY_EVICT,
	LAUNDRY_NONE,
};

/* Pages from the first up to the second. */
struct extent {
	uint64_t page, end;
};

/* All zeros matches no page. */
struct page_hash {
	uint64_t low, high;
};

/* Resident pages in a row, within one chunk, that share a fate. A whole chunk is a huge frame. */
struct frame {
	/* Set by memory. */
	struct list link;
	struct object *object;
	struct page_hash *hashes; /* of what the pager holds; NULL: zeros */
	uint64_t page;
	uint16_t count;
	uint8_t state, queue, laundry;
	bool wired : 1;
	bool pinned : 1;     /* its agent has refused to give it up */
	bool forked : 1;     /* some of its pages may be twins */
	bool referenced : 1; /* between the two hands */
	/* Set by memory and reclaim. */
	bool nominated : 1; /* the pager has named it as a victim */
	/* Set by memory, pagein and reclaim. */
	bool born_marked : 1; /* the thread that touched it is to have its turn first */
	/* Set by reclaim. */
	bool avoids_pool : 1; /* which would get a copy from each of the tasks that shared it */
	/* Set by agent. */
	bool protect : 1;
	bool refused_again : 1;
	/* Set by agent and pageout. */
	bool freed : 1; /* parked, and garbage unless the program touches it again */
	/* Set by fault. */
	bool written : 1; /* a hint: it has had a write fault */
	/* Set by jobs. */
	bool flushing : 1;
	/* Set by pagein. */
	bool precious : 1;
	bool early : 1; /* it came back by itself, and a little more memory would have kept it */
	/* Set by pagein, fault and jobs. */
	uint8_t lock, unlock_asked; /* access bits */
	/* Set by pageout. */
	int16_t write_error;
	uint32_t writing; /* pages in writes that are not yet acknowledged */
};

/* Counts in which the older cases weigh less. */
struct odds {
	double successes, trials;
};

/* The neighbours that a stray fault in a chunk's control block did not bring. */
struct watch {
	uint64_t until; /* by the count of pages evicted */
	uint16_t pages; /* those that have not faulted since, as bits */
	uint8_t centre, tier;
};

/* The page table's leaf. */
struct chunk {
	/* Set by memory. */
	struct object *object;
	uint64_t first; /* page */
	struct frame *whole;
	struct frame_group *groups[CHUNK_GROUPS];
	struct pageset resident;
	uint16_t *history;	/* the epoch of each page's eviction. May be NULL */
	struct pageset demoted; /* it had been in the working set when it was last evicted */
	struct kin *kin;
	/* Set by memory and reclaim. */
	struct list marked_link;
	/* Set by memory and backing. */
	struct pageset backed; /* the pager or the pool may hold it */
	/* Set by pool. */
	struct pageset pooled, unsaved; /* the second: those that the pager has yet to get */
	/* Set by backing. */
	struct pageset lost; /* discarded, and not touched since */
	struct location_group *locations[CHUNK_GROUPS];
	bool voided; /* the pager has been told to forget some page */
	/* Set by backing and pageout. */
	struct pageset clustered; /* written together with the page before it */
	/* Set by readahead and jobs. */
	bool was_freed; /* all of it, by an allocator that will go through all of it again */
	/* Set by readahead. */
	uint16_t misses;
	uint64_t sample; /* the latest sample of sparse faults that it was in, or 0 */
	uint64_t laps;	 /* how often in a row streams with gaps have read it whole */
	struct watch watch;
};

/* The victims that a pager has chosen. */
struct nominees {
	uint64_t *pages;
	size_t next, count;
	uint64_t asked_at; /* 0: no question is open */
	uint64_t rest_until;
};

/* A memory object as one task has it mapped. With no task it is cached, or about to end. */
struct object {
	/* Set by jobs. */
	struct vm *vm;
	struct task *task;
	struct list link, cached_link, working_link, jobs[JOB_ORIGINS];
	unsigned job_count;
	unsigned pool_bars; /* jobs that need the pager to have all of its absent pages */
	uint64_t serial;
	struct capability capability;
	uint32_t mapping;
	uint64_t address, pages;
	struct shared_memory bitmap_memory;
	struct bitmap bitmap;
	Pager__Attributes attributes;
	bool temporary, recycle, file_cache, shared;
	bool unborn;   /* a copy that the pager has not made yet */
	bool accepted; /* the pager has become ready on this connection */
	bool terminating, ever_ready, starts_empty;
	bool frozen; /* being copied or unmapped: only its job may start anything */
	bool is_forking;
	bool returns_precious[JOB_ORIGINS];
	int error; /* not 0: it is lost */
	char *reason;
	/* Set by pager. */
	uint64_t control;
	bool announced, ever_announced; /* Init has gone out, on this connection or at all */
	uint64_t *events;
	size_t event_count, event_capacity;
	/* Set by memory. */
	struct radix chunks;
	uint64_t chunk_count, frame_count, resident;
	uint64_t busy, cleaning, judged; /* frames */
	bool delegated;			 /* its pager chooses its victims */
	/* Set by pool. */
	struct radix pooled; /* by page */
	/* Set by copies. */
	struct list copies, sources; /* of struct copy_link */
	/* Set by backing. */
	bool is_located; /* the pager has sent a file for this control */
	unsigned file;
	/* Set by pageout and jobs. */
	uint64_t writing; /* pages, from it or to it */
	int write_error[JOB_ORIGINS];
	bool has_paged_out;
	/* Set by pagein and jobs. */
	uint64_t reading; /* frames */
	int read_error;
	bool has_precious;
	/* Set by memory and agent. */
	bool is_unguarded; /* it may have twins that are not write-protected */
	/* Set by readahead. */
	struct readahead *readahead;
	/* Set by reclaim. */
	struct nominees nominees;
};

/* In pages. Those that are `trimming` belong to no frame, and the agent is about to free them. */
struct usage {
	uint64_t resident, leaving, spare, trimming, pinned;
	uint64_t arriving; /* resident, but the agent may not have taken them from Linux yet */
	uint64_t forked;   /* in frames that may have twins */
};

enum swap_state {
	SWAPPED_IN,
	SWAPPED_SOFT,
	SWAPPED_HARD,
};

struct task {
	/* Set by top. */
	struct vm *vm;
	struct list link;
	const struct pmap_ops *ops;
	void *pmap;
	uint32_t pid;
	char command[64];
	bool huge_frames, may_be_small;
	struct window *window;
	/* Set by base. */
	struct usage usage;
	uint64_t filled_at;
	bool stuck; /* its frames are left out of the budget */
	bool killed, has_call;
	/* Set by base and agent. */
	unsigned trims; /* spares that the agent has yet to be told to free */
	/* Set by top and agent. */
	struct list unsent, unanswered; /* orders */
	unsigned order_count;
	unsigned range_drops; /* among those: they take in the gaps between frames */
	uint64_t heard_at;    /* when the agent last answered, or had nothing to do */
	bool was_told_of_pins;
	/* Set by top and pageout. */
	unsigned copying; /* frames on their way to the window */
	struct write *buffer;
	/* Set by top and fault. */
	struct list changes; /* to its mappings, in the order they were made */
	uint64_t changes_seen, changes_settled;
	unsigned moves; /* among those that are not settled */
	bool was_told_of_moves;
	unsigned waiting_faults;
	uint64_t faults_hard, faults_soft;
	/* Set by top and reclaim. */
	enum swap_state swapped;
	uint64_t cpu_time, swapped_at; /* in or out */
	/* Set by jobs. */
	struct radix mappings, addresses; /* of objects; the second by their last chunk */
	/* Set by any. */
	uint64_t ran_at;
};

struct fault {
	/* Set by fault. */
	struct list link;
	struct task *task;
	uint64_t address;
	uint64_t arrived, since; /* the deadline counts from the second */
	uint32_t thread;
	unsigned flags;
	struct extent plan; /* empty until the fault has been counted as hard or soft */
	bool served;	    /* what maps the page will wake the thread */
	bool had_object;
	/* Set by pagein and fault. */
	char *failure;
};

struct queue {
	struct list frames;
	uint64_t pages;
};

/* Heaps and file caches are replaced apart. */
struct domain {
	/* Set by memory. */
	struct queue queues[QUEUE_KINDS];
	struct replacer *replacer; /* NULL: the two-handed clock */
	uint64_t resident;
	/* Set by memory and reclaim. */
	int64_t sample_credit; /* pages that the front hand may park */
	double workingset_due; /* pages, to leave that queue */
};

#define VM_COUNTERS(X)         \
	X(pageins_read)        \
	X(pageins_noread)      \
	X(pageins_direct)      \
	X(pageins_misplaced)   \
	X(pageins_compressed)  \
	X(pageouts_compressed) \
	X(pageouts_write)      \
	X(pageouts_discard)    \
	X(pageouts_flush)      \
	X(pagein_ops)          \
	X(pageout_ops)         \
	X(faults_hard)         \
	X(faults_soft)         \
	X(faults_failed)       \
	X(fault_ns_total)      \
	X(peak_resident_bytes) \
	X(pages_scanned)       \
	X(pages_evicted)       \
	X(scanner_wakeups)     \
	X(victims_by_pager)    \
	X(victims_by_kernel)   \
	X(prefetch_pages)      \
	X(prefetch_used)       \
	X(prefetch_wasted)     \
	X(huge_frames)         \
	X(write_failures)      \
	X(pageouts_refused)    \
	X(peak_held_bytes)     \
	X(mapping_changes)     \
	X(unmanaged_bytes)     \
	X(swapouts)            \
	X(oom_kills)

struct counters {
#define DECLARE_COUNTER(name) uint64_t name;
	VM_COUNTERS(DECLARE_COUNTER)
	uint64_t write_sizes[SMALL_CLUSTER_PAGES + 1];
	uint64_t latencies[LATENCY_BUCKETS];
};

struct vm {
	/* Set by top. */
	struct vm_config asked; /* by the command line, and by tuning since */
	const struct vm_host *ops;
	void *host;
	struct list tasks;
	unsigned task_count;
	bool connected, has_windows, has_bitmaps;
	struct page_hash zero_hash;
	/* Set by top and base. */
	struct vm_config config; /* the same, in the room that stopped tasks leave */
	uint64_t now, wake_at;
	struct usage usage;	  /* of the tasks that are not stuck */
	uint64_t resident;	  /* of all tasks, spares included */
	uint64_t forked;	  /* the same */
	uint64_t granted;	  /* frames, ever */
	uint64_t streamed;	  /* pages in large frames, ever */
	uint64_t scattered_until; /* by the count of those */
	uint64_t demand;	  /* pages asked for in vain during this run */
	bool starved;		  /* a fault is among those that asked */
	/* Set by top and pager. */
	struct list windows;
	uint64_t window_in, window_out, window_warm; /* pages */
	uint64_t window_used_at_refusal;	     /* pages: the most in this run */
	uint64_t windows_tidied_at;
	struct radix by_control;
	struct discards *discards;
	/* Set by top and memory. */
	uint64_t wired, chunk_count, cleaning_pages;
	uint64_t epoch, evicted_this_epoch;
	/* Set by memory. */
	uint64_t originals; /* pages of memory that several tasks have */
	uint64_t twins;	    /* how many more those would be, if each task had its own */
	/* Set by pool. */
	struct pool *pool;
	uint64_t pool_pages; /* of memory */
	/* Set by top, memory and reclaim. */
	struct list marked, partly_marked; /* chunks */
	/* Set by top and backing. */
	bool has_file[VM_STORE_FILES];
	uint64_t located_objects[VM_STORE_FILES], location_groups;
	/* Set by top and pageout. */
	struct list queued_writes;
	struct radix writes; /* by request id, as are reads and calls */
	unsigned writes_in_flight;
	uint64_t writes_left, writes_granted_at;
	int store_error; /* of the latest write */
	char store_reason[REASON_MAX];
	uint64_t write_again_at; /* after a failure, for faults and jobs */
	/* Set by pagein. */
	struct radix reads;
	unsigned direct_reads;
	/* Set by top and readahead. */
	struct list streams; /* that have pages to bring */
	/* Set by memory and readahead. */
	struct odds returns; /* that a victim in a control block is wanted again soon */
	/* Set by pageout and reclaim. */
	bool garbage_suffices; /* no live page has had to go since garbage last made room */
	/* Set by reclaim. */
	struct scanner *scanner;
	struct scheduler *scheduler;
	uint64_t scan_rate, scanner_woke_at;
	uint64_t exhausted_since; /* no frame is free, and the store takes nothing */
	/* Set by top and fault. */
	struct list faults;
	unsigned waiting_faults;
	uint64_t changes; /* that are not settled */
	uint64_t mend_at;
	/* Set by top and jobs. */
	struct list objects, cached, working, legacies;
	struct radix by_serial, calls;
	unsigned object_count;
	uint32_t last_serial;
	/* Set by any. */
	struct domain heap, cache;
	struct counters counters;
	uint64_t last_id;	 /* for requests, controls and windows alike */
	uint64_t retry_at;	 /* for the unevictable frames */
	uint64_t deadlines_from; /* a fault's wait before this does not count */
	bool again;		 /* this run has made more work possible */
};

#endif
