"""The numbers that the search moves, their limits, and where it starts.

A point holds the free ones of: for each component the log of its decay per step, its three weights
and its leverage; then the log of the jumps per step, and the noise's Brownian share.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fastmucogarch_kernels.options import Floats

from ..._models.components.process import FIELDS
from ..._noise.compound_poisson import CompoundPoisson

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
