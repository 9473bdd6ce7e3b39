import numpy as np
import pytest

import fastmucogarch as fm
from examples import changed, theta_of
from fastmucogarch._cli.main import run
from naive import z_scores

NOISE = fm.VarianceGamma(1.0, 0.25, sigma_w=0.5)


def test_at_a_constant_volatility_returns_are_a_gamma_mixture_of_normals():
    model = fm.ComponentCOGARCH(np.eye(2), fm.Component(1.0), noise=fm.VarianceGamma(2.0, 0.5))
    returns = model.simulate(400_000, seed=0, delta=0.2).returns
    for u in ([1, 0], [2, -1], [0.5, 6]):
        # The characteristic function of W(T), for T with shape σ²Δ / ρ and scale ρ / σ.
        expected = (1 + 0.25 * np.dot(u, u) / 2) ** -1.6
        assert z_scores(np.cos(returns @ u), expected) < 4


def test_simulated_moments_are_the_models(example):
    model = changed(example, noise=NOISE, A=0.6 * example.A)
    paths = model.simulate_paths(60, 20_000, seed=0).returns
    vectors = [fm.sample_moments(path, lags=2).vector for path in paths]
    assert z_scores(vectors, model.moments(lags=2).vector).max() < 4.5


def test_gmm_recovers_example_1_and_its_fit_is_saved_and_bootstrapped(example, tmp_path):
    returns = changed(example, noise=NOISE).simulate(2_000_000, seed=0).returns
    result = fm.fit(returns, noise=NOISE, kernel="batch")
    assert (abs(result.params - theta_of(example)) < 4 * result.std_err).all()
    small = fm.fit(returns[:20_000], noise=NOISE)
    small.save(tmp_path / "fit.json")
    assert fm.load(tmp_path / "fit.json").bootstrap(3).params.equals(small.bootstrap(3).params)


def test_studies_and_commands_take_it(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = changed(example, noise=NOISE)
    options = {"sizes": 5000, "replications": 2, "out": "study", "progress": False}
    assert fm.study(model, seed=0, **options).bias.equals(fm.study(model, **options).bias)
    np.save("r.npy", model.simulate(20_000, seed=0).returns)
    line = "fit r.npy --sigma-l 1 --rho-l 0.25 --sigma-w 0.5 -o fit.json"
    assert run(line.split()) == 0
    assert run(["simulate", "fit.json", "-n", "9", "--seed", "0", "-o", "s.npy"]) == 0
    fitted = fm.load("fit.json").model
    assert fitted.noise == NOISE
    assert np.array_equal(np.load("s.npy"), fitted.simulate(9, seed=0).returns)


def test_the_filter_refuses_it_and_the_conditions_take_it(example):
    model = changed(example, noise=NOISE)
    with pytest.raises(ValueError, match=r"CompoundPoisson\(rate=4, jump_var=0.25"):
        model.filter([[1, 1]])
    twin = changed(example, noise=fm.LevyMoments(1.0, 0.5, 0.25))
    assert str(model.conditions()) == str(twin.conditions())
