/* SPDX-License-Identifier: MIT */
#include "tests/kernel/rig.h"

#include "common/alloc.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define FIRST_DESCRIPTOR 1000
#define ORPHAN_MS 60000

/* With no bytes, it is the end of the stream. */
struct packet {
	struct list link;
	uint64_t due;
	struct rig_share *share;
	size_t length;
	uint8_t bytes[];
};

void rig_fail(const struct rig *rig, const char *format, ...)
{
	va_list arguments;

	fprintf(stderr, "SIM_SEED=%" PRIu64 " at %" PRIu64 " us: ", rig->options.seed,
		rig->now / 1000);
	va_start(arguments, format);
	vfprintf(stderr, format, arguments);
	va_end(arguments);
	fputc('\n', stderr);
	abort();
}

uint64_t rig_random(struct rig *rig, uint64_t bound)
{
	return random_next(&rig->random) % bound;
}

uint64_t rig_after_delay(struct rig *rig)
{
	uint64_t most = rig->options.delay_ns * (rig_random(rig, 32) ? 1 : 16);

	return rig->now + rig_random(rig, most + 1);
}

struct shared_memory rig_share(struct rig *rig, size_t bytes)
{
	for (int i = 0; i < RIG_SHARES; i++) {
		if (rig->shares[i].users)
			continue;

		/* Not from calloc, which would clear all of a window that is barely used. */
		void *address = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
				     MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);

		if (address == MAP_FAILED)
			rig_fail(rig, "out of memory");
		rig->shares[i] = (struct rig_share){ address, bytes, 1 };
		return (struct shared_memory){ address, bytes, FIRST_DESCRIPTOR + i };
	}
	rig_fail(rig, "too much shared memory is held");
}

void rig_unshare(struct rig *rig, const void *address)
{
	for (struct rig_share *share = rig->shares; share < rig->shares + RIG_SHARES; share++) {
		if (!share->users || share->address != address)
			continue;
		if (!--share->users)
			munmap(share->address, share->bytes);
		return;
	}
	rig_fail(rig, "shared memory was released twice");
}

static struct packet *post(struct rig *rig, struct list *wire, const Pager__Message *message)
{
	size_t length = message ? pager__message__get_packed_size(message) : 0;
	struct packet *packet = xreallocarray(NULL, 1, sizeof(*packet) + length);

	if (length > MESSAGE_BYTES_MAX)
		rig_fail(rig, "a message of %zu bytes is too long", length);
	*packet = (struct packet){ .due = rig_after_delay(rig), .length = length };
	if (message)
		pager__message__pack(message, packet->bytes);
	list_append(wire, &packet->link);
	return packet;
}

static void packet_free(struct rig *rig, struct packet *packet)
{
	if (packet->share)
		rig_unshare(rig, packet->share->address);
	free(packet);
}

static struct packet *next_packet(struct list *wire)
{
	return container_of(list_pop(wire), struct packet, link);
}

static void drop_packets(struct rig *rig, struct list *wire)
{
	while (!list_empty(wire))
		packet_free(rig, next_packet(wire));
}

static void print_line(void *context, const char *line)
{
	const struct rig *rig = context;

	if (rig->options.verbose)
		fprintf(stderr, "%10" PRIu64 " %s\n", rig->now / 1000, line);
}

static void print_pages(uint64_t control, uint64_t offset, uint64_t length)
{
	fprintf(stderr, " %" PRIu64 ":%" PRIu64 "+%" PRIu64, control, offset / PAGE_BYTES,
		length / PAGE_BYTES);
}

static void print_message(const struct rig *rig, const Pager__Message *message)
{
	const ProtobufCFieldDescriptor *body = protobuf_c_message_descriptor_get_field(
		&pager__message__descriptor, message->body_case);

	fprintf(stderr, "%10" PRIu64 " %s %" PRIu64, rig->now / 1000, body->name, message->id);
	if (message->body_case == PAGER__MESSAGE__BODY_INIT)
		fprintf(stderr, " control %" PRIu64, message->init->control);
	if (message->body_case == PAGER__MESSAGE__BODY_STATUS)
		fprintf(stderr, " %s", strerror((int)message->status->error));
	if (message->body_case == PAGER__MESSAGE__BODY_DATA_REQUEST)
		print_pages(message->data_request->control, message->data_request->offset,
			    message->data_request->length);
	if (message->body_case == PAGER__MESSAGE__BODY_DATA_WRITE)
		for (size_t i = 0; i < message->data_write->n_clusters; i++) {
			const Pager__Cluster *cluster = message->data_write->clusters[i];

			print_pages(cluster->control, cluster->offset, cluster->length);
		}
	if (message->body_case == PAGER__MESSAGE__BODY_DATA_DISCARD)
		for (size_t i = 0; i < message->data_discard->n_ranges; i++)
			print_pages(message->data_discard->control,
				    message->data_discard->ranges[i]->offset,
				    message->data_discard->ranges[i]->length);
	fputc('\n', stderr);
}

