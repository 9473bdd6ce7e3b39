"""The component model's fit, by quasi-likelihood.

The long-run covariance is taken from the data (`long_run.py`). The components and the noise then
maximise the criterion of `likelihood.py`, and a sandwich gives their standard errors.
"""

from dataclasses import dataclass
from math import isqrt
from typing import Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats, Integers

from ..._core.options import Options, estimates_noise, stopping
from ..._core.parallel import ordered_map, serial_blas, thread_count
from ..._core.returns import Returns, as_returns, require_finite
from ..._engine.estimators.base import NOISE_NAMES, Estimate, Method, standard_errors
from ..._engine.estimators.checks import UnusableReturns
from ..._engine.estimators.optimise import climb
from ..._engine.estimators.qml import allow_for_zeros
from ..._engine.noise import DEFAULT_NOISE, CompoundPoisson, with_jump_law
from ..prices.checks import check_returns
from .coordinates import Coordinates, free_fields
from .likelihood import Block, Criterion, Likelihood
from .long_run import (
    FOLDS,
    LongRun,
    held_out,
    long_run,
    with_capped_moves,
    with_correlations,
    with_steady_correlation,
)
from .model import (
    FIELDS,
    Component,
    ComponentProcess,
    require_few_assets,
    smallest_correlation_eigenvalue,
)
from .multipliers import Multipliers
from .multipliers_fit import MultiplierCoordinates, market_portfolio
from .summary import describe, doubt, estimate_warnings, parameters, ranges, true_options

#: A search ends when a step gains less log-likelihood than this. Short samples need the first: with
#: 0.01, one in ten ended on a plateau, where there are no standard errors. Blocks have the
#: data of dozens of assets, and end sooner.
_TOLERANCE, _TOLERANCE_OF_BLOCKS = 1e-4, 0.1
#: The limits of a search; an ordinary one takes a fraction of its first round.
_MOST_ITERATIONS, _MOST_ROUNDS = 100, 4
#: In simulations of up to this many assets, the search found the noise from the usual start.
_MOST_ASSETS_OF_ONE_PEAK = 32
#: More assets than this are fitted in blocks, without multipliers and with them. Without, the aim
#: is to estimate, so all are kept together for as long as that takes seconds.
_MOST_FITTED_WHOLE = 64, 32
#: The number of blocks, and each one's share of the assets, within limits; chosen on daily returns
#: of 64 to 240 shares. Larger blocks gave a lower loss, a riskier minimum-variance portfolio and a
#: slower fit.
_BLOCKS, _BLOCK_SHARE, _BLOCK_SIZES = 2, 0.24, (16, 32)
#: As shares of a coordinate's span: the step of the scores' differences, the distance within which
#: a point is put on a bound, and that within which it counts as lying on a limit.
_SCORE_STEP, _AT_BOUND, _ON_LIMIT = 1e-5, 1e-7, 1e-6
#: Under heavy tails the scores' outer product overstates the Hessian, so with multipliers it is
#: divided by this. Of 1, 3 and 8, it gave the shortest searches on daily returns.
_SCORES_OVER_HESSIAN = 3.0
#: The step of the gradient's differences, in rough standard errors.
_HESSIAN_STEP = 1e-4
_OVERFLOW = (
    "The filter overflows on these returns, or their covariance is singular to rounding. Look for "
    "wrong prices, and for an asset that is a combination of others."
)


@serial_blas
def fit_components(data: Any, options: Options, with_errors: bool = True) -> Estimate:
    """Fit returns or `Returns`. The noise is estimated unless it is given.

    Leaving out the standard errors saves a third of the time.
    """
    problem, threads = prepare(data, options), thread_count(options["n_jobs"])
    criterion, coordinates = problem.criterion, problem.coordinates
    found = _search(criterion, problem.first_point(options["start"]), options)
    point = coordinates.fastest_first(found.point)
    covariance: Floats = np.full((coordinates.core, coordinates.core), np.nan)
    if with_errors:
        covariance = _sandwich(problem, point, found.information, threads)

    process = problem.process(point)
    recorded = {
        "components": coordinates.components,
        "leverage": options["leverage"],
        "estimate_noise": coordinates.known_noise is None,
        **stopping(options),
        "multipliers": options["multipliers"],
    }
    params = parameters(process, recorded)
    covariance, count = _reported(problem, point, covariance), len(params)
    loglikelihood, _ = process.filter_steps(problem.data, process.first_state())
    nobs = len(problem.data.values)
    details: dict[str, Any] = {"shrinkage": problem.long_run.shrinkage}
    if len(criterion.blocks[0].assets) < process.dim:
        details["blocks"] = [block.assets.tolist() for block in criterion.blocks]
    return Estimate(
        process=process,
        method=METHOD,
        options=recorded,
        params=params,
        covariance=covariance[:count, :count],
        nobs=nobs,
        objective=-loglikelihood / nobs,
        converged=found.converged,
        assets=problem.data.names,
        root_mean_squares=problem.long_run.std_devs,
        loglikelihood=loglikelihood,
        other_parameters=process.dim * (process.dim + 1) // 2 + coordinates.of_multipliers,
        noise_errors=standard_errors(covariance)[count:],
        boundary=_boundary(problem, point, [*params, *NOISE_NAMES]),
        notes=problem.notes,
        details=details,
    )


