"""The backward pass of the filter: the gradient of its likelihood in all coefficients at once.

`grad_x` is the derivative of the likelihood in x. For a symmetric matrix it is the symmetric matrix
whose trace with a change of x gives the likelihood's change. The steps undo those of `filtering`.
"""

from typing import NamedTuple

import numpy as np

from ..options import Floats, inline, kernel, loop
from ..sizes import Size, length
from .filtering import is_mixed, sign_scale, surprise_of
from .mixture import Mixture, sums_adjoint, weigh
from .multipliers_gradient import (
    add_market_back,
    border_back,
    feed_averages_back,
    pending_back,
    predict_multipliers_back,
    undo_market_back,
    unseen_back,
)
from .packed import add_outer, assign, at, at_either, combine, inner, multiply, sweep_adjoint
from .records import (
    CARRY,
    CARRY_OWN,
    COMMON,
    DECAY,
    DISTANCE,
    JUMP,
    LEVERAGE,
    MARKET,
    MARKET_MEAN,
    MARKET_SQUARE,
    OUTER,
    OWN,
    PRODUCT,
    RETURN,
    SCALED,
    A,
    B,
    C,
    Maps,
    Multipliers,
    State,
    Tape,
)


class Gradient(NamedTuple):
    """The derivatives that the backward pass adds to, and scratch for those of one step."""

    maps: Maps
    noise: Floats  # In the two numbers of the mixture's table.
    state: State  # In the state after the tape's steps, and on return in the one before them.
    multipliers: Floats  # In `Multipliers.table`.
    step: Tape  # Of one row.


@kernel
def run_back(
    size: Size,
    maps: Maps,
    multipliers: Multipliers | None,
    law: Mixture,
    tape: Tape,
    steps: int,
    normal_weight: float,
    grad: Gradient,
) -> None:
    """Go back over a tape's first steps, for a weighted mean of the two log-likelihoods."""
    _run_back(size, maps, multipliers, law, tape, steps, normal_weight, grad)


