"""Sums of the lagged products of squared returns.

With x_t = vech(g_t g_t'), the *wide* row t is x_t followed by the blocks x_{t+h} x_t' for
h = 0, …, lags, each row by row. It is the moment vector D_t but for the repeats in block 0.
Returns are turned into x a tile at a time, with time along the rows of the tile and p padded to a
multiple of 3, so that one 3×3 block of registers serves every d.
"""

import numpy as np

from ..options import Floats, kernel, reduction, step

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


@kernel
def add_sums(returns: Floats, lags: int, lowest: int, linear: Floats, blocks: Floats) -> None:
    """Add the wide rows of `returns` to `linear`, (k, P), and `blocks`, (k, lags + 1, P, P).

    P is p padded. The k places get the rows' entries to the powers from `lowest` on, up to 2.
    """
    d, padded, rows = returns.shape[1], linear.shape[1], len(returns) - lags
    x = _workspace(padded, _SUMMED + lags)
    for first in range(0, rows, _SUMMED):
        count = min(_SUMMED, rows - first)
        _square(returns, first, count + lags, x)
        for power in range(len(linear)):
            out = blocks[power]
            for i in range(padded):
                if lowest + power == 2:
                    for t in range(count + lags):
                        x[i, t] *= x[i, t]
                linear[power, i] += _sum(x, i, count)
            for lag in range(lags + 1):
                if d == 1:
                    out[lag, 0, 0] += _lagged_sum(x, lag, count)
                    continue
                for i in range(0, padded, 3):
                    for j in range(0, padded, 3):
                        _add_block(x, i, j, lag, count, out)
