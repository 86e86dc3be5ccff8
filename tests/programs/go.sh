# shellcheck shell=bash
# A Go program that imports net, and Go's own tests of its allocator and collector.
# shellcheck source=tests/programs/lib.sh
. "$TOP_SRCDIR/tests/programs/lib.sh"

need go
export GOCACHE=$PWD/built GOPATH=$PWD/path GOFLAGS=-buildvcs=false GOPROXY=off CGO_ENABLED=1
go build -o cache "$inputs/cache.go"

in_every_way 64M ./cache
[ "$(stat_of mapping_changes)" -gt 0 ] || fail "Go gave no memory back"
# It finds its auxiliary vector behind an environment that the shim has shortened.
same_when_paged 64M env -i ./cache
# With MADV_FREE, which has the same event and keeps what is written after it.
GODEBUG=madvdontneed=0 on_both_paths 64M ./cache

# Without cgo it is static, and never calls libc.
CGO_ENABLED=0 go build -o cache "$inputs/cache.go"
in_every_way 64M ./cache

go test -c -o runtime.test runtime
own_tests() {
	./runtime.test -test.v -test.run "^Test($1)\$" | grep -E '^(--- |PASS|FAIL)' | sed 's/ (.*//' | sort
}
job 16M own_tests 'GcSys|GcDeepNesting|GcRescan|GcLastTime|GcArraySlice|HugeGCInfo|MapHugeZero|BigItems|ConcurrentReadsAfterGrowth|StackGrowthCallback|StackMem|ChanSendInterface|SelectStress|FinalizerOnZeroSizedStruct'

# From 1.26 on it asks for its heap at a random address, which now and then is the arena's.
newer=$TOP_SRCDIR/build/go/bin/go
[ -x "$newer" ] || skip "Go 1.26 not found, and Debian's passed: run .ci/install-runtimes"
CGO_ENABLED=0 "$newer" build -o cache "$inputs/cache.go"
in_every_way 64M ./cache
CC=${CC%% *} "$newer" build -buildmode=pie -o cache "$inputs/cache.go"
in_every_way 64M ./cache
