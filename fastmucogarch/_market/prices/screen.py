"""The screen, which sets aside prices that nobody paid, wherever prices come in.

A kernel judges each row by those before it, and may revise its verdicts on the last `REACH` rows.
So a filter keeps a `Tail` of the latest rows. When an update revises some, their steps are made
again, and the filter goes back over them.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.screen.judge import LOG_PRICES, REACH, SHIFT, Rows, first_memory, judge
from fastmucogarch_kernels.screen.verdicts import FILLER, JUMP, SPIKE, STALE

from ..._core.arguments import one_of
from ..._core.clock import DAY, Ints, as_index, microseconds
from ..._core.messages import Note
from ..._core.returns import Floats, Returns, Revision, asset_names, times_of
from ..._core.state import LastRow
from .calendars import Calendar, Days, weekday
from .findings import Finding, gather, has_ended, riskless_findings, screen_notes
from .prices import Prices, increments_of, require_fit

if TYPE_CHECKING:
    import pandas as pd

MODES = ("auto", "strict", "off")
#: A tail holds at least these rows, and at most twice as many. Prices that are corrected in the
#: last 32 (20 steps with their weekends) then revise no row before it.
TAIL_ROWS = REACH + 32
# An asset is riskless under this volatility a year, if another has so many times its volatility.
# Judgements: cash that earns 5% has 0.2%, since it accrues at weekends, and a one-year bond 1%.
_RISKLESS, _TIMES_RISKIER = 0.005, 20
_NEVER = 2**40  # A row beyond all data, however many are added or dropped.
#: Returns are not in fractions if their usual size is larger: in a step, or with times over a year.
_PER_CENT, _MOST_ANNUAL = 0.2, 1.0
_QUIET_ANNUAL = 0.05  # They are then scaled to this, a quiet asset's, so only gross faults show.


def checked_mode(screen: Any) -> str:
    """Return the argument `screen`, or raise."""
    return one_of("screen", screen, MODES)


class Screened(NamedTuple):
    """A whole table after the screen."""

    prices: Prices  # Without its fillers, and with the screen's warning among its notes.
    findings: list[Finding]
    riskless: tuple[int, ...]  # The columns with next to no variance.


def screen_table(prices: Prices, mode: str) -> Screened:
    """Screen prices from their first row to their last."""
    if checked_mode(mode) == "off" or not len(prices.logs):
        return Screened(prices, [], ())
    rows = _unjudged(prices.logs, *_times(prices.index))
    memory = _judged(rows, mode)
    riskless = _riskless(rows)
    found = _findings(rows, 0, memory, mode, prices)
    found += riskless_findings(prices.names, riskless, prices.index)
    kept = _kept(prices, rows, 0)
    return Screened(kept._replace(notes=(*kept.notes, *screen_notes(found))), found, riskless)


def hindsight(prices: Prices, mode: str) -> tuple[Ints, np.ndarray]:
    """Return the rows that revise earlier ones, and mark the prices that turn out to be wrong."""
    rows = _unjudged(prices.logs, *_times(prices.index))
    _judged(rows, mode)
    return np.flatnonzero(rows.revises), (rows.verdicts == SPIKE) | (rows.verdicts == STALE)


def _judged(rows: Rows, mode: str) -> Floats:
    """Judge all the rows, and return the memory after them."""
    memory = first_memory(rows.logs.shape[1])
    judge(rows, 0, len(rows.logs), memory, mode == "strict", True)
    return memory


def _times(index: pd.DatetimeIndex) -> tuple[Ints, Ints]:
    """Return the times since 1970, and those that the local clock shows."""
    times = microseconds(index)
    return times, times if index.tz is None else microseconds(index.tz_localize(None))


def _unjudged(logs: Floats, times: Ints, local: Ints) -> Rows:
    verdicts, revises = np.empty(logs.shape, np.int8), np.empty(len(logs), np.int64)
    return Rows(times, weekday(local // DAY), logs.copy(), np.empty(logs.shape), verdicts, revises)


def _findings(rows: Rows, first: int, memory: Floats, mode: str, prices: Prices) -> list[Finding]:
    import pandas as pd

    def label(time: int) -> pd.Timestamp:
        return pd.Timestamp(time, unit="us", tz=prices.index.tz)

    return gather(rows, first, memory, mode == "strict", prices.names, label)


def _kept(prices: Prices, rows: Rows, first: int) -> Prices:
    """Return what the screen keeps of prices that begin at row `first` of its rows."""
    own = slice(first, first + len(prices.logs))
    is_step = rows.verdicts[own, 0] != FILLER
    if is_step.all():
        return prices._replace(logs=rows.kept[own])
    return prices._replace(logs=rows.kept[own][is_step], index=prices.index[is_step])


def _riskless(rows: Rows) -> tuple[int, ...]:
    """Return the columns with next to no variance, beside some that have much more."""
    volatilities = np.full(rows.kept.shape[1], np.nan)
    for i, column in enumerate(rows.kept.T):
        priced = np.flatnonzero(~np.isnan(column))
        if len(priced) > 2:
            years = (rows.times[priced[-1]] - rows.times[priced[0]]) / (365.25 * DAY)
            volatilities[i] = np.sqrt(np.diff(column[priced]).var() * len(priced) / years)
    riskiest = np.nan_to_num(volatilities).max()
    return tuple(np.flatnonzero(volatilities < min(_RISKLESS, riskiest / _TIMES_RISKIER)).tolist())


# Prices that follow earlier ones, as in a filter and its updates.


#: Makes prices that follow a last row into adjusted steps, and tells where those end.
ToSteps = Callable[[Prices, LastRow | None], tuple[Returns, LastRow]]


@dataclass(frozen=True, eq=False)
class Tail:
    """The latest rows of a filter's prices, from which it can go on or go back.

    Attributes
    ----------
    rows : Rows
    before, after : ndarray
        The screen's memory before the first of the rows, and after the last.
    origin : callable
        Gives `start`. Few filters ever need that, so it is worked out on demand.
    """

    rows: Rows
    before: Floats
    after: Floats
    origin: partial[LastRow | None] | None = None

    @cached_property
    def start(self) -> LastRow | None:
        """Where the steps before the first of the rows ended; None if no price came before."""
        return None if self.origin is None else self.origin()

    def __getstate__(self) -> dict[str, Any]:
        """Leave out of a pickle the earlier prices, which `origin` holds."""
        return {**vars(self), "origin": partial(copy, self.start)}


def quoted_logs(last: LastRow) -> Floats:
    """Return each asset's last log price as it was quoted, with the returns that were left out."""
    return last.logs if last.tail is None else last.logs + last.tail.after[:-1, SHIFT]


