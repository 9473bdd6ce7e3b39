"""Returns with times come from a market: uneven ones are refused, and bad prices are mended."""

import numpy as np
import pandas as pd
import pytest

import fastmucogarch as fm
from fastmucogarch._core.returns import as_returns
from fastmucogarch._market.returns import checked_returns

RETURNS = fm.presets.example1().simulate(60_000, seed=0).returns / 500
MINUTES = pd.date_range("2024-01-01", periods=len(RETURNS), freq="min")


def at_random_times(chance):
    logs = pd.DataFrame(RETURNS.cumsum(axis=0), MINUTES)
    return logs[np.random.default_rng(0).random(len(logs)) < chance].diff().dropna()


@pytest.mark.parametrize("chance", [0.3, 0.7, 0.95])
@pytest.mark.parametrize("entry", [fm.fit, fm.GMM])
def test_uneven_times_are_refused(entry, chance):
    with pytest.raises(ValueError, match=r"uneven times.*resample"):
        entry(at_random_times(chance))


def test_the_remedy_gives_the_returns_of_the_coarser_grid():
    coarse = at_random_times(0.95).resample("10min").sum(min_count=1).dropna()
    exact = pd.DataFrame(RETURNS, MINUTES).resample("10min").sum()
    found, expected = (fm.fit(x, structure="scalar").model.moments() for x in (coarse, exact))
    np.testing.assert_allclose(found.covariance, expected.covariance, rtol=0.02)


@pytest.mark.parametrize(
    "times",
    [
        pd.bdate_range("1990-01-01", periods=3000).delete(np.s_[::25]),
        pd.date_range("1900-01-01", periods=1200, freq="ME"),
        pd.date_range("1990-01-01", periods=1500, freq="W"),
        MINUTES[(MINUTES.day_of_week < 5) & MINUTES.hour.isin([9, 10, 13, 14])],
        MINUTES[(MINUTES.minute == 0) & MINUTES.hour.isin([9, 10, 11, 13, 14])],
        MINUTES[:9000].delete(np.s_[::20]),
    ],
    ids=["holidays", "months", "weeks", "nights", "lunch", "absent bars"],
)
def test_nights_weekends_and_breaks_that_were_cut_out_are_welcome(times):
    returns = as_returns(pd.DataFrame(RETURNS[: len(times)], times))
    assert checked_returns(returns, "auto") == (returns, ())


@pytest.mark.parametrize("method", ["gmm", "qml", "components"])
def test_a_bad_price_is_taken_as_missing(method):
    days = pd.bdate_range("2000-01-03", periods=3000)
    clean = pd.DataFrame(10 * RETURNS[:3000], days)
    spoilt = clean.copy()
    spoilt.iloc[2000:2002, 0] += [np.log(100), -np.log(100)]
    with pytest.warns(fm.ModelWarning, match="spike that was undone, taken as missing"):
        result = fm.fit(spoilt, method=method)
    found, expected = (fit.filter().std_dev for fit in (result, fm.fit(clean, method=method)))
    assert found.index.equals(days)
    np.testing.assert_allclose(found.mean(), expected.mean(), rtol=0.02)
    assert fm.fit(spoilt.to_numpy(), method=method).nobs == 3000  # It may be a simulated path.


def test_a_bad_price_in_later_returns_is_mended_too_across_a_saved_state(tmp_path):
    returns = pd.DataFrame(10 * RETURNS[:1000], pd.bdate_range("2000-01-03", periods=1000))
    result = fm.fit(returns[:900], method="components")
    expected = result.filter(returns).forecast(1).covariance
    returns.iloc[990:992, 0] += [np.log(100), -np.log(100)]
    running = result.filter().update(returns[900:990])
    for row in range(990, 1000):
        running.update(returns[row : row + 1]).save(tmp_path / "state")
        running = fm.load_filter(tmp_path / "state")
    with pytest.warns(fm.ModelWarning, match="spike that was undone"):
        whole = result.filter(returns)
    np.testing.assert_allclose(running.forecast(1).covariance, whole.forecast(1).covariance)
    np.testing.assert_allclose(whole.forecast(1).covariance, expected, rtol=0.05)


def test_prices_are_refused_and_cash_is_not():
    prices = np.exp(RETURNS[:3000].cumsum(axis=0))
    for data in (prices, fm.MomentAccumulator(2).update(prices)):
        with pytest.raises(ValueError, match="look like prices"):
            fm.fit(data)
    cash = 1e-4 * (1 + 0.1 * np.sin(np.arange(3000) / 50))
    assert fm.fit(np.column_stack([RETURNS[:3000, 0], cash]), structure="diagonal").nobs == 3000


def test_the_unit_changes_no_warning_and_a_daily_pattern_draws_one(shared):
    returns = fm.read_returns(*(shared / f"data/prices/{x}_5min.csv" for x in ("JPM", "BAC")))
    for unit in (1, 100, 1000):
        notes = checked_returns(as_returns(unit * returns), "auto")[1]
        assert [note.code for note in notes] == ["daily_pattern"]
    with pytest.warns(fm.ModelWarning, match="strong daily pattern"):
        fm.fit(returns)
