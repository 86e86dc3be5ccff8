check_PROGRAMS += tests/preload/regions tests/preload/walk tests/preload/habits \
	tests/preload/lending tests/preload/bypassing tests/preload/exiting tests/preload/confining \
	tests/preload/calling tests/preload/signalling tests/preload/forking tests/preload/replacing \
	tests/preload/cutting tests/preload/crowd tests/preload/outputs tests/preload/churning \
	tests/preload/relocating
tests_preload_regions_LDADD = preload/libregions.la tests/libsupport.la

check_LTLIBRARIES += tests/preload/libhabit.la
tests_preload_libhabit_la_SOURCES = tests/preload/habit.c tests/preload/habit.h \
	tests/preload/inline_call.h
tests_preload_habits_LDADD = tests/preload/libhabit.la
tests_preload_lending_LDADD = tests/preload/libhabit.la
tests_preload_bypassing_LDADD = tests/preload/libhabit.la
tests_preload_exiting_LDADD = tests/preload/libhabit.la
tests_preload_confining_LDADD = tests/preload/libhabit.la
tests_preload_calling_LDADD = tests/preload/libhabit.la
tests_preload_signalling_LDADD = tests/preload/libhabit.la
tests_preload_forking_LDADD = tests/preload/libhabit.la
tests_preload_outputs_LDADD = tests/preload/libhabit.la
tests_preload_churning_LDADD = tests/preload/libhabit.la
tests_preload_relocating_LDADD = tests/preload/libhabit.la
tests_preload_relocating_LDFLAGS = $(AM_LDFLAGS) -pie -Wl,-z,relro
tests/preload/relocating.$(OBJEXT): override CFLAGS += -fPIE
tests_preload_replacing_LDADD = tests/preload/libhabit.la tests/libstall.la
tests_preload_cutting_LDADD = tests/preload/libhabit.la tests/libstall.la

preload_scripts = tests/preload/differential.sh tests/preload/habits.sh tests/preload/notices.sh \
	tests/preload/sort.sh tests/preload/python.sh tests/preload/node.sh tests/preload/polyml.sh \
	tests/preload/java.sh tests/preload/lending.sh tests/preload/bypassing.sh \
	tests/preload/exiting.sh tests/preload/confining.sh tests/preload/orphaned.sh \
	tests/preload/cgroup.sh tests/preload/unprivileged.sh tests/preload/forking.sh \
	tests/preload/linking.sh tests/preload/limits.sh tests/preload/debugging.sh \
	tests/preload/onlookers.sh tests/preload/preloading.sh \
	tests/preload/container.sh tests/preload/compressing.sh tests/preload/replacing.sh \
	tests/preload/cutting.sh tests/preload/crowd.sh tests/preload/outputs.sh tests/preload/statics.sh \
	tests/preload/churning.sh tests/preload/relocating.sh tests/preload/scrubbing.sh
TESTS += tests/preload/regions $(preload_scripts)
EXTRA_DIST += $(preload_scripts) tests/preload/lib.sh tests/preload/programs/records.py \
	tests/preload/programs/records.js tests/preload/programs/Trees.java \
	tests/preload/programs/trees.sml tests/preload/programs/squeeze.py \
	tests/preload/programs/filtered.py tests/preload/programs/scattered.py
