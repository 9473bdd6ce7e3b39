"""Stamps as vendors and nightly jobs leave them give the numbers of clean ones."""

import warnings

import numpy as np
import pandas as pd
import pytest
from dateutil import tz

import fastmucogarch as fm
from markets import daily, exchange, prices_at
from naive import assert_close

pytestmark = pytest.mark.filterwarnings("error::fastmucogarch.ModelWarning")
HOUR = pd.Timedelta(hours=1)
QUICK = {"components": 1, "multipliers": False, "max_iterations": 2, "n_jobs": 1}


def fit(prices, **options):
    with warnings.catch_warnings(action="ignore"):
        return fm.fit_prices(prices, **QUICK, **options)


def backtest(prices, **options):
    with warnings.catch_warnings(action="ignore"):
        return fm.backtest(prices, refit_every=200, **QUICK, **options).table


def assert_same_forecast(filtered, expected):
    assert filtered.forecast(3).index.tolist() == expected.forecast(3).index.tolist()
    assert_close(filtered.forecast(3).covariance, expected.forecast(3).covariance)


def share_and_coin(weekend=(5, 6)):
    """Return 300 weeks of prices, of which only B has any at weekends."""
    prices = prices_at(pd.date_range("2018-01-01", periods=2100))
    closed = prices.index.day_of_week.isin(weekend)
    prices.loc[closed, "A"] = np.nan
    return prices, prices[~closed]


@pytest.fixture(scope="module")
def result():
    return fit(daily()[:-20])


@pytest.mark.parametrize("weekend", [(5, 6), (4, 5)], ids=["Saturday", "Friday"])
def test_weekends_are_no_steps_if_an_asset_never_trades_then(weekend, tmp_path):
    prices, on_weekdays = share_and_coin(weekend)
    result = fit(prices)
    assert "the weekend's move of B counts in the step after it" in " ".join(
        result.summary().split()
    )
    assert result.filter().index.equals(on_weekdays.index[1:])
    result.save(tmp_path / "fit.json")
    filtered = fm.load(tmp_path / "fit.json").filter(prices[:-10])
    for row in range(-10, 0):
        filtered = filtered.update(prices.iloc[row])
    assert_same_forecast(filtered, result.filter(on_weekdays))


@pytest.mark.parametrize("listing", [0, 1600])
def test_a_seven_day_asset_has_a_weekend_factor_of_its_own(listing):
    prices, on_weekdays = share_and_coin()
    prices["A"] = prices_at(on_weekdays.index, seed=1).A  # Its weekend is as any other night.
    prices.iloc[:listing, 1] = np.nan
    factors = fit(prices).seasonal_factors.loc["weekend or holiday"]
    # A mean of 70 squares with a kurtosis near 4 has a standard error of 20%.
    assert factors.tolist() == pytest.approx([1, 3], rel=0.4)


def test_the_backtest_scores_every_monday_beside_a_seven_day_asset():
    prices, on_weekdays = share_and_coin()
    table = backtest(prices, start=1500)
    expected = np.log(on_weekdays).diff().mean(axis=1)[prices.index[1500] :]
    assert table.index.equals(expected.index)
    assert_close(table.portfolio_return.to_numpy(), expected.to_numpy())


@pytest.mark.parametrize("fitted", ["0h", "16h"])
@pytest.mark.parametrize("stamp", ["0h", "12h", "17h30min", "23h", "23h59min59s"])
def test_a_daily_stamp_counts_for_its_own_date(fitted, stamp):
    prices = daily().shift(freq=pd.Timedelta(fitted))
    result = fit(prices[:-2])
    row = daily()[-2:-1].shift(freq=pd.Timedelta(stamp))
    filtered = result.filter().update(row)
    assert_same_forecast(filtered, result.filter(prices[:-1]))
    assert_same_forecast(filtered.update(prices[-1:]), result.filter(prices))


def test_a_midnight_that_moves_with_another_zones_clocks_keeps_its_date(result):
    in_utc = daily()[:-20].tz_localize("Europe/London").tz_convert(None)
    assert_close(fit(in_utc).filter().covariance, result.filter().covariance)


@pytest.mark.parametrize("missed", [3, 4, 15])
def test_missed_days_are_missing_prices_and_are_said(result, missed):
    new = daily()[-20:][: missed + 1]
    with pytest.warns(fm.ModelWarning, match=f"the {missed} trading days.*missing prices"):
        filtered = result.filter().update(new[-1:])
    assert_same_forecast(filtered, result.filter().update(new[-1:].reindex(new.index)))


def test_missed_days_of_bars_are_missing_prices():
    prices = prices_at(exchange(50))
    with pytest.warns(fm.ModelWarning, match="the 9 trading days.*missing prices"):
        filtered = fit(prices[:-140]).filter().update(prices[-14:])
    assert filtered.index.equals(prices.index[-140:])


