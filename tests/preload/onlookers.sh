# shellcheck shell=bash
# What a debugger reads changes neither the heap (rule A9) nor how much memory the program takes.
# shellcheck source=tests/preload/lib.sh
. "$TOP_SRCDIR/tests/preload/lib.sh"

need gdb
printf '6.7\n%s\n' "$(uname -r)" | sort -CV || skip "finding pages of zeros takes Linux 6.7"

cat >child.c <<'SOURCE'
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>
char *first, *second;
int main(void)
{
	first = strcpy(memset(malloc(32 << 20), 1, 32 << 20), "one page");
	second = strcpy(first + (8 << 20), "another");
	memset(malloc(32 << 20), 2, 32 << 20);
	if (!fork())
		printf("the child has %s and %s\n", first, second);
	wait(NULL);
}
SOURCE
$CC -g -O0 -w -o child child.c

# It reads before the child has handed over its faults.
for no_move in 0 1; do
	PAGERD_NO_MOVE=$no_move managed 8M -- gdb -nx -batch -ex 'set follow-fork-mode child' -ex 'catch fork' \
		-ex run -ex stepi -ex 'print first' -ex 'print second' -ex continue ./child >said 2>&1
	[ "$(grep -c '^.[12] = .* ""' said)" = 2 ] || fail "the debugger came too late: $(cat said)"
	grep -q '^the child has one page and another' said || fail "looking changed the heap: $(cat said)"
done

# gcore reads all that may be dumped, which would fill the bitmap's 128 MiB at the program's expense.
managed 8M -- gdb -nx -batch -ex 'catch fork' -ex run -ex 'gcore dump' \
	-ex 'python print(open(f"/proc/{gdb.selected_inferior().pid}/status").read())' ./child >said 2>&1
[ -s dump ] || fail "there is no dump: $(cat said)"
[ "$(awk '/^RssShmem/ { print $2 }' said)" -lt 16384 ] || fail "dumping took $(grep RssShmem said)"
