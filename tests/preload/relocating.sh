# shellcheck shell=bash
# Relocated data gets a file once the program pages: see relocating.c.
# shellcheck source=tests/preload/lib.sh
. "$TOP_SRCDIR/tests/preload/lib.sh"

export TMPDIR=$TEST_TMP
dd if=/dev/zero of=probe bs=4096 count=1 oflag=direct status=none ||
	skip "this file system refuses O_DIRECT"

# check HABIT BUDGET [OPTION...]
check() {
	[ "$(managed "${@:2}" -- "$helpers/relocating" "$1")" = "done" ] || fail "$* ${as:-}"
}

for habit in spills-among-readers changes-it-{later,first,without-libc} locks-it limits-its-files \
	filters-by-{prctl,seccomp}; do
	check "$habit" 8M
done
check keeps-it 256M
check keeps-it 8M --core

need_ordinary_user
as=ordinary_user check spills-among-readers 8M
as=ordinary_user check changes-it-later 8M
