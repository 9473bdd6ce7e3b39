"""The volatility between jumps: Y ↦ exp(Bu) Y exp(B'u), and the area under it.

Time is counted in sampling steps. B is a matrix, or the vector of its eigenvalues where they are
real and negative and all else is in their basis; kernels compile for each form.
"""

import numpy as np

from ..numerics.elementary import INVERSE_FACTORIALS, expm1_negative
from ..numerics.exponentials import halve
from ..numerics.linear_algebra import (
    add_transposed_product,
    apply,
    combine,
    copy,
    position,
    product,
    row_sum_norm,
    set_identity,
)
from ..options import Floats, inline, step
from ..sizes import Size, length, matrix, vector


@inline
def decay_tile(size: Size, B: Floats, times: Floats, count: int, out: Floats) -> None:
    """out[i, j] = exp(B[i] times[j]) − 1, for eigenvalues B."""
    for i in range(length(size)):
        rate = B[i]
        for j in range(count):
            out[i, j] = expm1_negative(rate * times[j])


@inline
def _terms(reach: float) -> int:
    """Return the degree at which the exponential series of a number up to 1/2 is exact."""
    return 14 if reach > 0.1 else 10 if reach > 0.01 else 7


@step
def exponential(size: Size, B: Floats, time: float, out: Floats) -> None:
    """out = exp(B time), for a matrix B."""
    e, scaled, work = matrix(size), matrix(size), matrix(size)
    norm = row_sum_norm(size, B)
    squarings, t = halve(norm, time, 0.5)
    combine(size, t, B, 0.0, B, scaled)
    degree = _terms(norm * t)
    set_identity(size, INVERSE_FACTORIALS[degree], e)
    for k in range(degree - 1, -1, -1):
        product(size, scaled, e, work)
        copy(size, work, e)
        for i in range(length(size)):
            e[i, i] += INVERSE_FACTORIALS[k]
    for _ in range(squarings):
        product(size, e, e, work)
        copy(size, work, e)
    copy(size, e, out)


@inline
def add_congruence(
    size: Size, e: Floats, y: Floats, work: Floats, out: Floats, keep: float
) -> None:
    """out = keep out + e y e', where out may be y."""
    product(size, e, y, work)
    combine(size, keep, out, 0.0, work, out)
    add_transposed_product(size, work, e, out)


@inline
def _add_outer(size: Size, weight: float, v: Floats, out: Floats, column: np.uintp) -> None:
    d = length(size)
    for a in range(d):
        for b in range(a, d):
            out[position(d, a, b), column] += weight * v[a] * v[b]


@step
def follow_jump(
    size: Size,
    B: Floats,
    substeps: int,
    substep: Floats,
    kick: Floats,
    left: float,
    column: np.uintp,
    remainder: Floats,
    area: Floats,
) -> None:
    """Follow the jump kick kick' of Y for the time `left`, to the end of its step, for a matrix B.

    What remains of it is added to a column of `remainder`, and the area under it to `area`: the
    integral, or with `substeps` > 0 Euler's sum, for which `substep` is exp(B / substeps).
    """
    d = length(size)
    e, work, total, v, w = matrix(size), matrix(size), matrix(size), vector(size), vector(size)
    if substeps:
        whole = int(left * substeps)
        exponential(size, B, left - whole / substeps, e)
        apply(size, e, kick, v)
        for _ in range(whole):
            _add_outer(size, 1.0 / substeps, v, area, column)
            apply(size, substep, v, w)
            for i in range(d):
                v[i] = w[i]
    else:
        norm = 2.0 * row_sum_norm(size, B)
        doublings, t = halve(norm, left, 0.5)
        degree = _terms(norm * t)
        set_identity(size, 0.0, total)
        for k in range(degree, 0, -1):
            product(size, B, total, work)
            for a in range(d):
                for b in range(d):
                    term = INVERSE_FACTORIALS[k] * kick[a] * kick[b]
                    total[a, b] = t * (term + work[a, b] + work[b, a])
        exponential(size, B, t, e)
        for _ in range(doublings):
            add_congruence(size, e, total, work, total, 1.0)
            product(size, e, e, work)
            copy(size, work, e)
        apply(size, e, kick, v)
        for a in range(d):
            for b in range(a, d):
                area[position(d, a, b), column] += total[a, b]
    _add_outer(size, 1.0, v, remainder, column)
