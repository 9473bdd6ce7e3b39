import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot

import fastmucogarch as fm
from markets import MODEL, daily, exchange, holed, prices_at
from naive import assert_close
from naive_components import likelihood_of_prices

#: The night, and then the 13 half hours of the day, which average 1.
PROFILE = np.array([20, 3, 1.5, 1, 0.8, 0.6, 0.5, 0.5, 0.5, 0.6, 0.7, 0.8, 1, 1.5])


def seasonal_prices(days, seed=0):
    index = exchange(days)
    return prices_at(index, np.tile(PROFILE, days)[1:, None], seed)


@pytest.fixture(scope="module")
def result():
    return fm.fit_prices(seasonal_prices(1500), components=1)


@pytest.mark.parametrize("method", ["components", "gmm", "qml"])
def test_complete_prices_without_seasons_fit_as_their_demeaned_returns(method):
    prices = daily(1500, mean=1e-3)
    returns = np.log(prices).diff()[1:]
    found = fm.fit_prices(prices, method=method, seasonal=False)
    expected = fm.fit(returns - returns.mean(), method=method, multipliers=method == "components")
    np.testing.assert_allclose(found.params, expected.params, rtol=1e-5, atol=1e-8)
    assert_close(found.filter().covariance, expected.filter().covariance, 1e-6)
    assert_close(found.filter().std_resid.to_numpy(), expected.filter().std_resid.to_numpy(), 1e-6)
    assert found.seasonal_factors is None


@given(seed=st.integers(0, 999), share=st.floats(0, 0.6))
def test_the_likelihood_with_gaps_is_that_of_the_prices_that_are_seen(result, seed, share):
    # With no feedback the covariance is constant, and with no jumps to speak of the law is normal.
    noise = fm.CompoundPoisson(1e-15, 1.0, 1.0)
    constant = fm.ComponentCOGARCH(1e-4 * MODEL.mean_volatility, fm.Component(1.0), noise=noise)
    fitted = replace(result._estimate, process=constant)
    whole = seasonal_prices(3, seed)
    prices = holed(whole, share, seed)
    prices.iloc[:5, 1] = np.nan
    prices.iloc[::14, 0] = whole.iloc[::14, 0]  # So that every day counts.
    filtered = fm.FitResult(fitted).filter(prices)
    scales = np.sqrt(np.tile(result.seasonal_factors[:-1], (3, 1)))[1:]
    covariance = 0.1 * constant.mean_volatility
    expected = likelihood_of_prices(
        np.log(prices).to_numpy(), covariance, scales, fitted.adjustment.means
    )
    assert filtered.loglikelihood == pytest.approx(expected, rel=1e-10)
    assert_close(filtered.covariance, covariance * scales[:, :, None] * scales[:, None, :])


def test_a_known_profile_is_recovered_with_the_dynamics(result):
    factors = result.seasonal_factors
    assert factors.index[[0, 1, -1]].tolist() == ["night", "10:00", "weekend or holiday"]
    # A mean of 1,500 squares with a kurtosis near 7 has a standard error of 6%.
    np.testing.assert_allclose(factors.mean(axis=1), [*PROFILE, 20], rtol=0.2)
    truth = pd.Series({"decay[1]": 0.4, "outer[1]": 0.4, "common[1]": 0.3})
    assert ((result.params - truth).abs() / result.std_err).max() < 3.5
    assert result.loglikelihood == pytest.approx(result.filter().loglikelihood)
    assert result.filter().diagnostics().pvalue["time of day"] > 0.01
    flat = fm.fit_prices(seasonal_prices(100), components=1, seasonal=False)
    assert flat.filter().diagnostics().pvalue["time of day"] < 1e-6


def test_the_annual_volatility_counts_nights_and_days(result):
    closes = np.log(seasonal_prices(1500).A[13::14]).diff()
    shown = float(re.search(r"all seasons: A ([\d.]+)", result.summary())[1])
    assert shown == pytest.approx(100 * closes.std() * np.sqrt(252), rel=0.08)


def test_forecasts_and_risk_include_the_night_and_the_mean(result):
    filtered = result.filter(seasonal_prices(43)[:-2])
    forecast, factors = filtered.forecast(4), result.seasonal_factors.A
    plain = result.model.predict(filtered._run.state, 4)
    ratios = forecast.covariance[:, 0, 0] / plain[:, 0, 0]
    assert ratios == pytest.approx(factors[["15:30", "16:00", "night", "10:00"]].tolist())
    size = np.sqrt(forecast.total_covariance[0, 0])
    assert 2.3 < forecast.risk([1, 0]).value_at_risk / size < 3.2
    adjustment = replace(
        result._estimate.adjustment, means=result._estimate.adjustment.means + 0.01
    )
    drifting = fm.FitResult(replace(result._estimate, adjustment=adjustment))
    prices = seasonal_prices(43)[:-2] * np.exp(0.01 * np.arange(600))[:, None]
    for horizon in (1, 4):
        risks = [
            each.forecast(horizon).risk(mean=True) for each in (filtered, drifting.filter(prices))
        ]
        assert risks[0].value_at_risk - risks[1].value_at_risk == pytest.approx(0.01 * horizon)
        assert risks[0].expected_shortfall - risks[1].expected_shortfall == pytest.approx(
            0.01 * horizon
        )


