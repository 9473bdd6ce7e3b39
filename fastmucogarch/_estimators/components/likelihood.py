"""The filter's quasi-likelihood of scaled data, with its gradient from a backward pass."""

import threading
from functools import lru_cache
from math import isqrt
from typing import NamedTuple

import numpy as np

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

from ..._data.observations import Observations
from ..._models.components.engine import NO_COVARIANCES, kernel_data
from ..._models.components.filter_maps import MeanFlow, mixture, packing
from ..._noise.compound_poisson import CompoundPoisson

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
