"""The moment rows D_t of consecutive returns, and linear forms of them, for the exact kernels.

With x_t = vech(g_t g_t'), row t holds x_t, the quartic monomials of g_t, and x_{t+h} x_t' for each
lag h. Its mean is the moment vector. The rows are never all in memory.
"""

from functools import cached_property

import numpy as np

from fastmucogarch_kernels.numerics.products import BLOCK_COLUMNS, BLOCK_ROWS
from fastmucogarch_kernels.options import Floats, Integers
from fastmucogarch_kernels.sizes import WIDTH
from fastmucogarch_kernels.statistics.batches import batch_sums, product_places
from fastmucogarch_kernels.statistics.projection import TAP_TRANSFORM, TAPS, project_rows
from fastmucogarch_kernels.statistics.series import GRAM_ROWS

from ..moment_vector import Layout

#: The widths whose products are taken by a kernel. It is up to twice as quick as BLAS on them; on
#: fewer columns that does not pay for compiling it, and on more a well-tuned BLAS catches up.
GRAM_WIDTHS = range(64, 257)
#: Of the batches' sums, before forms are taken of them: 1 MB, to stay in the processor's cache.
_NUMBERS_A_PIECE = 2**17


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

    def merge(self, other: "Total") -> None:
        """Add another total, with its rounding error."""
        self.add(other._sum)
        with np.errstate(invalid="ignore"):
            self._error = self._error + other._error

    @property
    def value(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return self._sum + self._error


class Rows:
    """Makes the rows, or k forms of them, followed by a 1; or the sums of batches of those.

    The 1 lets a covariance be centred afterwards, when the mean is known.
    """

    def __init__(self, layout: Layout, weights: Floats | None = None) -> None:
        self.layout = layout
        self._weights = weights
        self.width = 1 + (layout.size if weights is None else len(weights))
        #: The width with the zeros that the kernels need after it.
        self.columns = max(self.width + -self.width % 4, BLOCK_COLUMNS)
        if self.width in GRAM_WIDTHS:
            self.columns = self.width + -self.width % GRAM_ROWS
            self.columns += -self.columns % WIDTH
        #: About how many multiplications a row takes, with its share of a covariance.
        self.cost = self.width**2 / 2 if weights is None else weights.size / 2

    @cached_property
    def _places(self) -> Integers:
        """Where `batch_sums` finds each moment that is a product of two entries of x."""
        layout = self.layout
        later, now = np.indices((layout.lags * layout.p, layout.p)).reshape(2, -1)
        now = np.append(layout.quartics[:, 0], now)
        later = np.append(layout.quartics[:, 1], layout.p + later)
        return product_places(layout.p, layout.lags, now, later)

    @cached_property
    def _forms(self) -> "Forms":
        assert self._weights is not None
        return Forms(self.layout, self._weights)

    def write(self, returns: Floats, batch: int, out: Floats) -> None:
        """Fill `out` with the sums of each `batch` complete rows; the last may have fewer."""
        lags, count = self.layout.lags, self.width - 1
        if self._weights is None:
            batch_sums(returns, lags, batch, self._places, out)
        elif batch == 1:
            self._forms.write(returns, out)
        else:
            piece = max(_NUMBERS_A_PIECE // self.layout.size, 32)
            for first in range(0, len(out), piece):
                part = out[first : first + piece, :count]
                sums = np.empty((len(part), self.layout.size))
                segment = returns[first * batch : (first + piece) * batch + lags]
                batch_sums(segment, lags, batch, self._places, sums)
                part[:] = sums @ self._weights.T
        out[:, count] = batch
        out[-1:, count] = len(returns) - lags - batch * (len(out) - 1)

    def centre(self, products: Floats, mean: Floats) -> Floats:
        """Turn a weighted sum of products of rows into that of the rows less their mean."""
        centre = mean if self._weights is None else self._weights @ mean
        inner, edge = products[:-1, :-1], products[:-1, -1]
        shift = np.outer(edge - 0.5 * products[-1, -1] * centre, centre)
        return inner - (shift + shift.T)


class Forms:
    """k linear forms of the rows, with their (k, m) weights laid out as `project_rows` says."""

    def __init__(self, layout: Layout, weights: Floats) -> None:
        self._layout = layout
        k, p = len(weights), layout.p
        groups = -(-layout.lags // TAPS)
        self._head = np.zeros((layout.head, k + -k % BLOCK_ROWS))
        self._head[:, :k] = weights[:, : layout.head].T
        taps = np.zeros((k, groups * TAPS, p * p))
        taps[:, : layout.lags] = weights[:, layout.head :].reshape(k, layout.lags, p * p)
        points = len(TAP_TRANSFORM)
        transformed = TAP_TRANSFORM @ taps.reshape(k, groups, TAPS, p * p)
        # From (form, group, point, later entry, earlier entry) to the kernel's order.
        filters = transformed.reshape(k, groups, points, p, p).transpose(0, 4, 2, 1, 3)
        padded = np.zeros((k * p + -k * p % BLOCK_ROWS, points, groups * p))
        padded[: k * p] = filters.reshape(k * p, points, groups * p)
        blocks = padded.reshape(len(padded) // BLOCK_ROWS, BLOCK_ROWS, points, groups * p)
        self._lagged = np.ascontiguousarray(blocks.transpose(0, 2, 3, 1))

    def write(self, returns: Floats, out: Floats) -> None:
        """Write the forms of each complete row to a row of `out`, which may have more columns."""
        layout = self._layout
        project_rows(returns, layout.lags, layout.quartics, self._head, self._lagged, out)
