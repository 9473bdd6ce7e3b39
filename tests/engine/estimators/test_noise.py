"""GMM and indirect inference with the noise estimated."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastmucogarch as fm
from examples import changed, theta_of
from fastmucogarch._cli.main import run
from fastmucogarch._engine.estimators.gmm_noise import Shape, expected_statistic

pytestmark = pytest.mark.quick


def noise(rate, share):
    return fm.CompoundPoisson(rate, 2 * (1 - share) / rate, 2 * share)


def assert_recovered(result, model, share):
    assert result.converged
    assert (abs(result.params - theta_of(model)) < 4 * result.std_err).all()
    rate, found = result.noise_params.to_numpy()
    assert abs(rate[0] - model.noise.rate) < 4 * rate[1]
    assert abs(found[0] - share) < 4 * found[1] if share else found[0] == 0


@pytest.mark.parametrize(("rate", "share"), [(1, 0.5), (4, 0), (2, 0.8), (20, 0.2), (40, 0.5)])
def test_the_default_fit_needs_no_noise(example, rate, share):
    model = changed(example, A=0.6 * example.A, noise=noise(rate, share))
    result = fm.fit(model.simulate(10**6, seed=0).returns, inference="always")
    assert_recovered(result, model, share)
    assert rate == 40 or not result.warnings  # So many small jumps hardly move the volatility.
    assert "estimated: rate" in result.summary()
    assert "choice of unit" in " ".join(result.summary().split())


@pytest.mark.parametrize(
    "options",
    [
        {"structure": "full"},
        {"weighting": "identity"},
        {"weighting": "hac", "inference": "always"},
        {"kernel": "bartlett"},
        {"start": fm.presets.example1()},
    ],
)
def test_with_any_options(example, options):
    model = changed(example, noise=noise(8, 0.3))
    result = fm.fit(model.simulate(300_000, seed=1).returns, **options)
    truth = result._estimate.method.parameters(model, result._estimate.options, None)
    assert (abs(result.params - list(truth.values())) < 4.5 * result.std_err).all()
    rows = result.noise_params
    assert (abs(rows.estimate - [8, 0.3]) < 4.5 * rows.std_err).all()


def test_the_errors_match_the_spread_of_the_estimates(example):
    fits = [fm.fit(example.simulate(60_000, seed=seed).returns, seed=seed) for seed in range(60)]
    fits = [fit._estimate for fit in fits if not fit._estimate.no_inference_reason]
    values = [[*fit.values, *(row[1] for row in fit.noise_rows())] for fit in fits]
    errors = np.array([[*fit.errors, *fit.noise_errors] for fit in fits])
    scores = (np.array(values) - [*theta_of(example), 4, 0.5]) / errors
    assert len(fits) >= 54
    # The root mean square of 55 normal scores has a standard error of 0.1.
    assert np.sqrt((scores**2).mean(axis=0)) == pytest.approx(1, abs=0.4)


@pytest.mark.parametrize("law", [fm.VarianceGamma(1, 0.25, 1), noise(4, 0), noise(2, 0.5)])
def test_no_spillover_is_found_where_there_is_none(example, law):
    model = fm.MUCOGARCH(np.diag([0.7, 0.6]), -2.4 * np.eye(2), example.C, noise=law)
    samples = (model.simulate(100_000, seed=seed).returns for seed in range(20))
    pvalues = [fm.fit(x).wald_test(["A[1,2]", "A[2,1]"]).pvalue for x in samples]
    assert np.isfinite(pvalues).sum() >= 18
    assert np.less(pvalues, 0.05).sum() <= 4  # A test of size 5% exceeds that once in 400 times.


@given(dim=st.integers(1, 10), kurtosis=st.floats(0.02, 5), share=st.floats(0, 0.9))
def test_the_closed_form_is_exact_for_a_constant_volatility(dim, kurtosis, share):
    rng, jumps = np.random.default_rng(0), (1 - share) ** 2 / kurtosis
    sizes = (share + (1 - share) * rng.poisson(jumps, 200_000) / jumps) * rng.chisquare(
        dim, 200_000
    )
    statistics = 1 / (1 + 10 * 0.7 * sizes)
    found = expected_statistic(dim, Shape(kurtosis, share, scale=0.7, spread=1.0, excess=0.3))
    assert abs(found - statistics.mean()) < 4.5 * statistics.std() / np.sqrt(len(sizes)) + 1e-5


def test_a_stream_gives_the_fit_of_its_returns(example):
    returns = example.simulate(200_000, seed=2).returns
    whole = fm.fit(returns)
    streamed = fm.fit(fm.MomentAccumulator(2).update(returns[:777]).update(returns[777:]))
    simulated = example.accumulate(200_000, seed=2)
    for result in (streamed, fm.fit(simulated, estimate_noise=True)):
        np.testing.assert_allclose(result.params, whole.params, atol=1e-5)
        np.testing.assert_allclose(result.noise_params, whole.noise_params, rtol=1e-4)
    assert fm.fit(simulated).model.noise == example.noise
    assert "given: rate 4" in fm.fit(simulated).summary()


def test_the_step_only_sets_the_unit_of_time(example):
    sums = example.simulate(1_500_000, seed=3).returns.reshape(-1, 3, 2).sum(axis=1)
    for options in ({}, {"estimate_noise": False}):
        result = fm.fit(sums, delta=0.3, **options)
        assert (abs(result.params - theta_of(example)) < 4 * result.std_err).all()
        assert not result.warnings


def test_a_wrong_noise_is_rejected(example):
    returns = changed(example, noise=noise(40, 0.5)).simulate(200_000, seed=0).returns
    with pytest.warns(fm.ModelWarning, match="reject the model or its noise"):
        result = fm.fit(returns, estimate_noise=False)
    assert result.j_test().pvalue < 1e-10
    assert result.conf_int().isna().all(axis=None)


def test_the_criterion_has_the_noise_of_the_fit(returns, fitted):
    gmm = fm.GMM(returns)
    assert gmm.noise == fitted.model.noise
    assert gmm.objective(fitted.params.to_numpy()) == pytest.approx(fitted.objective)
    assert gmm.model(fitted.params) == fitted.model
    own = gmm.result(fitted.params)
    assert own.summary() == fitted.summary() == gmm.fit().summary()
    with pytest.raises(ValueError, match="not admissible"):
        gmm.result(-fitted.params)


def test_the_command_estimates_the_noise(returns, fitted, tmp_path, capsys):
    np.save(tmp_path / "r.npy", returns)
    for options in ([], ["--stream"]):
        assert run(["fit", str(tmp_path / "r.npy"), "--json", *options]) == 0
        found = json.loads(capsys.readouterr().out)["noise"]
        assert found == pytest.approx(vars(fitted.model.noise), rel=1e-3)


@pytest.mark.parametrize(("rate", "share"), [(2, 0.3), (4, 0)])
def test_indirect_inference_estimates_the_noise(rate, share):
    model = fm.MUCOGARCH(0.5, -0.8, 1.0, noise=noise(rate, share))
    result = fm.fit(model.simulate(20_000, seed=0).returns, method="indirect", simulations=10)
    assert_recovered(result, model, share)
    assert not result.warnings
    assert result.conf_int().notna().all(axis=None)


def test_yuimas_parameters_come_back_in_its_unit(shared):
    returns = np.loadtxt(shared / "reference/yuima_returns.csv", skiprows=1)
    result = fm.fit(returns, delta=1, lags=100)
    assert result.model.noise.rate == pytest.approx(1, abs=0.1)
    assert result.model.to_cogarch() == pytest.approx((0.04, 0.053, 0.038), rel=0.3)


def test_cogarchs_parameters_are_for_a_noise_of_variance_one():
    model = fm.MUCOGARCH.from_cogarch(0.04, 0.053, 0.038, delta=1)
    assert model.moments().covariance.item() == pytest.approx(0.04 / 0.053 / (1 - 0.019 / 0.053))
    assert model.to_cogarch() == pytest.approx((0.04, 0.053, 0.038))
    doubled = fm.MUCOGARCH(model.A / 2**0.5, model.B, model.C / 2, delta=1)
    np.testing.assert_allclose(doubled.moments().vector, model.moments().vector)
    assert doubled.to_cogarch() == pytest.approx(model.to_cogarch())
