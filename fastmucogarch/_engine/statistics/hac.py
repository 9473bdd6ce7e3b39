"""Kernel estimates of a long-run covariance, as sums over blocks that can be taken in any order.

A block of rows needs only the returns of the `reach` rows before it. So blocks run on any thread,
and a stream has to remember no more than that.

Bartlett's estimate is the mean outer product of the moving sums of bandwidth + 1 rows. Neighbouring
sums are nearly equal, so the "batch" kernel takes only those that start a quarter of a window
apart: it is Bartlett's kernel on the sums of batches of rows. It too is positive semidefinite and
consistent, and it has the bias of Bartlett's with little more variance.
"""

import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.numerics.products import BLOCK_COLUMNS, BLOCK_ROWS
from fastmucogarch_kernels.options import Floats
from fastmucogarch_kernels.sizes import aligned_zeros
from fastmucogarch_kernels.statistics.series import GRAM_ROWS, add_gram, add_products, moving_sums

from ..._core.arguments import require_memory, whole
from ..._core.options import kernel_name
from .rows import GRAM_WIDTHS, Rows


class _Rule(NamedTuple):
    """The constants of Newey and West (1994) for a kernel."""

    constant: float
    order: int
    pilot_rate: float


_RULES = {
    "bartlett": _Rule(1.1447, 1, 2 / 9),
    "batch": _Rule(1.1447, 1, 2 / 9),
    "parzen": _Rule(2.6614, 2, 4 / 25),
    "quadratic_spectral": _Rule(1.3221, 2, 2 / 25),
    # They give no rule for this kernel; it takes their pilot lag for Bartlett's as it is.
    "truncated": _Rule(0.0, 0, 2 / 9),
}
#: The quadratic spectral kernel is cut off at this many bandwidths, where it is below 2.2e-5.
_SPECTRAL_CUT = 100
_BATCHES_A_WINDOW = 4  # Of the "batch" kernel.
_MOST_KEPT = 2**19  # Numbers: from 4 MB on, NumPy asks for large pages, which come quickly.

_kept = threading.local()


def pilot_lags(kernel: str, rows: int) -> int:
    """Return how many autocovariances the automatic bandwidth looks at."""
    return min(int(4 * (rows / 100) ** _RULES[kernel].pilot_rate), rows - 1)


