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
    forecast = fm.fit(window - window.mean(), method="components").filter().forecast(5)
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
    residuals = fm.fit(daily[:1500], method="components").filter(daily[:1800]).std_resid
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
