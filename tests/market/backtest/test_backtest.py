from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import fastmucogarch as fm
from fastmucogarch._market.backtest.schedule import History
from histories import COLUMNS, clustered, daily, intraday, run, with_gaps

PRICES = daily()
RETURNS = np.log(PRICES).diff().dropna()


@pytest.fixture(scope="module")
def plain():
    return run(PRICES)


def numbers(test):
    """Return all that was forecast or scored, the benchmarks' included."""
    return test._periods


def assert_same(first, second):
    for ours, theirs in zip(numbers(first), numbers(second), strict=True):
        np.testing.assert_array_equal(ours, theirs)
    assert first.summary() == second.summary()


@pytest.fixture
def no_fitting(monkeypatch):
    monkeypatch.setattr(History, "fit", lambda *_: pytest.fail("A fit was started."))


def test_the_table_holds_what_happened_and_its_loss(plain):
    assert list(plain.table) == COLUMNS
    assert plain.table.index.equals(PRICES.index[350:])
    np.testing.assert_allclose(plain.table.portfolio_return, RETURNS[349:].mean(axis=1))
    for row, window in [(0, 349), (119, 349), (120, 469), (349, 589)]:
        H, g = plain.covariance[row], RETURNS.iloc[349 + row] - RETURNS[:window].mean()
        expected = np.log(np.linalg.det(H)) + g @ np.linalg.inv(H) @ g
        assert plain.table.loss.iloc[row] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("prices", "horizon", "window"),
    [(PRICES, 1, None), (PRICES, 5, 300), (intraday(), 1, 340), (intraday(), 4, None)],
)
def test_the_forecasts_are_those_that_a_user_would_have_made(prices, horizon, window):
    weights, risk = {"B": -0.5, "A": 1.5}, {"level": 0.05, "n_paths": 1000, "seed": 3}
    tolerance = 1e-9 if horizon == 1 else 1e-6  # Paths draw rows in single precision.
    test = run(prices, horizon=horizon, window=window, weights=weights, **risk)
    for start in (350, 470):
        result = fm.fit_prices(prices[start - (window or start) : start])
        for row in (start, start + 12, start + 119):
            filtered = result.filter()
            filtered = filtered.update(prices[start:row]) if row > start else filtered
            forecast, found = filtered.forecast(horizon), test.table.iloc[row - 350]
            assert found.name == forecast.index[-1]
            np.testing.assert_allclose(test.covariance[row - 350], forecast.total_covariance)
            expected = forecast.risk(weights, **risk)
            assert found.value_at_risk == pytest.approx(expected.value_at_risk, rel=tolerance)
            assert found.expected_shortfall == pytest.approx(expected.expected_shortfall, tolerance)
            moves = np.log(prices.iloc[row + horizon - 1] / prices.iloc[row - 1])
            assert found.portfolio_return == pytest.approx(moves @ pd.Series(weights))


@pytest.mark.parametrize(
    ("method", "options"),
    [("components", {"components": 1}), ("gmm", {"lags": 5}), ("qml", {"structure": "diagonal"})],
)
def test_every_method_backtests_returns_as_it_fits_them(returns, method, options):
    data = returns[:3000]
    test = run(data, kind="returns", start=2900, method=method, **options)
    result = fm.fit(data[:2900], method=method, multipliers=method == "components", **options)
    expected = result.filter(data).covariance[2900:]
    np.testing.assert_allclose(test.covariance, expected)
    assert test.table.index.tolist() == list(range(2900, 3000))
    assert (test.table.expected_shortfall > test.table.value_at_risk).all()


