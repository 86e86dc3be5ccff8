# shellcheck shell=bash
# Node, with a heap that grows and shrinks.
# shellcheck source=tests/programs/lib.sh
. "$TOP_SRCDIR/tests/programs/lib.sh"

need node
in_every_way 48M node "$programs/records.js" 72 spawn

# From libuv 1.45 on it makes an io_uring before anything else.
newer=$TOP_SRCDIR/build/node/bin/node
[ -x "$newer" ] || skip "Node 24 not found, and Debian's passed: run .ci/install-runtimes"
in_every_way 48M "$newer" "$programs/records.js" 72 spawn
in_every_way 48M "$newer" "$programs/records.js" 72
