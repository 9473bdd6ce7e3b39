"""Which columns of a table hold the assets."""

import re
from dataclasses import dataclass, replace

from ..options import Options
from ..tables.cells import fold
from ..tables.headings import Field, names_returns, split_headings, words
from ..tables.table import Table
from ..wording import CHOOSE_COLUMNS, listing, shown
from .quotes import Headings, merge_quotes
from .recognition import Sample, are_quotes, find_close, find_interest_rates, find_volumes

# For each column, the asset and the field of a bar that its heading names.
Parts = dict[int, tuple[str, Field | None]]


@dataclass(frozen=True)
class Choice:
    """A column to read.

    Attributes
    ----------
    asset
        Empty where the heading names only a field of a bar.
    ask
        The column of asks, where `column` holds the bids.
    """

    column: int
    asset: str
    is_price: bool = False
    ask: int | None = None

    def describe(self, table: Table) -> str:
        """Name the column, or the two, for a note."""
        name = shown(table.name(self.column))
        return name if self.ask is None else f"the mid of {name} and {shown(table.name(self.ask))}"


def choose_columns(table: Table, sample: Sample, options: Options) -> list[Choice]:
    """Choose among the columns of numbers, where the caller has not."""
    headings, asks = merge_quotes({j: table.headings[j] for j in sample}, sample)
    parts = _parts(headings)
    if not _has_price(parts):
        choices = _without_price_headings(table, parts, sample)
    elif options.kind == "returns" and (named := _named_returns(table, parts)):
        return named
    else:
        choices = _closes(table, parts)
        _check_not_a_ticker(table, parts, choices[0], asks)
    choices = [replace(c, ask=asks.get(c.column, c.ask)) for c in choices]
    return _only_assets(table, choices, sample)


def match_columns(table: Table, sample: Sample, name: str) -> list[Choice]:
    """Find the columns that a name stands for: a heading, a header row's cell, or an asset."""
    headings = {j: table.headings[j] for j in sample}
    parts = _parts(headings)
    closes = _closes(table, parts)
    merged, asks = merge_quotes(headings, sample)
    quoted = [replace(c, ask=asks.get(c.column)) for c in _closes(table, _parts(merged))]
    for same in (str.__eq__, lambda a, b: fold(a).strip("<>") == fold(b).strip("<>")):
        if found := [choice for choice in quoted if choice.ask and same(choice.asset, name)]:
            return found
        if found := [choice for choice in closes if same(choice.asset, name)]:
            return found
        columns = [j for j in sample if any(same(text, name) for text in _spellings(table, j))]
        if columns and len(closes) > 1:
            return [Choice(j, parts[j][0]) for j in columns]
        if columns:
            return [Choice(j, "" if closes else table.heading(j)) for j in columns]
    return []


def _spellings(table: Table, column: int) -> tuple[str, ...]:
    return (table.name(column), *table.headings[column], f"column{column + 1}")


def _parts(headings: Headings) -> Parts:
    return dict(zip(headings, split_headings(list(headings.values())), strict=True))


def _has_price(parts: Parts) -> bool:
    return any(field is not None and field <= Field.VALUE for _, field in parts.values())


def _named_returns(table: Table, parts: Parts) -> list[Choice]:
    named = [j for j in parts if names_returns(table.heading(j))]
    return [Choice(j, table.name(j) if len(named) > 1 else "") for j in named]


def _plain_choice(table: Table, column: int, parts: Parts) -> Choice:
    asset, field = parts[column]
    return Choice(column, (asset if field is None else "") or table.name(column))