@pytest.mark.parametrize(
    ("data", "options", "row"),
    [
        # The first fit is for row 400, and the second for row 520.
        (PRICES, {}, 400),
        (PRICES, {}, 520),
        (PRICES, {}, 577),
        (with_gaps(PRICES), {"horizon": 3, "window": 300}, 520),
        (with_gaps(intraday()), {"horizon": 2}, 520),
        (with_gaps(intraday()), {"horizon": 2}, 577),
        (RETURNS, {"kind": "returns", "horizon": 2}, 520),
        (with_gaps(PRICES), {"method": "gmm", "lags": 3}, 400),
    ],
)
def test_later_data_leave_every_earlier_forecast_the_same_to_the_bit(data, options, row):
    data = data[: row + 40]
    rng, options = np.random.default_rng(row), {"start": 400, **options}
    changed = data.copy()
    changed.iloc[row:] *= np.exp(rng.normal(0.3, 0.2, changed.iloc[row:].shape))
    if "kind" not in options:
        changed.iloc[row + 1 :: 3, 0] = np.nan
    first = numbers(run(data, **options))
    horizon = options.get("horizon", 1)
    for other in (changed, data[: row + horizon]):
        second = numbers(run(other, **options))
        # The periods that begin at the row or before it; with absent rows, the first few of them.
        made = np.count_nonzero(first.ends <= row + (horizon - 1) * ("kind" in options))
        done = np.count_nonzero(first.ends < row)
        for name in ("covariance", "means", "value_at_risk", "expected_shortfall"):
            np.testing.assert_array_equal(getattr(first, name)[:made], getattr(second, name)[:made])
        for ours, theirs in zip(first, second, strict=True):
            np.testing.assert_array_equal(ours[:done], theirs[:done])
        if other is changed:
            assert not np.array_equal(first.covariance[-1], second.covariance[-1])


def test_threads_and_executors_give_the_same_numbers(plain):
    assert_same(run(PRICES, n_jobs=2), plain)
    with ThreadPoolExecutor(3) as pool:
        assert_same(run(PRICES, executor=pool), plain)


def test_a_dask_cluster_gives_the_same_numbers(plain):
    distributed = pytest.importorskip("distributed")
    local = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with distributed.Client(host="127.0.0.1", set_as_default=False, **local) as client:
        spread = run(PRICES, executor=client)
    # Kernels that were compiled in this process may round unlike those loaded from the cache.
    np.testing.assert_allclose(spread.table, plain.table, rtol=1e-6)


def test_a_failed_refit_is_reported_and_the_last_good_model_carries_on():
    returns = clustered(700, 1)
    returns[400:500, 1] = returns[400:500, 0]  # The second window holds nothing else.
    options = {"kind": "returns", "window": 100, "start": 400}
    with pytest.warns(fm.ModelWarning, match="1 of the 3 fits failed.*row 500.*collinear"):
        test = run(returns, refit_every=100, **options)
    unbroken = run(returns, refit_every=200, **options)
    np.testing.assert_allclose(test.covariance, unbroken.covariance)
    assert "1 failed" in test.summary()


def test_the_backtest_starts_with_the_first_fit_that_succeeds():
    returns = clustered(500, 1)
    returns[:300, 1] = 0.0
    with pytest.warns(fm.ModelWarning, match="starts with the first good one, at row 400"):
        test = run(returns, kind="returns", start=250, refit_every=150)
    assert test.table.index[0] == 400
    with pytest.raises(ValueError, match=r"No window could be fitted.*constant"):
        run(returns[:300], kind="returns")


def test_an_asset_that_starts_late_delays_the_backtest():
    prices = PRICES.copy()
    prices.iloc[:400, 1] = np.nan
    with pytest.warns(fm.ModelWarning, match="too few prices of 'B'"):
        test = run(prices)
    assert test.table.index[0] == PRICES.index[470]


@pytest.mark.parametrize("horizon", [1, 3])
def test_a_holding_with_no_price_counts_as_unchanged_and_no_period_is_dropped(horizon):
    moves = RETURNS.assign(B=RETURNS["B"] + 0.5 * RETURNS["A"].shift(fill_value=0))  # A leads.
    prices, book = np.exp(moves.cumsum()), pd.Series({"A": 5e6, "B": 1e6})
    prices.iloc[465:473, 1] = prices.iloc[500, 0] = np.nan  # The first gap spans a refit.
    options = {"positions": book, "mean": True, "n_paths": 1000}
    test = run(prices, start=350, horizon=horizon, **options)
    gains = prices.ffill().pct_change(horizon) @ book
    np.testing.assert_allclose(test.table.portfolio_return, gains[349 + horizon :], atol=1e-6)
    assert test.table.notna().all(axis=None)
    assert f"of {len(test.table)} periods" in " ".join(test.summary().split())
    for row in (468, 470, 473, 474, 501):
        result = fm.fit_prices(prices[: 350 if row < 470 else 470])
        risk = result.filter(prices[:row]).forecast(horizon).risk(**options)
        assert test.table.value_at_risk.iloc[row - 350] == pytest.approx(risk.value_at_risk)


