from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastmucogarch as fm
from fastmucogarch._engine.simulation.paths import Draws, Path
from fastmucogarch_kernels.components import simulation as kernels
from fastmucogarch_kernels.noise.streams import draw_normals, new_stream
from naive import assert_close, z_scores
from naive_components import NOISE, PARTS, every_term, mean_covariances


def some_state(model, seed=0):
    roots = np.random.default_rng(seed).standard_normal((len(PARTS), model.dim, model.dim))
    return roots @ roots.swapaxes(1, 2) / model.dim


def plain_path(model, times, jumps, normals, Y):
    """Return the returns and V on the grid, from event to event; times are in steps."""
    d, n, noise = model.dim, len(normals), model.noise
    decay = np.array([part.decay for part in model.components])[:, None, None]
    events = [(t, 0, z) for t, z in zip(times, jumps, strict=True)]
    events += [(t + 1, 1, z) for t, z in enumerate(normals)]
    returns, volatility = np.zeros((n, d)), [model.C + Y.sum(axis=0)]
    now, area = 0.0, 0.0
    for time, on_grid, z in sorted(events, key=lambda event: event[:2]):
        gap, now = (time - now) * model.delta, time
        area = area + gap * model.C + (-np.expm1(-decay * gap) / decay * Y).sum(axis=0)
        Y = np.exp(-decay * gap) * Y
        V = model.C + Y.sum(axis=0)
        x = np.linalg.cholesky(noise.sigma_w * area if on_grid else V) @ z
        returns[len(volatility) - 1] += x
        if on_grid:
            volatility.append(V)
            area = 0.0
            continue
        direction = np.sign((x / np.sqrt(np.diag(V))).sum())
        for k, c in enumerate(model.components):
            shared = c.outer * np.outer(x, x) + c.common * (z @ z / d) * V
            own = c.own * np.diag((1 - c.leverage * np.sign(x)) * x**2)
            Y[k] += c.decay / noise.sigma_l * ((1 - c.leverage * direction) * shared + own)
    return returns, np.array(volatility)


@given(dim=st.sampled_from([1, 2, 5, 6, 13]), seed=st.integers(0, 999), count=st.integers(0, 40))
def test_a_path_equals_a_plain_recursion(dim, seed, count):
    model, rng, n = every_term(dim), np.random.default_rng(seed), 12
    times, jumps = np.sort(rng.uniform(0, n, count)), 0.3 * rng.standard_normal((count, dim))
    state, stream = some_state(model, seed), new_stream(np.zeros(3, np.uint64), 0, seed)
    normals = np.empty((n, dim))
    draw_normals(stream.copy(), 1.0, normals.reshape(-1))
    returns, volatility = plain_path(model, times, jumps, normals, state)

    simulator = model.simulator(y0=state)
    path = Path(np.empty((n, dim)), np.empty((n + 1, dim, dim)), model.delta)
    assert simulator.advance(simulator._start, Draws(times, jumps, float(n), stream), path)()
    assert_close(path.returns, returns)
    assert_close(path.volatility, volatility)


@pytest.mark.parametrize("dim", [1, 2])
def test_covariances_up_to_fifty_steps_on_agree_with_the_closed_form(dim):
    model = every_term(dim)
    state = some_state(model)
    expected = mean_covariances(model, state, 50)
    assert_close(model.predict(model.first_state(state), 50), expected)
    g = model.simulate_paths(40_000, 50, y0=state, seed=dim).returns
    batches = g.reshape(400, -1, 50, dim)
    products = np.einsum("bpti,bptj->btij", batches, batches) / batches.shape[1]
    assert z_scores(products, expected).max() < 4.5
    assert z_scores(products.sum(axis=1), expected.sum(axis=0)).max() < 3.5


@pytest.mark.parametrize("scheme", ["exact", "euler"])
def test_one_outer_component_has_the_moments_of_the_matching_mucogarch(scheme):
    decay, outer, S = 2.0, 0.3, np.array([[1.0, 0.6], [0.6, 2.0]])
    model = fm.ComponentCOGARCH(S, [fm.Component(decay, outer=outer)], noise=NOISE, delta=0.2)
    A, B = np.sqrt(decay * outer / NOISE.sigma_l) * np.eye(2), -decay / 2 * np.eye(2)
    twin = fm.MUCOGARCH(A, B, model.C, noise=NOISE, delta=0.2)
    returns = model.simulate(2_000_000, seed=7, scheme=scheme, substeps=40).returns
    vectors = [fm.sample_moments(batch, lags=2).vector for batch in returns.reshape(200, -1, 2)]
    assert z_scores(vectors, twin.moments(lags=2).vector).max() < 4


