/* SPDX-License-Identifier: MIT */
#include "kernel-sim/replay/survey.h"

#include <inttypes.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>

#include "common/alloc.h"
#include "common/headroom.h"
#include "common/log.h"
#include "common/size.h"
#include "policy/pages.h"

#define REFERENCE_BYTES (sizeof(uint32_t) + sizeof(bool))
#define PAGE_BYTES (sizeof(struct page) + sizeof(struct group) / GROUP_LOAD + sizeof(uint32_t))
#define HUGE_PAGE_SLACK (UINT64_C(4) << 20)		    /* for aligning the table's two parts */
#define FIXED_BYTES (HUGE_PAGE_SLACK + (UINT64_C(8) << 20)) /* and the program with its buffers */

/* It is barely touched, but counts against a limit on address space. */
#define READER_STACK (UINT64_C(8) << 20)
#define MAPPED_BLOCK_BYTES (1 << 20)

struct surveyor {
	struct survey survey;
	size_t allocated;
	struct pages *seen;
	uint32_t *last_use; /* by page id */
	size_t last_use_allocated;
	uint64_t headroom;
};

/* With room to grow, and for opt's own bitmaps. */
static uint64_t with_spare(uint64_t references)
{
	return references + references / 16;
}

static uint64_t table_slots(uint64_t distinct)
{
	uint64_t slots = 1;

	while (slots < distinct + QUEUE_COUNT)
		slots *= 2;
	return slots;
}

/* The table doubles: the old one is still there when the new array is made. */
static uint64_t table_bytes(uint64_t distinct)
{
	return table_slots(distinct) * (PAGE_BYTES / 2 + sizeof(struct page));
}

static uint64_t opt_bytes(uint64_t references, uint64_t distinct)
{
	return FIXED_BYTES + with_spare(references) * REFERENCE_BYTES + table_bytes(distinct);
}

static bool grow_future(struct survey *survey, size_t references)
{
	uint32_t *next_use = reallocarray(survey->next_use, references, sizeof(*next_use));

	if (!next_use)
		return false;
	survey->next_use = next_use;
	bool *writes = reallocarray(survey->writes, references, sizeof(*writes));

	if (writes)
		survey->writes = writes;
	return writes;
}

/* The table ends the program if it cannot grow, so its memory is asked for beforehand. */
static bool table_can_take(const struct pages *seen, size_t more)
{
	if (seen->used + more <= seen->allocated)
		return true;
	void *volatile trial =
		malloc(table_slots(seen->resident + more) * sizeof(struct page) + HUGE_PAGE_SLACK);
	bool granted = trial;

	free(trial);
	return granted;
}

/* Returns false if memory does not allow it. */
static bool extend_future(struct surveyor *surveyor, const struct batch *batch)
{
	struct survey *survey = &surveyor->survey;
	size_t needed = survey->references + batch->count;

	if (needed > UINT32_MAX)
		die("opt can look ahead %u references at most; shorten the trace, or leave opt out",
		    UINT32_MAX);
	if (opt_bytes(needed, surveyor->seen->resident + batch->count) > surveyor->headroom)
		return false;
	if (needed >= surveyor->allocated) {
		surveyor->allocated = with_spare(needed);
		if (!grow_future(survey, surveyor->allocated))
			return false;
	}
	memset(survey->next_use + survey->references, 0, batch->count * sizeof(uint32_t));
	memcpy(survey->writes + survey->references, batch->writes, batch->count * sizeof(bool));
	return table_can_take(surveyor->seen, batch->count);
}

static void note_use(struct surveyor *surveyor, const struct page *page, bool first)
{
	uint32_t id = page_id(surveyor->seen, page), now = (uint32_t)surveyor->survey.references;

	if (id >= surveyor->last_use_allocated) {
		surveyor->last_use_allocated = surveyor->seen->allocated;
		surveyor->last_use = xreallocarray(surveyor->last_use, surveyor->last_use_allocated,
						   sizeof(uint32_t));
	}
	if (!first)
		surveyor->survey.next_use[surveyor->last_use[id]] = now;
	surveyor->last_use[id] = now;
}

static void note_batch(struct surveyor *surveyor, const struct batch *batch, bool future)
{
	for (size_t i = 0; i < batch->count; i++, surveyor->survey.references++) {
		pages_prefetch(surveyor->seen, batch->pages + i, batch->count - i);
		struct page *known = pages_find(surveyor->seen, batch->pages[i]);
		struct page *page = known ? known : pages_add(surveyor->seen, batch->pages[i], 0);

		if (future)
			note_use(surveyor, page, !known);
	}
}

/* Reads on without the future, to tell the user what the whole trace would take. */
static _Noreturn void run_out(struct surveyor *surveyor, struct input *input,
			      const struct batch *batch)
{
	uint64_t uncounted = 0; /* references that may each be to a new page */

	survey_free(&surveyor->survey);
	free(surveyor->last_use);
	for (; batch; batch = input_next(input)) {
		if (!uncounted && table_can_take(surveyor->seen, batch->count) &&
		    opt_bytes(0, surveyor->seen->resident + batch->count) <= surveyor->headroom)
			note_batch(surveyor, batch, false);
		else
			uncounted += batch->count;
	}
	uint64_t references = surveyor->survey.references + uncounted;
	uint64_t distinct = surveyor->seen->resident + uncounted;

	die("out of memory: opt needs %s %s for %" PRIu64 " references to %s%" PRIu64
	    " distinct pages; allow it more, shorten the trace, or leave opt out of --policy",
	    uncounted ? "up to" : "about",
	    size_format(opt_bytes(references, distinct) + READER_STACK).text, references,
	    uncounted ? "at most " : "", distinct);
}

struct survey survey_take(struct input *input, bool future)
{
	struct surveyor surveyor = { .seen = pages_create(SIZE_MAX, 0),
				     .headroom = future ? memory_headroom() : 0 };
	const struct batch *batch;

	/* Left to itself, malloc moves growing arrays to its heap, where they leave holes. */
	if (future)
		mallopt(M_MMAP_THRESHOLD, MAPPED_BLOCK_BYTES);
	while ((batch = input_next(input))) {
		if (future && !extend_future(&surveyor, batch))
			run_out(&surveyor, input, batch);
		note_batch(&surveyor, batch, future);
	}
	surveyor.survey.distinct = surveyor.seen->resident;
	pages_destroy(surveyor.seen);
	free(surveyor.last_use);
	return surveyor.survey;
}

void survey_free(struct survey *survey)
{
	free(survey->next_use);
	free(survey->writes);
}