def test_a_gap_in_a_small_holding_does_not_hide_the_hits_of_a_large_one():
    prices, book = PRICES.copy(), {"A": 5e6, "B": 1e3}
    whole = run(prices, positions=book)._periods.hits
    prices.iloc[350 + np.flatnonzero(whole), 1] = np.nan
    assert whole.sum() > 2
    assert run(prices, positions=book)._periods.hits[whole].all()


def test_an_asset_leaves_the_default_portfolio_once_it_is_known_to_have_ended():
    prices = PRICES.copy()
    prices.iloc[600:, 1] = np.nan
    with pytest.warns(fm.ModelWarning, match="ended"):
        table, alone = (run(prices, weights=each).table for each in (None, [1, 0]))
    np.testing.assert_allclose(table.portfolio_return[250:260], RETURNS["A"][599:609] / 2)
    np.testing.assert_allclose(table[260:], alone[260:])


def test_a_split_is_no_loss_and_a_spike_is_a_missing_price(plain):
    prices = PRICES.copy()
    prices.iloc[500:, 0] /= 10
    prices.iloc[600, 1] *= 3
    with pytest.warns(fm.ModelWarning, match="screen"):
        table = run(prices).table
    expected = PRICES.copy()
    expected.iloc[600, 1] = expected.iloc[599, 1]
    np.testing.assert_allclose(table.portfolio_return, np.log(expected).diff().mean(axis=1)[350:])
    np.testing.assert_allclose(table.value_at_risk[:250], plain.table.value_at_risk[:250])


def test_stray_and_absent_bars_are_no_periods():
    prices = intraday()
    stray, kept = 1.01 * prices.iloc[[503]].shift(freq="3h"), prices.drop(prices.index[600])
    table = run(pd.concat([kept, stray]).sort_index(), start=350).table
    assert table.index.equals(kept.index[350:])
    np.testing.assert_allclose(table.portfolio_return, np.log(kept).diff().mean(axis=1)[350:])


def test_the_benchmarks_know_the_seasons_too():
    seasonal, flat = (run(intraday(), seasonal=each) for each in (True, False))
    assert (numbers(seasonal).losses.mean(axis=0) < numbers(flat).losses.mean(axis=0) - 0.1).all()


@pytest.mark.parametrize("start", [0.9, 630, "2017-06-03", pd.Timestamp("2017-06-05")])
def test_start_is_a_share_a_row_or_a_time(start):
    for prices in (PRICES, PRICES.tz_localize("Asia/Tokyo")):
        assert run(prices, start=start).table.index[0] == prices.index[630]


def test_forecasts_to_compare_come_as_frames_arrays_or_backtests(plain):
    frame = RETURNS.shift(1).rolling(100).cov()
    array = frame.to_numpy().reshape(-1, 2, 2)
    compare = {"frame": frame[["B", "A"]], "all": array, "tested": array[349:], "same": plain}
    losses = numbers(run(PRICES, compare=compare)).losses
    np.testing.assert_array_equal(losses[:, 4:7], losses[:, [4, 4, 4]])
    np.testing.assert_array_equal(losses[:, 7], losses[:, 0])
    H, g = RETURNS[249:349].cov(), RETURNS.iloc[349] - RETURNS[:349].mean()
    assert losses[0, 4] == pytest.approx(np.log(np.linalg.det(H)) + g @ np.linalg.inv(H) @ g)


