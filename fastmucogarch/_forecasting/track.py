"""One pass of a model's filter over returns."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._data.matching import Assets, check_units, matched_returns
from .._data.ordering import last_time_after
from .._data.returns import require_finite
from .._data.snapshot import Snapshot
from .._models.engine import Engine
from .._runtime.memory import require_memory
from .._runtime.threads import serial_blas

#: Up to this many assets, the covariances are kept at once: they are not much larger than the data.
_FEW_ASSETS = 5
_BLOCK_FLOATS = 2**20


@dataclass(frozen=True, eq=False)
class Track:
    """The filter's states before and after some returns; all between follows from those."""

    engine: Engine
    assets: Assets
    labels: Any  # The returns' index, or None.
    last_time: Any  # The latest time seen here or in an earlier track, or None.
    first_state: Floats
    state: Floats
    loglikelihood: float
    snapshot: Snapshot
    kept: Floats | None  # The covariances, if the pass kept them.

    @cached_property
    def covariance(self) -> Floats:
        """The predicted covariances, (n, d, d)."""
        if self.kept is not None:
            return self.kept
        returns = self.snapshot.returns().values
        covariance = _room_for_covariances(*returns.shape)
        with serial_blas:
            self.engine.advance(returns, self.first_state, covariance)
        return covariance

    def blocks(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield the returns and their covariances a block at a time, in little memory."""
        returns, state = self.snapshot.returns().values, self.first_state
        n, d = returns.shape
        covariance: Floats
        length = max(1, _BLOCK_FLOATS // (d * d))
        for first in range(0, max(n, 1), length):
            part = returns[first : first + length]
            if self.kept is None:
                covariance = np.empty((len(part), d, d))
                _, state = self.engine.advance(part, state, covariance)
            else:
                covariance = self.kept[first : first + length]
            yield part, covariance

    @serial_blas
    def std_dev(self) -> Floats:
        """Return each return's predicted standard deviation, (n, d)."""
        return np.concatenate([np.sqrt(np.einsum("tii->ti", H)) for _, H in self.blocks()])

    @serial_blas
    def std_resid(self) -> Floats:
        """Return H^(−½) g, with the symmetric root, (n, d)."""
        return np.concatenate([_whitened(*block) for block in self.blocks()])

    def update(self, returns: Any) -> "Track":
        """Return the track of the returns that follow."""
        return filter_returns(self.engine, self.assets, returns, self.state, self.last_time)


def _room_for_covariances(n: int, d: int) -> Floats:
    require_memory(
        2 * n * d * d, f"Filtering {n:,} returns of {d} assets", "Filter in pieces, with update()"
    )
    return np.empty((n, d, d))


def _whitened(returns: Floats, covariance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    turned = np.einsum("tij,ti->tj", vectors, returns)
    return np.einsum("tij,tj->ti", vectors, turned / np.sqrt(values))


def _expected_sizes(engine: Engine, assets: Assets) -> Floats | None:
    """Return the returns' root mean squares in the fit, or else in the model's long run."""
    if assets.root_mean_squares is not None or engine.growth() >= 0:
        return assets.root_mean_squares
    return np.sqrt(np.diag(engine.forecast(engine.first_state(), 1)[0]))


@serial_blas
def filter_returns(
    engine: Engine, assets: Assets, returns: Any, y0: Any = None, seen: Any = None
) -> Track:
    """Filter returns, which must all be later than the time `seen`, from Y = `y0`."""
    first_state = engine.first_state(y0)
    data = matched_returns(returns, engine.process.dim, assets.names)
    last_time = last_time_after(data.labels, seen)
    n, d = data.values.shape
    kept = _room_for_covariances(n, d) if d <= _FEW_ASSETS else None
    require_finite(data.values)
    sizes = _expected_sizes(engine, assets)
    if sizes is not None:
        check_units(data, sizes)
    total, state = engine.advance(data.values, first_state, kept)
    if not (np.isfinite(total) and np.isfinite(state).all()):
        raise ValueError(
            "The filter overflowed: the model's volatility explodes on these returns. Check that "
            "they are in the model's unit, and that its feedback is not too strong."
        )
    return Track(
        engine=engine,
        assets=Assets(data.names, sizes),
        labels=data.labels,
        last_time=last_time,
        first_state=first_state,
        state=state,
        loglikelihood=total,
        snapshot=Snapshot(data),
        kept=kept,
    )
