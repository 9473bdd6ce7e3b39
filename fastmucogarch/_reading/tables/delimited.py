"""Delimited text to a table."""

import io
import re
from itertools import islice

import numpy as np
import pandas as pd

from ..wording import count, listing, shown
from .cells import MISSING, Cell, classify, decimal_shown, is_missing
from .ending import end_of_rows, first_table
from .sniffing import SPACE, Layout, find_layout, find_separator
from .table import Table, check_shape

_HEAD_LINES = 300
# From 3.1 on, pandas rounds correctly by default and deprecates the option.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
_MISSING_SPELLINGS = sorted(
    {spell(mark) for mark in MISSING for spell in (str.lower, str.upper, str.title)} | {"NaN"}
)


def read_delimited(
    data: bytes, decimal: str | None, notes: list[str], separator: str | None = None
) -> Table:
    """Read UTF-8 text whose lines end in line feeds."""
    check_shape(data.count(b"\n"), 0)
    separator = find_separator(_first_lines(data), separator, decimal)
    data = first_table(data, separator, notes)
    head = _first_lines(data)
    layout = find_layout(head, separator)
    if layout.titles:
        skipped = count(len(layout.titles), "line")
        notes.append(f"skipped {skipped} above the table: {listing(layout.titles)}")
    start = sum(len(line.encode()) + 1 for line in head[: layout.start])
    body = data[start : end_of_rows(data, layout, notes)]
    decimal = decimal or decimal_shown([cell for row in layout.rows for cell in row])
    cells = _parse(body, layout, decimal)
    cells.index += layout.start + 1
    table = Table(cells, list(layout.headings), decimal, layout.separator == ",", notes=notes)
    _drop_other_rows(table, body, layout)
    _drop_surplus_columns(table)
    return table


def _first_lines(data: bytes) -> list[str]:
    head = list(islice(io.BytesIO(data), _HEAD_LINES))
    if max(map(len, head), default=0) > 2**17:
        raise ValueError("it has a line of more than 128 KiB; give a table with one row per time")
    return [line.decode().rstrip("\n") for line in head]


def _plain_columns(layout: Layout, decimal: str | None) -> list[int]:
    """Find the columns that pandas can read as numbers by itself, which is far faster."""
    fraction = rf"(?:{re.escape(decimal)}\d*)?" if decimal else ""
    plain = re.compile(rf"[-+]?(?:0|[1-9]\d*){fraction}(?:[eE][-+]?\d+)?")
    return [
        j
        for j, sort in enumerate(layout.sorts)
        if sort is Cell.NUMBER
        and (decimal or layout.separator == ",")
        and all(plain.fullmatch(row[j]) or is_missing(row[j]) for row in layout.rows if row[j:])
    ]


def _parse(body: bytes, layout: Layout, decimal: str | None) -> pd.DataFrame:
    width = max(len(layout.headings), *map(len, layout.rows))
    plain = [] if decimal == layout.separator else _plain_columns(layout, decimal)
    while True:
        try:
            return pd.read_csv(
                io.BytesIO(body),
                sep=r"\s+" if layout.separator == SPACE else layout.separator,
                names=range(width),
                header=None,
                dtype={j: np.float64 if j in plain else object for j in range(width)},
                na_values=dict.fromkeys(plain, _MISSING_SPELLINGS),
                keep_default_na=False,
                decimal=decimal if plain and decimal else ".",
                skipinitialspace=True,
                skip_blank_lines=False,
                **_EXACT_FLOATS,
            )
        except pd.errors.ParserError as error:
            longer = re.search(r"in line (\d+), saw (\d+)", str(error))
            if longer and width < int(longer[2]) <= len(layout.headings) + 20:
                width = int(longer[2])
                continue
            if longer:
                fault = f"line {int(longer[1]) + layout.start} has {longer[2]} cells"
            elif quote := re.search(r"string starting at row (\d+)", str(error)):
                fault = f"line {int(quote[1]) + layout.start + 1} opens a quote that never closes"
            else:
                fault = f"it is not a table ({str(error).strip()})"
            raise ValueError(f"{fault}; correct or remove that line") from None
        except ValueError:
            if not plain:
                raise
            plain = []  # read as text, the odd cell can be understood or reported with its line


def _drop_other_rows(table: Table, body: bytes, layout: Layout) -> None:
    """Remove empty rows, comments and repeats of the header."""
    cells = table.cells
    for j in cells.columns:
        if not table.holds_numbers(j) and cells[j].hasnans:
            cells[j] = pd.Series(cells[j].to_numpy(object, na_value=""), cells.index, dtype=object)
    lines = body.count(b"\n") + (not body.endswith(b"\n"))
    if lines != len(cells):
        table.notes.append(f"quoted cells run over {count(lines - len(cells), 'line end')}")
    first = cells[0].to_numpy()
    empty = np.ones(len(cells), bool)
    for j in cells.columns:
        values = cells[j].to_numpy()[empty]
        empty[empty] = np.isnan(values) if table.holds_numbers(j) else values == ""
    if empty.any() and lines == len(cells):
        # A row of NA is a missing observation, not an empty row; only its text tells them apart.
        ends = np.flatnonzero(np.frombuffer(body, np.uint8) == 10)
        bounds = np.concatenate([[0], ends, [len(body)]])
        for row in np.flatnonzero(empty):
            empty[row] = not body[bounds[row] : bounds[row + 1]].strip(b"\n\t ,;|")
    dropped = {"empty row": empty}
    if not table.holds_numbers(0):
        comment = first.astype("U1") == "#" if b"#" in body else np.zeros(len(cells), bool)
        comment[comment] = [not re.match(r"#[A-Z]+\b[/!?]?\S*$", cell) for cell in first[comment]]
        repeated = np.zeros(len(cells), bool)
        for level in zip(*layout.headings, strict=True):
            rows = np.flatnonzero((first == level[0]) & ~empty)
            repeated[rows] |= (cells.iloc[rows, : len(level)].to_numpy() == level).all(axis=1)
        dropped |= {"comment line": comment, "repeated header row": repeated}
    for noun, mask in dropped.items():
        if mask.any():
            table.notes.append(f"skipped {count(int(mask.sum()), noun)}")
    if (unwanted := np.logical_or.reduce(list(dropped.values()))).any():
        table.cells = cells[~unwanted]


def _drop_surplus_columns(table: Table) -> None:
    """Remove cells beyond the header, unless a number there shows that a row has shifted."""
    width = len(table.headings)
    for j in table.cells.columns[width:]:
        column = table.cells[j]
        filled = column[column != ""]
        for line, cell in filled.items():
            if classify(cell) is Cell.NUMBER:
                raise ValueError(
                    f"line {line} has more than {count(width, 'cell')}, with {shown(cell)} left "
                    "over; remove the extra cell, or quote numbers that hold the separator"
                )
        if len(filled):
            table.notes.append(f"ignored {count(len(filled), 'remark')} beyond the last column")
    table.cells = table.cells.iloc[:, :width]