# The data and the options, checked and scaled; and the way back to the user's units.


@dataclass(frozen=True, eq=False)
class Problem:
    """A fit's criterion, in which returns have variance 1 and the step is the unit of time."""

    data: Returns
    scaled: Returns
    long_run: LongRun
    market: Floats | None  # The multipliers' portfolio of the scaled returns.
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
        table = start.table
        table[:, 0] *= start.delta
        noise = start.noise
        known = _per_step(noise, start.delta) if isinstance(noise, CompoundPoisson) else None
        multipliers = None
        if start.multipliers is not None and start.dim == len(self.long_run.std_devs):
            multipliers = start.multipliers.per_step(start.delta).table
        return self.coordinates.fastest_first(self.coordinates.encode(table, known, multipliers))

    def process(self, point: Floats) -> ComponentProcess:
        """Return the model at a point, in the units of the data and of the noise."""
        table, per_step, terms = self.coordinates.decode(point)
        table[:, 0] /= self.delta
        noise, total = self.noise, self.noise.sigma_l + self.noise.sigma_w
        if self.coordinates.known_noise is None:
            jump_var = per_step.jump_var * total * self.delta
            noise = CompoundPoisson(per_step.rate / self.delta, jump_var, per_step.sigma_w * total)
        std_devs, correlation, _ = self.long_run
        S = correlation * np.outer(std_devs, std_devs) / (total * self.delta)
        parts = [Component(**dict(zip(FIELDS, row, strict=True))) for row in table]
        multipliers = None
        if terms is not None and self.market is not None:
            multipliers = Multipliers.from_step(terms, self.market / std_devs, self.delta)
        return ComponentProcess(S, parts, noise=noise, delta=self.delta, multipliers=multipliers)


def prepare(data: Any, options: Options) -> Problem:
    """Check the data, and estimate the long-run covariance."""
    count, delta, free_noise = options["components"], options["delta"], estimates_noise(options)
    law = with_jump_law(options["noise"] or DEFAULT_NOISE, "the quasi-likelihood")
    if free_noise and not law.sigma_w:
        raise ValueError("estimate_noise needs a noise with sigma_w > 0 to start from.")
    observed = as_returns(data)
    if observed.spans is None:  # Only the returns of prices may have gaps.
        require_finite(observed.values)
    require_few_assets("returns", observed.values.shape[1])
    notes = check_returns(observed)
    returns = Returns(observed.values, observed.names, None)
    law, free_noise, zeros = allow_for_zeros(returns, law, delta, free_noise)

    fitted = with_capped_moves(observed) if options["multipliers"] else observed
    target, (n, d) = long_run(fitted), fitted.values.shape
    scaled = fitted._replace(values=fitted.values / target.std_devs)
    steady, market, multipliers = None, None, None
    if options["multipliers"]:
        target, steady = with_steady_correlation(target, scaled)
        market = market_portfolio(target.correlation, scaled)
    groups = _block_assets(target.correlation, _MOST_FITTED_WHOLE[options["multipliers"]])
    blocks = [_block(assets, scaled, steady, target, count) for assets in groups]
    if options["multipliers"]:
        multipliers = MultiplierCoordinates(d, d if len(groups[0]) == d else 0, options["leverage"])
    covariances = [target.correlation, *(fold for block in blocks for fold in block.held_out)]
    coordinates = Coordinates(
        components=count,
        fields=free_fields(d, options["leverage"]),
        known_noise=None if free_noise else _per_step(law, delta),
        rows=n,
        smallest_eigenvalue=min(map(smallest_correlation_eigenvalue, covariances)),
        multipliers=multipliers,
    )
    criterion = Criterion(blocks, coordinates)
    return Problem(observed, scaled, target, market, criterion, law, delta, notes + zeros)