@loop
def _run_back(
    size: Size,
    maps: Maps,
    multipliers: Multipliers | None,
    law: Mixture,
    tape: Tape,
    steps: int,
    normal_weight: float,
    grad: Gradient,
) -> None:
    d = length(size)
    p = d * (d + 1) >> 1
    grad_Y, grad_pending = grad.state.components, grad.state.pending
    grad_V, grad_Z, grad_joint = grad.step.volatility[0], grad.step.square[0], grad.step.joint[0]
    grad_jump = grad.step.vectors[0, JUMP]
    grad_return, grad_work = grad.step.vectors[0, RETURN], grad.step.multipliers[0]
    borders = 1 if multipliers is None else 2
    for back in range(steps):
        row = steps - 1 - back
        V, joint, numbers = tape.volatility[row], tape.joint[row], tape.numbers[row]
        assets, shares, Y = tape.assets[row], tape.shares[row], tape.components[row]
        work, averages = tape.multipliers[row], tape.averages[row]
        seen, hidden, last = tape.counts[row, 0], tape.counts[row, 1], tape.counts[row, 2]
        distance, a, c, b = numbers[DISTANCE], numbers[A], numbers[C], numbers[B]

        grad_surprise = _feed_back(d, maps, tape, row, grad)
        root = np.sqrt(a)
        grad_a = grad_surprise * distance / d
        for i in range(d):
            grad_a += grad_jump[i] * tape.vectors[row, RETURN, i] * (0.5 / root)
            grad_return[i] = root * grad_jump[i]
        grad_c = grad_surprise * (d - seen) / d
        grad_b = grad_surprise + inner(d, grad_Z, V)
        combine(p, b, grad_Z, 1.0, grad_V)
        if multipliers is not None:
            grad_c += undo_market_back(
                d, hidden > seen, c, work, grad_return, grad_Z, tape.panel[0], grad_work
            )
            feed_averages_back(
                d, multipliers, law.variance, V, work, averages,
                grad.state.averages, grad.multipliers, grad_V, grad_work,
            )  # fmt: skip
            assign(d, 1.0, grad_work[SCALED], grad_return)

        for s in range(seen, last + 1):
            for u in range(seen, s + 1):
                e = at_either(assets[s], assets[u])
                if s < hidden:
                    value = c * grad_Z[e]
                    grad_c += (1.0 if s == u else 2.0) * grad_Z[e] * joint[at(s, u)]
                elif u >= hidden:
                    value = grad_pending[e] / (shares[s] * shares[u])
                elif s == last:
                    value = 0.5 * grad_return[assets[u]]  # The border lies on both sides.
                else:
                    value = 0.0
                grad_joint[at(s, u)] = value

        if multipliers is not None:
            if hidden > seen:
                unseen_back(
                    d,
                    tape.counts[row],
                    assets,
                    joint,
                    multipliers.market,
                    work,
                    grad_joint,
                    grad_work,
                )
            for u in range(seen, last + 1):
                grad_joint[at(last + 1, u)] = 0.0

        # The state is fed through the first border's distance, and the likelihood is of the last's.
        corner = at(last + borders - 1, last + borders - 1)
        grad_joint[at(last, last)] = 0.0
        grad_joint[corner] = 0.5 * normal_weight / law.variance
        grad_log_det = -0.5 * normal_weight
        if is_mixed(law.atom, seen, distance):
            grad_means, offset = (grad_a, grad_c, grad_b), -(grad_a * a + grad_c * c + grad_b * b)
            if multipliers is None:
                offset += 1.0 - normal_weight
            else:
                grad_joint[corner] -= _mixture_back(
                    law, tape, seen, -joint[corner], (0.0, 0.0, 0.0), 1.0 - normal_weight, grad
                )
            through_mixture = _mixture_back(law, tape, seen, distance, grad_means, offset, grad)
            grad_joint[at(last, last)] -= through_mixture + grad_surprise * a / d
            grad_log_det = -0.5

        # Twice the same calls: in the first, a small d makes every count a constant.
        if hidden == seen:
            _joint_back(d, multipliers, d, d, tape, row, grad_log_det, grad)
            combine(p, 1.0, grad_joint, 1.0, grad_V)
        else:
            _joint_back(d, multipliers, seen, last, tape, row, grad_log_det, grad)
            grad_pending[:] = 0.0
            for s in range(last + 1):
                for u in range(s + 1):
                    e = at_either(assets[s], assets[u])
                    value = grad_joint[at(s, u)]
                    if s != u and assets[s] == assets[u]:
                        value *= 2.0  # Both (s, u) and (u, s) read this entry of the diagonal.
                    grad_V[e] += value
                    grad_pending[e] += shares[s] * shares[u] * value

        if multipliers is not None:
            if hidden > seen:
                pending_back(d, tape.pending[row], grad_pending, grad_work)
            predict_multipliers_back(
                d,
                multipliers,
                work,
                averages,
                grad.state.averages,
                grad.multipliers,
                grad_V,
                grad_work,
            )
        combine(p, 1.0, grad_V, 1.0, grad.maps.level)
        for k in range(len(Y)):
            grad.maps.weights[k, CARRY] += inner(d, grad_V, Y[k])
            combine(p, maps.weights[k, CARRY], grad_V, maps.weights[k, DECAY], grad_Y[k])
            for i in range(d):
                e = at(i, i)
                grad.maps.weights[k, CARRY_OWN] += grad_V[e] * Y[k, e]
                grad_Y[k, e] += maps.weights[k, CARRY_OWN] * grad_V[e]


@inline
def _mixture_back(
    law: Mixture,
    tape: Tape,
    seen: int,
    distance: float,
    grad_means: tuple[float, float, float],
    offset: float,
    grad: Gradient,
) -> float:
    """Add to the derivatives in the noise, and return that in the distance; see `sums_adjoint`."""
    first, count, _ = weigh(law.table, law.likeliest, seen, distance, tape.weights)
    grad_distance, grad_rate, grad_share = sums_adjoint(
        law.table, (first, count), tape.weights, seen, distance, grad_means, offset
    )
    grad.noise[0] += grad_rate
    grad.noise[1] += grad_share
    return grad_distance


