"""The Levenberg-Marquardt search for a minimum of the GMM criterion."""

from typing import Any

import numpy as np

from ..mucogarch.moments import ADMISSIBLE, UNROLLED, Setting
from ..numerics.linear_algebra import factor_ldl, solve_ldl
from ..options import Floats, Integers, inline, kernel, step
from ..pointers import call_at
from .criterion import dot, weigh

CONVERGED, UNFINISHED, STALLED, INADMISSIBLE = range(4)
(_UNROLLED_DIM,) = UNROLLED
_UNROLLED_SIZE = (0,) * _UNROLLED_DIM
_PROBE = 0.1  # The share of a step at which the residuals' curvature is measured.


@step
def _admits(
    evaluate: int,
    theta: Floats,
    slots: Integers,
    setting: Setting,
    out: Floats,
    rows: int,
    volatility: Floats,
) -> bool:
    """Run `evaluate` at its address, and tell whether θ is admissible."""
    d, rest = slots.shape[1], (theta, slots, setting, out, rows, volatility)
    if d == _UNROLLED_DIM:
        return call_at(evaluate, (_UNROLLED_SIZE, *rest)) == ADMISSIBLE
    return call_at(evaluate, (d, *rest)) == ADMISSIBLE


@inline
def _log_det(d: int, theta: Floats, slots: Integers, factors: Floats) -> float:
    """Return log det C and leave the factors of C."""
    for i in range(d):
        for j in range(d):
            factors[i, j] = theta[slots[2, i, j]]
    factor_ldl(d, factors)
    total = 0.0
    for i in range(d):
        total += np.log(factors[i, i])
    return total


@step
def _add_barrier(
    d: int, slots: Integers, factors: Floats, weight: float, gradient: Floats, hessian: Floats
) -> None:
    """Add the derivatives of −weight log det C."""
    inverse = np.empty((d, d))
    for i in range(d):
        for j in range(d):
            inverse[i, j] = i == j
        solve_ldl(d, factors, inverse[i])
    for i in range(d):
        for j in range(d):
            gradient[slots[2, i, j]] -= weight * inverse[i, j]
            for a in range(d):
                for b in range(d):
                    curvature = weight * inverse[j, a] * inverse[b, i]
                    hessian[slots[2, i, j], slots[2, a, b]] += curvature


@inline
def _update_secant(secant: Floats, move: Floats, change: Floats, bend: Floats) -> None:
    """Update the estimate of Σ rᵢ ∇²rᵢ, as in NL2SOL (Dennis, Gay and Welsch, 1981).

    `change` is that of the gradient over `move`, and `bend` the part of it that is due to the
    change of the Jacobian; `bend` is used up.
    """
    q = len(move)
    slope = seen = expected = excess = 0.0
    for a in range(q):
        slope += change[a] * move[a]
        seen += bend[a] * move[a]
        for b in range(q):
            expected += move[a] * secant[a, b] * move[b]
    if not slope > 0.0:
        return
    shrink = abs(seen / expected) if abs(seen) < abs(expected) else 1.0
    for a in range(q):
        for b in range(q):
            secant[a, b] *= shrink
            bend[a] -= secant[a, b] * move[b]
        excess += bend[a] * move[a] / slope
    for a in range(q):
        for b in range(q):
            cross = bend[a] * change[b] + change[a] * bend[b]
            secant[a, b] += (cross - excess * change[a] * change[b]) / slope


@inline
def _blocked(theta: Floats, box: Floats, gradient: Floats, a: int) -> bool:
    """Tell whether entry a of θ is on a bound, with the way down leading through it."""
    return theta[a] <= box[0, a] if gradient[a] > 0.0 else theta[a] >= box[1, a]


@inline
def _propose(
    theta: Floats,
    box: Floats,
    gradient: Floats,
    hessian: Floats,
    secant: Floats,
    share: float,
    damping: float,
    work: Floats,
    move: Floats,
) -> bool:
    """Write the damped Newton step within the box; return False if the model is not convex."""
    q = len(theta)
    for a in range(q):
        move[a] = -gradient[a]
        for b in range(q):
            work[a, b] = hessian[a, b] + share * secant[a, b]
        work[a, a] += damping * box[2, a]
    for a in range(q):
        if _blocked(theta, box, gradient, a) or box[2, a] == 0.0:
            for b in range(q):
                work[a, b] = work[b, a] = 0.0
            work[a, a], move[a] = 1.0, 0.0
    if not factor_ldl(q, work):
        return False
    solve_ldl(q, work, move)
    return True


@inline
def _quadratic(x: Floats, v: Floats) -> float:
    total = 0.0
    for a in range(len(v)):
        for b in range(len(v)):
            total += v[a] * x[a, b] * v[b]
    return total


@step
def _curve(
    current: Floats, probed: Floats, m: int, box: Floats, factors: Floats, move: Floats, out: Floats
) -> None:
    """Write the turn that keeps a step in a curved valley (Transtrum and Sethna, 2012), or zeros.

    `probed` holds the residuals a short way along `move`, and is used up.
    """
    q = len(move)
    first: Any = np.intp(0)  # A literal would compile `dot` a second time.
    for c in range(m):
        probed[0, c] -= current[0, c]
    for a in range(q):
        for c in range(m):
            probed[0, c] -= _PROBE * move[a] * current[a + 1, c]
    for a in range(q):
        out[a] = -dot(probed, first, current, a + 1, m) / _PROBE**2 if move[a] else 0.0
    solve_ldl(q, factors, out)
    turn = straight = 0.0
    for a in range(q):
        turn, straight = turn + box[2, a] * out[a] ** 2, straight + box[2, a] * move[a] ** 2
    if not turn < 0.25 * straight:
        for a in range(q):
            out[a] = 0.0


