# SPDX-License-Identifier: MIT
"""A memory cgroup and a swap file, each undone however the benchmark ends."""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from harness import MIB, Failure, execute

CGROUPS = Path("/sys/fs/cgroup")

REMOVE_CGROUP = """
for _ in $(seq 200); do
    [ -d "$1" ] && ! rmdir "$1" 2>/dev/null || exit 0
    xargs -r kill -KILL <"$1/cgroup.procs" 2>/dev/null
    sleep 0.05
done
rmdir "$1"
"""
REMOVE_SWAP = 'swapoff "$1/swap" 2>/dev/null; rm -r "$1"'


@contextmanager
def undone_by(script: str, path: Path) -> Iterator[None]:
    """A shell of its own waits for our pipe to close, so it acts even if we are killed."""
    guard = ["sh", "-c", f"trap '' INT TERM HUP; read -r _; {script}", "sh", str(path)]
    with subprocess.Popen(guard, stdin=subprocess.PIPE, start_new_session=True):
        yield


def cgroup_parent() -> Path | None:
    """Where this user may make a cgroup with a memory limit."""
    lines = [line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines()]
    for _, controllers, path in lines:
        if "memory" in controllers.split(","):
            own = CGROUPS / "memory" / path.lstrip("/")
            own = own if own.is_dir() else CGROUPS / "memory"
            return own if os.access(own, os.W_OK) else None
    # In version 2 a cgroup that holds processes cannot have limited children.
    own = CGROUPS / lines[-1][2].lstrip("/")
    for parent in (own, *own.parents):
        control = parent / "cgroup.subtree_control"
        if control.exists() and "memory" in control.read_text().split():
            return parent if os.access(parent / "cgroup.procs", os.W_OK) else None
    return None


def forbid_swap(group: Path, limit: int) -> None:
    settings = {"memory.swap.max": 0, "memory.swappiness": 0, "memory.memsw.limit_in_bytes": limit}
    present = [name for name in settings if (group / name).exists()]
    if not present and len(Path("/proc/swaps").read_text().splitlines()) > 1:
        raise Failure("this kernel cannot keep a cgroup out of swap")
    for name in present:
        (group / name).write_text(str(settings[name]))


@dataclass
class Cgroup:
    folder: Path

    @property
    def prefix(self) -> list[str]:
        """The words that run a command inside it."""
        return ["sh", "-c", 'echo $$ >"$0" && exec "$@"', str(self.folder / "cgroup.procs")]

    def figures(self, name: str) -> dict[str, int]:
        lines = (self.folder / name).read_text().splitlines()
        return {key: int(value) for key, value in map(str.split, lines)}

    def anonymous_bytes(self) -> int:
        stat = self.figures("memory.stat")
        return stat["anon" if "anon" in stat else "rss"] + stat["shmem"]

    def mapped_files(self) -> set[str]:
        lines = []
        for pid in (self.folder / "cgroup.procs").read_text().split():
            with suppress(OSError):  # it has ended
                lines += Path("/proc", pid, "maps").read_text().splitlines()
        return {line[line.index("/"):] for line in lines if "/" in line}

    def kills(self) -> int:
        """How many processes Linux has killed for want of memory."""
        version_2 = (self.folder / "memory.events").exists()
        return self.figures("memory.events" if version_2 else "memory.oom_control")["oom_kill"]


@contextmanager
def cgroup(mib: int | None, swap: bool) -> Iterator[Cgroup]:
    """A new cgroup, with that limit or none."""
    parent = cgroup_parent()
    if not parent:
        raise Failure("cannot make a memory cgroup here; run as root")
    group = parent / f"pagerd-bench-{os.getpid()}"
    with undone_by(REMOVE_CGROUP, group):
        group.mkdir()
        if mib is not None:
            limit = "memory.max" if (group / "memory.max").exists() else "memory.limit_in_bytes"
            (group / limit).write_text(str(mib * MIB))
            if not swap:
                forbid_swap(group, mib * MIB)
        yield Cgroup(group)


@contextmanager
def swap_file(mib: int) -> Iterator[None]:
    """On the disk where `pagerctl run` keeps its store, and ahead of any other swap."""
    folder = Path(tempfile.mkdtemp(prefix="pagerd-bench.", dir=os.getenv("TMPDIR", "/var/tmp")))
    path = folder / "swap"
    with undone_by(REMOVE_SWAP, folder):
        path.touch(0o600)
        with path.open("wb") as file:
            os.posix_fallocate(file.fileno(), 0, mib * MIB)
        execute(["mkswap", str(path)])
        execute(["swapon", "--priority", "32767", str(path)])
        yield
