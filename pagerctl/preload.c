/* SPDX-License-Identifier: MIT */
#include "pagerctl/preload.h"

#include "common/log.h"
#include "common/size.h"
#include "preload/environment.h"
#include "proto/uffd.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <link.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#ifndef HAVE_SHIM
#define HAVE_SHIM 0
#endif

#define JVM_AGENT_FILE "pagerd-jvm.so"
#define HOST_FILE "pagerd-host"
#define STATIC "is statically linked"
#define WITH_MUSL "is linked with musl"
#define INTERPRETER_DEPTH_MAX 4
/* The code, stacks and files of a large runtime come to about this much. */
#define OUTSIDE_BYTES_USUAL (UINT64_C(64) << 20)

static bool find_in(const char *folder, const char *relative, const char *file, char *path)
{
	char joined[PATH_MAX];

	return snprintf(joined, sizeof(joined), "%s/%s/%s", folder, relative, file) < PATH_MAX &&
	       realpath(joined, path);
}

/* The way from bindir to pkglibdir, which holds wherever the installed tree is moved. */
static void installed_route(char route[PATH_MAX])
{
	const char *from = BINDIR "/", *to = PKGLIBDIR "/";
	size_t shared = 0;

	for (size_t i = 0; from[i] && from[i] == to[i]; i++)
		if (from[i] == '/')
			shared = i + 1;
	for (from += shared; *from; from++)
		if (*from == '/')
			route = stpcpy(route, "../");
	memcpy(route, to + shared, strlen(to + shared) + 1);
}

static bool find_module(const char *file, char path[PATH_MAX])
{
	char folder[PATH_MAX], route[PATH_MAX];

	if (realpath("/proc/self/exe", folder)) {
		*strrchr(folder, '/') = '\0';
		installed_route(route);
		if (find_in(folder, "../preload/.libs", file, path) ||
		    find_in(folder, "../preload", file, path) || find_in(folder, route, file, path))
			return true;
	}
	return find_in(PKGLIBDIR, ".", file, path);
}

/* Neither LD_PRELOAD nor -agentpath can quote, so such a path goes by a descriptor of ours. */
static void avoid_separators(char path[PATH_MAX])
{
	int fd = strpbrk(path, " :=$") ? open(path, O_RDONLY | O_CLOEXEC) : -1;

	if (fd >= 0)
		snprintf(path, PATH_MAX, "/proc/%d/fd/%d", getpid(), fd);
}

static bool find_command(const char *name, char path[PATH_MAX])
{
	const char *search = getenv("PATH");
	struct stat status;

	if (strchr(name, '/'))
		return snprintf(path, PATH_MAX, "%s", name) < PATH_MAX;
	for (search = search ? search : "/bin:/usr/bin";; search++) {
		int length = (int)strcspn(search, ":");

		snprintf(path, PATH_MAX, "%.*s%s%s", length, search, length ? "/" : "", name);
		if (!eaccess(path, X_OK) && !stat(path, &status) && S_ISREG(status.st_mode))
			return true;
		search += length;
		if (!*search)
			return false;
	}
}

static bool gains_privilege(const char *path)
{
	struct stat status;

	return !stat(path, &status) &&
	       (((status.st_mode & S_ISUID) && status.st_uid != getuid()) ||
		((status.st_mode & S_ISGID) && status.st_gid != getgid()) ||
		(getuid() && getxattr(path, "security.capability", NULL, 0) > 0));
}

static const char *loader_obstacle(int fd, const ElfW(Phdr) * segment)
{
	char path[PATH_MAX] = "";
	ssize_t length = pread(fd, path, sizeof(path) - 1, (off_t)segment->p_offset);

	return length > 0 && strstr(path, MUSL_LOADER) ? WITH_MUSL : NULL;
}

static const char *elf_obstacle(int fd, const ElfW(Ehdr) * header)
{
	ElfW(Phdr) segment;

	if (header->e_ident[EI_CLASS] != ELFCLASS64)
		return "is a 32-bit program";
	for (size_t i = 0; i < header->e_phnum; i++) {
		if (pread(fd, &segment, sizeof(segment),
			  (off_t)(header->e_phoff + i * sizeof(segment))) != sizeof(segment))
			return NULL;
		if (segment.p_type == PT_INTERP)
			return loader_obstacle(fd, &segment);
	}
	return STATIC;
}

