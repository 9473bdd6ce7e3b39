"""The GMM criterion of one sample: its moments, its weight and its values."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fastmucogarch_kernels.gmm import criterion as kernels
from fastmucogarch_kernels.options import Floats

from ..._data.returns import as_returns
from ..._models.mucogarch.moments import MomentMap
from ..._models.mucogarch.parameters import STRUCTURES, parameters
from ..._models.symmetric import unpack
from ..._noise.base import Noise, as_noise
from ..._runtime.arguments import one_of, positive, whole
from ..._runtime.threads import for_each, serial_blas, thread_count
from ..._statistics.accumulator import Totals
from ..._statistics.hac import Window
from ..._statistics.sample import Sample
from ..matrices.cautions import default_noise, unequal_units
from ..screening import screen
from .weights import Weight, make_weight


class _DefaultLags(int):
    """Marks a default, which yields to an accumulator's setting where an argument does not."""


class _DefaultKernel(str):
    """As `_DefaultLags`."""


DEFAULT_LAGS = _DefaultLags(10)
DEFAULT_KERNEL = _DefaultKernel("bartlett")


@dataclass(frozen=True, eq=False)
class Problem:
    """Q(θ) = (k̂ − k(θ))' W (k̂ − k(θ)), with k̂ the `target`."""

    sample: Sample | Totals
    moments: MomentMap
    target: Floats
    root_mean_squares: Floats
    window: Window
    weight: Weight
    options: dict[str, Any]  # Those that make this problem again.
    notes: tuple[str, ...]  # About the returns.
    threads: int

    @cached_property
    def arguments(self) -> tuple[Any, Any, Floats, Floats]:
        """What the criterion's kernel takes after θ."""
        return self.moments.params.slots, self.moments.setting, self.target, self.weight.root

    def evaluate(self, points: Floats, columns: int) -> Floats:
        """Return Q at each row of `points`, followed by its gradient if `columns` is 1 + q."""
        out = np.empty((len(points), columns))
        work = columns * (self.weight.root.size + self.moments.layout.p**5 + 1000)
        length = max(1, int(2e7 / work))

        def block(first: int) -> None:
            part = slice(first, first + length)
            flat = points[part].reshape(-1)
            kernels.criterion(self.moments.size, flat, *self.arguments, out[part])

        if len(points) <= length:
            block(0)
        else:
            for_each(block, range(0, len(points), length), self.threads)
        return out


def _sample(data: Any, lags: int, threads: int) -> Sample | Totals:
    if not isinstance(data, Totals):
        return Sample(as_returns(data), whole("lags", lags), threads)
    if lags is not DEFAULT_LAGS and lags != data.layout.lags:
        raise ValueError(
            f"lags={lags} differs from the accumulator's {data.layout.lags}. Leave it out, or "
            "give it to the MomentAccumulator."
        )
    whole("lags", data.layout.lags)
    return data


@serial_blas
def prepare(
    data: Any,
    *,
    delta: float,
    lags: int,
    noise: Noise | None,
    weighting: Any,
    structure: str,
    scale: float | str,
    kernel: str,
    bandwidth: int | None,
    n_jobs: int | None = None,
) -> Problem:
    """Return the problem of returns, or of an accumulator's `Totals`."""
    delta = positive("delta", delta)
    noise, noise_notes = default_noise(noise, delta)
    structure = one_of("structure", structure, STRUCTURES)
    threads = thread_count(n_jobs)
    sample = _sample(data, lags, threads)
    layout = sample.layout
    moments = MomentMap(parameters(layout.dim, structure), as_noise(noise), delta, layout.lags)
    notes = screen(sample, len(moments.params))
    target = sample.means[0].copy()
    variances = np.diag(unpack(target[: layout.p]))
    if isinstance(scale, str) and scale == "auto":
        factor = float(variances.mean() ** -0.5)
    else:
        factor = scale = positive("scale", scale)
    if isinstance(sample, Totals) and kernel is DEFAULT_KERNEL:
        kernel = sample.kernel
    window = sample.window(kernel, bandwidth)
    weight = make_weight(weighting, sample, window, factor)
    named = isinstance(weighting, str)
    sizes = np.sqrt(variances)
    notes += unequal_units(sizes, sample.names, structure, named and weighting == "identity")
    options = {
        "structure": structure,
        "lags": layout.lags,
        "weighting": weighting if named else np.array(weighting, float),
        "scale": scale,
        "kernel": window.kernel,
        "bandwidth": window.bandwidth,
    }
    return Problem(
        sample, moments, target, sizes, window, weight, options, notes + noise_notes, threads
    )
