import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fastmucogarch as fm
import naive
from fastmucogarch._estimation.calibration import Calibrated
from fastmucogarch._estimation.likelihood import Likelihood, noise_entries
from fastmucogarch._estimation.prior import Prior
from fastmucogarch._estimation.signs import sign_test
from fastmucogarch._model.parameters import parameters
from fastmucogarch._runtime.returns import as_returns
from models import random_model
from naive import assert_close


def foreign_returns(dim):
    rng = np.random.default_rng(0)
    return as_returns(rng.standard_t(4, (300, dim)) * (rng.random((300, 1)) < 0.8)).values


def loss(result, returns):
    """Each return's log det H + g'H⁻¹g."""
    filtered = result.model.filter(returns)
    return np.linalg.slogdet(filtered.covariance)[1] + (filtered.std_resid**2).sum(axis=1)


@pytest.mark.parametrize("sigma_w", [0, 0.7])
def test_the_blend_is_a_weighted_mean_of_the_mixture_and_scipys_normal_density(sigma_w):
    model, params = random_model(3, 1, sigma_w=sigma_w), parameters(3, "full")
    returns = foreign_returns(3)
    filtered = model.filter(returns)
    pairs = zip(returns, filtered.covariance, strict=True)
    normal = sum(stats.multivariate_normal.logpdf(g, cov=H) for g, H in pairs)
    f = Likelihood(params, model.noise, model.delta, False, None, normal_weight=0.8)
    value = f.value(params.theta(model.A, model.B, model.C), returns)
    assert 300 * value == pytest.approx(0.2 * filtered.loglikelihood + 0.8 * normal, rel=1e-10)


@pytest.mark.parametrize(
    ("dim", "structure", "sigma_w"),
    [(1, "symmetric", 0.7), (2, "full", 0.7), (3, "symmetric", 0), (4, "diagonal", 0.7)],
)
def test_the_calibrated_score_equals_finite_differences(dim, structure, sigma_w):
    model, params = random_model(dim, 3, sigma_w=sigma_w), parameters(dim, structure)
    returns, free = foreign_returns(dim), bool(sigma_w)
    prior = Prior(params, model.C + np.diag(np.arange(dim)), model.delta, free)
    f = Calibrated(params, model.noise, model.delta, free, model.C, prior=prior)
    point = np.append(
        params.theta(model.A, model.B, model.C), noise_entries(model.noise)[: 2 * free]
    )
    penalty = naive.central_differences(lambda x: prior.expansion(x)[0], point, 1e-5)
    total = naive.central_differences(lambda x: f.value(x, returns), point, 1e-5)
    assert_close(prior.expansion(point)[1], penalty, 1e-6)
    assert_close(f.scores(point, returns)[1] + penalty / 300, total + penalty / 300, 1e-5)


@given(st.integers(0, 1000), st.floats(0.01, 100))
def test_the_prior_ignores_the_units_of_each_asset_and_of_time(seed, speed):
    model, params = random_model(3, seed), parameters(3, "full")
    units = np.exp(np.random.default_rng(seed).normal(0, 3, 3))
    ratios, products = np.outer(units, 1 / units), np.outer(units, units)
    typical = model.C + np.eye(3)
    plain = np.append(params.theta(model.A, model.B, model.C), [4, 0.5])
    theta = params.theta(
        speed**0.5 * model.A * ratios, speed * model.B * ratios, model.C * products
    )
    other = Prior(params, typical * products, 0.1 / speed, True)
    assert other.expansion(np.append(theta, [4 * speed, 0.5]))[0] == pytest.approx(
        Prior(params, typical, 0.1, True).expansion(plain)[0], rel=1e-4
    )


@pytest.mark.parametrize("preset", ["example2", "sap_siemens"])
def test_the_sign_test_has_uniform_p_values_under_the_model(preset):
    model = getattr(fm.presets, preset)()
    pvalues = [sign_test(model.simulate(2000, seed=seed).returns) for seed in range(300)]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    "distort",
    [
        pytest.param(lambda x: x + 0.05 * np.roll(x[:, ::-1], 1, axis=0), id="serial correlation"),
        pytest.param(lambda x: x * np.exp(-0.4 * np.roll(x[:, :1], 1)), id="leverage"),
        pytest.param(lambda x: x - 0.2 * (x**2 - (x**2).mean(axis=0)), id="skewness"),
    ],
)
def test_the_sign_test_finds(returns, distort):
    assert sign_test(distort(returns)) < 1e-4 < sign_test(returns)


def test_the_models_own_returns_are_not_calibrated(returns):
    default, plain = (fm.fit(returns[:20_000], method="qml", calibrate=c) for c in (None, False))
    assert default.params.equals(plain.params)
    assert default.warnings == plain.warnings


def test_calibration_makes_the_variances_right_under_foreign_tails(returns):
    heavy = returns[:20_000] * np.random.default_rng(0).choice([1, 7], (20_000, 1), p=[0.99, 0.01])

    def level(result):
        return (result.model.filter(heavy).std_resid ** 2).mean()

    plain, calibrated = (fm.fit(heavy, method="qml", calibrate=c) for c in (False, None))
    assert level(plain) > 1.1
    assert level(calibrated) == pytest.approx(1, abs=0.03)
    assert "of their prediction, so the fit was calibrated" in calibrated.warnings[0]
    assert calibrated.objective == pytest.approx(
        -calibrated.model.filter(heavy).loglikelihood / 20_000
    )


def test_calibration_forecasts_better_from_short_samples():
    identity = np.eye(3)
    model = fm.MUCOGARCH(0.5 * identity, -0.2 * identity, identity + 0.5)
    gains = []
    for seed in range(6):
        returns = model.simulate(20_000, seed=seed).returns
        plain, default = (fm.fit(returns[:600], method="qml", calibrate=c) for c in (False, None))
        assert "under 150 returns for each parameter" in default.warnings[0]
        gains.append((loss(plain, returns) - loss(default, returns))[600:].mean())
    assert min(gains) > 0.01


def test_a_calibrated_fit_is_repeated_as_one(returns, tmp_path):
    result = fm.fit(returns[:10_000] + 0.1 * returns[1:10_001], method="qml")
    assert result.converged
    assert "serial correlation" in result.warnings[0]
    result.save(tmp_path / "fit.json")
    refits = fm.load(tmp_path / "fit.json").bootstrap(3).params
    # Without the prior, this entry's standard error is about 0.1.
    assert refits["A[1,2]"].abs().max() < 0.005


def test_the_calibrated_errors_match_the_spread_of_the_estimates():
    model = fm.MUCOGARCH.from_cogarch(0.1, 0.3, 0.2)
    fits = [
        fm.fit(model.simulate(10_000, seed=seed).returns, method="qml", calibrate="always")
        for seed in range(60)
    ]
    spread = np.std([fit.params for fit in fits], axis=0)
    errors = np.mean([fit.std_err for fit in fits], axis=0)
    assert np.abs(np.log(errors / spread)).max() < 3.5 / np.sqrt(2 * 60)


def test_an_unknown_setting_is_refused(returns):
    with pytest.raises(ValueError, match="calibrate is 'never'"):
        fm.fit(returns, method="qml", calibrate="never")
