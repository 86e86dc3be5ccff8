/* SPDX-License-Identifier: MIT */
/*
 * crowd SEED ROUNDS KINDS: threads change small slices of a mapping as fast as they can, while
 * another sweeps the pages between them in and out. Each checks its own pages. KINDS has a letter
 * for each kind of change, a capital for the same without libc.
 */
#include "common/base.h"
#include "tests/preload/inline_call.h"

#include <ctype.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define PAGE ((size_t)4096)
#define PAGE_WORDS (PAGE / sizeof(uint64_t))
#define PAGES ((size_t)6144)
#define CHANGERS 2
#define CHANGES_PER_TOUCH 512
/* Each changer has one slice in every stretch. */
#define STRETCH_PAGES ((size_t)256)
#define SLICE_PAGES ((size_t)4)
#define SLICE_BYTES (SLICE_PAGES * PAGE)
#define DATA (PROT_READ | PROT_WRITE)
#define FIXED (MAP_PRIVATE | MAP_FIXED)

struct changer {
	pthread_t thread;
	size_t offset;
	uint64_t seed;
	char kind;
};

static uint64_t *field;
static uint64_t stamps[PAGES]; /* 0: the page is zeros */
static const char *kinds;
static int file;
static pthread_barrier_t all_there;
static _Atomic bool is_over;

static _Noreturn void fail(const char *what, size_t page, char kind)
{
	fprintf(stderr, "%s at page %zu, after '%c' (%s)\n", what, page, kind, strerror(errno));
	_exit(1);
}

static uint64_t *words_of(size_t page)
{
	return field + page * PAGE_WORDS;
}

static void stamp(size_t page, uint64_t value)
{
	for (size_t i = 0; i < PAGE_WORDS; i++)
		words_of(page)[i] = value * (i + 1);
	stamps[page] = value;
}

static void check(size_t page, char kind)
{
	for (size_t i = 0; i < PAGE_WORDS; i++)
		if (words_of(page)[i] != stamps[page] * (i + 1))
			fail(words_of(page)[i] ? "wrong bytes" : "zeros", page, kind);
}

static size_t any_slice(struct changer *changer)
{
	return random_next(&changer->seed) % (PAGES / STRETCH_PAGES) * STRETCH_PAGES +
	       changer->offset;
}

/* libc's syscall() is as good as its wrappers to the shim. */
static void call(const struct changer *changer, long number, size_t page, const long rest[4])
{
	long start = (long)words_of(page);

	if ((isupper(changer->kind)
		     ? inline_call(number, start, SLICE_BYTES, rest[0], rest[1], rest[2], rest[3])
		     : syscall(number, start, SLICE_BYTES, rest[0], rest[1], rest[2], rest[3])) ==
	    -1)
		fail("a failed call", page, changer->kind);
}

#define CALL(number, page, ...) call(changer, number, page, (const long[4]){ __VA_ARGS__ })

static void note_zeros(size_t page)
{
	memset(stamps + page, 0, SLICE_PAGES * sizeof(*stamps));
}

static void move_slice(struct changer *changer, size_t from, size_t to)
{
	if (from == to)
		return;
	/* As docs/programs.md asks. */
	if (isupper(changer->kind))
		CALL(SYS_munmap, to, 0);
	CALL(SYS_mremap, from, SLICE_BYTES, MREMAP_MAYMOVE | MREMAP_FIXED, (long)words_of(to));
	memcpy(stamps + to, stamps + from, SLICE_PAGES * sizeof(*stamps));
	CALL(SYS_mmap, from, DATA, FIXED | MAP_ANONYMOUS, -1);
	note_zeros(from);
}

static void check_in_child(const struct changer *changer, size_t page)
{
	pid_t child = fork();
	int status;

	if (child == 0) {
		check(page, changer->kind);
		_exit(0);
	}
	if (child < 0 || waitpid(child, &status, 0) != child || status)
		fail("a failed child", page, changer->kind);
}

static void change(struct changer *changer, size_t page)
{
	switch (tolower(changer->kind)) {
	case 'p':
		CALL(SYS_mprotect, page, random_next(&changer->seed) % 2 ? PROT_READ : PROT_NONE);
		CALL(SYS_mprotect, page, DATA);
		break;
	case 'd':
		CALL(SYS_madvise, page, MADV_DONTNEED);
		note_zeros(page);
		break;
	case 'u':
		CALL(SYS_munmap, page, 0);
		CALL(SYS_mmap, page, DATA, FIXED | MAP_ANONYMOUS, -1);
		note_zeros(page);
		break;
	case 'f':
		CALL(SYS_mmap, page, DATA, FIXED, file);
		note_zeros(page);
		break;
	case 'm':
		move_slice(changer, page, any_slice(changer));
		break;
	case 'l':
		CALL(SYS_mlock, page, 0);
		CALL(SYS_munlock, page, 0);
		break;
	case 'c':
		check_in_child(changer, page);
		break;
	default:
		fail("an unknown kind", page, changer->kind);
	}
}

/* Most changes touch nothing, or the threads would spend their time in faults. */
static void *change_slices(void *context)
{
	struct changer *changer = context;

	pthread_barrier_wait(&all_there);
	while (!is_over) {
		size_t first = any_slice(changer);

		changer->kind = kinds[random_next(&changer->seed) % strlen(kinds)];
		change(changer, first);
		if (random_next(&changer->seed) % CHANGES_PER_TOUCH)
			continue;
		for (size_t page = first; page < first + SLICE_PAGES; page++) {
			check(page, changer->kind);
			stamp(page, random_next(&changer->seed));
		}
	}
	return NULL;
}

static size_t offset_of(size_t changer)
{
	return (2 * changer + 1) * STRETCH_PAGES / (2 * CHANGERS);
}

static bool is_in_slice(size_t page)
{
	for (size_t i = 0; i < CHANGERS; i++)
		if (page % STRETCH_PAGES - offset_of(i) < SLICE_PAGES)
			return true;
	return false;
}

static void sweep(uint64_t *seed)
{
	for (size_t page = 0; page < PAGES; page++) {
		if (is_in_slice(page))
			continue;
		check(page, '-');
		if (random_next(seed) % 2)
			stamp(page, random_next(seed));
	}
}

int main(int argc, char **argv)
{
	struct changer changers[CHANGERS];

	if (argc != 4 || !*(kinds = argv[3]))
		return 2;

	uint64_t seed = strtoull(argv[1], NULL, 10), rounds = strtoull(argv[2], NULL, 10);

	field = mmap(NULL, PAGES * PAGE, DATA, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	file = memfd_create("crowd", 0);
	if (field == MAP_FAILED || ftruncate(file, SLICE_BYTES))
		return 1;
	for (size_t page = 0; page < PAGES; page++)
		stamp(page, random_next(&seed));
	/* Making a thread maps memory, which must not land in another's hole. */
	pthread_barrier_init(&all_there, NULL, CHANGERS + 1);
	for (size_t i = 0; i < CHANGERS; i++) {
		changers[i] =
			(struct changer){ .offset = offset_of(i), .seed = random_next(&seed) };
		if (pthread_create(&changers[i].thread, NULL, change_slices, &changers[i]))
			return 1;
	}
	pthread_barrier_wait(&all_there);
	while (rounds--)
		sweep(&seed);
	is_over = true;
	for (size_t i = 0; i < CHANGERS; i++)
		pthread_join(changers[i].thread, NULL);
	for (size_t page = 0; page < PAGES; page++)
		check(page, '-');
	puts("done");
	return 0;
}
