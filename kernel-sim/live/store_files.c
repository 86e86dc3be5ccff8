/* SPDX-License-Identifier: MIT */
#include "kernel-sim/live/store_files.h"

#include "common/alloc.h"
#include "common/log.h"
#include "common/pageset.h"
#include "common/read_ring.h"
#include "kernel-sim/vm/vm.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define BUFFER_PAGES (2 * VM_DIRECT_READ_PAGES_MAX)

struct store_files {
	struct event_base *base;
	store_files_done *done;
	void *context;
	int fds[VM_STORE_FILES];
	/* These two last while any file is open. */
	struct read_ring *ring;
	uint8_t *buffer;
	struct pageset used;
	struct transfer {
		uint64_t id;
		unsigned pages;
	} transfers[BUFFER_PAGES]; /* by their first page in the buffer */
};

struct store_files *store_files_new(struct event_base *base, store_files_done *done, void *context)
{
	struct store_files *files = xcalloc(1, sizeof(*files));

	*files = (struct store_files){ .base = base, .done = done, .context = context };
	for (unsigned file = 0; file < VM_STORE_FILES; file++)
		files->fds[file] = -1;
	return files;
}

static void on_read(void *context, void *tag, ssize_t bytes)
{
	struct store_files *files = context;
	struct transfer *transfer = tag;
	unsigned first = (unsigned)(transfer - files->transfers);
	bool is_whole = (size_t)bytes == transfer->pages * PAGE_BYTES;

	files->done(files->context, transfer->id,
		    is_whole ? files->buffer + first * PAGE_BYTES : NULL);
	pageset_remove(&files->used, first, transfer->pages);
}

static void replace(struct store_files *files, unsigned file, int fd)
{
	if (files->fds[file] >= 0)
		close(files->fds[file]);
	files->fds[file] = fd;
}

/* A read that is under way keeps the file that it began on. */
void store_files_adopt(struct store_files *files, unsigned file, int fd)
{
	struct stat status;

	if (fstat(fd, &status) || !S_ISREG(status.st_mode))
		return;
	if (!files->ring && !(files->ring = read_ring_new(files->base, on_read, files)))
		return;
	if (!files->buffer &&
	    !(files->buffer = aligned_alloc(PAGE_BYTES, BUFFER_PAGES * PAGE_BYTES)))
		die("out of memory");
	replace(files, file, fcntl(fd, F_DUPFD_CLOEXEC, 0));
}

void store_files_close(struct store_files *files, unsigned file)
{
	replace(files, file, -1);
	for (unsigned other = 0; other < VM_STORE_FILES; other++)
		if (files->fds[other] >= 0)
			return;
	read_ring_free(files->ring);
	free(files->buffer);
	files->ring = NULL;
	files->buffer = NULL;
	files->used = (struct pageset){ { 0 } };
}

void store_files_free(struct store_files *files)
{
	for (unsigned file = 0; file < VM_STORE_FILES; file++)
		store_files_close(files, file);
	free(files);
}

bool store_files_read(struct store_files *files, uint64_t id, unsigned file, uint64_t position,
		      size_t bytes)
{
	unsigned pages = (unsigned)(bytes / PAGE_BYTES),
		 first = pageset_find_gap(&files->used, pages);

	if (files->fds[file] < 0 || first + pages > BUFFER_PAGES ||
	    !read_ring_add(files->ring, files->fds[file], files->buffer + first * PAGE_BYTES, bytes,
			   position, &files->transfers[first]))
		return false;
	read_ring_submit(files->ring);
	files->transfers[first] = (struct transfer){ id, pages };
	pageset_add(&files->used, first, pages);
	return true;
}

bool store_files_glance(struct store_files *files)
{
	return files->ring && read_ring_glance(files->ring);
}
