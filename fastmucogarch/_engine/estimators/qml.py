"""Quasi-maximum likelihood for the paper's model.

The fit maximises the filter's own likelihood where the returns are many and look like the model's.
Otherwise it may shrink A and B, which forecasts better but leaves no standard errors.
"""

from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._core.messages import Note
from ..._core.options import Options, estimates_noise, stopping
from ..._core.parallel import ordered_map, serial_blas, thread_count
from ..._core.returns import Returns, as_returns
from ..model import MatrixProcess
from ..noise import DEFAULT_NOISE, CompoundPoisson, with_jump_law
from ..parameters import Parameters, parameters
from ..statistics.sample import Sample
from ..symmetric import unpack
from .base import NOISE_NAMES, Estimate, Method, noise_with, standard_errors
from .checks import MOST_ZERO_ROWS, unchanged_notes
from .inference import sandwich
from .matrices import (
    as_box,
    as_theta,
    bounds_met,
    check_sample,
    matrix_method,
    matrix_parameters,
    require_few_assets,
    unequal_units,
)
from .optimise import Ascent, box_limits, climb
from .qml_likelihood import JUMPS_A_STEP, CholeskyCoordinates, Likelihood, Prior, tape_released

#: A search ends when a Newton step would raise the total log-likelihood by less than this.
TOLERANCE = 1e-6
_MOST_ROUNDS = 8  # Of a search, each with fresh coordinates; a judgement.
_MOST_ROWS = 50_000  # That choose the start, or decide on shrinkage: more would only cost time.
#: The bounds of an estimated noise's jumps in a step, and of its Brownian share. Beyond them the
#: noise is all but normal, or all but pure jumps.
_JUMP_BOUNDS, _SHARE_BOUNDS = (1e-3, 20.0), (1e-3, 0.999)

#: With fewer, the checks miss real returns, and Examples 1 and 2 forecast no worse for shrinkage.
_ROWS_A_PARAMETER = 400
# These are judgements.
_SIGNIFICANT = 0.01  # The level of the sign test.
_WINDOW = 10  # The steps before and after a return whose volatilities that test compares.
_LEVEL_ERROR = 0.05  # How far the squared returns may be from their prediction, on average.
_USUAL_BROWNIAN_SHARE = 0.3

_OVERFLOW = "The filter overflows at start; pass a start with a smaller A."
NO_INFERENCE = Note(
    "no_inference",
    "The prior of a fit with shrinkage decides its estimates, so no interval or test would hold, "
    "and they are NaN. For inference use method='indirect'.",
)


@dataclass(frozen=True, eq=False)
class Problem:
    """Returns scaled to a root mean square of 1, with their quasi-likelihood.

    A point of the search is θ, followed by the noise's entries if those are free.
    """

    data: Returns  # In the unit of the input.
    root_mean_squares: Floats  # Likewise.
    returns: Floats
    units: Floats  # Multiplies θ back to the unit of the input.
    mean_volatility: Floats  # The sample's estimate of E V.
    likelihood: Likelihood
    coordinates: CholeskyCoordinates
    box: Floats
    start: Floats | None  # The user's θ, in the unit of the input.
    notes: tuple[str, ...]
    threads: int

    @property
    def params(self) -> Parameters:
        return self.likelihood.params

    @property
    def nobs(self) -> int:
        return len(self.returns)

    def model(self, point: Floats) -> MatrixProcess:
        """Return the model at a point."""
        f = self.likelihood
        return MatrixProcess(*self.params.matrices(point), noise=f.noise_at(point), delta=f.delta)


