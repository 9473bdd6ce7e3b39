"""Sample moments and their long-run covariance, for returns that are all in memory."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._core.arguments import require_memory, whole
from ..._core.options import kernel_name
from ..._core.parallel import ordered_map, serial_blas, thread_count
from ..._core.returns import Returns, as_returns, require_finite
from ..moment_vector import Layout, SampleMoments, layout, moment_count
from .hac import Window, lagged_sums, newey_west, pilot_lags
from .rows import Forms, Rows, Total, column_sums, row_sums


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
    sample = Sample(as_returns(returns), whole("lags", lags, 0), thread_count(n_jobs), powers=1)
    dim, lags = sample.layout.dim, sample.layout.lags
    return SampleMoments(sample.means[0], dim, lags, sample.nobs, sample.names)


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
        "batch" is Bartlett's kernel on the sums of batches of a quarter of the bandwidth: nearly
        the same estimate, and far quicker.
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


class Sample:
    """Returns in memory, with the statistics of their moment rows D_t.

    `powers` is 2 if the rows' variances are wanted, which come in the same pass as their mean.
    """

    def __init__(self, returns: Returns, lags: int, threads: int, powers: int = 2) -> None:
        self.returns, self.names, self._threads = returns, returns.names, threads
        self.nobs, dim = returns.values.shape
        self.rows = complete_rows(self.nobs, lags)
        require_memory(
            32 * moment_count(dim, lags),
            f"The moments of {dim} assets at {lags} lags",
            "Use fewer assets or lags",
        )
        self.layout: Layout = layout(dim, lags)
        length = max(2**12, min(2**17, 2**28 // self.layout.size))  # Well under a second of work.
        sums = self._sum(
            lambda *block: row_sums(self._slice(*block), self.layout, range(1, powers + 1)), length
        )
        # A NaN or an infinity spreads to the sums, so good data need no pass of their own.
        if not np.isfinite(sums).all() or self.rows <= lags:
            require_finite(returns.values)
            require_representable(sums)
        self.means = sums / self.rows

    @property
    def average(self) -> Floats:
        """The mean return."""
        return column_sums(self.returns.values) / self.nobs

    def _slice(self, first: int, stop: int) -> Floats:
        return self.returns.values[first : stop + self.layout.lags]

    def _sum(self, block: Callable[[int, int], Floats], length: int) -> Floats:
        """Add up `block(first, stop)` over the rows, in an order that no thread count changes."""
        total = Total()
        for term in ordered_map(
            lambda first: block(first, min(first + length, self.rows)),
            range(0, self.rows, length),
            self._threads,
        ):
            total.add(term)
        return total.value

    @cached_property
    def _standardised(self) -> Floats:
        """The weights, (1, m), that sum the moments in units of their standard deviations."""
        variance = self.means[1] - self.means[0] ** 2
        return 1 / np.sqrt(np.where(variance > 0, variance, np.inf))[None]

    @serial_blas
    def window(self, kernel: Any, bandwidth: Any) -> Window:
        """Return the window, with Newey and West's bandwidth if none is given."""
        if bandwidth is not None:
            return Window.checked(kernel, bandwidth)
        kernel = kernel_name("kernel", kernel)
        pilot, form = pilot_lags(kernel, self.rows), Forms(self.layout, self._standardised)
        centre = self._standardised[0] @ self.means[0]

        def block(first: int, stop: int) -> Floats:
            end = min(stop + pilot, self.rows)
            series = np.empty((end - first, 1))
            form.write(self._slice(first, end), series)
            series -= centre
            return lagged_sums(series[:, 0], stop - first, pilot)

        return Window(kernel, newey_west(kernel, self._sum(block, 3 * 2**13), self.rows))

    @serial_blas
    def long_run(self, window: Window, forms: Floats | None = None) -> Floats:
        """Return Σ̂ of the rows, or of linear forms of them, (k, m), which costs far less."""
        rows = Rows(self.layout, forms)

        def block(first: int, stop: int) -> Floats:
            low = max(first - window.reach, 0)
            return window.products(rows, self._slice(low, stop), first - low, stop == self.rows)

        return rows.centre(self._sum(block, window.block_rows(rows)), self.means[0]) / self.rows


def complete_rows(nobs: int, lags: int) -> int:
    """Return n − lags, the number of rows D_t, if there are at least two."""
    if nobs - lags < 2:
        raise ValueError(
            f"returns has {nobs} rows, too few for lags={lags}: at least {lags + 2} are needed. "
            "Pass more returns, or fewer lags."
        )
    return nobs - lags


def require_representable(sums: Floats) -> None:
    """Refuse sums of finite returns that have overflowed."""
    if not np.isfinite(sums).all():
        raise ValueError(
            "The moments of returns overflow. Divide them by a constant, to be near 1."
        )
