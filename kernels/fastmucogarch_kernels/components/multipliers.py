"""What the multipliers add to a step of the filter.

Each asset's variance has a multiplier h_i, and the market's has one, f. With q = V v / √(v'V v),
the market's loadings, a return over the roots of the h_i is

    y = x + (√f − 1) q ṽ'x,    with covariance  W = V + (f − 1) q q',

where x is the component model's return, and ṽ = v / √(v'V v). The filter conditions on y, as if
each √h_i were a seasonal scale, and then feeds x to the components.

An array with a row for each asset has one more, row d, for the market.
"""

import numpy as np

from ..options import Floats, Integers, inline
from .packed import add_outer, add_symmetric, at, at_either, multiply
from .records import (
    CAP_BY_BORDER,
    CAP_BY_VARIANCE,
    LEVEL,
    LOADING,
    RATE,
    ROOT,
    SCALED,
    SHOCK,
    TERMS,
    TILT,
    UNSEEN,
    UNSEEN_WITH_MARKET,
    WEIGHT,
    Multipliers,
)

#: The c of ψ(z) = (1 + 3c) z / (1 + c z), whose mean is about 1 for the square of a normal number.
#: It is not estimated: the likelihood takes it to zero, and one crash then counts without bound.
DAMPING = 0.02
#: The state is fed a move of at most this many standard deviations; chosen on daily shares.
CAP = 8.0


@inline
def damped(square: float) -> float:
    """Return ψ of a squared standardised return."""
    return (1.0 + 3.0 * DAMPING) * square / (1.0 + DAMPING * square)


@inline
def predict_multipliers(
    d: int, multipliers: Multipliers, averages: Floats, V: Floats, work: Floats
) -> None:
    """Write the step's multipliers with their roots, and q followed by 1 / √(v'V v)."""
    for i in range(d + 1):
        level = 1.0
        for j in range(TERMS):
            level += multipliers.table[i, j, WEIGHT] * (averages[i, j] - 1.0)
        work[LEVEL, i] = level
        work[ROOT, i] = np.sqrt(level)
    multiply(d, V, multipliers.market, work[LOADING])
    variance = 0.0
    for i in range(d):
        variance += multipliers.market[i] * work[LOADING, i]
    norm = 1.0 / np.sqrt(variance)
    for i in range(d):
        work[LOADING, i] *= norm
    work[LOADING, d] = norm


@inline
def covariance_entry(d: int, V: Floats, work: Floats, i: int, j: int) -> float:
    """Return entry (i, j) of the multiplied V, for j ≤ i."""
    market = (work[LEVEL, d] - 1.0) * work[LOADING, i] * work[LOADING, j]
    return work[ROOT, i] * work[ROOT, j] * (V[at(i, j)] + market)


@inline
def multiply_return(d: int, market: Floats, work: Floats, x: Floats, out: Floats) -> None:
    """Write the return that the multipliers make of the component model's return x."""
    along = 0.0
    for i in range(d):
        along += market[i] * x[i]
    along *= work[LOADING, d] * (work[ROOT, d] - 1.0)
    for i in range(d):
        out[i] = work[ROOT, i] * (x[i] + along * work[LOADING, i])


@inline
def write_transform(d: int, market: Floats, work: Floats, out: Floats) -> None:
    """Write the matrix T that `multiply_return` applies."""
    for i in range(d):
        along = work[LOADING, i] * work[LOADING, d] * (work[ROOT, d] - 1.0)
        for j in range(d):
            out[i, j] = work[ROOT, i] * ((i == j) + along * market[j])


@inline
def scale_shares(seen: int, last: int, assets: Integers, work: Floats, shares: Floats) -> float:
    """Divide the step's variables by the roots of their h_i; return Σ log h_i of those seen."""
    for s in range(last):
        shares[s] /= work[ROOT, np.uintp(assets[s])]
    log_det, product = 0.0, 1.0
    for s in range(seen):
        product *= work[LEVEL, np.uintp(assets[s])]
        if s & 7 == 7:  # One logarithm serves eight factors, which cannot overflow.
            log_det += np.log(product)
            product = 1.0
    return log_det + np.log(product)


@inline
def add_market(
    d: int, last: int, assets: Integers, work: Floats, loadings: Floats, joint: Floats
) -> None:
    """Add (f − 1) q q' to the covariance of the step's variables. `loadings` is scratch."""
    for s in range(last):
        loadings[s] = work[LOADING, np.uintp(assets[s])]
    add_outer(last, work[LEVEL, d] - 1.0, loadings, joint)


