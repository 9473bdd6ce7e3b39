"""Where the table lies in a text: its separator, its header rows and its first row of data."""

import csv
import re
from dataclasses import dataclass
from statistics import mode

from ..wording import listing
from .cells import Cell, classify, usual_sort
from .headings import names_symbol, names_time, split_headings
from .table import check_shape

SPACE = " "
# A character that text does not hold, for files of one column.
UNSEPARATED = "\x1f"

_VALUES = (Cell.NUMBER, Cell.DATE, Cell.CLOCK)
_SEPARATOR_HINT = re.compile(r'"?sep=(.)"?', re.IGNORECASE)
_BROKEN_NUMBER = re.compile(r"[-+]?(?:inf|Inf|[Ii]nfinity)|#[A-Z/0]+[!?]|.*\d[.,]\d+\S*")


@dataclass(frozen=True)
class Layout:
    """The arrangement of a text: `start` counts the lines above the data; `titles` are unused."""

    separator: str
    start: int
    titles: list[str]
    headings: list[tuple[str, ...]]
    sorts: list[Cell]
    rows: list[list[str]]


def split_line(line: str, separator: str) -> list[str]:
    """Split one line into trimmed cells."""
    if separator == SPACE:
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error as error:
        raise ValueError(f"it is not a table ({error}); save it as CSV") from None
    return [" ".join(cell.split()) for cell in cells]


def find_separator(lines: list[str], given: str | None, decimal: str | None) -> str:
    """Find the separator from the first lines of a text, unless the text or the caller names it."""
    if lines and (hint := _SEPARATOR_HINT.fullmatch(lines[0])):
        lines, given = ["", *lines[1:]], hint[1] if hint[1].isascii() else None
    return given or _likeliest_separator(_join_wrapped(lines), decimal)


