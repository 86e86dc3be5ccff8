# shellcheck shell=bash
# Mappings that change without passing through libc: see bypassing.c.
# shellcheck source=tests/preload/lib.sh
. "$TOP_SRCDIR/tests/preload/lib.sh"

# Pages that are still there after a madvise are held for a moment, which may be said.
for habit in drops drops-page-by-page frees-lazily drops-among-threads unmaps maps-over; do
	notice=$held_notice on_both_paths 16M "$helpers/bypassing" "$habit"
	[ "$(stat_of mapping_changes)" -gt 0 ] || fail "$habit: no change was counted"
done

for habit in protects protects-with-key; do
	on_both_paths 16M "$helpers/bypassing" "$habit"
done

must_notice=1 notice=$moved_notice on_both_paths 16M "$helpers/bypassing" shrinks-as-it-moves
must_notice=1 notice=$moved_notice on_both_paths 16M "$helpers/bypassing" moves
[ "$(stat_of unmanaged_bytes)" -ge $((48 << 20)) ] || fail "what moved out was not counted"
