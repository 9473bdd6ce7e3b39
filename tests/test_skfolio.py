import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from skfolio import RiskMeasure
from skfolio.model_selection import (
    WalkForward,
    cross_val_predict,
    online_covariance_forecast_evaluation,
)
from skfolio.moments import BaseCovariance, EWCovariance, EWMu, RegimeAdjustedEWCovariance
from skfolio.optimization import MeanRisk
from skfolio.prior import EmpiricalPrior
from sklearn.base import clone

import fastmucogarch as fm
from fastmucogarch.skfolio import COGARCHCovariance


@pytest.fixture(scope="module")
def daily():
    from arch.data import nasdaq, sp500

    prices = pd.DataFrame({"sp": sp500.load()["Adj Close"], "nasdaq": nasdaq.load()["Adj Close"]})
    return prices.pct_change().iloc[1:2401]


def test_the_covariance_is_the_forecast_of_fit_prices(daily):
    estimator = COGARCHCovariance(horizon=5, window_size=1500).fit(daily)
    window = daily.iloc[-1500:]
    forecast = fm.fit_prices((1 + window).cumprod()).filter().forecast(5)
    assert isinstance(estimator, BaseCovariance)
    np.testing.assert_allclose(estimator.covariance_, forecast.total_covariance / 5, rtol=1e-5)
    np.testing.assert_allclose(estimator.location_, window[1:].mean(), atol=5e-6)
    in_per_cent = clone(estimator).fit(100 * daily)
    np.testing.assert_allclose(in_per_cent.covariance_, 1e4 * estimator.covariance_, rtol=1e-5)


@pytest.mark.parametrize("missing", [0, 0.05])
def test_a_market_that_follows_a_day_later_has_its_whole_correlation(missing):
    rng = np.random.default_rng(0)
    returns = rng.normal(0, 0.01, (2000, 2))
    returns[1:, 1] += returns[:-1, 0]
    returns[rng.random(returns.shape) < missing] = np.nan
    covariance = COGARCHCovariance(horizon=21, components=1).fit(returns).covariance_
    correlation = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    assert correlation == pytest.approx(20 / np.sqrt(21 * 41), abs=0.05)


def test_the_split_into_calls_does_not_matter(daily):
    whole = COGARCHCovariance(refit_every=100).fit(daily[:1000]).partial_fit(daily[1000:1230])
    pieces = clone(whole).partial_fit(daily[:1000])
    for first in range(1000, 1230, 46):
        pieces = pickle.loads(pickle.dumps(pieces)).partial_fit(daily[first : first + 46])
    assert whole.result_.nobs == pieces.result_.nobs == 1203  # Four days of 2001 have no row.
    np.testing.assert_allclose(pieces.covariance_, whole.covariance_, rtol=1e-10)


def test_a_walk_forward_holds_the_minimum_variance_portfolio(daily):
    prior = EmpiricalPrior(covariance_estimator=COGARCHCovariance())
    model = MeanRisk(
        risk_measure=RiskMeasure.VARIANCE, prior_estimator=prior, min_weights=None, max_weights=None
    )
    portfolios = cross_val_predict(model, daily, cv=WalkForward(test_size=400, train_size=1200))
    assert len(portfolios) == 3
    for first, portfolio in zip((0, 400, 800), portfolios, strict=True):
        covariance = COGARCHCovariance().fit(daily[first : first + 1200]).covariance_
        weights = np.linalg.solve(covariance, np.ones(2))
        np.testing.assert_allclose(portfolio.weights, weights / weights.sum(), atol=1e-3)


def test_skfolio_evaluates_it_beside_its_own_estimators(daily):
    def evaluate(estimator):
        return online_covariance_forecast_evaluation(
            estimator, daily[:1600], warmup_size=1500, test_size=1
        )

    ours = evaluate(COGARCHCovariance(refit_every=None, assume_centered=True))
    prices = (1 + daily[:1600]).cumprod()
    covariance = fm.fit_prices(prices[:1500]).filter(prices).covariance[-100:]
    returns = daily[1500:1600].to_numpy()
    expected = np.einsum("ti,tij,tj->t", returns, np.linalg.inv(covariance), returns)
    assert ours.squared_mahalanobis_distance.mean() == pytest.approx(expected.mean(), rel=0.02)
    for peer in (EWCovariance(), RegimeAdjustedEWCovariance()):
        assert list(evaluate(peer).observations) == list(ours.observations)


def test_bad_input_leaves_the_estimator_as_it_was(daily):
    estimator = COGARCHCovariance().fit(daily[:1000])
    before = estimator.covariance_.copy()
    with pytest.raises(ValueError, match="infinity"):
        estimator.partial_fit(daily[1000:1002] * [1, np.inf])
    with pytest.raises(ValueError, match="active_mask has shape"):
        estimator.partial_fit(daily[1000:1002], active_mask=[True, True])
    with pytest.raises(ValueError, match="same order"):
        estimator.partial_fit(daily[1000:1002][["nasdaq", "sp"]])
    with pytest.raises(ValueError, match="Pass only the later"):
        estimator.partial_fit(daily[999:1002])
    assert np.array_equal(estimator.covariance_, before)
    with pytest.raises(ValueError, match="refit_every is 0"):
        COGARCHCovariance(refit_every=0).fit(daily)


