import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.stats import kstest

import fastmucogarch as fm
import naive
from examples import AWKWARD_B, changed, random_model
from fastmucogarch_kernels.noise.streams import LANES, draw_arrivals, draw_normals, new_stream
from fastmucogarch_kernels.sizes import TILE
from naive import assert_close, z_scores

pytestmark = pytest.mark.quick


def assert_moments_agree(model, **options):
    batches = model.simulate(2_000_000, seed=7, **options).returns.reshape(200, -1, model.dim)
    vectors = [fm.sample_moments(batch, lags=2).vector for batch in batches]
    assert z_scores(vectors, model.moments(lags=2).vector).max() < 4.5


@pytest.mark.parametrize("sigma_w", [0.0, 0.7])
@pytest.mark.parametrize("scheme", ["exact", "euler"])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_simulated_moments_agree_with_the_model(dim, scheme, sigma_w):
    model = random_model(dim, dim, symmetric=True, sigma_w=sigma_w)
    assert_moments_agree(model, scheme=scheme, substeps=40)


@pytest.mark.parametrize("B", AWKWARD_B.values(), ids=AWKWARD_B)
def test_simulated_moments_agree_for_any_b(B):
    assert_moments_agree(changed(random_model(2, 1), B=B))


@pytest.mark.parametrize("B", AWKWARD_B.values(), ids=AWKWARD_B)
def test_euler_takes_the_volatility_at_the_left_of_each_substep(example, B):
    model = changed(example, B=B, noise=fm.CompoundPoisson(1e-9, 1, 2.0), delta=0.6)
    y0 = np.array([[9.0, 3.0], [3.0, 5.0]])
    g = model.simulate_paths(100_000, 1, scheme="euler", substeps=3, y0=y0, seed=0).returns[:, 0]
    decays = [expm(model.B * 0.2 * k) for k in range(3)]
    expected = 2.0 * 0.2 * sum(model.C + e @ y0 @ e.T for e in decays)
    assert z_scores(g[:, :, None] * g[:, None, :], expected).max() < 4


@given(seed=st.integers(0, 999), kind=st.sampled_from(sorted(AWKWARD_B)), count=st.integers(0, 60))
def test_replay_equals_a_plain_recursion(seed, kind, count):
    rng, model = np.random.default_rng(seed), changed(random_model(2, seed), B=AWKWARD_B[kind])
    times, jumps = np.sort(rng.uniform(0, 4, count)), rng.standard_normal((count, 2))
    path = model.replay(times, jumps, 20, y0=np.eye(2))
    returns, volatility = naive.replay(model, times, jumps, 20, np.eye(2))
    assert_close(path.returns, returns)
    assert_close(path.volatility, volatility)


def test_a_jump_on_the_grid_belongs_to_the_step_that_ends_there(example):
    path = example.replay([0.1 * 3, 0.7], np.ones((2, 2)), 7)
    assert np.flatnonzero(path.returns[:, 0]).tolist() == [2, 6]
    assert_close(path.volatility[2], example.C)
    assert path.volatility[3, 0, 0] > example.C[0, 0]


@given(chunk_size=st.integers(500, 90_000), n_jobs=st.sampled_from([1, 2, -1, 64]))
def test_a_seed_fixes_the_path_whatever_the_chunks_and_threads(example, chunk_size, n_jobs):
    options = {"seed": 3, "volatility": True}
    whole = example.simulate(70_000, n_jobs=1, **options)
    chunks = list(example.simulate_chunks(70_000, chunk_size=chunk_size, n_jobs=n_jobs, **options))
    assert np.array_equal(np.concatenate([c.returns for c in chunks]), whole.returns)
    for name in ("volatility", "log_prices"):
        joined = np.concatenate([getattr(c, name)[1:] for c in chunks])
        assert np.array_equal(joined, getattr(whole, name)[1:])


def test_each_kind_of_seed_is_repeatable(example):
    for make in (int, np.random.SeedSequence, np.random.default_rng):
        first, second, other = (example.simulate(50, seed=make(s)).returns for s in (1, 1, 2))
        assert np.array_equal(first, second)
        assert not np.array_equal(first, other)


