"""Where a table starts among the first rows of a text, and which rows name its columns."""

import re
from itertools import groupby
from statistics import mode
from typing import NamedTuple

from .._core.messages import counted
from .cells import Cell, classify, is_letter_code, usual_type
from .headings import names_symbol, names_time, split_headings
from .options import Notes, listing

Row = list[str]

_SAMPLE_ROWS = 30
_VALUES = (Cell.NUMBER, Cell.DATE, Cell.CLOCK)
# In a file of one column, such a first cell is a faulty value and no heading.
_BROKEN_NUMBER = re.compile(r"[-+]?(?:inf|Inf|[Ii]nfinity)|#[A-Z/0]+[!?]|.*\d[.,]\d+\S*")


class Layout(NamedTuple):
    """The arrangement of a text, as its first lines show it."""

    start: int  # The line of the first row of data, from 1.
    above: list[Row]  # The titles and the header, as they are written.
    headings: list[tuple[str, ...]]
    types: list[Cell]
    rows: list[Row]  # The first rows of data.


def find_layout(numbered: dict[int, Row], separator: str, notes: Notes) -> Layout:
    """Find the header and the first row of data, given the first rows by their lines."""
    rows = list(numbered.values())
    runs = [list(run) for is_data, run in groupby(rows, has_number) if is_data]
    if not runs:
        raise ValueError("no row of numbers is among its first lines; give one row per time")
    # Titles may hold numbers too, but fewer, and not in a long run of rows.
    body = max(runs, key=lambda run: sum(map(_weight, run[:_SAMPLE_ROWS])))
    body = body[len(body) // 3 :][:_SAMPLE_ROWS]
    width = mode(len(row) for row in reversed(body))
    types = [usual_type(row[j] for row in body if j < len(row)) for j in range(width)]
    start = _first_data_row(rows, types)
    above = [[re.sub(r"^#\s*", "", row[0]), *row[1:]] for row in rows[:start]]
    if separator == " ":  # The mark of a comment is a cell, and 'Adj Close' is two.
        above = [_spaced_headings(row) for row in above]
    header = _header_rows(above, types)
    if titles := [" ".join(row).strip() for row in above if row not in header]:
        skipped = counted(len(titles), "line")
        notes.add("titles", f"skipped {skipped} above the table: {listing(titles)}")
    if separator == " " and header and len(header[-1]) > width:
        raise ValueError(
            f"the header has {len(header[-1])} names ({listing(header[-1])}) for {width} columns; "
            "put quotes around names that hold spaces"
        )
    headings = _headings(header, types, rows[start:])
    return Layout(list(numbered)[start], rows[:start], headings, types, rows[start:])


def has_number(row: Row) -> bool:
    """Tell whether any cell of a row is a number."""
    return Cell.NUMBER in map(classify, row)


def _weight(row: Row) -> int:
    types = [classify(cell) for cell in row[:3]]
    return 2 if Cell.DATE in types or types[0] is Cell.NUMBER else 1


def _spaced_headings(row: Row) -> Row:
    line = "\n".join(filter(None, row))
    return re.sub(r"(?i)\b(adj\.?|adjusted)\n(close)", r"\1 \2", line).split("\n")


def _first_data_row(rows: list[Row], types: list[Cell]) -> int:
    """Find the first row whose cells have their columns' types, then go up to the header."""

    def pairs(row: Row) -> list[tuple[Cell, Cell]]:
        """Return the expected and the found type of each cell that should hold a value."""
        return [pair for pair in zip(types, map(classify, row), strict=False) if pair[0] in _VALUES]

    def is_sound(row: Row) -> bool:
        if Cell.DATE in types and (Cell.DATE, Cell.DATE) not in pairs(row):
            return False
        alike = sum(expected is found for expected, found in pairs(row))
        return 2 * alike > sum(kind in _VALUES for kind in types) and not is_header(row)

    def is_header(row: Row) -> bool:
        # pandas numbers unnamed columns from 0, and some exchanges use numbers as tickers.
        names = row[1:] if row[0] == "" else row
        if (len(row) > 1 and names == [str(k) for k in range(len(names))]) or names_time(row[0]):
            return True
        if len(row) == len(types) == 1 and _BROKEN_NUMBER.fullmatch(row[0]):
            return False
        if row[0].isdigit() and all(cell.isdigit() or is_letter_code(cell) for cell in row):
            return Cell.DATE in types
        numbers = [cell for cell in row[: len(types)] if classify(cell) is Cell.NUMBER]
        if (Cell.DATE, Cell.DATE) in pairs(row) or not all(map(str.isdigit, numbers)):
            return False
        if not row[0] and len(numbers) == len(names) and not "".join(rows[-1][1:]).isdigit():
            return True  # Whole numbers above fractions, with an empty corner.
        return any(expected is Cell.DATE or found is Cell.TEXT for expected, found in pairs(row))

    start = next((k for k, row in enumerate(rows) if is_sound(row)), len(rows) - 1)
    # A first row with gaps or a typing error is data too, and must not pass for a header.
    while start and not is_header(rows[start - 1]) and not rows[start - 1][0].startswith("#"):
        start -= 1
    if start > 1 and len(rows[start - 2]) == len(rows[start - 1]) == len(types):
        above, suspect = ([classify(cell) for cell in row] for row in rows[start - 2 : start])
        corner = rows[start - 1][0]
        may_be_header = not corner or names_time(corner) or names_symbol(corner)
        if set(above) == {Cell.TEXT} and Cell.NUMBER in suspect and not may_be_header:
            start -= 1
    return start


def _header_rows(above: list[Row], types: list[Cell]) -> list[Row]:
    """Return those of the rows above the data that name the columns. The others are titles.

    The lowest row counts. Higher ones count if they name the fields of bars, or are needed to tell
    the columns apart. Dates, such as those of publication, are the last resort.
    """
    numeric = [j for j, kind in enumerate(types) if kind is Cell.NUMBER]
    if not above:
        return []
    lowest = above[-1]
    # An empty corner stands above the row labels, which may be numbers too.
    named = sum(map(bool, lowest)) + (len(lowest) == len(types) == 2 and not lowest[0])
    is_wide = len(lowest) >= min(len(types) - 1, max(numeric, default=0) + 1)
    # pandas writes the index's name on a row of its own, below the others.
    names_index = len(above) > 1 and len(lowest) == len(types) > 1 and named == 1
    if not ((is_wide and 2 * named > len(numeric)) or names_index or names_time(lowest[0])):
        return []
    top = len(above) - 1
    while top and len(above[top - 1]) == len(lowest) and any(above[top - 1][1:]):
        top -= 1

    def cells(k: int) -> Row:
        return [above[k][j] for j in numeric if j < len(lowest)]

    kinds = {k: usual_type(cells(k)) for k in range(len(above) - 1, top - 1, -1)}
    kept: list[int] = []
    for k in sorted(kinds, key=lambda k: kinds[k] in (Cell.DATE, Cell.CLOCK)):
        names = list(zip(*map(cells, kept), strict=True))
        are_apart = len(set(names)) == len(names) and any(map(any, names))
        fields = [field for _, field in split_headings([(cell,) for cell in cells(k)])]
        heads_times = names_time(above[k][0]) and kinds[k] is Cell.TEXT
        if are_apart and not heads_times and None in fields:
            break
        kept.append(k)
    return [above[k] for k in sorted(kept)]


def _headings(header: list[Row], types: list[Cell], data: list[Row]) -> list[tuple[str, ...]]:
    """Return each column's cell in each header row, and supply those that programs leave out."""
    width = max([len(types), *map(len, header)])
    if len(header) == 1 and len(header[0]) == len(types) - 1 and types[-1] is not Cell.MISSING:
        names = header[0]
        labels = [row[0] for row in data]
        are_numbers = all(map(str.isdigit, labels)) and len(set(labels)) == len(labels)
        may_be_row_names = types[0] is not Cell.NUMBER or are_numbers
        if types[:2] == [Cell.DATE, Cell.CLOCK] and names_time(names[0]):
            header = [[names[0], "time", *names[1:]]]
        elif may_be_row_names and (types[1] is Cell.DATE or not names_time(names[0])):
            header = [["", *names]]  # R leaves out the heading of its row names.
    named = max(map(len, header), default=width)
    if Cell.NUMBER in types[named:]:
        raise ValueError(
            f"the header has {named} names ({listing(header[0])}) for {len(types)} columns; name "
            "every column, and put quotes around numbers that hold the separator"
        )
    levels = [row + [""] * (width - len(row)) for row in header]
    for level in levels[:-1]:
        # A merged cell of a spreadsheet is saved in its first column only.
        for j in range(2, len(types)):
            if types[j] is types[j - 1]:
                level[j] = level[j] or level[j - 1]
    return [tuple(level[j] for level in levels) for j in range(width)]
