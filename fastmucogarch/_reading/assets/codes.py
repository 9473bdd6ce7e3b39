"""Numbers such as -99.99 that stand for a missing value."""

import numpy as np
from numpy.typing import NDArray

from ..tables.numerals import Floats

_NINES = [
    float("9" * digits + fraction)
    for digits in range(2, 10)
    for fraction in ("", ".9", ".99", ".999", ".9999")
]
# Two equal digits are so often a real value that they must also lie far from the others.
_SHORT_CODES = [-99.0, -88.0, -77.0, -66.0, -55.0, -44.0]
_LONG_CODES = [-0.9999, *(-nines for nines in _NINES[1:])]  # The first is -99.99 percent.
_CODES = [-1.0, *_SHORT_CODES, *_LONG_CODES, *_NINES]


def missing_codes(values: Floats) -> NDArray[np.bool_]:
    """Mark values such as -99.99, where they lie outside the range of the (n,) column's others."""
    known = values[~np.isnan(values)]
    if not len(known):
        return np.zeros(len(values), bool)
    lowest = known.min()
    if lowest >= 0 and known.max() not in _NINES:
        return np.zeros(len(values), bool)
    repeated = [lowest] if np.count_nonzero(known == lowest) >= 3 else []
    suspect = np.isin(known, _CODES + repeated)
    others = known[~suspect]
    return np.isin(values, [code for code in np.unique(known[suspect]) if _is_code(code, others)])


def _is_code(value: float, others: Floats) -> bool:
    if value in _LONG_CODES:
        return not len(others) or value < np.quantile(others, 0.005, method="lower")
    if len(others) < 10 or not others.any():
        return False
    if value in _SHORT_CODES and value < others.min():
        return bool(others.min() >= 0 or -value > 8 * np.median(np.abs(others[others != 0])))
    if value == -1 and others.min() > 0:
        return len(others) >= 20
    return bool(abs(value) > 5 * np.abs(others).max())
