"""A model's filter over returns or prices."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from math import isfinite
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._data.returns import (
    Assets,
    Observations,
    Snapshot,
    check_units,
    complete,
    last_time_after,
    matched_returns,
    require_finite,
)
from .._models.base import Engine, PriceState, settled
from .._runtime.arguments import require_memory
from .._runtime.parallel import serial_blas

# A stretch of steps with the filter's state before it, from which all predictions follow.


#: The latest steps, whose residuals give the tail of a one-step forecast.
RECENT_STEPS = 10_000
_SHORT = 64  # This many stretches in a row, each shorter than this, are merged.
_BLOCK_FLOATS = 2**20


class Stretch(NamedTuple):
    """Consecutive steps."""

    state: PriceState
    observations: Observations
    #: (n, d): each step's own return less its mean; NaN unless both its ends have a price.
    surprises: Floats


def predictions(engine: Engine, stretch: Stretch) -> Iterator[tuple[Floats, Floats]]:
    """Yield the surprises and their predicted covariances a block at a time, in little memory."""
    (n, d), state = stretch.surprises.shape, stretch.state
    length = max(1, _BLOCK_FLOATS // (d * d))
    for first in range(0, max(n, 1), length):
        part = stretch.observations.rows(first, first + length)
        covariance = np.empty((len(part.moves), d, d))
        _, state = engine.advance_prices(part, state, covariance)
        yield stretch.surprises[first : first + length], covariance


def extended(recent: tuple[Stretch, ...], new: Stretch) -> tuple[Stretch, ...]:
    """Return few stretches that hold the latest `RECENT_STEPS`, in time that does not grow."""
    recent = (*recent, new)
    if len(new.surprises) < _SHORT:
        if len(recent) < _SHORT or any(len(part.surprises) >= _SHORT for part in recent[-_SHORT:]):
            return recent
        recent = (*recent[:-_SHORT], _merged(recent[-_SHORT:]))
    from_the_end = np.cumsum([len(part.surprises) for part in reversed(recent)])
    return recent[-1 - int(from_the_end.searchsorted(RECENT_STEPS)) :]


def _merged(parts: tuple[Stretch, ...]) -> Stretch:
    moves, scales, first_rows, names = zip(*(part.observations for part in parts), strict=True)
    starts = np.cumsum([0, *map(len, moves[:-1])])[:, None]
    # An asset's first price is in the last part that did not have it before its first row.
    firsts = np.where(np.array(first_rows) >= 0, first_rows + starts, -1).max(axis=0)
    joined = None if scales[0] is None else np.concatenate(scales)
    observations = Observations(np.concatenate(moves), joined, firsts, names[0])
    return Stretch(parts[0].state, observations, np.concatenate([part.surprises for part in parts]))


def whitened(returns: Floats, covariance: Floats) -> Floats:
    """Return H^(−½) g, with the symmetric root, on the returns that are not NaN."""
    seen = ~np.isnan(returns)
    if not seen.all():
        # Cut off from the others, an asset that is not seen has no part in their root.
        linked = (seen[:, :, None] & seen[:, None, :]) | np.eye(seen.shape[1], dtype=bool)
        covariance, returns = covariance * linked, np.nan_to_num(returns)
    values, vectors = np.linalg.eigh(covariance)
    turned = np.einsum("tij,ti->tj", vectors, returns)
    return np.where(seen, np.einsum("tij,tj->ti", vectors, turned / np.sqrt(values)), np.nan)


def portfolio_residuals(surprises: Floats, covariance: Floats, weights: Floats) -> Floats:
    """Return a portfolio's surprises over their predicted standard deviations; NaN if unseen."""
    held = weights != 0
    with np.errstate(invalid="ignore"):  # With no weight at all, there is no residual.
        return (surprises[:, held] * weights[held]).sum(axis=1) / std_devs(covariance, weights)


def std_devs(covariance: Floats, weights: Floats) -> Floats:
    """Return a portfolio's standard deviation under each of (n, d, d) covariances."""
    return np.sqrt(((covariance * weights).sum(axis=2) * weights).sum(axis=1))


def recent_residuals(engine: Engine, recent: tuple[Stretch, ...], weights: Floats) -> Floats:
    """Return the portfolio's residuals in the latest `RECENT_STEPS`."""
    parts = [
        portfolio_residuals(*block, weights)
        for stretch in recent
        for block in predictions(engine, stretch)
    ]
    return np.concatenate([np.empty(0), *parts])[-RECENT_STEPS:]


# One pass of a model's filter, over returns or over prices.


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


# The filter over returns: each row is a step, and the mean is zero.


@dataclass(frozen=True, eq=False, kw_only=True)
class ReturnTrack(Track):
    """A pass over returns."""

    assets: Assets
    index: Any
    last_time: Any  # The latest time seen here or in an earlier track, or None.
    first_state: Floats
    snapshot: Snapshot

    @property
    def stretch(self) -> Stretch:
        return _stretch(self.first_state, self.snapshot.returns().values)

    @property
    def labels(self) -> Any:
        return self.index

    def update(self, data: Any) -> "ReturnTrack":
        return filter_returns(self.engine, self.assets, data, self.state.Y, self)

    def steps_until(self, time: Any) -> NoReturn:
        raise ValueError(
            "until needs the calendar that fit_prices finds, and this filter is of returns. Pass "
            "a horizon, or fit the prices."
        )


def _stretch(Y: Floats, returns: Floats) -> Stretch:
    return Stretch(settled(Y), complete(returns), returns)


def _expected_sizes(engine: Engine, assets: Assets) -> Floats | None:
    """Return the returns' root mean squares in the fit, or else in the model's long run."""
    if assets.root_mean_squares is not None or engine.growth() >= 0:
        return assets.root_mean_squares
    return np.sqrt(np.diag(engine.forecast(engine.first_state(), 1)[0]))


@serial_blas
def filter_returns(
    engine: Engine, assets: Assets, returns: Any, y0: Any = None, before: ReturnTrack | None = None
) -> ReturnTrack:
    """Filter returns from Y = `y0`. They must all be later than those of the track `before`."""
    first_state = engine.first_state(y0) if before is None else y0
    data = matched_returns(returns, engine.process.dim, assets.names)
    last_time = last_time_after(data.labels, None if before is None else before.last_time)
    kept = room_to_keep(*data.values.shape)
    require_finite(data.values)
    sizes = _expected_sizes(engine, assets)
    if sizes is not None:
        check_units(data, sizes)
    total, Y = engine.advance(data.values, first_state, kept)
    require_no_overflow(total, Y)
    recent = () if before is None else before.recent
    if assets.empirical_tails:
        recent = extended(recent, _latest(engine, first_state, data.values))
    return ReturnTrack(
        engine=engine,
        names=data.names,
        means=np.zeros(engine.process.dim),
        state=settled(Y),
        loglikelihood=total,
        kept=kept,
        recent=recent,
        assets=assets._replace(names=data.names, root_mean_squares=sizes),
        index=data.labels,
        last_time=last_time,
        first_state=first_state,
        snapshot=Snapshot(data),
    )


def _latest(engine: Engine, Y: Floats, returns: Floats) -> Stretch:
    """Return a copy of the returns, or of the latest if they are very many."""
    if len(returns) > 10 * RECENT_STEPS:
        _, Y = engine.advance(returns[:-RECENT_STEPS], Y)
        returns = returns[-RECENT_STEPS:]
    return _stretch(Y, returns.copy())
