/* SPDX-License-Identifier: MIT */
/*
 * The VM core between a pager and tasks that say anything. The input is a list of
 * events with small arguments, so that ids, controls and ranges are often valid.
 */
#include "common/alloc.h"
#include "common/log.h"
#include "kernel-sim/vm/vm.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define TASKS 2
#define RECENT 8
#define MAPPING_BYTES (4 * CHUNK_BYTES)
#define DATA_PAGES 4

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

struct peer {
	struct task *task;
	struct bitmap bitmap; /* the latest that the VM still holds */
	size_t orders;
};

static struct fuzz {
	const uint8_t *input, *end;
	struct vm *vm;
	uint64_t now;
	bool connected;
	uint64_t file_read; /* the latest one's id */
	struct peer peers[TASKS];
	/* The kernel's latest messages that want an answer. */
	struct question {
		uint64_t id, control, offset, length;
	} recent[RECENT];
	unsigned asked;
} fuzz;

static uint8_t take(void)
{
	return fuzz.input < fuzz.end ? *fuzz.input++ : 0;
}

static bool take_flag(void)
{
	return take() & 1;
}

/* Mostly a small multiple of the unit, and now and then any number at all. */
static uint64_t take_number(uint64_t unit)
{
	uint64_t value = take();

	if (value < UINT8_MAX)
		return (value < 128 ? value : (value - 128) * 16) * unit;
	for (size_t i = 0; i < sizeof(value); i++)
		value = value << 8 | take();
	return value;
}

static uint64_t host_now(void *host)
{
	(void)host;
	return fuzz.now;
}

static void host_to_pager(void *host, const Pager__Message *message, const int *fds)
{
	struct question question = { .id = message->id };

	(void)host, (void)fds;
	if (pager__message__get_packed_size(message) > MESSAGE_BYTES_MAX)
		abort();
	if (message->body_case == PAGER__MESSAGE__BODY_INIT)
		question.control = message->init->control;
	if (message->body_case == PAGER__MESSAGE__BODY_DATA_REQUEST)
		question = (struct question){ message->id, message->data_request->control,
					      message->data_request->offset,
					      message->data_request->length };
	if (question.id || question.control)
		fuzz.recent[++fuzz.asked % RECENT] = question;
}

static struct shared_memory share(size_t bytes)
{
	void *address = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
			     MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);

	if (address == MAP_FAILED)
		abort();
	return (struct shared_memory){ address, bytes, -1 };
}

static bool host_read_store(void *host, uint64_t id, unsigned file, uint64_t position, size_t bytes)
{
	(void)host;
	if (file >= VM_STORE_FILES || position % PAGE_BYTES ||
	    bytes > VM_DIRECT_READ_PAGES_MAX * PAGE_BYTES)
		abort();
	fuzz.file_read = id;
	return true;
}

static void host_close_store(void *host, unsigned file)
{
	(void)host, (void)file;
	fuzz.file_read = 0;
}

static void host_release(void *host, struct shared_memory memory)
{
	(void)host;
	for (size_t i = 0; i < TASKS; i++)
		if (fuzz.peers[i].bitmap.header == memory.address)
			fuzz.peers[i].bitmap.header = NULL;
	munmap(memory.address, memory.bytes);
}

static void ignore_text(void *context, const char *text)
{
	(void)context, (void)text;
}

static void pmap_reply(void *pmap, const Pager__Message *message)
{
	(void)pmap;
	if (!pager__message__get_packed_size(message))
		abort();
}

static void pmap_order(void *pmap, Pager__Orders *orders)
{
	((struct peer *)pmap)->orders += orders->n_orders;
}

static bool pmap_enter(void *pmap, uint64_t address, const void *from, size_t bytes, bool protect)
{
	(void)pmap, (void)address, (void)from, (void)bytes, (void)protect;
	return fuzz.now % 8 != 7;
}

static void pmap_unprotect(void *pmap, uint64_t address, bool only_wake)
{
	(void)pmap, (void)address, (void)only_wake;
}

