import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fastmucogarch as fm
import naive
from examples import random_model
from fastmucogarch._core.returns import as_returns
from fastmucogarch._engine.estimators.base import noise_entries
from fastmucogarch._engine.estimators.qml import ShrunkLikelihood, sign_test
from fastmucogarch._engine.estimators.qml_likelihood import Likelihood, Prior
from fastmucogarch._engine.parameters import parameters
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
    prior = Prior(params, model.C + np.diag(np.arange(dim)), model.noise, model.delta, free)
    f = ShrunkLikelihood(params, model.noise, model.delta, free, model.C, prior=prior)
    point = np.append(
        params.theta(model.A, model.B, model.C), noise_entries(model.noise)[: 2 * free]
    )
    penalty = naive.central_differences(lambda x: prior.expansion(x)[0], point, 1e-5)
    total = naive.central_differences(lambda x: f.value(x, returns), point, 1e-5)
    assert_close(prior.expansion(point)[1], penalty, 1e-6)
    assert_close(f.scores(point, returns)[1] + penalty / 300, total + penalty / 300, 1e-5)


@given(st.integers(0, 1000), st.floats(1e-6, 1e3))
def test_the_prior_ignores_the_units_of_each_asset_and_of_time(seed, speed):
    model, params = random_model(3, seed), parameters(3, "full")
    units = np.exp(np.random.default_rng(seed).normal(0, 3, 3))
    ratios, products = np.outer(units, 1 / units), np.outer(units, units)
    typical = model.C + np.eye(3)
    plain = np.append(params.theta(model.A, model.B, model.C), [4, 0.5])
    theta = params.theta(
        speed**0.5 * model.A * ratios, speed * model.B * ratios, model.C * products
    )
    other = Prior(params, typical * products, model.noise, 0.1 / speed, True)
    penalty = Prior(params, typical, model.noise, 0.1, True).expansion(plain)[0]
    assert penalty < np.inf
    assert other.expansion(np.append(theta, [4 * speed, 0.5]))[0] == pytest.approx(penalty)


def test_the_prior_of_one_asset_equals_its_formula():
    a, b, c, typical = 0.8, -0.5, 0.3, 1.5
    noise = fm.CompoundPoisson(rate=4, jump_var=0.25)
    prior = Prior(parameters(1, "symmetric"), np.array([[typical]]), noise, 0.1, False)
    mean = 2 * b * c / (2 * b + a * a)
    squares = (0.1 * b / 0.05) ** 2 + ((mean / typical - 1) / 0.25) ** 2
    assert prior.expansion(np.array([a, b, c]))[0] == pytest.approx(
        (squares + 0.2 * typical / c) / 2
    )
    assert prior.expansion(np.array([1.01, b, c]))[0] == np.inf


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
        assert "under 400 returns for each parameter" in default.warnings[0]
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


def test_forecasts_stay_bounded_when_each_day_opens_with_a_gap():
    identity = np.eye(2)
    model = fm.MUCOGARCH(0.9 * identity, -0.5 * identity, identity + 0.5)
    returns = model.simulate(6000, seed=0).returns.copy()
    returns[::78] *= 8
    default = fm.fit(returns, method="qml")
    filtered = default.model.filter(returns)
    for covariance in (filtered.covariance[0], filtered.forecast(5000).covariance[-1]):
        assert np.abs(np.log(np.diag(covariance) / returns.var(axis=0))).max() < np.log(3)
    assert not any("without bound" in warning for warning in default.warnings)


def test_an_explosive_maximum_is_calibrated_or_warned_of():
    model = fm.MUCOGARCH([[1.5]], [[-1.0]], [[1.0]])
    returns = model.simulate(5000, seed=0, y0=[[0.0]]).returns
    plain, default = (fm.fit(returns, method="qml", calibrate=c) for c in (False, None))
    assert any("forecasts grow without bound, by" in warning for warning in plain.warnings)
    assert "grow without bound, so the fit was calibrated" in default.warnings[0]
    far = default.model.filter(returns).forecast(20_000).covariance[[-10_000, -1]]
    assert far[0] == pytest.approx(far[1])


@pytest.mark.parametrize("unit", [1, 1000])
@pytest.mark.parametrize("preset", ["example1", "sap_siemens"])
def test_a_poor_start_does_not_trap_a_calibrated_fit(returns, preset, unit):
    x, start = unit * returns[:1500], getattr(fm.presets, preset)()
    blind, started = (fm.fit(x, method="qml", start=s) for s in (None, start))
    assert started.objective == pytest.approx(blind.objective, abs=1e-4)


@pytest.mark.parametrize("calibrate", [None, False])
def test_normal_returns_are_fitted_though_the_brownian_share_nears_one(calibrate):
    samples = np.random.default_rng(0).standard_normal((20, 250))
    fits = [fm.fit(x, method="qml", calibrate=calibrate) for x in samples]
    assert max(fit.noise_params.iloc[1, 0] for fit in fits) > 0.99
    for fit, x in zip(fits, samples, strict=True):
        normal = -stats.norm.logpdf(x, scale=np.mean(x**2) ** 0.5).mean()
        assert fit.objective == pytest.approx(normal, abs=0.03)


def test_the_sign_test_takes_an_asset_that_has_stopped(returns):
    x = returns[:3000].copy()
    x[1000:, 1] = 0
    assert sign_test(x, 1500) > 1e-3
    assert sign_test(x + 0.3 * np.roll(x, 1, axis=0), 1500) < 1e-6


def test_an_unknown_setting_is_refused(returns):
    with pytest.raises(ValueError, match="calibrate is 'never'"):
        fm.fit(returns, method="qml", calibrate="never")