def test_a_failed_refit_warns_and_the_last_fit_carries_on(daily):
    returns = daily[:1000].copy()
    returns.iloc[600:900, 1] = returns.iloc[600:900, 0]  # No window within these rows has a fit.
    options = {"window_size": 200, "refit_every": 100}
    whole = COGARCHCovariance(**options).fit(returns[:600])
    pieces = clone(whole).fit(returns[:600]).partial_fit(returns[600:700])
    good = pieces.result_
    for estimator, first in ((whole, 600), (pieces, 700)):
        with pytest.warns(fm.ModelWarning, match="last good model carries on.*collinear"):
            estimator.partial_fit(returns[first:930])
    assert pieces.result_ is good
    expected = good.filter((1 + returns[500:930]).cumprod()).forecast(1).covariance[0]
    np.testing.assert_allclose(pieces.covariance_, expected, rtol=1e-8)
    np.testing.assert_allclose(whole.covariance_, expected, rtol=1e-8)
    assert pieces.partial_fit(returns[930:]).result_ is not good
    with pytest.raises(ValueError, match="components is 9"):
        pieces.set_params(components=9).partial_fit(daily[1000:1100])


def test_the_fit_and_its_messages_have_the_names(daily):
    estimator = COGARCHCovariance(refit_every=50).fit(daily[:500])
    assert estimator.partial_fit(daily[500:560]).result_.assets == ("sp", "nasdaq")
    assert COGARCHCovariance().fit(daily[:500].to_numpy()).result_.assets == ("asset1", "asset2")
    with pytest.raises(ValueError, match="'nasdaq'"):
        COGARCHCovariance().fit(daily[:500] * [1, 0])


@pytest.mark.parametrize("screen", ["auto", "off"])
def test_a_return_after_a_nan_counts_for_one_period(screen):
    truth = 1e-4 * np.array([[1, 0.6, 0.3], [0.6, 1, 0.5], [0.3, 0.5, 1]])
    rng = np.random.default_rng(0)
    returns = rng.multivariate_normal(np.zeros(3), truth, 3000)
    returns[rng.random(returns.shape) < [0.4, 0.1, 0]] = np.nan
    returns[:1500, 2] = np.nan
    returns[2000:2060, 1] = 0 if screen == "auto" else np.nan  # Stale prices.
    estimator = COGARCHCovariance(horizon=1000, screen=screen).fit(returns)
    # A variance of 1,500 returns has a standard error of 3.7%. Spread over its gap, a return of
    # the first asset would give 40% too little.
    np.testing.assert_allclose(estimator.covariance_, truth, atol=0.12e-4)


def test_gaps_may_come_in_any_call(daily):
    returns = daily[:700].copy()
    returns.iloc[[520, 521, 600, 698], 0] = np.nan
    returns.iloc[[600, 699], 1] = np.nan
    whole = COGARCHCovariance(refit_every=150).fit(returns[:500]).partial_fit(returns[500:])
    pieces = clone(whole).fit(returns[:500])
    for first in range(500, 700, 20):
        pieces.partial_fit(returns[first : first + 19]).partial_fit(returns[first + 19 :][:1])
    np.testing.assert_allclose(pieces.covariance_, whole.covariance_, rtol=1e-8)


def test_an_asset_has_a_forecast_while_it_is_listed(daily):
    returns = daily[:900].assign(new=daily["sp"].to_numpy()[-900:])
    listed = pd.DataFrame(True, returns.index, returns.columns)
    listed.iloc[:595, 2] = listed.iloc[800:, 1] = False
    estimator = COGARCHCovariance(refit_every=100)

    def investable(first, stop):
        estimator.partial_fit(returns[first:stop], active_mask=listed[first:stop])
        return np.isfinite(np.diag(estimator.covariance_)).tolist()

    with warnings.catch_warnings(action="error"):
        assert investable(0, 600) == [True, True, False]
        alone = COGARCHCovariance().fit(daily[:600]).covariance_
        np.testing.assert_allclose(estimator.covariance_[:2, :2], alone, rtol=1e-8)
        assert investable(600, 700) == [True, True, True]
        assert investable(700, 850) == [True, False, True]

    prior = EmpiricalPrior(covariance_estimator=COGARCHCovariance(), mu_estimator=EWMu())
    weights = MeanRisk(prior_estimator=prior).fit(returns.where(listed)[:600]).weights_
    assert weights[2] == 0
    assert weights.sum() == pytest.approx(1)
