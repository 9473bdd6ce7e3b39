"""Which columns of a table hold the assets, and in a long table which rows.

Headings decide where they name a price. Otherwise the values do, through `patterns`.
"""

import re
from collections import Counter, defaultdict
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from .._core.messages import counted
from . import patterns
from .cells import Cell, clean_name, fold
from .headings import Field, names_returns, names_symbol, split_headings, words
from .options import CHOOSE_COLUMNS, listing, shown
from .patterns import Sample, are_quotes, find_volumes
from .table import Rows, Table, check_shape
from .time_columns import check_one_calendar, is_another_time
from .timestamps import is_dates_only

T = TypeVar("T")
Headings = dict[int, tuple[str, ...]]  # For each column, its cell in each header row.
Parts = dict[int, tuple[str, Field | None]]  # For each column, the asset and field that it names.

_SAMPLE_ROWS = 2000  # Enough to show how a column moves.
_NO_PRICES = (Field.VOLUME, Field.OTHER)
# The words for an ask, by the word for its bid.
_ASKS = {"bid": "ask offer ofr", "geld": "brief", "buy": "sell", "compra": "venta venda"}
_ASKS |= {"achat": "vente", "denaro": "lettera", "买入": "卖出", "買": "賣 売", "nbb": "nbo"}
_BID = re.compile("|".join(_ASKS), re.IGNORECASE)
# Words that say no more than 'bid' does, and the level of the order book.
_FILLING = re.compile(r"(?<![^\W_])(?:best|px|pr|prc|price|kurs|)\d?\d?(?![^\W_])", re.IGNORECASE)


class Choice(NamedTuple):
    """A column to read."""

    column: int
    asset: str  # Empty where the heading names only a field of a bar.
    is_price: bool = False  # Whether the heading or the place in a bar shows it to be one.
    ask: int | None = None  # The column of asks, where `column` holds the bids.
    volumes: tuple[int, ...] = ()  # The columns that show whether the asset was traded.

    def describe(self, table: Table) -> str:
        """Name the column, or the two, for a note."""
        name = shown(table.name(self.column))
        return name if self.ask is None else f"the mid of {name} and {shown(table.name(self.ask))}"


class Selection(NamedTuple):
    """What to read of a table."""

    choices: list[Choice]
    symbol: int | None  # The column of symbols, in a long table.
    groups: dict[str, Rows]  # Each symbol's rows. A table with no symbols has all under ''.
    matched: set[str]  # The names in the option `columns` that the file has.


def select(table: Table, stem: str) -> Selection:
    """Find the columns and symbols that the caller names, or else choose them."""
    unused = {*table.counters, *table.timed_by, *table.of_type(Cell.MISSING)}
    free = [j for j in range(len(table.columns)) if j not in unused]
    symbol = _find_symbols(table, free)
    groups = _rows_by_symbol(table, symbol)
    sample = _sample(table, [j for j in free if j != symbol], groups)
    names = table.options.columns
    symbols = _look_up(names, {name: name for name in groups})
    named = _look_up(names, _choices_by_name(table, sample)) if names else {}
    matched = {*symbols, *named, *_look_up(names, {stem: stem})}
    if names and not matched:
        offered = listing([*filter(None, groups), *map(table.name, sample)])
        fault = f"it has none of {listing(names)}; its columns of numbers are {offered}"
        raise ValueError(f"{fault}; {CHOOSE_COLUMNS}")
    by_column = {c.column: c for name in named if name not in symbols for c in named[name]}
    counts = Counter(choice.asset for choice in by_column.values())
    choices = [c._replace(asset="") if counts[c.asset] > 1 else c for c in by_column.values()]
    choices = choices or _choose_columns(table, sample, is_long=any(groups))
    groups = {name: groups[name] for name in symbols.values()} or groups
    check_shape(0, len(groups) * len(choices))
    if symbol is not None and "" in groups:
        # A row may lack its symbol only if it lacks a time too, as a row of totals does.
        rows = groups.pop("")
        if len(timed := rows if table.times is None else rows[~np.isnan(table.times[rows])]):
            raise ValueError(f"{table.describe(symbol, int(timed[0]))}; give every row its symbol")
        table.notes.warn("no_time", f"dropped {counted(len(rows), 'row')} with no time or symbol")
    if table.timed_by:
        check_one_calendar(table, {choice.column for choice in choices})
    return Selection(_with_volumes(table, choices, sample), symbol, groups, matched)


