/* SPDX-License-Identifier: MIT */
/* What this folder's files share. */
#ifndef KERNEL_SIM_VM_AGENT_PRIVATE_H
#define KERNEL_SIM_VM_AGENT_PRIVATE_H

#include "kernel-sim/vm/agent/agent.h"
#include "kernel-sim/vm/backing/backing.h"
#include "kernel-sim/vm/pager/pager.h"

struct order {
	struct list link;
	Pager__Order message;
	struct frame *frame; /* may be NULL */
	unsigned slot;
	/* What follows when it is answered; may be NULL. An error is a refusal. */
	void (*done)(struct task *task, const struct order *order, int error);
	union {
		agent_has_read *has_read;
		bool *is_done;
		enum drop_kind drop_kind;
		uint64_t joined_pages;
		const struct pageset *shared; /* the answer to a survey */
	};
};

struct order *order_new(struct task *task, Pager__Order__Kind kind);
/* The order names the frame's place as it is now, and the frame then enters the state. */
struct order *order_frame(struct frame *frame, Pager__Order__Kind kind, enum frame_state state);
/* Only a store gives the agent a page that it can move. It comes before an order to park. */
void order_end_of_guard(struct frame *frame);
void order_set_slot(struct order *order, unsigned slot);
/* The frame's pages have gone. */
void end_drop(struct frame *frame);

#endif
