# SPDX-License-Identifier: MIT
"""Indexes batches of made-up records in a pool of forked workers."""

import sys
from multiprocessing import Pool

WORKERS, BATCHES, RECORDS = 8, 16, 300_000 * int(sys.argv[1])


def index(batch: int) -> int:
    names = [f"batch {batch} record {number}" for number in range(RECORDS)]
    pairs = list(zip(names, range(RECORDS)))
    return sum(len(name) * number for name, number in pairs)


if __name__ == "__main__":
    with Pool(WORKERS) as pool:
        print(sum(pool.map(index, range(BATCHES), 1)))
