"""The moments with their Jacobian, in forward mode.

A pass takes the derivatives in one entry of θ, or in `WIDTH` entries, one in each lane. Both ways
give the same bits. A name that begins with d holds the derivatives of the name without it.
"""

from typing import Any

import numpy as np
from numba import typeof, types

from ..numerics.exponentials import integrals
from ..numerics.lanes import any_less, as_lanes, where_less
from ..numerics.linear_algebra import (
    add_product,
    add_tangent,
    apply,
    combine,
    copy,
    position,
    product,
    set_identity,
    transpose,
    two_sided,
)
from ..numerics.lu import solve_lu
from ..options import Floats, Integers, exact_step, inline, kernel
from ..pointers import declare
from ..sizes import Size, length, matrix, matrix_like, packed, vector, vector_like, vectors
from .moments import (
    ADMISSIBLE,
    UNROLLED,
    Setting,
    Terms,
    head_length,
    pairings,
    read_lag,
    solve_volatility,
    symmetric_outer,
    write_head,
    write_lag,
    write_moments,
)
from .moments_variance import Volatility, prepare_many, solve_one_of_many, unknown_count


@kernel
def evaluate(
    size: Size,
    theta: Floats,
    slots: Integers,
    setting: Setting,
    out: Floats,
    rows: int,
    volatility: Floats,
) -> int:
    """Write the moment vector to row 0 of `out` and return a status.

    The next `rows` rows receive its derivatives in the first `rows` entries of θ. The number of
    lags follows from the width of `out`. `volatility`, (p + 1, p), receives m and then Γ. If θ has
    one entry more than `slots` places, that is ρ_L, in place of the setting's.
    """
    floats = np.empty((out.shape[1], 1))
    tangent = floats.reshape(-1)
    return _evaluate(size, theta, slots, setting, out, rows, volatility, tangent, floats)


@kernel
def evaluate_in_lanes(
    size: Size,
    theta: Floats,
    slots: Integers,
    setting: Setting,
    out: Floats,
    rows: int,
    volatility: Floats,
) -> int:
    """As `evaluate`, but several times as quick with derivatives, and slower to compile."""
    floats = vectors(out.shape[1])
    tangent = as_lanes(floats)
    return _evaluate(size, theta, slots, setting, out, rows, volatility, tangent, floats)


(_UNROLLED_DIM,) = UNROLLED
_UNROLLED_SIZE = (0,) * _UNROLLED_DIM
# What both kernels take after the size.
_ARGUMENTS = (
    types.float64[::1],
    types.int64[:, :, ::1],
    types.UniTuple(types.float64, 4),
    types.float64[:, ::1],
    types.intp,
    types.float64[:, ::1],
)
_address_unrolled, _call_unrolled = declare(typeof(_UNROLLED_SIZE), *_ARGUMENTS)
_address_general, _call_general = declare(types.intp, *_ARGUMENTS)


def evaluate_address(version: Any, d: int) -> int:
    """Return the address of `evaluate` or `evaluate_in_lanes` for d assets, for `call_evaluate`."""
    return _address_unrolled(version) if d == _UNROLLED_DIM else _address_general(version)


@inline
def call_evaluate(
    address: int, theta: Floats, slots: Integers, setting: Setting, out: Floats, volatility: Floats
) -> int:
    """Fill all the rows of `out` by the kernel at an address, and return its status."""
    d, rest = slots.shape[1], (theta, slots, setting, out, len(out) - 1, volatility)
    if d == _UNROLLED_DIM:
        return _call_unrolled(address, (_UNROLLED_SIZE, *rest))
    return _call_general(address, (d, *rest))


@exact_step
def _place_of_rho(slots: Integers) -> int:
    """Return the place in θ that follows the last entry of C."""
    last = slots.shape[1] - 1
    return slots[2, last, last] + 1


@exact_step
def _evaluate(
    size: Size,
    theta: Floats,
    slots: Integers,
    setting: Setting,
    out: Floats,
    rows: int,
    volatility: Floats,
    tangent: Floats,
    floats: Floats,
) -> int:
    """`tangent` is scratch for a pass, and `floats`, (m, width), is its memory."""
    half, unknowns = packed(size), unknown_count(size)
    if len(theta) > _place_of_rho(slots):
        setting = (setting[0], setting[1], theta[len(theta) - 1], setting[3])
    v = Volatility(
        matrix(size), matrix(half), matrix(half), matrix(half), vector(half), matrix(unknowns),
        vector(unknowns), vector(half), vector(half), matrix(half),
    )  # fmt: skip
    t = Terms(
        matrix(half), matrix(half), matrix(half), matrix(half), matrix(half), matrix(half),
        matrix(half),
    )  # fmt: skip
    status = int(solve_volatility(size, theta, slots, setting, v))
    if status != ADMISSIBLE:
        return status
    for a in range(length(half)):
        volatility[0, a] = v.mean[a]
    copy(half, v.variance, volatility[1:])
    write_moments(size, setting, v, t, out[0])

    if rows:
        prepare_many(size, setting[2], v)
    width = floats.shape[1]
    for first in range(0, rows, width):
        for lane in range(width):
            floats[0, lane] = first + lane
        _differentiate(size, tangent[0], slots, setting, v, t, out[0], tangent)
        for lane in range(np.uintp(min(width, rows - first))):
            row = out[1 + first + np.intp(lane)]
            for c in range(np.uintp(len(row))):
                row[c] = floats[c, lane]
    return status


