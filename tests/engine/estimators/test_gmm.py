import numpy as np
import pandas as pd
import pytest
from arch.covariance.kernel import Bartlett
from scipy.optimize import least_squares

import fastmucogarch as fm
import naive
from examples import bivariate, changed, random_model, theta_of
from naive import assert_close

pytestmark = pytest.mark.quick


def weight_matrix(name, rows):
    centred = rows - rows.mean(axis=0)
    if name == "diagonal":
        return np.diag(1 / rows.var(axis=0))
    if name == "basic":
        return np.linalg.inv(centred.T @ centred / len(rows))
    if name == "hac":
        return np.linalg.inv(Bartlett(rows, bandwidth=2).cov.long_run)
    ahead = sum(centred[h:].T @ centred[:-h] for h in (1, 2))
    return np.linalg.inv((centred.T @ centred + ahead + ahead.T) / len(rows))


@pytest.mark.parametrize("name", ["diagonal", "basic", "truncated", "hac"])
def test_criterion_and_sandwich_equal_the_textbook(example, returns, name):
    rows = naive.moment_rows(returns, 3)
    W, theta = weight_matrix(name, rows), theta_of(example)
    gap = rows.mean(axis=0) - example.moments(lags=3).vector
    known = {"lags": 3, "noise": example.noise, "inference": "always"}
    gmm = fm.GMM(returns, weighting=name, bandwidth=2, **known)
    assert gmm.objective(theta) == pytest.approx(gap @ W @ gap, rel=1e-8)
    assert fm.GMM(returns, weighting=W, **known).objective(theta) == pytest.approx(gap @ W @ gap)
    assert_close(gmm.gradient(theta), naive.central_differences(gmm.objective, theta), 1e-6)

    result = gmm.fit()
    D = naive.central_differences(
        lambda x: bivariate(x, example).moments(lags=3).vector, result.params.to_numpy()
    )
    influence = np.linalg.solve(D @ W @ D.T, D @ W)
    expected = influence @ Bartlett(rows, bandwidth=2).cov.long_run @ influence.T / len(rows)
    assert_close(result.param_cov.to_numpy(), expected, 1e-5)


def test_the_identity_weight_is_on_the_papers_vector(example, returns):
    scaled = changed(example, C=9 * example.C)
    gap = naive.full_sample_vector(3 * returns, 2) - naive.moments(scaled, 2)[2]
    gmm = fm.GMM(returns, lags=2, weighting="identity", scale=3, noise=example.noise)
    assert gmm.objective(theta_of(example)) == pytest.approx(gap @ gap, rel=1e-9)


def test_a_batch_equals_its_rows_and_is_infinite_outside(example, returns):
    gmm = fm.GMM(returns)
    thetas = theta_of(example) * np.random.default_rng(0).uniform(0.3, 2.5, (301, 10))
    thetas[5, 0] = np.nan
    values = gmm.objective(thetas)
    assert 30 < np.isinf(values).sum() < 270
    np.testing.assert_allclose(values, [gmm.objective(theta) for theta in thetas], rtol=1e-9)
    assert np.array_equal(gmm.gradient(thetas), [gmm.gradient(theta) for theta in thetas])
    assert gmm.objective(np.empty((0, 10))).shape == (0,)


def test_the_fit_is_the_minimum_that_scipy_finds(example, returns):
    fitted = fm.fit(returns, noise=example.noise, kernel="bartlett")
    rows = naive.moment_rows(returns, 10)
    mean, size = rows.mean(axis=0), rows.std(axis=0)
    found = least_squares(
        lambda x: (bivariate(x, example).moments().vector - mean) / size,
        theta_of(example), xtol=1e-14, ftol=1e-14, gtol=1e-14,
    )  # fmt: skip
    assert (fitted.converged, fitted.on_boundary, fitted.nobs) == (True, False, 50_000)
    assert fitted.objective == pytest.approx(2 * found.cost, rel=1e-9)
    assert_close(fitted.params.to_numpy(), found.x, 1e-4)


@pytest.mark.parametrize("preset", ["example1", "example2"])
def test_no_start_is_as_good_as_the_truth(preset):
    model, misses = getattr(fm.presets, preset)(), 0
    for seed in range(100):
        gmm = fm.GMM(model.simulate(100_000, seed=seed).returns, noise=model.noise)
        misses += gmm.fit().objective > gmm.fit(start=model).objective * (1 + 1e-6)
    assert misses <= 2


