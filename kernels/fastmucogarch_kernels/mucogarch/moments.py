"""The model's moments as a function of θ, on packed symmetric matrices.

With m = E V, Γ = var V, 𝓐 = A⊗A and 𝓑 = B⊗I + I⊗B + σ_L 𝓐; `docs/model.md` has the formulas.
`slots` is a (3, d, d) table of the place in θ of each entry of A, B and C, or −1 for a zero.

The equation of Γ is solved in `moments_variance.py`.

The entries of θ may be lanes, and then every step works on `WIDTH` models side by side. Each step
is rounded as it is written, so that it gives the same bits in every kernel. The derivatives are in
`moments_jacobian.py` and `moments_gradient.py`.
"""

from typing import NamedTuple

from ..numerics.exponentials import integrals
from ..numerics.lanes import any_less, fused, fused_less, larger, where_less
from ..numerics.linear_algebra import (
    add_product,
    apply,
    combine,
    copy,
    factor_ldl,
    pack,
    position,
    product,
    set_identity,
    two_sided,
    unpack,
)
from ..numerics.lu import factor_lu, solve_lu
from ..options import Floats, Integers, exact, exact_step
from ..sizes import Size, length, matrix_like, packed, vector_like
from .moments_variance import FEWEST_ITERATED, Volatility, prepare, solve

#: The status of a θ. Of several faults, the one with the largest number is reported.
ADMISSIBLE, NO_VARIANCE, NO_MEAN, C_INDEFINITE = 0.0, 1.0, 2.0, 3.0

#: The dimensions with a kernel of their own. Each costs seconds to compile, and for larger d the
#: loops are long enough to run well without.
UNROLLED = (2,)

#: σ_L, σ_W, ρ_L and Δ.
Setting = tuple[float, float, float, float]


class Terms(NamedTuple):
    """The matrices on the way from the moments of V to those of the returns."""

    e: Floats  # exp(𝓑Δ)
    p1: Floats
    p2: Floats
    outer: Floats  # m m'
    r: Floats
    w: Floats
    p1w: Floats


@exact
def symmetric_outer(size: Size, scale: float, u: Floats, v: Floats, out: Floats) -> None:
    """out = scale (u v' + v u')."""
    for a in range(length(size)):
        for b in range(length(size)):
            out[a, b] = scale * (u[a] * v[b] + v[a] * u[b])


@exact_step
def pairings(size: Size, scale: float, x: Floats, out: Floats) -> None:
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


# The moments of V.


@exact
def _read_matrices(
    size: Size, theta: Floats, slots: Integers, A: Floats, B: Floats, C: Floats
) -> None:
    """Write the three matrices that θ stands for."""
    for i in range(length(size)):
        for j in range(length(size)):
            A[i, j] = theta[slots[0, i, j]] if slots[0, i, j] >= 0 else 0.0
            B[i, j] = theta[slots[1, i, j]] if slots[1, i, j] >= 0 else 0.0
            C[i, j] = theta[slots[2, i, j]]


@exact_step
def _unless_definite(size: Size, x: Floats, margin: float, fault: float) -> float:
    """Return `fault`, or ADMISSIBLE if each pivot of x exceeds `margin` times its entry."""
    factors = matrix_like(size, x)
    copy(size, x, factors)
    factor_ldl(size, factors)
    status = ADMISSIBLE
    for i in range(length(size)):
        status = where_less(margin * abs(x[i, i]), factors[i, i], status, fault)
    return status


@exact_step
def solve_volatility(
    size: Size, theta: Floats, slots: Integers, setting: Setting, v: Volatility
) -> float:
    """Fill `v` and return a status. It stops early once no lane is admissible.

    𝓑 and 𝓒 generate flows that keep a cone of positive matrices. Such a matrix is stable exactly
    when minus its inverse maps an inner point of the cone into the cone, so one more right-hand
    side takes the place of an eigenvalue problem.
    """
    sigma_l, _, rho, _ = setting
    half = packed(size)
    p = length(half)
    B, x, identity = matrix_like(size, theta), matrix_like(size, theta), matrix_like(size, theta)
    c, probe = vector_like(half, theta), vector_like(half, theta)
    first, second = matrix_like(half, theta), matrix_like(half, theta)

    _read_matrices(size, theta, slots, v.A, B, x)
    pack(size, x, c)
    # With a margin, so that any other factorisation finds C definite too.
    status = _unless_definite(size, x, 1e-13, C_INDEFINITE)
    if not any_less(status, NO_VARIANCE):
        return status
    set_identity(size, 1.0, identity)
    two_sided(size, v.A, v.A, first)
    two_sided(size, B, identity, second)
    combine(half, 0.5, first, 0.0, first, v.jump)
    combine(half, 0.5 * sigma_l, first, 1.0, second, v.drift)
    copy(half, v.drift, v.drift_lu)
    factor_lu(half, v.drift_lu, v.drift_pivots)
    for a in range(p):
        probe[a] = -1.0 * c[a]
    solve_lu(half, v.drift_lu, v.drift_pivots, probe)
    unpack(size, probe, x)
    status = larger(status, _unless_definite(size, x, 0.0, NO_MEAN))
    if not any_less(status, NO_VARIANCE):
        return status

    apply(half, v.jump, c, v.excess)
    solve_lu(half, v.drift_lu, v.drift_pivots, v.excess)
    for a in range(p):
        v.excess[a] *= -sigma_l
        v.mean[a] = c[a] + v.excess[a]

    prepare(size, rho, v)
    apply(half, v.jump, v.mean, probe)
    symmetric_outer(half, 0.5, probe, probe, first)
    pairings(size, rho, first, second)
    solve(size, rho, v, second, v.variance)
    if length(size) >= FEWEST_ITERATED:
        # A second iteration is dear, and seldom needed. Γ + m m' is the inner point m m' plus its
        # own image under a positive map, so it too lies in the cone only if 𝓒 is stable. The
        # margin is for the case that m is near singular.
        symmetric_outer(half, 0.5, v.mean, v.mean, first)
        combine(half, 1.0, first, 1.0, v.variance, first)
        pairings(size, 1.0, first, second)
        if not any_less(ADMISSIBLE, _unless_definite(half, second, 1e-5, NO_VARIANCE)):
            return status

    # The inner point comes from the diagonal of m: in the units of V, and never near singular.
    unpack(size, v.mean, x)
    for i in range(length(size)):
        identity[i, i] = x[i, i]
    pack(size, identity, probe)
    symmetric_outer(half, 0.5, probe, probe, first)
    pairings(size, 1.0, first, second)
    solve(size, rho, v, second, first)
    pairings(size, 1.0, first, second)
    return larger(status, _unless_definite(half, second, 0.0, NO_VARIANCE))


