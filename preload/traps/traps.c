/* SPDX-License-Identifier: MIT */
/* When a process's calls come to be trapped: as late as can be, as each then costs a signal. */
#include "preload/traps/private.h"
#include "proto/uffd.h"

#include <fcntl.h>
#include <unistd.h>

__attribute__((weak)) void io_uring_queue_init(void);

/* Its requests could not be found, as it was not seen being made. */
static bool has_ring(void)
{
	static const char name[] = "[io_uring]";
	int maps = open("/proc/self/maps", O_RDONLY | O_CLOEXEC);
	char text[PAGE_BYTES];
	bool found = false;

	/* Each read ends with a whole line. */
	for (ssize_t length; !found && (length = read(maps, text, sizeof(text))) > 0;)
		found = memmem(text, (size_t)length, name, strlen(name));
	close(maps);
	return found;
}

const char *traps_guard_buffers(bool is_alone)
{
	const char *obstacle = !traps.guard_buffers && has_ring()
				       ? "it has an io_uring from before it outgrew its allowance"
				       : threads_set_traps(is_alone);

	traps.guard_buffers |= !obstacle;
	return obstacle;
}

void traps_foresee_need(void)
{
	static atomic_flag has_looked = ATOMIC_FLAG_INIT;
	struct uffd_abilities can;

	if (space.task || native.has_valgrind || atomic_flag_test_and_set(&has_looked))
		return;
	space_lock();

	int uffd = uffd_open(&can);

	if (uffd >= 0 && !close(uffd) && !can.kernel_faults)
		traps_guard_buffers(native_is_alone());
	space_unlock();
}

void traps_foresee_ring(void)
{
	if (io_uring_queue_init)
		traps_foresee_need();
}

long traps_populate(uintptr_t start, size_t bytes, int advice)
{
	long result = linux_call(SYS_madvise, (long)start, (long)bytes, advice);

	if (result != -EFAULT || !traps.guard_buffers)
		return result;
	return memory_allows(start, bytes, advice == MADV_POPULATE_WRITE) ? 0 : -EINVAL;
}
