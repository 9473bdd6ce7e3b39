"""`fastmucogarch forecast --state`: a filter that is kept from one run to the next.

Beside the filter, the state's file has a `job`: the fit's options, and the ledger of the latest
rows as the vendor sent them, against which each night's files are compared.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from filelock import FileLock, Timeout

from .._api.lookup import public_model
from .._core.clock import DAY, as_index, microseconds
from .._core.files import remove_partial_files
from .._core.messages import Note, some
from .._core.returns import show_time
from .._io.readers import on_dates
from .._io.timestamps import is_slow
from .._market.book.corrections import Ledger, compare
from .._market.book.going_back import caught_up, last_rows, reach
from .._market.book.state_file import Document, SavedFilter, read_filter, write_filter
from .._market.filtered import Filtered
from .._market.prices.adjustment import PriceAdjustment
from .._market.prices.prices import require_fit
from .._market.risk.filter import FilterResult
from .._market.risk.residuals import capacity
from .inputs import (
    ADJUSTMENT,
    ESTIMATION,
    NOISE,
    Arguments,
    Source,
    given,
    read_data,
    read_model,
    refuse,
    warn,
)
from .parser import flag

_FIT_OPTIONS = (*ESTIMATION, *NOISE, *ADJUSTMENT)
_OLD_FIT = 365 * DAY  # About the 250 rows after which a backtest refits.


@contextmanager
def kept_filter(arguments: Arguments, start: Callable[[Arguments], Source]) -> Iterator[Source]:
    """Yield the filter after the files' last row, and save it if the block ends without an error.

    `start` makes the first filter, if there is no state yet.
    """
    path = Path(arguments["state"])
    with _locked(path):
        remove_partial_files(path)
        if path.exists():
            saved = read_filter(path)
            data, tonight = _go_on(arguments, saved)
        else:
            print(f"There is no {path} yet, so it starts from these files.", file=sys.stderr)
            saved, source = None, start(arguments)
            data, tonight = source.data, _first_state(arguments, source)
        warn(_old_fit_notes(tonight, path))
        filtered = Filtered(public_model(tonight.model), tonight.run)
        yield Source(data, filtered, f"the state {path}", is_kept=True)
        if tonight is not saved:
            write_filter(path, tonight)


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Wait for any other run on this state. The system frees the lock of a run that was killed."""
    if not path.resolve().parent.is_dir():
        raise ValueError(f"Cannot write {path}: its folder does not exist. Create it first.")
    lock = FileLock(f"{path.resolve()}.lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        print(f"Waiting for another run on {path} to end.", file=sys.stderr, flush=True)
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def _how_to_refit(path: Any) -> str:
    return f"To refit, remove {path} and run this command on the whole history."


def _first_state(arguments: Arguments, source: Source) -> SavedFilter:
    ledger = _ledger(source.data, source.filtered._run, arguments["state"])
    options = given(arguments, *_FIT_OPTIONS)
    if (fitted := source.estimate) is not None:
        plain = {name: x for name, x in fitted.options.items() if isinstance(x, str | int | float)}
        options = {"method": fitted.method.name, **plain, **options}
    kind = source.data.attrs.get("kind", "prices")
    job = {"options": options, "span": ledger.times[[0, -1]], "kind": kind}
    return source.filtered._saved()._replace(job=_with_ledger(job, ledger))


def _first_job(run: FilterResult) -> Document:
    """Return the job of a filter that `Filtered.save` wrote."""
    kind = "prices" if isinstance(run.adjustment, PriceAdjustment) else "auto"
    return _with_ledger({"options": {}, "span": None, "kind": kind}, last_rows(run))


def _with_ledger(job: Document, ledger: Ledger) -> Document:
    """Keep as many rows as there are residuals. Older ones no longer bear on a forecast."""
    return {**job, "ledger": ledger.rows(-capacity(ledger.values.shape[1]))._asdict()}


def _ledger(data: pd.DataFrame, run: FilterResult, path: str) -> Ledger:
    """Return the files' rows, with their columns in the filter's order."""
    if not isinstance(data.index, pd.DatetimeIndex):
        raise ValueError("--state needs dated rows, to tell which are new; add a column of dates.")
    if new := [name for name in data.columns if name not in run.names]:
        raise ValueError(
            f"The files have {some(new)}, which the fit for {path} does not; it has "
            f"{some(run.names)}. A file of one asset's closes gives the asset its name, so keep "
            "that name. Other assets need --columns, to leave them out, or a new fit. "
            f"{_how_to_refit(path)}"
        )
    values = np.ascontiguousarray(data.reindex(columns=list(run.names)).to_numpy(float))
    is_prices = isinstance(run.adjustment, PriceAdjustment)
    return Ledger(microseconds(data.index), np.log(values) if is_prices else values)


def _go_on(arguments: Arguments, saved: SavedFilter) -> tuple[pd.DataFrame, SavedFilter]:
    """Return the files' table, and the state after it: `saved` itself, if nothing is new."""
    path, run = arguments["state"], saved.run
    if (last := run.state.last) is None:
        raise ValueError(f"{path} is a filter of rows with no dates. {_how_to_refit(path)}")
    _require_same_fit(arguments, saved)
    job = saved.job or _first_job(run)
    seen = Ledger(**job["ledger"])
    data = _read({"kind": job["kind"], **arguments}, run, seen)
    files = _ledger(data, run, path)
    _check_absent_assets(files, seen, run.names, path)
    if files.times[-1] < seen.times[-1]:
        text = (
            f"The files end at {show_time(data.index[-1])}, and {path} has already reached "
            f"{show_time(last.time)}, so nothing was taken from them. Pass the newest files; or if "
            f"the later rows were wrong, refit. {_how_to_refit(path)}"
        )
        warn([Note("older_files", text)])
        return data, saved

    is_prices = isinstance(run.adjustment, PriceAdjustment)
    found = compare(seen, files, reach(run, seen), run.names, last.time.tz, prices=is_prices)
    for note in found.notes:
        needs_refit = note.code == "old_correction"
        warn([Note(note.code, f"{note} {_how_to_refit(path)}") if needs_refit else note])
    if files.times[-1] == seen.times[-1]:
        warn([Note("no_new_rows", f"The files have no row after {show_time(last.time)}.")])
        if not found.notes:
            return data, saved
    run, notes = caught_up(run, seen, found, data.index.name)
    warn(notes)
    return data, SavedFilter(run, saved.model, _with_ledger(job, found.ledger))


def _read(arguments: Arguments, run: FilterResult, seen: Ledger) -> pd.DataFrame:
    """Read the files as data of the filter's kind, and stamp them as the rows it has seen."""
    adjustment = run.adjustment
    is_dated = not (seen.times % DAY).any()
    slow = is_dated or is_slow(seen.times.view("datetime64[us]"))
    known = {"assets": run.names, "is_slow": slow}
    if not isinstance(adjustment, PriceAdjustment):
        return read_data(arguments, False, **known)[0]
    refuse(arguments, ("gaps",), f"with {arguments['state']}, which follows every price")
    data, _ = read_data(arguments, True, **known)
    if not isinstance(data.index, pd.DatetimeIndex):
        return data
    require_fit(adjustment.calendar, data.index, None)
    return on_dates(data) if is_dated else data


def _require_same_fit(arguments: Arguments, saved: SavedFilter) -> None:
    """Refuse options that ask for another fit than the state's. Those that made it may stay."""
    path, adjustment = arguments["state"], saved.run.adjustment
    if "model" in arguments and read_model(arguments["model"]) != saved.model:
        raise ValueError(
            f"{path} has another model than {arguments['model']}. Leave out --model to go on with "
            f"the state's. {_how_to_refit(path)}"
        )
    options: Arguments = {}
    if isinstance(adjustment, PriceAdjustment):
        options = {"screen": adjustment.screen, "seasonal": adjustment.factors is not None}
        options["lead_lag"] = True  # The default, whether or not it found a term.
    options |= saved.job["options"] if saved.job else {}
    for name, value in given(arguments, *_FIT_OPTIONS).items():
        if options.get(name) != value:
            had = f"was fitted with {options[name]!r}" if name in options else "records none"
            raise ValueError(
                f"{flag(name)} is {value!r}, but {path} {had}. Leave the option out to go on with "
                f"the state's fit. {_how_to_refit(path)}"
            )


def _check_absent_assets(files: Ledger, seen: Ledger, names: tuple[str, ...], path: str) -> None:
    """Refuse files that lack an asset which had prices in their period. Any other may be late."""
    is_absent = np.isnan(files.values).all(axis=0)
    had_values = ~np.isnan(seen.values[seen.times >= files.times[0]]).all(axis=0)
    if lost := np.array(names)[is_absent & had_values].tolist():
        raise ValueError(
            f"The files lack {some(lost)}, which {path} has. Pass all its assets, or drop these by "
            f"a new fit. {_how_to_refit(path)}"
        )
    if late := np.array(names)[is_absent].tolist():
        text = (
            f"The files have nothing for {some(late)}, taken as missing; later files may fill it "
            f"in. An asset that has left the book needs a new fit. {_how_to_refit(path)}"
        )
        warn([Note("absent_assets", text)])


def _old_fit_notes(saved: SavedFilter, path: Path) -> list[Note]:
    """Return the warning for a fit older than a year, or than its data were long; or none."""
    assert saved.run.state.last is not None
    span = getattr(saved.run.adjustment, "span", None) or (saved.job or {}).get("span")
    if span is None:
        return []
    now, (first, end) = saved.run.state.last.time, span
    age = microseconds(pd.DatetimeIndex([now]))[0] - end
    if age <= min(_OLD_FIT, end - first):
        return []
    text = (
        f"The fit is old: its data end at {show_time(as_index(np.array([end]), now.tz)[0])}, "
        f"{age // DAY:,} days before the last row. {_how_to_refit(path)}"
    )
    return [Note("old_fit", text)]
