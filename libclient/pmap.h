/* SPDX-License-Identifier: MIT */
/*
 * What only a process can do to its own pages. Every mapping has a twin area
 * where its pages are parked: out of the program's reach, but kept.
 * All of this runs on the agent. Comments cite the rules of docs/architecture.md.
 */
#ifndef LIBCLIENT_PMAP_H
#define LIBCLIENT_PMAP_H

#include "common/invariant.h"
#include "libclient/thrift.h"
#include "proto/gate.h"
#include "proto/uffd.h"

#include <errno.h>
#include <sys/mman.h>

#ifndef MADV_POPULATE_WRITE
#define MADV_POPULATE_WRITE 23
#endif

#define PMAP_DESCRIPTORS 6
#define DOUBTS_MAX 64
#define DROPS_MAX 128

/* Mapped pages that a madvise of the program's may be yet to reach. */
struct doubt {
	const uint8_t *start, *end;
	uint64_t until;
};

struct pmap {
	union {
		struct {
			int uffd;	     /* for the program's side of each mapping */
			int quiet_uffd;	     /* for the twins and spares: it has no events */
			int pagemap, memory; /* from /proc; each may be -1 */
			int pipe[2];
		};
		int fds[PMAP_DESCRIPTORS];
	};
	struct uffd_abilities can;
	bool huge_frames;
	struct gate *_Atomic gate;  /* NULL: changes to the mappings are not followed */
	_Atomic bool awaits_kernel; /* for it to read an event */
	uint8_t *zeros;		    /* read-only */
	uint8_t *fresh;		    /* one chunk, where new huge frames are born */
	uint8_t *spares;	    /* SPARE_FRAMES_MAX chunks */
	_Atomic uint8_t spare_states[SPARE_FRAMES_MAX];
	unsigned spare_count;
	struct thrift thrift;
	struct doubt doubts[DOUBTS_MAX];
	struct iovec drops[DROPS_MAX]; /* parked pages that are yet to be given back */
	unsigned drop_count;
	bool drops_singly;
};

/* Pages of one chunk, at both their addresses. */
struct span {
	uint8_t *mapped, *parked;
	size_t bytes;
	bool protect;
};

static inline struct span span_part(struct span span, size_t offset, size_t bytes)
{
	INVARIANT(offset <= span.bytes && bytes <= span.bytes - offset);
	return (struct span){ span.mapped + offset, span.parked + offset, bytes, span.protect };
}

static inline bool is_refusal(int error)
{
	return error == -EBUSY || error == -EINPROGRESS;
}

/* pmap.c */

void pmap_init(struct pmap *pmap);

/* Opens its files, and maps nothing. With old_path, as Linux was before 6.6. */
int pmap_open(struct pmap *pmap, bool with_events, bool old_path);
int pmap_equip(struct pmap *pmap);
void pmap_close(struct pmap *pmap);

/* In a forked child, which has the descriptors and not the memory. */
void pmap_forget(struct pmap *pmap);

/* from NULL: zeros, or with `anything` whatever a spare frame holds. */
int pmap_fill(struct pmap *pmap, struct span span, bool parked, const uint8_t *from, bool anything);
int pmap_join(struct pmap *pmap, struct span span, const uint8_t *places, bool anything);
/* Has Linux copy the mapped pages that a fork has left shared. */
void pmap_unshare(struct span span);
int pmap_unpark(struct pmap *pmap, struct span span);

/* Small parked spans wait for pmap_finish_drops, to share a system call and a flush of the TLB. */
int pmap_drop(struct pmap *pmap, struct span span, bool parked);
int pmap_finish_drops(struct pmap *pmap);

/* Touching the page raises SIGBUS until it is mended. */
int pmap_break(struct pmap *pmap, uint8_t *page);
/* Without POISON or an event, the page raises SIGSEGV for a moment. */
int pmap_mend(struct pmap *pmap, uint8_t *page, bool may_raise_event);

/* holds.c: rule A6. False: a system call has some of the span. Else none gets it until the end. */
bool holds_exclude(struct span span);
void holds_admit(void);
/* In a forked child, whose parent's threads were in those calls. */
void holds_forget(void);

/* park.c: -EBUSY leaves the span as it was, and so does -EINPROGRESS, for a system call's sake. */

int pmap_park(struct pmap *pmap, struct span span);

/* -EBUSY if any page of the span is still mapped. */
int pmap_vacate(struct pmap *pmap, struct span span);

/*
 * mapped.c: the program's side of a mapping, which it may change at any moment. These go by
 * the gate, and pass over what is no longer ours.
 */

/* Between attempts at what another thread or the kernel holds up. */
void give_way(unsigned attempts);

/* How much from start on is one piece of our mapping: mprotect cuts it into several. */
size_t mapped_piece(struct pmap *pmap, const uint8_t *start, size_t bytes);

int mapped_copy_in(struct pmap *pmap, uint8_t *to, const uint8_t *from, size_t bytes, bool protect);

/* A move stops at the first page that cannot be moved, and says how far it came. */
int mapped_move_in(struct pmap *pmap, uint8_t *to, uint8_t *from, size_t bytes, size_t *done);

