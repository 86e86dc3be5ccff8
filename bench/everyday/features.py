# SPDX-License-Identifier: MIT
# Lint also runs where NumPy is not installed.
# mypy: disable-error-code="import"
"""Standardises a table of samples, finds its principal components, and clusters it."""

import sys

import numpy as np

ROWS, COLUMNS, CLUSTERS = 600_000 * int(sys.argv[1]), 24, 8

generator = np.random.default_rng(1)
samples = generator.normal(size=(ROWS, COLUMNS))
samples += generator.normal(scale=3, size=(CLUSTERS, COLUMNS))[
    generator.integers(CLUSTERS, size=ROWS)]

samples = (samples - samples.mean(axis=0)) / samples.std(axis=0)
variances, axes = np.linalg.eigh(samples.T @ samples / ROWS)
reduced = samples @ axes[:, -8:]

centres = reduced[:CLUSTERS]
for _ in range(6):
    labels = ((centres ** 2).sum(axis=1) - 2 * reduced @ centres.T).argmin(axis=1)
    centres = np.array([reduced[labels == label].mean(axis=0) for label in range(CLUSTERS)])

print(variances.round(4))
for label in range(CLUSTERS):
    members = samples[labels == label]
    print(len(members), np.median(members, axis=0).round(4))
