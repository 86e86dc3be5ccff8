/* SPDX-License-Identifier: MIT */
/* Executable files: how the shim can get into each, and loading a static one. */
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

enum image_kind {
	IMAGE_OTHER,
	IMAGE_STATIC, /* a host can load it */
	IMAGE_USUAL,  /* it has the loader that this process has */
	IMAGE_MUSL,   /* its loader would stop at the shim */
};

/* These three use no thread-local storage. */
bool image_can_run(const char *path);
bool image_can_read(const char *path);
/* The kind of the file, or if it is a script of its interpreter. */
enum image_kind image_identify(const char *path, struct script *script);

/* Maps it as Linux would. False: it is not such a program, its place is taken, or it needs to run
 * its stack. */
bool image_load(const char *path, struct image *image);

#endif
