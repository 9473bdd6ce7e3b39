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

`multipliers.py` has the parts of a step that a model with multipliers adds. Without them, None is
passed, and those parts are not compiled.
"""

import numpy as np

from ..options import Floats, Integers, inline, kernel, loop
from ..sizes import Size, length
from .mixture import Mixture, sums, weigh
from .multipliers import (
    add_market,
    cap_border,
    covariance_entry,
    feed_averages,
    multiply_return,
    note_unseen,
    predict_multipliers,
    scale_shares,
    undo_market,
    write_transform,
)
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
    OBSERVED,
    OUTER,
    OWN,
    PRODUCT,
    RETURN,
    TERMS,
    A,
    B,
    C,
    Data,
    Maps,
    Multipliers,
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
    multipliers: Multipliers | None,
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
    _run(size, maps, multipliers, law, data, state, tape, record, terms, covariance)


@loop
def _run(
    size: Size,
    maps: Maps,
    multipliers: Multipliers | None,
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
    Y, borders = state.components, 1 if multipliers is None else 2
    normal_constant = np.log(2 * np.pi * law.variance)
    for t in range(n):
        row = t if record else 0
        V, Z, joint = tape.volatility[row], tape.square[row], tape.joint[row]
        assets, shares = tape.assets[row], tape.shares[row]
        vectors, numbers, work = tape.vectors[row], tape.numbers[row], tape.multipliers[row]

        mean_volatility(d, maps, Y, V)
        if multipliers is not None:
            predict_multipliers(d, multipliers, state.averages, V, work)
        if len(covariance):
            _write_covariance(d, multipliers, data, t, law.variance, V, work, covariance)

        seen, hidden, last = _list_variables(d, data, t, state.pending, assets, shares)
        tape.counts[row, 0], tape.counts[row, 1], tape.counts[row, 2] = seen, hidden, last
        if record:
            _record_state(d, multipliers, state, hidden > seen, tape, row)
        # Twice the same call: in the first, a small d makes every count a constant.
        if hidden == seen and d <= MOST_UNROLLED:
            log_det = _write_joint(d, multipliers, law, data, t, state, (d, d, d), tape, row)
            log_det += sweep_small(d + borders, d, joint)
        else:
            counts = seen, hidden, last
            log_det = _write_joint(d, multipliers, law, data, t, state, counts, tape, row)
            log_det += sweep(last + borders, seen, joint, record, tape.panel)
        # With the data taken from a border, the sweep has turned the rest of it into the means
        # given the data, and its corner into minus their squared distance.
        distance = -joint[at(last, last)]
        uncapped = -joint[at(last + borders - 1, last + borders - 1)]

        terms[t, 1] = -0.5 * (seen * normal_constant + log_det + uncapped / law.variance)
        if is_mixed(law.atom, seen, distance):
            first, count, top = weigh(law.table, law.likeliest, seen, distance, tape.weights)
            mass, a, c, b = sums(law.table, first, count, tape.weights)
            if multipliers is not None:
                first, count, top = weigh(law.table, law.likeliest, seen, uncapped, tape.weights)
                mass = sums(law.table, first, count, tape.weights)[0]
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
        if multipliers is not None:
            y = vectors[RETURN]
            note_unseen(d, seen, hidden, assets, joint, multipliers.market, work)
            feed_averages(d, multipliers, law.variance, V, y, work, state.averages)
            undo_market(d, hidden > seen, c, work, tape.panel[0], y, Z)
        _feed(d, maps, V, Z, vectors, numbers, seen, Y)


@kernel
def apply_multipliers(
    size: Size,
    maps: Maps,
    multipliers: Multipliers,
    law: Mixture,
    data: Data,
    returns: Floats,
    start: State,
    state: State,
    tape: Tape,
    transforms: Floats,
) -> None:
    """Turn paths of the component model's returns x, (paths, n, d), into T x, and filter those.

    The moves of `data` are a read-only view of the same rows. Each path begins at `start`, and the
    last one's end is left in `state`. `transforms`, (paths, n + 1, d, d), receives each T if it has
    rows.
    """
    d, n = length(size), returns.shape[1]
    V, work, market = tape.volatility[0], tape.multipliers[0], multipliers.market
    terms, no_covariance = np.empty((1, 2)), np.empty((0, 0, 0))
    for path in range(len(returns)):
        for k in range(len(state.components)):
            assign(d * (d + 1) >> 1, 1.0, start.components[k], state.components[k])
        for i in range(d + 1):
            assign(TERMS, 1.0, start.averages[i], state.averages[i])
        for t in range(n + 1):
            mean_volatility(d, maps, state.components, V)
            predict_multipliers(d, multipliers, state.averages, V, work)
            if len(transforms):
                write_transform(d, market, work, transforms[path, t])
            if t < n:
                multiply_return(d, market, work, returns[path, t], returns[path, t])
                row = path * n + t
                step = Data(data.moves[row : row + 1], data.scales, data.first_rows)
                _run(size, maps, multipliers, law, step, state, tape, False, terms, no_covariance)


@inline
def mean_volatility(d: int, maps: Maps, Y: Floats, V: Floats) -> None:
    """Write the mean of V over the step that starts from Y."""
    p = d * (d + 1) >> 1
    assign(p, 1.0, maps.level, V)
    for k in range(len(Y)):
        combine(p, maps.weights[k, CARRY], Y[k], 1.0, V)
        for i in range(d):
            V[at(i, i)] += maps.weights[k, CARRY_OWN] * Y[k, at(i, i)]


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
def _write_covariance(
    d: int,
    multipliers: Multipliers | None,
    data: Data,
    t: int,
    variance: float,
    V: Floats,
    work: Floats,
    out: Floats,
) -> None:
    for i in range(d):
        for j in range(i + 1):
            scale = data.scales[t, i] * data.scales[t, j] if len(data.scales) else 1.0
            entry = V[at(i, j)]
            if multipliers is not None:
                entry = covariance_entry(d, V, work, i, j)
            out[t, i, j] = out[t, j, i] = variance * scale * entry


@inline
def _record_state(
    d: int, multipliers: Multipliers | None, state: State, has_gaps: bool, tape: Tape, row: int
) -> None:
    """Keep what the backward pass needs of the state before a step."""
    for k in range(len(state.components)):
        assign(d * (d + 1) >> 1, 1.0, state.components[k], tape.components[row, k])
    if multipliers is not None:
        for i in range(d + 1):
            assign(TERMS, 1.0, state.averages[i], tape.averages[row, i])
        if has_gaps:
            assign(len(state.pending), 1.0, state.pending, tape.pending[row])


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
    multipliers: Multipliers | None,
    law: Mixture,
    data: Data,
    t: int,
    state: State,
    counts: tuple[int, int, int],
    tape: Tape,
    row: int,
) -> float:
    """Write the covariance of the step's variables, bordered by their mean less the data.

    Return what the multipliers add to its log determinant.
    """
    seen, hidden, last = counts
    V, joint, work = tape.volatility[row], tape.joint[row], tape.multipliers[row]
    assets, shares, returns = tape.assets[row], tape.shares[row], tape.vectors[row, RETURN]
    log_det = 0.0
    if multipliers is not None:
        log_det = scale_shares(seen, last, assets, work, shares)

    if hidden == seen:  # The variables are the returns, in order.
        assign((d + 1) * (d + 2) >> 1, 1.0, V, joint)
    else:
        for s in range(last + 1):
            for u in range(s + 1):
                e = at_either(assets[s], assets[u])
                joint[at(s, u)] = V[e] + shares[s] * shares[u] * state.pending[e]
    for s in range(seen):
        asset = np.uintp(s if hidden == seen else assets[s])
        returns[asset] = shares[s] * data.moves[t, asset]
        joint[at(last, s)] -= returns[asset]

    if multipliers is not None:
        add_market(d, last, assets, work, tape.panel[0], joint)
        cap_border(seen, last, law.variance, work, joint)
        for s in range(seen):
            asset = np.uintp(s if hidden == seen else assets[s])
            work[OBSERVED, s] = returns[asset]
            returns[asset] = -joint[at(last, s)]
    return log_det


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
