# shellcheck shell=bash
# While memory is ample, small steps do not each wait for the kernel: see churning.c.
# shellcheck source=tests/preload/lib.sh
. "$TOP_SRCDIR/tests/preload/lib.sh"

# churn BUDGET HABIT
churn() {
	managed "$1" -- "$helpers/churning" "$2" >/dev/null || fail "$2 ended with status $?"
}

for habit in maps-the-same-place lends-what-it-trims streams-zeros grows-a-block \
	grows-under-a-limit; do
	churn 1G "$habit"
	PAGERD_NO_MOVE=1 churn 1G "$habit"
done

# A thousand blocks of 64 KiB, beside a heap of 32 MiB.
churn 1G maps-and-unmaps
[ "$(stat_of faults_hard)" -lt 500 ] || fail "$(stat_of faults_hard) faults for 1000 mappings"
stayed_within 72

churn 1G trims
[ "$(stat_of pageouts_discard)" -lt 2000 ] || fail "$(stat_of pageouts_discard) pages of trims"

churn 32M unmaps-before-pressure
[ "$(stat_of pages_evicted)" -gt 0 ] || fail "there was no pressure"
[ "$(stat_of pageouts_write)" -lt 256 ] || fail "unmapped pages were written"
