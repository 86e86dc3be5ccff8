# Not among TESTS: ./dev test programs runs them.
EXTRA_DIST += tests/programs/cpython.sh tests/programs/stress-ng.sh tests/programs/go.sh \
	tests/programs/fio.sh tests/programs/redis.sh tests/programs/postgres.sh \
	tests/programs/java.sh tests/programs/git.sh tests/programs/xz.sh tests/programs/node.sh \
	tests/programs/ruby.sh tests/programs/mpi.sh tests/programs/builds.sh \
	tests/programs/lib.sh tests/programs/cache.go

check_LTLIBRARIES += tests/programs/ballast.la
tests_programs_ballast_la_SOURCES = tests/programs/ballast.c
tests_programs_ballast_la_LDFLAGS = $(AM_LDFLAGS) -module -shared -avoid-version -rpath /nowhere
