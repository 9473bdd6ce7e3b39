"""Statistics of returns that arrive in chunks, in one pass and constant memory."""

import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._core.arguments import one_of, require_memory, whole
from ..._core.options import WEIGHTINGS, kernel_name
from ..._core.parallel import ordered_map, serial_blas, thread_count
from ..._core.returns import as_returns, require_finite
from ..._core.state import LastRow, last_dated_row
from ..moment_vector import SampleMoments, layout
from ..noise import Noise
from .batches import (
    BLOCK_ROWS,
    HEAD_ROWS,
    Batches,
    Piece,
    batch_length,
    head_covariance,
    metric_of,
    numbers_held,
    sum_rows,
)
from .hac import Window
from .rows import Rows, Total
from .sample import Statistics, complete_rows, require_representable

_DEFAULT_BANDWIDTH = 100  # A judgement: a stream cannot be looked at in advance.
#: The most blocks and rows that wait for each thread before work starts, so that each has some.
_BLOCKS_A_THREAD, _ROWS_A_THREAD = 8, 2**19


def weight_window(weighting: str, window: Window | None) -> Window | None:
    """Return the window of the covariance that a full weighting inverts."""
    bandwidth = _DEFAULT_BANDWIDTH if window is None else window.bandwidth
    own = {"basic": Window("bartlett", 0), "truncated": Window("truncated", bandwidth)}
    return own.get(weighting, window)


class Sums(NamedTuple):
    """The share of an accumulator that took one segment of a stream."""

    pieces: list[Piece]
    totals: list[Total]
    tail: Floats  # The returns that later rows need,
    lead: int  # of which this many begin rows that are in the totals.
    nobs: int  # The returns of the stream, up to the segment's end.


