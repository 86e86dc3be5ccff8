# shellcheck shell=bash
# What the user is told when memory cannot be managed.
# shellcheck source=tests/preload/lib.sh
. "$TOP_SRCDIR/tests/preload/lib.sh"

# says PATTERN COMMAND...: it succeeds, and says this once.
says() {
	local pattern=$1
	shift
	"$@" >/dev/null 2>said || fail "'$*' failed: $(cat said)"
	[ "$(grep -Ec -- "$pattern" said)" = 1 ] || fail "'$*' said: $(cat said)"
}

managed 8M -- bash -c 'for _ in {1..20}; do /bin/true; done' 2>said
[ ! -s said ] || fail "a small program said: $(cat said)"
[ "$(stat_of faults_hard)" = 0 ] || fail "small processes connected"

says 'stayed outside the budget' managed 8M -- "$helpers/habits" maps-a-stack
# What the shell ran earlier is not the command's.
# shellcheck disable=SC2016 # for the inner shell
bash -c '"$0" maps-a-stack >/dev/null && pagerctl run --memory 8M -- true' "$helpers/habits" 2>said
[ ! -s said ] || fail "an earlier child of the shell was counted: $(cat said)"
says 'stays outside the budget.*not running' \
	managed 8M -- env PAGERD_DIR="$PWD/gone" "$helpers/habits" allocates

if $CC -static -z execstack -x c -o static - <<<'int main(void) { return 0; }' 2>/dev/null; then
	says 'static.* is statically linked' managed 8M -- ./static
fi

{ printf '\177ELF\1' && head -c 80 /dev/zero; } >narrow && chmod +x narrow
refuses 'narrow is a 32-bit program' managed 8M -- ./narrow

# The modules are found beside a moved program, even in a path that LD_PRELOAD cannot spell.
mkdir -p 'a b/preload/.libs'
cp -r "$TOP_BUILDDIR/bin" 'a b/bin' --symbolic-link
cp --remove-destination "$TOP_BUILDDIR/bin/pagerctl" 'a b/bin'
cp "$TOP_BUILDDIR/preload/.libs/pagerd-preload.so" 'a b/preload/.libs'
PATH="$PWD/a b/bin:$PATH" same_when_paged 8M "$helpers/habits" system-calls

[ "$(id -u)" = 0 ] || exit 0
cp /bin/true privileged && chown 65534 privileged && chmod u+s privileged
says 'privileged is set-uid' managed 8M -- ./privileged