@serial_blas
@tape_released()
def fit_qml(data: Any, options: Options, with_errors: bool = True) -> Estimate:
    """Maximise the filter's quasi-likelihood, with shrinkage if that forecasts better."""
    may_shrink = (
        estimates_noise(options) if options["calibrate"] is None else bool(options["calibrate"])
    )
    problem = prepare(data, options, estimates_noise(options))
    if options["calibrate"] == "always":
        return _fit_shrunk(problem, options, "calibrate is 'always'")
    if may_shrink and (reason := _reason_in_returns(problem)):
        return _fit_shrunk(problem, options, reason)

    # A rough search from a fixed first state shows whether shrinkage is needed after all.
    f, fine = problem.likelihood, options["tolerance"] or TOLERANCE
    rough, _ = maximise(problem, f, first_point(problem, f), 1e3 * fine, options["max_iterations"])
    if may_shrink and (reason := _reason_in_fit(problem, rough)):
        return _fit_shrunk(problem, options, reason)
    f = replace(f, y0=None)
    point, converged = maximise(problem, f, rough, fine, options["max_iterations"])
    recorded = {"estimate_noise": f.free_noise, "calibrate": may_shrink, **stopping(options)}
    covariance = _sandwich_covariance(problem, f, point)
    return estimate_at(
        problem, point, covariance, method=METHOD, options=recorded, converged=converged, notes=()
    )


def prepare(returns: Any, options: Options, free_noise: bool) -> Problem:
    """Check and scale the returns."""
    delta, structure = options["delta"], options["structure"]
    noise = options["noise"] or DEFAULT_NOISE
    if free_noise and not (isinstance(noise, CompoundPoisson) and noise.sigma_w):
        # The search needs a Brownian part to start from. The given noise still sets the unit.
        variance = noise.sigma_l + noise.sigma_w
        noise = noise_with(DEFAULT_NOISE.rate, 0.5, variance)
    noise = with_jump_law(noise, "the quasi-likelihood")
    data = as_returns(returns)
    threads = thread_count(options["n_jobs"])
    nobs, dim = data.values.shape
    require_few_assets(dim)
    params = parameters(dim, structure)
    sample = Sample(data, 0, threads)
    notes: tuple[str, ...] = check_sample(sample, len(params))
    noise, free_noise, zero_notes = allow_for_zeros(data, noise, delta, free_noise)

    covariance = unpack(sample.mean[: sample.layout.p])
    std_devs = np.sqrt(np.diag(covariance))
    variance = np.diag(covariance).mean()
    mean_volatility = covariance / (variance * (noise.sigma_l + noise.sigma_w) * delta)
    box = as_box(None, params, delta, nobs, None)
    if free_noise:
        box = np.hstack([box, np.array([np.divide(_JUMP_BOUNDS, delta), _SHARE_BOUNDS]).T])
    return Problem(
        data=data,
        root_mean_squares=std_devs,
        returns=as_returns(data.values / np.sqrt(variance)).values,
        units=np.where(params.matrix_of == 2, variance, 1.0),
        mean_volatility=mean_volatility,
        # A first state that does not move with θ: the filter's own jumps where 𝓑 turns unstable.
        likelihood=Likelihood(params, noise, delta, free_noise, mean_volatility / 2),
        coordinates=CholeskyCoordinates(params, mean_volatility),
        box=box,
        start=None if options["start"] is None else as_theta(options["start"], params),
        notes=notes + unequal_units(std_devs, data.names, structure) + zero_notes,
        threads=threads,
    )


def allow_for_zeros(
    returns: Returns, noise: CompoundPoisson, delta: float, free_noise: bool
) -> tuple[CompoundPoisson, bool, tuple[str, ...]]:
    """Return the noise for a quasi-likelihood, whether to estimate it still, and warnings.

    The density of a return of exactly zero has no bound as its variance shrinks.
    """
    still, notes = (returns.values == 0).all(axis=1), []
    if noise.sigma_w and still.mean() > MOST_ZERO_ROWS:
        rate, total = float(-np.log(still.mean()) / delta), noise.sigma_l + noise.sigma_w
        remedy = "The noise was taken to be" if free_noise else "The fit may collapse; pass"
        text = (
            f"{still.mean():.0%} of the rows are exactly zero, which a Brownian part rules out. "
            f"{remedy} CompoundPoisson(rate={rate:.4g}, jump_var={total / rate:.4g}, sigma_w=0)."
        )
        notes.append(Note("zero_rows", text))
        if free_noise:
            noise, free_noise = CompoundPoisson(rate, total / rate, 0.0), False
    return noise, free_noise, (*notes, *unchanged_notes(returns))


# Shrinkage, and when it is used.


