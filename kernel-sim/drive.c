/* SPDX-License-Identifier: MIT */
#include "kernel-sim/drive.h"

#include "common/alloc.h"
#include "common/log.h"
#include "common/text.h"
#include "kernel-sim/sim/pmap.h"
#include "proto/channel.h"
#include "proto/shared.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MAPPING 1
#define OBJECT_PAGES (UINT64_C(1) << 28)
#define ACCESS_NS 10000
#define PATIENCE_MS 30000
#define POLL_MS 10

/* Pages are numbered as they first appear. */
struct known_page {
	uint64_t key; /* 0: the entry is free; else the trace's page, plus 1 */
	uint32_t index, version;
};

struct drive {
	struct channel kernel, client;
	struct vm *vm;
	struct sim_task *sim;
	uint64_t now;
	struct known_page *known, last_key; /* the second is for the page that would make key 0 */
	size_t known_count, known_size;
};

static uint64_t host_now(void *host)
{
	return ((struct drive *)host)->now;
}

static void host_to_pager(void *host, const Pager__Message *message, const int *fds)
{
	int error = channel_send(&((struct drive *)host)->kernel, message, fds);

	if (error)
		die("--pager: cannot send to the pager: %s", strerror(-error));
}

static void host_release(void *host, struct shared_memory memory)
{
	(void)host;
	shared_memory_free(memory);
}

static void host_log(void *host, const char *line)
{
	(void)host;
	log_line("%s", line);
}

static struct shared_memory share(const char *name, size_t bytes)
{
	struct shared_memory memory;
	int error = shared_memory_new(name, bytes, &memory);

	if (error)
		die("cannot make shared memory: %s", strerror(-error));
	return memory;
}

/* Lets the agent or the pager take one step. Time passes only while both are idle. */
static void step(struct drive *drive)
{
	Pager__Message *message;

	vm_run(drive->vm);
	if (drive->sim->killed || drive->sim->sigbus_count)
		die("--pager: the pager did not supply a page");
	if (sim_agent_step(drive->sim))
		return;

	int error = channel_receive(&drive->kernel, POLL_MS, &message, NULL);

	if (error == -ETIMEDOUT)
		drive->now += POLL_MS * NS_PER_MS;
	else if (error)
		die("--pager: the pager has gone: %s", strerror(-error));
	else
		vm_pager_message(drive->vm, message);
}

static void await_reply(struct drive *drive)
{
	for (vm_run(drive->vm); !drive->sim->has_reply; vm_run(drive->vm))
		step(drive);
	drive->sim->has_reply = false;
	if (drive->sim->reply_error)
		die("--pager: the pager refuses the object: %s", strerror(drive->sim->reply_error));
}

static void connect_as(struct channel *channel, const char *socket, Pager__Role role,
		       Pager__Welcome *welcome)
{
	int error = channel_connect(channel, socket, role, welcome);

	if (error)
		die("--pager: cannot connect to %s: %s; start a pager and give its socket",
		    text_escape(socket).text, strerror(-error));
}

static void map_object(struct drive *drive)
{
	Pager__ObjectCreate create = PAGER__OBJECT_CREATE__INIT;
	Pager__ObjectRef target = PAGER__OBJECT_REF__INIT;
	Pager__SetPolicy policy = PAGER__SET_POLICY__INIT;
	Pager__VmMap map = PAGER__VM_MAP__INIT;
	Pager__Message *reply;

	create.size = OBJECT_PAGES * PAGE_BYTES;
	if (channel_call(&drive->client, &MESSAGE(2, OBJECT_CREATE, object_create, &create), NULL,
			 PATIENCE_MS, &reply, NULL) ||
	    reply->body_case != PAGER__MESSAGE__BODY_OBJECT_HANDLE)
		die("--pager: the pager will not create an object");
	map.object = target.object = reply->object_handle->object;
	map.address = sim_address(MAPPING, 0);
	map.pages = OBJECT_PAGES;
	map.mapping = MAPPING;
	map.temporary = true;
	vm_map(drive->sim->task, 1, &map, share("pager-bitmap", bitmap_bytes(OBJECT_PAGES)));
	await_reply(drive);

	/* The policy under test is the kernel's. A pager that has none of its own may refuse. */
	policy.target = &target;
	policy.policy = "kernel";
	channel_call(&drive->client, &MESSAGE(3, SET_POLICY, set_policy, &policy), NULL,
		     PATIENCE_MS, &reply, NULL);
}

