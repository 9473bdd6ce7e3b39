"""The backward pass of the filter: the gradient of its likelihood in all coefficients at once.

`by_x` is the derivative of the likelihood in x. For a symmetric matrix it is the symmetric matrix
whose trace with a change of x gives the likelihood's change. The steps undo those of `filtering`.
"""

from typing import NamedTuple

import numpy as np

from ..options import Floats, inline, kernel, loop
from ..sizes import Size, length
from .filtering import is_mixed, sign_scale, surprise_of
from .mixture import Mixture, slopes, weigh
from .packed import add_outer, at, at_either, combine, inner, multiply, sweep_adjoint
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
    A,
    B,
    C,
    Maps,
    State,
    Tape,
)


class Gradient(NamedTuple):
    """The derivatives that the backward pass adds to, and scratch for those of one step."""

    maps: Maps
    noise: Floats  # In the two numbers of the mixture's table.
    state: State  # In the state after the tape's steps, and on return in the one before them.
    step: Tape  # Of one row.


@kernel
def run_back(
    size: Size, maps: Maps, law: Mixture, tape: Tape, steps: int, normal_weight: float, by: Gradient
) -> None:
    """Go back over a tape's first steps, for a weighted mean of the two log-likelihoods."""
    _run_back(size, maps, law, tape, steps, normal_weight, by)


@loop
def _run_back(
    size: Size, maps: Maps, law: Mixture, tape: Tape, steps: int, normal_weight: float, by: Gradient
) -> None:
    d = length(size)
    p = d * (d + 1) >> 1
    by_Y, by_pending = by.state.components, by.state.pending
    by_V, by_Z, by_joint = by.step.volatility[0], by.step.square[0], by.step.joint[0]
    by_jump = by.step.vectors[0, JUMP]
    for back in range(steps):
        row = steps - 1 - back
        V, joint, numbers = tape.volatility[row], tape.joint[row], tape.numbers[row]
        assets, shares, Y = tape.assets[row], tape.shares[row], tape.components[row]
        seen, hidden, last = tape.counts[row, 0], tape.counts[row, 1], tape.counts[row, 2]
        distance, a, c, b = numbers[DISTANCE], numbers[A], numbers[C], numbers[B]

        by_surprise = _feed_back(d, maps, tape, row, by)
        root = np.sqrt(a)
        by_a = by_surprise * distance / d
        for i in range(d):
            by_a += by_jump[i] * tape.vectors[row, RETURN, i] * (0.5 / root)
        by_c = by_surprise * (d - seen) / d
        by_b = by_surprise + inner(d, by_Z, V)
        combine(p, b, by_Z, 1.0, by_V)

        for s in range(seen, last + 1):
            for u in range(seen, s + 1):
                e = at_either(assets[s], assets[u])
                if s < hidden:
                    value = c * by_Z[e]
                    by_c += (1.0 if s == u else 2.0) * by_Z[e] * joint[at(s, u)]
                elif u >= hidden:
                    value = by_pending[e] / (shares[s] * shares[u])
                elif s == last:
                    value = 0.5 * root * by_jump[assets[u]]  # The border lies on both sides.
                else:
                    value = 0.0
                by_joint[at(s, u)] = value

        by_distance = -0.5 * normal_weight / law.variance
        by_log_det = -0.5 * normal_weight
        if is_mixed(law.atom, seen, distance):
            first, count, _ = weigh(law.table, law.likeliest, seen, distance, tape.weights)
            offset = (1.0 - normal_weight) - (by_a * a + by_c * c + by_b * b)
            through_mixture, by_first, by_second = slopes(
                law.table, (first, count), tape.weights, seen, distance, (by_a, by_c, by_b), offset
            )
            by_distance += through_mixture + by_surprise * a / d
            by_log_det = -0.5
            by.noise[0] += by_first
            by.noise[1] += by_second
        by_joint[at(last, last)] = -by_distance
        if hidden == seen:
            sweep_adjoint(d + 1, d, joint, by_log_det, by_joint)
            combine(p, 1.0, by_joint, 1.0, by_V)
        else:
            sweep_adjoint(last + 1, seen, joint, by_log_det, by_joint)
            by_pending[:] = 0.0
            for s in range(last + 1):
                for u in range(s + 1):
                    e = at_either(assets[s], assets[u])
                    value = by_joint[at(s, u)]
                    if s != u and assets[s] == assets[u]:
                        value *= 2.0  # Both (s, u) and (u, s) read this entry of the diagonal.
                    by_V[e] += value
                    by_pending[e] += shares[s] * shares[u] * value

        combine(p, 1.0, by_V, 1.0, by.maps.level)
        for k in range(len(Y)):
            by.maps.weights[k, CARRY] += inner(d, by_V, Y[k])
            combine(p, maps.weights[k, CARRY], by_V, maps.weights[k, DECAY], by_Y[k])
            for i in range(d):
                e = at(i, i)
                by.maps.weights[k, CARRY_OWN] += by_V[e] * Y[k, e]
                by_Y[k, e] += maps.weights[k, CARRY_OWN] * by_V[e]


