"""A model's filter, over returns or prices: one run, and all that follows from it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._data.adjustment import Adjustment, Horizon
from .._data.returns import Returns, Revision, asset_names, concatenate
from .._data.state import FilterState
from .._models.base import Process
from .._runtime.arguments import require_memory
from .._runtime.messages import Note, counted
from .._runtime.parallel import serial_blas

#: The latest steps, whose residuals give the tails of risk: 25 of them lie beyond a level of 0.25%.
RECENT_STEPS = 10_000
_FEW_ASSETS = 5  # Their covariances are little larger than the data, and are kept unasked.
_SHORT = 64  # This many segments in a row, each shorter than this, are merged.
_BLOCK_FLOATS = 2**20  # Covariances that are not kept are worked out 8 MB at a time.
# A run is too short if its start keeps more than this weight, which moves a standard deviation by
# 5% if the true start was twice the mean, and if it has under this share of the fit's steps: a very
# slow component is never quite forgotten, in the fit either. Both are judgements.
_MOST_START_WEIGHT, _SHORT_SHARE = 0.1, 0.2


class Segment(NamedTuple):
    """Consecutive returns, with the filter's state before them."""

    state: FilterState
    returns: Returns


@dataclass(frozen=True, eq=False, kw_only=True)
class FilterResult:
    """One run of the filter. It holds the states at both ends, from which all between follows."""

    process: Process
    adjustment: Adjustment
    segment: Segment
    state: FilterState
    loglikelihood: float
    #: The covariances, if the run kept them.
    kept: Floats | None
    #: The latest steps of this run and of those before it; None unless risk rests on residuals.
    recent: tuple[Segment, ...] | None

    def __getstate__(self) -> dict[str, Any]:
        """Leave the covariances out of a pickle: they follow from the data, which are smaller."""
        state = {**vars(self), "kept": None}
        state.pop("covariance", None)
        return state

    @property
    def returns(self) -> Returns:
        """The steps of this run, less their means."""
        return self.segment.returns.verified()

    @property
    def names(self) -> tuple[str, ...]:
        """The assets' names, or asset1, asset2, …"""
        return asset_names(self.adjustment.names, self.process.dim)

    def update(self, data: Any) -> "FilterResult":
        """Return the run over the data that follow."""
        return run_filter(self.process, self.adjustment, data, self.state, self.recent)

    def horizon(self, steps: int) -> Horizon:
        """Return the next steps, if their covariances fit in memory."""
        d = self.process.dim
        require_memory(2 * steps * d * d, f"A horizon of {steps:,}", "Use a shorter one")
        horizon = self.adjustment.horizon(self.state.last, steps)
        if horizon.times is None:
            return horizon
        return horizon._replace(times=horizon.times.rename(self.segment.returns.labels.name))

    @cached_property
    def covariance(self) -> Floats:
        """The predicted covariances, (n, d, d)."""
        if self.kept is not None:
            return self.kept
        returns = self.returns
        covariance = _empty_covariances(*returns.values.shape)
        with serial_blas:
            self.process.filter(returns, self.segment.state, covariance)
        return covariance

    def _blocks(self) -> Iterable[tuple[Floats, Floats]]:
        """Yield the innovations and their covariances a block at a time, in little memory."""
        if self.kept is None:
            return predictions(self.process, Segment(self.segment.state, self.returns))
        cuts = range(2**16, len(self.kept), 2**16)
        return zip(np.split(self.returns.innovations, cuts), np.split(self.kept, cuts), strict=True)

    @serial_blas
    def latest(self, count: int) -> Floats:
        """Return the last `count` covariances, without holding the others."""
        latest: Floats = np.empty((0, self.process.dim, self.process.dim))
        for _, block in self._blocks():
            latest = np.concatenate([latest, block])[-count:]
        return latest

    @serial_blas
    def std_dev(self) -> Floats:
        """Return each return's predicted standard deviation, (n, d)."""
        return np.concatenate([np.sqrt(np.einsum("tii->ti", H)) for _, H in self._blocks()])

    @serial_blas
    def std_resid(self) -> Floats:
        """Return H^(−½) g on the returns that are seen, with the symmetric root, (n, d)."""
        return np.concatenate([whitened(*block) for block in self._blocks()])

    def recent_residuals(self, weights: Floats) -> Floats:
        """Return a portfolio's standardised residuals in the latest `RECENT_STEPS`."""
        parts = [
            portfolio_residuals(innovations, covariance, weights)
            for segment in self.recent or ()
            for innovations, covariance in predictions(self.process, segment)
        ]
        return np.concatenate([np.empty(0), *parts])[-RECENT_STEPS:]


def run_filter(
    process: Process,
    adjustment: Adjustment,
    data: Any,
    state: FilterState,
    recent: tuple[Segment, ...] | None = None,
) -> FilterResult:
    """Filter a user's returns or prices, from a state.

    `recent` holds the steps before them, if risk is to rest on residuals: () at the start.
    """
    returns, last = adjustment.returns(data, state.last)
    if adjustment.names is None and returns.names is not None:
        adjustment = replace(adjustment, names=returns.names)  # Updates are matched to these.
    if returns.revision is not None:
        assert recent is not None
        state, recent = _revised(process, returns.revision, state, recent)
    n, d = returns.values.shape
    kept = _empty_covariances(n, d) if d <= _FEW_ASSETS else None
    loglikelihood, after = process.filter(returns, state, kept)
    require_no_overflow(loglikelihood, after)

    segment = Segment(state, returns)
    return FilterResult(
        process=process,
        adjustment=adjustment,
        segment=segment,
        state=after._replace(last=last),
        loglikelihood=loglikelihood,
        kept=kept,
        recent=None if recent is None else _appended(recent, _shortened(process, segment)),
    )


