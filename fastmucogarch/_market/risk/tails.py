"""The tail of a portfolio's loss, from a sample of outcomes: past residual rows, or their paths.

A few years hold only a handful of losses beyond the 1% quantile, and none beyond the 0.1% one. So a
generalised Pareto law is fitted to the excesses over the 90% quantile u (McNeil and Frey, 2000):

    value at risk = u + (β / ξ) ((level / 0.1)^−ξ − 1)

The expected shortfall is the mean of that over all smaller levels.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats, Integers

from ..._core.arguments import probability, whole
from .portfolio import Portfolio

_PARETO_SHARE = 0.1  # Of the outcomes. McNeil and Frey's choice.
# The shape ξ is pulled towards that of daily shares, as if by so many more excesses. The sample's
# own count for at most so many: with more, the ten-day 0.1% limit of daily shares was too low.
_USUAL_SHAPE, _PRIOR_EXCESSES, _MOST_EXCESSES = 0.2, 50, 75
_LEAST_SHAPE = -1.0  # That of a uniform law. Ties could give an estimate of any size below it.
_FEWEST_PATHS = 10  # In the tail. A judgement.
# Gauss and Laguerre's rule for a mean over the levels below one: each is that one × exp(−node).
_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(32)


class Outcomes(NamedTuple):
    """A sample of some assets' total log returns, which can be gone through once."""

    batches: Iterable[Floats]
    size: int
    assets: Integers
    rows: int | None  # As in `tail_measures`.


class Tail(NamedTuple):
    """The loss that is exceeded with some probability, and the mean loss beyond it."""

    value_at_risk: float
    expected_shortfall: float
    contributions: Floats  # Each asset's part in the shortfall.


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
            f"{np.ceil(_FEWEST_PATHS / level):.0f}."
        )
    return n_paths


@np.errstate(all="ignore")  # An overflow shows in the result.
def tail_of(outcomes: Outcomes, portfolio: Portfolio, level: float) -> Tail:
    """Return a portfolio's tail.

    The contributions are the assets' shares in the worst outcomes, scaled to the shortfall.
    """
    batches, n_outcomes, assets, rows = outcomes
    # A share of the rows, if the level would leave too few for steady shares.
    count = max(round(level * n_outcomes), min(int(_PARETO_SHARE * (rows or 0)), n_outcomes // 10))
    losses, usual, worst = _losses(batches, assets, portfolio, count)
    value_at_risk, shortfall = tail_measures(losses, level, rows, portfolio.largest_loss)

    beyond_usual = worst - usual  # A mean, such as interest, is not scaled.
    scale = (shortfall - usual.sum()) / (beyond_usual.sum() or 1)
    contributions = np.zeros(len(portfolio.amounts))
    contributions[assets] += usual + scale * beyond_usual
    return Tail(value_at_risk, shortfall, contributions)


def _losses(
    batches: Iterable[Floats], assets: Integers, portfolio: Portfolio, count: int
) -> tuple[Floats, Floats, Floats]:
    """Return each outcome's loss, and each asset's mean loss in all and in the `count` worst.

    Only the candidates for the worst are held in full. They are thinned when their number has
    doubled, so the time is linear in the outcomes.
    """
    sold = -portfolio.amounts[assets]
    losses: list[Floats] = []
    candidates: list[Floats] = []
    total, held, threshold = np.zeros(len(assets)), 0, -np.inf

    def worst_candidates() -> Floats:
        growth = np.concatenate(candidates)
        return growth[(growth @ sold).argpartition(-count)[-count:]]

    for returns in batches:
        growth = portfolio.growth(returns)
        losses.append(growth @ sold)
        total += np.ones(len(growth)) @ growth  # Quicker than a sum, for few columns.
        candidates.append(growth[~(losses[-1] < threshold)])
        held += len(candidates[-1])
        if held >= 2 * count:
            candidates, held = [worst_candidates()], count
            threshold = (candidates[0] @ sold).min()
    all_losses = np.concatenate(losses)
    return all_losses, sold * total / len(all_losses), sold * worst_candidates().mean(axis=0)


def tail_measures(
    losses: Floats, level: float, rows: int | None, ceiling: float = np.inf
) -> tuple[float, float]:
    """Return the value at risk and the expected shortfall of a sample of losses.

    Parameters
    ----------
    rows : int or None
        The number of past rows behind the sample. None says that it is drawn from a known law, so
        that its own tail serves.
    ceiling : float
        A loss that cannot be exceeded. The Pareto law is then that of −log(1 − loss / ceiling),
        which for one long position is minus its log return.
    """
    n = len(losses)
    k = 0 if rows is None else int(_PARETO_SHARE * n)
    rank = (n + 1) * level  # A new loss exceeds the one of this rank with just that chance.
    count = max(k, int(rank)) + 1
    largest = -np.sort(np.partition(-losses, count - 1)[:count])
    if rows is None or rank >= k + 1:
        ranks = np.arange(1, count + 1)
        quantile = np.interp(rank, ranks, largest)
        beyond = np.interp(rank - 1, ranks, largest.cumsum()) / (rank - 1)
        return float(quantile) + 0.0, float(beyond) + 0.0  # Adding 0 turns −0 into 0.

    ceiling = max(ceiling, largest[0])
    if ceiling < np.inf:  # A loss at the ceiling would have no logarithm.
        largest = -np.log1p(-np.minimum(largest / ceiling, 1 - 1e-15))
    threshold = largest[k]
    shape, scale = _pareto(largest[:k] - threshold, min(_PARETO_SHARE * rows, _MOST_EXCESSES))
    depths = np.log((k + 1) / rank) + np.append(0, _NODES)
    quantiles = threshold + scale * np.expm1(shape * depths) / shape
    if ceiling < np.inf:
        quantiles = -ceiling * np.expm1(-quantiles)
    return float(quantiles[0]), float(_WEIGHTS @ quantiles[1:])


def _pareto(excesses: Floats, evidence: float) -> tuple[float, float]:
    """Return ξ and β of falling excesses, which count as `evidence` independent ones.

    The estimate is by probability-weighted moments (Hosking and Wallis, 1987).
    """
    mean = excesses.mean()
    spread = np.linspace(1, -1, len(excesses)) @ excesses / len(excesses)
    estimate = max(2 - mean / spread, _LEAST_SHAPE) if spread > 0 else _LEAST_SHAPE
    shape = (evidence * estimate + _PRIOR_EXCESSES * _USUAL_SHAPE) / (evidence + _PRIOR_EXCESSES)
    return shape or 1e-12, (1 - shape) * mean  # At ξ = 0 the formula is 0 / 0.