/* Why the shim cannot get into the program, or NULL. For a script, path becomes its interpreter. */
static const char *obstacle(char path[PATH_MAX], int depth)
{
	union {
		ElfW(Ehdr) elf;
		char text[256];
	} start = { .text = "" };
	int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	const char *reason = NULL;

	if (fd >= 0 && read(fd, &start, sizeof(start) - 1) >= SELFMAG &&
	    !memcmp(start.text, ELFMAG, SELFMAG))
		reason = elf_obstacle(fd, &start.elf);
	if (fd >= 0)
		close(fd);
	if (depth < INTERPRETER_DEPTH_MAX && sscanf(start.text, "#! %255s", path) == 1)
		return obstacle(path, depth + 1);
	return gains_privilege(path) ? "is set-uid, set-gid or has file capabilities" : reason;
}

bool preload_can_trap(void)
{
	char path[PATH_MAX];

	return find_module(HOST_FILE, path) && !madvise(NULL, 0, MADV_POPULATE_READ) &&
	       !prctl(PR_SET_SYSCALL_USER_DISPATCH, PR_SYS_DISPATCH_OFF, 0, 0, 0);
}

static int check_permission(struct uffd_abilities *can)
{
	int uffd = uffd_open(can);

	if (uffd >= 0)
		close(uffd);
	if (uffd >= 0 && (can->kernel_faults || preload_can_trap()))
		return 0;
	if (uffd >= 0)
		log_line(
			"system calls could not reach paged-out memory: without privilege that takes "
			"Linux 5.14 on x86-64; or else " UFFD_CURE
			"; a program that uses libclient can do with --no-preload");
	else if (uffd == -EOPNOTSUPP)
		log_line("userfaultfd lacks %s: it needs " UFFD_LINUX, can->lack);
	else
		log_line(
			"userfaultfd is not available (%s): 'pagerctl doctor' says why, and what to change",
			strerror(-uffd));
	return -EPERM;
}

/* First in the list, so that an allocator which the user preloads maps through the shim. */
static int add_to_preload(const char *shim)
{
	const char *others = getenv("LD_PRELOAD");
	char *list;

	if (!others || !*others)
		return setenv("LD_PRELOAD", shim, 1);
	if (asprintf(&list, "%s:%s", shim, others) < 0)
		return -1;

	int error = setenv("LD_PRELOAD", list, 1);

	free(list);
	return error;
}

/* What the user has set stays. */
static void steer_libraries(const struct uffd_abilities *can)
{
	for (size_t i = 0; i < ARRAY_SIZE(library_settings); i++)
		if (library_settings[i].is_for_all || !can->kernel_faults)
			setenv(library_settings[i].name, library_settings[i].value, 0);
}

int preload_prepare(char ***command, bool discard_off)
{
	static char host[PATH_MAX];
	struct uffd_abilities can = { 0 };
	char path[PATH_MAX];

	if (!HAVE_SHIM) {
		log_line(
			"a sanitized build has no shim: the command's heap stays outside the budget");
		return 0;
	}
	if (check_permission(&can))
		return -EPERM;

	const char *reason = find_command(**command, path) ? obstacle(path, 0) : NULL;

	unsetenv(HOST_VARIABLE);
	if (preload_can_trap() && find_module(HOST_FILE, host))
		setenv(HOST_VARIABLE, host, 1);
	if (reason && !strcmp(reason, STATIC) && *host)
		*--*command = host;
	else if (reason)
		log_line("%s %s, so it cannot be managed: its own memory stays outside the budget",
			 path, reason);
	if (reason && !strcmp(reason, WITH_MUSL))
		return 0;
	unsetenv(JVM_AGENT_VARIABLE);
	/* An eden that is dropped and refilled looks like a scan, which clock-pro evicts first. */
	if (!discard_off && find_module(JVM_AGENT_FILE, path)) {
		avoid_separators(path);
		setenv(JVM_AGENT_VARIABLE, path, 1);
	}
	steer_libraries(&can);
	if (!find_module(SHIM_FILE, path)) {
		log_line("cannot find " SHIM_FILE " in " PKGLIBDIR
			 ": install pagerd again, or use --no-preload");
		return -ENOENT;
	}
	avoid_separators(path);
	if (!add_to_preload(path))
		return 0;
	log_line("cannot set LD_PRELOAD: out of memory");
	return -ENOMEM;
}

void preload_report(uint64_t largest, uint64_t peak_resident_bytes)
{
	if (largest > peak_resident_bytes + max_u64(OUTSIDE_BYTES_USUAL, peak_resident_bytes / 4))
		log_line(
			"at least %s of the command's memory stayed outside the budget: code, stacks, "
			"static data, mapped files and what bypasses libc are not managed",
			size_format(largest - peak_resident_bytes).text);
}
