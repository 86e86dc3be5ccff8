# SPDX-License-Identifier: MIT
"""A matrix read by columns: does read-ahead give way once a column's pages could stay?"""

from harness import MIB, PAGE, on_pager, parser, table, typical, workload

ROW_PAGES = (1, 4, 8, 16, 37)
COLUMNS = 20


def measure(memory: int, runs: int, row_pages: int) -> list[object]:
    command = workload("columns", 4 * memory, COLUMNS, "--row", str(row_pages * PAGE))
    result = typical([on_pager(memory, command) for _ in range(runs)])
    return [f"{row_pages * PAGE // 1024} KiB", f"{4 / row_pages:.2f}",
            result.phase("columns")["seconds"], result.counters["pageins_read"] * PAGE // MIB]


def main(args: list[str]) -> int:
    options = parser("columns", __doc__, memory=64, runs=3).parse_args(args)
    table(f"{COLUMNS} columns of a {4 * options.memory} MiB matrix in {options.memory} MiB, "
          "after one pass by rows",
          ["Row", "A column, in budgets", "Seconds", "MiB read, with the pass by rows"],
          [measure(options.memory, options.runs, pages) for pages in ROW_PAGES])
    return 0
