"""A file of positions: a line for each asset, with its name and an amount of money."""

import csv
import re
from math import isfinite
from pathlib import Path

from .cells import decimal_shown, is_missing, to_number, words
from .delimited import SEPARATOR_HINT
from .formats import to_utf8
from .options import Notes

_LAYOUT = "give two columns, an asset's name and its amount, as in JPM,1000000"
# Headings of amounts that are not money.
_NOT_MONEY = re.compile(
    r"(?!.*value)(?:\w+ )*(?:shares|quantity|qty|units|lots|contracts|weights?)(?: held)?"
)
_ACCOUNTING_ZERO = re.compile(r"^(?:[$€£¥] *-|- +[$€£¥])$")  # As Excel writes it.


def read_positions(path: str, decimal: str | None = None) -> dict[str, float]:
    """Return the amount of each asset. A header is optional, and an asset's lines are added up."""
    try:
        # A wrong guess of the encoding spoils only names, and those are checked against the fit's.
        data = to_utf8(Path(path).read_bytes(), None, Notes())
        if hint := SEPARATOR_HINT.match(data):
            data = data[hint.end() :]
        return _positions(data.decode().splitlines(), decimal)
    except OSError as error:
        raise ValueError(f"{path}: cannot open it ({error.strerror}); check the path") from None
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None


def _positions(lines: list[str], decimal: str | None) -> dict[str, float]:
    separator = next((mark for mark in "\t;" if any(mark in line for line in lines)), ",")
    cells = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows = [(number, row) for number, row in enumerate(cells, 1) if "".join(row).strip()]
    for number, row in rows:
        if len(row) < 2 or "".join(row[2:]).strip():
            raise ValueError(f"line {number} is {lines[number - 1]!r}; {_LAYOUT}")
        del row[2:]  # Spreadsheets pad lines with empty cells.
    if rows and _is_header(*rows[0][1]):
        _, (_, heading) = rows.pop(0)
        if _NOT_MONEY.fullmatch(words(heading)):
            raise ValueError(
                f"its amounts are headed {heading!r}, but a position is an amount of money; give "
                "each holding's market value, under a heading such as 'value'"
            )
    if not rows:
        raise ValueError(f"it holds no positions; {_LAYOUT}")

    amounts = [_ACCOUNTING_ZERO.sub("0", amount.strip()) for _, (_, amount) in rows]
    decimal = decimal or decimal_shown(amounts) or ("." if separator == "," else None)
    positions: dict[str, float] = {}
    for (number, (name, _)), text in zip(rows, amounts, strict=True):
        amount = to_number(text, decimal or ".")
        if not isfinite(amount) or "%" in text:
            raise ValueError(f"line {number} has {text!r}, which is no amount; {_LAYOUT}")
        if decimal is None and amount != to_number(text, ","):
            raise ValueError(
                f"line {number} has {text!r}, whose mark may part decimals or thousands; say "
                "which is the decimal mark, with --decimal"
            )
        positions[name.strip()] = positions.get(name.strip(), 0.0) + amount
    return positions


def _is_header(name: str, amount: str) -> bool:
    """Tell a header from a position, even from one whose amount is mistyped or missing."""
    word = amount.strip().lower()
    if not name.strip() and word in ("", "0"):  # As pandas writes a Series.
        return True
    is_number = any(isfinite(to_number(amount.strip(), mark)) for mark in ".,")
    is_amount = is_number or is_missing(word) or word == "inf"
    return word[:1].isalpha() and not is_amount
