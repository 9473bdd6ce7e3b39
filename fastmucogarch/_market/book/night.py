"""A night's work on a saved state: the lock, the checks of the files, and the rows for a refit."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from filelock import FileLock, Timeout

from ..._core.clock import DAY, as_index, microseconds
from ..._core.files import remove_partial_files, writable_file
from ..._core.messages import Note, some, warn
from ..._core.returns import show_time
from ..prices.adjustment import PriceAdjustment
from ..prices.corrections import Table, concatenate, merge
from ..prices.findings import has_ended
from ..prices.prices import Prices
from ..prices.screen import screen_table
from ..prices.splits import unseen
from ..risk.filter import FilterResult
from ..risk.history import ENOUGH_FOR_A_START

#: How long a run waits for another, in seconds: far longer than a fit of the most assets takes.
LONGEST_WAIT = 1800
_OLD_FIT = 365 * DAY  # About the 250 rows after which a backtest refits.


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Wait for any other run on a state. The system frees the lock of a run that was killed."""
    # The file holds nothing, and whoever may replace the state must be able to open it.
    lock = FileLock(f"{writable_file(path)}.lock", mode=0o666)
    try:
        lock.acquire(blocking=False)
    except PermissionError as error:
        raise ValueError(
            f"Cannot open {lock.lock_file}: {error.strerror}. Check that you may write in its "
            "folder. If the file is another user's, remove it while no run is at work."
        ) from None
    except Timeout:
        wait = f"{LONGEST_WAIT / 60:g} minutes"
        print(
            f"Waiting up to {wait} for another run on {path} to end.", file=sys.stderr, flush=True
        )
        try:
            lock.acquire(timeout=LONGEST_WAIT)
        except Timeout:
            raise TimeoutError(
                f"Another run has held {lock.lock_file} for {wait}. End that run, and try again."
            ) from None
    try:
        remove_partial_files(path)
        yield
    finally:
        lock.release()


def require_dates(run: FilterResult, data: Any = None) -> None:
    """Refuse a filter, or files, in which nothing tells which rows are new."""
    has_dates = data is None or isinstance(data.index, pd.DatetimeIndex)
    if not has_dates or run.history.table.index is None:
        raise ValueError(
            "--state needs dated rows, each with a time of its own, to tell which are new."
        )


def after_night(
    run: FilterResult, data: pd.DataFrame, splits: Any = None, holidays: Any = None
) -> FilterResult:
    """Return the filter after a night's files; `run` itself if they change nothing."""
    data = _with_known_names(run, data)
    if new := [name for name in data.columns if name not in run.names]:
        raise ValueError(
            f"The files have {some(new)}, which the state does not; it has {some(run.names)}. A "
            "file of one asset's closes gives the asset its name, so keep that name. Other assets "
            "need --columns, to leave them out, or --refit, to take them in."
        )
    data, seen = data.reindex(columns=list(run.names)), run.history.table
    later = run.update(data, splits, holidays)
    warn([*_absent_asset_notes(run, data), *later.returns.notes])
    if later.adjustment is run.adjustment and seen.begins_with(later.history.table):
        warn([Note("no_new_rows", f"The files have no row after {show_time(seen.index[-1])}.")])
        return run
    return later


def _with_known_names(run: FilterResult, data: pd.DataFrame) -> pd.DataFrame:
    """Spell the columns as the state does, where they differ only in case."""
    require_dates(run, data)
    lacking = {name.casefold(): name for name in run.names if name not in data.columns}
    spelled = [x if x in run.names else lacking.pop(x.casefold(), x) for x in data.columns]
    return data.set_axis(spelled, axis=1)


def _absent_asset_notes(run: FilterResult, data: pd.DataFrame) -> list[Note]:
    """Refuse files that lack an asset which had prices in their period. Any other may be late."""
    seen, names, last = run.history.table, np.array(run.names), run.state.last
    is_absent = data.isna().all().to_numpy()
    had_values = ~np.isnan(seen.values[seen.index >= data.index[0]]).all(axis=0)
    if lost := names[is_absent & had_values].tolist():
        raise ValueError(
            f"The files lack {some(lost)}, which the state has. Pass all its assets, or drop these "
            "with --refit."
        )
    if last is not None and last.memory is not None:  # That was said when they ended.
        is_absent = is_absent & ~has_ended(last.memory)
    text = (
        f"The files have nothing for {some(names[is_absent].tolist())}, taken as missing; later "
        "files may fill it in. If an asset has left the book, pass --refit."
    )
    return [Note("absent_assets", text)] if is_absent.any() else []


