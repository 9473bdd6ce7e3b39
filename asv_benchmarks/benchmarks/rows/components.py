"""The component model: fits against DCC's, prices, and backtests."""

import logging
from functools import partial

import numpy as np
import pandas as pd

import fastmucogarch as fm

from ..jobs import dcc_fit, simulation_components
from ..timing import ratio, seconds, typical
from ..workloads import stocks
from .table import SECONDS, SPEED, row


def _fit(returns, multipliers=False):
    return partial(fm.fit, returns, method="components", multipliers=multipliers, n_jobs=1)


def _fit_prices(prices):
    return partial(fm.fit_prices, prices, n_jobs=1)


def _prices(d):
    logs = 0.01 * np.vstack([np.zeros(d), stocks(d)]).cumsum(axis=0)
    return pd.DataFrame(np.exp(logs), pd.bdate_range("1990-01-01", periods=len(logs)))


def _over_dcc(d, rounds, multipliers=False):
    return ratio(dcc_fit(stocks(d)), _fit(stocks(d), multipliers), rounds)


@row(SECONDS, "Components: simulation of 10⁶ returns of two assets")
def component_simulation():
    return typical(simulation_components())


@row(SPEED, "Components: fit of 2 assets, against DCC")
def components_2():
    return _over_dcc(2, 7)


@row(SPEED, "Components: fit of 20 assets, against composite DCC")
def components_20():
    return _over_dcc(20, 3)


@row(SPEED, "Components: fit of 64 assets, against composite DCC")
def components_64():
    _fit(stocks(6))()
    return seconds(dcc_fit(stocks(64))) / seconds(_fit(stocks(64)))


@row(SPEED, "Components with multipliers: fit of 2 assets, against DCC")
def multipliers_2():
    return _over_dcc(2, 7, multipliers=True)


@row(SPEED, "Components with multipliers: fit of 10 assets, against DCC")
def multipliers_10():
    return _over_dcc(10, 3, multipliers=True)


@row(SECONDS, "Components: fit of 100 assets and 5,000 returns")
def components_100():
    _fit(stocks(6))()
    return seconds(_fit(stocks(100)[-5000:]))


@row(SECONDS, "Prices: fit of five assets")
def complete_prices():
    return typical(_fit_prices(_prices(5)), 7)


@row(SECONDS, "Prices: one `update` with a row of five assets")
def update():
    prices = _prices(5)
    start = fm.fit_prices(prices[:-500]).filter()
    rows = [prices.iloc[[i]] for i in range(-500, 0)]

    def update_all():
        filtered = start
        for each in rows:
            filtered = filtered.update(each)

    return typical(update_all) / len(rows)


@row(SECONDS, "Prices: the filter and the ten-day risk of 200 assets and 1,000 rows")
def risk():
    model = fm.ComponentCOGARCH(0.3 + 0.7 * np.eye(200), fm.Component(0.5, outer=0.1, common=0.6))
    logs = 0.02 * model.simulate(1001, y0=model.filter(np.empty((0, 200))).state, seed=0).log_prices
    prices = pd.DataFrame(np.exp(logs[1:]), pd.bdate_range("2020-01-06", periods=1001))
    result = fm.fit_prices(prices, n_jobs=1)
    return typical(lambda: result.filter().forecast(10).risk(n_jobs=1), 3)


@row(SPEED, "Backtest of five assets, 8 fits of 2,000 returns, against `pymgarch.roll`")
def backtest():
    from pymgarch import DCC, roll

    logging.disable(logging.WARNING)
    returns, schedule = stocks(5)[-4000:], {"window": 2000, "refit_every": 250}
    ours = partial(fm.backtest, returns, kind="returns", n_jobs=1, progress=False, **schedule)
    return ratio(lambda: roll(DCC(), returns, **schedule), ours, 3)
