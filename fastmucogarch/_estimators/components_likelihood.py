"""What the component model's fit maximises: a blend of two likelihoods, with a weak prior.

The mixture over the number of jumps is the precise likelihood for the model's own returns. For
others it fits the scale of their bulk rather than their covariance (Newey and Steigerwald, 1997).
The normal likelihood aims at the covariance whatever the tails, but says little of the noise.

Here returns have a long-run variance of 1, and the step is the unit of time.
"""

import threading
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import isqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastmucogarch_kernels.components.filtering import UNROLLED, run
from fastmucogarch_kernels.components.gradient import Gradient, run_back
from fastmucogarch_kernels.components.mixture import Mixture, total_log_density
from fastmucogarch_kernels.components.records import (
    DISTANCE,
    Maps,
    State,
    Tape,
    new_tape,
    step_bytes,
    triangle,
)
from fastmucogarch_kernels.options import Floats, Integers
from fastmucogarch_kernels.sizes import as_size

from .._data.returns import Returns
from .._models.components import FIELDS, NO_COVARIANCES, MeanFlow, kernel_data, mixture, packing
from .._models.noise import CompoundPoisson

#: The normal likelihood's share in the blend; a judgement.
_NORMAL_WEIGHT = 0.5
#: The fastest decay per step. Beyond it the filter, which holds V still within a step, is poor.
_FASTEST = 0.5
#: C keeps at least this share of S, in every direction.
_LEAST_FLOOR = 1e-3
#: The limits of the noise, beyond which the data cannot tell one law from the next; a judgement.
_JUMPS_A_STEP, _BROWNIAN_SHARE = (1e-2, 20.0), (1e-3, 0.99)
#: Where a search starts: values that are typical of fits to daily returns. The noise has one jump
#: a step, and the decays per step are by the number of components.
_USUAL_NOISE = (np.log(1.0), 0.2)
_USUAL_DECAYS = {1: [0.05], 2: [0.1, 0.01], 3: [0.25, 0.05, 0.007], 4: [0.3, 0.08, 0.02, 0.005]}
#: The prior's standard deviations about that start. A component with no weight has no decay or
#: leverage that the data could tell, and returns with normal tails have no rate of jumps.
_PRIOR_OF_COMPONENT, _PRIOR_OF_NOISE = np.array([2.0, np.inf, np.inf, np.inf, 1.0]), (2.0, np.inf)
#: Logs of the rate and Brownian shares, fine enough to hold a point on every peak that matters.
_NOISE_GRID = [
    (log_rate, share)
    for log_rate in np.linspace(np.log(0.03), np.log(16.0), 14)
    for share in np.linspace(0.02, 0.92, 13)
]
#: If the workings of all steps take more than this, only the state at the start of each segment is
#: kept, and the backward pass runs the filter over the segment again.
_TAPE_BYTES = 2**26
#: Terms of the mixture above the likely numbers of jumps: enough for some hundred deviations.
_EXTRA_JUMPS = 256


def free_fields(dim: int, leverage: bool) -> tuple[str, ...]:
    """Return the fields that are estimated. For one asset the three weights act alike."""
    fixed = {"common", "own"} if dim == 1 else set()
    return tuple(name for name in FIELDS if name not in fixed and (leverage or name != "leverage"))


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The layout of a point of the search, with its limits.

    A point holds the free ones of: for each component the log of its decay per step, its three
    weights and its leverage; then the log of the jumps per step, and the noise's Brownian share.
    """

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
        if (load := self.load @ point) > 1 - _LEAST_FLOOR:
            point[self.load > 0] *= (1 - _LEAST_FLOOR) / load
        return point

    def decode(self, point: Floats) -> tuple[Floats, CompoundPoisson]:
        """Return the components' table and the noise."""
        numbers = np.zeros(len(self.free))
        numbers[self.free] = point
        table = numbers[:-2].reshape(-1, 5)
        table[:, 0] = np.exp(table[:, 0])
        return table, self.known_noise or _unit_noise(*numbers[-2:])

    @cached_property
    def bounds(self) -> Floats:
        """The lowest and the highest point, (2, q). A memory cannot be longer than the sample."""
        slowest = min(1 / self.rows, _FASTEST / 50)
        low = np.array([np.log(slowest), 0, 0, 0, -1])
        high = np.array([np.log(_FASTEST), np.inf, np.inf, np.inf, 1])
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
        return rows, np.concatenate([-low, high[capped], [1 - _LEAST_FLOOR]])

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


