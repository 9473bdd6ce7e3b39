"""Risk from the noise's law and from residuals, against simulation and plain formulas."""

import numpy as np
import pytest
from scipy import stats

import fastmucogarch as fm
from fastmucogarch._market.risk.correction import corrected
from fastmucogarch._market.risk.portfolio import Portfolio
from fastmucogarch._market.risk.residuals import Residuals, latest_window, windows
from fastmucogarch._market.risk.tails import residual_tail
from naive import z_scores
from naive_components import every_term


@pytest.mark.parametrize(("sigma_w", "feedback", "error"), [(0.3, 0, 0), (0, 0, 0), (0.3, 1, 0.04)])
def test_the_noises_tail_is_that_of_simulated_returns(sigma_w, feedback, error):
    model = every_term(2, fm.CompoundPoisson(8, 0.1, sigma_w))
    if not feedback:
        model = fm.ComponentCOGARCH(model.mean_volatility, fm.Component(1), noise=model.noise)
    filtered, weights = model.filter([[1.0, 2.0]]), np.array([2, -1])
    risk = filtered.forecast(1).risk(weights)
    assert (risk.source, risk.n_paths) == ("noise", 0)
    losses = -model.simulate_paths(400_000, 1, y0=filtered.state, seed=0).returns[:, 0] @ weights
    worst = np.sort(losses)[-4000:]
    # Four standard errors are 1.6%. The formula leaves out the feedback within the step.
    assert risk.value_at_risk == pytest.approx(worst[0], rel=0.016 + error)
    assert risk.expected_shortfall == pytest.approx(worst.mean(), rel=0.02 + 2 * error)


def test_a_fit_takes_a_skewed_tail_from_its_residuals():
    law = stats.skewnorm(-8)
    returns = law.rvs(6000, random_state=0) - law.mean()
    result = fm.fit(returns, method="components", components=1)
    long, short = (result.filter().forecast(1).risk([w], level=0.05) for w in (1, -1))
    assert long.source == "residuals"
    assert long.value_at_risk == pytest.approx(law.mean() - law.ppf(0.05), rel=0.1)
    assert short.value_at_risk == pytest.approx(law.ppf(0.95) - law.mean(), rel=0.1)
    beyond = law.expect(ub=law.ppf(0.05), conditional=True)
    assert long.expected_shortfall == pytest.approx(law.mean() - beyond, rel=0.1)
    assert result.filter(returns[:400]).forecast(1).risk().source == "noise"


def garch_residuals(n, seed, feedback=0.06):
    """Return those of one asset, which is the market, under a model that misses its clustering."""
    shocks, variance = np.random.default_rng(seed).standard_normal(n), 1.0
    for t in range(n):
        shocks[t] *= np.sqrt(variance)
        variance = 0.08 - feedback + 0.92 * variance + feedback * shocks[t] ** 2
    return Residuals(np.column_stack([shocks, 0 * shocks]), np.zeros((n, 2)), np.ones(1), n)


@pytest.mark.parametrize("feedback", [0.0, 0.06])
def test_the_quantile_is_passed_as_often_as_its_level_says_in_calm_and_in_storm(feedback):
    residuals, one, limits = garch_residuals(6000, 0, feedback), np.ones(1), []
    for window in windows(residuals, 0.05, 2000):
        rows, factor = corrected(window, np.eye(1), one, 1)
        tail = residual_tail(rows, factor**2 * np.eye(1), 0 * one, Portfolio(one), 0.05)
        limits.append(tail.value_at_risk)
    limits = np.array(limits[:-1])
    hits, calm = -residuals.rows[2000:, 0] > limits, limits < np.median(limits)
    assert z_scores(hits[calm], 0.05) < 4
    assert z_scores(hits[~calm], 0.05) < 4
    assert (limits.std() > 0.15) == bool(feedback)


def test_the_correction_equals_a_plain_regression():
    window = latest_window(garch_residuals(2500, 1), 0.01)
    centred = window.rows[:, 0] - window.mean[0]
    squares = np.minimum(centred**2 / centred.var(), 16)
    news, averages = squares * (1 - 0.7 * np.sign(centred)), [1.0]
    for value in news / news.mean():
        averages.append(0.92 * averages[-1] + 0.08 * value)
    x = np.array(averages) - 1
    weight = x[:-1] @ (squares / squares.mean() - 1) / (x[:-1] @ x[:-1])
    found, factor = corrected(window, np.eye(1), np.ones(1), 2)
    assert found.rows[:, 0] - window.mean[0] == pytest.approx(
        centred / (1 + weight * x[:-1]) ** 0.5
    )
    expected_next = 0.92 * x[-1] + 0.08 * weight * x[-1]
    assert factor**2 == pytest.approx(1 + weight * (x[-1] + expected_next) / 2)
