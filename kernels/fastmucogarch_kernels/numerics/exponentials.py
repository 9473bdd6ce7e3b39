"""Exponentials of small matrices, with their integrals and derivatives."""

from ..options import Floats, exact_step, inline, kernel
from ..sizes import Size, length, matrix, matrix_like
from .elementary import INVERSE_FACTORIALS
from .lanes import any_less, fused, where_less
from .linear_algebra import (
    add_product,
    add_tangent,
    combine,
    copy,
    product,
    row_sum_norm,
    set_identity,
)

_TAYLOR_DEGREE = 12  # Enough for double precision at a norm of 1/2, with the offset of two.
_MOST_HALVINGS = 1100  # They take any float to zero, so only an infinite norm needs them.


@inline
def halve(norm: float, time: float, limit: float) -> tuple[int, float]:
    """Halve `time` until norm × time is within `limit`; return the count and what is left.

    Each lane is halved as often as it needs, and the count is the largest.
    """
    count = 0
    while any_less(limit, norm * time) and count < _MOST_HALVINGS:
        time = where_less(limit, norm * time, 0.5 * time, time)
        count += 1
    return count, time


@inline
def _advance(size: Size, t: float, time: float, doubled: Floats, out: Floats) -> None:
    """out = doubled, but in lanes whose t has reached `time` already."""
    for i in range(length(size)):
        for j in range(length(size)):
            out[i, j] = where_less(t, time, doubled[i, j], out[i, j])


@exact_step
def integrals(
    size: Size,
    x: Floats,
    time: float,
    values: tuple[Floats, Floats, Floats],
    dx: Floats,
    tangents: tuple[Floats, Floats, Floats] | None,
) -> None:
    """Write exp(x t), ∫₀ᵗ exp(x u) du and ∫₀ᵗ (t − u) exp(x u) du, by scaling and squaring.

    Unless `tangents` is None, it receives their derivatives in the direction dx. The entries of
    dx may be lanes, and so may those of both x and dx.
    """
    e, p1, p2 = matrix_like(size, x), matrix_like(size, x), matrix_like(size, x)
    de, dp1, dp2 = matrix_like(size, dx), matrix_like(size, dx), matrix_like(size, dx)
    a, work = matrix_like(size, x), matrix_like(size, x)
    da, dwork = matrix_like(size, dx), matrix_like(size, dx)
    doublings, t = halve(row_sum_norm(size, x), time, 0.5)
    combine(size, t, x, 0.0, x, a)
    if tangents is not None:
        combine(size, t, dx, 0.0, dx, da)
        set_identity(size, 0.0, de)

    # Horner's rule for the exponential passes through both integrals on its way.
    set_identity(size, INVERSE_FACTORIALS[_TAYLOR_DEGREE + 2], e)
    for k in range(_TAYLOR_DEGREE + 1, -1, -1):
        if k < 2:
            power = t * t if k else t
            combine(size, power, e, 0.0, e, p1)
            if tangents is not None:
                combine(size, power, de, 0.0, de, dp1)
        if k == 1:
            copy(size, p1, p2)
            if tangents is not None:
                copy(size, dp1, dp2)
        if tangents is not None:
            set_identity(size, 0.0, dwork)
            add_tangent(size, a, da, e, de, dwork)
            copy(size, dwork, de)
        set_identity(size, INVERSE_FACTORIALS[k], work)
        add_product(size, a, e, work)
        copy(size, work, e)

    for _ in range(doublings):
        if tangents is not None:
            combine(size, 1.0, dp2, t, dp1, dwork)
            add_tangent(size, e, de, p2, dp2, dwork)
            _advance(size, t, time, dwork, dp2)
            copy(size, dp1, dwork)
            add_tangent(size, e, de, p1, dp1, dwork)
            _advance(size, t, time, dwork, dp1)
            set_identity(size, 0.0, dwork)
            add_tangent(size, e, de, e, de, dwork)
            _advance(size, t, time, dwork, de)
        combine(size, 1.0, p2, t, p1, work)
        add_product(size, e, p2, work)
        _advance(size, t, time, work, p2)
        copy(size, p1, work)
        add_product(size, e, p1, work)
        _advance(size, t, time, work, p1)
        product(size, e, e, work)
        _advance(size, t, time, work, e)
        t = 2.0 * t

    copy(size, e, values[0])
    copy(size, p1, values[1])
    copy(size, p2, values[2])
    if tangents is not None:
        copy(size, de, tangents[0])
        copy(size, dp1, tangents[1])
        copy(size, dp2, tangents[2])


@exact_step
def _multiply_add(x: Floats, y: Floats, diagonal: float, work: Floats, out: Floats) -> None:
    """out = x y + diagonal I, where out may be x or y."""
    n = len(x)
    for i in range(n):
        for j in range(n):
            total = diagonal if i == j else 0.0
            for k in range(n):
                total = fused(x[i, k], y[k, j], total)
            work[i, j] = total
    copy(n, work, out)


@kernel
def exponentiate(stack: Floats) -> None:
    """Overwrite each matrix of a stack with its exponential.

    These are the steps of `integrals` for exp(x) alone, which compile much sooner.
    """
    n = stack.shape[1]
    scaled, work = matrix(n), matrix(n)
    for index in range(len(stack)):
        x = stack[index]
        squarings, t = halve(row_sum_norm(n, x), 1.0, 0.5)
        for i in range(n):
            for j in range(n):
                scaled[i, j] = t * x[i, j]
                x[i, j] = INVERSE_FACTORIALS[_TAYLOR_DEGREE + 2] if i == j else 0.0
        for k in range(_TAYLOR_DEGREE + 1, -1, -1):
            _multiply_add(scaled, x, INVERSE_FACTORIALS[k], work, x)
        for _ in range(squarings):
            _multiply_add(x, x, 0.0, work, x)