def old_fit_notes(run: FilterResult) -> list[Note]:
    """Return the warning for a fit older than a year, or than its data were long; or none."""
    if run.fit is None or run.fit.span is None or run.state.last is None:
        return []
    now, (first, end) = run.state.last.time, run.fit.span
    age = microseconds(pd.DatetimeIndex([now]))[0] - end
    if age <= min(_OLD_FIT, end - first):
        return []
    text = (
        f"The fit is old: its data end at {show_time(as_index(np.array([end]), now.tz)[0])}, "
        f"{age // DAY:,} days before the last row. Pass --refit once."
    )
    return [Note("old_fit", text)]


def rows_to_refit(run: FilterResult, data: pd.DataFrame, chosen: bool) -> Prices | pd.DataFrame:
    """Return the state's rows merged with the files', for the assets that the files have.

    Unless the user has `chosen` them, those must be half of the state's at least.
    """
    data, seen = _with_known_names(run, data), run.history.table
    dropped = [name for name in run.names if name not in data.columns]
    if 2 * len(dropped) > len(run.names) and not chosen:
        raise ValueError(
            f"--refit takes the assets of the files, and would drop {some(dropped)} with their "
            "prices. Pass files of all the assets; or name those to keep with --columns."
        )
    is_prices = isinstance(run.adjustment, PriceAdjustment)
    sent = run.adjustment.table(run.adjustment.rows(data.reindex(columns=list(run.names))))
    if sent.index[0] > seen.index[-1]:
        table = concatenate([seen, sent])
    else:
        table, _, notes = merge(seen, sent, run.names, prices=is_prices)
        warn(notes)
    if run.history.first_step and len(table.values) < min(run.history.steps, ENOUGH_FOR_A_START):
        raise ValueError(
            f"The state holds only its last {len(seen.values):,} rows, too few for --refit. Pass "
            "the whole history this once."
        )
    if dropped:
        warn([Note("dropped_assets", f"The files lack {some(dropped)}, so the refit drops them.")])

    added = [name for name in data.columns if name not in run.names]
    values = data[added].to_numpy(float)
    others = Table(np.log(values) if is_prices else values, data.index).on(table.index)
    frame = pd.DataFrame(np.hstack([table.values, others]), table.index, [*run.names, *added])
    frame = frame.drop(columns=dropped)
    if not is_prices:
        return frame
    return Prices(np.array(frame, order="C"), tuple(frame.columns), frame.index, ())


def options_to_refit(run: FilterResult, rows: Any, given: dict[str, Any]) -> dict[str, Any]:
    """Return the options of a state's fit, with its splits and holidays, under those given."""
    options = {} if run.fit is None else dict(run.fit.options)
    options.pop("start", None)  # It served the first fit, whose assets may have been others.
    if given.get("method", options.get("method")) != options.get("method"):
        options = {name: options[name] for name in ("screen", "lead_lag") if name in options}
    options |= given
    if isinstance(adjustment := run.adjustment, PriceAdjustment):
        held = [split for split in adjustment.splits if split.asset in rows.names]
        lapsed = unseen(held, screen_table(rows, "off", held).findings)
        splits = {
            (split.asset, pd.Timestamp(split.time, unit="us", tz=rows.index.tz)): split.ratio
            for split in held
            if split not in lapsed
        }
        options["splits"] = splits | given.get("splits", {})
        calendar, told = adjustment.calendar, list(given.get("holidays", ()))
        if calendar.exchange and not any(entry[:1].isalpha() for entry in told):
            told.append(calendar.exchange)
        options["holidays"] = [*told, *np.array(calendar.holidays, "datetime64[D]")] or None
    return options
