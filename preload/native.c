/* SPDX-License-Identifier: MIT */
#include "preload/native.h"

#include "preload/loaded.h"
#include "preload/settings.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <link.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/single_threaded.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#define FIND_NEXT(name) (native.next.name = dlsym(RTLD_NEXT, #name))

struct native native;

/* Notes where the shim and what it needs are, and whether Valgrind is there. */
static int note_code(struct dl_phdr_info *object, size_t size, void *libc_function)
{
	(void)size;
	native.has_valgrind |= strstr(object->dlpi_name, "/vgpreload_core") != NULL;
	if (strstr(object->dlpi_name, "/libprotobuf-c.so"))
		native.protobuf_path = object->dlpi_name;
	for (size_t i = 0; i < object->dlpi_phnum; i++) {
		const ElfW(Phdr) *segment = &object->dlpi_phdr[i];
		uintptr_t start = object->dlpi_addr + segment->p_vaddr;

		if (segment->p_type != PT_LOAD || !(segment->p_flags & PF_X))
			continue;
		if ((uintptr_t)libc_function - start < segment->p_memsz) {
			native.libc = *object;
			native.libc_start = start;
			native.libc_bytes = segment->p_memsz;
		} else if (object->dlpi_addr == _r_debug.r_ldbase) {
			native.loader = *object;
			native.loader_start = start;
			native.loader_bytes = segment->p_memsz;
			native.next.own_syscall(SYS_newfstatat, (long)AT_FDCWD, object->dlpi_name,
						&native.loader_file, 0L);
		} else if ((uintptr_t)note_code - start < segment->p_memsz) {
			native.shim = *object;
			native.shim_start = start;
			native.shim_bytes = segment->p_memsz;
		}
	}
	return 0;
}

/* The first call comes before there is a second thread, as making one calls calloc. */
void native_setup(void)
{
	FIND_NEXT(malloc);
	FIND_NEXT(calloc);
	FIND_NEXT(realloc);
	FIND_NEXT(memalign);
	FIND_NEXT(free);
	FIND_NEXT(malloc_usable_size);
	FIND_NEXT(getc);
	FIND_NEXT(fgetc);
	FIND_NEXT(getchar);
	FIND_NEXT(putc);
	FIND_NEXT(fputc);
	FIND_NEXT(putchar);
	FIND_NEXT(close);
	FIND_NEXT(pread);
	FIND_NEXT(pwrite);
	FIND_NEXT(fork);
	FIND_NEXT(__register_atfork);
	FIND_NEXT(pthread_mutex_init);
	FIND_NEXT(clone);
	FIND_NEXT(getenv);
	FIND_NEXT(execve);
	FIND_NEXT(execvpe);
	FIND_NEXT(posix_spawn);
	FIND_NEXT(posix_spawnp);
	native.next.own_syscall = FIND_NEXT(syscall);
	native.program_malloc = loaded_definition("malloc");
	dl_iterate_phdr(note_code, dlsym(RTLD_NEXT, "gnu_get_libc_version"));
	if ((uintptr_t)native.program_malloc - native.shim_start >= native.shim_bytes)
		native.allocator = ALLOCATOR_BUILT_IN;
	else if ((uintptr_t)native.next.malloc - native.libc_start >= native.libc_bytes)
		native.allocator = ALLOCATOR_LIBRARY;
	native.ready = true;
	/* Last, as a lookup that fails allocates its message. */
	FIND_NEXT(pthread_create);
	FIND_NEXT(pthread_setspecific);
	FIND_NEXT(_Fork);
}

bool native_is_alone(void)
{
	struct stat threads;

	/* A folder has two links besides those from its subfolders. */
	return __libc_single_threaded ||
	       (!stat("/proc/self/task", &threads) && threads.st_nlink == 3);
}

void say(const char *format, ...)
{
	char text[512], line[640];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	next()->own_syscall(SYS_write, STDERR_FILENO, line,
			    snprintf(line, sizeof(line), "pager: %.64s: %s\n",
				     program_invocation_short_name, text));
}

#define WRAPPER(type, name, ...)         \
	type __wrap_##name(__VA_ARGS__); \
	type __wrap_##name(__VA_ARGS__)

WRAPPER(void *, mmap, void *start, size_t bytes, int prot, int flags, int fd, off_t offset)
{
	return (void *)next()->own_syscall(SYS_mmap, start, bytes, (long)prot, (long)flags,
					   (long)fd, offset);
}

WRAPPER(void *, mremap, void *start, size_t bytes, size_t new_bytes, int flags, void *target)
{
	return (void *)next()->own_syscall(SYS_mremap, start, bytes, new_bytes, (long)flags,
					   target);
}

WRAPPER(int, munmap, void *start, size_t bytes)
{
	return (int)next()->own_syscall(SYS_munmap, start, bytes);
}

WRAPPER(int, mprotect, void *start, size_t bytes, int prot)
{
	return (int)next()->own_syscall(SYS_mprotect, start, bytes, (long)prot);
}

WRAPPER(int, madvise, void *start, size_t bytes, int advice)
{
	return (int)next()->own_syscall(SYS_madvise, start, bytes, (long)advice);
}

WRAPPER(int, mincore, void *start, size_t bytes, unsigned char *states)
{
	return (int)next()->own_syscall(SYS_mincore, start, bytes, states);
}

WRAPPER(int, close, int fd)
{
	return (int)next()->own_syscall(SYS_close, (long)fd);
}

WRAPPER(ssize_t, pread, int fd, void *buffer, size_t bytes, off_t offset)
{
	return next()->own_syscall(SYS_pread64, (long)fd, buffer, bytes, offset);
}

WRAPPER(int, prctl, int option, long a, long b, long c, long d)
{
	return (int)next()->own_syscall(SYS_prctl, (long)option, a, b, c, d);
}

WRAPPER(long, syscall, long number, long a, long b, long c, long d, long e, long f)
{
	return next()->own_syscall(number, a, b, c, d, e, f);
}

/* Shells define a getenv of their own, which is not fit to be called from inside malloc. */
WRAPPER(char *, getenv, const char *name)
{
	char *value = secure_getenv(name);

	return value ? value : setting_of_run(name);
}
