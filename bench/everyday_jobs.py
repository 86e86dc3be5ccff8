# SPDX-License-Identifier: MIT
"""The everyday benchmark's programs, and their inputs."""

import hashlib
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from harness import Failure

SOURCES = Path(__file__).resolve().parent / "everyday"
CACHE = SOURCES.parent.parent / "build" / "everyday"
PYTHON = "/usr/bin/python3"  # the one that has the distribution's NumPy
SCALE_MOST = 16  # at twice this, xz and zstd would refuse their windows


@dataclass
class Job:
    command: list[str]
    setup: list[str]  # writes the input into the current folder
    product: str | None = None  # the file that holds its answer, if stdout does not


def source(name: str) -> str:
    return str(SOURCES / name)


def jobs(scale: int) -> dict[str, Job]:
    """Each does `scale` times its least work, and most then need that many times the memory."""
    def generate(kind: str) -> list[str]:
        return [sys.executable, source("generate.py"), kind, str(scale)]

    def script(name: str) -> Job:
        return Job([PYTHON, source(name), str(scale)], ["true"])

    def compiler(name: str) -> Job:
        return Job([name, "-std=c++20", f"-DSCALE={scale}", "-c", "-o", "product",
                    source("messages.cpp")], ["true"], "product")

    def linker(name: str) -> Job:
        return Job([name, "--build-id", "-o", "product", "@objects"], generate("objects"),
                   "product")

    # The JVM, Node and sort are told their sizes, or they would choose them by the machine.
    return {
        "python": Job([PYTHON, source("visits.py"), "log"], generate("log")),
        "numpy": script("features.py"),
        "java": Job(["java", "-XX:+UseG1GC", "-Xms32m", f"-Xmx{256 * scale}m", "Routes", "roads",
                     "j1000", "j140000"],
                    ["sh", "-c", 'javac -d . "$0" && exec "$@"', source("Routes.java"),
                     *generate("roads")]),
        "node": Job(["node", f"--max-old-space-size={1024 * scale}", "--max-semi-space-size=16",
                     source("search.js"), "documents"], generate("documents")),
        "sqlite": Job(["sqlite3", "-bail", ":memory:", f".read '{source('orders.sql')}'"],
                      generate("sales")),
        "jq": Job(["jq", "--slurp", "--from-file", source("spenders.jq"), "orders.json"],
                  generate("orders")),
        "g++": compiler("g++"),
        "ld": linker("ld"),
        "sort": Job(["sort", "-S", f"{scale}G", "--parallel=2", "-k", "2,3", "log"],
                    generate("long-log")),
        "xz": Job(["xz", "-T1", f"--lzma2=preset=1,dict={64 * scale}MiB", "--stdout", "dumps"],
                  generate("dumps")),
        "columns": script("quartiles.py"),
        "workers": script("workers.py"),
        "ruby": Job(["ruby", source("tally.rb"), "log"], generate("log")),
        "fortran": Job(["env", "./heat"], ["gfortran", "-O2", "-cpp", f"-DSCALE={scale}",
                                           "-mcmodel=medium", "-o", "heat", source("heat.f90")]),
        # These peak at little, so what the pager cannot manage is much of their limit.
        "clang++": compiler("clang++"),
        "gold": linker("ld.gold"),
        "lld": linker("ld.lld"),
        "zstd": Job(["zstd", "-T2", "-9", f"--long={26 + scale.bit_length()}", "--stdout", "dumps"],
                    generate("dumps")),
    }


def fingerprint(command: list[str]) -> str:
    """Changes with the command, with its program, and with those of our files that it names."""
    program = shutil.which(command[0])
    if not program:
        raise Failure(f"{command[0]} is not installed; use ./dev bench")
    digest = hashlib.sha256(repr((command, Path(program).stat().st_mtime)).encode())
    for file in sorted(SOURCES.iterdir()):
        if str(file) in " ".join(command):
            digest.update(file.read_bytes())
    return digest.hexdigest()[:12]


def input_folder(job: Job) -> Path:
    """Generates the job's input, unless it is there from an earlier run."""
    folder = CACHE / f"input-{fingerprint(job.setup)}"
    if not folder.exists():
        unfinished = folder.with_suffix(".new")
        unfinished.mkdir(parents=True, exist_ok=True)
        if subprocess.run(job.setup, cwd=unfinished).returncode:
            raise Failure(f"cannot generate the input: {job.setup!r}")
        unfinished.rename(folder)
    return folder
