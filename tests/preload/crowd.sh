# shellcheck shell=bash
# Threads that change a mapping as fast as they can lose none of its pages: see crowd.c.
# shellcheck source=tests/preload/lib.sh
. "$TOP_SRCDIR/tests/preload/lib.sh"

for kinds in p P ppppdufmlc DUFM; do
	notice="$held_notice|$moved_notice" on_both_paths 16M "$helpers/crowd" "${SEED:-1}" 4 "$kinds"
done
