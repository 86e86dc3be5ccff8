/* SPDX-License-Identifier: MIT */
/*
 * The pool: absent pages that the kernel keeps compressed, inside the budget. V9: it stands in
 * front of the pager, which has yet to see the ones that are dirty.
 */
#ifndef KERNEL_SIM_VM_POOL_POOL_H
#define KERNEL_SIM_VM_POOL_POOL_H

#include "kernel-sim/vm/memory/memory.h"

void pool_open(struct vm *vm);
void pool_close(struct vm *vm);

/* The page stays in that slot of its task's window until pool_run gets to it. */
void pool_put(struct chunk *chunk, uint64_t page, unsigned slot, bool is_dirty);
/* Compresses a few pages, so that no fault waits for long. */
void pool_run(struct vm *vm);
/* Expands those of a frame's pages that it has, into their places in the frame's data. */
void pool_read(const struct frame *frame, uint8_t *data);
void pool_forget(struct chunk *chunk, struct pageset pages);
/* The pager has acknowledged them. */
void pool_note_saved(struct chunk *chunk, struct pageset pages);
/* About how many must go for it to take no more than so many pages of memory. */
uint64_t pool_surplus(const struct vm *vm, uint64_t room);
/* Those that are to go next, up to so many in a row, and their chunk; or NULL. */
struct chunk *pool_oldest(struct vm *vm, unsigned most, struct extent *pages);
/* Puts them last in line. */
void pool_rotate(struct chunk *chunk, struct pageset pages);

/* sizing.c */
/* A hard fault on a page that has left memory before, and which brings so many with it. */
void pool_note_refault(const struct chunk *chunk, uint64_t page, uint64_t count);
/* The pages of memory that it should take, and by how many it may pass that untrimmed. */
uint64_t pool_target(const struct vm *vm);
uint64_t pool_slack(const struct vm *vm);
/* Whether a victim is better compressed than written. */
bool pool_wants(const struct frame *frame);
/* Pages are on their way to the pager: now and then one is tried, to see how well it shrinks. */
void pool_sample(struct vm *vm, const uint8_t *data, unsigned count);

#endif
