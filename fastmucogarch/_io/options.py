"""The caller's choices, checked once, and the wording that notes and errors share."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._core.files import PathLike
from .._core.messages import Note, some
from .cells import clean_name

ONE_DAY = np.timedelta64(1, "D")
CHOOSE_COLUMNS = "choose with columns=[...] (--columns)"
SET_EVERY = 'every="1min" (--every 1min) or another interval'
KEEP_GAPS = 'gaps="keep" (--gaps keep)'


@dataclass(frozen=True)
class Options:
    """The arguments of `read_returns`."""

    columns: tuple[str, ...] = ()  # Empty where the reader chooses.
    every: np.timedelta64 | None = None
    kind: str = "auto"
    gaps: str = "drop"
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    expects_prices: bool = False  # Values that could be of either kind are then prices.
    # What earlier files showed, and a few rows that follow them could not:
    assets: tuple[str, ...] = ()
    is_slow: bool = False  # Whether the steps are a day or longer.


def checked_options(columns: Any = None, every: Any = None, **others: Any) -> Options:
    """Return the options in their standard form, or raise for a wrong one."""
    options = Options(_column_names(columns), _interval(every), **others)
    for name, flag, allowed in (
        ("kind", "--kind", ("auto", "prices", "returns")),
        ("gaps", "--gaps", ("drop", "keep")),
        ("dayfirst", "--dayfirst, --monthfirst", (None, True, False)),
        ("decimal", "--decimal", (None, ".", ",")),
    ):
        if (value := getattr(options, name)) not in allowed:
            choices = ", ".join(map(repr, allowed))
            raise ValueError(f"{name} ({flag}) is {value!r}; use one of {choices}")
    try:
        "a".encode("utf-8" if options.encoding is None else options.encoding)
    except (LookupError, TypeError):
        raise ValueError(
            f"encoding (--encoding) is {options.encoding!r}, which is no text encoding; "
            "use a name such as 'utf-8', 'cp1250' or 'shift_jis'"
        ) from None
    return options


def _column_names(columns: str | Iterable[str] | None) -> tuple[str, ...]:
    if columns is None:
        return ()
    if isinstance(columns, str) or not isinstance(columns, Iterable):
        columns = [columns]
    names = tuple(map(clean_name, columns))
    if not names or len(set(names)) < len(names):
        raise ValueError(f"columns (--columns) is {list(names)}; name each column you want once")
    return names


def _interval(every: str | timedelta | None) -> np.timedelta64 | None:
    if every is None:
        return None
    length = pd.NaT
    if isinstance(every, str | timedelta | np.timedelta64):  # A number would be nanoseconds.
        with suppress(ValueError, OverflowError):
            length = pd.Timedelta(f"1{every}" if str(every).isalpha() else every)
    if not length >= timedelta(milliseconds=1) or timedelta(days=1) % length:
        raise ValueError(
            f"every (--every) is {every!r}; use a length of at least 1ms that divides a day, "
            "such as '30s', '5min', '1h' or '1D'"
        )
    return length.to_timedelta64().astype("m8[us]")


class Doubt(Note):
    """A note on something that was dropped or guessed, where other notes are routine."""


class Notes(list[Note]):
    """What was taken from the files and what was dropped."""

    def add(self, code: str, text: str) -> None:
        """Append a routine note."""
        self.append(Note(code, text))

    def warn(self, code: str, text: str) -> None:
        """Append a note on something that was dropped or guessed."""
        self.append(Doubt(code, text))

    def about(self, subject: object) -> list[Note]:
        """Return the distinct notes, each opening with the file or symbol that it is about."""
        return [type(note)(note.code, f"{subject}: {note}") for note in dict.fromkeys(self)]

    def log(self) -> None:
        """Log the doubts as warnings, and the others as information."""
        for note in self:
            level = logging.WARNING if isinstance(note, Doubt) else logging.INFO
            logging.getLogger("fastmucogarch").log(level, "%s", note)


@contextmanager
def naming(paths: Iterable[PathLike], notes: Iterable[Note] = ()) -> Iterator[None]:
    """Start the message of a ValueError with its files, and end it with how they were opened."""
    try:
        yield
    except ValueError as error:
        files = ", ".join(str(Path(path)) for path in paths)
        codes = ("sheet",) if str(error).isascii() else ("sheet", "encoding")
        opened = "".join(f" ({note})" for note in notes if note.code in codes)
        raise ValueError(f"{files}: {error}{opened}") from None


def shown(value: object) -> str:
    """Quote a cell or a name, cut to a length that suits a message."""
    text = f"{value:.15g}" if isinstance(value, float) else str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(names: Iterable[str], show: Callable[[str], str] = shown) -> str:
    """Quote the first dozen names and count the rest."""
    return some(list(names), most=12, show=show)
