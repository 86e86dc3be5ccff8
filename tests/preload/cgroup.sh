# shellcheck shell=bash
# SPDX-License-Identifier: MIT
# In a real memory cgroup, with no budget given, a program is slowed and not killed.
# shellcheck source=tests/preload/lib.sh
. "$TOP_SRCDIR/tests/preload/lib.sh"

own=/sys/fs/cgroup/memory$(sed -n 's/^[0-9]*:memory://p' /proc/self/cgroup)
[ -d "$own" ] || own=/sys/fs/cgroup/memory
if [ -w "$own/memory.limit_in_bytes" ]; then
	limit=memory.limit_in_bytes swap=memory.swappiness peak=memory.max_usage_in_bytes
	events=memory.oom_control
elif own=/sys/fs/cgroup && [ -w $own/cgroup.procs ] && grep -qw memory $own/cgroup.subtree_control; then
	limit=memory.max swap=memory.swap.max peak=memory.peak events=memory.events
else
	skip "this user cannot make a memory cgroup"
fi
group=$own/pagerd-test-$$

make_group() {
	mkdir "$group"
	[ ! -e "$group/$swap" ] || echo 0 >"$group/$swap"
}

end_group() {
	grep -qx 'oom_kill 0' "$group/$events" || fail "Linux killed a process"
	wait_until rmdir "$group"
}

make_group
trap 'touch gone; [ ! -d "$group" ] || wait_until rmdir "$group"' EXIT

# confined MIB COMMAND...
confined() (
	echo $(($1 << 20)) >"$group/$limit"
	echo "$BASHPID" >"$group/cgroup.procs"
	exec "${@:2}"
)

python=$(python3 -c 'import sys; print(sys.executable)')
squeeze=("$python" "$programs/squeeze.py" 200)
"${squeeze[@]}" 0 >native.out

# finishes MIB OUTSIDE [OPTION...]
finishes() {
	confined "$1" pagerctl run --stats stats.json "${@:3}" -- "${squeeze[@]}" "$2" >paged.out ||
		fail "it ended with status $? in $1 MiB"
	cmp native.out paged.out
}

finishes 32 0

# Most of the limit goes to frames, until unmanaged memory needs it.
finishes 128 64
[ "$(stat_of peak_resident_bytes)" -gt $((80 << 20)) ] || fail "too much was held back"

# A checkpoint is as large as the index. Pages of one repeated byte fill that, and not the disk.
confined 128 pagerctl run --stats stats.json -- "$python" -c '
assert (b"x" * (6 << 30))[::1 << 30] == b"xxxxxx"' || fail "a heap of 6 GiB failed in 128 MiB"
[ "$(stat_of store_checkpoints)" -ge 2 ] || fail "there was no large checkpoint"

# --limit holds with no help from the cgroup, which here only measures.
end_group
make_group
finishes 1024 32 --limit 96M
most=$(<"$group/$peak")
((most > 64 << 20 && most <= 96 << 20)) || fail "$most bytes were used under a limit of 96 MiB"

# A child that has yet to exec, held up here by a FIFO, has no memory of its own.
mkfifo late
confined 1024 pagerctl run --limit 200M --stats stats.json -- "$python" -c '
import os, random
heap = [random.randbytes(1 << 20) for _ in range(100)]
os.system("(sleep 2; : >late) &")
wait_for_writer = (os.POSIX_SPAWN_OPEN, 0, "late", os.O_RDONLY, 0)
os.waitpid(os.posix_spawnp("true", ["true"], os.environ, file_actions=[wait_for_writer]), 0)
'
[ "$(stat_of budget_bytes)" -gt $((120 << 20)) ] || fail "the child's memory counted twice"

# An idle heap gives way to a mapped file, which is then not read over and over.
confined 128 pagerctl run -- "$python" -c '
import mmap, os, random, sys
def refaults():
    figures = dict(line.split() for line in open(sys.argv[1]))
    return int(figures["workingset_refault_file"])
with open("table", "w+b") as file:
    for _ in range(64):
        file.write(random.randbytes(1 << 20))
    file.flush()
    os.fsync(file.fileno())
    table = mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)
heap = [random.randbytes(1 << 20) for _ in range(200)]
for _ in range(50):
    before = refaults()
    sum(table[random.randrange(len(table))] for _ in range(500))
    if refaults() - before < 100:
        sys.exit()
sys.exit(f"{refaults() - before} pages were still read again in 500 touches")
' "$group/memory.stat" || fail "the file got no room"

# Workers that store to what they have inherited would copy it faster than a budget can follow.
confined 160 pagerctl run -- "$python" -c '
import os, sys
table = bytearray(b"0") * (80 << 20)
pages = len(table[::4096])
for mark in b"a", b"b", b"c", b"d":
    if not os.fork():
        table[::4096] = mark * pages
        os._exit(table[::4096] != mark * pages or table[1::4096] != b"0" * pages)
sys.exit(any([os.wait()[1] for _ in range(4)]))
' || fail "workers that copied their parent's heap failed"

# A process that is stopped cannot give up its pages, so the others make do with the rest.
confined 160 pagerctl run -- "$python" -c '
import signal, subprocess, sys
job = [sys.executable, "-c", """
heap = bytearray(b"x") * (100 << 20)
input("full\\n")
assert heap.count(b"x") == len(heap)"""]
stopped = subprocess.Popen(job, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
stopped.stdout.readline()
stopped.send_signal(signal.SIGSTOP)
status = subprocess.run(job, input=b"\n").returncode
stopped.send_signal(signal.SIGCONT)
stopped.communicate(b"\n")
sys.exit(status or stopped.returncode)
' || fail "a process failed beside one that was stopped"

# What workers only read counts once against --limit.
confined 1024 pagerctl run --limit 200M --stats stats.json -- "$python" -c '
import os, time
table = bytearray(b"0") * (80 << 20)
for _ in range(4):
    if not os.fork():
        time.sleep(1)
        os._exit(0)
for _ in range(4):
    os.wait()
'
[ "$(stat_of pages_evicted)" = 0 ] || fail "shared pages counted in each process"

# Shared memory that is larger than the limit gets a file, and is still shared with a child.
confined 96 pagerctl run --quiet -- "$python" -c '
import mmap, os
table = mmap.mmap(-1, 192 << 20)
if not os.fork():
    for block in range(192):
        table.write(bytes([block]) * (1 << 20))
    os._exit(0)
assert not os.wait()[1] and table[::1 << 20] == bytes(range(192))
table.madvise(mmap.MADV_REMOVE, 1 << 20, 1 << 20)
assert table[:3 << 20:1 << 20] == bytes([0, 0, 2])
' || fail "a large shared mapping failed"
confined 96 pagerctl run -- "$python" -c '
import mmap, resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))
mmap.mmap(-1, 192 << 20)[-1] = 1
' || fail "a shared mapping was held to the limit on a file's size"

# Room is made for a neighbour that comes later.
confined 128 pagerctl run -- "$python" -c '
import os, random, time
heap = [random.randbytes(1 << 20) for _ in range(200)]
open("full", "w").close()
while not os.path.exists("gone"):
    time.sleep(0.1)
' &
runner=$!
wait_until test -e full
status=0
confined 128 "$python" "$programs/squeeze.py" 0 56 >/dev/null || status=$?
touch gone
wait "$runner" || fail "the command ended with status $? beside a neighbour"
[ "$status" = 0 ] || fail "the neighbour ended with status $status"

end_group
