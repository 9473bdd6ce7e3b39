import numpy as np
import pandas as pd
import pytest
from arch.univariate import backtest as arch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from fastmucogarch._market.backtest import scores as tests
from fastmucogarch._market.backtest.benchmarks import benchmark_forecasts, over_periods
from fastmucogarch._market.backtest.scores import diebold_mariano, score

COVARIANCE = np.array([[1.0, 0.6, 0.2], [0.6, 2.0, -0.3], [0.2, -0.3, 0.5]])


def sums(rng, n, horizon, degrees=5):
    """Return n overlapping sums of heavy-tailed returns."""
    return np.convolve(rng.standard_t(degrees, n + horizon - 1), np.ones(horizon), "valid")


@given(
    seed=st.integers(0, 99),
    n=st.integers(2, 900),
    rate=st.sampled_from([0.0, 0.005, 0.02, 0.045, 0.3, 1.0]),
    level=st.sampled_from([0.01, 0.025, 0.5]),
)
def test_one_step_tests_equal_those_of_arch(seed, n, rate, level):
    hits = np.random.default_rng(seed).random(n) < rate
    returns, limit = np.where(hits, -2.0, 0.0), np.ones(n)
    pairs = [
        (tests.kupiec, arch.kupiec_pof(returns, limit, level)),
        (tests.independence, arch.christoffersen_independence(returns, limit)),
        (
            tests.conditional_coverage,
            arch.christoffersen_conditional_coverage(returns, limit, level),
        ),
    ]
    for ours, theirs in pairs:
        assert ours(hits, level, 1) == pytest.approx((theirs.stat, theirs.pval), abs=1e-6)
    light = arch.traffic_light(returns, limit, level, min(n, 250))
    assert tests.traffic_light(hits, level, 1).iloc[-1].tolist() == [light.exceptions, light.zone]


@pytest.mark.parametrize(
    ("count", "zone"), [(4, "green"), (5, "yellow"), (9, "yellow"), (10, "red")]
)
@pytest.mark.parametrize("horizon", [1, 10])
def test_the_zones_are_basels_and_count_one_loss_once(count, zone, horizon):
    hits = np.zeros(300 * horizon, bool)
    hits[: 50 * horizon] = True  # Too long ago to count.
    hits[-count * horizon :] = True
    assert tests.traffic_light(hits, 0.01, horizon).iloc[-1].tolist() == [count, zone]


def test_the_correlations_of_overlapping_hits_are_those_of_normal_sums():
    limit = stats.norm.ppf(0.05)
    both = [
        stats.multivariate_normal(cov=[[1, r], [r, 1]]).cdf([limit] * 2) for r in (2 / 3, 1 / 3)
    ]
    expected = (np.array(both) - 0.05**2) / (0.05 * 0.95)
    found = tests.overlap_correlations(np.zeros(100, bool), 0.05, 3)
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("horizon", [1, 10])
def test_correct_forecasts_are_seldom_rejected_and_wrong_ones_mostly(horizon):
    rng, level = np.random.default_rng(horizon), 0.05
    many = sums(rng, 10**6, horizon)
    limit = np.quantile(many, 1 - level)
    tail = many[many > limit].mean()
    right, wrong = [], []
    for _ in range(150):
        losses = sums(rng, 3000, horizon)
        hits = losses > limit
        ratios = losses[hits] / tail
        stormy = losses * np.repeat(rng.choice([0.3, 1.0, 4.0], 30, p=[0.6, 0.3, 0.1]), 100)
        right.append(
            [
                tests.kupiec(hits, level, horizon),
                tests.independence(hits, level, horizon),
                tests.shortfall(hits, ratios, horizon),
                diebold_mariano(losses, horizon),
            ]
        )
        wrong.append(
            [
                tests.kupiec(losses > 0.6 * limit, level, horizon),
                tests.independence(stormy > limit, level, horizon),
                tests.shortfall(hits, 1.25 * ratios, horizon),
                diebold_mariano(losses + 0.1 * horizon, horizon),
            ]
        )
    size, power = ((np.array(each)[..., 1] < 0.05).mean(axis=0) for each in (right, wrong))
    assert (size < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 150)).all()
    assert (power > 0.7).all()


