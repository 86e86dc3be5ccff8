# SPDX-License-Identifier: MIT
"""squeeze.py HEAP OUTSIDE: fills so many MiB of heap, then of memory that is not managed."""

import hashlib
import mmap
import os
import random
import sys
import time

MIB = 1 << 20

chance = random.Random(1)
heap = [chance.randbytes(MIB) for _ in range(int(sys.argv[1]))]
outside = []
for _ in range(int(sys.argv[2])):
    outside.append(mmap.mmap(-1, MIB, flags=mmap.MAP_SHARED))
    outside[-1].write(bytes(MIB))
    time.sleep(0.02 * int(os.getenv("TEST_SLOWNESS", "1")))
digest = hashlib.md5()
for block in heap:
    digest.update(block)
print(digest.hexdigest())
