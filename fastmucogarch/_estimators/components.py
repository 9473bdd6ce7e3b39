"""The component model by quasi-likelihood, with a targeted long-run covariance."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from math import isqrt
from typing import Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._data.returns import Observations, Returns, asset_names
from .._models.base import settled
from .._models.components import (
    FIELDS,
    MAX_COMPONENTS,
    Component,
    ComponentProcess,
    as_table,
    smallest_correlation_eigenvalue,
)
from .._models.components_engine import ComponentEngine
from .._models.noise import DEFAULT_NOISE, CompoundPoisson, Noise, as_noise, with_jump_law
from .._runtime.arguments import positive, whole
from .._runtime.messages import tick
from .._runtime.parallel import ordered_map, serial_blas, thread_count
from .base import NOISE_NAMES, Estimate, Method, Stopping, standard_errors
from .components_likelihood import (
    FOLDS,
    Coordinates,
    Criterion,
    Likelihood,
    LongRun,
    free_fields,
    held_out,
    long_run,
)
from .components_screening import as_observations, screen
from .qml import allow_for_zeros
from .screening import UnusableReturns

# Data and options, checked and scaled for the search; and the way back to the user's units.


@dataclass(frozen=True, eq=False)
class Problem:
    """A fit's criterion, in which returns have variance 1 and the step is the unit of time."""

    data: Observations
    scaled: Observations
    long_run: LongRun
    criterion: Criterion
    noise: CompoundPoisson  # If the noise is estimated, only its σ_L + σ_W counts.
    delta: float
    notes: tuple[str, ...]

    @property
    def coordinates(self) -> Coordinates:
        return self.criterion.coordinates

    def first_point(self, start: Any) -> Floats:
        """Return the point of a model, moved within the limits; or the usual one for None."""
        if start is None:
            return self.coordinates.usual()
        count = self.coordinates.components
        if not isinstance(start, ComponentProcess):
            raise ValueError(
                f"start is a {type(start).__name__}; pass a ComponentCOGARCH, such as the model "
                "of an earlier fit."
            )
        if len(start.components) != count:
            raise ValueError(
                f"start has {len(start.components)} components, and the fit has {count}. Pass "
                f"components={len(start.components)}, or another start."
            )
        table = as_table(start.components)
        table[:, 0] *= start.delta
        noise = start.noise
        known = _per_step(noise, start.delta) if isinstance(noise, CompoundPoisson) else None
        return self.coordinates.fastest_first(self.coordinates.encode(table, known))

    def process(self, point: Floats) -> ComponentProcess:
        """Return the model at a point, in the units of the data and of the noise."""
        table, per_step = self.coordinates.decode(point)
        table[:, 0] /= self.delta
        noise, total = self.noise, self.noise.sigma_l + self.noise.sigma_w
        if self.coordinates.known_noise is None:
            jump_var = per_step.jump_var * total * self.delta
            noise = CompoundPoisson(per_step.rate / self.delta, jump_var, per_step.sigma_w * total)
        sizes, correlation, _ = self.long_run
        S = correlation * np.outer(sizes, sizes) / (total * self.delta)
        parts = [Component(**dict(zip(FIELDS, row, strict=True))) for row in table]
        return ComponentProcess(S, parts, noise=noise, delta=self.delta)


def prepare(
    data: Any, *, components: Any, leverage: Any, delta: Any, noise: Noise | None, free_noise: bool
) -> Problem:
    """Check the data and the options, and estimate the long-run covariance."""
    count, delta = whole("components", components), positive("delta", delta)
    if count > MAX_COMPONENTS:
        raise ValueError(f"components is {count}; pass a whole number from 1 to {MAX_COMPONENTS}.")
    if not isinstance(leverage, bool | np.bool_):
        raise ValueError(f"leverage is {leverage!r}; pass True or False.")
    law = DEFAULT_NOISE if noise is None else with_jump_law(as_noise(noise), "the quasi-likelihood")
    if free_noise and not law.sigma_w:
        raise ValueError("estimate_noise needs a noise with sigma_w > 0 to start from.")
    observed = as_observations(data)
    notes = screen(observed)
    returns = Returns(observed.moves, observed.names, None)
    law, free_noise, zeros = allow_for_zeros(returns, law, delta, free_noise)

    target, (n, d) = long_run(observed), observed.moves.shape
    scaled = observed._replace(moves=observed.moves / target.sizes)
    folds = held_out(scaled, target)
    coordinates = Coordinates(
        components=count,
        fields=free_fields(d, bool(leverage)),
        known_noise=None if free_noise else _per_step(law, delta),
        rows=n,
        smallest_eigenvalue=min(map(smallest_correlation_eigenvalue, [target.correlation, *folds])),
    )
    criterion = Criterion(Likelihood(scaled, count, FOLDS), target.correlation, folds, coordinates)
    return Problem(observed, scaled, target, criterion, law, delta, notes + zeros)


