"""Filtered historical simulation, against the forecast, the model's full paths and plain sums."""

import pickle
import warnings
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastmucogarch as fm
from fastmucogarch._core.returns import Returns
from fastmucogarch._market.components.model import ComponentProcess
from fastmucogarch._market.risk import residuals
from fastmucogarch._market.risk.scenarios import _ROW_STREAM, _row_draws
from markets import exchange, holed, prices_at
from naive import z_scores

MODEL = fm.ComponentCOGARCH(
    0.5 + 0.5 * np.eye(3),
    [fm.Component(1.5, outer=0.15, common=0.15, leverage=0.7), fm.Component(0.2, outer=0.5)],
)
LOGS = 0.02 * MODEL.simulate(1500, seed=0).returns.cumsum(axis=0)
PRICES = pd.DataFrame(50 * np.exp(LOGS), pd.bdate_range("2015-01-05", periods=1500), list("ABC"))


def late_and_holed():
    prices = holed(PRICES, 0.05)
    prices.iloc[:1100, 2] = np.nan
    return prices.dropna(how="all")


def lagging():
    moves = np.diff(LOGS, axis=0)
    moves[1:, 1] += 0.6 * moves[:-1, 0]
    return pd.DataFrame(50 * np.exp(moves.cumsum(axis=0)), PRICES.index[1:], PRICES.columns)


def overnight():
    index = exchange(60)
    return prices_at(index, np.where(index.hour[1:] == 9, 12.0, 1.0)[:, None])[:-2]


PANELS = {
    "complete": PRICES,
    "late and holed": late_and_holed(),
    "lead-lag": lagging(),
    "over a night": overnight(),
    "one asset": PRICES[["A"]],
    "short": lagging()[:300],
}


@pytest.fixture(scope="module")
def result():
    return fm.fit_prices(PRICES)


@pytest.fixture(scope="module", params=PANELS)
def forecast(request):
    prices = PANELS[request.param]
    fit = fm.fit_prices(prices, components=1, multipliers=prices.shape[1] > 1)
    assert (fit.lead_lag is not None) == (request.param in ("lead-lag", "short"))
    return fit.filter().forecast(5)


def assert_covariance(returns, expected):
    centred = returns - returns.mean(axis=0)
    products = (centred[:, :, None] * centred[:, None, :]).reshape(len(returns), -1)
    assert z_scores(products, expected.ravel()).max() < 4.5


def test_paths_have_the_covariance_of_the_forecast(forecast):
    paths = forecast.simulate(20_000)
    assert_covariance(paths.returns.sum(axis=1), forecast.total_covariance)
    for step in (0, 2, 4):
        assert_covariance(paths.returns[:, step], forecast.covariance[step])
    assert paths.index.equals(forecast.index)
    assert paths.names == forecast.names


@pytest.fixture
def uncalibrated(monkeypatch):
    monkeypatch.setattr(residuals.Window, "bias", lambda *_: 1.0)


