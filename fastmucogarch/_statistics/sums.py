"""Sums of the moment rows D_t and of their squares."""

import numpy as np

from fastmucogarch_kernels.options import Floats
from fastmucogarch_kernels.statistics.products import add_sums

from .._models.moment_vector import Layout


class Total:
    """A running sum of arrays that carries its rounding error along (Knuth's two-sum)."""

    def __init__(self) -> None:
        self._sum: Floats = np.zeros(())
        self._error: Floats = np.zeros(())

    def add(self, term: Floats) -> None:
        with np.errstate(invalid="ignore", over="ignore"):  # Callers check the total.
            total = self._sum + term
            taken = total - self._sum
            self._error = self._error + ((self._sum - (total - taken)) + (term - taken))
        self._sum = total

    @property
    def value(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return self._sum + self._error


def column_sums(returns: Floats) -> Floats:
    """Return Σ g_t; NumPy's sum over axis 0 is ten times slower for few columns."""
    return np.array([column.sum() for column in returns.T])


def row_sums(returns: Floats, layout: Layout, powers: int) -> Floats:
    """Return Σ D_t, and with `powers` = 2 also Σ D_t², over the complete rows: (powers, m)."""
    p = layout.p
    padded = p + -p % 3
    linear, blocks = np.zeros((powers, padded)), np.zeros((powers, layout.lags + 1, padded, padded))
    add_sums(returns, layout.lags, linear, blocks)
    quartics = blocks[:, 0, layout.quartics[:, 0], layout.quartics[:, 1]]
    return np.hstack([linear[:, :p], quartics, blocks[:, 1:, :p, :p].reshape(powers, -1)])