def screened_returns(
    calendar: Calendar,
    to_steps: ToSteps,
    prices: Prices,
    mode: str,
    riskless: tuple[int, ...],
    last: LastRow | None,
) -> tuple[Returns, LastRow]:
    """Return what `to_steps` makes of the prices after the screen. Its warning joins the notes."""
    if mode == "off" or not len(prices.logs):
        returns, end = to_steps(prices, last)
        return returns, end._replace(tail=last and last.tail)
    rows = _unjudged(prices.logs, *_times(prices.index))
    if last is None:
        memory = first_memory(len(prices.names))
        tail, first = Tail(rows, memory, memory), 0
    else:
        tail, first = last.tail, len(last.tail.rows.logs)
        rows = Rows(*map(np.concatenate, zip(tail.rows, rows, strict=True)))
    longer, is_usual = _extended(to_steps, prices, mode, tail, rows, first)
    if is_usual and first:  # The usual update needs none of the rest.
        returns, end = to_steps(prices._replace(logs=rows.kept[first:]), last)
        return returns, end._replace(tail=longer)

    require_fit(calendar, prices.index, last)  # Also of rows that are no steps.
    n, after = len(rows.logs), longer.after
    changed, revision = first, None
    if last is not None and rows.revises[first:].any():
        changed = min(first, int((np.arange(n) - rows.revises)[first:].min()))
    if changed < first:
        revision, last = _revision(to_steps, prices, tail, rows, changed)
    found = []
    if rows.verdicts[changed:].max() >= JUMP or has_ended(after, rows.times[-1]).any():
        found = _findings(rows, changed, after, mode, prices)
    if not first:
        found += riskless_findings(prices.names, riskless, prices.index)

    returns, end = to_steps(_kept(prices, rows, first), last)
    if rows.verdicts[-1, 0] == FILLER:  # It is no step, but neither is it still to come.
        passed = calendar.place(prices.index[-1:])[0][0] if isinstance(calendar, Days) else None
        end = end._replace(time=prices.index[-1], passed=passed)
    if found or revision:
        returns = returns._replace(notes=(*returns.notes, *screen_notes(found)), revision=revision)
    return returns, end._replace(tail=longer)


