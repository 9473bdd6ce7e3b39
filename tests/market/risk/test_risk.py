"""Value at risk and expected shortfall against theory, with jumps."""

import numpy as np
import pytest
from scipy import optimize, stats

import fastmucogarch as fm
import naive


@pytest.mark.parametrize(("sigma_w", "horizon"), [(1.0, 1), (0.0, 1), (0.3, 5)])
def test_risk_is_that_of_a_poisson_mixture_of_normals_at_a_constant_volatility(sigma_w, horizon):
    noise, C = fm.CompoundPoisson(4, 0.25, sigma_w), np.array([[1, 0.5], [0.5, 1.5]])
    model, weights = fm.MUCOGARCH(np.zeros((2, 2)), -np.eye(2), C, noise=noise), np.array([2, -1])
    risk = model.filter(np.ones((3, 2))).forecast(horizon).risk(weights, n_paths=200_000)

    jumps = np.arange(0 if sigma_w else 1, 60)
    chance = stats.poisson.pmf(jumps, 0.4 * horizon)
    size = np.sqrt((0.1 * horizon * sigma_w + 0.25 * jumps) * (weights @ C @ weights))
    quantile = optimize.brentq(lambda x: chance @ stats.norm.sf(x / size) - 0.01, 0, 50)
    density = chance @ (stats.norm.pdf(quantile / size) / size)
    shortfall = chance @ (size * stats.norm.pdf(quantile / size)) / 0.01
    error = np.sqrt(0.01 * 0.99 / risk.n_paths) / density
    assert abs(risk.value_at_risk - quantile) < 4 * error
    # The mean of an exponential tail has √2 times the error of its threshold.
    assert abs(risk.expected_shortfall - shortfall) < 4 * np.sqrt(2) * error


def test_risk_starts_from_the_filtered_state(example):
    filtered = example.filter([[0.3, 0.1], [5.0, 4.0]])
    risk = filtered.forecast(3).risk(level=0.05)
    paths = example.simulate_paths(50_000, 3, y0=filtered.state, seed=1).returns
    assert naive.z_scores(-paths.sum(axis=1).mean(axis=1) > risk.value_at_risk, 0.05) < 5
    assert risk.weights == {"asset1": 0.5, "asset2": 0.5}
    assert f"  5% value at risk       {risk.value_at_risk:.4g}\n" in str(risk)
    assert f"  5% expected shortfall  {risk.expected_shortfall:.4g}" in str(risk)


def test_correlations_are_those_of_the_covariances(example, returns):
    filtered = example.filter(returns[:20])
    for owner in (filtered, filtered.forecast(3)):
        H = owner.covariance
        assert owner.correlation[:, 0, 1] == pytest.approx(
            H[:, 0, 1] / np.sqrt(H[:, 0, 0] * H[:, 1, 1])
        )
