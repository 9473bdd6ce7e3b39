"""The step and the hours that are found, and the times that follow from them."""

import numpy as np
import pandas as pd
import pytest

import fastmucogarch as fm
from markets import bars, exchange, prices_at

NEW_YORK = exchange(60, tz="America/New_York")  # The clocks change on 10 March.
HOURS = pd.date_range("2024-02-05", periods=24 * 60, freq="h")
CALENDARS = {
    "exchange": (exchange(60), "30 minutes, 09:30 to 16:00, Monday to Friday"),
    "zoned": (NEW_YORK, r"09:30 to 16:00 \(America/New_York\)"),
    "in UTC": (NEW_YORK.tz_convert("UTC"), "09:30 to 16:00"),
    "in UTC, with no zone": (NEW_YORK.tz_convert(None), "09:30 to 16:00"),
    "lunch": (bars(60, ("9h", "11h30min"), ("13h", "15h")), "09:00 to 11:30 and 13:00 to 15:00"),
    "weekdays": (HOURS[HOURS.day_of_week < 5], "round the clock.*Monday to Friday"),
    "always": (HOURS, "1 hour.*seven days a week"),
    "daily": (pd.bdate_range("2020-01-06", periods=400), "daily steps, Monday to Friday"),
    "every day": (pd.date_range("2020-01-06", periods=400), "daily steps, seven days"),
    "weekly": (pd.date_range("2010-01-01", periods=400, freq="W-FRI"), "1 week, on Fridays"),
    "monthly": (pd.date_range("1980-01-01", periods=400, freq="ME"), "monthly steps"),
}


def fit(prices):
    return fm.fit_prices(prices, components=1, multipliers=False, max_iterations=2)


@pytest.mark.parametrize(("index", "words"), CALENDARS.values(), ids=CALENDARS)
def test_the_calendar_is_found_said_saved_and_continued(index, words, tmp_path):
    prices = prices_at(index[:-130])
    result = fit(prices)
    assert pd.Series([" ".join(result.summary().split())]).str.contains(words).item()
    result.save(tmp_path / "fit.json")
    filtered = fm.load(tmp_path / "fit.json").filter(prices)
    assert filtered.index.tolist() == index[1:-130].tolist()
    assert np.array_equal(filtered.covariance, result.filter().covariance)
    assert filtered.forecast(130).index.tolist() == index[-130:].tolist()
    assert filtered.forecast(until=index[-7]).horizon == 124


def test_half_days_holidays_and_stray_bars_do_not_confuse_it():
    index = exchange(60)
    half_day = (index.normalize() == "2024-03-01") & (index.hour >= 13)
    regular = index[~half_day & (index.normalize() != "2024-02-19")]
    strays = pd.to_datetime(["2024-02-07 08:00", "2024-02-21 17:30", "2024-03-05 10:07"])
    prices = prices_at(regular.union(strays)).drop(regular[100])
    with pytest.warns(fm.ModelWarning, match="Left out 6 prices outside the trading hours"):
        result = fit(prices)
    assert "09:30 to 16:00, Monday to Friday" in result.summary()
    # The absent bar is still a step, and the afternoon of the half day is none.
    assert result.filter().index.tolist() == regular[1:].tolist()


def test_until_takes_a_date_for_its_whole_day_and_refuses_the_past():
    filtered = fit(prices_at(NEW_YORK)).filter()  # It ends on Friday, 26 April.
    assert filtered.forecast(until="2024-04-29").horizon == 14
    assert filtered.forecast(until="2024-04-29 10:15").horizon == 2
    assert filtered.forecast(until="2024-04-29 14:00Z").horizon == 2
    for until, message in [("2024-01-01", "already reach"), ("2024-04-27", "next step ends")]:
        with pytest.raises(ValueError, match=message):
            filtered.forecast(until=until)
    for until, message in [("9999-12-31", "the year 2261"), ("2100-01-01", "limit is 100,000")]:
        with pytest.raises(ValueError, match=message):
            filtered.forecast(until=until)
    with pytest.raises(ValueError, match="not a time"):
        filtered.forecast(until=3)
    with pytest.raises(ValueError, match="pass one of them"):
        filtered.forecast(3, until="2024-04-29")
    with pytest.raises(ValueError, match="needs the calendar"):
        fm.presets.example1().filter([[1, 1]]).forecast(until="2024-04-29")


@pytest.mark.parametrize("fitted", [400, 470], ids=["after the fit", "within it"])
def test_coming_days_follow_a_new_week(fitted):
    old = pd.bdate_range(end="2026-01-01", periods=440, freq="C", weekmask="Sun Mon Tue Wed Thu")
    index = pd.DatetimeIndex([*old, *pd.bdate_range("2026-01-05", periods=40)])
    prices = prices_at(index[:-10])
    forecast = fit(prices[:fitted]).filter(prices).forecast(10)
    assert forecast.index.tolist() == index[-10:].tolist()


@pytest.mark.parametrize(("before", "after"), [("15h", "15h30min"), ("16h", "15h")])
@pytest.mark.parametrize("days", [14, 40])
def test_coming_bars_follow_new_hours(before, after, days):
    old = bars(60, ("9h", before))
    index = old.append(bars(days, ("9h", after), start=old[-1].normalize() + pd.Timedelta("3D")))
    assert fit(prices_at(index[:-30])).filter().forecast(30).index.tolist() == index[-30:].tolist()


def test_a_currencys_short_sundays_count_in_monday():
    days = pd.date_range(end="2023-06-16", periods=560)
    prices = prices_at(days[days.day_of_week != 5])
    forecast = fit(prices).filter().forecast(2)
    expected = fit(prices[prices.index.day_of_week < 5]).filter().forecast(2)
    assert forecast.index.strftime("%a").tolist() == ["Mon", "Tue"]
    np.testing.assert_allclose(forecast.covariance, expected.covariance, rtol=1e-9)
