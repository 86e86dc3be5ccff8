# SPDX-License-Identifier: MIT
"""Updates records at random, and forks meanwhile. Each process prints a hash of all that it has."""

import hashlib
import os
import random

chance = random.Random(1)
records = [bytearray(f"{number:08}".encode() * 400) for number in range(10_000)]


def update(count):
    for _ in range(count):
        record = chance.choice(records)
        at = chance.randrange(len(record) - 64)
        record[at:at + 64] = chance.randbytes(64)


def report(who):
    digest = hashlib.sha256()
    for record in records:
        digest.update(record)
    print(who, digest.hexdigest(), flush=True)


for _ in range(2):
    update(20_000)
    if not os.fork():
        update(2_000)
        report("child")
        os._exit(0)
    assert os.wait()[1] == 0
    del records[::7]
update(10_000)
report("parent")
