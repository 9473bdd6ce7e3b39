import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastmucogarch as fm
from fastmucogarch._market.risk.forecast import forecast as unchecked_forecast

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize(
    "options",
    [
        {},
        {
            "noise": fm.LevyMoments(1, 1, 0.3),
            "structure": "full",
            "scale": 2,
            "weighting": "identity",
        },
        {"lags": 2, "weighting": np.eye(26), "bounds": [(None, 5)] * 10},
        {"method": "qml", "estimate_noise": True},
        {"method": "indirect", "simulations": 2},
    ],
)
def test_a_result_comes_back_whole(returns, tmp_path, options):
    result = fm.fit(pd.DataFrame(returns[:5000], columns=["é", "b"]), **options)
    result.save(tmp_path / "fit.json")
    for copy in (fm.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(result))):
        assert copy.model == result.model
        assert copy.param_cov.equals(result.param_cov)
        assert copy.summary() == result.summary()


def test_a_loaded_result_has_its_j_test_and_knows_its_returns(returns, fitted, tmp_path):
    fitted.save(tmp_path / "fit.json")
    loaded = fm.load(tmp_path / "fit.json")
    assert loaded.j_test() == fitted.j_test()
    with pytest.raises(ValueError, match="not the ones"):
        loaded.j_test(returns=returns[::-1])
    assert loaded.j_test(returns=returns).pvalue == pytest.approx(fitted.j_test().pvalue)


@pytest.mark.parametrize("method", ["gmm", "qml", "indirect"])
def test_format_1_opens(method):
    path = FIXTURES / f"fit_{method}_format1.json"
    stored, result = json.loads(path.read_text()), fm.load(path)
    assert (result.method, result.nobs, result.assets) == (method, 20_000, ("x", "y"))
    assert result.params.to_dict() == pytest.approx(stored["params"])
    assert result.std_err.to_dict() == pytest.approx(stored["std_err"])


def forecast_from_few(result, prices, horizon):
    """The pinned forecasts start from so few rows that `Filtered.forecast` refuses them."""
    return unchecked_forecast(result.filter(prices)._run, horizon)


def test_format_2_opens_and_forecasts_as_it_did():
    path = FIXTURES / "fit_prices_format2.json"
    stored, result = json.loads(path.read_text()), fm.load(path)
    assert result.params.to_dict() == pytest.approx(stored["params"])
    assert result.seasonal_factors.loc["night"].tolist() == stored["market"]["factors"][0]
    friday = pd.date_range("2024-03-08 15:00", periods=3, freq="30min", tz="America/New_York")
    prices = pd.DataFrame({"B": [20, 20.1, np.nan], "A": [50, 49.5, 49.7]}, friday)
    forecast = forecast_from_few(result, prices, 2)
    assert str(forecast.index[0]) == "2024-03-11 09:30:00-04:00"
    expected = json.loads((FIXTURES / "fit_prices_format2_forecast.json").read_text())
    np.testing.assert_allclose(forecast.covariance, expected, rtol=1e-9)


def test_format_3_opens_with_its_multipliers_and_forecasts_as_it_did():
    path = FIXTURES / "fit_multipliers_format3.json"
    stored, result = json.loads(path.read_text()), fm.load(path)
    table = np.reshape(stored["multipliers"]["table"], (3, 6))
    assert np.array_equal(result.multiplier_params, table)
    days = pd.bdate_range("2024-03-04", periods=4)
    prices = pd.DataFrame({"B": [20, 20.1, np.nan, 19.6], "A": [50, 49.5, 49.7, 47]}, days)
    expected = json.loads((FIXTURES / "fit_multipliers_format3_forecast.json").read_text())
    found = forecast_from_few(result, prices, 1).covariance
    np.testing.assert_allclose(found, expected[:1], rtol=1e-9)


def test_format_4_opens_with_its_noise_and_its_tests():
    path = FIXTURES / "fit_gmm_format4.json"
    stored, result = json.loads(path.read_text()), fm.load(path)
    assert result.std_err.to_dict() == pytest.approx(stored["std_err"])
    assert result.noise_params.std_err.tolist() == stored["noise_std_err"]
    assert result.j_test().pvalue == stored["details"]["j_test"]["pvalue"]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:200], "damaged"),
        (lambda text: "[]", "an object is expected"),
        (
            lambda text: text.replace('"format_version": 1', '"format_version": 99'),
            "newer.*Upgrade",
        ),
        (lambda text: text.replace('"param_cov"', '"other"'), "no field 'param_cov'"),
        (lambda text: text.replace('"nobs": 20000', '"nobs": "many"'), "damaged"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(tmp_path, spoil, message):
    (tmp_path / "fit.json").write_text(spoil((FIXTURES / "fit_gmm_format1.json").read_text()))
    with pytest.raises(ValueError, match=message):
        fm.load(tmp_path / "fit.json")
