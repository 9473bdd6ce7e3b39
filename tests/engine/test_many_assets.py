"""The moments and the search from seven assets on, where var V is found by iteration."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastmucogarch as fm
import naive
from fastmucogarch._core.options import checked_options
from fastmucogarch._engine import moments as engine
from fastmucogarch._engine.estimators import gmm_search
from fastmucogarch._engine.moments import MomentMap, has_moments
from fastmucogarch._engine.parameters import parameters
from fastmucogarch_kernels.gmm.criterion import criterion
from fastmucogarch_kernels.mucogarch.moments_variance import FEWEST_ITERATED
from naive import assert_close

D = FEWEST_ITERATED
EYE, FULL = np.eye(D), parameters(D, "full")
C = 0.6 * EYE + 0.4
X, Y = np.random.default_rng(0).standard_normal((2, D, D)) / np.sqrt(D)
RATES = np.geomspace(1e-4, 10, D)
#: A, B, C and σ_L.
CASES = {
    "complex": (X, Y - 2 * EYE, C, 1.0),
    "defective": (EYE, np.diag([1.0, 0, 0, 0, 0, 0], 1) - np.diag([2, 2, 3, 3, 3, 3, 3]), C, 1.0),
    "defective and mixed": (0.5 * EYE + X / 2, np.eye(D, k=1) - 2 * EYE, C, 1.0),
    "rotation": (np.linalg.qr(X)[0], -2 * EYE, C, 0.01),  # The iteration is too slow at the edge.
    "stiff": (np.diag(np.sqrt(RATES)), -np.diag(RATES), C, 1.0),
    "singular": (EYE, -2 * EYE, 1 + 1e-9 * EYE, 1.0),
}


def model_of(case, rho, units=1.0):
    A, B, C, sigma_l = CASES[case]
    units = units * np.ones(D)
    ratios, noise = units[:, None] / units, fm.LevyMoments(sigma_l, 1.0, rho)
    return fm.MUCOGARCH(A * ratios, B * ratios, C * np.outer(units, units), noise=noise)


@cache
def dense(case):
    """Return the ρ_L at the edge of stability, and ρ_L ↦ Γ, from 𝓒 written out in NumPy."""
    model = model_of(case, 1.0)
    drift, jump = naive.drift(model), np.kron(model.A, model.A)
    rows, columns = np.triu_indices(D)
    vech, p = rows * D + columns, len(rows)
    duplicate = np.zeros((D * D, p))
    duplicate[vech, np.arange(p)] = duplicate[columns * D + rows, np.arange(p)] = 1
    upper = np.triu_indices(p)

    def expand(entries):
        x = np.zeros((p, p))
        x[upper] = x.T[upper] = entries
        return duplicate @ x @ duplicate.T

    def feedback(x):
        return (jump[vech] @ naive.pairings(x) @ jump[vech].T)[upper]

    basis = [expand(row) for row in np.eye(len(upper[0]))]
    decay = np.transpose([(drift @ x + x @ drift.T)[vech][:, vech][upper] for x in basis])
    fed = np.transpose([feedback(x) for x in basis])
    mean = np.linalg.solve(drift, (drift - model.noise.sigma_l * jump) @ model.C.ravel())
    source = feedback(np.outer(mean, mean))
    edge = 1 / np.abs(np.linalg.eigvals(np.linalg.solve(decay, fed))).max()
    return edge, lambda rho: expand(np.linalg.solve(decay + rho * fed, -rho * source))


@pytest.mark.parametrize("case", CASES)
def test_the_variance_equals_the_dense_solution(case):
    edge, variance = dense(case)
    for share in (0.01, 0.5, 0.9, 0.999):
        found = model_of(case, share * edge).moments(lags=1).var_volatility
        assert_close(found, variance(share * edge), 1e-10)


@pytest.mark.parametrize("case", CASES)
def test_the_edge_of_the_admissible_region_is_the_dense_one(case):
    edge, gap = dense(case)[0], 1e-3 if case == "defective" else 1e-7  # Its eigenvalue is fivefold.
    shares = [0.99, 1 - gap, 1 + gap, 1.01, 1.5, 30]
    assert [has_moments(model_of(case, x * edge)) for x in shares] == [x < 1 for x in shares]


@settings(max_examples=10, deadline=None, derandomize=True)
@given(powers=st.lists(st.floats(-5, 5), min_size=D, max_size=D))
def test_the_units_of_the_assets_cost_no_digits(powers):
    units, (edge, variance) = 10 ** np.array(powers), dense("complex")
    found = model_of("complex", edge / 2, units).moments(lags=1).var_volatility
    squares = np.outer(units, units).ravel()
    assert_close(found / np.outer(squares, squares), variance(edge / 2), 1e-10)


def test_a_model_with_no_jumps_in_its_volatility_has_no_variance():
    assert not fm.MUCOGARCH(0 * EYE, -EYE, C).moments().var_volatility.any()


@pytest.mark.parametrize(("case", "share"), [("defective and mixed", 0.5), ("rotation", 0.99)])
def test_both_derivatives_equal_finite_differences(case, share, monkeypatch):
    model = model_of(case, share * dense(case)[0], np.geomspace(1, 5, D))
    moments = MomentMap(FULL, model.noise, 0.7, 2)
    point = np.append(FULL.theta(model.A, model.B, model.C), model.noise.rho_l)
    jacobians = []
    for work in (-np.inf, np.inf):  # Without lanes, and with them.
        monkeypatch.setattr(engine, "_work", {None: work})
        jacobians.append(moments.jacobian(point))
    np.testing.assert_array_equal(*jacobians)

    rng = np.random.default_rng(1)
    for move in 1e-7 * rng.standard_normal((3, len(point))):
        ahead, behind = (moments.evaluate(x)[1][0] for x in (point + move, point - move))
        assert_close(move @ jacobians[0], (ahead - behind) / 2, 1e-6)

    gap, out = rng.standard_normal(len(ahead)), np.empty((1, len(point)))
    target, root = moments.evaluate(point)[1][0] - gap, np.ones((1, len(gap)))
    criterion(D, FULL.slots, moments.setting, target, root, point[:-1], out)
    assert_close(out[0, 1:], 2 * jacobians[0][:-1] @ gap, 1e-9)


def searched(dim, structure, noise_in_target):
    """Return a true point, with ρ_L, and the minimum that is found from a tenth away."""
    params, rng = parameters(dim, structure), np.random.default_rng(2)
    A, B = 0.7 * EYE + 0.2 * X, 0.3 * Y - 2 * EYE
    truth = np.append(params.theta(*(x[:dim, :dim] for x in (A, B, C))), 0.3)
    moments = MomentMap(params, fm.LevyMoments(1, 1, 9), 0.1, 3)
    target = moments.evaluate(truth)[1][0]
    target *= 1 + noise_in_target * rng.standard_normal(len(target))
    box = np.outer([-np.inf, np.inf], np.ones(len(truth)))
    start, options = truth * rng.uniform(0.9, 1.1, len(truth)), checked_options("gmm", {})
    (minimum,) = gmm_search.search(moments, target, 1 / target[None], box, [start], 1, options)
    return truth, minimum


@pytest.mark.parametrize("structure", ["symmetric", "scalar"])
def test_the_search_finds_the_model_behind_its_moments(structure):
    truth, minimum = searched(D, structure, 1e-9)
    assert_close(minimum.theta, truth, 1e-5)


def test_a_search_in_many_calls_takes_the_same_steps_as_in_one(monkeypatch):
    _, whole = searched(3, "full", 0.02)
    monkeypatch.setattr(gmm_search, "_OPERATIONS_A_CALL", 1)
    _, in_steps = searched(3, "full", 0.02)
    assert whole.converged
    np.testing.assert_array_equal(in_steps.theta, whole.theta)
