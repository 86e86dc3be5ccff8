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

# A page that cannot be kept stops the program, which must not go on with zeros.
without_locks=()
[ "$(id -u)" != 0 ] || without_locks=(setpriv --inh-caps=-ipc_lock --bounding-set=-ipc_lock)
ulimit -c 0
status=0
CANNOT_LOCK=1 managed 16M -- "${without_locks[@]}" "$helpers/cutting" moves-away 2>err || status=$?
[ "$status" = $((128 + $(kill -l BUS))) ] || fail "with no locks, status $status: $(cat err)"
grep -q "cannot supply a page" err || fail "with no locks, it said: $(cat err)"
