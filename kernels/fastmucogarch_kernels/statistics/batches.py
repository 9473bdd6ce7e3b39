"""The moment rows D_t, one by one or summed over short batches.

With x_t = vech(g_t g_t') down the rows of an array, x_t, x_{t+1}, …, x_{t+lags} lie end to end in
memory. So all of a batch's lagged products are one matrix product, and nothing is copied for it.
"""

import numpy as np

from ..numerics.products import BLOCK_COLUMNS, BLOCK_ROWS, multiply_block
from ..options import Floats, Integers, kernel

_CHUNK = 256  # Returns that are squared at a time, roughly.


def product_places(p: int, lags: int, now: Integers, later: Integers) -> Integers:
    """Return where `batch_sums` finds the product of entry `now` of x_t and `later` of x_t, …"""
    blocks_a_row = -(-(lags + 1) * p // BLOCK_COLUMNS)
    block = now // BLOCK_ROWS * blocks_a_row + later // BLOCK_COLUMNS
    return (block * BLOCK_ROWS + now % BLOCK_ROWS) * BLOCK_COLUMNS + later % BLOCK_COLUMNS


@kernel
def batch_sums(returns: Floats, lags: int, batch: int, places: Integers, out: Floats) -> None:
    """Write the sum of each `batch` rows D_t to a row of `out`; the last may have fewer.

    `places` has the `product_places` of the moments after the first p.
    """
    d, rows = returns.shape[1], len(returns) - lags
    p = d * (d + 1) // 2
    chunk = batch * max(1, _CHUNK // batch)
    x = np.zeros((chunk + lags + BLOCK_COLUMNS, p))  # Whole blocks are read past the end.
    count = -(-p // BLOCK_ROWS) * -(-(lags + 1) * p // BLOCK_COLUMNS)
    blocks = np.empty((count, BLOCK_ROWS, BLOCK_COLUMNS))
    products = blocks.reshape(-1)
    row = 0
    for start in range(0, rows, chunk):
        held = min(chunk, rows - start)
        a = 0
        for i in range(d):
            for j in range(i, d):
                for t in range(held + lags):
                    x[t, a] = returns[np.uintp(start + t), i] * returns[np.uintp(start + t), j]
                a += 1
        for first in range(0, held, batch):
            stop = min(first + batch, held)
            block = 0
            for i in range(0, p, BLOCK_ROWS):
                for j in range(0, (lags + 1) * p, BLOCK_COLUMNS):
                    multiply_block(x, i, x, j, first, stop, blocks[block])
                    block += 1
            sums = out[row]
            for a in range(p):
                total = 0.0
                for t in range(np.uintp(first), np.uintp(stop)):
                    total += x[t, a]
                sums[a] = total
            for k in range(len(places)):
                sums[np.uintp(p + k)] = products[np.uintp(places[k])]
            row += 1
