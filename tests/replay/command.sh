#!/bin/bash
# SPDX-License-Identifier: MIT
# Options, outputs, the plot and plugins.
# shellcheck source=tests/support/lib.sh
. "$TOP_SRCDIR/tests/support/lib.sh"
need python3

cd "$TEST_TMP"

# prints FIELDS WANTED ARGUMENT...: these fields of the CSV rows.
prints() {
	local got
	got=$(kernel-sim replay --output csv "${@:3}" | tail -n +2 | cut -d, -f"$1" | paste -sd' ')
	[ "$got" = "$2" ] || fail "line ${BASH_LINENO[0]}: got $got, not $2"
}

echo 7 0 1 2 0 3 0 4 2 3 0 3 2 1 2 0 1 7 0 1 >book
prints 1,4,7 'fifo,15,0.666667 lru,12,0.333333 opt,9,0.000000' --policy fifo,LRU,opt --frames 3 book
prints 2,4 '3,9 4,10' --policy fifo --frames '3, 4' - <<<'1 2 3 4 1 2 5 1 2 3 4 5'
gzip <book | prints 2,4 '3,12 6,6 3,9 6,6' --policy lru,opt --frames 50%,100% -
prints 3,4 '16,8 16,5' --policy lru,opt --frames 3 --warmup 4 book
prints 3,4 '16,8' --policy lru --frames 3 --warmup 20% book
seq 50000 | prints 3,4,8 '10000,10000,1.000000' --policy clock --frames 3 --warmup 40000 -
printf '1 W\n2 W\n3 R\n1 R\n2 R\n4 R\n' | prints 4,6 '6,2 5,1' --policy lru,opt --frames 2 -
echo '5 3 9 2' >one.lis
prints 3 3 --policy lru --frames 2 one.lis
prints 4 6 --policy clock-pro --frames 1000000000000 book

refuses 'unknown policy.*clock-pro' kernel-sim replay --policy lur book
for frames in 0 -1 x 0% 101% 1e2% '' 3,,4; do
	refuses 'neither a count' kernel-sim replay --frames "$frames" book
done
refuses 'thousands' kernel-sim replay --frames 1,024 book
refuses 'smaller --warmup' kernel-sim replay --warmup 20 book
refuses 'cannot open missing' kernel-sim replay missing
refuses 'overwrite the trace' kernel-sim replay --plot ./book book
refuses 'cannot write the plot' kernel-sim replay --plot no/plot.svg book
for name in plot.png plot.PDF; do
	refuses 'draws SVG, not' kernel-sim replay --plot $name book
	[ ! -e $name ] || fail "$name was written"
done
kernel-sim replay --plot curves book
grep -q '^<svg' curves || fail "a name with no extension gets no SVG"
[ "$(kernel-sim replay book 2>&1 >/dev/null | wc -l)" = 1 ] || fail "two passes give two accounts"

odd=$'<a&"b\'>\e\xff'
cp book "$odd"
kernel-sim replay --policy all --frames 2,4,3 --output json --plot plot.svg "$odd" >out.json
python3 - <<'PYTHON'
import json
from xml.etree import ElementTree

rows = json.load(open("out.json"))["results"]
assert len(rows) == 16 * 3 and all(row["over_opt"] >= 0 for row in rows)
svg = ElementTree.parse("plot.svg")
texts = [text.text for text in svg.findall(".//{*}text")]
assert "<a&\"b'>" in texts[0] and {row["policy"] for row in rows} <= set(texts)
curves = [line.get("points").split() for line in svg.findall(".//{*}polyline")]
assert len(curves) == 16
x, y = zip(*(map(float, point.split(",")) for point in curves[-1]))
assert x[0] < x[1] < x[2] and y[0] < y[1] < y[2], "OPT's curve falls from left to right"
PYTHON

# plugin NAME SED-SCRIPT: the example, edited and built as a user would.
plugin() {
	sed "$2" "$TOP_SRCDIR/examples/policy/mru.c" |
		${CC:-cc} -shared -fPIC -I"$TOP_SRCDIR/policy" -o "$1.so" -x c -
}
plugin mru ''
plugin future 's/= PAGER_POLICY_VERSION/= 99/'
plugin partial '/\.evict =/d'
plugin nameless 's/pager_policy_plugin/other/'
plugin liar 's/return key;/return key + 1000;/'
for _ in 1 2 3; do seq 10; done >loop
prints 1,4 'lru,30 mru,14' --policy lru,mru.so --frames 8 loop
refuses 'version 99.*rebuild' kernel-sim replay --policy ./future.so loop
refuses "leaves 'evict' out" kernel-sim replay --policy ./partial.so loop
refuses 'must define pager_policy_plugin' kernel-sim replay --policy ./nameless.so loop
refuses 'not resident' kernel-sim replay --policy ./liar.so loop
refuses 'absent.so: No such file' kernel-sim replay --policy absent.so loop
refuses 'cc -shared' kernel-sim replay --policy ./loop loop

# It streams: fifty times the references, all distinct, take no more memory.
if [ "${SANITIZERS:-no}" = no ] && [ -x /usr/bin/time ]; then
	peak() {
		seq "$1" | /usr/bin/time -f %M -o peak kernel-sim replay --policy lru,clock-pro \
			--frames 100 - >/dev/null
		cat peak
	}
	[ "$(peak 5000000)" -lt $(($(peak 100000) + 2048)) ] || fail "memory grows with the trace"
fi

# When opt runs out of memory it says what it needs, and that is enough.
if [ "${SANITIZERS:-no}" = no ]; then
	# within MIB TRACE: one arena and a small stack keep the address space close to the memory.
	within() (
		ulimit -s 1024 -v $(($1 * 1024))
		MALLOC_ARENA_MAX=1 kernel-sim replay --policy opt --frames 9 --output csv "$2"
	)
	printf '0 1000 0 %d\n' $(seq 20000) >long.lis
	refuses 'opt needs about 12[0-7] MiB for 20000000 references to 1000 distinct' within 64 long.lis
	[[ $(within 128 long.lis) == *opt,9,20000000,* ]] || fail "opt needs more than it said"
	# What it says allows for a stack that is 7 MiB larger.
	echo '0 4000000 0 0' >wide.lis
	refuses 'opt needs up to 20[0-9] MiB for 4000000 references' within 64 wide.lis
	[[ $(within 202 wide.lis) == *opt,9,4000000,4000000,* ]] || fail "opt needs more than it said"
fi
