"""The model's moments and their derivatives in θ, on packed symmetric matrices.

With m = E V, Γ = var V, 𝓐 = A⊗A and 𝓑 = B⊗I + I⊗B + σ_L 𝓐; `docs/model.md` has the formulas.
`slots` is a (3, d, d) table of the place in θ of each entry of A, B and C, or −1 for a zero.
"""

from typing import NamedTuple

from ..numerics.exponentials import integrals
from ..numerics.linear_algebra import (
    add_product,
    add_tangent,
    add_transposed_product,
    apply,
    combine,
    copy,
    factor_ldl,
    factor_lu,
    pack,
    position,
    product,
    set_identity,
    solve_lu,
    two_sided,
    unpack,
)
from ..options import Floats, Integers, inline, kernel, step
from ..sizes import Size, length, matrix, packed, vector

ADMISSIBLE, C_INDEFINITE, NO_MEAN, NO_VARIANCE = range(4)

#: The dimensions with a kernel of their own. Each costs seconds to compile, and for larger d the
#: loops are long enough to run well without.
UNROLLED = (2,)

#: σ_L, σ_W, ρ_L and Δ.
Setting = tuple[float, float, float, float]


class _Volatility(NamedTuple):
    """The stationary moments of V, and what their derivatives reuse."""

    A: Floats
    jump: Floats  # 𝓐
    drift: Floats  # 𝓑
    drift_lu: Floats
    drift_pivots: Floats
    second_lu: Floats  # of 𝓒
    second_pivots: Floats
    excess: Floats  # E Y
    mean: Floats
    variance: Floats


@inline
def read_matrices(
    size: Size, theta: Floats, slots: Integers, A: Floats, B: Floats, C: Floats
) -> None:
    """Write the three matrices that θ stands for."""
    for i in range(length(size)):
        for j in range(length(size)):
            A[i, j] = theta[slots[0, i, j]] if slots[0, i, j] >= 0 else 0.0
            B[i, j] = theta[slots[1, i, j]] if slots[1, i, j] >= 0 else 0.0
            C[i, j] = theta[slots[2, i, j]]


@inline
def _outer(size: Size, scale: float, u: Floats, v: Floats, out: Floats) -> None:
    """out = scale (u v' + v u')."""
    for a in range(length(size)):
        for b in range(length(size)):
            out[a, b] = scale * (u[a] * v[b] + v[a] * u[b])


@step
def _pairings(size: Size, scale: float, x: Floats, out: Floats) -> None:
    """out = scale 𝐒x, the sum over the three ways to pair four indices."""
    d = length(size)
    for i in range(d):
        for j in range(i, d):
            for a in range(d):
                for b in range(a, d):
                    row, column = position(d, i, j), position(d, a, b)
                    out[row, column] = scale * (
                        x[row, column]
                        + x[position(d, i, a), position(d, j, b)]
                        + x[position(d, j, a), position(d, i, b)]
                    )


@step
def _second_order_drift(size: Size, rho: float, drift: Floats, jump: Floats, out: Floats) -> None:
    """Write 𝓒: the matrix of Γ ↦ 𝓑Γ + Γ𝓑' + ρ 𝐒(𝓐Γ𝓐') on packed Γ."""
    half = packed(size)
    d, p, n = length(size), length(half), length(packed(half))
    identity, twice = matrix(half), matrix(packed(half))
    set_identity(half, 1.0, identity)
    two_sided(half, drift, identity, out)
    two_sided(half, jump, jump, twice)
    for i in range(d):
        for j in range(i, d):
            for a in range(d):
                for b in range(a, d):
                    if position(d, i, j) <= position(d, a, b):
                        row = position(p, position(d, i, j), position(d, a, b))
                        second = position(p, position(d, i, a), position(d, j, b))
                        third = position(p, position(d, j, a), position(d, i, b))
                        for c in range(n):
                            total = twice[row, c] + twice[second, c] + twice[third, c]
                            out[row, c] += 0.5 * rho * total


@step
def _solve_second(size: Size, v: _Volatility, source: Floats, out: Floats) -> None:
    """Solve 𝓒 out = −(source + source') / 2."""
    half = packed(size)
    p = length(half)
    unknowns = vector(packed(half))
    for a in range(p):
        for b in range(a, p):
            unknowns[position(p, a, b)] = -0.5 * (source[a, b] + source[b, a])
    solve_lu(packed(half), v.second_lu, v.second_pivots, unknowns)
    unpack(half, unknowns, out)


