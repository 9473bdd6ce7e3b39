"""Whether a series holds prices or returns."""

import numpy as np

from ..tables.headings import names_returns
from ..tables.numerals import Floats

SET_KIND = 'kind="prices" or kind="returns" (--kind)'


def infer_kind(values: Floats, heading: str, is_price: bool) -> str | None:
    """Return "prices" or "returns" for an (n,) series in time order, or None if it is unclear.

    Returns take both signs and cross their median at about every other step. Prices are
    positive and stay on one side of theirs for long stretches.
    """
    values = values[~np.isnan(values)]
    moving = values[values != 0]
    if not len(moving):
        return "returns"
    median = np.median(moving)
    above = moving[moving != median] > median
    crossings = float((above[1:] != above[:-1]).mean()) if len(above) >= 30 else None
    negative = (moving < 0).mean()
    if negative:
        if negative < 0.05 or (is_price and negative < 0.2):
            return "prices"  # so that the odd value is reported with its line
        return None if crossings is not None and crossings < 0.15 else "returns"
    if is_price or (crossings is not None and crossings < 0.3):
        return "prices"
    erratic = len(moving) > 1 and np.median(np.abs(np.diff(np.log(moving)))) > 0.25
    if names_returns(heading):
        return "returns" if crossings is None and (erratic or median < 0.5) else None
    if crossings is None:
        return None if erratic and median < 1 else "prices"
    # Gross returns, P(t) / P(t-1), scatter about 1; volumes and absolute returns jump about.
    return None if erratic or abs(median - 1) < 0.02 else "prices"