def test_forecasts_that_peek_or_have_another_unit_are_warned_of():
    honest = RETURNS.shift(1).rolling(100).cov()
    compare = {"honest": honest, "early": RETURNS.rolling(100).cov(), "percent": 1e4 * honest}
    with pytest.warns(fm.ModelWarning) as caught:
        run(PRICES, compare=compare)
    early, percent = (str(each.message) for each in caught if "last fit" not in str(each.message))
    assert "'early' rise with the very return" in early
    assert "'percent' are about" in percent


ROLLING = RETURNS.rolling(100).cov()


@pytest.mark.usefixtures("no_fitting")
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 10}, "window is 10, too short to fit; pass at least 50"),
        ({"window": 400}, "only 350 rows before it; pass start=400"),
        ({"window": 900}, "leaves none to forecast"),
        ({"window": 0.5}, "window is 0.5; pass a whole number"),
        ({"window": 55, "method": "gmm", "lags": 40}, "too short to fit; pass at least 58"),
        ({"start": 20}, "first window of 20 rows, too short"),
        ({"start": "2030-01-01"}, "leaves 0 of the 700 rows"),
        ({"start": 695, "horizon": 10}, "too few for a horizon of 10"),
        ({"start": "soon"}, "not a time"),
        ({"start": "2016-01-01T00:00Z"}, "no time zone"),
        ({"start": -5}, "pass a share of the rows"),
        ({"start": 1.5}, "pass a share of the rows"),
        ({"weights": {"A": 1, "Z": 1}}, "weights.*'Z'"),
        ({"weights": [1, 2, 3]}, "weights"),
        ({"weights": [0, 0]}, "weights"),
        ({"level": 0.99}, "tail's probability, 0.01"),
        ({"horizon": 0}, "horizon is 0"),
        ({"horizon": 5, "n_paths": 50}, "n_paths is 50"),
        ({"refit_every": 0}, "refit_every is 0"),
        ({"kind": "price"}, "kind is 'price'"),
        ({"kind": "returns", "seasonal": True}, "needs dated prices"),
        ({"method": "dcc"}, "method is 'dcc'"),
        ({"lags": 3}, "has no option lags"),
        ({"executor": "dask"}, "executor is 'dask'"),
        ({"compare": np.ones((349, 2, 2))}, r"shape \(349, 2, 2\); pass shape \(350, 2, 2\)"),
        ({"compare": np.ones((350, 2, 2))}, "not positive definite in 350"),
        ({"compare": np.full((350, 2, 2), [[2, 1], [0, 2]])}, "not symmetric"),
        ({"compare": "EWMA"}, "not an array of real numbers"),
        ({"compare": {"x": ROLLING[:-2]}}, r"compare\['x'\] lacks 1 of the 350 dates"),
        ({"compare": ROLLING.tz_localize("UTC", level=0)}, "lacks 350 of the 350 dates"),
        ({"compare": ROLLING[["A"]]}, "lacks or repeats the asset 'B'"),
        ({"compare": RETURNS}, r"not indexed by \(time, asset\)"),
        ({"compare": RETURNS.rolling(400).cov()}, "not finite in 50 of the 350"),
        ({"compare": {"constant": ROLLING}}, "'constant', which is taken"),
    ],
)
def test_bad_options_are_refused_before_any_fit(options, message):
    with pytest.raises(ValueError, match=message):
        run(PRICES, **options)


@pytest.mark.usefixtures("no_fitting")
def test_bad_data_are_refused_before_any_fit(plain):
    for returns in (RETURNS, RETURNS.to_numpy()):
        with pytest.raises(ValueError, match="pass kind='returns'"):
            run(returns)
    with pytest.raises(ValueError, match="data has 30 rows, too few"):
        run(PRICES[:30])
    with pytest.raises(ValueError, match="too few of 'B'"):
        run(PRICES.assign(B=np.nan))
    with pytest.raises(ValueError, match="the rows have no times"):
        run(RETURNS.to_numpy(), kind="returns", start="2016-01-01")
    with pytest.raises(ValueError, match="horizon=1, but this one has 2"):
        run(PRICES, horizon=2, compare=plain)


def test_progress_counts_the_fits(capsys):
    run(PRICES, progress=True)
    assert "3/3" in capsys.readouterr().err
