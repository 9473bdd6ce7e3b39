"""Sums of the moment rows D_t and of their squares, and linear forms of those rows."""

import numpy as np

from fastmucogarch_kernels.options import Floats
from fastmucogarch_kernels.statistics import products as kernels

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


def _wide(layout: Layout, count: int) -> tuple[Floats, Floats]:
    """Return zeros for `count` wide rows, as the kernels hold them."""
    padded = layout.p + -layout.p % 3
    return np.zeros((count, padded)), np.zeros((count, layout.lags + 1, padded, padded))


def row_sums(returns: Floats, layout: Layout, powers: int) -> Floats:
    """Return Σ D_t, and with `powers` = 2 also Σ D_t², over the complete rows: (powers, m)."""
    p, (linear, blocks) = layout.p, _wide(layout, powers)
    kernels.add_sums(returns, layout.lags, linear, blocks)
    quartics = blocks[:, 0, layout.quartics[:, 0], layout.quartics[:, 1]]
    return np.hstack([linear[:, :p], quartics, blocks[:, 1:, :p, :p].reshape(powers, -1)])


class Rows:
    """Makes the rows D_t of a stretch of returns, or k linear forms of them, with a 1 appended.

    The 1 lets a covariance be centred afterwards, when the mean is known.
    """

    def __init__(self, layout: Layout, forms: Floats | None = None) -> None:
        self.layout, self._forms = layout, forms
        self.width = 1 + (layout.size if forms is None else len(forms))
        p, head = layout.p, layout.head
        if forms is None:
            lag, later, now = np.indices((layout.lags, p, p)).reshape(3, -1)
            same_time = np.pad(layout.quartics, ((0, 0), (0, 1)))
            self._factors = np.vstack([same_time, np.column_stack([now, later, lag + 1])])
            self.cost = self.width**2 / 2
        else:
            self._weights = linear, blocks = _wide(layout, len(forms))
            linear[:, :p] = forms[:, :p]
            blocks[:, 0, layout.quartics[:, 0], layout.quartics[:, 1]] = forms[:, p:head]
            blocks[:, 1:, :p, :p] = forms[:, head:].reshape(len(forms), -1, p, p)
            self.cost = forms.size

    def write(self, returns: Floats, out: Floats, at: int = 0) -> None:
        """Write the rows to the columns of `out`, so that time runs along memory."""
        lags = self.layout.lags
        if self._forms is None:
            kernels.moment_rows(returns, self._factors, lags, out, at)
        else:
            kernels.project_rows(returns, lags, *self._weights, out, at)
        out[-1, at : at + len(returns) - lags] = 1.0

    def centre(self, products: Floats, mean: Floats) -> Floats:
        """Turn a weighted sum of products of rows into that of the rows less their mean."""
        centre = mean if self._forms is None else self._forms @ mean
        inner, edge = products[:-1, :-1], products[:-1, -1]
        shift = np.outer(edge - 0.5 * products[-1, -1] * centre, centre)
        return inner - (shift + shift.T)