class Totals(Statistics):
    """What an accumulator has seen so far."""

    def __init__(
        self, accumulator: "MomentAccumulator", batches: Batches, head: Floats, sums: list[Floats]
    ) -> None:
        super().__init__(batches, head, accumulator.nobs, accumulator._names)
        self._rows, self._sums = accumulator._rows, sums
        self._window, self._windows = accumulator._window, accumulator._windows

    def window(self, kernel: Any, bandwidth: Any) -> Window | None:
        """Return the accumulator's window, and refuse any other."""
        own = self._window
        own_kernel, own_bandwidth = ("batch", None) if own is None else (own.kernel, own.bandwidth)
        if kernel != own_kernel or bandwidth not in (None, own_bandwidth):
            raise ValueError(
                f"kernel={kernel!r} and bandwidth={bandwidth} differ from the accumulator's "
                f"{own_kernel!r} and {own_bandwidth}. Leave them out, or give them to the "
                "MomentAccumulator."
            )
        return own

    @property
    def numbers(self) -> int:
        """About how many numbers it holds."""
        return len(self.batches) * self.layout.size + sum(each.size for each in self._sums)

    @property
    def mean_square(self) -> Floats:
        return require_representable(self._sums[0] / self.rows)

    def _windowed(self, window: Window, forms: Floats | None) -> Floats:
        if window not in self._windows:
            weighting = "truncated" if window.kernel == "truncated" else "basic"
            raise ValueError(
                f"weighting={weighting!r} needs a covariance that this accumulator did not keep. "
                f"Make it with MomentAccumulator(..., weighting={weighting!r})."
            )
        products = self._sums[1 + self._windows.index(window)]
        full = require_representable(self._rows.centre(products, self.mean) / self.rows)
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
    kernel : {"bartlett", "batch", "parzen", "quadratic_spectral", "truncated"}, optional
        As in `long_run_covariance`. By default "batch", or "bartlett" if a bandwidth is given.
    bandwidth : int, optional
        By default that of "batch" grows with the stream. The other kernels, which are far slower
        and hold an m × m matrix, take 100: a stream cannot be looked at in advance.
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
        kernel: str | None = None,
        bandwidth: int | None = None,
        weighting: str | None = None,
        n_jobs: int | None = None,
    ) -> None:
        dim, lags = whole("dim", dim), whole("lags", lags, 0)
        if kernel is None:
            kernel = "batch" if bandwidth is None else "bartlett"
        self._window = None
        if kernel_name("kernel", kernel) != "batch" or bandwidth is not None:
            bandwidth = _DEFAULT_BANDWIDTH if bandwidth is None else bandwidth
            self._window = Window.checked(kernel, bandwidth)
        second = weight_window(one_of("weighting", weighting or "hac", WEIGHTINGS), self._window)
        self._windows = list(filter(None, dict.fromkeys([self._window, second])))
        self._rows, self._threads = Rows(layout(dim, lags)), thread_count(n_jobs)
        require_memory(
            12 * self._size + 3 * numbers_held(self._rows.layout),
            f"An accumulator for {dim} assets at {lags} lags",
            "Use fewer assets or lags, or leave out kernel, bandwidth and weighting",
        )
        self._length = self._windows[0].block_rows(self._rows) if self._windows else BLOCK_ROWS
        self._batches = Batches(self._rows.layout)
        # With windows: of the rows' squares, and of each window's products.
        self._totals = [Total() for _ in range(1 + len(self._windows))] if self._windows else []
        self._reach = max((window.reach for window in self._windows), default=0)
        a_thread = min(_BLOCKS_A_THREAD, -(-_ROWS_A_THREAD // self._length))
        blocks = 1 if self._threads == 1 else a_thread * self._threads
        capacity = max(self._reach + blocks * self._length + lags + 1, HEAD_ROWS)
        self._buffer = np.empty((capacity, dim))
        self._held = 0  # Returns in the buffer,
        self._lead = 0  # of which this many begin rows that are in the totals already.
        self._nobs = 0
        self._names: tuple[str, ...] | None = None
        self._last_row: LastRow | None = None
        self._head: Floats | None = None  # The first returns, once the buffer has let go of them.
        self._pieces: list[Piece] | None = None  # Of a segment, in place of its batches.
        #: The noise and the step of the returns, if they were simulated.
        self._known: dict[str, Noise | float] = {}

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
        return "batch" if self._window is None else self._window.kernel

    @property
    def bandwidth(self) -> int:
        """The bandwidth of the long-run covariance; of growing batches, their length so far."""
        if self._window is None:
            return batch_length(max(self._nobs - self.lags, 1), self._rows.layout)
        return self._window.bandwidth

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

    def _begin_at(self, row: int, head: Floats) -> int:
        """Take a segment, from a row at which a block begins; return its first return's number."""
        self._head, self._pieces = head, []
        self._lead = min(self._reach, row)
        self._nobs = row - self._lead
        return self._nobs

    def _sums(self) -> Sums:
        """Return what `_join` needs of a segment."""
        self._make_room()
        tail = self._buffer[: self._held].copy()
        return Sums(self._pieces or [], self._totals, tail, self._lead, self._nobs)

    def _join(self, sums: Sums) -> None:
        """Take the next segment, as if its returns had come here."""
        for piece in sums.pieces:
            self._batches.add(piece)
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
        self._head = self._first_returns()
        pieces, totals = self._with_rows(stop, last=False)
        for piece in pieces:
            (self._batches.add if self._pieces is None else self._pieces.append)(piece)
        kept = self._buffer[stop - self._reach : self._held].copy()
        self._buffer[: len(kept)] = kept
        self._totals, self._lead, self._held = totals, self._reach, len(kept)

    def _first_returns(self) -> Floats:
        return (
            self._buffer[: min(self._held, HEAD_ROWS)].copy() if self._head is None else self._head
        )

    @cached_property
    def _final_metric(self) -> Floats:
        return metric_of(head_covariance(self._first_returns()))

    def _metric(self) -> Floats:
        """Return the metric of the small-returns statistic, which is fixed once the head is."""
        if self._head is None:
            return metric_of(head_covariance(self._first_returns()))
        return self._final_metric

    @serial_blas
    def _with_rows(self, end: int, last: bool) -> tuple[list[Piece], list[Total]]:
        """Return the pieces of the buffer's rows up to `end`, and new totals that take them in."""
        returns = self._buffer.view()
        returns.flags.writeable = False
        layout, before, metric = self._rows.layout, self._nobs - self._held, self._metric()

        def block(first: int) -> tuple[Piece, list[Floats]]:
            stop = min(first + self._length, end)
            own = returns[first : stop + self.lags]
            # The length rests on the block's place alone, and so not on how the stream was cut.
            length = batch_length(before + stop, layout)
            piece = sum_rows(own, layout, metric, before + first, length)
            if not self._windows:
                return piece, []
            terms = [sum_rows(own, layout, metric, 0, len(own), True).sums[0, : layout.size]]
            for window in self._windows:
                low = max(first - window.reach, 0)
                part = returns[low : stop + self.lags]
                terms.append(window.products(self._rows, part, first - low, last and stop == end))
            return piece, terms

        pieces, totals = [], [copy.copy(total) for total in self._totals]
        firsts = range(self._lead, end, self._length)
        for piece, terms in ordered_map(block, firsts, self._threads):
            pieces.append(piece)
            for total, term in zip(totals, terms, strict=True):
                total.add(term)
        return pieces, totals

    def _snapshot(self) -> Totals:
        """Return the statistics so far, which later updates do not change."""
        complete_rows(self._nobs, self.lags)
        pieces, totals = self._with_rows(self._held - self.lags, last=True)
        batches = copy.copy(self._batches)
        for piece in pieces:
            batches.add(piece)
        snapshot = Totals(self, batches, self._first_returns(), [total.value for total in totals])
        require_representable(snapshot.mean)
        return snapshot

    def sample_moments(self) -> SampleMoments:
        """Return the sample moments of the returns so far."""
        totals = self._snapshot()
        return SampleMoments(totals.mean, self.dim, self.lags, self.nobs, self._names)

    def long_run_covariance(self) -> Floats:
        """Return Σ̂ of the returns so far, shape (m, m)."""
        return self._snapshot().long_run(self._window)
