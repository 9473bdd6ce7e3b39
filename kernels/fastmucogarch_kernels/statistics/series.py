"""Moving sums and products of series that have time down their rows."""

import numpy as np

from ..numerics.lanes import load_four, store
from ..numerics.products import BLOCK_COLUMNS, BLOCK_ROWS, add_cross_products
from ..options import Floats, kernel

_DEPTH = 192  # Rows that are multiplied at a time, so that they stay in the first-level cache.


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
