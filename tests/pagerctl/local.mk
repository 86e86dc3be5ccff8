pagerctl_tests = tests/pagerctl/run.sh tests/pagerctl/lifetime.sh tests/pagerctl/objects.sh \
	tests/pagerctl/watch.sh tests/pagerctl/terminal.sh tests/pagerctl/unprivileged.sh \
	tests/pagerctl/budget.sh tests/pagerctl/outside-pager.sh tests/pagerctl/overhead.sh
check_PROGRAMS += tests/pagerctl/file_cache
tests_pagerctl_file_cache_LDADD = pagerctl/libbudget.la common/libcommon.la tests/libsupport.la

TESTS += tests/pagerctl/file_cache $(pagerctl_tests)
EXTRA_DIST += $(pagerctl_tests) tests/pagerctl/lib.sh
