# shellcheck shell=bash
# SPDX-License-Identifier: MIT
# pagerctl run through signals, deaths and descendants that outlive the command.
# shellcheck source=tests/pagerctl/lib.sh
. "$TOP_SRCDIR/tests/pagerctl/lib.sh"

start() {
	hold pagerctl run --no-preload --memory 8M -- "$@"
}

for signal in TERM HUP USR1; do
	start sh -c "trap 'exit 42' $signal; echo ready; while :; do sleep 0.02; done"
	kill -$signal "$holder"
	exits 42 release
	nothing_left || fail "SIG$signal left something behind"
done

start bench-workload --step sweep 24M
kill -KILL "$holder"
wait_until nothing_left
exits 137 release

# pagerd is restarted, and every paged-out byte is still there.
start bench-workload --step sweep 24M
kill -KILL "$(daemon_pids pagerd)"
release
grep -q '^scan' held || fail "the command did not finish"
nothing_left || fail "a restart left something behind"

# If the supervisor is killed, pagerctl clears up.
start sh -c 'echo ready; cat'
kill -KILL "$(pgrep -P "$holder" pagerctl)"
release
wait_until nothing_left

# Also if that is after the command's end, and a descendant lives on.
# shellcheck disable=SC2016
start sh -c 'sleep 600 >/dev/null & echo $$ $!; cat'
read -r command descendant <held
kill -STOP "$(daemon_pids kernel-sim)"
exec 9>&-
wait_until test ! -e "/proc/$command"
kill -KILL "$(pgrep -P "$holder" pagerctl)"
wait "$holder"
kill "$descendant"
wait_until nothing_left

# If both are, the next run does; but it leaves a live run's folder alone.
start sh -c 'echo ready; cat'
run 8M -- true
[ -n "$(ls "$TMPDIR")" ] || fail "a live run's folder was removed"
supervisor=$(pgrep -P "$holder" pagerctl)
kill -STOP "$holder"
kill -KILL "$supervisor" "$holder"
exits 137 release
wait_until flock -n "$TMPDIR"/* true
run 8M -- true
wait_until nothing_left

# A descendant that connects only after the command has ended is served to its end.
start sh -c 'exec 3<&0; (sleep 0.1; exec bench-workload --step sweep 24M <&3) &'
wait "$holder"
sleep 2.5
exec 9>&-
wait_until grep -q '^scan' held
wait_until nothing_left

# The store keeps an ended program's room for a while, and Linux frees its file after the run.
need python3
# shellcheck disable=SC2016
start sh -c 'bench-workload sweep 96M >/dev/null; echo "$PAGERD_DIR"; cat'
read -r folder <held
store=("$folder"/store/temporary-*.mdb)
[ "$(du -m "${store[0]}" | cut -f1)" -gt 64 ] || fail "the store shrank while the command waited"
python3 -c '
import ctypes, os, sys
libc, IN_DELETE_SELF = ctypes.CDLL(None), 0x400
events = libc.inotify_init()
assert libc.inotify_add_watch(events, os.fsencode(sys.argv[1]), IN_DELETE_SELF) > 0
open("watching", "w").close()
os.read(events, 4096)
open("freed", "w").close()
' "${store[0]}" 9>&- &
wait_until test -e watching
release
wait_until test -e freed
wait_until nothing_left
