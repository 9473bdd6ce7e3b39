"""The moment rows D_t, summed over batches that grow with the sample.

One pass gives the sums. Their total is the sample moments. A batch is long beside the volatility's
memory, so the sums are nearly independent, and their spread gives the moments' covariance without
any m × m matrix. With about √n batches of √n rows, that estimate's bias and its noise both vanish.

Beside the moments, a batch sums the *small-returns statistic* 1 / (1 + 10 g'S⁻¹g), from which GMM
estimates the Brownian share of the noise. Any fixed S serves, so that of the first returns is used.
"""

from math import log2
from typing import Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats
from fastmucogarch_kernels.statistics.products import sum_batches

from ..moment_vector import Layout
from ..symmetric import pack

#: The first returns of a sample, which are kept: they give S, and show what the returns are like.
HEAD_ROWS = 4096
#: The factor of g'S⁻¹g in the statistic. With it, returns under a third of the usual size decide.
SHARPNESS = 10.0
#: The rows that are summed at a time: a fraction of a second for ten assets, which suits Ctrl-C.
BLOCK_ROWS = 2**16
#: The most batches, and the most numbers in them (128 MB), unless that leaves too few batches.
_MOST_BATCHES, _MOST_NUMBERS, _ENOUGH_BATCHES = 4096, 2**24, 256


def head_covariance(head: Floats) -> Floats:
    """Return S: the covariance of the first returns, made positive definite."""
    with np.errstate(all="ignore"):  # Callers name a NaN or an overflow, once it shows in the sums.
        covariance = head.T @ head / len(head)
    variances = np.diag(covariance)
    if not (np.isfinite(covariance).all() and (variances > 1e-300).all()):
        return np.eye(len(variances))
    return covariance + 1e-6 * np.diag(variances)


def metric_of(covariance: Floats) -> Floats:
    """Return the weights on vech(gg') that give g'S⁻¹g."""
    return pack(np.linalg.inv(covariance) * (2 - np.eye(len(covariance))))


class Piece(NamedTuple):
    """The sums of a block of rows, from row `first`, cut where batches of `length` rows end."""

    first: int
    length: int
    sums: Floats


def batch_length(rows: int, layout: Layout) -> int:
    """Return the power of two nearest to √rows, or a larger one that keeps the memory bounded."""
    length = 2 ** round(log2(rows) / 2)
    while rows > length * _capacity(layout):
        length *= 2
    return int(length)


def _capacity(layout: Layout) -> int:
    return max(_ENOUGH_BATCHES, min(_MOST_BATCHES, _MOST_NUMBERS // layout.size))


def numbers_held(layout: Layout) -> int:
    """Return about how many numbers the batches hold at most."""
    return _capacity(layout) * layout.size


def sum_rows(
    returns: Floats, layout: Layout, metric: Floats, first: int, length: int, squared: bool = False
) -> Piece:
    """Sum the complete rows of `returns`, or their squares. They are a sample's from `first` on."""
    rows = len(returns) - layout.lags
    starts = np.arange(-(first % length), rows + length, length, dtype=np.int64)
    borders = np.clip(starts, 0, rows)
    sums = np.zeros((len(borders) - 1, layout.size + layout.dim + 3))
    sum_batches(returns, layout.lags, borders, layout.quartics, SHARPNESS * metric, squared, sums)
    return Piece(first, length, sums)


class Batches:
    """The sums of consecutive batches of `length` rows; the last may have fewer."""

    def __init__(self, layout: Layout, length: int = 1) -> None:
        self.layout, self.length = layout, length
        self._count = 0
        self._sums = np.zeros((0, layout.size + layout.dim + 3))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_sums": self._sums[: self._count].copy()}  # Without the spare rows.

    def __len__(self) -> int:
        return self._count

    @np.errstate(all="ignore")  # Callers check the total.
    def add(self, piece: Piece) -> None:
        """Take the next rows. If their batches are longer, the earlier ones are joined in pairs."""
        while self.length < piece.length:
            joined = _joined(self._sums[: self._count], 2)
            self._sums[: len(joined)], self._sums[len(joined) : self._count] = joined, 0.0
            self._count, self.length = len(joined), 2 * self.length
        place = piece.first // self.length
        self._count = place + len(piece.sums)
        if self._count > len(self._sums):
            room = np.zeros((max(self._count, _capacity(self.layout)), self._sums.shape[1]))
            room[: len(self._sums)] = self._sums  # Pages that stay zero take no memory.
            self._sums = room
        self._sums[place : self._count] += piece.sums

    @np.errstate(all="ignore")
    def means(self) -> tuple[Floats, float, float, Floats]:
        """Return the mean moments and statistic, the share of zero returns, and the mean return."""
        total, m = self._sums[: self._count].sum(axis=0), self.layout.size
        means = total[:-1] / total[-1]
        return means[:m], float(means[m]), float(means[m + 1]), means[m + 2 :]

    def deviations(self, joined: int = 1) -> Floats:
        """Return rows U such that U'U is the covariance of the means: (batches, m + 1).

        The last column is the statistic's. So many batches are `joined` into one beforehand.
        """
        sums = _joined(self._sums[: self._count], joined)
        counts, values = sums[:, -1], sums[:, : self.layout.size + 1]
        rows = counts.sum()
        centred = np.outer(counts, values.sum(axis=0) / -rows)
        centred += values
        # The mean has taken up one degree of freedom.
        centred /= np.sqrt(rows**2 - counts @ counts) or 1.0
        return centred


def _joined(sums: Floats, count: int) -> Floats:
    """Return the sum of each `count` rows."""
    if count == 1 or not len(sums):
        return sums
    return np.add.reduceat(sums, np.arange(0, len(sums), count))
