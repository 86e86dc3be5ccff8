protocol_files = proto/message.proto proto/memory_object.proto proto/object.proto proto/task.proto
protocol_sources = proto/message.pb-c.c proto/memory_object.pb-c.c proto/object.pb-c.c \
	proto/task.pb-c.c
protocol_headers = $(protocol_sources:.c=.h)

protodir = $(pkgdatadir)/proto
dist_proto_DATA = $(protocol_files)

BUILT_SOURCES += $(protocol_headers)
CLEANFILES += $(protocol_sources) $(protocol_headers)

proto/%.pb-c.c proto/%.pb-c.h: proto/%.proto
	$(AM_V_GEN)$(MKDIR_P) proto && $(PROTOC_C) -I$(top_srcdir)/proto --c_out=proto $<

noinst_LTLIBRARIES += proto/libproto.la
nodist_proto_libproto_la_SOURCES = $(protocol_sources)
proto_libproto_la_SOURCES = proto/protocol.h proto/capability.h proto/channel.c proto/channel.h \
	proto/shared.c proto/shared.h proto/bitmap.c proto/bitmap.h proto/rundir.c proto/rundir.h \
	proto/uffd.c proto/uffd.h proto/gate.c proto/gate.h proto/ready.c proto/ready.h \
	proto/passing.c proto/passing.h proto/ticket.c proto/ticket.h
proto_libproto_la_LIBADD = $(PROTOBUF_C_LIBS)
