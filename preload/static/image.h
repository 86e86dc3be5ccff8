/* SPDX-License-Identifier: MIT */
/* Executable files: which are static, and loading one of those. */
#ifndef PRELOAD_STATIC_IMAGE_H
#define PRELOAD_STATIC_IMAGE_H

#include <stdbool.h>
#include <stdint.h>

/* A script's first line, as Linux reads it. */
struct script {
	char *interpreter, *argument; /* either may be NULL */
	char line[256];
};

struct image {
	uintptr_t bias, entry, headers, header_count;
};

/* These two use no thread-local storage. */
bool image_can_run(const char *path);
/* Whether the file, or if it is a script its interpreter, is a static program that a host can load.
 */
bool image_needs_host(const char *path, struct script *script);

/* Maps it as Linux would. False: it is not such a program, its place is taken, or it needs to run
 * its stack. */
bool image_load(const char *path, struct image *image);

#endif