def _look_up(names: tuple[str, ...], known: dict[str, T]) -> dict[str, T]:
    """Return what each name stands for, as it is spelled or else in any case, as <CLOSE> is."""
    loose = {fold(name).strip("<>"): meaning for name, meaning in known.items()}
    found = {name: known.get(name) or loose.get(fold(name).strip("<>")) for name in names}
    return {name: meaning for name, meaning in found.items() if meaning}


def _with_volumes(table: Table, choices: list[Choice], sample: Sample) -> list[Choice]:
    """Give each choice the volumes of its asset."""
    parts = _parts({j: table.headings[j] for j in sample})
    volumes = [j for j, (_, field) in parts.items() if field is Field.VOLUME]
    if not any(table.headings):
        volumes = find_volumes(sample, named=()) if len(choices) == 1 else []
    priced = {asset for asset, field in parts.values() if field is not Field.VOLUME}
    by_asset = defaultdict(list)
    for j in volumes:
        is_stray = len(choices) == 1 and parts[j][0] not in priced  # 'tick volume' names no asset.
        by_asset[parts[choices[0].column if is_stray else j][0]].append(j)
    return [c._replace(volumes=tuple(by_asset[parts[c.column][0]])) for c in choices]


def _sample(table: Table, free: list[int], groups: dict[str, Rows]) -> Sample:
    """Take the first rows of one symbol, in time order, of each column that may hold an asset."""
    rows, times = max(groups.values(), key=len), table.times
    rows = rows if times is None else rows[np.argsort(times[rows], kind="stable")]
    some = table.take(rows[:_SAMPLE_ROWS])
    sample, names = {}, {*table.options.columns, *table.options.assets}
    for j in (j for j in free if table.types[j] is Cell.NUMBER):
        if table.name(j) in names or not is_another_time(table, j):
            sample[j] = patterns.without_codes(some.peek(j))
    if not sample:
        raise ValueError("it has no column of prices or returns; give one beside the times")

    def is_fixed(column: int) -> bool:
        """Tell a column with one whole number throughout, such as an asset's code."""
        first = sample[column][0]
        return len(rows) >= 10 and first % 1 == 0 and bool((table.peek(column) == first).all())

    kept = [j for j in sample if table.options.columns or table.name(j) in names or not is_fixed(j)]
    return {j: sample[j] for j in kept} or sample


def _choices_by_name(table: Table, sample: Sample) -> dict[str, list[Choice]]:
    """Return the columns that each name stands for: a heading, a header row's cell, or an asset."""
    headings = {j: table.headings[j] for j in sample}
    parts = _parts(headings)
    closes = _closes(table, parts)
    by_name = defaultdict(list)
    for j in sample:
        asset = parts[j][0] if len(closes) > 1 else "" if closes else table.heading(j)
        for name in {table.name(j), *headings[j], f"column{j + 1}"}:
            by_name[name].append(Choice(j, asset))
    merged, asks = _merge_quotes(headings, sample)
    mids = [c for c in _closes(table, _parts(merged)) if c.column in asks]
    # An asset's mid overrides its close, and that a column of the same name.
    for prices in (closes, [mid._replace(ask=asks[mid.column]) for mid in mids]):
        by_name.update({choice.asset: [] for choice in prices})
        for choice in prices:
            by_name[choice.asset].append(choice)
    return by_name


# The choice where the caller makes none.