def _per_step(noise: CompoundPoisson, delta: float) -> CompoundPoisson:
    """Return the same law with the step as the unit of time, and a variance of 1."""
    total = noise.sigma_l + noise.sigma_w
    jump_var = noise.jump_var / (total * delta)
    return CompoundPoisson(noise.rate * delta, jump_var, noise.sigma_w / total)


# The search for the criterion's maximum, within linear limits.


#: A search ends when a step gains less log-likelihood than this.
TOLERANCE = 1e-4
_MOST_ITERATIONS, _MOST_ROUNDS = 100, 4
_SCORE_STEP = 1e-5  # Of a coordinate's span.
_AT_BOUND = 1e-7  # Likewise.
_PENALTY = 1e10  # The loss where the filter overflows.
_OVERFLOW = (
    "The filter overflows on these returns, or their covariance is singular to rounding. Look for "
    "wrong prices, and for an asset that is a combination of others."
)


class Found(NamedTuple):
    """Where a search ended."""

    point: Floats
    converged: bool
    information: Floats  # A positive definite guess at minus the Hessian.


def maximise(
    criterion: Criterion,
    start: Floats,
    tolerance: float,
    max_iterations: int | None,
    threads: int,
) -> Found:
    """Climb by SLSQP. A round that fails is followed by another, with fresh coordinates."""
    point = start
    for _ in range(1 if max_iterations else _MOST_ROUNDS):
        information = _information(criterion, point, threads)
        point, converged = _climb(
            criterion, point, information, tolerance, max_iterations or _MOST_ITERATIONS
        )
        if converged:
            break
    return Found(point, converged, information)


def _information(criterion: Criterion, point: Floats, threads: int) -> Floats:
    """Return the scores' outer product, with the prior's precision and a small ridge."""
    spans = criterion.coordinates.spans
    points = point + _SCORE_STEP * np.vstack([np.zeros(len(point)), np.diag(spans)])
    terms = np.array(list(ordered_map(criterion.terms, points, threads)))
    if not np.isfinite(terms).all():
        raise UnusableReturns(_OVERFLOW)
    scores = (terms[1:] - terms[0]) / (_SCORE_STEP * spans[:, None])
    scores -= scores.mean(axis=1, keepdims=True)
    return scores @ scores.T + np.diag(criterion.prior_precision + spans**-2)


def _climb(
    criterion: Criterion, origin: Floats, information: Floats, tolerance: float, iterations: int
) -> tuple[Floats, bool]:
    """Search in coordinates in which the information is the identity, as SLSQP first assumes."""
    from scipy.optimize import minimize

    coordinates = criterion.coordinates
    (low, high), (rows, limits) = coordinates.bounds, coordinates.limits
    basis = np.linalg.inv(np.linalg.cholesky(information)).T
    best_value, best_point = -np.inf, origin

    def loss(x: Floats) -> tuple[float, Floats]:
        nonlocal best_value, best_point
        tick()
        point = np.clip(origin + basis @ x, low, high)
        value, gradient, *_ = criterion.evaluate(point)
        if not np.isfinite(value + gradient.sum()):
            return _PENALTY, x
        if value > best_value and coordinates.load @ point < 1:
            best_value, best_point = value, point
        return -value, -basis.T @ gradient

    # Each limit is scaled to measure distance, which is what the tolerance applies to.
    norms = np.linalg.norm(rows @ basis, axis=1)
    slopes, room = rows @ basis / norms[:, None], (limits - rows @ origin) / norms
    within = {"type": "ineq", "fun": lambda x: room - slopes @ x, "jac": lambda _: -slopes}
    options = {"ftol": tolerance, "maxiter": iterations}
    outcome = minimize(
        loss, np.zeros(len(origin)), jac=True, method="SLSQP", constraints=within, options=options
    )
    if best_value == -np.inf:
        raise UnusableReturns(_OVERFLOW)
    near = _AT_BOUND * coordinates.spans
    point = np.where(best_point < low + near, low, best_point)
    return np.where(point > high - near, high, point), bool(outcome.success)


