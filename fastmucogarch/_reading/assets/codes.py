"""Numbers such as -99.99 that stand for a missing value."""

import numpy as np
from numpy.typing import NDArray

from ..tables.numerals import Floats

_NINES = [
    float("9" * digits + fraction)
    for digits in range(1, 10)
    for fraction in ("", ".9", ".99", ".999", ".9999")
]
# These are hardly ever real values. The first is -99.99 percent.
_LONG_CODES = [-0.9999, *(-nines for nines in _NINES if nines > 99)]
_SHORT_CODES = [-99.0, -88.0, -77.0, -66.0, -55.0, -44.0]
_CODES = [*_LONG_CODES, *_SHORT_CODES, -9.0, -9.9, -9.99, -9.999, *(n for n in _NINES if n > 99)]


def missing_codes(values: Floats) -> NDArray[np.bool_]:
    """Mark values such as -99.99, where they lie outside the range of the (n,) column's others."""
    known = values[~np.isnan(values)]
    if not len(known):
        return np.zeros(len(values), bool)
    extremes = [known.min(), known.max()]
    repeated = [value for value in extremes if np.count_nonzero(known == value) >= 3]
    in_range = [code for code in _CODES if extremes[0] <= code <= extremes[1]]
    likely = in_range + repeated
    suspect = np.isin(known, likely + [value for value in extremes if value % 1 == 0])
    others = known[~suspect]
    codes = [v for v in np.unique(known[suspect]) if _is_code(v, others, 5 if v in likely else 100)]
    return np.isin(values, codes)


def _is_code(value: float, others: Floats, factor: float) -> bool:
    """Tell a code by its distance: the less it looks like one, the further out it must lie."""
    if value in _LONG_CODES:
        return not len(others) or bool(value < np.quantile(others, 0.005, method="lower"))
    if len(others) < 10 or not others.any():
        return False
    if value in (-1, *_SHORT_CODES) and others.min() > 0:
        return len(others) >= 20
    if value in _SHORT_CODES and value < others.min():
        return bool(-value > 8 * np.median(np.abs(others[others != 0])))
    return bool(abs(value) > factor * np.abs(others).max())
