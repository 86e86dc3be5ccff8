# The pager's logic, with no socket, thread or clock.
# Link policy/libpolicy.la, proto/libproto.la and common/libcommon.la after it.
noinst_LTLIBRARIES += pagerd/libpagercore.la
pagerd_libpagercore_la_SOURCES = pagerd/blocks.h pagerd/table.c pagerd/table.h \
	pagerd/store/store.h \
	pagerd/core/pager.c pagerd/core/pager.h pagerd/core/private.h pagerd/core/label.h \
	pagerd/core/call.c pagerd/core/client.c pagerd/core/counters.c pagerd/core/dispatch.c \
	pagerd/core/flush.c pagerd/core/locations.c pagerd/core/mapping.c pagerd/core/object.c \
	pagerd/core/pagein.c pagerd/core/pageout.c pagerd/core/publish.c pagerd/core/request.c \
	pagerd/core/snapshot.c pagerd/core/window.c \
	pagerd/volume/volume.c pagerd/volume/volume.h pagerd/volume/private.h pagerd/volume/origin.c pagerd/volume/checksum.h \
	pagerd/volume/checkpoint.c pagerd/volume/checkpoint.h \
	pagerd/volume/compact.c pagerd/volume/extent.c pagerd/volume/extent.h pagerd/volume/index.c \
	pagerd/volume/index.h pagerd/volume/load.c pagerd/volume/pagemap.c pagerd/volume/pagemap.h \
	pagerd/volume/mend.c pagerd/volume/mend.h pagerd/volume/record.h pagerd/volume/replay.c \
	pagerd/volume/replay.h pagerd/volume/scope.c \
	pagerd/volume/read.c pagerd/volume/space.c pagerd/volume/write.c
pagerd_libpagercore_la_LIBADD = $(XXHASH_LIBS) $(LZ4_LIBS)

noinst_LTLIBRARIES += pagerd/libstore.la
pagerd_libstore_la_SOURCES = pagerd/store/open.h pagerd/store/lmdb.c \
	pagerd/store/environment.c pagerd/store/environment.h \
	pagerd/store/environment_private.h pagerd/store/environment_read.c \
	pagerd/store/environment_write.c pagerd/store/file_map.c pagerd/store/file_map.h \
	pagerd/store/free_list.c pagerd/store/free_list.h pagerd/store/layout.c \
	pagerd/store/layout.h pagerd/store/room.c pagerd/store/folder.c \
	pagerd/store/folder.h pagerd/store/local.c pagerd/store/local.h pagerd/store/reader.c \
	pagerd/store/reader.h pagerd/store/worker.c pagerd/store/worker.h
pagerd_libstore_la_LIBADD = $(LMDB_LIBS) $(EVENT_LIBS)
if HAVE_REDIS
pagerd_libstore_la_SOURCES += pagerd/store/redis.c \
	pagerd/store/redis_address.c pagerd/store/redis_address.h \
	pagerd/store/redis_cluster.c pagerd/store/redis_cluster.h \
	pagerd/store/redis_command.c pagerd/store/redis_command.h \
	pagerd/store/redis_link.c pagerd/store/redis_link.h \
	pagerd/store/redis_node.c pagerd/store/redis_node.h \
	pagerd/store/redis_tls.c pagerd/store/redis_tls.h \
	pagerd/store/redis_watch.c pagerd/store/redis_watch.h
pagerd_libstore_la_LIBADD += $(HIREDIS_LIBS) $(OPENSSL_LIBS)
AM_CPPFLAGS += $(OPENSSL_CFLAGS)
endif

bin_PROGRAMS += bin/pagerd
bin_pagerd_SOURCES = pagerd/main.c pagerd/check.c pagerd/check.h pagerd/metrics.c \
	pagerd/metrics.h pagerd/options.c pagerd/options.h pagerd/salvage.c pagerd/salvage.h \
	pagerd/server.c pagerd/server.h
bin_pagerd_LDADD = pagerd/libpagercore.la pagerd/libstore.la policy/libpolicy.la \
	common/libserver.la proto/libproto.la common/libcommon.la $(EVENT_EXTRA_LIBS)
dist_man_MANS += pagerd/pagerd.1
