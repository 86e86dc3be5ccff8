# shellcheck shell=bash
# SPDX-License-Identifier: MIT
# A heap that is reached at random is kept compressed, and a forked child has all of it.
# shellcheck source=tests/preload/lib.sh
. "$TOP_SRCDIR/tests/preload/lib.sh"

need python3
on_both_paths 16M python3 "$programs/scattered.py"
[ "$(stat_of pageins_compressed)" -gt 5000 ] || fail "few pages came from the pool"
