import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastmucogarch as fm
from fastmucogarch._api.lookup import public_model
from fastmucogarch._core.returns import Returns
from fastmucogarch._market.components.multipliers import Multipliers
from naive import assert_close
from naive_components import every_term, filter_multiplied, with_multipliers

MODEL = with_multipliers(2)


@given(dim=st.sampled_from([2, 6, 9]), missing=st.sampled_from([0, 0.4]), seed=st.integers(0, 999))
def test_the_filter_equals_its_plain_twin(dim, missing, seed):
    model, rng = with_multipliers(dim), np.random.default_rng(seed)
    increments, scales = rng.standard_t(3, (7, dim)), rng.uniform(0.5, 2, (7, dim))
    increments[2, 0] = -25  # Beyond the cap.
    increments[1:][rng.random((6, dim)) < missing] = np.nan
    process, covariance = model, np.empty((7, dim, dim))
    total, state = process.filter_steps(
        Returns(increments, scales=scales), process.first_state(), covariance
    )
    expected = filter_multiplied(model, increments, scales)
    assert_close(covariance, expected[0])
    assert total == pytest.approx(expected[1], rel=1e-10)
    assert_close(state.Y, expected[2])
    assert_close(state.averages, expected[3])


def test_the_next_steps_forecast_is_what_the_filter_predicts():
    filtered = MODEL.filter(MODEL.simulate(50, seed=0).returns)
    covariance = np.empty((1, 2, 2))
    MODEL.filter_steps(Returns(np.full((1, 2), np.nan)), filtered._run.state, covariance)
    assert_close(filtered.forecast(4).covariance[0], covariance[0])


def test_a_quarters_forecast_is_the_variance_of_the_models_paths():
    from arch.data import nasdaq, sp500

    prices = np.column_stack([data.load()["Adj Close"] for data in (sp500, nasdaq)])
    returns = np.diff(np.log(prices), axis=0)
    model = fm.fit(returns, method="components", multipliers=True).model
    state = model.first_state()
    paths = model.simulator_from(state).paths(8000, 63, np.random.SeedSequence(0), 1).returns
    simulated = np.einsum("nti,ntj->ij", paths, paths) / len(paths)
    # The product of the means, which is 63 times the first step's, is a fifth too low.
    assert model.predict(state, 63).sum(axis=0) == pytest.approx(simulated, rel=0.07)
    assert (63 * model.predict(state, 1)[0] < 0.85 * simulated).all()
    assert (model.predict(state, 5000)[-1] < 1.6 * model.predict(state, 1)[0]).all()


def test_the_filter_undoes_what_the_simulation_does():
    plain = every_term(2)
    start = plain.mean_state
    x = plain.simulate(40, y0=start, seed=3, volatility=True)
    g = MODEL.simulate(40, y0=start, seed=3, volatility=True)

    def distances(model, returns):
        return (model.filter(returns).std_resid ** 2).sum(axis=1)

    assert not np.allclose(g.returns, x.returns, rtol=0.1)
    assert_close(distances(MODEL, g.returns), distances(plain, x.returns), 0.01)  # But for the cap.
    # One matrix T turns a step's return and its V into the multiplied ones.
    assert_close(
        *(
            np.einsum("ti,tij,tj->t", p.returns, np.linalg.inv(p.volatility[:-1]), p.returns)
            for p in (g, x)
        )
    )


def test_simulated_returns_have_the_predicted_variances():
    returns = MODEL.simulate(100_000, seed=1).returns
    ratios = (returns / MODEL.filter(returns).std_dev) ** 2
    assert ratios.mean(axis=0) == pytest.approx(1, abs=0.04)


def test_paths_from_a_filters_state_have_its_forecast():
    filtered = MODEL.filter([[0.5, 0.5], [-6.0, 0.2]])
    simulator = MODEL.simulator_from(filtered._run.state)
    paths = simulator.paths(40_000, 3, np.random.SeedSequence(0), 1).returns
    forecast = np.einsum("tii->ti", filtered.forecast(3).covariance)
    ratios, errors = (paths**2).mean(axis=0) / forecast, (paths**2).std(axis=0) / forecast / 200
    assert (abs(ratios[0] - 1) < 4 * errors[0]).all()
    assert ratios == pytest.approx(1, abs=0.12)  # Later steps are approximate.
    without = MODEL.simulate_paths(4000, 1, y0=filtered.state, seed=0).returns
    assert without[:, 0, 0].var() < 0.7 * forecast[0, 0]


def test_chunks_and_threads_change_no_path():
    whole = MODEL.simulate(45_000, seed=0, n_jobs=1).returns
    chunks = MODEL.simulate_chunks(45_000, chunk_size=20_000, seed=0, n_jobs=2)
    assert np.array_equal(np.vstack([chunk.returns for chunk in chunks]), whole)
    one, two = (MODEL.simulate_paths(300, 5, seed=0, n_jobs=n).returns for n in (1, 2))
    assert np.array_equal(one, two)


def test_an_update_goes_on_where_the_filter_ended():
    returns = MODEL.simulate(60, seed=0).returns
    whole, first = MODEL.filter(returns), MODEL.filter(returns[:30])
    assert first.state.shape == (2, 2, 2)
    assert_close(first.update(returns[30:]).covariance, whole.covariance[30:])


def test_an_impulse_response_is_the_change_of_the_forecast():
    filtered, shock = MODEL.filter(MODEL.simulate(30, seed=0).returns), [-3.0, 1.0]
    change = filtered.update([shock]).forecast(4).covariance - filtered.forecast(5).covariance[1:]
    assert_close(filtered.impulse_response(shock, 4).covariance, change)


def test_the_multipliers_are_part_of_the_models_value():
    assert pickle.loads(pickle.dumps(MODEL)) == MODEL != every_term(2)
    assert public_model(replace(MODEL, multipliers=None)) == every_term(2)
    assert replace(replace(MODEL, delta=1.0), delta=MODEL.delta) == MODEL


@pytest.mark.parametrize(
    ("entry", "value", "message"),
    [(0, 0.0, "decays above 0"), (1, 0.9, "less than 1"), (2, 1.5, "from −1 to 1")],
)
def test_bad_multipliers_are_named(entry, value, message):
    multipliers = MODEL.multipliers
    table = multipliers.table.copy()
    table[0, 0, entry] = value
    with pytest.raises(ValueError, match=message):
        Multipliers(table, multipliers.market)
