"""The lead-lag mean, against loops, simulation, and markets whose true covariance is known."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastmucogarch as fm
from fastmucogarch._cli.main import run
from fastmucogarch._market.backtest.benchmarks import over_periods
from fastmucogarch._market.prices.lead_lag import _select
from markets import MODEL, daily, exchange, holed, prices_at
from naive import assert_close

PHI = np.array([[-0.2, 0.0], [0.5, 0.0]])


def following(index, factors=1.0, seed=0):
    """Return prices whose returns have the mean PHI times those of the step before."""
    returns = np.log(prices_at(index, factors, seed)).diff().fillna(0).to_numpy(copy=True)
    for t in range(1, len(returns)):
        returns[t] += PHI @ returns[t - 1]
    return pd.DataFrame(50 * np.exp(returns.cumsum(axis=0)), index, ["A", "B"])


PRICES = following(pd.bdate_range("2005-01-03", periods=4000))


def fit(prices, **options):
    return fm.fit_prices(prices, **{"components": 1, **options})


def without_terms(result):
    """Return the same model, as a fit to the innovations' sums."""
    adjustment = replace(result._estimate.adjustment, lead_lag=None)
    return fm.FitResult(replace(result._estimate, adjustment=adjustment))


def naive_means(result, prices):
    """Return the lead-lag mean of each row after the first, and of the next."""
    logs, drift = np.log(prices).to_numpy(), result._estimate.adjustment.means
    means = [np.zeros(2)]
    for t in range(1, len(logs)):
        moves = np.zeros(2)
        for j in np.flatnonzero(np.isfinite(logs[t])):
            for last in np.flatnonzero(np.isfinite(logs[:t, j]))[-1:]:
                moves[j] = (logs[t, j] - logs[last, j]) / (t - last) - drift[j]
        means.append(result.lead_lag.to_numpy() @ moves)
    return np.array(means)


@pytest.fixture(scope="module")
def result():
    return fit(PRICES)


@pytest.mark.parametrize("case", ["daily", "holidays", "bars"])
def test_the_true_terms_enter_and_no_others(case, result):
    if case == "holidays":
        result = fit(holed(PRICES, 0.04), max_iterations=1)
    if case == "bars":
        factors = np.tile([20, 3, *[0.8] * 12], 300)[1:, None]
        result = fit(following(exchange(300), factors), max_iterations=1)
    assert np.array_equal(result.lead_lag != 0, PHI != 0)
    np.testing.assert_allclose(result.lead_lag, PHI, atol=0.055)  # 3.5 standard errors.
    assert "× A for B" in " ".join(result.summary().split())
    assert not any("previous row" in warning for warning in result.warnings)


