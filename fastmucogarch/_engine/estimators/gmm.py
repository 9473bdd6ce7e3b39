"""The GMM estimate: its starts, its search, its covariance and its test of fit.

The criterion has several local minima. So the search surveys it roughly from many starts, built
from the sample moments, and then polishes the best few.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from fastmucogarch_kernels.gmm import descent as kernels
from fastmucogarch_kernels.options import Floats
from fastmucogarch_kernels.sizes import WIDTH

from ..._core.messages import Note, tick
from ..._core.options import Options, checked_options, stopping
from ..._core.parallel import ordered_map, serial_blas
from ..model import MatrixProcess
from ..moments import MomentMap, moment_exponent
from ..noise import CompoundPoisson
from ..symmetric import abscissa, positions, unpack
from .base import Estimate
from .gmm_criterion import Problem, prepare
from .inference import HypothesisTest, overidentification_test, sandwich
from .matrices import (
    as_box,
    as_theta,
    bootstrap_advice,
    bounds_met,
    matrix_method,
    matrix_parameters,
)

#: A stage of the search is the weight of the barrier on C, the tolerance on the relative fall that
#: is left, and the most iterations. The polish withdraws the barrier.
_Stages = list[tuple[float, float, int]]
_SURVEY = [(1e-3, 1e-5, 60)]
_POLISH = [(1e-5, 1e-7, 300), (1e-7, 1e-9, 300), (1e-10, 1e-14, 600)]
#: So many minima are polished, if they are within this factor of the lowest; a judgement.
_FINALISTS, _WITHIN = 3, 1.05
_OPERATIONS_A_CALL = 2e8  # Keeps each call of the kernel well under a second, for Ctrl-C.
#: With more assets, the exponent that decides on an eighth moment takes longer than the fit.
_MOST_ASSETS_CHECKED = 3


def fit_gmm(data: Any, options: Options, inference: bool = True) -> Estimate:
    """Match the moments of returns, or of an accumulator's `Totals`."""
    return minimise(prepare(data, options), options)


@serial_blas
def minimise(problem: Problem, options: Options) -> Estimate:
    """Return the estimate at the lowest minimum of the criterion that is found."""
    moments, params = problem.moments, problem.moments.params
    given = None if options["start"] is None else as_theta(options["start"], params)
    box = as_box(options["bounds"], params, moments.delta, problem.sample.nobs, given)
    origins = _admissible_starts(problem, given, box)
    best = search(
        moments, problem.target, problem.weight.root, box, origins, problem.threads, options
    )
    if not np.isfinite(best.value):
        raise ValueError(f"The criterion overflows at scale={options['scale']}; use 'auto'.")
    theta = params.with_sign_of(best.theta)
    if not ((box[0] <= theta) & (theta <= box[1])).all():
        theta = best.theta  # The user's bounds have chosen the sign.
    A, B, C = params.matrices(theta)
    boundary = bounds_met(theta, params, box, unpack(moments.evaluate(theta)[2][0]))
    if not moments.admits(params.theta(A, B - 1e-4 * abscissa(B) * np.eye(len(B)), C)):
        boundary.append("the returns' fourth moment is almost infinite")
    notes = [*problem.notes, *problem.weight.notes]
    if moments.layout.lags < 2:
        text = "One lag may not identify the parameters; use lags=2 or more."
        notes.append(Note("one_lag", text))
    if problem.weight.rank < len(params):
        text = f"Only {problem.weight.rank} moments have weight, for {len(params)} parameters."
        notes.append(Note("few_moments", text))
    process = MatrixProcess(A, B, C, noise=moments.noise, delta=moments.delta)
    recorded = {
        "structure": options["structure"],
        "lags": options["lags"],
        "weighting": options["weighting"],
        "scale": options["scale"],
        "kernel": problem.window.kernel,
        "bandwidth": problem.window.bandwidth,
        "bounds": None if options["bounds"] is None else box,
        "start": given,
        **stopping(options),
    }
    return Estimate(
        process=process,
        method=METHOD,
        options=recorded,
        params=matrix_parameters(process, recorded),
        covariance=_covariance(problem, theta, box[0] < box[1]),
        nobs=problem.sample.nobs,
        objective=float(best.value),
        converged=bool(best.converged),
        assets=problem.sample.names,
        root_mean_squares=problem.root_mean_squares,
        boundary=tuple(boundary),
        notes=tuple(notes),
    )


# Starts, from the sample moments alone.


def _admissible_starts(problem: Problem, given: Floats | None, box: Floats) -> list[Floats]:
    moments = problem.moments
    if given is not None:
        if not moments.admits(given):
            raise ValueError(f"start is not admissible: {moments.why_not(given)}")
        return [given]
    inside = np.clip(np.reshape(_starts(moments, problem.target), (-1, len(moments.params))), *box)
    if admissible := [theta for theta in inside if moments.admits(theta)]:
        return admissible
    raise ValueError("No admissible start was found within bounds; widen them, or pass start.")