# The moments of the returns.


@exact
def head_length(size: Size) -> int:
    """Return the number of moments with no lag: the distinct monomials of degrees 2 and 4."""
    d = length(size)
    return d * (d + 1) // 2 + d * (d + 1) * (d + 2) * (d + 3) // 24


@exact_step
def write_head(
    size: Size, setting: Setting, mean: Floats, outer: Floats, raw: Floats, p2w: Floats, out: Floats
) -> None:
    """Write the second and fourth moments of a return.

    They are linear in m, `outer` = m m', `raw` = Γ + m m' and P₂W, so this serves derivatives too.
    """
    sigma_l, sigma_w, rho, delta = setting
    sigma = sigma_l + sigma_w
    half = packed(size)
    d, p = length(size), length(half)
    x, fourth = matrix_like(half, out), matrix_like(half, out)
    for a in range(p):
        out[a] = sigma * delta * mean[a]
        for b in range(p):
            x[a, b] = (
                delta * rho * raw[a, b]
                + (sigma * delta) ** 2 * outer[a, b]
                + sigma * (p2w[a, b] + p2w[b, a])
            )
    pairings(size, 1.0, x, fourth)
    count = p
    for i in range(d):
        for j in range(i, d):
            for b in range(position(d, j, j), p):
                out[count] = fourth[position(d, i, j), b]
                count += 1


@exact
def write_lag(half: Size, acov: Floats, level: float, outer: Floats, out: Floats, at: int) -> None:
    """Write the moments of one lag from `at` on: its autocovariance plus the means' product."""
    p = length(half)
    for a in range(p):
        for b in range(p):
            # `abs` spares the test for a negative index.
            out[abs(at) + a * p + b] = fused(level, outer[a, b], acov[a, b])


@exact
def read_lag(
    half: Size, moments: Floats, at: int, level: float, outer: Floats, out: Floats
) -> None:
    """Undo `write_lag`."""
    p = length(half)
    for a in range(p):
        for b in range(p):
            out[a, b] = fused_less(level, outer[a, b], moments[abs(at) + a * p + b])


@exact_step
def write_moments(size: Size, setting: Setting, v: Volatility, t: Terms, out: Floats) -> None:
    """Fill `t`, and write the moment vector. The number of lags follows from its length."""
    sigma_l, sigma_w, rho, delta = setting
    sigma = sigma_l + sigma_w
    half = packed(size)
    p = length(half)
    e, raw = matrix_like(half, out), matrix_like(half, out)
    work, acov = matrix_like(half, out), matrix_like(half, out)
    integrals(half, v.drift, delta, (t.e, t.p1, t.p2), v.drift, None)
    symmetric_outer(half, 0.5, v.mean, v.mean, t.outer)
    combine(half, 1.0, v.variance, 1.0, t.outer, raw)
    pairings(size, rho, raw, t.r)
    combine(half, sigma, v.variance, 0.0, t.r, t.w)
    add_product(half, v.jump, t.r, t.w)
    product(half, t.p2, t.w, work)
    write_head(size, setting, v.mean, t.outer, raw, work, out)

    product(half, t.p1, t.w, t.p1w)
    product(half, t.p1, t.p1w, work)
    combine(half, sigma, work, 0.0, work, acov)
    # Unlike the arguments, these copies cannot overlap `out`, so they may stay in registers.
    copy(half, t.e, e)
    copy(half, t.outer, raw)
    for at in range(head_length(size), len(out), p * p):
        write_lag(half, acov, (sigma * delta) ** 2, raw, out, at)
        product(half, e, acov, work)
        copy(half, work, acov)