def test_paths_start_stationary_and_are_independent(example):
    paths = example.simulate_paths(40_000, 2, seed=0, volatility=True)
    moments = example.moments()
    start = paths.volatility[:, 0].reshape(-1, 4) - moments.mean_volatility.ravel()
    assert z_scores(start, 0).max() < 4
    assert z_scores(start**2, np.diag(moments.var_volatility)).max() < 4
    assert z_scores(start[::2] * start[1::2], 0).max() < 4
    serial = example.simulate_paths(40_000, 2, seed=0, n_jobs=1)
    assert np.array_equal(serial.returns, paths.returns)


def test_the_volatility_path_predicts_the_returns(example):
    path = example.simulate(200_000, seed=2, volatility=True)
    floor = naive.mean_area(example, np.zeros((2, 2)), 0, 0.1)
    slopes = [naive.mean_area(example, e.reshape(2, 2), 0, 0.1) - floor for e in np.eye(4)]
    excess = (path.volatility[:-1] - example.C).reshape(-1, 4)
    predicted = 2 * (floor + np.einsum("ta,aij->tij", excess, slopes))
    assert z_scores(path.returns**2 / np.einsum("tii->ti", predicted), 1).max() < 4


def test_pure_jumps_leave_most_returns_zero():
    still = ~fm.presets.example2().simulate(100_000, seed=0).returns.any(axis=1)
    assert z_scores(still, np.exp(-0.4)) < 4


def test_the_kernels_transform_numpys_bits():
    lanes = [np.random.SFC64(seed) for seed in range(LANES)]
    stream = np.column_stack([lane.state["state"]["state"] for lane in lanes])
    times, jumps = np.empty(40 * TILE), np.empty(160 * TILE)
    assert draw_arrivals(stream, 0.5, np.inf, times) == len(times)
    draw_normals(stream, 3.0, jumps)
    bits = np.column_stack([lane.random_raw(200 * TILE // LANES) for lane in lanes])
    bits = bits.reshape(200, -1, 2, LANES).swapaxes(1, 2).ravel()
    uniforms = ((bits >> np.uint64(12)) + 0.5) / 2**52
    assert_close(times, np.cumsum(-2 * np.log(uniforms[: 40 * TILE])), 1e-14)
    radial, angular = uniforms[40 * TILE :].reshape(-1, 2, TILE // 2).swapaxes(0, 1)
    points = 3 * np.sqrt(-2 * np.log(radial)) * np.exp(2j * np.pi * angular)
    assert_close(jumps, np.stack([points.real, points.imag], axis=1).ravel(), 1e-14)


def test_lanes_and_neighbouring_streams_are_independent_normals():
    key, draws = np.zeros(3, np.uint64), np.empty((400, TILE))
    for index, row in enumerate(draws):
        draw_normals(new_stream(key, index % 2, index // 2), 1.0, row)
    assert kstest(draws.ravel(), "norm").pvalue > 1e-3
    for power in (draws, draws**2 - 1):
        for pairs in (power[1:] * power[:-1], power[2:] * power[:-2], power[:, 1:] * power[:, :-1]):
            assert z_scores(pairs.ravel(), 0) < 4


def test_an_explosive_model_is_refused(example):
    model = changed(example, A=9 * example.A)
    with pytest.raises(ValueError, match="not stable"):
        model.simulate(10)
    with pytest.raises(ValueError, match="overflowed"):
        model.simulate(200_000, y0=np.zeros((2, 2)), seed=0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.simulate(0), "n is 0"),
        (lambda m: m.simulate(5, delta=-1), "delta is -1"),
        (lambda m: m.simulate(5, scheme="milstein"), "scheme is 'milstein'"),
        (lambda m: m.simulate(5, y0=-np.eye(2)), "y0 has the eigenvalue"),
        (lambda m: m.simulate(5, seed=-1), "seed is -1"),
        (lambda m: m.simulate(5, n_jobs=0), "n_jobs is 0"),
        (lambda m: m.simulate(10**10), r"160\.0 GB.*simulate_chunks"),
        (lambda m: m.replay([0.2, 0.1], np.ones((2, 2)), 5), "sort the jumps"),
        (lambda m: m.replay([0.9], np.ones((1, 2)), 5), "raise n"),
        (lambda m: m.replay([0.1], np.ones((1, 3)), 5), "jumps"),
    ],
)
def test_bad_requests_are_named(example, call, message):
    with pytest.raises(ValueError, match=message):
        call(example)
