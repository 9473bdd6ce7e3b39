"""The component model: fits against DCC's, prices, and backtests."""

import logging
from functools import partial

import numpy as np
import pandas as pd

import fastmucogarch as fm

from ..jobs import dcc_fit, simulation_components
from ..timing import ratio, units
from ..workloads import stocks, with_gaps
from .table import SPEED, TIME, row


def _fit(returns, multipliers=False):
    return partial(fm.fit, returns, method="components", multipliers=multipliers, n_jobs=1)


def _fit_prices(prices):
    return partial(fm.fit_prices, prices, n_jobs=1)


def _prices(d):
    logs = 0.01 * np.vstack([np.zeros(d), stocks(d)]).cumsum(axis=0)
    return pd.DataFrame(np.exp(logs), pd.bdate_range("1990-01-01", periods=len(logs)))


def _over_dcc(d, rounds, multipliers=False):
    return ratio(dcc_fit(stocks(d)), _fit(stocks(d), multipliers), rounds)


@row(TIME, "Components: simulation of 10⁶ returns of two assets")
def component_simulation():
    return ratio(simulation_components())


@row(SPEED, "Components: fit of 2 assets, against DCC")
def components_2():
    return _over_dcc(2, 7)


@row(SPEED, "Components: fit of 5 assets, against DCC")
def components_5():
    return _over_dcc(5, 5)


@row(SPEED, "Components: fit of 20 assets, against composite DCC")
def components_20():
    return _over_dcc(20, 3)


@row(SPEED, "Components: fit of 64 assets, against composite DCC")
def components_64():
    _fit(stocks(6))()
    return units(dcc_fit(stocks(64))) / units(_fit(stocks(64)))


@row(SPEED, "Components with multipliers: fit of 2 assets, against DCC")
def multipliers_2():
    return _over_dcc(2, 7, multipliers=True)


@row(SPEED, "Components with multipliers: fit of 5 assets, against DCC")
def multipliers_5():
    return _over_dcc(5, 5, multipliers=True)


@row(SPEED, "Components with multipliers: fit of 10 assets, against DCC")
def multipliers_10():
    return _over_dcc(10, 3, multipliers=True)


@row(TIME, "Components: fit of 100 assets and 5,000 returns")
def components_100():
    _fit(stocks(6))()
    return units(_fit(stocks(100)[-5000:]))


@row(TIME, "Prices: fit of five assets, time over that of their returns")
def complete_prices():
    return ratio(_fit_prices(_prices(5)), _fit(stocks(5), multipliers=True), 7)


@row(TIME, "Prices: the same with a fifth missing")
def missing_prices():
    return ratio(
        _fit_prices(with_gaps(_prices(5), np.random.default_rng(0))),
        _fit(stocks(5), multipliers=True),
        5,
    )


@row(TIME, "Prices: one `update` with a row of five assets")
def update():
    prices = _prices(5)
    start = fm.fit_prices(prices[:-500]).filter()
    rows = [prices.iloc[[i]] for i in range(-500, 0)]

    def update_all():
        filtered = start
        for each in rows:
            filtered = filtered.update(each)

    return ratio(update_all) / len(rows)


def _wide_risk(**portfolio):
    """Return the filter of 200 assets and 1,000 rows, and the ten-day risk that follows one."""
    model = fm.ComponentCOGARCH(0.3 + 0.7 * np.eye(200), fm.Component(0.5, outer=0.1, common=0.6))
    logs = 0.02 * model.simulate(1001, y0=model.filter(np.empty((0, 200))).state, seed=0).log_prices
    prices = pd.DataFrame(np.exp(logs[1:]), pd.bdate_range("2020-01-06", periods=1001))
    result = fm.fit_prices(prices, n_jobs=1)
    return result.filter, lambda filtered: filtered.forecast(10).risk(n_jobs=1, **portfolio)


@row(TIME, "Risk: ten days of 200 assets, time over that of filtering their 1,000 rows")
def first_risk():
    filter_all, risk = _wide_risk()
    return ratio(lambda: risk(filter_all()), filter_all, 3) - 1


@row(TIME, "Risk: the same in money, once the residuals are known, as after an update")
def later_risk():
    filter_all, risk = _wide_risk(positions=np.full(200, 1e6))
    return ratio(partial(risk, filter_all()), filter_all, 3)


@row(SPEED, "Backtest of five assets, 8 fits of 2,000 returns, against `pymgarch.roll`")
def backtest():
    from pymgarch import DCC, roll

    logging.disable(logging.WARNING)
    returns, schedule = stocks(5)[-4000:], {"window": 2000, "refit_every": 250}
    ours = partial(fm.backtest, returns, kind="returns", n_jobs=1, progress=False, **schedule)
    return ratio(lambda: roll(DCC(), returns, **schedule), ours, 3)
