# SPDX-License-Identifier: MIT
# Lint also runs where NumPy is not installed.
# mypy: disable-error-code="import"
"""Summarises a wide table, a column at a time."""

import sys

import numpy as np

ROWS, COLUMNS = 12_000 * int(sys.argv[1]), 3_000

table = np.random.default_rng(1).random((ROWS, COLUMNS))
spreads = [np.percentile(table[:, column], [25, 75]) for column in range(COLUMNS)]
print(np.mean(spreads, axis=0).round(6))
