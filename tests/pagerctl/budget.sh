# shellcheck shell=bash
# SPDX-License-Identifier: MIT
# The budget finds itself, and follows its limit, in prepared copies of /proc and /sys.
# shellcheck source=tests/pagerctl/lib.sh
. "$TOP_SRCDIR/tests/pagerctl/lib.sh"

export PAGERD_SYSTEM_ROOT=$TEST_TMP/system
outer=sys/fs/cgroup/outer inner=sys/fs/cgroup/outer/inner

# put FILE LINE...: all at once. A number that ends in M becomes bytes.
put() {
	local file=$PAGERD_SYSTEM_ROOT/$1 line
	mkdir -p "${file%/*}"
	for line in "${@:2}"; do
		[[ ! $line =~ ^(.*\ )?([0-9]+)M$ ]] || line=${BASH_REMATCH[1]}$((BASH_REMATCH[2] << 20))
		echo "$line"
	done >new
	mv new "$file"
}

available() {
	put proc/meminfo 'MemTotal:  8388608 kB' 'MemFree:  1024 kB' "MemAvailable:  $(($1 << 10)) kB"
}

# budget_is LEAST MOST, in MiB.
budget_is() {
	pagerctl stat --json >stats.json
	local mib=$(($(sed -n 's/^ *"budget_bytes": \([0-9]*\).*/\1/p' stats.json) >> 20))
	echo "the budget is $mib MiB"
	((mib >= $1 && mib <= $2))
}

# follows MIB: the budget settles a little below that.
follows() {
	wait_until budget_is $(($1 * 97 / 100 - 20)) $(($1 - 1))
}

# With no cgroup, the memory available.
available 4000
serve_with
follows 4000
available 3000
follows 3000

# Version 2: the cgroup with the least left, which need not have the lowest limit.
put $outer/memory.max max
put $inner/memory.max 1000M
put $inner/memory.current 100M
put proc/self/cgroup 0::/outer/inner
follows 900
put $outer/memory.current 1500M
put $outer/memory.max 2000M
follows 500

# File cache is not use, unless it is mapped or dirty, and then only up to a point.
cache=('anon 700M' 'inactive_file 500M' 'active_file 200M' 'slab_reclaimable 100M')
put $inner/memory.max max
put $outer/memory.stat "${cache[@]}"
follows 1300
put $outer/memory.stat "${cache[@]}" 'file_mapped 300M' 'shmem 100M' 'file_dirty 50M'
follows 1100
put $outer/memory.stat "${cache[@]}" 'file_dirty 500M'
follows 1220
put $outer/memory.stat "${cache[@]}" 'file_mapped 700M'
follows 975

# Where Linux counts what it has had to read again, only that much is kept for mapped files.
put $outer/memory.stat "${cache[@]}" 'file_mapped 700M' 'workingset_refault_file 5000'
follows 1300
put $outer/memory.stat "${cache[@]}" 'file_mapped 700M' 'workingset_refault_file 500000'
follows 975

# A file that does not fit is hardly mapped at all. Reading it once, or as a stream, wins it nothing.
put $outer/memory.stat "${cache[@]}" 'workingset_refault_file 500000' 'pgmajfault 100000'
follows 1300
put $outer/memory.stat "${cache[@]}" 'workingset_refault_file 900000' 'pgmajfault 100000'
sleep 1
follows 1300

# Waiting for it again does, beyond a quarter, but frames keep an eighth.
put $outer/memory.stat "${cache[@]}" 'workingset_refault_file 1053600' 'pgmajfault 104800'
follows 700
put $outer/memory.stat "${cache[@]}" 'workingset_refault_file 2000000' 'pgmajfault 200000'
follows 163

# The heap takes the room back when it is the one that waits.
heap_has_regained() {
	bench-workload sweep 600M >/dev/null
	budget_is 500 1300
}
wait_until heap_has_regained
stop_serving

# One wait may be for as much as any device reads ahead.
put sys/class/bdi/7:0/read_ahead_kb 128
put sys/class/bdi/254:0/read_ahead_kb 102400
serve_with
follows 1300
put $outer/memory.stat "${cache[@]}" 'workingset_refault_file 2100000' 'pgmajfault 200002'
follows 1100
stop_serving

# A command that reads a disk is left room for such windows.
head -c 16M /dev/urandom >input
# shellcheck disable=SC2016
pagerctl run --no-preload -- sh -c 'echo "$PAGERD_DIR" >reading
	while [ -e input ]; do dd if=input of=/dev/null bs=1M iflag=direct 2>/dev/null; done; true' &
wait_until test -s reading
PAGERD_DIR=$(<reading) wait_until budget_is 1000 1250
rm input
wait $!
serve_with

put $inner/memory.high 400M
follows 300

# With nothing left there are still frames to work with, and the budget recovers.
put $inner/memory.current 450M
wait_until budget_is 1 2
put $inner/memory.current 0
follows 400

# A kernel-sim that was stopped for a while is governed again.
kernel=$(daemon_pids kernel-sim)
kill -STOP "$kernel"
sleep 1
put $inner/memory.high 600M
kill -CONT "$kernel"
follows 600

# A budget that is set by hand stays.
pagerctl tune memory=48M >/dev/null
put $inner/memory.high 800M
sleep 1
budget_is 48 48 || fail "the budget that was set by hand did not stay"
stop_serving

# Shares are of what others leave, and follow it.
serve_with --memory 50%
wait_until budget_is 400 400
put $inner/memory.high 600M
wait_until budget_is 300 300
stop_serving
serve_with --limit 25%
wait_until budget_is 60 147
put $inner/memory.high 1000M
wait_until budget_is 160 247
stop_serving

# The tighter of --limit and the cgroup holds.
serve_with --limit 500M
wait_until budget_is 400 493
put $inner/memory.high 200M
follows 200
stop_serving

# Version 1, in a container that is told the host's path but sees only its own cgroup.
put proc/self/cgroup 5:cpu:/elsewhere 4:memory:/docker/box/job 0::/
put sys/fs/cgroup/memory/memory.limit_in_bytes 700M
put sys/fs/cgroup/memory/memory.usage_in_bytes 600M
put sys/fs/cgroup/memory/memory.stat 'inactive_file 0' 'total_inactive_file 400M'
put sys/fs/cgroup/memory/job/memory.limit_in_bytes 9223372036854771712
serve_with
follows 500
put sys/fs/cgroup/memory/job/memory.limit_in_bytes 300M
follows 300
stop_serving

warnings() {
	pagerctl run --no-preload "$@" -- true 2>&1
}

says 'warning: --memory 1 GiB is more than the 300 MiB that the cgroup allows' warnings --memory 1G
says 'warning: --limit 1 GiB .* cgroup' warnings --limit 1G
[ -z "$(warnings --memory 200M)$(warnings)" ] || fail "a budget that fits was warned of"
put proc/self/cgroup 0::/
says 'warning: --memory 9 GiB is more than the 8 GiB that the machine has' warnings --memory 9G

refuses 'least that works is 64K' warnings --memory 0
refuses 'least that works is 16M' warnings --limit 15M
run 64K -- example-first
pagerctl run --no-preload --limit 16M -- example-first
refuses 'too large' warnings --limit 17T
refuses 'not both' warnings --memory 32M --limit 64M
for share in 0% 101% -5% % nan% 5%M; do
	refuses 'not a share' warnings --limit "$share"
done
nothing_left || fail "a run left something behind"
