"""Delimited text to a table: the lines that are rows of data are found, and pandas parses them."""

import csv
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._core.messages import counted
from .cells import Cell, classify, clean_name, decimal_shown, is_missing
from .headings import names_time
from .layout import Layout, Row, find_layout, has_number
from .options import Notes, Options, shown
from .table import Rows, Table, check_shape

HEAD_LINES = 300  # The table must start within these.
_HEAD_CELLS = 200_000  # Of a wide table, fewer lines show the layout, but no fewer than these:
_FEWEST_HEAD_LINES = 40
_LONGEST_LINE = 2**20
_SNIFFED_LINES = 20
_MOST_REMARKS = 20  # Cells beyond the header in one row.
_SEPARATORS = "\t;|, "  # By preference, since the last two also stand inside cells.
_UNSEPARATED = "\x1f"  # For files of one column: a character that text does not hold.
# From 3.1 on, pandas rounds correctly by default and deprecates the option.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


class _Line(NamedTuple):
    """A line of the file, with its offsets in the text below the header."""

    number: int
    start: int
    end: int
    cells: Row


def read_delimited(data: bytes, separator: str, options: Options, notes: Notes) -> Table:
    """Read UTF-8 text whose lines end in line feeds."""
    lines = _first_lines(data)
    width = max((line.count(separator) + 1 for line in lines), default=1)
    head = dict(split_rows(lines[: max(_HEAD_CELLS // width, _FEWEST_HEAD_LINES)], separator))
    check_shape(data.count(b"\n"), max(map(len, head.values()), default=0))
    layout = find_layout(head, separator, notes)
    start = sum(len(line.encode()) for line in lines[: layout.start - 1])
    text = _without_cut_line(data[start:], separator, layout, notes)
    body, numbers = _rows_of_data(text, separator, layout, notes)
    decimal = options.decimal or decimal_shown(cell for row in layout.rows for cell in row)
    columns = _parse(body, numbers, separator, layout, decimal)
    width, numbers = len(layout.headings), numbers[: len(columns[0])]
    _check_surplus(columns[width:], numbers, width, notes)
    is_csv = separator == ","
    return Table(columns[:width], layout.headings, numbers, options, notes, decimal, is_csv)


def _first_lines(data: bytes) -> list[str]:
    stream = io.BytesIO(data)
    lines = list(islice(iter(lambda: stream.readline(_LONGEST_LINE), b""), HEAD_LINES))
    if _LONGEST_LINE in map(len, lines):
        raise ValueError("it has a line past the limit of 1 MiB; give one row per time")
    return [line.decode() for line in lines]


def split_rows(lines: Iterable[str], separator: str) -> Iterator[tuple[int, Row]]:
    """Yield the line, from 1, and the trimmed cells of each row that is not empty."""
    reader, start = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            if any(row := list(map(clean_name, cells))):
                yield start, row
            start = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {start} is no row of a table ({error}); save it as CSV") from None


def find_separator(data: bytes, decimal: str | None) -> str:
    """Return the mark that parts the cells of most rows."""
    lines = [line[:200].strip() for line in _first_lines(data) if line.strip(_SEPARATORS + "\n")]
    # Titles and footers hold fewer digits than rows of data do, and less often a separator.
    digits = [len(re.findall(r"\d", line)) for line in lines]
    weights = [
        n and n + 8 * bool(re.search("[\t;|,]", line))
        for n, line in zip(digits, lines, strict=True)
    ]
    usual = np.quantile(weights or [0], 0.9, method="higher")
    rich = [k for k, weight in enumerate(weights) if 2 * weight > usual]
    body = [lines[k] for k in rich[len(rich) // 3 :][:_SNIFFED_LINES]]
    # One line at a time, since rows may differ in length. Without their digits, most are alike.
    found = [_sniff(re.sub(r"\d+", "0", line)) for line in body]
    separator = next((s for s in _SEPARATORS if 2 * found.count(s) >= len(body) > 0), _UNSEPARATED)

    # A comma or a space that the header lacks may stand inside a number.
    first = next((k for k, line in enumerate(lines) if re.match(r"[-+$]?\d", line)), 0)
    header = lines[first - 1] if first else ""
    if separator not in ", " or separator in header:
        return separator
    if all(classify(line) is Cell.NUMBER for line in body):
        if separator == "," and not header and decimal is None:
            raise ValueError(
                f"with no header, {body[0]!r} may be one number or several; set "
                'decimal="," for one or decimal="." for several (--decimal)'
            )
        return "," if (separator, header, decimal) == (",", "", ".") else _UNSEPARATED
    with_commas = [word for line in body for word in line.split() if "," in word]
    in_numbers = all(classify(word) is Cell.NUMBER and word[-1] != "," for word in with_commas)
    return " " if in_numbers else separator


@lru_cache
def _sniff(line: str) -> str | None:
    sniffer = csv.Sniffer()
    sniffer.preferred = list(_SEPARATORS)
    try:
        return sniffer.sniff(re.sub(r"\s*([,;|])\s*", r"\1", line), _SEPARATORS).delimiter
    except csv.Error:
        return None


def _rows_of_data(text: bytes, separator: str, layout: Layout, notes: Notes) -> tuple[bytes, Rows]:
    """Return the rows of data in the text below the header, and their lines in the file.

    Empty rows, comments and repeats of the header are skipped. The rows end at a second table or
    a footer. Other words between rows stay, to be reported as faulty cells.
    """
    skipped: list[_Line] = []
    words: list[_Line] = []  # The lines of words since the last row of data.
    # The column of dates, or else the first of numbers, shows whether a line is a row.
    keys = (layout.types.index(kind) for kind in (Cell.DATE, Cell.NUMBER) if kind in layout.types)
    key, end = next(keys, 0), 0
    for line in _odd_lines(text, separator, layout, key):
        is_data = layout.types[key] in map(classify, line.cells[key : key + 1])
        if is_data or line.start > end:
            if _open_a_table(words):
                break
            words = []
        end = line.end
        is_comment = re.match(r"#(?![A-Z]+\b[/!?]?\S*$)", "".join(line.cells[:1]))  # Not #REF!
        if not line.cells or is_comment or (line.cells in layout.above and not words):
            skipped.append(line)
        elif not is_data and (words or _is_words(line.cells, layout)):
            words.append(line)
    if end < len(text) and not _open_a_table(words):
        words = []
    stop = words[0].start if words else len(text)
    if words:
        count = counted(len(text[stop:].splitlines()), "line")
        where = f"{shown(' '.join(words[0].cells).strip())} on line {words[0].number:,}"
        has_values = end < len(text) or any(has_number(line.cells) for line in words)
        tell = notes.warn if has_values else notes.add
        tell("footer", f"skipped {count} below the table, from {where}")
    skipped = [line for line in skipped if line.start < stop]
    starts, ends = [0, *(line.end for line in skipped)], [*(line.start for line in skipped), stop]
    body = b"".join(text[start:end] for start, end in zip(starts, ends, strict=True))
    numbers = np.arange(text.count(b"\n", 0, stop) + 1) + layout.start
    return body, np.delete(numbers, [line.number - layout.start for line in skipped])


def _without_cut_line(text: bytes, separator: str, layout: Layout, notes: Notes) -> bytes:
    """Drop a last row that lacks both cells and its line end, as a download that broke off does."""
    start = text.rfind(b"\n") + 1
    narrowest = min(map(len, layout.rows[:-1]), default=0)
    for _, row in split_rows([text[start:].decode()], separator):
        if len(row) < narrowest and row[0][:1].isdigit():
            line = shown(text[start:].decode())
            notes.warn("cut_short", f"dropped the last line, {line}, which is cut short")
            return text[:start]
    return text


def _odd_lines(text: bytes, separator: str, layout: Layout, key: int) -> Iterator[_Line]:
    """Yield the lines that are not plainly rows of data. One search passes over all the others."""
    mark = re.escape(separator)
    cell = rf' *+(?:"[^"\n]*")?+[^{mark}\n]*+{mark}'
    date = r'\d+[^\d,;|\t"\n]|[A-Z][a-z][a-z]\W+\d'
    value = date if layout.types[key] is Cell.DATE else r"[-+$]?\d"
    odd = re.compile(rf'\n(?!(?!#)(?:{cell}){{{key}}}[" ]*(?:{value})|\Z)(.*)'.encode())
    number, position = layout.start, 0
    for match in odd.finditer(text):
        number += text.count(b"\n", position, match.start(1))
        position = match.start(1)
        _, cells = next(split_rows([match[1].decode()], separator), (0, []))
        yield _Line(number, position, match.end() + 1, cells)


def _is_words(row: Row, layout: Layout) -> bool:
    """Tell a title, a header, a total or a remark from a faulty row of data."""
    types = [classify(cell) for cell in row]
    if (layout.types[0], types[0]) == (Cell.DATE, Cell.NUMBER):
        return True  # The count of the rows.
    if not row[0]:
        return Cell.TEXT in types and Cell.NUMBER not in types
    if types[0] is not Cell.TEXT or re.match(r"[-+$]?\d", row[0]):
        return False
    is_dated = Cell.DATE in layout.types or re.fullmatch(r"\d{6,}", layout.rows[0][0])
    return bool(is_dated) or Cell.NUMBER not in types


def _open_a_table(lines: list[_Line]) -> bool:
    """Tell whether lines of words hold a header: one below a title, or above a column of times."""
    headers = [line.cells for line in lines if any(line.cells[1:])]
    return any(len(lines) > 1 or not row[0] or names_time(row[0]) for row in headers)


def _parse(
    body: bytes, lines: Rows, separator: str, layout: Layout, decimal: str | None
) -> list[NDArray]:
    """Return the columns as floats where pandas can read them, which is fast, or else as text."""
    is_clear = decimal != separator if decimal else separator == ","
    kinds = (Cell.NUMBER, Cell.MISSING) if is_clear else ()
    plain = {j for j, kind in enumerate(layout.types) if kind in kinds}
    for row in layout.rows[:_FEWEST_HEAD_LINES]:  # A code such as 0700 keeps its zero.
        plain -= {j for j, cell in enumerate(row) if cell[:1] == "0" and cell[1:2].isdigit()}
    no_value = {"", "NA", "NaN", "null", *filter(is_missing, set().union(*layout.rows))}
    width = max(len(layout.headings), *map(len, layout.rows))
    while True:
        check_shape(len(lines), width)
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                frame = pd.read_csv(
                    io.BytesIO(body),
                    sep=separator,
                    names=range(width),
                    dtype={j: object for j in range(width) if j not in plain},
                    na_values=dict.fromkeys(plain, no_value),
                    keep_default_na=False,
                    decimal=decimal if plain and decimal else ".",
                    skipinitialspace=True,
                    skip_blank_lines=False,
                    **_EXACT_FLOATS,
                )
        except pd.errors.ParserError as error:
            width = _width_needed(str(error), lines, len(layout.headings))
            continue
        columns = [column for _, column in frame.items()]
        if not (failed := {j for j in plain if columns[j].dtype.kind not in "fiu"}):
            return [
                column.to_numpy(float) if j in plain else column.to_numpy(object, na_value="")
                for j, column in enumerate(columns)
            ]
        plain -= failed  # As text, the odd cell can be understood, or reported with its line.


def _width_needed(error: str, lines: Rows, named: int) -> int:
    """Return the width of the row at which pandas stopped, if a few remarks can explain it."""
    if longer := re.search(r"in line (\d+), saw (\d+)", error):
        if int(longer[2]) <= named + _MOST_REMARKS:
            return int(longer[2])
        fault = f"line {lines[int(longer[1]) - 1]} has {longer[2]} cells"
    elif quote := re.search(r"string starting at row (\d+)", error):
        fault = f"line {lines[int(quote[1])]} opens a quote that never closes"
    else:
        fault = f"a line is no row of a table ({error.strip()})"
    raise ValueError(f"{fault}; correct or remove that line") from None


def _check_surplus(surplus: list[NDArray], lines: Rows, width: int, notes: Notes) -> None:
    """Note cells beyond the header. A number there shows that a row has shifted."""
    cells = [(lines[k], column[k]) for column in surplus for k in np.flatnonzero(column != "")]
    for line, cell in cells:
        if classify(cell) is Cell.NUMBER:
            raise ValueError(
                f"line {line} has more than {counted(width, 'cell')}, with {shown(cell)} left "
                "over; remove the extra cell, or quote numbers that hold the separator"
            )
    if cells:
        notes.add("remarks", f"ignored {counted(len(cells), 'remark')} beyond the last column")
