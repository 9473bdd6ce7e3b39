"""A file of positions: a row for each asset, with its name and an amount of money.

Opening, splitting and numbers are those of prices. The rows are found by their headings, since a
broker's summary or trades often outnumber the positions, and a row with no date is still one.
"""

import io
import math
import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import numpy as np
from babel.numbers import list_currencies

from .._core.files import PathLike
from .cells import CURRENCY, Cell, classify, clean_name, decimal_shown, fold
from .delimited import HEAD_LINES, split_rows
from .formats import as_text, read_content
from .headings import names_symbol, words
from .layout import Row, has_number
from .options import Notes, Options, checked_options, listing, naming, shown
from .table import Table

Rows = dict[int, Row]  # By their lines.

_MAX_BYTES = 2**24  # Some 100,000 rows of a broker's export.
_MOST_WORDS = 3  # In the name of an asset that stands alone on its line.
_LAYOUT = "give each asset's name and its amount, as in JPM,1000000"
_CHOOSE = "name the columns of names and of money with --position-columns"
# Headings of money, by preference, once the words of `_FILLING` and any currency are taken out.
_MONEY = (
    "(?:(?:market|mkt) ?(?:value|val) ?)+|mv|marktwert|kurswert|valeur marche|valorisation"
    "|marktwaarde|valor mercado|controvalore|市值|評価額|时价",
    "value|exposure|notional|money|wert|betrag|waarde|bedrag|valeur|montant|valor|importe|valore",
    # Beside other numbers, these may as well count shares.
    "amounts?|positions?|",
)
_FILLING = re.compile(r"\b(?:in|en|of|de|total|net|current|base|(?<=of )shares|position(?= val))\b")
_TICKER = re.compile(r"(?:\w+ )?(?:ticker|symbol|symbool|symbole)(?: \w+)?")
_TOTAL = re.compile(
    r"|(?:\w+ ){0,2}(?:sub|grand)?totals?(?: .*)?|sum|summe|gesamt\w*|totaal|totale"
)
_CASH = re.compile(r"Cash(?: (?:&|and) .*| [Bb]alance)?")  # CASH is a ticker.
_ACCOUNTING_ZERO = re.compile(r"^(?:[$€£¥] *-|- +[$€£¥])$")  # As Excel writes it.
_SIGNS = {"$": "USD", "US$": "USD", "€": "EUR", "£": "GBP"}


def read_positions(
    path: PathLike, decimal: str | None = None, columns: Sequence[str] | None = None
) -> dict[str, float]:
    """Return the amount of each asset, whose rows are added up.

    `columns` are the headings of the names and of the amounts. By default, known headings decide.
    """
    notes, options = Notes(), checked_options(decimal=decimal, kind="returns")
    with naming([path], notes):
        content = read_content(Path(path).expanduser())
        # There are two columns at least, so 7203,500 is never one number.
        data, separator = as_text(content, Options(decimal="."), notes)
        if len(data) > _MAX_BYTES:
            raise ValueError(f"it holds more than the limit of {_MAX_BYTES >> 20} MiB; {_LAYOUT}")
        header, rows = _header_and_rows(_rows(data, separator), columns, notes)
        name, amount = _columns(header, rows, columns)
        cells = np.array([row[amount] for row in rows.values()], object)
        # In comma-separated text, "1,000" is a thousand.
        mark = decimal_shown(cells) or ("." if separator == "," else None)
        lines = np.array(list(rows))
        table = Table([cells], [(header[amount],)], lines, options, notes, mark, False)
        amounts = table.numbers(0)
        faulty = np.isnan(amounts) | np.array(["%" in cell for cell in cells])
        table.refuse(0, faulty, f"which is no amount; {_LAYOUT}")
        held = _without_totals(rows, name, dict(zip(rows, amounts.tolist(), strict=True)), notes)
        _check_one_currency(header, [rows[line] for line in held], name, amount)
        positions: dict[str, float] = {}
        for line, money in held.items():
            if money > 0 and "short" in map(fold, rows[line]):
                raise ValueError(f"line {line} is short, but its amount is positive; negate it")
            positions[rows[line][name]] = positions.get(rows[line][name], 0.0) + money
        if not positions:
            raise ValueError(f"it holds no positions; {_LAYOUT}")
    Notes(notes.about(path)).log()
    return positions


