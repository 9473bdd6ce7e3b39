import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastmucogarch as fm
import naive
from fastmucogarch._core.returns import as_returns
from fastmucogarch._engine.statistics import batches
from fastmucogarch._engine.statistics.hac import Window
from fastmucogarch._engine.statistics.sample import Sample
from naive import assert_close


def heavy_tails(n, dim):
    return np.random.default_rng(n).standard_t(7, (n, dim))


def naive_batch_covariance(returns, lags, window):
    """Bartlett's weights on the distance between the batches that two rows lie in."""
    rows = naive.moment_rows(returns, lags)
    rows, places = rows - rows.mean(axis=0), np.arange(len(rows)) // window.batch
    span = window.reach // window.batch + 1
    weights = np.maximum(1 - np.abs(places[:, None] - places) / span, 0)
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


def test_the_errors_of_a_long_sample_are_those_of_batches_and_near_bartletts(example):
    returns, noise = example.simulate(10**6, seed=0).returns, example.noise
    by_batches, exact = (fm.fit(returns, noise=noise, kernel=k) for k in (None, "bartlett"))
    assert by_batches.bandwidth == 1024
    # The errors of 977 batches have a standard deviation of 2.3%, or more under heavy tails.
    assert 0 < (by_batches.std_err / exact.std_err - 1).abs().max() < 0.15


@given(dim=st.integers(1, 4), lags=st.integers(0, 4), n=st.integers(30, 5000))
def test_growing_batches_equal_naive_ones(dim, lags, n):
    x = heavy_tails(n, dim)
    x[::7] = 0
    sample = Sample(as_returns(x), lags, 1)
    covariance = x[:4096].T @ x[:4096] / len(x[:4096])
    statistic = 1 / (1 + 10 * np.einsum("ti,ij,tj->t", x, np.linalg.inv(covariance), x))
    rows = np.column_stack([naive.moment_rows(x, lags), statistic[: n - lags]])
    assert sample.small_returns == pytest.approx(rows[:, -1].mean(), rel=1e-4)
    assert sample.zeros == pytest.approx(np.mean(x[: n - lags, 0] == 0))
    assert_close(sample.average, x[: n - lags].mean(axis=0))
    assert_close(sample.mean_square, np.mean(rows[:, :-1] ** 2, axis=0))

    length = sample.batches.length
    assert 0.7 < length / np.sqrt(len(rows)) < 1.42
    parts = np.split(rows[:, :-1] - rows[:, :-1].mean(axis=0), range(length, len(rows), length))
    sums, counts = np.array([b.sum(axis=0) for b in parts]), np.array(list(map(len, parts)))
    expected = sums.T @ sums / (len(rows) - counts @ counts / len(rows))
    assert_close(fm.long_run_covariance(x, lags=lags, kernel="batch"), expected, 1e-9)


def test_a_streams_batches_grow_in_bounded_memory(monkeypatch):
    monkeypatch.setattr(batches, "_ENOUGH_BATCHES", 4)
    monkeypatch.setattr(batches, "_MOST_BATCHES", 4)
    x = heavy_tails(1_200_000, 1)
    accumulator = fm.MomentAccumulator(1, lags=2)
    for chunk in np.split(x, [5, 77_777, 600_001]):
        assert len(accumulator.update(chunk)._batches) <= 4
    assert accumulator.bandwidth == 2**19  # Eight blocks.
    assert_close(
        accumulator.long_run_covariance(), fm.long_run_covariance(x, lags=2, kernel="batch")
    )
