/* SPDX-License-Identifier: MIT */
/* What the agent does on the kernel's orders, and without a kernel. */
#include "libclient/client.h"

#include <errno.h>
#include <linux/userfaultfd.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#define CANNOT_SUPPLY "cannot supply a page"

/* Even where the program handles or blocks the signal: no thread may wait for ever. */
static _Noreturn void die_of_sigbus(void)
{
	sigset_t bus;

	signal(SIGBUS, SIG_DFL);
	sigemptyset(&bus);
	sigaddset(&bus, SIGBUS);
	pthread_sigmask(SIG_UNBLOCK, &bus, NULL);
	raise(SIGBUS);
	_exit(128 + SIGBUS);
}

void die_because(const char *reason)
{
	complain(CANNOT_SUPPLY, reason);
	die_of_sigbus();
}

static void fail_page(pager_task *task, uint8_t *page, const char *reason)
{
	if (*reason)
		complain(CANNOT_SUPPLY, reason);
	if (pmap_break(&task->pmap, page))
		die_of_sigbus();
}

static bool find_span(pager_task *task, const Pager__Order *order, struct span *span)
{
	if (order->mapping - 1 >= TASK_OBJECTS_MAX)
		return false;

	const pager_object *object = &task->objects[order->mapping - 1];
	uint8_t *base = object->base;

	if (!base || order->page >= object->pages || order->count > object->pages - order->page ||
	    order->count > CHUNK_PAGES)
		return false;
	span->mapped = base + order->page * PAGE_BYTES;
	span->parked = span->mapped + object_stride(object);
	span->bytes = order->count * PAGE_BYTES;
	span->protect = order->protect;
	return true;
}

static int read_pages(struct pmap *pmap, const Pager__Order *order, struct span span, uint8_t *to)
{
	if (!order->parked && !order->park_first)
		return inspect_read(pmap, span.mapped, to, span.bytes);

	int error = order->park_first ? pmap_park(pmap, span) : 0;

	if (!error)
		memcpy(to, span.parked, span.bytes);
	return error;
}

static int supply_pages(struct pmap *pmap, const Pager__Order *order, struct span span,
			const uint8_t *slot)
{
	bool anything = order->source == PAGER__ORDER__SOURCE__ANYTHING;
	/* The kernel has one spare fewer now, whether or not one gets used. */
	unsigned spares = pmap->spare_count - (order->spare && pmap->spare_count);
	int error = -EINVAL;

	if (order->kind == PAGER__ORDER__KIND__FILL)
		error = pmap_fill(pmap, span, order->parked,
				  order->source == PAGER__ORDER__SOURCE__WINDOW ? slot : NULL,
				  anything);
	else if (order->places.len == CHUNK_PAGES && span.bytes == CHUNK_BYTES)
		error = pmap_join(pmap, span, order->places.data, anything);
	spares_trim(pmap, spares);
	return error;
}

/* A spare that exists only in the kernel's books would hide as much of what else takes memory. */
static int drop_pages(pager_task *task, const Pager__Order *order, struct span span)
{
	struct pmap *pmap = &task->pmap;
	bool is_kept = order->spare && spare_keep(pmap, span, order->parked, order->reusable);

	if (is_kept && !order->reusable)
		agent_wake_standby(task);

	int error = pmap_drop(pmap, span, order->parked);

	if (error || is_kept || !order->spare)
		return error;
	thrift_note_reuse(&pmap->thrift);
	return -EBUSY;
}

/* A6: a system call keeps what it was given, as a transfer keeps what it has pinned. */
static int protect_pages(struct pmap *pmap, struct span span, bool unshares)
{
	if (span.protect && !holds_exclude(span))
		return 0;

	int error = mapped_protect(pmap, span.mapped, span.bytes, span.protect);

	holds_admit();
	if (unshares && !error)
		pmap_unshare(span);
	return error;
}

static int survey_pages(struct pmap *pmap, const Pager__Order *order, struct span span,
			struct pageset *shared)
{
	int error = span.protect ? protect_pages(pmap, span, false) : 0;
	uint8_t states[CHUNK_PAGES];

	inspect_pages(pmap, span.mapped, span.bytes, states);
	*shared = (struct pageset){ 0 };
	for (unsigned i = 0; i < order->count; i++)
		if (states[i] == PAGE_SHARED)
			pageset_add(shared, (unsigned)((order->page + i) % CHUNK_PAGES), 1);
	return error;
}

static int obey_on_pages(pager_task *task, const Pager__Order *order, struct span span,
			 struct pageset *shared)
{
	struct pmap *pmap = &task->pmap;
	uint8_t *slot = task->window;