def test_hits_whose_periods_overlap_are_one_episode():
    hits = np.isin(np.arange(30), [0, 2, 4, 7, 20, 21])
    assert tests.episodes(hits, 3).tolist() == [0, 0, 0, 1, 2, 2]
    assert tests.episodes(hits, 1).tolist() == [0, 1, 2, 3, 4, 5]
    assert np.isnan(tests.shortfall(hits, np.linspace(2, 3, 6), 3).pvalue)


def test_the_shortfall_statistic_is_students():
    ratios = np.random.default_rng(0).exponential(1.05, 3000)
    expected = stats.ttest_1samp(ratios, 1, alternative="greater")
    assert tests.shortfall(np.ones(3000, bool), ratios, 1) == pytest.approx(expected[:2])


def test_diebold_mariano_allows_for_lasting_differences():
    rng = np.random.default_rng(0)
    # Differences that persist for 30 periods, although the horizon is 1.
    rejected = [diebold_mariano(sums(rng, 3000, 30), 1).pvalue < 0.05 for _ in range(300)]
    assert 0.02 < np.mean(rejected) < 0.1
    independent = rng.normal(0.03, 1, 5000)
    expected = stats.ttest_1samp(independent, 0).statistic
    assert diebold_mariano(independent, 1).statistic == pytest.approx(expected, rel=0.03)
    assert diebold_mariano(np.zeros(50), 1) == (0, 1)
    assert np.isnan(diebold_mariano(independent[:50], 10).pvalue)


@given(st.integers(0, 99))
def test_scores_use_the_assets_that_were_seen(seed):
    rng = np.random.default_rng(seed)
    covariance = COVARIANCE * rng.uniform(0.5, 2, (12, 1, 1))
    returns, means = rng.normal(size=(2, 12, 3))
    returns[rng.random((12, 3)) < 0.4] = np.nan
    scores = score(covariance, returns, means)
    for H, g, mean, loss, gain in zip(covariance, returns, means, *scores, strict=True):
        seen = ~np.isnan(g)
        if not seen.any():
            assert np.isnan([loss, gain]).all()
            continue
        part = H[np.ix_(seen, seen)]
        density = stats.multivariate_normal(mean[seen], part).logpdf(g[seen])
        assert loss == pytest.approx(-2 * density - seen.sum() * np.log(2 * np.pi))
        weights = np.linalg.inv(part).sum(axis=1)
        assert gain == pytest.approx(weights @ g[seen] / weights.sum())


def test_a_singular_or_absent_forecast_spoils_its_own_period_alone():
    covariance = np.array([COVARIANCE, np.ones((3, 3)), COVARIANCE * np.nan, COVARIANCE])
    loss, gain = score(covariance, np.ones((4, 3)), np.zeros((4, 3)))
    assert np.isfinite(loss[0])
    np.testing.assert_array_equal(loss, [loss[0], np.inf, np.nan, loss[0]])
    np.testing.assert_allclose(gain, [1, np.nan, np.nan, 1])


def test_the_moving_averages_are_those_of_pandas():
    returns = np.random.default_rng(0).multivariate_normal(np.zeros(3), COVARIANCE, 1300)
    constant, *averages = benchmark_forecasts(COVARIANCE, returns[:1200], returns[1200:])
    assert (constant == COVARIANCE).all()
    products = pd.DataFrame((returns[:, :, None] * returns[:, None, :]).reshape(-1, 9))
    for decay, found in zip((0.94, 0.99), averages, strict=True):
        expected = products.ewm(alpha=1 - decay, adjust=False).mean().shift()[1200:]
        np.testing.assert_allclose(found.reshape(-1, 9), expected, atol=1e-4)


def test_gaps_do_not_bias_the_moving_averages():
    rng = np.random.default_rng(1)
    returns = rng.multivariate_normal(np.zeros(3), COVARIANCE, 4000)
    returns[rng.random(returns.shape) < 0.3] = np.nan
    *_, slow = benchmark_forecasts(np.eye(3), returns[:1000], returns[1000:])
    # Zeros in place of the gaps would halve the covariances.
    np.testing.assert_allclose(slow.mean(axis=0), COVARIANCE, atol=0.1)
    assert np.linalg.eigvalsh(slow).min() > 0


def test_seasonal_factors_add_up_over_a_period():
    scales = np.array([[1.0, 1.0], [2.0, 3.0], [1.0, 1.0], [1.0, 1.0]])
    expected = [[[5, 7], [7, 10]], [[5, 7], [7, 10]], [[2, 2], [2, 2]]]
    np.testing.assert_array_equal(over_periods(np.ones((3, 2, 2)), scales, 2, None), expected)