static bool is_swallowed(struct rig *rig, const Pager__Message *message)
{
	if (rig->options.verbose)
		print_message(rig, message);
	return rig->intercept && rig->intercept(rig, message);
}

static uint64_t kernel_now(void *host)
{
	struct rig *rig = host;

	return rig->now += rig->clock_step_ns;
}

static void kernel_send(void *host, const Pager__Message *message, const int *fds)
{
	struct rig *rig = host;

	if (!rig->kernel.connection || is_swallowed(rig, message))
		return;

	struct packet *packet = post(rig, &rig->to_pager, message);

	if (message->body_case == PAGER__MESSAGE__BODY_INIT)
		rig->controls[rig->inits++ % ARRAY_SIZE(rig->controls)] = message->init->control;
	if (message->descriptors) {
		packet->share = &rig->shares[fds[0] - FIRST_DESCRIPTOR];
		packet->share->users++;
	}
}

static void kernel_release(void *host, struct shared_memory memory)
{
	rig_unshare(host, memory.address);
}

static uint64_t pager_now(void *context)
{
	return ((struct rig *)context)->now / NS_PER_MS;
}

static void pager_wake_at(void *context, uint64_t ms)
{
	((struct rig *)context)->pager_due = ms < VM_NEVER / NS_PER_MS ? ms * NS_PER_MS : VM_NEVER;
}

static void pager_random(void *context, void *bytes, size_t count)
{
	for (size_t i = 0; i < count; i++)
		((uint8_t *)bytes)[i] = (uint8_t)rig_random(context, 256);
}

void rig_tell_kernel(struct rig *rig, const Pager__Message *message)
{
	post(rig, &rig->to_kernel, message);
}

static void answer_client(struct rig_link *link, const Pager__Message *message)
{
	link->answered = true;
	link->error =
		message->body_case == PAGER__MESSAGE__BODY_STATUS ? (int)message->status->error : 0;
	if (message->body_case != PAGER__MESSAGE__BODY_OBJECT_HANDLE)
		return;

	const Pager__Capability *handle = message->object_handle->object;

	pager__capability__init(&link->handle);
	link->handle.id = handle->id;
	link->handle.key.len = handle->key.len;
	link->handle.key.data = memcpy(link->key, handle->key.data, handle->key.len);
}

static void pager_sends(void *context, const Pager__Message *message)
{
	struct rig_link *link = context;
	struct rig *rig = link->rig;

	if (!rig->pager)
		return;
	if (link != &rig->kernel)
		answer_client(link, message);
	else if (!is_swallowed(rig, message))
		rig_tell_kernel(rig, message);
}

static void pager_closes(void *link)
{
	rig_fail(((struct rig_link *)link)->rig, "the pager closed a connection");
}

static void pager_pauses(void *link, bool paused)
{
	((struct rig_link *)link)->paused = paused;
}

static int pager_maps(void *link, size_t bytes, bool writable, void **address)
{
	struct rig_share *share = ((struct rig_link *)link)->rig->incoming_share;

	(void)bytes, (void)writable;
	if (!share)
		return -EBADF;
	share->users++;
	*address = share->address;
	return 0;
}

static void pager_unmaps(void *context, void *address, size_t bytes)
{
	(void)bytes;
	rig_unshare(context, address);
}

static const struct pager_policy *find_policy(const struct rig *rig, const char *name)
{
	char why[1024];
	const struct pager_policy *policy = name ? policy_find(name, why, sizeof(why)) : NULL;

	if (name && !policy)
		rig_fail(rig, "%s", why);
	return policy;
}

static void greet(struct rig_link *link, Pager__Role role)
{
	Pager__Hello hello = PAGER__HELLO__INIT;

	hello.version = PROTOCOL_VERSION;
	hello.role = role;
	hello.reads_store = link->rig->options.reads_store;
	hello.last_file = link->rig->options.knows_one_file ? 0 : VM_STORE_FILES - 1;
	link->paused = false;
	link->connection = pager_accept(link->rig->pager, link, 1);
	pager_receive(link->connection, &MESSAGE(1, HELLO, hello, &hello));
}

void rig_hang_up(struct rig_link *link)
{
	if (link->connection)
		pager_hang_up(link->connection);
	link->connection = NULL;
	link->rig->store_is_idle = false;
	if (!link->answered)
		link->error = ECONNRESET;
	link->answered = true;
}

