# shellcheck shell=bash
# SPDX-License-Identifier: MIT
# stat, tune, doctor and the command line.
# shellcheck source=tests/pagerctl/lib.sh
. "$TOP_SRCDIR/tests/pagerctl/lib.sh"

says '^pagerctl [0-9]' pagerctl --version
for command in run stat top ls rm export import policy tune check doctor; do
	says "^  $command " pagerctl --help
	says "^Usage: pagerctl $command" pagerctl $command --help
	refuses "no option '--bogus'" pagerctl $command --bogus
done
exits 2 pagerctl
refuses 'not a command' pagerctl frobnicate
refuses 'too few' pagerctl policy one
refuses 'not an interval' pagerctl stat soon
refuses 'needs a terminal' pagerctl top
refuses 'cannot write' bash -c 'pagerctl --help >/dev/full'
for command in stat ls tune; do
	refuses 'not running .*--dir' pagerctl $command --dir nowhere
done

says '^(ok|limited) +userfaultfd' pagerctl doctor --dir nowhere
says '^(ok|limited) +io_uring' pagerctl doctor --dir nowhere
says '^note +pagerd +not running' pagerctl doctor --dir nowhere
PAGERD_NO_MOVE=1 says '^limited +UFFDIO_MOVE' pagerctl doctor --dir nowhere
refuses '^BROKEN +store' pagerctl doctor --dir nowhere --store /etc/passwd/store
if [ "$(stat -fc %T /dev/shm)" = tmpfs ]; then
	says 'on tmpfs' pagerctl doctor --dir nowhere --store /dev/shm/to/be/made
fi

serve 8M
says '^ok +kernel-sim +running' pagerctl doctor
hold bench-workload --step sweep 24M
pagerctl stat --json >stats.json
counted tasks -eq 1
counted pageouts_write -ge 2048
counted store_bytes -gt 0
says '^budget_bytes +8388608 +\(8 MiB\)$' pagerctl stat
[ "$(pagerctl stat --json 0.01 3 | grep -c '^{.*"tasks": 1[,}]')" = 3 ] || fail "bad JSON lines"

pagerctl stat 0.02 >lines 9>&- &
wait_until grep -Eq '^ +1 ' lines
release
shows_reads() {
	awk 'NR == 2 && $7 != "in" { exit } NR > 2 && $7 > 0 { seen = 1 } END { exit !seen }' lines
}
wait_until shows_reads
kill $!

pagerctl tune --json maxslp=9 >stats.json
counted maxslp -eq 9
refuses 'bogus' pagerctl tune maxslp=5 bogus=1
says '^maxslp +9$' pagerctl tune
