/* SPDX-License-Identifier: MIT */
#include "preload/static/host.h"

#include "preload/native.h"
#include "preload/static/image.h"
#include "preload/statics.h"
#include "preload/traps/traps.h"

#include <elf.h>
#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>

static void describe(Elf64_auxv_t *entries, const struct image *image, const char *path)
{
	for (; entries->a_type != AT_NULL; entries++) {
		uint64_t *value = &entries->a_un.a_val;

		if (entries->a_type == AT_PHDR)
			*value = image->headers;
		else if (entries->a_type == AT_PHNUM)
			*value = image->header_count;
		else if (entries->a_type == AT_ENTRY)
			*value = image->entry;
		else if (entries->a_type == AT_BASE)
			*value = 0;
		else if (entries->a_type == AT_EXECFN)
			*value = (uintptr_t)path;
	}
}

/* The auxiliary vector follows the environment, from which the host has taken its own setting. */
static Elf64_auxv_t *close_gap(char **argv)
{
	char **end = argv + *(long *)(argv - 1) + 1;
	size_t count = 1;

	while (*end++)
		;
	for (const Elf64_auxv_t *entry = (void *)(end + 1); entry->a_type != AT_NULL; entry++)
		count++;
	return memmove(end, end + 1, count * sizeof(Elf64_auxv_t));
}

void pagerd_host(const char *path, char **argv)
{
	static char full_path[PATH_MAX];
	const char *obstacle = "it cannot be loaded beside the shim";
	struct image image;

	program_invocation_short_name = basename(path);
	if (!realpath(path, full_path) || !image_load(path, &image) ||
	    (obstacle = traps_admit_guest(full_path))) {
		say("its memory stays outside the budget: it is statically linked, and %s",
		    obstacle);
		return;
	}
	statics_adopt((const Elf64_Phdr *)image.headers, image.headers ? image.header_count : 0,
		      image.bias);
	prctl(PR_SET_NAME, basename(path));
	describe(close_gap(argv), &image, path);
	traps_start_guest(image.entry, argv - 1);
}
