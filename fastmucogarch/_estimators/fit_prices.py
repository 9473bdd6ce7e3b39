"""Fits to prices: their market is learnt first, and any method then fits what is left."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.adjustment import Adjustment, fit_adjustment
from .._data.calendars import TradingHours
from .._data.prices import Prices, Steps
from .._data.screen import bounce_notes, lead_lag_notes
from .._forecasting.filter import predictions, whitened
from .._forecasting.price_track import stretch_of
from .._models.base import settled
from .._models.table import engine_of
from .._runtime.parallel import Seed, serial_blas
from .base import Estimate
from .fit import checked_method, estimate

_NIGHTS_OF_PRIOR = 5  # The weight of the guess that the nights need no scaling.


@serial_blas
def estimate_prices(
    prices: Prices,
    name: str,
    options: Mapping[str, Any],
    seed: Seed,
    seasonal: bool,
    inference: bool = True,
) -> Estimate:
    """Fit by the named method, without warnings; `cautions` gives those."""
    method = checked_method(name, options)
    if not isinstance(seasonal, bool | np.bool_):
        raise ValueError(f"seasonal is {seasonal!r}; pass True or False.")
    adjustment, steps, notes = fit_adjustment(prices, bool(seasonal))
    for check in (lead_lag_notes, bounce_notes):
        notes += [
            f"{note[0].upper()}{note[1:]}." for note in check(steps.returns, adjustment.names)
        ]
    if method.takes_gaps:
        fitted = estimate(adjustment.observe(steps), name, options, seed, inference)
        adjustment, fitted = _with_calibrated_nights(adjustment, steps, fitted)
    else:
        fitted = _fit_complete_rows(adjustment, steps, name, options, seed)
    return replace(
        fitted,
        adjustment=adjustment,
        notes=(*notes, *fitted.notes),
        other_parameters=fitted.other_parameters + adjustment.n_parameters,
    )


def _with_calibrated_nights(
    adjustment: Adjustment, steps: Steps, fitted: Estimate
) -> tuple[Adjustment, Estimate]:
    """Scale the factors of nights and weekends so that their squared residuals average 1.

    The volatility at the close says less of the night than of the next bar, and correlations differ
    by night. So a factor that gives nights their mean variance leaves their residuals too large.
    """
    calendar = adjustment.calendar
    if adjustment.factors is None or not (
        isinstance(calendar, TradingHours) and calendar.has_night
    ):
        return adjustment, fitted
    engine, kinds = engine_of(fitted.process), [0, calendar.weekend]
    start = settled(engine.first_state())
    nights, squares = np.isin(steps.kinds, kinds), []
    for surprises, covariance in predictions(engine, stretch_of(start, adjustment, steps)):
        here, nights = np.split(nights, [len(surprises)])
        squares.append(whitened(surprises[here], covariance[here]) ** 2)
    total, count = np.nansum(np.vstack(squares)), np.isfinite(np.vstack(squares)).sum()
    prior = _NIGHTS_OF_PRIOR * len(adjustment.names)
    factors = adjustment.factors.copy()
    factors[kinds] *= (total + prior) / (count + prior)
    adjustment = replace(adjustment, factors=factors)
    likelihood, _ = engine.advance_prices(adjustment.observe(steps), start)
    return adjustment, replace(
        fitted, loglikelihood=likelihood, objective=-likelihood / fitted.nobs
    )


def _fit_complete_rows(
    adjustment: Adjustment, steps: Steps, name: str, options: Mapping[str, Any], seed: Seed
) -> Estimate:
    returns, total = adjustment.complete_returns(steps), len(steps.kinds)
    left_out, notes = total - len(returns.values), []
    if left_out:
        notes.append(
            f"method={name!r} needs every price at both ends of a step, so it left out "
            f"{left_out:,} of the {total:,} steps. method='components' uses every price."
        )
    try:
        fitted = estimate(returns, name, options, seed)
    except ValueError as error:
        raise type(error)(" ".join([str(error), *notes])) from None
    likelihood, scales = fitted.loglikelihood, adjustment.scales(steps.kinds)
    if likelihood is not None and scales is not None:
        # That of the prices themselves, so that it compares with a fit without seasons.
        likelihood -= float(np.log(scales[~np.isnan(steps.returns).any(axis=1)]).sum())
    return replace(fitted, loglikelihood=likelihood, notes=(*notes, *fitted.notes))
