# SPDX-License-Identifier: MIT
"""Writes an input into the current folder, the same every time: generate.py KIND SCALE"""

import json
import math
import random
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate

chance = random.Random(1)


def write(name: str, lines: Iterable[str]) -> None:
    with open(name, "w") as file:
        file.writelines(f"{line}\n" for line in lines)


def words(vocabulary: int) -> Iterator[str]:
    """Made-up words without end, as unevenly used as real ones (Zipf's law)."""
    syllables = [first + second for first in "bcdfghklmnprstvw" for second in "aeiou"]
    known = ["".join(chance.choices(syllables, k=chance.randint(2, 5))) for _ in range(vocabulary)]
    weights = list(accumulate(1 / rank for rank in range(1, vocabulary + 1)))
    while True:
        yield from chance.choices(known, cum_weights=weights, k=10_000)


def requests(count: int) -> Iterator[str]:
    """A web server's log: time, user, path, status, bytes."""
    word, clock = words(20_000), 1_700_000_000
    for _ in range(count):
        clock += chance.random() < 0.1
        status = 200 if chance.random() < 0.95 else 404
        yield (f"{clock} u{chance.randrange(count // 4):07} /{next(word)}/{next(word)} {status} "
               f"{int(chance.lognormvariate(8, 1.5))}")


def documents(count: int) -> Iterator[str]:
    word = words(200_000)
    for _ in range(count):
        yield " ".join(next(word) for _ in range(chance.randint(20, 100)))


def roads(side: int) -> Iterator[str]:
    """A grid of junctions with some streets missing: from, to, metres."""
    for here in range(side * side):
        for there in (here + 1, here + side):
            if there < side * side and chance.random() < 0.9:
                yield f"j{here} j{there} {chance.randint(20, 900)}"


def orders(count: int) -> Iterator[str]:
    word = words(5_000)
    for number in range(count):
        yield json.dumps({
            "id": number,
            "customer": {"id": chance.randrange(count // 5), "city": next(word)},
            "items": [{"product": next(word), "count": chance.randint(1, 5),
                       "cents": chance.randint(99, 9999)} for _ in range(chance.randint(1, 4))],
        })


def sales(count: int) -> Iterator[str]:
    word = words(20_000)
    phrases = [" ".join(next(word) for _ in range(10)) for _ in range(100_000)]
    for number in range(count):
        note = " ".join(chance.choices(phrases, k=chance.randint(3, 9)))
        yield (f"{number},{chance.randrange(count // 8)},{next(word)},{chance.randrange(365)},"
               f"{chance.randint(99, 9999)},{note}")


def dumps(nights: int, rows: int) -> Iterator[str]:
    """Nightly copies of a table in which a few rows change each day."""
    table, fresh = list(requests(rows)), requests(rows)
    for _ in range(nights):
        yield from table
        for row in chance.sample(range(rows), rows // 100):
            table[row] = next(fresh)


def objects(files: int, functions: int) -> None:
    """What -ffunction-sections gives: each function has a section, and refers to others."""
    def name(file: int, function: int) -> str:
        return f"_ZN7product9module{file:03}12function{function:04}ERKSt6vectorIiSaIiEE"

    for file in range(files):
        lines = ['.section .note.GNU-stack,"",%progbits']
        for function in range(functions):
            own = name(file, function)
            lines += [f'.section .text.{own},"ax"', f".globl {own}", f"{own}:"]
            for _ in range(chance.randint(1, 5)):
                other = file if chance.random() < 0.7 else chance.randrange(files)
                lines += [f".long {name(other, chance.randrange(functions))} - .",
                          f".quad {chance.getrandbits(40)}"]
        if not file:
            lines += [".globl _start", f".set _start, {name(0, 0)}"]
        subprocess.run(["as", "-o", f"{file}.o"], input="\n".join([*lines, ""]), text=True,
                       check=True)
    write("objects", (f"{file}.o" for file in range(files)))


KINDS: dict[str, Callable[[int], None]] = {
    "log": lambda scale: write("log", requests(560_000 * scale)),
    "long-log": lambda scale: write("log", requests(2_200_000 * scale)),
    "documents": lambda scale: write("documents", documents(36_000 * scale)),
    "roads": lambda scale: write("roads", roads(math.isqrt(540 * 540 * scale))),
    "orders": lambda scale: write("orders.json", orders(85_000 * scale)),
    "sales": lambda scale: write("sales.csv", sales(400_000 * scale)),
    "dumps": lambda scale: write("dumps", dumps(17, 60_000 * scale)),
    "objects": lambda scale: objects(200 * scale, 900),
}

if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in KINDS:
        sys.exit(f"usage: generate.py {'|'.join(KINDS)} SCALE")
    KINDS[sys.argv[1]](int(sys.argv[2]))
