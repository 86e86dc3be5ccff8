noinst_PROGRAMS += bin/bench-workload
bin_bench_workload_SOURCES = bench/workload.c bench/workload.h bench/patterns.c bench/sharers.c \
	bench/matrices.c bench/collectors.c
bin_bench_workload_LDADD = libclient/libcore.la common/libcommon.la -lm

noinst_PROGRAMS += bin/bench-forks
bin_bench_forks_SOURCES = bench/forks.c

EXTRA_DIST += bench/run.py bench/harness.py bench/confine.py bench/chart.py bench/collector.py \
	bench/paper.py bench/policies.py bench/clustering.py bench/scheduler.py bench/swap.py \
	bench/scale.py bench/redis.py bench/columns.py bench/programs.py bench/replay.py \
	bench/everyday.py bench/everyday_jobs.py bench/everyday/generate.py \
	bench/everyday/visits.py bench/everyday/features.py bench/everyday/Routes.java \
	bench/everyday/search.js bench/everyday/orders.sql bench/everyday/spenders.jq \
	bench/everyday/quartiles.py bench/everyday/workers.py bench/everyday/tally.rb \
	bench/everyday/heat.f90 bench/everyday/messages.cpp bench/jvm.py bench/jvm/Orders.java \
	bench/jvm/Reports.java bench/jvm/Service.java bench/forks.py bench/sharing.py
