import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2

import fastmucogarch as fm
import naive
from examples import AWKWARD_B, changed, random_model

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    ("preset", "m", "exponents", "consistent", "normal"),
    [
        ("example1", -0.2121, [-4.1893, -8.0886, -11.4251, -13.6669, -13.5872], True, True),
        ("example2", 14.040, [-0.5645, -0.8244, -0.5227, 0.8738, 4.5926], True, False),
        ("sap_siemens", 2.955, [-0.0611, -0.0786, -0.0399, 0.0733, 0.2873], False, False),
    ],
)
def test_the_presets(preset, m, exponents, consistent, normal):
    conditions = getattr(fm.presets, preset)().conditions()
    assert conditions.m(4.001) == pytest.approx(m, abs=1e-3)
    assert [conditions.moment_exponent(k) for k in range(1, 6)] == pytest.approx(
        exponents, abs=1e-4
    )
    assert conditions.consistent is consistent
    assert conditions.asymptotically_normal is normal
    assert conditions["f.7"].status == "holds"


@given(p=st.floats(0.2, 6), phi=st.floats(0.01, 2))
def test_for_one_asset_m_is_the_laplace_exponent(p, phi):
    conditions = fm.MUCOGARCH.from_cogarch(1, 3, phi, noise=fm.CompoundPoisson()).conditions()

    def exact(power):
        return 4 * chi2(1).expect(lambda x: (1 + phi * 0.25 * x) ** power - 1) - 3 * power

    assert conditions.m(p) == pytest.approx(exact(p), rel=1e-7, abs=1e-7)
    assert conditions.moment_exponent(3) == pytest.approx(exact(3), rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("kind", ["complex", "skewed"])
def test_m_agrees_with_its_definition(example, kind):
    model = changed(example, A=0.3 * example.A, B=AWKWARD_B[kind])
    values, S = np.linalg.eig(model.B)
    both = np.kron(S, S)
    y = 0.5 * np.random.default_rng(0).standard_normal((400_000, 2))
    norms = np.linalg.norm(
        np.linalg.solve(both, np.einsum("ti,tj->ijt", y, y).reshape(4, -1)), axis=0
    )
    k2 = ((y**2).sum(axis=1) / norms).max()
    jump = np.linalg.norm(np.linalg.solve(both, np.kron(model.A, model.A) @ both), 2)
    alpha = np.linalg.cond(S) ** 2 * k2 * jump
    draws = 4 * ((1 + alpha * norms) ** 2.5 - 1) + 5 * values.real.max()
    assert naive.z_scores(draws, model.conditions().m(2.5)) < 4


@given(dim=st.integers(1, 3), seed=st.integers(0, 999), factor=st.floats(1, 4.5))
def test_low_exponents_and_xi_follow_the_dense_drifts(dim, seed, factor):
    model = random_model(dim, seed)
    model = changed(model, A=factor * model.A)
    conditions = model.conditions()
    first, second = (
        np.linalg.eigvals(x).real.max()
        for x in (naive.drift(model), naive.second_order_drift(model))
    )
    assert conditions.moment_exponent(1) == pytest.approx(first, abs=1e-7)
    assert conditions.moment_exponent(2) == pytest.approx(second, abs=1e-6)
    assert conditions["f.7"].met == (first < 0)
    assert conditions["b.2"].met == (max(first, second) < 0)


def test_drift_conditions_equal_their_integrals_for_one_asset():
    conditions = fm.MUCOGARCH.from_cogarch(1, 8, 0.2, noise=fm.CompoundPoisson()).conditions()
    second = 4 * chi2(1).expect(lambda x: 4 * (1 + 0.05 * x) ** 3 - 1) - 3 * 8
    third = 4 * 0.2 * 4 * chi2(1).expect(lambda x: 0.25 * x * (1 + 0.05 * x) ** 3) - 8
    assert "p = 3" in conditions["ii"].detail
    assert (conditions["ii"].value, conditions["iii"].value) == pytest.approx((second, third))


def test_what_cannot_be_decided_says_so(example):
    unknown = changed(example, noise=fm.LevyMoments(1, 1, 0.25)).conditions()
    assert (unknown.consistent, unknown.asymptotically_normal) == (None, None)
    assert "cannot be decided (a.6, f.8, g.1" in str(unknown)
    with pytest.raises(ValueError, match="law of the jumps"):
        unknown.m(4)
    defective = changed(example, B=AWKWARD_B["defective"]).conditions()
    assert (defective["f.3"].status, defective["f.8"].status) == ("fails", "undecided")


@pytest.mark.parametrize(
    ("fields", "label"),
    [
        ({"A": np.zeros((2, 2))}, "b.1"),
        ({"B": np.zeros((2, 2))}, "f.1"),
        ({"B": AWKWARD_B["complex"], "delta": 1.0}, "f.2"),
        ({"A": 0.5 * np.eye(2)}, "f.4"),
        ({"noise": fm.CompoundPoisson(sigma_w=30)}, "f.6"),
    ],
)
def test_a_broken_assumption_is_found(example, fields, label):
    conditions = changed(example, **fields).conditions()
    assert example.conditions()[label].status == "holds"
    assert conditions[label].status == "fails"
    assert conditions.consistent is False
