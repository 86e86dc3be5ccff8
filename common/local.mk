noinst_LTLIBRARIES += common/libcommon.la common/libserver.la
common_libcommon_la_SOURCES = common/base.h common/list.h common/alloc.c common/alloc.h \
	common/log.c common/log.h common/size.c common/size.h common/text.c common/text.h \
	common/uring.c common/uring.h common/invariant.h common/pageset.h common/radix.c \
	common/radix.h common/figures.c common/figures.h \
	common/slabs.c common/slabs.h common/headroom.c common/headroom.h
common_libserver_la_SOURCES = common/peer.c common/peer.h common/listener.c common/listener.h \
	common/loop.c common/loop.h \
	common/reserve.c common/reserve.h common/read_ring.h
if HAVE_URING
common_libserver_la_SOURCES += common/read_ring.c
else
common_libserver_la_SOURCES += common/read_ring_none.c
endif
common_libserver_la_LIBADD = $(EVENT_LIBS) $(URING_LIBS)
