"""Time stamps of markets, and simulated prices at them."""

import numpy as np
import pandas as pd

import fastmucogarch as fm

MODEL = fm.ComponentCOGARCH([[1, 0.5], [0.5, 1]], fm.Component(0.4, outer=0.4, common=0.3))


def bars(days, *sessions, step="30min", start="2024-02-05", tz=None):
    times = [t for first, last in sessions for t in pd.timedelta_range(first, last, freq=step)]
    dates = pd.bdate_range(start, periods=days)
    return pd.DatetimeIndex([date + time for date in dates for time in times]).tz_localize(tz)


def exchange(days, **options):
    return bars(days, ("9h30min", "16h"), **options)


def prices_at(index, factors=1.0, seed=0, mean=0.0):
    """Return prices whose steps have the given seasonal factors."""
    returns = 0.005 * MODEL.simulate(len(index) - 1, seed=seed).returns
    logs = np.vstack([[0, 0], mean + returns * np.sqrt(factors)]).cumsum(axis=0)
    return pd.DataFrame(50 * np.exp(logs), index, ["A", "B"])


def daily(n=600, **options):
    return prices_at(pd.bdate_range("2020-01-06", periods=n), **options)


def holed(prices, share=0.2, seed=0):
    return prices.mask(np.random.default_rng(seed).random(prices.shape) < share)
