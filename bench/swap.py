# SPDX-License-Identifier: MIT
"""The pager against Linux swap at its best, in one memory cgroup. Root only."""

import os
import statistics
import sys
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

import chart
import confine
from harness import (Failure, Result, add_baseline, add_subset, collector, execute, from_build,
                     on_pager, parser, ratio, require_one_answer, size, spread, table, workload)

OVERHEAD_MIB = 32
PEERS = {
    "unlimited": "No limit",
    "plain": "Linux swap",
    "free": "Linux, MADV_FREE",
    "dontneed": "Linux, MADV_DONTNEED + huge pages",
    "pager": "Pager",
    "no-move": "Pager without MOVE",
    "baseline": "Baseline",
}
LINUX = ("plain", "free", "dontneed")
COLOURS = dict(zip(PEERS.values(),
                   ("#bbbbbb", "#e69f00", "#e69f00", "#d55e00", "#0072b2", "#56b4e9", "#009e73")))
PROGRAMS = ("gc-fits", "gc-spills", "gc-compiles", "semispace", "regions", "array")
# These give up their dead space with MADV_DONTNEED on any ordinary memory. Heaps, in live sets:
HEAPS = {"semispace": 4, "regions": 2}
# A Linux peer this many times slower than the best cannot change a ratio, so it runs once.
HOPELESS = 3

Times = dict[str, dict[str, list[float]]]


def updates(memory: int) -> int:
    return 20_000 * memory // 128


def titles(memory: int) -> dict[str, str]:
    return {
        "gc-fits": f"Collector, {memory / 4:g} MiB live",
        "gc-spills": f"Collector, {1.5 * memory:g} MiB live",
        "gc-compiles": f"The same, compiling, {memory / 16:g} MiB nursery",
        "semispace": f"Two semispaces, {1.5 * memory:g} MiB live",
        "regions": f"Evacuated regions, {1.5 * memory:g} MiB live",
        "fill": f"Fill {4 * memory} MiB",
        "scan": "Scan it",
        "random": f"{updates(memory):,} random updates",
    }


def command_for(program: str, peer: str, memory: int) -> list[str]:
    backing = {"unlimited": "huge", "no-move": "pager", "baseline": "pager"}.get(peer, peer)
    own_backing = ["--backing", "huge" if backing == "dontneed" else backing]
    if program == "array":
        return workload("array", 4 * memory, updates(memory), *own_backing)
    live = memory / 4 if program == "gc-fits" else 1.5 * memory
    if program in HEAPS:
        return workload(program, HEAPS[program] * live, 8 * memory, "--hot", size(live),
                        *own_backing)
    options = ["--backing", backing, "--recycle"]
    if program == "gc-compiles":
        return collector(live, memory / 16, 16 * memory, "--workload", "compile", *options)
    return collector(live, memory / 4, 16 * memory, *options)


def measure(program: str, peer: str, memory: int, baseline: Path | None) -> Result:
    command = command_for(program, peer, memory)
    if peer == "unlimited":
        return execute(command)
    with confine.cgroup(memory + OVERHEAD_MIB, swap=peer in LINUX) as group:
        if peer in LINUX:
            return execute([*group.prefix, *command])
        path = ["env", "PAGERD_NO_MOVE=1"] if peer == "no-move" else []
        build = from_build(baseline if peer == "baseline" else None)
        return on_pager(memory, command, prefix=[*group.prefix, *path, *build])


def timings(program: str, result: Result) -> dict[str, float]:
    if program == "array":
        return {name: result.phase(name)["seconds"] for name in ("fill", "scan", "random")}
    return {program: result.seconds}


def contends(program: str, peer: str, results: dict[str, list[Result]]) -> bool:
    if peer not in LINUX or peer not in results:
        return True
    rivals = [timings(program, results[rival][0]) for rival in LINUX if rival in results]
    return any(seconds < HOPELESS * min(rival[name] for rival in rivals)
               for name, seconds in timings(program, results[peer][0]).items())


def race(program: str, peers: list[str], memory: int, runs: int, baseline: Path | None,
         failed: list[str]) -> dict[str, list[Result]]:
    """Interleaves the peers. One that fails is reported, joins `failed` and drops out."""
    results: dict[str, list[Result]] = {}
    # Only example-gc can use MADV_FREE.
    running = [peer for peer in peers if peer != "free" or program.startswith("gc-")]
    for _ in range(runs):
        for peer in [peer for peer in running if contends(program, peer, results)]:
            try:
                result = measure(program, peer, memory, baseline)
            except Failure as failure:
                print(f"\n**{program} failed on {PEERS[peer]}**: {failure}", flush=True)
                failed.append(peer)
                running.remove(peer)
            else:
                results.setdefault(peer, []).append(result)
                print(f"{program}, {PEERS[peer]}: {result.seconds:.2f} s", file=sys.stderr)
    require_one_answer(result for some in results.values() for result in some)
    return results


