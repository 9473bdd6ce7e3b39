"""Frames of other libraries give what the same frame of pandas gives."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import fastmucogarch as fm
from fastmucogarch._core.frames import as_pandas
from fastmucogarch._core.returns import times_of
from fastmucogarch._market.prices.prices import as_prices

pl = pytest.importorskip("polars")
pa = pytest.importorskip("pyarrow")
pytestmark = pytest.mark.filterwarnings("ignore::fastmucogarch.ModelWarning")

DAYS = pd.bdate_range("2020-01-06", periods=400, name="date")
LIBRARIES = {
    "polars": lambda frame: pl.from_pandas(frame.reset_index()),
    "lazy": lambda frame: pl.from_pandas(frame.reset_index()).lazy(),
    "dates": lambda frame: pl.from_pandas(frame.reset_index()).cast({"date": pl.Date}),
    "text": lambda frame: pl.read_csv(frame.to_csv().encode()),
    "arrow": lambda frame: pa.Table.from_pandas(frame),
    "arrow, unnamed": lambda frame: pa.Table.from_pandas(frame.rename_axis(None)),
}


@pytest.fixture
def dated(returns):
    return pd.DataFrame(returns[:400], DAYS, ["KO", "JPM"])


@pytest.fixture
def prices(dated):
    return 50 * np.exp(0.01 * dated.cumsum())


def assert_same(frame, expected):
    assert list(frame) == list(expected)
    assert list(frame.index) == list(expected.index)
    np.testing.assert_allclose(frame, expected, rtol=1e-15)


@pytest.mark.parametrize("convert", LIBRARIES.values(), ids=LIBRARIES)
def test_names_times_and_gaps_are_kept(prices, convert):
    prices.iloc[3, 0] = np.nan
    assert_same(as_pandas(convert(prices)), prices)


@pytest.mark.parametrize("library", ["polars", "arrow", "text"])
def test_a_time_zone_is_kept(prices, library):
    hours = pd.date_range("2024-10-26", periods=400, freq="h", tz="Europe/Berlin", name="date")
    frame = as_pandas(LIBRARIES[library](prices.set_axis(hours)))
    assert list(frame.index) == list(hours)
    assert str(frame.index.tz) == "Europe/Berlin"


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "Europe/Berlin", "Asia/Jerusalem", "UTC"])
def test_dates_with_an_offset_keep_their_day(prices, zone):
    local = prices.tz_localize(zone)
    for labels in (local.index.astype(str), local.index.astype(object)):
        assert list(times_of(labels)) == list(local.index)
        assert list(times_of(labels).date) == list(DAYS.date)
    assert list(as_prices(local.set_axis(labels)).index.date) == list(DAYS.date)
    result = fm.fit_prices(LIBRARIES["text"](local[:-1]), components=1)
    assert "Monday to Friday" in result.summary()
    coming = result.filter().update(LIBRARIES["text"](local[-1:])).forecast(5).index
    assert list(coming.strftime("%a %d")) == ["Mon 19", "Tue 20", "Wed 21", "Thu 22", "Fri 23"]


@pytest.mark.parametrize("make", [pl.DataFrame, pa.table])
def test_whole_numbers_decimals_and_nulls(make):
    columns = {"A": [1, None], "B": [Decimal("1.5"), None], "C": [None, None]}
    np.testing.assert_array_equal(as_pandas(make(columns)), [[1, 1.5, np.nan], [np.nan] * 3])


def test_returns_are_matched_by_name_and_dated(example, dated):
    convert = LIBRARIES["polars"]
    result = fm.fit(convert(dated), lags=2)
    assert list(result.assets) == ["KO", "JPM"]
    np.testing.assert_array_equal(result.params, fm.fit(dated, lags=2).params)
    filtered = result.filter(convert(dated[:390])).update(convert(dated[390:][["JPM", "KO"]]))
    assert list(filtered.index) == list(DAYS[390:])
    np.testing.assert_allclose(filtered.covariance, result.filter(dated).covariance[390:])


def test_a_series_keeps_its_name(dated):
    assert as_pandas(pl.Series("KO", dated["KO"])).name == "KO"
    assert as_pandas(pa.chunked_array([dated["KO"].to_numpy()])).name is None


def test_an_accumulator_checks_the_names(dated):
    accumulator = fm.MomentAccumulator(2).update(LIBRARIES["arrow"](dated[:200]))
    with pytest.raises(ValueError, match=r"earlier chunks had \('KO', 'JPM'\)"):
        accumulator.update(LIBRARIES["polars"](dated[200:][["JPM", "KO"]]))


def test_prices_are_fitted_updated_and_backtested(prices):
    convert, last = LIBRARIES["dates"], prices[-1:][["JPM", "KO"]]
    results = [fm.fit_prices(frame) for frame in (prices[:-1], convert(prices[:-1]))]
    expected = results[0].filter().update(last).forecast(2)
    forecast = results[1].filter().update(convert(last)).forecast(2)
    assert_same(forecast.to_frame(), expected.to_frame())
    tests = [fm.backtest(frame, start=350, n_jobs=1) for frame in (prices, convert(prices))]
    assert tests[0].summary() == tests[1].summary()


def test_what_is_wrong_with_a_frame_is_named(prices):
    with pytest.raises(ValueError, match="a column of dates"):
        fm.fit_prices(pl.from_pandas(prices))
    with pytest.raises(ValueError, match="column 'venue'"):
        fm.fit_prices(LIBRARIES["polars"](prices.assign(venue="N")))
