/* SPDX-License-Identifier: MIT */
/* What Linux can tell the agent of the process's memory. */
#include "common/base.h"
#include "libclient/pmap.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/sysinfo.h>
#include <sys/uio.h>
#include <unistd.h>

/* Linux 6.7's PAGEMAP_SCAN, under names that cannot clash with newer headers. */
struct scan_request {
	uint64_t size, flags, start, end, walk_end, regions, region_count, max_pages;
	uint64_t inverted, required, any_of, reported;
};

#define SCAN_PAGEMAP _IOWR('f', 16, struct scan_request)
#define SCAN_IS_ZERO (1u << 5)
#define SCAN_IS_HUGE (1u << 6)

#define PAGEMAP_PRESENT (UINT64_C(1) << 63)
#define PAGEMAP_SWAPPED (UINT64_C(1) << 62)
#define PAGEMAP_EXCLUSIVE (UINT64_C(1) << 56)

/* Not /proc/self, which has no memory once the main thread has left. */
#define OPEN_OWN(name) descriptor_raise(open("/proc/thread-self/" name, O_RDONLY | O_CLOEXEC))

void inspect_open(struct pmap *pmap)
{
	pmap->pagemap = OPEN_OWN("pagemap");
	pmap->memory = OPEN_OWN("mem");
}

void inspect_close(struct pmap *pmap)
{
	if (pmap->pagemap >= 0)
		close(pmap->pagemap);
	if (pmap->memory >= 0)
		close(pmap->memory);
	pmap->pagemap = pmap->memory = -1;
}

bool page_is_present(const uint8_t *page)
{
	unsigned char state;

	return !mincore((void *)page, PAGE_BYTES, &state) && (state & 1);
}

/* The first run of such pages in the range. It has no length if there is none, or no telling. */
static struct iovec scan(const struct pmap *pmap, const uint8_t *start, size_t bytes, unsigned kind)
{
	struct {
		uint64_t start, end, kinds;
	} run = { 0 };
	struct scan_request request = { .size = sizeof(request),
					.start = (uintptr_t)start,
					.end = (uintptr_t)start + bytes,
					.regions = (uintptr_t)&run,
					.region_count = 1,
					.required = kind,
					.reported = kind };

	ioctl(pmap->pagemap, SCAN_PAGEMAP, &request);
	return (struct iovec){ (void *)(uintptr_t)run.start, run.end - run.start };
}

bool chunk_is_huge(const struct pmap *pmap, const uint8_t *chunk)
{
	return scan(pmap, chunk, PAGE_BYTES, SCAN_IS_HUGE).iov_len;
}

struct iovec inspect_find_zero_pages(const struct pmap *pmap, const uint8_t *start, size_t bytes)
{
	return scan(pmap, start, bytes, SCAN_IS_ZERO);
}

static enum page_state state_of(uint64_t entry)
{
	if (entry & PAGEMAP_PRESENT)
		return entry & PAGEMAP_EXCLUSIVE ? PAGE_PRIVATE : PAGE_SHARED;
	return entry & PAGEMAP_SWAPPED ? PAGE_PRIVATE : PAGE_NONE;
}

void inspect_pages(const struct pmap *pmap, const uint8_t *start, size_t bytes, uint8_t *states)
{
	uint64_t entries[CHUNK_PAGES];
	size_t pages = bytes / PAGE_BYTES, wanted = pages * sizeof(*entries);
	off_t offset = (off_t)((uintptr_t)start / PAGE_BYTES * sizeof(*entries));
	struct sysinfo system;

	if (pread(pmap->pagemap, entries, wanted, offset) == (ssize_t)wanted) {
		for (size_t i = 0; i < pages; i++)
			states[i] = (uint8_t)state_of(entries[i]);
		return;
	}

	/* To mincore, a page in swap looks like none. */
	bool is_known =
		!sysinfo(&system) && !system.totalswap && !mincore((void *)start, bytes, states);

	for (size_t i = 0; i < pages; i++)
		states[i] = is_known && !(states[i] & 1) ? PAGE_NONE : PAGE_PRIVATE;
}

bool inspect_is_vacant(const struct pmap *pmap, const uint8_t *start, size_t bytes)
{
	uint8_t states[CHUNK_PAGES];
	size_t pages = bytes / PAGE_BYTES;

	inspect_pages(pmap, start, bytes, states);
	return !memchr(states, PAGE_PRIVATE, pages) && !memchr(states, PAGE_SHARED, pages);
}

void inspect_reread(const struct pmap *pmap, const uint8_t *from, uint8_t *to, size_t bytes)
{
	for (size_t done = 0; done < bytes;) {
		ssize_t got = pread(pmap->memory, to + done, bytes - done,
				    (off_t)(uintptr_t)(from + done));

		done += got > 0 ? (size_t)got : PAGE_BYTES;
	}
}

static int read_forcibly(const struct pmap *pmap, const uint8_t *from, uint8_t *to)
{
	uint8_t state;

	if (pread(pmap->memory, to, PAGE_BYTES, (off_t)(uintptr_t)from) == (ssize_t)PAGE_BYTES)
		return 0;
	inspect_pages(pmap, from, PAGE_BYTES, &state);
	if (state != PAGE_NONE)
		return -EBUSY;
	memset(to, 0, PAGE_BYTES);
	return 0;
}

int inspect_read(const struct pmap *pmap, const uint8_t *from, uint8_t *to, size_t bytes)
{
	for (size_t done = 0; done < bytes;) {
		struct iovec local = { to + done, bytes - done };
		struct iovec remote = { (void *)(from + done), bytes - done };
		ssize_t got = process_vm_readv(gettid(), &local, 1, &remote, 1, 0);

		if (got <= 0 && read_forcibly(pmap, from + done, to + done))
			return -EBUSY;
		done += got > 0 ? (size_t)got : PAGE_BYTES;
	}
	return 0;
}
