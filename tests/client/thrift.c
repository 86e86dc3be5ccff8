/* SPDX-License-Identifier: MIT */
/* When the agent does without huge pages. */
#include "libclient/thrift.h"
#include "tests/support/suite.h"

#define CHEAP_NS (NS_PER_MS / 10)
#define DEAR_NS (7 * NS_PER_MS)
#define SMALL_NS (NS_PER_MS * 7 / 10)
#define CHUNKS 1000

/* Returns how many of the chunks got a huge page. */
static unsigned fill(struct thrift *thrift, uint64_t huge_ns, uint64_t small_ns, bool reuses)
{
	unsigned huge = 0;

	for (unsigned chunk = 0; chunk < CHUNKS; chunk++) {
		if (reuses)
			thrift_note_reuse(thrift);
		if (thrift_allows_huge(thrift)) {
			thrift_note_huge(thrift, huge_ns);
			huge++;
		} else {
			thrift_note_small(thrift, small_ns);
		}
	}
	return huge;
}

START_TEST(one_slow_huge_page_changes_nothing)
{
	struct thrift thrift = { 0 };

	ck_assert_uint_eq(fill(&thrift, CHEAP_NS, SMALL_NS, false), CHUNKS);
	thrift_note_huge(&thrift, DEAR_NS);
	ck_assert_uint_eq(fill(&thrift, CHEAP_NS, SMALL_NS, false), CHUNKS);
}
END_TEST

START_TEST(dear_huge_pages_are_only_tried_until_they_are_cheap_again)
{
	struct thrift thrift = { 0 };

	ck_assert_uint_lt(fill(&thrift, DEAR_NS, SMALL_NS, false), CHUNKS / 20);
	ck_assert_uint_gt(fill(&thrift, CHEAP_NS, SMALL_NS, false), CHUNKS * 19 / 20);
}
END_TEST

START_TEST(they_are_not_dear_where_small_pages_are_as_slow)
{
	ck_assert_uint_gt(fill(&(struct thrift){ 0 }, DEAR_NS, DEAR_NS, false), CHUNKS * 9 / 10);
}
END_TEST

START_TEST(a_stream_that_would_reuse_them_gets_them_all_the_same)
{
	ck_assert_uint_ge(fill(&(struct thrift){ 0 }, DEAR_NS, SMALL_NS, true), CHUNKS / 2);
}
END_TEST

int main(void)
{
	Suite *suite = suite_create("thrift");
	TCase *tcase = suite_case(suite, "choices", 10);

	tcase_add_test(tcase, one_slow_huge_page_changes_nothing);
	tcase_add_test(tcase, dear_huge_pages_are_only_tried_until_they_are_cheap_again);
	tcase_add_test(tcase, they_are_not_dear_where_small_pages_are_as_slow);
	tcase_add_test(tcase, a_stream_that_would_reuse_them_gets_them_all_the_same);
	return suite_run(suite);
}