def _closes(table: Table, parts: Parts) -> list[Choice]:
    """Take each asset's best price, and any other series that stands beside plain closes."""
    prices = {j: (a, f) for j, (a, f) in parts.items() if f is not None and f <= Field.VALUE}
    best: dict[str, Field] = {}
    for asset, field in prices.values():
        best[asset] = min(field, best.get(asset, field))
    chosen = [Choice(j, a, True) for j, (a, f) in prices.items() if f == best[a]]
    ranged = {asset for asset, field in parts.values() if field in (Field.OPEN, Field.HIGH)}
    if ranged & best.keys():
        chosen = [c for c in chosen if c.asset in ranged or best[c.asset] <= Field.CLOSE]
    elif best and "" not in best:
        others = [
            _plain_choice(table, j, parts)
            for j, (asset, field) in parts.items()
            if j not in prices
            and asset not in best
            and field is not Field.VOLUME
            and not names_returns(table.heading(j))
        ]
        # In 'T Rowe Price', the last word belongs to the name.
        chosen = [
            replace(c, asset=table.name(c.column)) if others and best[c.asset] is Field.PRICE else c
            for c in chosen
        ]
        return sorted(chosen + others, key=lambda choice: choice.column)
    return [Choice(chosen[0].column, "", True)] if len(chosen) == 1 else chosen


def _check_not_a_ticker(table: Table, parts: Parts, close: Choice, asks: dict[int, int]) -> None:
    """Refuse 'NAV' beside 'AAPL', unless other fields of a bar show what it is."""

    def looks_like_ticker(column: int) -> bool:
        name = table.name(column)
        return name.isalpha() and name.isupper() and len(name) <= 4 and not names_returns(name)

    fields = {j: field for j, (_, field) in parts.items()}
    if close.asset or asks or Field.OPEN in fields.values() or not looks_like_ticker(close.column):
        return
    if any(field is None and looks_like_ticker(j) for j, field in fields.items()):
        name = shown(table.name(close.column))
        raise ValueError(f"{name} may be the price or one asset of several; {CHOOSE_COLUMNS}")


def _without_price_headings(table: Table, parts: Parts, sample: Sample) -> list[Choice]:
    """Take the close or the mid if the values show one, and otherwise every column."""
    unnamed = not any(table.headings)
    volumes = find_volumes(sample, named=()) if unnamed else []
    rest = [j for j in sample if j not in volumes]
    if (close := find_close(sample, 3 if unnamed and len(rest) == 3 else 4)) is not None:
        table.notes.append(
            f"its columns move as open, high, low and close do, with {shown(table.name(close))} "
            f"as the close; for another, {CHOOSE_COLUMNS}"
        )
        return [Choice(close, "", is_price=True)]
    if {Field.HIGH, Field.LOW} <= {field for asset, field in parts.values() if not asset}:
        raise ValueError(f"none of {listing(map(table.name, parts))} is a close; {CHOOSE_COLUMNS}")
    if unnamed and len(rest) == 2:
        for bid, ask in (rest, rest[::-1]):
            if are_quotes(sample[bid], sample[ask], widest=0.005):
                return [Choice(bid, "", is_price=True, ask=ask)]
    return [
        _plain_choice(table, j, parts)
        for j, (_, field) in parts.items()
        # 'Low Vol' is a fund.
        if field is not Field.VOLUME or re.search(r"\b(?:low|min|high) vol\b", words(table.name(j)))
    ]


def _only_assets(table: Table, choices: list[Choice], sample: Sample) -> list[Choice]:
    """Leave out the volumes and the risk-free rates that no heading gave away."""
    chosen = {choice.column: sample[choice.column] for choice in choices}
    others = {
        "a volume": find_volumes(chosen, named=[j for j in chosen if table.heading(j)]),
        "a risk-free rate": find_interest_rates(chosen, {j: table.heading(j) for j in chosen}),
    }
    for what, columns in others.items():
        for choice in [c for c in choices if c.column in columns and not c.is_price]:
            table.notes.append(
                f"left out {choice.describe(table)}, which moves as {what} does; "
                f"to read it, {CHOOSE_COLUMNS}"
            )
            choices = [other for other in choices if other is not choice]
    return choices
