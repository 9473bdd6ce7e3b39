"""The same backtest of five assets, here and by `pymgarch.roll`, each on one thread.

Both fit a rolling window of 2,000 returns every 250, and forecast 2,000 covariances one step ahead.
Ours also gives each period's risk and the benchmarks' scores. The returns are those of the first
five assets of the file in BENCHMARK_PANEL, or simulated ones.
"""

import logging
import os
from functools import cache

import numpy as np

import fastmucogarch as fm

ASSETS, ROWS, WINDOW, REFIT_EVERY = 5, 4000, 2000, 250


@cache
def _returns():
    """Return demeaned returns in per cent, the unit that the peer's margins are made for."""
    if panel := os.environ.get("BENCHMARK_PANEL"):
        returns = 100 * fm.read_returns(panel).to_numpy()[-ROWS:, :ASSETS]
        return returns - returns.mean(axis=0)
    fast = fm.Component(1.5, outer=0.02, common=0.2, own=0.1, leverage=0.5)
    slow = fm.Component(0.08, outer=0.35, common=0.1, own=0.05)
    model = fm.ComponentCOGARCH(5 * (0.6 * np.eye(ASSETS) + 0.4), [fast, slow])
    return model.simulate(ROWS, seed=0).returns


def backtest():
    returns = _returns()
    schedule = {"window": WINDOW, "start": WINDOW, "refit_every": REFIT_EVERY}
    return lambda: fm.backtest(returns, kind="returns", n_jobs=1, progress=False, **schedule)


def pymgarch_roll():
    from pymgarch import DCC, roll

    logging.disable(logging.WARNING)
    returns = _returns()
    return lambda: roll(DCC(), returns, window=WINDOW, refit_every=REFIT_EVERY)
