"""Whatever an update changes, its figures are those of one pass over the prices."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastmucogarch as fm
from markets import daily, prices_at


def book(prices):
    """Add a third asset that lags the first, and round as a vendor does."""
    noise = np.random.default_rng(5).normal(0, 0.01, len(prices)).cumsum()
    return prices.assign(C=9 * prices["A"].shift().bfill() ** 0.5 * np.exp(noise)).round(2)


PRICES = book(daily(700))


@cache
def fit(screen="auto"):
    return fm.fit_prices(PRICES[:500], screen=screen, n_jobs=1)


def figures(filtered):
    forecast = filtered.forecast(1)
    return np.append(forecast.covariance, forecast.risk(level=0.05).expected_shortfall)


def assert_as_one_pass(filtered, prices, result=None, rtol=1e-9):
    np.testing.assert_allclose(figures(filtered), figures((result or fit()).filter(prices)), rtol)


def spoilt(prices, changes):
    """Multiply some prices; None removes a whole row, other than the last."""
    prices, absent = prices.copy(), set()
    for back, column, factor in changes:
        if factor is not None:
            prices.iloc[-back, column] *= factor
        elif back > 1:
            absent.add(prices.index[-back])
    return prices.drop(list(absent))


AGE = st.integers(1, 30) | st.integers(1, 670)
CHANGES = st.lists(
    st.tuples(AGE, st.integers(0, 2), st.sampled_from([1.03, 4, np.nan, None])), max_size=3
)


@pytest.mark.parametrize("screen", ["auto", "off"])
@settings(max_examples=10)
@given(CHANGES, CHANGES, st.booleans())
def test_corrections_of_any_age(screen, before, after, asked_for_risk):
    seen = spoilt(PRICES[:680], before)
    filtered = fit(screen).filter(seen[:-3]).update(seen[-3:])
    if asked_for_risk:
        figures(filtered)
    right = pd.concat([spoilt(PRICES[:680], after), PRICES[680:]])
    filtered = filtered.update(right[:-19])
    assert filtered.index[-1] == PRICES.index[680]
    assert_as_one_pass(filtered, right[:-19], fit(screen))
    assert_as_one_pass(filtered.update(right[-25:]), right, fit(screen))


def test_a_correction_is_named_and_rows_that_come_again_are_not():
    filtered = fit().filter(spoilt(PRICES[:680], [(40, 1, 1.05)]))
    with pytest.warns(fm.ModelWarning, match=r"1 earlier value: 'B' at 2022-06-20 \(changed\)"):
        filtered = filtered.update(PRICES[600:681])
    with warnings.catch_warnings(action="error"):
        again = filtered.update(PRICES[:681])
    assert len(again.index) == 0
    np.testing.assert_array_equal(figures(again), figures(filtered))


@pytest.mark.parametrize(("factor", "rows"), [(0.99, 681), (0.99, 3), (0.25, 2), (10, 40)])
@pytest.mark.parametrize("form", ["{:.2f}", "{:.5g}", "{!r}"])
def test_a_rescaled_history_is_no_move(factor, rows, form):
    rescaled, rtol = PRICES * [factor, 1, 1], 1e-9 if form == "{!r}" else 0.03
    sent = rescaled[:681][-rows:].map(lambda price: float(form.format(price)))
    with warnings.catch_warnings(record=True, action="always") as caught:
        filtered = fit().filter(PRICES[:680]).update(sent)
    # A dividend is routine, and a split is named.
    assert [each.message.args[0].code for each in caught] == ["rescaled"] * (factor != 0.99)
    assert_as_one_pass(filtered, PRICES[:681], rtol=rtol)
    assert_as_one_pass(filtered.update(rescaled[681:]), PRICES, rtol=rtol)


@pytest.mark.parametrize(("ratio", "is_declared"), [(1.25, False), (2, True), (1.05, True)])
def test_a_split_that_the_vendor_adjusts_late_is_taken_back(ratio, is_declared):
    splits = {("A", PRICES.index[677]): ratio} if is_declared else None
    raw = PRICES[:680].copy()
    raw.iloc[:-3, 0] *= ratio
    filtered = fit().filter(raw[:-5]).update(raw[-5:], splits=splits)
    assert_as_one_pass(filtered.update(PRICES[660:]), PRICES)


def test_earlier_rows_are_taken_too():
    assert_as_one_pass(fit().filter(PRICES[300:680]).update(PRICES), PRICES)


def test_rows_that_end_too_early_are_refused():
    with pytest.raises(ValueError, match=r"end at 2022-07-29.*already reached 2022-08-12"):
        fit().filter(PRICES[:680]).update(PRICES[:670])


@pytest.mark.parametrize("years", [1, 10, -1, -10])
@pytest.mark.parametrize("rows", [1, 5])
def test_a_mistyped_year_is_refused(years, rows):
    sent = PRICES[:681][-rows:]
    sent = sent.rename({sent.index[-1]: sent.index[-1] + pd.DateOffset(years=years)})
    with pytest.raises(ValueError, match="mistyped" if years > 0 or rows > 1 else "reached"):
        fit().filter(PRICES[:680]).update(sent)
    if years > 0:
        with pytest.raises(ValueError, match="mistyped"):
            fit().filter(pd.concat([PRICES[:680], sent[-1:]]))


def test_a_true_gap_of_a_year_is_taken_with_its_empty_rows():
    prices = PRICES.copy()
    prices[400:-1] = np.nan
    assert_as_one_pass(fit().filter(PRICES[:400]).update(prices[400:]), prices)


def test_a_long_history_is_cut_back_and_still_follows_corrections(tmp_path):
    prices = prices_at(pd.date_range("2020-01-01", periods=14_500, freq="h"))
    result = fm.fit_prices(prices[:1000], components=1, n_jobs=1)
    filtered = result.filter(spoilt(prices[:12_100], [(50, 0, 1.01)]))
    for stop in range(12_400, 14_500, 300):
        filtered = filtered.update(prices[stop - 300 : stop])
    filtered.save(tmp_path / "state")
    filtered = fm.load_filter(tmp_path / "state").update(prices)
    assert 10_000 <= len(filtered._run.history.table.values) <= 12_001
    assert_as_one_pass(filtered, prices, result)
