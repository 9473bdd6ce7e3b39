"""A forecast that is told of holidays has the steps that the prices then turn out to have."""

import json
import warnings
from datetime import date, time

import numpy as np
import pandas as pd
import pytest

import fastmucogarch as fm
from fastmucogarch._cli.main import run
from markets import bars, prices_at
from naive import assert_close

CHRISTMAS = ["2022-12-26", "2023-01-02"]
DAYS = pd.bdate_range("2021-01-04", "2023-01-06", freq="C", holidays=CHRISTMAS)
PRICES = prices_at(pd.DatetimeIndex(DAYS.tolist()))  # With no frequency.


def fit(prices, **options):
    return fm.fit_prices(prices, components=1, multipliers=False, max_iterations=2, **options)


def dates(forecast):
    return forecast.index.strftime("%m-%d").tolist()


@pytest.fixture(scope="module")
def friday():
    return fit(PRICES[:"2022-12-23"]).filter()


@pytest.fixture
def exchanges():
    return pytest.importorskip("exchange_calendars")


@pytest.mark.parametrize(
    "holidays",
    [
        CHRISTMAS,
        pd.to_datetime(CHRISTMAS).tz_localize("Asia/Tokyo"),
        np.array(CHRISTMAS, "datetime64[D]"),
        {date(2023, 1, 2), date(2022, 12, 26), date(2022, 12, 25)},
        "XNYS",
    ],
    ids=["text", "index", "array", "set", "code"],
)
def test_holidays_are_no_steps(friday, holidays):
    if isinstance(holidays, str):
        pytest.importorskip("exchange_calendars")
    assert friday.forecast(8, holidays=holidays).index.tolist() == DAYS[-8:].tolist()
    assert friday.forecast(until="2023-01-06", holidays=holidays).horizon == 8
    tuesday = friday.update(PRICES["2022-12-27":"2022-12-27"])
    assert_close(friday.forecast(1, holidays=holidays).covariance, tuesday.covariance)
    with pytest.raises(ValueError, match="the next step ends at 2022-12-27"):
        friday.forecast(until="2022-12-26", holidays=holidays)


def test_a_holiday_in_the_week_gives_its_step_the_weekends_factor(friday):
    forecast = friday.forecast(2, holidays="2022-12-27")
    assert dates(forecast) == ["12-26", "12-28"]
    assert np.array_equal(*forecast._horizon.scales)
    assert dates(friday.forecast(until="2022-12-27", holidays=iter(CHRISTMAS))) == ["12-27"]


def test_the_holidays_of_an_index_are_followed_through_updates():
    filtered = fit(prices_at(DAYS)[:"2022-12-21"]).filter()
    filtered = filtered.update(PRICES["2022-12-22":"2022-12-23"])
    assert filtered.forecast(8).index.tolist() == DAYS[-8:].tolist()
    assert dates(filtered.forecast(until="2022-12-28", holidays="2022-12-27")) == ["12-28"]


@pytest.mark.parametrize("zone", [None, "UTC"])
@pytest.mark.parametrize(("first", "last"), [("9h30min", "15h30min"), ("10h", "16h")])
def test_bars_stop_at_an_early_close(exchanges, first, last, zone):
    index = bars(43, (first, last), start="2022-09-29", tz="America/New_York")
    # Thanksgiving, and three hours of the day after it.
    after_close = (index.day == 25) & ((index + pd.Timedelta("3h")).time > index[-1].time())
    index = index[~((index.month == 11) & ((index.day == 24) | after_close))]
    index = index.tz_localize(None) if zone is None else index.tz_convert(zone)
    filtered = fit(prices_at(index[:-22])).filter()
    assert filtered.forecast(22, holidays="XNYS").index.tolist() == index[-22:].tolist()
    assert filtered.forecast(until=index[-1], holidays="XNYS").horizon == 22


def test_bars_begin_at_a_late_open(exchanges):
    class Blizzard(type(exchanges.get_calendar("XNYS", start="1995-01-01", end="1996-12-31"))):
        special_opens_adhoc = ((time(11), pd.DatetimeIndex(["1996-01-08"])),)

    exchanges.register_calendar_type("XBLZ", Blizzard, force=True)
    prices = prices_at(bars(30, ("9h30min", "16h"), start="1995-11-27"))
    assert fit(prices).filter().forecast(1, holidays="XBLZ").index[0].hour == 11


def test_an_exchanges_extra_session_is_a_step(exchanges):
    prices = prices_at(pd.bdate_range(end="2024-01-19", periods=300))
    assert dates(fit(prices).filter().forecast(2, holidays="XBOM")) == ["01-20", "01-23"]


