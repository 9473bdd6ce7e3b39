"""The criterion's derivatives against finite differences, and its lanes against its floats."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastmucogarch as fm
from fastmucogarch._engine import moments
from naive import assert_close, central_differences

pytestmark = pytest.mark.filterwarnings("ignore::fastmucogarch.ModelWarning")
CASES = [
    (1, "symmetric", "diagonal"),
    (2, "symmetric", "identity"),
    (2, "full", "hac"),
    (2, "symmetric", "truncated"),  # Indefinite, so there are fewer residuals than moments.
    (3, "full", "basic"),
    (4, "symmetric", "diagonal"),
    (6, "diagonal", "diagonal"),  # Large enough for the tests for zeros.
]


def problem(d, structure, weighting, seed=0):
    """Return a criterion, its returns, and a θ whose units differ enough to need pivoting."""
    rng = np.random.default_rng(seed)
    units = np.geomspace(1, 1 if structure == "symmetric" else 6, d)
    returns = rng.standard_t(6, (2000, d)) * units / 3
    options = {"lags": 3, "bandwidth": 300, "structure": structure, "weighting": weighting}
    gmm = fm.GMM(returns, noise=fm.CompoundPoisson(5, 0.2, 0.7), delta=0.3, **options)
    noise = rng.standard_normal((2, d, d)) / d
    A = (0.7 * np.eye(d) + 0.2 * noise[0]) * units[:, None] / units
    B = (-2.4 * np.eye(d) + 0.5 * noise[1]) * units[:, None] / units
    C = (0.6 * np.eye(d) + 0.4) * np.outer(units, units)
    return gmm, returns, gmm._problem.moments.params.theta(A, B, C)


@pytest.mark.parametrize("case", CASES)
def test_gradient_and_jacobian_equal_finite_differences(case):
    gmm, _, theta = problem(*case)
    assert_close(gmm.gradient(theta), central_differences(gmm.objective, theta), 1e-6)
    assert_close(gmm.jacobian(theta).T, central_differences(gmm.residuals, theta), 1e-6)


@pytest.mark.parametrize("case", CASES[:5])
def test_residuals_and_weight_give_the_criterion(case):
    gmm, returns, theta = problem(*case)
    A, B, C = gmm._problem.moments.params.matrices(theta)
    model = fm.MUCOGARCH(A, B, C, noise=fm.CompoundPoisson(5, 0.2, 0.7), delta=0.3)
    gap = fm.sample_moments(returns, lags=3).vector - model.moments(lags=3).vector
    assert gap @ gmm.weight_matrix @ gap == pytest.approx(gmm.objective(theta), rel=1e-8)
    assert np.sum(gmm.residuals(theta) ** 2) == pytest.approx(gmm.objective(theta), rel=1e-10)
    if case[2] == "diagonal":
        assert_close(gmm.residuals(theta), np.sqrt(np.diag(gmm.weight_matrix)) * gap, 1e-10)


def test_a_given_weight_comes_back():
    root = np.random.default_rng(1).standard_normal((50, 35))
    assert_close(problem(2, "full", root.T @ root)[0].weight_matrix, root.T @ root, 1e-12)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), speed=st.floats(0.01, 300), d=st.integers(1, 3))
def test_reverse_mode_equals_forward_mode_at_any_rate_of_decay(seed, speed, d):
    gmm, _, theta = problem(d, "full", "diagonal", seed)
    theta *= np.array([speed**0.5, speed, 1])[gmm._problem.moments.params.matrix_of]
    if np.isfinite(gmm.objective(theta)):
        assert_close(gmm.gradient(theta), 2 * gmm.residuals(theta) @ gmm.jacobian(theta), 1e-9)


@pytest.mark.parametrize("case", CASES)
def test_lanes_equal_one_point_at_a_time(case):
    gmm, _, theta = problem(*case)
    rng = np.random.default_rng(2)
    # Neighbouring lanes differ in their pivots, their exponentials' halvings and their faults.
    points = theta * rng.lognormal(0, rng.uniform(0, 1.2, (61, 1)), (61, len(theta)))
    points[3], points[4, 0], points[5, -1], points[8:16] = 0.0, np.nan, np.inf, -theta
    expected = np.array([[gmm.objective(x), *gmm.gradient(x)] for x in points])
    admissible = np.isfinite(expected[:, 0])
    assert 10 < admissible.sum() < 50
    assert (expected[~admissible] == np.inf).all()

    gmm._points_in_batches = 1000
    found = np.column_stack([gmm.objective(points), gmm.gradient(points)])
    assert (found[~admissible] == np.inf).all()
    for row, wanted in zip(found[admissible], expected[admissible], strict=True):
        assert_close(row, wanted, 1e-11)


def test_lanes_wait_for_enough_work(monkeypatch):
    gmm, _, theta = problem(*CASES[1])
    calls = []
    monkeypatch.setattr(type(gmm._problem), "evaluate", lambda *x: calls.append(x[-1]) or x[1])
    for count in (600, 600, 2, 8):
        gmm.objective(np.tile(theta, (count, 1)))
    assert calls == [False, True, False, True]


@pytest.mark.parametrize("case", CASES)
def test_a_fit_has_the_same_bits_with_either_kernel_of_the_jacobian(case, monkeypatch):
    gmm, _, theta = problem(*case)
    found, kernels = [], []
    for work in (-np.inf, np.inf):
        monkeypatch.setattr(moments, "_work", {gmm._problem.moments._version: work})
        kernels.append(gmm._problem.moments._kernel())
        fitted = gmm.fit(start=theta, max_iterations=3)
        found.append([gmm.jacobian(theta), fitted.params, fitted.std_err])
    assert kernels == [moments.evaluate, moments.evaluate_in_lanes]
    for plain, wide in zip(*found, strict=True):
        np.testing.assert_array_equal(plain, wide)


def test_shapes_of_batches_and_of_points_outside_the_region():
    gmm, _, theta = problem(*CASES[3])
    count = len(gmm.residuals(theta))
    assert count < len(gmm.weight_matrix)
    both = np.array([theta, -theta])
    assert gmm.residuals(both).shape == (2, count)
    assert gmm.jacobian(both).shape == (2, count, 10)
    assert (gmm.residuals(-theta) == np.inf).all()
    assert (gmm.jacobian(-theta) == np.inf).all()
    assert gmm.objective(both[:0]).shape == (0,)
    assert gmm.residuals(both[:0]).shape == (0, count)
    with pytest.raises(ValueError, match="theta has shape"):
        gmm.residuals(theta[:-1])