struct drive *drive_open(const char *socket, const char *policy, uint64_t frames)
{
	static const struct vm_host host = {
		.now = host_now, .to_pager = host_to_pager, .release = host_release, .log = host_log
	};
	struct drive *drive = xcalloc(1, sizeof(*drive));
	Pager__Welcome welcome;
	char why[1024];
	struct vm_config config = { .frames = frames,
				    .policy = policy_find(policy, why, sizeof(why)),
				    .cluster = CLUSTER_NONE,
				    .deadline_ns = PATIENCE_MS * NS_PER_MS,
				    .tunables = tunables_default(frames) };

	if (!config.policy)
		die("--pager: %s", why);
	if (frames < 2)
		die("--pager: the VM keeps a frame free, so it needs --frames 2 or more");
	drive->now = NS_PER_S;
	connect_as(&drive->kernel, socket, PAGER__ROLE__ROLE_KERNEL, &welcome);
	connect_as(&drive->client, socket, PAGER__ROLE__ROLE_CLIENT, NULL);
	drive->vm = vm_new(&config, &host, drive);
	vm_pager_connected(drive->vm, &welcome);
	drive->sim = sim_task_new(drive->vm, share("pager-window", VM_WINDOW_BYTES), false);
	map_object(drive);
	return drive;
}

static struct known_page *entry_for(struct known_page *table, size_t size, uint64_t key)
{
	uint64_t state = key;
	size_t at = random_next(&state) & (size - 1);

	while (table[at].key && table[at].key != key)
		at = (at + 1) & (size - 1);
	return &table[at];
}

static void grow_known(struct drive *drive)
{
	size_t size = max_u64(2 * drive->known_size, 1024);
	struct known_page *table = xcalloc(size, sizeof(*table));

	for (size_t i = 0; i < drive->known_size; i++)
		if (drive->known[i].key)
			*entry_for(table, size, drive->known[i].key) = drive->known[i];
	free(drive->known);
	drive->known = table;
	drive->known_size = size;
}

static struct known_page *know(struct drive *drive, uint64_t page)
{
	if (2 * drive->known_count >= drive->known_size)
		grow_known(drive);

	struct known_page *known =
		page + 1 ? entry_for(drive->known, drive->known_size, page + 1) : &drive->last_key;

	if (!known->key && drive->known_count == OBJECT_PAGES)
		die("--pager: the trace has more than %" PRIu64 " distinct pages", OBJECT_PAGES);
	if (!known->key)
		*known = (struct known_page){ .key = max_u64(page + 1, 1),
					      .index = (uint32_t)drive->known_count++ };
	return known;
}

static void expected_contents(const struct known_page *known, uint64_t *words)
{
	uint64_t state = (uint64_t)known->index << 32 | known->version;
	uint64_t first = known->version ? random_next(&state) : 0;

	for (size_t i = 0; i < PAGE_BYTES / sizeof(*words); i++)
		words[i] = first * (2 * i + 1);
}

void drive_access(struct drive *drive, uint64_t page, bool write)
{
	struct known_page *known = know(drive, page);
	uint64_t words[PAGE_BYTES / sizeof(uint64_t)];
	uint8_t *bytes;

	drive->now += ACCESS_NS;
	while (!(bytes = sim_touch(drive->sim, 0, sim_address(MAPPING, known->index), write)))
		for (vm_run(drive->vm); drive->sim->waits_for[0] || drive->sim->sigbus_count;
		     vm_run(drive->vm))
			step(drive);
	expected_contents(known, words);
	if (memcmp(bytes, words, PAGE_BYTES))
		die("--pager: page %" PRIu64 " came back with wrong bytes", page);
	if (write) {
		known->version++;
		expected_contents(known, words);
		memcpy(bytes, words, PAGE_BYTES);
	}
	while (sim_agent_step(drive->sim))
		vm_run(drive->vm);
}

void drive_close(struct drive *drive, struct drive_result *result)
{
	Pager__VmRequest unmap = PAGER__VM_REQUEST__INIT;

	unmap.kind = PAGER__VM_REQUEST__KIND__UNMAP;
	unmap.mapping = MAPPING;
	vm_request(drive->sim->task, 1, &unmap);
	await_reply(drive);
	result->misses = vm_counter(drive->vm, "faults_hard");
	result->writebacks = vm_counter(drive->vm, "pageouts_write");
	sim_task_free(drive->sim);
	vm_free(drive->vm);
	channel_close(&drive->kernel);
	channel_close(&drive->client);
	free(drive->known);
	free(drive);
}
