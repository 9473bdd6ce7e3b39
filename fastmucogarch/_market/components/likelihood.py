"""What the component model's fit maximises: a blend of two likelihoods, with a weak prior.

The mixture over the number of jumps is the precise likelihood for the model's own returns. For
others it fits the scale of their bulk rather than their covariance (Newey and Steigerwald, 1997).
The normal likelihood aims at the covariance whatever the tails, but says little of the noise.

Many assets are fitted in blocks, whose criteria are added up as if they were independent: a
composite likelihood. The components' numbers do not depend on the number of assets.

Here returns have a long-run variance of 1, and the step is the unit of time.
"""

import threading
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import isqrt
from typing import NamedTuple

import numpy as np

from fastmucogarch_kernels.components.filtering import UNROLLED, run
from fastmucogarch_kernels.components.gradient import Gradient, run_back
from fastmucogarch_kernels.components.mixture import Mixture, total_log_density
from fastmucogarch_kernels.components.records import (
    DISTANCE,
    TERMS,
    Data,
    Maps,
    Multipliers,
    State,
    Tape,
    new_tape,
    triangle,
)
from fastmucogarch_kernels.options import Floats, Integers
from fastmucogarch_kernels.sizes import as_size

from ..._core.returns import Returns
from ..._engine.noise import CompoundPoisson
from .coordinates import Coordinates, Parameters, unit_noise
from .model import NO_AVERAGES, NO_COVARIANCES, MeanFlow, kernel_data, mixture, pack, unpack
from .multipliers import first_averages

#: The normal likelihood's share in the blend; a judgement. With multipliers for each asset a larger
#: share forecast groups of daily returns better. In blocks it did not.
_NORMAL_WEIGHT, _NORMAL_WEIGHT_WITH_MULTIPLIERS = 0.5, 0.9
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


class Block(NamedTuple):
    """Assets that are filtered together."""

    assets: Integers
    likelihood: "Likelihood"
    held_out: Floats  # For each fold, the long-run covariance that the others show.

    def own(self, model: Parameters) -> Parameters:
        """Return the model of this block's assets."""
        if model.multipliers is None:
            return model
        return model._replace(multipliers=model.multipliers[np.append(self.assets, -1)])


class Evaluation(NamedTuple):
    """The criterion at a point."""

    value: float
    gradient: Floats
    terms: Floats  # Each step's part of the value, without the prior.
    grad_correlations: list[Floats]  # The derivative in each block's long-run covariance.


@dataclass(frozen=True, eq=False)
class Criterion:
    """The blended log-likelihood of all blocks, with the log of the prior."""

    blocks: list[Block]
    coordinates: Coordinates

    @cached_property
    def _prior_centre(self) -> Floats:
        return self.coordinates.usual()

    @property
    def _normal_weight(self) -> float:
        multipliers = self.coordinates.multipliers
        is_distinct = multipliers is not None and multipliers.distinct
        return _NORMAL_WEIGHT_WITH_MULTIPLIERS if is_distinct else _NORMAL_WEIGHT

    def _blend(self, terms: Floats) -> Floats:
        return terms @ np.array([1 - self._normal_weight, self._normal_weight])

    def terms(self, point: Floats) -> Floats:
        """Return each step's blended log-likelihood."""
        model = self.coordinates.decode(point)
        each = [block.likelihood.terms(block.held_out, block.own(model)) for block in self.blocks]
        return self._blend(np.sum(each, axis=0))

    @np.errstate(all="ignore")
    def evaluate(self, point: Floats) -> Evaluation:
        """Return the value, which is NaN on overflow, with its derivatives."""
        model = self.coordinates.decode(point)
        both = np.zeros((self.blocks[0].likelihood.n, 2))
        grad_table, grad_noise = np.zeros_like(model.table), np.zeros(2)
        grad_multipliers = np.zeros(0 if model.multipliers is None else model.multipliers.shape)
        grad_correlations = []
        for block in self.blocks:
            own, grad = block.likelihood.gradient(
                block.held_out, block.own(model), self._normal_weight
            )
            both += own
            grad_table += grad.table
            grad_noise += grad.noise
            grad_correlations.append(grad.mean_volatilities.sum(axis=0))
            if model.multipliers is not None:
                grad_multipliers[np.append(block.assets, -1)] += grad.multipliers

        terms, distance = self._blend(both), point - self._prior_centre
        pull = self.coordinates.prior_precision * distance
        gradient = self.coordinates.pull_back(model, grad_table, grad_noise, grad_multipliers)
        value = terms.sum() - pull @ distance / 2
        return Evaluation(value, gradient - pull, terms, grad_correlations)

    def with_likeliest_noise(self, point: Floats) -> Floats:
        """Return the point with the best noise on a grid; or the point itself, if its own is best.

        The filter runs only once: every noise is tried on the distances that the point gives.
        """
        model = self.coordinates.decode(point)
        parts = [each.likelihood.distances(each.held_out, each.own(model)) for each in self.blocks]
        seen, distances = map(np.concatenate, zip(*parts, strict=True))
        seen, distances = seen[seen > 0], distances[seen > 0]

        def log_density(noise: CompoundPoisson) -> float:
            law = mixture(noise, 1.0, _EXTRA_JUMPS)
            return total_log_density(law, seen, distances, np.empty(law.table.shape[2]))

        totals = [log_density(unit_noise(*entries)) for entries in _NOISE_GRID]
        if not max(totals) > log_density(model.noise):
            return point
        best, stop = point.copy(), self.coordinates.core
        best[stop - 2 : stop] = _NOISE_GRID[int(np.argmax(totals))]
        return best