def speed_up(medians: dict[str, float], over: tuple[str, ...], peer: str) -> str:
    rivals = [medians[rival] for rival in over if rival in medians]
    if not rivals or peer not in medians:
        return "-"
    return ratio(min(rivals), medians[peer])


def report(times: Times, peers: list[str], memory: int, chart_file: Path) -> None:
    names = titles(memory)
    medians = {name: {peer: statistics.median(some) for peer, some in by_peer.items()}
               for name, by_peer in times.items()}
    heading = f"Seconds in a {memory + OVERHEAD_MIB} MiB cgroup"
    table(f"{heading}: median (least-most); a lone figure is one run",
          ["Workload", *(PEERS[peer] for peer in peers)],
          [[names[name], *(spread(by_peer[peer]) if peer in by_peer else "-" for peer in peers)]
           for name, by_peer in times.items()])
    table("The pager's speed-up",
          ["Workload", "Over Linux at its best", "Over plain swap", "Without MOVE, over the best"],
          [[names[name], speed_up(some, LINUX, "pager"), speed_up(some, ("plain",), "pager"),
            speed_up(some, LINUX, "no-move")] for name, some in medians.items()])
    if "baseline" in peers:
        table("Against the baseline", ["Workload", "New time over the baseline's"],
              [[names[name], speed_up(some, ("pager",), "baseline")]
               for name, some in medians.items()])
    panels = {names[name]: {PEERS[peer]: seconds for peer, seconds in some.items()}
              for name, some in medians.items()}
    chart_file.parent.mkdir(parents=True, exist_ok=True)
    chart_file.write_text(chart.bars(f"{heading} (shorter is better)", panels, COLOURS))
    print(f"\nThe chart is in {chart_file}.")


def report_faults(results: dict[str, list[Result]]) -> None:
    def median(some: list[Result], figure: str) -> float:
        return statistics.median(result.phase("random")[figure] for result in some)

    table("Random updates that faulted, as the program saw them",
          ["Peer", "Faults", "Median, µs", "99th percentile, µs"],
          [[PEERS[peer], round(median(some, "faults")), round(median(some, "p50_ns") / 1000),
            round(median(some, "p99_ns") / 1000)]
           for peer, some in results.items() if peer != "unlimited"])


def report_marking() -> None:
    pairs = 1_000_000
    each = on_pager(64, workload("mark", 16, pairs)).phase("mark")["seconds"] / (2 * pairs) * 1e9
    print(f"\nMarking 2 MiB, or taking it back: {each:.0f} ns a call.")


def main(args: list[str]) -> int:
    arguments = parser("swap", __doc__, memory=128, runs=3)
    add_subset(arguments, "--workloads", (*PROGRAMS, "mark"))
    add_subset(arguments, "--peers", [peer for peer in PEERS if peer != "baseline"])
    add_baseline(arguments)
    arguments.add_argument("--chart", type=Path, default=Path("build/swap.svg"), metavar="FILE")
    options = arguments.parse_args(args)
    peers = options.peers + (["baseline"] if options.baseline else [])
    programs = [program for program in PROGRAMS if program in options.workloads]
    needs_swap = programs and set(peers) & set(LINUX)
    if needs_swap and os.geteuid():
        raise Failure("a swap file needs root; try sudo, or --workloads mark")
    times: Times = defaultdict(lambda: defaultdict(list))
    failed: list[str] = []
    with ExitStack() as stack:
        if needs_swap:
            stack.enter_context(confine.swap_file(16 * options.memory + 512))
        races = {program: race(program, peers, options.memory, options.runs, options.baseline,
                               failed)
                 for program in programs}
    for program, results in races.items():
        for peer, result in ((peer, one) for peer, some in results.items() for one in some):
            for name, seconds in timings(program, result).items():
                times[name][peer].append(seconds)
    if times:
        report(times, peers, options.memory, options.chart)
    if "array" in races:
        report_faults(races["array"])
    if "mark" in options.workloads:
        report_marking()
    return 1 if failed else 0
