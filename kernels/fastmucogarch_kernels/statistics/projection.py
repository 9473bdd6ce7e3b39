"""Linear forms of the moment rows D_t, with less than half the multiplications of the plain way.

With x_t = vech(g_t g_t'), the lagged part of form k is

    Σ_a x_{t,a} f_{k,a}(t),    f_{k,a}(t) = Σ_b Σ_h w[k, h, b, a] x_{t+h,b},

and each f is a sum of convolutions. Winograd's minimal filtering (Toom-Cook) gives 4 consecutive
outputs of 5 taps from 8 multiplications in place of 20: the taps and the inputs are transformed to
8 points, multiplied point by point, and transformed back. The lags are taken in groups of 5, and
each group of each x_b is a *channel*. The sum over channels is a matrix product at each point.

Returns are taken 48 or 96 at a time, in arrays with t mod 4 on the first axis and t // 4 on the
last.
"""

import numpy as np
from numba.core.registry import cpu_target

from ..numerics.lanes import load, load_four, store
from ..numerics.products import BLOCK_ROWS, block_multiplier
from ..options import Floats, Integers, inline, kernel

# The nine vectors of a block must fit in the registers, which hold eight numbers with AVX-512.
_HAS_WIDE_VECTORS = "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2]
_VECTOR, _load = (8, load) if _HAS_WIDE_VECTORS else (4, load_four)
_COLUMNS, _multiply_block = 3 * _VECTOR, block_multiplier(_VECTOR)

TAPS = 5
_OUTPUTS, _POINTS = 4, 8
_SWEEP = _OUTPUTS * _COLUMNS


def _tap_transform() -> Floats:
    """Return each tap's power of each point, over the denominator of Lagrange's polynomial."""
    points = np.array([0.0, 1.0, -1.0, 2.0, -2.0, 0.5, -0.5])
    denominators = (points[:, None] - points + np.eye(len(points))).prod(axis=1)
    finite = np.vander(points, TAPS, increasing=True) / denominators[:, None]
    return np.vstack([finite, np.eye(TAPS)[-1]])


#: (8, 5): from the taps to the points 0, 1, −1, 2, −2, 1/2, −1/2 and ∞.
TAP_TRANSFORM = _tap_transform()


@inline
def _transform_inputs(x: Floats, b: int, lag: int, channel: int, out: Floats) -> None:
    """Write x_b, from `lag` on, at the 8 points: the numerators of Lagrange's polynomials."""
    for c in range(0, _COLUMNS, _VECTOR):
        x0 = _load(x, (lag & 3, b, c + (lag >> 2)))
        x1 = _load(x, (lag + 1 & 3, b, c + (lag + 1 >> 2)))
        x2 = _load(x, (lag + 2 & 3, b, c + (lag + 2 >> 2)))
        x3 = _load(x, (lag + 3 & 3, b, c + (lag + 3 >> 2)))
        x4 = _load(x, (lag & 3, b, c + 1 + (lag >> 2)))
        x5 = _load(x, (lag + 1 & 3, b, c + 1 + (lag + 1 >> 2)))
        x6 = _load(x, (lag + 2 & 3, b, c + 1 + (lag + 2 >> 2)))
        x7 = _load(x, (lag + 3 & 3, b, c + 1 + (lag + 3 >> 2)))
        store(out, (0, channel, c), x6 - x0 + 5.25 * (x2 - x4))
        even, odd = x2 + x6 - 4.25 * x4, x1 + x5 - 4.25 * x3
        store(out, (1, channel, c), even + odd)
        store(out, (2, channel, c), even - odd)
        even, odd = x6 + 0.25 * x2 - 1.25 * x4, 0.5 * x1 - 2.5 * x3 + 2.0 * x5
        store(out, (3, channel, c), even + odd)
        store(out, (4, channel, c), even - odd)
        even, odd = x6 + 4.0 * x2 - 5.0 * x4, 2.0 * x1 - 2.5 * x3 + 0.5 * x5
        store(out, (5, channel, c), even + odd)
        store(out, (6, channel, c), even - odd)
        store(out, (7, channel, c), x7 - x1 + 5.25 * (x3 - x5))


