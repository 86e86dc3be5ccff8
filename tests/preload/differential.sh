# shellcheck shell=bash
# Seeded sequences of the mapping calls and fork give the same memory with the shim.
# shellcheck source=tests/preload/lib.sh
. "$TOP_SRCDIR/tests/preload/lib.sh"

for seed in ${SEEDS:-1 3}; do
	same_when_paged 4M "$helpers/walk" "$seed" 300
done
PAGERD_NO_MOVE=1 same_when_paged 4M "$helpers/walk" 4 300

# Threads at once, making half their calls without libc. What they map that way is not managed.
for seed in ${SEEDS:-1 2}; do
	notice="$held_notice|$moved_notice" on_both_paths 16M "$helpers/walk" "$seed" 200 4
done

# With ample memory, nothing is parked or stored.
"$helpers/walk" 5 500 >native.out
managed 256M -- "$helpers/walk" 5 500 | diff native.out - || fail "seed 5 differs in 256M"
"$helpers/walk" 5 500 4 >native.out
managed 1G -- "$helpers/walk" 5 500 4 2>paged.err | diff native.out - ||
	fail "seed 5 differs in 1G: $(cat paged.err)"
