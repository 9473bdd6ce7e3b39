"""Faults put into simulated prices must give the numbers of the same prices without them."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastmucogarch as fm


def walk(n=700, d=3, seed=0):
    rng = np.random.default_rng(seed)
    level = np.exp(0.4 * np.sin(np.arange(n) / 40))[:, None]
    returns = 0.008 * level * (rng.standard_normal((n, d)) + rng.standard_normal((n, 1)))
    days = pd.bdate_range(end="2024-06-28", periods=n)  # A Friday.
    return pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), days, list("ABCDE"[:d]))


CLEAN = walk()
PAIR = CLEAN[["A", "B"]]  # With one more asset, it needs no kernel for four.


def changed(rows, factor, prices=CLEAN, column=0):
    prices = prices.copy()
    prices.iloc[rows, column] *= factor
    return prices


def with_cash(prices):
    return prices.assign(cash=np.exp(0.02 * (prices.index - prices.index[0]).days / 365))


def quick_fit(prices, **options):
    return fm.fit_prices(prices, max_iterations=3, n_jobs=1, **options)


def covariance(prices):
    return quick_fit(prices).filter().forecast(2).covariance


def found(prices, **options):
    return fm.screen_prices(prices, **options)[["asset", "kind", "action"]].to_numpy().tolist()


@pytest.fixture(scope="module")
def result():
    return fm.fit_prices(CLEAN, n_jobs=1)


AT_END = changed(slice(-60, None), np.nan)
AT_START = changed(slice(300), np.nan)
WEEKLY = changed(CLEAN.index.day_of_week != CLEAN.index[0].day_of_week, np.nan)


@pytest.mark.parametrize(
    ("faulty", "right", "kinds"),
    [
        (AT_END.ffill(), AT_END, {"stale", "ended"}),
        (AT_START.bfill(), AT_START, {"stale"}),
        (WEEKLY.ffill(), WEEKLY, {"stale"}),
        (CLEAN.asfreq("D").ffill(), CLEAN, {"filler"}),
        (changed(-5, 100), changed(-5, np.nan), {"spike"}),
        (changed([-5, -4], [100, 10]), changed([-5, -4], np.nan), {"spike"}),
        (changed(-500, 0.7), changed(-500, np.nan), {"spike"}),
        (changed(slice(-9, -6), 0.01), changed(slice(-9, -6), np.nan), {"spike"}),
    ],
)
def test_a_fault_gives_the_forecast_of_missing_prices(faulty, right, kinds):
    assert set(fm.screen_prices(faulty).kind) == kinds
    np.testing.assert_allclose(covariance(faulty), covariance(right), rtol=1e-9)


def test_filled_weekends_beside_an_asset_that_trades_then():
    coin = walk(1000, 1, seed=1).set_axis(pd.date_range(end="2024-06-28", periods=1000))
    mixed = PAIR.asfreq("D").assign(coin=coin.A)
    np.testing.assert_allclose(covariance(mixed.ffill()), covariance(mixed), rtol=1e-9)


def test_prices_that_repeat_yesterdays_on_a_day_of_a_crash_are_missing():
    rng = np.random.default_rng(0)
    returns = 0.01 * (rng.standard_normal((400, 20)) + rng.standard_normal((400, 1)))
    prices = pd.DataFrame(50 * np.exp(returns.cumsum(axis=0)), CLEAN.index[:400]).add_prefix("S")
    tonight = prices[-2:-1].set_axis(prices.index[-1:]) * [0.88, *[1] * 19]
    before = quick_fit(prices[:-1], components=1).filter()
    with pytest.warns(fm.ModelWarning, match=r"Stale prices, taken as missing: 'S1'.* 14 more"):
        filtered = before.update(tonight)
    right = before.update(tonight * [1, *[np.nan] * 19])
    assert filtered.forecast(1).risk() == right.forecast(1).risk()


def test_crashes_and_honest_zeros_stay():
    assert found(changed(slice(-50, None), 0.75)) == []
    assert found(CLEAN.mul(np.where(np.arange(700) == 400, 0.75, 1), axis=0)) == []
    assert found(CLEAN.round(0)) == []
    traded = np.random.default_rng(0).random(CLEAN.shape) > 0.5
    assert found(CLEAN.where(traded).ffill()) == []


def test_off_finds_nothing_and_a_wrong_mode_is_refused():
    assert fm.screen_prices(changed(-5, 100), screen="off").shape == (0, 5)
    for function in (fm.screen_prices, fm.fit_prices, fm.backtest):
        with pytest.raises(ValueError, match="screen is True"):
            function(CLEAN, screen=True)


def test_an_update_names_a_spike_and_the_next_mends_it(result):
    prices = changed(-2, 1.25)
    with pytest.warns(fm.ModelWarning, match="spike or a crash, kept unless.*'A'"):
        first = result.filter(prices[:-2]).update(prices[-2:-1])
    with pytest.warns(fm.ModelWarning, match="undone, taken as missing: 'A'"):
        second = pickle.loads(pickle.dumps(first)).update(prices[-1:])
    assert len(second.index) == 1
    np.testing.assert_array_equal(second.state, result.filter(changed(-2, np.nan)).state)


def test_returns_in_place_of_prices_are_named(result):
    with pytest.warns(fm.ModelWarning, match="returns were passed in place of prices"):
        result.filter(CLEAN[:-1]).update(CLEAN.pct_change().abs()[-1:])


def test_a_filled_holiday_is_neither_a_step_nor_still_to_come(result):
    holiday = CLEAN[-1:].set_axis(pd.DatetimeIndex(["2024-07-01"]))
    filtered = result.filter().update(holiday)
    assert len(filtered.index) == 0
    assert filtered.forecast(1).index[0] == pd.Timestamp("2024-07-02")
    assert filtered.update(holiday).forecast(1).index[0] == pd.Timestamp("2024-07-02")


FAULTS = st.tuples(
    st.integers(0, 329), st.sampled_from([1, 2, 8, 40, 330]), st.integers(0, 2),
    st.sampled_from([100, 0.5, 2 / 3, 1.3, np.nan]),
)  # fmt: skip


@settings(max_examples=12)
@given(st.lists(FAULTS, max_size=5), st.booleans(), st.integers(0, 99))
def test_updates_end_where_one_pass_does(result, faults, weekends, seed):
    prices = CLEAN[:330]
    for row, length, column, factor in faults:
        prices = changed(slice(row, row + length), factor, prices, column)
    prices = prices.ffill().bfill().fillna(1.0)
    prices = prices.asfreq("D").ffill() if weekends else prices
    cuts = np.cumsum(np.random.default_rng(seed).choice([1, 1, 1, 3, 40], len(prices)))
    filtered = result.filter(prices[: cuts[0]])
    for first, stop in zip(cuts, cuts[1:][cuts[:-1] < len(prices)], strict=False):
        filtered = filtered.update(prices[first:stop])
    whole = result.filter(prices)
    np.testing.assert_allclose(filtered.state, whole.state, rtol=1e-10)
    undecided = [{x for x in each._run.doubts if x.action != "kept"} for each in (filtered, whole)]
    assert undecided[0] == undecided[1]
    risks = [each.forecast(1).risk([0, 0, 1]).value_at_risk for each in (filtered, whole)]
    assert risks[0] == pytest.approx(risks[1], rel=1e-10)


def test_a_backtest_knows_what_the_updates_knew(tmp_path):
    prices = changed(slice(650, 670), np.nan, changed(630, 1.25), column=1).ffill()
    test = fm.backtest(prices, start=600, n_jobs=1, progress=False)
    filtered = fm.fit_prices(prices[:600], n_jobs=1).filter()
    for row in range(600, 700):
        expected = filtered.forecast(1).covariance[0]
        np.testing.assert_allclose(test.covariance[row - 600], expected, rtol=1e-9)
        filtered = filtered.update(prices[row : row + 1])
    test.report(tmp_path, plots=False)
    assert pd.read_csv(tmp_path / "screen.csv").kind.tolist() == ["spike", "stale"]
    assert "Stale prices" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("risky", [PAIR, CLEAN[["A"]]])
def test_cash_leaves_the_others_as_they_were(risky, tmp_path):
    prices = with_cash(risky).iloc[:, ::-1]
    assert found(prices) == [["cash", "riskless", "kept"]]
    quick_fit(prices).save(tmp_path / "fit.json")
    loaded = fm.load(tmp_path / "fit.json")
    assert "cash" in loaded.summary()
    forecast = loaded.filter(prices[:-3]).update(prices[-3:]).forecast(2).covariance
    np.testing.assert_allclose(forecast[:, 1:, 1:], covariance(prices.iloc[:, 1:]), rtol=1e-8)
    assert not forecast[:, 0, 1:].any()
    assert forecast[0, 0, 0] == pytest.approx(np.log(prices.cash).diff().var(), rel=0.01)


def test_cash_has_no_say_in_the_diagnostics():
    tables = (with_cash(PAIR)[["cash", "A", "B"]], PAIR)
    ours, right = (quick_fit(prices).filter().diagnostics() for prices in tables)
    pd.testing.assert_frame_equal(ours, right, rtol=1e-4)


def test_one_odd_column_leaves_the_others_seasons_alone():
    factors = quick_fit(WEEKLY.ffill(), screen="off").seasonal_factors
    pd.testing.assert_frame_equal(
        factors[["B", "C"]], quick_fit(CLEAN[["B", "C"]]).seasonal_factors
    )


@pytest.mark.parametrize("screen", ["auto", "off", "strict"])
def test_a_saved_fit_keeps_its_screen(tmp_path, screen):
    result, path = quick_fit(CLEAN, screen=screen), tmp_path / "fit.json"
    result.save(path)
    prices = changed(-9, 1.25, changed(slice(-5, None), 0.5))
    np.testing.assert_array_equal(fm.load(path).filter(prices).state, result.filter(prices).state)


@pytest.mark.parametrize("method", ["components", "qml"])
def test_zero_returns_are_noted_though_the_mean_is_subtracted(method):
    untraded = np.random.default_rng(0).random(700) < 0.5
    thin = changed(untraded, np.nan, PAIR).ffill()
    assert "A stands still" in " ".join(quick_fit(thin, method=method).warnings)
    assert "No price moves" in " ".join(quick_fit(thin.A, method=method).warnings)


def test_dated_returns_are_mended_and_others_only_named():
    returns = np.log(changed(-5, 100)).diff().dropna()
    with pytest.warns(
        fm.ModelWarning, match=r"as missing: 'A' \(2024-06-24\).*without their times"
    ):
        fm.fit(returns, method="components", max_iterations=3)
    with pytest.warns(fm.ModelWarning, match=r"kept: 'asset1' \(row 694\).*pass the prices"):
        fm.fit(returns.to_numpy(), method="components", max_iterations=3)
    with pytest.warns(fm.ModelWarning, match=r"spike.*'asset1' \(row 694\)"):
        fm.backtest(returns.to_numpy(), kind="returns", start=650, progress=False)


@pytest.mark.parametrize("preset", ["example1", "example2", "sap_siemens"])
def test_a_simulated_path_from_a_file_is_not_taken_for_a_markets(tmp_path, preset):
    np.save(tmp_path / "r.npy", getattr(fm.presets, preset)().simulate(20_000, seed=1).returns)
    result = fm.fit(fm.read_returns(tmp_path / "r.npy"), max_iterations=1)
    assert "screen" not in " ".join(result.warnings)


def test_a_backtest_refuses_dated_returns_that_a_bad_price_would_sway():
    returns = np.log(changed(-5, 100)).diff().dropna()
    options = {"kind": "returns", "start": 650, "progress": False, "max_iterations": 3}
    with pytest.raises(ValueError, match=r"deviation of 'A' by over 10%.*2024-06-24.*the prices"):
        fm.backtest(returns, **options)
    assert fm.backtest(returns, screen="off", **options).table.portfolio_return.min() < -1


def test_skfolio_mends_returns_however_they_come():
    pytest.importorskip("skfolio")
    from fastmucogarch.skfolio import COGARCHCovariance

    def estimator():
        return COGARCHCovariance(n_jobs=1, nearest=False)

    returns = with_cash(changed(-5, 100, PAIR)).pct_change().dropna()
    right = estimator().fit(PAIR.pct_change().dropna()).covariance_
    with pytest.warns(fm.ModelWarning, match=r"spike.*'A' \(2024-06-24\).*'cash'"):
        np.testing.assert_allclose(estimator().fit(returns).covariance_[:2, :2], right, rtol=0.15)
    at_once, by_row = (estimator().fit(returns[:-9]) for _ in range(2))
    for row in range(len(returns) - 9, len(returns)):
        by_row.partial_fit(returns[row : row + 1])
    np.testing.assert_allclose(by_row.covariance_, at_once.partial_fit(returns[-9:]).covariance_)


def panel(shared, name):
    return pd.read_csv(shared / f"data/panels/{name}.csv.gz", index_col=0, parse_dates=True)


@pytest.mark.parametrize(
    "name", ["us_daily_20", "dow_daily_30", "world_daily_14", "late_listings_20", "us_5min_30"]
)
def test_little_is_set_aside_in_clean_panels(shared, name):
    prices = panel(shared, name)
    table = fm.screen_prices(prices).query("action != 'kept'")
    count = sum(prices.loc[row.start : row.end, row.asset].count() for row in table.itertuples())
    assert count < prices.count().sum() / 2000
    assert not table.asset.isin(["AIG", "MRK"]).any()


def test_real_shares_give_no_warning(shared):
    prices = panel(shared, "us_daily_20")[["JPM", "KO", "XOM"]][-2000:]
    with warnings.catch_warnings(action="error"):
        fm.fit_prices(prices[:-1], n_jobs=1).filter().update(prices[-1:])


def test_a_rebound_in_a_panic_is_no_spike(shared):
    # PepsiCo fell by 11% on 12 March 2020, and rose by as much the next day.
    assert found(panel(shared, "us_daily_20").PEP) == []
