/* SPDX-License-Identifier: MIT */
#include "pagerctl/places.h"

#include "common/log.h"
#include "proto/passing.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#define LARGE_FILE_BYTES (16 << 20)
#define SCRATCH_PREFIX "pagerctl-run."
/* Made once the folder is locked, so that a folder being set up is not taken for a dead one. */
#define SCRATCH_MARK ".private"

void exec_sibling(char *const argv[])
{
	char self[PATH_MAX], path[2 * PATH_MAX];

	if (realpath("/proc/self/exe", self)) {
		snprintf(path, sizeof(path), "%.*s/%s", (int)(strrchr(self, '/') - self), self,
			 argv[0]);
		execv(path, argv);
	}
	execvp(argv[0], argv);
	log_line("cannot run %s: %s; install it beside pagerctl or on PATH", argv[0],
		 strerror(errno));
}

bool is_in_memory(const char *path)
{
	struct statfs status;

	return !statfs(path, &status) &&
	       (status.f_type == TMPFS_MAGIC || status.f_type == RAMFS_MAGIC);
}

static bool is_writable_folder(const char *path)
{
	struct stat status;

	return path && !stat(path, &status) && S_ISDIR(status.st_mode) &&
	       !access(path, W_OK | X_OK);
}

const char *scratch_parent(void)
{
	const char *candidates[] = { getenv("TMPDIR"), "/var/tmp", "/tmp", getenv("XDG_CACHE_HOME"),
				     getenv("HOME") };
	const char *fallback = NULL;

	for (size_t i = 0; i < ARRAY_SIZE(candidates); i++) {
		if (!is_writable_folder(candidates[i]))
			continue;
		if (!is_in_memory(candidates[i]))
			return candidates[i];
		if (!fallback)
			fallback = candidates[i];
	}
	return fallback;
}

/*
 * Whoever lets go of a removed file last waits while its blocks are freed. So it is sent to a
 * socket that nothing but its own queue refers to, which Linux collects on a thread of its own.
 */
static void close_in_background(int fd)
{
	int ends[2];

	if (socketpair(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0, ends)) {
		close(fd);
		return;
	}
	if (!send_with_descriptor(ends[0], "", fd, MSG_DONTWAIT))
		send_with_descriptor(ends[0], "", ends[1], MSG_DONTWAIT);
	close(fd);
	close(ends[1]);
	close(ends[0]);
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
	bool is_large =
		S_ISREG(status->st_mode) && status->st_blocks > LARGE_FILE_BYTES / S_BLKSIZE;
	int fd = is_large ? open(path, O_RDONLY | O_NOFOLLOW | O_CLOEXEC) : -1;

	(void)type, (void)walk;
	if (remove(path) && errno != ENOENT)
		log_line("cannot remove %s: %s", path, strerror(errno));
	if (fd >= 0)
		close_in_background(fd);
	return 0;
}

void scratch_remove(const char *path)
{
	nftw(path, remove_entry, 8, FTW_DEPTH | FTW_PHYS | FTW_MOUNT);
}

static void remove_if_abandoned(const char *path)
{
	int fd = open(path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
	struct stat status;

	if (fd < 0)
		return;
	if (!fstat(fd, &status) && status.st_uid == geteuid() &&
	    !faccessat(fd, SCRATCH_MARK, F_OK, 0) && !flock(fd, LOCK_EX | LOCK_NB))
		scratch_remove(path);
	close(fd);
}

static void sweep(const char *parent)
{
	DIR *folder = opendir(parent);
	char path[2 * PATH_MAX];

	if (!folder)
		return;
	for (const struct dirent *entry; (entry = readdir(folder));) {
		if (strncmp(entry->d_name, SCRATCH_PREFIX, strlen(SCRATCH_PREFIX)))
			continue;
		snprintf(path, sizeof(path), "%s/%s", parent, entry->d_name);
		remove_if_abandoned(path);
	}
	closedir(folder);
}

int scratch_create(char path[PATH_MAX])
{
	const char *choice = scratch_parent();
	char parent[PATH_MAX];

	if (!choice || !realpath(choice, parent)) {
		log_line("there is no folder to keep a store in; set TMPDIR to one on a disk");
		return -ENOENT;
	}
	sweep(parent);
	errno = ENAMETOOLONG;
	if (snprintf(path, PATH_MAX, "%s/" SCRATCH_PREFIX "XXXXXX", parent) >= PATH_MAX ||
	    !mkdtemp(path)) {
		log_line("cannot make a folder in %s: %s; set TMPDIR to another", parent,
			 strerror(errno));
		return -EIO;
	}

	int lock = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	if (lock >= 0 && !flock(lock, LOCK_EX))
		mknodat(lock, SCRATCH_MARK, S_IFREG | 0600, 0);
	return 0;
}
