/* SPDX-License-Identifier: MIT */
/*
 * walk SEED STEPS [THREADS]: makes random mapping calls inside one field of memory, and
 * prints each outcome and all that it then sees. Nothing printed depends on
 * where the field lies, so the output must be the same with and without the shim.
 *
 * Threads walk at once, each in its own part of the field, and make half their calls without libc.
 */
#include "common/base.h"
#include "tests/preload/inline_call.h"

#include <errno.h>
#include <inttypes.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define PAGE ((size_t)4096)
#define FIELD_PAGES ((size_t)8000)
#define THREADS_MOST 6
#define SPAN_MOST ((size_t)1100)
#define DATA (PROT_READ | PROT_WRITE)
#define ANONYMOUS (MAP_PRIVATE | MAP_ANONYMOUS)
#define UNMANAGED (UINT32_C(1) << 31)

struct span {
	size_t page, count;
};

struct walker {
	pthread_t thread;
	uint8_t *field;
	uint64_t seed;
	FILE *log;
};

static size_t pages = 4096, steps, threads;
static int file, generation;
static pthread_barrier_t all_there;

static _Thread_local uint8_t *field;
static _Thread_local uint64_t seed;
static _Thread_local FILE *out;
static _Thread_local sigjmp_buf on_fault;
/* Pages with one label are in one of Linux's mappings, as mremap wants. 0: maybe in none. */
static _Thread_local uint32_t labels[FIELD_PAGES], last_label;
/* What the shim has unmapped is only inaccessible, and a call that bypasses it can tell. */
static _Thread_local bool unmapped_by_libc[FIELD_PAGES], bypasses;

static size_t below(size_t limit)
{
	return random_next(&seed) % limit;
}

static struct span any_span(void)
{
	size_t count = 1 + below(below(3) ? 40 : SPAN_MOST);

	return (struct span){ below(pages - count), count };
}

static int any_prot(void)
{
	return below(4) ? DATA : below(2) ? PROT_READ : PROT_NONE;
}

static uint8_t *start_of(struct span span)
{
	return field + span.page * PAGE;
}

static void label(struct span span, uint32_t value)
{
	for (size_t i = 0; i < span.count; i++)
		labels[span.page + i] = value;
}

static void note_mapped(struct span span, bool is_mapped)
{
	memset(unmapped_by_libc + span.page, !is_mapped && !bypasses, span.count);
}

/* Decides how the next call, which is about this span, is made. */
static void choose_way(struct span span)
{
	bypasses = threads && below(2) && !memchr(unmapped_by_libc + span.page, true, span.count);
}

static bool map_fails(struct span span, int prot, int flags, int fd)
{
	void *start = start_of(span);
	size_t bytes = span.count * PAGE;

	choose_way(span);
	if (bypasses ? inline_call(SYS_mmap, (long)start, (long)bytes, prot, flags, fd, 0) == -1
		     : mmap(start, bytes, prot, flags, fd, 0) == MAP_FAILED)
		return true;
	note_mapped(span, true);
	return false;
}

static bool protect_fails(struct span span, int prot)
{
	choose_way(span);
	return bypasses ? inline_call(SYS_mprotect, (long)start_of(span), (long)(span.count * PAGE),
				      prot)
			: mprotect(start_of(span), span.count * PAGE, prot);
}

static bool advice_fails(struct span span, int advice)
{
	choose_way(span);
	/* Linux does not tell of the others. */
	bypasses &= advice == MADV_DONTNEED || advice == MADV_FREE;
	return bypasses ? inline_call(SYS_madvise, (long)start_of(span), (long)(span.count * PAGE),
				      advice)
			: madvise(start_of(span), span.count * PAGE, advice);
}

/* The span's ends may now be borders between mappings. */
static void cut(struct span span)
{
	uint32_t previous = 0;

	for (uint32_t *at = labels + span.page; at < labels + span.page + span.count; at++) {
		last_label += *at != previous;
		previous = *at;
		if (*at)
			*at = last_label | (*at & UNMANAGED);
	}
	last_label++;
}

static bool report(const char *call, struct span span, bool failed)
{
	fprintf(out, "%s %zu+%zu: %d\n", call, span.page, span.count, failed ? errno : 0);
	return !failed;
}

static void jump_back(int signal_number)
{
	siglongjmp(on_fault, signal_number);
}

static uint64_t read_page(const uint64_t *words)
{
	if (sigsetjmp(on_fault, 0))
		return 1;

	uint64_t sum = 2;

	for (size_t i = 0; i < PAGE / sizeof(*words); i++)
		sum += words[i] * (2 * i + 1);
	return sum;
}

static bool write_page(uint64_t *words, volatile uint64_t value)
{
	if (sigsetjmp(on_fault, 0))
		return false;
	for (size_t i = 0; i < PAGE / sizeof(*words); i++)
		words[i] = value + i;
	return true;
}

