"""Ordinary prices draw no warning, and smoothing is not taken for free parameters."""

import warnings

import numpy as np
import pandas as pd
import pytest
from arch.data import frenchdata

import fastmucogarch as fm
from fastmucogarch._market.prices.checks import stamp_notes
from markets import daily


def notes(code, returns, names):
    return [note for note in stamp_notes(returns, names) if note.code == code]


def test_a_few_wild_weeks_are_no_bounce():
    rng = np.random.default_rng(0)
    returns = rng.standard_normal((500, 1))
    returns[200:260] = 6 * np.resize([1, -1, 1, -1, -1], (60, 1))
    assert pd.Series(np.clip(returns[:, 0], -3, 3)).autocorr() < -0.25
    assert notes("bounce", returns, ["wild"]) == []
    sides = rng.choice([-0.8, 0.8], (501, 1))
    assert notes("bounce", returns + np.diff(sides, axis=0), ["traded"])


def test_the_interest_of_cash_is_no_bounce():
    interest = 1e-4 * np.resize([3.0, 1, 1, 1, 1], (700, 1))  # Monday's is that of three days.
    assert notes("bounce", interest, ["cash"]) == []
    assert notes("bounce", interest - interest.mean(), ["cash"])


def test_daily_microsoft_has_no_bounce(shared):
    prices = pd.read_csv(shared / "data/panels/us_daily_20.csv.gz", usecols=["MSFT"])
    returns = np.diff(np.log(prices), axis=0)
    for end in range(2000, len(returns), 100):
        for length in (250, 500, 1000, 2000):
            assert notes("bounce", returns[end - length : end], ["MSFT"]) == []


def test_small_shares_that_follow_the_market_are_not_a_row_apart():
    factors = frenchdata.load()[["Mkt-RF", "SMB", "HML"]]
    for length in (120, 240, 360, 600):
        for end in range(length, len(factors), 24):
            assert notes("lead_lag", factors.to_numpy()[end - length : end], list(factors)) == []
    late = factors.assign(SMB=factors["Mkt-RF"].shift() + factors["SMB"]).to_numpy()[-240:]
    assert "'SMB' match the previous row of 'Mkt-RF'" in notes("lead_lag", late, list(factors))[0]


def test_one_old_filled_row_is_listed_without_a_warning():
    prices = pd.concat([daily(seed=seed) for seed in range(3)], axis=1).set_axis(range(6), axis=1)
    prices.iloc[100] = prices.iloc[99]
    quick = {"components": 1, "multipliers": False}
    with warnings.catch_warnings(action="error"):
        assert "nothing moves" in " ".join(fm.fit_prices(prices, **quick).summary().split())
    prices.iloc[200] = prices.iloc[199]
    with pytest.warns(fm.ModelWarning, match="nothing moves"):
        fm.fit_prices(prices, **quick)


def test_the_seasons_count_as_many_parameters_as_they_gain_by_chance():
    """Where there is no pattern, twice the gain in log-likelihood averages the count."""
    days = pd.bdate_range("2024-01-01", periods=30)
    bars = pd.timedelta_range("9h30min", "16h", freq="5min")
    index = pd.DatetimeIndex([day + bar for day in days for bar in bars])
    gains, counts = [], []
    for seed in range(8):
        returns = 0.001 * np.random.default_rng(seed).standard_normal(len(index))
        prices = pd.Series(np.exp(returns.cumsum()), index)
        options = {"components": 1, "multipliers": False}
        plain, seasonal = (fm.fit_prices(prices, seasonal=s, **options) for s in (False, True))
        # The nights' factors start from a guess that is false here, so they are left out.
        within = index[1:].time != index[0].time()
        losses = [
            np.log(run.std_dev**2) + run.std_resid**2 for run in (plain.filter(), seasonal.filter())
        ]
        gains.append((losses[0] - losses[1])[within].sum().item())
        penalty = seasonal.aic - plain.aic + 2 * (seasonal.loglikelihood - plain.loglikelihood)
        counts.append(penalty / 2 - 2)  # Less the night and the weekend.
    assert np.mean(counts) < len(bars) / 4
    assert abs(np.mean(gains) - np.mean(counts)) < 3 * np.sqrt(2 * np.mean(counts) / len(gains))
