"""Tests that the residuals have the skewness and the kurtosis of the model's own."""

import numpy as np

from fastmucogarch_kernels.options import Floats

from .dependence import Outcome

_MOST_BATCHES = 3_000
_PERMUTATIONS = 999


def _batch_sums(residuals: Floats, power: int, size: int) -> Floats:
    """Return the count, the sum of squares and the sum of powers in each batch of rows."""
    values = np.nan_to_num(residuals)
    squares = values**2
    powers = squares * (values if power == 3 else squares)
    rows = np.column_stack([part.sum(axis=1) for part in (np.isfinite(residuals), squares, powers)])
    rows = rows[rows[:, 0] > 0]
    return np.add.reduceat(rows, np.arange(0, len(rows), size))


def _moment(sums: Floats, power: int) -> Floats:
    count, squares, powers = sums.T
    return powers / count / (squares / count) ** (power / 2)


def moment_test(
    residuals: Floats, reference: Floats | None, power: int, rng: np.random.Generator
) -> Outcome:
    """Return the skewness (power 3) or kurtosis (4) of all assets' residuals, and its p-value.

    If the model is right, the observed rows are like any as many of the observed and simulated
    ones together. A permutation test of that needs no higher moment to exist.
    """
    total = len(residuals) + (0 if reference is None else len(reference))
    size = 1 + total // _MOST_BATCHES
    observed = _batch_sums(residuals, power, size)
    statistic = float(_moment(observed.sum(axis=0), power))
    if reference is None:
        return statistic, np.nan
    pooled = np.vstack([observed, _batch_sums(reference, power, size)])
    draws = [rng.choice(len(pooled), len(observed), replace=False) for _ in range(_PERMUTATIONS)]
    permuted = _moment(pooled[draws].sum(axis=1), power)
    beyond = min(np.sum(permuted >= statistic), np.sum(permuted <= statistic))
    return statistic, min(1.0, 2 * (int(beyond) + 1) / (_PERMUTATIONS + 1))
