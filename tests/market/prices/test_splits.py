"""A split leaves the risk of the adjusted prices, and a crash stays."""

import warnings

import numpy as np
import pandas as pd
import pytest

import fastmucogarch as fm
from markets import daily, exchange, prices_at

CLEAN = daily(700)


@pytest.fixture(scope="module")
def result():
    return fm.fit_prices(CLEAN, n_jobs=1)


def split(ratio, age, prices=CLEAN):
    prices = prices.copy()
    prices.iloc[-age:, 0] /= ratio
    return prices


def crashed(ratio, age):
    """Return a fall that wild days follow."""
    prices = split(ratio, age)
    wild = np.zeros(age)
    wild[1:6] = [-0.08, -0.05, 0.09, 0.05, -0.07][: age - 1]
    prices.iloc[-age:, 0] *= np.exp(wild.cumsum())
    return prices


def found(prices, **options):
    return fm.screen_prices(prices, **options)[["kind", "action"]].to_numpy().tolist()


def assert_same(filtered, other):
    np.testing.assert_allclose(filtered.state, other.state, rtol=1e-8)


@pytest.mark.parametrize(
    ("ratio", "age"), [(2, 1), (2, 300), (3, 2), (10, 1), (20, 40), (0.1, 1), (1.5, 6), (1.5, 300)]
)
def test_a_split_gives_the_filter_of_the_adjusted_prices(result, ratio, age):
    raw = split(ratio, age)
    assert found(raw) == [["split", "left out"]]
    filtered = result.filter(raw)
    assert_same(filtered, result.filter())
    paths = filtered.forecast(1).simulate(100).prices
    np.testing.assert_allclose(paths.mean(axis=0)[0], raw.iloc[-1], rtol=0.01)


def test_a_fit_is_that_of_the_adjusted_prices_and_names_the_split(result):
    with pytest.warns(fm.ModelWarning, match=r"A split, whose ratio.*'A' \(2021-07-19\)"):
        of_raw = fm.fit_prices(split(2, 300), n_jobs=1)
    with warnings.catch_warnings(action="error"):  # The filter does not say it again.
        forecast = of_raw.filter().forecast(2)
    np.testing.assert_allclose(forecast.covariance, result.filter().forecast(2).covariance, 1e-5)


@pytest.mark.parametrize("ratio", [1.5, 2])
def test_a_split_at_the_open_of_intraday_prices(ratio):
    index = exchange(40)
    prices = prices_at(index, np.where(index.hour[1:] < 10, 15.0, 1.0)[:, None])
    assert found(split(ratio, 14 * 6, prices)) == [["split", "left out"]]


def test_a_fall_by_a_third_is_named_by_every_forecast_until_the_next_days_decide(result):
    raw = split(1.5, 7)
    filtered = result.filter(raw[:-7])
    for row in range(-7, -2):
        filtered = filtered.update(raw.iloc[row])
        with pytest.warns(fm.ModelWarning, match=r"doubt.*splits=\{\('A', '2022-09-01'\): RATIO"):
            filtered.forecast(1)
        assert (filtered.state != result.filter(CLEAN[: row + 1]).state).any()
    with pytest.warns(fm.ModelWarning, match="A split, whose ratio is left out"):
        filtered = filtered.update(raw.iloc[-2])
    with warnings.catch_warnings(action="error"):
        filtered.update(raw.iloc[-1]).forecast(1)
    assert_same(filtered, result.filter(CLEAN[:-1]))


@pytest.mark.parametrize(("ratio", "age"), [(2, 7), (2, 20), (1.5, 20)])
def test_wild_days_make_it_a_crash(result, ratio, age):
    prices = crashed(ratio, age)
    assert found(prices) == [["split", "kept"]]
    real = result.filter(prices).update(prices[-1:], splits={("A", prices.index[-age]): 1})
    with warnings.catch_warnings(action="error"):
        real.forecast(1)
    filtered = result.filter(prices[:-age])
    for row in range(-age, 0):
        filtered = filtered.update(prices.iloc[row])
    assert_same(filtered, real)
    with pytest.warns(fm.ModelWarning, match="doubt. A crash or a split, kept"):
        filtered.forecast(1)
    assert found(prices, screen="strict")[0] == ["split", "left out"]


def test_an_old_crash_is_listed_without_a_warning(result):
    with warnings.catch_warnings(action="error"):
        result.filter(crashed(2, 300)).forecast(1)


def test_a_change_of_unit_is_near_a_power_of_ten(result):
    for factor in (100, 0.001):
        assert found(split(factor, 5)) == [["unit", "left out"]]
        assert_same(result.filter(split(factor, 5)), result.filter())
    assert found(split(60, 5)) == [["split", "kept"]]


@pytest.mark.parametrize("screen", ["auto", "off"])
def test_the_users_word_is_final_and_is_kept(screen, tmp_path):
    raw = split(1.1, 100, split(2, 3))
    raw.iloc[-101:-98, 0] = np.nan
    splits = {("a", raw.index[-100].date()): 1.1, ("A", str(raw.index[-3])): 1}
    fm.fit_prices(raw[:-50], splits=splits, screen=screen, components=1).save(tmp_path / "fit.json")
    fm.load(tmp_path / "fit.json").filter(raw[:-20]).save(tmp_path / "state")
    adjusted = split(2, 3).where(raw.notna())
    right = fm.fit_prices(adjusted[:-50], screen="off", components=1).filter(adjusted)
    found = fm.load_filter(tmp_path / "state").update(raw[-20:])
    np.testing.assert_allclose(found.state, right.state, rtol=1e-4)


def test_a_backtest_takes_splits():
    options = {"start": 600, "components": 1, "n_jobs": 1, "progress": False}
    test = fm.backtest(split(1.25, 50), splits={("A", CLEAN.index[-50]): 1.25}, **options)
    np.testing.assert_allclose(test.table, fm.backtest(CLEAN, **options).table, rtol=1e-7)


@pytest.mark.parametrize(
    ("splits", "message"),
    [
        ([("A", "2022-01-03", 2)], "pass a mapping"),
        ({"A": 2}, "name an asset and a date"),
        ({("A", "soon"): 2}, "name an asset and a date"),
        ({("Z", "2022-01-03"): 2}, "names 'Z'"),
        ({("A", "2022-01-03"): -2}, "the ratio -2"),
        ({("A", "2022-01-03"): 2}, "show no split of 2 for 1 at 2022-01-03"),
    ],
)
def test_bad_splits_are_named(result, splits, message):
    with pytest.raises(ValueError, match=message):
        fm.fit_prices(CLEAN, splits=splits)
    with pytest.raises(ValueError, match=message):
        result.filter().update(CLEAN[-1:], splits=splits)


def test_real_shares_splits_go_and_aigs_and_mercks_crashes_stay(shared):
    panel = pd.read_csv(shared / "data/panels/dow_daily_30.csv.gz", index_col=0, parse_dates=True)
    assert "left out" not in fm.screen_prices(panel).action.tolist()
    prices = panel[["KO", "JPM", "XOM"]][:"2006"][-1500:]
    result = fm.fit_prices(prices, max_iterations=3, n_jobs=1)
    for ratio, age in [(10, 1), (2, 300), (1.5, 300)]:
        assert_same(result.filter(split(ratio, age, prices)), result.filter())
