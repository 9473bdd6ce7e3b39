import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastmucogarch as fm
import naive
from fastmucogarch._core.returns import as_returns
from fastmucogarch._engine.statistics.hac import Window
from fastmucogarch._engine.statistics.sample import Sample
from naive import assert_close


def heavy_tails(n, dim):
    return np.random.default_rng(n).standard_t(7, (n, dim))


def naive_batch_covariance(returns, lags, window):
    """Bartlett's weights on the distance between the batches that two rows lie in."""
    rows = naive.moment_rows(returns, lags)
    rows, batches = rows - rows.mean(axis=0), np.arange(len(rows)) // window.batch
    span = window.reach // window.batch + 1
    weights = np.maximum(1 - np.abs(batches[:, None] - batches) / span, 0)
    return rows.T @ weights @ rows / len(rows)


@given(
    dim=st.integers(1, 4),
    lags=st.integers(0, 4),
    bandwidth=st.integers(0, 120),
    n=st.integers(100, 700),
)
def test_the_batch_kernel_equals_a_naive_one(dim, lags, bandwidth, n):
    x, options = heavy_tails(n, dim), {"lags": lags, "kernel": "batch", "bandwidth": bandwidth}
    expected = naive_batch_covariance(x, lags, Window("batch", bandwidth))
    assert_close(fm.long_run_covariance(x, **options), expected, 1e-9)
    streamed = fm.MomentAccumulator(dim, **options).update(x).long_run_covariance()
    assert_close(streamed, expected, 1e-9)
    assert np.linalg.eigvalsh(streamed)[0] > -1e-10 * streamed.max()


@pytest.mark.parametrize("weighting", [None, "truncated"])
def test_a_long_stream_of_batches_does_not_depend_on_the_chunks(weighting):
    x, options = heavy_tails(700_000, 1), {"lags": 2, "kernel": "batch", "bandwidth": 100}
    pieces = fm.MomentAccumulator(1, weighting=weighting, n_jobs=1, **options)
    for chunk in np.split(x, [5, 77_777, 600_001]):
        pieces.update(chunk)
    whole = fm.MomentAccumulator(1, weighting=weighting, n_jobs=2, **options).update(x)
    assert np.array_equal(pieces.long_run_covariance(), whole.long_run_covariance())
    assert_close(pieces.long_run_covariance(), fm.long_run_covariance(x, **options))


@given(
    dim=st.integers(1, 4),
    lags=st.integers(0, 17),
    forms=st.integers(1, 26),
    kernel=st.sampled_from(["bartlett", "batch"]),
    n=st.integers(40, 3000),
)
def test_forms_of_the_rows_have_the_covariance_that_the_rows_imply(dim, lags, forms, kernel, n):
    sample, window = Sample(as_returns(heavy_tails(n, dim)), lags, 1), Window(kernel, 9)
    weights = np.random.default_rng(0).standard_normal((forms, sample.layout.size))
    assert_close(sample.long_run(window, weights), weights @ sample.long_run(window) @ weights.T)


def test_batch_standard_errors_are_within_five_percent_of_bartletts(example):
    returns = example.simulate(10**6, seed=0).returns
    ratio = fm.fit(returns, kernel="batch").std_err / fm.fit(returns).std_err
    assert 0 < (ratio - 1).abs().max() < 0.05
