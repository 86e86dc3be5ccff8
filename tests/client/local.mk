client_tests = tests/client/basics tests/client/model tests/client/contract tests/client/gate \
	tests/client/thrift
check_PROGRAMS += $(client_tests)
TESTS += $(client_tests) tests/client/errors.sh
EXTRA_DIST += tests/client/errors.sh

check_LTLIBRARIES += tests/client/librig.la
tests_client_librig_la_SOURCES = tests/client/rig.c tests/client/rig.h
tests_client_librig_la_LIBADD = tests/libsupport.la libclient/libcore.la common/libcommon.la

tests_client_basics_LDADD = tests/client/librig.la
tests_client_model_LDADD = tests/client/librig.la
tests_client_contract_LDADD = tests/client/librig.la
tests_client_gate_LDADD = proto/libproto.la tests/libsupport.la
tests_client_thrift_LDADD = tests/libsupport.la
