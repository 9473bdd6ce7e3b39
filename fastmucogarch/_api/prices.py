"""`fit_prices` and `screen_prices`, the entries for dated prices."""

from collections.abc import Mapping
from typing import Any, Unpack

import pandas as pd

from .._core.messages import warn
from .._core.options import Options, shows_options
from .._market.fit import estimate_prices, price_options, with_multipliers
from .._market.prices.findings import Finding
from .._market.prices.prices import as_prices
from .._market.prices.screen import screen_table
from .lookup import method_named
from .result import FitResult


@shows_options(multipliers=True)
def fit_prices(
    prices: Any,
    *,
    method: str = "components",
    seasonal: bool = True,
    screen: str = "auto",
    lead_lag: bool = True,
    splits: Mapping[tuple[str, Any], float] | None = None,
    holidays: Any = None,
    **options: Unpack[Options],
) -> FitResult:
    """Estimate a model from prices, with their nights, weekends and gaps.

    The step and the trading hours are found from the times, and `summary` says what they are. A
    step's log return is its asset's mean, plus the root of a seasonal factor times the model's
    return.

    Parameters
    ----------
    prices : DataFrame or Series
        With a DatetimeIndex, and NaN where an asset has no price. Of a frame of bars, such as
        yfinance gives, the closes are taken.
    method : {"components", "qml", "gmm", "indirect"}
        "components" uses every price. The others use the steps that have all prices at both ends,
        and say how many they left out.
    seasonal : bool
        Whether each time of day, the night and the weekend get a variance of their own.
    screen : {"auto", "strict", "off"}
        What to do with stale prices, spikes and splits; see `screen_prices`. The fit's filters
        follow it.
    lead_lag : bool
        Whether an asset's mean may follow the returns of the step before, as Tokyo's follows New
        York's. Only clear terms enter, and `FitResult.lead_lag` has them.
    splits : mapping, optional
        From (asset, date of the first price after a split) to the new shares for each old one. It
        overrules the screen, and a ratio of 1 says that the move was real.
    holidays : str or dates, optional
        The days with no trading, past and coming, or an exchange's code such as "XNYS", which needs
        the `holidays` extra. They and the splits are kept with the fit and its filters.
    multipliers : bool
        As in `fit`, but on by default. Only "components" has them.
    **options
        As in `fit`.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> logs = 0.02 * fm.presets.example1().simulate(2_000, seed=0).log_prices
    >>> prices = pd.DataFrame(np.exp(logs), pd.bdate_range("2018-01-01", periods=2_001))
    >>> forecast = fm.fit_prices(prices).filter().forecast(until="2025-09-08")
    >>> forecast.index.strftime("%a %d").tolist()
    ['Tue 02', 'Wed 03', 'Thu 04', 'Fri 05', 'Mon 08']
    """
    chosen = with_multipliers(method, options)
    of_prices = {"seasonal": seasonal, "screen": screen, "lead_lag": lead_lag}
    result = fit_prices_quietly(
        prices, method, chosen, splits=splits, holidays=holidays, **of_prices
    )
    warn(result._fit_warnings)
    return result


def screen_prices(prices: Any, *, screen: str = "auto") -> pd.DataFrame:
    """Return what the screen finds in prices, and what `fit_prices` does about it.

    Parameters
    ----------
    prices : DataFrame or Series
        As `fit_prices` takes them. They are not changed.
    screen : {"auto", "strict", "off"}
        "auto" lets the next days decide on a move that may be a split or a crash, and "strict"
        takes it for a split. "off" finds nothing.

    Returns
    -------
    DataFrame
        A row for each finding, oldest first: `asset`, `start`, `end`, `kind` and `action`. The
        kinds are "stale", "filler" (of a whole row, so with no asset), "spike", "unit", "split",
        "ended" and "riskless". The actions are "missing", "no step", "left out", "in doubt" and
        "kept".

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> logs = 0.01 * np.random.default_rng(0).standard_normal((100, 2)).cumsum(axis=0)
    >>> prices = pd.DataFrame(np.exp(logs), pd.bdate_range("2024-01-01", periods=100), ["A", "B"])
    >>> prices.loc["2024-03-01", "B"] *= 100
    >>> fm.screen_prices(prices)
      asset      start        end   kind   action
    0     B 2024-03-01 2024-03-01  spike  missing
    """
    checked = as_prices(prices)
    warn(checked.notes)
    findings = sorted(screen_table(checked, screen).findings, key=lambda finding: finding.start)
    table = pd.DataFrame(findings, columns=Finding._fields, dtype=object)
    for name in ("start", "end"):  # An empty table has the same types.
        table[name] = pd.Index(table[name], checked.index.dtype)
    return table


def fit_prices_quietly(
    prices: Any, method: str, options: Mapping[str, Any], **of_prices: Any
) -> FitResult:
    """As `fit_prices`, with the defaults of `fit`; and the warnings only stay on the result."""
    checked = as_prices(prices)
    adjusting = price_options(checked, **of_prices)
    return FitResult(estimate_prices(checked, method_named(method), options, adjusting), checked)
