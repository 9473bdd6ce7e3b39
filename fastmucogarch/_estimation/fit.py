"""One entry to all the estimators."""

from inspect import signature
from typing import Any

from .._runtime.arguments import one_of
from .._runtime.seeds import Seed, as_sequence
from .gmm import GMM
from .indirect import fit_indirect
from .qml import fit_qml
from .result import FitResult
from .screening import quietly
from .storage import METHODS

#: The options that each method takes.
OPTIONS = {
    "gmm": {*signature(GMM).parameters, "start", "bounds"} - {"returns"},
    "qml": set(signature(fit_qml).parameters) - {"returns"},
    "indirect": set(signature(fit_indirect).parameters) - {"returns", "root"},
}


def check_options(method: str, options: dict[str, Any]) -> None:
    """Refuse an option that a method has no use for, which it would otherwise ignore."""
    allowed = OPTIONS[one_of("method", method, METHODS)]
    if unknown := sorted(set(options) - allowed):
        raise ValueError(
            f"method={method!r} has no option {', '.join(unknown)}; it takes "
            f"{', '.join(sorted(allowed))}."
        )


def fit(returns: Any, *, method: str = "gmm", seed: Seed = 0, **options: Any) -> FitResult:
    """Estimate A, B and C from returns, with no need of a start.

    Parameters
    ----------
    returns : array_like or DataFrame, shape (n, d), or (n,) for one asset
        Log returns on an even grid, with mean zero. GMM also takes a `MomentAccumulator`.
    method : {"gmm", "qml", "indirect"}
        GMM is the paper's estimator, and the fastest. QML maximises the filter's quasi-likelihood
        and is the one to forecast with, though not consistent. Indirect inference removes QML's
        bias by simulation.
    seed : int, SeedSequence or Generator
        Fixes the simulations of indirect inference. The other methods are not random.
    **options
        For every method: `delta`, `noise`, `structure`, `start` and `n_jobs`, as in `GMM`.
        For "gmm": the other options of `GMM` and `GMM.fit`.
        For "qml": `estimate_noise`, to estimate the jump rate and the Brownian share of the
        noise's variance too, which is the default unless `noise` is given; and `calibrate`, the
        default with that, to fit for forecasting where the returns are few or not quite the
        model's ("always" skips that check). The result then says so.
        For "indirect": `simulations=25`, the simulated length as a multiple of n.
    """
    check_options(method, options)
    if method == "qml":
        return fit_qml(returns, **options)
    if method == "indirect":
        return fit_indirect(returns, as_sequence(seed), **options)
    search = {name: options.pop(name, None) for name in ("start", "bounds")}
    return GMM(returns, **options).fit(**search)


def fit_quietly(returns: Any, **options: Any) -> FitResult:
    """`fit`, without warnings about the returns; they remain on the result."""
    token = quietly.set(True)
    try:
        return fit(returns, **options)
    finally:
        quietly.reset(token)
