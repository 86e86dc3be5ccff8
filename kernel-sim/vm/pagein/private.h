/* SPDX-License-Identifier: MIT */
/* What this folder's files share. */
#ifndef KERNEL_SIM_VM_PAGEIN_PRIVATE_H
#define KERNEL_SIM_VM_PAGEIN_PRIVATE_H

#include "kernel-sim/vm/backing/backing.h"
#include "kernel-sim/vm/pagein/pagein.h"
#include "kernel-sim/vm/pager/pager.h"

/* Asks for what the pager holds of an absent frame, and fills the frame with the answer. */
void read_start(struct frame *frame, struct pageset stored, unsigned slot, unsigned flags);
/* The slot has what was asked of the pager, if anything was. */
void fill_from_slot(struct frame *frame, unsigned slot, unsigned flags);

#endif
