/* SPDX-License-Identifier: MIT */
#include "kernel-sim/sim/pmap.h"

#include "common/alloc.h"
#include "common/log.h"
#include "common/pageset.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define EXPECT(condition)                                                            \
	do {                                                                         \
		if (!(condition)) {                                                  \
			log_line("the VM gave an impossible order: %s", #condition); \
			abort();                                                     \
		}                                                                    \
	} while (0)

struct sim_page {
	enum place place; /* absent: broken */
	bool protect;
	unsigned *sharers; /* since a fork; may be NULL */
	uint8_t bytes[PAGE_BYTES];
};

static struct sim_page *page_at(const struct sim_task *sim, uint64_t address)
{
	return radix_get(&sim->pages, address / PAGE_BYTES);
}

enum place sim_place(const struct sim_task *sim, uint64_t address)
{
	const struct sim_page *page = page_at(sim, address);

	return page ? page->place : PLACE_ABSENT;
}

static void wake(struct sim_task *sim, uint64_t address)
{
	for (unsigned thread = 0; thread < SIM_THREADS; thread++)
		if (sim->waits_for[thread] == address)
			sim->waits_for[thread] = 0;
}

/* As Linux does when the page is stored to, moved or dropped. */
static void unshare(struct sim_task *sim, struct sim_page *page)
{
	if (page->sharers && --*page->sharers)
		--*sim->twins;
	else
		free(page->sharers);
	page->sharers = NULL;
}

static void place_page(struct sim_task *sim, uint64_t address, enum place place, bool protect)
{
	struct sim_page *page = page_at(sim, address);

	if (page->place != place)
		unshare(sim, page);
	page->place = place;
	page->protect = protect;
	if (place != PLACE_PARKED || sim->parks_in_place)
		wake(sim, address);
}

static uint8_t *add_page(struct sim_task *sim, uint64_t address, enum place place, bool protect)
{
	struct sim_page *page = xcalloc(1, sizeof(*page));

	EXPECT(!page_at(sim, address));
	radix_set(&sim->pages, address / PAGE_BYTES, page);
	sim->resident += place != PLACE_ABSENT;
	place_page(sim, address, place, protect);
	return page->bytes;
}

static void remove_page(struct sim_task *sim, uint64_t address)
{
	struct sim_page *page = page_at(sim, address);

	unshare(sim, page);
	sim->resident -= page->place != PLACE_ABSENT;
	radix_set(&sim->pages, address / PAGE_BYTES, NULL);
	free(page);
}

static void sim_reply(void *pmap, const Pager__Message *message)
{
	struct sim_task *sim = pmap;

	sim->has_reply = true;
	sim->reply_error =
		message->body_case == PAGER__MESSAGE__BODY_STATUS ? (int)message->status->error : 0;
}

static void sim_order(void *pmap, Pager__Orders *orders)
{
	struct sim_task *sim = pmap;

	if (sim->next_order == sim->order_count)
		sim->next_order = sim->order_count = 0;
	for (size_t i = 0; i < orders->n_orders; i++) {
		sim->orders = xgrow(sim->orders, sim->order_count, &sim->order_capacity,
				    sizeof(*sim->orders));
		sim->orders[sim->order_count++] = *orders->orders[i];
	}
	sim->peak_orders = max_u64(sim->peak_orders, sim->order_count - sim->next_order);
}

static bool sim_enter(void *pmap, uint64_t address, const void *from, size_t bytes, bool protect)
{
	struct sim_task *sim = pmap;

	for (size_t at = 0; at < bytes; at += PAGE_BYTES) {
		const struct sim_page *page = page_at(sim, address + at);

		EXPECT(!page || page->place == PLACE_MAPPED);
		if (!page)
			memcpy(add_page(sim, address + at, PLACE_MAPPED, protect),
			       (const uint8_t *)from + at, PAGE_BYTES);
		wake(sim, address + at);
	}
	return true;
}

static void sim_unprotect(void *pmap, uint64_t address, bool only_wake)
{
	struct sim_page *page = page_at(pmap, address);

	if (page && !only_wake)
		page->protect = false;
	wake(pmap, address);
}

static void sim_trim_window(void *pmap, size_t offset, size_t bytes)
{
	memset((uint8_t *)((struct sim_task *)pmap)->window.address + offset, 0, bytes);
}

static uint64_t sim_cpu_time(void *pmap)
{
	return ((struct sim_task *)pmap)->cpu_time;
}

static void sim_kill(void *pmap, const char *reason)
{
	(void)reason;
	((struct sim_task *)pmap)->killed = true;
}

static const struct pmap_ops sim_ops = {
	.reply = sim_reply,
	.order = sim_order,
	.enter = sim_enter,
	.unprotect = sim_unprotect,
	.trim_window = sim_trim_window,
	.cpu_time = sim_cpu_time,
	.kill = sim_kill,
};

struct sim_task *sim_task_new(struct vm *vm, struct shared_memory window, bool huge_frames)
{
	Pager__TaskCreate request = PAGER__TASK_CREATE__INIT;
	struct sim_task *sim = xcalloc(1, sizeof(*sim));

	request.huge_frames = huge_frames;
	request.may_be_small = true;
	request.command = "simulated";
	sim->window = window;
	sim->task = vm_task_create(vm, &request, 0, window, &sim_ops, sim);
	return sim;
}

void sim_fork(struct sim_task *parent, struct sim_task *child, uint64_t *twins)
{
	uint64_t key = 0;

	parent->twins = child->twins = twins;
	for (struct sim_page *page; (page = radix_next(&parent->pages, &key)); key++) {
		memcpy(add_page(child, key * PAGE_BYTES, page->place, false), page->bytes,
		       PAGE_BYTES);
		if (!page->sharers)
			*(page->sharers = xcalloc(1, sizeof(*page->sharers))) = 1;
		page_at(child, key * PAGE_BYTES)->sharers = page->sharers;
		++*page->sharers;
		++*twins;
	}
}

static void remove_pages(struct sim_task *sim, uint64_t from, uint64_t to)
{
	for (uint64_t key = from / PAGE_BYTES;
	     radix_next(&sim->pages, &key) && key < to / PAGE_BYTES; key++)
		remove_page(sim, key * PAGE_BYTES);
}

void sim_unmap(struct sim_task *sim, uint32_t mapping)
{
	remove_pages(sim, sim_address(mapping, 0), sim_address(mapping + 1, 0));
}

void sim_task_free(struct sim_task *sim)
{
	vm_task_destroy(sim->task);
	remove_pages(sim, 0, UINT64_MAX);
	free(sim->orders);
	free(sim);
}

uint8_t *sim_touch(struct sim_task *sim, unsigned thread, uint64_t address, bool write)
{
	struct sim_page *page = page_at(sim, address);
	bool is_parked_in_place = page && page->place == PLACE_PARKED && sim->parks_in_place;
	bool is_mapped = is_parked_in_place || (page && page->place == PLACE_MAPPED);

	if (sim->waits_for[thread])
		return NULL;
	sim->cpu_time++;
	if (is_mapped && !(write && (page->protect || is_parked_in_place))) {
		if (write)
			unshare(sim, page);
		return page->bytes;
	}
	if (page && page->place == PLACE_ABSENT) {
		sim->sigbus_count++;
		return NULL;
	}
	sim->waits_for[thread] = address;
	vm_fault(sim->task, address, thread + 1,
		 (write ? FAULT_WRITE : 0) | (is_mapped ? FAULT_PROTECTED : 0));
	return NULL;
}

static void fill_page(struct sim_task *sim, const Pager__Order *order, uint64_t address,
		      const uint8_t *slot)
{
	uint8_t *bytes =
		add_page(sim, address, order->parked ? PLACE_PARKED : PLACE_MAPPED, order->protect);

	if (order->source == PAGER__ORDER__SOURCE__WINDOW)
		memcpy(bytes, slot, PAGE_BYTES);
	else if (order->source == PAGER__ORDER__SOURCE__ANYTHING)
		memset(bytes, SIM_STALE_BYTE, PAGE_BYTES);
}

static void obey_on_resident(struct sim_task *sim, const Pager__Order *order, uint64_t address,
			     uint8_t *slot)
{
	struct sim_page *page = page_at(sim, address);

	EXPECT(page && page->place == (order->parked ? PLACE_PARKED : PLACE_MAPPED));
	if (order->kind == PAGER__ORDER__KIND__PARK || order->park_first) {
		/* The agent would have to store to it. */
		EXPECT(!page->protect || !page->sharers);
		place_page(sim, address, PLACE_PARKED, false);
	}
	if (order->unshare)
		unshare(sim, page);
	if (order->kind == PAGER__ORDER__KIND__READ)
		memcpy(slot, page->bytes, PAGE_BYTES);
	else if (order->kind == PAGER__ORDER__KIND__DROP)
		remove_page(sim, address);
	else if (order->kind == PAGER__ORDER__KIND__SURVEY)
		page->protect |= order->protect;
	else if (order->kind == PAGER__ORDER__KIND__PROTECT && order->protect)
		page->protect = true;
	else if (order->kind != PAGER__ORDER__KIND__PARK)
		place_page(sim, address, PLACE_MAPPED, order->protect);
}

static void obey_on_page(struct sim_task *sim, const Pager__Order *order, unsigned index)
{
	uint64_t address = sim_address(order->mapping, order->page + index);
	uint8_t *slot = (uint8_t *)sim->window.address + order->window_offset + index * PAGE_BYTES;
	const struct sim_page *page = page_at(sim, address);

	switch (order->kind) {
	case PAGER__ORDER__KIND__FILL:
		fill_page(sim, order, address, slot);
		break;
	case PAGER__ORDER__KIND__JOIN:
		EXPECT(order->places.data[index] == (page ? page->place : PLACE_ABSENT));
		if (!page)
			add_page(sim, address, PLACE_MAPPED, false);
		place_page(sim, address, PLACE_MAPPED, false);
		break;
	case PAGER__ORDER__KIND__FAIL:
		EXPECT(!page || page->place == PLACE_ABSENT);
		if (!page)
			add_page(sim, address, PLACE_ABSENT, false);
		wake(sim, address);
		break;
	case PAGER__ORDER__KIND__MEND:
		EXPECT(page && page->place == PLACE_ABSENT);
		remove_page(sim, address);
		break;
	case PAGER__ORDER__KIND__DROP:
		if (page || order->parked || !index)
			obey_on_resident(sim, order, address, slot);
		break;
	case PAGER__ORDER__KIND__PROTECT:
		if (!order->protect || (page && page->place == PLACE_MAPPED))
			obey_on_resident(sim, order, address, slot);
		break;
	default:
		obey_on_resident(sim, order, address, slot);
	}
}

static void count_spares(struct sim_task *sim, const Pager__Order *order)
{
	if (order->spare && order->kind == PAGER__ORDER__KIND__DROP) {
		sim->spares++;
		sim->resident += CHUNK_PAGES;
	} else if (order->spare || order->kind == PAGER__ORDER__KIND__TRIM) {
		EXPECT(sim->spares);
		sim->spares--;
		sim->resident -= CHUNK_PAGES;
	}
}

static struct pageset survey(const struct sim_task *sim, const Pager__Order *order)
{
	struct pageset shared = { 0 };

	for (uint64_t page = order->page; page < order->page + order->count; page++) {
		const unsigned *sharers = page_at(sim, sim_address(order->mapping, page))->sharers;

		if (sharers && *sharers > 1)
			pageset_add(&shared, page % CHUNK_PAGES, 1);
	}
	return shared;
}

bool sim_agent_step(struct sim_task *sim)
{
	if (sim->next_order == sim->order_count)
		return false;

	Pager__Order order = sim->orders[sim->next_order++];
	Pager__OrdersDone done = PAGER__ORDERS_DONE__INIT;
	struct pageset shared;
	bool parks = order.kind == PAGER__ORDER__KIND__PARK || order.park_first;
	bool is_pinned = parks && (order.page < sim->pinned_pages ||
				   (sim->may_pin && random_next(&sim->random) % 16 == 0));
	uint32_t error = is_pinned ? EBUSY : 0;

	for (unsigned i = 0; i < order.count && !error; i++)
		obey_on_page(sim, &order, i);
	if (order.kind == PAGER__ORDER__KIND__DROP && order.spare && sim->keeps_no_spares)
		error = EBUSY;
	else
		count_spares(sim, &order);
	if (order.kind == PAGER__ORDER__KIND__SURVEY) {
		shared = survey(sim, &order);
		done.shared = (ProtobufCBinaryData){ sizeof(shared), (uint8_t *)&shared };
	}
	done.n_errors = 1;
	done.errors = &error;
	vm_orders_done(sim->task, &done);
	return true;
}
