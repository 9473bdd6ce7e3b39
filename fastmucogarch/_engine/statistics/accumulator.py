"""Statistics of returns that arrive in chunks, in one pass and constant memory."""

import copy
from typing import Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._core.arguments import one_of, require_memory, whole
from ..._core.options import WEIGHTINGS
from ..._core.parallel import ordered_map, serial_blas, thread_count
from ..._core.returns import as_returns, require_finite
from ..._core.state import LastRow, last_dated_row
from ..moment_vector import SampleMoments, layout, moment_count
from .hac import Window
from .rows import Rows, Total, column_sums, row_sums
from .sample import complete_rows, require_representable

_DEFAULT_BANDWIDTH = 100  # A judgement: a stream cannot be looked at in advance.
#: The most rows in a block of the "batch" kernel. With fewer, Python's share of the time shows.
_MOST_BATCHED = 2**18
#: The most blocks and rows that wait for each thread before work starts, so that each has some.
_BLOCKS_A_THREAD, _ROWS_A_THREAD = 8, 2**19


def weight_window(weighting: str, window: Window) -> Window:
    """Return the window of the covariance that a full weighting inverts."""
    own = {"basic": Window("bartlett", 0), "truncated": Window("truncated", window.bandwidth)}
    return own.get(weighting, window)


class Sums(NamedTuple):
    """The share of an accumulator that took one segment of a stream."""

    totals: list[Total]
    tail: Floats  # The returns that later rows need,
    lead: int  # of which this many begin rows that are in the totals.
    nobs: int  # The returns of the stream, up to the segment's end.


class Totals:
    """What an accumulator has seen so far, with the methods of a `Sample`."""

    returns = None

    def __init__(self, accumulator: "MomentAccumulator", sums: list[Floats]) -> None:
        self.nobs, self.names = accumulator.nobs, accumulator._names
        self._rows, self._windows = accumulator._rows, accumulator._windows
        self.layout, self.average = self._rows.layout, sums[0] / self.nobs
        self.rows = self.nobs - self.layout.lags
        self.means, self._products = sums[1] / self.rows, sums[2:]

    def window(self, kernel: Any, bandwidth: Any) -> Window:
        """Return the accumulator's window, and refuse any other."""
        own = self._windows[0]
        wanted = Window.checked(kernel, own.bandwidth if bandwidth is None else bandwidth)
        if wanted != own:
            raise ValueError(
                f"kernel={wanted.kernel!r} and bandwidth={wanted.bandwidth} differ from the "
                f"accumulator's {own.kernel!r} and {own.bandwidth}. Leave them out, or give them "
                "to the MomentAccumulator."
            )
        return own

    @serial_blas
    def long_run(self, window: Window, forms: Floats | None = None) -> Floats:
        """Return Σ̂ of the rows, or of linear forms of them, (k, m)."""
        if window not in self._windows:
            weighting = "truncated" if window.kernel == "truncated" else "basic"
            raise ValueError(
                f"weighting={weighting!r} needs a covariance that this accumulator did not keep. "
                f"Make it with MomentAccumulator(..., weighting={weighting!r})."
            )
        products = self._products[self._windows.index(window)]
        full = self._rows.centre(products, self.means[0]) / self.rows
        return full if forms is None else forms @ full @ forms.T


