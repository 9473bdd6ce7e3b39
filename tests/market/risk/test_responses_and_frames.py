import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import fastmucogarch as fm
from naive import assert_close, z_scores
from naive_components import every_term

MODELS = [fm.presets.example1(), every_term(2)]


@pytest.mark.parametrize("model", MODELS)
def test_a_response_is_the_forecast_after_the_shock_less_that_before(model):
    filtered = model.filter(pd.DataFrame(model.simulate(50, seed=0).returns, columns=["a", "b"]))
    response = filtered.impulse_response({"b": 1.0, "a": -3.0}, 8)
    after = filtered.update([[-3.0, 1.0]]).forecast(8).covariance
    assert_close(response.covariance, after - filtered.forecast(9).covariance[1:])
    assert response.to_frame().loc[(2, "a"), "b"] == response.covariance[1, 0, 1]
    drawn = response.plot().axes[0].lines[0].get_ydata()
    before = after - response.covariance
    assert drawn == pytest.approx(100 * (np.sqrt(after / before)[:, 0, 0] - 1))
    pyplot.close("all")
    with pytest.raises(ValueError, match="shock has shape"):
        filtered.impulse_response([1, 2, 3], 8)


def test_the_models_own_shocks_have_almost_no_mean_response():
    model = MODELS[0]
    filtered = model.filter([[1.0, 0.5]])
    shocks = model.simulate_paths(1500, 1, y0=filtered.state, seed=0).returns[:, 0]
    responses = [filtered.impulse_response(shock, 1).covariance for shock in shocks]
    assert z_scores(responses, 0).max() < 4


def test_a_response_to_prices_has_their_seasons_and_mean():
    logs = 0.01 * MODELS[1].simulate(399, seed=0).log_prices + 0.002 * np.arange(400)[:, None]
    prices = pd.DataFrame(np.exp(logs), pd.bdate_range("2024-01-01", periods=400))
    filtered = fm.fit_prices(prices, components=1).filter()
    monday = prices[-1:].set_axis(filtered.forecast(1).index) * np.exp([-0.05, 0.02])
    expected = filtered.update(monday).forecast(6).covariance - filtered.forecast(7).covariance[1:]
    assert_close(filtered.impulse_response([-0.05, 0.02], 6).covariance, expected)


def test_frames_are_indexed_as_rolling_covariances_are():
    index = pd.bdate_range("2024-01-01", periods=30)
    returns = pd.DataFrame(MODELS[0].simulate(30, seed=0).returns, index, ["b", "a"])
    filtered = MODELS[0].filter(returns)
    frame = filtered.to_frame()
    assert frame.index.tolist() == returns.rolling(5).cov().index.tolist()
    assert np.array_equal(frame.loc[index[7]], filtered.covariance[7])
    forecast = filtered.forecast(3)
    assert forecast.index is None
    assert np.array_equal(forecast.to_frame().loc[3], forecast.covariance[2])
