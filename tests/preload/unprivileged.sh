# shellcheck shell=bash
# An ordinary user, whose system calls cannot wait for a fault: see calling.c and signalling.c.
# shellcheck source=tests/preload/lib.sh
. "$TOP_SRCDIR/tests/preload/lib.sh"

need_ordinary_user
as=ordinary_user

for habit in passes-paths-and-structures passes-bad-pointers waits-with-buffer \
	sends-vectors-and-descriptors transfers-more-than-fits controls-device spawns-with-arguments \
	populates begins-with-c11-thread writes-through-proc; do
	same_when_paged 16M "$helpers/calling" "$habit"
	stayed_within 16
done
PAGERD_NO_MOVE=1 same_when_paged 16M "$helpers/calling" waits-with-buffer
if pagerctl doctor | grep '^ok *io_uring' >/dev/null; then
	same_when_paged 16M "$helpers/calling" reads-by-ring
	same_when_paged 16M "$helpers/calling" begins-with-ring
fi

for habit in blocks-everything uses-sigsys has-stack-in-heap runs-on-coroutine is-interrupted \
	is-in-a-storm cancels-threads; do
	same_when_paged 16M "$helpers/signalling" "$habit"
done

in_every_way 24M "$helpers/forking" forks-and-receives

for habit in closes-everything spawns forks-on-coroutine daemonizes stops-the-world write-barrier; do
	same_when_paged 16M "$helpers/habits" "$habit"
done
same_when_paged 16M "$helpers/exiting" joins-thread-on-heap-stack
same_when_paged 16M "$helpers/bypassing" protects-with-key
notice="$held_notice|$moved_notice" same_when_paged 16M "$helpers/walk" 6 200 4

# No filter is set, so a program may still gain privileges.
same_when_paged 16M python3 -c 'import subprocess
ballast = bytearray(b"x") * (32 << 20)
print(ballast.count(b"x"), subprocess.check_output(["grep", "NoNewPrivs", "/proc/self/status"]))'

# A package is built so, and the daemons then take themselves for root's.
need fakeroot
ordinary_user fakeroot pagerctl run --memory 16M --deadline 5 -- "$helpers/habits" allocates >/dev/null ||
	fail "it ended with status $? under fakeroot"
