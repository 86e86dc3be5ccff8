# shellcheck shell=bash
# Every collector of JDK 17, 21 and 25, with heaps that are fixed and that grow and shrink.
# shellcheck source=tests/programs/lib.sh
. "$TOP_SRCDIR/tests/programs/lib.sh"
# shellcheck source=tests/jvm/lib.sh
. "$TOP_SRCDIR/tests/jvm/lib.sh"

# try_jdk COLLECTOR: that one gets the tiny budget too.
try_jdk() {
	local collector
	for collector in Serial Parallel G1; do
		survives_spoiling "-XX:+Use${collector}GC" "${elastic[@]}"
		heap_breathed
		survives_paging 32M "-XX:+Use${collector}GC" "${elastic[@]}"
	done
	survives_spoiling -XX:+UseG1GC "${fixed[@]}" "${concurrent[@]}"
	logged 'Pause Remark'
	logged 'Pause Cleanup'
	logged 'Humongous regions: [1-9]'
	as=ordinary_user survives_paging 40M -XX:+UseG1GC "${fixed[@]}" "${concurrent[@]}" "${verified[@]}"
	PAGERD_NO_MOVE=1 survives_paging 14M "-XX:+Use${1}GC" "${fixed[@]}"
	refusals=1 churned managed 80M -- java -XX:+UseShenandoahGC -Xmx96m
	[ "$(stat_of pageouts_write)" -gt 0 ] || fail "Shenandoah's heap was not paged"
	# ZGC's heap is a shared file.
	for user in '' ordinary_user; do
		as=$user refusals=1 outside='stayed outside the budget' \
			churned managed 64M -- java -XX:+UseZGC -Xmx160m
	done
	fits_young_generation
}

declare -A squeezed=([17]=Parallel [21]=Serial [25]=G1)
absent=()
for release in 17 21 25; do
	bin=$TOP_SRCDIR/build/jdk/$release/lib/jvm/bin
	if [[ $(PATH=$bin:$PATH java --version) == *" $release"[.\ ]* ]]; then
		echo "JDK $release"
		PATH=$bin:$PATH try_jdk "${squeezed[$release]}"
	else
		absent+=("$release")
	fi
done
[ ${#absent[@]} = 0 ] ||
	skip "JDK ${absent[*]} not found, and the others passed: run .ci/install-runtimes"
