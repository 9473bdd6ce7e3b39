"""What lies behind a simulated path: the jumps of L, and the area under the volatility.

A simulation multiplies each jump by Cholesky's factor of V, in a basis of its own. That is the
symmetric root times a rotation, which leaves the law of L as it is. So the jump of L in the model's
equation is not the one that was drawn, but V₋^−½ times the jump of G.
"""

import numpy as np

from ..numerics.lanes import WIDTH, load
from ..numerics.linear_algebra import apply, factor_ldl, solve_ldl, symmetric_root
from ..options import Floats, kernel
from ..sizes import Size, length, matrices, matrix, packed, vector, vectors
from .flow import add_congruence, exponentials, follow_jumps, scaled_powers


@kernel
def recover_jumps(
    size: Size, A: Floats, B: Floats, C: Floats, y: Floats, times: Floats, jumps: Floats
) -> None:
    """Overwrite the jumps of G with those of L, given Y at time 0; y is used up."""
    d, count = length(size), len(times)
    v, root, work, kick = matrix(size), matrix(size), matrix(size), vector(size)
    e, flows, gaps = matrix(size), matrices(size), np.empty(WIDTH)
    powers, norm = scaled_powers(size, B)
    for first in range(0, count, WIDTH):
        for lane in range(WIDTH):
            j = min(first + lane, count - 1)
            gaps[lane] = times[j] - times[j - 1] if j else times[0]
        exponentials(size, powers, norm * load(gaps, 0), flows)
        for j in range(first, min(first + WIDTH, count)):
            for r in range(d):
                for s in range(d):
                    e[r, s] = flows[r, s, j - first]
            add_congruence(size, e, y, work, y, False)
            apply(size, A, jumps[j], kick)
            for r in range(d):
                for s in range(d):
                    v[r, s] = C[r, s] + y[r, s]
                    y[r, s] += kick[r] * kick[s]
            symmetric_root(size, v, root)
            factor_ldl(size, root)
            solve_ldl(size, root, jumps[j])


@kernel
def add_jump_areas(size: Size, B: Floats, times: Floats, kicks: Floats, areas: Floats) -> None:
    """Add to each step's row of `areas` the packed area under its own jumps kick kick' of Y."""
    half, count = packed(size), len(times)
    columns, rests, covered = vectors(size), vectors(half), vectors(half)
    left = np.empty(WIDTH)
    powers, norm = scaled_powers(size, B)
    for first in range(0, count, WIDTH):
        for lane in range(WIDTH):
            j = min(first + lane, count - 1)
            left[lane] = np.ceil(times[j]) - times[j]
            for r in range(length(size)):
                columns[r, lane] = kicks[j, r]
        follow_jumps(size, powers, norm, columns, left, WIDTH, rests, covered)
        for j in range(first, min(first + WIDTH, count)):
            step = int(np.ceil(times[j])) - 1
            for at in range(length(half)):
                areas[step, at] += covered[at, j - first]
