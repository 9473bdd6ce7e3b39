"""Kernel estimates of a long-run covariance, as sums over blocks that can be taken in any order.

A block of rows needs only the returns of the `reach` rows before it. So blocks run on any thread,
and a stream has to remember no more than that.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats
from fastmucogarch_kernels.statistics.products import moving_sums

from .._runtime.arguments import one_of, whole
from .._runtime.memory import require_memory
from .sums import Rows


class _Rule(NamedTuple):
    """The constants of Newey and West (1994) for a kernel."""

    constant: float
    order: int
    pilot_rate: float


_RULES = {
    "bartlett": _Rule(1.1447, 1, 2 / 9),
    "parzen": _Rule(2.6614, 2, 4 / 25),
    "quadratic_spectral": _Rule(1.3221, 2, 2 / 25),
    # They give no rule for this kernel; it takes their pilot lag for Bartlett's as it is.
    "truncated": _Rule(0.0, 0, 2 / 9),
}
_ALIASES = {"qs": "quadratic_spectral", "quadratic-spectral": "quadratic_spectral"}
#: The quadratic spectral kernel is cut off at this many bandwidths, where it is below 2.2e-5.
_SPECTRAL_CUT = 100


def kernel_name(kernel: Any) -> str:
    """Check the name of a kernel."""
    return one_of(
        "kernel", _ALIASES.get(kernel, kernel) if isinstance(kernel, str) else kernel, _RULES
    )


def pilot_lags(kernel: str, rows: int) -> int:
    """Return how many autocovariances the automatic bandwidth looks at."""
    return min(int(4 * (rows / 100) ** _RULES[kernel].pilot_rate), rows - 1)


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
    """A kernel with its bandwidth, in the conventions of `arch.covariance.kernel`."""

    kernel: str
    bandwidth: int

    @classmethod
    def checked(cls, kernel: Any, bandwidth: Any) -> "Window":
        return cls(kernel_name(kernel), whole("bandwidth", bandwidth, 0))

    @property
    def reach(self) -> int:
        """The last lag with a weight."""
        return self.bandwidth * (_SPECTRAL_CUT if self.kernel == "quadratic_spectral" else 1)

    @cached_property
    def _weights(self) -> Floats:
        """The weights of lags `reach`, …, 1, and half that of lag 0."""
        lags = np.arange(self.reach, 0, -1)
        if self.kernel == "parzen":
            x = lags / (self.bandwidth + 1)
            weights = np.where(x <= 0.5, 1 - 6 * x**2 * (1 - x), 2 * (1 - x) ** 3)
        elif self.kernel == "quadratic_spectral":
            z = 1.2 * np.pi * lags / self.bandwidth
            weights = 3 / z**2 * (np.sin(z) / z - np.cos(z))
        else:
            weights = np.ones(len(lags))
        return np.append(weights, 0.5)

    def block_rows(self, rows: Rows) -> int:
        """Return the rows of a block: well under a second of work, and long beside the reach."""
        length = max(int(np.clip(4e8 / rows.cost, 256, 2**14)), 4 * self.reach)
        require_memory(
            rows.width * (24 * rows.width + 8 * length),
            f"Σ̂ of {rows.width - 1:,} moments at bandwidth {self.bandwidth:,}",
            "Use fewer assets or lags, a smaller bandwidth, or an array with weighting='diagonal'",
        )
        return length

    def products(self, rows: Rows, returns: Floats, lead: int, last: bool) -> Floats:
        """Return a block's share of Σ_s Σ_t w(s − t) u_s u_t', for the uncentred rows u.

        The first `lead` rows of `returns` belong to earlier blocks. `lead` is less than the reach
        only at the start of the sample, and `last` marks its end.
        """
        total = np.zeros((rows.width, rows.width))
        bartlett = self.kernel == "bartlett" or self.reach == 0
        for padded in self._tiles(rows, returns, lead, self.reach if last and bartlett else 0):
            if bartlett:
                # One rank-k update of the moving sums, whatever the bandwidth is.
                moving_sums(padded, self.reach + 1)
                sums = padded[:, : padded.shape[1] - self.reach]
                total += sums @ sums.T
            else:
                total += padded[:, self.reach :] @ self._smooth(padded).T
        return total / (self.reach + 1) if bartlett else total + total.T

    def _tiles(self, rows: Rows, returns: Floats, lead: int, tail: int) -> Iterator[Floats]:
        """Yield pieces that fit the cache, each behind `reach` rows; rows off the sample are 0."""
        lags, reach = rows.layout.lags, self.reach
        end = len(returns) - lags
        length = max(2**16 // rows.width, 1100, 4 * reach)
        for first in range(lead, end + tail, length):
            stop = min(first + length, end + tail)
            low, high = max(first - reach, 0), min(stop, end)
            padded = np.empty((rows.width, stop - first + reach))
            before, after = low - (first - reach), high - (first - reach)
            padded[:, :before] = padded[:, after:] = 0.0
            rows.write(returns[low : high + lags], padded, before)
            yield padded

    def _smooth(self, padded: Floats) -> Floats:
        """Return the weighted sum of each row and the `reach` rows before it."""
        from scipy import fft

        length = fft.next_fast_len(padded.shape[1], real=True)
        spectrum = fft.rfft(padded, length) * fft.rfft(self._weights[::-1], length)
        return fft.irfft(spectrum, length)[:, self.reach : padded.shape[1]]
