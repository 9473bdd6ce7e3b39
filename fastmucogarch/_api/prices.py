"""Fits to prices."""

from collections.abc import Mapping
from typing import Any, Literal

from numpy.typing import ArrayLike

from .._data.prices import as_prices
from .._estimators.fit_prices import estimate_prices
from .._estimators.gmm_criterion import DEFAULT_KERNEL, DEFAULT_LAGS
from .._models.noise import Noise
from .._runtime.messages import warn
from .._runtime.parallel import Seed
from .fit import options_for
from .result import FitResult


def fit_prices(
    prices: Any,
    *,
    method: str = "components",
    seasonal: bool = True,
    seed: Seed = 0,
    delta: float = 0.1,
    noise: Noise | None = None,
    start: Any = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    n_jobs: int | None = None,
    components: int = 2,
    leverage: bool = True,
    structure: str = "symmetric",
    lags: int = DEFAULT_LAGS,
    weighting: str | ArrayLike = "diagonal",
    scale: float | str = "auto",
    kernel: str = DEFAULT_KERNEL,
    bandwidth: int | None = None,
    bounds: Any = None,
    estimate_noise: bool | None = None,
    calibrate: bool | Literal["always"] | None = None,
    simulations: int = 25,
) -> FitResult:
    """Estimate a model from prices, with their nights, weekends and gaps.

    The step and the trading hours are found from the times, and `summary` says what they are. A
    step's log return is its asset's mean, plus the root of a seasonal factor times the model's
    return. Forecasts of risk include the means.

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
    seed, delta, noise, start, max_iterations, tolerance, n_jobs, components, leverage, structure
        As in `fit`.
    lags, weighting, scale, kernel, bandwidth, bounds, estimate_noise, calibrate, simulations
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
    options = options_for(method, locals())
    result = fit_prices_quietly(prices, method, options, seed, seasonal)
    warn(result.warnings)
    return result


def fit_prices_quietly(
    prices: Any, method: str, options: Mapping[str, Any], seed: Seed, seasonal: bool
) -> FitResult:
    """As `fit_prices`, but the cautions only stay on the result."""
    held = as_prices(prices)
    return FitResult(estimate_prices(held, method, options, seed, seasonal), _prices=held)
