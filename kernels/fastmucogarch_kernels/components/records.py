"""What the component filter and its backward pass are given, and what one leaves for the other.

Matrices are packed as in `packed.py`. A bordered matrix has one more row, for a vector.
"""

from typing import NamedTuple

import numpy as np

from ..options import Floats, Integers
from .packed import BLOCK

#: Columns of `Maps.weights`. Y_k counts CARRY times in the mean of V over a step, and its diagonal
#: CARRY_OWN times more. The next Y_k is DECAY times it, plus the terms that the others weigh.
CARRY, CARRY_OWN, DECAY, OUTER, COMMON, OWN, LEVERAGE = range(7)
#: Rows of `Tape.vectors`: ĝ, then m = √a ĝ, the weights w = 1 / √V_ii of the market, and Z w.
RETURN, JUMP, MARKET, PRODUCT = range(4)
#: Columns of `Tape.numbers`: the distance, a, c and b, and the market's w'm and w'Z w.
DISTANCE, A, C, B, MARKET_MEAN, MARKET_SQUARE = range(6)
#: A multiplier has a fast and a slow term. Their numbers b, w and γ, as columns of
#: `Multipliers.table`:
TERMS = 2
RATE, WEIGHT, TILT = range(3)
#: Rows of `Tape.multipliers`, each with an entry for every asset and then one for the market: the
#: multiplier and its root, q, the mean of y, its standardised square, its variance given the
#: prices, and its covariance with the market given them.
LEVEL, ROOT, LOADING, SCALED, SHOCK, UNSEEN, UNSEEN_WITH_MARKET = range(7)
#: Further rows, with an entry for each variable that is seen: its value, and the derivatives of its
#: capped surprise in the surprise and in its variance.
OBSERVED, CAP_BY_BORDER, CAP_BY_VARIANCE = range(7, 10)


class Maps(NamedTuple):
    """A model's coefficients for one step; or the derivatives of a function in them."""

    level: Floats  # The mean of V over a step that starts from Y = 0.
    weights: Floats  # (K, 7)
    softness: float


class Multipliers(NamedTuple):
    """The multipliers' coefficients for one step."""

    table: Floats  # (d + 1, TERMS, 3)
    market: Floats  # (d,): the portfolio v.


class Data(NamedTuple):
    """Moves of the log prices, NaN where there is no price. The arrays are read-only."""

    moves: Floats  # (n, d)
    scales: Floats  # (n, d), or no rows for scales of 1.
    first_rows: Integers  # (d,): an asset's moves begin after this row.


class State(NamedTuple):
    """What the filter carries; or the derivatives of a function in that."""

    components: Floats  # Each Y_k.
    #: What the log prices have done since they were last seen: its covariance, in the unit of V,
    #: bordered by its mean.
    pending: Floats
    averages: Floats  # The multipliers' e, (d + 1, TERMS); no rows without multipliers.


class Tape(NamedTuple):
    """The workings of a run of steps, a row for each; and scratch."""

    components: Floats  # Y before the step.
    volatility: Floats  # V, bordered by zeros.
    square: Floats  # Z
    joint: Floats  # The swept covariance of the step's variables, bordered by their mean.
    vectors: Floats
    numbers: Floats
    assets: Integers  # The asset of each variable.
    shares: Floats  # The multiple of that asset's pending move that the variable includes.
    counts: Integers  # Where the variables of each of the three kinds end.
    # With multipliers only: their workings, and the state's other parts before the step.
    multipliers: Floats
    averages: Floats
    pending: Floats
    panel: Floats
    weights: Floats


def triangle(size: int) -> int:
    """Return the length of a packed matrix."""
    return size * (size + 1) // 2


def new_tape(
    steps: int, components: int, d: int, variables: int, terms: int, multiplied: bool
) -> Tape:
    """Return a tape for steps of up to `variables` variables: d if no price is missing, or 2 d."""
    size = variables + (2 if multiplied else 1)  # With the borders.
    rows = d + 1 if multiplied else 0
    return Tape(
        components=np.empty((steps, components, triangle(d))),
        volatility=np.zeros((steps, triangle(d + 1))),
        square=np.empty((steps, triangle(d))),
        joint=np.empty((steps, triangle(size))),
        vectors=np.empty((steps, 4, d)),
        numbers=np.empty((steps, 6)),
        assets=np.empty((steps, variables + 1), dtype=np.int64),
        shares=np.empty((steps, variables + 1)),
        counts=np.empty((steps, 3), dtype=np.int64),
        multipliers=np.empty((steps, CAP_BY_VARIANCE + 1, rows)),
        averages=np.empty((steps, rows, TERMS)),
        pending=np.empty((steps, triangle(rows) if variables > d else 0)),
        panel=np.zeros((2 * BLOCK, size)),
        weights=np.empty(terms),
    )
