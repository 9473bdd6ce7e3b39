"""Which columns of a table hold the assets."""

import re
from dataclasses import dataclass

import numpy as np

from ..options import Options
from ..tables.cells import fold
from ..tables.headings import Field, names_returns, split_headings, words
from ..tables.numerals import Floats, read_numbers
from ..tables.table import Table
from ..wording import CHOOSE_COLUMNS, listing, shown


@dataclass(frozen=True)
class Choice:
    """A column to read. `asset` is empty where the heading names only a field of a bar."""

    column: int
    asset: str
    is_price: bool = False


def choose_columns(
    table: Table, numeric: list[int], newest_first: bool, options: Options
) -> list[Choice]:
    """Choose among the columns of numbers, where the caller has not."""
    parts = _parts(table, numeric)
    fields = {field for _, field in parts.values()}
    if options.kind == "returns" and _has_price(fields):
        named = [j for j in numeric if names_returns(table.heading(j))]
        if named:
            return [Choice(j, table.name(j) if len(named) > 1 else "") for j in named]
    if _has_price(fields):
        closes = _closes(table, parts)
        name = table.name(closes[0].column)
        tickers = [j for j in numeric if _looks_like_ticker(table.name(j)) and parts[j][1] is None]
        if (
            tickers
            and _looks_like_ticker(name)
            and Field.OPEN not in fields
            and not closes[0].asset
        ):
            raise ValueError(
                f"{shown(name)} may be the price or one asset of several; {CHOOSE_COLUMNS}"
            )
        return closes
    if (close := _close_by_shape(table, numeric, newest_first, options)) is not None:
        table.notes.append(
            f"its columns move as open, high, low and close do, with {shown(table.name(close))} "
            f"as the close; for another, {CHOOSE_COLUMNS}"
        )
        return [Choice(close, "", is_price=True)]
    plain = {field for asset, field in parts.values() if not asset}
    if {Field.HIGH, Field.LOW} <= plain or {"bid", "ask"} <= set(map(words, _names(table, parts))):
        raise ValueError(f"none of {listing(_names(table, parts))} is a close; {CHOOSE_COLUMNS}")
    return [
        Choice(j, _label(table, j, *parts[j]))
        for j in numeric
        if parts[j][1] is not Field.VOLUME or _is_fund(table, j)
    ]


def match_columns(table: Table, numeric: list[int], name: str) -> list[Choice]:
    """Find the columns that a name stands for: a heading, a header row's cell, or an asset."""
    parts = _parts(table, numeric)
    bars = _has_price({field for _, field in parts.values()})
    closes = _closes(table, parts) if bars else []
    for same in (str.__eq__, lambda a, b: fold(a).strip("<>") == fold(b).strip("<>")):
        if found := [choice for choice in closes if same(choice.asset, name)]:
            return found
        columns = [j for j in numeric if any(same(p, name) for p in _spellings(table, j))]
        if columns:
            return [
                Choice(j, parts[j][0] if bars and len(closes) > 1 else _single(table, j, closes))
                for j in columns
            ]
    return []


def _spellings(table: Table, column: int) -> tuple[str, ...]:
    return (table.name(column), *table.headings[column], f"column{column + 1}")


def _single(table: Table, column: int, closes: list[Choice]) -> str:
    return "" if closes or not table.heading(column) else table.name(column)


def _parts(table: Table, numeric: list[int]) -> dict[int, tuple[str, Field | None]]:
    return dict(zip(numeric, split_headings([table.headings[j] for j in numeric]), strict=True))


def _names(table: Table, parts: dict[int, tuple[str, Field | None]]) -> list[str]:
    return [table.name(j) for j in parts]


def _has_price(fields: set[Field | None]) -> bool:
    return any(field is not None and field <= Field.VALUE for field in fields)


def _looks_like_ticker(name: str) -> bool:
    return name.isupper() and len(name) <= 4 and not names_returns(name)


def _is_fund(table: Table, column: int) -> bool:
    """Tell a name such as 'Low Vol' from a column of volumes."""
    heading = words(table.heading(column))
    return bool(re.search(r"\b(?:low|min|high) vol\b", heading))


def _label(table: Table, column: int, asset: str, field: Field | None) -> str:
    return (asset if field is None else "") or table.name(column)


def _closes(table: Table, parts: dict[int, tuple[str, Field | None]]) -> list[Choice]:
    """Take each asset's best price, and any other series that stands beside plain closes."""
    prices = {j: (a, f) for j, (a, f) in parts.items() if f is not None and f <= Field.VALUE}
    best: dict[str, Field] = {}
    for asset, field in prices.values():
        best[asset] = min(field, best.get(asset, field))
    chosen = [Choice(j, a, True) for j, (a, f) in prices.items() if f == best[a]]
    ranged = {asset for asset, field in parts.values() if field in (Field.OPEN, Field.HIGH)}
    if ranged & best.keys():
        unranged = [c for c in chosen if c.asset not in ranged and best[c.asset] > Field.CLOSE]
        chosen = [choice for choice in chosen if choice not in unranged]
    elif "" not in best:
        others = [
            j
            for j, (asset, field) in parts.items()
            if j not in prices
            and asset not in best
            and field is not Field.VOLUME
            and not names_returns(table.heading(j))
        ]
        chosen += [Choice(j, _label(table, j, *parts[j])) for j in others]
        # In 'T Rowe Price', the last word belongs to the name.
        chosen = [
            Choice(c.column, table.name(c.column), True)
            if others and parts[c.column][1] is Field.PRICE
            else c
            for c in chosen
        ]
        return sorted(chosen, key=lambda choice: choice.column)
    return [Choice(chosen[0].column, "", True)] if len(chosen) == 1 else chosen


def _close_by_shape(
    table: Table, numeric: list[int], newest_first: bool, options: Options
) -> int | None:
    """Recognise bars that have no headings, or headings in another language."""
    if len(numeric) < 4 or len(table.cells) < 3:
        return None
    bars = np.column_stack([read_numbers(table, j, options)[:5000] for j in numeric[:4]])
    rows = np.flatnonzero((bars > 0).all(axis=1))[:: -1 if newest_first else 1]
    if len(rows) < max(3, len(bars) / 2):
        return None
    bars = np.log(bars[rows])
    low, first, second, high = np.argsort(bars.mean(axis=0), kind="stable")
    bounded = (bars[:, high] == bars.max(axis=1)) & (bars[:, low] == bars.min(axis=1))
    # Four assets may keep their order too, but they lie further apart than one step's move.
    narrow = np.mean(bars[:, high] - bars[:, low]) <= 8 * np.abs(np.diff(bars, axis=0)).mean()
    if bounded.mean() < 0.98 or not narrow:
        return None

    def jump(opening: np.intp, closing: np.intp) -> float:
        return float(np.abs(bars[1:, opening] - bars[:-1, closing]).mean())

    first, second = min(first, second), max(first, second)
    close = first if jump(second, first) < 0.8 * jump(first, second) else second
    if len(numeric) > 5:
        fifth = read_numbers(table, numeric[4], options)[rows]
        if _tracks(fifth, bars[:, close]):
            return numeric[4]
    return numeric[close]


def _tracks(values: Floats, log_close: Floats) -> bool:
    """Tell an adjusted close, whose returns are the close's on all but a few days."""
    if not (values > 0).all():
        return False
    moves = np.diff(log_close)
    return bool(np.median(np.abs(np.diff(np.log(values)) - moves)) < 0.05 * np.abs(moves).mean())