@dataclass(frozen=True, eq=False)
class ShrunkLikelihood(Likelihood):
    """The criterion for returns that the model only approximates: a blend, with a prior.

    The mixture likelihood is the precise one for the model's own returns. For others it fits the
    scale of their bulk rather than their covariance (Newey and Steigerwald, 1997), and a full A and
    B fit their accidents. The normal likelihood aims at the covariance whatever the tails, so it
    gets most of the weight. The mixture keeps enough to set the noise, which value at risk needs.
    """

    normal_weight: float = 0.8
    prior: Prior = field(kw_only=True)

    def value(self, point: Floats, returns: Floats) -> float:
        return super().value(point, returns) - self.prior.expansion(point)[0] / len(returns)

    def scores(
        self, point: Floats, returns: Floats, bandwidth: int | None = None
    ) -> tuple[float, Floats, Floats]:
        penalty, gradient, curvature = self.prior.expansion(point)
        if penalty == np.inf:
            return -np.inf, gradient, curvature
        value, score, second = super().scores(point, returns, bandwidth)
        return value - penalty / len(returns), score - gradient / len(returns), second

    def expansion(self, point: Floats, returns: Floats) -> tuple[float, Floats, Floats]:
        value, score, information = super().expansion(point, returns)
        return value, score, information + self.prior.expansion(point)[2] / len(returns)


def _fit_shrunk(problem: Problem, options: Options, reason: str) -> Estimate:
    """Maximise the `ShrunkLikelihood`. A free noise starts at its prior's centre."""
    plain = problem.likelihood
    noise = plain.noise_at(np.array([JUMPS_A_STEP / plain.delta, _USUAL_BROWNIAN_SHARE]))
    prior = Prior(problem.params, problem.mean_volatility, noise, plain.delta, plain.free_noise)
    f = ShrunkLikelihood(problem.params, noise, plain.delta, plain.free_noise, None, prior=prior)
    tolerance = options["tolerance"] or 10 * TOLERANCE
    start = first_point(problem, f)
    point, converged = maximise(problem, f, start, tolerance, options["max_iterations"])
    text = (
        f"{reason}, so the fit was calibrated for forecasting, by shrinkage: its likelihood is "
        "mostly normal, A and B are drawn towards multiples of the identity, and the long-run "
        "variances towards the sample's. calibrate=False gives the maximum of the filter's own "
        "likelihood."
    )
    fitted = estimate_at(
        problem,
        point,
        np.full((len(point), len(point)), np.nan),
        method=METHOD,
        options={"estimate_noise": f.free_noise, "calibrate": "always", **stopping(options)},
        converged=converged,
        notes=(Note("shrinkage", text),),
    )
    return replace(fitted, no_inference_reason=NO_INFERENCE)


def _reason_in_returns(problem: Problem) -> str:
    """Say why the likelihood's maximum would forecast these returns badly, or return ""."""
    returns, parameters = problem.returns, problem.box.shape[1]
    if len(returns) < _ROWS_A_PARAMETER * parameters:
        return f"There are under {_ROWS_A_PARAMETER} returns for each parameter"
    if sign_test(returns, _MOST_ROWS) < _SIGNIFICANT:
        return "The returns show serial correlation, leverage or skewness, which the model has not"
    return ""


def _reason_in_fit(problem: Problem, point: Floats) -> str:
    """Say that the model's variances are wrong, on average or in the long run, or return ""."""
    model = problem.model(point)
    head = problem.returns[:_MOST_ROWS]
    covariance = np.empty((*head.shape, head.shape[1]))
    model.filter_steps(Returns(head), model.first_state(problem.likelihood.y0), covariance)
    level = np.vdot(head, np.linalg.solve(covariance, head[:, :, None])) / head.size
    if abs(level - 1) > _LEVEL_ERROR:
        return (
            f"At the likelihood's maximum the squared returns are {level:.3g} of their prediction"
        )
    if model.growth() >= 0:
        return "At the likelihood's maximum the forecasts grow without bound"
    return ""


