# A test is a Check program or a shell script; exit status 77 is a skip.
TEST_EXTENSIONS = .sh
LOG_COMPILER = $(top_srcdir)/tests/support/run-one
SH_LOG_COMPILER = $(top_srcdir)/tests/support/run-one
AM_TESTS_ENVIRONMENT = export PATH="$(abs_top_builddir)/bin:$$PATH" \
	TOP_SRCDIR="$(abs_top_srcdir)" TOP_BUILDDIR="$(abs_top_builddir)" \
	SANITIZERS="$(SANITIZERS)" CC="$(CC)";
EXTRA_DIST += tests/support/run-one tests/support/lib.sh tests/released/promises.sh \
	tests/released/releases tests/guest/run tests/guest/boot tests/guest/init

if HAVE_CHECK
check_LTLIBRARIES += tests/libsupport.la
tests_libsupport_la_SOURCES = tests/support/suite.c tests/support/suite.h \
	tests/support/daemons.c tests/support/daemons.h
tests_libsupport_la_LIBADD = $(CHECK_LIBS)

check_LTLIBRARIES += tests/libstall.la
tests_libstall_la_SOURCES = tests/support/stall.c tests/support/stall.h

include tests/policy/local.mk
include tests/replay/local.mk
include tests/kernel/local.mk
include tests/pagerd/local.mk
include tests/client/local.mk
include tests/python/local.mk
include tests/conformance/local.mk
include tests/pagerctl/local.mk
include tests/examples/local.mk
include tests/preload/local.mk
include tests/jvm/local.mk
include tests/programs/local.mk
include tests/faults/local.mk
include tests/packaging/local.mk
else
check-local:
	@echo "Check is missing: run ./dev deps, then configure again" >&2; exit 1
endif
