"""Derivatives of the filter's log-likelihoods, from the records of its steps.

`pull_back` runs backwards and gives the gradient of the total, at a cost that does not grow with
the number of parameters. `push_forward` gives the score of each return. A *blend* is a pair of
weights, on the mixture's likelihood and on the normal one.
"""

import numpy as np

from ..numerics.lanes import load_four, store
from ..numerics.linear_algebra import apply
from ..numerics.products import BLOCK_COLUMNS, BLOCK_ROWS, add_cross_products
from ..options import Floats, inline, kernel
from ..sizes import Size, length, vector
from .filtering import (
    B_VALUE,
    BY_DET,
    BY_DISTANCE,
    HAS_DENSITY,
    JUMPS,
    MATRICES,
    SLOPES,
    SQUARE,
    STATE,
    VOLATILITY,
    Recursion,
)

_CHUNK = 48  # Steps whose adjoints are held, until their products with the records are added.


@inline
def _blended(record: Floats, p: int, blend: Floats, variance: float) -> tuple[float, float]:
    """Return the derivatives of a step's log-likelihood in −½ log det v and in the distance."""
    by_det = blend[0] * record[MATRICES * p + HAS_DENSITY] + blend[1]
    return by_det, blend[0] * record[MATRICES * p + SLOPES] - blend[1] * (0.5 / variance)


@kernel
def pull_back(
    half: Size,
    transposed: Recursion,
    variance: float,
    records: Floats,
    blends: Floats,
    by_state: Floats,
    by_level: Floats,
    by_maps: Floats,
    by_noise: Floats,
) -> None:
    """Add each blend's gradient over the records to its row of the last three arrays.

    `by_state` goes from the gradient in the state after the last step to that before the first.
    `by_maps` is made of whole blocks. Its rows are the next y and then v, and its columns y and
    then z, so it holds the gradients in `decay` and `feed` over that in `carry`.
    """
    p = length(half)
    at = MATRICES * p + SLOPES
    by_y, by_z, by_v, decayed = vector(half), vector(half), vector(half), vector(half)
    adjoints, block = np.zeros((_CHUNK, by_maps.shape[1])), np.empty((BLOCK_ROWS, BLOCK_COLUMNS))
    for stop in range(len(records), 0, -_CHUNK):
        first = max(stop - _CHUNK, 0)
        for law in range(len(blends)):
            blend = blends[law]
            for i in range(p):
                by_y[i] = by_state[law, i]
            for back in range(stop - first):
                row = np.uintp(stop - first - 1 - back)
                record = records[np.uintp(stop - 1 - back)]
                apply(half, transposed.feed, by_y, by_z)
                apply(half, transposed.decay, by_y, decayed)
                by_a = by_b = 0.0
                for i in range(p):
                    by_a += by_z[i] * record[SQUARE * p + i]
                    by_b += by_z[i] * record[VOLATILITY * p + i]
                for layer in range(by_noise.shape[1]):
                    own = at + 3 * (layer + 1)
                    direct = blend[0] * record[own]
                    by_noise[law, layer] += direct + by_a * record[own + 1] + by_b * record[own + 2]
                by_det, by_distance = _blended(record, p, blend, variance)
                by_distance += by_a * record[at + 1] + by_b * record[at + 2]
                for i in range(p):
                    by_v[i] = (
                        by_det * record[BY_DET * p + i]
                        + record[MATRICES * p + B_VALUE] * by_z[i]
                        + by_distance * record[BY_DISTANCE * p + i]
                    )
                    adjoints[row, i] = by_y[i]
                    adjoints[row, p + i] = by_v[i]
                    by_level[law, i] += by_v[i]
                apply(half, transposed.carry, by_v, by_y)
                for i in range(p):
                    by_y[i] += decayed[i]
            for i in range(p):
                by_state[law, i] = by_y[i]
            add_cross_products(adjoints, records[first:], stop - first, block, by_maps[law])


@kernel
def push_forward(
    maps: Recursion,
    slopes: Recursion,
    noise: Floats,
    variance: float,
    records: Floats,
    blends: Floats,
    state_slopes: Floats,
    scores: Floats,
) -> None:
    """Write each blend's score of each step to `scores`, (blends, n, q).

    The q directions go four at a time. So `slopes`, the derivatives of the state, and the weights
    of the `noise`'s layers each have a first axis of length q / 4 and a last of length 4.
    """
    p = len(maps.level)
    at = MATRICES * p + SLOPES
    dv, dz, following = np.empty((p, 4)), np.empty((p, 4)), np.empty((p, 4))
    for group in range(len(state_slopes)):
        dy, d_level, d_carry = state_slopes[group], slopes.level[group], slopes.carry[group]
        d_decay, d_feed = slopes.decay[group], slopes.feed[group]
        zero = 0.0 * load_four(noise, (group, 0, 0))
        for t in range(len(records)):
            record = records[t]
            d_det = d_distance = zero
            for i in range(p):
                direct, carried = load_four(d_level, (i, 0)), zero
                for j in range(p):
                    direct += load_four(d_carry, (i, j, 0)) * record[np.uintp(STATE * p + j)]
                    carried += maps.carry[i, j] * load_four(dy, (j, 0))
                store(dv, (i, 0), direct + carried)
                d_det += record[np.uintp(BY_DET * p + i)] * (direct + carried)
                d_distance += record[np.uintp(BY_DISTANCE * p + i)] * (direct + carried)

            d_mixture, da, db = zero, record[at + 1] * d_distance, record[at + 2] * d_distance
            for layer in range(1, noise.shape[1]):
                own, weight = at + 3 * layer, load_four(noise, (group, layer, 0))
                d_mixture += record[own] * weight
                da += record[own + 1] * weight
                db += record[own + 2] * weight
            for law in range(len(blends)):
                by_det, by_distance = _blended(record, p, blends[law], variance)
                score = blends[law, 0] * d_mixture + by_det * d_det + by_distance * d_distance
                store(scores, (law, t, 4 * group), score)

            b = record[MATRICES * p + B_VALUE]
            for i in range(p):
                square, v = record[np.uintp(SQUARE * p + i)], record[np.uintp(VOLATILITY * p + i)]
                store(dz, (i, 0), da * square + db * v + b * load_four(dv, (i, 0)))
            for i in range(p):
                of_decay = of_feed = decayed = fed = zero
                for j in range(p):
                    of_decay += load_four(d_decay, (i, j, 0)) * record[np.uintp(STATE * p + j)]
                    of_feed += load_four(d_feed, (i, j, 0)) * record[np.uintp(JUMPS * p + j)]
                    decayed += maps.decay[i, j] * load_four(dy, (j, 0))
                    fed += maps.feed[i, j] * load_four(dz, (j, 0))
                store(following, (i, 0), (of_decay + of_feed) + (decayed + fed))
            for i in range(p):
                store(dy, (i, 0), load_four(following, (i, 0)))
