"""Vendors' own files, which cannot be distributed with the package."""

import json
import re
from itertools import product

import numpy as np
import pytest

from fastmucogarch import ModelWarning, fit, read_prices, read_returns


@pytest.mark.parametrize(
    ("pattern", "shape", "taken", "correlation"),
    [
        ("*_5min.csv", (15_997, 2), "'close' as prices", 0.6687),
        ("*USD_M5.csv", (19_917, 2), "'close' as prices", 0.8275),
        ("spy_tlt.csv", (5_717, 2), "'SPY', 'TLT' as prices", None),
        ("BEKKs_Gold*.csv", (7_346, 3), "as returns", None),
        ("BEKKs_Stocks*.csv", (6_073, 2), "as returns", None),
        ("yuima_returns.csv", (100_000, 1), "as returns", None),
        ("yahoo_*.csv", (4_527, 2), "'Adj Close' as prices", None),
        ("german_*.csv", (698, 2), "'Schlusskurs' as prices", None),
        ("investing_*.csv", (698, 1), "'Price' as prices", None),
        ("metatrader4_*.csv", (698, 1), "'column6' as prices", None),
        ("binance_*.csv", (698, 2), "'close' as prices", None),
        ("yfinance_*.csv", (696, 3), "'Close TSLA' as prices", None),
        ("r_write_csv_*.csv", (698, 4), "took 'DAX', 'SMI', 'CAC', 'FTSE' as prices", None),
    ],
)
def test_real_files_need_no_option(shared, pattern, shape, taken, correlation):
    frame = read_returns(*sorted(shared.rglob(pattern)))
    assert frame.shape == shape
    assert frame.index.is_monotonic_increasing
    assert taken in frame.attrs["notes"][0]
    if correlation:
        assert frame.corr().iloc[0, 1] == pytest.approx(correlation, abs=5e-5)


def test_layouts_with_known_answers(shared):
    folder = shared / "data/misread"
    cases = [case for case in json.loads((folder / "expected.json").read_text()) if "last" in case]
    assert cases
    for case in cases:
        frame = read_returns(*(folder / name for name in case["files"]), **case.get("options", {}))
        assert len(frame) == case["returns"], case["files"]
        np.testing.assert_allclose(frame.iloc[[0, -1]], [case["first"], case["last"]], atol=1e-10)


def test_late_listings_keep_every_date(shared):
    assert read_prices(shared / "data/panels/late_listings_20.csv.gz").shape == (7_126, 20)


@pytest.mark.parametrize(
    ("name", "row"),
    [*product(["misleading"], [*range(14), 15]), *product(["faults"], [1, 2, 3, 4, 6, 7, 8])],
)
def test_misleading_files(shared, name, row):
    folder = shared / "data" / name
    case = json.loads((folder / "expected.json").read_text())[row]
    try:
        frame = read_returns(*(folder / name for name in case["files"]), **case.get("options", {}))
        told = " ".join(frame.attrs["notes"][1:])
    except ValueError as error:
        frame, told = None, str(error)
    told = told.replace(str(folder / case["files"][0]), "")
    assert all(word in told for word in case.get("words", [])), told
    assert not any(word in told for word in case.get("without", []))
    if "returns" in case:
        assert frame is not None, told
        assert frame.shape == (case["returns"], case["columns"])
        np.testing.assert_allclose(frame.iloc[[0, -1]], [case["first"], case["last"]], atol=1e-10)


@pytest.mark.parametrize(
    ("names", "words"),
    [
        ("misleading/three_for_two.csv", "A split.*2017-06-27"),
        ("misread/exchange_daily.csv misread/coingecko_midnight.csv", "match the previous row"),
    ],
)
def test_the_fit_names_what_the_reader_passes_on(shared, names, words):
    returns = read_returns(*(shared / "data" / name for name in names.split()))
    with pytest.warns(ModelWarning) as caught:
        fit(returns, lags=2, max_iterations=1)
    assert any(re.search(words, str(warning.message)) for warning in caught)
