"""The filter over returns: each row is a step, and the mean is zero."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._data.matching import Assets, check_units, matched_returns
from .._data.observations import complete
from .._data.ordering import last_time_after
from .._data.returns import require_finite
from .._data.snapshot import Snapshot
from .._models.engine import Engine, settled
from .._runtime.threads import serial_blas
from .stretch import RECENT_STEPS, Stretch, extended
from .track import Track, require_no_overflow, room_to_keep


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
