import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2, f, t

import fastmucogarch as fm
import naive
from examples import theta_of
from fastmucogarch._engine.estimators.inference import chi2_mixture_tail

pytestmark = pytest.mark.quick


@given(df=st.integers(1, 200), level=st.floats(1e-12, 0.999), unit=st.floats(1e-6, 1e6))
def test_equal_weights_give_the_chi_square_law(df, level, unit):
    tail = chi2_mixture_tail(unit * chi2.isf(level, df), np.full(df, unit))
    assert tail == pytest.approx(level, rel=1e-6)


def test_unequal_weights_agree_with_simulation():
    weights = 0.6 ** np.arange(20)
    draws = np.random.default_rng(0).chisquare(1, (200_000, 20)) @ weights
    for x in (1.0, 3.0, 9.0):
        assert naive.z_scores(draws > x, chi2_mixture_tail(x, weights)) < 4


def test_the_efficient_j_test_is_chi_square(returns):
    result = fm.fit(returns, weighting="hac", lags=3, estimate_noise=False, inference="always")
    test = result.j_test()
    assert test.df == 35 - 10
    assert test.stat == pytest.approx(result.j_stat) == 49_997 * result.objective
    assert test.pvalue == pytest.approx(chi2.sf(test.stat, 25))


def test_the_j_test_rejects_a_false_model(returns):
    seasonal = returns * np.resize([0.6, 1.4], len(returns))[:, None]
    assert fm.fit(seasonal).j_test().pvalue < 1e-3 < fm.fit(returns).j_test().pvalue


def test_intervals_and_wald_tests_agree(fitted):
    error, estimate = fitted.std_err["A[1,2]"], fitted.params["A[1,2]"]
    assert fitted.conf_int(0.1).loc["A[1,2]"].tolist() == pytest.approx(
        t.interval(0.9, 50_000 // fitted.bandwidth - 1, estimate, error), rel=1e-3
    )
    assert fitted.wald_test("A[1,2]").pvalue == pytest.approx(fitted.pvalues["A[1,2]"])
    gap = fitted.params.to_numpy() - 1
    joint = fitted.wald_test(np.eye(10), np.ones(10))
    assert (joint.stat, joint.df) == pytest.approx(
        (gap @ np.linalg.inv(fitted.param_cov) @ gap, 10)
    )
    with pytest.raises(ValueError, match="follow from others"):
        fitted.wald_test(np.ones((2, 10)))


def test_intervals_cover_the_truth(example):
    covered = []
    for seed in range(100):
        limits = fm.fit(example.simulate(100_000, seed=1000 + seed).returns).conf_int()
        covered.append((limits.lower < theta_of(example)) & (theta_of(example) < limits.upper))
    assert naive.z_scores(np.mean(covered, axis=1), 0.95) < 4


def test_a_wald_test_takes_labels_in_any_pandas_form(fitted):
    names = ["A[1,2]", "B[2,2]"]
    rows = pd.DataFrame(np.eye(10), fitted.params.index, fitted.params.index).loc[names]
    expected = fitted.wald_test(rows.to_numpy(), [0.1, -2.4])
    for restriction in (pd.Index(names), pd.Series(names), tuple(names), rows.iloc[:, ::-1]):
        assert fitted.wald_test(restriction, [0.1, -2.4]) == expected
    k = fitted._estimate.details["batches"]  # Hotelling's T², as a multiple of F.
    assert expected.pvalue == pytest.approx(f.sf(expected.stat * (k - 2) / (2 * k - 2), 2, k - 2))


def test_missing_moments_are_warned_of():
    model = fm.presets.example2()
    result = fm.fit(model.simulate(2_000_000, seed=0).returns, noise=model.noise)
    assert result.model.conditions().moment_exponent(4) > 0
    assert any("eighth moment" in warning for warning in result.warnings)
