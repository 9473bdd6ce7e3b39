import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from scipy import special, stats

import fastmucogarch as fm
from fastmucogarch._core.options import checked_options
from fastmucogarch._core.returns import Returns
from fastmucogarch._market.components import likelihood as likelihood
from fastmucogarch._market.components.coordinates import Parameters, unit_noise
from fastmucogarch._market.components.fit import prepare
from naive import assert_close, central_differences
from naive_components import every_term

MODEL = every_term(2)


def fit(returns, **options):
    return fm.fit(returns, method="components", **options)


def loss(model, returns):
    H = model.filter(returns).covariance
    distances = np.einsum("ti,ti->t", returns, np.linalg.solve(H, returns[..., None])[..., 0])
    return np.mean(np.linalg.slogdet(H)[1] + distances) / model.dim


@pytest.fixture(scope="module")
def sample():
    return pd.DataFrame(MODEL.simulate(4000, seed=0).returns, columns=["a", "b"])


@pytest.fixture(scope="module")
def result(sample):
    return fit(sample)


@pytest.mark.parametrize(("dim", "missing"), [(1, 0), (2, 0), (2, 0.3), (6, 0), (6, 0.3)])
@pytest.mark.parametrize("tape_bytes", [2**26, 2**10])
def test_the_gradient_equals_finite_differences(dim, missing, tape_bytes, monkeypatch):
    monkeypatch.setattr(likelihood, "_TAPE_BYTES", tape_bytes)
    rng, moves = np.random.default_rng(0), every_term(dim).simulate(150, seed=0).returns
    moves[rng.random(moves.shape) < missing] = np.nan
    data = Returns(moves, spans=np.ones(moves.shape, int), scales=rng.uniform(0.5, 2, moves.shape))
    criterion = prepare(data, checked_options("components", {})).criterion
    point = criterion.coordinates.usual()
    point += 0.03 * criterion.coordinates.spans * rng.uniform(-1, 1, len(point))
    expected = central_differences(lambda x: criterion.evaluate(x).value, point)
    assert_close(criterion.evaluate(point).gradient, expected, 1e-6)


@settings(max_examples=15)
@given(
    dim=st.sampled_from([1, 3, 20, 48, 64, 120, 200]),
    factors=st.lists(st.sampled_from([0, 1e-3, 0.3, 3, 50]), min_size=2, max_size=2),
    rate=st.sampled_from([0.05, 1.0, 20.0]),
    share=st.sampled_from([0.002, 0.2, 0.9]),
)
@example(dim=64, factors=[0.3, 0], rate=1.0, share=0.2)
@example(dim=200, factors=[50, 0], rate=20.0, share=0.002)
def test_quiet_and_wild_rows_keep_the_gradient_right(dim, factors, rate, share):
    rng = np.random.default_rng(dim)
    moves = rng.standard_normal((6, dim))
    moves[[1, 3]] *= np.array(factors)[:, None]
    data = likelihood.Likelihood(Returns(moves), 1)
    S, point = np.eye(dim)[None], np.array([0.1, 0.2, 0.3, 0.1, 0.5, np.log(rate), share])

    def arguments(x):
        return S, Parameters(x[None, :5], unit_noise(*x[5:]))

    terms, gradient = data.gradient(*arguments(point), normal_weight=0.5)
    assert np.isfinite(terms).all()
    direction = rng.standard_normal(7) * [0.1, 0.2, 0.3, 0.1, 0.5, 1, min(share, 1 - share)]
    ends = [data.terms(*arguments(point + step * direction)).sum() / 2 for step in (1e-6, -1e-6)]
    slope = np.append(gradient.table, gradient.noise) @ direction
    assert slope == pytest.approx((ends[0] - ends[1]) / 2e-6, rel=1e-4, abs=1e-3)


@settings(max_examples=40)
@given(
    dim=st.sampled_from([1, 20, 36, 64, 200]),
    factor=st.sampled_from([0, 1e-3, 0.03, 0.3, 1, 7, 50]),
    rate=st.sampled_from([0.05, 1.0, 100.0]),
    share=st.sampled_from([0.001, 0.5]),
)
@example(dim=36, factor=0.03, rate=100.0, share=0.001)  # A second peak, at no jumps.
def test_quiet_and_wild_rows_have_the_mixtures_density(dim, factor, rate, share):
    noise = fm.CompoundPoisson(rate, (1 - share) / rate, share)
    model = fm.ComponentCOGARCH(np.eye(dim), fm.Component(0.1, common=0.3), noise=noise, delta=1.0)
    filtered = model.filter(np.full((1, dim), factor))
    k = np.arange(20_000)
    densities = dim * stats.norm.logpdf(factor, scale=np.sqrt(share + k * noise.jump_var))
    terms = stats.poisson.logpmf(k, rate) + densities
    assume(terms.argmax() < 900)  # The filter's mixture ends about a thousand jumps above the mean.
    expected = special.logsumexp(terms)
    assert filtered.loglikelihood == pytest.approx(expected, rel=1e-8)
    assert np.isfinite(filtered.state).all()


def test_one_quiet_day_does_not_stop_a_fit_of_many_assets():
    returns = np.random.default_rng(0).standard_normal((250, 64))
    returns[125] *= 0.3
    assert fit(returns).converged


def test_the_noise_of_many_assets_is_found_with_no_start():
    parts = [fm.Component(2, common=0.3), fm.Component(0.1, outer=0.3)]
    model = fm.ComponentCOGARCH(0.5 * np.eye(50) + 0.5, parts)
    result = fit(model.simulate(1000, seed=0).returns)
    # Another peak lies at a rate of 19, with no Brownian part.
    assert result.model.noise.rate == pytest.approx(4, rel=0.2)
    assert result.model.noise.sigma_w == pytest.approx(1, rel=0.2)


