# shellcheck shell=bash
# Programs that are linked so that a preloaded malloc is not enough.
# shellcheck source=tests/preload/lib.sh
. "$TOP_SRCDIR/tests/preload/lib.sh"

[ "$(uname -m)" = x86_64 ] || skip "static programs are managed only on x86-64"

build static habits -static
build static-pie signalling -static-pie
for habit in system-calls spawns forks-among-threads stops-the-world closes-everything; do
	same_when_paged 16M ./static "$habit"
done
same_when_paged 16M ./static-pie is-in-a-storm

# However it is started.
same_when_paged 16M env PATH="$PWD" static system-calls
same_when_paged 16M sh -c './static system-calls; true'
same_when_paged 16M python3 -Sc 'import os; os.waitpid(os.posix_spawn("static", ["x", "system-calls"], os.environ), 0)'

cat >identity.c <<'SOURCE'
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>
int main(int argc, char **argv, char **environment)
{
	char path[4096] = "", name[64] = "";
	readlink("/proc/self/exe", path, sizeof(path) - 1);
	fgets(name, sizeof(name), fopen("/proc/self/comm", "r"));
	for (printf("%s %s%d\n", path, name, !getenv("PAGERD_GUEST")); *argv; argv++)
		printf("[%s]\n", *argv);
	return 3;
}
SOURCE
$CC -w -static -o identity identity.c
printf '#!%s/identity  one  word \n' "$PWD" >script && chmod +x script
diff <(./identity 'a b' || echo $?) <(managed 8M -- ./identity 'a b' 2>&1 || echo $?)
diff <(./script 'a b' | sed 1d) <(managed 8M -- ./script 'a b' 2>&1 | sed 1d)

build built-in forking "$($CC -print-file-name=libjemalloc_pic.a)" -lm
for habit in forks-with-libc-records forks-during-stores forks-on-new-thread; do
	same_when_paged 16M ./built-in "$habit"
done

# libc frees a plug-in's thread-local storage, which the loader took from the shim.
echo '__thread char own[1 << 16]; void *touch(void *unused) { return own; }' >storage.c
$CC -shared -fPIC -o storage.so storage.c
cat >reuses.c <<'SOURCE'
#include <dlfcn.h>
#include <pthread.h>
int main(void)
{
	void *touch = dlsym(dlopen("./storage.so", RTLD_NOW), "touch");
	pthread_t thread;
	for (int i = 0; i < 100; i++)
		if (pthread_create(&thread, 0, touch, 0) || pthread_join(thread, 0))
			return 1;
}
SOURCE
$CC -w -pthread -o reuses reuses.c -u malloc "$($CC -print-file-name=libjemalloc_pic.a)" -lm -ldl
managed 8M -- ./reuses || fail "threads that used a plug-in ended with status $?"

cat >plugin.c <<'SOURCE'
#include <stdlib.h>
void release(void *block) { free(realloc(block, 1 << 20)); }
SOURCE
$CC -shared -fPIC -o plugin.so plugin.c
same_when_paged 16M python3 -c 'import ctypes, os
ballast = bytearray(b"x") * (32 << 20)
own = ctypes.CDLL(None)
own.malloc.restype = ctypes.c_void_p
ctypes.CDLL("./plugin.so", os.RTLD_DEEPBIND).release(ctypes.c_void_p(own.malloc(1 << 16)))
print(ballast.count(b"x"))'

for sanitizer in address thread; do
	$CC -w -fsanitize=$sanitizer -o sanitized identity.c
	diff <(./sanitized || echo $?) <(managed 8M -- ./sanitized 2>said || echo $?)
	[ "$(grep -c 'built with a sanitizer' said)" = 1 ] || fail "$sanitizer: $(cat said)"
done

need_ordinary_user
as=ordinary_user same_when_paged 16M ./static system-calls
as=ordinary_user same_when_paged 16M ./built-in forks-with-libc-records