# The sandwich covariance of the estimates, which allows for S having come from the data too.


_STEP = 1e-4  # Of the differences, in rough standard errors.
_ON_LIMIT = 1e-6


def covariance_of(
    criterion: Criterion, data: Observations, point: Floats, information: Floats, threads: int
) -> Floats:
    """Return the covariance of a maximum, given the limits that it lies on; NaN if it is flat."""
    from scipy.linalg import null_space, solve_triangular

    rows, _ = criterion.coordinates.limits
    # Its zeros must be exact: the sign of a rounding error there would turn the null space's basis.
    root = solve_triangular(np.linalg.cholesky(information).T, np.eye(len(point)))
    active = rows[on_limits(criterion.coordinates, point)] @ root
    active /= np.linalg.norm(active, axis=1, keepdims=True)
    basis = root @ null_space(active) if len(active) else root

    points = point + _STEP * np.vstack([np.zeros(len(point)), basis.T])
    here, *moved = ordered_map(criterion.evaluate, points, threads)
    bread = np.array([here.gradient - there.gradient for there in moved]) @ basis / _STEP
    bread = (bread + bread.T) / 2
    if not np.isfinite(bread).all() or np.linalg.eigvalsh(bread)[0] <= 0:
        return np.full_like(information, np.nan)

    scores = np.array([there.terms - here.terms for there in moved])
    shifts: list[Floats] = [there.by_correlation - here.by_correlation for there in moved]
    scores += _through_correlation(data, criterion.correlation, shifts)
    meat = _long_run_sum(scores / _STEP)
    # The prior counts as one more observation, so that where the data say nothing its spread shows.
    meat += basis.T @ (criterion.prior_precision[:, None] * basis)
    half = basis @ np.linalg.inv(bread)
    return half @ meat @ half.T


def on_limits(coordinates: Coordinates, point: Floats) -> np.ndarray:
    """Tell which of the limits a point lies on."""
    rows, limits = coordinates.limits
    return limits - rows @ point <= _ON_LIMIT * np.abs(rows) @ coordinates.spans


def _through_correlation(data: Observations, correlation: Floats, shifts: list[Floats]) -> Floats:
    """Return each step's effect on each total score by way of its part in the estimate of S.

    With gaps, that is taken as if S came from the products of the one-step returns that are seen.
    """
    seen = ~np.isnan(data.moves)
    seen[1:] &= seen[:-1].copy()
    returns = np.where(seen, data.moves if data.scales is None else data.moves / data.scales, 0.0)
    marks = seen.astype(float)
    pairs = np.maximum(marks.T @ marks, 1.0)
    effects = np.empty((len(shifts), len(returns)))
    for effect, shift in zip(effects, shifts, strict=True):
        effect[:] = np.einsum("ti,ti->t", returns @ (shift / pairs), returns)
        effect -= np.einsum("ti,ti->t", marks @ (shift * correlation / pairs), marks)
    return effects


def _long_run_sum(scores: Floats) -> Floats:
    """Return Bartlett's estimate of the covariance of the rows' sums, from moving sums."""
    width = isqrt(scores.shape[1])
    centred = scores - scores.mean(axis=1, keepdims=True)
    running = np.cumsum(np.pad(centred, ((0, 0), (width, width))), axis=1)
    sums = running[:, width:] - running[:, :-width]
    return sums @ sums.T / width


# A fitted component model's labels, cautions and lines of summary.


_WIDTH = 88
_MOST_IN_A_MATRIX, _MOST_LISTED, _PAIRS_NAMED = 8, 12, 3
_ROWS_A_PARAMETER = 25
# The bias nears a standard error from this many returns times assets, or from this t-ratio.
_VALUES_FOR_BIAS, _RATIO_FOR_BIAS = 50_000, 10.0


def parameters(
    process: ComponentProcess, options: Mapping[str, Any], near: Floats | None = None
) -> dict[str, float]:
    """Return the estimated numbers of each component by label, the fastest component first."""
    fields = free_fields(process.dim, options.get("leverage", True))
    labelled: dict[str, float] = {}
    for number, part in enumerate(sorted(process.components, key=lambda c: -c.decay), 1):
        values = {name: getattr(part, name) for name in fields}
        if process.dim == 1:
            values["outer"] += part.common + part.own
        labelled |= {f"{name}[{number}]": value for name, value in values.items()}
    return labelled


