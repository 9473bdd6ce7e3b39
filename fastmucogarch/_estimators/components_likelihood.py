"""The criterion of the component model's fit, and its long-run covariance."""

import threading
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import isqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastmucogarch_kernels.components.filtering import UNROLLED, run
from fastmucogarch_kernels.components.gradient import Gradient, run_back
from fastmucogarch_kernels.components.mixture import Mixture
from fastmucogarch_kernels.components.records import (
    Maps,
    State,
    Tape,
    new_tape,
    step_bytes,
    triangle,
)
from fastmucogarch_kernels.options import Floats
from fastmucogarch_kernels.sizes import as_size

from .._data.returns import Observations
from .._models.components import FIELDS, MeanFlow, mixture, packing
from .._models.components_engine import NO_COVARIANCES, kernel_data
from .._models.noise import CompoundPoisson
from .components_screening import column_labels
from .screening import UnusableReturns

# The numbers that the search moves, their limits, and where it starts.
#
# A point holds the free ones of: for each component the log of its decay per step, its three
# weights and its leverage; then the log of the jumps per step, and the noise's Brownian share.


#: The fastest decay per step. Beyond it the filter, which holds V still within a step, is poor.
FASTEST = 0.5
#: C keeps at least this share of S, in every direction.
LEAST_FLOOR = 1e-3
_JUMPS_A_STEP, _BROWNIAN_SHARE = (1e-2, 20.0), (1e-3, 0.99)
_USUAL_NOISE = (np.log(1.0), 0.2)
_USUAL_DECAYS = {1: [0.05], 2: [0.1, 0.01], 3: [0.25, 0.05, 0.007], 4: [0.3, 0.08, 0.02, 0.005]}


def free_fields(dim: int, leverage: bool) -> tuple[str, ...]:
    """Return the fields that are estimated. For one asset the three weights act alike."""
    fixed = {"common", "own"} if dim == 1 else set()
    return tuple(name for name in FIELDS if name not in fixed and (leverage or name != "leverage"))


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The layout of a point, for returns of variance 1 and the step as the unit of time."""

    components: int
    fields: tuple[str, ...]
    known_noise: CompoundPoisson | None
    rows: int
    smallest_eigenvalue: float  # Of the long-run correlations.

    @cached_property
    def free(self) -> NDArray[np.bool_]:
        """Which of all the numbers a point holds."""
        of_component = [name in self.fields for name in FIELDS]
        return np.array(of_component * self.components + [self.known_noise is None] * 2)

    def select(self, table: Floats, noise: Floats | tuple[float, float]) -> Floats:
        """Return the free entries of a (K, 5) array, or of a row for all K, and of a pair."""
        return np.append(np.broadcast_to(table, (self.components, 5)), noise)[self.free]

    def encode(self, table: Floats, noise: CompoundPoisson | None) -> Floats:
        """Return a point within the limits for a table and a noise, or else the usual noise."""
        logs = np.column_stack([np.log(table[:, 0]), table[:, 1:]])
        if "own" not in self.fields:
            logs[:, 1] = table[:, 1:4].sum(axis=1)
        entries = _USUAL_NOISE if noise is None else (np.log(noise.rate), noise.sigma_w)
        point = np.clip(self.select(logs, entries), *self.bounds)
        if (load := self.load @ point) > 1 - LEAST_FLOOR:
            point[self.load > 0] *= (1 - LEAST_FLOOR) / load
        return point

    def decode(self, point: Floats) -> tuple[Floats, CompoundPoisson]:
        """Return the components' table and the noise."""
        numbers = np.zeros(len(self.free))
        numbers[self.free] = point
        table = numbers[:-2].reshape(-1, 5)
        table[:, 0] = np.exp(table[:, 0])
        rate, share = np.exp(numbers[-2]), numbers[-1]
        return table, self.known_noise or CompoundPoisson(rate, (1 - share) / rate, share)

    @cached_property
    def bounds(self) -> Floats:
        """The lowest and the highest point, (2, q). A memory cannot be longer than the sample."""
        slowest = min(1 / self.rows, FASTEST / 50)
        low = np.array([np.log(slowest), 0, 0, 0, -1])
        high = np.array([np.log(FASTEST), np.inf, np.inf, np.inf, 1])
        noises = np.array([np.log(_JUMPS_A_STEP), _BROWNIAN_SHARE]).T
        return np.array([self.select(low, noises[0]), self.select(high, noises[1])])

    @cached_property
    def load(self) -> Floats:
        """The vector whose product with a point is below 1 where C is positive definite."""
        return self.select(np.array([0, 1, 1, 1 / self.smallest_eigenvalue, 0]), (0, 0))

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        """The matrix A and the vector b of all the limits, A point ≤ b."""
        identity, (low, high) = np.eye(len(self.load)), self.bounds
        capped = np.isfinite(high)
        rows = np.vstack([-identity, identity[capped], self.load])
        return rows, np.concatenate([-low, high[capped], [1 - LEAST_FLOOR]])

    @cached_property
    def spans(self) -> Floats:
        """The size of a large change in each number."""
        return self.select(np.array([1, 0.3, 0.3, 0.3 * self.smallest_eigenvalue, 0.5]), (1, 0.2))

    def usual(self) -> Floats:
        """Return a point that is typical of markets: the faster a component, the less `outer`."""
        count = self.components
        slowness = np.linspace(0, 1, count) if count > 1 else np.array([0.5])
        table = np.zeros((count, 5))
        table[:, 0] = _USUAL_DECAYS[count]
        table[:, 1] = (0.1 + 0.6 * slowness) / count
        table[:, 2] = (0.5 - 0.3 * slowness) / count
        table[:, 3] = 0.2 * self.smallest_eigenvalue / count
        return self.encode(table, None)

    def fastest_first(self, point: Floats) -> Floats:
        """Return the same model with its components in order."""
        width = len(self.fields)
        parts = point[: self.components * width].reshape(-1, width)
        return np.append(parts[np.argsort(-parts[:, 0], kind="stable")], point[parts.size :])


