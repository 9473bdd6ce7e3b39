"""The GMM estimate: the minimum of the criterion, with the noise given or estimated."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._core.messages import Note
from ..._core.options import Options, estimates_noise, stopping
from ..._core.parallel import as_sequence, serial_blas
from ..model import MatrixProcess
from ..moments import MomentMap
from ..noise import Noise
from ..symmetric import abscissa, unpack
from .base import Estimate, noise_entries
from .checks import MOST_ZERO_ROWS
from .gmm_criterion import Problem, prepare
from .gmm_inference import doubt, infer
from .gmm_noise import KURTOSIS_BOUNDS, MOST_SHARE, ShareEquation, noise_at, with_other_share
from .gmm_search import Minimum, search
from .gmm_starts import starts_from, univariate_fits
from .matrices import REJECTED, as_box, as_theta, bounds_met, matrix_method, matrix_parameters

# These are judgements.
_MOST_ROUNDS = 8  # Of a simulation and a search, for the Brownian share. Most fits take one or two.
_FAR_SHARE = 0.2  # After a larger change of the share, another basin may be the lowest.
_OTHER_MINIMUM = 0.1  # Two minima differ if an entry does by this share of its matrix's largest.


class Solution(NamedTuple):
    """A θ, with the problem at its noise."""

    problem: Problem
    theta: Floats
    converged: bool = True
    #: None if the noise is given, or if rows of zeros show that it has no Brownian part.
    equation: ShareEquation | None = None
    notes: tuple[str, ...] = ()

    @property
    def model(self) -> MatrixProcess:
        moments = self.problem.moments
        A, B, C = moments.params.matrices(self.theta)
        return MatrixProcess(A, B, C, noise=moments.noise, delta=moments.delta)


def fit_gmm(data: Any, options: Options, with_errors: bool = True) -> Estimate:
    """Match the moments of returns, or of an accumulator's `Totals`."""
    return estimate_at(solve(prepare(data, options), options), options)


@serial_blas
def solve(problem: Problem, options: Options) -> Solution:
    """Return the lowest minimum of the criterion that is found."""
    given, box = _start_and_box(problem, options)
    if estimates_noise(options):
        solution = _solve_with_noise(problem, given, box, options)
    else:
        minima = _search(problem, _admissible_starts(problem, given, box), box, options)
        notes = _other_minimum(problem, minima)
        solution = Solution(problem, minima[0].theta, minima[0].converged, notes=notes)
    theta = problem.moments.params.with_sign_of(solution.theta)
    is_inside = ((box[0] <= theta) & (theta <= box[1])).all()
    return solution._replace(theta=theta) if is_inside else solution  # Bounds may choose the sign.


def _start_and_box(problem: Problem, options: Options) -> tuple[Floats | None, Floats]:
    params, delta = problem.moments.params, problem.moments.delta
    given = None if options["start"] is None else as_theta(options["start"], params)
    return given, as_box(options["bounds"], params, delta, problem.sample.nobs, given)


def _admissible_starts(problem: Problem, given: Floats | None, box: Floats) -> list[Floats]:
    moments = problem.moments
    if given is not None:
        if not moments.admits(given):
            raise ValueError(f"start is not admissible: {moments.why_not(given)}")
        return [given]
    starts = np.reshape(starts_from(moments, problem.target), (-1, len(moments.params)))
    if admissible := [theta for theta in np.clip(starts, *box) if moments.admits(theta)]:
        return admissible
    raise ValueError("No admissible start was found within bounds; widen them, or pass start.")


def _search(problem: Problem, starts: list[Floats], box: Floats, options: Options) -> list[Minimum]:
    root, threads = problem.weight.root, problem.threads
    minima = search(problem.moments, problem.target, root, box, starts, threads, options)
    if not np.isfinite(minima[0].value):
        raise ValueError(f"The criterion overflows at scale={options['scale']}; use 'auto'.")
    return minima


