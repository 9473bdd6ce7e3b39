"""The component model as an `Engine`, which also filters prices with gaps."""

from functools import cached_property, lru_cache
from threading import get_ident
from typing import Any

import numpy as np

from fastmucogarch_kernels.components.filtering import UNROLLED, run
from fastmucogarch_kernels.components.mixture import Mixture
from fastmucogarch_kernels.components.records import Data, State, Tape, new_tape, triangle
from fastmucogarch_kernels.options import Floats
from fastmucogarch_kernels.sizes import as_size

from .._data.returns import Observations, complete
from .._runtime.arguments import finite_array, semidefinite
from .base import PriceState, Simulator, settled
from .components import ComponentProcess, MeanFlow, as_table, mean_state, mixture, packing
from .components_simulation import ComponentSimulator
from .noise import with_jump_law

NO_COVARIANCES = np.empty((0, 0, 0))
_OPERATIONS_A_CALL = 10**9  # Between calls of the kernel, Python can see Ctrl-C.


def kernel_data(observations: Observations, first: int, stop: int) -> Data:
    """Return some of the rows in the one form that the kernels are compiled for."""
    moves, scales, first_rows, _ = observations
    arrays = (
        np.ascontiguousarray(moves[first:stop], dtype=float),
        np.ascontiguousarray(moves[:0] if scales is None else scales[first:stop], dtype=float),
        first_rows - first,
    )
    for array in arrays:
        array.setflags(write=False)
    return Data(*arrays)


@lru_cache(maxsize=16)
def _scratch(thread: int, components: int, d: int, terms: int) -> Tape:
    """Return a thread's tape of one row. Making it takes longer than filtering a few steps."""
    return new_tape(1, components, d, 2 * d, terms)


class ComponentEngine:
    """Simulates, filters and forecasts with a few components."""

    def __init__(self, process: ComponentProcess) -> None:
        self.process = process
        self._size = as_size(process.dim, UNROLLED)
        self._order = packing(process.dim)
        self._S = self._order.pack(process.mean_volatility)
        table = as_table(process.components)
        table[:, 0] *= process.delta
        self._flow = MeanFlow(table)
        self._maps = self._flow.maps(self._S, self._order)

    def simulator(
        self, scheme: str = "exact", substeps: int = 10, y0: Any = None, volatility: bool = False
    ) -> Simulator:
        state = None if y0 is None else self.first_state(y0)
        return ComponentSimulator(self.process, scheme, substeps, state, volatility)

    @cached_property
    def _law(self) -> Mixture:
        return mixture(with_jump_law(self.process.noise, "the filter"), self.process.delta)

    def first_state(self, y0: Any = None) -> Floats:
        if y0 is None:
            return mean_state(self.process)
        state, count, d = finite_array("y0", y0), len(self.process.components), self.process.dim
        if state.shape != (count, d, d) and not (count == 1 and state.shape == (d, d)):
            raise ValueError(
                f"y0 has shape {state.shape}; pass shape {(count, d, d)}, with one matrix for each "
                "component, such as the state of an earlier result."
            )
        parts = enumerate(state.reshape(count, d, d))
        return np.array([semidefinite(f"y0[{k}]", part, d) for k, part in parts])

    def advance(
        self, returns: Floats, state: Floats, covariance: Floats | None = None
    ) -> tuple[float, Floats]:
        total, after = self.advance_prices(complete(returns), settled(state), covariance)
        return total, after.Y

    def advance_prices(
        self, observations: Observations, state: PriceState, covariance: Floats | None = None
    ) -> tuple[float, PriceState]:
        (n, d), order, law = observations.moves.shape, self._order, self._law
        if covariance is not None and covariance.shape != (n, d, d):
            raise ValueError(f"covariance has shape {covariance.shape}; pass shape {(n, d, d)}.")
        p = triangle(d)
        pending = np.concatenate([order.pack(state.pending_covariance), state.pending_mean, [0.0]])
        running = State(order.pack(state.Y), pending)
        tape = _scratch(get_ident(), len(state.Y), d, law.table.shape[2])
        total, length = -observations.log_scales(), 1 + _OPERATIONS_A_CALL // (d + 10) ** 3
        for first in range(0, n, length):
            data = kernel_data(observations, first, first + length)
            out = NO_COVARIANCES if covariance is None else covariance[first : first + length]
            terms = np.empty((len(data.moves), 2))
            run(self._size, self._maps, law, data, running, tape, False, terms, out)
            total += float(terms[:, 0].sum())
        Y = order.unpack(running.components)
        return total, PriceState(Y, pending[p : p + d], order.unpack(pending[:p]))

    def forecast(self, state: Floats, horizon: int) -> Floats:
        """Follow the linear equations of each E Y_k, and integrate E V over each step."""
        process, flow = self.process, self._flow
        # The weights of the components' distances from their means, (horizon, 2, K), by doubling.
        weights, power = flow.carry[None], flow.step
        while len(weights) < horizon:
            later = np.einsum("hsk,skj->hsj", weights[: horizon - len(weights)], power)
            weights, power = np.concatenate([weights, later]), power @ power
        distances, assets = state - mean_state(process), np.arange(process.dim)
        out = np.einsum("hk,kij->hij", weights[:, 0], distances)
        out[:, assets, assets] = weights[:, 1] @ distances[:, assets, assets]
        out += process.mean_volatility
        out *= (process.noise.sigma_l + process.noise.sigma_w) * process.delta
        return out

    def growth(self) -> float:
        return self._flow.growth() / self.process.delta
