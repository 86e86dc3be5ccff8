# shellcheck shell=bash
# MPI overwrites the mapping functions with hooks of its own, and its ranks read each other's heaps.

# Its launchers listen on every address, so they get a network that has only loopback.
if [ -z "${ISOLATED:-}" ] && unshare --net true 2>/dev/null; then
	ISOLATED=1 exec unshare --net bash "${BASH_SOURCE[0]}"
fi
# shellcheck source=tests/programs/lib.sh
. "$TOP_SRCDIR/tests/programs/lib.sh"

need ip
need mpicc.mpich
need mpicc.openmpi
[ -n "${ISOLATED:-}" ] || skip "this user cannot make a network namespace"
ip link set lo up

cat >swap.c <<'SOURCE'
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#define COUNT (4 << 20)
int main(void)
{
	unsigned long *mine = malloc(8 * COUNT), *other = malloc(8 * COUNT), sum = 0;
	int rank;

	MPI_Init(NULL, NULL);
	MPI_Comm_rank(MPI_COMM_WORLD, &rank);
	for (long i = 0; i < COUNT; i++)
		mine[i] = i * i + rank;
	for (int round = 0; round < 3; round++) {
		MPI_Sendrecv(mine, COUNT, MPI_LONG, !rank, 0, other, COUNT, MPI_LONG, !rank, 0,
			     MPI_COMM_WORLD, MPI_STATUS_IGNORE);
		for (long i = 0; i < COUNT; i++)
			mine[i] = sum = (sum ^ other[i]) * 0x100000001b3 + mine[i];
	}
	if (!rank)
		printf("%lx\n", sum);
	return MPI_Finalize();
}
SOURCE
mpicc.mpich -O2 -o on-mpich swap.c
mpicc.openmpi -O2 -o on-openmpi swap.c

in_every_way 40M mpirun.mpich -np 2 ./on-mpich
in_every_way 40M mpirun.openmpi --allow-run-as-root --oversubscribe -np 2 ./on-openmpi

# The settings that keep the ranks apart are then in no listing of the environment.
as=ordinary_user same_when_paged 40M env -i PATH="$PATH" mpirun.mpich -np 2 ./on-mpich
as=ordinary_user same_when_paged 40M env -i PATH="$PATH" HOME="$PWD" \
	mpirun.openmpi --allow-run-as-root --oversubscribe -np 2 ./on-openmpi
