/* SPDX-License-Identifier: MIT */
#include "proto/uffd.h"

#include "proto/protocol.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#ifndef USERFAULTFD_IOC_NEW
#define USERFAULTFD_IOC_NEW _IO(0xAA, 0x00)
#endif

#ifndef UFFD_FEATURE_WP_HUGETLBFS_SHMEM
#define UFFD_FEATURE_WP_HUGETLBFS_SHMEM (1 << 12)
#endif

#ifndef UFFDIO_POISON
#define UFFD_FEATURE_POISON (1 << 14)
struct uffdio_poison {
	struct uffdio_range range;
	__u64 mode;
	__s64 updated;
};
#define UFFDIO_POISON _IOWR(UFFDIO, 0x08, struct uffdio_poison)
#endif

#ifndef UFFDIO_MOVE
#define UFFD_FEATURE_MOVE (1 << 16)
struct uffdio_move {
	__u64 dst, src, len, mode;
	__s64 move;
};
#define UFFDIO_MOVE _IOWR(UFFDIO, 0x05, struct uffdio_move)
#endif

#define OPEN_FLAGS (O_CLOEXEC | O_NONBLOCK)
#define EVENTS (UFFD_FEATURE_EVENT_REMOVE | UFFD_FEATURE_EVENT_UNMAP | UFFD_FEATURE_EVENT_REMAP)

static int control(int uffd, unsigned long request, void *argument)
{
	return ioctl(uffd, request, argument) ? -errno : 0;
}

static int open_through_device(void)
{
	int device = open("/dev/userfaultfd", O_RDWR | O_CLOEXEC);

	if (device < 0)
		return -1;

	int uffd = ioctl(device, USERFAULTFD_IOC_NEW, OPEN_FLAGS);

	close(device);
	return uffd;
}

/* On return *features holds all that the kernel offers. */
static int open_with(uint64_t *features, bool *kernel_faults)
{
	struct uffdio_api api = { .api = UFFD_API, .features = *features };
	int uffd = (int)syscall(SYS_userfaultfd, OPEN_FLAGS);

	if (uffd < 0)
		uffd = open_through_device();
	*kernel_faults = uffd >= 0;
	if (uffd < 0)
		uffd = (int)syscall(SYS_userfaultfd, OPEN_FLAGS | UFFD_USER_MODE_ONLY);
	if (uffd < 0)
		return errno == EINVAL ? -EPERM : -errno;
	if (control(uffd, UFFDIO_API, &api)) {
		close(uffd);
		return -EOPNOTSUPP;
	}
	*features = api.features;
	return uffd;
}

/* A feature's flag does not say whether this processor's page tables have room for it. */
static const char *find_lack(int uffd, uint64_t features)
{
	void *page =
		mmap(NULL, PAGE_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);
	const char *lack = NULL;

	if (page == MAP_FAILED)
		return "address space";
	if ((features & EVENTS) != EVENTS)
		lack = "events for madvise, munmap and mremap";
	else if (uffd_check(uffd, (uintptr_t)page, PAGE_BYTES) != -ENOENT)
		lack = "UFFDIO_CONTINUE";
	else if (uffd_register(uffd, (uintptr_t)page, PAGE_BYTES, true) ||
		 uffd_protect(uffd, (uintptr_t)page, PAGE_BYTES, true))
		lack = "write protection";
	munmap(page, PAGE_BYTES);
	return lack;
}

static int open_as_able(const struct uffd_abilities *abilities, uint64_t features)
{
	bool kernel_faults;

	features |= UFFD_FEATURE_THREAD_ID | (abilities->move ? UFFD_FEATURE_MOVE : 0) |
		    (abilities->poison ? UFFD_FEATURE_POISON : 0);
	return open_with(&features, &kernel_faults);
}

int uffd_open(struct uffd_abilities *abilities)
{
	uint64_t features = 0;
	int probe = open_with(&features, &abilities->kernel_faults);

	abilities->lack = "UFFDIO_API";
	if (probe < 0)
		return probe;
	abilities->lack = find_lack(probe, features);
	abilities->move = features & UFFD_FEATURE_MOVE;
	abilities->poison = features & UFFD_FEATURE_POISON;
	abilities->shares = features & UFFD_FEATURE_WP_HUGETLBFS_SHMEM;
	close(probe);
	return abilities->lack ? -EOPNOTSUPP : open_as_able(abilities, 0);
}

int uffd_open_with_events(const struct uffd_abilities *abilities)
{
	return open_as_able(abilities, EVENTS);
}

