/* SPDX-License-Identifier: MIT */
/* What the pager holds of each page and where, and which pages the program has marked. */
#ifndef KERNEL_SIM_VM_BACKING_BACKING_H
#define KERNEL_SIM_VM_BACKING_BACKING_H

#include "kernel-sim/vm/copies/copies.h"
#include "kernel-sim/vm/pool/pool.h"

/* Pages are about to be written, or the pager may have other contents in mind for them. */
void backing_note(struct chunk *chunk, struct pageset pages);
/* The pager is to forget them. paged_out: in place of a write, which may set off a pre-flush. */
void backing_void(struct chunk *chunk, struct pageset pages, bool paged_out);
/* The same, for pages whose contents are gone for good. */
void backing_lose(struct chunk *chunk, struct pageset pages, bool paged_out);
/* Pages are about to get a frame. Returns how many of them were lost. */
unsigned backing_revive(struct chunk *chunk, struct pageset pages);
/* Discards have no acknowledgement, so each new pager hears them all again. */
void backing_repeat_discards(struct object *object);

/* Marked or lost, as the bitmap has it now. */
struct pageset marks_read(const struct chunk *chunk);
/* Returns those of the pages that are still marked: the program cannot take them back now. */
struct pageset marks_claim(const struct chunk *chunk, struct pageset wanted);
/* V6: only once the pages are out of the program's reach for good. */
void marks_release(const struct chunk *chunk, struct pageset claimed);
/* Loses the marked pages of the set that only the pager holds. */
void marks_discard_stored(struct chunk *chunk, struct pageset pages);
/* The same for part of a chunk. Untouched pages are lost too, so that no pager picks them again. */
void marks_discard_absent(struct object *object, struct extent extent);

void locations_learn(struct object *object, const Pager__DataLocated *located);
void locations_forget(struct object *object, struct extent extent);
void locations_end(struct object *object);
/* The frame is leaving memory; is_saved: with just what the pager holds. */
void locations_note_departure(const struct frame *frame, bool is_saved);
/* Where these absent pages of one chunk lie in a row in the object's file, or 0. */
uint64_t locations_find(const struct object *object, struct extent pages);
/* V7. Returns the data's hashes, from malloc, or NULL if it is not what those pages held. */
struct page_hash *locations_verify(const struct object *object, struct extent pages,
				   const uint8_t *data);

#endif
