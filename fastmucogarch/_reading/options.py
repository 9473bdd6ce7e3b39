"""The caller's choices, checked once."""

import codecs
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

DAY = np.timedelta64(1, "D")


@dataclass(frozen=True)
class Options:
    """The options of the readers; `columns` is empty where the reader chooses.

    `expects_prices` makes prices of values that could be of either kind.
    """

    columns: tuple[str, ...] = ()
    kind: str = "auto"
    gaps: str = "drop"
    every: np.timedelta64 | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    expects_prices: bool = False

    def __post_init__(self) -> None:
        for name, flag, allowed in (
            ("kind", "--kind", ("auto", "prices", "returns")),
            ("gaps", "--gaps", ("drop", "keep")),
            ("dayfirst", "--dayfirst, --monthfirst", (None, True, False)),
            ("decimal", "--decimal", (None, ".", ",")),
        ):
            value = getattr(self, name)
            if value not in allowed:
                choices = ", ".join(map(repr, allowed))
                raise ValueError(f"{name} ({flag}) is {value!r}; use one of {choices}")
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "a".encode(self.encoding)
            except (LookupError, TypeError):
                raise ValueError(
                    f"encoding (--encoding) is {self.encoding!r}, which is no text encoding; "
                    "use a name such as 'utf-8', 'cp1250' or 'shift_jis'"
                ) from None


def column_names(columns: str | Iterable[str] | None) -> tuple[str, ...]:
    """Bring the `columns` argument to a tuple of distinct names."""
    if columns is None:
        return ()
    if isinstance(columns, str) or not isinstance(columns, Iterable):
        columns = [columns]
    names = tuple(str(name).strip() for name in columns)
    if not names or len(set(names)) < len(names):
        raise ValueError(f"columns (--columns) is {list(names)}; name each column you want once")
    return names


def interval(every: str | timedelta | None) -> np.timedelta64 | None:
    """Bring the `every` argument to a length of time that divides a day."""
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
