# shellcheck shell=bash
# Reading a paged-out heap from outside, and seeing what is not in the budget.
# shellcheck source=tests/preload/lib.sh
. "$TOP_SRCDIR/tests/preload/lib.sh"

need gdb

cat >crash.c <<'SOURCE'
#include <stdlib.h>
#include <string.h>
char *heap;
int main(void)
{
	strcpy(memset(heap = malloc(32 << 20), 1, 32 << 20), "the first bytes");
	memset(malloc(32 << 20), 2, 32 << 20);
	abort();
}
SOURCE
$CC -g -O0 -w -o crash crash.c

managed 8M -- gdb -nx -batch -ex run -ex 'print heap' -ex 'call (int) pagerd_reveal()' -ex 'print heap' ./crash >said 2>&1
grep -q '^.1 = .*Cannot access memory' said || fail "the heap was not paged out: $(cat said)"
grep -q '^.3 = .*"the first bytes"' said || fail "the debugger cannot read the heap: $(cat said)"

# Elsewhere a dump goes to some program of the system's.
if [ "$(cat /proc/sys/kernel/core_pattern)" = core ] && ulimit -c unlimited; then
	managed 8M --core -- ./crash && fail "abort returned"
	gdb -nx -batch -ex 'print heap' ./crash core* 2>&1 | grep '"the first bytes"' >/dev/null ||
		fail "the dump lacks the heap"
fi

managed 8M -- bash -c 'env -u LD_PRELOAD python3 -c "
import json, os, subprocess
escaped = bytearray(b\"x\") * (64 << 20)
seen = json.loads(subprocess.check_output([\"pagerctl\", \"stat\", \"--json\"]))
assert seen[\"outside_bytes\"] >= seen[f\"pid_{os.getpid()}_outside_bytes\"] >= 64 << 20, seen
assert len([name for name in seen if name.startswith(\"pid_\")]) == 1, seen"' 2>said || fail "$(cat said)"

need valgrind
managed 8M -- valgrind -q --tool=none "$helpers/habits" allocates >/dev/null 2>said
[ "$(grep -c 'runs under Valgrind\|WARNING' said)" = 1 ] || fail "$(cat said)"
# Memcheck is a static program with large arrays.
for cleaner in '' 'env -i'; do
	# shellcheck disable=SC2086 # it is meant to be split
	[ "$(managed 8M -- $cleaner /usr/bin/valgrind -q /bin/echo checked)" = checked ] ||
		fail "Memcheck did not run ${cleaner:+under $cleaner}"
done
$CC -static -x c -o static - <<<'int main(void) { return 0; }'
managed 8M -- valgrind -q --tool=none --trace-children=yes sh -c './static && true' ||
	fail "a static program did not run under Valgrind"

# gdb's child of vfork asks to be traced, and then makes more calls.
need_ordinary_user
as=ordinary_user managed 64M -- gdb -nx -batch -ex 'python heap = bytearray(8 << 20)' \
	-ex 'break exit' -ex run /bin/true >said 2>&1
grep -q '^Breakpoint 1, ' said || fail "gdb did not run its program: $(cat said)"