def sign_test(returns: Floats, last: int = 0) -> float:
    """Return the p-value against serial correlation, a leverage effect and skewness.

    Under the model, turning any return g into −g leaves the volatility as it was. So given the
    returns up to their signs, a sum that is odd in some return has mean zero and a known variance,
    whatever the tails. The test looks at the `last` returns, or at all.
    """
    from scipy.special import chdtrc

    white = np.linalg.solve(np.linalg.cholesky(returns.T @ returns), returns.T).T
    length = np.linalg.norm(white, axis=1, keepdims=True)
    length += length.mean()
    bounded, log_length = white[-last:] / length[-last:], np.log(length[-last:])
    means = np.convolve(log_length[:, 0], np.full(_WINDOW, 1 / _WINDOW), "valid")[:, None]
    before, after = means[: -_WINDOW - 1], means[_WINDOW + 1 :]
    now, previous = bounded[_WINDOW:-_WINDOW], bounded[_WINDOW - 1 : -_WINDOW - 1]
    # Each return is multiplied by three partners, one for each of the three departures.
    partners = np.hstack([previous, after - before, log_length[_WINDOW:-_WINDOW] - before])
    terms = (now[:, :, None] * partners[:, None, :]).reshape(len(now), -1)
    total = terms.sum(axis=0)
    weighted, _, rank, _ = np.linalg.lstsq(terms.T @ terms, total, rcond=1e-12)
    return float(chdtrc(rank, total @ weighted))


# The search.


def first_point(problem: Problem, f: Likelihood) -> Floats:
    """Return the user's start, or the likeliest of a grid of scalar GARCH-like models.

    With shrinkage the user's start only joins the grid: far from the prior's centre lie poor local
    maxima, and models that it rules out.
    """
    params = problem.params
    identity = np.eye(params.dim)
    candidates: list[Floats] = []
    if problem.start is not None:
        candidates.append(problem.start / problem.units)
        if np.linalg.eigvalsh(params.matrices(candidates[0])[2])[0] <= 0:
            raise ValueError("start has a C that is not positive definite; raise its diagonal.")
    if problem.start is None or isinstance(f, ShrunkLikelihood):
        candidates += [
            params.theta(
                np.sqrt(share * decay / (f.noise.sigma_l * f.delta)) * identity,
                -decay / (2 * f.delta) * identity,
                (1 - share) * problem.mean_volatility,
            )
            for decay, share in product((0.01, 0.04, 0.15, 0.5), (0.2, 0.6, 0.9))
        ]
    points = [f.point(theta) for theta in candidates]
    head = problem.returns[:_MOST_ROWS]
    values = list(ordered_map(lambda point: f.value(point, head), points, problem.threads))
    if not np.isfinite(max(values)):
        raise ValueError(_OVERFLOW)
    return points[int(np.argmax(values))]


