"""What the readers share: the files' panel, errors that name the files, and the notes."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._data.screen import bounce_notes, lead_lag_notes, twin_notes
from .aligning import Panel, align
from .assets.series import Series, read_series
from .options import Options
from .wording import CHOOSE_COLUMNS, count, listing, shown

PathLike = str | os.PathLike[str]

# A price that changes by this factor in one step is more often a split or a typing error.
_SUSPECT_FACTOR = 1.9


@contextmanager
def naming(paths: Sequence[PathLike]) -> Iterator[None]:
    """Start the message of a ValueError with the files that it is about."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{', '.join(str(Path(path)) for path in paths)}: {error}") from None


def read_panel(paths: Sequence[PathLike], options: Options) -> tuple[Panel, list[str]]:
    """Read each file once; return all their values, and the notes so far."""
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        seen = ", ".join(type(path).__name__ for path in paths) or "nothing"
        raise ValueError(f"paths holds {seen}; give one or more paths, each as its own argument")
    series: list[Series] = []
    notes: list[str] = []
    matched: set[str] = set()
    for path in map(Path, paths):
        with naming([path]):
            parts, remarks, names = read_series(path.expanduser(), options)
        series += parts
        notes += [f"{path}: {remark}" for remark in remarks]
        matched |= names
    with naming(paths):
        if absent := [name for name in options.columns if name not in matched]:
            raise ValueError(f"no column of numbers is named {listing(absent)}; {CHOOSE_COLUMNS}")
        return align(series, options, notes), notes


def notes_on_returns(returns: pd.DataFrame, from_prices: NDArray[np.bool_]) -> list[str]:
    """Note signs of splits, of assets that are one or are out of step, and of a bid-ask bounce."""
    values, names = returns.to_numpy(), list(returns.columns)
    notes = []
    for j in np.flatnonzero(from_prices):
        sizes = np.abs(values[:, j])
        if suspect := int((sizes > np.log(_SUSPECT_FACTOR)).sum()):
            notes.append(
                f"kept {count(suspect, 'return')} of {shown(names[j])} in which the price about "
                f"halves, doubles or more, the largest at {returns.index[np.nanargmax(sizes)]}; "
                "check for splits and typing errors"
            )
    return notes + [
        note
        for check in (twin_notes, lead_lag_notes, bounce_notes)
        for note in check(values, names)
    ]


def with_notes(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Attach the notes to the frame, and log them."""
    frame.attrs["notes"] = notes
    for note in notes:
        logging.getLogger("fastmucogarch").warning("%s", note)
    return frame
