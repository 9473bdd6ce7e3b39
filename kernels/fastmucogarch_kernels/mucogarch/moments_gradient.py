"""The gradient in θ of any function of the moments, in reverse mode.

The steps of `moments.py` are undone from last to first. `grad_x` holds the function's gradient in
x, with x's shape. Whatever the number of parameters, it takes one solve with the transpose of 𝓒,
one with that of 𝓑, and one derivative of the exponential. The entries may be lanes.
"""

from typing import NamedTuple

from ..numerics.exponentials import integrals
from ..numerics.linear_algebra import (
    add_product,
    combine,
    copy,
    position,
    product,
    set_identity,
    transpose,
)
from ..numerics.lu import solve_lu_transposed
from ..options import Floats, Integers, inline, step
from ..sizes import Size, length, matrix_like, packed, vector_like
from .moments import Setting, Terms, head_length, read_lag
from .moments_variance import Volatility, solve_transposed


class _Gradients(NamedTuple):
    """The gradients in the p×p matrices that several steps add to."""

    e: Floats
    p1: Floats
    p2: Floats
    w: Floats
    outer: Floats
    raw: Floats  # In Γ + m m'.
    jump: Floats
    drift: Floats


@step
def pull_back(
    size: Size,
    slots: Integers,
    setting: Setting,
    v: Volatility,
    t: Terms,
    moments: Floats,
    grad_moments: Floats,
    out: Floats,
) -> None:
    """Write the gradient in θ, given that in the `moments`, and what `write_moments` left."""
    sigma_l, sigma_w, _, delta = setting
    half = packed(size)
    p = length(half)
    grad = _Gradients(
        matrix_like(half, out), matrix_like(half, out), matrix_like(half, out),
        matrix_like(half, out), matrix_like(half, out), matrix_like(half, out),
        matrix_like(half, out), matrix_like(half, out),
    )  # fmt: skip
    for each in grad:
        set_identity(half, 0.0, each)
    _through_lags(size, setting, t, moments, grad_moments, grad)
    _through_head(size, setting, t, grad_moments, grad)
    _through_integrals(half, delta, v, t, grad)
    _through_variance(size, setting, v, t, grad)

    # m solves 𝓑 m = (B⊗I + I⊗B) C. This is the adjoint of that equation.
    grad_mean, adjoint = vector_like(half, out), vector_like(half, out)
    for a in range(p):
        grad_mean[a] = (sigma_l + sigma_w) * delta * grad_moments[a]
        for b in range(p):
            grad_mean[a] += (grad.outer[a, b] + grad.outer[b, a]) * v.mean[b]
        adjoint[a] = grad_mean[a]
    solve_lu_transposed(half, v.drift_lu, v.drift_pivots, adjoint)
    for a in range(p):
        for b in range(p):
            grad.jump[a, b] += sigma_l * (grad.drift[a, b] - adjoint[a] * v.mean[b])
            grad.drift[a, b] -= adjoint[a] * v.excess[b]  # Now the gradient in B⊗I + I⊗B,
            grad_mean[b] -= sigma_l * adjoint[a] * v.jump[a, b]  # and that in C.
    _write_gradient(size, slots, v.A, grad.jump, grad.drift, grad_mean, out)


@step
def _add_back(
    half: Size, x: Floats, y: Floats, grad: Floats, grad_x: Floats, grad_y: Floats
) -> None:
    """Add the gradients in x and y, given that in the product x y."""
    flipped = matrix_like(half, grad)
    transpose(half, y, flipped)
    add_product(half, grad, flipped, grad_x)
    transpose(half, x, flipped)
    add_product(half, flipped, grad, grad_y)


@step
def _add_pairings_back(size: Size, scale: float, grad: Floats, out: Floats) -> None:
    """Add the gradient in x, given that in scale 𝐒x."""
    d = length(size)
    for i in range(d):
        for j in range(i, d):
            for a in range(d):
                for b in range(a, d):
                    row, column = position(d, i, j), position(d, a, b)
                    share = scale * grad[row, column]
                    out[row, column] += share
                    out[position(d, i, a), position(d, j, b)] += share
                    out[position(d, j, a), position(d, i, b)] += share


@step
def _through_lags(
    size: Size, setting: Setting, t: Terms, moments: Floats, grad_moments: Floats, grad: _Gradients
) -> None:
    """Undo acov(h + 1) = E acov(h), and acov(1) = σ P₁ P₁ W."""
    sigma_l, sigma_w, _, delta = setting
    sigma = sigma_l + sigma_w
    level = (sigma * delta) ** 2
    half = packed(size)
    p = length(half)
    acov, later, now = matrix_like(half, t.e), matrix_like(half, t.e), matrix_like(half, t.e)
    set_identity(half, 0.0, later)  # The gradient in the next lag's autocovariance.
    for at in range(len(moments) - p * p, head_length(size) - 1, -p * p):
        read_lag(half, moments, at, level, t.outer, acov)
        read_lag(half, grad_moments, at, 0.0, t.outer, now)
        combine(half, 1.0, grad.outer, level, now, grad.outer)
        _add_back(half, t.e, acov, later, grad.e, now)
        copy(half, now, later)
    combine(half, sigma, later, 0.0, later, later)
    set_identity(half, 0.0, now)
    _add_back(half, t.p1, t.p1w, later, grad.p1, now)
    _add_back(half, t.p1, t.w, now, grad.p1, grad.w)