/*
 * These two take one piece, the second by write-protecting it. -EBUSY: a change to it is under
 * way. -ESTALE: it is no longer one piece.
 */
int mapped_move_out(struct pmap *pmap, uint8_t *to, uint8_t *from, size_t bytes, size_t *done);
int mapped_freeze(struct pmap *pmap, uint8_t *start, size_t bytes);

/* Whether a change that the kernel has yet to follow has dropped, unmapped or moved any of it. */
bool mapped_has_changed(struct pmap *pmap, uint8_t *start, size_t bytes);

int mapped_protect(struct pmap *pmap, uint8_t *start, size_t bytes, bool protect);

/* MADV_DONTNEED or MADV_FREE. */
int mapped_advise(struct pmap *pmap, uint8_t *start, size_t bytes, int advice);
int mapped_cover(struct pmap *pmap, uint8_t *page, int file);
/* Maps there what is mapped at `fresh`, which has no page, and stays. */
int mapped_replace(struct pmap *pmap, uint8_t *page, uint8_t *fresh);

/* How much the first listed change has truly moved here: rule A10. */
size_t mapped_bytes_moved(struct pmap *pmap, uint8_t *to, size_t told);
/* Leaves to Linux what the first listed change has moved here. */
int mapped_disown(struct pmap *pmap, uint8_t *start, size_t bytes);

/* inspect.c: what Linux can tell of the process's memory. */

/* The files stay open, as the program may confine itself or change user later. */
void inspect_open(struct pmap *pmap);
void inspect_close(struct pmap *pmap);

bool page_is_present(const uint8_t *page);
bool chunk_is_huge(const struct pmap *pmap, const uint8_t *chunk);
/* The first run where Linux has mapped its own page of zeros. Before 6.7 none is found. */
struct iovec inspect_find_zero_pages(const struct pmap *pmap, const uint8_t *start, size_t bytes);

enum page_state {
	PAGE_NONE,
	PAGE_SHARED,  /* Linux's page of zeros, or one that a fork has shared */
	PAGE_PRIVATE, /* in memory or in swap; also when there is no telling */
};

/* One byte for each page of a chunk at most. */
void inspect_pages(const struct pmap *pmap, const uint8_t *start, size_t bytes, uint8_t *states);
bool inspect_is_vacant(const struct pmap *pmap, const uint8_t *start, size_t bytes);

/* Reads whatever the protection. A page that the program itself dropped is zeros. */
int inspect_read(const struct pmap *pmap, const uint8_t *from, uint8_t *to, size_t bytes);

/* The same for the pages that are there. It passes over the others. */
void inspect_reread(const struct pmap *pmap, const uint8_t *from, uint8_t *to, size_t bytes);

/* spares.c: huge frames between uses. */

int spares_open(struct pmap *pmap);

/* Whether spare_take would try for a frame. */
bool spare_is_worth_taking(const struct pmap *pmap);
/* A frame to move away, or NULL. *is_zero says whether it is new. */
uint8_t *spare_take(struct pmap *pmap, bool *is_zero);

/* Keeps the span's frame if it is a huge page, and says whether. The caller drops what remains. */
bool spare_keep(struct pmap *pmap, struct span span, bool parked, bool is_reusable);
/* On the thread that stands by, so that the one on duty need not wait for a frame to be cleared. */
void spares_renew(struct pmap *pmap);
void spares_trim(struct pmap *pmap, unsigned keep);

/* area.c: address space. */

/*
 * A fault leaves a page table behind, which splits a huge frame moved there.
 * Linux 6.14 can free it. Before that, areas ask for huge pages so that none is
 * made, and pay for it: Linux zeroes a huge page in vain at every write fault.
 */
extern _Atomic bool page_tables_linger;

/* Inaccessible, chunk-aligned, and not inherited by a child. NULL on failure. */
uint8_t *area_reserve(size_t bytes);
uint8_t *area_reserve_at(uintptr_t hint, size_t bytes);

/* Makes a range reserved again, whatever is there. */
int area_clear(uint8_t *start, size_t bytes);

/* Hands a range's faults to the kernel. */
int area_register(const struct pmap *pmap, uint8_t *start, size_t bytes);

/* The same, and makes reserved memory usable. */
int area_manage(const struct pmap *pmap, uint8_t *start, size_t bytes);

/* Makes reserved memory usable by the agent alone. */
int area_manage_quietly(const struct pmap *pmap, uint8_t *start, size_t bytes);

/* For pages that only the agent can reach. The first only saves faults. */
void area_populate(uint8_t *start, size_t bytes);
int area_release(uint8_t *start, size_t bytes);

/* Adds 0 to the page's first word, atomically. It never faults, and fails where a store would. */
bool area_write_nothing(uint8_t *page);
/* Those pages that are present, now or later. */
bool area_lock(uint8_t *start, size_t bytes);
/* Takes back a lazy free, by a store or else a lock. False: Linux may yet drop the page. */
bool area_keep(uint8_t *page);

/* Moves a descriptor out of the way of programs that choose their own numbers. */
int descriptor_raise(int fd);

#endif
