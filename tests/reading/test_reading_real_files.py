"""Vendors' own files, which cannot be distributed with the package."""

from pathlib import Path

import pytest

from fastmucogarch import read_returns

SHARED = Path(__file__).parents[3] / "shared"

pytestmark = pytest.mark.skipif(not SHARED.is_dir(), reason="the real data files are absent")


@pytest.mark.parametrize(
    ("pattern", "shape", "taken", "correlation"),
    [
        ("*_5min.csv", (15_997, 2), "'close' as prices", 0.6687),
        ("*USD_M5.csv", (19_917, 2), "'close' as prices", 0.8275),
        ("spy_tlt.csv", (5_717, 2), "'SPY', 'TLT' as prices", None),
        ("BEKKs_Gold*.csv", (7_346, 3), "as returns", None),
        ("BEKKs_Stocks*.csv", (6_073, 2), "as returns", None),
        ("yuima_returns.csv", (100_000, 1), "as returns", None),
        ("yahoo_*.csv", (4_594, 2), "'Adj Close' as prices", None),
        ("german_*.csv", (698, 2), "'Schlusskurs' as prices", None),
        ("investing_*.csv", (698, 1), "'Price' as prices", None),
        ("metatrader4_*.csv", (698, 1), "'column6' as prices", None),
        ("binance_*.csv", (698, 2), "'close' as prices", None),
        ("yfinance_*.csv", (696, 3), "'Close TSLA' as prices", None),
        ("r_write_csv_*.csv", (698, 4), "took 'DAX', 'SMI', 'CAC', 'FTSE' as prices", None),
    ],
)
def test_real_files_need_no_option(pattern, shape, taken, correlation):
    frame = read_returns(*sorted(SHARED.rglob(pattern)))
    assert frame.shape == shape
    assert frame.index.is_monotonic_increasing
    assert taken in frame.attrs["notes"][0]
    if correlation:
        assert frame.corr().iloc[0, 1] == pytest.approx(correlation, abs=5e-5)
