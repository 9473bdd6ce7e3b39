"""The Levenberg-Marquardt search for a minimum of the GMM criterion.

Its vectors, and the rows of its matrices, go on with zeros to a multiple of `WIDTH`. Loops over q
entries are too short for the compiler to vectorise well, so they are written in lanes.
"""

import numpy as np

from ..mucogarch.moments import ADMISSIBLE, Setting
from ..mucogarch.moments_jacobian import call_evaluate
from ..numerics.lanes import load, store, total
from ..options import Floats, Integers, inline, kernel, loop, reduction, step
from ..sizes import WIDTH, aligned_zeros

CONVERGED, UNFINISHED, STALLED, INADMISSIBLE = range(4)
#: Of x y': all; only its lower triangle, as x is y; all, where y is upper triangular.
_GENERAL, _SYMMETRIC, _TRIANGULAR = range(3)
FIRST_DAMPING = 1e-3
_PROBE = 0.1  # The share of a step at which the residuals' curvature is measured.
_COLUMNS = 512  # So many columns of a large Jacobian stay in the processor's cache.
#: What is known at θ: nothing; the step that led there; the Jacobian.
NEW, _MOVED, _LINEARISED = range(3)


@step
def _admits(
    evaluate: int,
    theta: Floats,
    slots: Integers,
    setting: Setting,
    out: Floats,
    volatility: Floats,
) -> bool:
    """Fill `out` by the kernel at the address `evaluate`, and tell whether θ is admissible."""
    return call_evaluate(evaluate, theta, slots, setting, out, volatility) == ADMISSIBLE


@reduction
def _add_row_products(
    x: Floats, y: Floats, start: int, stop: int, out: Floats, shape: np.intp
) -> None:
    """Add the columns from `start` to `stop` to out = x y', which the first ones overwrite.

    Blocks of 3×3 sums stay in registers. The last rows are repeated to fill them.
    """
    for top in range(0, len(x), 3):
        i, j, k = abs(top), abs(min(top + 1, len(x) - 1)), abs(min(top + 2, len(x) - 1))
        for left in range(0, top + 1 if shape == _SYMMETRIC else len(y), 3):
            u, v, w = abs(left), abs(min(left + 1, len(y) - 1)), abs(min(left + 2, len(y) - 1))
            iu = iv = iw = ju = jv = jw = ku = kv = kw = 0.0
            if start:
                iu, iv, iw = out[i, u], out[i, v], out[i, w]
                ju, jv, jw = out[j, u], out[j, v], out[j, w]
                ku, kv, kw = out[k, u], out[k, v], out[k, w]
            first = max(start, left - left % WIDTH) if shape == _TRIANGULAR else start
            for column in range(np.uintp(first), np.uintp(stop)):
                a, b, c = y[u, column], y[v, column], y[w, column]
                factor = x[i, column]
                iu, iv, iw = iu + factor * a, iv + factor * b, iw + factor * c
                factor = x[j, column]
                ju, jv, jw = ju + factor * a, jv + factor * b, jw + factor * c
                factor = x[k, column]
                ku, kv, kw = ku + factor * a, kv + factor * b, kw + factor * c
            out[i, u], out[i, v], out[i, w] = iu, iv, iw
            out[j, u], out[j, v], out[j, w] = ju, jv, jw
            out[k, u], out[k, v], out[k, w] = ku, kv, kw


@inline
def _row_products(x: Floats, y: Floats, n: int, out: Floats, shape: np.intp) -> None:
    """out = x y', over the first n columns of both. `shape` says what may be skipped."""
    for start in range(0, n, _COLUMNS):
        _add_row_products(x, y, start, min(start + _COLUMNS, n), out, shape)


@step
def _residuals(moments: Floats, target: Floats, root: Floats, out: Floats) -> None:
    """Write the residuals over their derivatives, as `moments` has them.

    `root` is as in `weight.py`. If it stands for a diagonal, `out` must be `moments`.
    """
    m = len(target)
    for c in range(m):
        moments[0, c] -= target[c]
    if len(root) > 1:
        _row_products(moments, root, m, out, np.intp(_TRIANGULAR))
        return
    for k in range(len(moments)):
        for c in range(m):
            out[k, c] *= root[0, c]