def true_options(process: ComponentProcess) -> dict[str, Any]:
    """Return the options with which a study fits a known model."""
    leverage = any(part.leverage for part in process.components)
    return {"components": len(process.components), "leverage": leverage}


def cautions(fitted: Estimate) -> list[str]:
    """Return what the estimate itself shows to be doubtful."""
    found = []
    if fitted.nobs < _ROWS_A_PARAMETER * len(fitted.params):
        found.append(
            f"{fitted.nobs:,} returns are too few for {len(fitted.params)} parameters, whatever "
            "the standard errors suggest. A useful fit takes a thousand; with fewer, try "
            "components=1."
        )
    if np.isnan(fitted.errors).all():
        found.append(
            "The parameters are weakly identified, and have no standard errors. The returns may "
            "show no volatility clustering, or be too few; try fewer components."
        )
    elif _is_precise(fitted):
        found.append(
            "The intervals are too narrow: with this much data the quasi-likelihood's bias, often "
            "a tenth or a fifth of a parameter, is as large as a standard error. Forecasts are "
            "not harmed. bootstrap().conf_int() corrects the bias."
        )
    rows = zip(fitted.params, fitted.values, fitted.errors, strict=True)
    if vague := [name for name, x, error in rows if name.startswith("decay") and x < 2 * error]:
        found.append(
            f"The data say little of {' and '.join(vague)}, so the intervals of that component "
            "cover less often than they claim. Forecasts are not harmed. For inference, use more "
            "data or fewer components."
        )
    return found


def _is_precise(fitted: Estimate) -> bool:
    many = fitted.nobs * fitted.process.dim >= _VALUES_FOR_BIAS
    return many or bool((np.abs(fitted.values) > _RATIO_FOR_BIAS * fitted.errors).any())


def describe(fitted: Estimate) -> list[str]:
    """Return the half-lives, the parameters on a limit, and the long-run covariance."""
    process = fitted.process
    assert isinstance(process, ComponentProcess)
    lives = ", ".join(f"{part.half_life / process.delta:,.1f}" for part in process.components)
    facts = [f"Half-lives, in steps: {lives}."]
    if zeros := [name for name, value in fitted.params.items() if value == 0]:
        facts.append(f"At zero, and so with no standard error: {', '.join(zeros)}.")
    if fitted.boundary:
        facts.append(f"On a limit, which the errors take as given: {'; '.join(fitted.boundary)}.")
    if process.dim > 1:
        share = 100 * fitted.details["shrinkage"]
        facts.append(f"The long-run correlations are the data's, shrunk towards 0 by {share:.2g}%.")
    lines = [line for fact in facts for line in textwrap.wrap(fact, _WIDTH)]
    return [*lines, "", *_long_run(process, asset_names(fitted.assets, process.dim))]


def _long_run(process: ComponentProcess, names: tuple[str, ...]) -> list[str]:
    variance = (process.noise.sigma_l + process.noise.sigma_w) * process.delta
    sizes = np.sqrt(variance * np.diag(process.mean_volatility))
    correlation = variance * process.mean_volatility / np.outer(sizes, sizes)
    d, heading = process.dim, f"{'Long run':<16}{'volatility a step':>18}"
    rows = [f"{name[:15]:<16}{size:>18.4g}" for name, size in zip(names, sizes, strict=True)]
    if d == 1:
        return [heading, *rows]
    if d <= _MOST_IN_A_MATRIX:
        cells = (
            "".join(f"{value:>7.2f}" for value in row[:i]) for i, row in enumerate(correlation)
        )
        table = [row + cell for row, cell in zip(rows, cells, strict=True)]
        return [f"{heading}  correlations with the assets above", *table]

    means = (correlation.sum(axis=1) - 1) / (d - 1)
    table = [f"{rows[i]}{means[i]:>18.2f}" for i in np.argsort(-sizes, kind="stable")]
    if d > _MOST_LISTED:
        half = _MOST_LISTED // 2
        table[half:-half] = [f"… {d - 2 * half} more, all in model.mean_volatility"]
    first, second = np.triu_indices(d, 1)
    values = correlation[first, second]
    pairs = [
        f"{names[first[e]]} and {names[second[e]]} {values[e]:.2f}"
        for e in np.argsort(-values)[:_PAIRS_NAMED]
    ]
    spread = (
        f"Correlations run from {values.min():.2f} to {values.max():.2f}, with median "
        f"{np.median(values):.2f}. The highest: {'; '.join(pairs)}."
    )
    return [f"{heading}{'mean correlation':>18}", *table, *textwrap.wrap(spread, _WIDTH)]


