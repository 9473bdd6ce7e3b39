"""Fits to prices: their adjustment is fitted first, and any method then fits what is left."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.adjustment import PriceAdjustment, fit_adjustment
from .._data.calendars import TradingHours
from .._data.checks import bounce_notes, lead_lag_notes
from .._data.prices import Prices
from .._data.returns import Returns
from .._forecasting.filter import Segment, predictions, whitened
from .._runtime.messages import Note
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
    screen: str,
    inference: bool = True,
) -> Estimate:
    """Fit by the named method, without warnings; `cautions` gives those."""
    method = checked_method(name, options)
    if not isinstance(seasonal, bool | np.bool_):
        raise ValueError(f"seasonal is {seasonal!r}; pass True or False.")
    adjustment, returns = fit_adjustment(prices, bool(seasonal), screen)
    notes = list(returns.notes)
    for check in (lead_lag_notes, bounce_notes):
        found = check(returns.innovations, adjustment.names)
        notes += [Note(note.code, f"{note[0].upper()}{note[1:]}.") for note in found]
    if method.takes_gaps:
        fitted = estimate(returns, name, options, seed, inference)
        adjustment, fitted = _with_calibrated_nights(adjustment, returns, fitted)
    else:
        fitted = _fit_complete_steps(returns, name, options, seed)
    return replace(
        fitted,
        adjustment=adjustment,
        notes=(*notes, *fitted.notes),
        other_parameters=fitted.other_parameters + adjustment.n_parameters,
    )


def _with_calibrated_nights(
    adjustment: PriceAdjustment, returns: Returns, fitted: Estimate
) -> tuple[PriceAdjustment, Estimate]:
    """Scale the factors of nights and weekends so that their squared residuals average 1.

    The volatility at the close says less of the night than of the next bar, and correlations differ
    by night. So a factor that gives nights their mean variance leaves their residuals too large.
    """
    calendar = adjustment.calendar
    if adjustment.factors is None or not (
        isinstance(calendar, TradingHours) and calendar.has_night
    ):
        return adjustment, fitted
    assert returns.seasons is not None
    process = fitted.process
    seasons = [0, calendar.weekend]
    is_night = np.isin(returns.seasons, seasons)
    parts = []
    for innovations, covariance in predictions(process, Segment(process.first_state(), returns)):
        here, is_night = np.split(is_night, [len(innovations)])
        parts.append(whitened(innovations[here], covariance[here]))
    squares = np.vstack(parts) ** 2

    prior = _NIGHTS_OF_PRIOR * process.dim
    factors = adjustment.factors.copy()
    factors[seasons] *= (np.nansum(squares) + prior) / (np.isfinite(squares).sum() + prior)
    rescaled = returns._replace(scales=np.sqrt(factors)[returns.seasons])
    likelihood, _ = process.filter(rescaled, process.first_state())
    fitted = replace(fitted, loglikelihood=likelihood, objective=-likelihood / fitted.nobs)
    return replace(adjustment, factors=factors), fitted


def _fit_complete_steps(
    returns: Returns, name: str, options: Mapping[str, Any], seed: Seed
) -> Estimate:
    complete = returns.complete_steps()
    total = len(returns.values)
    notes = []
    if left_out := total - len(complete.values):
        text = (
            f"method={name!r} needs every price at both ends of a step, so it left out "
            f"{left_out:,} of the {total:,} steps. method='components' uses every price."
        )
        notes.append(Note("incomplete_steps", text))
    try:
        fitted = estimate(complete, name, options, seed)
    except ValueError as error:
        raise type(error)(" ".join([str(error), *notes])) from None
    likelihood = fitted.loglikelihood
    if likelihood is not None and returns.scales is not None:
        # That of the prices themselves, so that it compares with a fit without seasons.
        is_complete = ~np.isnan(returns.innovations).any(axis=1)
        likelihood -= float(np.log(returns.scales[is_complete]).sum())
    return replace(fitted, loglikelihood=likelihood, notes=(*notes, *fitted.notes))