static void look(const uint8_t *start, size_t count)
{
	uint64_t sum = 0;

	for (size_t i = 0; i < count; i++)
		sum = sum * 1000003 + read_page((const void *)(start + i * PAGE));
	fprintf(out, "  sees %016" PRIx64 "\n", sum);
}

static void scribble(uint8_t *start, size_t count)
{
	size_t written = 0;

	for (size_t i = 0; i < count; i++)
		written += write_page((void *)(start + i * PAGE), random_next(&seed));
	fprintf(out, "  wrote %zu\n", written);
}

static void step_write(struct span span)
{
	report("write", span, false);
	scribble(start_of(span), span.count);
}

static void step_map(struct span span)
{
	int flags = ANONYMOUS | (below(5) ? MAP_FIXED : MAP_FIXED_NOREPLACE);

	if (report("mmap", span, map_fails(span, any_prot(), flags, -1)))
		label(span, ++last_label | (bypasses ? UNMANAGED : 0));
}

static void step_map_file(struct span span)
{
	int prot = any_prot();

	if (report("mmap file", span,
		   map_fails(span, prot, MAP_PRIVATE | MAP_FIXED, below(4) ? file : -1)))
		label(span, ++last_label | UNMANAGED);
}

static void step_map_anywhere(struct span span)
{
	uint8_t *start = mmap(NULL, span.count * PAGE, DATA, ANONYMOUS, -1, 0);

	report("mmap anywhere", span, start == MAP_FAILED);
	look(start, span.count);
	scribble(start, span.count);
	munmap(start, span.count * PAGE);
}

static void step_unmap(struct span span)
{
	uint8_t *start = start_of(span) + !below(20);
	size_t bytes = span.count * PAGE - below(9);

	choose_way(span);
	if (report("munmap", span,
		   bypasses ? inline_call(SYS_munmap, (long)start, (long)bytes)
			    : munmap(start, bytes))) {
		label(span, 0);
		note_mapped(span, false);
	}
}

static void step_protect(struct span span)
{
	report("mprotect", span, protect_fails(span, any_prot()));
	cut(span);
}

static void step_advise(struct span span)
{
	static const int advice[] = { MADV_DONTNEED,   MADV_DONTNEED,	MADV_DONTNEED,
				      MADV_WILLNEED,   MADV_DONTFORK,	MADV_DOFORK,
				      MADV_RANDOM,     MADV_WIPEONFORK, MADV_KEEPONFORK,
				      MADV_SEQUENTIAL, MADV_PAGEOUT,	-1 };
	int chosen = advice[below(ARRAY_SIZE(advice))];

	fprintf(out, "advice %d ", chosen);
	report("madvise", span, advice_fails(span, chosen));
	cut(span);
	/* A child's labels would not show the hole. */
	if (chosen == MADV_DONTFORK)
		label(span, 0);
}

/* A freed page may hold either its old bytes or zeros, until it is written. */
static void step_free(struct span span)
{
	if (report("mprotect", span, protect_fails(span, DATA))) {
		report("MADV_FREE", span, advice_fails(span, MADV_FREE));
		scribble(start_of(span), span.count);
	}
	cut(span);
}

static void step_check(struct span span)
{
	report("msync", span, msync(start_of(span), span.count * PAGE, MS_ASYNC));
}

static bool within_one_mapping(struct span *span)
{
	size_t count = 1;

	while (count < span->count && labels[span->page + count] == labels[span->page])
		count++;
	span->count = count;
	return labels[span->page];
}

static void step_resize(struct span span)
{
	struct span resized = { span.page, min_u64(any_span().count, pages - span.page) };
	uint32_t old = labels[span.page];

	if (!within_one_mapping(&span) || ((old & UNMANAGED) && resized.count > span.count))
		return;
	if (report("mremap", resized,
		   mremap(start_of(span), span.count * PAGE, resized.count * PAGE, 0) ==
			   MAP_FAILED)) {
		bypasses = false;
		note_mapped(span, false);
		note_mapped(resized, true);
		label(span, 0);
		label(resized, ++last_label | (old & UNMANAGED));
		/* What the shim adds may be a mapping of its own, which only a call without it can
		 * tell. */
		if (threads && resized.count > span.count)
			cut(span);
	}
}

static void step_move(struct span span)
{
	struct span to = any_span();
	uint32_t old = labels[span.page];
	bool keep = !below(4);

	if (!within_one_mapping(&span) || to.page + span.count > pages)
		return;
	choose_way(span);
	if (keep || (old & UNMANAGED) || (bypasses && to.count > span.count))
		to.count = span.count;

	int flags = MREMAP_MAYMOVE | MREMAP_FIXED | (keep ? MREMAP_DONTUNMAP : 0);
	size_t bytes = span.count * PAGE, new_bytes = to.count * PAGE;

	/* As docs/programs.md asks: Linux moves the pages before it says so. */
	if (bypasses && (to.page + to.count <= span.page || span.page + span.count <= to.page)) {
		inline_call(SYS_munmap, (long)start_of(to), (long)new_bytes);
		(void)msync(start_of(to), new_bytes, MS_ASYNC);
	}
	if (!report("mremap fixed", to,
		    bypasses ? inline_call(SYS_mremap, (long)start_of(span), (long)bytes,
					   (long)new_bytes, flags, (long)start_of(to)) == -1
			     : mremap(start_of(span), bytes, new_bytes, flags, start_of(to)) ==
				       MAP_FAILED))
		return;
	label(span, 0);
	note_mapped(span, keep);
	label(to, ++last_label | (bypasses ? UNMANAGED : old & UNMANAGED));
	note_mapped(to, true);
	look(start_of(to), to.count);
}

