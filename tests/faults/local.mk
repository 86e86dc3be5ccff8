noinst_LTLIBRARIES += tests/faults/libchurn.la
tests_faults_libchurn_la_SOURCES = tests/faults/churn.c tests/faults/churn.h tests/faults/tally.c
tests_faults_libchurn_la_LIBADD = conformance/libstamp.la libclient/libcore.la common/libcommon.la

noinst_PROGRAMS += bin/pager-churn
bin_pager_churn_SOURCES = tests/faults/churn_main.c
bin_pager_churn_LDADD = tests/faults/libchurn.la

check_LTLIBRARIES += tests/faults/librig.la
tests_faults_librig_la_SOURCES = tests/faults/rig.c tests/faults/rig.h
tests_faults_librig_la_LIBADD = tests/faults/libchurn.la tests/libsupport.la

fault_tests = tests/faults/crashes tests/faults/clients tests/faults/stores tests/faults/peers \
	tests/faults/privileged tests/faults/field_reports tests/faults/direct tests/faults/agent \
	tests/faults/sharing tests/faults/onlookers
check_PROGRAMS += $(fault_tests)
TESTS += $(fault_tests)
tests_faults_crashes_LDADD = tests/faults/librig.la
tests_faults_clients_LDADD = tests/faults/librig.la
tests_faults_stores_LDADD = tests/faults/librig.la
tests_faults_direct_LDADD = tests/faults/librig.la
tests_faults_agent_LDADD = tests/faults/librig.la
tests_faults_sharing_LDADD = tests/faults/librig.la
tests_faults_peers_LDADD = tests/faults/librig.la
tests_faults_onlookers_LDADD = tests/faults/librig.la
tests_faults_privileged_LDADD = tests/faults/librig.la
tests_faults_field_reports_LDADD = tests/faults/librig.la tests/libstall.la

EXTRA_DIST += tests/faults/soak.sh
