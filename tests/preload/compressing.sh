# shellcheck shell=bash
# SPDX-License-Identifier: MIT
# A heap that is reached at random is kept compressed, and a forked child has all of it.
# shellcheck source=tests/preload/lib.sh
. "$TOP_SRCDIR/tests/preload/lib.sh"

need python3
on_both_paths 16M python3 "$programs/scattered.py"
[ "$(stat_of pageins_compressed)" -gt 5000 ] || fail "few pages came from the pool"
# A fault that is served at once still takes a system call and a copy.
[ "$(stat_of fault_p50_ns)" -gt 400 ] || fail "the median fault took $(stat_of fault_p50_ns) ns"
