"""A pickle holds no large array that its object can do without."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest

import fastmucogarch as fm

pytestmark = pytest.mark.filterwarnings("ignore::fastmucogarch.ModelWarning")
MODEL = fm.presets.example1()


@pytest.fixture(scope="module")
def returns():
    return MODEL.simulate(600_000, seed=0).returns


def round_trip(value, most_bytes):
    pickled = pickle.dumps(value)
    assert len(pickled) < most_bytes
    return pickle.loads(pickled)


def test_a_fit_leaves_out_large_returns_and_keeps_small_ones(returns):
    result = fm.fit(returns, lags=2)
    back = round_trip(result, 20_000)
    assert back.summary() == result.summary()
    with pytest.raises(ValueError, match="unpickled result does not hold the returns"):
        back.filter()
    expected = result.filter().loglikelihood
    assert back.filter(returns).loglikelihood == expected
    assert copy.deepcopy(result).filter().loglikelihood == expected

    small = fm.fit(returns[:5000])
    assert round_trip(small, 100_000).j_test() == small.j_test()


def test_a_fit_leaves_out_large_prices(returns):
    times = pd.date_range("2024-01-01", periods=len(returns), freq="min")
    prices = pd.DataFrame(np.exp(1e-3 * returns.cumsum(axis=0)), times)
    back = round_trip(fm.fit_prices(prices, method="gmm", lags=2, seasonal=False), 50_000)
    with pytest.raises(ValueError, match="does not hold the prices"):
        back.filter()


def test_a_fit_leaves_out_an_accumulators_large_covariance(returns):
    accumulator = fm.MomentAccumulator(2, lags=120, kernel="batch", bandwidth=100)
    accumulator.update(returns[:5000])
    result = fm.fit(accumulator, start=MODEL)
    assert round_trip(result, 20_000).params.equals(result.params)


def test_an_accumulator_leaves_out_its_empty_buffer(returns):
    accumulator = fm.MomentAccumulator(2, kernel="batch").update(returns[:1000])
    back = round_trip(accumulator, 50_000).update(returns[1000:2000])
    expected = accumulator.update(returns[1000:2000]).long_run_covariance()
    np.testing.assert_array_equal(back.long_run_covariance(), expected)


def test_a_filter_leaves_out_its_covariances_and_a_forecast_its_data(returns):
    filtered = fm.fit(returns[:2000], method="components").filter(returns[:200_000])
    expected = filtered.correlation
    back = round_trip(filtered, 1.1 * returns[:200_000].nbytes)
    np.testing.assert_array_equal(back.correlation, expected)
    forecast = filtered.forecast(1)
    assert round_trip(forecast, 200_000).risk().value_at_risk == forecast.risk().value_at_risk
