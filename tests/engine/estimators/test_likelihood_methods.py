from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import stats

import fastmucogarch as fm
import naive
from examples import bivariate, random_model, theta_of
from fastmucogarch._core.returns import as_returns
from fastmucogarch._engine.estimators import indirect as indirect
from fastmucogarch._engine.estimators.base import noise_entries
from fastmucogarch._engine.estimators.qml_likelihood import Likelihood
from fastmucogarch._engine.parameters import parameters
from naive import assert_close


@pytest.fixture(scope="module")
def qml(example, returns):
    return fm.fit(returns[:20_000], method="qml", noise=example.noise)


@pytest.mark.parametrize(
    ("dim", "structure", "sigma_w", "free_noise"),
    [
        (1, "symmetric", 0.7, True),
        (2, "full", 0.7, True),
        (2, "symmetric", 0, False),
        (6, "diagonal", 0.7, False),
    ],
)
def test_the_score_equals_finite_differences(dim, structure, sigma_w, free_noise):
    model, params = random_model(dim, 3, sigma_w=sigma_w), parameters(dim, structure)
    rng = np.random.default_rng(0)
    returns = as_returns(rng.standard_t(4, (300, dim)) * (rng.random((300, 1)) < 0.8)).values
    f = Likelihood(params, model.noise, model.delta, free_noise, None)
    point = np.append(
        params.theta(model.A, model.B, model.C), noise_entries(model.noise)[: 2 * free_noise]
    )
    expected = naive.central_differences(lambda x: f.value(x, returns), point, 1e-5)
    assert_close(f.scores(point, returns)[1], expected, 1e-6)


def test_batches_of_scores_are_the_slopes_of_each_likelihood_up_to_their_end(example, returns):
    f = Likelihood(parameters(2, "symmetric"), example.noise, example.delta, True, example.C)
    point = np.append(theta_of(example), [3, 0.4])
    lengths, sums = f.score_sums(point, returns[:20_000], 700)
    assert lengths.sum() == 20_000
    head = returns[: lengths[:-2].sum()]
    for law, normal_weight in zip(sums, (0.0, 1.0), strict=True):
        value = partial(replace(f, normal_weight=normal_weight).value, returns=head)
        expected = naive.central_differences(value, point, 1e-5)
        assert_close(law[:-2].sum(axis=0) / len(head), expected, 1e-6)


def test_qml_is_a_maximum_of_the_filters_likelihood(example, returns, qml):
    def loglikelihood(theta):
        return bivariate(theta, example).filter(returns[:20_000]).loglikelihood

    theta = qml.params.to_numpy()
    assert qml.converged
    assert qml.objective == pytest.approx(-loglikelihood(theta) / 20_000)
    assert np.abs(naive.central_differences(loglikelihood, theta, 1e-4) * qml.std_err).max() < 0.02
    assert loglikelihood(theta) > loglikelihood(theta_of(example))
    assert "not consistent" in qml.summary()


@pytest.mark.parametrize("method", ["qml", "indirect"])
def test_the_unit_of_the_returns_scales_c_alone(returns, method):
    plain, scaled = (fm.fit(c * returns[:10_000], method=method) for c in (1, 1e-4))
    units = np.repeat([1, 1e-8], [7, 3])
    assert_close(scaled.params / units, plain.params, 1e-5)
    assert_close(scaled.std_err / units, plain.std_err, 1e-3)


def test_the_noise_is_recovered(example):
    result = fm.fit(
        example.simulate(100_000, seed=0).returns, method="qml", estimate_noise=True,
        noise=fm.CompoundPoisson(10, 0.05, 1.5),
    )  # fmt: skip
    noise = result.model.noise
    assert result.noise_params.estimate.tolist() == pytest.approx(
        [4, 0.5], rel=0.2
    )  # QML is biased.
    assert noise.sigma_l + noise.sigma_w == pytest.approx(2)