void rig_call_pager(struct rig_link *link, const Pager__Message *message)
{
	if (link->rig->pager && !link->connection)
		greet(link, PAGER__ROLE__ROLE_CLIENT);
	link->answered = false;
	link->rig->store_is_idle = false;
	if (link->connection)
		pager_receive(link->connection, message);
	else
		rig_hang_up(link);
}

void rig_start_pager(struct rig *rig)
{
	struct pager_host host = { .context = rig,
				   .now_ms = pager_now,
				   .wake_at = pager_wake_at,
				   .random = pager_random,
				   .log = print_line,
				   .send = pager_sends,
				   .close = pager_closes,
				   .pause = pager_pauses,
				   .map = pager_maps,
				   .unmap = pager_unmaps };
	struct pager_config config = { .discard = rig->options.discard,
				       .preflush_pages = 64,
				       .policy = find_policy(rig, rig->options.pager_policy),
				       .orphan_ms = ORPHAN_MS,
				       .store_limit = rig->options.store_limit,
				       .compression = COMPRESSION_OFF };
	char reason[STORE_REASON_BYTES];

	print_line(rig, "the pager starts");
	if (pager_open(&rig->store->store, &config, &host, &rig->pager, reason))
		rig_fail(rig, "%s", reason);
	rig->store_is_idle = false;
}

/* What it had sent still arrives. */
void rig_crash_pager(struct rig *rig)
{
	struct pager *pager = rig->pager;

	print_line(rig, "the pager crashes");
	rig->pager = NULL;
	memory_store_crash(rig->store);
	pager_stop(pager);
	if (rig->kernel.connection)
		post(rig, &rig->to_kernel, NULL);
	rig_hang_up(&rig->kernel);
	list_for_each(task, &rig->tasks, struct rig_task, link)
		rig_hang_up(&task->pager);
	memory_store_drain(rig->store);
	pager_close(pager);
	drop_packets(rig, &rig->to_pager);
	rig->pager_due = VM_NEVER;
}

static uint64_t helper_delay(struct rig *rig)
{
	return rig_random(rig, 64) ? rig_after_delay(rig) : rig->now + 10 * NS_PER_MS;
}

static bool rouse_helper(void *host)
{
	struct rig *rig = host;

	if (rig->options.has_helper && rig->helper_due == VM_NEVER)
		rig->helper_due = helper_delay(rig);
	return rig->options.has_helper;
}

static void step_helper(struct rig *rig)
{
	bool has_helped = compressor_work(vm_compressor(rig->vm));

	rig->helps += has_helped;
	rig->helper_due = has_helped ? helper_delay(rig) : VM_NEVER;
}

struct rig *rig_new(const struct rig_options *options)
{
	static const struct vm_host host = { kernel_now,  kernel_send,	 kernel_release,
					     print_line,  rig_file_read, rig_file_close,
					     rouse_helper };
	struct rig *rig = xcalloc(1, sizeof(*rig));

	rig->options = *options;
	rig->random = options->seed;
	rig->now = NS_PER_S;
	rig->vm_due = rig->pager_due = rig->helper_due = VM_NEVER;
	rig->kernel.rig = rig;
	list_init(&rig->tasks);
	list_init(&rig->to_pager);
	list_init(&rig->to_kernel);
	list_init(&rig->file_reads);

	struct vm_config config = { .frames = options->frames,
				    .policy = find_policy(rig, options->policy),
				    .cluster = options->cluster,
				    .cluster_pages = options->cluster_pages,
				    .deadline_ns = options->deadline_ns ? options->deadline_ns
									: 30 * NS_PER_S,
				    .seed = options->seed,
				    .tunables = tunables_default(options->frames) };

	rig->vm = vm_new(&config, &host, rig);
	rig->store = memory_store_new(options->seed);
	rig_start_pager(rig);
	return rig;
}

void rig_free(struct rig *rig)
{
	list_for_each_safe(task, &rig->tasks, struct rig_task, link)
		rig_task_free(task);
	if (rig->pager)
		rig_crash_pager(rig);
	vm_free(rig->vm);
	for (unsigned file = 0; file < VM_STORE_FILES; file++)
		rig_file_close(rig, file);
	drop_packets(rig, &rig->to_kernel);
	memory_store_free(rig->store);
	for (size_t i = 0; i < RIG_SHARES; i++)
		if (rig->shares[i].users)
			rig_fail(rig, "shared memory was never released");
	free(rig);
}

/* Events that come close together share a run, as in the daemon. */
void rig_poke(struct rig *rig)
{
	rig->vm_due = min_u64(rig->vm_due, rig_random(rig, 4) ? rig->now : rig_after_delay(rig));
}