static void pmap_trim_window(void *pmap, size_t offset, size_t bytes)
{
	(void)pmap;
	if (offset + bytes > VM_WINDOW_BYTES)
		abort();
}

static uint64_t pmap_cpu_time(void *pmap)
{
	(void)pmap;
	return 0;
}

static void replace_task(struct peer *peer)
{
	static const struct pmap_ops ops = { .reply = pmap_reply,
					     .order = pmap_order,
					     .enter = pmap_enter,
					     .unprotect = pmap_unprotect,
					     .trim_window = pmap_trim_window,
					     .cpu_time = pmap_cpu_time,
					     .kill = ignore_text };
	Pager__TaskCreate request = PAGER__TASK_CREATE__INIT;

	if (peer->task)
		vm_task_destroy(peer->task);
	request.huge_frames = true;
	peer->orders = 0;
	peer->task = vm_task_create(fuzz.vm, &request, 1, share(VM_WINDOW_BYTES), &ops, peer);
}

static void map_as(struct peer *peer, uint32_t mapping, uint64_t pages, unsigned flags)
{
	Pager__Capability capability = PAGER__CAPABILITY__INIT;
	Pager__VmMap map = PAGER__VM_MAP__INIT;
	uint64_t covered = min_u64(pages, MAPPING_BYTES / PAGE_BYTES);
	struct shared_memory memory = share(bitmap_bytes(covered));

	capability.id = mapping;
	map.object = &capability;
	map.mapping = mapping;
	map.address = mapping * MAPPING_BYTES;
	map.pages = pages;
	map.temporary = (flags & 1) != 0;
	map.recycle = (flags & 2) != 0;
	map.file_cache = (flags & 4) != 0;
	map.copy_of = flags >> 6;
	bitmap_attach(&peer->bitmap, memory.address, covered);
	vm_map(peer->task, 1, &map, memory);
}

static void map(struct peer *peer)
{
	uint32_t mapping = take() % 4;
	uint64_t pages = take_number(1);

	map_as(peer, mapping, pages, take());
}

static void request(struct peer *peer)
{
	Pager__VmRequest message = PAGER__VM_REQUEST__INIT;

	message.kind = take() % 9;
	message.mapping = take() % 4;
	message.page = take_number(1);
	message.count = take_number(1);
	message.advice = take() % 6;
	vm_request(peer->task, 1, &message);
}

static void snapshot(struct peer *peer)
{
	Pager__Capability capability = PAGER__CAPABILITY__INIT;
	Pager__VmSnapshot message = PAGER__VM_SNAPSHOT__INIT;

	message.mapping = take() % 4;
	message.target = take_flag() ? &capability : NULL;
	vm_snapshot(peer->task, 1, &message);
}

static void fault(struct peer *peer)
{
	uint8_t choice = take();
	uint64_t address = choice % 4 * MAPPING_BYTES + take_number(PAGE_BYTES);
	unsigned flags = choice == UINT8_MAX ? FAULT_BY_AGENT : choice / 4 % 4;

	for (unsigned i = 0; i <= choice / 32u; i++)
		vm_fault(peer->task, address + i * PAGE_BYTES, i, flags);
}

static void answer_orders(struct peer *peer)
{
	Pager__OrdersDone done = PAGER__ORDERS_DONE__INIT;
	uint32_t errors[64];
	uint8_t refusals = take();

	done.errors = errors;
	done.n_errors = min_u64(take_flag() ? take() : peer->orders, ARRAY_SIZE(errors));
	for (size_t i = 0; i < done.n_errors; i++)
		errors[i] = refusals >> i % 8 & 1;
	peer->orders -= min_u64(peer->orders, done.n_errors);
	vm_orders_done(peer->task, &done);
}