@exact_step
def _differentiate_volatility(
    size: Size,
    place: float,
    slots: Integers,
    setting: Setting,
    v: Volatility,
    r: Floats,
    out: tuple[Floats, Floats, Floats, Floats],
) -> None:
    """Write the derivatives of 𝓐, 𝓑, m and Γ in the entry of θ at `place`."""
    sigma_l, _, rho, _ = setting
    half = packed(size)
    d, p = length(size), length(half)
    djump, ddrift, dmean, dvariance = out
    dA, dB, dc = matrix_like(size, dmean), matrix_like(size, dmean), vector_like(half, dmean)
    for i in range(d):
        for j in range(d):
            # 1 where the slot is the place, and 0 elsewhere.
            dA[i, j] = where_less(abs(place - slots[0, i, j]), 0.5, 1.0, 0.0)
            dB[i, j] = where_less(abs(place - slots[1, i, j]), 0.5, 1.0, 0.0)
            dc[position(d, i, j)] = where_less(abs(place - slots[2, i, j]), 0.5, 1.0, 0.0)
    identity, u = matrix(size), vector(half)
    flipped, r_jump, fed = matrix(half), matrix(half), matrix(half)
    du, dw = vector_like(half, dmean), vector_like(half, dmean)
    dwork, dsource = matrix_like(half, dmean), matrix_like(half, dmean)
    set_identity(size, 1.0, identity)
    two_sided(size, dA, v.A, djump)
    two_sided(size, dB, identity, dwork)
    combine(half, 1.0, dwork, sigma_l, djump, ddrift)

    # From (B⊗I + I⊗B) E Y + σ_L 𝓐 m = 0.
    apply(half, dwork, v.excess, dmean)
    apply(half, djump, v.mean, du)
    apply(half, v.jump, dc, dw)
    for a in range(p):
        dmean[a] += sigma_l * (du[a] + dw[a])
    solve_lu(half, v.drift_lu, v.drift_pivots, dmean)
    for a in range(p):
        dmean[a] = dc[a] - dmean[a]

    # From 𝓑Γ + Γ𝓑' + 𝓐R𝓐' = 0, halved; the solver symmetrises the source.
    transpose(half, v.jump, flipped)
    product(half, r, flipped, r_jump)
    apply(half, v.jump, v.mean, u)
    apply(half, v.jump, dmean, du)
    symmetric_outer(half, 0.5, u, du, dwork)
    # R = ρ 𝐒(Γ + m m') also changes with ρ itself, by `growth` times its value.
    growth = where_less(abs(place - _place_of_rho(slots)), 0.5, 1.0 / rho, 0.0)
    pairings(size, rho, dwork, dsource)
    product(half, v.jump, r_jump, fed)
    for a in range(p):
        for b in range(p):
            dsource[a, b] += 0.5 * growth * fed[a, b]
    add_product(half, ddrift, v.variance, dsource)
    add_product(half, djump, r_jump, dsource)
    combine(half, 2.0, dsource, 0.0, dsource, dsource)
    solve_one_of_many(size, rho, v, dsource, dvariance)


@exact_step
def _differentiate(
    size: Size,
    place: float,
    slots: Integers,
    setting: Setting,
    v: Volatility,
    t: Terms,
    moments: Floats,
    out: Floats,
) -> None:
    """Write the derivatives of the `moments` in the entry of θ at `place`."""
    sigma_l, sigma_w, rho, delta = setting
    sigma = sigma_l + sigma_w
    level = (sigma * delta) ** 2
    half = packed(size)
    p = length(half)
    djump, ddrift = matrix_like(half, out), matrix_like(half, out)
    dmean, dvariance = vector_like(half, out), matrix_like(half, out)
    _differentiate_volatility(
        size, place, slots, setting, v, t.r, (djump, ddrift, dmean, dvariance)
    )

    de, dp1, dp2 = matrix_like(half, out), matrix_like(half, out), matrix_like(half, out)
    if any_less(place, slots[2, 0, 0]):
        integrals(half, v.drift, delta, (t.e, t.p1, t.p2), ddrift, (de, dp1, dp2))
    else:  # C and ρ come last in θ, and do not enter 𝓑.
        set_identity(half, 0.0, de)
        set_identity(half, 0.0, dp1)
        set_identity(half, 0.0, dp2)

    douter, draw, dw = matrix_like(half, out), matrix_like(half, out), matrix_like(half, out)
    dacov, dwork, acov = matrix_like(half, out), matrix_like(half, out), matrix(half)
    symmetric_outer(half, 1.0, v.mean, dmean, douter)
    combine(half, 1.0, dvariance, 1.0, douter, draw)
    # Γ + m m' enters only times ρ, so a change of ρ counts as one of that matrix.
    growth = where_less(abs(place - _place_of_rho(slots)), 0.5, 1.0 / rho, 0.0)
    for a in range(p):
        for b in range(p):
            draw[a, b] += growth * (v.variance[a, b] + t.outer[a, b])
    pairings(size, rho, draw, dwork)
    combine(half, sigma, dvariance, 0.0, dvariance, dw)
    add_tangent(half, v.jump, djump, t.r, dwork, dw)
    set_identity(half, 0.0, dwork)
    add_tangent(half, t.p2, dp2, t.w, dw, dwork)
    write_head(size, setting, dmean, douter, draw, dwork, out)

    set_identity(half, 0.0, dacov)
    add_tangent(half, t.p1, dp1, t.w, dw, dacov)
    set_identity(half, 0.0, dwork)
    add_tangent(half, t.p1, dp1, t.p1w, dacov, dwork)
    combine(half, sigma, dwork, 0.0, dwork, dacov)
    for at in range(head_length(size), len(out), p * p):
        write_lag(half, dacov, level, douter, out, at)
        read_lag(half, moments, at, level, t.outer, acov)
        set_identity(half, 0.0, dwork)
        add_tangent(half, t.e, de, acov, dacov, dwork)
        copy(half, dwork, dacov)