def _rows(data: bytes, separator: str) -> Rows:
    rows = split_rows(io.StringIO(data.decode()), separator)
    return {line: [_ACCOUNTING_ZERO.sub("0", cell) for cell in row] for line, row in rows}


def _find_header(rows: Rows, columns: Sequence[str] | None) -> int:
    """Return the line of the header, or 0 if there is none."""
    head = dict(islice(rows.items(), HEAD_LINES))
    worded = [k for k, row in head.items() if Cell.TEXT in map(classify, row[1:])]
    filled = {k: sum(map(bool, head[k])) for k in worded if not has_number(head[k])}
    if not filled:  # pandas heads a Series with a 0.
        return next((k for k, row in head.items() if row == ["", "0"]), 0)

    def is_wanted(row: Row) -> bool:
        if columns:
            return {fold(clean_name(name)) for name in columns} <= set(map(fold, row))
        names = (cell for cell in row if cell and not CURRENCY.fullmatch(cell))
        return any(_money_rank(name) is not None for name in names)

    lines = [k for k in filled if is_wanted(head[k])] or list(filled)
    # Details of the export have two cells. Of wider rows the first counts, lest a table be lost.
    return max(lines, key=lambda k: min(filled[k], 3))


def _header_and_rows(rows: Rows, columns: Sequence[str] | None, notes: Notes) -> tuple[Row, Rows]:
    """Return the header, of two empty cells if there is none, and the rows of positions."""
    start = _find_header(rows, columns)
    header = rows[start] if start and rows[start] != ["", "0"] else ["", ""]
    if titles := [" ".join(row).strip() for line, row in rows.items() if line < start]:
        notes.add("titles", f"skipped above the table: {listing(titles)}")
    rows = {line: row for line, row in rows.items() if line > start and row != header}
    for line, row in rows.items():
        # A table of trades may follow. One with values may hold positions, and must not be lost.
        is_header = line - 1 not in rows and sum(map(bool, row)) > 2 and not has_number(row)
        if is_header and line > start + 2 and not {0, 1} & set(map(_money_rank, row)):
            notes.warn("second_table", f"read only the first table; another starts on line {line}")
            rows = {above: row for above, row in rows.items() if above < line}
            break
    numbered = [line for line, row in rows.items() if has_number(row)]
    if not numbered:
        raise ValueError(f"it holds no positions; {_LAYOUT}")
    kept, is_wide = {}, sum(map(bool, header)) > 2
    for line, row in rows.items():
        # A name with no amount is a fault, but a title, a section's name or a footnote is none.
        is_outside = not numbered[0] <= line <= numbered[-1]
        is_sentence = len(row[0].split()) > _MOST_WORDS
        is_lone = sum(map(bool, row)) == 1 and (is_wide or (is_outside and len(row) == 1))
        if not has_number(row) and (is_lone or (is_outside and is_sentence)):
            tell = notes.add if is_sentence else notes.warn
            tell("skipped_rows", f"skipped line {line}, {shown(' '.join(row).strip())}")
        elif any(row[len(header) :]):
            remedy = "quote numbers that hold the separator"
            remedy += "" if start else ", and give more than two columns a header"
            raise ValueError(f"line {line} has more than {len(header)} cells; {remedy}")
        else:
            kept[line] = (row + [""] * len(header))[: len(header)]
    return header, kept


def _money_rank(heading: str) -> int | None:
    """Return the place of a heading among those of `_MONEY`; None if it is not known as money."""
    bare = " ".join(_FILLING.sub("", words(CURRENCY.sub(" ", heading))).split())
    ranks = (k for k, names in enumerate(_MONEY) if re.fullmatch(names, bare))
    return None if "%" in heading else next(ranks, None)