static void step_grow_anywhere(struct span span)
{
	if (!within_one_mapping(&span) || (labels[span.page] & UNMANAGED))
		return;

	size_t count = span.count + any_span().count;
	uint8_t *start = mremap(start_of(span), span.count * PAGE, count * PAGE, MREMAP_MAYMOVE);

	report("mremap anywhere", span, start == MAP_FAILED);
	look(start, count);
	munmap(start, count * PAGE);
	label(span, 0);
}

static void walk(size_t count);

/* The parent writes before the child looks, and looks again after the child has written. */
static void step_fork(struct span span)
{
	int gate[2], status;
	char go = 0;

	if (generation == 2 || below(4) || fflush(stdout) || pipe(gate))
		return;

	pid_t child = fork();

	if (child == 0) {
		generation++;
		if (read(gate[0], &go, 1) == 1)
			walk(12);
		exit(0);
	}
	step_write(span);
	if (fflush(stdout) || write(gate[1], &go, 1) != 1 || waitpid(child, &status, 0) != child)
		exit(1);
	fprintf(out, "child: %d\n", status);
	close(gate[0]);
	close(gate[1]);
}

static void walk(size_t count)
{
	/* The last three are not for threads: they would take one another's holes. */
	static void (*const kinds[])(struct span) = {
		step_write,  step_write,	step_write,	    step_write, step_map,
		step_map,    step_map,		step_map_file,	    step_unmap, step_protect,
		step_advise, step_advise,	step_free,	    step_check, step_resize,
		step_move,   step_map_anywhere, step_grow_anywhere, step_fork,
	};

	while (count--) {
		struct span span = any_span();

		kinds[below(ARRAY_SIZE(kinds) - (threads ? 3 : 0))](span);
		if (below(2))
			look(start_of(span), span.count);
	}
	look(field, pages);
}

static void *walk_part(void *context)
{
	const struct walker *walker = context;
	char buffer[BUFSIZ];

	field = walker->field;
	seed = walker->seed;
	out = walker->log;
	setvbuf(out, buffer, _IOFBF, sizeof(buffer));
	label((struct span){ 0, pages }, ++last_label);
	scribble(field, pages);
	pthread_barrier_wait(&all_there);
	walk(steps);
	setvbuf(out, NULL, _IONBF, 0);
	pthread_barrier_wait(&all_there);
	return NULL;
}

static void walk_in_threads(void)
{
	struct walker walkers[THREADS_MOST];

	for (size_t i = 0; i < threads; i++) {
		walkers[i] = (struct walker){ .field = field + i * (pages + 1) * PAGE,
					      .seed = random_next(&seed),
					      .log = tmpfile() };
		if (!walkers[i].log ||
		    pthread_create(&walkers[i].thread, NULL, walk_part, &walkers[i]))
			exit(1);
	}
	for (size_t i = 0; i < threads; i++) {
		pthread_join(walkers[i].thread, NULL);
		rewind(walkers[i].log);
		for (int c; (c = getc(walkers[i].log)) != EOF;)
			putchar(c);
	}
}

int main(int argc, char **argv)
{
	struct sigaction catch = { .sa_handler = jump_back, .sa_flags = SA_NODEFER };

	if (argc < 3 || (argc > 3 && (threads = strtoull(argv[3], NULL, 10)) > THREADS_MOST))
		return 2;
	seed = strtoull(argv[1], NULL, 10);
	steps = strtoull(argv[2], NULL, 10);
	pages = threads ? FIELD_PAGES / threads : pages;
	sigaction(SIGSEGV, &catch, NULL);
	file = memfd_create("walk", 0);
	for (size_t page = 0; page < SPAN_MOST; page++)
		if (pwrite(file, &page, sizeof(page), (off_t)((page + 1) * PAGE - sizeof(page))) <
		    0)
			return 1;

	unsigned parts = threads ? (unsigned)threads : 1;

	/* The last page of each part stays, so that nothing grows out of it. */
	field = mmap(NULL, parts * (pages + 1) * PAGE, DATA, ANONYMOUS, -1, 0);
	if (field == MAP_FAILED)
		return 1;
	pthread_barrier_init(&all_there, NULL, parts);
	if (threads)
		walk_in_threads();
	else
		walk_part(&(struct walker){ .field = field, .seed = seed, .log = stdout });
	return 0;
}
