# shellcheck shell=bash
# What programs do besides mapping memory: see habits.c.
# shellcheck source=tests/preload/lib.sh
. "$TOP_SRCDIR/tests/preload/lib.sh"

for habit in system-calls closes-everything spawns forks-among-threads forks-on-coroutine \
	forks-with-own-settings daemonizes stops-the-world write-barrier allocates locks \
	ends-by-pthread-exit shares-a-stream trims-heads hints-all-over insists-on-place; do
	same_when_paged 8M "$helpers/habits" "$habit"
done

# 64 MiB are live at once. Read-ahead around the allocator's sparse tables adds 14 MiB or more,
# as timing has it, and with no room for that it is live pages that move.
for habit in frees unmaps dontneed lazy-free; do
	managed 112M -- "$helpers/habits" "$habit" >/dev/null
	[ "$(stat_of peak_resident_bytes)" -ge $((64 << 20)) ] || fail "$habit: was not managed"
	moved=$(($(stat_of pageouts_write) + $(stat_of pageins_read)))
	[ "$moved" -lt 1024 ] || fail "$habit: $moved pages of garbage went to or from the store"
done
managed 112M --discard off -- "$helpers/habits" frees >/dev/null
[ "$(stat_of pageouts_write)" -ge 2048 ] || fail "frees: even unmarked garbage fits in the budget"

# A program that brings its own allocator keeps it.
for library in libjemalloc.so.2 libtcmalloc_minimal.so.4; do
	allocator=$($CC -print-file-name=$library)
	[ ! -f "$allocator" ] ||
		LD_PRELOAD=$allocator same_when_paged 8M "$helpers/habits" forks-among-threads
done

# A program that uses libclient works with the shim too.
collector=(example-gc --live 8M --nursery 2M --allocate 32M)
managed 8M --no-preload -- "${collector[@]}" | grep -o 'checksum [0-9a-f]*' >alone
managed 8M -- "${collector[@]}" | grep -o 'checksum [0-9a-f]*' | diff alone - ||
	fail "example-gc differs with the shim"

on_both_paths 16M "$helpers/calling" writes-through-proc
