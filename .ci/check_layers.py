#!/usr/bin/env python3
# SPDX-License-Identifier: MIT
"""Holds the source to its architecture. Usage: check_layers.py COMPILER [FLAG...]

Includes run one way, between the top folders and between the VM's. And each of the VM's folders
still compiles when the fields that it may not set, by base/state.h, are made const.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VM = "kernel-sim/vm"
# Each may include those before it. "top" is the files that lie in the VM's own folder.
LAYERS = ["base", "pager", "memory", "copies", "pool", "backing", "agent", "pageout", "pagein",
          "readahead", "reclaim", "fault", "jobs", "top"]
SHARED = {"common", "proto"}
USES = {"common": SHARED, "proto": SHARED, "policy": {"common"}, "libclient": SHARED,
        "preload": SHARED | {"libclient"}, "pagerd": SHARED | {"policy"},
        "kernel-sim": SHARED | {"policy"}, "pagerctl": SHARED | {"preload"}}


def layer_of(path: str) -> str | None:
    parts = path.removeprefix(f"{VM}/").split("/")
    return None if not path.startswith(f"{VM}/") else parts[0] if len(parts) > 1 else "top"


def may_include(source: str, header: str) -> bool:
    folder, other = source.split("/")[0], header.split("/")[0]
    own, theirs = layer_of(source), layer_of(header)
    if folder != other:
        return "/" not in header or other in USES[folder]
    if header in (f"{VM}/vm.h", f"{VM}/base/tunables.h") or own == theirs:
        return True
    if own is None or theirs is None:
        return False
    return header.endswith(f"/{theirs}/{theirs}.h") and LAYERS.index(theirs) < LAYERS.index(own)


def wrong_includes() -> list[str]:
    sources = [str(path.relative_to(ROOT)) for folder in USES
               for path in sorted((ROOT / folder).rglob("*.[ch]"))]
    return [f"{source} may not include {header}" for source in sources
            for header in re.findall(r'#include "(.*)"', (ROOT / source).read_text())
            if not may_include(source, header)]


def state_as_seen_by(layer: str) -> str:
    lines, is_open = [], True
    for line in (ROOT / VM / "base/state.h").read_text().splitlines():
        if owners := re.match(r"\t/\* Set by (.*)\. \*/", line):
            is_open = bool({layer, "any"} & set(re.findall(r"\w+", owners[1])))
        elif line == "};":
            is_open = True
        elif not is_open:
            code = line.split("/*")[0]
            line = code.replace("*", "*const ") if "*" in code else f"const {code}"
        lines.append(line)
    return "\n".join(lines) + "\n"


def trespasses(layer: str, compiler: list[str]) -> list[str]:
    sources = sorted((ROOT / VM / ("" if layer == "top" else layer)).glob("*.c"))
    with tempfile.TemporaryDirectory() as folder:
        header = Path(folder, VM, "base/state.h")
        header.parent.mkdir(parents=True)
        header.write_text(state_as_seen_by(layer))
        output = subprocess.run([compiler[0], f"-I{folder}", *compiler[1:], "-fsyntax-only",
                                 "-Werror", *map(str, sources)], capture_output=True, text=True)
    return [f"{layer} sets a field of another folder's:\n{output.stderr}"] if output.returncode else []


def main() -> int:
    faults = wrong_includes()
    for layer in LAYERS:
        faults += trespasses(layer, sys.argv[1:])
    for fault in faults:
        print(fault, file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
