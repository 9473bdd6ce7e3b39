"""The values of the chosen columns in some rows, with NaN wherever there is none."""

import numpy as np

from ..options import Options
from ..tables.numerals import Floats, read_numbers
from ..tables.table import Table
from ..wording import CHOOSE_COLUMNS, count, shown
from .codes import missing_codes
from .kinds import SET_KIND, infer_kind
from .quotes import mids
from .selection import Choice


def read_values(table: Table, choices: list[Choice], options: Options) -> tuple[str, Floats]:
    """Return "prices" or "returns", and the (n, k) values of a table in time order."""
    columns = [_without_codes(table, choice.column, options) for choice in choices]
    kind = _kind(table, choices, columns, options) if options.kind == "auto" else options.kind
    for k, choice in enumerate(choices):
        sides = {choice.column: columns[k]}
        if choice.ask is not None:
            sides[choice.ask] = _without_codes(table, choice.ask, options)
            columns[k] = mids(columns[k], sides[choice.ask], options.every is not None, table.notes)
        if kind == "prices":
            for j, values in sides.items():
                _check_prices(table, j, values, options)
            columns[k] = np.where(columns[k] == 0, np.nan, columns[k])
    return kind, np.column_stack(columns)


def _without_codes(table: Table, column: int, options: Options) -> Floats:
    values = read_numbers(table, column, options)
    coded = missing_codes(values)
    if not coded.any():
        return values
    table.notes.append(
        f"took {count(int(coded.sum()), 'value')} as a code for a missing one: "
        f"{table.describe(column, int(coded.argmax()))}"
    )
    return np.where(coded, np.nan, values)


def _check_prices(table: Table, column: int, prices: Floats, options: Options) -> None:
    if (negative := prices < 0).any():
        reader = "read_returns and " if options.expects_prices else ""
        raise ValueError(
            f"{table.describe(column, int(negative.argmax()))}, but a price must be positive; "
            f'correct the cell or leave it empty, or read returns with {reader}kind="returns" '
            "(--kind)"
        )
    if (zero := prices == 0).any():
        table.notes.append(
            f"took {count(int(zero.sum()), 'price')} of zero as missing: "
            f"{table.describe(column, int(zero.argmax()))}"
        )


def _kind(table: Table, choices: list[Choice], columns: list[Floats], options: Options) -> str:
    """Return the one kind that the columns show. A column with no value but zero shows none."""
    names_by_kind: dict[str | None, str] = {}
    for choice, values in zip(choices, columns, strict=True):
        if (np.abs(values) > 0).any():
            name = table.name(choice.column)
            kind = infer_kind(values, name, choice.is_price)
            names_by_kind.setdefault(kind or ("prices" if options.expects_prices else None), name)
    if None in names_by_kind:
        raise ValueError(
            f"{shown(names_by_kind[None])} moves neither as prices do (positive and persistent) "
            f"nor as returns do (scattered about zero); set {SET_KIND}, or {CHOOSE_COLUMNS}"
        )
    if len(names_by_kind) > 1:
        raise ValueError(
            f"{shown(names_by_kind['prices'])} looks like prices but "
            f"{shown(names_by_kind['returns'])} like returns; {CHOOSE_COLUMNS}"
            + ("" if options.expects_prices else f", or set {SET_KIND}")
        )
    by_heading = "prices" if options.expects_prices or choices[0].is_price else "returns"
    return str(next(iter(names_by_kind), by_heading))