@loop
def _factor(n: int, x: Floats) -> bool:
    """Reduce symmetric x to the upper triangle U of x = U' diag(U)⁻¹ U; tell if x is definite."""
    for k in range(n):
        if not x[k, k] > 0.0:
            return False
        inverse = 1.0 / x[k, k]
        for i in range(k + 1, n):
            factor = x[k, abs(i)] * inverse
            for j in range(i - i % WIDTH, n, WIDTH):
                store(x, (i, j), load(x, (i, j)) - factor * load(x, (k, j)))
    return True


@loop
def _solve(n: int, factors: Floats, v: Floats) -> None:
    """Overwrite v with x⁻¹ v, given the result of `_factor`."""
    for i in range(n):
        rest = v[i]
        for k in range(i):
            rest -= factors[k, i] * v[k]
        v[i] = rest * (1.0 / factors[i, i])  # The division need not wait for the sum.
    for back in range(n):
        i, rest = abs(n - 1 - back), 0.0
        for k in range(back):
            rest += factors[i, abs(n - 1 - k)] * v[abs(n - 1 - k)]
        v[i] -= rest * (1.0 / factors[i, i])


@loop
def _times(q: int, x: Floats, v: Floats, out: Floats) -> float:
    """Write x v for a symmetric x, and return v'x v."""
    quadratic = 0.0
    for j in range(0, q, WIDTH):
        product = v[0] * load(x, (0, j))
        for a in range(1, q):
            product += v[abs(a)] * load(x, (a, j))
        store(out, j, product)
        quadratic += total(product * load(v, j))
    return quadratic


@loop
def _log_det(d: int, theta: Floats, slots: Integers, factors: Floats) -> float:
    """Return log det C and leave the factors of C."""
    for i in range(d):
        for j in range(d):
            factors[i, j] = theta[slots[2, i, j]]
    _factor(d, factors)
    logs = 0.0
    for i in range(d):
        logs += np.log(factors[i, i])
    return logs


@loop
def _add_barrier(
    slots: Integers,
    factors: Floats,
    inverse: Floats,
    weight: float,
    gradient: Floats,
    hessian: Floats,
) -> None:
    """Add the derivatives of −weight log det C. `inverse` is scratch."""
    d = slots.shape[1]
    for i in range(d):
        for j in range(d):
            inverse[i, j] = i == j
        _solve(d, factors, inverse[i])
    for i in range(d):
        for j in range(d):
            gradient[slots[2, i, j]] -= weight * inverse[i, j]
            for a in range(d):
                for b in range(d):
                    curvature = weight * inverse[j, a] * inverse[b, i]
                    hessian[slots[2, i, j], slots[2, a, b]] += curvature


@inline
def _update_secant(
    q: int, secant: Floats, move: Floats, change: Floats, bend: Floats, foretold: Floats
) -> None:
    """Update the estimate of Σ rᵢ ∇²rᵢ, as in NL2SOL (Dennis, Gay and Welsch, 1981).

    `change` is that of the gradient over `move`, and `bend` the part of it that is due to the
    change of the Jacobian; `bend` is used up, and `foretold` is scratch.
    """
    slope = seen = excess = 0.0
    for a in range(q):
        slope += change[a] * move[a]
        seen += bend[a] * move[a]
    if not slope > 0.0:
        return
    expected = _times(q, secant, move, foretold)
    shrink = abs(seen / expected) if abs(seen) < abs(expected) else 1.0
    for a in range(q):
        bend[a] = (bend[a] - shrink * foretold[a]) / slope
        excess += bend[a] * move[a]
    excess /= slope
    for a in range(q):
        for j in range(0, q, WIDTH):
            cross = (bend[a] - excess * change[a]) * load(change, j) + change[a] * load(bend, j)
            store(secant, (a, j), shrink * load(secant, (a, j)) + cross)