# The component model by quasi-likelihood, with the long-run covariance taken from the data.


@serial_blas
def fit_components(
    data: Any,
    *,
    components: int = 2,
    leverage: bool = True,
    delta: float = 0.1,
    noise: Noise | None = None,
    estimate_noise: bool | None = None,
    start: ComponentProcess | None = None,
    n_jobs: int | None = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    inference: bool = True,
) -> Estimate:
    """Fit returns or `Observations`. The noise is estimated unless it is given.

    Without `inference` there are no standard errors, which saves a third of the time.
    """
    stopping, threads = Stopping.checked(max_iterations, tolerance), thread_count(n_jobs)
    free_noise = noise is None if estimate_noise is None else bool(estimate_noise)
    problem = prepare(
        data,
        components=components,
        leverage=leverage,
        delta=delta,
        noise=noise,
        free_noise=free_noise,
    )
    criterion, coordinates = problem.criterion, problem.coordinates
    first, fine = problem.first_point(start), stopping.tolerance or TOLERANCE
    found = maximise(criterion, first, fine, stopping.max_iterations, threads)
    point = coordinates.fastest_first(found.point)
    covariance: Floats = np.full((len(point), len(point)), np.nan)
    if inference:
        covariance = covariance_of(criterion, problem.scaled, point, found.information, threads)

    process = problem.process(point)
    options = {
        "components": coordinates.components,
        "leverage": bool(leverage),
        "estimate_noise": coordinates.known_noise is None,
        **stopping._asdict(),
    }
    params = parameters(process, options)
    covariance, count = _reported(problem, point, covariance), len(params)
    engine = ComponentEngine(process)
    loglikelihood, _ = engine.advance_prices(problem.data, settled(engine.first_state()))
    nobs = len(problem.data.moves)
    return Estimate(
        process=process,
        method="components",
        options=options,
        params=params,
        covariance=covariance[:count, :count],
        nobs=nobs,
        objective=-loglikelihood / nobs,
        converged=found.converged,
        assets=problem.data.names,
        root_mean_squares=problem.long_run.sizes,
        loglikelihood=loglikelihood,
        other_parameters=process.dim * (process.dim + 1) // 2,
        noise_errors=standard_errors(covariance)[count:],
        boundary=_boundary(problem, point, [*params, *NOISE_NAMES]),
        notes=problem.notes,
        details={"shrinkage": problem.long_run.shrinkage},
    )


def _reported(problem: Problem, point: Floats, covariance: Floats) -> Floats:
    """Return the covariance of the labelled numbers. One on a bound has a variance of NaN."""
    coordinates = problem.coordinates
    is_log = coordinates.select(np.array([1, 0, 0, 0, 0]), (1, 0)) > 0
    slopes = np.where(is_log, np.exp(point) / problem.delta, 1.0)
    fixed = (point == coordinates.bounds).any(axis=0)
    slopes[fixed] = 0.0
    reported = covariance * np.outer(slopes, slopes)
    reported[fixed, fixed] = np.nan
    return reported


def _boundary(problem: Problem, point: Floats, labels: list[str]) -> tuple[str, ...]:
    """Name the limits that the point lies on, but for weights of zero, which are ordinary."""
    coordinates = problem.coordinates
    found = [
        f"{label} is at its {'lowest' if value == low else 'highest'}"
        for label, value, low, high in zip(labels, point, *coordinates.bounds, strict=False)
        if value in (low, high) and value != 0
    ]
    if on_limits(coordinates, point)[-1]:
        found.append("the weights are as large as a positive definite C allows")
    return tuple(found)


COMPONENTS_METHOD = Method(
    title="Component COGARCH by quasi-maximum likelihood",
    model=ComponentProcess,
    fit=fit_components,
    parameters=parameters,
    true_options=true_options,
    cautions=cautions,
    describe=describe,
    takes_gaps=True,
)
