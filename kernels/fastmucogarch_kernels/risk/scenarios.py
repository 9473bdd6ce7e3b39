"""Paths of filtered historical simulation, in O(d) operations a step.

A step draws one past row. It holds the market's residual m, each asset's remainder ε_i, and the
factor G by which the filter then revised each of their variances. The step's innovations are

    g_i = q_i √a_0 m + s_i √a_i ε_i,    and then    a ← (1 + φ (a − 1)) G

Here q and s are the forecast's loadings on the market and the remainders' deviations, and each a is
the path's own variance over the forecast's. It starts at 1, and keeps that mean because G has it.
"""

from typing import NamedTuple

import numpy as np

from ..options import Floats, Integers, kernel


class Pool(NamedTuple):
    """The rows that paths draw. Column 0 is for the market, and the others are for the assets.

    These have no unit and need few digits, and in single precision the paths take half the time.
    """

    residuals: Floats  # (n, 1 + d): m, and each ε_i.
    revisions: Floats  # (n, 1 + d): each G.
    persistence: Floats  # (1 + d,): each φ.


class Steps(NamedTuple):
    """The forecast of each step, and the terms of a lead-lag mean."""

    loadings: Floats  # (h, d): q.
    remainders: Floats  # (h, d): s.
    followers: Integers  # For each term, the asset that it moves,
    leaders: Integers  # the one whose last return it takes,
    coefficients: Floats  # and its multiple of that return.


@kernel
def add_paths(pool: Pool, steps: Steps, draws: Floats, out: Floats) -> None:
    """Add paths' returns to `out`: (paths, h, d), or (paths, 1, d) for their sums alone.

    `draws`, (paths, h), are numbers from 0 to below 1, each of which picks a row.
    """
    n, (h, d) = len(pool.residuals), steps.loadings.shape
    residuals, revisions, persistence = pool
    one, variances, returns = np.float32(1), np.empty(d, np.float32), np.empty(d)
    lead_lag = np.empty(len(steps.coefficients))
    for path in range(len(draws)):
        market_variance = one
        for i in range(d):
            variances[i], returns[i] = one, 0.0
        for t in range(h):
            row = np.uintp(min(int(draws[path, t] * n), n - 1))
            slot = np.uintp(min(t, out.shape[1] - 1))
            for term in range(len(lead_lag)):
                lead_lag[term] = steps.coefficients[term] * returns[steps.leaders[term]]

            market = np.sqrt(market_variance) * residuals[row, 0]
            market_variance = (one + persistence[0] * (market_variance - one)) * revisions[row, 0]
            for i in range(d):
                column = np.uintp(i + 1)
                own = np.sqrt(variances[i]) * residuals[row, column]
                returns[i] = steps.loadings[t, i] * market + steps.remainders[t, i] * own
                kept = one + persistence[column] * (variances[i] - one)
                variances[i] = kept * revisions[row, column]

            for term in range(len(lead_lag)):
                returns[steps.followers[term]] += lead_lag[term]
            for i in range(d):
                out[path, slot, i] += returns[i]
