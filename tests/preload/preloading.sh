# shellcheck shell=bash
# Other libraries that are preloaded too, by the user or by a script inside the command.
# shellcheck source=tests/preload/lib.sh
. "$TOP_SRCDIR/tests/preload/lib.sh"

# As a tracer's, its wrappers must not run on the agent's threads, nor while a fork has its lock.
cat >tracer.c <<'SOURCE'
#include <dlfcn.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
static __thread int is_forking;
static void lock(void) { is_forking = 1; }
static void unlock(void) { is_forking = 0; }
__attribute__((constructor)) static void start(void) { pthread_atfork(lock, unlock, unlock); }
#define WRAP(name) long name(long a, long b, long c, long d, long e, long f, long g) {      \
	char thread[16] = "";                                                               \
	long (*call)() = dlsym(RTLD_NEXT, "syscall"), (*next)() = dlsym(RTLD_NEXT, #name);  \
	call(SYS_prctl, 16 /* PR_GET_NAME */, thread);                                      \
	if (is_forking || !strncmp(thread, "pager-", 6))                                    \
		abort();                                                                    \
	return next(a, b, c, d, e, f, g);                                                   \
}
WRAP(syscall) WRAP(ioctl) WRAP(read) WRAP(pread) WRAP(recvmsg) WRAP(connect) WRAP(geteuid)
int pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *body(void *), void *argument)
{
	int (*next)() = dlsym(RTLD_NEXT, "pthread_create");
	return is_forking ? abort(), 0 : next(thread, attributes, body, argument);
}
SOURCE
$CC -w -D_GNU_SOURCE -include sys/syscall.h -shared -fPIC -o tracer.so tracer.c
on_both_paths 8M env LD_PRELOAD="$PWD/tracer.so" "$helpers/habits" forks-among-threads

# Its address of malloc is a stub of its own, as in Debian's Python.
cat >stub.c <<'SOURCE'
#include <stdlib.h>
void *allocator(void) { return malloc; }
SOURCE
build fixed habits stub.c -no-pie -fno-pie
for library in libjemalloc.so.2 libtcmalloc_minimal.so.4; do
	allocator=$($CC -print-file-name=$library)
	[ -f "$allocator" ] || skip "$library is not installed"
	same_when_paged 8M env LD_PRELOAD="$allocator" ./fixed forks-among-threads
	# shellcheck disable=SC2016 # for the inner shell
	same_when_paged 8M sh -c 'LD_PRELOAD=$0:$LD_PRELOAD exec "$@"' "$allocator" ./fixed forks-among-threads
done
same_when_paged 8M python3 -c 'import os, sys
child = os.posix_spawnp("env", ["env", *sys.argv[2:]], dict(os.environ, LD_PRELOAD=sys.argv[1]))
sys.exit(os.waitpid(child, 0)[1])' "$allocator" ./fixed forks-among-threads

# An empty list still leaves the shim out.
managed 8M -- env LD_PRELOAD= ./fixed forks-among-threads >/dev/null
[ "$(stat_of pageouts_write)" = 0 ] || fail "an empty LD_PRELOAD was filled in"