def test_the_errors_of_qml_match_the_spread_of_its_estimates():
    model = fm.MUCOGARCH.from_cogarch(0.3, 1.0, 0.5)
    samples = model.simulate_paths(40, 15_000, seed=0).returns
    fits = [fm.fit(x, method="qml", calibrate=False) for x in samples]
    spread = np.std([[*fit.params, *fit.noise_params.estimate] for fit in fits], axis=0)
    errors = np.mean([[*fit.std_err, *fit.noise_params.std_err] for fit in fits], axis=0)
    assert errors.shape == (5,)
    assert np.abs(np.log(errors / spread)).max() < 3.5 / np.sqrt(2 * 40)


def test_rows_of_zeros_are_taken_for_pure_jumps():
    model = fm.presets.example2()
    returns = model.simulate(20_000, seed=0).returns
    with pytest.warns(UserWarning, match="exactly zero.*taken to be"):
        result = fm.fit(returns, method="qml")
    assert (result.model.noise.rate, result.model.noise.sigma_w) == (pytest.approx(4, rel=0.05), 0)
    ratio = result.model.filter(returns).std_dev / model.filter(returns).std_dev
    assert np.median(ratio) == pytest.approx(1, abs=0.05)
    with pytest.warns(UserWarning, match="exactly zero.*may collapse"):
        fm.fit(returns[:2000], method="qml", noise=fm.CompoundPoisson())


def test_stale_prices_get_a_warning(returns):
    with pytest.warns(UserWarning, match="asset2 stands still in 50%"):
        fm.fit(returns[:2000] * np.resize([1, 1, 1, 0], (2000, 2)), method="qml")


def test_indirect_inference_removes_the_bias_of_qml():
    model = fm.MUCOGARCH.from_cogarch(0.1, 0.3, 0.2, noise=fm.CompoundPoisson())
    returns = model.simulate(400_000, seed=0).returns
    biased = fm.fit(returns, method="qml", noise=model.noise)
    result = fm.fit(returns, method="indirect", simulations=3)
    assert result.converged
    assert (abs(biased.params - theta_of(model)) / biased.std_err).max() > 5
    assert (abs(result.params - theta_of(model)) / result.std_err).max() < 3.5


def test_indirect_inference_is_seeded_and_counts_its_simulations(returns):
    def run(**options):
        return fm.fit(returns[:20_000, 0], method="indirect", **options)

    first = run(seed=5, simulations=1)
    assert first.params.equals(run(seed=5, simulations=1, n_jobs=1).params)
    assert not first.params.equals(run(seed=6, simulations=1).params)
    ratio = first.std_err["C[1,1]"] / run(seed=5, simulations=20).std_err["C[1,1]"]
    assert ratio == pytest.approx((2 / 1.05) ** 0.5, rel=0.2)


def test_the_further_scores_make_indirect_inference_more_precise(returns, monkeypatch):
    both = fm.fit(returns, method="indirect", simulations=4)
    monkeypatch.setattr(indirect, "_second_matching", lambda *_: None)
    first = fm.fit(returns, method="indirect", simulations=4)
    assert first.converged
    assert both.converged
    assert np.median(both.std_err / first.std_err) < 0.98  # 0.88 to 0.95 in four samples.
    # Hausman: the two differ by less than the less precise one's error.
    assert (abs(both.params - first.params) < 2 * first.std_err).all()
    assert 0.001 < stats.chi2.sf(both.nobs * both.objective / (1 + 1 / 4), 12) < 0.999


def test_indirect_inference_reports_a_wrong_noise_and_matches_the_qml_score_alone(returns):
    noise = fm.CompoundPoisson(rate=8, jump_var=1 / 8, sigma_w=1)
    result = fm.fit(returns[:20_000, 0], method="indirect", noise=noise, simulations=5)
    assert "reject the model or its noise" in result.warnings[0]
    assert result.nobs * result.objective < 0.1


def test_indirect_intervals_cover():
    model = fm.MUCOGARCH.from_cogarch(0.3, 1.0, 0.5)
    options = {"method": "indirect", "noise": model.noise, "simulations": 3, "inference": "always"}
    fits = [fm.fit(model.simulate(10_000, seed=s).returns, seed=s, **options) for s in range(40)]
    t = np.array([(fit.params - theta_of(model)) / fit.std_err for fit in fits])
    assert np.abs(t.mean(axis=0)).max() < 3.5 / np.sqrt(40)
    assert np.abs(np.log(t.std(axis=0))).max() < 3.5 / np.sqrt(2 * 40)
