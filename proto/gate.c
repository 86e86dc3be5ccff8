/* SPDX-License-Identifier: MIT */
#include "proto/gate.h"

#include "common/base.h"

#include <linux/futex.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

/* About as long as the kernel's read takes. */
#define SPIN_NS 3000
#define WAIT_NS (20 * (long)NS_PER_MS)

enum holder {
	NOBODY,
	AGENT,
	KERNEL,
};

static bool take(struct gate *gate, enum holder holder)
{
	uint32_t nobody = NOBODY;

	return atomic_compare_exchange_strong(&gate->holder, &nobody, holder);
}

static bool take_in_turn(struct gate *gate)
{
	return !gate->kernel_waits && take(gate, AGENT);
}

bool gate_enter(struct gate *gate)
{
	if (take_in_turn(gate))
		return true;
	for (uint64_t until = monotonic_ns() + SPIN_NS; monotonic_ns() < until;)
		if (take_in_turn(gate))
			return true;
	gate->agent_waits = true;
	if (take_in_turn(gate))
		return true;
	syscall(SYS_futex, &gate->agent_waits, FUTEX_WAIT, true,
		&(struct timespec){ .tv_nsec = WAIT_NS }, NULL, 0);
	return take_in_turn(gate);
}

void gate_leave(struct gate *gate)
{
	gate->holder = NOBODY;
}

bool gate_is_being_read(const struct gate *gate)
{
	if (gate->holder != KERNEL)
		return false;
	for (uint64_t until = monotonic_ns() + SPIN_NS; monotonic_ns() < until;)
		if (gate->holder != KERNEL)
			return false;
	return true;
}

bool gate_has_changes(const struct gate *gate)
{
	return gate->first != gate->end;
}

void gate_expect(struct gate *gate, enum change_kind kind, uint64_t start, size_t bytes)
{
	struct own_call *own = &gate->own;

	own->start = start;
	own->end = start + bytes;
	own->kind = kind;
	own->heard_at = 0;
	own->was_cut = false;
	own->is_over = false;
	memset(own->awaited, true, bytes / PAGE_BYTES);
}

void gate_call_is_over(struct gate *gate)
{
	gate->own.is_over = true;
}

void gate_note_cut(struct gate *gate, uint64_t start, uint64_t end)
{
	struct own_call *own = &gate->own;

	if ((own->start < start && start < own->end) || (own->start < end && end < own->end))
		own->was_cut = true;
}

struct change *gate_unmeasured_move(struct gate *gate)
{
	for (uint32_t i = gate->first, end = gate->end; i != end; i++) {
		struct change *change = &gate->changes[i % GATE_CHANGES_MAX];

		if (change->kind == CHANGE_MOVE && !change->is_measured)
			return change;
	}
	return NULL;
}

/* Linux unmaps what it cuts off, and then what it has moved. */
uint64_t gate_end_if_shrunk(const struct gate *gate, const struct change *move)
{
	uint64_t cut = move->end;
	bool is_later = false;

	for (uint32_t i = gate->first, end = gate->end; i != end; i++) {
		const struct change *change = &gate->changes[i % GATE_CHANGES_MAX];

		is_later |= change == move;
		if (!is_later || change->kind != CHANGE_UNMAP || change->end != cut)
			continue;
		if (change->start == move->start)
			return cut;
		if (change->start > move->start && cut == move->end)
			cut = change->start;
	}
	return move->end;
}

/* Whether the address is in the range. *bytes is cut to those of which the same is true. */
static bool is_inside(uint64_t address, size_t *bytes, uint64_t start, uint64_t end)
{
	if (address < end)
		*bytes = min_u64(*bytes, (address < start ? start : end) - address);
	return address >= start && address < end;
}

static bool is_target_of(const struct change *change, uint64_t address, size_t *bytes)
{
	return change->kind == CHANGE_MOVE &&
	       is_inside(address, bytes, change->to, change->to + (change->end - change->start));
}