def _other_minimum(problem: Problem, minima: list[Minimum]) -> tuple[Note, ...]:
    """Return a note if a minimum that is nearly as low lies elsewhere."""
    params = problem.moments.params
    best = params.with_sign_of(minima[0].theta[: len(params)])
    sizes = np.abs(params.matrices(best)).max(axis=(1, 2))[params.matrix_of]
    for other in minima[1:]:
        theta = params.with_sign_of(other.theta[: len(params)], best)
        gaps = np.abs(theta - best) / np.maximum(sizes, 1e-300)
        if other.converged and gaps.max() > _OTHER_MINIMUM:
            place = gaps.argmax()
            text = (
                f"The criterion has another minimum, only {other.value / minima[0].value - 1:.1%} "
                f"higher, with {params.names[place]} at {theta[place]:.3g} for {best[place]:.3g}. "
                "The returns hardly tell the two apart."
            )
            return (Note("other_minimum", text),)
    return ()


# The noise, as `gmm_noise.py` describes.


def at_noise(problem: Problem, noise: Noise) -> Problem:
    """Return the problem under another noise."""
    moments = problem.moments
    return replace(
        problem, moments=MomentMap(moments.params, noise, moments.delta, moments.layout.lags)
    )


def _rho_bounds(problem: Problem) -> Floats:
    noise = problem.moments.noise
    return np.multiply(
        KURTOSIS_BOUNDS, (noise.sigma_l + noise.sigma_w) ** 2 * problem.moments.delta
    )


def _solve_with_noise(
    problem: Problem, given: Floats | None, box: Floats, options: Options
) -> Solution:
    """Search over θ and ρ_L at a Brownian share, and solve for the share, in turn."""
    variance = problem.moments.noise.sigma_l + problem.moments.noise.sigma_w
    has_zeros = problem.sample.zeros > MOST_ZERO_ROWS
    equation = None if has_zeros else ShareEquation(problem.sample, variance, problem.moments.delta)
    wider_box = np.column_stack([box, _rho_bounds(problem)])

    def descend(noise: Noise, starts: list[Floats]) -> tuple[Solution, list[Minimum]]:
        points = [np.append(theta, noise.rho_l) for theta in starts]
        minima = _search(at_noise(problem, noise), points, wider_box, options)
        *theta, rho = minima[0].theta
        found = at_noise(problem, noise_at(rho, noise.sigma_w / variance, variance))
        return Solution(found, np.array(theta), minima[0].converged, equation), minima

    noise = _first_noise(problem, given, equation, options)
    solution, minima = descend(noise, _admissible_starts(at_noise(problem, noise), given, box))
    root = as_sequence(options["seed"])
    for _ in range(_MOST_ROUNDS):
        if equation is None:
            break
        model = solution.model
        _, moments, volatility = solution.problem.moments.evaluate(solution.theta)
        shape = equation.shape_of(model, moments[0])
        equation.simulate(model, shape, root)
        share = equation.root(shape)
        noise, change = noise_at(model.noise.rho_l, share, variance), abs(share - shape.share)
        moved = at_noise(problem, noise)
        near = np.clip(with_other_share(model, moved.moments, unpack(volatility[0])), *box)
        starts = [near] if moved.moments.admits(near) else []
        is_survey = not starts or (given is None and change > _FAR_SHARE)
        if is_survey:
            starts += _admissible_starts(moved, None, box)
        was_converged = solution.converged
        solution, found = descend(noise, starts)
        minima = found if is_survey else minima
        # The closed form's error changes by far less than the closed form does. So what a step
        # leaves undone is a small part of it, and drowns in the simulation's noise.
        if change < 4 * equation.resolution(shape) + 1e-4:
            break
        if not (was_converged or solution.converged):  # More rounds would only cost time.
            break
    else:
        solution = solution._replace(converged=False)
    return solution._replace(notes=_other_minimum(problem, minima))