static void deliver_to_pager(struct rig *rig)
{
	struct packet *packet = next_packet(&rig->to_pager);
	Pager__Message *message = pager__message__unpack(NULL, packet->length, packet->bytes);

	rig->incoming_share = packet->share;
	pager_receive(rig->kernel.connection, message);
	rig->incoming_share = NULL;
	rig->store_is_idle = false;
	pager__message__free_unpacked(message, NULL);
	packet_free(rig, packet);
}

static void deliver_to_kernel(struct rig *rig)
{
	struct packet *packet = next_packet(&rig->to_kernel);
	Pager__Message *message = pager__message__unpack(NULL, packet->length, packet->bytes);

	if (!packet->length) {
		rig->kernel_connected = false;
		vm_pager_lost(rig->vm);
	} else if (message->body_case == PAGER__MESSAGE__BODY_WELCOME) {
		message->welcome->windows &= !rig->options.inline_data;
		vm_pager_connected(rig->vm, message->welcome);
	} else {
		if (message->descriptors)
			rig->has_file[message->data_located->file] = true;
		vm_pager_message(rig->vm, message);
	}
	pager__message__free_unpacked(message, NULL);
	packet_free(rig, packet);
	rig_poke(rig);
}

static void run_vm(struct rig *rig)
{
	uint64_t began = rig->now;

	rig->vm_due = vm_run(rig->vm);
	rig->reruns = rig->vm_due <= began ? rig->reruns + 1 : 0;
	if (rig->reruns > 8)
		rig_fail(rig, "the VM keeps asking to run again at once, so it would spin");
}

static void tick_pager(struct rig *rig)
{
	rig->pager_due = VM_NEVER;
	rig->store_is_idle = false;
	pager_tick(rig->pager);
}

static void step_store(struct rig *rig)
{
	rig->store_due = 0;
	rig->store_is_idle = !memory_store_step(rig->store);
}

static uint64_t wire_due(const struct list *wire)
{
	return list_empty(wire) ? VM_NEVER : container_of(wire->next, struct packet, link)->due;
}

static uint64_t store_due(struct rig *rig)
{
	if (rig->store_is_idle || !rig->pager)
		return VM_NEVER;
	if (!rig->store_due)
		rig->store_due = rig_after_delay(rig) + rig->options.store_ns;
	return rig->store_due;
}

static uint64_t agent_due(struct rig *rig, struct rig_task *task)
{
	if (task->sim->next_order == task->sim->order_count)
		return VM_NEVER;
	if (!task->agent_due)
		task->agent_due = rig_after_delay(rig);
	return max_u64(task->agent_due, task->stalled_until);
}

/* An agent that is awake tends to go straight on to its next order. */
static void step_agent(struct rig *rig, struct rig_task *task)
{
	task->agent_due = rig_random(rig, 8) ? rig->now : 0;
	sim_agent_step(task->sim);
	if (task->sim->next_order == task->sim->order_count)
		task->agent_due = 0;
	rig_poke(rig);
}

bool rig_step(struct rig *rig, uint64_t limit)
{
	if (rig->pager && !rig->kernel_connected) {
		rig->kernel_connected = true;
		greet(&rig->kernel, PAGER__ROLE__ROLE_KERNEL);
	}

	const struct {
		uint64_t due;
		void (*act)(struct rig *rig);
	} events[] = {
		{ rig->vm_due, run_vm },
		{ wire_due(&rig->to_kernel), deliver_to_kernel },
		{ rig->kernel.paused ? VM_NEVER : wire_due(&rig->to_pager), deliver_to_pager },
		{ rig->pager_due, tick_pager },
		{ store_due(rig), step_store },
		{ rig_file_due(rig), rig_file_step },
		{ rig->helper_due, step_helper },
	}, *first = events;
	struct rig_task *agent = NULL;

	for (size_t i = 1; i < ARRAY_SIZE(events); i++)
		if (events[i].due < first->due)
			first = &events[i];

	uint64_t due = first->due;

	list_for_each(task, &rig->tasks, struct rig_task, link) {
		if (agent_due(rig, task) <= due && agent_due(rig, task) != VM_NEVER) {
			due = agent_due(rig, task);
			agent = task;
		}
	}
	rig->now = max_u64(rig->now, min_u64(due, limit));
	if (due > limit)
		return false;
	if (agent)
		step_agent(rig, agent);
	else
		first->act(rig);
	return true;
}

void rig_wait(struct rig *rig, uint64_t nanoseconds)
{
	for (uint64_t end = rig->now + nanoseconds; rig_step(rig, end);)
		continue;
}

uint64_t rig_pager_counter(struct rig *rig, const char *name)
{
	struct pager_counter counters[PAGER_COUNTERS_MAX];

	for (size_t i = pager_counters(rig->pager, counters); i--;)
		if (!strcmp(counters[i].name, name))
			return counters[i].value;
	rig_fail(rig, "the pager has no counter %s", name);
}
