"""The GMM criterion of one sample: its moments, its weight and its value."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fastmucogarch_kernels.gmm import criterion as kernels
from fastmucogarch_kernels.mucogarch.moments import ADMISSIBLE, Setting
from fastmucogarch_kernels.options import Floats, Integers
from fastmucogarch_kernels.sizes import WIDTH, Size

from ..._core.arguments import symmetric
from ..._core.messages import Note
from ..._core.options import Options
from ..._core.parallel import for_each, serial_blas, thread_count
from ..._core.returns import as_returns
from ..moments import MomentMap
from ..noise import DEFAULT_NOISE, require_visible_jumps
from ..parameters import parameters
from ..statistics.accumulator import Totals, weight_window
from ..statistics.hac import Window
from ..statistics.sample import Sample, Statistics
from ..symmetric import unpack
from .checks import UnusableReturns
from .matrices import check_sample, require_few_assets, unequal_units

#: Below this share of the largest, an eigenvalue of a correlation matrix is mostly rounding.
_NEGLIGIBLE = 1e-11
#: From so many returns, or beyond so many assets, the batches' sums stand in for Bartlett's kernel.
_LONG_SAMPLE, _MOST_ASSETS_EXACT = 50_000, 3
_OPERATIONS_A_BLOCK = 2e7  # Of a batch: milliseconds of work, to share among threads.


@dataclass(frozen=True, eq=False)
class Weight:
    """The weight W, held as a root R with W = R'R.

    `root` is upper triangular with a row for each residual, or one row that stands for a diagonal.
    """

    root: Floats
    notes: tuple[str, ...] = ()

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.root)) if len(self.root) == 1 else len(self.root)

    @property
    def count(self) -> int:
        """The number of residuals."""
        return self.root.shape[1] if len(self.root) == 1 else len(self.root)

    @property
    def matrix(self) -> Floats:
        return np.diag(self.root[0] ** 2) if len(self.root) == 1 else self.root.T @ self.root

    def whiten(self, rows: Floats) -> Floats:
        """Return rows R'."""
        return rows * self.root if len(self.root) == 1 else rows @ self.root.T

    def back(self, rows: Floats) -> Floats:
        """Return rows R."""
        return rows * self.root if len(self.root) == 1 else rows @ self.root


