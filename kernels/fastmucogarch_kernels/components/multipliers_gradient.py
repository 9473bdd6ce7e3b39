"""The backward pass through `multipliers.py`: each function undoes some of that module's.

`grad` has the rows of a step's workings, and holds the derivatives in them. Two entries differ:
that of `LOADING` for the market is in the log of 1 / √(v'V v), and those of `ROOT` are in the log
of each asset's share, which is −½ log h_i plus a constant.
"""

import numpy as np

from ..options import Floats, Integers, inline
from .multipliers import DAMPING, damped, spread_of, unseen_shift
from .packed import add_symmetric, at, at_either, multiply
from .records import (
    CAP_BY_BORDER,
    CAP_BY_VARIANCE,
    LEVEL,
    LOADING,
    OBSERVED,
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


@inline
def undo_market_back(
    d: int,
    has_unseen: bool,
    c: float,
    work: Floats,
    grad_x: Floats,
    grad_Z: Floats,
    scratch: Floats,
    grad: Floats,
) -> float:
    """Start `grad` from the derivatives in x and in Z, and return what they add to that in c."""
    kappa = 1.0 / work[ROOT, d] - 1.0
    along = 0.0
    for i in range(d):
        along += grad_x[i] * work[LOADING, i]
        grad[SCALED, i] = grad_x[i]
        grad[LOADING, i] = kappa * work[SCALED, d] * grad_x[i]
        grad[ROOT, i] = grad[LEVEL, i] = grad[UNSEEN_WITH_MARKET, i] = 0.0
    grad[SCALED, d] = kappa * along
    grad[LOADING, d] = grad[UNSEEN, d] = 0.0
    grad_kappa, grad_c = along * work[SCALED, d], 0.0
    if has_unseen:
        unseen, with_loadings = work[UNSEEN, d], grad[UNSEEN_WITH_MARKET]
        multiply(d, grad_Z, work[LOADING], scratch)
        multiply(d, grad_Z, work[UNSEEN_WITH_MARKET], with_loadings)
        for i in range(d):
            grad_shift, loading = 2.0 * scratch[i], work[LOADING, i]
            grad_c += grad_shift * unseen_shift(d, kappa, work, i)
            grad_kappa += c * grad_shift * (work[UNSEEN_WITH_MARKET, i] + kappa * unseen * loading)
            grad[UNSEEN, d] += 0.5 * c * kappa * kappa * grad_shift * loading
            grad[LOADING, i] += c * kappa * (2.0 * with_loadings[i] + kappa * unseen * grad_shift)
            grad[UNSEEN_WITH_MARKET, i] = c * kappa * grad_shift
    grad[LEVEL, d] = -0.5 * grad_kappa / (work[ROOT, d] * work[LEVEL, d])
    return grad_c


@inline
def feed_averages_back(
    d: int,
    multipliers: Multipliers,
    variance: float,
    V: Floats,
    work: Floats,
    averages: Floats,
    grad_averages: Floats,
    grad_table: Floats,
    grad_V: Floats,
    grad: Floats,
) -> None:
    """Go back over the averages' step. `grad[SCALED]` ends as the whole derivative in y."""
    table, grad_f = multipliers.table, 0.0
    for i in range(d + 1):
        level, square, y = work[LEVEL, i], work[SHOCK, i], work[SCALED, i]
        precision = 1.0 / spread_of(d, V, work, i)
        news, unseen, sign = damped(square), work[UNSEEN, i] * precision, np.copysign(1.0, y)
        grad_news = grad_unseen = 0.0
        for j in range(TERMS):
            tilt = 1.0 - table[i, j, TILT] * sign
            grad_target = table[i, j, RATE] * grad_averages[i, j]
            target = level * (tilt * news + unseen)
            grad_table[i, j, RATE] += grad_averages[i, j] * (target - averages[i, j])
            grad_table[i, j, TILT] -= grad_target * level * sign * news
            grad[LEVEL, i] += grad_target * (tilt * news + unseen)
            grad_news += grad_target * level * tilt
            grad_unseen += grad_target * level
            grad_averages[i, j] -= grad_target
        damping = 1.0 / (1.0 + DAMPING * square)
        grad_square = grad_news * (1.0 + 3.0 * DAMPING) * damping * damping
        grad[SCALED, i] += 2.0 * grad_square * y * precision * (1.0 / variance)
        grad_spread = -(grad_square * square + grad_unseen * unseen) * precision
        if i < d:
            loading = work[LOADING, i]
            grad[UNSEEN, i] = grad_unseen * precision
            grad_V[at(i, i)] += grad_spread
            grad[LOADING, i] += 2.0 * grad_spread * (work[LEVEL, d] - 1.0) * loading
            grad_f += grad_spread * loading * loading
        else:
            grad[UNSEEN, d] += grad_unseen * precision
            grad[LEVEL, d] += grad_f + grad_spread
    grad[LOADING, d] += grad[SCALED, d] * work[SCALED, d]
    for i in range(d):
        grad[SCALED, i] += grad[SCALED, d] * work[LOADING, d] * multipliers.market[i]


@inline
def unseen_back(
    d: int,
    counts: Integers,
    assets: Integers,
    joint: Floats,
    market: Floats,
    work: Floats,
    grad_joint: Floats,
    grad: Floats,
) -> None:
    """Go back from `note_unseen` to the swept joint, and from the new pending moves to shares."""
    seen, hidden, last = counts[0], counts[1], counts[2]
    norm, grad_product = work[LOADING, d], grad[UNSEEN_WITH_MARKET]
    grad[LOADING, d] += grad[UNSEEN, d] * work[UNSEEN, d]
    for s in range(seen, hidden):
        i = np.uintp(assets[s])
        grad_product[i] += grad[UNSEEN, d] * norm * market[i]
        grad[LOADING, d] += grad_product[i] * work[UNSEEN_WITH_MARKET, i]
        grad_joint[at(s, s)] += grad[UNSEEN, i]
        for u in range(seen, s + 1):
            j = np.uintp(assets[u])
            both = grad_product[i] * market[j] + grad_product[j] * market[i]
            grad_joint[at(s, u)] += 0.5 * norm * both
        grad[SCALED, i] = 0.0  # This return is the sweep's, and not the border's.
    for s in range(hidden, last):
        for u in range(hidden, last + 1):
            e = at_either(s, u)
            grad[ROOT, np.uintp(assets[s])] -= 2.0 * grad_joint[e] * joint[e]


@inline
def border_back(
    seen: int, last: int, assets: Integers, work: Floats, grad_joint: Floats, grad: Floats
) -> None:
    """Go back from both borders to the one before the cap, and to the shares of the data in it."""
    for s in range(seen):
        i = np.uintp(assets[s])
        # An entry off the diagonal stands for two.
        grad_capped = 2.0 * grad_joint[at(last, s)] - grad[SCALED, i]
        grad_border = grad_capped * work[CAP_BY_BORDER, s] + 2.0 * grad_joint[at(last + 1, s)]
        grad_joint[at(s, s)] += grad_capped * work[CAP_BY_VARIANCE, s]
        grad_joint[at(last, s)] = 0.5 * grad_border
        grad[ROOT, i] += 1.0 - grad_border * work[OBSERVED, s]  # The 1 is the Jacobian's.


@inline
def add_market_back(
    d: int,
    last: int,
    assets: Integers,
    work: Floats,
    grad_joint: Floats,
    panel: Floats,
    grad: Floats,
) -> None:
    """Go back from the joint covariance to q and f. `panel` is scratch."""
    loadings, product = panel[0], panel[1]
    for s in range(last):
        loadings[s] = work[LOADING, np.uintp(assets[s])]
    multiply(last, grad_joint, loadings, product)
    for s in range(last):
        grad[LEVEL, d] += loadings[s] * product[s]
        grad[LOADING, np.uintp(assets[s])] += 2.0 * (work[LEVEL, d] - 1.0) * product[s]


@inline
def pending_back(d: int, pending: Floats, grad_pending: Floats, grad: Floats) -> None:
    """Go back from the pending moves that the step began with, times the shares, to the shares."""
    for i in range(d):
        if pending[at(i, i)] != 0.0:
            for j in range(d + 1):
                grad[ROOT, i] += 2.0 * grad_pending[at_either(i, j)] * pending[at_either(i, j)]


@inline
def predict_multipliers_back(
    d: int,
    multipliers: Multipliers,
    work: Floats,
    averages: Floats,
    grad_averages: Floats,
    grad_table: Floats,
    grad_V: Floats,
    grad: Floats,
) -> None:
    """Go back from the multipliers and q to the averages, the weights and V."""
    market, norm, grad_loading = multipliers.market, work[LOADING, d], grad[LOADING]
    grad_log_norm = grad_loading[d]
    for i in range(d):
        grad_log_norm += grad_loading[i] * work[LOADING, i]
        grad[LEVEL, i] -= 0.5 * grad[ROOT, i] / work[LEVEL, i]
    for i in range(d):
        grad_loading[i] -= 0.5 * grad_log_norm * norm * market[i]
    add_symmetric(d, 0.5 * norm, grad_loading, market, grad_V)
    for i in range(d + 1):
        for j in range(TERMS):
            grad_table[i, j, WEIGHT] += grad[LEVEL, i] * (averages[i, j] - 1.0)
            grad_averages[i, j] += grad[LEVEL, i] * multipliers.table[i, j, WEIGHT]
