"""`fit` and `fit_prices`, the entries to all the estimators."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import wraps
from typing import TYPE_CHECKING, Any, Literal, ParamSpec, TypeVar

from numpy.typing import ArrayLike

from .._core.messages import warn
from .._core.parallel import Seed
from .._core.returns import Returns
from .._engine.estimators.fit import estimate, if_offered, options_for
from .._engine.estimators.options import (
    ComponentOptions,
    GMMOptions,
    IndirectOptions,
    MatrixOptions,
    Options,
)
from .._engine.noise import Noise
from .._engine.statistics.accumulator import MomentAccumulator
from .._market.prices.screen import name_in_returns, screen_table
from .result import FitResult, snapshot

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

if TYPE_CHECKING:
    import pandas as pd


def _accumulator_defaults(returns: Any) -> dict[str, Any]:
    """Return the options that an accumulator has fixed; plain returns have none."""
    if isinstance(returns, MomentAccumulator):
        return {"lags": returns.lags, "kernel": returns.kernel}
    return {}


def accepts_accumulator(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Let an accumulator's settings replace the defaults, but not what the caller spells out."""

    @wraps(function)
    def with_its_defaults(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        for argument in (*args, kwargs.get("returns")):
            for name, value in _accumulator_defaults(argument).items():
                kwargs.setdefault(name, value)
        return function(*args, **kwargs)

    return with_its_defaults


@accepts_accumulator
def fit(
    returns: Any,
    *,
    method: str = "gmm",
    seed: Seed = 0,
    delta: float = Options.delta,
    noise: Noise | None = None,
    start: Any = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    n_jobs: int | None = None,
    components: int = ComponentOptions.components,
    leverage: bool = ComponentOptions.leverage,
    multipliers: bool = ComponentOptions.multipliers,
    structure: str = MatrixOptions.structure,
    lags: int = GMMOptions.lags,
    weighting: str | ArrayLike = GMMOptions.weighting,
    scale: float | str = GMMOptions.scale,
    kernel: str = GMMOptions.kernel,
    bandwidth: int | None = None,
    bounds: Any = None,
    estimate_noise: bool | None = None,
    calibrate: bool | Literal["always"] | None = None,
    simulations: int = IndirectOptions.simulations,
) -> FitResult:
    """Estimate a model from returns, with no need of a start.

    Setting an option that the method has no use for is an error. Each of the result's `warnings`
    is also issued as a `ModelWarning`.

    Parameters
    ----------
    returns : array_like or DataFrame, shape (n, d), or (n,) for one asset
        Log returns on an even grid, with mean zero. GMM also takes a `MomentAccumulator`.
    method : {"gmm", "qml", "indirect", "components"}
        The first three fit a `MUCOGARCH`. GMM is the paper's estimator, and the fastest. QML
        maximises the filter's quasi-likelihood, and is not consistent. Indirect inference removes
        QML's bias by simulation. "components" fits a `ComponentCOGARCH` by quasi-likelihood, and
        is the one to forecast with.
    seed : int, SeedSequence or Generator
        Fixes the simulations of indirect inference. The other methods are not random.
    delta : float
        The sampling step, in the unit of time of the noise.
    noise : CompoundPoisson, VarianceGamma or LevyMoments, optional
        The law of L, taken as known. By default "qml" and "components" estimate a compound
        Poisson noise, and the others take `CompoundPoisson()`.
    start : model or array_like, optional
        Where the search begins. By default, starts are built from the data.
    max_iterations : int, optional
        The most iterations in each stage of the search.
    tolerance : float, optional
        The search ends when it expects to gain less than this: a share of the criterion for GMM
        (1e-14), log-likelihood for the likelihood methods (about 1e-6), and squared standard
        errors for indirect inference (0.01).
    n_jobs : int, optional
        Threads; all cores by default.
    components : int
        "components": how many, from 1 to 4.
    leverage : bool
        "components": whether falls may count for more than rises.
    multipliers : bool
        "components": whether each asset's variance, and the market's, get a multiplier of their
        own. They improve forecasts.
    structure : {"symmetric", "full", "diagonal"}
        "gmm", "qml", "indirect": B is symmetric, B is free, or A and B are diagonal.
    lags : int
        "gmm": the last lag of the autocovariances of the squared returns. An accumulator supplies
        this, `kernel` and `bandwidth`.
    weighting : {"diagonal", "identity", "basic", "truncated", "hac"} or array_like
        "gmm": the weight is 1 over each moment's variance; the identity on the paper's vector; the
        inverse of the moments' covariance, of its truncated long-run form, or of Σ̂; or a matrix.
    scale : "auto" or float
        "gmm": multiplies the returns before the criterion is formed; "auto" is 1 over their root
        mean square. It cancels in every weighting but the identity.
    kernel, bandwidth
        "gmm": of Σ̂, as in `long_run_covariance`.
    bounds : optional
        "gmm": a pair (low, high) for each entry of θ, or (lows, highs), with None for no bound.
        Equal bounds fix an entry. By default B's diagonal is between −10 / Δ and −2.5 / (n Δ).
    estimate_noise : bool, optional
        "qml": whether to estimate the jump rate and the Brownian share of the noise's variance.
        By default, unless `noise` is given.
    calibrate : bool or "always", optional
        "qml": whether to shrink A and B towards multiples of the identity, where the returns are
        few or not quite the model's; "always" skips that check. By default, whenever the noise is
        estimated. Shrinkage improves forecasts, and leaves no standard errors.
    simulations : int
        "indirect": the simulated length, as a multiple of n.

    Examples
    --------
    >>> returns = fm.presets.example1().simulate(200_000, seed=0).returns
    >>> result = fm.fit(returns, lags=5)
    >>> round(float(result.params["C[2,2]"]), 1)
    1.5
    """
    options = options_for(
        method,
        delta=delta,
        noise=noise,
        start=start,
        max_iterations=max_iterations,
        tolerance=tolerance,
        n_jobs=n_jobs,
        components=components,
        leverage=leverage,
        multipliers=multipliers,
        structure=structure,
        lags=lags,
        weighting=weighting,
        scale=scale,
        kernel=kernel,
        bandwidth=bandwidth,
        bounds=bounds,
        estimate_noise=estimate_noise,
        calibrate=calibrate,
        simulations=simulations,
    )
    result = fit_quietly(returns, method, options, seed)
    warn(result._fit_warnings)
    return result


def fit_prices(
    prices: Any,
    *,
    method: str = "components",
    seasonal: bool = True,
    screen: str = "auto",
    lead_lag: bool = True,
    seed: Seed = 0,
    delta: float = Options.delta,
    noise: Noise | None = None,
    start: Any = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    n_jobs: int | None = None,
    components: int = ComponentOptions.components,
    leverage: bool = ComponentOptions.leverage,
    multipliers: bool = True,
    structure: str = MatrixOptions.structure,
    lags: int = GMMOptions.lags,
    weighting: str | ArrayLike = GMMOptions.weighting,
    scale: float | str = GMMOptions.scale,
    kernel: str = GMMOptions.kernel,
    bandwidth: int | None = None,
    bounds: Any = None,
    estimate_noise: bool | None = None,
    calibrate: bool | Literal["always"] | None = None,
    simulations: int = IndirectOptions.simulations,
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
    screen : {"auto", "strict", "off"}
        What to do with prices that nobody paid; see `screen_prices`. The fit's filters follow it.
    lead_lag : bool
        Whether an asset's mean may follow the returns of the step before, as Tokyo's follows New
        York's. Only clear terms enter, and `FitResult.lead_lag` has them.
    multipliers : bool
        As in `fit`, but on by default. Only "components" has them.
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
    options = options_for(
        method,
        delta=delta,
        noise=noise,
        start=start,
        max_iterations=max_iterations,
        tolerance=tolerance,
        n_jobs=n_jobs,
        components=components,
        leverage=leverage,
        multipliers=if_offered(method, "multipliers", multipliers),
        structure=structure,
        lags=lags,
        weighting=weighting,
        scale=scale,
        kernel=kernel,
        bandwidth=bandwidth,
        bounds=bounds,
        estimate_noise=estimate_noise,
        calibrate=calibrate,
        simulations=simulations,
    )
    result = fit_prices_quietly(prices, method, options, seed, seasonal, screen, lead_lag)
    warn(result._fit_warnings)
    return result


def screen_prices(prices: Any, *, screen: str = "auto") -> "pd.DataFrame":
    """Return what the screen finds in prices, and what `fit_prices` does about it.

    Parameters
    ----------
    prices : DataFrame or Series
        As `fit_prices` takes them. They are not changed.
    screen : {"auto", "strict", "off"}
        "auto" keeps a move that may be a split or a crash, and "strict" leaves it out. "off" finds
        nothing.

    Returns
    -------
    DataFrame
        A row for each finding, oldest first: `asset`, `start`, `end`, `kind` and `action`. The
        kinds are "stale", "filler" (of a whole row, so with no asset), "spike", "unit", "split",
        "ended" and "riskless". The actions are "missing", "no step", "left out" and "kept".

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
    import pandas as pd

    from .._market.prices.findings import Finding
    from .._market.prices.prices import as_prices

    checked = as_prices(prices)
    warn(checked.notes)
    findings = sorted(screen_table(checked, screen).findings, key=lambda finding: finding.start)
    columns: dict[str, Any] = {
        name: [getattr(finding, name) for finding in findings] for name in Finding._fields
    }
    for name, values in columns.items():  # An empty table has the same types.
        columns[name] = pd.Index(
            values, checked.index.dtype if name in ("start", "end") else object
        )
    return pd.DataFrame(columns)


def fit_quietly(
    returns: Any, method: str, options: Mapping[str, Any], seed: Seed = 0, screen: str = "auto"
) -> FitResult:
    """As `fit`, but the warnings only stay on the result."""
    if isinstance(returns, MomentAccumulator) and method != "gmm":
        raise ValueError("returns is an accumulator, which only GMM can fit; pass the returns.")
    options = {**_accumulator_defaults(returns), **options}
    data = snapshot(returns)
    fitted = estimate(data, method, options, seed)
    # The paper's fits take milliseconds, and mostly of simulated arrays.
    if isinstance(data, Returns) and (data.labels is not None or method == "components"):
        fitted = replace(fitted, notes=(*name_in_returns(data, screen)[1], *fitted.notes))
    return FitResult(fitted, data)


def fit_prices_quietly(
    prices: Any,
    method: str,
    options: Mapping[str, Any],
    seed: Seed,
    seasonal: bool,
    screen: str,
    lead_lag: bool,
) -> FitResult:
    """As `fit_prices`, but the warnings only stay on the result."""
    # These load pandas, which a fit to plain returns does without.
    from .._market.fit import estimate_prices
    from .._market.prices.prices import as_prices

    checked = as_prices(prices)
    fitted = estimate_prices(checked, method, options, seed, seasonal, screen, lead_lag)
    return FitResult(fitted, checked)
