"""Holdings whose last price is old, against the normal law that made the prices."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastmucogarch as fm

COVARIANCE = 1e-4 * np.array([[1, 0.6, 0.3], [0.6, 1, 0.3], [0.3, 0.3, 1]])
RETURNS = np.random.default_rng(0).multivariate_normal(np.zeros(3), COVARIANCE, 2000)
RETURNS[-8:, 0] -= 0.005  # The market falls while B has no price.
PRICES = pd.DataFrame(
    50 * np.exp(RETURNS.cumsum(axis=0)), pd.bdate_range("2015-01-05", periods=2000), list("ABC")
)
OPTIONS = {"level": 0.05, "n_paths": 20_000}


@pytest.fixture(scope="module")
def result():
    return fm.fit_prices(PRICES[:1900], seasonal=False, components=1, multipliers=False)


def halted(steps, assets="B"):
    prices = PRICES.copy()
    prices.loc[prices.index[-steps:], list(assets)] = np.nan
    return prices


@pytest.mark.parametrize("horizon", [1, 5])
@pytest.mark.parametrize(
    ("assets", "weights"), [("B", [0, 1, 0]), ("B", [-1, 1, 0]), ("BC", [0, 1, 1])]
)
def test_risk_has_the_move_since_the_last_price(result, horizon, assets, weights):
    unseen, weights = PRICES.columns.isin(list(assets)), np.array(weights)
    slopes = np.linalg.solve(COVARIANCE[np.ix_(~unseen, ~unseen)], COVARIANCE[~unseen])
    unexplained = COVARIANCE - COVARIANCE[:, ~unseen] @ slopes
    mean = (RETURNS[-8:, ~unseen] @ slopes).sum(axis=0) * unseen
    covariance = 8 * unexplained + horizon * COVARIANCE
    expected = stats.norm(-weights @ mean, np.sqrt(weights @ covariance @ weights)).isf(0.05)

    forecast = result.filter(halted(8, assets)).forecast(horizon)
    risk = forecast.risk(weights, **OPTIONS)
    assert risk.value_at_risk == pytest.approx(expected, rel=0.1)
    assert "since the last price of B" in str(risk)
    totals = forecast.simulate(20_000).returns.sum(axis=1)
    assert totals.mean(axis=0) == pytest.approx(mean, abs=0.006)
    assert np.cov(totals.T) == pytest.approx(covariance, abs=0.1 * covariance.max())


def test_the_papers_model_counts_the_missing_steps_too():
    result = fm.fit_prices(PRICES[["A", "B"]], method="qml", structure="diagonal", seasonal=False)
    priced, stale = (
        result.filter(prices[["A", "B"]]).forecast(1).risk({"B": 1}).value_at_risk
        for prices in (PRICES[:-8], halted(8))
    )
    assert stale == pytest.approx(3 * priced, rel=0.15)


def test_an_asset_that_has_ended_leaves_the_default_portfolio(result):
    assert result.filter(halted(8)).forecast(1).risk().weights["B"] == 1 / 3
    with pytest.warns(fm.ModelWarning, match="ended"):
        filtered = result.filter(halted(500))
    for forecast in (filtered.forecast(1), filtered.forecast(5)):
        risk = forecast.risk(**OPTIONS)
        assert risk == forecast.risk({"A": 0.5, "C": 0.5}, **OPTIONS)
        deviation = np.sqrt(forecast.horizon * 0.65e-4)
        assert risk.value_at_risk == pytest.approx(1.645 * deviation, rel=0.1)
