"""Whether prices hold enough of each asset, and of each pair, to be fitted."""

import numpy as np

from .._runtime.text import some
from .calendars.clock import HOUR, Ints, microseconds
from .ordering import show_time
from .prices import Prices
from .steps import Steps

_FEWEST_PRICES = 20
_FEWEST_SHARED_STEPS = 10


def require_enough(names: tuple[str, ...], counts: Ints) -> None:
    """Refuse assets with too few prices."""
    short = np.flatnonzero(counts < _FEWEST_PRICES)
    if not len(short):
        return
    remedy = "Pass a longer sample" if len(short) == len(names) else "Drop those columns"
    raise ValueError(
        f"There are too few prices of {some([names[i] for i in short])}: {counts[short].max()}"
        f"{' at most' if len(short) > 1 else ''}, where a fit needs {_FEWEST_PRICES} at the very "
        f"least, and hundreds to be of use. {remedy}."
    )


def require_one_calendar(prices: Prices) -> None:
    """Refuse daily prices that were joined on their own midnights, and so never share a row."""
    priced = ~np.isnan(prices.logs)
    if priced.all(axis=1).any():
        return
    times = microseconds(prices.index)

    def is_daily(rows: np.ndarray) -> bool:
        return bool(np.quantile(np.diff(times[rows]), 0.25) >= 20 * HOUR)

    if all(map(is_daily, priced.T)) and not is_daily(priced.sum(axis=1) > 0):
        raise ValueError(
            "Each asset has one price a day, but they are stamped at different times of day, so "
            "they never overlap. Join them on their dates: give each series the index "
            "series.index.tz_localize(None).normalize() before you put them in one frame."
        )


def require_usable(names: tuple[str, ...], steps: Steps) -> None:
    """Refuse steps in which an asset hardly has a price or never moves, or a pair never meets."""
    seen = ~np.isnan(steps.changes)
    require_enough(names, seen.sum(axis=0) + 1)
    if (still := np.flatnonzero(~(np.abs(steps.changes) > 0).any(axis=0))).size:
        raise ValueError(
            f"The price of {some([names[i] for i in still])} never changes, so it has no variance "
            "to fit. Drop it."
        )
    firsts, lasts = steps.first_rows, len(seen) - 1 - seen[::-1].argmax(axis=0)
    early, late = int(lasts.argmin()), int(firsts.argmax())
    shared = lasts[early] - firsts[late]
    if shared < _FEWEST_SHARED_STEPS:
        overlap = "never overlap" if shared <= 0 else f"overlap for {shared} steps only"
        end, start = (show_time(steps.index[row]) for row in (lasts[early], firsts[late]))
        raise ValueError(
            f"{names[early]!r} and {names[late]!r} {overlap}, so their covariance cannot be "
            f"estimated: the prices of the first end at {end}, and those of the second start at "
            f"{start}. Drop one of them."
        )
