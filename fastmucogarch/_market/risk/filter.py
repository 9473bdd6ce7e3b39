"""A model's filter, over returns or prices: one run, and all that follows from it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, pairwise
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._core.arguments import require_memory
from ..._core.messages import Note, counted
from ..._core.parallel import serial_blas
from ..._core.returns import Returns, Revision, asset_names, concatenate
from ..._core.state import FilterState
from ..._engine.process import Process
from ..prices.adjustment import Adjustment, Horizon
from .residuals import SPARE_STEPS, Residuals, capacity, extended, no_residuals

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


class Recent(NamedTuple):
    """The latest steps of a filter. Their residuals are worked out only when risk needs them."""

    steps: int = 0  # How many the filter has seen in all.
    segments: tuple[Segment, ...] = ()  # The last of them.
    known: Residuals | None = None  # Those that have been worked out, up to some step.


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
    recent: Recent | None

    def __getstate__(self) -> dict[str, Any]:
        """Leave the covariances out of a pickle: they follow from the data, which are smaller."""
        state = {**vars(self), "kept": None}
        state.pop("covariance", None)
        state.pop("residuals", None)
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
        recent = self.recent
        if recent is not None and "residuals" in vars(self):  # Where `cached_property` puts them.
            recent = recent._replace(known=self.residuals)
        return run_filter(self.process, self.adjustment, data, self.state, recent)

    def horizon(self, steps: int, holidays: Any = None) -> Horizon:
        """Return the next steps, if their covariances fit in memory."""
        d = self.process.dim
        require_memory(2 * steps * d * d, f"A horizon of {steps:,}", "Use a shorter one")
        horizon = self.adjustment.horizon(self.state.last, steps, holidays)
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
            self.process.filter_steps(returns, self.segment.state, covariance)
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

    @cached_property
    def residuals(self) -> Residuals | None:
        """The residuals of the latest steps; None if risk does not rest on them."""
        if self.recent is None:
            return None
        steps, segments, known = self.recent
        with serial_blas:
            known = known or no_residuals(self.process)
            first = len(segments)  # Go back to the first segment with a step that is not known.
            while first and steps > known.steps:
                first -= 1
                steps -= _length(segments[first])
            blocks = chain.from_iterable(in_blocks(self.process, s) for s in segments[first:])
            earlier = known.until(steps)._replace(steps=steps)
            return extended(earlier, blocks).until(self.recent.steps)

    def latest_steps(self, count: int) -> Segment:
        """Return the last `count` recent steps, or as many as there are, as one segment."""
        assert self.recent is not None
        state, earlier = steps_back(self.process, self.state, self.recent, count)
        returns = concatenate([segment.returns for segment in self.recent.segments])
        n = len(returns.values)
        return Segment(state, returns.rows(n - (self.recent.steps - earlier.steps), n))


def run_filter(
    process: Process,
    adjustment: Adjustment,
    data: Any,
    state: FilterState,
    recent: Recent | None = None,
) -> FilterResult:
    """Filter a user's returns or prices, from a state.

    `recent` holds the steps before them, if risk is to rest on residuals; it is empty at first.
    """
    returns, last = adjustment.returns(data, state.last)
    if adjustment.names is None and returns.names is not None:
        adjustment = replace(adjustment, names=returns.names)  # Updates are matched to these.
    if returns.revision is not None:
        assert recent is not None
        state, recent = revised(process, returns.revision, state, recent)
    n, d = returns.values.shape
    kept = _empty_covariances(n, d) if d <= _FEW_ASSETS else None
    segment = Segment(state, returns)
    if recent is None:
        loglikelihood, after = process.filter_steps(returns, state, kept)
    else:
        loglikelihood, after, recent = _filter_and_remember(process, segment, kept, recent)
    require_no_overflow(loglikelihood, after)
    return FilterResult(
        process=process,
        adjustment=adjustment,
        segment=segment,
        state=after._replace(last=last),
        loglikelihood=loglikelihood,
        kept=kept,
        recent=recent,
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
    process: Process, state: FilterState, recent: Recent, steps: int
) -> tuple[FilterState, Recent]:
    """Return the state, without its last row, and the recent steps as of some steps ago."""
    seen, segments, known = recent
    target = seen - steps
    while seen > target and segments:
        (state, returns), segments = segments[-1], segments[:-1]
        seen -= len(returns.values)
        if seen < target:  # The segment began earlier still, so the first part of it stays.
            segments = (*segments, Segment(state, returns.rows(0, target - seen)))
            _, state = process.filter_steps(segments[-1].returns, state)
            seen = target
    if known is not None and known.steps > seen:
        known = known.until(seen)
    return state._replace(last=None), Recent(seen, segments, known)


def revised(
    process: Process, revision: Revision, state: FilterState, recent: Recent
) -> tuple[FilterState, Recent]:
    """Take back the steps that the screen has revised, and filter those that replace them."""
    last = state.last
    state, recent = steps_back(process, state, recent, revision.steps)
    if revision.returns is not None:
        recent = _appended(recent, Segment(state, revision.returns))
        _, state = process.filter_steps(revision.returns, state)
    return state._replace(last=last), recent


def _filter_and_remember(
    process: Process, segment: Segment, kept: Floats | None, recent: Recent
) -> tuple[float, FilterState, Recent]:
    """Filter a segment, and append it to the recent steps.

    A long one goes in pieces. Neither risk nor a step back then filters more of it than they need.
    """
    state, returns = segment
    n, d = returns.values.shape
    lengths = [capacity(d)] if d <= _FEW_ASSETS else [capacity(d), SPARE_STEPS]
    cuts = [0, *(n - length for length in lengths if length < n), n]
    total = 0.0
    for first, stop in pairwise(cuts):
        piece = returns if len(cuts) == 2 else returns.rows(first, stop)
        if first and returns.checksum is not None:  # The caller's own array may change.
            piece = piece.snapshot()
        recent = _appended(recent, Segment(state, piece))
        part, state = process.filter_steps(piece, state, None if kept is None else kept[first:stop])
        total += part
    return total, state, recent


def _length(segment: Segment) -> int:
    return len(segment.returns.values)


def _appended(recent: Recent, new: Segment) -> Recent:
    """Append a segment, and drop those that lie wholly before the steps whose residuals are kept.

    Runs of short segments are merged, so an update does not get slower as the history grows.
    """
    steps = recent.steps + _length(new)
    segments = (*recent.segments, Segment(new.state._replace(last=None), new.returns))
    if _length(new) < _SHORT:
        run = segments[-_SHORT:]
        if len(run) < _SHORT or any(_length(segment) >= _SHORT for segment in run):
            return Recent(steps, segments, recent.known)
        merged = Segment(run[0].state, concatenate([segment.returns for segment in run]))
        segments = (*segments[:-_SHORT], merged)
    steps_from_the_end = np.cumsum([_length(segment) for segment in reversed(segments)])
    count = 1 + int(steps_from_the_end.searchsorted(capacity(new.returns.values.shape[1])))
    return Recent(steps, segments[-count:], recent.known)


def predictions(process: Process, segment: Segment) -> Iterator[tuple[Floats, Floats]]:
    """Yield the innovations and their predicted covariances a block at a time."""
    return ((part.innovations, covariance) for part, covariance in in_blocks(process, segment))


def in_blocks(process: Process, segment: Segment) -> Iterator[tuple[Returns, Floats]]:
    """Yield the steps and their predicted covariances a block at a time, in little memory."""
    state, returns = segment
    n, d = returns.values.shape
    length = max(1, _BLOCK_FLOATS // (d * d))
    for first in range(0, max(n, 1), length):
        part = returns.rows(first, first + length)
        covariance = np.empty((len(part.values), d, d))
        _, state = process.filter_steps(part, state, covariance)
        yield part, covariance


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
