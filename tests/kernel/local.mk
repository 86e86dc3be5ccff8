check_LTLIBRARIES += tests/kernel/librig.la
tests_kernel_librig_la_SOURCES = tests/kernel/rig.c tests/kernel/rig.h tests/kernel/client.c \
	tests/kernel/file.c tests/kernel/shadow.c tests/kernel/shadow.h
kernel_test_libs = tests/kernel/librig.la tests/pagerd/libmemorystore.la kernel-sim/libvm.la \
	$(pagerd_core_libs)

kernel_tests = tests/kernel/simulation tests/kernel/scanner tests/kernel/clusters \
	tests/kernel/readahead tests/kernel/locks tests/kernel/direct tests/kernel/pool \
	tests/kernel/changes tests/kernel/containers tests/kernel/waker tests/kernel/compressor \
	tests/kernel/twins
check_PROGRAMS += $(kernel_tests)
TESTS += $(kernel_tests)
tests_kernel_simulation_SOURCES = tests/kernel/simulation.c tests/kernel/world.c \
	tests/kernel/world.h tests/kernel/calls.c
tests_kernel_simulation_LDADD = $(kernel_test_libs)

check_LTLIBRARIES += tests/kernel/libscene.la
tests_kernel_libscene_la_SOURCES = tests/kernel/scene.c tests/kernel/scene.h
tests_kernel_scanner_LDADD = tests/kernel/libscene.la $(kernel_test_libs) tests/libsupport.la
tests_kernel_clusters_LDADD = $(tests_kernel_scanner_LDADD)
tests_kernel_readahead_LDADD = $(tests_kernel_scanner_LDADD)
tests_kernel_locks_LDADD = $(tests_kernel_scanner_LDADD)
tests_kernel_changes_LDADD = $(tests_kernel_scanner_LDADD)
tests_kernel_direct_LDADD = $(tests_kernel_scanner_LDADD)
tests_kernel_twins_LDADD = $(tests_kernel_scanner_LDADD)
tests_kernel_pool_LDADD = $(tests_kernel_scanner_LDADD)
tests_kernel_containers_LDADD = common/libcommon.la tests/libsupport.la
tests_kernel_compressor_LDFLAGS = $(AM_LDFLAGS) -Wl,--wrap=LZ4_compress_default
tests_kernel_compressor_LDADD = kernel-sim/libvm.la tests/libsupport.la
tests_kernel_waker_SOURCES = tests/kernel/waker.c kernel-sim/live/waker.c
tests_kernel_waker_LDFLAGS = $(AM_LDFLAGS) -Wl,--wrap=uffd_wake
tests_kernel_waker_LDADD = common/libserver.la common/libcommon.la proto/libproto.la \
	tests/libsupport.la

if FUZZERS
noinst_PROGRAMS += bin/fuzz-kernel bin/fuzz-framing
bin_fuzz_kernel_SOURCES = tests/kernel/fuzz_kernel.c
bin_fuzz_kernel_LDFLAGS = $(AM_LDFLAGS) -fsanitize=fuzzer
bin_fuzz_kernel_LDADD = $(vm_libs)
bin_fuzz_framing_SOURCES = tests/kernel/fuzz_framing.c
bin_fuzz_framing_LDFLAGS = $(bin_fuzz_kernel_LDFLAGS)
bin_fuzz_framing_LDADD = proto/libproto.la
endif
