# shellcheck shell=bash
# SPDX-License-Identifier: MIT
# pagerctl run stands in for its command, and passes the daemons their options.
# shellcheck source=tests/pagerctl/lib.sh
. "$TOP_SRCDIR/tests/pagerctl/lib.sh"

exits 0 run 8M -- true
exits 7 run 8M -- sh -c 'exit 7'
exits 139 run 8M -- sh -c 'ulimit -c 0; kill -SEGV $$'
exits 127 run 8M -- no-such-command
exits 126 run 8M -- /etc/passwd
exits 7 env --ignore-signal=CHLD pagerctl run --no-preload --memory 8M -- sh -c 'exit 7'
exits 0 run 8M -- example-first <&- 2>&- >/dev/null
nothing_left || fail "a run left something behind"

# The daemons end by themselves, however soon after their start they are stopped.
for _ in {1..20}; do
	said=$(run 8M -- true 2>&1)
	[ -z "$said" ] || fail "a run of 'true' said: $said"
done

# The command has the streams to itself, and inherits just what pagerctl did.
[ "$(echo in | run 8M -- cat 2>&1)" = in ] || fail "the streams were not left alone"
for probe in 'ls /proc/self/fd' 'grep -E ^Sig(Blk|Ign) /proc/self/status'; do
	read -ra words <<<"$probe"
	[ "$(run 8M -- "${words[@]}")" = "$("${words[@]}")" ] || fail "'$probe' differs under run"
done

# Linux may schedule each session as a group, and one group's idle thread is not idle to another.
# shellcheck disable=SC2016 # for the command's shell
read -r own_group own_session group session < <(run 8M -- sh -c \
	'echo $(ps -o pgid=,sid= $$) $(ps -o pgid=,sid= $(pgrep -f "^kernel-sim .*--dir $PAGERD_DIR"))')
[ "$session" = "$own_session" ] || fail "the daemons have left the command's session"
[ "$group" != "$own_group" ] || fail "the daemons are in the command's process group"

run 8M --stats stats.json -- true
for name in pageins_read pageins_noread pageouts_write pageouts_discard pageouts_flush pagein_ops \
	pageout_ops faults_hard faults_soft peak_resident_bytes store_bytes; do
	[ "$(counter stats.json $name)" = 0 ] || fail "$name is not 0 after doing nothing"
done
exits 1 run 8M --stats /dev/full -- true

refuses 'needs a command' run 8M
refuses 'not a size' run lots -- true
refuses "no option '--bogus'" run 8M --bogus -- true
refuses 'needs a value' run 8M --policy
refuses 'cannot write' run 8M --stats no/such/file -- touch ran
refuses 'sometimes' run 8M --discard sometimes -- touch ran
refuses 'nonsense' run 8M --policy nonsense -- touch ran
refuses 'nonsense' run 8M --cluster nonsense -- touch ran
refuses 'lotsfree' run 8M --lotsfree many -- touch ran
[ ! -e ran ] || fail "the command ran in spite of a mistake"
nothing_left || fail "a refused run left something behind"

for tunable in $(run 8M -- pagerctl tune | cut -d ' ' -f 1); do
	says "\b$tunable\b" pagerctl run "--$tunable" 1 --help
done
says '^maxslp +7$' run 8M --maxslp 7 -- pagerctl tune
says '^[0-9]+ pagerd .*--policy kernel' run 8M --kernel-policy lru -- pgrep -af -- "--dir $TMPDIR/"
run 8M --record trace -- example-first
says '^lru,64,[1-9]' kernel-sim replay --policy lru --frames 64 --output csv trace
run 8M --store kept -- pagerctl import lasting /etc/passwd
run 8M --store kept -- pagerctl export lasting | cmp - /etc/passwd
pagerctl check kept
refuses missing pagerctl check missing

# The daemons are found beside pagerctl, and else on PATH.
PATH=/nowhere "$TOP_BUILDDIR/bin/pagerctl" run --no-preload --memory 8M -- /bin/true
cp "$TOP_BUILDDIR/bin/pagerctl" alone
./alone run --no-preload --memory 8M -- true
refuses 'beside pagerctl or on PATH' env PATH=/nowhere ./alone run --memory 8M -- /bin/true

if [ "$(stat -fc %T /dev/shm)" = tmpfs ] && [ "$(stat -fc %T /var/tmp)" != tmpfs ]; then
	TMPDIR=/dev/shm says '^/var/tmp/' run 8M -- printenv PAGERD_DIR
fi
