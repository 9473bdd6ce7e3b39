"""Fits to market data. Of prices, the adjustment is fitted first, and a method fits the rest."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.arguments import true_or_false
from .._core.messages import Note
from .._core.options import checked_options
from .._core.parallel import serial_blas
from .._core.returns import Integers, Returns, times_of
from .._engine.estimators.base import Estimate, Method
from .._engine.estimators.checks import unchanged_notes
from .._engine.estimators.fit import convergence_notes, estimate, explosion
from .components.model import ComponentProcess
from .components.riskless import WithRiskless, widened
from .prices.adjustment import Adjustment, PriceAdjustment, PriceOptions, fit_adjustment
from .prices.calendars import TradingHours
from .prices.checks import stamp_notes
from .prices.prices import Prices
from .prices.screen import checked_mode, screen_table
from .prices.splits import as_splits, require_seen
from .risk.filter import FilterResult, FitRecord, predictions, run_filter, whitened
from .risk.history import Segment

_FEWEST_TO_FORECAST = 250  # A year of daily returns.

_NIGHTS_OF_PRIOR = 5  # The weight of the guess that the nights need no scaling.
_LEAST_STD_DEV = 1e-8  # Of a riskless step. Cash that earns the same at every step has none at all.


def price_options(
    prices: Prices,
    seasonal: bool = True,
    screen: str = "auto",
    lead_lag: bool = True,
    splits: Any = None,
    holidays: Any = None,
) -> PriceOptions:
    """Check the arguments of `fit_prices` that bear on the adjustment."""
    declared = as_splits(splits, prices.names, prices.index.tz)
    if declared:
        require_seen(declared, screen_table(prices, screen, declared).findings)
    return PriceOptions(
        true_or_false("seasonal", seasonal),
        checked_mode(screen),
        true_or_false("lead_lag", lead_lag),
        declared,
        list(holidays) if isinstance(holidays, Iterator) else holidays,
    )


@serial_blas
def estimate_prices(
    prices: Prices,
    method: Method,
    options: Mapping[str, Any],
    of_prices: PriceOptions,
    with_errors: bool = True,
) -> Estimate:
    """Fit without warnings; `all_warnings` gives those."""
    checked_options(method.name, options)  # Before the work on the prices.
    adjustment, returns = fit_adjustment(prices, of_prices)
    risky = np.delete(np.arange(len(adjustment.names)), adjustment.riskless)
    of_risky = returns.columns(risky) if adjustment.riskless else returns
    # The checks look for what a lead-lag mean would hide, so they get it back.
    demeaned = of_risky.innovations
    if returns.lead_lag_means is not None:
        demeaned = demeaned + returns.lead_lag_means[:, risky]
    notes = [*returns.notes, *stamp_notes(demeaned, of_risky.names, of_prices.lead_lag)]
    if method.takes_gaps:
        fitted = estimate(of_risky, method, options, with_errors)
        adjustment, fitted = _with_calibrated_nights(adjustment, of_risky, risky, fitted)
        if adjustment.riskless:
            fitted = _with_riskless(fitted, returns, risky)
    else:
        fitted = _fit_complete_steps(returns, method, options)
    return replace(
        fitted,
        adjustment=adjustment,
        notes=(*notes, *fitted.notes),
        other_parameters=fitted.other_parameters + adjustment.n_parameters,
    )


def _with_riskless(fitted: Estimate, returns: Returns, risky: Integers) -> Estimate:
    """Add the riskless assets to a fit of the others, each with its own constant variance."""
    assert isinstance(fitted.process, ComponentProcess)
    assert returns.spans is not None
    std_devs = np.maximum(np.sqrt(np.nanmean(returns.values**2 / returns.spans, 0)), _LEAST_STD_DEV)
    process = widened(fitted.process, risky, std_devs**2)
    std_devs[risky] = fitted.root_mean_squares
    # A fit to one risky asset leaves some weights at zero. They have no standard errors.
    params = fitted.method.parameters(process, fitted.options, None)
    estimated = np.isin(list(params), list(fitted.params))
    covariance = np.full((len(params), len(params)), np.nan)
    covariance[np.ix_(estimated, estimated)] = fitted.covariance
    return replace(
        fitted,
        process=process,
        params=params,
        covariance=covariance,
        assets=returns.names,
        root_mean_squares=std_devs,
    )


def _with_calibrated_nights(
    adjustment: PriceAdjustment, returns: Returns, columns: Integers, fitted: Estimate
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
    factors[np.ix_(np.array(seasons), columns)] *= (np.nansum(squares) + prior) / (
        np.isfinite(squares).sum() + prior
    )
    rescaled = returns._replace(scales=np.sqrt(factors.take(columns, axis=1))[returns.seasons])
    likelihood, _ = process.filter_steps(rescaled, process.first_state())
    fitted = replace(fitted, loglikelihood=likelihood, objective=-likelihood / fitted.nobs)
    return replace(adjustment, factors=factors), fitted


def _fit_complete_steps(returns: Returns, method: Method, options: Mapping[str, Any]) -> Estimate:
    complete = returns.complete_steps()
    total = len(returns.values)
    notes = []
    if left_out := total - len(complete.values):
        text = (
            f"The method {method.name!r} needs every price at both ends of a step, so it left out "
            f"{left_out:,} of the {total:,} steps. The method 'components' uses every price."
        )
        notes.append(Note("incomplete_steps", text))
    try:
        fitted = estimate(complete, method, options)
    except ValueError as error:
        raise type(error)(" ".join([str(error), *notes])) from None
    if method.name != "gmm" and returns.scales is not None:
        # Once they are divided by their seasonal scales, unchanged prices no longer look alike.
        said = {getattr(note, "code", None) for note in fitted.notes}
        notes += [note for note in unchanged_notes(returns) if note.code not in said]
    likelihood = fitted.loglikelihood
    if likelihood is not None and returns.scales is not None:
        # That of the prices themselves, so that it compares with a fit without seasons.
        is_complete = ~np.isnan(returns.innovations).any(axis=1)
        likelihood -= float(np.log(returns.scales[is_complete]).sum())
    return replace(fitted, loglikelihood=likelihood, notes=(*notes, *fitted.notes))


def with_multipliers(method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options of a fit that is made for forecasts: multipliers are on by default."""
    return {"multipliers": method == "components", **options}


