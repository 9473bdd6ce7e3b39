"""The jumps and the integrated volatility behind a path."""

import numpy as np
import pytest
from scipy.linalg import expm, sqrtm
from scipy.stats import kstest

import fastmucogarch as fm
import naive
from examples import AWKWARD_B, changed, random_model
from naive import assert_close, z_scores
from naive_components import every_term

EXAMPLE = fm.presets.example1()
MODELS = {
    **{name: changed(EXAMPLE, B=B) for name, B in AWKWARD_B.items()},
    "singular": changed(EXAMPLE, B=[[0.0, 1.0], [0.0, 0.0]]),
    "gamma": changed(EXAMPLE, noise=fm.VarianceGamma(1.0, 0.25, 0.5)),
    "huge": changed(EXAMPLE, C=1e200 * EXAMPLE.C),
    "one asset": random_model(1, 0),
    "three assets": random_model(3, 0, symmetric=True),
}


def naive_integrals(model, path):
    """Integrate V from event to event, by Gauss's rule."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    n = len(path.returns)
    events = [*zip(path.jump_times, path.jumps, strict=True)]
    events += [(k * model.delta, None) for k in range(1, n + 1)]
    integrals, y, now, step = np.zeros((n, *model.C.shape)), path.volatility[0] - model.C, 0.0, 0
    for time, z in sorted(events, key=lambda event: event[0]):
        gap, now = time - now, time
        for node, weight in zip(nodes, weights, strict=True):
            e = expm(model.B * gap * (node + 1) / 2)
            integrals[step] += gap * weight / 2 * (model.C + e @ y @ e.T)
        e = expm(model.B * gap)
        y = e @ y @ e.T
        if z is None:
            step += 1
        else:
            kick = model.A @ sqrtm(model.C + y).real @ z
            y = y + np.outer(kick, kick)
    return integrals


@pytest.mark.parametrize("name", MODELS)
def test_the_jumps_give_the_volatility_and_its_integral(name):
    model = MODELS[name]
    path = model.simulate(30, seed=1, scheme="euler", substeps=2, y0=model.C, jumps=True)
    assert len(path.jumps) > 8
    _, volatility = naive.replay(model, path.jump_times, path.jumps, 30, model.C)
    assert_close(path.volatility, volatility)
    assert_close(path.integrated_volatility, naive_integrals(model, path))


def test_a_long_path_is_the_same_and_is_replayed():
    model, n = fm.presets.example2(), 150_000
    plain = model.simulate(n, seed=2, n_jobs=1)
    path, threaded = (model.simulate(n, seed=2, jumps=True, n_jobs=k) for k in (1, 2))
    assert plain.jumps is plain.jump_times is plain.integrated_volatility is None
    assert plain.returns.tobytes() == path.returns.tobytes()
    for name in ("returns", "jump_times", "jumps", "integrated_volatility"):
        assert np.array_equal(getattr(path, name), getattr(threaded, name))
    again = model.replay(path.jump_times, path.jumps, n, y0=path.volatility[0] - model.C)
    assert_close(again.volatility, path.volatility, 1e-9)
    assert_close(again.returns, path.returns, 1e-9)  # There is no Brownian part.


def test_the_jumps_and_the_rest_of_the_returns_have_the_noises_law():
    n = 100_000
    path = EXAMPLE.simulate(n, seed=3, jumps=True)
    assert path.returns.tobytes() == EXAMPLE.simulate(n, seed=3).returns.tobytes()
    assert kstest(4 * np.diff(path.jump_times), "expon").pvalue > 1e-3
    assert kstest(path.jumps.ravel() / 0.5, "norm").pvalue > 1e-3
    again = EXAMPLE.replay(path.jump_times, path.jumps, n, y0=path.volatility[0] - EXAMPLE.C)
    brownian = path.returns - again.returns
    white = np.linalg.solve(np.linalg.cholesky(path.integrated_volatility), brownian[..., None])
    assert z_scores(white * white.swapaxes(1, 2), np.eye(2)).max() < 4


def test_a_start_that_is_lost_in_rounding_and_no_jump_at_all_are_replayed():
    model = changed(EXAMPLE, noise=fm.CompoundPoisson(1e-9, 1, 1))
    for angle in range(1, 6):
        kick = 1e-6 * np.array([np.cos(angle), np.sin(angle)])
        path = model.simulate(3, seed=0, y0=np.outer(kick, kick), jumps=True)
        assert path.jumps.shape == (0, 2)
        again = model.replay(path.jump_times, path.jumps, 3, y0=path.volatility[0] - model.C)
        assert_close(again.volatility, path.volatility)


def test_what_cannot_be_kept_is_refused():
    with pytest.raises(ValueError, match="only the paper's model"):
        every_term(2, EXAMPLE.noise).simulate(5, jumps=True)
    with pytest.raises(ValueError, match=r"40,000,000 jumps, would need 9\.0 GB"):
        EXAMPLE.simulate(10**8, jumps=True)
    with pytest.raises(ValueError, match="pass True or False"):
        EXAMPLE.simulate(5, jumps=[[1.0, 0.0]])
    one_direction = changed(EXAMPLE, A=np.full((2, 2), 5.0), B=-np.eye(2))
    with pytest.raises(ValueError, match="too nearly singular"):
        one_direction.simulate(100, seed=0, y0=np.eye(2), jumps=True)
