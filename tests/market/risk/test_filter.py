import numpy as np
import pandas as pd
import pytest
from scipy.linalg import sqrtm
from scipy.stats import norm

import fastmucogarch as fm
import naive
from examples import changed, random_model
from naive import assert_close, z_scores


@pytest.mark.parametrize("sigma_w", [0.0, 0.7])
@pytest.mark.parametrize("dim", [1, 2, 3, 6])
def test_the_filter_equals_a_plain_one(dim, sigma_w):
    model, rng = random_model(dim, 2, sigma_w=sigma_w), np.random.default_rng(dim)
    returns = rng.standard_t(3, (25, dim)) * (rng.random((25, 1)) < 0.7)
    covariance, total, state = naive.run_filter(model, returns, np.eye(dim))
    filtered = model.filter(returns, y0=np.eye(dim))
    assert_close(filtered.covariance, covariance, 1e-8)
    assert_close(filtered.state, state, 1e-8)
    assert filtered.loglikelihood == pytest.approx(total, rel=1e-8)
    assert_close(sqrtm(covariance[-1]).real @ filtered.std_resid[-1], returns[-1], 1e-8)


@pytest.mark.parametrize("preset", ["example1", "example2"])
def test_the_filter_is_unbiased(preset):
    model = getattr(fm.presets, preset)()
    returns = model.simulate(1_000_000, seed=4).returns
    variances = model.filter(returns).std_dev ** 2
    assert (returns**2 / variances).mean(axis=0) == pytest.approx([1, 1], abs=0.03)


def test_a_large_return_first_moves_the_next_row(example, returns):
    shocked = returns[:100].copy()
    shocked[50] = 8
    calm, moved = (example.filter(x).covariance for x in (returns[:100], shocked))
    assert np.array_equal(calm[:51], moved[:51])
    assert moved[51, 0, 0] > 5 * calm[51, 0, 0]


def test_the_filter_goes_on_and_keeps_labels(example, returns):
    frame = pd.DataFrame(returns[:300], pd.date_range("2024", periods=300), ["x", "y"])
    whole, first = example.filter(frame), example.filter(frame[:100])
    rest = first.update(frame[100:])
    assert_close(rest.covariance, whole.covariance[100:])
    assert first.loglikelihood + rest.loglikelihood == pytest.approx(whole.loglikelihood)
    assert rest.std_resid.index.equals(frame.index[100:])
    assert list(rest.std_resid) == ["x", "y"]
    assert np.array_equal(first.update(frame[100:][["y", "x"]]).covariance, rest.covariance)


def test_the_filter_needs_no_moments(example, returns):
    model = changed(example, A=3 * example.A)
    expected = naive.run_filter(model, returns[:10], np.zeros((2, 2)))[0]
    assert_close(model.filter(returns[:10]).covariance, expected, 1e-8)


def test_forecasts_equal_quadrature_and_simulation(example, returns):
    filtered = example.filter(np.vstack([returns[:50], [[4, -3]]]))
    forecast, state = filtered.forecast(6), filtered.state
    expected = [2 * naive.mean_area(example, state, 0.1 * i, 0.1 * i + 0.1) for i in range(6)]
    assert_close(forecast.covariance, expected)
    assert_close(forecast.covariance[0], filtered.update(returns[:1]).covariance[0])
    sums = example.simulate_paths(100_000, 6, y0=state, seed=1).returns.sum(axis=1)
    assert z_scores(sums[:, :, None] * sums[:, None, :], forecast.total_covariance).max() < 4


def test_risk_is_the_normal_one_without_jumps(example):
    model = changed(example, noise=fm.CompoundPoisson(1e-9, 1, 1))
    forecast, weights = model.filter(np.zeros((3, 2))).forecast(4), np.array([1.0, -2.0])
    risk, size = forecast.risk(weights, level=0.05), np.sqrt(0.4 * weights @ model.C @ weights)
    error = np.sqrt(0.05 * 0.95 / risk.n_paths) / norm.pdf(norm.isf(0.05))
    assert abs(risk.value_at_risk / size - norm.isf(0.05)) < 4 * error
    assert abs(risk.expected_shortfall / size - norm.pdf(norm.isf(0.05)) / 0.05) < 5 * error
    assert risk == forecast.risk({"asset2": -2, "asset1": 1}, level=0.05, n_jobs=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.forecast(0), "horizon is 0"),
        (lambda f: f.forecast(1).risk([1, 2, 3]), "weights has shape"),
        (lambda f: f.forecast(1).risk(level=0.99), "tail's probability, 0.01"),
        (lambda f: f.update([[np.nan, 0]]), "NaN in row 0"),
        (lambda f: f.update(np.zeros((2, 9))), "transposed"),
    ],
)
def test_bad_requests_are_named(example, returns, call, message):
    with pytest.raises(ValueError, match=message):
        call(example.filter(returns[:10]))