# The likelihood of one block, with its gradient from a backward pass.


class LikelihoodGradient(NamedTuple):
    """The derivatives of a total log-likelihood."""

    table: Floats  # (K, 5)
    noise: Floats  # In the log of the rate, and in the Brownian share.
    multipliers: Floats  # (d + 1, 2, 3), or no rows.
    mean_volatilities: Floats  # (folds, d, d), symmetric.


class _Segment(NamedTuple):
    """Steps of one fold that go on a tape together."""

    fold: int
    rows: slice
    data: Data
    restarts: bool  # Whether the components begin at their mean.


class _Filter(NamedTuple):
    """A model in the form that the kernels take."""

    flow: MeanFlow
    packed: Floats  # Each fold's S.
    maps: list[Maps]
    multipliers: Multipliers | None
    law: Mixture


class Likelihood:
    """The likelihood of some data, from the mean state. With multipliers it needs their `market`.

    The steps are cut into consecutive folds, each with a mean volatility S of its own: S has shape
    (folds, d, d). The terms, (n, 2), are each step's under the mixture and under the normal law
    with the same covariance. They leave out the Jacobian of the seasonal scales.

    With `restarts`, the components begin every fold at that fold's mean. Otherwise a slow one can
    carry the first fold's S into the later folds, from which that S was estimated. With many assets
    this gains so much that a search gives up the slow component for it.
    """

    def __init__(
        self,
        data: Returns,
        components: int,
        folds: int = 1,
        market: Floats | None = None,
        restarts: bool = False,
    ) -> None:
        self.n, self.d = data.values.shape
        self._size = as_size(self.d, UNROLLED)
        self._components = components
        self._market = market
        self._variables = 2 * self.d if np.isnan(data.values).any() else self.d
        fitting = _TAPE_BYTES // sum(array.nbytes for array in self._new_tape(1)[:-2])
        self._all_on_tape = self.n <= fitting
        self._length = self.n if self._all_on_tape else max(fitting // 16, isqrt(self.n))
        self._segments = []
        for fold, rows in enumerate(fold_rows(self.n, folds)):
            for first in range(rows.start, rows.stop, self._length):
                stop = min(first + self._length, rows.stop)
                at_mean = first == 0 or (restarts and first == rows.start)
                part = kernel_data(data, first, stop)
                self._segments.append(_Segment(fold, slice(first, stop), part, at_mean))
        self._local = threading.local()

    def terms(self, S: Floats, model: Parameters) -> Floats:
        """Return the terms."""
        filter_ = self._filter(S, model, _law_of(model.noise))
        state, terms = self._new_state(), np.empty((self.n, 2))
        scratch = self._new_tape(1, filter_.law)
        for segment in self._segments:
            self._run(filter_, segment, state, scratch, terms, record=False)
        return terms

    def distances(self, S: Floats, model: Parameters) -> tuple[Integers, Floats]:
        """Return each step's number of prices, and their squared distance in the metric of V."""
        filter_ = self._filter(S, model, _law_of(model.noise))
        state, terms = self._new_state(), np.empty((self.n, 2))
        tape = self._tape(filter_.law)
        seen, distances = np.empty(self.n, dtype=np.int64), np.empty(self.n)
        for segment in self._segments:
            self._run(filter_, segment, state, tape, terms, record=True)
            steps = len(segment.data.moves)
            seen[segment.rows] = tape.counts[:steps, 0]
            distances[segment.rows] = tape.numbers[:steps, DISTANCE]
        return seen, distances

    def gradient(
        self, S: Floats, model: Parameters, normal_weight: float
    ) -> tuple[Floats, LikelihoodGradient]:
        """Return the terms, and the derivatives of the weighted mean of their two sums."""
        law = mixture(model.noise, 1.0, _EXTRA_JUMPS, derivatives=True)
        filter_ = self._filter(S, model, law)
        state, terms = self._new_state(), np.empty((self.n, 2))
        tape, scratch = self._tape(law), self._new_tape(1, law)
        checkpoints = []
        for segment in self._segments:
            if self._all_on_tape:
                self._run(filter_, segment, state, _rows_of(tape, segment.rows), terms, record=True)
            else:
                checkpoints.append(State._make(array.copy() for array in state))
                self._run(filter_, segment, state, scratch, terms, record=False)

        grad_levels = np.zeros_like(filter_.packed)
        grad_weights = np.zeros_like(filter_.maps[0].weights)
        grad_state = State._make(np.zeros_like(array) for array in state)
        grad_means = np.zeros((len(S), *state.components.shape))
        grad_noise, grad_multipliers = np.zeros(2), np.zeros((len(state.averages), TERMS, 3))
        for segment in reversed(self._segments):
            part = _rows_of(tape, segment.rows) if self._all_on_tape else tape
            if not self._all_on_tape:
                self._run(filter_, segment, checkpoints.pop(), part, terms, record=True)
            grad_maps = Maps(grad_levels[segment.fold], grad_weights, 0.0)
            grad = Gradient(grad_maps, grad_noise, grad_state, grad_multipliers, scratch)
            maps, steps = filter_.maps[segment.fold], len(segment.data.moves)
            run_back(self._size, maps, filter_.multipliers, law, part, steps, normal_weight, grad)
            if segment.restarts:
                grad_means[segment.fold] = grad_state.components
                grad_state.components[:] = 0.0

        grad_table, grad_S = filter_.flow.pull_back(
            filter_.packed, Maps(grad_levels, grad_weights, 0.0), grad_means
        )
        grad_S = unpack(grad_S, self.d)
        return terms, LikelihoodGradient(grad_table, grad_noise, grad_multipliers, grad_S)

    def _filter(self, S: Floats, model: Parameters, law: Mixture) -> _Filter:
        flow, packed = MeanFlow(model.table, self.d), pack(S)
        maps = [flow.maps(each) for each in packed]
        if model.multipliers is None or self._market is None:
            return _Filter(flow, packed, maps, None, law)
        return _Filter(flow, packed, maps, Multipliers(model.multipliers, self._market), law)

    def _new_state(self) -> State:
        Y = np.zeros((self._components, triangle(self.d)))  # The first segment sets it.
        averages = NO_AVERAGES if self._market is None else first_averages(self.d)
        return State(Y, np.zeros(triangle(self.d + 1)), averages)

    def _run(
        self,
        filter_: _Filter,
        segment: _Segment,
        state: State,
        tape: Tape,
        terms: Floats,
        record: bool,
    ) -> None:
        if segment.restarts:
            state.components[:] = filter_.flow.mean_state(filter_.packed[segment.fold])
        model = filter_.maps[segment.fold], filter_.multipliers, filter_.law
        own_terms = terms[segment.rows]
        run(self._size, *model, segment.data, state, tape, record, own_terms, NO_COVARIANCES)

    def _new_tape(self, steps: int, law: Mixture | None = None) -> Tape:
        terms = 0 if law is None else law.table.shape[2]
        multiplied = self._market is not None
        return new_tape(steps, self._components, self.d, self._variables, terms, multiplied)

    def _tape(self, law: Mixture) -> Tape:
        """Return this thread's tape. Fresh memory for each pass would cost as much as the pass."""
        if not hasattr(self._local, "tape"):
            self._local.tape = self._new_tape(self._length)
        return self._local.tape._replace(weights=np.empty(law.table.shape[2]))


def fold_rows(n: int, folds: int) -> list[slice]:
    """Cut n rows into consecutive folds of nearly equal length."""
    return [slice(n * fold // folds, n * (fold + 1) // folds) for fold in range(folds)]


@lru_cache(maxsize=1)  # Most of the points of a numerical derivative have the same noise.
def _law_of(noise: CompoundPoisson) -> Mixture:
    return mixture(noise, 1.0, _EXTRA_JUMPS)


def _rows_of(tape: Tape, rows: slice) -> Tape:
    *workings, panel, weights = tape
    return Tape._make([*(array[rows] for array in workings), panel, weights])
