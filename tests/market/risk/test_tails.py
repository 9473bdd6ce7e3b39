"""The Pareto tail, against known laws and plain formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fastmucogarch as fm
from fastmucogarch._market.risk.portfolio import Portfolio
from fastmucogarch._market.risk.tails import Outcomes, tail_measures, tail_of
from histories import clustered, daily
from naive import z_scores

LEVELS = np.geomspace(0.5, 1e-5, 300)


def test_the_tail_is_that_of_the_textbook_formulas():
    losses = stats.t(4).rvs(999, random_state=0)
    ordered = np.sort(losses)
    u, excesses = ordered[-100], ordered[-99:] - ordered[-100]
    first, second = stats.lmoment(excesses, order=[1, 2])
    shape = (75 * (2 - first / second) + 50 * 0.2) / (75 + 50)
    law = stats.genpareto(shape, u, (1 - shape) * first)
    for level in (0.05, 0.01, 0.001):
        quantile = law.isf(level / 0.1)
        expected = quantile, law.expect(lb=quantile, conditional=True)
        assert tail_measures(losses, level, 999) == pytest.approx(expected)
    assert tail_measures(losses, 0.2, 999) == pytest.approx((ordered[-200], ordered[-199:].mean()))


@pytest.mark.parametrize("rows", [250, 2000])
def test_new_losses_pass_the_quantile_about_as_often_as_its_level_says(rows):
    law = stats.t(4)
    samples = law.rvs((400, rows), random_state=1)
    for level, error in ((0.01, 0.15), (0.001, 0.6)):
        chances = law.sf([tail_measures(sample, level, rows)[0] for sample in samples])
        assert chances.mean() == pytest.approx(level, rel=error)


@given(st.integers(20, 600), st.sampled_from([1.5, 4, 50]), st.sampled_from([0, 1, 9]))
def test_risk_rises_as_the_level_falls_whatever_the_sample(rows, degrees, decimals):
    losses = stats.t(degrees).rvs(rows, random_state=rows).round(decimals)  # With ties.
    value_at_risk, shortfall = np.array([tail_measures(losses, x, rows) for x in LEVELS]).T
    assert np.diff(value_at_risk).min() >= 0
    assert np.diff(shortfall).min() >= -1e-12
    assert (shortfall >= value_at_risk - 1e-12).all()


@pytest.mark.parametrize("horizon", [1, 10])
def test_no_level_and_no_length_of_history_brings_a_step(horizon):
    prices = daily(520)
    result, options = fm.fit_prices(prices), {"n_paths": 10_000}
    forecast = result.filter().forecast(horizon)
    levels = np.geomspace(0.005, 0.002, 25)
    by_level = [forecast.risk(level=level, **options).value_at_risk for level in levels]
    assert 0 < np.diff(np.log(by_level)).min() <= np.diff(np.log(by_level)).max() < 0.015
    for lengths in ((505, 495), (255, 245)):
        longer, shorter = (
            result.filter(prices[-n:]).forecast(horizon).risk(**options) for n in lengths
        )
        assert shorter.expected_shortfall == pytest.approx(longer.expected_shortfall, rel=0.06)
        assert shorter.source == longer.source


def test_a_fit_takes_a_skewed_tail_from_its_residuals():
    law = stats.skewnorm(-8)
    returns = law.rvs(6000, random_state=0) - law.mean()
    result = fm.fit(returns, method="components", components=1)
    long, short = (result.filter().forecast(1).risk([w], level=0.05) for w in (1, -1))
    assert long.value_at_risk == pytest.approx(law.mean() - law.ppf(0.05), rel=0.1)
    assert short.value_at_risk == pytest.approx(law.ppf(0.95) - law.mean(), rel=0.1)
    beyond = law.expect(ub=law.ppf(0.05), conditional=True)
    assert long.expected_shortfall == pytest.approx(law.mean() - beyond, rel=0.1)


@pytest.mark.parametrize("method", ["components", "gmm", "qml"])
def test_every_fit_rests_on_its_residuals_and_a_bare_model_on_its_noise(method):
    returns = clustered(600, 0)
    result = fm.fit(returns, method=method)
    assert result.filter(returns[:60]).forecast(1).risk().source == "residuals"
    assert result.model.filter(returns).forecast(1).risk(n_paths=1000).source == "simulation"


def test_too_few_rows_for_a_tail_are_refused(fitted, returns):
    with pytest.raises(ValueError, match="Filter the whole history"):
        fitted.filter(returns[:10]).forecast(1).risk()


def test_the_papers_model_is_calibrated_on_its_own_returns(returns):
    options = {"method": "gmm", "start": 10_000, "refit_every": 10_000, "progress": False}
    table = fm.backtest(returns[:13_000], kind="returns", level=0.02, **options).table
    assert z_scores(-table.portfolio_return.to_numpy() > table.value_at_risk.to_numpy(), 0.02) < 3


@pytest.mark.parametrize("short", [0, -1e-6])
def test_long_positions_cannot_lose_more_than_they_are_worth(short):
    returns = stats.t(3).rvs((250, 3), random_state=0) * [1, 1, 0.1]
    book = Portfolio(np.array([700, 300, short]), in_money=True)
    tail = tail_of(Outcomes([returns], 250, np.arange(3), 250), book, 1e-5)
    assert 990 < tail.value_at_risk <= tail.expected_shortfall <= 1000.001


@given(st.integers(1, 3000), st.sampled_from([0.004, 0.05, 0.5]))
def test_the_batches_do_not_matter(size, level):
    returns, weights = np.random.default_rng(0).normal(size=(3000, 3)), np.array([1, -2, 0.5])
    batches = (returns[first : first + size] for first in range(0, 3000, size))
    tail = tail_of(Outcomes(batches, 3000, np.arange(3), None), Portfolio(weights), level)
    losses = -returns * weights
    worst = losses[np.argsort(losses.sum(axis=1))[-round(3000 * level) :]]
    assert tail.value_at_risk == pytest.approx(worst[0].sum(), abs=0.01)
    assert tail.contributions == pytest.approx(worst.mean(axis=0), rel=0.03)
    assert tail.contributions.sum() == pytest.approx(tail.expected_shortfall)