class LikelihoodGradient(NamedTuple):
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

    def __init__(self, data: Returns, components: int, folds: int = 1) -> None:
        self.n, self.d = data.values.shape
        self._size = as_size(self.d, UNROLLED)
        self._components, self._order = components, packing(self.d)
        self._variables = 2 * self.d if np.isnan(data.values).any() else self.d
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

    def gradient(
        self, S: Floats, table: Floats, noise: CompoundPoisson, normal_weight: float
    ) -> tuple[Floats, LikelihoodGradient]:
        """Return the terms, and the derivatives of the weighted mean of their two sums."""
        law = mixture(noise, 1.0, _EXTRA_JUMPS, slopes=True)
        flow, packed = MeanFlow(table), self._order.pack(S)
        maps = [flow.maps(each, self._order) for each in packed]
        state = self._first_state(flow, packed[0])
        terms, scratch = np.empty((self.n, 2)), self._new_tape(1, law)
        tape = self._tape()._replace(weights=scratch.weights)
        record, checkpoints = self._all_on_tape, []
        for fold, rows, data in self._segments:
            checkpoints.append(State(state.components.copy(), state.pending.copy()))
            part = _rows_of(tape, rows) if self._all_on_tape else scratch
            run(self._size, maps[fold], law, data, state, part, record, terms[rows], NO_COVARIANCES)

        grad_levels, grad_weights = np.zeros_like(packed), np.zeros_like(maps[0].weights)
        grad_state = State(np.zeros_like(state.components), np.zeros_like(state.pending))
        grad_noise = np.zeros(2)
        for fold, rows, data in reversed(self._segments):
            part = _rows_of(tape, rows) if self._all_on_tape else tape
            if not self._all_on_tape:
                state = checkpoints.pop()
                run(
                    self._size,
                    maps[fold],
                    law,
                    data,
                    state,
                    part,
                    True,
                    terms[rows],
                    NO_COVARIANCES,
                )
            grad = Gradient(
                Maps(grad_levels[fold], grad_weights, 0.0), grad_noise, grad_state, scratch
            )
            run_back(self._size, maps[fold], law, part, len(data.moves), normal_weight, grad)
        grad_maps = Maps(grad_levels, grad_weights, 0.0)
        grad_table, grad_S = flow.pull_back(packed, self._order, grad_maps, grad_state.components)
        return terms, LikelihoodGradient(grad_table, grad_noise, self._order.unpack(grad_S))

    def distances(
        self, S: Floats, table: Floats, noise: CompoundPoisson
    ) -> tuple[Integers, Floats]:
        """Return each step's number of prices, and their squared distance in the metric of V."""
        flow, law, packed = MeanFlow(table), _law_of(noise), self._order.pack(S)
        state = self._first_state(flow, packed[0])
        tape = self._tape()._replace(weights=np.empty(law.table.shape[2]))
        terms = np.empty((self.n, 2))
        seen, distances = np.empty(self.n, dtype=np.int64), np.empty(self.n)
        for fold, rows, data in self._segments:
            maps, steps = flow.maps(packed[fold], self._order), len(data.moves)
            run(self._size, maps, law, data, state, tape, True, terms[rows], NO_COVARIANCES)
            seen[rows] = tape.counts[:steps, 0]
            distances[rows] = tape.numbers[:steps, DISTANCE]
        return seen, distances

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


class Evaluation(NamedTuple):
    """The criterion at a point."""

    value: float
    gradient: Floats
    terms: Floats  # Each step's part of the value, without the prior.
    grad_correlation: Floats  # The derivative in the long-run covariance of the scaled returns.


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
        both, grad = self.likelihood.gradient(self.held_out, table, noise, _NORMAL_WEIGHT)
        grad.table[:, 0] *= table[:, 0]
        terms, distance = _blend(both), point - self._prior_centre
        pull = self.prior_precision * distance
        gradient = self.coordinates.select(grad.table, grad.noise) - pull
        grad_correlation = grad.mean_volatilities.sum(axis=0)
        return Evaluation(terms.sum() - pull @ distance / 2, gradient, terms, grad_correlation)

    def with_likeliest_noise(self, point: Floats) -> Floats:
        """Return the point with the best noise on a grid; or the point itself, if its own is best.

        The filter runs only once: every noise is tried on the distances that the point gives.
        """
        table, noise = self.coordinates.decode(point)
        seen, distances = self.likelihood.distances(self.held_out, table, noise)
        seen, distances = seen[seen > 0], distances[seen > 0]

        def log_density(noise: CompoundPoisson) -> float:
            law = mixture(noise, 1.0, _EXTRA_JUMPS)
            return total_log_density(law, seen, distances, np.empty(law.table.shape[2]))

        totals = [log_density(_unit_noise(*entries)) for entries in _NOISE_GRID]
        if max(totals) > log_density(noise):
            return np.append(point[:-2], _NOISE_GRID[int(np.argmax(totals))])
        return point


def _unit_noise(log_rate: float, share: float) -> CompoundPoisson:
    """Return the noise of variance 1 a step with this log of the rate and this Brownian share."""
    rate = np.exp(log_rate)
    return CompoundPoisson(rate, (1 - share) / rate, share)


def _blend(terms: Floats) -> Floats:
    return terms @ np.array([1 - _NORMAL_WEIGHT, _NORMAL_WEIGHT])
