"""The tail of a portfolio's loss: over past residuals, over simulated paths, or by the noise's law.

`means` is always each asset's expected return over the whole horizon.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats, Integers

from ..._core.arguments import probability, require_memory, whole
from ..._engine.noise import jump_counts, with_jump_law
from ..._engine.process import Process
from .portfolio import Portfolio
from .residuals import Window

_FEWEST_PATHS = 10  # In the tail. A judgement.


class Tail(NamedTuple):
    """The loss that is exceeded with some probability, and what happens beyond it."""

    value_at_risk: float
    #: Each asset's mean `Portfolio.growth` beyond it, from which the shortfall follows.
    growth: Floats

    def contributions(self, portfolio: Portfolio) -> Floats:
        """Return each asset's mean loss in the tail. Their sum is the expected shortfall."""
        return 0.0 - portfolio.amounts * self.growth  # Unlike a minus sign, this leaves no −0.


def checked_level(level: Any) -> float:
    """Return the probability of a tail."""
    if probability("level", level) > 0.5:
        raise ValueError(f"level is {level}; pass the tail's probability, {1 - level:.3g}.")
    return float(level)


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


def residual_tail(
    window: Window, covariance: Floats, means: Floats, portfolio: Portfolio, level: float
) -> Tail:
    """Return the tail of one step, in which each row of the window is one outcome.

    The quantile lies at rank (n + 1) × level, which a new row passes with just that chance.
    """
    held = np.flatnonzero(portfolio.amounts)
    amounts, matrix = portfolio.amounts[held], window.colouring(covariance)[:, held]
    shift = means[held] - window.mean @ matrix
    if portfolio.in_money:
        gains = portfolio.growth(window.rows @ matrix + shift) @ amounts
    else:  # The same, in n d operations.
        gains = window.rows @ (matrix @ amounts) + shift @ amounts

    rank = (len(gains) + 1) * level
    count = int(rank)
    order = gains.argpartition(count)
    last, next_worst = gains[order[:count]].max(), gains[order[count]]
    growth = np.zeros(len(means))
    growth[held] = portfolio.growth(window.rows[order[:count]] @ matrix + shift).sum(axis=0) / count
    return Tail(-float(last + (rank - count) * (next_worst - last)), growth)


def simulated_tail(
    batches: Iterable[Floats], assets: Integers, means: Floats, portfolio: Portfolio, count: int
) -> Tail:
    """Return the tail of the `count` worst paths, given batches of some assets' total returns.

    Those lack their means, and are overwritten. Only the worst paths so far are held in memory.
    """
    amounts = portfolio.amounts[assets]
    worst, gains, threshold = np.empty((0, len(assets))), np.empty(0), np.inf
    for returns in batches:
        returns += means[assets]
        with np.errstate(all="ignore"):  # A long position that overflows is not in the tail.
            growth = portfolio.growth(returns)
            new_gains = growth @ amounts
        entering = np.flatnonzero(~(new_gains >= threshold))
        worst, gains = np.vstack([worst, growth[entering]]), np.append(gains, new_gains[entering])
        if len(gains) >= count:
            kept = gains.argpartition(count - 1)[:count]
            worst, gains, threshold = worst[kept], gains[kept], gains[kept[-1]]
    growth = np.zeros(len(means))
    growth[assets] = worst.mean(axis=0)
    return Tail(0.0 - float(threshold), growth)


def elliptical_tail(
    shape: tuple[float, float], covariance: Floats, means: Floats, weights: Floats
) -> Tail:
    """Return the tail of a weighted sum of returns, given its `noise_shape`.

    In the tail, each asset moves by its regression on that sum.
    """
    with_portfolio = covariance @ weights
    std_dev = float(np.sqrt(weights @ with_portfolio))
    quantile, beyond = shape
    growth = means - beyond * with_portfolio / (std_dev or 1)
    return Tail(quantile * std_dev - float(weights @ means), growth)


def noise_shape(process: Process, level: float) -> tuple[float, float]:
    """Return the quantile of one step's loss with variance 1, and the mean of the losses beyond it.

    The law is the one that the filter assumes. Given k jumps in the step, the loss is normal, with
    a variance proportional to σ_W Δ + k s².
    """
    from scipy.optimize import brentq
    from scipy.special import ndtr

    noise, delta = with_jump_law(process.noise, "one-step risk"), process.delta
    k, log_chances, _ = jump_counts(noise, delta, extra=60)  # The rest weigh under 1e-80.
    chances = np.exp(log_chances)
    total = (noise.sigma_l + noise.sigma_w) * delta
    sizes = np.sqrt((noise.sigma_w * delta + k * noise.jump_var) / total)

    def excess(loss: float) -> float:
        return float(chances @ ndtr(-loss / sizes) - level)

    # With no Brownian part, losses may be rarer than the level. Chebyshev bounds the rest.
    quantile = brentq(excess, 0, level**-0.5, xtol=1e-13) if excess(0) > 0 else 0.0
    beyond = chances @ (sizes * np.exp(-0.5 * (quantile / sizes) ** 2)) / np.sqrt(2 * np.pi)
    return quantile, float(beyond / level)