@given(seed=st.integers(0, 999))
def test_forward_selection_agrees_with_refitting_every_candidate(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((80, 6)) @ rng.standard_normal((6, 6))
    y = X[:, :3] @ rng.standard_normal(3) + rng.standard_normal(80)
    chosen, left = [], y @ y
    while others := [j for j in range(6) if j not in chosen]:
        after, best = min((np.linalg.lstsq(X[:, [*chosen, j]], y)[1][0], j) for j in others)
        if after >= 0.95 * left:
            break
        chosen, left = [*chosen, best], after
    assert np.flatnonzero(_select(X, y, 0.05)).tolist() == sorted(chosen)


def test_no_term_enters_by_chance_or_by_one_outlier():
    prices = daily(1000)
    prices.iloc[500:, 0] *= 0.9
    prices.iloc[501:, 1] *= 0.9
    result, plain = fit(prices), fit(prices, lead_lag=False)
    assert result.lead_lag is None
    assert (result.model, result.aic) == (plain.model, plain.aic)
    with pytest.raises(ValueError, match="lead_lag is 'no'"):
        fit(prices, lead_lag="no")


def test_stamps_a_row_apart_are_still_named():
    prices = daily()
    with pytest.warns(fm.ModelWarning, match="match the previous row"):
        fit(prices.assign(B=prices.A.shift() * prices.B**0.3))


@given(seed=st.integers(0, 999), share=st.floats(0, 0.5), cut=st.integers(1, 40))
def test_the_filter_takes_the_prices_less_their_means_however_they_are_split(
    result, seed, share, cut
):
    result = fm.FitResult(replace(result._estimate, nobs=40))  # So that 40 rows are a start.
    prices = holed(PRICES[:40], share, seed)
    prices.iloc[0], prices.iloc[-1] = [50, np.nan], PRICES.iloc[39]
    means = naive_means(result, prices)
    less_means = prices / np.exp(np.vstack([[0, 0], means[:-1]]).cumsum(axis=0))
    expected = without_terms(result).filter(less_means)
    first = result.filter(prices[:cut])
    second = first.update(prices[cut:])
    assert_close(np.concatenate([first.covariance, second.covariance]), expected.covariance)
    assert first.loglikelihood + second.loglikelihood == pytest.approx(expected.loglikelihood)
    risks = [each.forecast(1).risk([0.3, 0.7]).value_at_risk for each in (expected, second)]
    assert risks[0] - risks[1] == pytest.approx(means[-1] @ [0.3, 0.7], abs=1e-12)


def test_a_spike_that_the_next_price_undoes_leaves_nothing_in_the_mean(result):
    prices = PRICES[:500].copy()
    prices.iloc[-2, 0] *= 100
    filtered = result.filter(prices[:-2]).update(prices[-2:-1]).update(prices[-1:])
    prices.iloc[-2, 0] = np.nan
    expected = result.filter(prices).forecast(1).risk().value_at_risk
    assert filtered.forecast(1).risk().value_at_risk == pytest.approx(expected)


def test_cash_neither_leads_nor_follows():
    rates = np.repeat([0.01, 0.05, 0.02, 0.0001], 1000) / 252
    terms = fit(PRICES.assign(cash=np.exp(rates.cumsum())), max_iterations=1).lead_lag
    assert np.array_equal(terms != 0, np.pad(PHI, (0, 1)) != 0)


def test_forecasts_and_risk_agree_with_simulated_returns():
    result = fit(PRICES, method="qml", components=2)
    filtered = result.filter(PRICES[:200])  # Too few residuals for any correction of the risk.
    forecast, phi = filtered.forecast(5), result.lead_lag.to_numpy()
    simulator = result.model.simulator(y0=filtered.state)
    innovations = simulator.paths(200_000, 5, np.random.SeedSequence(1), 1).returns
    returns = innovations * forecast._horizon.scales
    previous = np.log(PRICES).diff().to_numpy()[199] - result._estimate.adjustment.means
    for step in range(5):
        returns[:, step] += previous @ phi.T
        previous = returns[:, step]
    totals = returns.sum(axis=1) + 5 * result._estimate.adjustment.means
    # With a kurtosis under 10, a variance has a standard error under 0.7%.
    assert_close(forecast.total_covariance, np.cov(totals.T), 0.025)
    assert_close(forecast.covariance, [np.cov(returns[:, step].T) for step in range(5)], 0.025)
    assert forecast.total_covariance[1, 1] > 1.15 * forecast.covariance[:, 1, 1].sum()
    expected = -np.quantile(totals @ [0.2, 0.8], 0.05)
    assert forecast.risk([0.2, 0.8], level=0.05).value_at_risk == pytest.approx(expected, rel=0.04)


def test_an_impulse_response_is_the_change_that_an_update_makes(result):
    filtered, shock = result.filter(PRICES[:-1]), np.log(PRICES).diff().iloc[-1]
    after = filtered.update(PRICES[-1:]).forecast(4).covariance
    expected = after - filtered.forecast(5).covariance[1:]
    assert_close(filtered.impulse_response(shock, 4).covariance, expected, 1e-8)


def test_the_criteria_count_the_terms_and_the_summary_their_effect(result):
    plain = fit(PRICES, lead_lag=False)
    counts = [each.aic / 2 + each.loglikelihood for each in (result, plain)]
    assert counts[0] - counts[1] == pytest.approx(2)
    assert result.aic < plain.aic - 500
    assert result.loglikelihood == pytest.approx(result.filter().loglikelihood)
    response = np.linalg.inv(np.eye(2) - PHI)
    step = 0.005**2 * MODEL.filter(np.empty((0, 2))).forecast(1).covariance[0]
    yearly = 100 * np.sqrt(252 * (response @ step @ response.T)[1, 1])
    shown = " ".join(result.summary().split()).split("all seasons: ")[1].split()[3]
    assert float(shown.rstrip(".")) == pytest.approx(yearly, rel=0.1)


@pytest.mark.parametrize("horizon", [1, 5])
def test_a_backtest_has_the_forecasts_of_a_filter_and_the_returns_of_the_prices(horizon):
    prices = holed(PRICES, 0.03).fillna({"A": PRICES.A})[:3000]
    options = {"components": 1, "n_jobs": 1, "progress": False}
    test = fm.backtest(prices, start=2000, refit_every=2000, horizon=horizon, **options)
    outcomes = np.log(prices).ffill().diff(horizon).mean(axis=1)[test.table.index]
    np.testing.assert_allclose(test.table.portfolio_return, outcomes, atol=1e-12)
    forecast = fit(prices[:2000]).filter(prices[:-horizon]).forecast(horizon)
    assert_close(test.covariance[-1], forecast.total_covariance, 1e-6)
    risk = forecast.risk().value_at_risk
    assert test.table.value_at_risk.iloc[-1] == pytest.approx(
        risk, rel=0.1 if horizon > 1 else 1e-6
    )
    periods = test._periods
    surprises = (periods.returns - periods.means).sum(axis=1)
    assert np.nanmean(surprises**2 / test.covariance.sum(axis=(1, 2))) == pytest.approx(1, abs=0.2)


def test_the_benchmarks_get_the_same_terms():
    covariance, scales = np.array([[2.0, 1.0], [1.0, 3.0]]), np.array([[1.0, 2.0], [3.0, 1.0]])
    first, second = (np.eye(2) + PHI) * scales[0], np.diag(scales[1])
    expected = first @ covariance @ first.T + second @ covariance @ second
    assert_close(over_periods(covariance[None], scales, 2, PHI)[0], expected)


def test_a_saved_fit_keeps_its_terms(tmp_path):
    path = tmp_path / "fit.json"
    result = fit(PRICES, method="qml", components=2, max_iterations=1)
    result.save(path)
    document = json.loads(path.read_text())
    assert fm.load(path).lead_lag.equals(result.lead_lag)
    forecasts = [each.filter(PRICES).forecast(3) for each in (result, fm.load(path))]
    assert np.array_equal(*(each.total_covariance for each in forecasts))
    document["market"]["lead_lag"][0][0] = 1.5
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match="lead-lag mean is not stable"):
        fm.load(path)


def test_the_commands_have_the_terms_unless_told_not_to(tmp_path, capsys):
    PRICES[:1000].to_csv(path := tmp_path / "prices.csv")
    for flags, has_terms in (([], True), (["--no-lead-lag"], False)):
        assert run(["forecast", str(path), "--components", "1", *flags]) == 0
        assert ("Lead-lag:" in capsys.readouterr().out) is has_terms


def test_tokyo_follows_new_york_and_american_shares_follow_nobody(shared):
    def panel(name):
        return pd.read_csv(shared / f"data/panels/{name}.csv.gz", index_col=0, parse_dates=True)

    indices = panel("world_daily_14")[["SP500", "NIKKEI"]]
    with warnings.catch_warnings(record=True) as caught:
        terms = fit(indices, max_iterations=1).lead_lag
    assert 0.4 < terms.iloc[1, 0] < 0.6
    assert not any("previous row" in str(each.message) for each in caught)
    assert fit(panel("us_daily_20"), multipliers=False, max_iterations=1).lead_lag is None
