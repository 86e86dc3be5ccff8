# shellcheck shell=bash
# Limits that are meant for the program, and addresses that it asks for.
# shellcheck source=tests/preload/lib.sh
. "$TOP_SRCDIR/tests/preload/lib.sh"

cat >limited.py <<'SOURCE'
import resource
print(resource.getrlimit(resource.RLIMIT_AS), resource.getrlimit(resource.RLIMIT_DATA))
print((bytearray(b"x") * (400 << 20))[::1 << 22].count(b"x"))
try:
    bytearray(700 << 20)
except MemoryError:
    print("refused")
SOURCE
python=$(python3 -c 'import sys; print(sys.executable)')

# Inside the run the program has all of its limit, and no more.
for option in -v -d; do
	# shellcheck disable=SC2016 # for the inner shell
	same_when_paged 64M bash -c 'ulimit "$0" 600000 && "$1" limited.py' "$option" "$python"
	grep -q refused paged.out || fail "ulimit $option did not hold"
done

# From outside, they bind the daemons too.
for limit in '-v 2000000' '-d 2000000' '-f 100000'; do
	# shellcheck disable=SC2086 # an option and its value
	(ulimit $limit && same_when_paged 16M "$helpers/habits" system-calls)
done

# The first is inside the arena. The second is not, and is followed once the program insists.
same_when_paged 16M "$python" -c 'import ctypes
libc = ctypes.CDLL(None)
libc.mmap.restype = ctypes.c_void_p
def reserve(place, flags):
    return libc.mmap(ctypes.c_void_p(place), ctypes.c_size_t(64 << 20), 3 if flags else 0, 0x22 | flags, -1, 0)
heap = reserve(0x5000000000, 0x100000)
ctypes.memset(heap, 1, 64 << 20)
print(hex(heap), ctypes.string_at(heap, 2))
for _ in range(8):
    libc.munmap(ctypes.c_void_p(reserve(1 << 44, 0)), ctypes.c_size_t(64 << 20))
print(hex(reserve(1 << 44, 0)))'
