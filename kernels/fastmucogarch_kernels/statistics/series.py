"""Moving sums and products of series that have time down their rows."""

import numpy as np

from ..numerics.lanes import WIDTH, load, load_four, store
from ..numerics.products import BLOCK_COLUMNS, BLOCK_ROWS, add_cross_products
from ..options import Floats, kernel

_DEPTH = 192  # Rows that are multiplied at a time, so that they stay in the first-level cache.
_GRAM_DEPTH = 48  # The same for `add_gram`, whose rows are wider.
#: With `WIDTH` columns, a block that fits the registers of AVX2 and keeps those of AVX-512 busy.
GRAM_ROWS = 6


@kernel
def moving_sums(series: Floats, window: int) -> None:
    """Overwrite each row t with the sum of rows t to t + window − 1, where those exist.

    The number of columns must be a multiple of 4.
    """
    columns = series.shape[1]
    partial = np.zeros(columns)  # The sum of the window but for its last row.
    for t in range(window - 1):
        for c in range(0, columns, 4):
            store(partial, c, load_four(partial, c) + load_four(series, (t, c)))
    for t in range(len(series) - window + 1):
        for c in range(0, columns, 4):
            total = load_four(partial, c)
            oldest, newest = load_four(series, (t, c)), load_four(series, (t + window - 1, c))
            store(series, (t, c), total + newest)
            store(partial, c, total + (newest - oldest))


@kernel
def add_products(series: Floats, rows: int, out: Floats) -> None:
    """out[i, j] += Σ series[t, i] series[t, j] over the first `rows` rows.

    `out` is made of whole blocks. Columns past the end of a row are read from the rows after it.
    """
    block = np.empty((BLOCK_ROWS, BLOCK_COLUMNS))
    for first in range(0, rows, _DEPTH):
        part = series[first:]
        add_cross_products(part, part, min(_DEPTH, rows - first), block, out)


@kernel
def add_gram(series: Floats, out: Floats) -> None:
    """Add the first rows of series' series to `out`; only the upper triangle is complete.

    Both have the same columns, a multiple of `WIDTH`. `out` has a multiple of `GRAM_ROWS` rows, and
    no more rows than columns.
    """
    for first in range(0, len(series), _GRAM_DEPTH):
        stop = min(first + _GRAM_DEPTH, len(series))
        for i in range(0, len(out), GRAM_ROWS):
            for j in range(i - i % WIDTH, out.shape[1], WIDTH):
                a, b, c = load(out, (i, j)), load(out, (i + 1, j)), load(out, (i + 2, j))
                d, e, f = load(out, (i + 3, j)), load(out, (i + 4, j)), load(out, (i + 5, j))
                for t in range(np.uintp(first), np.uintp(stop)):
                    factors, row = series[t], load(series, (t, j))
                    a += factors[np.uintp(i)] * row
                    b += factors[np.uintp(i + 1)] * row
                    c += factors[np.uintp(i + 2)] * row
                    d += factors[np.uintp(i + 3)] * row
                    e += factors[np.uintp(i + 4)] * row
                    f += factors[np.uintp(i + 5)] * row
                for k, total in enumerate((a, b, c, d, e, f)):
                    store(out, (i + k, j), total)
