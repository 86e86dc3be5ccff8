# shellcheck shell=bash
# Pages that Linux goes on using: see lending.c. 16M is the least budget with huge frames.
# shellcheck source=tests/preload/lib.sh
. "$TOP_SRCDIR/tests/preload/lib.sh"

pagerctl doctor | grep '^ok *io_uring' >/dev/null || skip "io_uring cannot be used here"
[ "$(id -u)" = 0 ] || skip "it takes root to pin more memory than the budget"

for habit in splices splices-and-unmaps sends-without-copying transfers-more-than-fits \
	transfers-in-background; do
	notice=$held_notice on_both_paths 16M "$helpers/lending" "$habit"
done
for habit in registers-buffer registers-read-only-buffer; do
	must_notice=1 notice=$held_notice on_both_paths 16M "$helpers/lending" "$habit"
	[ "$(stat_of pageouts_refused)" -gt 0 ] || fail "$habit: no refusal was counted"
	stayed_within 16
done

# In an ample budget nothing is evicted, and only munmap could pass a lent page on.
managed 256M -- "$helpers/lending" splices-and-unmaps

printf '6.12\n%s\n' "$(uname -r)" | sort -VC || skip "Linux 6.1 cannot register a buffer that is paged out"
must_notice=1 notice=$held_notice on_both_paths 16M "$helpers/lending" registers-more-than-fits
[ "$(stat_of peak_held_bytes)" -gt $((16 << 20)) ] || fail "the pinned pages were not counted"