def maximise(
    problem: Problem, f: Likelihood, start: Floats, tolerance: float, max_iterations: int | None
) -> tuple[Floats, bool]:
    """Climb by SLSQP, in rounds that each begin by whitening with the scores.

    Return the last point, and whether it is a maximum.
    """
    point = problem.coordinates.encode(np.clip(start, *problem.box))
    round_length = 40 + 2 * len(point)
    left = max_iterations or _MOST_ROUNDS * round_length
    for _ in range(max(_MOST_ROUNDS, -(-left // round_length))):
        point, gain, success, used = _climb(problem, f, point, tolerance, min(left, round_length))
        left -= used
        # A round may stop early in poor coordinates, so only one that gains little is the last.
        if left <= 0 or (success and gain < 1e3 * tolerance):
            break
    converged = success and gain < max(0.01, 1e3 * tolerance)
    return np.clip(problem.coordinates.decode(point), *problem.box), bool(converged)


def _climb(
    problem: Problem, f: Likelihood, origin: Floats, tolerance: float, iterations: int
) -> Ascent:
    """Make one round of the search. The value returned is the gain in log-likelihood."""
    n, coordinates = problem.nobs, problem.coordinates
    level, gradient, information = f.expansion(coordinates.decode(origin), problem.returns)
    if not np.isfinite(level):
        raise ValueError(_OVERFLOW)
    jacobian = coordinates.jacobian(origin)
    curvature = n * (jacobian @ information @ jacobian.T + coordinates.bending(gradient))
    # The two floors keep the steps finite in directions where the likelihood is flat.
    scales = np.sqrt(np.diag(curvature)) + 1e-3
    values, vectors = np.linalg.eigh(curvature / np.outer(scales, scales))
    basis = vectors / np.sqrt(np.maximum(values, 1e-9)) / scales[:, None]

    def gain(point: Floats) -> tuple[float, Floats]:
        value, score, _ = f.scores(coordinates.decode(point), problem.returns)
        return n * (value - level), n * coordinates.jacobian(point) @ score

    box, limits = problem.box, box_limits(problem.box)
    return climb(
        gain, origin, basis, box=box, limits=limits, tolerance=tolerance, iterations=iterations
    )


# Standard errors, and the estimate in the unit of the input.


def score_covariance(problem: Problem, f: Likelihood, point: Floats) -> tuple[Floats, Floats]:
    """Return the mean score and its long-run covariance."""
    bandwidth = int(problem.nobs ** (1 / 3))
    _, score, second = f.scores(point, problem.returns, bandwidth)
    full_windows = 1 - 2 * bandwidth / problem.nobs
    return score, second - (bandwidth + 1) * np.outer(score, score) * full_windows


def small_steps(problem: Problem, information: Floats) -> Floats:
    """Return a step for each parameter that is small beside its standard error."""
    steps = 1e-3 / np.sqrt(problem.nobs * np.maximum(np.diag(information), 1e-8))
    if len(steps) > len(problem.params):  # The Brownian share must stay below 1.
        steps[-1] = min(steps[-1], (1 - _SHARE_BOUNDS[1]) / 10)
    return steps


def _sandwich_covariance(problem: Problem, f: Likelihood, point: Floats) -> Floats:
    """Return the covariance of a maximum, with the Hessian from differences of the score."""
    score, meat = score_covariance(problem, f, point)
    steps = small_steps(problem, f.expansion(point, problem.returns)[2])
    shifted = ordered_map(
        lambda x: f.scores(x, problem.returns)[1], point + np.diag(steps), problem.threads
    )
    hessian = (np.array(list(shifted)) - score) / steps[:, None]
    return sandwich((hessian + hessian.T) / 2, meat) / problem.nobs


def estimate_at(
    problem: Problem,
    point: Floats,
    covariance: Floats,
    *,
    method: Method,
    options: dict[str, Any],
    converged: bool,
    notes: tuple[str, ...],
) -> Estimate:
    """Return the estimate, with minus the filter's mean log-likelihood for its objective."""
    params, q = problem.params, len(problem.params)
    theta, noise = point[:q], point[q:]
    boundary = bounds_met(theta, params, problem.box[:, :q], problem.mean_volatility)
    on_bound = np.isclose(noise, problem.box[:, q:], rtol=1e-6, atol=0).any(axis=0)
    boundary += [f"{NOISE_NAMES[place]} is at its bound" for place in np.flatnonzero(on_bound)]
    units = np.where(params.with_sign_of(theta) == theta, 1.0, -1.0) * problem.units
    reported = np.append(units * theta, noise)
    process = problem.model(reported)
    mean = replace(problem.likelihood, y0=None).value(reported, problem.data.values)
    options = {"structure": params.structure, **options, "start": problem.start}
    return Estimate(
        process=process,
        method=method,
        options=options,
        params=matrix_parameters(process, options),
        covariance=covariance[:q, :q] * np.outer(units, units),
        nobs=problem.nobs,
        objective=float(-mean),
        converged=bool(converged),
        assets=problem.data.names,
        root_mean_squares=problem.root_mean_squares,
        loglikelihood=float(problem.nobs * mean),
        noise_errors=standard_errors(covariance)[q:],
        boundary=tuple(boundary),
        notes=problem.notes + notes,
    )


def _doubt(fitted: Estimate) -> str:
    return (
        "QML is not consistent, so its standard errors give the spread around a limit that is not "
        "the truth. method='indirect' removes the bias."
    )


METHOD = matrix_method("qml", "quasi-maximum likelihood", fit_qml, _doubt, keeps_errors=True)
