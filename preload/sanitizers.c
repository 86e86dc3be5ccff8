/* SPDX-License-Identifier: MIT */
/* Nearly every function of libc would wake the sanitizer, those for strings too. */
#include "preload/sanitizers.h"

#include "preload/environment.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#define PART(text)                               \
	{                                        \
		(char *)(text), sizeof(text) - 1 \
	}

__attribute__((weak)) void __asan_init(void);
__attribute__((weak)) void __hwasan_init(void);
__attribute__((weak)) void __lsan_init(void);
__attribute__((weak)) void __msan_init(void);
__attribute__((weak)) void __tsan_init(void);

/* What follows the prefix, or NULL. */
static char *after(char *text, const char *prefix)
{
	while (*prefix && *text == *prefix)
		text++, prefix++;
	return *prefix ? NULL : text;
}

static bool strike_out(char *list, const char *name)
{
	for (char *rest; list && *list; list++) {
		if (!(rest = after(list, name)))
			continue;
		for (rest += *rest != '\0'; (*list++ = *rest++);)
			;
		return true;
	}
	return false;
}

void step_aside_for_sanitizer(char **argv, char **environment)
{
	static char path[PATH_MAX];
	bool is_struck = false;
	Dl_info shim;

	if (!(__asan_init || __hwasan_init || __lsan_init || __msan_init || __tsan_init) ||
	    !dladdr(path, &shim))
		return;

	long (*call)(long, ...) = dlsym(RTLD_NEXT, "syscall");
	long length = call(SYS_readlinkat, AT_FDCWD, "/proc/self/exe", path, sizeof(path) - 1);
	struct iovec line[] = {
		PART("pager: "),
		{ path, (size_t)length },
		PART(": its memory stays outside the budget: it is built with a sanitizer\n")
	};

	for (char **setting = environment; *setting && length > 0; setting++)
		is_struck |= strike_out(after(*setting, "LD_PRELOAD="), shim.dli_fname);
	if (!is_struck)
		return;
	for (char **setting = environment; *setting; setting++)
		if (after(*setting, HIDDEN_VARIABLE "="))
			*setting = NULL;
	call(SYS_writev, STDERR_FILENO, line, sizeof(line) / sizeof(*line));
	call(SYS_execve, path, argv, environment);
}