def test_past_the_end_of_an_exchanges_calendar_the_week_goes_on(exchanges):
    end = exchanges.get_calendar("XBOM").bound_max()
    prices = prices_at(pd.bdate_range(end=end - pd.Timedelta("10D"), periods=300))
    filtered = fit(prices, holidays="XBOM").filter()
    with warnings.catch_warnings(action="error"):
        filtered.forecast(3)
    with pytest.warns(fm.ModelWarning, match=f"XBOM are not known from {end.year + 1}-01-0"):
        index = filtered.forecast(20).index
    assert index[index > end].tolist() == pd.bdate_range(end, index[-1], inclusive="right").tolist()


def test_an_exchange_decides_on_past_gaps_and_is_kept(exchanges, tmp_path):
    sessions = exchanges.get_calendar("XNYS", start="2001-01-01", end="2002-12-31").sessions
    prices = prices_at(pd.DatetimeIndex(sessions.tolist()))  # Shut for four days in September 2001.
    fit(prices[:240], holidays="XNYS").save(tmp_path / "fit.json")
    fm.load(tmp_path / "fit.json").filter(prices[:300]).save(tmp_path / "state")
    with pytest.warns(fm.ModelWarning, match="no row for the 1 trading day before"):
        filtered = fm.load_filter(tmp_path / "state").update(prices[301:303])
    assert filtered.index.tolist() == prices.index[300:303].tolist()
    assert filtered.forecast(60).index.tolist() == prices.index[303:363].tolist()
    assert fm.load(tmp_path / "fit.json").nobs == 239


def test_holidays_that_come_with_an_update_mend_an_earlier_gap():
    shut = PRICES.index[400:404]
    prices, result = PRICES.drop(shut), fit(PRICES[:390])
    told = result.filter(prices[:-1]).update(prices[-1:], holidays=shut)
    right = fit(PRICES[:390], holidays=shut).filter(prices)
    assert right.index.equals(prices.index[1:])
    np.testing.assert_array_equal(told.state, right.state)


def test_a_seven_day_asset_moves_on_the_holiday_too():
    prices = prices_at(pd.date_range("2020-01-01", "2022-12-23"))
    result = fit(prices.assign(A=prices.A[prices.index.day_of_week < 5]))
    share, coin = result.seasonal_factors.loc["weekend or holiday"]
    forecast = result.filter().forecast(2, holidays=["2022-12-26", "2022-12-28"])
    assert_close(forecast._horizon.scales**2, [[share, coin + 1], [share, 2]])


@pytest.mark.parametrize(
    ("holidays", "message"),
    [
        ("XXXX", "no exchange's code"),
        ("XSAU", "shut on Fridays"),
        (["XNYS", "XLON"], "one exchange's code"),
        (["02/01/2023"], "holds '02/01/2023'"),
        ([20221226], "holds 20221226"),
        ("2022", "holds '2022'"),
    ],
)
def test_bad_holidays_are_named(friday, exchanges, holidays, message):
    with pytest.raises(ValueError, match=message):
        friday.forecast(3, holidays=holidays)


def test_holidays_are_refused_where_they_mean_nothing():
    for step in ("D", "W"):
        filtered = fit(prices_at(pd.date_range("2020-01-05", periods=300, freq=step))).filter()
        with pytest.raises(ValueError, match="shuts at weekends"):
            filtered.forecast(3, holidays=CHRISTMAS)
    with pytest.raises(ValueError, match="holidays needs the calendar"):
        fm.presets.example1().filter([[1, 1]]).forecast(3, holidays=CHRISTMAS)


def test_the_command_takes_holidays(tmp_path, capsys):
    PRICES[:"2022-12-23"].to_csv(path := tmp_path / "prices.csv")
    assert (
        run(["forecast", str(path), "--until", "2023-01-03", "--json", "--holidays", *CHRISTMAS])
        == 0
    )
    times = json.loads(capsys.readouterr().out)["times"]
    assert pd.to_datetime(times).tolist() == DAYS[-8:-3].tolist()


def test_the_risk_over_christmas_2022_is_one_days(shared, exchanges):
    panel = pd.read_csv(shared / "data/panels/us_daily_20.csv.gz", index_col=0, parse_dates=True)
    filtered = fm.fit_prices(panel[["JPM", "KO", "XOM"]][-2000:][:"2022-12-23"]).filter()
    risk = filtered.forecast(until="2022-12-27", holidays="XNYS").risk()
    assert (risk.horizon, risk) == (1, filtered.forecast(1).risk())
    assert risk.value_at_risk == pytest.approx(0.029, abs=0.003)
