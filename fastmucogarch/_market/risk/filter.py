"""A model's filter, over returns or prices: one run, and all that follows from it."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._core.arguments import require_memory
from ..._core.clock import DAY
from ..._core.parallel import serial_blas
from ..._core.returns import Returns, asset_names
from ..._core.state import FilterState
from ..._engine.process import Process
from ..prices.adjustment import Adjustment, Horizon, PriceAdjustment, Steps
from ..prices.corrections import require_no_leap
from ..prices.findings import Finding, doubts, newly_found
from ..prices.splits import require_seen
from .history import (
    KEPT_STEPS,
    MOST_STEPS,
    Checkpoint,
    History,
    Segment,
    filtered_on,
    first_difference,
)
from .residuals import Residuals, capacity, extended, no_residuals

_OLD_DOUBT = 365 * DAY
_FEW_ASSETS = 5  # Their covariances are little larger than the data, and are kept unasked.
_BLOCK_FLOATS = 2**20  # Covariances that are not kept are worked out 8 MB at a time.


class FitRecord(NamedTuple):
    """What a filter knows of the fit behind it."""

    steps: int
    options: dict[str, Any]  # Those that repeat it, by their names in the command.
    span: tuple[int, ...] | None = None  # Its first and last time, in microseconds since 1970.


@dataclass(frozen=True, eq=False, kw_only=True)
class FilterResult:
    """One run of the filter. It holds the states at both ends, from which all between follows.

    A cached property is kept in `vars`, and whoever has its value already may put it there.
    """

    process: Process
    adjustment: Adjustment
    segment: Segment
    state: FilterState
    loglikelihood: float
    history: History
    #: None for a model that was not fitted. Its risk rests on its noise, and not on residuals.
    fit: FitRecord | None

    def __getstate__(self) -> dict[str, Any]:
        """Leave what is cached out of a pickle: it follows from the data, which are smaller."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def returns(self) -> Returns:
        """The steps of this run, less their means."""
        return self.segment.returns.verified()

    @property
    def names(self) -> tuple[str, ...]:
        """The assets' names, or asset1, asset2, …"""
        return asset_names(self.adjustment.names, self.process.dim)

    @property
    def _is_of_prices(self) -> bool:
        return isinstance(self.adjustment, PriceAdjustment)

    @cached_property
    def all_steps(self) -> Steps:
        """The steps of all the history's rows."""
        return self.adjustment.steps(self.adjustment.from_table(self.history.table))

    def update(self, data: Any, splits: Any = None, holidays: Any = None) -> "FilterResult":
        """Return the run over the rows that are new. Any others correct those that were seen."""
        rows, last = self.adjustment.rows(data), self.state.last
        adjustment = self.adjustment.told(rows, splits, holidays)
        history, sent = self.history, adjustment.table(rows)
        if "residuals" in vars(self):
            history = history._replace(residuals=self.residuals)
        has_changed = False
        notes: tuple[str, ...] = ()
        if history.overlaps(sent, last):
            table, has_changed, notes = history.merged(sent, self.names, self._is_of_prices)
            rows = rows.last(history.count_later(sent.index))
            history = history._replace(pieces=(table,))
        else:
            history = history.appended(sent)
        steps = adjustment.steps(rows, last)
        # A backtest's rows are not the newest, and their gaps are whatever they are.
        if last is not None and getattr(rows, "is_newest", True):
            history.require_no_leap(last, steps.last)

        is_usual = steps.is_usual and not has_changed and adjustment is self.adjustment
        state, remade = self.state, None
        if not is_usual and getattr(rows, "may_revise", True):
            remade = adjustment.steps(adjustment.from_table(history.table))
            state, history, steps = self._gone_back(adjustment, history, steps, remade)
        elif (steps.findings or history.doubts) and len(steps.returns.values):
            # A large move that the next row has not undone is no longer in doubt.
            earlier = [doubt for doubt in history.doubts if doubt.kind != "spike"]
            history = history._replace(doubts=(*earlier, *doubts(steps.findings)))
            moves = [finding for finding in steps.findings if finding.kind != "ended"]
            notes += adjustment.screen_notes(newly_found(moves, ()))
        if notes:
            returns = steps.returns._replace(notes=(*notes, *steps.returns.notes))
            steps = steps._replace(returns=returns)
        run = _run(self.process, adjustment, self.fit, history, state, steps)
        if remade is not None and run.history.first_step == history.first_step:
            vars(run)["all_steps"] = remade
        return run

    def _gone_back(
        self, adjustment: Adjustment, history: History, new: Steps, after: Steps
    ) -> tuple[FilterState, History, Steps]:
        """Filter again those of all the steps `after` an update that differ, up to the `new`."""
        seen, table, before = self.history.table, history.table, self.all_steps
        require_seen(set(adjustment.splits).difference(self.adjustment.splits), after.findings)

        own, last = new.returns, new.last
        if self._is_of_prices:
            own = after.returns.last(self.history.count_later(after.returns.labels))
            last = after.last
        elif after.returns.spans is not None:  # The screen has left gaps in them.
            own = after.returns.last(len(own.values))._replace(labels=own.labels)
        stop = len(after.returns.values) - len(own.values)
        same = min(first_difference(before.returns, after.returns), stop)
        if table.index is not None and len(seen.values) and table.index[0] < seen.index[0]:
            start = Checkpoint(0, self.process.first_state())
            history, same = history._replace(checkpoints=(start,), residuals=None), 0
        first, state = history.first_step, self.state
        if not same == stop == history.steps - first:
            history = history.rewound(first + same)
            step, state = history.checkpoints[-1]
            again = after.returns.rows(step - first, stop)
            _, state, history = filtered_on(self.process, history, Segment(state, again))

        notes = (
            *new.returns.notes,
            *adjustment.screen_notes(newly_found(after.findings, before.findings)),
        )
        history = history._replace(doubts=doubts(after.findings))
        return state, history, Steps(own._replace(notes=notes), last)

    @property
    def doubts(self) -> tuple[Finding, ...]:
        """The screen's verdicts that may be wrong, and would then change the forecast."""
        if not self.history.doubts or self.state.last is None:
            return ()
        now = self.state.last.time.value
        return tuple(x for x in self.history.doubts if now - x.start.value < 1000 * _OLD_DOUBT)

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
        returns = self.returns
        covariance = _empty_covariances(*returns.values.shape)
        with serial_blas:
            self.process.filter_steps(returns, self.segment.state, covariance)
        return covariance

    def blocks(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield the innovations and their covariances a block at a time, in little memory."""
        if "covariance" not in vars(self):
            return predictions(self.process, Segment(self.segment.state, self.returns))
        arrays = self.returns.innovations, self.covariance
        length = max(1, _BLOCK_FLOATS // self.process.dim**2)
        return zip(*(np.split(x, range(length, len(x), length)) for x in arrays), strict=True)

    @cached_property
    def residuals(self) -> Residuals | None:
        """The residuals of the latest steps; None for a model that was not fitted."""
        if self.fit is None:
            return None
        history = self.history
        with serial_blas:
            known = history.residuals or no_residuals(self.process)
            first = max(history.steps - capacity(), history.first_step)
            if known.steps < first:
                known = known.until(0)._replace(steps=first)
            if known.steps < history.steps:
                known = extended(known, in_blocks(self.process, self.since(known.steps)))
            return known.until(history.steps)

    def since(self, step: int) -> Segment:
        """Return the steps after some number of them, with the state then."""
        history, returns = self.history, self.returns
        own = Checkpoint(history.steps - len(returns.values), self.segment.state)
        earlier = [each for each in (*history.checkpoints, own) if each.step <= step]
        start, state = max(earlier, key=lambda checkpoint: checkpoint.step)
        if start < own.step:
            returns = self.all_steps.returns
        returns = returns.last(history.steps - start)
        if start < step:
            _, state = self.process.filter_steps(returns.rows(0, step - start), state)
        return Segment(state, returns.last(history.steps - step))


def run_filter(
    process: Process,
    adjustment: Adjustment,
    data: Any,
    state: FilterState,
    fit: FitRecord | None = None,
) -> FilterResult:
    """Filter a user's first returns or prices, from a state."""
    rows = adjustment.rows(data)
    adjustment = adjustment.told(rows)
    if getattr(rows, "is_newest", False):
        require_no_leap(rows.index, 0)
    return filter_rows(process, adjustment, rows, Checkpoint(0, state), fit)


def filter_rows(
    process: Process, adjustment: Adjustment, rows: Any, start: Checkpoint, fit: FitRecord | None
) -> FilterResult:
    """Filter checked rows, which begin a history."""
    steps = adjustment.steps(rows)
    notes = (*steps.returns.notes, *adjustment.screen_notes(steps.findings))
    steps = steps._replace(returns=steps.returns._replace(notes=notes))
    history = History((adjustment.table(rows),), (start,), start.step, None, doubts(steps.findings))
    return _run(process, adjustment, fit, history, start.state, steps)


def _run(
    process: Process,
    adjustment: Adjustment,
    fit: FitRecord | None,
    history: History,
    state: FilterState,
    steps: Steps,
) -> FilterResult:
    """Filter the last steps of a history, whose rows it has already."""
    n, d = steps.returns.values.shape
    kept = _empty_covariances(n, d) if d <= _FEW_ASSETS else None
    segment = Segment(state, steps.returns)
    loglikelihood, after, history = filtered_on(process, history, segment, kept)
    run = FilterResult(
        process=process,
        adjustment=adjustment,
        segment=segment,
        state=after._replace(last=steps.last),
        loglikelihood=loglikelihood,
        history=history,
        fit=fit,
    )
    if history.steps - history.first_step > MOST_STEPS:
        run = _shortened(run)
    if kept is not None:
        vars(run)["covariance"] = kept
    return run


def _shortened(run: FilterResult) -> FilterResult:
    """Drop the oldest rows of a history. The screen's memory is then that of the others."""
    history, adjustment, table = run.history, run.adjustment, run.history.table
    row = len(table.values) - KEPT_STEPS
    if isinstance(adjustment, PriceAdjustment):
        row = table.index.searchsorted(run.since(history.steps - KEPT_STEPS).returns.labels[0])
    table = table.since(row)
    steps = adjustment.steps(adjustment.from_table(table))
    first = history.steps - len(steps.returns.values)
    start = Checkpoint(first, run.since(first).state._replace(last=None))
    later = history.checkpoints[len(history.up_to(first)) :]
    history = history._replace(pieces=(table,), checkpoints=(start, *later))
    last = steps.last if isinstance(adjustment, PriceAdjustment) else run.state.last
    return replace(run, history=history, state=run.state._replace(last=last))


def _empty_covariances(n: int, d: int) -> Floats:
    if n > 1:  # An update by one row is spared the check.
        request = f"Filtering {n:,} returns of {d} assets"
        require_memory(2 * n * d * d, request, "Filter in pieces, with update()")
    return np.empty((n, d, d))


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
