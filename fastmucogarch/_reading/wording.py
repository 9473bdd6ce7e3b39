"""Phrases that the notes and the error messages share."""

from collections.abc import Callable, Iterable

CHOOSE_COLUMNS = "choose with columns=[...] (--columns)"
SET_EVERY = 'every="1min" (--every 1min) or another interval'
KEEP_GAPS = 'gaps="keep" (--gaps keep)'


def count(number: int, noun: str) -> str:
    """Write a number with its noun: '1 row', '1,200 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def shown(value: object) -> str:
    """Quote a cell or a name, cut to a length that suits a message."""
    text = f"{value:.15g}" if isinstance(value, float) else str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(names: Iterable[str], quote: Callable[[str], str] = shown) -> str:
    """Quote the first dozen names and count the rest."""
    quoted = [quote(name) for name in names]
    rest = f" and {len(quoted) - 12:,} more" if len(quoted) > 12 else ""
    return ", ".join(quoted[:12]) + rest
