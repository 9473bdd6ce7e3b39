import math
import pickle

import numpy as np
import pytest
from arch.covariance import kernel as peer
from hypothesis import given
from hypothesis import strategies as st

import fastmucogarch as fm
import naive
from fastmucogarch._engine.statistics.rows import Total
from naive import assert_close

pytestmark = pytest.mark.quick


def heavy_tails(n, dim, seed=0):
    return np.random.default_rng(seed).standard_t(7, (n, dim))


@given(dim=st.integers(1, 5), lags=st.integers(0, 12), n=st.integers(20, 3000))
def test_sample_moments_equal_naive_ones(dim, lags, n):
    x = heavy_tails(n, dim, n)
    moments = fm.sample_moments(x, lags=lags)
    assert_close(moments.vector, naive.moment_rows(x, lags).mean(axis=0))
    assert_close(moments.full_vector, naive.full_sample_vector(x, lags))
    assert moments.nobs == n


def test_the_autocovariance_has_the_later_return_in_its_rows():
    x = heavy_tails(20_000, 2)
    x[1:, 1] *= np.abs(x[:-1, 0])
    acov = fm.sample_moments(x, lags=1).acov[0]
    assert acov[3, 0] == pytest.approx(np.cov(x[1:, 1] ** 2, x[:-1, 0] ** 2)[0, 1], rel=0.01)
    assert abs(acov[0, 3]) < 0.1 * acov[3, 0]


@pytest.mark.parametrize(
    ("kernel", "estimator", "n", "bandwidth"),
    [
        ("bartlett", peer.Bartlett, 40_000, 10),
        ("bartlett", peer.Bartlett, 3_000, 100),
        ("bartlett", peer.Bartlett, 3_000, 0),
        ("parzen", peer.Parzen, 40_000, 7),
        ("quadratic_spectral", peer.QuadraticSpectral, 500, 6),
    ],
)
def test_the_long_run_covariance_equals_archs(returns, kernel, estimator, n, bandwidth):
    expected = estimator(naive.moment_rows(returns[:n], 3), bandwidth=bandwidth).cov.long_run
    options = {"lags": 3, "kernel": kernel, "bandwidth": bandwidth}
    assert_close(fm.long_run_covariance(returns[:n], **options), expected)
    assert_close(
        fm.MomentAccumulator(2, **options).update(returns[:n]).long_run_covariance(), expected
    )


@given(dim=st.integers(1, 3), lags=st.integers(0, 4), bandwidth=st.integers(0, 30))
def test_the_truncated_kernel_sums_autocovariances(dim, lags, bandwidth):
    x = heavy_tails(200, dim)
    rows = naive.moment_rows(x, lags)
    rows, times = rows - rows.mean(axis=0), np.arange(len(rows))
    expected = rows.T @ (np.abs(times[:, None] - times) <= bandwidth) @ rows / len(rows)
    found = fm.long_run_covariance(x, lags=lags, kernel="truncated", bandwidth=bandwidth)
    assert_close(found, expected)


@pytest.mark.parametrize(
    ("kernel", "estimator"),
    [("bartlett", peer.Bartlett), ("parzen", peer.Parzen), ("qs", peer.QuadraticSpectral)],
)
def test_the_automatic_bandwidth_is_newey_and_wests(returns, kernel, estimator):
    rows = naive.moment_rows(returns, 2)
    f = ((rows - rows.mean(axis=0)) / rows.std(axis=0)).sum(axis=1)
    rule = estimator(f)
    order, pilot = rule.bandwidth_scale, int(4 * (len(f) / 100) ** rule.rate)
    lags = np.arange(-pilot, pilot + 1)
    acov = np.array([f[abs(h) :] @ f[: len(f) - abs(h)] for h in lags])
    ratio = np.abs(lags) ** order @ acov / acov.sum()
    expected = rule.kernel_const * (ratio**2 * len(f)) ** (1 / (2 * order + 1))
    assert fm.fit(returns, lags=2, kernel=kernel).bandwidth == pytest.approx(
        expected + 0.5, abs=0.51
    )


@given(
    cuts=st.lists(st.integers(0, 12) | st.integers(0, 200_000), max_size=8),
    n_jobs=st.integers(1, 2),
)
def test_the_accumulator_does_not_depend_on_the_chunks(cuts, n_jobs):
    x = heavy_tails(300_000, 1)
    pieces = fm.MomentAccumulator(1, lags=4, kernel="bartlett", n_jobs=n_jobs)
    for chunk in np.split(x, np.cumsum(cuts, dtype=int)):
        pieces.update(chunk)
    whole = fm.MomentAccumulator(1, lags=4, kernel="bartlett", n_jobs=1).update(x)
    assert np.array_equal(pieces.long_run_covariance(), whole.long_run_covariance())
    assert np.array_equal(pieces.sample_moments().vector, whole.sample_moments().vector)
    assert_close(pieces.long_run_covariance(), fm.long_run_covariance(x, lags=4, bandwidth=100))


def test_an_accumulator_survives_a_look_a_pickle_and_a_bad_chunk(returns):
    accumulator = fm.MomentAccumulator(2, lags=2).update(returns[:100])
    accumulator.long_run_covariance()
    with pytest.raises(ValueError, match="NaN in row 101"):
        accumulator.update([[0, 0], [np.nan, 0]])
    accumulator = pickle.loads(pickle.dumps(accumulator)).update(returns[100:])
    assert_close(accumulator.sample_moments().vector, fm.sample_moments(returns, lags=2).vector)


def test_totals_do_not_drift():
    terms, total = np.random.default_rng(0).lognormal(0, 3, 60_000), Total()
    for term in terms:
        total.add(term)
    assert total.value == math.fsum(terms)


@pytest.mark.parametrize("row", [0, 777, 999])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_return_is_found_in_any_row(row, bad):
    x = heavy_tails(1000, 2)
    x[row, 1] = bad
    with pytest.raises(ValueError, match=f"row {row}, column 1"):
        fm.sample_moments(x)
