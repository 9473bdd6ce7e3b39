from dataclasses import replace

import numpy as np
import pytest

import fastmucogarch as fm
from fastmucogarch._engine import bootstrap as replication


@pytest.fixture(scope="module")
def univariate():
    return fm.MUCOGARCH.from_cogarch(0.1, 0.3, 0.2)


def test_the_bootstrap_is_seeded_and_near_the_sandwich(example):
    result = fm.fit(example.simulate(200_000, seed=3).returns)
    draws = result.bootstrap(60, seed=1)
    assert draws.params[:4].equals(result.bootstrap(4, seed=1, n_jobs=1).params)
    assert (draws.std_err / result.std_err).between(0.55, 1.8).all()
    assert draws.std_err.to_numpy() == pytest.approx(
        np.std(draws.params.to_numpy(), axis=0, ddof=1)
    )
    low, high = np.quantile(draws.params - result.params, [0.05, 0.95], axis=0)
    limits = draws.conf_int(0.1)
    assert limits.lower.to_numpy() == pytest.approx(result.params - high)
    assert limits.upper.to_numpy() == pytest.approx(result.params - low)


def test_the_interval_corrects_the_bias_of_qml(example):
    returns = example.simulate(100_000, seed=0).returns
    result = fm.fit(returns, method="qml", noise=example.noise, inference="always")
    lower, upper = result.bootstrap(15).conf_int().loc["C[1,1]"]
    assert result.params["C[1,1]"] < lower
    # With so few replications the limits are rough, but their middle is not.
    assert abs((lower + upper) / 2 - 1) < 2.5 * result.std_err["C[1,1]"]


def test_the_j_pvalue_is_the_share_of_worse_fits(returns):
    false = fm.fit(returns * np.resize([0.6, 1.4], len(returns))[:, None])
    assert false.bootstrap(19).j_pvalue == 1 / 20
    true = fm.fit(returns)
    draws = true.bootstrap(19)
    rank = np.searchsorted(np.sort(draws.status.objective), true.objective)
    assert draws.j_pvalue == (20 - rank) / 20 > 0.05


@pytest.mark.parametrize("method", ["gmm", "qml", "indirect"])
def test_refits_have_the_fits_own_options_even_after_loading(
    univariate, method, tmp_path, monkeypatch
):
    options = {
        "start": univariate,
        "max_iterations": 50,
        "tolerance": 1e-3,
        "noise": univariate.noise,
    }
    fm.fit(univariate.simulate(2000, seed=0).returns, method=method, **options).save(tmp_path / "f")
    calls, estimate = [], replication.estimate

    def record(returns, method, options):
        calls.append((len(returns), method.name, options))
        return estimate(returns, method, options)

    monkeypatch.setattr(replication, "estimate", record)
    fm.load(tmp_path / "f").bootstrap(2)
    assert len(calls) == 2
    for nobs, name, used in calls:
        assert (nobs, name, used["max_iterations"], used["tolerance"]) == (2000, method, 50, 1e-3)
        assert used["start"] == pytest.approx(np.ravel([univariate.A, univariate.B, univariate.C]))


def test_the_bootstrap_takes_a_model_too_slow_to_burn_in(returns):
    slow = fm.MUCOGARCH([[1e-5]], [[-1e-10]], [[2.0]])  # E V = 4, and V all but stands still.
    with pytest.raises(ValueError, match="too nearly unstable"):
        slow.simulate(10, seed=0)
    fitted = fm.fit(returns[:1000, 0], method="qml", calibrate="always")._estimate
    levels = fm.FitResult(replace(fitted, process=slow)).bootstrap(5).params["C[1,1]"]
    # A sample variance of 1,000 such returns has a standard error of 0.25.
    assert levels.median() == pytest.approx(4, abs=0.5)


def test_an_interval_that_would_leave_its_range_is_the_percentile_one():
    model = fm.ComponentCOGARCH(np.eye(2), fm.Component(0.5, common=0.6, leverage=0.9))
    result = fm.fit(model.simulate(600, seed=1).returns, method="components", inference="always")
    draws = result.bootstrap(19, n_jobs=1)
    limits, quantiles = draws.conf_int(), draws.params.quantile([0.025, 0.975]).T
    leverage = limits.index.str.startswith("leverage")
    assert (limits[~leverage] >= 0).all(axis=None)
    assert (limits[leverage].abs() <= 1).all(axis=None)
    # Reflected about an estimate of zero, an interval would hold no positive value.
    at_zero = (result.params == 0) & (quantiles[0.975] > 0)
    assert at_zero.any()
    np.testing.assert_array_equal(limits[at_zero], quantiles[at_zero])


def test_the_papers_model_keeps_a_stable_drift_and_a_positive_floor(univariate):
    result = fm.fit(univariate.simulate(500, seed=0).returns, inference="always")
    draws = result.bootstrap(39, n_jobs=1)
    reflected = 2 * result.params - draws.params.quantile([0.975, 0.025])
    assert (reflected["B[1,1]"] > 0).any() or (reflected["C[1,1]"] < 0).any()
    assert (draws.conf_int().loc["B[1,1]"] < 0).all()
    assert (draws.conf_int().loc["C[1,1]"] > 0).all()