@pytest.mark.parametrize("weighting", ["diagonal", "identity", "hac"])
@pytest.mark.parametrize("factor", [1e-4, 100])
def test_the_unit_of_the_returns_scales_c_alone(returns, weighting, factor):
    plain, scaled = (fm.fit(x, weighting=weighting) for x in (returns, factor * returns))
    units = np.repeat([1, factor**2], [7, 3])
    np.testing.assert_allclose(scaled.params / units, plain.params, atol=1e-6, rtol=1e-6)
    np.testing.assert_allclose(scaled.std_err / units, plain.std_err, rtol=1e-4)


@pytest.mark.parametrize(("dim", "structure"), [(1, "symmetric"), (2, "full"), (3, "diagonal")])
def test_each_structure_recovers_its_truth(dim, structure):
    model = random_model(dim, 4)
    if structure == "diagonal":
        model = changed(model, A=np.diag(np.diag(model.A)), B=np.diag(np.diag(model.B)))
    returns = model.simulate(1_000_000, seed=0).returns
    result = fm.fit(returns, noise=model.noise, delta=model.delta, structure=structure, lags=5)
    truth = [
        getattr(model, name[0])[int(name[2]) - 1, int(name[4]) - 1] for name in result.params.index
    ]
    assert result.converged
    assert (abs(result.params - truth) < 4 * result.std_err).all()


def test_another_programs_simulation_is_recovered(shared):
    returns = np.loadtxt(shared / "reference/yuima_returns.csv", skiprows=1)
    noise = fm.CompoundPoisson(1, 1, 0)
    result = fm.fit(returns, delta=1, lags=50, bandwidth=100, noise=noise)
    truth = theta_of(fm.MUCOGARCH.from_cogarch(0.04, 0.053, 0.038))
    assert (abs(result.params - truth) < 3 * result.std_err).all()


def test_the_sign_of_a_is_fixed(example, returns, fitted):
    mirrored = fm.fit(returns, start=changed(example, A=-example.A))
    assert_close(mirrored.model.A, fitted.model.A, 0.01)  # The noise is estimated afresh.


def test_bounds_hold_and_are_reported(returns):
    bounds = [(None, None)] * 10
    bounds[0], bounds[5] = (0, 0.5), (0, 0)
    result = fm.fit(returns, bounds=bounds, inference="always")
    assert (result.params["A[1,1]"], result.params["B[1,2]"], result.std_err["B[1,2]"]) == (
        0.5,
        0,
        0,
    )
    assert result.on_boundary
    assert "A[1,1] is at its bound" in result.summary()


@pytest.mark.parametrize("weighting", ["diagonal", "basic", "truncated"])
def test_an_accumulator_fits_like_the_array(returns, weighting):
    options = {"lags": 4, "bandwidth": 3, "weighting": weighting}
    accumulator = fm.MomentAccumulator(2, **options).update(returns)
    streamed = fm.fit(accumulator, weighting=weighting, inference="always")
    held = fm.fit(returns, **options, inference="always")
    assert_close(streamed.params, held.params, 1e-5)
    assert_close(streamed.std_err, held.std_err, 1e-4)
    assert streamed.j_test().pvalue == pytest.approx(held.j_test().pvalue, rel=1e-3)


@pytest.mark.parametrize("option", [{"lags": 10}, {"kernel": "parzen"}, {"bandwidth": 5}])
def test_an_accumulator_refuses_other_settings(returns, option):
    with pytest.raises(ValueError, match="accumulator's"):
        fm.GMM(fm.MomentAccumulator(2, lags=3).update(returns[:500]), **option)


def test_an_indefinite_weight_is_reported(returns):
    result = fm.fit(returns[:2000], weighting="truncated", bandwidth=200)
    assert any("indefinite" in w and "no weight" in w for w in result.warnings)


def test_labels_carry_through(returns):
    result = fm.fit(pd.DataFrame(returns, columns=["SAP", "SIE"]))
    assert result.assets == ("SAP", "SIE")
    assert "1 = SAP, 2 = SIE" in result.summary()
