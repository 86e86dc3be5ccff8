# pagerctl finds the modules by way of these.
AM_CPPFLAGS += -DBINDIR='"$(bindir)"' -DPKGLIBDIR='"$(pkglibdir)"'
AM_CPPFLAGS += $(JDK_CPPFLAGS)
EXTRA_DIST += preload/shim.map preload/jemalloc.syms

noinst_LTLIBRARIES += preload/libregions.la
preload_libregions_la_SOURCES = preload/regions.c preload/regions.h

if HAVE_SHIM
# A private jemalloc: renamed, and without the constructor that would start it in every process.
CLEANFILES += preload/jemalloc.a
preload/jemalloc.a: preload/jemalloc.syms $(JEMALLOC_ARCHIVE)
	$(AM_V_GEN)$(MKDIR_P) preload && $(OBJCOPY) --redefine-syms=$< \
		--remove-section=.init_array $(JEMALLOC_ARCHIVE) $@

# Inside the shim these names lead to native.c or keep.c, and not back to what it interposes.
preload_unwrapped = mmap mremap munmap mprotect madvise mincore close pread prctl syscall getenv \
	pthread_create

pkglib_LTLIBRARIES += preload/pagerd-preload.la
preload_pagerd_preload_la_SOURCES = preload/environment.h preload/native.c preload/native.h \
	preload/space.c preload/space.h preload/mapping.c preload/mapping.h preload/remap.c \
	preload/placement.c preload/placement.h preload/quarantine.c preload/quarantine.h \
	preload/statics.c preload/statics.h preload/own_memory.c \
	preload/nameless.c preload/nameless.h preload/relocated.c preload/relocated.h \
	preload/advice.c preload/backed_sharing.c preload/backed_sharing.h \
	preload/blank_files.c preload/blank_files.h preload/calls.c preload/characters.c \
	preload/descriptors.c preload/descriptors.h \
	preload/heap.c preload/heap.h preload/malloc.c preload/fork.c preload/fork.h \
	preload/runtime.c preload/runtime.h preload/keep.c preload/keep.h \
	preload/privileges.c preload/privileges.h preload/confinement.c preload/confinement.h \
	preload/limits.c preload/limits.h preload/linkage.c preload/linkage.h \
	preload/loaded.c preload/loaded.h \
	preload/reveal.c preload/reveal.h preload/sanitizers.c preload/sanitizers.h \
	preload/settings.c preload/settings.h preload/startup.c preload/calls.h \
	preload/traps/traps.h
if HAVE_TRAPS
preload_pagerd_preload_la_SOURCES += preload/traps/private.h preload/traps/entry.S \
	preload/traps/buffers.c preload/traps/dispatch.c preload/traps/guest.c preload/traps/memory.c \
	preload/traps/rings.c preload/traps/signals.c preload/traps/threads.c \
	preload/traps/transfers.c preload/traps/traps.c \
	preload/static/exec.c preload/static/exec.h preload/static/host.c preload/static/host.h \
	preload/static/image.c preload/static/image.h
# These run on threads that have no thread-local storage, where the canary would be.
preload/traps/%.lo preload/static/%.lo: override CFLAGS += -fno-stack-protector
preload/descriptors.lo preload/settings.lo libclient/holds.lo libclient/task.lo: \
	override CFLAGS += -fno-stack-protector

hostdir = $(pkglibdir)
host_PROGRAMS = preload/pagerd-host
preload_pagerd_host_SOURCES = preload/static/main.c
else
preload_pagerd_preload_la_SOURCES += preload/traps/none.c
endif
preload_pagerd_preload_la_LIBADD = preload/libregions.la libclient/libcore.la
preload_pagerd_preload_la_LDFLAGS = $(AM_LDFLAGS) -module -avoid-version -shared \
	-Wc,-static-libgcc -Wl,preload/jemalloc.a,-lm -Wl,-z,now,-z,defs,-z,initfirst -Wl,-Bsymbolic-functions \
	$(preload_unwrapped:%=-Wl,--wrap=%) -Wl,--version-script=$(top_srcdir)/preload/shim.map
EXTRA_preload_pagerd_preload_la_DEPENDENCIES = preload/shim.map preload/jemalloc.a

include preload/jvm/local.mk
endif
