/* SPDX-License-Identifier: MIT */
/* Which mapped files the shim takes read-ahead from. */
#include "tests/preload/habit.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define BYTES (8 * MIB)

static bool is_read_ahead(int fd, int prot, int flags)
{
	errno = 0;

	void *start = mmap(NULL, BYTES, prot, flags, fd, 0);

	require(start != MAP_FAILED && !errno);

	const char *advice = mapping_field((uintptr_t)start, "VmFlags:");

	require(!munmap(start, BYTES));
	return !strstr(advice, " rr");
}

static bool output_is_read_ahead(int fd)
{
	return is_read_ahead(fd, PROT_READ | PROT_WRITE, MAP_SHARED);
}

static int new_file(void)
{
	int fd = open("output", O_RDWR | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);

	require(fd >= 0 && !ftruncate(fd, BYTES));
	return fd;
}

static void loses_it(void)
{
	int fd = new_file();

	press();
	require(!output_is_read_ahead(fd));
	require(is_read_ahead(fd, PROT_READ, MAP_SHARED));
	require(is_read_ahead(fd, PROT_READ | PROT_WRITE, MAP_PRIVATE));
	require(!fallocate(fd, 0, 0, BYTES));
	press();
	require(!output_is_read_ahead(fd) && lseek(fd, 0, SEEK_CUR) == 0);
	require(pwrite(fd, "data", 4, BYTES / 2) == 4 && !fsync(fd));
	require(output_is_read_ahead(fd));
}

static void keeps_it(void)
{
	press();
	require(output_is_read_ahead(new_file()));
}

const struct habit habits[] = {
	{ "loses-it", loses_it, true },
	{ "keeps-it", keeps_it, true },
	{ NULL, NULL, false },
};