def short_start_notes(run: FilterResult, fitted_steps: int) -> list[Note]:
    """Return the warning for a run from the mean state that is too short to forget it, or none."""
    steps = len(run.segment.returns.values)
    if steps >= _SHORT_SHARE * fitted_steps:
        return []
    weight = run.process.weight_of_start(steps)
    if weight <= _MOST_START_WEIGHT:
        return []
    text = (
        "The filter has too short a start for the model's memory. It begins at the long-run "
        f"variance, which after {counted(steps, 'step')} still has {weight:.0%} of the weight in "
        "a forecast. Filter the whole history, with the new rows at its end; or keep the result of "
        "that, and pass only new rows to its update()."
    )
    return [Note("short_start", text)]


def _empty_covariances(n: int, d: int) -> Floats:
    if n > 1:  # An update by one row is spared the check.
        request = f"Filtering {n:,} returns of {d} assets"
        require_memory(2 * n * d * d, request, "Filter in pieces, with update()")
    return np.empty((n, d, d))


def require_no_overflow(loglikelihood: float, state: FilterState) -> None:
    """Raise if a run of the filter left the range of floating-point numbers."""
    if not isfinite(loglikelihood + state.Y.sum()):
        raise ValueError(
            "The filter overflowed: the model's volatility explodes on these returns. Check that "
            "they are in the model's unit, and that its feedback is not too strong."
        )


def steps_back(
    process: Process, state: FilterState, recent: tuple[Segment, ...], steps: int
) -> tuple[FilterState, tuple[Segment, ...]]:
    """Return the state, without its last row, and the recent segments as of some steps ago."""
    while steps > 0 and recent:
        (state, returns), recent = recent[-1], recent[:-1]
        steps -= len(returns.values)
        if steps < 0:  # The segment began earlier still, so the first part of it stays.
            recent = (*recent, Segment(state, returns.rows(0, -steps)))
            _, state = process.filter(recent[-1].returns, state)
    return state._replace(last=None), recent


def _revised(
    process: Process, revision: Revision, state: FilterState, recent: tuple[Segment, ...]
) -> tuple[FilterState, tuple[Segment, ...]]:
    """Take back the steps that the screen has revised, and filter those that replace them."""
    last = state.last
    state, recent = steps_back(process, state, recent, revision.steps)
    if revision.returns is not None:
        recent = _appended(recent, Segment(state, revision.returns))
        _, state = process.filter(revision.returns, state)
    return state._replace(last=last), recent


def _shortened(process: Process, segment: Segment) -> Segment:
    """Cut a very long segment to its last `RECENT_STEPS`, so that risk need not filter it all."""
    state, returns = segment.state._replace(last=None), segment.returns
    n = len(returns.values)
    if n <= 10 * RECENT_STEPS:
        return Segment(state, returns)
    _, state = process.filter(returns.rows(0, n - RECENT_STEPS), state)
    return Segment(state, returns.rows(n - RECENT_STEPS, n).snapshot())


def _appended(recent: tuple[Segment, ...], new: Segment) -> tuple[Segment, ...]:
    """Append a segment, and drop those that lie wholly before the last `RECENT_STEPS` steps.

    Runs of short segments are merged, so an update does not get slower as the history grows.
    """

    def length(segment: Segment) -> int:
        return len(segment.returns.values)

    recent = (*recent, new)
    if length(new) < _SHORT:
        run = recent[-_SHORT:]
        if len(run) < _SHORT or any(length(segment) >= _SHORT for segment in run):
            return recent
        merged = Segment(run[0].state, concatenate([segment.returns for segment in run]))
        recent = (*recent[:-_SHORT], merged)
    steps_from_the_end = np.cumsum([length(segment) for segment in reversed(recent)])
    return recent[-1 - int(steps_from_the_end.searchsorted(RECENT_STEPS)) :]


def predictions(process: Process, segment: Segment) -> Iterator[tuple[Floats, Floats]]:
    """Yield the innovations and their predicted covariances a block at a time, in little memory."""
    state, returns = segment
    n, d = returns.values.shape
    length = max(1, _BLOCK_FLOATS // (d * d))
    for first in range(0, max(n, 1), length):
        part = returns.rows(first, first + length)
        covariance = np.empty((len(part.values), d, d))
        _, state = process.filter(part, state, covariance)
        yield part.innovations, covariance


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


def portfolio_residuals(innovations: Floats, covariance: Floats, weights: Floats) -> Floats:
    """Return a portfolio's innovations over their predicted standard deviations; NaN if unseen."""
    held = weights != 0
    with np.errstate(invalid="ignore"):  # With no weight at all, there is no residual.
        return (innovations[:, held] * weights[held]).sum(axis=1) / portfolio_std_devs(
            covariance, weights
        )


def portfolio_std_devs(covariance: Floats, weights: Floats) -> Floats:
    """Return a portfolio's standard deviation under each of (n, d, d) covariances.

    The weights are (d,), or (n, d) if they differ from step to step.
    """
    return np.sqrt(((covariance * weights[..., None, :]).sum(axis=2) * weights).sum(axis=1))
