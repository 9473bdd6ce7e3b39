"""Sums of the moment rows D_t over long batches, in one pass over the returns.

With x_t = vech(g_t g_t'), D_t is x_t, the quartic monomials, and the blocks x_{t+h} x_t' for each
lag. Returns are turned into x a tile at a time, with time along the rows of the tile and p padded
to a multiple of 3, so that one 3×3 block of registers serves every d.
"""

import numpy as np

from ..options import Floats, Integers, kernel, loop, reduction, step

# Rows of a tile, such that all that a loop reads stays in the first-level cache for d = 2.
_SUMMED = 1024


@step
def _workspace(rows: int, least_columns: int) -> Floats:
    """Return zeros whose rows each start on a cache line."""
    columns = least_columns + -least_columns % 8
    room = np.zeros(rows * columns + 8)
    skip = -np.intp(room.ctypes.data) % 64 // 8
    return room[skip : skip + rows * columns].reshape(rows, columns)


@step
def _square(returns: Floats, first: int, count: int, x: Floats) -> None:
    """Write x_t for `count` returns, from row `first`, to the columns of x."""
    values, d = returns[first : first + count].reshape(-1), returns.shape[1]
    if d == 2:  # Only a stride that the compiler knows is read in vector lanes.
        for t in range(count):
            g, h = values[np.uintp(2 * t)], values[np.uintp(2 * t + 1)]
            x[0, t], x[1, t], x[2, t] = g * g, g * h, h * h
        return
    at = 0
    for i in range(d):
        for j in range(i, d):
            for t in range(count):
                x[at, t] = values[np.uintp(t * d + i)] * values[np.uintp(t * d + j)]
            at += 1


@reduction
def _add_block(x: Floats, i: int, j: int, lag: int, count: int, out: Floats) -> None:
    """out[lag, j:j+3, i:i+3] += Σ_t x[j:j+3, t + lag] x[i:i+3, t]'."""
    s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = 0.0
    for t in range(count):
        later = np.uintp(t + lag)
        a0, a1, a2 = x[i, t], x[i + 1, t], x[i + 2, t]
        b0, b1, b2 = x[j, later], x[j + 1, later], x[j + 2, later]
        s00, s01, s02 = s00 + b0 * a0, s01 + b0 * a1, s02 + b0 * a2
        s10, s11, s12 = s10 + b1 * a0, s11 + b1 * a1, s12 + b1 * a2
        s20, s21, s22 = s20 + b2 * a0, s21 + b2 * a1, s22 + b2 * a2
    sums = (s00, s01, s02, s10, s11, s12, s20, s21, s22)
    for k in range(9):
        out[lag, j + k // 3, i + k % 3] += sums[k]


@reduction
def _sum(x: Floats, i: int, count: int) -> float:
    total = 0.0
    for t in range(count):
        total += x[i, t]
    return total


@reduction
def _lagged_sum(x: Floats, lag: int, count: int) -> float:
    total = 0.0
    for t in range(count):
        total += x[0, t] * x[0, np.uintp(t + lag)]
    return total


@reduction
def _add_small_returns(x: Floats, metric: Floats, count: int, scratch: Floats, out: Floats) -> None:
    """Add Σ 1 / (1 + metric'x_t), and the number of returns that are zero."""
    for t in range(count):
        scratch[t] = 1.0
    for i in range(len(metric)):
        for t in range(count):
            scratch[t] += metric[i] * x[i, t]
    total = zeros = 0.0
    for t in range(count):
        total += 1.0 / scratch[t]
        zeros += 1.0 if scratch[t] == 1.0 else 0.0
    out[0], out[1] = out[0] + total, out[1] + zeros


@reduction
def _add_columns(values: Floats, d: int, out: Floats) -> None:
    """Add the sum of each of d columns, whose rows lie end to end in `values`."""
    if d == 2:
        first = second = 0.0
        for t in range(len(values) // 2):
            first, second = first + values[np.uintp(2 * t)], second + values[np.uintp(2 * t + 1)]
        out[0], out[1] = out[0] + first, out[1] + second
        return
    for i in range(d):
        total = 0.0
        for t in range(len(values) // d):
            total += values[np.uintp(t * d + i)]
        out[i] += total


@loop
def _write_products(blocks: Floats, p: int, quartics: Integers, out: Floats) -> None:
    """Write the sums of products to their places in a moment vector."""
    for k in range(len(quartics)):
        out[p + k] = blocks[0, quartics[k, 0], quartics[k, 1]]
    at = p + len(quartics)
    for lag in range(1, len(blocks)):
        for j in range(p):
            for i in range(p):
                out[np.uintp(at + i)] = blocks[lag, j, i]
            at += p


@kernel
def sum_batches(
    returns: Floats,
    lags: int,
    borders: Integers,
    quartics: Integers,
    metric: Floats,
    squared: bool,
    out: Floats,
) -> None:
    """Add the rows from each border to the next to a row of `out`, which holds zeros.

    A row of `out` has the m moments, or their squares; the sum of 1 / (1 + metric'x_t); the number
    of returns that are zero; the sum of the returns; and the number of rows. `quartics` names two
    entries of x for each monomial.
    """
    d, p = returns.shape[1], len(metric)
    padded, m = p + -p % 3, out.shape[1] - d - 3
    x = _workspace(padded + 1, _SUMMED + lags)  # The last row is scratch.
    blocks = np.empty((lags + 1, padded, padded))
    entries = blocks.reshape(-1)
    for batch in range(len(out)):
        sums, stop = out[batch], borders[batch + 1]
        for k in range(len(entries)):
            entries[k] = 0.0
        for first in range(borders[batch], stop, _SUMMED):
            count = min(_SUMMED, stop - first)
            _square(returns, first, count + lags, x)
            _add_small_returns(x, metric, count, x[padded], sums[m:])
            _add_columns(returns[first : first + count].reshape(-1), d, sums[m + 2 :])
            sums[m + d + 2] += count
            for i in range(p):
                if squared:
                    for t in range(count + lags):
                        x[i, t] *= x[i, t]
                sums[i] += _sum(x, i, count)
            for i in range(0, padded, 3):
                for j in range(0, padded, 3):
                    for lag in range(lags + 1):  # Innermost, as the lags read the same six rows.
                        if d == 1:
                            blocks[lag, 0, 0] += _lagged_sum(x, lag, count)
                        else:
                            _add_block(x, i, j, lag, count, blocks)
        _write_products(blocks, p, quartics, sums)