@inline
def _blocked(theta: Floats, box: Floats, gradient: Floats, a: int) -> bool:
    """Tell whether entry a of θ is on a bound, with the way down leading through it."""
    return theta[a] <= box[0, a] if gradient[a] > 0.0 else theta[a] >= box[1, a]


@loop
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
        for j in range(0, q, WIDTH):
            store(work, (a, j), load(hessian, (a, j)) + share * load(secant, (a, j)))
        work[a, a] += damping * box[2, a]
    for a in range(q):
        if _blocked(theta, box, gradient, a) or box[2, a] == 0.0:
            for b in range(q):
                work[a, b] = work[b, a] = 0.0
            work[a, a], move[a] = 1.0, 0.0
    if not _factor(q, work):
        return False
    _solve(q, work, move)
    return True


@inline
def _curve(
    products: Floats, linear: Floats, box: Floats, factors: Floats, move: Floats, out: Floats
) -> None:
    """Write the turn that keeps a step in a curved valley (Transtrum and Sethna, 2012), or zeros.

    `products` is J'r a short way along `move`, and `linear` what it would be if r were linear.
    """
    q = box.shape[1]
    for a in range(q):
        out[a] = (linear[a] - products[a]) / (_PROBE * _PROBE) if move[a] else 0.0
    _solve(q, factors, out)
    turn = straight = 0.0
    for a in range(q):
        turn += box[2, a] * out[a] * out[a]
        straight += box[2, a] * move[a] * move[a]
    if not turn < 0.25 * straight:
        for a in range(q):
            out[a] = 0.0


def new_memory(q: int) -> Floats:
    """Return the matrices that `minimise` keeps between its calls, for q unknowns."""
    side = q + -q % WIDTH
    return aligned_zeros(7, side + 1, side + WIDTH)  # The products of r and J take q + 1 of each.