def find_layout(lines: list[str], separator: str) -> Layout:
    """Find the header and the first row of data from the first lines of a text."""
    lines = ["" if _SEPARATOR_HINT.fullmatch(line) else line for line in _join_wrapped(lines)]
    rows = {k: row for k, line in enumerate(lines) if any(row := split_line(line, separator))}
    check_shape(0, max(map(len, rows.values()), default=0))
    body = [row for row in rows.values() if any(classify(cell) is Cell.NUMBER for cell in row)]
    if not body:
        raise ValueError(
            f"no row of numbers is among its first {len(lines)} lines; "
            "give a table with one row per time"
        )
    body = body[len(body) // 3 :][-40:]
    width = mode(len(row) for row in reversed(body))
    sorts = [usual_sort([row[j] for row in body if j < len(row)]) for j in range(width)]
    numbers, filled = list(rows), list(rows.values())
    start = _first_data_row(filled, sorts)
    header = _header_rows(filled[:start], sorts, separator)
    titles = [lines[k].strip() for k in numbers[: start - len(header)]]
    if separator == SPACE and header and len(header[-1]) > width:
        raise ValueError(
            f"the header has {len(header[-1])} names ({listing(header[-1])}) for {width} columns; "
            "put quotes around names that hold spaces"
        )
    headings = _headings(header, sorts, filled[start:])
    return Layout(separator, numbers[start], titles, headings, sorts, filled[start:])


def _join_wrapped(lines: list[str]) -> list[str]:
    """Mend quoted cells that hold a line break, leaving an empty line to keep the count."""
    lines = list(lines)
    for k in range(len(lines) - 1):
        if lines[k].count('"') % 2 and lines[k + 1].count('"') % 2:
            lines[k], lines[k + 1] = f"{lines[k]} {lines[k + 1]}", ""
    return lines


def _likeliest_separator(lines: list[str], decimal: str | None) -> str:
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
            return "," if decimal == "." else UNSEPARATED
    if sum(len(line.split()) > 1 for line in body) <= len(body) / 2:
        return UNSEPARATED
    single = all(classify(line) is Cell.NUMBER for line in body)
    return UNSEPARATED if single and len((above or "").split()) <= 1 else SPACE


def _first_data_row(rows: list[list[str]], sorts: list[Cell]) -> int:
    def pairs(row: list[str]) -> list[tuple[Cell, Cell, str]]:
        return [(sort, classify(cell), cell) for sort, cell in zip(sorts, row, strict=False)]

    def is_sound(row: list[str]) -> bool:
        seen = [(sort, found) for sort, found, _ in pairs(row) if sort in _VALUES]
        if Cell.DATE in sorts and (Cell.DATE, Cell.DATE) not in seen:
            return False
        alike = sum(sort is found for sort, found in seen)
        return 2 * alike > sum(sort in _VALUES for sort in sorts) and not is_header(row)

    def is_header(row: list[str]) -> bool:
        # pandas numbers unnamed columns from 0, and some exchanges use numbers as tickers.
        names = row[1:] if row[0] == "" else row
        if (len(row) > 1 and names == [str(k) for k in range(len(names))]) or names_time(row[0]):
            return True
        if len(row) == len(sorts) == 1 and _BROKEN_NUMBER.fullmatch(row[0]):
            return False
        dates = [found for sort, found, _ in pairs(row) if sort is Cell.DATE]
        numbers = [cell for _, found, cell in pairs(row) if found is Cell.NUMBER]
        if Cell.DATE in dates or not all(cell.isdigit() for cell in numbers):
            return False
        if not row[0] and len(numbers) == len(names) and not "".join(rows[-1][1:]).isdigit():
            return True  # Whole numbers above fractions, with an empty corner.
        return bool(dates) or any(
            sort in _VALUES and found is Cell.TEXT for sort, found, _ in pairs(row)
        )

    start = next((k for k, row in enumerate(rows) if is_sound(row)), len(rows) - 1)
    # A first row with gaps or a typing error is data too, and must not pass for a header.
    while start and not is_header(rows[start - 1]) and not rows[start - 1][0].startswith("# "):
        start -= 1
    if start > 1 and len(rows[start - 2]) == len(rows[start - 1]) == len(sorts):
        above, suspect = ([classify(cell) for cell in row] for row in rows[start - 2 : start])
        if set(above) == {Cell.TEXT} and Cell.NUMBER in suspect and not _may_name(rows[start - 1]):
            start -= 1
    return start


def _may_name(row: list[str]) -> bool:
    """Tell whether a row that holds numbers may still be a header."""
    return not row[0] or names_time(row[0]) or names_symbol(row[0])


def _header_rows(above: list[list[str]], sorts: list[Cell], separator: str) -> list[list[str]]:
    numeric = [j for j, sort in enumerate(sorts) if sort is Cell.NUMBER]
    rows = [[re.sub(r"^#\s*", "", row[0]), *row[1:]] for row in above]
    if separator == SPACE:
        rows = [split_line(_quote_known_names(row), SPACE) for row in rows]

    def is_full(row: list[str]) -> bool:
        named = sum(map(bool, row))
        return 2 * named > len(numeric) and len(row) >= len(sorts) - 1 - (Cell.MISSING in sorts)

    # pandas writes the index's name on a row of its own, below the others.
    named = [j for j, cell in enumerate(rows[-1]) if cell] if len(rows) > 1 else []
    index_name = len(sorts) > 1 and len(named) == 1 and named[0] not in set(numeric) - {0}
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


def _quote_known_names(row: list[str]) -> str:
    line = " ".join(f'"{cell}"' for cell in row if cell)
    return re.sub(r'(?i)\b(adj\.?|adjusted)" "(close)', r"\1 \2", line)


def _headings(
    header: list[list[str]], sorts: list[Cell], data: list[list[str]]
) -> list[tuple[str, ...]]:
    width = max([len(sorts), *map(len, header)])
    if len(header) == 1 and len(header[0]) == len(sorts) - 1 and sorts[-1] is not Cell.MISSING:
        names = header[0]
        labels = [row[0] for row in data]
        if sorts[:2] == [Cell.DATE, Cell.CLOCK] and names_time(names[0]):
            header = [[names[0], "time", *names[1:]]]
        elif not (names_time(names[0]) and sorts[1] is not Cell.DATE) and (
            sorts[0] is not Cell.NUMBER
            or (all(map(str.isdigit, labels)) and len(set(labels)) == len(labels))
        ):
            header = [["", *names]]  # R leaves out the heading of its row names
    named = max(map(len, header), default=width)
    if Cell.NUMBER in sorts[named:]:
        raise ValueError(
            f"the header has {named} names ({listing(header[0])}) for {len(sorts)} columns; name "
            "every column, and put quotes around numbers that hold the separator"
        )
    levels = [row + [""] * (width - len(row)) for row in header]
    for level in levels[:-1]:
        # A merged cell of a spreadsheet is saved in its first column only.
        for j in range(2, len(sorts)):
            if sorts[j] is sorts[j - 1]:
                level[j] = level[j] or level[j - 1]
    return [tuple(level[j] for level in levels) for j in range(width)]