def _block_assets(correlation: Floats, most_whole: int) -> list[Integers]:
    """Return the assets of each block.

    They are ranked by their mean correlation and dealt out at even steps. So each block is like the
    whole, and the order of the columns has no part in it.
    """
    d = len(correlation)
    if d <= most_whole:
        return [np.arange(d)]
    size = min(int(np.clip(_BLOCK_SHARE * d, *_BLOCK_SIZES)), d // _BLOCKS)
    chosen = _BLOCKS * size
    ranks = (2 * np.arange(chosen) + 1) * d // (2 * chosen)
    assets = np.argsort(correlation.sum(axis=1), kind="stable")[ranks]
    return [assets[first::_BLOCKS] for first in range(_BLOCKS)]


def _block(
    assets: Integers, scaled: Returns, steady: Returns | None, target: LongRun, components: int
) -> Block:
    """Return a block; with multipliers if there are `steady` returns for its correlations."""
    is_part = len(assets) < len(target.std_devs)
    data, target = scaled.columns(assets), target.of(assets)
    if steady is None:
        likelihood = Likelihood(data, components, FOLDS, restarts=is_part)
        return Block(assets, likelihood, held_out(data, target))
    folds = with_correlations(held_out(data, target), held_out(steady.columns(assets), target))
    market = market_portfolio(target.correlation, data)
    return Block(assets, Likelihood(data, components, FOLDS, market, restarts=True), folds)


def _per_step(noise: CompoundPoisson, delta: float) -> CompoundPoisson:
    """Return the same law with the step as the unit of time, and a variance of 1."""
    total = noise.sigma_l + noise.sigma_w
    jump_var = noise.jump_var / (total * delta)
    return CompoundPoisson(noise.rate * delta, jump_var, noise.sigma_w / total)


# The search.


class Found(NamedTuple):
    """Where a search ended."""

    point: Floats
    converged: bool
    information: Floats  # A positive definite guess at minus the Hessian.


def _search(criterion: Criterion, start: Floats, options: Options) -> Found:
    """Find the criterion's highest peak.

    The returns of many assets show how many jumps a step had, so the criterion has a peak at each
    noise whose variances, one for each number of jumps, line up with the true ones. Their search
    therefore starts at the best noise on a grid, and goes on if the grid beats its end.
    """
    widest = max(len(block.assets) for block in criterion.blocks)
    if widest <= _MOST_ASSETS_OF_ONE_PEAK or criterion.coordinates.known_noise:
        return _maximise(criterion, start, options)
    found = _maximise(criterion, criterion.with_likeliest_noise(start), options)
    point = criterion.with_likeliest_noise(found.point)
    if criterion.terms(point).sum() <= criterion.terms(found.point).sum():
        return found
    return _maximise(criterion, point, options)


def _maximise(criterion: Criterion, start: Floats, options: Options) -> Found:
    """Climb by SLSQP, in coordinates in which the information is the identity.

    A round that fails is followed by another, with fresh coordinates.
    """
    coordinates, point, max_iterations = criterion.coordinates, start, options["max_iterations"]
    usual_tolerance = _TOLERANCE_OF_BLOCKS if criterion.blocks[1:] else _TOLERANCE
    (low, high), near = coordinates.bounds, _AT_BOUND * coordinates.spans
    for _ in range(1 if max_iterations else _MOST_ROUNDS):
        information = _information(criterion, point, thread_count(options["n_jobs"]))
        best = climb(
            lambda point: criterion.evaluate(point)[:2],
            point,
            np.linalg.inv(np.linalg.cholesky(information)).T,
            box=coordinates.bounds,
            limits=coordinates.limits,
            tolerance=options["tolerance"] or usual_tolerance,
            iterations=max_iterations or _MOST_ITERATIONS,
            admits=lambda point: bool(coordinates.load @ point < 1),
        )
        if best.value == -np.inf:
            raise UnusableReturns(_OVERFLOW)
        point = np.where(best.point < low + near, low, best.point)
        point = np.where(point > high - near, high, point)
        if best.success:
            break
    return Found(point, best.success, information)


def _information(criterion: Criterion, point: Floats, threads: int) -> Floats:
    """Return the scores' outer product, with the prior's precision and a small ridge."""
    coordinates = criterion.coordinates
    spans, shared = coordinates.spans, coordinates.shared
    points = point + _SCORE_STEP * np.vstack([np.zeros(len(point)), np.diag(spans)[:shared]])
    terms = np.array(list(ordered_map(criterion.terms, points, threads)))
    if not np.isfinite(terms).all():
        raise UnusableReturns(_OVERFLOW)
    scores = (terms[1:] - terms[0]) / (_SCORE_STEP * spans[:shared, None])
    scores -= scores.mean(axis=1, keepdims=True)
    information = np.diag(coordinates.prior_precision + spans**-2)
    products = scores @ scores.T
    if coordinates.multipliers:
        products /= _SCORES_OVER_HESSIAN
    information[:shared, :shared] += products
    if (multipliers := coordinates.multipliers) and multipliers.distinct:
        # The data say of each asset's own numbers its share of what they say of the assets' mean.
        d, width = multipliers.dim, multipliers.width
        information[shared:, shared:] += np.kron(np.eye(d) - 1 / d, products[-width:, -width:] / d)
    return information


# Standard errors.


def _sandwich(problem: Problem, point: Floats, information: Floats, threads: int) -> Floats:
    """Return the covariance of the components and the noise at a maximum; NaN if it is flat.

    It takes the limits that the point lies on as given, and allows for S having come from the data
    too. Of the multipliers it allows for the weights that the assets share, which compete with the
    components'. Each further number would cost a pass of the filter.
    """
    from scipy.linalg import null_space, solve_triangular

    criterion, coordinates = problem.criterion, problem.coordinates
    core = coordinates.core
    weights = coordinates.multipliers.is_shared_weight if coordinates.multipliers else False
    varied = np.flatnonzero(coordinates.select(np.ones(5), (1, 1), weights))
    rows, _ = coordinates.limits
    # Its zeros must be exact: the sign of a rounding error there would turn the null space's basis.
    factor = np.linalg.cholesky(information[np.ix_(varied, varied)])
    root = np.zeros((len(point), len(varied)))
    root[varied] = solve_triangular(factor.T, np.eye(len(varied)))
    active = rows[_on_limits(coordinates, point)] @ root
    active /= np.linalg.norm(active, axis=1, keepdims=True)
    basis = root @ null_space(active) if len(active) else root

    points = point + _HESSIAN_STEP * np.vstack([np.zeros(len(point)), basis.T])
    here, *moved = ordered_map(criterion.evaluate, points, threads)
    bread = np.array([here.gradient - there.gradient for there in moved]) @ basis / _HESSIAN_STEP
    bread = (bread + bread.T) / 2
    if not np.isfinite(bread).all() or np.linalg.eigvalsh(bread)[0] <= 0:
        return np.full((core, core), np.nan)

    scores = np.array([there.terms - here.terms for there in moved])
    for index, (assets, _, _) in enumerate(criterion.blocks):
        shifts = np.array([there.grad_correlations[index] for there in moved])
        shifts -= here.grad_correlations[index]
        correlation = problem.long_run.of(assets).correlation
        scores += _through_correlation(problem.scaled.columns(assets), correlation, shifts)
    meat = _long_run_sum(scores / _HESSIAN_STEP)
    # The prior counts as one more observation, so that where the data say nothing its spread shows.
    meat += basis.T @ (coordinates.prior_precision[:, None] * basis)
    half = basis[:core] @ np.linalg.inv(bread)
    return half @ meat @ half.T


def _on_limits(coordinates: Coordinates, point: Floats) -> np.ndarray:
    """Tell which of the limits a point lies on."""
    rows, limits = coordinates.limits
    return limits - rows @ point <= _ON_LIMIT * np.abs(rows) @ coordinates.spans


def _through_correlation(data: Returns, correlation: Floats, shifts: Floats) -> Floats:
    """Return each step's effect on each total score by way of its part in the estimate of S.

    With gaps, that is taken as if S came from the products of the one-step returns that are seen.
    """
    seen = ~np.isnan(data.values)
    seen[1:] &= seen[:-1].copy()
    returns = np.where(seen, data.values if data.scales is None else data.values / data.scales, 0.0)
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


def _reported(problem: Problem, point: Floats, covariance: Floats) -> Floats:
    """Return the covariance of the labelled numbers. One on a bound has a variance of NaN."""
    coordinates = problem.coordinates
    core = coordinates.core
    is_log = coordinates.select(np.array([1, 0, 0, 0, 0]), (1, 0))[:core] > 0
    jacobian = np.where(is_log, np.exp(point[:core]) / problem.delta, 1.0)
    fixed = (point == coordinates.bounds).any(axis=0)[:core]
    jacobian[fixed] = 0.0
    reported = covariance * np.outer(jacobian, jacobian)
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
    if _on_limits(coordinates, point)[-1]:
        found.append("the weights are as large as a positive definite C allows")
    return tuple(found)


METHOD = Method(
    name="components",
    title="Component COGARCH by quasi-maximum likelihood",
    model=ComponentProcess,
    fit=fit_components,
    parameters=parameters,
    ranges=ranges,
    true_options=true_options,
    warnings=estimate_warnings,
    describe=describe,
    doubt=doubt,
    keeps_errors=True,
    takes_gaps=True,
)
