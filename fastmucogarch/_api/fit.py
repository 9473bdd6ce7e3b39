"""One entry to all the estimators."""

from collections.abc import Mapping
from typing import Any, Literal

from numpy.typing import ArrayLike

from .._estimators.fit import METHODS, checked_method, estimate
from .._estimators.gmm_criterion import DEFAULT_KERNEL, DEFAULT_LAGS
from .._models.noise import Noise
from .._runtime.arguments import one_of
from .._runtime.messages import warn
from .._runtime.parallel import Seed
from .._statistics.accumulator import Totals
from .result import FitResult, contents, hold


def fit(
    returns: Any,
    *,
    method: str = "gmm",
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
    options = options_for(method, locals())
    result = fit_quietly(returns, method, options, seed)
    warn(result.warnings)
    return result


def options_for(method: str, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of `fit`'s options that the method takes, and any other that was changed."""
    taken = METHODS[one_of("method", method, METHODS)].options
    options = {}
    for name, default in (fit.__kwdefaults__ or {}).items():
        if name in arguments and name not in ("method", "seed"):
            value = arguments[name]
            is_default = isinstance(value, str | int | float | None) and value == default
            if name in taken or not is_default:
                options[name] = value
    return options


def fit_quietly(returns: Any, method: str, options: Mapping[str, Any], seed: Seed = 0) -> FitResult:
    """As `fit`, but the cautions only stay on the result."""
    checked_method(method, options)
    held = hold(returns)
    if isinstance(held, Totals) and method != "gmm":
        raise ValueError("returns is an accumulator, which only GMM can fit; pass the returns.")
    return FitResult(estimate(contents(held), method, options, seed), held)
