"""A filter that follows a vendor: its prices are rescaled, and its last rows taken back."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.clock import as_index, microseconds
from ..._core.returns import Returns, Revision, read_only
from ..._core.state import LastRow
from ..prices.adjustment import PriceAdjustment
from ..prices.prices import Prices
from ..prices.screen import taken_back, with_logs
from ..risk.filter import FilterResult, revised
from .corrections import CORRECTABLE_ROWS, Comparison, Ledger


def last_rows(run: FilterResult) -> Ledger:
    """Return such of its latest dated rows as a filter holds itself."""
    last = run.state.last
    assert last is not None
    if last.tail is not None:
        return Ledger(last.tail.rows.times, last.tail.rows.logs)
    if not isinstance(run.adjustment, PriceAdjustment) and run.returns.labels is not None:
        return Ledger(microseconds(run.returns.labels), run.returns.values)
    logs = np.where(last.ages == 0, last.logs, np.nan) if len(last.logs) else np.nan
    time = last.time.as_unit("us").asm8.astype(np.int64)
    return Ledger(np.array([time]), np.full((1, run.process.dim), logs))


def reach(run: FilterResult, seen: Ledger) -> int:
    """Return the first of the rows seen to which the filter can go back."""
    # Where risk rests on the noise, a filter holds no steps but those of its latest run.
    rows = len(run.returns.values) if run.recent is None else CORRECTABLE_ROWS
    return max(len(seen.times) - rows, 1)


def caught_up(
    run: FilterResult, seen: Ledger, found: Comparison, index_name: Any
) -> tuple[FilterResult, tuple[str, ...]]:
    """Return the filter after a rescaling, corrections and new rows, and the rows' notes."""
    assert run.state.last is not None
    if found.rescaling is not None:
        run = replace(
            run, state=run.state._replace(last=with_logs(run.state.last, found.rescaling.apply))
        )
        seen = seen._replace(values=found.rescaling.apply(seen.values))
    since = seen.times[-1] + 1 if found.corrected is None else found.corrected
    if run.recent is None:  # It takes its steps again, so as to keep them within reach.
        since = seen.times[reach(run, seen) - 1] + 1
    if since <= seen.times[-1]:
        run = _rewound(run, seen, since)
    rows = found.ledger.rows(int(found.ledger.times.searchsorted(since)))
    if not len(rows.times):
        return run, ()
    run = run.update(_as_data(rows, run, index_name))
    return run, run.returns.notes


def _as_data(ledger: Ledger, run: FilterResult, index_name: Any = None) -> Prices | Returns:
    """Return rows of a ledger as the filter takes them."""
    assert run.state.last is not None
    index = as_index(ledger.times, run.state.last.time.tz).rename(index_name)
    if isinstance(run.adjustment, PriceAdjustment):
        return Prices(ledger.values, run.names, index, ())
    return Returns(read_only(ledger.values), run.names, index)


def _rewound(run: FilterResult, seen: Ledger, time: int) -> FilterResult:
    """Return a filter to update from, which has seen only the rows before a time."""
    last, adjustment = run.state.last, run.adjustment
    assert last is not None
    cut = int(seen.times.searchsorted(time))
    before: LastRow | None
    if isinstance(adjustment, PriceAdjustment) and last.tail is not None:
        revision, before = taken_back(adjustment.steps, run.names, adjustment.screen, last, time)
    else:  # With no screen, no row's step depends on a later row.
        _, before = adjustment.returns(_as_data(seen.rows(0, cut), run))
        later, _ = adjustment.returns(_as_data(seen.rows(cut), run), before)
        revision = Revision(len(later.values), None)

    if run.recent is None:
        state, returns = run.segment
        _, state = run.process.filter_steps(
            returns.rows(0, len(returns.values) - revision.steps), state
        )
        recent = None
    elif revision.steps > sum(len(segment.returns.values) for segment in run.recent.segments):
        raise ValueError(
            f"The corrected rows span {revision.steps:,} steps, more than the state can take back. "
            "Start a new state from the whole history."
        )
    else:
        state, recent = revised(run.process, revision, run.state, run.recent)
    assert before is not None
    state = state._replace(last=before._replace(holidays=last.holidays))
    return replace(run, state=state, recent=recent)
