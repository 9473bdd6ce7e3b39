"""The component model's filter, for prices of which any may be missing.

A step predicts V, the mean volatility over it, from the components Y_k. It conditions on the
prices that it has, which gives their likelihood, and the mean ĝ and covariance Σ of the return.
The expected sum of the jumps' outer products, over its prior mean's multiple of V, is then

    Z = a ĝĝ' + c Σ + b V

with a, c and b from the mixture, and Z feeds the components. With no price missing, ĝ is the
return and Σ is zero.

The step's variables, each over its asset's seasonal scale, are of three kinds, in this order:

1. the moves that are seen: a pending move plus the return;
2. the returns that those do not reveal;
3. the moves that stay pending.
"""

import numpy as np

from ..options import Floats, Integers, inline, kernel, loop
from ..sizes import Size, length
from .mixture import Mixture, sums, weigh
from .packed import add_outer, assign, at, at_either, combine, multiply, sweep, sweep_small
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
    Data,
    Maps,
    State,
    Tape,
)

#: The dimensions with kernels of their own.
UNROLLED = range(1, 6)
MOST_UNROLLED = UNROLLED[-1]
_TINY = 1e-300  # Keeps 0 / 0 out of the sign of a return that is exactly zero.


@kernel
def run(
    size: Size,
    maps: Maps,
    law: Mixture,
    data: Data,
    state: State,
    tape: Tape,
    record: bool,
    terms: Floats,
    covariance: Floats,
) -> None:
    """Move the state over the data.

    `terms`, (n, 2), receives each step's log-likelihood, but for the scales' Jacobian: that of the
    mixture, and that of the normal law with the same covariance. They are NaN after an overflow.
    `covariance`, (n, d, d), receives the predictions if it has rows. With `record`, the tape has a
    row for each step and keeps what the backward pass needs; without, its first row is scratch.
    """
    _run(size, maps, law, data, state, tape, record, terms, covariance)


@loop
def _run(
    size: Size,
    maps: Maps,
    law: Mixture,
    data: Data,
    state: State,
    tape: Tape,
    record: bool,
    terms: Floats,
    covariance: Floats,
) -> None:
    n, d = len(data.moves), length(size)
    p = d * (d + 1) >> 1
    Y, weights = state.components, maps.weights
    normal_constant = np.log(2 * np.pi * law.variance)
    for t in range(n):
        row = t if record else 0
        V, Z, joint = tape.volatility[row], tape.square[row], tape.joint[row]
        assets, shares = tape.assets[row], tape.shares[row]
        vectors, numbers = tape.vectors[row], tape.numbers[row]

        assign(p, 1.0, maps.level, V)
        for k in range(len(Y)):
            combine(p, weights[k, CARRY], Y[k], 1.0, V)
            for i in range(d):
                V[at(i, i)] += weights[k, CARRY_OWN] * Y[k, at(i, i)]
            if record:
                assign(p, 1.0, Y[k], tape.components[row, k])
        if len(covariance):
            _write_covariance(data, t, law.variance, V, covariance)

        seen, hidden, last = _list_variables(d, data, t, state.pending, assets, shares)
        tape.counts[row, 0], tape.counts[row, 1], tape.counts[row, 2] = seen, hidden, last
        # With the data taken from the border, the sweep turns the rest of it into the means given
        # the data, and its corner into minus their squared distance.
        if hidden == seen and d <= MOST_UNROLLED:
            assign(p, 1.0, V, joint)
            for i in range(d):
                vectors[RETURN, i] = shares[i] * data.moves[t, i]
                joint[at(d, i)] = -vectors[RETURN, i]
            joint[at(d, d)] = 0.0
            log_det = sweep_small(d, joint)
        else:
            _write_joint(d, V, state.pending, assets, shares, hidden == seen, last, joint)
            for s in range(seen):
                asset = np.uintp(assets[s])
                vectors[RETURN, asset] = shares[s] * data.moves[t, asset]
                joint[at(last, s)] -= vectors[RETURN, asset]
            log_det = sweep(last + 1, seen, joint, record, tape.panel)
        distance = -joint[at(last, last)]

        terms[t, 1] = -0.5 * (seen * normal_constant + log_det + distance / law.variance)
        if is_mixed(law.atom, seen, distance):
            first, count, top = weigh(law.table, law.likeliest, seen, distance, tape.weights)
            mass, a, c, b = sums(law.table, first, count, tape.weights)
            terms[t, 0] = top + np.log(mass) - 0.5 * log_det
        else:  # No price says nothing, and the atom says that there was no jump. ĝ is zero.
            terms[t, 0] = law.atom if seen else 0.0
            a, c, b = 1.0, 0.0, 0.0 if seen else 1.0
        numbers[DISTANCE], numbers[A], numbers[C], numbers[B] = distance, a, c, b

        assign(p, b, V, Z)
        if hidden > seen:
            for s in range(seen, hidden):
                vectors[RETURN, assets[s]] = joint[at(last, s)]
                for u in range(seen, s + 1):
                    Z[at(assets[s], assets[u])] += c * joint[at(s, u)]
            state.pending[:] = 0.0
            for s in range(hidden, last + 1):
                for u in range(hidden, min(s + 1, last)):
                    value = joint[at(s, u)] / (shares[s] * shares[u])
                    state.pending[at(assets[s], assets[u])] = value
        _feed(d, maps, V, Z, vectors, numbers, seen, Y)


