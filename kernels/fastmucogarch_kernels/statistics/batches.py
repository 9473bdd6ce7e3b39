"""The moment rows D_t, one by one or summed over short batches.

With x_t = vech(g_t g_t') down the rows of an array, x_t, x_{t+1}, …, x_{t+lags} lie end to end in
memory. So all of a batch's lagged products are one matrix product, and nothing is copied for it.
"""

import numpy as np

from ..numerics.lanes import load_four, store
from ..numerics.products import BLOCK_COLUMNS, BLOCK_ROWS, multiply_block
from ..options import Floats, Integers, kernel, loop

_CHUNK = 256  # Returns that are squared at a time, roughly.


def product_places(p: int, lags: int, now: Integers, later: Integers) -> Integers:
    """Return where `batch_sums` finds the product of entry `now` of x_t and `later` of x_t, …"""
    blocks_a_row = -(-(lags + 1) * p // BLOCK_COLUMNS)
    block = now // BLOCK_ROWS * blocks_a_row + later // BLOCK_COLUMNS
    return (block * BLOCK_ROWS + now % BLOCK_ROWS) * BLOCK_COLUMNS + later % BLOCK_COLUMNS


@loop
def _square(returns: Floats, d: int, x: Floats) -> None:
    """Write each x_t, given the returns; both arrays are flat."""
    count, p = len(returns) // d, d * (d + 1) // 2
    if d == 2:  # Only strides that the compiler knows are taken in vector lanes.
        for t in range(count):
            g, h = returns[np.uintp(2 * t)], returns[np.uintp(2 * t + 1)]
            x[np.uintp(3 * t)], x[np.uintp(3 * t + 1)], x[np.uintp(3 * t + 2)] = g * g, g * h, h * h
        return
    a = 0
    for i in range(d):
        for j in range(i, d):
            for t in range(count):
                x[np.uintp(t * p + a)] = returns[np.uintp(t * d + i)] * returns[np.uintp(t * d + j)]
            a += 1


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
    products, linear = blocks.reshape(-1), np.empty(p + 3)
    row = 0
    for start in range(0, rows, chunk):
        held = min(chunk, rows - start)
        _square(returns[start : start + held + lags].reshape(-1), d, x.reshape(-1))
        for first in range(0, held, batch):
            stop = min(first + batch, held)
            block = 0
            for i in range(0, p, BLOCK_ROWS):
                for j in range(0, (lags + 1) * p, BLOCK_COLUMNS):
                    multiply_block(x, i, x, j, first, stop, blocks[block])
                    block += 1
            sums = out[row]
            for a in range(0, p, 4):
                total = load_four(x, (first, a))
                for t in range(first + 1, stop):
                    total += load_four(x, (t, a))
                store(linear, a, total)
            for a in range(p):
                sums[a] = linear[a]
            for k in range(len(places)):
                sums[np.uintp(p + k)] = products[np.uintp(places[k])]
            row += 1