	if (!slot || order->window_offset > task->window_size - span.bytes)
		return -EINVAL;
	slot += order->window_offset;
	switch (order->kind) {
	case PAGER__ORDER__KIND__FILL:
	case PAGER__ORDER__KIND__JOIN:
		return supply_pages(pmap, order, span, slot);
	case PAGER__ORDER__KIND__PARK:
		return pmap_park(pmap, span);
	case PAGER__ORDER__KIND__UNPARK:
		return pmap_unpark(pmap, span);
	case PAGER__ORDER__KIND__READ:
		return read_pages(pmap, order, span, slot);
	case PAGER__ORDER__KIND__DROP:
		return drop_pages(task, order, span);
	case PAGER__ORDER__KIND__VACATE:
		return pmap_vacate(pmap, span);
	case PAGER__ORDER__KIND__PROTECT:
		return protect_pages(pmap, span, order->unshare);
	case PAGER__ORDER__KIND__SURVEY:
		return survey_pages(pmap, order, span, shared);
	case PAGER__ORDER__KIND__FAIL:
		fail_page(task, span.mapped, order->reason);
		return 0;
	case PAGER__ORDER__KIND__MEND:
		/* An event would keep the kernel from write-protecting a shared object here. */
		return pmap_mend(pmap, span.mapped, !task->has_had_shared);
	default:
		return -EINVAL;
	}
}

/* How far it is from the address to the next mapping. */
static size_t room_above(const pager_task *task, const uint8_t *address)
{
	size_t room = OBJECT_BYTES_MAX;

	for (uint32_t i = 0; i < TASK_OBJECTS_MAX; i++) {
		const uint8_t *base = task->objects[i].base;

		if (base && address < base + 2 * object_stride(&task->objects[i]))
			room = min_u64(room, address < base ? (size_t)(base - address) : 0);
	}
	return room;
}

/* An event tells how much was moved, but not by how much it grew on the way. */
static int disown(pager_task *task, uint8_t *start, size_t told)
{
	size_t bytes = mapped_bytes_moved(&task->pmap, start, told);
	uint8_t *last = start + bytes - PAGE_BYTES;
	size_t room = room_above(task, last);

	/* Waking nobody tells whether the range is inside the address space. */
	while (room && uffd_wake(task->pmap.quiet_uffd, (uintptr_t)last, room))
		room = round_down(room / 2, PAGE_BYTES);

	size_t reach = room ? mapped_piece(&task->pmap, last, room) : 0;

	return mapped_disown(&task->pmap, start, bytes + (reach ? reach - PAGE_BYTES : 0));
}

void finish_orders(pager_task *task)
{
	int error = pmap_finish_drops(&task->pmap);

	if (error)
		die_because(error_text(error));
}

/* Only a page in use may refuse an order. After any other failure its contents are in doubt. */
int obey(pager_task *task, const Pager__Order *order, struct pageset *shared)
{
	uint8_t *address = (uint8_t *)(uintptr_t)(order->page * PAGE_BYTES);
	struct span span;
	int error = 0;

	if (order->kind != PAGER__ORDER__KIND__DROP)
		finish_orders(task);
	if (order->kind == PAGER__ORDER__KIND__TRIM)
		spares_trim(&task->pmap, task->pmap.spare_count - (task->pmap.spare_count > 0));
	else if (order->kind == PAGER__ORDER__KIND__FAIL && !order->mapping)
		fail_page(task, address, order->reason);
	else if (order->kind == PAGER__ORDER__KIND__DISOWN && order->count)
		error = disown(task, address, order->count * PAGE_BYTES);
	else
		error = find_span(task, order, &span) ? obey_on_pages(task, order, span, shared)
						      : -EINVAL;
	if (error && !is_refusal(error))
		die_because(error_text(error));
	return error;
}

/* With no kernel, what is mapped stays usable and every fault fails. */
void orphan_begin(pager_task *task)
{
	task->pmap.gate = NULL;
	/* Faults that the kernel had taken and not answered come again. */
	for (uint32_t i = 0; i < TASK_OBJECTS_MAX; i++) {
		uint8_t *base = task->objects[i].base;

		if (base)
			uffd_wake(task->pmap.uffd, (uintptr_t)base,
				  task->objects[i].pages * PAGE_BYTES);
	}
}

void orphan_take_fault(pager_task *task, const char **reason)
{
	struct uffd_msg fault;

	if (read(task->pmap.uffd, &fault, sizeof(fault)) != sizeof(fault) ||
	    fault.event != UFFD_EVENT_PAGEFAULT)
		return;

	uintptr_t page = round_down(fault.arg.pagefault.address, PAGE_BYTES);

	if (fault.arg.pagefault.flags & UFFD_PAGEFAULT_FLAG_WP) {
		if (uffd_protect(task->pmap.uffd, page, PAGE_BYTES, false))
			uffd_wake(task->pmap.uffd, page, PAGE_BYTES);
		return;
	}
	/* Covering the page would raise an event, with nobody to read it. */
	if (task->follows_changes && !task->pmap.can.poison)
		die_because(*reason);
	fail_page(task, (uint8_t *)page, *reason);
	*reason = "";
}
