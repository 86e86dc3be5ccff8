noinst_LTLIBRARIES += kernel-sim/libvm.la
kernel_sim_libvm_la_SOURCES = kernel-sim/vm/check.c kernel-sim/vm/dispatch.c kernel-sim/vm/stats.c \
	kernel-sim/vm/vm.c kernel-sim/vm/vm.h \
	kernel-sim/vm/agent/agent.h kernel-sim/vm/agent/drops.c kernel-sim/vm/agent/fill.c \
	kernel-sim/vm/agent/frames.c \
	kernel-sim/vm/agent/orders.c kernel-sim/vm/agent/private.h kernel-sim/vm/agent/twins.c \
	kernel-sim/vm/backing/backing.c kernel-sim/vm/backing/backing.h \
	kernel-sim/vm/backing/locations.c kernel-sim/vm/backing/marks.c \
	kernel-sim/vm/base/base.c kernel-sim/vm/base/base.h kernel-sim/vm/base/budget.c \
	kernel-sim/vm/base/state.h kernel-sim/vm/base/tunables.c kernel-sim/vm/base/tunables.h \
	kernel-sim/vm/fault/changes.c kernel-sim/vm/fault/fault.c kernel-sim/vm/fault/fault.h \
	kernel-sim/vm/jobs/copy.c kernel-sim/vm/jobs/jobs.c kernel-sim/vm/jobs/jobs.h \
	kernel-sim/vm/jobs/legacy.c \
	kernel-sim/vm/jobs/lock.c kernel-sim/vm/jobs/mapping.c kernel-sim/vm/jobs/object.c \
	kernel-sim/vm/jobs/private.h kernel-sim/vm/jobs/range.c \
	kernel-sim/vm/copies/copies.c kernel-sim/vm/copies/copies.h \
	kernel-sim/vm/memory/frame.c kernel-sim/vm/memory/hashes.c kernel-sim/vm/memory/history.c \
	kernel-sim/vm/memory/memory.h kernel-sim/vm/memory/private.h kernel-sim/vm/memory/queues.c \
	kernel-sim/vm/memory/table.c kernel-sim/vm/memory/twins.c \
	kernel-sim/vm/pagein/offers.c kernel-sim/vm/pagein/pagein.c kernel-sim/vm/pagein/pagein.h \
	kernel-sim/vm/pagein/private.h kernel-sim/vm/pagein/reads.c \
	kernel-sim/vm/pageout/clusters.c kernel-sim/vm/pageout/compress.c \
	kernel-sim/vm/pageout/discard.c \
	kernel-sim/vm/pageout/launder.c kernel-sim/vm/pageout/pageout.h \
	kernel-sim/vm/pageout/private.h kernel-sim/vm/pageout/writeback.c \
	kernel-sim/vm/pageout/writes.c \
	kernel-sim/vm/pager/messages.c kernel-sim/vm/pager/pager.h kernel-sim/vm/pager/window.c \
	kernel-sim/vm/pool/pool.c kernel-sim/vm/pool/pool.h kernel-sim/vm/pool/private.h \
	kernel-sim/vm/pool/compressor.c kernel-sim/vm/pool/sizing.c kernel-sim/vm/pool/staging.c \
	kernel-sim/vm/readahead/laps.c kernel-sim/vm/readahead/neighbours.c \
	kernel-sim/vm/readahead/prefetch.c kernel-sim/vm/readahead/private.h \
	kernel-sim/vm/readahead/readahead.h kernel-sim/vm/readahead/streams.c \
	kernel-sim/vm/readahead/window.c \
	kernel-sim/vm/reclaim/garbage.c kernel-sim/vm/reclaim/nominees.c \
	kernel-sim/vm/reclaim/private.h kernel-sim/vm/reclaim/reclaim.h \
	kernel-sim/vm/reclaim/scanner.c kernel-sim/vm/reclaim/scheduler.c \
	kernel-sim/vm/reclaim/twins.c kernel-sim/vm/reclaim/victims.c
kernel_sim_libvm_la_SOURCES += kernel-sim/sim/pmap.c kernel-sim/sim/pmap.h
kernel_sim_libvm_la_LIBADD = $(XXHASH_LIBS) $(LZ4_LIBS)
vm_libs = kernel-sim/libvm.la policy/libpolicy.la common/libcommon.la proto/libproto.la

bin_PROGRAMS += bin/kernel-sim
bin_kernel_sim_SOURCES = kernel-sim/main.c kernel-sim/drive.c kernel-sim/drive.h \
	kernel-sim/live/client.c kernel-sim/live/events.c kernel-sim/live/options.c \
	kernel-sim/live/pmap.c kernel-sim/live/pmap.h kernel-sim/live/server.c \
	kernel-sim/live/server.h kernel-sim/live/share.c kernel-sim/live/share.h \
	kernel-sim/live/share_pmap.c kernel-sim/live/store_files.c kernel-sim/live/store_files.h \
	kernel-sim/live/waker.c kernel-sim/live/waker.h
bin_kernel_sim_LDADD = kernel-sim/replay/libreplay.la common/libserver.la $(vm_libs)
dist_man_MANS += kernel-sim/kernel-sim.1
