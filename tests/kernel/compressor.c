/* SPDX-License-Identifier: MIT */
/* The hand-off of pages to the helper, which may be anywhere in its work when one is withdrawn. */
#include "kernel-sim/vm/pool/private.h"
#include "tests/support/suite.h"

#include <pthread.h>
#include <sched.h>

#define RESULTS 5000

static struct compressor compressor;
static void (*amid_compression)(void);
static atomic_bool stops;

int __real_LZ4_compress_default(const char *from, char *to, int bytes, int room);
int __wrap_LZ4_compress_default(const char *from, char *to, int bytes, int room);

int __wrap_LZ4_compress_default(const char *from, char *to, int bytes, int room)
{
	if (amid_compression)
		amid_compression();
	return __real_LZ4_compress_default(from, to, bytes, room);
}

/* Some shrink enough to be kept compressed, and some do not. */
static const uint8_t *page_of(uint64_t serial)
{
	static uint64_t words[PAGE_BYTES / sizeof(uint64_t)];
	uint64_t random = serial, noisy = random_next(&random) % ARRAY_SIZE(words);

	for (size_t i = 0; i < ARRAY_SIZE(words); i++)
		words[i] = i < noisy ? random_next(&random) : serial;
	return (const uint8_t *)words;
}

static bool is_page(const struct compression *work, uint64_t serial)
{
	char page[PAGE_BYTES];

	if (work->bytes == PAGE_BYTES)
		return !memcmp(work->page, page_of(serial), PAGE_BYTES);
	return LZ4_decompress_safe(work->string, page, (int)work->bytes, PAGE_BYTES) ==
		       PAGE_BYTES &&
	       !memcmp(page, page_of(serial), PAGE_BYTES);
}

static void fill_with_offers(void)
{
	uint8_t job;

	for (unsigned i = 0; i < COMPRESSOR_JOBS; i++)
		ck_assert(compressor_offer(&compressor, page_of(i), &job) && job == i);
	ck_assert(!compressor_offer(&compressor, page_of(0), &job));
}

START_TEST(jobs_are_done_in_order_unless_withdrawn)
{
	fill_with_offers();
	compressor_withdraw(&compressor, 0);
	for (unsigned job = 1; job < COMPRESSOR_JOBS; job++) {
		ck_assert(!compressor_result(&compressor, job));
		ck_assert(compressor_work(&compressor));
		ck_assert(is_page(compressor_result(&compressor, job), job));
	}
	ck_assert(!compressor_work(&compressor));
}
END_TEST

static void withdraw_and_offer_another(void)
{
	uint8_t job;

	compressor_withdraw(&compressor, 0);
	ck_assert(!compressor_offer(&compressor, page_of(99), &job));
}

START_TEST(a_job_is_not_reused_while_the_helper_has_it)
{
	uint8_t job;

	fill_with_offers();
	amid_compression = withdraw_and_offer_another;
	ck_assert(compressor_work(&compressor));
	ck_assert(!compressor_result(&compressor, 0));
	ck_assert(compressor_offer(&compressor, page_of(99), &job));
}
END_TEST

static void *help(void *unused)
{
	while (!stops)
		if (!compressor_work(&compressor))
			sched_yield();
	return unused;
}

START_TEST(every_result_is_of_its_own_page)
{
	uint64_t serials[COMPRESSOR_JOBS] = { 0 }, serial = 1, random = 1;
	pthread_t helper;

	ck_assert_int_eq(pthread_create(&helper, NULL, help, NULL), 0);
	for (unsigned results = 0; results < RESULTS;) {
		uint8_t job;

		if (compressor_offer(&compressor, page_of(serial), &job))
			serials[job] = serial++;
		else
			sched_yield();
		job = (uint8_t)(random_next(&random) % COMPRESSOR_JOBS);

		const struct compression *work = compressor_result(&compressor, job);

		if (!serials[job] || (!work && random_next(&random) % 4))
			continue;
		if (work && !is_page(work, serials[job]))
			ck_abort_msg("a result is not of the page that was offered");
		results += work != NULL;
		compressor_withdraw(&compressor, job);
		serials[job] = 0;
	}
	stops = true;
	pthread_join(helper, NULL);
}
END_TEST

int main(void)
{
	Suite *suite = suite_create("compressor");
	TCase *tcase = suite_case(suite, "hand-off", 120);

	tcase_add_test(tcase, jobs_are_done_in_order_unless_withdrawn);
	tcase_add_test(tcase, a_job_is_not_reused_while_the_helper_has_it);
	tcase_add_test(tcase, every_result_is_of_its_own_page);
	return suite_run(suite);
}
