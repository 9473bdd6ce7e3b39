"""Forecasts from each of many consecutive times, as a backtest needs them."""

from collections.abc import Iterator
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fastmucogarch_kernels.options import Floats

from ..._core.parallel import child
from ..._engine.process import Process
from ..prices.adjustment import Horizon
from ..prices.lead_lag import propagate, total_covariance
from .filter import FilterResult, in_blocks
from .forecast import covariances
from .portfolio import Portfolio
from .residuals import Window, extended, windows
from .risk import loss_tail
from .scenarios import Origin, Simulation
from .tails import Tail, elliptical_tail, noise_shape, simulated_tail

_PATH_STREAM = 21  # Key of the random stream for the paths. Changing it changes seeded results.


class RollingForecasts(NamedTuple):
    """A row for each period. Period i begins after i of the later steps."""

    covariance: Floats
    mean: Floats
    returns: Floats  # NaN for an asset that lacks a price at either end.
    value_at_risk: Floats
    expected_shortfall: Floats


@np.errstate(all="ignore")  # An overflow shows in the result.
def rolling_forecasts(
    run: FilterResult,
    later: Any,
    *,
    count: int,
    horizon: int,
    portfolio: Portfolio,
    level: float,
    with_drift: bool,
    n_paths: int,
    seed: np.random.SeedSequence,
) -> RollingForecasts:
    """Forecast `count` periods of the data that follow a run, each from the steps before it."""
    following = run.update(later)
    outcomes, drift, foretold = period_returns(following, count, horizon)
    simulation = Simulation(run.process, n_paths, seed, many_origins=True)
    of_noise = _NoiseTails(run.process, portfolio, level, n_paths, seed)
    covariance = np.empty((count, len(drift), len(drift)))
    risks = np.full((2, count), np.nan)
    for i, origin in enumerate(origins(run, following, count, horizon, level)):
        covariance[i] = total_covariance(origin.horizon.lead_lag, origin.covariances[::-1])
        if not np.isfinite(covariance[i]).all():
            continue
        means = foretold[i] + drift * with_drift
        has_closed_form = horizon == 1 and not portfolio.in_money
        if origin.window is None and (has_closed_form or simulation.simulated_window is None):
            tail = of_noise.tail(origin.horizon, covariance[i], means)
        else:
            tail, _ = loss_tail(simulation, origin, means, portfolio, level)
        risks[:, i] = tail.value_at_risk, tail.contributions(portfolio).sum()
    return RollingForecasts(covariance, drift + foretold, outcomes, *risks)


def origins(
    before: FilterResult, run: FilterResult, count: int, horizon: int, level: float
) -> Iterator[Origin]:
    """Yield what is known before each of the first `count` steps of a run that follows another."""
    each_window: Iterator[Window | None] = repeat(None)
    if (past := before.residuals) is not None:
        residuals = extended(past, in_blocks(run.process, run.segment))
        each_window = windows(residuals, level, len(past.rows))
    (state, returns), phi = run.segment, run.adjustment.lead_lag
    for i in range(count):
        scales = None if returns.scales is None else returns.scales[i : i + horizon]
        ahead = Horizon(horizon, scales=scales, lead_lag=phi)
        if horizon == 1:  # The filter has predicted these already.
            yield Origin(None, ahead, run.covariance[i : i + 1], next(each_window))
        else:
            yield Origin(state, ahead, covariances(run.process, state, ahead), next(each_window))
            _, state = run.process.filter_steps(returns.rows(i, i + 1), state)


def period_returns(run: FilterResult, count: int, horizon: int) -> tuple[Floats, Floats, Floats]:
    """Return the periods' returns, and the two parts of their mean: drift and foretold lead-lag.

    A price that is missing within a period does no harm.
    """
    state, returns = run.segment
    priced = np.vstack([state.priced, returns.priced()])
    drift = horizon * run.adjustment.means
    sums = _period_sums(np.nan_to_num(returns.values), horizon) + drift
    outcomes = np.where(priced[:-horizon] & priced[horizon:], sums, np.nan)[:count]
    if returns.lead_lag_means is None:
        return outcomes, drift, np.zeros(outcomes.shape)
    outcomes += _period_sums(returns.lead_lag_means, horizon)[:count]
    # Only the first step's is known beforehand, and it echoes as an innovation would.
    known = np.zeros((count, horizon, len(drift)))
    known[:, 0] = returns.lead_lag_means[:count]
    return outcomes, drift, propagate(run.adjustment.lead_lag, known).sum(axis=1)


def _period_sums(values: Floats, horizon: int) -> Floats:
    return sliding_window_view(values, horizon, axis=0).sum(axis=2)


class _NoiseTails:
    """The tails by the model's noise, without a new simulation of the model for every period.

    The state sets the size of a loss, and hardly its shape. So one set of paths from the mean state
    serves all periods, scaled to the portfolio's deviation in each.
    """

    def __init__(
        self,
        process: Process,
        portfolio: Portfolio,
        level: float,
        n_paths: int,
        seed: np.random.SeedSequence,
    ) -> None:
        self._process, self._portfolio, self._level = process, portfolio, level
        self._n_paths, self._root = n_paths, child(seed, _PATH_STREAM, 0)
        self._paths: Floats | None = None
        self._shapes: dict[bytes, tuple[float, float]] = {}

    def tail(self, horizon: Horizon, covariance: Floats, means: Floats) -> Tail:
        """Return the tail of a period whose total return has the given covariance and means."""
        amounts = self._portfolio.amounts
        if self._portfolio.in_money:
            totals = self._totals(horizon) * np.sqrt(amounts @ covariance @ amounts)
            return self._tail_of(totals, means)
        # Periods differ only in where their nights and weekends fall.
        key = b"" if horizon.scales is None or horizon.steps == 1 else horizon.scales.tobytes()
        if key not in self._shapes:
            self._shapes[key] = self._shape(horizon)
        return elliptical_tail(self._shapes[key], covariance, means, amounts)

    def _shape(self, horizon: Horizon) -> tuple[float, float]:
        if horizon.steps == 1:
            return noise_shape(self._process, self._level)
        tail = self._tail_of(self._totals(horizon), np.zeros(self._process.dim))
        return tail.value_at_risk, float(tail.contributions(self._portfolio).sum())

    def _tail_of(self, totals: Floats, means: Floats) -> Tail:
        count = round(self._level * self._n_paths)
        return simulated_tail([totals], np.arange(len(means)), means, self._portfolio, count)

    def _totals(self, horizon: Horizon) -> Floats:
        """Return each path's total returns, over the portfolio's deviation."""
        process, amounts = self._process, self._portfolio.amounts
        state = process.first_state()
        if self._paths is None:
            simulator = process.simulator_from(state)
            self._paths = simulator.paths(self._n_paths, horizon.steps, self._root, 1).returns
        paths = self._paths if horizon.scales is None else self._paths * horizon.scales
        covariance = total_covariance(horizon.lead_lag, covariances(process, state, horizon)[::-1])
        totals = propagate(horizon.lead_lag, paths).sum(axis=1)
        return totals / (np.sqrt(amounts @ covariance @ amounts) or 1)
