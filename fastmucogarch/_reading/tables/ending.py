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
        if sorts[:1] == [Cell.MISSING] and Cell.NUMBER not in sorts:
            return False  # In a header, 'Dec 2' is a decile.
        return Cell.DATE in sorts or sorts[:1] in ([Cell.NUMBER], [Cell.CLOCK])

    def has_words(self, start: int = 0) -> bool:
        """Tell whether the line has words, from the given cell on, and is no comment."""
        words = any(classify(cell) is Cell.TEXT for cell in self.cells[start:])
        return words and not self.text.startswith(b"#")


def first_table(data: bytes, separator: str, notes: list[str]) -> bytes:
    """Cut the text above the title or header of a second table."""
    for match in islice(_LINE_WITHOUT_DIGITS.finditer(data), _MOST_BREAKS):
        above, rows_above = _split_at_row(_lines_up(data, match.start() + 1, separator))
        below, rows_below = _split_at_row(_lines_down(data, match.start() + 1, separator))
        between = [*reversed(above), *below]
        if len(rows_above) >= _FEWEST_ROWS and _ends_table(data, between, rows_above, rows_below):
            title = next(line for line in [*between, *rows_below] if any(line.cells))
            number = data.count(b"\n", 0, title.start) + 1
            notes.append(
                f"read only the first table; another starts on line {number:,} with "
                f"{shown(title.text.decode().strip())}"
            )
            return data[: between[0].start]
    return data


def _ends_table(data: bytes, between: list[Line], above: list[Line], below: list[Line]) -> bool:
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