int uffd_open_movable(const struct uffd_abilities *abilities)
{
	return open_as_able(abilities, UFFD_FEATURE_EVENT_REMAP);
}

bool huge_pages_enabled(void)
{
	int fd = open("/sys/kernel/mm/transparent_hugepage/enabled", O_RDONLY | O_CLOEXEC);
	char setting[64] = "";

	if (fd < 0)
		return false;

	bool enabled = read(fd, setting, sizeof(setting) - 1) > 0 && !strstr(setting, "[never]");

	close(fd);
	return enabled && prctl(PR_GET_THP_DISABLE, 0, 0, 0, 0) != 1;
}

int uffd_register(int uffd, uintptr_t start, size_t bytes, bool missing)
{
	struct uffdio_register request = {
		.range = { start, bytes },
		.mode = UFFDIO_REGISTER_MODE_WP | (missing ? UFFDIO_REGISTER_MODE_MISSING : 0),
	};

	return control(uffd, UFFDIO_REGISTER, &request);
}

int uffd_unregister(int uffd, uintptr_t start, size_t bytes)
{
	struct uffdio_range range = { start, bytes };

	return control(uffd, UFFDIO_UNREGISTER, &range);
}

int uffd_check(int uffd, uintptr_t start, size_t bytes)
{
	struct uffdio_continue request = { .range = { start, bytes } };
	/* CONTINUE never works on anonymous memory, but it checks the range first. */
	int error = control(uffd, UFFDIO_CONTINUE, &request);

	return error == -ENOENT || error == -EAGAIN ? error : 0;
}

int uffd_copy(int uffd, uintptr_t to, const void *from, size_t bytes, bool protect, size_t *done)
{
	struct uffdio_copy request = { .dst = to,
				       .src = (uintptr_t)from,
				       .len = bytes,
				       .mode = protect ? UFFDIO_COPY_MODE_WP : 0 };
	int error = control(uffd, UFFDIO_COPY, &request);

	*done = request.copy > 0 ? (size_t)request.copy : 0;
	return error;
}

int uffd_copy_quietly(int uffd, uintptr_t to, const void *from, size_t bytes, bool protect)
{
	struct uffdio_copy request = { .dst = to,
				       .src = (uintptr_t)from,
				       .len = bytes,
				       .mode = UFFDIO_COPY_MODE_DONTWAKE |
					       (protect ? UFFDIO_COPY_MODE_WP : 0) };

	return control(uffd, UFFDIO_COPY, &request);
}

int uffd_move(int uffd, uintptr_t to, uintptr_t from, size_t bytes, size_t *done)
{
	struct uffdio_move request = { .dst = to, .src = from, .len = bytes };
	int error = control(uffd, UFFDIO_MOVE, &request);

	*done = request.move > 0 ? (size_t)request.move : 0;
	return error;
}

int uffd_fill(int uffd, uintptr_t to, const void *from, size_t bytes, bool protect, size_t *done)
{
	size_t stride = bytes;

	for (*done = 0; *done < bytes;) {
		size_t want = stride < bytes - *done ? stride : bytes - *done, got;
		int error = uffd_copy(uffd, to + *done, (const char *)from + *done, want, protect,
				      &got);

		*done += got;
		if (error == -ENOENT && want > PAGE_BYTES) {
			stride = want / PAGE_BYTES / 2 * PAGE_BYTES;
		} else if (error == -ENOENT || error == -EEXIST) {
			uffd_wake(uffd, to + *done, PAGE_BYTES);
			*done += PAGE_BYTES;
		} else if (error && (error != -EAGAIN || !got)) {
			return error;
		} else {
			stride = 2 * want;
		}
	}
	return 0;
}

int uffd_protect(int uffd, uintptr_t start, size_t bytes, bool protect)
{
	struct uffdio_writeprotect request = { .range = { start, bytes },
					       .mode = protect ? UFFDIO_WRITEPROTECT_MODE_WP : 0 };

	return control(uffd, UFFDIO_WRITEPROTECT, &request);
}

int uffd_poison(int uffd, uintptr_t page)
{
	struct uffdio_poison request = { .range = { page, PAGE_BYTES } };

	return control(uffd, UFFDIO_POISON, &request);
}

int uffd_wake(int uffd, uintptr_t start, size_t bytes)
{
	struct uffdio_range range = { start, bytes };

	return control(uffd, UFFDIO_WAKE, &range);
}