@step
def _solve_volatility(
    size: Size, theta: Floats, slots: Integers, setting: Setting, v: _Volatility
) -> int:
    """Fill `v` and return a status.

    𝓑 and 𝓒 generate flows that keep a cone of positive matrices. Such a matrix is stable exactly
    when minus its inverse maps an inner point of the cone into the cone, so one more right-hand
    side takes the place of an eigenvalue problem.
    """
    sigma_l, _, rho, _ = setting
    half = packed(size)
    p = length(half)
    x, identity, c, probe = matrix(size), matrix(size), vector(half), vector(half)
    B, first, second = matrix(size), matrix(half), matrix(half)

    read_matrices(size, theta, slots, v.A, B, x)
    pack(size, x, c)
    factor_ldl(size, x)
    for i in range(length(size)):
        # With a margin, so that any other factorisation finds C definite too.
        if not x[i, i] > 1e-13 * abs(c[position(length(size), i, i)]):
            return C_INDEFINITE
    set_identity(size, 1.0, identity)
    two_sided(size, v.A, v.A, first)
    two_sided(size, B, identity, second)
    combine(half, 0.5, first, 0.0, first, v.jump)
    combine(half, 0.5 * sigma_l, first, 1.0, second, v.drift)
    copy(half, v.drift, v.drift_lu)
    factor_lu(half, v.drift_lu, v.drift_pivots)
    for a in range(p):
        probe[a] = -c[a]
    solve_lu(half, v.drift_lu, v.drift_pivots, probe)
    unpack(size, probe, x)
    if not factor_ldl(size, x):
        return NO_MEAN

    apply(half, v.jump, c, v.excess)
    solve_lu(half, v.drift_lu, v.drift_pivots, v.excess)
    for a in range(p):
        v.excess[a] *= -sigma_l
        v.mean[a] = c[a] + v.excess[a]

    _second_order_drift(size, rho, v.drift, v.jump, v.second_lu)
    factor_lu(packed(half), v.second_lu, v.second_pivots)
    # The inner point comes from the diagonal of m: in the units of V, and never near singular.
    unpack(size, v.mean, x)
    for i in range(length(size)):
        identity[i, i] = x[i, i]
    pack(size, identity, probe)
    _outer(half, 0.5, probe, probe, first)
    _pairings(size, 1.0, first, second)
    _solve_second(size, v, second, first)
    _pairings(size, 1.0, first, second)
    if not factor_ldl(half, second):
        return NO_VARIANCE

    apply(half, v.jump, v.mean, probe)
    _outer(half, 0.5, probe, probe, first)
    _pairings(size, rho, first, second)
    _solve_second(size, v, second, v.variance)
    return ADMISSIBLE


@step
def _differentiate_volatility(
    size: Size,
    k: int,
    slots: Integers,
    setting: Setting,
    v: _Volatility,
    r: Floats,
    dv: _Volatility,
) -> None:
    """Fill the jump, drift, mean and variance of `dv` with derivatives in entry k of θ."""
    sigma_l, _, rho, _ = setting
    half = packed(size)
    p = length(half)
    dA, dB, identity, dc = matrix(size), matrix(size), matrix(size), vector(half)
    u, w, first, second = vector(half), vector(half), matrix(half), matrix(half)
    set_identity(size, 1.0, identity)
    for i in range(length(size)):
        for j in range(length(size)):
            dA[i, j] = slots[0, i, j] == k
            dB[i, j] = slots[1, i, j] == k
            dc[position(length(size), i, j)] = slots[2, i, j] == k
    two_sided(size, dA, v.A, dv.jump)
    two_sided(size, dB, identity, first)
    combine(half, 1.0, first, sigma_l, dv.jump, dv.drift)

    # From (B⊗I + I⊗B) E Y + σ_L 𝓐 m = 0.
    apply(half, first, v.excess, dv.mean)
    apply(half, dv.jump, v.mean, u)
    apply(half, v.jump, dc, w)
    for a in range(p):
        dv.mean[a] += sigma_l * (u[a] + w[a])
    solve_lu(half, v.drift_lu, v.drift_pivots, dv.mean)
    for a in range(p):
        dv.mean[a] = dc[a] - dv.mean[a]

    # From 𝓑Γ + Γ𝓑' + 𝓐R𝓐' = 0, halved; the solver symmetrises the source.
    apply(half, v.jump, v.mean, u)
    apply(half, v.jump, dv.mean, w)
    _outer(half, 0.5, u, w, first)
    _pairings(size, rho, first, second)
    add_product(half, dv.drift, v.variance, second)
    product(half, dv.jump, r, first)
    add_transposed_product(half, first, v.jump, second)
    combine(half, 2.0, second, 0.0, second, second)
    _solve_second(size, v, second, dv.variance)


