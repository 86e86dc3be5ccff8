/* SPDX-License-Identifier: MIT */
#include "preload/static/image.h"

#include "preload/environment.h"
#include "preload/mapping.h"
#include "preload/traps/private.h"

#include <elf.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#define SEGMENTS_MAX 32
#define DYNAMIC_ENTRIES_MAX 64
#define LOADER_PATH_MAX 256

struct elf {
	int fd;
	Elf64_Ehdr header;
	Elf64_Phdr segments[SEGMENTS_MAX];
};

#define for_each_segment(segment, elf, type)                               \
	for (const Elf64_Phdr *segment = (elf)->segments;                  \
	     segment < (elf)->segments + (elf)->header.e_phnum; segment++) \
		if (segment->p_type == (type))

static long read_at(int fd, void *buffer, size_t bytes, uint64_t offset)
{
	return linux_call(SYS_pread64, fd, (long)buffer, (long)bytes, (long)offset);
}

/* The caller's copy may be paged out, and these calls are not trapped. */
static long call_on_path(long number, const char *path, long first, long second)
{
	char own[PATH_MAX];
	size_t length = strnlen(path, sizeof(own));

	return length == sizeof(own)
		       ? -ENAMETOOLONG
		       : linux_call(number, AT_FDCWD, (long)memcpy(own, path, length + 1), first,
				    second);
}

bool image_can_run(const char *path)
{
	struct stat status = { 0 };

	return !call_on_path(SYS_newfstatat, path, (long)&status, 0) && S_ISREG(status.st_mode) &&
	       !call_on_path(SYS_faccessat2, path, X_OK, AT_EACCESS);
}

bool image_can_read(const char *path)
{
	return !call_on_path(SYS_faccessat2, path, R_OK, AT_EACCESS);
}

static int open_image(const char *path)
{
	return image_can_run(path) ? (int)call_on_path(SYS_openat, path, O_RDONLY | O_CLOEXEC, 0)
				   : -EACCES;
}

static bool gains_privilege(int fd)
{
	struct stat status = { 0 };

	return linux_call(SYS_fstat, fd, (long)&status) || (status.st_mode & (S_ISUID | S_ISGID)) ||
	       linux_call(SYS_fgetxattr, fd, (long)"security.capability") > 0;
}

/* The dynamic loader can be run as a program, and then takes the shim itself. */
static bool is_library(const struct elf *elf)
{
	Elf64_Dyn entries[DYNAMIC_ENTRIES_MAX] = { 0 };

	for_each_segment(segment, elf, PT_DYNAMIC)
		read_at(elf->fd, entries, min_u64(segment->p_filesz, sizeof(entries)),
			segment->p_offset);
	for (size_t i = 0; i < ARRAY_SIZE(entries); i++)
		if (entries[i].d_tag == DT_SONAME)
			return true;
	return false;
}

static enum image_kind kind_of_loader(int fd, const Elf64_Phdr *segment)
{
	char path[LOADER_PATH_MAX] = "";
	struct stat file = { 0 };

	read_at(fd, path, min_u64(segment->p_filesz, sizeof(path) - 1), segment->p_offset);
	if (strstr(path, MUSL_LOADER))
		return IMAGE_MUSL;
	if (call_on_path(SYS_newfstatat, path, (long)&file, 0) ||
	    file.st_dev != native.loader_file.st_dev || file.st_ino != native.loader_file.st_ino)
		return IMAGE_OTHER;
	return gains_privilege(fd) ? IMAGE_OTHER : IMAGE_USUAL;
}

static enum image_kind read_elf(struct elf *elf)
{
	const Elf64_Ehdr *header = &elf->header;

	if (read_at(elf->fd, &elf->header, sizeof(*header), 0) != sizeof(*header) ||
	    memcmp(header->e_ident, ELFMAG, SELFMAG) || header->e_ident[EI_CLASS] != ELFCLASS64 ||
	    header->e_machine != EM_X86_64 ||
	    (header->e_type != ET_EXEC && header->e_type != ET_DYN) ||
	    header->e_phnum > SEGMENTS_MAX ||
	    read_at(elf->fd, elf->segments, sizeof(elf->segments), header->e_phoff) <
		    (long)(header->e_phnum * sizeof(Elf64_Phdr)))
		return IMAGE_OTHER;
	for_each_segment(segment, elf, PT_INTERP)
		return kind_of_loader(elf->fd, segment);
	return is_library(elf) || gains_privilege(elf->fd) ? IMAGE_OTHER : IMAGE_STATIC;
}