def _extended(
    to_steps: ToSteps, prices: Prices, mode: str, tail: Tail, rows: Rows, first: int
) -> tuple[Tail, bool]:
    """Judge the rows from `first` on; return the new tail, and whether all is known to be usual."""
    n, options = len(rows.logs), (mode == "strict", prices.may_revise)
    if n <= 2 * TAIL_ROWS:  # The tail is cut back seldom, so that an update costs little.
        after = tail.after.copy()
        is_usual = judge(rows, first, n, after, *options)
        return Tail(rows, tail.before, after, tail.origin), is_usual
    # The memory is wanted at the cut as well, so the old rows are judged again.
    cut, before = n - TAIL_ROWS, tail.before.copy()
    judge(rows, 0, cut, before, *options)
    after = before.copy()
    judge(rows, cut, n, after, *options)
    origin = partial(_end_of, to_steps, _earlier(prices, rows, 0, cut), tail.start)
    return Tail(Rows._make(part[cut:].copy() for part in rows), before, after, origin), False


def _earlier(prices: Prices, rows: Rows, first: int, stop: int) -> Prices:
    """Return what the screen keeps of some of its rows, with the names and zone of `prices`."""
    index = as_index(rows.times[first:stop], prices.index.tz)
    return _kept(Prices(rows.logs[first:stop], prices.names, index, (), False), rows, first)


def _steps(
    to_steps: ToSteps, prices: Prices, last: LastRow | None
) -> tuple[Returns | None, LastRow | None]:
    """As `to_steps`, but prices that have not begun yet give no steps."""
    if last is None and np.isnan(prices.logs).all():
        return None, None
    return to_steps(prices, last)


def _revision(
    to_steps: ToSteps, prices: Prices, tail: Tail, rows: Rows, changed: int
) -> tuple[Revision, LastRow | None]:
    """Make the steps of the tail again from row `changed` on; also return where they now end."""
    stop = len(tail.rows.logs)
    _, last = _steps(to_steps, _earlier(prices, rows, 0, changed), tail.start)
    former = _earlier(prices, tail.rows, changed, stop)._replace(is_newest=prices.is_newest)
    old, _ = _steps(to_steps, former, last)
    new, last = _steps(to_steps, _earlier(prices, rows, changed, stop), last)
    return Revision(0 if old is None else len(old.values), new), last


def _end_of(to_steps: ToSteps, prices: Prices, last: LastRow | None) -> LastRow | None:
    return _steps(to_steps, prices, last)[1]


def taken_back(
    to_steps: ToSteps, names: tuple[str, ...], mode: str, last: LastRow, time: int
) -> tuple[Revision, LastRow]:
    """Take back the rows from a time on, and their verdicts on earlier rows; return the new end."""
    tail = last.tail
    count = int(tail.rows.times.searchsorted(time))
    rows, after = Rows._make(part[:count].copy() for part in tail.rows), tail.before.copy()
    judge(rows, 0, count, after, mode == "strict", True)
    differs = (rows.verdicts != tail.rows.verdicts[:count]).any(axis=1)
    changed = int(np.append(differs, True).argmax())
    prices = Prices(rows.logs, names, as_index(rows.times, last.time.tz), ())
    revision, end = _revision(to_steps, prices, tail, rows, changed)
    assert end is not None
    return revision, end._replace(tail=Tail(rows, tail.before, after, tail.origin))


def with_logs(last: LastRow, change: Callable[[Floats], Floats]) -> LastRow:
    """Return a last row with a change to every log price that it holds, in (..., d) arrays."""
    if (tail := last.tail) is not None:
        rows = tail.rows._replace(logs=change(tail.rows.logs), kept=change(tail.rows.kept))
        before, after = tail.before.copy(), tail.after.copy()
        for memory in (before, after):
            memory[:-1, LOG_PRICES] = change(memory[:-1, LOG_PRICES].T).T
        start = tail.start and with_logs(tail.start, change)
        tail = Tail(rows, before, after, partial(copy, start))
    return last._replace(logs=change(last.logs), tail=tail)


# Plain returns, which are screened as the prices that they add up to.


class Mended(NamedTuple):
    """Plain returns after the screen."""

    returns: Returns  # With gaps and without fillers, if the screen changed anything.
    findings: list[Finding]
    revises: Ints  # For each row, how many rows back it changed a verdict.
    riskless: tuple[int, ...]


