"""Sample moments and their long-run covariance, for returns that are all in memory."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._core.arguments import require_memory, whole
from ..._core.options import kernel_name
from ..._core.parallel import ordered_map, serial_blas, thread_count
from ..._core.returns import Returns, as_returns, require_finite
from ..moment_vector import SampleMoments, layout
from .batches import (
    BLOCK_ROWS,
    HEAD_ROWS,
    Batches,
    batch_length,
    head_covariance,
    metric_of,
    numbers_held,
    sum_rows,
)
from .hac import Window, lagged_sums, newey_west, pilot_lags
from .rows import Forms, Rows, Total


def sample_moments(returns: Any, *, lags: int = 10, n_jobs: int | None = None) -> SampleMoments:
    """Return the sample moments of the returns and of their squares, in one pass.

    Parameters
    ----------
    returns : array_like or DataFrame, shape (n, d), or (n,) for one asset
    lags : int
        The last lag of the autocovariances, r.
    n_jobs : int, optional
        Threads; all cores by default.

    Examples
    --------
    >>> fm.sample_moments([1.0, -1.0, 2.0, -2.0], lags=0).covariance
    array([[2.5]])
    """
    sample = Sample(as_returns(returns), whole("lags", lags, 0), thread_count(n_jobs))
    dim, lags = sample.layout.dim, sample.layout.lags
    return SampleMoments(sample.mean, dim, lags, sample.nobs, sample.names)


def long_run_covariance(
    returns: Any,
    *,
    lags: int = 10,
    kernel: str = "bartlett",
    bandwidth: int | None = None,
    n_jobs: int | None = None,
) -> Floats:
    """Return Σ̂, the HAC estimate of the long-run covariance of `sample_moments(...).vector`.

    Parameters
    ----------
    returns : array_like or DataFrame, shape (n, d), or (n,) for one asset
    lags : int
    kernel : {"bartlett", "batch", "parzen", "quadratic_spectral", "truncated"}
        "batch" takes the sums of batches of rows, and is far quicker. With no bandwidth, it is the
        covariance of about √n such sums. With one, it is Bartlett's kernel on batches of a quarter
        of it.
        The quadratic spectral kernel is cut off at 100 bandwidths.
    bandwidth : int, optional
        By default, that of Newey and West (1994) for the sum of the standardised moments.
    n_jobs : int, optional

    Returns
    -------
    ndarray, shape (m, m)
        The covariance of the sample moments is about Σ̂ / (n − lags).

    Examples
    --------
    >>> returns = fm.presets.example1().simulate(5000, seed=0).returns
    >>> fm.long_run_covariance(returns, lags=2).shape
    (26, 26)
    """
    sample = Sample(as_returns(returns), whole("lags", lags, 0), thread_count(n_jobs))
    return sample.long_run(sample.window(kernel, bandwidth))


class Statistics(ABC):
    """The statistics of a sample's moment rows D_t, whether its returns are held or streamed.

    Attributes
    ----------
    head : ndarray, shape (k, d)
        The first returns.
    mean : ndarray, shape (m,)
        The sample moments.
    small_returns : float
        The mean of the statistic that `batches.py` describes.
    zeros : float
        The share of the rows in which every return is exactly zero.
    average : ndarray, shape (d,)
        The mean return.
    """

    def __init__(
        self, batches: Batches, head: Floats, nobs: int, names: tuple[str, ...] | None
    ) -> None:
        self.batches, self.layout = batches, batches.layout
        self.head, self.nobs, self.names = head, nobs, names
        self.rows = nobs - self.layout.lags
        self.mean, self.small_returns, self.zeros, self.average = batches.means()

    @abstractmethod
    def window(self, kernel: Any, bandwidth: Any) -> Window | None:
        """Return the window of such options; None for the growing batches."""

    @property
    @abstractmethod
    def mean_square(self) -> Floats:
        """The mean of each moment's square, which only a window needs."""

    @abstractmethod
    def _windowed(self, window: Window, forms: Floats | None) -> Floats:
        """As `long_run`, for a window."""

    @serial_blas
    def long_run(self, window: Window | None, forms: Floats | None = None) -> Floats:
        """Return Σ̂ of the rows, or of linear forms of them, (k, m), which costs far less."""
        if window is not None:
            return self._windowed(window, forms)
        deviations = self.batches.deviations()[:, :-1]
        if forms is None:
            size = self.layout.size
            require_memory(2 * size**2, f"Σ̂ of {size:,} moments", "Use fewer assets or lags")
        else:
            deviations = deviations @ forms.T
        return self.rows * deviations.T @ deviations