def test_a_long_sample_forecasts_as_well_as_the_true_model():
    result = fit(MODEL.simulate(100_000, seed=1).returns, delta=0.2)
    new = MODEL.simulate(50_000, seed=2).returns
    assert loss(result.model, new) - loss(MODEL, new) < 0.002
    assert result.params[["decay[1]", "decay[2]"]].tolist() == pytest.approx([2.5, 0.15], rel=0.3)
    assert result.params["leverage[1]"] > 0.3 > 0 > result.params["leverage[2]"]


def test_the_standard_errors_match_the_spread_of_the_estimates():
    model = fm.ComponentCOGARCH(1.0, fm.Component(1.0, outer=0.6, leverage=0.3))
    always = {"components": {"method": "components", "inference": "always"}}
    options = {"estimators": always, "seed": 0, "n_jobs": 1, "progress": False}
    study = fm.study(model, sizes=5000, replications=60, **options)
    errors = study.replications.groupby("parameter").std_err.median()
    # The standard deviation of 60 estimates has a standard error of a tenth of itself.
    assert (errors / study.std.iloc[0]).tolist() == pytest.approx([1, 1, 1], abs=0.3)


def test_intervals_are_given_only_on_request(result, sample):
    with pytest.warns(fm.ModelWarning, match="No intervals or tests.*not consistent"):
        assert result.conf_int().isna().all(axis=None)
    with pytest.warns(fm.ModelWarning, match="may not hold"):
        intervals = fit(sample, inference="always").conf_int()
    assert intervals.lower["decay[2]"] < result.params["decay[2]"] < intervals.upper["decay[2]"]


def test_units_and_order_change_no_forecast():
    returns, order, units = every_term(3).simulate(1500, seed=0).returns, [2, 0, 1], [1e-3, 7, 1e4]
    expected = fit(returns).filter().forecast(5).covariance * np.outer(units, units)
    found = fit((returns * units)[:, order]).filter().forecast(5).covariance
    np.testing.assert_allclose(found, expected[:, order][:, :, order], rtol=1e-6)


def test_the_result_is_labelled_and_described(result, sample):
    fields = ("decay", "outer", "common", "own", "leverage")
    assert list(result.params.index) == [f"{name}[{k}]" for k in (1, 2) for name in fields]
    assert result.params["decay[1]"] > result.params["decay[2]"]
    assert result.loglikelihood == pytest.approx(result.filter().loglikelihood)
    assert result.aic == pytest.approx(2 * (10 + 2 + 3) - 2 * result.loglikelihood)
    text = result.summary()
    assert f"Half-lives, in steps: {np.log(2) / result.params['decay[1]'] / 0.1:.1f}," in text
    assert f"{np.sqrt(np.mean(sample.a**2)):.4g}" in text
    assert "shrunk towards 0 by" in text
    assert fit(sample, n_jobs=1).params.equals(result.params)


def test_a_weight_at_zero_is_ordinary():
    model = fm.ComponentCOGARCH([[1, 0.5], [0.5, 1]], fm.Component(0.5, outer=0.8))
    results = (fit(model.simulate(3000, seed=seed).returns, components=1) for seed in range(9))
    result = next(each for each in results if (each.params == 0).any())
    assert result.std_err.isna().equals(result.params == 0)
    assert not result.on_boundary
    assert "nan" not in result.summary()


def test_a_saved_fit_filters_simulates_and_bootstraps(result, sample, tmp_path):
    result.save(tmp_path / "fit.json")
    loaded = fm.load(tmp_path / "fit.json")
    assert loaded.summary() == result.summary()
    assert (
        loaded.filter(sample[["b", "a"]]).forecast(1).risk() == result.filter().forecast(1).risk()
    )
    assert np.array_equal(*(each.model.simulate(9, seed=0).returns for each in (loaded, result)))
    assert loaded.bootstrap(3).params.equals(result.bootstrap(3, n_jobs=1).params)


def test_few_rows_for_many_assets_are_shrunk():
    returns = np.random.default_rng(0).standard_normal((400, 30))
    few, many = (fit(returns[:n], components=1) for n in (40, 400))
    assert few._estimate.details["shrinkage"] > 3 * many._estimate.details["shrinkage"] > 0
    # The mean squared distance of new returns would be 4 with no shrinkage.
    assert np.mean(few.filter(returns[40:]).std_resid ** 2) < 1.5


def test_near_twins_and_a_crash_are_ordinary_data(sample):
    returns = 0.01 * sample.assign(fund=2 * sample.a + 0.002 * sample.b[::-1].to_numpy())
    returns.iloc[2000, 1] = np.log(0.4)
    result = fit(returns)
    assert result.converged
    assert result.filter().forecast(1).correlation[0, 0, 2] > 0.9999
    assert np.median(result.filter().std_resid ** 2) == pytest.approx(0.3, abs=0.15)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x.assign(c=x.a - x.b), {}, "exact combination"),
        (lambda x: x.assign(c=0.0), {}, "constant in column 'c'"),
        (lambda x: np.tile(x[:30], 20), {}, "more columns than rows"),
        (lambda x: np.ones((600, 501)), {}, "at most 500"),
        (lambda x: x[:10], {}, "too few"),
        (lambda x: x, {"components": 5}, "from 1 to 4"),
        (lambda x: x, {"lags": 3}, "no option lags"),
        (lambda x: x, {"start": fm.presets.example1()}, "pass a ComponentCOGARCH"),
    ],
)
def test_bad_input_is_named(sample, change, options, message):
    with pytest.raises(ValueError, match=message):
        fit(change(sample), **options)