def test_a_fit_tells_a_hole_from_long_holidays_that_recur(result):
    prices = daily()
    assert fit(prices.drop(prices.index[100:107])).nobs == 599
    holidays = [row for first in (100, 230, 360, 590) for row in range(first, first + 6)]
    shanghai = prices.drop(prices.index[holidays])
    assert fit(shanghai[:-10]).filter().update(shanghai[-10:]).index.equals(shanghai.index[-10:])
    assert len(result.filter().update(prices[-18:-17]).index) == 1
    once = fit(prices.drop(prices.index[100:104]).drop(prices.index[[200, 201, 300, 301]])[:-5])
    with pytest.warns(fm.ModelWarning, match="the 4 trading days.*missing prices"):
        assert len(once.filter().update(prices[-1:]).index) == 5


@pytest.mark.parametrize("method", ["components", "qml"])
def test_a_filter_of_the_new_rows_alone_gives_no_forecast(method):
    prices = daily()
    with warnings.catch_warnings(action="ignore"):
        result = fm.fit_prices(prices[:-5], method=method)
    for rows in (1, 5):
        with pytest.raises(ValueError, match=r"too short a start.*Pass the whole history"):
            result.filter(prices[-rows:]).forecast(1)
    grown = result.filter(prices[-250:-245]).update(prices[-245:]).forecast(1).covariance
    assert_close(grown, result.filter(prices).forecast(1).covariance, 0.05)
    assert_same_forecast(result.filter(prices), result.filter().update(prices[-5:]))


@pytest.mark.parametrize("step", ["2h", "4h"])
@pytest.mark.parametrize(
    "zone", ["Europe/Berlin", "Europe/London", "America/Chicago", "Australia/Sydney"]
)
def test_long_bars_in_naive_local_time_lose_no_price(zone, step):
    utc = pd.date_range("2024-02-01", "2024-12-01", freq=step, tz="UTC")
    prices = prices_at(utc).drop(utc[50])
    local = prices.tz_convert(zone).tz_localize(None)
    result, expected = (fit(each[:-300], seasonal=False) for each in (local, prices))
    assert result.nobs == expected.nobs
    assert_close(result.filter(local).covariance, expected.filter(prices).covariance)
    assert result.filter().forecast(300).index.tolist() == local.index[-300:].tolist()


@pytest.mark.parametrize(
    "zone",
    [tz.gettz("America/New_York"), tz.gettz("Japan"), tz.tzoffset(None, 9 * 3600), tz.tzutc()],
    ids=str,
)
def test_zones_of_dateutil_give_the_right_dates(zone, tmp_path):
    prices = daily().tz_localize(zone)
    fit(prices[:-200]).save(tmp_path / "fit.json")
    filtered = fm.load(tmp_path / "fit.json").filter(prices[:-201])
    filtered = filtered.update(prices[-201:-200].shift(freq=16 * HOUR))
    assert filtered.forecast(200).index.tolist() == prices.index[-200:].tolist()


@pytest.mark.parametrize("nanoseconds", [123, 86_400 * 10**9 - 1])
def test_a_backtest_takes_nanosecond_stamps(nanoseconds):
    prices = daily().drop(daily().index[400:415])
    exact = prices.set_axis(prices.index.as_unit("ns") + pd.Timedelta(nanoseconds, "ns"))
    table = backtest(exact)
    assert table.index.equals(exact.index[-len(table) :])
    np.testing.assert_allclose(table, backtest(prices), rtol=1e-12)


@pytest.mark.parametrize(("step", "early"), [("W-FRI", 2), ("W-FRI", 3), ("ME", 10), ("QE", 30)])
def test_the_last_row_of_an_unfinished_step_is_left_out(step, early):
    prices = prices_at(pd.date_range(end="2024-05-31", periods=300, freq=step))
    partial = 1.01 * prices[-1:].shift(-early, freq="D")
    result = fit(pd.concat([prices[:-1], partial]))
    assert any("is not over" in warning for warning in result.warnings)
    assert result.model == fit(prices[:-1]).model
    with pytest.warns(fm.ModelWarning, match="is not over"):
        filtered = result.filter(prices[:-1]).update(partial)
    assert_same_forecast(filtered.update(prices[-1:]), result.filter(prices))


def test_a_week_that_a_holiday_ends_early_is_whole():
    fridays = pd.date_range(end="2024-03-29", periods=300, freq="W-FRI")
    prices = prices_at(fridays[:-1].append(fridays[-1:] - 24 * HOUR))
    assert fit(prices).nobs == 299


def test_the_risk_of_real_shares_is_right_after_missed_days(shared):
    panel = pd.read_csv(shared / "data/panels/us_daily_20.csv.gz", index_col=0, parse_dates=True)
    prices = panel[["JPM", "KO", "XOM"]][-2000:]
    before = fit(prices[:-10]).filter()
    with pytest.warns(fm.ModelWarning, match="trading days.*missing prices"):
        risk = before.update(prices[-1:]).forecast(1).risk().value_at_risk
    assert risk == pytest.approx(before.update(prices[-10:]).forecast(1).risk().value_at_risk, 0.25)
