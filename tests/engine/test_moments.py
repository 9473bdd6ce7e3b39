import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastmucogarch as fm
import naive
from examples import AWKWARD_B, changed, random_model
from fastmucogarch._engine.moments import MomentMap, has_moments
from fastmucogarch._engine.parameters import parameters
from naive import assert_close

pytestmark = pytest.mark.quick


@given(dim=st.integers(1, 4), seed=st.integers(0, 999), delta=st.floats(0.01, 30))
def test_moments_equal_the_dense_formulas(dim, seed, delta):
    model = changed(random_model(dim, seed), delta=delta)
    mean, variance, vector = naive.moments(model, 3)
    moments = model.moments(lags=3)
    assert_close(moments.mean_volatility.ravel(), mean)
    assert_close(moments.var_volatility, variance)
    assert_close(moments.full_vector, vector)


@pytest.mark.parametrize("B", AWKWARD_B.values(), ids=AWKWARD_B)
def test_any_b_and_a_singular_a_are_served(example, B):
    model = changed(example, A=[[0.6, 0.3], [0.0, 0.0]], B=B)
    assert_close(model.moments(lags=2).full_vector, naive.moments(model, 2)[2])


def test_moments_equal_the_reference(shared):
    for case in json.loads((shared / "reference/moments.json").read_text()):
        noise = fm.CompoundPoisson(case["rate"], case["jump_var"], case["sigma_w"])
        model = fm.MUCOGARCH(case["A"], case["B"], case["C"], noise=noise, delta=case["delta"])
        vector = model.moments(lags=case["lags"]).full_vector
        np.testing.assert_allclose(vector, case["full_vector"], rtol=1e-10)


def test_univariate_moments_equal_those_of_the_r_package(shared):
    for case in json.loads((shared / "reference/univariate_moments.json").read_text()):
        noise = fm.CompoundPoisson(case["jump_rate"], case["jump_variance"], 0)
        model = fm.MUCOGARCH.from_cogarch(case["beta"], case["eta"], case["phi"], noise=noise)
        m = model.moments(delta=case["step"])
        found = [m.covariance.item(), m.fourth.item(), *m.acov.ravel()]
        np.testing.assert_allclose(found, [case["EG2"], case["EG4"], *case["acov_G2"]], rtol=1e-10)


@pytest.mark.parametrize("structure", ["symmetric", "full", "diagonal"])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_jacobian_equals_finite_differences(dim, structure):
    model, params = random_model(dim, 5), parameters(dim, structure)
    moments, theta = MomentMap(params, model.noise, 0.7, 3), params.theta(model.A, model.B, model.C)
    expected = naive.central_differences(lambda x: moments.evaluate(x)[1][0], theta)
    assert_close(moments.jacobian(theta), expected, 1e-7)


@given(dim=st.integers(1, 3), seed=st.integers(0, 999), factor=st.floats(1.5, 4))
def test_the_admissible_region_is_where_the_drifts_are_stable(dim, seed, factor):
    model = random_model(dim, seed)
    model = changed(model, A=factor * model.A)
    drifts = naive.drift(model), naive.second_order_drift(model)
    assert has_moments(model) == all(np.linalg.eigvals(x).real.max() < 0 for x in drifts)


@pytest.mark.parametrize(
    ("factor", "lacking"), [(2.2, "no finite variance"), (4, "no finite mean")]
)
def test_a_model_without_moments_says_which(example, factor, lacking):
    with pytest.raises(ValueError, match=lacking):
        changed(example, A=factor * example.A).moments()


def test_only_the_moments_of_the_noise_matter(example):
    other = changed(example, noise=fm.LevyMoments(sigma_l=1, sigma_w=1, rho_l=0.25))
    assert_close(other.moments().vector, example.moments().vector)
    assert (len(other.moments().vector), len(other.moments().full_vector)) == (98, 180)


@pytest.mark.parametrize("structure", ["full", "scalar"])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_jacobian_with_rho_against_differences_of_fixed_noises(dim, structure):
    rng, params = np.random.default_rng(dim), parameters(dim, structure)
    A, B = (scale * np.eye(dim) + 0.1 * rng.standard_normal((dim, dim)) for scale in (0.7, -2))
    point = np.append(params.theta(A, B, np.eye(dim) + 0.3), 0.4)

    def moments(x):
        return MomentMap(params, fm.LevyMoments(1.2, 0.8, x[-1]), 0.1, 3).evaluate(x[:-1])[1][0]

    _, found, _ = MomentMap(params, fm.LevyMoments(1.2, 0.8, 9), 0.1, 3).evaluate(point, len(point))
    steps = 1e-6 * np.eye(len(point))
    expected = [(moments(point + step) - moments(point - step)) / 2e-6 for step in steps]
    np.testing.assert_array_equal(found[0], moments(point))
    np.testing.assert_allclose(found[1:], expected, atol=1e-8)