def name_in_returns(returns: Returns, mode: str = "auto") -> tuple[list[Finding], tuple[Note, ...]]:
    """Return the findings in returns that stay as they are, and the warning.

    Simulated returns may well be wilder than any market's, so returns must look like a market's:
    they have times, or the size of fractions.
    """
    dated = times_of(returns.labels) is not None
    if not returns.values.size or not (dated or _unit(returns) == 1):
        return [], ()
    found = [finding._replace(action="kept") for finding in screen_returns(returns, mode).findings]
    remedy = "Plain returns are fitted as they are: to have these mended, pass the prices instead."
    return found, screen_notes(found, remedy)


def _unit(returns: Returns) -> float:
    """Return the number by which the returns seem to have been multiplied, such as 100."""
    values, times = returns.values, times_of(returns.labels)
    sizes = np.nansum(np.abs(values), axis=1) / np.maximum(np.isfinite(values).sum(axis=1), 1)
    if times is None or not times[-1] > times[0]:
        return 100 if np.median(sizes) > _PER_CENT else 1
    years = (times[-1] - times[0]).total_seconds() / (365 * 86_400)
    annual = np.median(sizes) * np.sqrt(len(times) / years)
    return 1 if annual < _MOST_ANNUAL else float(annual / _QUIET_ANNUAL)


def screen_returns(returns: Returns, mode: str, simple: bool = False) -> Mended:
    """Screen log returns, or `simple` ones. Rows with no times are taken for weekdays.

    A NaN is a return that was not seen, and the next one still covers only its own step.
    """
    values, (n, d) = returns.values, returns.values.shape
    unseen = np.isnan(values)
    has_unseen = np.count_nonzero(unseen, axis=0) > 0
    if mode == "off":
        return Mended(_step_by_step(returns, has_unseen), [], np.zeros(n, np.int64), ())
    unit = _unit(returns)
    simple = simple and not (values <= -unit).any()
    logs = np.vstack([np.zeros(d), np.log1p(values / unit) if simple else values / unit])
    logs = np.nancumsum(logs, axis=0)
    logs[np.vstack([unseen[0], unseen])] = np.nan
    logs[unseen.argmin(axis=0), np.arange(d)] = np.where(unseen.all(axis=0), np.nan, 0)  # A start.
    labels = times_of(returns.labels)
    if labels is None or not (labels.is_unique and labels.is_monotonic_increasing):
        labels = range(n)
        times = local = (
            np.busday_offset(np.datetime64("1970-01-02"), range(n)).astype(np.int64) * DAY
        )
    else:
        times, local = _times(labels)
    step = times[1] - times[0] if n > 1 else DAY  # The starting prices lie a step before.
    rows = _unjudged(logs, np.append(times[0] - step, times), np.append(local[0] - step, local))
    memory, names = _judged(rows, mode), asset_names(returns.names, d)

    def label(time: int) -> Any:
        return labels[times.searchsorted(time)]

    found = gather(rows, 0, memory, mode == "strict", names, label)
    riskless = _riskless(rows)
    if all(finding.action == "kept" for finding in found):
        return Mended(_step_by_step(returns, has_unseen), found, rows.revises[1:], riskless)
    is_step = rows.verdicts[1:, 0] != FILLER
    start = LastRow(labels[0], 0, rows.kept[0], np.zeros(d, np.int64))
    increments, spans, first_rows, _, _ = increments_of(rows.kept[1:][is_step], start)
    mended = unit * (np.expm1(increments) if simple else increments)
    # Where returns go step by step, there is no place for one that catches up on a gap.
    mended[has_unseen & ~np.isclose(mended, values[is_step])] = np.nan
    kept = _step_by_step(Returns(mended, returns.names, None, spans, first_rows), has_unseen)
    return Mended(kept, found, rows.revises[1:], riskless)


def _step_by_step(returns: Returns, assets: np.ndarray) -> Returns:
    """Make each return of some assets cover its own step alone, even after a NaN.

    The filter carries an unseen return on to the next only after an asset's first price, and so it
    is told that these assets never have one.
    """
    if not assets.any():
        return returns
    spans = np.ones(returns.values.shape, np.int64) if returns.spans is None else returns.spans
    first_rows = np.where(assets, _NEVER, returns.first_rows)
    return returns._replace(spans=np.where(assets, 1, spans), first_rows=first_rows)
