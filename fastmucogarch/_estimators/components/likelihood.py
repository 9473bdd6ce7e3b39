"""The filter's quasi-likelihood of scaled data, with its gradient from a backward pass."""

import threading
from math import isqrt
from typing import NamedTuple

import numpy as np

from fastmucogarch_kernels.components.filtering import run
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

from ..._data.observations import Observations
from ..._models.components.engine import NO_COVARIANCES, kernel_data
from ..._models.components.filter_maps import MeanFlow, mixture, packing
from ..._noise.compound_poisson import CompoundPoisson

# If the workings of all steps take more than this, only the state at the start of each segment is
# kept, and the backward pass runs the filter over the segment again.
_TAPE_BYTES = 2**26


class Slopes(NamedTuple):
    """The derivatives of a total log-likelihood."""

    table: Floats  # (K, 5)
    noise: Floats  # In the log of the rate, and in the Brownian share.
    mean_volatility: Floats  # (d, d), symmetric.


class Likelihood:
    """The likelihood of some data, with the step as the unit of time, from Y = E Y.

    Its terms, (n, 2), are each step's under the mixture and under the normal law with the same
    covariance. They leave out the Jacobian of the seasonal scales.
    """

    def __init__(self, data: Observations, components: int) -> None:
        self.n, self.d = data.moves.shape
        self._components, self._order = components, packing(self.d)
        self._variables = 2 * self.d if np.isnan(data.moves).any() else self.d
        fitting = _TAPE_BYTES // step_bytes(components, self.d, self._variables)
        self._length = self.n if self.n <= fitting else max(fitting // 16, isqrt(self.n))
        self._segments = [
            (slice(first, first + self._length), kernel_data(data, first, first + self._length))
            for first in range(0, self.n, self._length)
        ]
        self._local = threading.local()

    def terms(
        self, S: Floats, table: Floats, noise: CompoundPoisson, covariance: Floats | None = None
    ) -> Floats:
        """Return the terms; `covariance`, (n, d, d), receives the predictions."""
        flow, law, packed = MeanFlow(table), mixture(noise, 1.0), self._order.pack(S)
        maps, state = flow.maps(packed, self._order), self._first_state(flow, packed)
        terms, scratch = np.empty((self.n, 2)), self._new_tape(1, law)
        for rows, data in self._segments:
            out = NO_COVARIANCES if covariance is None else covariance[rows]
            run(maps, law, data, state, scratch, False, terms[rows], out)
        return terms

    def slopes(
        self, S: Floats, table: Floats, noise: CompoundPoisson, normal_weight: float
    ) -> tuple[Floats, Slopes]:
        """Return the terms, and the derivatives of the weighted mean of their two sums."""
        flow, law, packed = MeanFlow(table), mixture(noise, 1.0), self._order.pack(S)
        maps, state = flow.maps(packed, self._order), self._first_state(flow, packed)
        terms, scratch = np.empty((self.n, 2)), self._new_tape(1, law)
        checkpoints = [state]
        for rows, data in self._segments[:-1]:
            state = State(state.components.copy(), state.pending.copy())
            run(maps, law, data, state, scratch, False, terms[rows], NO_COVARIANCES)
            checkpoints.append(state)

        by_maps = Maps(np.zeros_like(maps.level), np.zeros_like(maps.weights), 0.0)
        by_state = State(np.zeros_like(state.components), np.zeros_like(state.pending))
        by = Gradient(by_maps, np.zeros(2), by_state, scratch)
        tape = self._tape()._replace(weights=scratch.weights)
        for rows, data in reversed(self._segments):
            run(maps, law, data, checkpoints.pop(), tape, True, terms[rows], NO_COVARIANCES)
            run_back(maps, law, tape, len(data.moves), normal_weight, by)
        by_table, by_S = flow.pull_back(packed, self._order, by_maps, by_state.components)
        return terms, Slopes(by_table, by.noise, self._order.unpack(by_S))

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