@inline
def cap_border(seen: int, last: int, variance: float, work: Floats, joint: Floats) -> None:
    """Cap the surprises in the border, and keep them as they were in a second border.

    The first then gives all that the state is fed, and the second the likelihood. A surprise b of
    variance s² becomes b / (1 + z²)^¼, where z = b² / (CAP s)².
    """
    for s in range(last + 2):
        joint[at(last + 1, s)] = 0.0
    for s in range(seen):
        border, precision = joint[at(last, s)], 1.0 / joint[at(s, s)]
        z = border * border * precision * (1.0 / (CAP * CAP * variance))
        kept = 1.0 / (1.0 + z * z)
        factor = np.sqrt(np.sqrt(kept))
        joint[at(last + 1, s)] = border
        joint[at(last, s)] = factor * border
        work[CAP_BY_BORDER, s] = factor * kept
        work[CAP_BY_VARIANCE, s] = 0.5 * factor * border * (1.0 - kept) * precision


@inline
def note_unseen(
    d: int,
    seen: int,
    hidden: int,
    assets: Integers,
    joint: Floats,
    market: Floats,
    work: Floats,
) -> None:
    """Write the diagonal of Σ, the covariance of y given the prices; r = Σ ṽ; and ṽ'r."""
    for i in range(d + 1):
        work[UNSEEN, i] = work[UNSEEN_WITH_MARKET, i] = 0.0
    norm, total = work[LOADING, d], 0.0
    for s in range(seen, hidden):
        asset, product = np.uintp(assets[s]), 0.0
        for u in range(seen, hidden):
            product += joint[at_either(s, u)] * market[np.uintp(assets[u])]
        work[UNSEEN, asset] = joint[at(s, s)]
        work[UNSEEN_WITH_MARKET, asset] = norm * product
        total += norm * norm * market[asset] * product
    work[UNSEEN, d] = total


@inline
def spread_of(d: int, V: Floats, work: Floats, i: int) -> float:
    """Return the variance of y_i in the unit of V; or of the market's ṽ'y, for i = d."""
    f = work[LEVEL, d]
    return f if i == d else V[at(i, i)] + (f - 1.0) * work[LOADING, i] * work[LOADING, i]


@inline
def feed_averages(
    d: int,
    multipliers: Multipliers,
    variance: float,
    V: Floats,
    y: Floats,
    work: Floats,
    averages: Floats,
) -> None:
    """Move each average e towards its multiplier times the step's damped, tilted square.

    What the prices leave unseen of that square counts with its expected value.
    """
    along = 0.0
    for i in range(d):
        work[SCALED, i] = y[i]
        along += multipliers.market[i] * y[i]
    work[SCALED, d] = along * work[LOADING, d]
    table = multipliers.table
    for i in range(d + 1):
        precision = 1.0 / spread_of(d, V, work, i)
        square = work[SCALED, i] * work[SCALED, i] * precision * (1.0 / variance)
        work[SHOCK, i] = square
        news, unseen = damped(square), work[UNSEEN, i] * precision
        signed = np.copysign(news, work[SCALED, i])
        for j in range(TERMS):
            target = work[LEVEL, i] * (news - table[i, j, TILT] * signed + unseen)
            averages[i, j] += table[i, j, RATE] * (target - averages[i, j])


@inline
def undo_market(
    d: int, has_unseen: bool, c: float, work: Floats, scratch: Floats, y: Floats, Z: Floats
) -> None:
    """Turn the mean of y into that of x = (I + κ q ṽ') y, and c Σ within Z into c times x's.

    Here κ = 1 / √f − 1. The covariance gains q z' + z q', with z = κ r + ½ κ² (ṽ'r) q.
    """
    kappa = 1.0 / work[ROOT, d] - 1.0
    for i in range(d):
        y[i] += kappa * work[SCALED, d] * work[LOADING, i]
    if has_unseen:
        for i in range(d):
            scratch[i] = unseen_shift(d, kappa, work, i)
        add_symmetric(d, c, work[LOADING], scratch, Z)


@inline
def unseen_shift(d: int, kappa: float, work: Floats, i: int) -> float:
    """Return entry i of the z of `undo_market`."""
    return kappa * (work[UNSEEN_WITH_MARKET, i] + 0.5 * kappa * work[UNSEEN, d] * work[LOADING, i])
