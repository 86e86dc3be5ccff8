# shellcheck shell=bash
# What the shim's tests share.
# shellcheck source=tests/support/lib.sh
. "$TOP_SRCDIR/tests/support/lib.sh"

[ -f "$TOP_BUILDDIR/preload/pagerd-preload.la" ] || skip "a build with $SANITIZERS has no shim"
if ! refusal=$(pagerctl run --memory 8M -- true 2>&1); then
	grep -q userfaultfd <<<"$refusal" && skip "$refusal"
	fail "$refusal"
fi
cd "$TEST_TMP" || exit
# shellcheck disable=SC2034 # for the tests
programs=$TOP_SRCDIR/tests/preload/programs helpers=$TOP_BUILDDIR/tests/preload

# managed BUDGET [OPTION...] -- COMMAND...: leaves the counters in stats.json.
managed() {
	${as:+"$as"} pagerctl run --quiet --stats stats.json --memory "$@"
}

nobody=(setpriv --reuid 65534 --regid 65534 --clear-groups --inh-caps +dac_read_search
	--ambient-caps +dac_read_search)

# ordinary_user COMMAND...: with only the kind of userfaultfd that anybody gets. It may still read
# the build, wherever that is. Setting as=ordinary_user has `managed` run so.
ordinary_user() {
	if [ "$(id -u)" != 0 ]; then
		setpriv --ambient-caps -sys_ptrace "$@"
		return
	fi
	chown -R 65534:65534 "$TEST_TMP"
	HOME=$TEST_TMP "${nobody[@]}" "$@"
}

need_ordinary_user() {
	[ "$(uname -m)" = x86_64 ] || skip "system calls are trapped only on x86-64"
	ordinary_user pagerctl doctor | grep 'user-mode faults' >/dev/null ||
		skip "every user has the full userfaultfd permission here"
}

stat_of() {
	counter stats.json "$1"
}

# same_when_paged BUDGET COMMAND...: it pages, has the same output as without the pager,
# and exits with $exits or 0 both ways.
# With $notice set, lines that match it may be said too, once each; with $must_notice, one must.
same_when_paged() {
	run_natively "${@:2}"
	compare_paged "$@"
}

run_natively() {
	local native=0
	"$@" >native.out 2>native.err || native=$?
	[ "$native" = "${exits:-0}" ] || fail "'$*' exits with $native natively: $(tail native.err)"
	[ -s native.out ] || fail "'$*' printed nothing: $(cat native.err)"
}

compare_paged() {
	local budget=$1 paged=0
	shift
	managed "$budget" -- "$@" >paged.out 2>paged.err || paged=$?
	if [ -n "${notice:-}" ]; then
		[ -z "$(grep -E -- "$notice" paged.err | sort | uniq -d)" ] ||
			fail "'$*' repeated itself: $(cat paged.err)"
		[ -z "${must_notice:-}" ] || grep -Eq -- "$notice" paged.err ||
			fail "'$*' did not say '$notice'"
		sed -Ei "/$notice/d" paged.err
	fi
	diff native.err paged.err || fail "'$*' has other messages in $budget ${as:-}"
	[ "$paged" = "${exits:-0}" ] || fail "'$*' exits with $paged in $budget"
	cmp -s native.out paged.out || fail "'$*' differs: $(diff native.out paged.out | head)"
	[ "$(stat_of pageouts_write)" -gt 0 ] || fail "'$*' paged nothing out in $budget"
	[ "$(stat_of pageins_read)" -gt 0 ] || fail "'$*' paged nothing in in $budget"
}

# on_both_paths BUDGET COMMAND...: the same, without MOVE and then with it.
on_both_paths() {
	run_natively "${@:2}"
	PAGERD_NO_MOVE=1 compare_paged "$@"
	compare_paged "$@"
}

# in_every_way BUDGET COMMAND...: the same, one of the two without privilege. They take turns at that.
in_every_way() {
	local users=('' ordinary_user)
	turn=$((1 - ${turn:-1}))
	run_natively "${@:2}"
	as=${users[turn]} PAGERD_NO_MOVE=1 compare_paged "$@"
	as=${users[1 - turn]} compare_paged "$@"
}

# build NAME SOURCE [FLAG...]
build() {
	$CC -O1 -w -D_GNU_SOURCE -I"$TOP_SRCDIR" -pthread -o "$1" "$TOP_SRCDIR"/tests/preload/{"$2",habit}.c "${@:3}"
}

# stayed_within MIB: the latest run's frames did.
stayed_within() {
	[ "$(stat_of peak_resident_bytes)" -le $(($1 << 20)) ] ||
		fail "$(stat_of peak_resident_bytes) bytes were resident, in a budget of $1 MiB"
}

# shellcheck disable=SC2034 # for the tests
held_notice='cannot be paged out safely' moved_notice='has called mremap without libc'
