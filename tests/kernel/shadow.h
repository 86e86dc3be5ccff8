/* SPDX-License-Identifier: MIT */
/* What the contract allows each page of an object to hold. */
#ifndef TESTS_KERNEL_SHADOW_H
#define TESTS_KERNEL_SHADOW_H

#include <stdbool.h>
#include <stdint.h>

/* Each write has a higher version than all before it. Version 0 is zeros. */
struct shadow_page {
	uint32_t least, most;
	uint32_t synced, syncing; /* the least that outlasts its task, and what soon will */
	bool may_be_zeros;
	bool may_be_stale; /* recycled */
	bool marked, written_while_marked, seen_lost;
	bool discarding;
	bool wired;
};

struct shadow {
	uint64_t count;
	bool recycle;
	struct shadow *copy; /* being made now */
	struct shadow_page pages[];
};

struct shadow *shadow_new(uint64_t count, bool recycle);
/* Until source->copy is cleared, the copy may or may not get what the source does. */
struct shadow *shadow_copy(struct shadow *source);

/* One page in so many is filled with noise, which does not compress. 0: none. */
extern unsigned noisy_pages_in;

void page_stamp(uint8_t *bytes, uint64_t page, uint32_t version);
/* UINT32_MAX if the bytes are no version of this page. */
uint32_t page_version(const uint8_t *bytes, uint64_t page);

/* False if the page may not hold these bytes. */
bool shadow_read(struct shadow *shadow, uint64_t page, const uint8_t *bytes);
void shadow_write(struct shadow *shadow, uint64_t page, uint32_t version);
void shadow_mark(struct shadow *shadow, uint64_t page);
/* False if the page cannot have been lost, or must have been. */
bool shadow_take_back(struct shadow *shadow, uint64_t page, bool lost);
void shadow_begin_discard(struct shadow *shadow, uint64_t page);
void shadow_end_discard(struct shadow *shadow, uint64_t page, bool succeeded);
void shadow_begin_sync(struct shadow *shadow);
void shadow_end_sync(struct shadow *shadow);
/* The mapping has ended, with everything written back or not. */
void shadow_unmap(struct shadow *shadow, bool written_back);

#endif
