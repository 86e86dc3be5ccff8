/* SPDX-License-Identifier: MIT */
/* userfaultfd, including what older headers lack. Calls return 0 or a negative errno value. */
#ifndef PROTO_UFFD_H
#define PROTO_UFFD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define UFFD_CURE \
	"run as root, grant access to /dev/userfaultfd, or set vm.unprivileged_userfaultfd=1"

#define UFFD_LINUX "Linux 5.13 or later (6.10 on arm64)"

struct uffd_abilities {
	bool kernel_faults; /* system calls can touch paged-out memory */
	bool move;	    /* Linux 6.8 */
	bool poison;	    /* Linux 6.6 */
	bool shares;	    /* write protection of shared memory: Linux 5.19 */
	const char *lack;   /* what an -EOPNOTSUPP was for */
};

/* Returns the ablest descriptor there is, having tried on it all that the pager uses. */
int uffd_open(struct uffd_abilities *abilities);

/* One more of that kind, which also tells of madvise, munmap and mremap. See gate.h. */
int uffd_open_with_events(const struct uffd_abilities *abilities);

/* One that tells of mremap alone: only then does a range stay registered when it moves. */
int uffd_open_movable(const struct uffd_abilities *abilities);

/* Whether an area that asks for huge pages gets them. */
bool huge_pages_enabled(void);

/* Without `missing`, Linux goes on supplying the range's absent pages by itself. */
int uffd_register(int uffd, uintptr_t start, size_t bytes, bool missing);
int uffd_unregister(int uffd, uintptr_t start, size_t bytes);

/* From here on, all but uffd_wake fail with -EAGAIN while an event is waiting to be read. */

/* -ENOENT unless the range is registered, and inside one mapping. */
int uffd_check(int uffd, uintptr_t start, size_t bytes);

/* These two can stop part-way: *done says where. They wake what waits on the pages done. */
int uffd_copy(int uffd, uintptr_t to, const void *from, size_t bytes, bool protect, size_t *done);
int uffd_move(int uffd, uintptr_t to, uintptr_t from, size_t bytes, size_t *done);
/* Wakes nobody, even if it fails part-way. */
int uffd_copy_quietly(int uffd, uintptr_t to, const void *from, size_t bytes, bool protect);

/*
 * Copies to every page of the range that is absent and registered, across
 * mappings. On failure *done says how far it came.
 */
int uffd_fill(int uffd, uintptr_t to, const void *from, size_t bytes, bool protect, size_t *done);

/* Lifting the protection wakes the writers. */
int uffd_protect(int uffd, uintptr_t start, size_t bytes, bool protect);
int uffd_poison(int uffd, uintptr_t page);
int uffd_wake(int uffd, uintptr_t start, size_t bytes);

#endif
