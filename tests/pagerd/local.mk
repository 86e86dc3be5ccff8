pagerd_core_libs = pagerd/libpagercore.la policy/libpolicy.la proto/libproto.la common/libcommon.la

noinst_LTLIBRARIES += tests/pagerd/libmemorystore.la
tests_pagerd_libmemorystore_la_SOURCES = tests/pagerd/memory_store.c tests/pagerd/memory_store.h

noinst_LTLIBRARIES += tests/pagerd/libstage.la
tests_pagerd_libstage_la_SOURCES = tests/pagerd/stage.c tests/pagerd/stage.h tests/pagerd/fuzz.c \
	tests/pagerd/fuzz.h

if FUZZERS
noinst_PROGRAMS += bin/fuzz-pagerd
bin_fuzz_pagerd_SOURCES =
bin_fuzz_pagerd_LDFLAGS = $(AM_LDFLAGS) -fsanitize=fuzzer
bin_fuzz_pagerd_LDADD = tests/pagerd/libstage.la tests/pagerd/libmemorystore.la $(pagerd_core_libs)
endif

noinst_PROGRAMS += bin/store-speed
bin_store_speed_SOURCES = tests/pagerd/store_speed.c
bin_store_speed_LDADD = proto/libproto.la common/libcommon.la

check_LTLIBRARIES += tests/pagerd/librig.la
tests_pagerd_librig_la_SOURCES = tests/pagerd/rig.c tests/pagerd/rig.h tests/pagerd/model.c \
	tests/pagerd/model.h
pagerd_test_libs = tests/pagerd/librig.la tests/pagerd/libmemorystore.la pagerd/libstore.la \
	common/libserver.la $(pagerd_core_libs) tests/libsupport.la

pagerd_tests = tests/pagerd/volume tests/pagerd/core tests/pagerd/stores tests/pagerd/disk \
	tests/pagerd/checkpoint tests/pagerd/layouts tests/pagerd/room tests/pagerd/replay
check_PROGRAMS += $(pagerd_tests)
TESTS += $(pagerd_tests)
tests_pagerd_volume_LDADD = $(pagerd_test_libs)
tests_pagerd_core_LDADD = tests/pagerd/libstage.la $(pagerd_test_libs)
tests_pagerd_checkpoint_LDADD = $(pagerd_test_libs)
tests_pagerd_stores_LDADD = $(pagerd_test_libs)
tests_pagerd_disk_LDADD = $(pagerd_test_libs)
tests_pagerd_layouts_LDADD = $(pagerd_test_libs) -ldl
tests_pagerd_room_LDADD = $(pagerd_test_libs)
tests_pagerd_replay_LDADD = $(pagerd_test_libs)

redis_scripts = tests/pagerd/redis-server.sh tests/pagerd/redis-cluster.sh \
	tests/pagerd/redis-tls.sh tests/pagerd/redis-troubles.sh
TESTS += tests/pagerd/command.sh tests/pagerd/salvage.sh
if HAVE_REDIS
TESTS += $(redis_scripts)
endif
EXTRA_DIST += tests/pagerd/lib.sh tests/pagerd/redis-lib.sh tests/pagerd/command.sh \
	tests/pagerd/salvage.sh tests/pagerd/forward.py $(redis_scripts)
