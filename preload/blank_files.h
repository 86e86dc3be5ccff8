/* SPDX-License-Identifier: MIT */
#ifndef PRELOAD_BLANK_FILES_H
#define PRELOAD_BLANK_FILES_H

#include <sys/types.h>

/* Where need be, turns read-ahead off for a new mapping of a file that has no data yet. */
void blank_files_advise(void *start, size_t bytes, int prot, int flags, int fd, off_t offset);

#endif