static void scribble(struct peer *peer)
{
	uint64_t page = take_number(1), count = take();

	if (!peer->bitmap.header || page >= peer->bitmap.pages)
		return;
	bitmap_mark(&peer->bitmap, page, min_u64(count, peer->bitmap.pages - page));
	if (take_flag())
		memset((void *)&peer->bitmap.words[page / BITMAP_WORD_PAGES], take(), 8);
	if (take_flag())
		peer->bitmap.fresh[0] = peer->bitmap.ever[0] = take();
}

static void pass_time(struct peer *peer)
{
	(void)peer;
	fuzz.now += (UINT64_C(1) << take() % 34) + 1;
}

static void toggle_pager(struct peer *peer)
{
	Pager__Welcome welcome = PAGER__WELCOME__INIT;

	(void)peer;
	welcome.windows = welcome.bitmaps = take_flag();
	fuzz.connected = !fuzz.connected;
	if (fuzz.connected)
		vm_pager_connected(fuzz.vm, &welcome);
	else
		vm_pager_lost(fuzz.vm);
}

static void discard_report(void *context, Pager__Message *message)
{
	pmap_reply(context, message);
}

static void report(struct peer *peer)
{
	vm_list_tasks(fuzz.vm, take(), discard_report, peer);
	vm_stats(fuzz.vm, discard_report, peer);
}

static void tell(const Pager__Message *message)
{
	if (fuzz.connected)
		vm_pager_message(fuzz.vm, message);
}

static void set_attributes(struct question about, unsigned flags)
{
	Pager__Attributes attributes = PAGER__ATTRIBUTES__INIT;

	attributes.control = about.control;
	attributes.ready = !(flags & 1);
	attributes.may_cache = (flags & 2) != 0;
	attributes.copy_strategy = !(flags & 4);
	attributes.empty = (flags & 8) != 0;
	attributes.chooses_victims = (flags & 16) != 0;
	attributes.discard = (Pager__DiscardMode)(flags >> 6);
	tell(&MESSAGE(about.id, SET_ATTRIBUTES, set_attributes, &attributes));
}

static void provide(struct question about)
{
	static uint8_t pages[DATA_PAGES * PAGE_BYTES] = { 1 };
	Pager__DataProvided provided = PAGER__DATA_PROVIDED__INIT;

	provided.control = about.control;
	provided.offset = about.offset;
	provided.length = about.length;
	provided.lock = take() % 9;
	provided.precious = take_flag();
	if (take_flag())
		provided.data =
			(ProtobufCBinaryData){ min_u64(about.length, sizeof(pages)), pages };
	tell(&MESSAGE(about.id, DATA_PROVIDED, data_provided, &provided));
}

static void lock(struct question about)
{
	Pager__LockRequest message = PAGER__LOCK_REQUEST__INIT;

	message.control = about.control;
	message.offset = about.offset;
	message.length = about.length;
	message.should_return = take() % 4;
	message.lock = take() % 10;
	message.flush = take_flag();
	message.discardable_only = take_flag();
	tell(&MESSAGE(about.id, LOCK_REQUEST, lock_request, &message));
}

static void locate(struct question about)
{
	Pager__Location location = PAGER__LOCATION__INIT, *locations[] = { &location };
	Pager__DataLocated located = PAGER__DATA_LOCATED__INIT;
	Pager__Message message = MESSAGE(0, DATA_LOCATED, data_located, &located);

	location.offset = about.offset;
	location.length = about.length;
	location.position = take_number(PAGE_BYTES);
	located.control = about.control;
	located.locations = locations;
	located.n_locations = 1;
	located.file = take() % (VM_STORE_FILES + 1);
	message.descriptors = take_flag();
	tell(&message);
}

static void answer_for_file(struct peer *peer)
{
	static const uint8_t pages[VM_DIRECT_READ_PAGES_MAX * PAGE_BYTES];

	(void)peer;
	vm_store_read(fuzz.vm, fuzz.file_read, take_flag() ? pages : NULL);
	fuzz.file_read = 0;
}