def _without_side_table(table: Table, sample: Sample) -> Sample:
    """Leave out the columns beyond an empty one, if they all end before half of the rows."""
    blanks = [j for j in table.of_type(Cell.MISSING) if not any(table.headings[j][-1:])]
    first = min(sample)
    blank = next((j for j in blanks if j > first), len(table.columns))
    side = [j for j in sample if j > blank and table.name(j) not in table.options.assets]
    if not side or not all(np.isnan(table.peek(j)[len(table) // 2 :]).all() for j in side):
        return sample
    fact = f"left out {listing(map(table.name, side))}, in a short table beside the main one"
    table.notes.warn("left_out", f"{fact}; to read it, {CHOOSE_COLUMNS}")
    return {j: sample[j] for j in sorted(sample.keys() - side)}


def _choose_columns(table: Table, sample: Sample, is_long: bool) -> list[Choice]:
    """Choose a column for each asset. In a long table, that is one column."""
    sample = _without_side_table(table, sample)
    if set(map(table.name, sample)) <= set(table.options.assets):
        return [Choice(j, table.name(j)) for j in sample]  # As in earlier files, with more rows.
    headings, asks = _merge_quotes({j: table.headings[j] for j in sample}, sample)
    parts = _parts(headings)
    closes = _closes(table, parts)
    returns = [j for j in parts if names_returns(table.heading(j))]
    if closes and returns and table.options.kind == "returns":
        choices = [Choice(j, table.name(j) if len(returns) > 1 else "") for j in returns]
    else:
        if closes and not asks:
            _check_not_a_ticker(table, parts, closes[0])
        # 'first_price' and 'top_price' name no assets if they move as the fields of a bar do.
        vague = {c.column: sample[c.column] for c in closes if parts[c.column][1] is Field.PRICE}
        choices = (
            _close_of_bar(table, vague) or closes or _without_price_headings(table, parts, sample)
        )
        choices = [c._replace(ask=asks.get(c.column, c.ask)) for c in choices]
        choices = _only_assets(table, choices, sample)
    empty = [j for j in table.of_type(Cell.MISSING) if table.heading(j)]
    if empty and not choices:
        names = listing(map(table.name, empty))
        raise ValueError(f"no row has a value in {names}; give a file with prices")
    if not choices or (is_long and len(choices) > 1):
        names = listing(map(table.name, sample))
        raise ValueError(f"it is unclear which of {names} is the price; {CHOOSE_COLUMNS}")
    return choices


def _parts(headings: Headings) -> Parts:
    return dict(zip(headings, split_headings(list(headings.values())), strict=True))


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
    with_bars = {asset for asset, field in parts.values() if field in (Field.OPEN, Field.HIGH)}
    if with_bars & best.keys():  # Then 'Strike Price' is no asset.
        chosen = [c for c in chosen if c.asset in with_bars or best[c.asset] <= Field.CLOSE]
    elif best and "" not in best:
        others = [j for j, (a, f) in parts.items() if a not in best and f not in _NO_PRICES]
        others = [j for j in others if not names_returns(table.heading(j))]
        for k, choice in enumerate(chosen):
            if others and best[choice.asset] is Field.PRICE:  # As in the name 'T Rowe Price'.
                chosen[k] = choice._replace(asset=table.name(choice.column))
        return sorted(chosen + [_plain_choice(table, j, parts) for j in others])
    return [Choice(chosen[0].column, "", True)] if len(chosen) == 1 else chosen


def _check_not_a_ticker(table: Table, parts: Parts, close: Choice) -> None:
    """Refuse 'NAV' beside 'AAPL', unless other fields of a bar show what it is."""
    tickers = [j for j in parts if re.fullmatch("(?!RET$)[A-Z]{1,4}", table.name(j))]
    is_alone = not close.asset and all(field is not Field.OPEN for _, field in parts.values())
    if is_alone and close.column in tickers and any(parts[j][1] is None for j in tickers):
        name = close.describe(table)
        raise ValueError(f"{name} may be the price or one asset of several; {CHOOSE_COLUMNS}")


def _without_price_headings(table: Table, parts: Parts, sample: Sample) -> list[Choice]:
    """Take the close or the mid if the values show one, and otherwise every column."""
    unnamed = not any(table.headings)
    volumes = find_volumes(sample, named=())
    rest = sorted(sample.keys() - volumes)
    from_first_price = {j: values for j, values in sample.items() if j >= rest[0]}
    if close := _close_of_bar(table, from_first_price, lacks_open=unnamed and len(rest) == 3):
        return close
    if {Field.HIGH, Field.LOW} <= {field for asset, field in parts.values() if not asset}:
        raise ValueError(f"none of {listing(map(table.name, parts))} is a close; {CHOOSE_COLUMNS}")
    if unnamed and len(rest) == 2 and are_quotes(sample[rest[0]], sample[rest[1]], widest=0.005):
        if len(table) < 10 and not table.options.assets:
            fault = "with no header, so few rows may be of two assets, or a bid and its ask"
            raise ValueError(f"{fault}; add a header, such as Date,Bid,Ask")
        return [Choice(rest[0], "", is_price=True, ask=rest[1])]
    funds = [j for j in parts if re.search(r"\b(?:low|min|high) vol\b", words(table.name(j)))]
    assets = [j for j, (_, field) in parts.items() if field not in _NO_PRICES or j in funds]
    return [_plain_choice(table, j, parts) for j in assets]


def _close_of_bar(table: Table, sample: Sample, lacks_open: bool = False) -> list[Choice]:
    # A few rows of assets with names may keep the order of a bar by chance.
    is_short = len(table) < 10 and any(table.headings) and not table.options.assets
    if is_short or (close := patterns.find_close(sample, lacks_open)) is None:
        return []
    fact = f"its columns move as open, high, low and close do, with {shown(table.name(close))}"
    table.notes.warn("bars", f"{fact} as the close; for another, {CHOOSE_COLUMNS}")
    return [Choice(close, "", is_price=True)]


def _only_assets(table: Table, choices: list[Choice], sample: Sample) -> list[Choice]:
    """Leave out volumes, risk-free rates, and returns without their dividends."""
    chosen = {choice.column: sample[choice.column] for choice in choices}
    headings = {j: table.heading(j) for j in chosen}
    rates = patterns.find_interest_rates(chosen, headings)
    reasons = dict.fromkeys(rates, "is a risk-free rate")
    volumes = find_volumes(chosen, named={j for j in chosen if headings[j]})
    reasons |= dict.fromkeys(volumes, "moves as a volume does")
    # CRSP's RETX and VWRETX are RET and VWRETD without the dividends.
    totals = [name for name in headings.values() if fold(name).endswith(("ret", "retd"))]
    without = {fold(name).removesuffix("d") + "x": name for name in totals}
    for j in (j for j in chosen if fold(headings[j]) in without):
        reasons[j] = f"is a second series of {shown(without[fold(headings[j])])}"
    assets = []
    for choice in choices:
        if choice.is_price or choice.column not in reasons:
            assets.append(choice)
        else:
            fact = f"left out {choice.describe(table)}, which {reasons[choice.column]}"
            table.notes.warn("left_out", f"{fact}; to read it, {CHOOSE_COLUMNS}")
    return assets


def _merge_quotes(headings: Headings, sample: Sample) -> tuple[Headings, dict[int, int]]:
    """Give each bid the heading of the mid, and leave out the asks; also return each bid's ask."""
    by_heading = {"\n".join(levels).lower(): j for j, levels in headings.items()}
    merged, asks, taken = dict(headings), {}, set(by_heading)
    for bid, levels in headings.items():
        text = "\n".join(levels)
        for match in _BID.finditer(text):
            before, after = text[: match.start()], text[match.end() :]
            spellings = (f"{before}{side}{after}".lower() for side in _ASKS[fold(match[0])].split())
            ask = next((by_heading[name] for name in spellings if name in by_heading), None)
            if ask is None or ask not in merged or bid not in merged:
                continue
            mid = _mid_heading(before, after, are_quotes(sample[bid], sample[ask], widest=0.5))
            del merged[ask]
            if (name := "\n".join(mid).lower()) in taken:
                del merged[bid]  # The file has this price already, or a better level of the book.
            else:
                merged[bid], asks[bid] = mid, ask
                taken.add(name)
    return merged, asks


def _mid_heading(before: str, after: str, holds_prices: bool) -> tuple[str, ...]:
    """Turn 'BidClose' into 'Close', 'AAA_bid' into 'AAA mid' and 'bid_sz' into 'sz volume'."""
    cells = f"{before} {after}".split("\n")
    levels = [_FILLING.sub("", cell).strip(" _.-()[]<>") for cell in cells]
    if split_headings([tuple(levels)])[0][1] is None and levels not in (["o"], ["h"], ["l"], ["c"]):
        row = before.count("\n")
        field = "mid" if holds_prices or not any(levels) else "volume"
        levels[row] = f"{levels[row]} {field}".strip()
    return tuple(levels)


# Long tables.


def _find_symbols(table: Table, free: list[int]) -> int | None:
    """Find the column that tells the assets apart; None unless the table is a long one."""
    named = [j for j in free if names_symbol(table.heading(j))]
    texts = [j for j in free if table.types[j] is Cell.TEXT]
    codes, options = {}, table.options
    for j in dict.fromkeys(named + texts):
        numbers, distinct = pd.factorize(table.columns[j], use_na_sentinel=False)
        asked_for = j in named and clean_name(distinct[0]) in (*options.columns, *options.assets)
        several = sum(bool(clean_name(cell)) for cell in distinct[:3]) > 1
        if asked_for or (several and len(distinct) <= len(numbers) / 2):
            codes[j] = numbers
    if not codes:
        return None
    times = table.times
    if times is not None and (repeats := int(pd.Index(times).duplicated().sum())):
        left = {j: pd.MultiIndex.from_arrays([times, codes[j]]).duplicated().sum() for j in codes}
        # The venue or the side of trades also tells some rows of one time apart.
        shared_times = 4 * repeats >= len(times) or is_dates_only(times)
        for j in sorted(codes, key=left.__getitem__):
            if j in named:  # Headed as a symbol: removing most repeats is enough.
                separates = left[j] < repeats / 2
            else:
                separates = shared_times and left[j] <= repeats / 20
            if separates:
                return j
    for j in codes:
        if (j in named and j in texts) or _separates(table, codes[j], free):
            return j
    return None


def _separates(table: Table, codes: Rows, free: list[int]) -> bool:
    """Tell whether prices jump to and fro between the groups, and move little within each."""
    numbers = (table.peek(j) for j in free if table.types[j] is Cell.NUMBER)
    prices = next((values for values in numbers if (values % 1 > 0).any()), None)
    if table.times is None or prices is None:
        return False
    rows = np.flatnonzero(prices > 0)
    rows = rows[np.argsort(table.times[rows], kind="stable")]
    if np.count_nonzero(np.diff(codes[rows])) <= 3 * (codes.max() + 1):
        return False
    grouped = rows[np.argsort(codes[rows], kind="stable")]
    within = np.abs(np.diff(np.log(prices[grouped])))[np.diff(codes[grouped]) == 0]
    return bool(np.abs(np.diff(np.log(prices[rows]))).mean() > 10 * within.mean())


def _rows_by_symbol(table: Table, column: int | None) -> dict[str, Rows]:
    """Group the rows. Those with no symbol, or all if there is no such column, go under ''."""
    if column is None:
        return {"": np.arange(len(table))}
    codes, distinct = pd.factorize(table.columns[column], use_na_sentinel=False)
    merged, names = pd.factorize(np.array([clean_name(cell) for cell in distinct], object))
    groups = pd.Series(codes).groupby(merged[codes]).indices
    return {name: groups[k] for k, name in enumerate(names)}