def test_euler_takes_the_volatility_at_the_left_of_each_substep():
    times, rate, substeps = np.array([0.1, 0.15, 0.8, 1.25]), 1.7, 4
    events = kernels.Events(np.empty(7, bool), np.empty((1, 7)), np.empty((1, 7)))
    kernels.schedule(times, np.arange(3.0), np.array([rate]), substeps, events)
    clock, starts = np.sort([0, 0, 1, 2, *times]), np.arange(8) / substeps
    expected = [
        np.exp(-rate * (starts[(low <= starts) & (starts < high)] - low)).sum() / substeps
        for low, high in pairwise(clock)
    ]
    assert_close(events.area[0], expected)


def test_paths_start_stationary_and_are_independent():
    model = fm.ComponentCOGARCH([[1, 0.3], [0.3, 2]], PARTS[:1], noise=NOISE, delta=0.2)
    start = model.simulate_paths(10_000, 1, seed=0, volatility=True).volatility[:, 0]
    start = start - model.mean_volatility
    later = model.simulate(200_000, seed=1, volatility=True).volatility[::20][1:]
    assert z_scores(start, 0).max() < 4
    assert z_scores(abs(start) - abs(later - model.mean_volatility), 0).max() < 4
    assert z_scores(start[::2] * start[1::2], 0).max() < 4


@settings(max_examples=10)
@given(chunk_size=st.integers(500, 60_000), n_jobs=st.sampled_from([1, 2, 64]))
def test_a_seed_fixes_the_path_whatever_the_chunks_and_threads(chunk_size, n_jobs):
    model, options = every_term(2), {"seed": 3, "volatility": True}
    whole = model.simulate(45_000, n_jobs=1, **options)
    chunks = list(model.simulate_chunks(45_000, chunk_size=chunk_size, n_jobs=n_jobs, **options))
    assert np.array_equal(np.concatenate([c.returns for c in chunks]), whole.returns)
    assert np.array_equal(np.concatenate([c.volatility[1:] for c in chunks]), whole.volatility[1:])
    assert np.array_equal(model.simulate(45_000, seed=3, n_jobs=n_jobs).returns, whole.returns)


@pytest.mark.parametrize("n", [3, 30_000])
def test_many_paths_do_not_depend_on_the_threads(n):
    model, count = every_term(2), 60_000 // (n + 2_000)
    serial, parallel = (model.simulate_paths(count, n, seed=1, n_jobs=k).returns for k in (1, 3))
    assert np.array_equal(serial, parallel)
    assert len(np.unique(serial[:, 0, 0])) == count


def test_paths_from_a_state_have_the_variance_of_the_forecast():
    model = every_term(2)
    state, weights = some_state(model), np.array([[1.0, -0.5], [2.0, 0.3], [0.0, 1.0]])
    paths = model.simulate_paths(200_000, 3, y0=state, seed=1).returns
    totals = np.einsum("pti,ti->p", paths, weights)
    variance = np.einsum("ti,tij,tj", weights, mean_covariances(model, state, 3), weights)
    assert z_scores(totals**2, variance) < 4


def test_a_hundred_assets_compile_nothing_after_six():
    every_term(6).simulate(5, seed=0)
    compiled = len(kernels.advance.signatures)
    model = every_term(100)
    state = some_state(model)
    returns = model.simulate_paths(1_000, 2, y0=state, seed=0).returns
    assert len(kernels.advance.signatures) == compiled
    factors = np.linalg.cholesky(model.predict(model.first_state(state), 2))
    whitened = np.einsum("tij,ptj->pti", np.linalg.inv(factors), returns)
    assert z_scores((whitened**2).mean(axis=2), 1).max() < 3.5


def test_the_assets_units_do_not_change_a_path():
    model, sizes = every_term(2), np.array([1e-90, 1e70])
    S = model.mean_volatility * np.outer(sizes, sizes)
    scaled = fm.ComponentCOGARCH(S, PARTS, noise=NOISE, delta=0.2)
    assert_close(scaled.simulate(500, seed=0).returns / sizes, model.simulate(500, seed=0).returns)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (every_term(2), {"y0": np.eye(2)}, r"pass shape \(2, 2, 2\)"),
        (every_term(2), {"y0": [np.eye(2), -np.eye(2)]}, r"y0\[1\] has the eigenvalue"),
        (every_term(2), {"y0": [1e307 * np.eye(2)] * 2}, "overflowed.*smaller y0"),
        (every_term(2), {"scheme": "milstein"}, "scheme is 'milstein'"),
        (every_term(2, fm.LevyMoments(1, 1, 1)), {}, "needs the law of the jumps"),
        (fm.ComponentCOGARCH(1, fm.Component(1e-9, outer=0.5)), {}, "to forget where it began"),
    ],
)
def test_bad_requests_are_named(model, options, message):
    with pytest.raises(ValueError, match=message):
        model.simulate(50, seed=0, **options)
