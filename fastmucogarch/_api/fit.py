"""`fit`, the entry to all the estimators."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

from .._core.messages import warn
from .._core.options import Options, shows_options
from .._core.returns import Returns, times_of
from .._engine.estimators.base import Estimate
from .._engine.estimators.fit import estimate
from .._engine.statistics.accumulator import MomentAccumulator, Totals
from .lookup import method_named
from .result import FitResult, snapshot


@shows_options()
def fit(returns: Any, *, method: str = "gmm", **options: Unpack[Options]) -> FitResult:
    """Estimate a model from returns, with no need of a start.

    Setting an option that the method has no use for is an error. Each of the result's `warnings`
    is also issued as a `ModelWarning`.

    Parameters
    ----------
    returns : array_like or DataFrame, shape (n, d), or (n,) for one asset
        Log returns on an even grid, with mean zero. Dated ones are screened, as prices are. GMM
        also takes a `MomentAccumulator`.
    method : {"gmm", "qml", "indirect", "components"}
        The first three fit a `MUCOGARCH`. GMM is the paper's estimator, and the fastest. QML
        maximises the filter's quasi-likelihood, and is not consistent. Indirect inference removes
        QML's bias by simulation. "components" fits a `ComponentCOGARCH` by quasi-likelihood, and
        is the one to forecast with.
    seed : int, SeedSequence or Generator
        Fixes the simulations of indirect inference, and that by which GMM estimates the noise.
    delta : float
        The sampling step, in the unit of time of the noise.
    noise : CompoundPoisson, VarianceGamma or LevyMoments, optional
        The law of L, taken as known.
    estimate_noise : bool, optional
        Whether to estimate the rate and the Brownian share of a compound Poisson noise; by
        default, unless `noise` is given. Its variance is a choice of unit: that of `noise`, or 2.
        False with no `noise` takes the paper's, `CompoundPoisson()`.
    inference : {"auto", "always"}
        "auto" gives intervals and tests only where they hold, and otherwise says why not.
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
    structure : {"symmetric", "full", "diagonal", "scalar"}
        "gmm", "qml", "indirect": B is symmetric; B is free; A and B are diagonal; or they are a I
        and b I.
    lags : int
        "gmm": the last lag of the autocovariances of the squared returns. An accumulator supplies
        this, `kernel` and `bandwidth`.
    weighting : {"diagonal", "identity", "basic", "truncated", "hac"} or array_like
        "gmm": the weight is 1 over each moment's variance; the identity on the paper's vector; the
        inverse of the moments' covariance, of its truncated long-run form, or of Σ̂; or a matrix.
    scale : "auto" or float
        "gmm": multiplies the returns before the criterion is formed; "auto" is 1 over their root
        mean square. It cancels in every weighting but the identity.
    kernel : str, optional
        "gmm": of Σ̂, as in `long_run_covariance`. By default "batch" from 50,000 returns or four
        assets on, and else "bartlett". With "batch" and no bandwidth, the diagonal weight takes
        the moments' long-run variances.
    bandwidth : int, optional
        "gmm": of that kernel; by default, chosen from the data.
    bounds : optional
        "gmm": pairs (low, high) by label, such as {"A[2,1]": (0, 0)}; a pair for each entry of θ;
        or (lows, highs). None is no bound, and equal bounds fix an entry. By default B's diagonal
        is between −10 / Δ and −2.5 / (n Δ).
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
    result = fit_quietly(returns, method, options)
    warn(result._fit_warnings)
    return result


def fit_quietly(
    returns: Any, method: str, options: Mapping[str, Any], screen: str | None = None
) -> FitResult:
    """As `fit`, but the warnings only stay on the result."""
    if isinstance(returns, MomentAccumulator) and method != "gmm":
        raise ValueError("returns is an accumulator, which only GMM can fit; pass the returns.")
    estimator = method_named(method)
    data, usable, notes = fitted_data(returns, method, screen)
    fitted = estimate(usable, estimator, with_own_options(returns, options))
    return FitResult(replace(screened(fitted, data, screen), notes=(*notes, *fitted.notes)), data)


def screened(fitted: Estimate, data: Returns | Totals, screen: str | None = None) -> Estimate:
    """Record that a fit's returns were dated, so that its filters screen such returns too."""
    if isinstance(data, Totals) or times_of(data.labels) is None:
        return fitted
    return replace(fitted, details={**fitted.details, "screen": screen or "auto"})


def fitted_data(
    returns: Any, method: str, screen: str | None = None
) -> tuple[Returns | Totals, Returns | Totals, tuple[str, ...]]:
    """Return the data for a result to keep, those for the method to fit, and notes about them.

    Returns are taken for a market's if they are dated, were read from files, are meant for the
    component model, or come with a mode of the screen. Any others may be simulated, and are not
    looked at.
    """
    data = snapshot(returns)
    if isinstance(data, Totals):
        return data, data, ()
    is_markets = times_of(data.labels) is not None or "notes" in getattr(returns, "attrs", ())
    if not is_markets and method != "components" and screen is None:
        return data, data, ()
    from .._market.returns import checked_returns

    mended, notes = checked_returns(data, screen or "auto")
    return data, mended if method == "components" else mended.complete_steps(), notes


def with_own_options(returns: Any, options: Mapping[str, Any]) -> Mapping[str, Any]:
    """Let an accumulator's settings replace the defaults, but not what the caller spells out."""
    if not isinstance(returns, MomentAccumulator):
        return options
    own = {"lags": returns.lags, "kernel": returns.kernel, **returns._known}
    return own | {name: x for name, x in options.items() if x is not None or name != "kernel"}
