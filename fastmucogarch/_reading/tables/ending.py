"""Where the table ends in a text: at a second table, a footer or a line that was cut short."""

import re
from collections.abc import Iterator
from itertools import islice, takewhile
from typing import NamedTuple

from ..wording import count, listing, shown
from .cells import Cell, classify
from .headings import names_time
from .sniffing import Layout, split_line

_FOOTER_LINES = 20
_FEWEST_ROWS = 5  # Fewer rows above a header are a summary, and no table.
_MOST_BREAKS = 2000  # A file with more has them between its rows.
_LINE_WITHOUT_DIGITS = re.compile(rb"\n[^\d\n]*(?=\n)")


class Line(NamedTuple):
    """A line of the text, with the offset at which it starts."""

    start: int
    text: bytes
    cells: list[str]

    def is_row(self) -> bool:
        """Tell a row of data, which has a date near its start or opens with a number."""
        sorts = [classify(cell) for cell in self.cells[:4]]
        return Cell.DATE in sorts or sorts[:1] in ([Cell.NUMBER], [Cell.CLOCK])

    def is_header(self) -> bool:
        """Tell whether the line has words in a cell other than its first."""
        return any(classify(cell) is Cell.TEXT for cell in self.cells[1:])


def first_table(data: bytes, separator: str, notes: list[str]) -> bytes:
    """Cut the text above the title or header of a second table."""
    for match in islice(_LINE_WITHOUT_DIGITS.finditer(data), _MOST_BREAKS):
        above, rows_above = _split_at_row(_lines_up(data, match.start() + 1, separator))
        below, rows_below = _split_at_row(_lines_down(data, match.start() + 1, separator))
        between = [*reversed(above), *below]
        if len(rows_above) < _FEWEST_ROWS or not rows_below:
            continue
        if _opens_table(data, between, rows_above[0], rows_below[0]):
            end = between[0].start
            title = next(line for line in between if any(line.cells))
            number = data.count(b"\n", 0, title.start) + 1
            notes.append(
                f"read only the first table; another starts on line {number:,} with "
                f"{shown(title.text.decode().strip())}"
            )
            return data[:end]
    return data


def _opens_table(data: bytes, between: list[Line], last: Line, following: Line) -> bool:
    """Tell a new table from the same one going on, as it does where downloads were appended."""
    texts = [line for line in between if any(line.cells) and not line.text.startswith(b"#")]
    headers = [line for line in texts if line.is_header()]
    if not headers:
        return False
    corner = headers[-1].cells[0]
    if len(between) == 1 and corner and not names_time(corner):
        return False  # A damaged row, which is reported with its line.

    def is_above(text: bytes) -> bool:
        return data.find(text, 0, between[0].start) >= 0

    if not all(is_above(line.text.strip()) for line in texts):
        return True
    has_symbols = Cell.TEXT in map(classify, following.cells)
    if len(between) == len(texts) or has_symbols or is_above(following.text):
        return False
    # Under the same header, the times start again with other values, or are years, not months.
    first = following.cells[0]
    if first.isdigit() and len(first) != len(last.cells[0]):
        return True
    return is_above(b"\n" + following.text[: following.text.find(first.encode()) + len(first) + 1])


def _split_at_row(lines: Iterator[Line]) -> tuple[list[Line], list[Line]]:
    """Return the lines before the next row of data, and the first few rows from there."""
    others: list[Line] = []
    for line in islice(lines, _FOOTER_LINES):
        if line.is_row():
            return others, [line, *takewhile(Line.is_row, islice(lines, _FEWEST_ROWS - 1))]
        others.append(line)
    return others, []


def end_of_rows(data: bytes, layout: Layout, notes: list[str]) -> int:
    """Return the offset at which a footer, or a last line that was cut short, begins."""
    end, footer = len(data), []
    narrowest = min(map(len, layout.rows[:-1]), default=0)
    for line in islice(_lines_up(data, len(data), layout.separator), _FOOTER_LINES):
        if any(line.cells) and _is_footer(line.cells, layout):
            footer.append(line.text.decode().strip())
        elif any(line.cells):
            if line.text.endswith(b"\n") or len(line.cells) >= narrowest:
                break
            notes.append(f"dropped the last line, {shown(line.text.decode())}, which is cut short")
        end = line.start
    if footer:
        notes.append(f"skipped {count(len(footer), 'line')} below the table: {listing(footer)}")
    return end


def _is_footer(cells: list[str], layout: Layout) -> bool:
    pairs = [(sort, classify(cell)) for sort, cell in zip(layout.sorts, cells, strict=False)]
    if pairs[0] == (Cell.DATE, Cell.NUMBER):
        return True
    if not cells[0] and {found for _, found in pairs[1:]} == {Cell.TEXT}:
        return True  # The header of a summary.
    if pairs[0][1] is not Cell.TEXT or re.match(r"[-+$]?\d", cells[0]):
        return False
    if Cell.DATE in layout.sorts:
        return (Cell.DATE, Cell.DATE) not in pairs
    dated_by_digits = re.fullmatch(r"\d{6,}", layout.rows[0][0])
    return bool(dated_by_digits) or (Cell.NUMBER, Cell.NUMBER) not in pairs


def _lines_up(data: bytes, end: int, separator: str) -> Iterator[Line]:
    while end:
        start = data.rfind(b"\n", 0, end - 1) + 1
        yield _line(data, start, end, separator)
        end = start


def _lines_down(data: bytes, start: int, separator: str) -> Iterator[Line]:
    while start < len(data):
        end = data.find(b"\n", start) + 1 or len(data)
        yield _line(data, start, end, separator)
        start = end


def _line(data: bytes, start: int, end: int, separator: str) -> Line:
    text = data[start:end]
    return Line(start, text, split_line(text.decode().rstrip("\n"), separator))
