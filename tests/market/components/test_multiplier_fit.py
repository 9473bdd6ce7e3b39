"""Fits with multipliers, and fits of many assets in blocks."""

import numpy as np
import pandas as pd
import pytest

import fastmucogarch as fm
from fastmucogarch._core.options import checked_options
from fastmucogarch._core.returns import Returns
from fastmucogarch._market.components import fit as components
from fastmucogarch._market.components import likelihood as components_likelihood
from fastmucogarch._market.components import long_run
from fastmucogarch_kernels.components.filtering import run
from naive import assert_close, central_differences
from naive_components import every_term, with_multipliers

MODEL = with_multipliers(2)


def fit(returns, **options):
    return fm.fit(returns, method="components", **{"multipliers": True, **options})


def loss(model, returns):
    H = model.filter(returns).covariance
    distances = np.einsum("ti,ti->t", returns, np.linalg.solve(H, returns[..., None])[..., 0])
    return np.mean(np.linalg.slogdet(H)[1] + distances) / model.dim


def gapped(values, rng, missing):
    """Return increments of which a share is missing. Each is said to span one step."""
    values = np.where(rng.random(values.shape) < missing, np.nan, values)
    return Returns(values, spans=np.ones(values.shape, np.int64))


@pytest.fixture(scope="module")
def sample():
    return pd.DataFrame(MODEL.simulate(3000, seed=0).returns, columns=["a", "b"])


@pytest.fixture(scope="module")
def result(sample):
    return fit(sample)


@pytest.mark.parametrize(
    ("dim", "missing", "tape_bytes", "blocks"),
    [
        (2, 0, 2**26, 1),
        (2, 0.3, 2**10, 1),
        (6, 0, 2**10, 1),
        (6, 0.3, 2**26, 1),
        (13, 0.1, 2**26, 2),
    ],
)
def test_the_gradient_equals_finite_differences(dim, missing, tape_bytes, blocks, monkeypatch):
    monkeypatch.setattr(components_likelihood, "_TAPE_BYTES", tape_bytes)
    if blocks > 1:
        monkeypatch.setattr(components, "_block_assets", lambda *_: np.arange(12).reshape(2, 6))
    rng, returns = np.random.default_rng(0), every_term(dim).simulate(120, seed=0).returns
    returns[40, 0] *= 20  # Beyond the cap.
    data = gapped(returns, rng, missing)._replace(scales=rng.uniform(0.5, 2, returns.shape))
    criterion = components.prepare(
        data, checked_options("components", {"multipliers": True})
    ).criterion
    point = criterion.coordinates.usual()
    point += 0.03 * criterion.coordinates.spans * rng.uniform(0, 1, len(point))
    expected = central_differences(lambda x: criterion.evaluate(x).value, point)
    assert_close(criterion.evaluate(point).gradient, expected, 1e-6)


def test_multipliers_follow_an_asset_whose_level_shifts():
    model = fm.ComponentCOGARCH(0.3 * np.eye(6) + 0.7, fm.Component(1.0, common=0.5))
    returns = model.simulate(6000, seed=0).returns
    returns[:, 0] *= np.repeat([1, 3, 1, 0.4] * 3, 500)
    with_them, plain = (fit(returns[:4000], multipliers=on).model for on in (True, False))
    assert loss(with_them, returns[4000:]) < loss(plain, returns[4000:]) - 0.03


def test_multipliers_that_the_data_do_not_need_cost_little():
    model = every_term(2)
    returns, new = (model.simulate(n, seed=n).returns for n in (3000, 20_000))
    assert loss(fit(returns).model, new) < loss(model, new) + 0.015


def test_the_result_shows_its_multipliers(result, sample):
    plain = fit(sample, multipliers=False)
    assert plain.multiplier_params is None
    assert result.param_cov.index.equals(plain.param_cov.index)
    assert np.isfinite(result.std_err).any()
    table = result.multiplier_params
    assert list(table.index) == ["a", "b", "market"]
    assert (table.fast_decay > table.slow_decay).all()
    assert result.loglikelihood == pytest.approx(result.model.filter(sample).loglikelihood)
    extra = (result.aic + 2 * result.loglikelihood) - (plain.aic + 2 * plain.loglikelihood)
    assert extra == pytest.approx(2 * (2 * 6 + 3))
    assert f"the market {table.fast_weight['market']:.2f}" in " ".join(result.summary().split())
    assert not fit(sample, leverage=False).multiplier_params.filter(like="leverage").any().any()


def test_the_fit_and_the_filter_compile_one_kernel(result):
    result.filter()
    # A strided market would be another type of argument.
    assert not any("1d, A" in str(kind) for signature in run.signatures for kind in signature)