@pytest.mark.parametrize("method", ["components", "qml"])
def test_updates_row_by_row_equal_one_pass(method):
    prices = holed(seasonal_prices(30), 0.1)
    prices.iloc[:150, 1] = np.nan
    prices = prices.dropna(how="all")
    result = fm.fit_prices(prices, method=method, max_iterations=3)
    whole, filtered, parts = result.filter(), result.filter(prices[:100]), []
    for row in range(100, len(prices)):
        parts.append(filtered := filtered.update(prices.iloc[row] if row % 2 else prices[row:][:1]))
    later = np.concatenate([part.covariance for part in parts])
    assert_close(later, whole.covariance[-len(later) :])
    ours, theirs = (each.forecast(1).risk(level=0.05) for each in (filtered, whole))
    assert ours.source == "residuals"
    assert ours.value_at_risk == pytest.approx(theirs.value_at_risk)
    assert len(filtered._run.history.checkpoints) < 8


def test_gaps_and_late_listings_use_every_price():
    complete = daily(4000)
    prices = holed(complete).assign(A=complete.A)
    prices.iloc[:1500, 1] = np.nan
    result = fm.fit_prices(prices, components=1)
    filtered = result.filter()
    assert result.nobs == 3999
    assert filtered.std_resid.isna().equals(prices.diff()[1:].isna())
    assert (filtered.std_resid**2).mean().tolist() == pytest.approx([1, 1], abs=0.15)
    S = result.model.mean_volatility
    assert S[0, 1] / np.sqrt(S[0, 0] * S[1, 1]) == pytest.approx(0.5, abs=0.08)
    whole = len(prices.diff().dropna())
    with pytest.warns(fm.ModelWarning, match=f"left out {3999 - whole:,} of the 3,999 steps"):
        by_gmm = fm.fit_prices(prices, method="gmm")
    assert by_gmm.nobs == whole
    assert 0 <= by_gmm.j_test().pvalue <= 1


def test_columns_are_matched_by_name_and_bars_give_their_closes():
    prices = daily()
    result = fm.fit_prices(prices, components=1)
    expected = result.filter().covariance
    assert np.array_equal(result.filter(prices[["B", "A"]]).covariance, expected)
    assert np.array_equal(
        result.filter(prices[["B", "A"]].rename(columns=str.lower)).covariance, expected
    )
    with pytest.raises(ValueError, match="under its name"):
        result.filter(prices.add_suffix("2"))
    yahoo = pd.concat({"Open": prices + 1, "Close": prices, "Volume": 0 * prices}, axis=1)
    assert fm.fit_prices(yahoo, components=1).model == result.model
    with pytest.warns(fm.ModelWarning, match="sorted"):
        assert fm.fit_prices(prices[::-1], components=1).model == result.model


def test_a_short_sample_and_markets_out_of_step_are_said():
    with pytest.warns(fm.ModelWarning, match="too few for a profile"):
        fm.fit_prices(prices_at(exchange(2, step="5min")), components=1)
    prices = daily()
    with pytest.warns(fm.ModelWarning, match="match the previous row"):
        fm.fit_prices(prices.assign(B=prices.B.shift()), components=1, lead_lag=False)


def test_plots_show_the_profile_and_dates(result):
    line = result.plot_seasonal().axes[0].lines[0]
    assert line.get_ydata()[1:-1] == pytest.approx(result.seasonal_factors.A[1:-1].tolist())
    labels = result.filter().plot(horizon=5, last=100).axes[-1].get_xticklabels()
    assert labels[-1].get_text().startswith("2029-")
    by_day = fm.fit_prices(daily(), components=1).filter().plot(horizon=5)
    assert by_day.axes[0].lines[0].get_xdata()[0] == np.datetime64("2020-01-07")
    pyplot.close("all")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: p.mask(p == p.iloc[5], 0.0), "0 for 'A' at 2020-01-13.*above zero"),
        (lambda p: p.pct_change().dropna(), "look like returns"),
        (lambda p: pd.concat([p, 2 * p[7:8]]), "repeats the time 2020-01-15"),
        (lambda p: p.assign(B=p.B[:9]), "too few prices of 'B'"),
        (lambda p: p.assign(A=p.A[:200], B=p.B[300:]), "never overlap"),
        (lambda p: p.assign(B=1.0), "'B' never changes"),
        (lambda p: p.reset_index(drop=True), "not of times"),
        (lambda p: p.to_numpy(), "pass a DataFrame"),
        (lambda p: p.assign(B="x"), "column 'B' of type"),
    ],
)
def test_bad_prices_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        fm.fit_prices(change(daily()))