def returns_adjustment(fitted: Estimate, returns: Returns) -> Adjustment:
    """Return what a fitted model knows of some plain returns. Undated ones may be simulated."""
    screen = "off" if times_of(returns.labels) is None else fitted.details.get("screen", "off")
    sizes = fitted.root_mean_squares
    if sizes is None:  # A fit of format 1 may lack them.
        sizes = fitted.process.long_run_std_devs()
    return Adjustment(np.zeros(fitted.process.dim), fitted.assets, sizes, screen=screen)


@serial_blas
def filter_data(fitted: Estimate, data: Any) -> FilterResult:
    """Filter data of the kind that was fitted, from the model's mean state."""
    adjustment, process = fitted.adjustment or returns_adjustment(fitted, data), fitted.process
    if fitted.method.name == "components" and fitted.adjustment and fitted.adjustment.riskless:
        process = WithRiskless(riskless=fitted.adjustment.riskless, **process.arguments())
    return run_filter(process, adjustment, data, process.first_state(), _record(fitted))


def _record(fitted: Estimate) -> FitRecord:
    plain = {name: x for name, x in fitted.options.items() if isinstance(x, str | int | float)}
    options = {"method": fitted.method.name, **plain}
    if fitted.adjustment is None:
        return FitRecord(fitted.nobs, options)
    return FitRecord(fitted.nobs, options | fitted.adjustment.options, fitted.adjustment.span)


def told(fitted: Estimate, data: Any, splits: Any = None, holidays: Any = None) -> Estimate:
    """Return a saved fit with further splits and holidays, for a filter of some data."""
    if splits is None and holidays is None:
        return fitted
    before = fitted.adjustment or Adjustment(np.zeros(fitted.process.dim), fitted.assets)
    rows = before.rows(data)
    after = before.told(rows, splits, holidays)
    require_seen(set(after.splits).difference(before.splits), after.steps(rows).findings)
    return replace(fitted, adjustment=after)


def forecast_warnings(fitted: Estimate) -> list[str]:
    """Return the warnings that bear on forecasts; the others are about standard errors."""
    found = [*fitted.notes, *convergence_notes(fitted), *explosion(fitted.process)]
    if fitted.nobs < _FEWEST_TO_FORECAST:
        text = f"The forecast rests on only {fitted.nobs:,} returns. A useful fit takes a thousand."
        found.append(Note("few_returns", text))
    return found