static void say_briefly(struct question about, unsigned kind)
{
	uint64_t pages[] = { about.offset / PAGE_BYTES, about.length / PAGE_BYTES };
	uint32_t error = take();

	if (kind == 0)
		tell(&MESSAGE(about.id, DATA_UNAVAILABLE, data_unavailable,
			      (&(Pager__DataUnavailable){ .control = about.control,
							  .offset = about.offset,
							  .length = about.length })));
	else if (kind == 1)
		tell(&MESSAGE(about.id, DATA_ERROR, data_error,
			      (&(Pager__DataError){ .control = about.control,
						    .offset = about.offset,
						    .length = about.length,
						    .error = error,
						    .reason = "" })));
	else if (kind == 2)
		tell(&MESSAGE(0, DESTROY, destroy,
			      (&(Pager__Destroy){ .control = about.control, .reason = "" })));
	else if (kind == 3)
		tell(&MESSAGE(0, VICTIMS, victims,
			      (&(Pager__Victims){
				      .control = about.control, .n_pages = 2, .pages = pages })));
	else
		tell(&MESSAGE(about.id, STATUS, status,
			      (&(Pager__Status){ .error = kind == 4 ? error : 0, .reason = "" })));
}

static void speak_for_pager(struct peer *peer)
{
	uint8_t choice = take(), kind = take() % 11;
	struct question about = fuzz.recent[(fuzz.asked - choice % RECENT) % RECENT];

	(void)peer;
	if (choice & 16) {
		about.offset = take_number(PAGE_BYTES);
		about.length = take_number(PAGE_BYTES);
	}
	if (choice & 32)
		about.id = 0;
	if (choice & 64)
		about.control = take_number(1);
	if (kind == 10)
		locate(about);
	else if (kind == 9)
		set_attributes(about, take());
	else if (kind == 8)
		provide(about);
	else if (kind == 7)
		lock(about);
	else
		say_briefly(about, kind);
}

static void run(void)
{
	vm_run(fuzz.vm);

	const char *broken = vm_check(fuzz.vm);

	if (broken) {
		log_line("this does not hold: %s", broken);
		abort();
	}
}

/* It starts with one object ready, which random bytes would take long to get to. */
static void start(void)
{
	static const struct vm_host host = { .now = host_now,
					     .to_pager = host_to_pager,
					     .release = host_release,
					     .log = ignore_text,
					     .read_store = host_read_store,
					     .close_store = host_close_store };
	uint8_t choice = take();
	char why[256];
	struct vm_config config = { .frames = choice & 1 ? 8 * CHUNK_PAGES : VM_FRAMES_LEAST,
				    .policy = choice & 2 ? policy_find("clock", why, sizeof(why))
							 : NULL,
				    .cluster = choice >> 6,
				    .deadline_ns = NS_PER_S };

	config.tunables = tunables_default(config.frames);
	fuzz.vm = vm_new(&config, &host, NULL);
	toggle_pager(NULL);
	for (size_t i = 0; i < TASKS; i++)
		replace_task(&fuzz.peers[i]);
	map_as(&fuzz.peers[0], 1, choice & 1 ? 1040 : 64, take() % 8);
	set_attributes(fuzz.recent[1], take());
	run();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static void (*const events[])(struct peer *) = {
		fault,		 fault,		  fault,	   answer_orders, answer_orders,
		speak_for_pager, speak_for_pager, speak_for_pager, request,	  map,
		snapshot,	 scribble,	  pass_time,	   toggle_pager,  replace_task,
		report,		 answer_for_file,
	};

	fuzz = (struct fuzz){ .input = data, .end = data + size, .now = NS_PER_S };
	start();
	while (fuzz.input < fuzz.end) {
		uint8_t choice = take();

		events[choice % ARRAY_SIZE(events)](&fuzz.peers[choice >> 7]);
		if (!(choice & 64))
			run();
	}
	for (size_t i = 0; i < TASKS; i++)
		vm_task_destroy(fuzz.peers[i].task);
	vm_free(fuzz.vm);
	return 0;
}