def _starts(moments: MomentMap, target: Floats) -> list[Floats]:
    """Return admissible values of θ that match the returns' covariance."""
    params, (sigma_l, sigma_w, _, delta) = moments.params, moments.setting
    mean = unpack(target[: moments.layout.p]) / ((sigma_l + sigma_w) * delta)
    std_devs, root = np.sqrt(np.diag(mean)), np.linalg.cholesky(mean)
    shapes, speeds = _shapes(params.dim, params.structure == "diagonal")
    # Unequal rates fit a high correlation badly, so all starts but the first share one.
    shared = np.arange(len(shapes))[:, None] > 0
    phi, decay = (
        np.where(shared, np.exp(np.log(x).mean()), x) for x in _univariate_fits(moments, target)
    )
    gain = phi * np.sqrt(speeds)
    A = np.sqrt(gain)[:, :, None] * shapes * std_devs[:, None] / std_devs
    rates = (speeds * decay + sigma_l * gain) / 2
    B = -rates[:, :, None] * np.eye(params.dim)
    # C follows from B (E V − C) + (E V − C) B' + σ_L A E V A' = 0, entry by entry as B is diagonal.
    # Where the result is not admissible, A is shrunk and tried again.
    pair_rates = rates[:, :, None] + rates[:, None, :]
    found: dict[int, Floats] = {}
    for attempt in range(40):
        if attempt == 4:
            # Mixing assets in their whitened basis leaves C definite at any correlation.
            whitened = np.sqrt(phi[-1, 0]) * root @ shapes @ np.linalg.inv(root)
            A[1:] = whitened[1:] * (params.slots[0] >= 0)
        left = [index for index in range(len(shapes)) if index not in found]
        if not left:
            break
        floors = mean - sigma_l * A @ mean @ A.swapaxes(1, 2) / pair_rates
        for index in left:
            if moments.admits(theta := params.theta(A[index], B[index], floors[index])):
                found[index] = theta
        A *= 0.8
    return [found[index] for index in sorted(found)]


def _univariate_fits(moments: MomentMap, target: Floats) -> tuple[Floats, Floats]:
    """Return each asset's φ = A² and decay rate −𝓑, from a COGARCH(1,1) fit of it alone.

    The fit matches the autocovariances of the squared returns by least squares, on a grid over
    the decay rate and over φ as a share of the largest that leaves a fourth moment.
    """
    sigma_l, sigma_w, rho, delta = moments.setting
    sigma, layout = sigma_l + sigma_w, moments.layout
    squares = np.diag(positions(layout.dim))
    observed = target[layout.products[1:, squares, squares]] / target[squares] ** 2 - 1
    decay = np.geomspace(0.004, 1.5, 24)[:, None] / delta
    share = np.linspace(0.04, 0.92, 12)
    phi, variance = np.sqrt(2 * decay * share / (3 * rho)), share / (1 - share)
    level = sigma * variance + 3 * rho * phi * (1 + variance)
    first = level * (np.expm1(-decay * delta) / (decay * delta)) ** 2 / sigma
    fitted = first[..., None] * np.exp(-decay[..., None] * delta * np.arange(layout.lags))
    misfit = ((fitted[..., None] - observed) ** 2).sum(axis=2)
    row, column = np.unravel_index(misfit.reshape(-1, layout.dim).argmin(axis=0), phi.shape)
    return phi[row, column], decay[row, 0]


@cache
def _shapes(dim: int, diagonal: bool) -> tuple[Floats, Floats]:
    shapes, speeds = zip(*_each_shape(dim, diagonal), strict=True)
    return np.array(shapes), np.array(speeds)[:, None]


def _each_shape(dim: int, diagonal: bool) -> Iterator[tuple[Floats, float]]:
    """Yield matrices near norm 1 that multiply A, each with a factor on the decay rate."""
    identity = np.eye(dim)
    yield from ((identity, speed) for speed in ((1.0, 0.25, 4.0) if dim < 6 else (1.0,)))
    if dim == 1:
        return
    if diagonal:
        flips = (np.diag(np.where(np.arange(dim) == i, -1.0, 1.0)) for i in range(1, dim))
        yield from ((flip, 1.0) for flip in flips if dim < 6)
        return
    # The moments say little about the sign of A's antisymmetric part or of its determinant, and
    # each choice has a basin of its own.
    turn = np.triu(np.ones((dim, dim)), 1) / np.sqrt(dim - 1)
    for angle in (0.25, -0.25):
        yield (identity + angle * (turn - turn.T)) / np.hypot(1, angle), 1.0
    rng = np.random.default_rng(0)
    for index in range(12 if dim == 2 else 4 if dim < 5 else 1):
        if index % 2:
            yield np.linalg.qr(rng.standard_normal((dim, dim)))[0] * rng.choice([-1, 1], dim), 1.0
        else:
            yield 0.8 * identity + 0.6 * rng.standard_normal((dim, dim)) / np.sqrt(dim), 1.0


# The search.


@dataclass(frozen=True, eq=False)
class _Minimum:
    theta: Floats
    value: float
    status: int

    @property
    def converged(self) -> bool:
        return self.status == kernels.CONVERGED