@dataclass(frozen=True, eq=False)
class Problem:
    """Q(θ) = (k̂ − k(θ))' W (k̂ − k(θ)), with k̂ the `target`."""

    sample: Statistics
    moments: MomentMap
    target: Floats
    root_mean_squares: Floats
    window: Window | None  # None: the sample's growing batches.
    weight: Weight
    notes: tuple[str, ...]  # About the returns.
    threads: int

    @cached_property
    def arguments(self) -> tuple[Size, Integers, Setting, Floats, Floats]:
        """What the criterion's kernels take before θ."""
        moments = self.moments
        return moments.size, moments.params.slots, moments.setting, self.target, self.weight.root

    def residuals(self, theta: Floats, rows: int = 0) -> Floats:
        """Return R (k̂ − k(θ)), over `rows` rows of its derivatives; inf if θ is not admissible."""
        status, moments, _ = self.moments.evaluate(theta, rows)
        if status != ADMISSIBLE:
            return np.full((rows + 1, self.weight.count), np.inf)
        moments[0] -= self.target
        return -self.weight.whiten(moments)

    def evaluate(self, points: Floats, columns: int, in_lanes: bool = False) -> Floats:
        """Return Q at each row of `points`, followed by its gradient if `columns` is 1 + q."""
        out = np.empty((len(points), columns))
        operations = self.weight.root.size + self.moments.layout.p**5 + 1000
        length = max(1, int(_OPERATIONS_A_BLOCK / operations)) * (WIDTH if in_lanes else 1)

        def block(first: int) -> None:
            part = slice(first, first + length)
            if in_lanes:
                out[part] = self._in_lanes(points[part], columns)
            else:
                kernels.criterion(*self.arguments, points[part].reshape(-1), out[part])

        if 0 < len(points) <= length:
            block(0)
        else:
            for_each(block, range(0, len(points), length), self.threads)
        return out

    def _in_lanes(self, points: Floats, columns: int) -> Floats:
        """Evaluate `WIDTH` points at a time. Spare lanes repeat the last point."""
        count, q = points.shape
        padded = np.concatenate([points, points[[-1] * (-count % WIDTH)]])
        thetas = padded.reshape(-1, WIDTH, q).swapaxes(1, 2).reshape(-1, WIDTH).copy()
        out = np.empty((len(padded) // WIDTH, columns, WIDTH))
        kernels.criterion_in_lanes(*self.arguments, thetas, out)
        return out.swapaxes(1, 2).reshape(-1, columns)[:count]


@serial_blas
def prepare(data: Any, options: Options) -> Problem:
    """Return the problem of returns, or of an accumulator's `Totals`, at the given noise."""
    if options["noise"] is not None:
        require_visible_jumps(options["noise"], options["delta"])
    sample = _sample(data, options)
    params = parameters(sample.layout.dim, options["structure"])
    moments = MomentMap(
        params, options["noise"] or DEFAULT_NOISE, options["delta"], options["lags"]
    )
    notes: tuple[str, ...] = check_sample(sample, len(params))
    target = sample.mean.copy()
    variances = np.diag(unpack(target[: sample.layout.p]))
    scale = float(variances.mean() ** -0.5 if options["scale"] == "auto" else options["scale"])
    window = sample.window(
        options["kernel"] or _usual_kernel(sample, options), options["bandwidth"]
    )
    weight = _make_weight(options["weighting"], sample, window, scale)
    std_devs = np.sqrt(variances)
    identity = isinstance(options["weighting"], str) and options["weighting"] == "identity"
    notes += unequal_units(std_devs, sample.names, options["structure"], identity)
    return Problem(
        sample,
        moments,
        target,
        std_devs,
        window,
        weight,
        notes,
        thread_count(options["n_jobs"]),
    )


def _sample(data: Any, options: Options) -> Statistics:
    if not isinstance(data, Totals):
        returns = as_returns(data)
        require_few_assets(returns.values.shape[1])
        return Sample(returns, options["lags"], thread_count(options["n_jobs"]))
    require_few_assets(data.layout.dim)
    if options["lags"] != data.layout.lags:
        raise ValueError(
            f"lags={options['lags']} differs from the accumulator's {data.layout.lags}. Leave it "
            "out, or give it to the MomentAccumulator."
        )
    return data


def _usual_kernel(sample: Statistics, options: Options) -> str:
    """Return "batch" where the exact estimator would take most of the fit's time."""
    is_long = sample.nobs >= _LONG_SAMPLE or sample.layout.dim > _MOST_ASSETS_EXACT
    is_plain = options["bandwidth"] is None and not is_estimated_in_full(options["weighting"])
    return "batch" if is_long and is_plain else "bartlett"


def is_estimated_in_full(weighting: Any) -> bool:
    """Tell whether a weight is the inverse of an estimated m × m covariance."""
    return isinstance(weighting, str) and weighting in ("basic", "truncated", "hac")


def _make_weight(weighting: Any, sample: Statistics, window: Window | None, scale: float) -> Weight:
    """Return the weight for moments in the unit of the input."""
    layout = sample.layout
    if not isinstance(weighting, str):
        matrix = symmetric("weighting", weighting, layout.size)
        return _matrix_root(matrix, 1, "The weighting matrix")
    if weighting == "identity":
        # The paper's vector repeats entries, and only here does the scale not cancel.
        units = np.where(np.arange(layout.size) < layout.p, scale**2, scale**4)
        return Weight((np.sqrt(np.bincount(layout.full)) * units)[None])
    if weighting == "diagonal":
        if window is None:
            deviations = sample.batches.deviations()[:, :-1]
            variance = sample.rows * np.einsum("km,km->m", deviations, deviations)
        else:
            variance = sample.mean_square - sample.mean**2
        varies = variance > 1e-14 * sample.mean**2
        text = f"{np.sum(~varies)} of {layout.size} moments do not vary, and were given no weight."
        root = 1 / np.sqrt(np.where(varies, variance, np.inf))
        return Weight(root[None], () if varies.all() else (Note("constant_moments", text),))
    covariance = sample.long_run(weight_window(weighting, window))
    return _matrix_root(covariance, -1, f"The covariance behind the {weighting!r} weight")


def _matrix_root(matrix: Floats, power: int, name: str) -> Weight:
    """Return the root of a matrix or of its inverse, on the directions where it is positive."""
    scales = np.sqrt(np.abs(np.diag(matrix)))
    scales[scales == 0] = 1.0
    values, vectors = np.linalg.eigh(matrix / np.outer(scales, scales))
    floor = _NEGLIGIBLE * np.abs(values).max()
    kept, negative = values > floor, np.count_nonzero(values < -floor)
    if kept.sum() < 2:
        error = ValueError if power == 1 else UnusableReturns
        raise error(f"{name} is positive in {kept.sum()} directions; use weighting='diagonal'.")
    root = (vectors[:, kept] * values[kept] ** (power / 2)).T * scales**power
    # A triangular root has the same R'R, and halves the work of each product.
    root = np.ascontiguousarray(np.linalg.qr(root, mode="r"))
    if not kept.all():
        fault = f"indefinite, with {negative} negative eigenvalues" if negative else "near singular"
        text = (
            f"{name} is {fault}. The {np.sum(~kept)} of its {len(kept)} directions in which it is "
            "not clearly positive were given no weight; weighting='diagonal' avoids this."
        )
    elif values[0] < 1e-8 * values[-1]:
        text = (
            f"{name} is near singular (condition number {values[-1] / values[0]:.1e}). It was "
            "used as it is; weighting='diagonal' is more stable."
        )
    else:
        return Weight(root)
    return Weight(root, (Note("singular_weight", text),))