def _first_noise(
    problem: Problem, given: Floats | None, equation: ShareEquation | None, options: Options
) -> Noise:
    """Return the noise that goes with the user's start, or else one from the sample moments."""
    known = problem.moments.noise
    variance, bounds = known.sigma_l + known.sigma_w, _rho_bounds(problem)
    if given is not None:
        own = getattr(options["start"], "noise", known) if options["noise"] is None else known
        rate, share = noise_entries(own)
        share = 0.0 if equation is None else min(share, MOST_SHARE)
        rho = (variance * (1 - share)) ** 2 / rate
        return noise_at(float(np.clip(rho, *bounds)), share, variance)
    fits = univariate_fits(problem.moments, problem.target, free_rho=True)
    phi, decay, rho = np.exp(np.log(fits).mean(axis=1))
    noise = noise_at(float(np.clip(rho, *bounds)), 0.0, variance)
    if equation is None:
        return noise
    above_floor = variance * phi / (decay + variance * phi)
    share = equation.root(equation.shape(noise, problem.target, above_floor))
    return noise_at(noise.rho_l, min(share, 0.9), variance)  # A start at the bound could stay.


# The estimate, with its errors and its warnings.


@serial_blas
def estimate_at(solution: Solution, options: Options) -> Estimate:
    """Return the estimate at an admissible θ."""
    problem, theta, model = solution.problem, solution.theta, solution.model
    given, box = _start_and_box(problem, options)
    free_noise = estimates_noise(options)
    found = infer(problem, model, box[0] < box[1], free_noise, solution.equation, options)
    notes = [*problem.notes, *problem.weight.notes, *solution.notes]
    if found.j_test.pvalue < REJECTED:
        suspect = "" if free_noise else " or its noise, which estimate_noise=True would estimate"
        text = (
            f"The returns reject the model{suspect}: the J test has p = {found.j_test.pvalue:.1g}. "
            "The estimates are only the nearest that it comes."
        )
        notes.append(Note("model_rejected", text))
    if options["lags"] < 2:
        text = "One lag may not identify the parameters; use lags=2 or more."
        notes.append(Note("one_lag", text))
    if problem.weight.rank < len(theta):
        text = f"Only {problem.weight.rank} moments have weight, for {len(theta)} parameters."
        notes.append(Note("few_moments", text))
    window = problem.window
    recorded = {
        "structure": options["structure"],
        "lags": options["lags"],
        "weighting": options["weighting"],
        "scale": options["scale"],
        "kernel": "batch" if window is None else window.kernel,
        "bandwidth": None if window is None else window.bandwidth,
        "estimate_noise": free_noise,
        "bounds": None if options["bounds"] is None else box,
        "start": given,
        **stopping(options),
    }
    return Estimate(
        process=model,
        method=METHOD,
        options=recorded,
        params=matrix_parameters(model, recorded),
        covariance=found.covariance,
        nobs=problem.sample.nobs,
        objective=found.j_test.stat / problem.sample.rows,
        converged=bool(solution.converged),
        assets=problem.sample.names,
        root_mean_squares=problem.root_mean_squares,
        noise_errors=found.noise_errors,
        boundary=_boundary(solution, box, free_noise),
        notes=tuple(notes),
        details=found.details,
    )


def _boundary(solution: Solution, box: Floats, free_noise: bool) -> tuple[str, ...]:
    moments, theta, model = solution.problem.moments, solution.theta, solution.model
    params = moments.params
    found = bounds_met(theta, params, box, unpack(moments.evaluate(theta)[2][0]))
    slower = model.B - 1e-4 * abscissa(model.B) * np.eye(model.dim)
    if not moments.admits(params.theta(model.A, slower, model.C)):
        found.append("the returns' fourth moment is almost infinite")
    if free_noise and np.isclose(model.noise.rho_l, _rho_bounds(solution.problem), atol=0).any():
        found.append("rate is at its bound")
    # A share of 0 is pure jumps. The errors of θ allow for any share near it, so it does no harm.
    if free_noise and np.isclose(noise_entries(model.noise)[1], MOST_SHARE):
        found.append("brownian_share is at its bound")
    return tuple(found)


METHOD = matrix_method("gmm", "GMM", fit_gmm, doubt)