/* One interpreter, and all the rest as one argument. */
static void parse_script(struct script *script)
{
	char *end = strchr(script->line, '\n');

	if (strncmp(script->line, "#!", 2) || !end)
		return;
	while (strchr(" \t", end[-1]))
		end--;
	*end = '\0';
	script->interpreter = script->line + 2 + strspn(script->line + 2, " \t");
	end = script->interpreter + strcspn(script->interpreter, " \t");
	script->argument = *end ? end + strspn(end, " \t") : NULL;
	*end = '\0';
}

static enum image_kind identify(const char *path, struct script *script)
{
	struct elf elf = { .fd = open_image(path) };
	enum image_kind kind = elf.fd >= 0 ? read_elf(&elf) : IMAGE_OTHER;

	if (elf.fd >= 0 && script && elf.header.e_ident[0] == '#' &&
	    read_at(elf.fd, script->line, sizeof(script->line) - 1, 0) > 0)
		parse_script(script);
	if (elf.fd >= 0)
		linux_call(SYS_close, elf.fd);
	return kind;
}

enum image_kind image_identify(const char *path, struct script *script)
{
	*script = (struct script){ 0 };

	enum image_kind kind = identify(path, script);

	return script->interpreter ? identify(script->interpreter, NULL) : kind;
}

static bool map_segment(int fd, const Elf64_Phdr *segment, uintptr_t base)
{
	int prot = (segment->p_flags & PF_R ? PROT_READ : 0) |
		   (segment->p_flags & PF_W ? PROT_WRITE : 0) |
		   (segment->p_flags & PF_X ? PROT_EXEC : 0);
	uintptr_t start = base + segment->p_vaddr, first = round_down(start, PAGE_BYTES);
	uintptr_t filled = start + segment->p_filesz,
		  blank = segment->p_filesz ? round_up(filled, PAGE_BYTES) : first;
	uintptr_t end = round_up(start + segment->p_memsz, PAGE_BYTES);

	if (blank > first &&
	    linux_call(SYS_mmap, (long)first, (long)(blank - first), prot, MAP_PRIVATE | MAP_FIXED,
		       fd, (long)(segment->p_offset - (start - first))) < 0)
		return false;
	if (segment->p_memsz > segment->p_filesz && blank > filled && (prot & PROT_WRITE))
		memset((void *)filled, 0, blank - filled);
	return end <= blank || linux_call(SYS_mmap, (long)blank, (long)(end - blank), prot,
					  MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1) >= 0;
}

static bool map_all(const struct elf *elf, struct image *image)
{
	bool is_fixed = elf->header.e_type == ET_EXEC;
	uintptr_t low = UINTPTR_MAX, high = 0, alignment = PAGE_BYTES;

	for_each_segment(segment, elf, PT_GNU_STACK)
		if (segment->p_flags & PF_X)
			return false;
	for_each_segment(segment, elf, PT_LOAD) {
		low = min_u64(low, round_down(segment->p_vaddr, PAGE_BYTES));
		high = max_u64(high, segment->p_vaddr + segment->p_memsz);
		alignment = is_fixed ? alignment : max_u64(alignment, segment->p_align);
	}

	long place = linux_call(
		SYS_mmap, is_fixed ? (long)low : 0, (long)(high - low + alignment), PROT_NONE,
		MAP_PRIVATE | MAP_ANONYMOUS | (is_fixed ? MAP_FIXED_NOREPLACE : 0), -1);
	uintptr_t base = round_up((uintptr_t)place, alignment) - low;

	*image = (struct image){ .bias = base,
				 .entry = base + elf->header.e_entry,
				 .header_count = elf->header.e_phnum };
	for_each_segment(segment, elf, PT_LOAD) {
		if (place < 0 || !map_segment(elf->fd, segment, base))
			return false;
		if (elf->header.e_phoff - segment->p_offset < segment->p_filesz)
			image->headers =
				base + segment->p_vaddr + elf->header.e_phoff - segment->p_offset;
	}
	return low < high;
}

bool image_load(const char *path, struct image *image)
{
	struct elf elf = { .fd = open_image(path) };
	bool is_loaded = elf.fd >= 0 && read_elf(&elf) == IMAGE_STATIC && map_all(&elf, image);

	if (elf.fd >= 0)
		linux_call(SYS_close, elf.fd);
	return is_loaded;
}
