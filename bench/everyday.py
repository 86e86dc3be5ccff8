# SPDX-License-Identifier: MIT
"""Everyday programs in a share of their peak memory: the pager against Linux swap. Root only."""

import argparse
import hashlib
import json
import os
import shlex
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from pathlib import Path

import confine
from everyday_jobs import CACHE, SCALE_MOST, Job, fingerprint, input_folder, jobs
from harness import (MIB, TIMEOUT, Counters, Failure, add_baseline, add_subset, from_build,
                     positive, spread, table)

PEERS = {"unlimited": "No limit", "swap": "Linux swap", "pager": "Pager",
         "nobody": "Pager, unprivileged", "baseline": "Baseline"}
PAGERS = ("pager", "nobody", "baseline")
# A column's title, and the peers whose times are its numerator and denominator.
RATIOS = {"Speed-up over swap": ("swap", "pager"), "New over baseline": ("pager", "baseline"),
          "Unprivileged over root": ("nobody", "pager")}
COUNTERS = {"faults_hard": "Hard faults", "faults_soft": "Soft faults",
            "pageins_read": "Pages read", "pageouts_write": "Pages written",
            "prefetch_wasted": "Read for nothing"}
SWAP_MIB, SWAP_MIB_PER_SCALE = 2048, 768
NOBODY = 65534
# The one capability lets it read a build in a private folder, and is of no use for paging.
AS_NOBODY = ["setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups",
             "--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
FINISHED, KILLED, TIMED_OUT, FAILED, WRONG = "finished", "killed", "timed out", "failed", "wrong"


@dataclass
class Run:
    ending: str
    seconds: float = 0
    answer: str = ""  # a hash of the output
    complaints: str = ""
    counters: Counters = field(default_factory=dict)


@dataclass
class Reference:
    """What a job does with no limit."""
    peak_mib: int
    answer: str
    mapped_files: list[str]


@dataclass
class Race:
    """One program's runs in one limit."""
    program: str
    peak_mib: int
    limit_mib: int
    runs: dict[str, list[Run]]

    def finished(self, peer: str) -> list[Run]:
        return [run for run in self.runs[peer] if run.ending == FINISHED]

    def ratio(self, numerator: str, denominator: str) -> float | None:
        above, below = ([run.seconds for run in self.finished(peer)]
                        for peer in (numerator, denominator))
        return statistics.median(above) / statistics.median(below) if above and below else None


def attempt(job: Job, group: confine.Cgroup, wrapper: Sequence[str], timeout: int,
            scratch: str) -> Run:
    """Whatever is left running ends with the cgroup."""
    folder = input_folder(job)
    environment = {**os.environ, "LC_ALL": "C", "TMPDIR": scratch}
    began = time.monotonic()
    try:
        process = subprocess.run([*group.prefix, *wrapper, *job.command], cwd=folder,
                                 env=environment, stdin=subprocess.DEVNULL, capture_output=True,
                                 timeout=timeout)
    except subprocess.TimeoutExpired:
        return Run(KILLED if group.kills() else TIMED_OUT)
    seconds, output = time.monotonic() - began, process.stdout
    complaints = process.stderr.decode(errors="replace")[-2000:]
    if process.returncode:
        return Run(KILLED if group.kills() else FAILED,
                   complaints=f"{complaints}exit status {process.returncode}\n")
    if job.product:
        output = (folder / job.product).read_bytes()
        (folder / job.product).unlink()
    return Run(FINISHED, seconds, hashlib.sha256(output).hexdigest(), complaints)


def scratch_folder() -> "tempfile.TemporaryDirectory[str]":
    """For the pager's store, which a killed run leaves behind. It is on the swap file's disk."""
    return tempfile.TemporaryDirectory(prefix="pagerd-bench.", dir=os.getenv("TMPDIR", "/var/tmp"))


def observe(work: Callable[[], Run], group: confine.Cgroup) -> tuple[Run, Reference]:
    """Samples anonymous memory, as the cgroup's own peak counts the file cache too."""
    samples, done = [0], threading.Event()
    files: set[str] = set()

    def sample() -> None:
        while not done.wait(0.005):
            samples.append(group.anonymous_bytes())
            files.update(group.mapped_files())

    sampler = threading.Thread(target=sample)
    sampler.start()
    try:
        run = work()
    finally:
        done.set()
        sampler.join()
    return run, Reference(max(samples) // MIB, run.answer, sorted(files))


def reference(name: str, job: Job) -> Reference:
    record = CACHE / f"reference-{name}-{fingerprint(job.setup)}-{fingerprint(job.command)}.json"
    if not record.exists():
        print(f"{name}: generating its input and measuring its peak", file=sys.stderr)
        with scratch_folder() as scratch, confine.cgroup(None, swap=False) as group:
            run, found = observe(lambda: attempt(job, group, [], TIMEOUT, scratch), group)
        if run.ending != FINISHED:
            raise Failure(f"{name}, with no limit: {run.ending}\n{run.complaints}")
        record.write_text(json.dumps(asdict(found)))
    return Reference(**json.loads(record.read_text()))


def measure(job: Job, peer: str, limit_mib: int, options: argparse.Namespace) -> Run:
    limit = None if peer == "unlimited" else limit_mib
    with scratch_folder() as scratch, confine.cgroup(limit, swap=peer == "swap") as group:
        if peer not in PAGERS:
            return attempt(job, group, [], options.timeout, scratch)
        stats = Path(scratch, "counters.json")
        budget = ["--memory", f"{limit_mib - options.overhead}M"] if options.overhead else []
        wrapper = [*from_build(options.baseline if peer == "baseline" else None), "pagerctl", "run",
                   *budget, *options.options, "--stats", str(stats), "--"]
        if peer == "nobody":
            wrapper = [*AS_NOBODY, *wrapper]
            for written in (Path(scratch), input_folder(job)):
                os.chown(written, NOBODY, NOBODY)
        run = attempt(job, group, wrapper, options.timeout, scratch)
        if run.ending == FINISHED:
            run.counters = json.loads(stats.read_text())
        return run


def prepare_cache(files: Iterable[Path], is_cold: bool) -> None:
    """A cgroup pays only for the cache of what it is the first to read."""
    for path in filter(Path.is_file, files):
        with path.open("rb") as file:
            if is_cold:
                os.fdatasync(file.fileno())
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            else:
                file.read()


def race(name: str, share: int, peers: list[str], options: argparse.Namespace) -> Race:
    job = jobs(options.scale)[name]
    expected = reference(name, job)
    limit_mib = expected.peak_mib * share // 100
    if limit_mib <= options.overhead:
        raise Failure(f"{share}% of {name}'s peak is {limit_mib} MiB, which leaves it no memory")
    runs: dict[str, list[Run]] = {peer: [] for peer in peers}
    files = [*input_folder(job).iterdir(), *map(Path, expected.mapped_files)]
    for _ in range(options.runs):
        for peer in peers:
            prepare_cache(files, options.cold)
            run = measure(job, peer, limit_mib, options)
            if run.ending == FINISHED and run.answer != expected.answer:
                run.ending = WRONG
            runs[peer].append(run)
            outcome = f"{run.seconds:.2f} s" if run.ending == FINISHED else run.ending
            print(f"{name} at {share}%, {PEERS[peer]}: {outcome}\n{run.complaints}", end="",
                  file=sys.stderr)
    return Race(name, expected.peak_mib, limit_mib, runs)


def times_cell(one: Race, peer: str) -> str:
    seconds = [run.seconds for run in one.finished(peer)]
    others = Counter(run.ending for run in one.runs[peer] if run.ending != FINISHED)
    return ", ".join(([spread(seconds)] if seconds else [])
                     + [f"{count} {ending}" for ending, count in others.items()])


def report_times(share: int, races: list[Race], peers: list[str]) -> None:
    ratios = {title: pair for title, pair in RATIOS.items() if set(pair) <= set(peers)}
    table(f"Seconds in {share}% of the peak: median (least-most) of the runs that finished",
          ["Program", "Peak, MiB", "Limit, MiB", *(PEERS[peer] for peer in peers), *ratios],
          [[one.program, one.peak_mib, one.limit_mib, *(times_cell(one, peer) for peer in peers),
            *(one.ratio(*pair) or "-" for pair in ratios.values())] for one in races])
    for title, pair in ratios.items():
        known = {one.program: figure for one in races if (figure := one.ratio(*pair))}
        if not known:
            continue
        worst = (min if pair[0] == "swap" else max)(known, key=known.__getitem__)
        left_out = ", ".join(one.program for one in races if one.program not in known)
        print(f"\n{title}: geometric mean {statistics.geometric_mean(known.values()):.2f}, "
              f"worst {known[worst]:.2f} ({worst})."
              + (f" Left out, as one side never finished: {left_out}." if left_out else ""))


def report_counters(share: int, races: list[Race], peers: list[str]) -> None:
    rows = [[one.program, PEERS[peer],
             *(statistics.median_low(run.counters.get(key, 0) for run in one.finished(peer))
               for key in COUNTERS)]
            for one in races for peer in peers if peer in PAGERS and one.finished(peer)]
    if rows:
        table(f"Counters in {share}% of the peak: medians", ["Program", "Peer", *COUNTERS.values()],
              rows)


def parse(args: list[str]) -> argparse.Namespace:
    arguments = argparse.ArgumentParser(prog="./dev bench everyday", description=__doc__)
    add_subset(arguments, "--programs", jobs(1))
    add_subset(arguments, "--peers", [peer for peer in PEERS if peer != "baseline"])
    add_baseline(arguments)
    arguments.add_argument("--shares", type=lambda text: [*map(positive, text.split(","))],
                           default=[40, 60, 90], metavar="PERCENT,...",
                           help="the limits, as shares of each program's peak (40,60,90)")
    arguments.add_argument("--scale", type=int, choices=range(1, SCALE_MOST + 1), default=1,
                           metavar="N", help="make each program's input N times as large (1)")
    arguments.add_argument("--runs", type=positive, default=3, help="of each case (3)")
    arguments.add_argument("--timeout", type=positive, default=120, metavar="SECONDS",
                           help="for one run (120)")
    arguments.add_argument("--cold", action="store_true",
                           help="have the cgroup pay for the cache of the program's code and input")
    arguments.add_argument("--overhead", type=positive, default=0, metavar="MIB",
                           help="give each pager --memory, of the limit less this much")
    arguments.add_argument("--options", type=shlex.split, default=[], metavar="'OPTION...'",
                           help="for pagerctl run; write a lone one as --options=--quiet")
    return arguments.parse_args(args)


def main(args: list[str]) -> int:
    options = parse(args)
    peers = options.peers + (["baseline"] if options.baseline else [])
    if "swap" in peers and os.geteuid():
        raise Failure("a swap file needs root; try sudo")
    for name in options.programs:
        reference(name, jobs(options.scale)[name])
    endings: set[str] = set()
    with ExitStack() as stack:
        if "swap" in peers:
            swap_mib = max(SWAP_MIB, SWAP_MIB_PER_SCALE * options.scale)
            stack.enter_context(confine.swap_file(swap_mib))
        for share in options.shares:
            races = [race(name, share, peers, options) for name in options.programs]
            report_times(share, races, peers)
            report_counters(share, races, peers)
            endings |= {run.ending for one in races for some in one.runs.values() for run in some}
    return 1 if endings & {FAILED, WRONG} else 0