def _columns(header: Row, rows: Rows, given: Sequence[str] | None) -> tuple[int, int]:
    """Return the column of names and that of amounts."""
    if given:
        headings, wanted = list(map(fold, header)), [fold(clean_name(name)) for name in given]
        if len(set(wanted)) != 2 or any(headings.count(name) != 1 for name in wanted):
            offered = listing(filter(None, header)) or "none"
            raise ValueError(
                f"--position-columns is {listing(given)}; name two of its headings ({offered})"
            )
        return headings.index(wanted[0]), headings.index(wanted[1])
    if not any(header):
        return 0, 1
    numeric = [j for j in range(len(header)) if has_number([row[j] for row in rows.values()])]
    tickers = [j for j, cell in enumerate(header) if _TICKER.fullmatch(words(cell))]
    others = [j for j, cell in enumerate(header) if names_symbol(cell) and j not in numeric]
    texts = [j for j in range(len(header)) if j not in numeric and any(r[j] for r in rows.values())]
    name = (tickers or others or texts or [0])[0]
    numeric = [j for j in numeric if j != name]
    ranks = {j: _money_rank(header[j]) for j in numeric if header[j]}
    for rank in range(len(_MONEY) - (len(numeric) > 1)):
        if len(money := [j for j in ranks if ranks[j] == rank]) == 1:
            return name, money[0]
        if money:
            raise ValueError(f"{listing(header[j] for j in money)} may each be meant; {_CHOOSE}")
    raise ValueError(
        f"its amounts are headed {listing(header[j] for j in numeric)}, but a position is an "
        f"amount of money; give each holding's market value under the heading 'value', or {_CHOOSE}"
    )


def _without_totals(
    rows: Rows, name: int, amounts: dict[int, float], notes: Notes
) -> dict[int, float]:
    """Leave out cash, and rows that sum others. Only its amount tells a total from Total SE."""
    totals = {line for line in rows if _TOTAL.fullmatch(words(rows[line][name]))}
    whole = math.fsum(money for line, money in amounts.items() if line not in totals)
    held: dict[int, float] = {}
    section: list[float] = []
    for line, money in amounts.items():
        label = rows[line][name]
        # Equal amounts are common, so one row above does not show that 'Total' is its total.
        may_sum = len(section) > 1 or fold(label) != "total"
        sums = [whole, math.fsum(section) if may_sum else whole] if line in totals else []
        if any(abs(money - total) <= 0.5 * len(rows) for total in sums):  # Each row may be rounded.
            notes.add("total", f"skipped the total on line {line}")
            section = []
            continue
        section.append(money)
        if _CASH.fullmatch(label):
            notes.add("cash", f"took {shown(label)} on line {line} as money with no risk")
        elif label:
            held[line] = money
        else:
            raise ValueError(f"line {line} has no name and is no total; name it or remove it")
    return held


def _check_one_currency(header: Row, rows: list[Row], name: int, amount: int) -> None:
    """Refuse amounts that are marked in two currencies, or have two in a column beside them."""
    marks = {_SIGNS.get(mark, mark) for row in rows for mark in CURRENCY.findall(row[amount])}
    is_converted = CURRENCY.search(header[amount]) or "base" in words(header[amount]).split()
    if not marks and not is_converted:
        codes = list_currencies()
        beside = [{row[j] for row in rows} - {""} for j in range(len(header)) if j != name]
        # Of a fund's own currency and that of each market, the first is that of the amounts.
        marks = min((cells for cells in beside if cells and cells <= codes), key=len, default=set())
    if len(marks) > 1:
        raise ValueError(
            f"its amounts are in {listing(sorted(marks))}, which cannot be added; convert them, "
            "and the prices, into one currency, and name it in the heading, as in 'Value USD'"
        )