class Sample(Statistics):
    """Returns in memory."""

    def __init__(self, returns: Returns, lags: int, threads: int) -> None:
        self._values, self._threads = returns.values, threads
        nobs, dim = returns.values.shape
        self.rows, self.layout = complete_rows(nobs, lags), layout(dim, lags)
        length = batch_length(self.rows, self.layout)
        require_memory(
            min(numbers_held(self.layout), self.rows // length * self.layout.size),
            f"The moments of {dim} assets at {lags} lags",
            "Use fewer assets or lags",
        )
        head = self._values[:HEAD_ROWS]
        self._metric = metric_of(head_covariance(head))
        batches = Batches(self.layout, length)
        for piece in self._map(
            lambda first, stop: sum_rows(
                self._slice(first, stop), self.layout, self._metric, first, length
            ),
            BLOCK_ROWS,
        ):
            batches.add(piece)
        super().__init__(batches, head, nobs, returns.names)
        # A NaN or an infinity spreads to the sums, so good data need no pass of their own.
        if not np.isfinite(self.mean).all() or self.rows <= lags:
            require_finite(self._values)
            require_representable(self.mean)

    @cached_property
    def mean_square(self) -> Floats:
        def block(first: int, stop: int) -> Floats:
            returns = self._slice(first, stop)
            return sum_rows(returns, self.layout, self._metric, 0, BLOCK_ROWS, True).sums[0]

        return require_representable(self._sum(block, BLOCK_ROWS)[: self.layout.size] / self.rows)

    def _slice(self, first: int, stop: int) -> Floats:
        return self._values[first : stop + self.layout.lags]

    def _map(self, block: Callable[[int, int], Any], length: int) -> Iterator[Any]:
        """Yield `block(first, stop)` for each so many rows, in order."""
        firsts = range(0, self.rows, length)
        return ordered_map(lambda k: block(k, min(k + length, self.rows)), firsts, self._threads)

    def _sum(self, block: Callable[[int, int], Floats], length: int) -> Floats:
        """Add up `block(first, stop)` over the rows, in an order that no thread count changes."""
        total = Total()
        for term in self._map(block, length):
            total.add(term)
        return total.value

    @cached_property
    def _standardised(self) -> Floats:
        """The weights, (1, m), that sum the moments in units of their standard deviations."""
        variance = self.mean_square - self.mean**2
        return 1 / np.sqrt(np.where(variance > 0, variance, np.inf))[None]

    @serial_blas
    def window(self, kernel: Any, bandwidth: Any) -> Window | None:
        """Return the window, with Newey and West's bandwidth if none is given."""
        if bandwidth is not None:
            return Window.checked(kernel, bandwidth)
        kernel = kernel_name("kernel", kernel)
        if kernel == "batch":
            return None
        pilot, form = pilot_lags(kernel, self.rows), Forms(self.layout, self._standardised)
        centre = self._standardised[0] @ self.mean

        def block(first: int, stop: int) -> Floats:
            end = min(stop + pilot, self.rows)
            series = np.empty((end - first, 1))
            form.write(self._slice(first, end), series)
            series -= centre
            return lagged_sums(series[:, 0], stop - first, pilot)

        return Window(kernel, newey_west(kernel, self._sum(block, 3 * 2**13), self.rows))

    def _windowed(self, window: Window, forms: Floats | None) -> Floats:
        rows = Rows(self.layout, forms)

        def block(first: int, stop: int) -> Floats:
            low = max(first - window.reach, 0)
            return window.products(rows, self._slice(low, stop), first - low, stop == self.rows)

        return rows.centre(self._sum(block, window.block_rows(rows)), self.mean) / self.rows


def complete_rows(nobs: int, lags: int) -> int:
    """Return n − lags, the number of rows D_t, if there are at least two."""
    if nobs - lags < 2:
        raise ValueError(
            f"returns has {nobs} rows, too few for lags={lags}: at least {lags + 2} are needed. "
            "Pass more returns, or fewer lags."
        )
    return nobs - lags


def require_representable(sums: Floats) -> Floats:
    """Return sums of finite returns, or refuse them if they have overflowed."""
    if not np.isfinite(sums).all():
        raise ValueError(
            "The moments of returns overflow. Divide them by a constant, to be near 1."
        )
    return sums
