"""One pass of a model's filter, over returns or over prices."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from math import isfinite
from typing import Any, NamedTuple, Self

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._models.engine import Engine, PriceState
from .._runtime.memory import require_memory
from .._runtime.threads import serial_blas
from .stretch import Stretch, predictions, whitened

#: Up to this many assets, the covariances are kept at once: they are not much larger than the data.
_FEW_ASSETS = 5


class Coming(NamedTuple):
    """The steps that follow the data."""

    horizon: int
    times: Any = None  # The end of each, if there is a calendar.
    scales: Floats | None = None  # (horizon, d): the roots of the seasonal factors.


@dataclass(frozen=True, eq=False, kw_only=True)
class Track(ABC):
    """The filter's states before and after some steps; all between follows from those."""

    engine: Engine
    names: tuple[str, ...] | None
    means: Floats  # Of one step's returns.
    state: PriceState
    loglikelihood: float
    kept: Floats | None  # The covariances, if the pass kept them.
    #: The latest steps of this track and of those before it; none unless risk rests on residuals.
    recent: tuple[Stretch, ...]

    @property
    @abstractmethod
    def stretch(self) -> Stretch:
        """The steps of this track."""

    @property
    @abstractmethod
    def labels(self) -> Any:
        """Their index, or None."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done to the data."""
        return ()

    @property
    def priced(self) -> np.ndarray:
        """Whether each asset has a price at the end of the last step."""
        return np.ones(len(self.means), bool)

    @abstractmethod
    def update(self, data: Any) -> Self:
        """Return the track of the data that follow."""

    @abstractmethod
    def steps_until(self, time: Any) -> int:
        """Return the number of coming steps that end no later than a time."""

    def coming(self, horizon: int) -> Coming:
        """Return the next steps."""
        return Coming(horizon)

    @cached_property
    def covariance(self) -> Floats:
        """The predicted covariances, (n, d, d)."""
        if self.kept is not None:
            return self.kept
        state, observations, surprises = self.stretch
        covariance = _room_for_covariances(*surprises.shape)
        with serial_blas:
            self.engine.advance_prices(observations, state, covariance)
        return covariance

    def blocks(self) -> Iterable[tuple[Floats, Floats]]:
        """Yield the surprises and their covariances a block at a time, in little memory."""
        if self.kept is None:
            return predictions(self.engine, self.stretch)
        cuts = range(2**16, len(self.kept), 2**16)
        return zip(np.split(self.stretch.surprises, cuts), np.split(self.kept, cuts), strict=True)

    @serial_blas
    def latest(self, count: int) -> Floats:
        """Return the last `count` covariances, without holding the others."""
        d = len(self.means)
        latest: Floats = np.empty((0, d, d))
        for _, block in self.blocks():
            latest = np.concatenate([latest, block])[-count:]
        return latest

    @serial_blas
    def std_dev(self) -> Floats:
        """Return each return's predicted standard deviation, (n, d)."""
        return np.concatenate([np.sqrt(np.einsum("tii->ti", H)) for _, H in self.blocks()])

    @serial_blas
    def std_resid(self) -> Floats:
        """Return H^(−½) g on the returns that are seen, with the symmetric root, (n, d)."""
        return np.concatenate([whitened(*block) for block in self.blocks()])


def room_to_keep(n: int, d: int) -> Floats | None:
    """Return an array for a pass's covariances, if they are small enough to keep unasked."""
    if d > _FEW_ASSETS:
        return None
    return (
        np.empty((1, d, d)) if n == 1 else _room_for_covariances(n, d)
    )  # Spares an update the check.


def _room_for_covariances(n: int, d: int) -> Floats:
    require_memory(
        2 * n * d * d, f"Filtering {n:,} returns of {d} assets", "Filter in pieces, with update()"
    )
    return np.empty((n, d, d))


def require_no_overflow(loglikelihood: float, Y: Floats) -> None:
    """Raise if a pass of the filter left the range of floating-point numbers."""
    if not isfinite(loglikelihood + Y.sum()):
        raise ValueError(
            "The filter overflowed: the model's volatility explodes on these returns. Check that "
            "they are in the model's unit, and that its feedback is not too strong."
        )