@inline
def _add_outputs(products: Floats, row: int, x: Floats, a: int, k: int, forms: Floats) -> None:
    """Add x_a f to form k, given f at the 8 points in a row of `products`."""
    for c in range(0, _COLUMNS, _VECTOR):
        plus, minus = _load(products, (1, row, c)), _load(products, (2, row, c))
        even1, odd1 = plus + minus, plus - minus
        plus, minus = _load(products, (3, row, c)), _load(products, (4, row, c))
        even2, odd2 = plus + minus, plus - minus
        plus, minus = _load(products, (5, row, c)), _load(products, (6, row, c))
        even_half, odd_half = plus + minus, plus - minus
        outputs = (
            even1 + even2 + even_half + _load(products, (0, row, c)),
            odd1 + 2.0 * odd2 + 0.5 * odd_half,
            even1 + 4.0 * even2 + 0.25 * even_half,
            odd1 + 8.0 * odd2 + 0.125 * odd_half + _load(products, (7, row, c)),
        )
        for phase in range(_OUTPUTS):
            term = _load(x, (phase, a, c)) * outputs[phase]
            store(forms, (phase, k, c), _load(forms, (phase, k, c)) + term)


@inline
def _multiply_rows(source: Floats, i: int, j: int, out: Floats, row: int) -> None:
    """out[:, row] = source[:, i] source[:, j], as far as `out` goes."""
    for phase in range(_OUTPUTS):
        for c in range(0, out.shape[2], _VECTOR):
            value = _load(source, (phase, i, c)) * _load(source, (phase, j, c))
            store(out, (phase, row, c), value)


@kernel
def project_rows(
    returns: Floats, lags: int, quartics: Integers, head: Floats, lagged: Floats, out: Floats
) -> None:
    """Write the forms of each row D_t to the first columns of a row of `out`.

    `head`, (m₀, K), has their weights on x and on the `quartics`, which are pairs of entries of x.
    `lagged`, (⌈k p / 3⌉, 8, channels, 3), has the transformed taps of each f, three at a time. K is
    the number of forms k with zeros up to a multiple of 3, and the channel of lag group g of x_b
    is g p + b.
    """
    d, rows, channels = returns.shape[1], len(returns) - lags, lagged.shape[2]
    p = d * (d + 1) // 2
    groups, k_padded = channels // p, head.shape[1]
    span = _SWEEP + TAPS * groups
    columns = -(-span // (_OUTPUTS * _VECTOR)) * _VECTOR
    g, x = np.zeros((_OUTPUTS, d, columns)), np.zeros((_OUTPUTS, p, columns))
    same_time = np.zeros((_OUTPUTS, len(head), _COLUMNS))
    inputs = np.zeros((_POINTS, channels, _COLUMNS))
    products = np.zeros((_POINTS, BLOCK_ROWS, _COLUMNS))
    forms = np.zeros((_OUTPUTS, k_padded + BLOCK_ROWS, _COLUMNS))
    written = min(k_padded, out.shape[1])

    for first in range(0, rows, _SWEEP):
        held = min(span, len(returns) - first)
        for i in range(d):
            for t in range(held):
                g[t & 3, i, t >> 2] = returns[np.uintp(first + t), i]
            for t in range(held, span):
                g[t & 3, i, t >> 2] = 0.0
        a = 0
        for i in range(d):
            for j in range(i, d):
                _multiply_rows(g, i, j, x, a)
                _multiply_rows(g, i, j, same_time, a)
                a += 1
        for a in range(len(quartics)):
            _multiply_rows(x, quartics[a, 0], quartics[a, 1], same_time, p + a)
        for phase in range(_OUTPUTS):
            for k in range(0, k_padded, BLOCK_ROWS):
                _multiply_block(head, k, same_time[phase], 0, 0, len(head), forms[phase, k:])

        for group in range(groups):
            for b in range(p):
                _transform_inputs(x, b, 1 + TAPS * group, group * p + b, inputs)
        k = a = 0
        for block in range(len(lagged)):
            for point in range(_POINTS):
                taps = lagged[block, point]
                _multiply_block(taps, 0, inputs[point], 0, 0, channels, products[point])
            for row in range(BLOCK_ROWS):
                _add_outputs(products, row, x, a, k, forms)
                k, a = (k, a + 1) if a + 1 < p else (k + 1, 0)

        for t in range(min(_SWEEP, rows - first)):
            for k in range(written):
                out[np.uintp(first + t), k] = forms[t & 3, k, t >> 2]
