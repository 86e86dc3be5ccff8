# SPDX-License-Identifier: MIT
"""What the benchmarks share: running programs on the pager, and printing tables."""

import argparse
import json
import os
import platform
import re
import shlex
import shutil
import socket
import statistics
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from operator import attrgetter
from pathlib import Path

MIB = 1 << 20
PAGE = 4096
TIMEOUT = 600

Counters = dict[str, int]
Figures = dict[str, float]


class Failure(Exception):
    """A program failed or gave a wrong answer."""


@dataclass
class Result:
    seconds: float
    output: str
    user: float
    system: float
    counters: Counters = field(default_factory=dict)

    def phase(self, name: str) -> Figures:
        return phases(self.output)[name]

    @property
    def traffic(self) -> int:
        """Pages to and from the store."""
        return self.counters["pageins_read"] + self.counters["pageouts_write"]


def phases(output: str) -> dict[str, Figures]:
    """Reads bench-workload's lines: PHASE NAME=NUMBER..."""
    return {
        line.split()[0]: {name: float(value) for name, value in re.findall(r"(\w+)=(\S+)", line)}
        for line in output.splitlines()
    }


@contextmanager
def started(command: Sequence[str]) -> Iterator["subprocess.Popen[str]"]:
    """A process with pipes on its input and output, which does not outlive the block."""
    try:
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                                   text=True)
    except FileNotFoundError:
        raise Failure(f"{command[0]} is not on PATH; use ./dev bench") from None
    with process:
        try:
            yield process
        finally:
            process.terminate()


def finish(process: "subprocess.Popen[str]") -> str:
    """Closes its input, and returns its output once it has succeeded."""
    try:
        output = process.communicate(timeout=TIMEOUT)[0]
    except subprocess.TimeoutExpired:
        raise Failure(f"no end after {TIMEOUT} s: {process.args!r}") from None
    if process.returncode:
        raise Failure(f"exit status {process.returncode}: {process.args!r}")
    return output


def read_line(process: "subprocess.Popen[str]") -> str:
    line: str = process.stdout.readline() if process.stdout else ""
    if not line:
        raise Failure(f"ended early: {process.args!r}")
    return line.strip()


def step(process: "subprocess.Popen[str]") -> None:
    """Lets a `bench-workload --step` begin its next phase."""
    print(file=process.stdin, flush=True)


def execute(command: Sequence[str]) -> Result:
    """Times the whole command. CPU times include its descendants'."""
    if sys.stderr.isatty():
        print(f"\r\033[K{shlex.join(command)[-78:]}", end="\r", file=sys.stderr, flush=True)
    before, began = os.times(), time.monotonic()
    with started(command) as process:
        output = finish(process)
    seconds, after = time.monotonic() - began, os.times()
    if sys.stderr.isatty():
        print("\033[K", end="", file=sys.stderr, flush=True)
    return Result(
        seconds,
        output,
        after.children_user - before.children_user,
        after.children_system - before.children_system,
    )


def size(mib: float) -> str:
    return f"{round(mib * 256) * 4}K"


def pagerctl_run(memory: float, options: Sequence[str]) -> list[str]:
    return ["pagerctl", "run", "--no-preload", "--quiet", "--memory", size(memory), *options]


def on_pager(
    memory: float, command: Sequence[str], options: Sequence[str] = (), prefix: Sequence[str] = ()
) -> Result:
    """Runs the command with that many MiB. The time includes the daemons' start and stop."""
    with tempfile.NamedTemporaryFile("r") as stats:
        run = pagerctl_run(memory, [*options, "--stats", stats.name])
        result = execute([*prefix, *run, "--", *command])
        result.counters = json.load(stats)
    return result


@dataclass
class Daemons:
    folder: str

    def client(self, command: Sequence[str]) -> list[str]:
        return ["env", f"PAGERD_DIR={self.folder}", *command]

    def counters(self) -> Counters:
        stat = ["pagerctl", "stat", "--dir", self.folder, "--json"]
        counters: Counters = json.loads(execute(stat).output)
        return counters

    def own_memory(self, name: str) -> int:
        """The anonymous and shared bytes that the daemon behind this socket has resident."""
        with socket.socket(socket.AF_UNIX) as connection:
            connection.connect(f"{self.folder}/{name}")
            credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
        status = Path(f"/proc/{struct.unpack('3i', credentials)[0]}/status").read_text()
        return 1024 * sum(map(int, re.findall(r"Rss(?:Anon|Shmem):\s*(\d+)", status)))


