# shellcheck shell=bash
# A child that is given a clean environment is held, and sees only what it was given.
# shellcheck source=tests/preload/lib.sh
. "$TOP_SRCDIR/tests/preload/lib.sh"

[ "$(uname -m)" = x86_64 ] || skip "exec is followed only on x86-64"
need musl-gcc

# It prints all that it can see of its environment, and finds the auxiliary vector as Go does.
cat >looks.c <<'SOURCE'
#include <elf.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
int main(int argc, char **argv, char **environment)
{
	size_t bytes = argc > 1 ? 32 << 20 : 1, sum = 0;
	volatile char *heap = memset(malloc(bytes), 0, bytes);

	for (size_t i = 0; i < bytes; i += 512)
		heap[i] = i / 4096;
	for (size_t i = 0; i < bytes; i += 512)
		sum += heap[i];
	while (*environment)
		puts(*environment++);
	for (Elf64_auxv_t *entry = (void *)++environment; entry->a_type; entry++)
		if (entry->a_type == AT_PAGESZ)
			printf("pages of %ld\n", entry->a_un.a_val);
	printf("%zu %ld %d%d\n", sum, getauxval(AT_PAGESZ), !getenv("PAGERD_DIR"), !getenv("PAGERD_HIDDEN"));
}
SOURCE
$CC -w -o dynamic looks.c
$CC -w -static -o static looks.c
printf '#!%s/dynamic\n' "$PWD" >script && chmod +x script

same_when_paged 8M env -i ./dynamic large
same_when_paged 8M env -i ONE=1 ./static large
same_when_paged 8M env -i ./script
same_when_paged 8M env -i PATH="$PWD" ONE=1 dynamic large
# An odd number of settings and an even one; and through a second generation.
PAGERD_NO_MOVE=1 same_when_paged 8M env -i /usr/bin/env TWO=2 ./static large
same_when_paged 8M env -i /bin/sh -c './dynamic large; true'
same_when_paged 8M python3 -Sc 'import os; os.waitpid(os.posix_spawn("dynamic", ["x", "large"], {}), 0)'
same_when_paged 8M env -i LD_PRELOAD="$($CC -print-file-name=libjemalloc.so.2)" ./dynamic large

# Libraries are still told what they must do.
told='import ctypes, os; ask = ctypes.CDLL(None).getenv; ask.restype = ctypes.c_char_p
print(ask(b"TCMALLOC_SKIP_SBRK"), ask(b"LD_PRELOAD"), "TCMALLOC_SKIP_SBRK" in os.environ)'
[ "$(managed 8M -- env -i /usr/bin/python3 -c "$told")" = "b'1' None False" ] ||
	fail "getenv gave $(managed 8M -- env -i /usr/bin/python3 -c "$told")"

# The daemons' secrets stay behind.
PAGERD_SECRET=word managed 8M -- env -i /bin/cat /proc/self/environ >seen
grep -aq PAGERD_DIR seen || fail "the settings were not passed on"
! grep -aq SECRET seen || fail "a variable that is not the run's was passed on"

# The shim's own library may have been found by a path that is then cleaned away.
mkdir elsewhere && cp "$($CC -print-file-name=libprotobuf-c.so.1)" elsewhere
LD_LIBRARY_PATH=$PWD/elsewhere managed 8M -- env -i /bin/cat /proc/self/maps >seen
grep -q elsewhere/libprotobuf-c seen || fail "the child looked for the library by itself"

# left_out COMMAND...: it runs as it does natively, with none of its memory under the pager.
left_out() {
	diff <("$@") <(managed 8M -- "$@" 2>said) || fail "'$*' differs: $(cat said)"
	[ "$(stat_of pageouts_write)" = 0 ] || fail "'$*' was paged"
}

cp "$(readelf -p .interp dynamic | grep -o '/.*')" other-loader
$CC -w -Wl,--dynamic-linker="$PWD/other-loader" -o foreign looks.c
$CC -w -static -z execstack -o unloadable looks.c
$CC -w -fsanitize=address -o sanitized looks.c
musl-gcc -w -o on-musl looks.c
left_out env -i LD_PRELOAD= ./dynamic large
for program in foreign unloadable on-musl; do
	left_out env -i ONE=1 "./$program" large
done
diff <(env -i ./sanitized | sed '/^pages/d') <(managed 8M -- env -i ./sanitized 2>said | sed '/^pages/d')

# musl's loader would refuse the shim, however the program is started.
musl-gcc -x c -o on-musl - <<<'int main(void) { return 0; }'
managed 8M -- sh -c './on-musl && true' || fail "a child that is linked with musl did not start"
managed 8M -- ./on-musl 2>said || fail "a command that is linked with musl: $(cat said)"
grep -q 'is linked with musl' said || fail "the notice was: $(cat said)"

need_ordinary_user
as=ordinary_user same_when_paged 8M env -i ./dynamic large
as=ordinary_user same_when_paged 8M env -i ./static large
