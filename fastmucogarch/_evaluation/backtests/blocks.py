"""One refit and the forecasts that it serves. Neither depends on any other, nor on later rows."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats, Integers

from ..._estimators.components.long_run import long_run
from ..._estimators.estimate import Estimate
from ..._forecasting.origins import from_origins
from ..._runtime.threads import serial_blas
from .benchmarks import benchmark_forecasts, summed_factors
from .history import History, Split
from .schedule import Refit
from .scores import score


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """What is the same for all the refits."""

    history: History
    method: str
    options: dict[str, Any]
    window: int | None
    refit_every: int
    horizon: int
    weights: Floats
    level: float
    n_paths: int
    seed: np.random.SeedSequence


class Periods(NamedTuple):
    """Forecasts and outcomes, with a row for each period."""

    ends: Integers  # The row of the data that ends the period.
    covariance: Floats
    means: Floats
    returns: Floats  # NaN for an asset that lacks a price at either end.
    value_at_risk: Floats
    expected_shortfall: Floats
    losses: Floats  # A column for the model, and one for each benchmark.
    minimum_variance: Floats  # Likewise.

    def take(self, which: Any) -> "Periods":
        return Periods(*(column[which] for column in self))


class Block(NamedTuple):
    """What became of a refit."""

    refit: Refit
    fitted: Estimate | None  # None if the fit failed,
    error: str  # and then why.
    periods: Periods | None  # None if there is no model, or no period begins in these rows.


@serial_blas
def refit_and_forecast(plan: Plan, refit: Refit) -> Block:
    """Fit a window, and forecast from it. Only the window can make the fit fail."""
    history, options = plan.history, {**plan.options, "n_jobs": 1}
    try:
        fitted = history.fit(refit.first, refit.start, plan.method, options, plan.seed)
        track = history.filter(fitted, refit.first, refit.start)
    except (ValueError, ArithmeticError) as error:
        return Block(refit, None, str(error) or type(error).__name__, None)
    return Block(refit, fitted, "", _forecast(plan, refit, fitted, track))


@serial_blas
def carry_on(plan: Plan, failed: Block, good: Block) -> Block:
    """Forecast the rows of a refit that failed, with the model of an earlier one."""
    assert good.fitted is not None
    refit = failed.refit._replace(first=good.refit.first)
    try:
        track = plan.history.filter(good.fitted, refit.first, refit.start)
    except ValueError as error:
        return failed._replace(error=f"{failed.error} The last good model failed too. {error}")
    return failed._replace(periods=_forecast(plan, refit, good.fitted, track))


def _forecast(plan: Plan, refit: Refit, fitted: Estimate, track: Any) -> Periods | None:
    split, horizon = plan.history.split(fitted, refit.first, refit.start), plan.horizon
    ends = split.ends
    # Steps and rows differ where bars are absent, or lie outside the trading hours.
    own_steps = np.flatnonzero((ends >= 0) & (ends < refit.stop))
    count = min(own_steps.max(initial=-1) + 1, len(ends) - horizon + 1)
    if count < 1:
        return None
    # The data must reach the end of the last period, or the next row if they lack that one.
    last_row = next(row for row in ends[count + horizon - 2 :] if row >= 0)
    origins = from_origins(
        track,
        plan.history.rows(refit.start, last_row + 1),
        horizon=horizon,
        weights=plan.weights,
        level=plan.level,
        count=count,
        seed=plan.seed,
        n_paths=plan.n_paths,
    )
    factors = summed_factors(split.scales, count, horizon)
    benchmarks = benchmark_forecasts(_constant(split), split.past, split.later[:count])
    forecasts = [origins.covariance, *(factors * each for each in benchmarks)]
    scores = [score(each, origins.returns, origins.mean) for each in forecasts]
    periods = Periods(
        ends=ends[horizon - 1 : horizon - 1 + count],
        covariance=origins.covariance,
        means=origins.mean,
        returns=origins.returns,
        value_at_risk=origins.value_at_risk,
        expected_shortfall=origins.expected_shortfall,
        losses=np.column_stack([each.loss for each in scores]),
        minimum_variance=np.column_stack([each.minimum_variance for each in scores]),
    )
    return periods.take(periods.ends >= 0)


def _constant(split: Split) -> Floats:
    """Return the window's sample covariance; with gaps, the estimate that the fit itself uses."""
    if not np.isnan(split.past).any():
        return split.past.T @ split.past / len(split.past)
    sizes, correlation, _ = long_run(split.window)
    return correlation * np.outer(sizes, sizes)
