/* SPDX-License-Identifier: MIT */
/* In place of store_file.c where there is no liburing: every page comes through the pager. */
#include "kernel-sim/live/store_file.h"

struct store_file *store_file_adopt(struct store_file *old, struct event_base *base, int fd,
				    store_file_done *done, void *context)
{
	(void)old, (void)base, (void)fd, (void)done, (void)context;
	return NULL;
}

bool store_file_read(struct store_file *file, uint64_t id, uint64_t position, size_t bytes)
{
	(void)file, (void)id, (void)position, (void)bytes;
	return false;
}

bool store_file_glance(struct store_file *file)
{
	(void)file;
	return false;
}

void store_file_close(struct store_file *file)
{
	(void)file;
}
