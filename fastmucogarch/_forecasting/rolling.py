"""Forecasts from each of many consecutive times, as a backtest needs them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fastmucogarch_kernels.options import Floats

from .._data.adjustment import Horizon
from .._data.lead_lag import exposures, propagate, total_covariance
from .._models.base import Process
from .._runtime.parallel import child
from .filter import RECENT_STEPS, FilterResult, portfolio_residuals, portfolio_std_devs
from .forecast import covariances
from .risk import Correction, Tail, correction_of, noise_tail, residual_tail, simulated_tail

_PATH_STREAM = 21  # Key of the random stream for the paths. Changing it changes seeded results.


class RollingForecasts(NamedTuple):
    """A row for each period. Period i begins after i of the later steps."""

    covariance: Floats
    mean: Floats
    returns: Floats  # NaN for an asset that lacks a price at either end.
    value_at_risk: Floats
    expected_shortfall: Floats


def rolling_forecasts(
    run: FilterResult,
    later: Any,
    *,
    count: int,
    horizon: int,
    weights: Floats,
    level: float,
    n_paths: int,
    seed: np.random.SeedSequence,
) -> RollingForecasts:
    """Forecast `count` periods of the data that follow a run, each from the steps before it."""
    following = run.update(later)
    returns, phi = following.returns, run.adjustment.lead_lag
    covariance = following.covariance[:count]
    innovations = returns.innovations[:count]
    windows = _windows(run, portfolio_residuals(innovations, covariance, weights), weights)
    if horizon == 1:
        of_noise = noise_tail(run.process, level)
        tails = [residual_tail(window, level) or of_noise for window in windows]
        std_devs = portfolio_std_devs(covariance, weights)
    else:
        innovations = _period_innovations(following, horizon)[:count]
        held = exposures(phi, weights, horizon)
        covariance, variances = _period_covariances(following, count, held)
        corrections = [correction_of(window, level) for window in windows]
        variances *= [correction.factors(horizon) for correction in corrections]
        stream = child(seed, _PATH_STREAM, 0)
        shapes = _Shapes(run.process, horizon, level, corrections[0], n_paths, stream)
        tails = [shapes.tail(held, returns.rows(i, i + horizon).scales) for i in range(count)]
        std_devs = np.sqrt(variances.sum(axis=1))

    mean = np.tile(horizon * run.adjustment.means, (count, 1))
    outcomes = innovations + mean
    if returns.lead_lag_means is not None:
        outcomes += _period_sums(returns.lead_lag_means, horizon)[:count]
        # Only the first step's is known beforehand, and it echoes as an innovation would.
        known = np.zeros((count, horizon, len(weights)))
        known[:, 0] = returns.lead_lag_means[:count]
        mean += propagate(phi, known).sum(axis=1)
    risks = std_devs[:, None] * np.array(tails) - (mean * weights).sum(axis=1)[:, None]
    return RollingForecasts(covariance, mean, outcomes, risks[:, 0], risks[:, 1])


def _windows(run: FilterResult, later: Floats, weights: Floats) -> list[Floats]:
    """Return the residuals that `Forecast.risk` would have before each of the later steps."""
    if not run.recent:
        return [later[:0]] * len(later)
    past = run.recent_residuals(weights)
    residuals = np.concatenate([past, later])
    return [residuals[max(0, end - RECENT_STEPS) : end] for end in range(len(past), len(residuals))]


@np.errstate(all="ignore")  # An overflow shows in the result.
def _period_covariances(run: FilterResult, count: int, held: Floats) -> tuple[Floats, Floats]:
    """Return each period's covariance, and the variance that each step adds to the portfolio.

    `held` has the portfolio's exposure to each step's innovation, (horizon, d).
    """
    horizon = len(held)
    state, returns = run.segment
    totals, variances = [], []
    for step in range(count):
        ahead = Horizon(horizon, scales=returns.rows(step, step + horizon).scales)
        steps = covariances(run.process, state, ahead)
        totals.append(total_covariance(run.adjustment.lead_lag, steps[::-1]))
        variances.append(portfolio_std_devs(steps, held) ** 2)
        _, state = run.process.filter(returns.rows(step, step + 1), state)
    return np.array(totals), np.array(variances)


def _period_innovations(run: FilterResult, horizon: int) -> Floats:
    """Return the sums of the increments; a price that is missing within a period does no harm."""
    state, returns = run.segment
    priced = np.vstack([state.priced, returns.priced()])
    sums = _period_sums(np.nan_to_num(returns.values), horizon)
    return np.where(priced[:-horizon] & priced[horizon:], sums, np.nan)


def _period_sums(values: Floats, horizon: int) -> Floats:
    return sliding_window_view(values, horizon, axis=0).sum(axis=2)


class _Shapes:
    """The tails of losses with variance 1 over several steps.

    The state sets the size of a loss, and hardly its shape. So one set of paths from the mean state
    serves all periods, which differ only in where their nights and weekends fall.
    """

    def __init__(
        self,
        process: Process,
        horizon: int,
        level: float,
        correction: Correction,
        n_paths: int,
        root: np.random.SeedSequence,
    ) -> None:
        mean_state = process.first_state()
        self._paths = process.simulator(y0=mean_state.Y).paths(n_paths, horizon, root, 1).returns
        self._covariance = process.forecast(mean_state, horizon)
        self._level, self._correction = level, Correction(correction.weight)
        self._known: dict[bytes, Tail] = {}

    def tail(self, exposures: Floats, scales: Floats | None) -> Tail:
        held = exposures if scales is None else exposures * scales
        if (key := held.tobytes()) not in self._known:
            std_devs = np.sqrt(np.einsum("ti,tij,tj->t", held, self._covariance, held))
            totals = self._correction.totals(np.einsum("pti,ti->pt", self._paths, held), std_devs)
            self._known[key] = simulated_tail(
                -totals / (np.hypot.reduce(std_devs) or 1), self._level
            )
        return self._known[key]
