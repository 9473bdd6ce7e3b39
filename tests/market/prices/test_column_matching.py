"""Names, times and units, on the way from a fit to its filter."""

import pickle
import warnings
from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import fastmucogarch as fm
from examples import random_model
from fastmucogarch._cli.main import run
from fastmucogarch._core.returns import column_order


@pytest.fixture(scope="module")
def frame(example):
    values = example.simulate(20_000, seed=0).returns * [0.01, 0.03]
    return pd.DataFrame(values, pd.date_range("1970", periods=len(values)), ["a", "b"])


@pytest.fixture(scope="module")
def result(frame):
    return fm.fit(frame, method="qml")


@pytest.fixture
def no_warning():
    with warnings.catch_warnings(action="error"):
        yield


def risk_of_a(filtered):
    return filtered.forecast(10).risk({"a": 1, "b": 0}, n_paths=20_000).value_at_risk


@pytest.mark.usefixtures("no_warning")
def test_every_way_to_a_filter_matches_columns_by_name(frame, result, tmp_path):
    result.save(tmp_path / "fit.json")
    loaded, expected = fm.load(tmp_path / "fit.json"), result.filter()
    assert risk_of_a(expected) == pytest.approx(0.0367, rel=0.1)
    for owner in (result, loaded, pickle.loads(pickle.dumps(result))):
        swapped = owner.filter(frame[["b", "a"]])
        assert swapped.names == ("a", "b")
        assert np.array_equal(swapped.covariance, expected.covariance)
        assert swapped.std_dev.equals(expected.std_dev)


def test_the_command_matches_columns_by_name_and_weights_to_the_files(
    frame, result, tmp_path, capsys
):
    result.save(tmp_path / "fit.json")
    frame[["b", "a"]].rename(columns=str.upper).to_csv(tmp_path / "swapped.csv", index=False)
    options = ["--model", f"{tmp_path}/fit.json", "--horizon", "10", "--n-paths", "20000"]
    assert run(["forecast", f"{tmp_path}/swapped.csv", *options, "--weights", "0", "1"]) == 0
    assert f"value at risk       {risk_of_a(result.filter()):.4g}" in capsys.readouterr().out


def test_an_update_with_an_array_keeps_the_names(frame, result):
    later = result.filter(frame[:100]).update(frame[100:200].to_numpy())
    assert later.names == ("a", "b")
    swapped = later.update(frame[200:300][["b", "a"]])
    assert np.allclose(swapped.covariance, result.filter().covariance[200:300], rtol=1e-12, atol=0)


def test_names_are_matched_without_case_and_others_are_left_out(frame, result):
    renamed = result.filter(frame[["b", "a"]].rename(columns=str.upper))
    assert np.array_equal(renamed.covariance, result.filter().covariance)
    assert renamed.names == ("a", "b")
    assert column_order(("a", "A"), ("A", "a")) == [1, 0]
    with pytest.warns(fm.ModelWarning, match=r"\['c'\]; they were left out"):
        wider = result.filter(frame.assign(c=1.0)[["c", "b", "a"]])
    assert np.array_equal(wider.covariance, result.filter().covariance)


@pytest.mark.parametrize("names", [["b", "c"], ["a"], ["a_june", "b_june"], ["A", "a"]])
def test_unknown_names_are_refused(frame, result, names):
    with pytest.raises(ValueError, match="one column for each asset, under its name"):
        result.filter(frame.iloc[:, : len(names)].set_axis(names, axis=1))


def test_any_order_of_the_columns_is_undone():
    for found in permutations("abcde"):
        order = column_order(found, tuple("abcde")) or range(5)
        assert [found[place] for place in order] == list("abcde")


def test_tests_and_plots_of_a_fit_match_columns_too(frame):
    gmm = fm.fit(frame, lags=2)
    assert gmm.j_test(returns=frame[["b", "a"]]) == gmm.j_test()


@pytest.mark.parametrize(
    "relabel",
    [
        lambda index: index,
        lambda index: index.tz_localize("UTC"),
        lambda index: index.to_period("D"),
        lambda index: index.strftime("%Y-%m-%d"),
        lambda index: pd.Index(index.date),
    ],
)
def test_dated_rows_are_sorted_and_never_seen_twice(frame, result, relabel):
    dated = frame[:50].set_axis(relabel(frame.index[:50]))
    expected = result.filter(dated)
    for shuffled in (dated[::-1], dated.sample(frac=1, random_state=0)):
        with pytest.warns(fm.ModelWarning, match="sorted by time"):
            assert result.filter(shuffled).std_dev.equals(expected.std_dev)
    first = result.filter(dated[:30])
    with pytest.raises(ValueError, match="already been seen"):
        first.update(frame[30:31].to_numpy()).update(dated[29:])
    for row in (0, 29, 30):
        later = first.update(dated[row:])
        assert later.index.equals(dated.index[30:])
        assert np.allclose(later.state, expected.state, rtol=1e-12, atol=0)


def test_a_fit_and_an_accumulator_heed_time_too(frame):
    with pytest.warns(fm.ModelWarning, match="sorted by time"):
        assert fm.fit(frame[::-1]).params.equals(fm.fit(frame).params)
    accumulator = fm.MomentAccumulator(2).update(frame[:100])
    with pytest.raises(ValueError, match="already been seen"):
        accumulator.update(frame[50:])
    assert accumulator.nobs == 100


@pytest.mark.parametrize("factor", [100, 0.01, [1, 100]])
def test_another_unit_is_warned_of(example, frame, result, factor):
    with pytest.warns(fm.ModelWarning, match="another unit"):
        result.filter(frame * factor)
    with pytest.warns(fm.ModelWarning, match="another unit"):
        result.filter(frame[:100]).update(frame[100:110] * factor)
    with pytest.warns(fm.ModelWarning, match="another unit"):
        example.filter(example.simulate(100, seed=0).returns * factor)


@pytest.mark.usefixtures("no_warning")
def test_the_right_unit_is_not_warned_of_row_by_row():
    model = random_model(2, 0, sigma_w=0)
    returns = model.simulate(300, seed=0).returns
    filtered = model.filter(returns[:1])
    for row in returns[1:]:
        filtered = filtered.update(row[None])
    assert np.allclose(filtered.state, model.filter(returns).state)


def test_results_do_not_read_the_callers_array(example, returns):
    y = returns.copy()
    result, gmm, filtered = fm.fit(y, lags=2), fm.GMM(y, lags=2), example.filter(y)
    y *= 0.01
    expected = fm.fit(returns, lags=2)
    assert result.j_test() == expected.j_test()
    assert np.array_equal(result.filter().covariance, expected.filter().covariance)
    assert gmm.fit().std_err.equals(expected.std_err)
    assert np.array_equal(filtered.std_resid, example.filter(returns).std_resid)


def test_an_array_too_large_to_copy_is_watched(returns, monkeypatch):
    monkeypatch.setattr("fastmucogarch._api.result._MOST_COPIED", 1000)
    y = returns.copy()
    result = fm.fit(y, lags=2)
    assert len(result.filter().std_dev) == len(y)
    y[:] = y[::-1]
    with pytest.raises(ValueError, match="changed in place"):
        result.filter()