class MomentAccumulator:
    """Sample moments and their long-run covariance, from chunks of returns.

    The result is the same, to the bit, however the returns are cut. Pass the accumulator to `GMM`
    or `fit` in place of returns.

    Parameters
    ----------
    dim : int
        The number of assets.
    lags : int
    kernel : {"bartlett", "batch", "parzen", "quadratic_spectral", "truncated"}
        "batch" is the one for long streams: it gives nearly Bartlett's estimate, far more quickly.
    bandwidth : int, optional
        100 by default: a stream cannot be looked at in advance.
    weighting : str, optional
        Needed only to fit with "basic" or "truncated" weighting. Each of those inverts a second
        covariance, and keeping it doubles the work or more.
    n_jobs : int, optional
        Threads; all cores by default.

    Examples
    --------
    >>> accumulator = fm.MomentAccumulator(2)
    >>> for chunk in fm.presets.example1().simulate_chunks(100_000, chunk_size=30_000, seed=0):
    ...     accumulator = accumulator.update(chunk.returns)
    >>> fm.fit(accumulator).nobs
    100000
    """

    def __init__(
        self,
        dim: int,
        *,
        lags: int = 10,
        kernel: str = "bartlett",
        bandwidth: int | None = None,
        weighting: str | None = None,
        n_jobs: int | None = None,
    ) -> None:
        dim, lags = whole("dim", dim), whole("lags", lags, 0)
        window = Window.checked(kernel, _DEFAULT_BANDWIDTH if bandwidth is None else bandwidth)
        second = weight_window(one_of("weighting", weighting or "hac", WEIGHTINGS), window)
        require_memory(
            24 * moment_count(dim, lags) ** 2,
            f"An accumulator for {dim} assets at {lags} lags",
            "Use fewer assets or lags, or fit an array of returns",
        )
        self._windows = list(dict.fromkeys([window, second]))
        self._rows, self._threads = Rows(layout(dim, lags)), thread_count(n_jobs)
        self._length = window.block_rows(self._rows, _MOST_BATCHED)
        # Of the returns, of the rows and their squares, and of each window's products.
        self._totals = [Total() for _ in range(2 + len(self._windows))]
        self._reach = max(window.reach, second.reach)
        a_thread = min(_BLOCKS_A_THREAD, -(-_ROWS_A_THREAD // self._length))
        blocks = 1 if self._threads == 1 else a_thread * self._threads
        self._buffer = np.empty((self._reach + blocks * self._length + lags + 1, dim))
        self._held = 0  # Returns in the buffer,
        self._lead = 0  # of which this many begin rows that are in the totals already.
        self._nobs = 0
        self._names: tuple[str, ...] | None = None
        self._last_row: LastRow | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave the unused part of the buffer, which is up to megabytes, out of a pickle."""
        return {**vars(self), "_buffer": (len(self._buffer), self._buffer[: self._held])}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        capacity, held = state["_buffer"]
        self._buffer = np.empty((capacity, self.dim))
        self._buffer[: self._held] = held

    @property
    def dim(self) -> int:
        """The number of assets."""
        return self._rows.layout.dim

    @property
    def lags(self) -> int:
        """The last lag of the autocovariances."""
        return self._rows.layout.lags

    @property
    def kernel(self) -> str:
        """The kernel of the long-run covariance."""
        return self._windows[0].kernel

    @property
    def bandwidth(self) -> int:
        """The bandwidth of the long-run covariance."""
        return self._windows[0].bandwidth

    @property
    def nobs(self) -> int:
        """The number of returns so far."""
        return self._nobs

    def update(self, chunk: Any) -> "MomentAccumulator":
        """Take the next returns, shape (k, dim) for any k. A refused chunk changes nothing."""
        data = as_returns(chunk, self.dim)
        values, names = data.values, data.names
        last_row = last_dated_row(data, self._last_row)
        if names and self._names and names != self._names:
            raise ValueError(
                f"chunk has the columns {names}, but earlier chunks had {self._names}. Pass the "
                "same columns in the same order."
            )
        require_finite(values, self._nobs)
        self._names = self._names or names
        self._last_row = last_row
        self._extend(values)
        return self

    def _extend(self, values: Floats) -> None:
        """Take the next returns, which are known to be finite."""
        while len(values):
            if self._held == len(self._buffer):
                self._make_room()
            take = min(len(values), len(self._buffer) - self._held)
            self._buffer[self._held : self._held + take] = values[:take]
            self._held += take
            self._nobs += take
            values = values[take:]

    def _begin_at(self, row: int) -> int:
        """Take a segment, from a row at which a block begins; return its first return's number."""
        self._lead = min(self._reach, row)
        self._nobs = row - self._lead
        return self._nobs

    def _sums(self) -> Sums:
        """Return what `_join` needs of a segment."""
        self._make_room()
        return Sums(self._totals, self._buffer[: self._held].copy(), self._lead, self._nobs)

    def _join(self, sums: Sums) -> None:
        """Take the next segment, as if its returns had come here."""
        for total, part in zip(self._totals, sums.totals, strict=True):
            total.merge(part)
        self._held, self._lead, self._nobs = len(sums.tail), sums.lead, sums.nobs
        self._buffer[: self._held] = sums.tail

    @property
    def _size(self) -> int:
        """About how many numbers the totals hold, with their rounding errors."""
        return 2 * len(self._windows) * self._rows.width**2

    def _make_room(self) -> None:
        """Move whole blocks into the totals, and keep only the returns that later rows need."""
        # A row is always left over, so that the last block of the sample is never empty.
        blocks = (self._held - self.lags - 1 - self._lead) // self._length
        if blocks < 1:
            return
        stop = self._lead + blocks * self._length
        totals = self._with_rows(stop, last=False)
        kept = self._buffer[stop - self._reach : self._held].copy()
        self._buffer[: len(kept)] = kept
        self._totals, self._lead, self._held = totals, self._reach, len(kept)

    @serial_blas
    def _with_rows(self, end: int, last: bool) -> list[Total]:
        """Return new totals that take in the buffer's rows up to `end`."""
        returns = self._buffer.view()
        returns.flags.writeable = False
        layout = self._rows.layout

        def block(first: int) -> list[Floats]:
            stop = min(first + self._length, end)
            ends = last and stop == end  # Then the last `lags` returns count, which begin no row.
            sums = np.zeros(self._rows.columns)
            products: list[Floats] = []
            for window in self._windows:
                low = max(first - window.reach, 0)
                part, wanted = returns[low : stop + self.lags], None if products else sums
                products.append(window.products(self._rows, part, first - low, ends, wanted))
            squares = row_sums(returns[first : stop + self.lags], layout, range(2, 3))
            powers = np.vstack([sums[: layout.size], squares])
            return [column_sums(returns[first : stop + self.lags * ends]), powers, *products]

        totals = [copy.copy(total) for total in self._totals]
        for terms in ordered_map(block, range(self._lead, end, self._length), self._threads):
            for total, term in zip(totals, terms, strict=True):
                total.add(term)
        return totals

    def _snapshot(self) -> Totals:
        """Return the statistics so far, which later updates do not change."""
        complete_rows(self._nobs, self.lags)
        sums = [total.value for total in self._with_rows(self._held - self.lags, last=True)]
        require_representable(sums[1])
        return Totals(self, sums)

    def sample_moments(self) -> SampleMoments:
        """Return the sample moments of the returns so far."""
        totals = self._snapshot()
        return SampleMoments(totals.means[0], self.dim, self.lags, self.nobs, self._names)

    def long_run_covariance(self) -> Floats:
        """Return Σ̂ of the returns so far, shape (m, m)."""
        return self._snapshot().long_run(self._windows[0])