def lagged_sums(series: Floats, count: int, lags: int) -> Floats:
    """Return Σ series[t] series[t + h] over t < count, for h = 0, …, lags.

    `series` is taken to go on with zeros. `count` is a multiple of 3 or reaches its end.
    """
    # Folded into three columns, it is a factor that the block product can use to the full.
    rows = -(-count // BLOCK_ROWS)
    products = np.zeros((BLOCK_ROWS, -(-(lags + BLOCK_ROWS) // BLOCK_COLUMNS) * BLOCK_COLUMNS))
    folded = np.zeros((rows + products.shape[1] // BLOCK_ROWS, BLOCK_ROWS))
    folded.reshape(-1)[: len(series)] = series
    add_products(folded, rows, products)
    return np.sum([row[i : i + lags + 1] for i, row in enumerate(products)], axis=0)


def _tile_memory(rows: int, columns: int) -> Floats:
    """Return zeros that are good until this thread's next call.

    Small ones are kept, since fresh pages can cost more than the sums do, as in Dask's workers.
    """
    memory = getattr(_kept, "memory", None)
    if memory is not None and memory.shape == (rows, columns):
        memory[:] = 0.0
        return memory
    memory = aligned_zeros(rows, columns)
    _kept.memory = memory if memory.size <= _MOST_KEPT else None
    return memory


def _summed(tile: Floats, reach: int) -> Floats:
    """Return the sums of each `reach` + 1 consecutive rows, in the tile's own memory."""
    moving_sums(tile, reach + 1)
    return tile[: len(tile) - reach]


def _outer_products(pieces: Iterable[Floats], rows: Rows) -> Floats:
    """Return the sum of the outer products of the rows of all pieces, less their padding."""
    width = rows.width
    if width in GRAM_WIDTHS:
        total = aligned_zeros(width + -width % GRAM_ROWS, rows.columns)
        for piece in pieces:
            add_gram(piece, total)
        upper = total[:width, :width]
        return np.where(np.tri(width, dtype=bool), upper.T, upper)
    total = np.zeros((rows.columns, rows.columns))
    for piece in pieces:
        if rows.columns > BLOCK_COLUMNS:
            total += piece.T @ piece  # BLAS is quicker with the padding.
        else:
            # BLAS runs at a third of its speed on so few columns.
            add_products(piece, len(piece), total[: width + -width % BLOCK_ROWS])
    return total[:width, :width]


def newey_west(kernel: str, autocovariances: Floats, rows: int) -> int:
    """Return the bandwidth for a scalar series, given its autocovariances up to `pilot_lags`."""
    constant, order, _ = _RULES[kernel]
    lags = np.arange(len(autocovariances))
    spectrum = 2 * autocovariances.sum() - autocovariances[0]
    if not order or not spectrum:
        return int(lags[-1])
    ratio = 2 * (lags**order * autocovariances).sum() / spectrum
    return int(min(np.ceil(constant * (ratio**2 * rows) ** (1 / (2 * order + 1))), rows - 1))


@dataclass(frozen=True)
class Window:
    """A kernel with its bandwidth, in the conventions of `arch.covariance.kernel`.

    Where a window is None, the batches of `batches.py`, which grow with the sample, stand in.
    """

    kernel: str
    bandwidth: int

    @classmethod
    def checked(cls, kernel: Any, bandwidth: Any) -> "Window":
        return cls(kernel_name("kernel", kernel), whole("bandwidth", bandwidth, 0))

    @cached_property
    def batch(self) -> int:
        """The number of rows that are summed before the kernel applies."""
        return -(-(self.bandwidth + 1) // _BATCHES_A_WINDOW) if self.kernel == "batch" else 1

    @cached_property
    def reach(self) -> int:
        """How many rows before its own a block needs: the last lag with a weight, in rows."""
        if self.kernel == "quadratic_spectral":
            return self.bandwidth * _SPECTRAL_CUT
        batches = round((self.bandwidth + 1) / self.batch)
        return (batches - 1) * self.batch

    @cached_property
    def _weights(self) -> Floats:
        """The weights of lags `reach`, …, 1, and half that of lag 0."""
        lags = np.arange(self.reach, 0, -1)
        if self.kernel == "parzen":
            x = lags / (self.bandwidth + 1)
            weights = np.where(x <= 0.5, 1 - 6 * x**2 * (1 - x), 2 * (1 - x) ** 3)
        else:
            z = 1.2 * np.pi * lags / self.bandwidth
            weights = 3 / z**2 * (np.sin(z) / z - np.cos(z))
        return np.append(weights, 0.5)

    def block_rows(self, rows: Rows) -> int:
        """Return the rows of a block: well under a second of work, and long beside the reach."""
        cost, most = rows.cost, 2**14
        if self.batch > 1:
            cost, most = rows.layout.size + cost / self.batch, 2**16
        length = max(int(np.clip(4e8 / cost, 256, most)), 4 * self.reach)
        batches = -(-length // self.batch)
        require_memory(
            rows.width * (24 * rows.width + 8 * min(batches, self._tile_length(rows))),
            f"Σ̂ of {rows.width - 1:,} moments at bandwidth {self.bandwidth:,}",
            "Use fewer assets or lags, a smaller bandwidth, or an array with weighting='diagonal'",
        )
        return batches * self.batch

    def products(self, rows: Rows, returns: Floats, lead: int, last: bool) -> Floats:
        """Return a block's share of Σ_s Σ_t w(s − t) u_s u_t', for the uncentred rows u.

        The first `lead` rows of `returns` belong to earlier blocks. `lead` is less than the reach
        only at the start of the sample, and `last` marks its end.
        """
        width = rows.width
        reach = self.reach // self.batch  # In batches.
        if self.kernel in ("bartlett", "batch") or reach == 0:
            # One rank-k update of the moving sums, whatever the bandwidth is.
            tiles = self._tiles(rows, returns, lead, reach if last else 0)
            return _outer_products((_summed(tile, reach) for tile in tiles), rows) / (reach + 1)
        total = np.zeros((width, width))
        for tile in self._tiles(rows, returns, lead, 0):
            total += tile[reach:, :width].T @ self._smooth(tile[:, :width])
        return total + total.T

    def _tile_length(self, rows: Rows) -> int:
        """Return a number of batches that fits the cache, and is long beside the reach."""
        return max(2**16 // rows.columns, 1100, 4 * self.reach // self.batch)

    def _tiles(self, rows: Rows, returns: Floats, lead: int, tail: int) -> Iterator[Floats]:
        """Yield the batches in pieces, each after the batches within reach before it.

        They go on for `tail` batches past the end. Batches off the sample are 0. Each piece
        overwrites the one before it.
        """
        lags, batch = rows.layout.lags, self.batch
        reach, length = self.reach // batch, self._tile_length(rows)
        end = -(-(len(returns) - lags) // batch)
        memory = _tile_memory(min(length, end + tail - lead // batch) + reach, rows.columns)
        for first in range(lead // batch, end + tail, length):
            stop = min(first + length, end + tail)
            low, high = max(first - reach, 0), min(stop, end)
            tile = memory[: stop - first + reach]
            top, bottom = low - (first - reach), high - (first - reach)
            tile[:top] = tile[bottom:] = 0.0
            rows.write(returns[low * batch : high * batch + lags], batch, tile[top:bottom])
            yield tile

    def _smooth(self, tile: Floats) -> Floats:
        """Return the weighted sum of each row and the `reach` rows before it."""
        if self.kernel == "truncated":
            # All its weights are 1 but the last, so moving sums serve, far more quickly.
            sums = np.pad(tile, ((0, 0), (0, -tile.shape[1] % 4)))
            moving_sums(sums, self.reach + 1)
            return sums[: len(tile) - self.reach, : tile.shape[1]] - 0.5 * tile[self.reach :]
        from scipy import fft

        length = fft.next_fast_len(len(tile), real=True)
        spectrum = fft.rfft(tile.T, length) * fft.rfft(self._weights[::-1], length)
        return fft.irfft(spectrum, length)[:, self.reach : len(tile)].T