# The filter's quasi-likelihood of scaled data, with its gradient from a backward pass.


# If the workings of all steps take more than this, only the state at the start of each segment is
# kept, and the backward pass runs the filter over the segment again.
_TAPE_BYTES = 2**26
_EXTRA_JUMPS = 256  # Enough for returns of some hundred standard deviations.


class Slopes(NamedTuple):
    """The derivatives of a total log-likelihood."""

    table: Floats  # (K, 5)
    noise: Floats  # In the log of the rate, and in the Brownian share.
    mean_volatilities: Floats  # (folds, d, d), symmetric.


def fold_rows(n: int, folds: int) -> list[slice]:
    """Cut n rows into consecutive folds of nearly equal length."""
    return [slice(n * fold // folds, n * (fold + 1) // folds) for fold in range(folds)]


@lru_cache(maxsize=1)  # Most of the points of a numerical derivative have the same noise.
def _law_of(noise: CompoundPoisson) -> Mixture:
    return mixture(noise, 1.0, _EXTRA_JUMPS)


def _rows_of(tape: Tape, rows: slice) -> Tape:
    *workings, panel, weights = tape
    return Tape._make([*(array[rows] for array in workings), panel, weights])


class Likelihood:
    """The likelihood of some data, with the step as the unit of time, from Y = E Y.

    The steps are cut into consecutive folds, each with a mean volatility S of its own: S has shape
    (folds, d, d). The terms, (n, 2), are each step's under the mixture and under the normal law
    with the same covariance. They leave out the Jacobian of the seasonal scales.
    """

    def __init__(self, data: Observations, components: int, folds: int = 1) -> None:
        self.n, self.d = data.moves.shape
        self._size = as_size(self.d, UNROLLED)
        self._components, self._order = components, packing(self.d)
        self._variables = 2 * self.d if np.isnan(data.moves).any() else self.d
        fitting = _TAPE_BYTES // step_bytes(components, self.d, self._variables)
        self._all_on_tape = self.n <= fitting
        self._length = self.n if self._all_on_tape else max(fitting // 16, isqrt(self.n))
        self._segments = []
        for fold, rows in enumerate(fold_rows(self.n, folds)):
            for first in range(rows.start, rows.stop, self._length):
                stop = min(first + self._length, rows.stop)
                self._segments.append((fold, slice(first, stop), kernel_data(data, first, stop)))
        self._local = threading.local()

    def terms(self, S: Floats, table: Floats, noise: CompoundPoisson) -> Floats:
        """Return the terms."""
        flow, law, packed = MeanFlow(table), _law_of(noise), self._order.pack(S)
        maps = [flow.maps(each, self._order) for each in packed]
        state = self._first_state(flow, packed[0])
        terms, scratch = np.empty((self.n, 2)), self._new_tape(1, law)
        for fold, rows, data in self._segments:
            run(
                self._size,
                maps[fold],
                law,
                data,
                state,
                scratch,
                False,
                terms[rows],
                NO_COVARIANCES,
            )
        return terms

    def slopes(
        self, S: Floats, table: Floats, noise: CompoundPoisson, normal_weight: float
    ) -> tuple[Floats, Slopes]:
        """Return the terms, and the derivatives of the weighted mean of their two sums."""
        law = mixture(noise, 1.0, _EXTRA_JUMPS, slopes=True)
        flow, packed = MeanFlow(table), self._order.pack(S)
        maps = [flow.maps(each, self._order) for each in packed]
        state = self._first_state(flow, packed[0])
        terms, scratch = np.empty((self.n, 2)), self._new_tape(1, law)
        tape, checkpoints = self._tape()._replace(weights=scratch.weights), []
        for fold, rows, data in self._segments:
            checkpoints.append(State(state.components.copy(), state.pending.copy()))
            part = _rows_of(tape, rows) if self._all_on_tape else scratch
            run(
                self._size,
                maps[fold],
                law,
                data,
                state,
                part,
                self._all_on_tape,
                terms[rows],
                NO_COVARIANCES,
            )

        by_levels, by_weights = np.zeros_like(packed), np.zeros_like(maps[0].weights)
        by_state = State(np.zeros_like(state.components), np.zeros_like(state.pending))
        by_noise = np.zeros(2)
        for fold, rows, data in reversed(self._segments):
            part = _rows_of(tape, rows) if self._all_on_tape else tape
            if not self._all_on_tape:
                run(
                    self._size,
                    maps[fold],
                    law,
                    data,
                    checkpoints.pop(),
                    part,
                    True,
                    terms[rows],
                    NO_COVARIANCES,
                )
            by = Gradient(Maps(by_levels[fold], by_weights, 0.0), by_noise, by_state, scratch)
            run_back(self._size, maps[fold], law, part, len(data.moves), normal_weight, by)
        by_maps = Maps(by_levels, by_weights, 0.0)
        by_table, by_S = flow.pull_back(packed, self._order, by_maps, by_state.components)
        return terms, Slopes(by_table, by_noise, self._order.unpack(by_S))

    def _first_state(self, flow: MeanFlow, packed: Floats) -> State:
        return State(flow.mean_state(packed, self._order), np.zeros(triangle(self.d + 1)))

    def _new_tape(self, steps: int, law: Mixture | None) -> Tape:
        terms = 0 if law is None else law.table.shape[2]
        return new_tape(steps, self._components, self.d, self._variables, terms)

    def _tape(self) -> Tape:
        """Return this thread's tape. Fresh memory for each pass would cost as much as the pass."""
        if not hasattr(self._local, "tape"):
            self._local.tape = self._new_tape(self._length, None)
        return self._local.tape


# What the fit maximises: a blend of two likelihoods, with a weak prior.
#
# The mixture over the number of jumps is the precise likelihood for the model's own returns. For
# others it fits the scale of their bulk rather than their covariance (Newey and Steigerwald, 1997).
# The normal likelihood aims at the covariance whatever the tails, but says little of the noise.


NORMAL_WEIGHT = 0.5
#: Standard deviations about the usual point. A component with no weight has no decay or leverage
#: that the data could tell, and returns with normal tails have no rate of jumps.
_PRIOR_OF_COMPONENT, _PRIOR_OF_NOISE = np.array([2.0, np.inf, np.inf, np.inf, 1.0]), (2.0, np.inf)


class Evaluation(NamedTuple):
    """The criterion at a point."""

    value: float
    gradient: Floats
    terms: Floats  # Each step's part of the value, without the prior.
    by_correlation: Floats  # The derivative in the long-run covariance of the scaled returns.


@dataclass(frozen=True, eq=False)
class Criterion:
    """The criterion for returns scaled to a long-run variance of 1."""

    likelihood: Likelihood
    correlation: Floats
    held_out: Floats  # For each fold, the long-run covariance of the others.
    coordinates: Coordinates

    @cached_property
    def prior_precision(self) -> Floats:
        return self.coordinates.select(_PRIOR_OF_COMPONENT, _PRIOR_OF_NOISE) ** -2.0

    @cached_property
    def _prior_centre(self) -> Floats:
        return self.coordinates.usual()

    def terms(self, point: Floats) -> Floats:
        """Return each step's blended log-likelihood."""
        return _blend(self.likelihood.terms(self.held_out, *self.coordinates.decode(point)))

    @np.errstate(all="ignore")
    def evaluate(self, point: Floats) -> Evaluation:
        """Return the value, which is NaN on overflow, with its derivatives."""
        table, noise = self.coordinates.decode(point)
        both, slopes = self.likelihood.slopes(self.held_out, table, noise, NORMAL_WEIGHT)
        slopes.table[:, 0] *= table[:, 0]
        terms, distance = _blend(both), point - self._prior_centre
        pull = self.prior_precision * distance
        gradient = self.coordinates.select(slopes.table, slopes.noise) - pull
        by_correlation = slopes.mean_volatilities.sum(axis=0)
        return Evaluation(terms.sum() - pull @ distance / 2, gradient, terms, by_correlation)


def _blend(terms: Floats) -> Floats:
    return terms @ np.array([1 - NORMAL_WEIGHT, NORMAL_WEIGHT])


# The long-run covariance of a step's return, from data with or without gaps.


_FEWEST_SHARED_STEPS = 10
_SAFE_EIGENVALUE = 0.05  # EM leaves a nearly singular start slowly, but approaches one quickly.
_EM_STEPS, _EM_CHANGE = 10, 0.01
FOLDS = 3
_SHARE_OF_ALL = 0.02  # In each fold's covariance, which is then positive definite too.


class LongRun(NamedTuple):
    """The covariance of a return, without its seasonal factors."""

    sizes: Floats  # The standard deviations.
    correlation: Floats
    shrinkage: float  # The share by which the correlations were drawn towards zero.


def long_run(data: Observations) -> LongRun:
    """Return the second moments of the returns, positive definite and shrunk."""
    if np.isnan(data.moves).any():
        covariance, rows = _pairwise(data)
        covariance = _refined(data, covariance)
    else:
        returns = data.moves if data.scales is None else data.moves / data.scales
        covariance, rows = returns.T @ returns / len(returns), len(returns)
    sizes = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(sizes, sizes)
    share = shrinkage(np.linalg.eigvalsh(correlation), rows)
    return LongRun(sizes, (1 - share) * correlation + share * np.eye(len(sizes)), share)


def held_out(scaled: Observations, target: LongRun) -> Floats:
    """Return for each fold the long-run covariance that the other folds show, (FOLDS, d, d).

    A covariance from all the data knows each period's future. Beside it the components look less
    useful than they are in a forecast, and the more so the more assets there are. The data have
    been divided by `target.sizes`.
    """
    (n, d), whole = scaled.moves.shape, target.correlation
    rows = fold_rows(n, FOLDS)
    counts = np.array([part.stop - part.start for part in rows])[:, None, None]
    if np.isnan(scaled.moves).any():
        sums = counts * whole + _excess_sums(
            Likelihood(scaled, 1, FOLDS), np.array([whole] * FOLDS)
        )
    else:
        returns = scaled.moves if scaled.scales is None else scaled.moves / scaled.scales
        sums = np.array([returns[part].T @ returns[part] for part in rows])
    others = (sums.sum(axis=0) - sums) / (n - counts)
    others *= 1 - target.shrinkage * (1 - np.eye(d))
    return (1 - _SHARE_OF_ALL) * others + _SHARE_OF_ALL * whole


def shrinkage(eigenvalues: Floats, rows: float) -> float:
    """Return the weight of the identity beside a sample correlation R with these eigenvalues.

    With few rows, R⁻¹ overstates the distance of new returns from zero. In the metric of R + r I
    their mean squared distance is about f / (1 − f / n), where f = Σ λ / (λ + r). The ridge r that
    makes it d, as it should be, stays small beside the λ of near twins unless d² nears n.
    """
    from scipy.optimize import brentq

    d = len(eigenvalues)
    if d == 1:
        return 0.0
    values = np.maximum(eigenvalues, 0.0)

    def excess(log_ridge: float) -> float:
        return float((values / (values + np.exp(log_ridge))).sum() - d * rows / (rows + d))

    ridge = np.exp(brentq(excess, -60.0, 10.0, xtol=1e-13)) if excess(-60.0) > 0 else d / rows
    return float(ridge / (1 + ridge))


def _pairwise(data: Observations) -> tuple[Floats, float]:
    """Return a covariance from each pair's overlap, and the harmonic mean of the pairs' rows.

    As in Hayashi and Yoshida's estimator, each product of two moves whose spans overlap counts
    once, and its mean is the covariance times the overlap. Long spans get less weight here.
    """
    moves, (n, d) = data.moves, data.moves.shape
    seen, steps = ~np.isnan(moves), np.arange(n)[:, None]
    ends = np.minimum.accumulate(np.where(seen, steps, n)[::-1], axis=0)[::-1]
    covered = (ends < n) & (seen | (steps > data.first_rows))
    _require_overlap(data, covered.T.astype(float) @ covered)
    scales = covered * (1.0 if data.scales is None else data.scales)

    # For the span that covers each step: its number of steps, and the sum of their factors.
    spans = np.minimum(ends, n - 1) * d + np.arange(d)
    counts = np.maximum(np.bincount(spans[covered], minlength=n * d)[spans], 1)
    factors = np.bincount(spans[covered], scales[covered] ** 2, n * d)[spans]
    weights = covered / np.sqrt(counts * np.where(covered, factors, 1.0))
    spread = weights * np.nan_to_num(moves).ravel()[spans]
    # Two spans that overlap stop doing so at the end of one of them, or of both.
    at_ends = spread * seen
    cross = at_ends.T @ spread
    covariance = (cross + cross.T - at_ends.T @ at_ends) / (
        (weights * scales).T @ (weights * scales)
    )

    # Entry (i, j) is i's variance while j is covered, weighted as the covariance is.
    variances = ((spread**2 / counts).T @ covered) / ((covered / counts**2).T @ covered)
    product = np.sqrt(variances * variances.T)
    correlation = np.divide(covariance, product, out=np.zeros((d, d)), where=product > 0)
    values, vectors = np.linalg.eigh(correlation)
    correlation = (vectors * np.maximum(values, _SAFE_EIGENVALUE)) @ vectors.T
    sizes = np.sqrt((at_ends**2 * counts).sum(axis=0) / seen.sum(axis=0) / np.diag(correlation))
    shared = seen.T.astype(float) @ covered
    rows = 1 / np.mean(1 / np.maximum(np.minimum(shared, shared.T), 1.0))
    return correlation * np.outer(sizes, sizes), float(rows)


def _require_overlap(data: Observations, shared_steps: Floats) -> None:
    i, j = np.unravel_index(shared_steps.argmin(), shared_steps.shape)
    if (steps := int(shared_steps[i, j])) < _FEWEST_SHARED_STEPS:
        labels = column_labels(data)
        fact = f"overlap in only {steps} steps" if steps else "never overlap"
        raise UnusableReturns(
            f"The prices in {labels[i]} and {labels[j]} {fact}, so their correlation is unknown. "
            f"Leave one of them out, or pass a history in which they share {_FEWEST_SHARED_STEPS} "
            "steps or more."
        )


def _refined(data: Observations, covariance: Floats) -> Floats:
    """Take EM steps towards the normal law's likeliest constant covariance.

    Estimates from different overlaps do not quite fit together, which matters most in the
    directions of least variance. Each step keeps the matrix positive definite.
    """
    likelihood = Likelihood(data, 1)
    for _ in range(_EM_STEPS):
        step = _excess_sums(likelihood, covariance[None])[0] / likelihood.n
        change = np.linalg.solve(covariance, step)
        covariance = covariance + step
        covariance = (covariance + covariance.T) / 2
        if np.sqrt(abs(np.sum(change * change.T))) < _EM_CHANGE:
            break
    return covariance


def _excess_sums(likelihood: Likelihood, S: Floats) -> Floats:
    """Return each fold's sum of E[gg' | all prices] − S, for normal returns with covariance S."""
    no_memory, unit_variance = np.array([[1.0, 0, 0, 0, 0]]), CompoundPoisson(1.0, 0.5, 0.5)
    slopes = likelihood.slopes(S, no_memory, unit_variance, 1.0)[1].mean_volatilities
    return 2 * S @ slopes @ S  # By Fisher's identity.