@kernel
def minimise(
    evaluate: int,
    theta: Floats,
    slots: Integers,
    setting: Setting,
    target: Floats,
    root: Floats,
    box: Floats,
    secant: Floats,
    barrier: float,
    tolerance: float,
    damping: float,
    iterations: int,
) -> tuple[int, float, float]:
    """Move θ downhill by Levenberg-Marquardt steps; return a status, the criterion and the damping.

    The function minimised is log Q − `barrier` log det C. The barrier lets the search slide along
    the edge where C is singular, on which it would otherwise stall; Q itself rises without limit
    towards the other edges of the admissible region.

    `evaluate` is the address of the kernel of that name, for this dimension.

    `box` is (3, q): the lower bounds, the upper bounds, and the scale of the damping, which starts
    at zero like `secant`, (q, q). With these and the damping, a later call goes on with the search.
    """
    d, q, width = slots.shape[1], len(theta), len(target)
    p = d * (d + 1) // 2
    moments, volatility = np.empty((q + 1, width)), np.empty((p + 1, p))
    current, candidate = np.empty((q + 1, width)), np.empty((q + 1, width))
    hessian, work, factors = np.empty((q, q)), np.empty((q, q)), np.empty((d, d))
    vectors = np.empty((7, q))
    gradient, move, trial = vectors[0], vectors[1], vectors[2]
    change, bend, before, turn = vectors[3], vectors[4], vectors[5], vectors[6]
    no_rows: Any = np.intp(0)  # A literal would compile each callee a second time.
    value, share = np.inf, 0.0

    for iteration in range(iterations):
        if not _admits(evaluate, theta, slots, setting, moments, q, volatility):
            return INADMISSIBLE, np.inf, damping
        m = weigh(moments, q, target, root, current)
        value, log_det = (
            dot(current, no_rows, current, no_rows, m),
            _log_det(d, theta, slots, factors),
        )
        if not np.isfinite(value):
            return INADMISSIBLE, np.inf, damping
        for a in range(q):
            slope = dot(current, no_rows, current, a + 1, m)
            if iteration:
                change[a], bend[a] = slope - before[a], slope - bend[a]
            gradient[a] = before[a] = slope
            for b in range(a + 1):
                hessian[a, b] = hessian[b, a] = dot(current, a + 1, current, b + 1, m)
            box[2, a] = max(0.5 * box[2, a], hessian[a, a])
        if iteration:
            _update_secant(secant, move, change, bend)
        _add_barrier(d, slots, factors, 0.5 * barrier * value, gradient, hessian)

        # The fall that a nearly undamped step promises measures the distance to the minimum.
        promised = np.inf
        if _propose(theta, box, gradient, hessian, secant, 0.0, 1e-9, work, move):
            promised = 0.0
            for a in range(q):
                promised -= gradient[a] * move[a]
        if promised <= tolerance * value:
            return CONVERGED, value, damping

        growth = 2.0
        while True:
            if _propose(theta, box, gradient, hessian, secant, share, damping, work, move):
                linear = 0.0
                for a in range(q):
                    move[a] = min(max(theta[a] + move[a], box[0, a]), box[1, a]) - theta[a]
                    trial[a], turn[a] = theta[a] + _PROBE * move[a], 0.0
                    linear -= 2.0 * gradient[a] * move[a]
                if _admits(evaluate, trial, slots, setting, moments, no_rows, volatility):
                    weigh(moments, no_rows, target, root, candidate)
                    _curve(current, candidate, m, box, work, move, turn)
                for a in range(q):
                    trial[a] = min(max(theta[a] + move[a] + turn[a], box[0, a]), box[1, a])
                if _admits(evaluate, trial, slots, setting, moments, no_rows, volatility):
                    weigh(moments, no_rows, target, root, candidate)
                    reached = dot(candidate, no_rows, candidate, no_rows, m)
                    penalty = barrier * (log_det - _log_det(d, trial, slots, factors))
                    fall = value - reached * np.exp(penalty)
                    plain, extra = linear - _quadratic(hessian, move), _quadratic(secant, move)
                    expected = plain - share * extra
                    # The next step uses whichever model foretold this one better.
                    share = 1.0 if abs(plain - extra - fall) < abs(plain - fall) else 0.0
                    if fall > 0.0 and expected > 0.0:
                        gain = 2.0 * fall / expected - 1.0
                        damping = max(damping * max(0.2, 1.0 - gain * gain * gain), 1e-15)
                        break
            else:
                share = 0.0
            damping *= growth
            growth *= 2.0
            if damping > 1e12:
                # Rounding hides any further fall. Where the Jacobian is singular the promise is
                # void, so the test is whether the residuals are orthogonal to each derivative.
                for a in range(q):
                    steep = gradient[a] ** 2 > 1e-9 * value * hessian[a, a]
                    if steep and not _blocked(theta, box, gradient, a):
                        return STALLED, value, 1e-3
                return CONVERGED, value, 1e-3
        value = reached
        for a in range(q):
            move[a], theta[a] = trial[a] - theta[a], trial[a]
            bend[a] = dot(candidate, no_rows, current, a + 1, m)
    return UNFINISHED, value, damping
