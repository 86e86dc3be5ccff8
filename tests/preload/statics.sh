# shellcheck shell=bash
# Programs whose data is in static arrays: the habits again, with such an array for their heap.
# shellcheck source=tests/preload/lib.sh
. "$TOP_SRCDIR/tests/preload/lib.sh"

build movable habits -DSTATIC_HEAP -pie -fPIE
build fixed habits -DSTATIC_HEAP -no-pie
for habit in system-calls forks-among-threads moves-the-break; do
	on_both_paths 8M ./movable "$habit"
	same_when_paged 8M ./fixed "$habit"
done
for habit in spawns daemonizes write-barrier locks allocates hints-all-over; do
	same_when_paged 8M ./movable "$habit"
done

# The loader copies libc's variables into the executable's static data, and the agent uses some.
cat >copied.c <<'SOURCE'
#include <stdio.h>
#include <string.h>
extern char table[];
char before[24 << 20];
int main(void)
{
	memset(before, 1, sizeof(before));
	printf("%d %d %d\n", table[0], table[6 << 20], !memchr(before, 0, sizeof(before)));
}
SOURCE
$CC -shared -fPIC -x c -o libtable.so - <<<'char table[12 << 20] = { 3, [6 << 20] = 7 };'
$CC -no-pie -fno-pic -o copied copied.c ./libtable.so
same_when_paged 8M ./copied
[ "$(cat paged.out)" = '3 7 1' ] || fail "copied: $(cat paged.out)"

[ "$(uname -m)" = x86_64 ] || exit 0
build static habits -DSTATIC_HEAP -static
same_when_paged 8M ./static system-calls
same_when_paged 8M ./static forks-among-threads

need_ordinary_user
for program in movable fixed static; do
	as=ordinary_user same_when_paged 8M "./$program" system-calls
done
as=ordinary_user same_when_paged 8M ./fixed forks-among-threads
