"""All that the layers above ask of a model."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._data.returns import Observations
from .noise import Noise
from .simulation import Path


class Process(Protocol):
    """A model's parameters: a frozen dataclass that checks them."""

    @property
    def dim(self) -> int: ...
    @property
    def noise(self) -> Noise: ...
    @property
    def delta(self) -> float: ...


class Simulator(Protocol):
    """Simulates a model with fixed options. The paths do not depend on `threads`."""

    def empty(self, *shape: int) -> Path:
        """Allocate a path of shape (n,), or paths of shape (n_paths, n), if memory allows."""

    def path(self, n: int, root: np.random.SeedSequence, threads: int) -> Path:
        """Return one path."""

    def blocks(self, n: int, root: np.random.SeedSequence, threads: int) -> Iterator[Path]:
        """Yield that path block by block."""

    def paths(self, n_paths: int, n: int, root: np.random.SeedSequence, threads: int) -> Path:
        """Return independent paths."""

    def portfolio_returns(
        self, weights: Floats, n_paths: int, root: np.random.SeedSequence
    ) -> Floats:
        """Return each weights[t]' returns[t] of independent paths, (n_paths, n)."""


class PriceState(NamedTuple):
    """Y, and what each log price has done since it was last seen."""

    Y: Floats
    pending_mean: Floats  # (d,); NaN where a filter does not follow that.
    pending_covariance: Floats  # (d, d), in the unit of V.


def settled(Y: Floats) -> PriceState:
    """Return the state just after a price of every asset."""
    return PriceState(Y, np.zeros(Y.shape[-1]), np.zeros(Y.shape[-2:]))


class Engine(Protocol):
    """The computations of one model. A state is Y: (d, d), or (K, d, d) with K components."""

    @property
    def process(self) -> Process: ...

    def simulator(
        self, scheme: str = "exact", substeps: int = 10, y0: Any = None, volatility: bool = False
    ) -> Simulator:
        """Return a simulator that starts at Y = `y0`, or in the stationary law."""

    def first_state(self, y0: Any = None) -> Floats:
        """Return `y0`, checked; by default E Y, or 0 where that is infinite."""

    def advance(
        self, returns: Floats, state: Floats, covariance: Floats | None = None
    ) -> tuple[float, Floats]:
        """Filter returns; give their quasi-log-likelihood, NaN on overflow, and the next state.

        `covariance`, (n, d, d), receives the prediction for each return.
        """

    def advance_prices(
        self, observations: Observations, state: PriceState, covariance: Floats | None = None
    ) -> tuple[float, PriceState]:
        """The same for prices with gaps and seasons.

        `covariance` receives the prediction for each step's own return, with its seasonal factors,
        whether or not that return is seen.
        """

    def forecast(self, state: Floats, horizon: int) -> Floats:
        """Return the covariances of the next returns, (horizon, d, d); not finite on overflow."""

    def growth(self) -> float:
        """Return the slowest rate of E Y's decay, per unit of time: negative if it has a limit."""
