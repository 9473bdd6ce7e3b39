"""What a fit warns of, and that its advice can be followed."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import fastmucogarch as fm
from fastmucogarch._core.options import METHODS


def warned(result, text):
    return any(text in warning for warning in result.warnings)


@pytest.mark.parametrize("method", METHODS)
def test_every_warning_is_of_our_class_at_the_callers_line(returns, method):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = fm.fit(returns[:3000, 0] + 0.2, method=method, max_iterations=1)
        result.conf_int()
    assert sorted(str(warning.message) for warning in caught) == sorted(result.warnings)
    assert {(warning.category, warning.filename) for warning in caught} == {
        (fm.ModelWarning, __file__)
    }
    assert result.converged is False
    assert warned(result, "Raise max_iterations")


def test_the_class_gmm_warns_of_each_thing_once(returns):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = fm.GMM(returns[:3000] + 0.2).fit(max_iterations=1)
        result.conf_int()
    assert sorted(str(warning.message) for warning in caught) == sorted(result.warnings)
    assert warned(result, "clear mean")
    assert warned(result, "did not converge")


@pytest.mark.parametrize(
    ("method", "tolerance"), [("gmm", 1e-2), ("qml", 1.0), ("indirect", 100.0)]
)
def test_a_loose_tolerance_ends_the_search_sooner(returns, method, tolerance):
    options = {"method": method, "noise": fm.CompoundPoisson()}
    loose, tight = (fm.fit(returns[:8000, 0], tolerance=t, **options) for t in (tolerance, None))
    assert loose.converged is True
    assert loose.objective > tight.objective
    with pytest.raises(ValueError, match="tolerance is 0"):
        fm.fit(returns, tolerance=0, **options)


def test_a_fit_with_shrinkage_gives_no_interval_or_test():
    model = fm.MUCOGARCH([[0.6, 0.5], [0, 0.7]], -0.6 * np.eye(2), [[1, 0.3], [0.3, 1]])
    result = fm.fit(model.simulate(4500, seed=0).returns, method="qml")
    with pytest.warns(fm.ModelWarning, match="no interval or test would hold"):
        result.conf_int()
    assert result.params["A[1,2]"] < 0.1
    for table in (result.conf_int(), result.pvalues, result.std_err, result.noise_params.std_err):
        assert table.isna().all(axis=None)
    test = result.wald_test("A[1,2]")
    assert np.isnan(test.pvalue)
    assert "prior" in test.law
    with pytest.warns(fm.ModelWarning, match="no interval or test would hold"):
        assert result.bootstrap(2).conf_int().isna().all(axis=None)
    assert not warned(result, "bootstrap()")


def test_an_old_file_of_a_fit_with_shrinkage_keeps_its_errors_and_gives_no_interval(tmp_path):
    stored = json.loads((Path(__file__).parents[2] / "fixtures/fit_qml_format1.json").read_text())
    stored["options"]["calibrate"] = "always"
    (tmp_path / "fit.json").write_text(json.dumps(stored))
    result = fm.load(tmp_path / "fit.json")
    assert result.std_err.to_dict() == pytest.approx(stored["std_err"])
    assert result.conf_int().isna().all(axis=None)
    assert warned(result, "no interval or test would hold")


def test_the_unit_of_time_changes_no_forecast(returns):
    fits = [fm.fit(returns, delta=delta) for delta in (0.1, 1 / 252, 1.0)]
    forecasts = [each.filter().forecast(5).covariance for each in fits]
    np.testing.assert_allclose(forecasts[1:], forecasts[:1] * 2, rtol=1e-3)
    assert not any(each.warnings for each in fits)


@pytest.mark.parametrize("units", [[100, 1], [1, 100]])
def test_dependence_on_the_columns_units_is_warned_of_where_there_is_any(returns, units):
    def objective(x, **options):
        return fm.fit(x, **options).objective

    assert warned(fm.fit(returns * units), "units differ")
    assert objective(returns * units) != pytest.approx(objective(returns), rel=1e-4)
    assert not warned(fm.fit(returns * units, structure="diagonal"), "units differ")
    same = objective(returns, structure="diagonal")
    assert objective(returns * units, structure="diagonal") == pytest.approx(same, rel=1e-6)
    assert warned(fm.fit(returns * units, structure="full", weighting="identity"), "units differ")


def test_advice_can_be_followed():
    normal = np.random.default_rng(0).standard_normal((300, 2))
    assert warned(fm.fit(normal), "structure='diagonal'")
    for result in (fm.fit(normal, structure="diagonal"), fm.fit(normal[:, 0])):
        assert warned(result, "weakly identified")
        assert not warned(result, "structure='diagonal'")
    assert not warned(fm.fit(normal, method="qml", calibrate=False), "more lags")

    heavy = fm.presets.example2().simulate(2_000_000, seed=0).returns
    moments_only = fm.fit(heavy, noise=fm.LevyMoments(1, 0, 0.25))
    assert warned(moments_only, "tails are too heavy")
    with pytest.raises(ValueError, match="bootstrap needs the law of the jumps"):
        moments_only.bootstrap()


def test_a_warning_about_intervals_comes_where_they_are_asked_for():
    model = fm.ComponentCOGARCH(np.eye(5), fm.Component(0.5, common=0.6))
    with warnings.catch_warnings(action="error"):
        result = fm.fit(model.simulate(10_000, seed=0).returns, method="components", components=1)
        result.filter().forecast(1).risk()
        assert "is not consistent" in result.summary()
    for name in ("std_err", "tvalues", "pvalues", "param_cov"):
        with pytest.warns(fm.ModelWarning, match="not consistent"):
            getattr(result, name)
    with pytest.warns(fm.ModelWarning, match="not consistent"):
        result.conf_int()
    with pytest.warns(fm.ModelWarning, match="not consistent"):
        result.wald_test("common[1]")
