"""Delimited text to a table.

The first lines show the separator, the header and the first row of data. The last lines show a
footer. pandas parses what lies between.
"""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice, takewhile
from statistics import mode
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.messages import counted
from . import cells as cell_text
from .cells import MISSING, Cell, classify, is_missing, names_time, split_headings
from .options import Notes, Options, listing, shown
from .table import Table, check_shape

Cells = list[list[str]]  # Rows of cells.

_SPACE = " "
_UNSEPARATED = "\x1f"  # For files of one column: a character that text does not hold.
HEAD_LINES = 300  # The table must start within these.
_FOOTER_LINES = 20  # The most that a footer, or the text between two tables, may have.
_FEWEST_ROWS = 5  # Fewer rows above a header are a summary, and no table.
_MOST_BREAKS = 2000  # A file with more has them between its rows.
_VALUES = (Cell.NUMBER, Cell.DATE, Cell.CLOCK)
SEPARATOR_HINT = re.compile(rb'"?sep=(.)"?(?=\n)', re.IGNORECASE)  # A first line for Excel.
_ADJUSTED = re.compile(r'(?i)\b(adj\.?|adjusted)" "(close)')  # One heading, cut at its space.
# In a file of one column, such a first cell is a faulty value and no heading.
_BROKEN_NUMBER = re.compile(r"[-+]?(?:inf|Inf|[Ii]nfinity)|#[A-Z/0]+[!?]|.*\d[.,]\d+\S*")
_LINE_WITHOUT_DIGITS = re.compile(rb"\n[^\d\n]*(?=\n)")
# From 3.1 on, pandas rounds correctly by default and deprecates the option.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
_NO_VALUE = ["NaN", *MISSING, *map(str.upper, MISSING), *map(str.title, MISSING)]


class _Layout(NamedTuple):
    """The arrangement of a text, as its first lines show it."""

    separator: str
    start: int  # The number of lines above the data.
    headings: list[tuple[str, ...]]
    types: list[Cell]
    rows: Cells  # The first rows of data.


def read_delimited(data: bytes, options: Options, notes: Notes, separator: str = "") -> Table:
    """Read UTF-8 text whose lines end in line feeds."""
    check_shape(data.count(b"\n"), 0)
    if hint := SEPARATOR_HINT.match(data):
        separator, data = hint[1].decode(), data[hint.end() :]
    separator = separator or _find_separator(_first_lines(data), options.decimal)
    data = _first_table(data, separator, notes)
    head = _first_lines(data)
    layout = _find_layout(head, separator, notes)
    start = sum(len(line.encode()) + 1 for line in head[: layout.start])
    body = data[start : _end_of_rows(data, layout, notes)]
    decimal = options.decimal or cell_text.decimal_shown([c for row in layout.rows for c in row])
    cells = _parse(body, layout, decimal)
    cells.index += layout.start + 1
    cells = _drop_other_rows(cells, body, layout, notes)
    cells = _drop_surplus_columns(cells, len(layout.headings), notes)
    return Table(cells, layout.headings, options, notes, decimal, separator == ",")


def _first_lines(data: bytes) -> list[str]:
    head = list(islice(io.BytesIO(data), HEAD_LINES))
    if max(map(len, head), default=0) > 2**17:
        raise ValueError("it has a line of more than 128 KiB; give a table with one row per time")
    return [line.decode().rstrip("\n") for line in head]


def _split_line(line: str, separator: str) -> list[str]:
    """Split one line into trimmed cells."""
    if separator == _SPACE:
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error as error:
        raise ValueError(f"it is not a table ({error}); save it as CSV") from None
    return [" ".join(cell.split()) for cell in cells]


# Where the table starts.


