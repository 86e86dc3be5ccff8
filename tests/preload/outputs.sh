# shellcheck shell=bash
# Where read-ahead could have Linux kill, a new output file is mapped without it: see outputs.c.
# shellcheck source=tests/preload/lib.sh
. "$TOP_SRCDIR/tests/preload/lib.sh"

case $(stat -f -c %T .) in
ext* | xfs | btrfs) ;;
*) skip "this file system may not say where a file has data" ;;
esac

export PAGERD_SYSTEM_ROOT=$TEST_TMP/system
unset PAGERD_LARGE_READ_AHEAD
mkdir -p system/proc system/sys/class/bdi/8:0

# check HABIT BUDGET READ_AHEAD_KB MACHINE_MIB
check() {
	echo "$3" >system/sys/class/bdi/8:0/read_ahead_kb
	printf '%s:  %d kB\n' MemTotal $(($4 << 10)) MemAvailable $(($4 << 10)) >system/proc/meminfo
	[ "$(managed "$2" -- "$helpers/outputs" "$1")" = "done" ] || fail "$*"
}

check loses-it 8M 8192 512
check keeps-it 256M 8192 512
check keeps-it 8M 128 512
check keeps-it 8M 8192 8192