@inline
def _joint_back(
    d: int,
    multipliers: Multipliers | None,
    seen: int,
    last: int,
    tape: Tape,
    row: int,
    grad_log_det: float,
    grad: Gradient,
) -> None:
    """Turn the derivatives in the swept joint into those in the joint, as V and pending made it."""
    joint, grad_joint = tape.joint[row], grad.step.joint[0]
    if multipliers is None:
        sweep_adjoint(last + 1, seen, joint, grad_log_det, grad_joint)
    else:
        assets, work, grad_work = tape.assets[row], tape.multipliers[row], grad.step.multipliers[0]
        sweep_adjoint(last + 2, seen, joint, grad_log_det, grad_joint)
        border_back(seen, last, assets, work, grad_joint, grad_work)
        add_market_back(d, last, assets, work, grad_joint, tape.panel, grad_work)


@inline
def _sign(mean: float, square: float, softness: float) -> tuple[float, float, float]:
    """Return the expected sign of a jump, and its derivatives in the two moments."""
    scale = sign_scale(mean, square, softness)
    common = softness * scale * scale  # In this order no product overflows at a zero return.
    return mean * scale, common * square * scale, -0.5 * mean * scale * common


@inline
def _feed_back(d: int, maps: Maps, tape: Tape, row: int, grad: Gradient) -> float:
    """Write the feed's derivatives in V, Z and m, and return the one in the surprise."""
    p = d * (d + 1) >> 1
    V, Z, Y = tape.volatility[row], tape.square[row], tape.components[row]
    vectors, numbers, weights = tape.vectors[row], tape.numbers[row], maps.weights
    jump, market = vectors[JUMP], vectors[MARKET]
    grad_Y, grad_weights = grad.state.components, grad.maps.weights
    grad_V, grad_Z = grad.step.volatility[0], grad.step.square[0]
    grad_jump, product = grad.step.vectors[0, JUMP], grad.step.vectors[0, PRODUCT]

    surprise = surprise_of(numbers, tape.counts[row, 0], d)
    sign, per_mean, per_square = _sign(numbers[MARKET_MEAN], numbers[MARKET_SQUARE], maps.softness)
    for entry in range(p):
        grad_V[entry] = grad_Z[entry] = 0.0
    grad_sign = grad_surprise = 0.0
    for k in range(len(Y)):
        with_Z, with_V = inner(d, grad_Y[k], Z), inner(d, grad_Y[k], V)
        tilt = 1.0 - weights[k, LEVERAGE] * sign
        grad_tilt = weights[k, OUTER] * with_Z + weights[k, COMMON] * surprise * with_V
        grad_weights[k, DECAY] += inner(d, grad_Y[k], Y[k])
        grad_weights[k, OUTER] += tilt * with_Z
        grad_weights[k, COMMON] += tilt * surprise * with_V
        grad_weights[k, LEVERAGE] -= sign * grad_tilt
        grad_sign -= weights[k, LEVERAGE] * grad_tilt
        grad_surprise += tilt * weights[k, COMMON] * with_V
        combine(p, tilt * weights[k, OUTER], grad_Y[k], 1.0, grad_Z)
        combine(p, tilt * weights[k, COMMON] * surprise, grad_Y[k], 1.0, grad_V)

    grad_mean, grad_square = grad_sign * per_mean, grad_sign * per_square
    add_outer(d, grad_square, market, grad_Z)
    for i in range(d):
        e = at(i, i)
        grad_market = grad_mean * jump[i] + 2.0 * grad_square * vectors[PRODUCT, i]
        grad_V[e] -= 0.5 * grad_market * market[i] * market[i] * market[i]
        sign, per_mean, per_square = _sign(jump[i], Z[e], maps.softness)
        grad_sign = 0.0
        for k in range(len(Y)):
            tilt, with_Z = 1.0 - weights[k, LEVERAGE] * sign, grad_Y[k, e] * Z[e]
            grad_weights[k, OWN] += tilt * with_Z
            grad_weights[k, LEVERAGE] -= sign * weights[k, OWN] * with_Z
            grad_sign -= weights[k, LEVERAGE] * weights[k, OWN] * with_Z
            grad_Z[e] += weights[k, OWN] * tilt * grad_Y[k, e]
        grad_Z[e] += grad_sign * per_square
        grad_jump[i] = grad_mean * market[i] + grad_sign * per_mean

    multiply(d, grad_Z, jump, product)
    for i in range(d):
        grad_jump[i] += 2.0 * product[i]
    return grad_surprise