@kernel
def minimise(
    evaluate: int,
    theta: Floats,
    slots: Integers,
    setting: Setting,
    target: Floats,
    root: Floats,
    box: Floats,
    rows: Floats,
    memory: Floats,
    state: tuple[int, float, float],
    stage: tuple[float, float, int],
) -> tuple[int, float, int, tuple[int, float, float]]:
    """Move θ downhill by Levenberg-Marquardt steps.

    `stage` is the barrier, the tolerance and the most iterations. Return a status, the criterion,
    the number of Jacobians, and the new `state`.

    The function minimised is log Q − `barrier` log det C. The barrier lets the search slide along
    the edge where C is singular, on which it would otherwise stall; Q itself rises without limit
    towards the other edges of the admissible region.

    `evaluate` is the address of one of the kernels in `moments_jacobian.py`, for this dimension.

    `box` is (3, q): the lower bounds, the upper bounds, and the scale of the damping, which starts
    at zero like `memory`, from `new_memory`. `state` is what is known at θ, the damping, and the
    share of the secant term in the Hessian. With these and `rows`, (q + 2, m), a later call goes on
    with the search.
    """
    known, damping, share = state
    barrier, tolerance, iterations = stage
    d, q, width = slots.shape[1], len(theta), len(target)
    p = d * (d + 1) // 2
    m = len(root) if len(root) > 1 else width  # The number of residuals.
    # The residuals r at a trial point, and those at θ over their derivatives J.
    candidate, current = rows[:1], rows[1:]
    moments = np.empty((q + 1, width)) if len(root) > 1 else current
    values = np.empty((1, width)) if len(root) > 1 else candidate
    volatility = np.empty((p + 1, p))
    # `sums` holds the products of `current`, `gauss` is J'J, and `hessian` adds the barrier's part.
    sums, gauss, hessian, secant = memory[0], memory[1], memory[2], memory[3]
    work, factors, vectors = memory[4], memory[5], memory[6]
    gradient, move, trial, turn = vectors[0], vectors[1], vectors[2], vectors[3]
    change, bend, before, scratch = vectors[4], vectors[5], vectors[6], vectors[7]
    trial_sums = np.empty((1, q + 2))
    products = trial_sums[0, 2:]
    # Literals would each compile `_row_products` anew.
    symmetric, general = np.intp(_SYMMETRIC), np.intp(_GENERAL)
    value, jacobians = np.inf, 0

    for _ in range(iterations):
        if known != _LINEARISED:
            jacobians += 1
            if not _admits(evaluate, theta, slots, setting, moments, volatility):
                return INADMISSIBLE, np.inf, jacobians, (known, damping, share)
            _residuals(moments, target, root, current)
            _row_products(current, current, m, sums, symmetric)
        value, log_det = sums[0, 0], _log_det(d, theta, slots, factors)
        if not np.isfinite(value):
            return INADMISSIBLE, np.inf, jacobians, (known, damping, share)
        for a in range(q):
            gradient[a] = sums[a + 1, 0]
            if known == _MOVED:
                change[a], bend[a] = gradient[a] - before[a], gradient[a] - bend[a]
            before[a] = gradient[a]
            for b in range(a + 1):
                gauss[a, b] = gauss[b, a] = hessian[a, b] = hessian[b, a] = sums[a + 1, b + 1]
            box[2, a] = max(0.5 * box[2, a], hessian[a, a])
        if known == _MOVED:
            _update_secant(q, secant, move, change, bend, scratch)
        known = _LINEARISED
        _add_barrier(slots, factors, work, 0.5 * barrier * value, gradient, hessian)

        # The fall that a nearly undamped step promises measures the distance to the minimum.
        # A step in one entry promises less, so if that is too much the factorisation is spared.
        promised, is_far = np.inf, False
        for a in range(q):
            too_much = tolerance * value * (hessian[a, a] + 1e-9 * box[2, a])
            is_free = box[2, a] > 0.0 and not _blocked(theta, box, gradient, a)
            is_far |= is_free and gradient[a] * gradient[a] > too_much
        if not is_far and _propose(theta, box, gradient, hessian, secant, 0.0, 1e-9, work, move):
            promised = 0.0
            for a in range(q):
                promised -= gradient[a] * move[a]
        if promised <= tolerance * value:
            return CONVERGED, value, jacobians, (known, damping, share)

        growth = 2.0
        while True:
            if _propose(theta, box, gradient, hessian, secant, share, damping, work, move):
                linear = 0.0
                for a in range(q):
                    move[a] = min(max(theta[a] + move[a], box[0, a]), box[1, a]) - theta[a]
                    trial[a], turn[a] = theta[a] + _PROBE * move[a], 0.0
                    linear -= 2.0 * gradient[a] * move[a]
                if _admits(evaluate, trial[:q], slots, setting, values, volatility):
                    _residuals(values, target, root, candidate)
                    _row_products(candidate, rows, m, trial_sums, general)
                    _times(q, gauss, move, scratch)
                    for a in range(q):
                        scratch[a] = before[a] + _PROBE * scratch[a]
                    _curve(products, scratch, box, work, move, turn)
                for a in range(q):
                    trial[a] = min(max(theta[a] + move[a] + turn[a], box[0, a]), box[1, a])
                if _admits(evaluate, trial[:q], slots, setting, values, volatility):
                    _residuals(values, target, root, candidate)
                    _row_products(candidate, rows, m, trial_sums, general)
                    reached = trial_sums[0, 0]
                    penalty = barrier * (log_det - _log_det(d, trial, slots, factors))
                    fall = value - reached * np.exp(penalty)
                    plain = linear - _times(q, hessian, move, scratch)
                    extra = _times(q, secant, move, scratch)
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
                    steep = gradient[a] * gradient[a] > 1e-9 * value * hessian[a, a]
                    if steep and not _blocked(theta, box, gradient, a):
                        return STALLED, value, jacobians, (known, FIRST_DAMPING, 0.0)
                return CONVERGED, value, jacobians, (known, FIRST_DAMPING, 0.0)
        value, known = reached, _MOVED
        for a in range(q):
            move[a], theta[a] = trial[a] - theta[a], trial[a]
            bend[a] = products[a]
    return UNFINISHED, value, jacobians, (known, damping, share)
