# shellcheck shell=bash
# fio, verifying what it wrote, with buffers that do not fit.
# shellcheck source=tests/programs/lib.sh
. "$TOP_SRCDIR/tests/programs/lib.sh"

need fio
pagerctl doctor | grep '^ok *io_uring' >/dev/null || skip "io_uring cannot be used here"

# Two threads. It prints the error number, and the KiB read and written.
verify() {
	rm -f job.*.0
	fio --name=job --thread --numjobs=2 --size=96M --rw=randwrite --verify=crc32c --verify_fatal=1 \
		--verify_state_save=0 --group_reporting --output-format=terse "$@" | cut -d';' -f5,6,47
}

for direct in 0 1; do
	job 16M verify --ioengine=psync --direct=$direct --bs=24M
	job 16M verify --ioengine=libaio --direct=$direct --bs=1M --iodepth=32
	job 16M verify --ioengine=io_uring --direct=$direct --bs=1M --iodepth=32
done
job 4M verify --ioengine=libaio --direct=1 --bsrange=4k-256k --iodepth=64

# Registered buffers never leave, so it is the buffer of the job beside them that is paged.
# They count, with the rings, against an ordinary user's 8 MiB of locked memory.
job 16M verify --ioengine=io_uring --direct=1 --bs=256k --iodepth=4 --fixedbufs \
	--name=beside --thread --size=96M --rw=write --verify=crc32c --verify_state_save=0 --bs=24M