@step
def _write_head(
    size: Size, setting: Setting, mean: Floats, outer: Floats, raw: Floats, p2w: Floats, out: Floats
) -> int:
    """Write the second and fourth moments of a return, and return how many there are.

    They are linear in m, `outer` = m m', `raw` = Γ + m m' and P₂W, so this serves derivatives too.
    """
    sigma_l, sigma_w, rho, delta = setting
    sigma = sigma_l + sigma_w
    half = packed(size)
    d, p = length(size), length(half)
    x, fourth = matrix(half), matrix(half)
    for a in range(p):
        out[a] = sigma * delta * mean[a]
        for b in range(p):
            x[a, b] = (
                delta * rho * raw[a, b]
                + (sigma * delta) ** 2 * outer[a, b]
                + sigma * (p2w[a, b] + p2w[b, a])
            )
    _pairings(size, 1.0, x, fourth)
    count = p
    for i in range(d):
        for j in range(i, d):
            for b in range(position(d, j, j), p):
                out[count] = fourth[position(d, i, j), b]
                count += 1
    return count


@inline
def _write_lag(half: Size, acov: Floats, level: float, outer: Floats, out: Floats, at: int) -> None:
    p = length(half)
    for a in range(p):
        for b in range(p):
            out[abs(at) + a * p + b] = acov[a, b] + level * outer[a, b]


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
    lags follows from the width of `out`. `volatility`, (p + 1, p), receives m and then Γ.
    """
    sigma_l, sigma_w, rho, delta = setting
    sigma = sigma_l + sigma_w
    level = (sigma * delta) ** 2
    half = packed(size)
    p = length(half)
    v = _Volatility(
        matrix(size), matrix(half), matrix(half), matrix(half), vector(half),
        matrix(packed(half)), vector(packed(half)), vector(half), vector(half), matrix(half),
    )  # fmt: skip
    status = _solve_volatility(size, theta, slots, setting, v)
    if status != ADMISSIBLE:
        return status
    for a in range(p):
        volatility[0, a] = v.mean[a]
    copy(half, v.variance, volatility[1:])

    e, p1, p2, r, w = matrix(half), matrix(half), matrix(half), matrix(half), matrix(half)
    outer, raw, work, acov = matrix(half), matrix(half), matrix(half), matrix(half)
    p1w, first_acov = matrix(half), matrix(half)
    integrals(half, v.drift, delta, (e, p1, p2), v.drift, None)
    _outer(half, 0.5, v.mean, v.mean, outer)
    combine(half, 1.0, v.variance, 1.0, outer, raw)
    _pairings(size, rho, raw, r)
    combine(half, sigma, v.variance, 0.0, r, w)
    add_product(half, v.jump, r, w)
    product(half, p2, w, work)
    head = _write_head(size, setting, v.mean, outer, raw, work, out[0])
    product(half, p1, w, p1w)
    product(half, p1, p1w, work)
    combine(half, sigma, work, 0.0, work, first_acov)
    copy(half, first_acov, acov)
    for at in range(head, out.shape[1], p * p):
        _write_lag(half, acov, level, outer, out[0], at)
        product(half, e, acov, work)
        copy(half, work, acov)
    if rows == 0:
        return ADMISSIBLE

    dv = _Volatility(
        v.A, matrix(half), matrix(half), v.drift_lu, v.drift_pivots,
        v.second_lu, v.second_pivots, v.excess, vector(half), matrix(half),
    )  # fmt: skip
    de, dp1, dp2, dw, dacov = matrix(half), matrix(half), matrix(half), matrix(half), matrix(half)
    for k in range(rows):
        _differentiate_volatility(size, k, slots, setting, v, r, dv)
        if k < slots[2, 0, 0]:
            integrals(half, v.drift, delta, (e, p1, p2), dv.drift, (de, dp1, dp2))
        else:  # C comes last in θ and does not enter 𝓑.
            set_identity(half, 0.0, de)
            set_identity(half, 0.0, dp1)
            set_identity(half, 0.0, dp2)
        _outer(half, 1.0, v.mean, dv.mean, outer)
        combine(half, 1.0, dv.variance, 1.0, outer, raw)
        _pairings(size, rho, raw, work)
        combine(half, sigma, dv.variance, 0.0, r, dw)
        add_tangent(half, v.jump, dv.jump, r, work, dw)
        set_identity(half, 0.0, work)
        add_tangent(half, p2, dp2, w, dw, work)
        _write_head(size, setting, dv.mean, outer, raw, work, out[k + 1])
        set_identity(half, 0.0, acov)
        add_tangent(half, p1, dp1, w, dw, acov)
        set_identity(half, 0.0, work)
        add_tangent(half, p1, dp1, p1w, acov, work)
        combine(half, sigma, work, 0.0, work, dacov)
        copy(half, first_acov, acov)
        for at in range(head, out.shape[1], p * p):
            _write_lag(half, dacov, level, outer, out[k + 1], at)
            set_identity(half, 0.0, work)
            add_tangent(half, e, de, acov, dacov, work)
            copy(half, work, dacov)
            product(half, e, acov, work)
            copy(half, work, acov)
    return ADMISSIBLE
