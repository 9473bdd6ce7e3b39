"""The tail of a portfolio's loss: from the noise's law, from past residuals, or from paths."""

from math import isnan, sqrt
from typing import NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._models.engine import Process
from .._noise.compound_poisson import with_jump_law
from .._runtime.arguments import whole
from .._runtime.memory import require_memory
from .correction import Correction, fit_correction

_SHORTEST_WINDOW, _WINDOW = 250, 2_500
_ENOUGH_RESIDUALS = 25  # The window grows until the tail holds this many.
_FEWEST_RESIDUALS, _FEWEST_PATHS = 5, 10  # In the tail.


class Tail(NamedTuple):
    """The loss that is exceeded with some probability, and the mean of the losses beyond it."""

    quantile: float
    mean: float


def noise_tail(process: Process, level: float) -> Tail:
    """Return the tail of one step's loss with variance 1, under the law that the filter assumes.

    Given k jumps in the step, the loss is normal, with a variance proportional to σ_W Δ + k s².
    """
    from scipy.optimize import brentq
    from scipy.special import gammaln, ndtr

    noise, delta = with_jump_law(process.noise, "one-step risk"), process.delta
    mean, spread = noise.rate * delta, 12 * np.sqrt(noise.rate * delta)
    k = np.arange(max(int(mean - spread), 0 if noise.sigma_w else 1), int(mean + spread) + 60)
    chances = np.exp(k * np.log(mean) - mean - gammaln(k + 1))
    total = (noise.sigma_l + noise.sigma_w) * delta
    sizes = np.sqrt((noise.sigma_w * delta + k * noise.jump_var) / total)

    def excess(loss: float) -> float:
        return float(chances @ ndtr(-loss / sizes) - level)

    # With no Brownian part, losses may be rarer than the level. Chebyshev bounds the rest.
    quantile = brentq(excess, 0, level**-0.5, xtol=1e-13) if excess(0) > 0 else 0.0
    beyond = chances @ (sizes * np.exp(-0.5 * (quantile / sizes) ** 2)) / np.sqrt(2 * np.pi)
    return Tail(quantile, float(beyond / level))


def _window(residuals: Floats, level: float) -> Floats | None:
    """Return the latest residuals that are not NaN, or None if too few would lie in the tail."""
    length = max(_WINDOW, int(_ENOUGH_RESIDUALS / level))
    seen = residuals[-length:]
    if isnan(seen.sum()):
        seen = residuals[~np.isnan(residuals)][-length:]
    enough = len(seen) >= _SHORTEST_WINDOW and (len(seen) + 1) * level >= _FEWEST_RESIDUALS
    return seen if enough else None


def correction_of(residuals: Floats, level: float) -> Correction:
    """Return the correction that a portfolio's residuals call for; none if they are too few."""
    window = _window(residuals, level)
    return Correction() if window is None else fit_correction(window)[0]


def residual_tail(residuals: Floats, level: float) -> Tail | None:
    """Return the tail of minus the next residual, or None if the past ones are too few.

    The quantile lies at rank (n + 1) × level, which a new residual passes with just that chance.
    """
    if (window := _window(residuals, level)) is None:
        return None
    correction, corrected = fit_correction(window)
    rank = (len(window) + 1) * level
    count = int(rank)
    corrected.partition(count)
    # So few numbers are quicker in a list, and a backtest comes here at every step.
    *beyond, next_worst = sorted(corrected[: count + 1].tolist())
    quantile = beyond[-1] + (rank - count) * (next_worst - beyond[-1])
    size = sqrt(correction.factor)
    return Tail(-size * quantile, -size * sum(beyond) / count)


def checked_paths(n_paths: int, level: float) -> int:
    """Return a number of paths that leaves enough in the tail."""
    n_paths = whole("n_paths", n_paths)
    if (count := round(level * n_paths)) < _FEWEST_PATHS:
        raise ValueError(
            f"n_paths is {n_paths}, which leaves {count} paths in the tail; pass at least "
            f"{int(np.ceil(_FEWEST_PATHS / level))}."
        )
    require_memory(3 * n_paths, f"{n_paths:,} paths", "Use fewer")
    return n_paths


def simulated_tail(losses: Floats, level: float) -> Tail:
    """Return the tail of simulated losses."""
    count = round(level * len(losses))
    worst = np.partition(losses, -count)[-count:]
    return Tail(float(worst[0]), float(worst.mean()))