@inline
def _sign(mean: float, square: float, softness: float) -> tuple[float, float, float]:
    """Return the expected sign of a jump, and its derivatives in the two moments."""
    scale = sign_scale(mean, square, softness)
    common = softness * scale * scale  # In this order no product overflows at a zero return.
    return mean * scale, common * square * scale, -0.5 * mean * scale * common


@inline
def _feed_back(d: int, maps: Maps, tape: Tape, row: int, by: Gradient) -> float:
    """Write the feed's derivatives in V, Z and m, and return the one in the surprise."""
    p = d * (d + 1) >> 1
    V, Z, Y = tape.volatility[row], tape.square[row], tape.components[row]
    vectors, numbers, weights = tape.vectors[row], tape.numbers[row], maps.weights
    jump, market = vectors[JUMP], vectors[MARKET]
    by_Y, by_weights = by.state.components, by.maps.weights
    by_V, by_Z = by.step.volatility[0], by.step.square[0]
    by_jump, product = by.step.vectors[0, JUMP], by.step.vectors[0, PRODUCT]

    surprise = surprise_of(numbers, tape.counts[row, 0], d)
    sign, per_mean, per_square = _sign(numbers[MARKET_MEAN], numbers[MARKET_SQUARE], maps.softness)
    for entry in range(p):
        by_V[entry] = by_Z[entry] = 0.0
    by_sign = by_surprise = 0.0
    for k in range(len(Y)):
        with_Z, with_V = inner(d, by_Y[k], Z), inner(d, by_Y[k], V)
        tilt = 1.0 - weights[k, LEVERAGE] * sign
        by_tilt = weights[k, OUTER] * with_Z + weights[k, COMMON] * surprise * with_V
        by_weights[k, DECAY] += inner(d, by_Y[k], Y[k])
        by_weights[k, OUTER] += tilt * with_Z
        by_weights[k, COMMON] += tilt * surprise * with_V
        by_weights[k, LEVERAGE] -= sign * by_tilt
        by_sign -= weights[k, LEVERAGE] * by_tilt
        by_surprise += tilt * weights[k, COMMON] * with_V
        combine(p, tilt * weights[k, OUTER], by_Y[k], 1.0, by_Z)
        combine(p, tilt * weights[k, COMMON] * surprise, by_Y[k], 1.0, by_V)

    by_mean, by_square = by_sign * per_mean, by_sign * per_square
    add_outer(d, by_square, market, by_Z)
    for i in range(d):
        e = at(i, i)
        by_market = by_mean * jump[i] + 2.0 * by_square * vectors[PRODUCT, i]
        by_V[e] -= 0.5 * by_market * market[i] * market[i] * market[i]
        sign, per_mean, per_square = _sign(jump[i], Z[e], maps.softness)
        by_sign = 0.0
        for k in range(len(Y)):
            tilt, with_Z = 1.0 - weights[k, LEVERAGE] * sign, by_Y[k, e] * Z[e]
            by_weights[k, OWN] += tilt * with_Z
            by_weights[k, LEVERAGE] -= sign * weights[k, OWN] * with_Z
            by_sign -= weights[k, LEVERAGE] * weights[k, OWN] * with_Z
            by_Z[e] += weights[k, OWN] * tilt * by_Y[k, e]
        by_Z[e] += by_sign * per_square
        by_jump[i] = by_mean * market[i] + by_sign * per_mean

    multiply(d, by_Z, jump, product)
    for i in range(d):
        by_jump[i] += 2.0 * product[i]
    return by_surprise
