/* SPDX-License-Identifier: MIT */
/* The pager's file, read without waiting for it. */
#ifndef KERNEL_SIM_LIVE_STORE_FILE_H
#define KERNEL_SIM_LIVE_STORE_FILE_H

#include <event2/event.h>
#include <stdbool.h>
#include <stdint.h>

struct store_file;

/* The data lasts for the call. NULL: the read failed. */
typedef void store_file_done(void *context, uint64_t id, const void *data);

/*
 * Returns `old` if it is the same file. Any other is closed, and its reads fail. The descriptor
 * stays the caller's. NULL on failure.
 */
struct store_file *store_file_adopt(struct store_file *old, struct event_base *base, int fd,
				    store_file_done *done, void *context);

/* False: not now. */
bool store_file_read(struct store_file *file, uint64_t id, uint64_t position, size_t bytes);

/* Watches a lone read for a few microseconds. True: it is still under way. */
bool store_file_glance(struct store_file *file);

/* Reads that are under way are never answered. Takes NULL. */
void store_file_close(struct store_file *file);

#endif