@inline
def is_mixed(atom: float, seen: int, distance: float) -> bool:
    """Tell whether the mixture applies: to some price, and not to the atom at zero."""
    return seen > 0 and (distance != 0.0 or atom == -np.inf)


@inline
def surprise_of(numbers: Floats, seen: int, d: int) -> float:
    """Return tr(V⁻¹Z) / d. A move that spans several steps counts as if it came in the last."""
    return (numbers[A] * numbers[DISTANCE] + numbers[C] * (d - seen)) / d + numbers[B]


@inline
def sign_scale(mean: float, square: float, softness: float) -> float:
    """Return the r for which r × mean is the expected sign of a jump with these two moments."""
    return 1.0 / np.sqrt((1.0 - softness) * mean * mean + softness * square + _TINY)


@inline
def _write_covariance(data: Data, t: int, variance: float, V: Floats, out: Floats) -> None:
    for i in range(out.shape[1]):
        for j in range(i + 1):
            scale = data.scales[t, i] * data.scales[t, j] if len(data.scales) else 1.0
            out[t, i, j] = out[t, j, i] = variance * scale * V[at(i, j)]


@inline
def _list_variables(
    d: int, data: Data, t: int, pending: Floats, assets: Integers, shares: Floats
) -> tuple[int, int, int]:
    """Write the step's variables and then the border's; return where each kind ends."""
    count = 0
    for i in range(d):
        if not np.isnan(data.moves[t, i]):
            assets[count] = i
            shares[count] = 1.0 / data.scales[t, i] if len(data.scales) else 1.0
            count += 1
    seen = count
    for i in range(d):
        if np.isnan(data.moves[t, i]) or pending[at(i, i)] != 0.0:
            assets[count], shares[count] = i, 0.0
            count += 1
    hidden = count
    for s in range(seen, hidden):
        i = assets[s]
        if np.isnan(data.moves[t, i]) and t > data.first_rows[i]:
            assets[count] = i
            shares[count] = 1.0 / data.scales[t, i] if len(data.scales) else 1.0
            count += 1
    assets[count], shares[count] = d, 1.0
    return seen, hidden, count


@inline
def _write_joint(
    d: int,
    V: Floats,
    pending: Floats,
    assets: Integers,
    shares: Floats,
    whole: bool,
    last: int,
    joint: Floats,
) -> None:
    """Write the covariance of the step's variables, bordered by their mean."""
    if whole:  # The variables are the returns, in order.
        assign((d + 1) * (d + 2) >> 1, 1.0, V, joint)
        return
    for s in range(last + 1):
        for u in range(s + 1):
            e = at_either(assets[s], assets[u])
            joint[at(s, u)] = V[e] + shares[s] * shares[u] * pending[e]


@inline
def _feed(
    d: int, maps: Maps, V: Floats, Z: Floats, vectors: Floats, numbers: Floats, seen: int, Y: Floats
) -> None:
    """Add a ĝĝ' to Z, which completes it, and move each component to the step's end."""
    p = d * (d + 1) >> 1
    jump, market, product = vectors[JUMP], vectors[MARKET], vectors[PRODUCT]
    root = np.sqrt(numbers[A])
    for i in range(d):
        jump[i] = root * vectors[RETURN, i]
        market[i] = 1.0 / np.sqrt(V[at(i, i)])
    add_outer(d, 1.0, jump, Z)
    multiply(d, Z, market, product)
    mean = square = 0.0
    for i in range(d):
        mean += market[i] * jump[i]
        square += market[i] * product[i]
    numbers[MARKET_MEAN], numbers[MARKET_SQUARE] = mean, square
    sign, surprise = mean * sign_scale(mean, square, maps.softness), surprise_of(numbers, seen, d)

    weights = maps.weights
    for k in range(len(Y)):
        tilt = 1.0 - weights[k, LEVERAGE] * sign
        outer, common = tilt * weights[k, OUTER], tilt * weights[k, COMMON] * surprise
        decay = weights[k, DECAY]
        for e in range(p):
            Y[k, e] = decay * Y[k, e] + outer * Z[e] + common * V[e]
    for i in range(d):
        own = at(i, i)
        sign = jump[i] * sign_scale(jump[i], Z[own], maps.softness)
        for k in range(len(Y)):
            Y[k, own] += weights[k, OWN] * (1.0 - weights[k, LEVERAGE] * sign) * Z[own]
