"""Joins, calendars and gaps."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastmucogarch import ModelWarning, fit, read_prices, read_returns

DAYS = pd.bdate_range("2024-01-08", periods=60)
MINUTES = pd.date_range("2024-01-08 09:30", periods=60, freq="5min")


def walk(times, seed=0):
    steps = np.random.default_rng(seed).normal(0, 0.01, len(times))
    return pd.Series(100 * np.exp(steps.cumsum()), times, name="Close")


def read(folder, *series, **options):
    paths = [folder / f"{name}.csv" for name in "abc"[: len(series)]]
    for path, one in zip(paths, series, strict=True):
        one.to_csv(path, index_label="Date")
    return read_returns(*paths, **options)


@settings(derandomize=True, deadline=None, max_examples=8)
@given(*[st.sets(st.integers(0, 59), max_size=8)] * 2)
def test_each_intraday_return_spans_one_step(tmp_path_factory, absent, empty):
    a, b = walk(MINUTES), walk(MINUTES, 1)
    b.iloc[list(empty)] = np.nan
    a = a.drop(MINUTES[list(absent)])
    expected = np.log(pd.DataFrame({"a": a, "b": b})).diff().dropna()
    frame = read(tmp_path_factory.mktemp("gaps"), a, b)
    assert list(frame.index) == list(expected.index)
    np.testing.assert_allclose(frame, expected)


def test_nights(tmp_path):
    prices = walk(MINUTES.append(MINUTES + np.timedelta64(1, "D")))
    frame = read(tmp_path, prices)
    assert len(frame) == 118
    assert "dropped 1 return spanning a gap" in frame.attrs["notes"][-1]
    frame = read(tmp_path, prices, gaps="keep")
    assert len(frame) == 119
    assert "kept 1 return spanning a gap" in frame.attrs["notes"][-1]


def test_holidays_are_no_gaps_but_a_missing_fortnight_is(tmp_path):
    assert len(read(tmp_path, walk(DAYS.delete([4, 5, 20])))) == 56
    assert len(read(tmp_path, walk(DAYS.delete(range(20, 30))))) == 48


def test_empty_weekend_rows_are_no_gaps(tmp_path):
    assert len(read(tmp_path, walk(DAYS).asfreq("D"))) == 59


def test_a_market_that_never_closes_has_no_holidays(tmp_path):
    assert len(read(tmp_path, walk(pd.date_range("2024-01-08", periods=60).delete(20)))) == 57


def test_different_calendars(tmp_path):
    a, b = walk(DAYS), walk(DAYS.delete(12), 1)
    assert list(read(tmp_path, a, b).index) == list(DAYS.delete([0, 12, 13]))
    kept = read(tmp_path, a, b, gaps="keep")
    assert kept.loc[DAYS[13], "a"] == pytest.approx(np.log(a[DAYS[13]] / a[DAYS[11]]))


def test_a_seven_day_market_joins_a_five_day_market(tmp_path):
    a = walk(pd.date_range(DAYS[0], DAYS[-1]))
    frame = read(tmp_path, a, walk(DAYS, 1))
    np.testing.assert_allclose(frame["a"], np.diff(np.log(a[DAYS])))


@pytest.mark.parametrize("freq", ["W-FRI", "BME", "QE"])
def test_slower_data(tmp_path, freq):
    times = pd.date_range("2000-01-01", periods=40, freq=freq)
    assert len(read(tmp_path, walk(times.delete(9)))) == 37


def test_joined_returns_cover_the_same_days(tmp_path):
    a, b = np.log(walk(DAYS)).diff(), np.log(walk(DAYS.delete(12), 1)).diff()
    frame = read(tmp_path, a, b)
    assert list(frame.index) == list(DAYS.delete([0, 12, 13]))
    np.testing.assert_array_equal(frame["a"], a[frame.index])
    mixed = read(tmp_path, walk(DAYS), b)
    np.testing.assert_allclose(mixed, frame.loc[mixed.index])


def test_time_zones(tmp_path):
    utc = walk(MINUTES.tz_localize("UTC"))
    frame = read(tmp_path, utc.tz_convert("Asia/Tokyo"), utc.tz_convert("America/New_York"))
    assert list(frame.index) == list(utc.index[1:])
    with pytest.raises(ValueError, match=r"b\.csv have no time zone"):
        read(tmp_path, utc.tz_convert("Asia/Tokyo"), walk(MINUTES))


def test_daily_closes_at_different_hours(tmp_path):
    frame = read(tmp_path, walk(DAYS), walk(DAYS + np.timedelta64(16, "h"), 1))
    assert list(frame.index) == list(DAYS[1:])


def test_missing_prices_without_times(tmp_path):
    (tmp_path / "a.csv").write_text("A,B\n10.5,20.5\n11,21\nNA,NA\n12,22\n\n13,23\n")
    np.testing.assert_allclose(read_returns(tmp_path / "a.csv")["A"], np.log([11 / 10.5, 13 / 12]))


def test_refusals(tmp_path):
    seconds = np.random.default_rng(0).integers(1, 300, 60).cumsum()
    ticks = walk(MINUTES[0] + pd.to_timedelta(seconds, "s"))
    for series, message in (
        ([ticks], "not evenly spaced"),
        ([walk(MINUTES), walk(MINUTES[::3])], "5 minutes but 'b' has a step of 15 minutes"),
        ([walk(DAYS[:30]), walk(DAYS[30:])], "no time has a value for every asset"),
        ([walk(DAYS[:1])], "only 1 row"),
    ):
        with pytest.raises(ValueError, match=message):
            read(tmp_path, *series)
    assert len(read(tmp_path, ticks, gaps="keep")) == 59


def test_a_fit_checks_the_returns_of_a_file_with_no_dates(tmp_path):
    prices = walk(range(60))
    prices.iloc[30:] /= 4
    pd.DataFrame({"Mine": prices, "Yours": (1.01 * prices).round(2)}).to_csv(tmp_path / "a.csv")
    with pytest.warns(ModelWarning) as caught:
        fit(read_returns(tmp_path / "a.csv"), lags=2, max_iterations=1)
    told = " ".join(str(warning.message) for warning in caught)
    assert "split" in told
    assert "'Mine' and 'Yours' are nearly the same" in told


def test_files_of_one_name_get_distinct_labels(tmp_path):
    for folder in ("x", "y"):
        (tmp_path / folder).mkdir()
        walk(DAYS).to_csv(tmp_path / folder / "a.csv")
    assert list(read_returns(tmp_path / "x/a.csv", tmp_path / "y/a.csv")) == ["x a", "y a"]


@pytest.mark.parametrize("start", ["2024-02-26", "2024-10-01"])
@pytest.mark.parametrize(
    "clocks",
    [
        [("America/New_York", 9.5), ("Europe/London", 14.5)],
        [("America/New_York", 0), ("Europe/London", 0)],
        [("Europe/London", 0), ("UTC", 0)],
        [("Europe/Berlin", 0), ("Asia/Tokyo", 0)],
        [("America/New_York", 17), ("UTC", 22)],
        [("Australia/Sydney", 10), ("UTC", 0)],
    ],
)
def test_daily_files_join_across_a_change_of_the_clocks(tmp_path, clocks, start):
    days = pd.bdate_range(start, periods=60)
    series = [
        walk((days + pd.to_timedelta(hour, "h")).tz_localize(zone).tz_convert("UTC"), seed)
        for seed, (zone, hour) in enumerate(clocks)
    ]
    frame = read(tmp_path, *series)
    assert list(frame.index) == list(days[1:])
    np.testing.assert_allclose(frame, np.diff(np.log(np.column_stack(series)), axis=0))
    assert list(read_prices(tmp_path / "a.csv").index) == list(days)


@pytest.mark.parametrize("name", [None, "bar"])
@pytest.mark.parametrize(("start", "step"), [(1_704_706_200, 300), (2, 1), (1000, 5)])
def test_parquet_files_are_joined_on_an_index_of_whole_numbers(tmp_path, start, step, name):
    pytest.importorskip("pyarrow")
    index = pd.RangeIndex(start, start + 60 * step, step, name=name)
    a, b = walk(index), walk(index, 1)
    a[:-3].to_frame().to_parquet(tmp_path / "a.parquet")
    b[3:].to_frame("B").to_parquet(tmp_path / "b.parquet")
    frame = read_returns(tmp_path / "a.parquet", tmp_path / "b.parquet")
    np.testing.assert_allclose(frame, np.diff(np.log(np.column_stack([a, b])[3:-3]), axis=0))


def test_one_table_of_closes_stamped_at_each_markets_midnight(tmp_path):
    zones = {"East": "Europe/Berlin", "West": "America/New_York"}
    closes = {name: walk(DAYS, seed) for seed, name in enumerate(zones)}
    stamped = {name: closes[name].tz_localize(zones[name]).tz_convert("UTC") for name in zones}
    pd.DataFrame(stamped).to_csv(tmp_path / "a.csv")
    prices = read_prices(tmp_path / "a.csv")
    assert list(prices.index) == list(DAYS)
    np.testing.assert_allclose(prices, pd.DataFrame(closes))


def test_row_numbers_that_do_not_show_how_files_line_up(tmp_path):
    paths = tmp_path / "a.csv", tmp_path / "b.csv"
    walk(range(60)).to_csv(paths[0])
    walk(range(1, 61), 1).to_csv(paths[1])
    assert "joined row by row" in " ".join(read_returns(*paths).attrs["notes"])
    walk(range(50)).to_csv(paths[1])
    with pytest.raises(ValueError, match="no dates to join on"):
        read_returns(*paths)
