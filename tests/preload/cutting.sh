# shellcheck shell=bash
# No page is lost when a mapping changes amid the agent's own madvise: see cutting.c.
# shellcheck source=tests/preload/lib.sh
. "$TOP_SRCDIR/tests/preload/lib.sh"

# shellcheck disable=SC2016 # the command's shell expands these
with_kernel_pid='KERNEL_SIM_PID=$(pgrep -f "^kernel-sim .*--dir $PAGERD_DIR") exec "$@"'

for habit in protects protects-inline drops-inline maps-file moves-away moves-in toggles; do
	for old_path in 0 1; do
		said=$(PAGERD_NO_MOVE=$old_path managed 16M -- \
			sh -c "$with_kernel_pid" sh "$helpers/cutting" "$habit" 2>err) || true
		[ "$said" = "done" ] || fail "$habit with PAGERD_NO_MOVE=$old_path: $said $(cat err)"
	done
done
