import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba.core.event import install_recorder

import fastmucogarch as fm
from naive import assert_close
from naive_components import NOISE, PARTS, every_term, filter_components, mean_covariances


@given(dim=st.sampled_from([1, 2, 5, 6, 9]), seed=st.integers(0, 999))
def test_the_filter_equals_its_plain_twin(dim, seed):
    model = every_term(dim)
    returns = np.random.default_rng(seed).standard_t(3, (6, dim))
    filtered, (covariance, total, state) = model.filter(returns), filter_components(model, returns)
    assert_close(filtered.covariance, covariance)
    assert_close(filtered.state, state)
    assert filtered.loglikelihood == pytest.approx(total, rel=1e-10)
    assert_close(filtered.forecast(7).covariance, mean_covariances(model, state, 7))


@pytest.mark.parametrize("sigma_w", [0.0, 0.7])
def test_one_outer_component_is_a_mucogarch(sigma_w):
    noise, S, decay, outer = fm.CompoundPoisson(3, 0.4, sigma_w), [[1, 0.4], [0.4, 2]], 0.8, 0.6
    model = fm.ComponentCOGARCH(S, [fm.Component(decay, outer=outer)], noise=noise)
    A = np.sqrt(decay * outer / noise.sigma_l) * np.eye(2)
    twin = fm.MUCOGARCH(A, -decay / 2 * np.eye(2), model.C, noise=noise)
    returns = twin.simulate(500, seed=0).returns
    ours, theirs = model.filter(returns), twin.filter(returns)
    assert_close(ours.covariance, theirs.covariance)
    assert_close(ours.forecast(40).covariance, theirs.forecast(40).covariance)
    assert ours.loglikelihood == pytest.approx(theirs.loglikelihood, rel=1e-10)


@pytest.mark.parametrize("dim", [1, 2, 6])
def test_the_predicted_variances_are_right_on_average(dim):
    model = every_term(dim)
    returns = model.simulate(200_000, seed=1).returns
    ratios = (returns / model.filter(returns).std_dev) ** 2
    assert ratios.mean(axis=0) == pytest.approx(1, abs=0.03)


def test_many_assets_compile_nothing_and_hold_no_covariances_unasked(monkeypatch):
    every_term(6).filter(np.ones((3, 6)))
    model = fm.ComponentCOGARCH(0.7 * np.eye(60) + 0.3, PARTS, noise=NOISE)
    returns = np.random.default_rng(0).standard_normal((600, 60))
    monkeypatch.setenv("FASTMUCOGARCH_MAX_GB", "0.01")
    with install_recorder("numba:compile") as compilations:
        filtered = model.filter(returns)
        assert filtered.std_dev.shape == (600, 60)
        assert len(str(filtered.forecast(3)).splitlines()) < 30
    assert not compilations.buffer
    with pytest.raises(ValueError, match="would need"):
        _ = filtered.covariance
    monkeypatch.delenv("FASTMUCOGARCH_MAX_GB")
    assert_close(filtered.std_dev**2, np.einsum("tii->ti", filtered.covariance))


def test_a_model_is_an_immutable_value():
    model = every_term(2)
    assert pickle.loads(pickle.dumps(model)) == model
    assert model.components[0].half_life == pytest.approx(np.log(2) / 2.5)
    with pytest.raises(ValueError, match="read-only"):
        model.mean_volatility[0, 0] = 2


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fm.Component(1, outer=-0.1), "outer is -0.1"),
        (lambda: fm.Component(0), "decay is 0"),
        (lambda: fm.Component(1, leverage=1.5), "from −1 to 1"),
        (lambda: fm.ComponentCOGARCH(1, [fm.Component(1, outer=1.0)]), "C not positive definite"),
        (lambda: fm.ComponentCOGARCH([[1, 0.9], [0.9, 1]], fm.Component(1, own=0.2)), "eigenvalue"),
        (lambda: fm.ComponentCOGARCH(1, [fm.Component(1)] * 5), "pass 1 to 4"),
        (lambda: fm.ComponentCOGARCH(np.eye(501), PARTS), "at most 500"),
        (lambda: fm.fit(np.eye(50)[:, :2] + 0.1, start=every_term(2)), "paper's model|MUCOGARCH"),
        (lambda: every_term(2, fm.VarianceGamma(1, 1)).filter([[1, 1]]), "compound Poisson"),
    ],
)
def test_bad_models_and_requests_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