def _find_separator(lines: list[str], decimal: str | None) -> str:
    """Find the mark that most rows hold. A comma or a space may also be part of a number."""
    lines = _join_wrapped(lines)
    bare = [re.sub(r'"[^"]*"', "q", line).strip(" ") for line in lines if line.strip(",;\t ")]
    first = next((k for k, line in enumerate(bare) if re.match(r"[-+$]?\d", line)), 0)
    body = bare[max(first, len(bare) // 3, len(bare) > 1) :]
    if not body:
        return ","
    for mark in "\t;|":
        if sum(mark in line.strip() for line in body) > len(body) / 2:
            padding = mark == "\t" and all(re.search(r"[,;]\t", line) for line in body)
            if not padding:
                return mark
    above = bare[first - 1] if first else None
    commas = [token for line in body for token in line.split() if "," in token]
    if commas:
        if sum("," in line for line in body) > len(body) / 2 and (above and "," in above):
            return ","
        if sum(classify(token) is not Cell.NUMBER for token in commas) > 0.1 * len(commas):
            return ","
        if above is None and all(len(line.split()) == 1 for line in body):
            if decimal is None:
                raise ValueError(
                    f"with no header, {body[0]!r} may be one number or several; set "
                    'decimal="," for one or decimal="." for several (--decimal)'
                )
            return "," if decimal == "." else _UNSEPARATED
    if sum(len(line.split()) > 1 for line in body) <= len(body) / 2:
        return _UNSEPARATED
    single = all(classify(line) is Cell.NUMBER for line in body)
    return _UNSEPARATED if single and len((above or "").split()) <= 1 else _SPACE


def _join_wrapped(lines: list[str]) -> list[str]:
    """Mend quoted cells that hold a line break, leaving an empty line to keep the count."""
    lines = list(lines)
    for k in range(len(lines) - 1):
        if lines[k].count('"') % 2 and lines[k + 1].count('"') % 2:
            lines[k], lines[k + 1] = f"{lines[k]} {lines[k + 1]}", ""
    return lines


def _find_layout(lines: list[str], separator: str, notes: Notes) -> _Layout:
    """Find the header and the first row of data from the first lines of a text."""
    lines = _join_wrapped(lines)
    rows = {k: row for k, line in enumerate(lines) if any(row := _split_line(line, separator))}
    check_shape(0, max(map(len, rows.values()), default=0))
    body = [row for row in rows.values() if any(classify(cell) is Cell.NUMBER for cell in row)]
    if not body:
        remedy = "give a table with one row per time"
        raise ValueError(f"no row of numbers is among its first {len(lines)} lines; {remedy}")
    body = body[len(body) // 3 :][-40:]  # Titles may hold numbers too.
    width = mode(len(row) for row in reversed(body))
    types = [cell_text.usual_type([row[j] for row in body if j < len(row)]) for j in range(width)]
    numbers, filled = list(rows), list(rows.values())
    start = _first_data_row(filled, types)
    header = _header_rows(filled[:start], types, separator)
    if titles := [lines[k].strip() for k in numbers[: start - len(header)]]:
        skipped = counted(len(titles), "line")
        notes.add("titles", f"skipped {skipped} above the table: {listing(titles)}")
    if separator == _SPACE and header and len(header[-1]) > width:
        raise ValueError(
            f"the header has {len(header[-1])} names ({listing(header[-1])}) for {width} columns; "
            "put quotes around names that hold spaces"
        )
    headings = _headings(header, types, filled[start:])
    return _Layout(separator, numbers[start], headings, types, filled[start:])


def _first_data_row(rows: Cells, types: list[Cell]) -> int:
    """Find the first row whose cells have their columns' types, then go up to the header."""

    def pairs(row: list[str]) -> list[tuple[Cell, Cell]]:
        """Return the expected and the found type of each cell that should hold a value."""
        return [pair for pair in zip(types, map(classify, row), strict=False) if pair[0] in _VALUES]

    def is_sound(row: list[str]) -> bool:
        if Cell.DATE in types and (Cell.DATE, Cell.DATE) not in pairs(row):
            return False
        alike = sum(expected is found for expected, found in pairs(row))
        return 2 * alike > sum(kind in _VALUES for kind in types) and not is_header(row)

    def is_header(row: list[str]) -> bool:
        # pandas numbers unnamed columns from 0, and some exchanges use numbers as tickers.
        names = row[1:] if row[0] == "" else row
        if (len(row) > 1 and names == [str(k) for k in range(len(names))]) or names_time(row[0]):
            return True
        if len(row) == len(types) == 1 and _BROKEN_NUMBER.fullmatch(row[0]):
            return False
        if row[0].isdigit() and all(c.isdigit() or cell_text.is_letter_code(c) for c in row):
            return Cell.DATE in types
        numbers = [cell for cell in row[: len(types)] if classify(cell) is Cell.NUMBER]
        if (Cell.DATE, Cell.DATE) in pairs(row) or not all(map(str.isdigit, numbers)):
            return False
        if not row[0] and len(numbers) == len(names) and not "".join(rows[-1][1:]).isdigit():
            return True  # Whole numbers above fractions, with an empty corner.
        return any(expected is Cell.DATE or found is Cell.TEXT for expected, found in pairs(row))

    start = next((k for k, row in enumerate(rows) if is_sound(row)), len(rows) - 1)
    # A first row with gaps or a typing error is data too, and must not pass for a header.
    while start and not is_header(rows[start - 1]) and not rows[start - 1][0].startswith("# "):
        start -= 1
    if start > 1 and len(rows[start - 2]) == len(rows[start - 1]) == len(types):
        above, suspect = ([classify(cell) for cell in row] for row in rows[start - 2 : start])
        corner = rows[start - 1][0]
        may_be_header = not corner or names_time(corner) or cell_text.names_symbol(corner)
        if set(above) == {Cell.TEXT} and Cell.NUMBER in suspect and not may_be_header:
            start -= 1
    return start


def _header_rows(above: Cells, types: list[Cell], separator: str) -> Cells:
    """Return those of the rows above the data that name the columns. The others are titles."""
    numeric = [j for j, kind in enumerate(types) if kind is Cell.NUMBER]
    rows = [[re.sub(r"^#\s*", "", row[0]), *row[1:]] for row in above]
    if separator == _SPACE:
        lines = (" ".join(f'"{cell}"' for cell in row if cell) for row in rows)
        rows = [_split_line(_ADJUSTED.sub(r"\1 \2", line), _SPACE) for line in lines]

    def is_full(row: list[str]) -> bool:
        # An empty corner stands above the row labels, which may be numbers too.
        named = sum(map(bool, row)) + (len(row) == len(types) == 2 and not row[0])
        return 2 * named > len(numeric) and len(row) >= len(types) - 1 - (Cell.MISSING in types)

    # pandas writes the index's name on a row of its own, below the others.
    named = [j for j, cell in enumerate(rows[-1]) if cell] if len(rows) > 1 else []
    index_name = len(types) > 1 and len(named) == 1 and named[0] not in set(numeric) - {0}
    top = last = len(rows) - 1 - index_name
    if last < 0 or not (is_full(rows[last]) or names_time(rows[last][0])):
        return []
    while top and len(rows[top - 1]) == len(rows[top]) and any(rows[top - 1][1:]):
        upper = rows[top - 1]
        names = list(zip(*rows[top : last + 1], strict=True))
        fields = [field for _, field in split_headings([(cell,) for cell in upper[1:]])]
        continues = len(set(names)) < len(names) or names_time(upper[0]) or index_name
        if not (continues or all(field is not None for field in fields)):
            break
        top -= 1
    return rows[top:]


def _headings(header: Cells, types: list[Cell], data: Cells) -> list[tuple[str, ...]]:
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
            header = [["", *names]]  # R leaves out the heading of its row names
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


# Where it ends: at a second table, a footer, or a line that was cut short.


class _Line(NamedTuple):
    """A line of the text, with the offset at which it starts."""

    start: int
    text: bytes
    cells: list[str]

    def is_row(self) -> bool:
        """Tell a row of data, which has a date near its start or opens with a number."""
        types = [classify(cell) for cell in self.cells[:4]]
        if types[:1] == [Cell.MISSING] and Cell.NUMBER not in types:
            return False  # In a header, 'Dec 2' is a decile.
        return Cell.DATE in types or types[:1] in ([Cell.NUMBER], [Cell.CLOCK])

    def has_words(self, start: int = 0) -> bool:
        """Tell whether the line has words, from the given cell on, and is no comment."""
        words = any(classify(cell) is Cell.TEXT for cell in self.cells[start:])
        return words and not self.text.startswith(b"#")


def _first_table(data: bytes, separator: str, notes: Notes) -> bytes:
    """Cut the text above the title or header of a second table."""
    for match in islice(_LINE_WITHOUT_DIGITS.finditer(data), _MOST_BREAKS):
        above, rows_above = _split_at_row(_lines_up(data, match.start() + 1, separator))
        below, rows_below = _split_at_row(_lines_down(data, match.start() + 1, separator))
        between = [*reversed(above), *below]
        if len(rows_above) >= _FEWEST_ROWS and _ends_table(data, between, rows_above, rows_below):
            title = next(line for line in [*between, *rows_below] if any(line.cells))
            number = data.count(b"\n", 0, title.start) + 1
            where = f"line {number:,} with {shown(title.text.decode().strip())}"
            notes.add("second_table", f"read only the first table; another starts on {where}")
            return data[: between[0].start]
    return data


def _ends_table(data: bytes, between: list[_Line], above: list[_Line], below: list[_Line]) -> bool:
    """Tell a new table from the same one going on, as it does where downloads were appended."""
    texts = [line for line in between if line.has_words()]
    if not below:
        return len(texts) > _FOOTER_LINES / 2  # Fewer lines are a footer.
    following, stamp = below[0], below[0].cells[0]
    if re.fullmatch(r"(?:18|19|20)\d\d", stamp) and re.fullmatch(r"\d{6,8}", above[0].cells[0]):
        return True  # Years below months or days.
    if not texts or (len(between) == 1 and texts[0].cells[0] and not names_time(texts[0].cells[0])):
        return False  # An empty row, or a damaged one, which is reported with its line.

    def is_above(text: bytes) -> bool:
        return data.find(text, 0, between[0].start) >= 0

    is_new = not all(is_above(line.text.strip()) for line in texts)
    if is_new and any(line.has_words(start=1) for line in texts):
        return True
    if (len(between) == len(texts) and not is_new) or following.has_words():
        return False  # A repeat of the header, or the next symbol of a long table.
    # The times start again, with other values.
    opening = following.text[: following.text.find(stamp.encode()) + len(stamp) + 1]
    return is_above(b"\n" + opening) and not is_above(following.text)


def _split_at_row(lines: Iterator[_Line]) -> tuple[list[_Line], list[_Line]]:
    """Return the lines before the next row of data, and the first few rows from there."""
    others: list[_Line] = []
    for line in islice(lines, _FOOTER_LINES):
        if line.is_row():
            return others, [line, *takewhile(_Line.is_row, islice(lines, _FEWEST_ROWS - 1))]
        others.append(line)
    return others, []


def _end_of_rows(data: bytes, layout: _Layout, notes: Notes) -> int:
    """Return the offset at which a footer, or a last line that was cut short, begins."""
    end, footer = len(data), []
    narrowest = min(map(len, layout.rows[:-1]), default=0)
    for line in islice(_lines_up(data, len(data), layout.separator), _FOOTER_LINES):
        text = line.text.decode()
        if any(line.cells) and _is_footer(line.cells, layout):
            footer.append(text.strip())
        elif any(line.cells):
            if text.endswith("\n") or len(line.cells) >= narrowest:
                break
            notes.add("cut_short", f"dropped the last line, {shown(text)}, which is cut short")
        end = line.start
    if footer:
        skipped = counted(len(footer), "line")
        notes.add("footer", f"skipped {skipped} below the table: {listing(footer)}")
    return end


def _is_footer(cells: list[str], layout: _Layout) -> bool:
    pairs = [(kind, classify(cell)) for kind, cell in zip(layout.types, cells, strict=False)]
    if pairs[0] == (Cell.DATE, Cell.NUMBER):
        return True
    if not cells[0] and {found for _, found in pairs[1:]} == {Cell.TEXT}:
        return True  # The header of a summary.
    if pairs[0][1] is not Cell.TEXT or re.match(r"[-+$]?\d", cells[0]):
        return False
    if Cell.DATE in layout.types:
        return (Cell.DATE, Cell.DATE) not in pairs
    dated_by_digits = re.fullmatch(r"\d{6,}", layout.rows[0][0])
    return bool(dated_by_digits) or (Cell.NUMBER, Cell.NUMBER) not in pairs


def _lines_up(data: bytes, end: int, separator: str) -> Iterator[_Line]:
    while end:
        start = data.rfind(b"\n", 0, end - 1) + 1
        yield _line(data, start, end, separator)
        end = start


def _lines_down(data: bytes, start: int, separator: str) -> Iterator[_Line]:
    while start < len(data):
        end = data.find(b"\n", start) + 1 or len(data)
        yield _line(data, start, end, separator)
        start = end


def _line(data: bytes, start: int, end: int, separator: str) -> _Line:
    text = data[start:end]
    return _Line(start, text, _split_line(text.decode().rstrip("\n"), separator))


# The rows between.


def _parse(body: bytes, layout: _Layout, decimal: str | None) -> pd.DataFrame:
    """Parse the rows with pandas, and again with more columns or as text if that fails."""
    width = max(len(layout.headings), *map(len, layout.rows))
    is_clear = decimal != layout.separator if decimal else layout.separator == ","
    plain = _plain_columns(layout, decimal) if is_clear else []
    while True:
        try:
            return pd.read_csv(
                io.BytesIO(body),
                sep=r"\s+" if layout.separator == _SPACE else layout.separator,
                names=range(width),
                header=None,
                dtype={j: np.float64 if j in plain else object for j in range(width)},
                na_values=dict.fromkeys(plain, _NO_VALUE),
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


def _plain_columns(layout: _Layout, decimal: str | None) -> list[int]:
    """Find the columns that pandas can read as numbers by itself, which is far faster."""
    fraction = rf"(?:{re.escape(decimal)}\d*)?" if decimal else ""
    plain = re.compile(rf"[-+]?(?:0|[1-9]\d*){fraction}(?:[eE][-+]?\d+)?")
    numbers = [j for j, kind in enumerate(layout.types) if kind is Cell.NUMBER]
    cells = {j: [row[j] for row in layout.rows if row[j:]] for j in numbers}
    return [j for j in numbers if all(plain.fullmatch(c) or is_missing(c) for c in cells[j])]


def _drop_other_rows(
    cells: pd.DataFrame, body: bytes, layout: _Layout, notes: Notes
) -> pd.DataFrame:
    """Remove empty rows, comments and repeats of the header."""
    empty = np.ones(len(cells), bool)
    for j in cells.columns:
        if cells[j].dtype == object and cells[j].hasnans:
            cells[j] = pd.Series(cells[j].to_numpy(object, na_value=""), cells.index, dtype=object)
        values = cells[j].to_numpy()[empty]
        empty[empty] = values == "" if values.dtype == object else np.isnan(values)
    if wrapped := body.count(b"\n") + (not body.endswith(b"\n")) - len(cells):
        notes.add("wrapped_cells", f"quoted cells run over {counted(wrapped, 'line end')}")
    elif empty.any():
        # A row of NA is a missing observation, not an empty row; only its text tells them apart.
        ends = np.flatnonzero(np.frombuffer(body, np.uint8) == ord("\n"))
        bounds = np.concatenate([[0], ends, [len(body)]])
        for row in np.flatnonzero(empty):
            empty[row] = not body[bounds[row] : bounds[row + 1]].strip(b"\n\t ,;|")
    comment, repeated = np.zeros((2, len(cells)), bool)
    first = cells[0].to_numpy()
    if first.dtype == object:
        if b"#" in body:  # A spreadsheet's error, such as #REF!, is no comment.
            for row in np.flatnonzero(first.astype("U1") == "#"):
                comment[row] = not re.match(r"#[A-Z]+\b[/!?]?\S*$", first[row])
        for level in zip(*layout.headings, strict=True):
            rows = np.flatnonzero((first == level[0]) & ~empty)
            repeated[rows] |= (cells.iloc[rows, : len(level)].to_numpy() == level).all(axis=1)
    dropped = {"empty row": empty, "comment line": comment, "repeated header row": repeated}
    for noun, mask in dropped.items():
        if mask.any():
            notes.add("skipped_rows", f"skipped {counted(mask.sum(), noun)}")
    unwanted = empty | comment | repeated
    return cells[~unwanted] if unwanted.any() else cells


def _drop_surplus_columns(cells: pd.DataFrame, width: int, notes: Notes) -> pd.DataFrame:
    """Remove cells beyond the header, unless a number there shows that a row has shifted."""
    for j in cells.columns[width:]:
        filled = cells[j][cells[j] != ""]
        for line, cell in filled.items():
            if classify(cell) is Cell.NUMBER:
                raise ValueError(
                    f"line {line} has more than {counted(width, 'cell')}, with {shown(cell)} left "
                    "over; remove the extra cell, or quote numbers that hold the separator"
                )
        if len(filled):
            notes.add("remarks", f"ignored {counted(len(filled), 'remark')} beyond the last column")
    return cells.iloc[:, :width]
