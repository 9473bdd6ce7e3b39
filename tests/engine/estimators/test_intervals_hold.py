"""An interval or a test is given by default only where it holds."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fastmucogarch as fm
from examples import changed, theta_of
from fastmucogarch._engine.estimators.gmm_inference import moment_load
from fastmucogarch._engine.moments import moment_exponent

pytestmark = pytest.mark.quick


def assert_withheld(result, reason):
    with pytest.warns(fm.ModelWarning, match=f"No intervals or tests.*{reason}"):
        assert result.conf_int().isna().all(axis=None)
    assert result.pvalues.isna().all()
    assert np.isnan(result.wald_test(result.params.index[0]).pvalue)
    assert "95%" not in result.summary()


def test_heavy_tails_get_none_unless_they_are_asked_for(tmp_path):
    returns = fm.presets.example2().simulate(100_000, seed=0).returns
    result = fm.fit(returns)
    assert_withheld(result, "too heavy.*method='indirect'")
    result.save(tmp_path / "fit.json")
    assert set(json.loads((tmp_path / "fit.json").read_text())["std_err"].values()) == {None}
    always = fm.fit(returns, inference="always")
    assert always.params.equals(result.params)
    with pytest.warns(fm.ModelWarning, match="may not hold"):
        assert always.conf_int().notna().all(axis=None)


def test_the_boundary_and_a_noisy_weight_get_none(returns):
    assert_withheld(fm.fit(returns, bounds={"A[1,1]": (0, 0.5)}), "(boundary|reject)")
    noisy = fm.fit(returns, weighting="hac")
    assert_withheld(noisy, "weighting='diagonal'")
    assert np.isnan(noisy.j_test().pvalue)


@pytest.mark.parametrize("method", ["qml", "components"])
def test_an_inconsistent_estimator_has_errors_and_no_intervals(returns, method):
    options = {"components": 1} if method == "components" else {"calibrate": False}
    result = fm.fit(returns[:10_000, 0], method=method, **options)
    assert_withheld(result, "not consistent")
    assert (result.std_err.dropna() > 0).sum() >= 2


@given(a=st.floats(0.1, 0.9), b=st.floats(1, 4), rate=st.floats(1, 20), k=st.integers(2, 4))
def test_the_load_of_a_diagonal_model_agrees_with_the_exact_exponent(a, b, rate, k):
    noise = fm.CompoundPoisson(rate, 1 / rate, 1.0)
    model = fm.MUCOGARCH(np.diag([a, a / 2]), -b * np.eye(2), np.eye(2), noise=noise)
    # The exponent is the growth by jumps less the decay, 2 b k.
    assert 2 * b * k * (moment_load(model, k) - 1) == pytest.approx(moment_exponent(model, k))


@given(seed=st.integers(0, 1000))
def test_the_load_errs_on_the_safe_side(example, seed):
    rng = np.random.default_rng(seed)
    A = rng.uniform(0.6, 1.3) * np.eye(2) + 0.2 * rng.standard_normal((2, 2))
    model = changed(example, A=A, B=example.B + 0.3 * rng.standard_normal((2, 2)))
    if model.growth() < 0 and moment_exponent(model, 4) > 0:
        assert moment_load(model, 4) > 0.9


def test_the_j_test_of_batches_has_about_its_size_and_power(example):
    samples = [example.simulate(60_000, seed=seed).returns for seed in range(60)]
    pvalues = np.array([fm.fit(x, noise=example.noise).j_test().pvalue for x in samples])
    assert stats.binomtest(int((pvalues < 0.05).sum()), 60, 0.05, "greater").pvalue > 0.001
    assert 0.3 < pvalues.mean() < 0.65
    daily = samples[0] * (1 + 0.5 * np.sin(np.arange(60_000)))[:, None]
    with pytest.warns(fm.ModelWarning, match="reject the model: the J test"):
        assert "p-value" in fm.fit(daily).summary()


def test_another_minimum_that_is_nearly_as_low_is_named(shared):
    files = (shared / f"data/prices/{name}_5min.csv" for name in ("JPM", "BAC"))
    with pytest.warns(fm.ModelWarning, match=r"another minimum, only 2\.\d% higher"):
        fm.fit(fm.read_returns(*files).to_numpy(), estimate_noise=False)


def test_a_scalar_model_and_bounds_by_label(example):
    model = fm.MUCOGARCH(0.8 * np.eye(3), -2 * np.eye(3), np.eye(3) + 0.4)
    result = fm.fit(model.simulate(200_000, seed=0).returns, structure="scalar")
    assert list(result.params.index[:3]) == ["a", "b", "C[1,1]"]
    assert (abs(result.params[:2] - [0.8, -2]) < 4 * result.std_err[:2]).all()
    assert result.wald_test("a = 0.8").pvalue > 0.001

    returns = example.simulate(50_000, seed=0).returns
    fixed = fm.fit(returns, bounds={"A[2,1]": (0, 0), "B[2,1]": (None, 1)})
    pairs = [(None, None)] * 10
    pairs[2], pairs[5] = (0, 0), (None, 1)
    assert fixed.params["A[2,1]"] == fixed.std_err["A[2,1]"] == 0
    np.testing.assert_allclose(fixed.params, fm.fit(returns, bounds=pairs).params, atol=1e-5)
    with pytest.raises(ValueError, match=r"bounds names 'A\[3,1\]'"):
        fm.fit(returns, bounds={"A[3,1]": (0, 0)})


def test_a_memory_that_the_lags_hardly_show_gets_no_intervals_until_there_are_more(example):
    slow = changed(example, A=example.A / 4, B=example.B / 16)
    returns = slow.simulate(10**6, seed=0).returns
    with pytest.warns(fm.ModelWarning, match="weakly identified estimate.*more lags"):
        assert fm.fit(returns, lags=5, noise=slow.noise).conf_int().isna().all(axis=None)
    result = fm.fit(returns, lags=60, noise=slow.noise)
    assert (abs(result.params - theta_of(slow)) < 4 * result.std_err).all()
