import pickle

import numpy as np
import pandas as pd
import pytest
from skfolio import RiskMeasure
from skfolio.model_selection import (
    WalkForward,
    cross_val_predict,
    online_covariance_forecast_evaluation,
)
from skfolio.moments import BaseCovariance, EWCovariance, RegimeAdjustedEWCovariance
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


def test_the_covariance_is_the_librarys_forecast(daily):
    estimator = COGARCHCovariance(horizon=5, window_size=1500).fit(daily)
    window = daily.iloc[-1500:]
    forecast = (
        fm.fit(window - window.mean(), method="components", multipliers=True).filter().forecast(5)
    )
    assert isinstance(estimator, BaseCovariance)
    np.testing.assert_allclose(estimator.covariance_, forecast.covariance.mean(axis=0), rtol=1e-5)
    np.testing.assert_allclose(estimator.location_, window.mean())


def test_the_split_into_calls_does_not_matter(daily):
    whole = COGARCHCovariance(refit_every=100).fit(daily[:1000]).partial_fit(daily[1000:1230])
    pieces = clone(whole).partial_fit(daily[:1000])
    for first in range(1000, 1230, 46):
        pieces = pickle.loads(pickle.dumps(pieces)).partial_fit(daily[first : first + 46])
    assert whole.result_.nobs == pieces.result_.nobs == 1200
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
            estimator, daily[:1800], warmup_size=1500, test_size=1
        )

    ours = evaluate(COGARCHCovariance(refit_every=None, assume_centered=True))
    residuals = (
        fm.fit(daily[:1500], method="components", multipliers=True).filter(daily[:1800]).std_resid
    )
    expected = (residuals[1500:] ** 2).sum(axis=1)
    np.testing.assert_allclose(ours.squared_mahalanobis_distance, expected, rtol=1e-5)
    for peer in (EWCovariance(), RegimeAdjustedEWCovariance()):
        assert list(evaluate(peer).observations) == list(ours.observations)


def test_bad_input_leaves_the_estimator_as_it_was(daily):
    estimator = COGARCHCovariance().fit(daily[:1000])
    before = estimator.covariance_.copy()
    with pytest.raises(ValueError, match="NaN"):
        estimator.partial_fit(daily[1000:1002] * [1, np.nan])
    with pytest.raises(ValueError, match="same order"):
        estimator.partial_fit(daily[1000:1002][["nasdaq", "sp"]])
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
    expected = good.filter(returns[500:930] - returns[500:700].mean()).forecast(1).covariance[0]
    np.testing.assert_allclose(pieces.covariance_, expected, rtol=1e-8)
    np.testing.assert_allclose(whole.covariance_, expected, rtol=1e-8)
    np.testing.assert_allclose(pieces.partial_fit(returns[930:]).location_, returns[800:].mean())
    with pytest.raises(ValueError, match="components is 9"):
        pieces.set_params(components=9).partial_fit(daily[1000:1100])


def test_the_fit_and_its_messages_have_the_names(daily):
    estimator = COGARCHCovariance(refit_every=50).fit(daily[:500])
    assert estimator.partial_fit(daily[500:560]).result_.assets == ("sp", "nasdaq")
    assert COGARCHCovariance().fit(daily[:500].to_numpy()).result_.assets is None
    with pytest.raises(ValueError, match="'nasdaq'"):
        COGARCHCovariance().fit(daily[:500] * [1, 0])