@pytest.mark.usefixtures("uncalibrated")
@pytest.mark.parametrize("kind", ["weights", "positions"])
def test_risk_is_the_tail_of_the_paths(forecast, kind):
    held = {forecast.names[-1]: -0.5, forecast.names[len(forecast.names) // 2]: 2.0}
    amounts = np.array([held.get(name, 0) for name in forecast.names])
    totals = forecast.simulate(12_000, seed=4).returns.sum(axis=1)
    losses = -amounts * (np.exp(totals) - 1 if kind == "positions" else totals)
    worst = losses[np.argsort(losses.sum(axis=1))[-120:]]
    risk = forecast.risk(**{kind: held}, n_paths=12_000, seed=4)
    # The Pareto law smooths the paths' own tail.
    assert risk.value_at_risk == pytest.approx(worst[0].sum(), rel=0.05)
    assert risk.contributions.tolist() == pytest.approx(
        worst.mean(axis=0), abs=0.1 * worst[0].sum()
    )
    middle = forecast.risk(**{kind: held}, level=0.25, n_paths=12_000, seed=4)
    assert middle.value_at_risk == pytest.approx(np.quantile(losses.sum(axis=1), 0.75), rel=1e-3)
    assert risk == forecast.risk(**{kind: held}, n_paths=12_000, seed=4, n_jobs=1)


@pytest.mark.usefixtures("uncalibrated")
def test_one_step_is_the_tail_of_the_paths_too(result):
    forecast, amounts = result.filter().forecast(1), np.array([1, -2, 3])
    losses = -np.expm1(forecast.simulate(30_000).returns[:, 0]) * amounts
    worst = losses[np.argsort(losses.sum(axis=1))[-6000:]]
    risk = forecast.risk(positions=amounts, level=0.2)
    assert (risk.source, risk.n_paths) == ("residuals", 0)
    assert risk.value_at_risk == pytest.approx(worst[0].sum(), rel=0.01)
    assert risk.contributions.tolist() == pytest.approx(
        worst.mean(axis=0), abs=0.02 * worst[0].sum()
    )


def test_the_short_cut_follows_paths_that_carry_the_whole_state(result):
    filtered, n_paths, h = result.filter(), 400, 10
    run, forecast = filtered._run, filtered.forecast(h)
    window = residuals.latest_window(run.residuals)
    rows = window.rows - window.mean
    draws = (len(rows) * _row_draws(np.random.SeedSequence(0), _ROW_STREAM, 0, n_paths, h)).astype(
        int
    )
    full, unmoved = np.empty((2, n_paths, h, 3))
    for path, drawn in enumerate(draws):
        state = run.state
        for t, row in enumerate(drawn):
            full[path, t] = rows[row] @ window.colouring(run.process.predict(state, 1)[0])
            _, state = run.process.filter_steps(Returns(full[path, t][None]), state)
    full *= forecast._horizon.scales
    for t in range(h):
        unmoved[:, t] = rows[draws[:, t]] @ window.colouring(forecast.covariance[t])
    short = forecast.simulate(n_paths).returns
    errors = [np.std((each - full).sum(axis=1)) for each in (short, unmoved)]
    assert errors[0] < 0.08 * full.sum(axis=1).std()
    assert errors[0] < 0.6 * errors[1]  # Leaving the variances as they were forecast is far worse.


def test_the_shortfall_grows_with_the_horizon_after_lone_crashes():
    prices = PRICES.copy()
    for row in (200, 600, 900, 1300):
        prices.iloc[row:, 0] *= 0.9
    filtered = fm.fit_prices(prices, components=1).filter()
    risks = [filtered.forecast(h).risk({"A": 1}) for h in (1, 2, 3, 10)]
    assert np.diff([risk.expected_shortfall for risk in risks]).min() > 0


def test_an_old_lone_crash_leaves_the_other_assets_risk_alone(result):
    crashed = PRICES.copy()
    crashed.iloc[500:, 0] *= 0.41
    with warnings.catch_warnings(action="ignore"):  # The screen names it.
        runs = result.filter(crashed), result.filter()
    for horizon in (1, 10):
        ours, clean = (run.forecast(horizon).risk({"B": 1}).expected_shortfall for run in runs)
        assert ours == pytest.approx(clean, rel=0.06)


def test_risk_is_wider_where_the_residuals_have_been(result):
    model = result.model
    constant = ComponentProcess(model.mean_volatility, fm.Component(1.0), noise=model.noise)
    still = fm.FitResult(replace(result._estimate, process=constant))
    for horizon in (1, 3):
        usual, double = (still.filter(PRICES**power).forecast(horizon).risk() for power in (2, 4))
        assert double.value_at_risk == pytest.approx(2 * usual.value_at_risk, rel=0.01)


def test_prices_go_on_from_the_last_that_were_quoted():
    prices = PRICES.copy()
    prices.iloc[1000:, 1] /= 100  # The screen leaves this return out.
    prices.iloc[-1, 2] = np.nan
    with pytest.warns(fm.ModelWarning):
        paths = fm.fit_prices(prices, components=1).filter().forecast(3).simulate(10)
    last = prices.ffill().iloc[-1].to_numpy()
    np.testing.assert_allclose(paths.prices, last * np.exp(paths.returns.cumsum(axis=1)))


def test_the_order_of_the_columns_does_not_matter():
    prices = late_and_holed()
    ours, theirs = (
        fm.fit_prices(prices[list(order)], components=1).filter().forecast(3).risk(n_paths=5000)
        for order in ("ABC", "CAB")
    )
    assert ours.contributions.to_dict() == pytest.approx(theirs.contributions.to_dict(), rel=1e-3)


@pytest.fixture(scope="module")
def wide():
    logs = np.random.default_rng(0).normal(0, 0.01, (900, 6)).cumsum(axis=0)
    prices = holed(pd.DataFrame(np.exp(logs), PRICES.index[:900]), 0.05)
    prices.iloc[700, 0] = 3 * prices.iloc[690:700, 0].mean()  # A spike, which an update revises.
    return fm.fit_prices(prices[:600], components=1), prices


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.sets(st.integers(2, 899) | st.just(701), max_size=5), st.booleans())
def test_residuals_do_not_depend_on_how_the_prices_came_in(wide, cuts, asked_between):
    fit, prices = wide
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(residuals, "WINDOW_STEPS", 300)
        edges = [0, *sorted(cuts), 900]
        filtered = fit.filter(prices[: edges[1]])
        for first, stop in pairwise(edges[1:]):
            assert not asked_between or filtered._run.residuals.steps == first - 1
            filtered = filtered.update(prices[first:stop])
        ours, whole = (
            residuals.latest_window(f._run.residuals) for f in (filtered, fit.filter(prices))
        )
    assert len(whole.rows) == 300
    np.testing.assert_array_equal(ours.rows, whole.rows)
    np.testing.assert_array_equal(ours.log_variances, whole.log_variances)


def test_known_residuals_are_not_filtered_again(result, monkeypatch):
    filtered = result.filter(PRICES[:-1])
    filtered.forecast(1).risk()
    lengths, plain_filter = [], ComponentProcess.filter_steps

    def counting(self, returns, *rest):
        lengths.append(len(returns.values))
        return plain_filter(self, returns, *rest)

    monkeypatch.setattr(ComponentProcess, "filter_steps", counting)
    forecast = filtered.update(PRICES[-1:]).forecast(1)
    risk = forecast.risk()
    assert set(lengths) == {1}
    assert pickle.loads(pickle.dumps(forecast)).risk() == risk


def test_many_assets_without_residuals_draw_a_simulated_history():
    model = fm.ComponentCOGARCH(0.3 + 0.7 * np.eye(33), fm.Component(0.5, common=0.5))
    filtered = model.filter(np.zeros((0, 33)))
    losses = -model.simulate_paths(4000, 3, y0=filtered.state, seed=0).returns.sum(axis=1)
    risk = filtered.forecast(3).risk(level=0.05, n_paths=20_000)
    assert z_scores(losses.mean(axis=1) > risk.value_at_risk, 0.05) < 4


def test_too_many_paths_are_refused(result, example):
    with pytest.raises(ValueError, match="memory"):
        result.filter().forecast(100).simulate(10**9)
    for forecast in (example.filter([[0, 0]]).forecast(10**5), result.filter().forecast(25_000)):
        with pytest.raises(ValueError, match="limit is 2,000,000,000 paths times steps"):
            forecast.risk()
    with pytest.raises(ValueError, match="pass at most 1,000,000"):
        result.filter().forecast(10**7)
    with pytest.raises(ValueError, match="Use at most 1,000,000 paths"):
        fm.backtest(PRICES, start=500, horizon=100, n_paths=10**6 + 1, n_jobs=1)
