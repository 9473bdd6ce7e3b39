"""All that the layers above ask of a model."""

from abc import ABC, abstractmethod
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._core.returns import Returns
from .._core.state import FilterState
from .noise import Noise, noise_document
from .simulation.simulator import Simulator


class Process(ABC):
    """A model's parameters, with its filter and forecasts. Each kind is a frozen dataclass."""

    noise: Noise
    delta: float

    @property
    @abstractmethod
    def dim(self) -> int:
        """The number of assets, d."""

    @abstractmethod
    def simulator(
        self, scheme: str = "exact", substeps: int = 10, y0: Any = None, volatility: bool = False
    ) -> Simulator:
        """Return a simulator that starts at Y = `y0`, or in the stationary law."""

    def simulator_from(self, state: FilterState) -> Simulator:
        """Return an exact simulator that goes on from a state of the filter."""
        return self.simulator(y0=state.Y)

    @abstractmethod
    def first_state(self, y0: Any = None) -> FilterState:
        """Return the state with Y = `y0`, checked; by default E Y, or 0 where that is infinite."""

    @abstractmethod
    def filter_steps(
        self, returns: Returns, state: FilterState, covariance: Floats | None = None
    ) -> tuple[float, FilterState]:
        """Return the quasi-log-likelihood of some steps, NaN on overflow, and the state after them.

        `covariance`, (n, d, d), receives the prediction for each step's own return, with its
        seasonal factors, whether or not that return is seen.
        """

    @abstractmethod
    def predict(self, state: FilterState, horizon: int) -> Floats:
        """Return the covariances of the next returns, (horizon, d, d); not finite on overflow."""

    @abstractmethod
    def growth(self) -> float:
        """Return the slowest rate of E Y's decay, per unit of time: negative if it has a limit."""

    @abstractmethod
    def weight_of_start(self, steps: int) -> float:
        """Return about what share of the variance is still the filter's start, after some steps."""

    @abstractmethod
    def _own_document(self) -> dict[str, Any]:
        """Return the parameters other than the noise and the step, as lists and numbers."""

    def to_document(self) -> dict[str, Any]:
        """Return the model as lists and numbers, for JSON."""
        return {**self._own_document(), "noise": noise_document(self.noise), "delta": self.delta}

    def long_run_std_devs(self) -> Floats | None:
        """Return each return's unconditional standard deviation; None if that is infinite."""
        if self.growth() >= 0:
            return None
        return np.sqrt(np.diag(self.predict(self.first_state(), 1)[0]))

    def arguments(self) -> dict[str, Any]:
        """Return the arguments with which the class makes this model again."""
        given = fields(self)  # type: ignore[arg-type]
        return {field.name: getattr(self, field.name) for field in given if field.init}

    def _key(self) -> tuple[Any, ...]:
        values = self.arguments().values()
        return tuple(tuple(x.flat) if isinstance(x, np.ndarray) else x for x in values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Process) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        # Through __init__, because arrays come back from a pickle writable.
        return partial(type(self), **self.arguments()), ()


def process_of(model: Any) -> Any:
    """Return the process that a public model wraps, and anything else as it is."""
    return getattr(model, "_process", model)