uint64_t gate_follow(const struct gate *gate, uint64_t start, size_t *bytes)
{
	uint64_t address = start;

	for (uint32_t i = gate->first, end = gate->end; i != end; i++) {
		const struct change *change = &gate->changes[i % GATE_CHANGES_MAX];

		if (is_target_of(change, address, bytes))
			return 0;
		/* An unmapping may be told late, after another thread has moved into its place. */
		if ((change->kind == CHANGE_UNMAP && address != start) ||
		    !is_inside(address, bytes, change->start, change->end))
			continue;
		if (change->kind != CHANGE_MOVE)
			return 0;
		address += change->to - change->start;
	}
	return address;
}

bool gate_is_target(const struct gate *gate, unsigned skipped, uint64_t start, size_t *bytes)
{
	uint32_t first = gate->first, listed = gate->end - first;

	for (uint32_t i = skipped; i < listed; i++)
		if (is_target_of(&gate->changes[(first + i) % GATE_CHANGES_MAX], start, bytes))
			return true;
	return false;
}

static bool awaits_end_of(const struct own_call *own)
{
	return !own->is_over && own->heard_at && !own->was_cut &&
	       monotonic_ns() - own->heard_at < GATE_OWN_CALL_NS;
}

bool gate_try(struct gate *gate, bool insist)
{
	if (awaits_end_of(&gate->own) || !take(gate, KERNEL)) {
		if (insist)
			gate->kernel_waits = true;
		return false;
	}
	/* Only now, as the call may end before the event that was read for it has been sifted. */
	if (gate->own.is_over)
		gate->own.end = gate->own.start;
	return true;
}

void gate_release(struct gate *gate)
{
	gate->kernel_waits = false;
	gate->holder = NOBODY;
	if (gate->agent_waits && atomic_exchange(&gate->agent_waits, false))
		syscall(SYS_futex, &gate->agent_waits, FUTEX_WAKE, 1, NULL, NULL, 0);
}

bool gate_has_own_call(const struct gate *gate)
{
	return gate->own.end != gate->own.start;
}

/* What the event may have to do with the agent's call: nothing, or a part of one chunk. */
static struct change own_range(const struct own_call *own, const struct change *event)
{
	uint64_t start = round_down(own->start, PAGE_BYTES);
	uint64_t bytes = own->kind == event->kind ? min_u64(own->end - start, CHUNK_BYTES) : 0;

	return (struct change){ .start = start, .end = start + bytes };
}

bool gate_take_repeat(struct gate *gate, const struct change *event)
{
	struct change own = own_range(&gate->own, event);

	if (!gate->own.heard_at || event->start <= own.start || event->start >= event->end ||
	    event->end > own.end)
		return false;
	memset(gate->own.awaited + (event->start - own.start) / PAGE_BYTES, false,
	       (event->end - event->start) / PAGE_BYTES);
	gate->own.heard_at = monotonic_ns();
	return true;
}

bool gate_sift(struct gate *gate, struct change *event, struct change *part)
{
	struct change own = own_range(&gate->own, event);
	bool is_heard = false;

	*part = *event;
	for (uint64_t at = max_u64(event->start, own.start); at < min_u64(event->end, own.end);
	     at += PAGE_BYTES) {
		uint8_t *is_awaited = &gate->own.awaited[(at - own.start) / PAGE_BYTES];

		if (!*is_awaited)
			continue;
		if (at != part->start) {
			part->end = at;
			break;
		}
		*is_awaited = false;
		is_heard = true;
		part->start += PAGE_BYTES;
	}
	if (is_heard)
		gate->own.heard_at = monotonic_ns();
	event->start = part->end;
	return part->start < part->end;
}

void gate_list(struct gate *gate, uint32_t listed, struct change change)
{
	/* Starting over keeps the rest of the list untouched, and so out of memory. */
	if (!listed)
		gate->first = gate->end = 0;
	gate->changes[gate->end % GATE_CHANGES_MAX] = change;
	gate->end++;
}

void gate_strike_first(struct gate *gate)
{
	gate->first++;
}
