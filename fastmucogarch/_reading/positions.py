"""A file of positions: a line for each asset, with its name and an amount of money."""

import csv
from math import isfinite
from pathlib import Path

from .cells import decimal_shown, to_number

_LAYOUT = "give two columns, an asset's name and its amount, as in JPM,1000000"


def read_positions(path: str, decimal: str | None = None) -> dict[str, float]:
    """Return the amount of each asset. A header is optional, and an asset's lines are added up."""
    try:
        lines = Path(path).read_text("utf-8-sig").splitlines()
        return _positions(lines, decimal)
    except OSError as error:
        raise ValueError(f"{path}: cannot open it ({error.strerror}); check the path") from None
    except UnicodeDecodeError:
        raise ValueError(f"{path}: it is not UTF-8 text; save it as CSV in UTF-8") from None
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None


def _positions(lines: list[str], decimal: str | None) -> dict[str, float]:
    separator = next((mark for mark in "\t;" if any(mark in line for line in lines)), ",")
    cells = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows = [(number, row) for number, row in enumerate(cells, 1) if "".join(row).strip()]
    for number, row in rows:
        if len(row) != 2:
            raise ValueError(f"line {number} is {lines[number - 1]!r}; {_LAYOUT}")
    if rows and _is_header(*rows[0][1]):
        del rows[0]
    if not rows:
        raise ValueError(f"it holds no positions; {_LAYOUT}")

    amounts = [amount.strip() for _, (_, amount) in rows]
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
    if not name.strip():  # As pandas writes a Series.
        return True
    is_amount = isfinite(to_number(amount.strip(), ".")) or word in ("nan", "na", "n/a", "inf")
    return word[:1].isalpha() and not is_amount