def search(
    moments: MomentMap,
    target: Floats,
    root: Floats,
    box: Floats,
    starts: Iterable[Floats],
    threads: int,
    options: Options,
) -> _Minimum:
    """Return the lowest minimum found from the starts, each of which is admissible."""
    survey, polish = _stages(options)
    q, p = len(moments.params), moments.layout.p
    operations = q * (root.size + q * len(target) + 100 * p**3) + p**6 / 24
    chunk = max(1, int(_OPERATIONS_A_CALL / operations))
    problem = moments.params.slots, moments.setting, target, root
    first_limits = np.vstack([box, np.zeros(q)])

    def descend(start: Floats, stages: _Stages) -> _Minimum:
        theta, secant, damping = start.copy(), np.zeros((q, q + -q % WIDTH)), 1e-3
        limits = first_limits.copy()
        for barrier, tolerance, iterations in stages:
            for done in range(0, iterations, chunk):
                tick()
                status, value, damping, used = kernels.minimise(
                    moments.kernel_address(), theta, *problem, limits, secant, barrier, tolerance,
                    damping, min(chunk, iterations - done),
                )  # fmt: skip
                moments.count_jacobians(used)
                if status != kernels.UNFINISHED:
                    break
        return _Minimum(theta, value, status)

    # Small problems gain nothing from a pool, and large ones would run on in it after Ctrl-C.
    threads = threads if 100 < chunk < 2000 else 1
    surveyed = sorted(
        ordered_map(lambda s: descend(s, survey), starts, threads), key=lambda m: m.value
    )
    finalists = surveyed[:1]  # Starts that end at the same value have found the same minimum.
    for other in surveyed[1:]:
        distinct = other.value > finalists[-1].value * (1 + 1e-4)
        if distinct and other.value <= _WITHIN * surveyed[0].value and len(finalists) < _FINALISTS:
            finalists.append(other)
    polished = list(ordered_map(lambda m: descend(m.theta, polish), finalists, threads))
    lowest = min(minimum.value for minimum in polished)
    tied = [minimum for minimum in polished if minimum.value <= lowest * (1 + 1e-9)]
    return max(tied, key=lambda minimum: minimum.converged)


def _stages(options: Options) -> tuple[_Stages, _Stages]:
    """Return the stages of the survey and of the polish, within the user's limits."""
    most, wanted = options["max_iterations"], options["tolerance"]
    survey = [(barrier, own, min(count, most or count)) for barrier, own, count in _SURVEY]
    polish = [(barrier, max(own, wanted or own), most or count) for barrier, own, count in _POLISH]
    barrier, own, count = polish[-1]
    polish[-1] = barrier, wanted or own, count  # Only the last stage may be made stricter.
    return survey, polish


# Inference.


def _covariance(problem: Problem, theta: Floats, free: Any) -> Floats:
    """Return the sandwich, from the long-run covariance of the q moments that θ responds to."""
    jacobian = problem.weight.whiten(problem.moments.jacobian(theta))
    meat = problem.sample.long_run(problem.window, problem.weight.back(jacobian))
    return sandwich(jacobian @ jacobian.T, meat, free) / problem.sample.rows


@serial_blas
def j_test(fitted: Estimate, data: Any) -> HypothesisTest:
    """Test the over-identifying restrictions, on the data that were fitted."""
    problem = prepare(data, checked_options("gmm", fitted.repeat_options()))
    theta, sample = fitted.values, problem.sample
    same_shape = len(problem.moments.params) == len(theta) and sample.nobs == fitted.nobs
    objective = float(np.sum(problem.residuals(theta.copy()) ** 2)) if same_shape else np.nan
    if not np.isclose(objective, fitted.objective, rtol=1e-5, atol=0):
        raise ValueError("returns are not the ones that were fitted; pass those.")
    bounds = fitted.options["bounds"]
    free = slice(None) if bounds is None else bounds[0] < bounds[1]
    whiten = problem.weight.whiten
    jacobian = whiten(problem.moments.jacobian(theta))[free]
    covariance = whiten(whiten(sample.long_run(problem.window)).T)
    df = problem.weight.rank - len(jacobian)
    return overidentification_test(sample.rows * objective, jacobian, covariance, df)


def _eighth_moment(fitted: Estimate) -> list[str]:
    model = fitted.process
    assert isinstance(model, MatrixProcess)
    exponent = moment_exponent(model, 4) if model.dim <= _MOST_ASSETS_CHECKED else None
    if exponent is None:
        fact = "It is not known whether the fitted model's returns have"
    elif exponent >= 0:
        fact = f"With a moment exponent of {exponent:.3g} ≥ 0, the fitted returns lack"
    else:
        return []
    other = ", or method='indirect'" if isinstance(model.noise, CompoundPoisson) else ""
    text = (
        f"{fact} the finite eighth moment that standard errors and tests need. "
        f"{bootstrap_advice(fitted)}{other}."
    )
    return [Note("eighth_moment", text)]


METHOD = matrix_method("gmm", "GMM", fit_gmm, _eighth_moment)
