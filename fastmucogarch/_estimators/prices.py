"""Fits to prices: their market is learnt first, and any method then fits what is left."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.market import Market, learn_market
from .._data.prices import Prices
from .._data.steps import Steps
from .._data.synchrony import bounce_notes, lead_lag_notes
from .._runtime.seeds import Seed
from .._runtime.threads import serial_blas
from .estimate import Estimate
from .table import checked_method, estimate


@serial_blas
def estimate_prices(
    prices: Prices, name: str, options: Mapping[str, Any], seed: Seed, seasonal: bool
) -> Estimate:
    """Fit by the named method, without warnings; `cautions` gives those."""
    method = checked_method(name, options)
    if not isinstance(seasonal, bool | np.bool_):
        raise ValueError(f"seasonal is {seasonal!r}; pass True or False.")
    market, steps, notes = learn_market(prices, bool(seasonal))
    for check in (lead_lag_notes, bounce_notes):
        notes += [f"{note[0].upper()}{note[1:]}." for note in check(steps.returns, market.names)]
    if method.takes_gaps:
        fitted = estimate(market.observe(steps), name, options, seed)
    else:
        fitted = _fit_complete_rows(market, steps, name, options, seed)
    return replace(
        fitted,
        market=market,
        notes=(*notes, *fitted.notes),
        other_parameters=fitted.other_parameters + market.n_parameters,
    )


def _fit_complete_rows(
    market: Market, steps: Steps, name: str, options: Mapping[str, Any], seed: Seed
) -> Estimate:
    returns, total = market.complete_returns(steps), len(steps.kinds)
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
    likelihood, scales = fitted.loglikelihood, market.scales(steps.kinds)
    if likelihood is not None and scales is not None:
        # That of the prices themselves, so that it compares with a fit without seasons.
        likelihood -= float(np.log(scales[~np.isnan(steps.returns).any(axis=1)]).sum())
    return replace(fitted, loglikelihood=likelihood, notes=(*notes, *fitted.notes))
