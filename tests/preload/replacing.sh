# shellcheck shell=bash
# What is mapped over managed memory is kept, whatever the agent is doing: see replacing.c.
# shellcheck source=tests/preload/lib.sh
. "$TOP_SRCDIR/tests/preload/lib.sh"

for habit in maps-over moves-over; do
	for old_path in 0 1; do
		said=$(PAGERD_NO_MOVE=$old_path managed 16M -- "$helpers/replacing" "$habit" 2>&1) || true
		[ "$said" = "done" ] || fail "$habit with PAGERD_NO_MOVE=$old_path: $said"
	done
done
