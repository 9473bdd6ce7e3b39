"""Forecasts from each of many consecutive times, as a backtest needs them."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..prices.adjustment import Horizon
from ..prices.lead_lag import total_covariance
from .filter import FilterResult, in_blocks
from .forecast import covariances
from .origin import Origin
from .portfolio import Portfolio
from .residuals import extended, windows
from .risk import outcomes
from .scenarios import Simulation
from .tails import tail_measures


class RollingForecasts(NamedTuple):
    """A row for each period. Period i begins after i of the later steps."""

    covariance: Floats
    mean: Floats  # With the drift.
    amounts: Floats  # The portfolio's.
    value_at_risk: Floats
    expected_shortfall: Floats


@np.errstate(all="ignore")  # An overflow shows in the result.
def rolling_forecasts(
    before: FilterResult,
    run: FilterResult,
    *,
    count: int,
    horizon: int,
    portfolio: Portfolio,
    level: float,
    with_drift: bool,
    simulation: Simulation,
) -> RollingForecasts:
    """Forecast the first `count` periods of a run that follows another, each from its past."""
    d = run.process.dim
    covariance, means, amounts = np.empty((count, d, d)), np.empty((count, d)), np.empty((count, d))
    risks = np.full((2, count), np.nan)
    for i, origin in enumerate(islice(origins(before, run, horizon), count)):
        covariance[i] = total_covariance(origin.horizon.lead_lag, origin.covariances[::-1])
        held = portfolio.without(origin.ended)
        means[i], amounts[i] = origin.means(with_drift=True).sum(axis=0), held.amounts
        if np.isfinite(covariance[i]).all():
            batches, _, assets, rows = outcomes(origin, held, with_drift, simulation)
            gains = np.concatenate([held.growth(batch) @ held.amounts[assets] for batch in batches])
            risks[:, i] = tail_measures(-gains, level, rows, held.largest_loss)
    return RollingForecasts(covariance, means, amounts, *risks)


def origins(before: FilterResult, run: FilterResult, horizon: int) -> Iterator[Origin]:
    """Yield what is known before each whole period of a run that follows another."""
    process, returns, phi = run.process, run.returns, run.adjustment.lead_lag
    past = before.residuals
    assert past is not None
    each_window = windows(extended(past, in_blocks(process, run.segment)), len(past.rows))
    state, last, filtered = before.state, before.state.last, 0
    priced, lead_lag_means = returns.priced(), returns.lead_lag_means
    for i in range(len(priced) - horizon + 1):
        has_gaps = last is not None and last.ages.any()
        if i > filtered and (horizon > 1 or has_gaps):  # Nothing else reads the state.
            _, state = process.filter_steps(returns.rows(filtered, i), state)
            filtered = i
        scales = None if returns.scales is None else returns.scales[i : i + horizon]
        next_mean = None if lead_lag_means is None else lead_lag_means[i]
        ahead = Horizon(horizon, scales=scales, lead_lag=phi, next_mean=next_mean)
        # Over one step, the filter has predicted them already.
        coming = run.covariance[i : i + 1] if horizon == 1 else covariances(process, state, ahead)
        known = state._replace(last=last)
        yield Origin(process, run.adjustment, known, ahead, coming, next(each_window))

        if last is not None and len(last.logs):
            last = last._replace(ages=np.where(priced[i], 0, last.ages + 1))
            if next_mean is not None:
                accrued = np.where(priced[i], 0, last.accrued_mean + next_mean)
                last = last._replace(accrued_mean=accrued)
