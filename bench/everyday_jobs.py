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


@dataclass
class Job:
    command: list[str]
    setup: list[str]  # writes the input into the current folder
    product: str | None = None  # the file that holds its answer, if stdout does not


def source(name: str) -> str:
    return str(SOURCES / name)


def generate(kind: str) -> list[str]:
    return [sys.executable, source("generate.py"), kind]


# The JVM, Node and sort are told their sizes, or they would choose them by the machine.
JOBS = {
    "python": Job([PYTHON, source("visits.py"), "log"], generate("log")),
    "numpy": Job([PYTHON, source("features.py")], ["true"]),
    "java": Job(["java", "-XX:+UseG1GC", "-Xms32m", "-Xmx256m", "Routes", "roads", "j1000",
                 "j140000"],
                ["sh", "-c", 'javac -d . "$0" && exec "$@"', source("Routes.java"),
                 *generate("roads")]),
    "node": Job(["node", "--max-old-space-size=1024", "--max-semi-space-size=16",
                 source("search.js"), "documents"], generate("documents")),
    "sqlite": Job(["sqlite3", "-bail", ":memory:", f".read '{source('orders.sql')}'"],
                  generate("sales")),
    "jq": Job(["jq", "--slurp", "--from-file", source("spenders.jq"), "orders.json"],
              generate("orders")),
    "g++": Job(["g++", "-std=c++20", "-c", "-o", "product", source("messages.cpp")], ["true"],
               "product"),
    "ld": Job(["ld", "--build-id", "-o", "product", "@objects"], generate("objects"), "product"),
    "sort": Job(["sort", "-S", "1G", "--parallel=2", "-k", "2,3", "log"], generate("long-log")),
    "xz": Job(["xz", "-T1", "--lzma2=preset=1,dict=64MiB", "--stdout", "dumps"],
              generate("dumps")),
    "columns": Job([PYTHON, source("quartiles.py")], ["true"]),
    "workers": Job([PYTHON, source("workers.py")], ["true"]),
    "ruby": Job(["ruby", source("tally.rb"), "log"], generate("log")),
    "fortran": Job(["env", "./heat"], ["gfortran", "-O2", "-o", "heat", source("heat.f90")]),
    # These peak at little, so what the pager cannot manage is much of their limit.
    "clang++": Job(["clang++", "-std=c++20", "-c", "-o", "product", source("messages.cpp")],
                   ["true"], "product"),
    "gold": Job(["ld.gold", "--build-id", "-o", "product", "@objects"], generate("objects"),
                "product"),
    "lld": Job(["ld.lld", "--build-id", "-o", "product", "@objects"], generate("objects"),
               "product"),
    "zstd": Job(["zstd", "-T2", "-9", "--long=27", "--stdout", "dumps"], generate("dumps")),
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
