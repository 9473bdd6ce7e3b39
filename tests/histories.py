"""Prices of two assets for the tests of backtests."""

import numpy as np
import pandas as pd

import fastmucogarch as fm

COLUMNS = ["portfolio_return", "value_at_risk", "expected_shortfall", "loss"]


def clustered(n, seed):
    """Return heavy-tailed returns whose volatility comes and goes."""
    rng = np.random.default_rng(seed)
    shocks = rng.standard_t(7, (n, 2)) @ np.array([[0.8, 0.4], [0.0, 0.7]])
    variance, out = 1.0, np.empty((n, 2))
    for t, shock in enumerate(shocks):
        out[t] = np.sqrt(variance) * shock
        variance = 0.04 + 0.86 * variance + 0.1 * np.mean(out[t] ** 2)
    return 0.01 * out


def daily(n=700, seed=0):
    index = pd.bdate_range("2015-01-05", periods=n, name="date")
    return pd.DataFrame(100 * np.exp((clustered(n, seed) + 4e-4).cumsum(axis=0)), index, ["A", "B"])


def intraday(days=50, seed=0):
    """Return half-hourly prices, whose nights have nine times the variance of another step."""
    dates = pd.bdate_range("2024-03-04", periods=days)
    times = pd.timedelta_range("9h30min", "16h", freq="30min")
    index = pd.DatetimeIndex([date + time for date in dates for time in times])
    returns = 0.2 * clustered(len(index), seed)
    returns[:: len(times)] *= 3
    return pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), index, ["A", "B"])


def with_gaps(prices, share=0.1, seed=0):
    """Remove some prices, and some whole rows."""
    rng = np.random.default_rng(seed)
    holed = prices.mask(rng.random(prices.shape) < share)
    return holed[rng.random(len(prices)) > share / 4]


def run(data, **options):
    quick = {"refit_every": 120, "n_jobs": 1, "progress": False, "n_paths": 1000}
    return fm.backtest(data, **quick | options)
