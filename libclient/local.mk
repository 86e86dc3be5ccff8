include_HEADERS += libclient/pagerclient.h
pkgconfig_DATA = libclient/pagerclient.pc
EXTRA_DIST += libclient/pagerclient.map

noinst_LTLIBRARIES += libclient/libcore.la
libclient_libcore_la_SOURCES = libclient/client.h libclient/private.h libclient/agent.c \
	libclient/area.c libclient/calls.c libclient/error.c libclient/fork.c \
	libclient/holds.c libclient/shared.c \
	libclient/inspect.c libclient/mapped.c libclient/object.c libclient/orders.c libclient/park.c \
	libclient/pmap.c libclient/pmap.h libclient/process.c libclient/range.c \
	libclient/spares.c libclient/thrift.h libclient/task.c
libclient_libcore_la_LIBADD = proto/libproto.la

# Binding now keeps the agent out of the dynamic linker, whose tables may be paged out.
lib_LTLIBRARIES += libclient/libpagerclient.la
libclient_libpagerclient_la_SOURCES =
libclient_libpagerclient_la_LIBADD = libclient/libcore.la
libclient_libpagerclient_la_LDFLAGS = $(AM_LDFLAGS) -version-info 0:0:0 -Wl,-z,now \
	-Wl,--version-script=$(top_srcdir)/libclient/pagerclient.map
EXTRA_libclient_libpagerclient_la_DEPENDENCIES = libclient/pagerclient.map