@contextmanager
def daemons(memory: float, options: Sequence[str] = ()) -> Iterator[Daemons]:
    """A private pagerd and kernel-sim, for several clients."""
    hold = ["sh", "-c", 'echo "$PAGERD_DIR"; exec cat']
    with started([*pagerctl_run(memory, options), "--", *hold]) as process:
        yield Daemons(read_line(process))
        finish(process)


def collector(live: float, nursery: float, allocate: float, *options: str) -> list[str]:
    sizes = ["--live", size(live), "--nursery", size(nursery), "--allocate", size(allocate)]
    return ["example-gc", *sizes, *options]


def workload(name: str, mib: float, count: int = 1, *options: str) -> list[str]:
    return ["bench-workload", *options, name, size(mib), str(count)]


def require_one_answer(results: Iterable[Result]) -> None:
    if len({tuple(re.findall(r"checksum (\w+)", result.output)) for result in results}) > 1:
        raise Failure("the collector's checksum differs between runs")


def interleave(runs: int, contestants: dict[str, Callable[[], Result]]) -> dict[str, list[Result]]:
    """Takes turns, so that a noisy moment does not fall on one of them."""
    results: dict[str, list[Result]] = {name: [] for name in contestants}
    for _ in range(runs):
        for name, contestant in contestants.items():
            results[name].append(contestant())
    return results


def typical(results: Sequence[Result], figure: str = "seconds") -> Result:
    """The run with the median of that figure."""
    return sorted(results, key=attrgetter(figure))[(len(results) - 1) // 2]


def spread(values: Sequence[float]) -> str:
    middle = f"{statistics.median(values):.2f}"
    return f"{middle} ({min(values):.2f}-{max(values):.2f})" if len(values) > 1 else middle


def ratio(numerator: float, denominator: float) -> str:
    if not denominator:
        return "∞" if numerator else "-"
    return f"{numerator / denominator:.2f}"


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    cells = [list(header)] + [
        [f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows
    ]
    widths = [max(3, *map(len, column)) for column in zip(*cells)]
    cells.insert(1, ["-" * widths[0]] + ["-" * (width - 1) + ":" for width in widths[1:]])
    print(f"\n{title}\n")
    for first, *rest in cells:
        padded = [first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]
        print(f"| {' | '.join(padded)} |", flush=True)


def positive(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number above 0")
    return int(text)


def parser(name: str, summary: str | None, memory: int, runs: int = 0) -> argparse.ArgumentParser:
    """Every size in a benchmark follows from --memory, so a small one makes a quick trial."""
    options = argparse.ArgumentParser(prog=f"./dev bench {name}", description=summary)
    options.add_argument("--memory", type=positive, default=memory, metavar="MIB",
                         help=f"the budget, from which the sizes follow ({memory})")
    if runs:
        options.add_argument("--runs", type=positive, default=runs, help=f"of each case ({runs})")
    return options


def add_subset(options: argparse.ArgumentParser, flag: str, choices: Iterable[str]) -> None:
    """An option that picks some of the choices, with commas; all by default."""
    known = list(choices)

    def subset(text: str) -> list[str]:
        if not set(text.split(",")) <= set(known):
            raise argparse.ArgumentTypeError(f"choose from {','.join(known)}")
        return [choice for choice in known if choice in text.split(",")]

    options.add_argument(flag, type=subset, default=known, metavar=",".join(known))


def add_baseline(options: argparse.ArgumentParser) -> None:
    """An option that names the programs of another build, to compare this one with."""
    def build(text: str) -> Path:
        if not shutil.which("pagerctl", path=text):
            raise argparse.ArgumentTypeError(f"there is no pagerctl in '{text}'")
        return Path(text).resolve()

    options.add_argument("--baseline", type=build, metavar="BINDIR",
                         help="also run the pager of the build whose programs are there")


def from_build(programs: Path | None) -> list[str]:
    """The words that make a command find that build's programs first."""
    return ["env", f"PATH={programs}:{os.environ['PATH']}"] if programs else []


def describe_machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGESIZE") / (1 << 30)
    setting = Path("/sys/kernel/mm/transparent_hugepage/enabled")
    huge = re.search(r"\[(\w+)\]", setting.read_text() if setting.exists() else "")
    return (
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GiB, "
        f"Linux {platform.release()}, huge pages: {huge[1] if huge else 'none'}, "
        f"load {os.getloadavg()[0]:.1f}"
    )
