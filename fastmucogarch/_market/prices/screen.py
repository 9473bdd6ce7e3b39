"""The screen, which sets aside prices that no trade was made at, and takes out splits.

A kernel judges each row by those before it, and may revise its verdicts on earlier rows. So rows
that follow others can be judged alone, from the screen's memory, only while all is as usual.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastmucogarch_kernels.screen.judge import Memory, Rows, first_memory, judge
from fastmucogarch_kernels.screen.verdicts import FILLER, JUMP

from ..._core.arguments import one_of
from ..._core.clock import DAY, microseconds
from ..._core.messages import Note, advice
from ..._core.returns import Floats, Returns, asset_names, read_only, times_of
from ..._core.state import LastRow
from .calendars import weekday
from .findings import Finding, gather, has_ended, riskless_findings, screen_notes
from .prices import Prices, increments_of
from .splits import Split, declared_moves

MODES = ("auto", "strict", "off")  # In the order of the kernel's numbers for them.
# An asset is riskless under this volatility a year, if another has so many times its volatility.
# Judgements: cash that earns 5% has 0.2%, since it accrues at weekends, and a one-year bond 1%.
_RISKLESS, _TIMES_RISKIER = 0.005, 20
# Undated returns of a larger typical size are not taken for fractions. Monthly shares have 0.06.
_PER_CENT = 0.1
#: The most that dated returns' usual size over a year can be, by what they were multiplied by.
_MOST_ANNUAL = {1: 1.5, 100: 50, 1000: 500, 10_000: np.inf}


def checked_mode(screen: Any) -> str:
    """Return the argument `screen`, or raise."""
    return one_of("screen", screen, MODES)


class Screened(NamedTuple):
    """Prices after the screen."""

    prices: Prices  # Less their splits and their fillers, with NaN for those set aside.
    findings: list[Finding]
    rows: Rows  # All the rows, with the kernel's verdicts.
    memory: Memory  # After the last row.
    is_usual: bool  # At most large moves were found, and no earlier verdict can have changed.
    riskless: tuple[int, ...] = ()  # The columns with next to no variance, in a whole table.


def screen_table(prices: Prices, mode: str, splits: Sequence[Split] = ()) -> Screened:
    """Screen a whole table, which also shows the riskless assets. Its notes get the warning."""
    screened = judge_prices(prices, checked_mode(mode), splits)
    riskless = () if mode == "off" else _riskless(screened.rows)
    found = screened.findings + riskless_findings(prices.names, riskless, prices.index)
    kept = screened.prices._replace(notes=(*prices.notes, *screen_notes(found)))
    return screened._replace(prices=kept, findings=found, riskless=riskless)


def judge_prices(
    prices: Prices, mode: str, splits: Sequence[Split] = (), before: Memory | None = None
) -> Screened:
    """Screen the first prices, or those that follow the rows of a memory."""
    logs, index = prices.logs, prices.index
    start, times = before or first_memory(len(prices.names)), microseconds(index)
    local_times = times if index.tz is None else microseconds(index.tz_localize(None))
    rows = Rows(
        times=times,
        weekdays=weekday(local_times // DAY),
        logs=np.require(logs, float, ["C", "W"]),  # The one form for which the kernel is compiled.
        declared=declared_moves(splits, prices.names, times, start),
        kept=np.empty(logs.shape),
        verdicts=np.empty(logs.shape, np.int8),
        revises=np.empty(len(logs), np.int64),
    )
    memory, is_usual = judge(rows, start, MODES.index(mode), prices.may_revise)
    if mode != "off" and memory.assets["missed"].any():
        is_usual &= not (has_ended(memory) & ~has_ended(start)).any()
    kept = prices._replace(logs=rows.kept)
    if is_usual and rows.verdicts.max(initial=0) < JUMP:
        return Screened(kept, [], rows, memory, is_usual)
    if not (is_step := rows.verdicts[:, 0] != FILLER).all():
        kept = prices._replace(logs=rows.kept[is_step], index=index[is_step])
    return Screened(kept, gather(rows, memory, prices.names, index.tz), rows, memory, is_usual)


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


def quoted_logs(last: LastRow) -> Floats:
    """Return each asset's last log price as it was quoted, with the splits that were left out."""
    return last.logs + last.memory.assets["shift"]


# Plain returns, which are screened as the prices that they add up to.


def name_in_returns(returns: Returns, mode: str = "auto") -> tuple[list[Finding], tuple[Note, ...]]:
    """Return the findings in returns that stay as they are, and the warning.

    Simulated returns may well be wilder than any market's, so returns must look like a market's:
    they have times, or the size of fractions.
    """
    dated = times_of(returns.labels) is not None
    if not returns.values.size or not (dated or _unit(returns) == 1):
        return [], ()
    found = [finding._replace(action="kept") for finding in screen_returns(returns, mode)[1]]
    remedy = "These returns are taken as they are: to have them mended, pass the prices instead."
    return found, screen_notes(found, remedy)


def _unit(returns: Returns) -> int:
    """Return the number by which the returns seem to have been multiplied, such as 100."""
    sizes = np.abs(np.nan_to_num(returns.values)).mean(axis=1)
    size = np.median(sizes[sizes > 0]) if sizes.any() else 0.0  # Most steps may have no move.
    times = times_of(returns.labels)
    if times is None or not times[-1] > times[0]:
        return 100 if size > _PER_CENT else 1
    years = (times[-1] - times[0]).total_seconds() / (365 * 86_400)
    annual = size * np.sqrt(len(times) / years)
    return next(unit for unit, most in _MOST_ANNUAL.items() if annual <= most)


def screen_returns(returns: Returns, mode: str) -> tuple[Returns, list[Finding]]:
    """Return log returns with gaps where the screen sets a price aside, and what it finds.

    Rows with no times are taken for weekdays.
    """
    if mode == "off" or not len(returns.values):
        return returns, []
    (n, d), unit = returns.values.shape, _unit(returns)
    logs = np.vstack([np.zeros(d), returns.values / unit]).cumsum(axis=0)
    labels = times = times_of(returns.labels)
    if times is None or not (times.is_unique and times.is_monotonic_increasing):
        labels = range(n)
        weekdays = np.busday_offset(np.datetime64("1970-01-02"), labels)
        times = pd.DatetimeIndex(weekdays).as_unit("us")
    step = times[1] - times[0] if n > 1 else pd.Timedelta(days=1)
    index = times.insert(0, times[0] - step)  # The starting prices lie a step before.
    screened = judge_prices(Prices(logs, asset_names(returns.names, d), index, ()), mode)

    def label(time: pd.Timestamp) -> Any:
        return labels[times.searchsorted(time)]

    found = [x._replace(start=label(x.start), end=label(x.end)) for x in screened.findings]
    if np.array_equal(kept := screened.rows.kept, logs):
        return returns, found
    start = LastRow(index[0], 0, kept[0], np.zeros(d, np.int64))
    increments, spans, first_rows, _, _ = increments_of(kept[1:], start)
    # The sums have rounding errors, which must not make an untouched return look revised.
    is_untouched = np.abs(unit * increments - returns.values) < 1e-9 * unit
    values = read_only(np.where(is_untouched, returns.values, unit * increments))
    return returns._replace(values=values, spans=spans, first_rows=first_rows, checksum=None), found


def mending_notes(findings: Sequence[Finding]) -> tuple[Note, ...]:
    """Return the warning for what the screen found in dated returns, or none."""
    how = advice("pass them without their times", "pass --screen off")
    return screen_notes(findings, f"To fit the returns as they are, {how}.")
