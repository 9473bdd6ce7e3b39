"""The numbers that the component model's search moves: their layout, limits, start and prior.

Here returns have a long-run variance of 1, and the step is the unit of time.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastmucogarch_kernels.options import Floats

from ..._engine.estimators.optimise import box_limits
from ..._engine.noise import CompoundPoisson
from .model import FIELDS
from .multipliers_fit import MultiplierCoordinates

#: The fastest decay per step. Beyond it the filter, which holds V still within a step, is poor.
_FASTEST = 0.5
#: C keeps at least this share of S, in every direction.
_LEAST_FLOOR = 1e-3
#: The limits of the noise, beyond which the data cannot tell one law from the next; a judgement.
_JUMPS_A_STEP, _BROWNIAN_SHARE = (1e-2, 20.0), (1e-3, 0.99)
#: Where a search starts: values that are typical of fits to daily returns. The noise has one jump
#: a step, and the decays per step are by the number of components.
_USUAL_NOISE = (np.log(1.0), 0.2)
_USUAL_NOISE_WITH_MULTIPLIERS = (np.log(1.5), 0.25)
_USUAL_DECAYS = {1: [0.05], 2: [0.1, 0.01], 3: [0.25, 0.05, 0.007], 4: [0.3, 0.08, 0.02, 0.005]}
#: The prior's standard deviations about that start. A component with no weight has no decay or
#: leverage that the data could tell, and returns with normal tails have no rate of jumps.
_PRIOR_OF_COMPONENT, _PRIOR_OF_NOISE = np.array([2.0, np.inf, np.inf, np.inf, 1.0]), (2.0, np.inf)


class Parameters(NamedTuple):
    """A model but for its long-run covariance and its market."""

    table: Floats  # (K, 5): the components, with decays per step.
    noise: CompoundPoisson
    multipliers: Floats | None = None  # (d + 1, 2, 3), as the filter takes them.


def unit_noise(log_rate: float, share: float) -> CompoundPoisson:
    """Return the noise of variance 1 a step with this log of the rate and this Brownian share."""
    rate = np.exp(log_rate)
    return CompoundPoisson(rate, (1 - share) / rate, share)


def free_fields(dim: int, leverage: bool) -> tuple[str, ...]:
    """Return the fields that are estimated. For one asset the three weights act alike."""
    fixed = {"common", "own"} if dim == 1 else set()
    return tuple(name for name in FIELDS if name not in fixed and (leverage or name != "leverage"))


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The layout of a point of the search, with its limits.

    A point holds the free ones of: for each component the log of its decay per step, its three
    weights and its leverage; then the log of the jumps per step, and the noise's Brownian share;
    then the multipliers' numbers, which have no limits.
    """

    components: int
    fields: tuple[str, ...]
    known_noise: CompoundPoisson | None
    rows: int
    smallest_eigenvalue: float  # Of the long-run correlations.
    multipliers: MultiplierCoordinates | None = None

    @cached_property
    def free(self) -> NDArray[np.bool_]:
        """Which of all the numbers a point holds."""
        of_component = [name in self.fields for name in FIELDS]
        return np.array(of_component * self.components + [self.known_noise is None] * 2)

    @cached_property
    def core(self) -> int:
        """The number of coordinates before the multipliers'."""
        return int(self.free.sum())

    @cached_property
    def shared(self) -> int:
        """The number of coordinates that all assets share, which come first."""
        return self.core + (self.multipliers.shared if self.multipliers else 0)

    @property
    def of_multipliers(self) -> int:
        """The number of the multipliers' parameters. The assets' departures add up to zero."""
        if self.multipliers is None:
            return 0
        return (
            len(self.multipliers.centre) - bool(self.multipliers.distinct) * self.multipliers.width
        )

    def select(
        self, table: Floats, noise: Floats | tuple[float, float], multipliers: Floats | float = 0.0
    ) -> Floats:
        """Return the free entries of a (K, 5) array or a row for all K, a pair, and the rest."""
        core = np.append(np.broadcast_to(table, (self.components, 5)), noise)[self.free]
        if self.multipliers is None:
            return core
        return np.append(core, np.broadcast_to(multipliers, self.multipliers.centre.shape))

    def encode(
        self, table: Floats, noise: CompoundPoisson | None = None, multipliers: Floats | None = None
    ) -> Floats:
        """Return a point within the limits. What is not given gets its usual values."""
        logs = np.column_stack([np.log(table[:, 0]), table[:, 1:]])
        if "own" not in self.fields:
            logs[:, 1] = table[:, 1:4].sum(axis=1)
        entries = _USUAL_NOISE if noise is None else (np.log(noise.rate), noise.sigma_w)
        rest = self.multipliers.encode(multipliers) if self.multipliers else 0.0
        point = np.clip(self.select(logs, entries, rest), *self.bounds)
        if (load := self.load @ point) > 1 - _LEAST_FLOOR:
            point[self.load > 0] *= (1 - _LEAST_FLOOR) / load
        return point

    def decode(self, point: Floats) -> Parameters:
        """Return the model at a point."""
        numbers = np.zeros(len(self.free))
        numbers[self.free] = point[: self.core]
        table = numbers[:-2].reshape(-1, 5)
        table[:, 0] = np.exp(table[:, 0])
        noise = self.known_noise or unit_noise(*numbers[-2:])
        if self.multipliers is None:
            return Parameters(table, noise)
        return Parameters(table, noise, self.multipliers.decode(point[self.core :]))

    def pull_back(
        self, model: Parameters, grad_table: Floats, grad_noise: Floats, grad_multipliers: Floats
    ) -> Floats:
        """Turn derivatives in a model's numbers into those in its point."""
        grad_table = np.column_stack([grad_table[:, 0] * model.table[:, 0], grad_table[:, 1:]])
        if self.multipliers is None or model.multipliers is None:
            return self.select(grad_table, grad_noise)
        rest = self.multipliers.pull_back(model.multipliers, grad_multipliers)
        return self.select(grad_table, grad_noise, rest)

    @cached_property
    def bounds(self) -> Floats:
        """The lowest and the highest point, (2, q). A memory cannot be longer than the sample."""
        slowest = min(1 / self.rows, _FASTEST / 50)
        low = np.array([np.log(slowest), 0, 0, 0, -1])
        high = np.array([np.log(_FASTEST), np.inf, np.inf, np.inf, 1])
        noises = np.array([np.log(_JUMPS_A_STEP), _BROWNIAN_SHARE]).T
        return np.array(
            [self.select(low, noises[0], -np.inf), self.select(high, noises[1], np.inf)]
        )

    @cached_property
    def load(self) -> Floats:
        """The vector whose product with a point is below 1 where C is positive definite."""
        return self.select(np.array([0, 1, 1, 1 / self.smallest_eigenvalue, 0]), (0, 0))

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        """The matrix A and the vector b of all the limits, A point ≤ b."""
        rows, most = box_limits(self.bounds)
        return np.vstack([rows, self.load]), np.append(most, 1 - _LEAST_FLOOR)

    @cached_property
    def spans(self) -> Floats:
        """The size of a large change in each number."""
        of_component = np.array([1, 0.3, 0.3, 0.3 * self.smallest_eigenvalue, 0.5])
        return self.select(of_component, (1, 0.2), 1.0)

    @cached_property
    def prior_precision(self) -> Floats:
        """One over the prior's variance of each number. Its centre is `usual`."""
        rest = self.multipliers.spread if self.multipliers else 0.0
        return self.select(_PRIOR_OF_COMPONENT, _PRIOR_OF_NOISE, rest) ** -2.0

    def usual(self) -> Floats:
        """Return a point that is typical of markets: the faster a component, the less `outer`."""
        count = self.components
        slowness = np.linspace(0, 1, count) if count > 1 else np.array([0.5])
        table = np.zeros((count, 5))
        table[:, 0] = _USUAL_DECAYS[count]
        table[:, 1] = (0.1 + 0.6 * slowness) / count
        table[:, 2] = (0.5 - 0.3 * slowness) / count
        table[:, 3] = 0.2 * self.smallest_eigenvalue / count
        if self.multipliers is None:
            return self.encode(table)
        # Multipliers take over the work of `own`, and leave the components faster and more common.
        table[:, 0] *= 3 - 1.5 * slowness
        table[:, 1] = (0.18 + 0.4 * slowness) / count
        table[:, 2] = (0.9 - 0.7 * slowness) / count
        table[:, 3] = 0.0
        table[:, 4] = 0.3 * (1 - slowness)
        return self.encode(table, unit_noise(*_USUAL_NOISE_WITH_MULTIPLIERS))

    def fastest_first(self, point: Floats) -> Floats:
        """Return the same model with its components in order."""
        width = len(self.fields)
        parts = point[: self.components * width].reshape(-1, width)
        return np.append(parts[np.argsort(-parts[:, 0], kind="stable")], point[parts.size :])
