noinst_LTLIBRARIES += pagerctl/libbudget.la
pagerctl_libbudget_la_SOURCES = pagerctl/budget.c pagerctl/budget.h pagerctl/file_cache.c \
	pagerctl/file_cache.h

bin_PROGRAMS += bin/pagerctl
bin_pagerctl_SOURCES = pagerctl/main.c pagerctl/commands.h pagerctl/link.c pagerctl/link.h \
	pagerctl/counters.c pagerctl/counters.h pagerctl/places.c pagerctl/places.h \
	pagerctl/run.c pagerctl/run_options.c pagerctl/run_options.h \
	pagerctl/supervisor.c pagerctl/supervisor.h pagerctl/preload.c pagerctl/preload.h \
	pagerctl/family.c pagerctl/family.h \
	pagerctl/governor.c pagerctl/governor.h pagerctl/outside_pager.c pagerctl/outside_pager.h \
	pagerctl/outside.c pagerctl/outside.h \
	pagerctl/objects.c pagerctl/objects.h pagerctl/transfer.c \
	pagerctl/stat.c pagerctl/top.c pagerctl/tune.c pagerctl/check.c pagerctl/doctor.c
bin_pagerctl_LDADD = pagerctl/libbudget.la proto/libproto.la common/libcommon.la $(JANSSON_LIBS) \
	$(NCURSES_LIBS)
dist_man_MANS += pagerctl/pagerctl.1
