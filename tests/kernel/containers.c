/* SPDX-License-Identifier: MIT */
/* The containers that the kernel's tables are made of. */
#include "common/radix.h"
#include "common/slabs.h"
#include "tests/support/suite.h"

#include <string.h>

START_TEST(radix_agrees_with_an_array)
{
	uint64_t keys[200], random = 1;
	void *values[ARRAY_SIZE(keys)] = { NULL };
	struct radix radix = { 0 };

	keys[0] = 0;
	for (size_t i = 1; i < ARRAY_SIZE(keys); i++)
		keys[i] = keys[i - 1] + 1 +
			  (random_next(&random) >> (63 - i * 55 / ARRAY_SIZE(keys)));
	keys[ARRAY_SIZE(keys) - 1] = UINT64_MAX;
	for (size_t round = 0; round < 20000; round++) {
		size_t at = random_next(&random) % min_u64(1 + round / 20, ARRAY_SIZE(keys));
		uint64_t key = at ? keys[at - 1] + 1 : 0;

		values[at] = random_next(&random) % 3 ? NULL : &keys[at];
		radix_set(&radix, keys[at], values[at]);
		ck_assert_ptr_eq(radix_get(&radix, keys[at]), values[at]);
		while (at < ARRAY_SIZE(keys) && !values[at])
			at++;
		ck_assert_ptr_eq(radix_next(&radix, &key),
				 at < ARRAY_SIZE(keys) ? values[at] : NULL);
		ck_assert(at == ARRAY_SIZE(keys) || key == keys[at]);
	}
	for (size_t i = 0; i < ARRAY_SIZE(keys); i++)
		radix_set(&radix, keys[i], NULL);
	ck_assert_ptr_null(radix.root);
}
END_TEST

START_TEST(slabs_keep_every_string_and_end_empty)
{
	static struct slab_ref refs[300];
	static uint8_t strings[ARRAY_SIZE(refs)][SLAB_STRING_MAX];
	struct slabs slabs = { 0 };
	uint64_t random = 1;

	for (size_t round = 0; round < 20000 + ARRAY_SIZE(refs); round++) {
		size_t at = round < 20000 ? random_next(&random) % ARRAY_SIZE(refs) : round - 20000;
		size_t bytes =
			SLAB_STRING_MAX - random_next(&random) % (at % 2 ? 100 : SLAB_STRING_MAX);

		if (refs[at].bytes) {
			ck_assert(!memcmp(slabs_string(&slabs, &refs[at]), strings[at],
					  refs[at].bytes));
			slabs_remove(&slabs, &refs[at]);
			refs[at].bytes = 0;
		} else if (round < 20000) {
			memset(strings[at], (int)round, bytes);
			slabs_add(&slabs, &refs[at], strings[at], bytes);
		}
	}
	for (size_t i = 0; i < ARRAY_SIZE(slabs.by_length); i++)
		ck_assert_ptr_null(slabs.by_length[i].items);
}
END_TEST

int main(void)
{
	Suite *suite = suite_create("containers");
	TCase *tcase = suite_case(suite, "models", 60);

	tcase_add_test(tcase, radix_agrees_with_an_array);
	tcase_add_test(tcase, slabs_keep_every_string_and_end_empty);
	return suite_run(suite);
}
