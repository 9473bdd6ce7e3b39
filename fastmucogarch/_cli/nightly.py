"""`fastmucogarch forecast --state`: the arguments and files of a night on a saved state."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._api.lookup import public_model
from .._core.clock import DAY, microseconds
from .._io.readers import on_dates
from .._io.timestamps import is_slow
from .._market.book import night
from .._market.book.state_file import SavedFilter, read_filter, write_filter
from .._market.filtered import Filtered
from .._market.prices.adjustment import PriceAdjustment
from .._market.prices.prices import require_zone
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


@contextmanager
def kept_filter(arguments: Arguments, start: Callable[..., Source]) -> Iterator[Source]:
    """Yield the filter after the files' last row, and save it if the block ends without an error.

    `start` makes a first filter, from the files or from the rows that it is given.
    """
    path = Path(arguments["state"])
    with night.locked(path):
        saved = read_filter(path) if path.exists() else None
        if saved is None:
            print(f"There is no {path} yet, so it starts from these files.", file=sys.stderr)
            source = start(arguments)
            data = source.data
            tonight = _first_state(arguments, source, data.attrs.get("kind", "prices"))
        elif "refit" in arguments:
            data = _read(arguments, saved)
            rows = night.rows_to_refit(saved.run, data, "columns" in arguments)
            options = night.options_to_refit(saved.run, rows, arguments)
            tonight = _first_state(options, start(options, rows), saved.kind)
        else:
            _require_same_fit(arguments, saved)
            data = _read(arguments, saved)
            told = given(arguments, "splits", "holidays")
            tonight = saved._replace(run=night.after_night(saved.run, data, **told))
        warn(night.old_fit_notes(tonight.run))
        filtered = Filtered(public_model(tonight.model), tonight.run)
        yield Source(data, filtered, f"the state {path}", is_kept=True)
        if saved is None or tonight.run is not saved.run:
            write_filter(path, tonight)


def _first_state(arguments: Arguments, source: Source, kind: str) -> SavedFilter:
    """Return a first filter, with the options that a later run may repeat."""
    run = source.filtered._run
    night.require_dates(run)
    if run.fit is not None:
        options = run.fit.options | given(arguments, *_FIT_OPTIONS)
        span = run.fit.span or tuple(microseconds(run.history.table.index[[0, -1]]).tolist())
        run = replace(run, fit=run.fit._replace(options=options, span=span))
    return SavedFilter(run, source.filtered.model, kind)


def _read(arguments: Arguments, saved: SavedFilter) -> Any:
    """Read the files as data of the filter's kind, and stamp them as the rows it has seen."""
    run, arguments = saved.run, {"kind": saved.kind, **arguments}
    night.require_dates(run)
    times = microseconds(run.history.table.index)
    is_dated = not (times % DAY).any()
    known = {"assets": run.names, "is_slow": is_dated or is_slow(times.view("datetime64[us]"))}
    if not isinstance(run.adjustment, PriceAdjustment):
        return read_data(arguments, False, **known)[0]
    refuse(arguments, ("gaps",), f"with {arguments['state']}, which follows every price")
    data, _ = read_data(arguments, True, **known)
    night.require_dates(run, data)
    require_zone(run.adjustment.calendar, data.index)
    return on_dates(data) if is_dated else data


def _require_same_fit(arguments: Arguments, saved: SavedFilter) -> None:
    """Refuse options that ask for another fit than the state's. Those that made it may stay."""
    path, fit = arguments["state"], saved.run.fit
    remedy = "Leave it out to go on with the state's fit, or pass --refit."
    if "model" in arguments and read_model(arguments["model"]) != saved.model:
        raise ValueError(f"{path} has another model than {arguments['model']}. {remedy}")
    options = {"lead_lag": True, **(fit.options if fit else {})}
    for name, value in given(arguments, *_FIT_OPTIONS).items():
        if options.get(name) != value:
            had = f"was fitted with {options[name]!r}" if name in options else "records none"
            raise ValueError(f"{flag(name)} is {value!r}, but {path} {had}. {remedy}")
