# shellcheck shell=bash
# SPDX-License-Identifier: MIT
# kernel-sim gives back the tables of a client's frames once the client has gone.
# shellcheck source=tests/pagerctl/lib.sh
. "$TOP_SRCDIR/tests/pagerctl/lib.sh"

kernel_kib() {
	awk '$1 == "RssAnon:" { print $2 }' "/proc/$(daemon_pids kernel-sim)/status"
}

has_shrunk() {
	[ "$(kernel_kib)" -lt $((before + 1024)) ]
}

serve_with --memory 256M
before=$(kernel_kib)
bench-workload --random sweep 200M >/dev/null
# A sanitizer has a heap of its own.
[ "${SANITIZERS:-no}" != no ] || wait_until has_shrunk
stop_serving