@step
def _through_head(
    size: Size, setting: Setting, t: Terms, grad_moments: Floats, grad: _Gradients
) -> None:
    """Undo the fourth moments of `write_head`."""
    sigma_l, sigma_w, rho, delta = setting
    sigma = sigma_l + sigma_w
    half = packed(size)
    d, p = length(size), length(half)
    work, grad_x = matrix_like(half, t.e), matrix_like(half, t.e)
    set_identity(half, 0.0, work)
    count = p
    for i in range(d):
        for j in range(i, d):
            for b in range(position(d, j, j), p):
                work[position(d, i, j), b] = grad_moments[count]
                count += 1
    set_identity(half, 0.0, grad_x)
    _add_pairings_back(size, 1.0, work, grad_x)
    combine(half, 1.0, grad.raw, delta * rho, grad_x, grad.raw)
    combine(half, 1.0, grad.outer, (sigma * delta) ** 2, grad_x, grad.outer)
    transpose(half, grad_x, work)
    combine(half, sigma, grad_x, sigma, work, work)
    _add_back(half, t.p2, t.w, work, grad.p2, grad.w)


@step
def _through_integrals(half: Size, delta: float, v: Volatility, t: Terms, grad: _Gradients) -> None:
    """Turn the gradients in E, P₁ and P₂ into one in 𝓑.

    E = I + 𝓑P₁ and P₁ = ΔI + 𝓑P₂, so all three pass through P₂. And for a power series f, the
    adjoint of the derivative at 𝓑 is the derivative at 𝓑', which is a forward pass.
    """
    _add_back(half, v.drift, t.p1, grad.e, grad.drift, grad.p1)
    _add_back(half, v.drift, t.p2, grad.p1, grad.drift, grad.p2)
    flipped, unused, tangent = (
        matrix_like(half, t.e),
        matrix_like(half, t.e),
        matrix_like(half, t.e),
    )
    transpose(half, v.drift, flipped)
    integrals(half, flipped, delta, (unused, unused, unused), grad.p2, (unused, unused, tangent))
    combine(half, 1.0, grad.drift, 1.0, tangent, grad.drift)


@step
def _through_variance(
    size: Size, setting: Setting, v: Volatility, t: Terms, grad: _Gradients
) -> None:
    """Undo W = σΓ + 𝓐R with R = ρ 𝐒(Γ + m m'), and then the equation that Γ solves."""
    sigma_l, sigma_w, rho, _ = setting
    half = packed(size)
    grad_r, work, adjoint = matrix_like(half, t.e), matrix_like(half, t.e), matrix_like(half, t.e)
    set_identity(half, 0.0, grad_r)
    _add_back(half, v.jump, t.r, grad.w, grad.jump, grad_r)
    _add_pairings_back(size, rho, grad_r, grad.raw)
    combine(half, 1.0, grad.outer, 1.0, grad.raw, grad.outer)
    combine(half, sigma_l + sigma_w, grad.w, 1.0, grad.raw, work)  # The gradient in Γ.

    solve_transposed(size, rho, v, work, adjoint)
    combine(half, 2.0, adjoint, 0.0, adjoint, adjoint)

    # That is 2Λ, for the multiplier Λ of 𝓑Γ + Γ𝓑' + 𝓐R𝓐' = 0. 𝓑 and 𝓐 stand twice in that, R once.
    add_product(half, adjoint, v.variance, grad.drift)
    product(half, adjoint, v.jump, work)
    set_identity(half, 0.0, grad_r)
    _add_back(half, v.jump, t.r, work, grad.jump, grad_r)
    _add_pairings_back(size, 0.5 * rho, grad_r, grad.outer)


@inline
def _write_gradient(
    size: Size,
    slots: Integers,
    A: Floats,
    grad_jump: Floats,
    grad_lyapunov: Floats,
    grad_c: Floats,
    out: Floats,
) -> None:
    """Write the gradient in θ, given those in A⊗A, in B⊗I + I⊗B and in the packed C."""
    d = length(size)
    for k in range(len(out)):
        out[k] = 0.0
    for i in range(d):
        for a in range(d):
            if i <= a:
                out[slots[2, i, a]] = grad_c[position(d, i, a)]
            for j in range(d):
                # Entry (i, j) of A S A' has A[i, a] S[a, b] A[j, b], and twice so if i is j.
                row, times = position(d, i, j), 2.0 if i == j else 1.0
                if slots[1, i, a] >= 0:
                    out[slots[1, i, a]] += times * grad_lyapunov[row, position(d, a, j)]
                if slots[0, i, a] >= 0:
                    for b in range(d):
                        out[slots[0, i, a]] += times * grad_jump[row, position(d, a, b)] * A[j, b]