def test_a_fit_that_starts_at_its_end_stays_there(result, sample):
    again = fit(sample, start=result.model, max_iterations=1)
    assert again.loglikelihood == pytest.approx(result.loglikelihood, abs=0.5)


def test_a_fit_with_multipliers_is_saved_whole(result, tmp_path):
    result.save(tmp_path / "fit.json")
    loaded = fm.load(tmp_path / "fit.json")
    assert loaded.model == result.model
    assert loaded.summary() == result.summary()
    assert loaded.bootstrap(2).params.equals(result.bootstrap(2, n_jobs=1).params)


def test_forecasts_have_multipliers_by_default_and_estimates_do_not(sample):
    dates = pd.bdate_range("2010-01-04", periods=800)
    prices = np.exp(0.01 * sample[:800].cumsum()).set_axis(dates)
    assert fm.fit_prices(prices).multiplier_params is not None
    assert fm.fit_prices(prices, multipliers=False).multiplier_params is None
    assert fm.fit_prices(prices, method="gmm").multiplier_params is None
    assert fm.fit(sample[:800], method="components").multiplier_params is None
    with pytest.raises(ValueError, match="no option multipliers"):
        fm.fit(sample, multipliers=True)
    with pytest.raises(ValueError, match="True or False"):
        fm.fit_prices(prices, multipliers="yes")


def test_the_markets_direction_does_not_depend_on_the_order_of_opposed_assets(sample):
    returns = sample.to_numpy() @ np.array([[1, -1], [0, 1.0]])
    expected = fit(returns).filter().forecast(3).covariance
    found = fit(returns[:, ::-1]).filter().forecast(3).covariance
    np.testing.assert_allclose(found[:, ::-1, ::-1], expected, rtol=1e-5)


def test_a_lone_crash_hardly_moves_the_other_assets():
    returns = every_term(6).simulate(1500, seed=0).returns
    rises = []
    for multipliers in (False, True):
        filtered = fit(returns, multipliers=multipliers).filter()
        before = filtered.forecast(1).covariance[0].diagonal()
        after = filtered.update([-40 * np.sqrt(before) * np.eye(6)[0]]).forecast(1).covariance[0]
        rises.append(np.sqrt(after.diagonal() / before))
    plain, multiplied = rises
    assert multiplied[1:].max() < min(2, multiplied[0], plain[1:].min())


@pytest.mark.parametrize(("dim", "multipliers"), [(40, True), (70, False)])
def test_blocks_do_not_depend_on_the_order_or_the_units(dim, multipliers):
    rng = np.random.default_rng(0)
    model = fm.ComponentCOGARCH(0.7 * np.eye(dim) + 0.3, fm.Component(1.0, common=0.6))
    returns = model.simulate(300, seed=0).returns
    order, units = rng.permutation(dim), rng.uniform(0.01, 100, dim)
    first, second = (
        fit(each, multipliers=multipliers, components=1)
        for each in (returns, (returns * units)[:, order])
    )
    assert "32 of the assets" in " ".join(first.summary().split())
    assert first.params["common[1]"] > 0.2
    expected = first.filter().forecast(2).covariance * np.outer(units, units)
    found = second.filter().forecast(2).covariance
    np.testing.assert_allclose(found, expected[:, order][:, :, order], rtol=1e-5)


def test_the_quick_em_step_of_many_assets_is_the_filters(monkeypatch):
    returns = every_term(6).simulate(200, seed=0).returns
    first_rows = np.array([-1, -1, 30, 30, 80, -1])  # Late listings leave no move that spans a gap.
    returns[np.arange(200)[:, None] <= first_rows] = np.nan
    data, S = Returns(returns, first_rows=first_rows), np.array([np.eye(6) + 0.5] * 3)
    expected = long_run._excess_sums(data, S)
    monkeypatch.setattr(long_run, "_MOST_FILTERED", 0)
    assert_close(long_run._excess_sums(data, S), expected)


@pytest.mark.parametrize("back", [25, 100])
def test_a_lone_crash_among_the_fitted_returns_spoils_no_later_forecast(sample, back):
    clean, crashed = sample[-1200:], sample[-1200:].copy()
    crashed.iloc[-back, 0] = -80 * clean.a.std()
    ours, right = (fit(returns).filter(crashed).forecast(10) for returns in (crashed, clean))
    ratios = np.sqrt(np.diag(ours.total_covariance) / np.diag(right.total_covariance))
    assert ratios == pytest.approx(1, abs=0.2)
